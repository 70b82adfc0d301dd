"""The one wrapper that pools the fits of any kind to several imputations, by Rubin's rules.

A root of a pooled covariance has a block of columns for each imputation's own root, and then a column for each
imputation's departure from the mean. So any row that is made from such roots still shows how much of its variance is
due to the missing values, and gives its own degrees of freedom.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.fitted.equation import Equation, Uncertainty
from glimpy.models.fitted.model import Response
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.pooled.equation import PooledEquation, pooled_uncertainty
from glimpy.models.pooled.other_estimates import pooled_notices, pooled_tables
from glimpy.models.pooled.same_parameters import check_same_parameters
from glimpy.models.statement.imputation import Imputation
from glimpy.models.terms.coding import Data
from glimpy.models.terms.smooths.terms import SmoothTerm
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.imputation import pooling
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice, Table
from glimpy.values.vectors import Vector

_ALONE = "$IMPUTE alone clears the imputations; a fit then has only the complete units."
_BY_TESTS = "$ANODEV DROP, $TEST and $COMPARE give pooled tests."
_OF_UNITS = lacks("fitted values, residuals and checks differ between imputations, and are not pooled", _ALONE)
_NO_LIKELIHOOD = lacks("deviances and likelihoods cannot be pooled over imputations", _BY_TESTS)


def _mean(values: Sequence[float]) -> float:
    """Equal values are returned as they are, so that a whole number stays one."""
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


@dataclass(frozen=True, eq=False)
class PooledFrame(Frame):
    """It has the first imputation's data, for their levels and ranges. Its means and counts are over all `frames`."""

    frames: tuple[Frame, ...] = ()

    @lazy
    def observations(self) -> int:
        return round(_mean([frame.observations for frame in self.frames]))

    def mean_of(self, key: str) -> Floats:
        return np.asarray(np.mean([frame.mean_of(key) for frame in self.frames], axis=0))


def _pooled_limit(solutions: Sequence[Solution]) -> Limit | None:
    """An estimate that is infinite in any imputation has no finite mean."""
    if not (limits := [solution.limit for solution in solutions if solution.limit]):
        return None
    with np.errstate(invalid="ignore"):
        estimates = np.mean([solution.estimates for solution in solutions], axis=0)
    return replace(
        limits[0],
        null_space=np.vstack([limit.null_space for limit in limits]),
        unidentified=~np.isfinite(estimates),
        signs=np.where(np.isinf(estimates), np.sign(estimates), 0),
    )


def _pooled_solution(solutions: Sequence[Solution]) -> Solution:
    return replace(
        solutions[0],
        coefficients=np.mean([solution.coefficients for solution in solutions], axis=0),
        deviance=math.nan,
        df=_mean([solution.df for solution in solutions]),
        cycles=max(solution.cycles for solution in solutions),
        converged=all(solution.converged for solution in solutions),
        limit=_pooled_limit(solutions),
        gram=None,
    )


def joined_gradient(gradients: Sequence[Floats], values: Floats) -> Floats:
    """What `Pooled.gradient_root` takes for a quantity that has its own value and gradient in each imputation. It is
    linear in both, so that two such quantities can be subtracted or scaled as any gradients can."""
    if len({len(gradient) for gradient in gradients}) > 1:
        raise Unavailable("the imputations have different times of events, so their mean curves cannot be pooled")
    return np.concatenate([*gradients, values - values.mean()])


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Fit):
    """`fits` are those to each imputation, and `incomplete` are the user's vectors whose gaps were filled for them.

    It is not a registered kind, since each of its `fits` has been chosen as any other fit is.
    """

    fits: tuple[Fit, ...]
    incomplete: Mapping[str, Vector]

    name = "pooled"

    @classmethod
    def of(cls, fits: Sequence[Fit], imputation: Imputation, incomplete: Mapping[str, Vector]) -> "Pooled":
        check_same_parameters(fits)
        first, frames = fits[0].frame, tuple(fit.frame for fit in fits)
        model = first.model._replace(imputation=imputation)
        frame = PooledFrame(model, first.data, first.scalars, first.rows, first.derivations, frames)
        return cls(frame, fits[0].predictor, _pooled_solution([fit.reported for fit in fits]), tuple(fits), incomplete)

    @property
    def imputation(self) -> Imputation:
        assert self.model.imputation is not None
        return self.model.imputation

    @property
    def imputed_fits(self) -> Sequence[Fit]:
        return self.fits

    def from_each(self, change: Callable[[Fit], Fit]) -> Fit:
        return self.of([change(fit) for fit in self.fits], self.imputation, self.incomplete)

    def with_scale(self, scale: float | None, pearson: bool) -> Fit:
        return self.from_each(lambda fit: fit.with_scale(scale, pearson))

    @property
    def stated_data(self) -> Mapping[str, Vector]:
        return {**self.frame.data, **self.incomplete}

    # What is the same in every imputation

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.fits[0].title

    @property
    def takes_times(self) -> bool:  # type: ignore[override]
        return self.fits[0].takes_times

    @property
    def labels(self) -> list[str]:
        return self.fits[0].labels

    @property
    def hidden_labels(self) -> list[str]:
        return self.fits[0].hidden_labels

    @property
    def shown(self) -> slice | Ints:
        return self.fits[0].shown

    @property
    def ratio_name(self) -> str:
        return self.fits[0].ratio_name

    @property
    def has_ratio(self) -> Bools:
        return self.fits[0].has_ratio

    @property
    def is_rate(self) -> bool:
        return self.fits[0].is_rate

    @lazy
    def family(self) -> Family:
        return self.fits[0].family

    @lazy
    def link(self) -> Link:
        return self.fits[0].link

    @lazy
    def error_code(self) -> int:
        return self.fits[0].error_code

    @lazy
    def link_code(self) -> int:
        return self.fits[0].link_code

    @lazy
    def predicted_response(self) -> Response:
        return self.fits[0].predicted_response

    def outcome_name(self, outcome: Outcome) -> str:
        return self.fits[0].outcome_name(outcome)

    def check_predictable(self) -> None:
        self.fits[0].check_predictable()

    # The estimates and their covariance

    @lazy
    def _coefficients(self) -> Floats:
        return np.array([fit.reported.coefficients for fit in self.fits])

    @lazy
    def estimates(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.mean([fit.estimates for fit in self.fits], axis=0))

    def _joined_roots(self, roots: Sequence[Floats], values: Floats) -> Floats:
        """`values` has a row for each imputation. The blocks are padded to one width, by which they can be found."""
        width = max(root.shape[1] for root in roots)
        blocks = [np.pad(root, ((0, 0), (0, width - root.shape[1]))) / math.sqrt(len(roots)) for root in roots]
        return np.hstack([*blocks, pooling.between_root(values)])

    def _parts(self, roots: Floats) -> tuple[Floats, Floats]:
        """The roots of the covariances within and between the imputations."""
        return roots[:, : -len(self.fits)], roots[:, -len(self.fits) :]

    @lazy
    def root(self) -> Floats:
        return self._joined_roots([fit.root for fit in self.fits], self._coefficients)

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        """Only its presence is used, since each imputation checks its own sandwich."""
        return self.fits[0].model_covariance

    @lazy
    def standard_errors(self) -> Floats:
        has_none = np.isnan([fit.standard_errors for fit in self.fits]).any(axis=0)
        return np.where(has_none, np.nan, np.where(self.aliased, 0, np.linalg.norm(self.root[self.shown], axis=1)))

    def gradient_root(self, gradients: Floats) -> Floats:
        """A row is the gradient of a function of the coefficients, or else is from `joined_gradient`."""
        if gradients.shape[1] == len(self.solution.coefficients):
            each: Sequence[Floats] = [gradients] * len(self.fits)
            values: Floats = self._coefficients @ gradients.T
        else:
            of_fits, departures = self._parts(gradients)
            each, values = np.hsplit(of_fits, len(self.fits)), departures.T
        return self._joined_roots([fit.gradient_root(own) for fit, own in zip(self.fits, each)], values)

    def _variances(self, roots: Floats) -> pooling.Variances:
        within, between = (np.sum(part**2, axis=1) for part in self._parts(roots))
        return pooling.Variances(within, between, len(self.fits))

    def df_of_each(self, roots: Floats) -> Floats:
        blocks = np.hsplit(self._parts(roots)[0], len(self.fits))
        complete_df = np.mean([fit.df_of_each(block) for fit, block in zip(self.fits, blocks)], axis=0)
        return self._variances(roots).df(complete_df)

    @property
    def missing_information(self) -> Floats:
        found = self._variances(self.root[self.shown]).missing_information(self.estimate_dfs)
        return np.where(self.standard_errors > 0, found, np.nan)

    def wald(self, values: Floats, gradients: Floats) -> tuple[float, int, float]:
        """Each imputation's own test is made for its d.f., and refuses what its covariance cannot test."""
        complete_df = _mean([fit.wald(values, gradients)[2] for fit in self.fits])
        return pooling.d1(values, *self._parts(self.gradient_root(gradients)), complete_df)

    # Other parameters

    @lazy
    def scale(self) -> float:
        return _mean([fit.shown_scale for fit in self.fits])

    @property
    def k(self) -> float | None:
        """It is averaged as 1/k, which is 0 where there is no overdispersion."""
        if not self.model.error.estimates_k or not (each := [fit.k for fit in self.fits if fit.k]):
            return super().k
        return 1 / mean if (mean := _mean([1 / k for k in each])) else math.inf

    @property
    def shape(self) -> float | None:
        powers = [fit.shape for fit in self.fits if fit.shape and self.model.error.estimates_power]
        return _mean(powers) if powers else self.k

    @property
    def effective_parameters(self) -> float:
        return _mean([fit.effective_parameters for fit in self.fits])

    @property
    def smooth_terms(self) -> Sequence[SmoothTerm]:
        each = zip(*(fit.smooth_terms for fit in self.fits))
        return [terms[0]._replace(edf=_mean([term.edf for term in terms])) for terms in each]

    def other_estimates(self, digits: int) -> list[Table]:
        return pooled_tables(self.fits, digits)[0]

    def _shared(self, each: Sequence[Sequence[str]]) -> list[str]:
        """A note that has a figure of one imputation is left out."""
        return [note for note in each[0] if all(note in own for own in each)]

    def notes(self, digits: int) -> list[str]:
        notes = self.pooling_notes + self._shared([fit.notes(digits) for fit in self.fits])
        has_scale = any(note.startswith("scale parameter") for note in self.fits[0].notes(digits))
        if has_scale and not any(note.startswith("scale parameter") for note in notes):
            notes.append(f"scale parameter {significant(self.scale, digits)}, on average")
        return notes + [f"not pooled, and so not shown: {title}" for title in pooled_tables(self.fits, digits)[1]]

    def warnings(self) -> Iterator[Notice]:
        yield from pooled_notices([list(fit.warnings()) for fit in self.fits])
        if not all(fit.frame.has_units_of(self.fits[0].frame) for fit in self.fits):
            counts = [fit.frame.observations for fit in self.fits]
            message = f"the imputed values decide which units are fitted: there are {min(counts)} to {max(counts)}"
            yield Notice("units-differ", message, {"counts": counts}, "note")

    def covariance_warnings(self) -> Iterator[Notice]:
        return pooled_notices([list(fit.covariance_warnings()) for fit in self.fits])

    # Predictions

    @lazy
    def equation(self) -> Equation:
        return PooledEquation([fit.equation for fit in self.fits])

    @lazy
    def uncertainty(self) -> Uncertainty:
        return pooled_uncertainty([fit.uncertainty for fit in self.fits])

    @property
    def band_uncertainty(self) -> Uncertainty:
        each = [fit.band_uncertainty.undersmoothed for fit in self.fits]
        if not any(each):
            return self.uncertainty
        equations, uncertainties = zip(*(own or (fit.equation, fit.uncertainty) for fit, own in zip(self.fits, each)))
        return replace(self.uncertainty, undersmoothed=(PooledEquation(equations), pooled_uncertainty(uncertainties)))

    def bands(self, level: float) -> Sequence[tuple[Fit, float]]:
        each = [fit.bands(level) for fit in self.fits]
        return [
            (self.of([fit for fit, _ in band], self.imputation, self.incomplete), band[0][1]) for band in zip(*each)
        ]

    @property
    def band_notes(self) -> list[str]:
        return self._shared([fit.band_notes for fit in self.fits])

    @property
    def prediction_notes(self) -> list[str]:
        return self.pooling_notes + self._shared([fit.prediction_notes for fit in self.fits])

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        etas, designs = zip(*(fit.linear(data, count) for fit in self.fits))
        return np.mean(etas, axis=0), designs[0]

    # What cannot be pooled

    printed_deviance = log_likelihood = comparable_likelihoods = refits = _NO_LIKELIHOOD
    profile_limits = lacks("a profile cannot be pooled over imputations")
    units = eta = fitted_values = residual_columns = scales = iterative_weights = _OF_UNITS
    pearson_residuals = pearson = predictor_variances = leverages = residuals = cumulative = checks = _OF_UNITS
    normalised_residuals = expectation = forecast = simulated = posterior = _OF_UNITS
    check_refittable = lacks("resampling a pooled fit would have to impute each resample afresh", _ALONE)
    observation_limits = lacks(
        "limits for a new observation are not pooled over imputations", "Leave out INTERVAL=NEW."
    )
    random_effects = lacks("random effects are not pooled over imputations", "$DISPLAY E shows any variances.")

    def criterion(self, penalty: float) -> float:
        return math.nan

    def unit_vector(self, key: str, work: Callable[[Fit], Any]) -> Any:
        first = self.fits[0].unit_vector(key, work)
        if not all(np.array_equal(first, fit.unit_vector(key, work), equal_nan=True) for fit in self.fits[1:]):
            raise Unavailable(f"{key} differs between imputations, and is not pooled", _ALONE)
        return first
