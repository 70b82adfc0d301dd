"""What can be asked of a fitted model, whatever its kind.

A kind of model is a subclass in methods/ or responses/. It must say how it is fitted; from that `Fit` gives its
estimates, their covariance, and the warnings that go with them. Any other question raises `Unavailable` until the kind
answers it. Nothing here supposes one linear predictor, or reads a value for each unit.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, degrees, listed, significant, unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.fit.forecast import Forecast
from glimpy.models.fit.measure import DENSITY, DENSITY_AND_ZEROS, FROM_SATURATED, PROBABILITY, DevianceBasis, Measure
from glimpy.models.fit.model_covariance import ModelCovariance
from glimpy.models.fit.penalty_path import PenaltyPath
from glimpy.models.fit.residual_deviance import Residual
from glimpy.models.statement.model import GLIM_RULE, Covariance, Model, Term, Terms, terms_text
from glimpy.models.terms.coding import Coding, Data
from glimpy.models.terms.predictors import Predictor, fitted_predictor
from glimpy.models.terms.smooths.terms import SmoothTerm
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.optimum import DEFAULTS, Control
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.glm.unit_values import Units
from glimpy.numeric.inference import significance
from glimpy.numeric.smoothing.effective import SmoothTest
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice, Panel, Table
from glimpy.schema import Field
from glimpy.values.vectors import Value, Vector

Warn = Callable[[Notice], None]


def ignore(notice: Notice) -> None:
    pass


class Host(Protocol):
    """The session in which a model is fitted."""

    def gather(self, model: Model, warn: Warn) -> Frame: ...
    def vector(self, key: str) -> Vector | None: ...
    def set(self, key: str, values: Floats) -> None: ...
    def run(self, macro: str) -> None: ...
    def hide_estimates(self, hidden: bool) -> None: ...
    def seed(self) -> int: ...


class Request(NamedTuple):
    """What a kind is asked to fit. `tolerance` asks for GLIM's stopping rule, and `earlier` is a fit that a large one
    may start from. A fit that `is_for_comparison` needs no standard errors. `tell` reports a long fit's progress."""

    frame: Frame
    control: Control = DEFAULTS
    earlier: "Fit | None" = None
    warn: Warn = ignore
    tolerance: float | None = None
    host: Host | None = None
    is_for_comparison: bool = False
    tell: Callable[[str], None] = lambda stage: None


class Outcome(NamedTuple):
    """What is predicted, if not the mean: the probability of the `category` that has this place among the response's
    levels, or of surviving beyond a `time`, which may differ from unit to unit."""

    category: int | None = None
    time: Floats | float | None = None


MEAN = Outcome()


class Checks(NamedTuple):
    panels: list[Panel]
    tables: Sequence[Table] = ()


class Prediction(NamedTuple):
    """The first four are on the scale of the response. All are NaN where a unit is not estimable.

    The limits are `critical` standard errors from `eta`, unless the fit has other `bands`.
    """

    mean: Floats
    error: Floats
    lower: Floats
    upper: Floats
    eta: Floats
    variance: Floats
    critical: Floats


class Likelihoods(NamedTuple):
    """-2 log likelihood at its `greatest`, and the `restricted` one of REML, where the fit has them."""

    greatest: float | None = None
    restricted: float | None = None


class Refits(Protocol):
    """Other formulae, fitted so that their deviances can be compared with the fit's."""

    def deviance_of(self, terms: Terms) -> Residual:
        """Returns the deviance and d.f. of other terms, on the same units, and with any shape parameter held."""

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> "Fit": ...
    def notes(self, digits: int) -> list[str]: ...
    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        """Yields each term that can be dropped from the other formulae, with the deviance and d.f. without it."""


_NO_UNITS = lacks("{kind} has no one fitted value for each unit")
BIASED = "the penalty shrinks the estimates by an unknown amount"
USE_HISTORY = "Use $TEST, or fit each model and use $ANODEV HISTORY."


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fit keeps its own data, and works out anything costly when it is first asked for.

    A kind has a `name` in dumps and a `title` in messages. Any feature in `chosen_by` selects it, and it refuses every
    other that is not in `goes_with`; `refusals` may say so in better words. A kind that `is_last_resort` takes only
    what no other will. Its `example` is a script for the library's sample, on which every kind is tested.

    A response adds names to $ERROR, with their `error_codes` for %ERR. It takes the `links`, of which the first is its
    default, and it `has_trials` if $ERROR must name the totals.
    """

    frame: Frame
    predictor: Predictor
    solution: Solution

    name: ClassVar[str]
    title: ClassVar[str]
    example: ClassVar[str]
    chosen_by: ClassVar[tuple[str, ...]] = ()
    goes_with: ClassVar[tuple[str, ...]] = ()
    error_codes: ClassVar[Mapping[str, int]] = {}
    links: ClassVar[tuple[str, ...]] = ()
    has_trials: ClassVar[bool] = False
    is_last_resort: ClassVar[bool] = False
    refusals: ClassVar[tuple[tuple[str, tuple[str, ...]], ...]] = ()

    # Fitting

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        return not features.isdisjoint(cls.chosen_by)

    @classmethod
    def examples(cls) -> dict[str, str]:
        """Returns its example, and one under each structure that it takes, by names that start with its own."""
        return {cls.name: cls.example}

    @classmethod
    def refused(cls, features: frozenset[str]) -> frozenset[str]:
        """GLIM's stopping rule is passed over where it has no meaning."""
        return features - {*cls.chosen_by, *cls.goes_with, GLIM_RULE}

    @classmethod
    def tallies_cases(cls, model: Model) -> bool:
        """Says whether it can fit a row that stands for several cases, so that they need not be written out."""
        return False

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        return host.gather(model, warn)

    @classmethod
    def fit(cls, request: Request) -> "Fit":
        raise NotImplementedError

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        """Rebuilds the predictor of a fit that is read from a dump."""
        return fitted_predictor(frame, coding, solution)

    @classmethod
    def dumped(cls) -> list[Field]:
        """Lists the fields that a dump holds, beyond the frame, the coding and the solution."""
        return []

    @property
    def model(self) -> Model:
        return self.frame.model

    @property
    def coding(self) -> Coding:
        return self.predictor.coding

    @lazy
    def memo(self) -> dict[str, Value]:
        """The values of the system names, such as %FV, that have been asked for."""
        return {}

    # The estimates and their covariance

    @property
    def labels(self) -> list[str]:
        return self.predictor.labels

    @property
    def shown(self) -> slice | Ints:
        """The columns that have estimates to show: all but the eliminated, and those of smooths."""
        width = len(self.solution.aliased)
        return slice(width - len(self.labels), width)

    @property
    def places(self) -> Ints:
        """The positions of the shown estimates among all the coefficients."""
        return np.arange(len(self.solution.aliased))[self.shown]

    @property
    def smooth_terms(self) -> Sequence[SmoothTerm]:
        return ()

    def tests_of_curves(self, term: Term) -> list[tuple[str, SmoothTest]]:
        """Returns, with its label, the test that each curve of a term is 0."""
        return []

    @property
    def hidden_labels(self) -> list[str]:
        """The labels of any leading coefficients that have names but are not shown among the estimates."""
        return []

    @property
    def aliased(self) -> Bools:
        return self.solution.aliased[self.shown]

    @lazy
    def reported(self) -> Solution:
        """The solution whose numbers are shown."""
        return self.solution

    def _rounding(self) -> float:
        """Returns the rounding error of an estimate, as a share of its standard error at a scale of 1."""
        return 1e-11

    @lazy
    def estimates(self) -> Floats:
        """The shown estimates. One that is within its rounding error of 0 is exactly 0."""
        estimates, sizes = self.reported.estimates[self.shown], np.linalg.norm(self.solution.root[self.shown], axis=1)
        return np.where(np.abs(estimates) < self._rounding() * sizes, 0, estimates)

    @lazy
    def root(self) -> Floats:
        """A square root F of the coefficients' covariance, which is F F'."""
        return self.solution.root

    @property
    def level_variances(self) -> Floats:
        """The variance of each absorbed level's effect, beyond what it shares with the coefficients."""
        return self.solution.level_variances

    @property
    def why_no_errors(self) -> str:
        """Where the estimates have no standard errors, the line that is shown in their place."""
        return ""

    def check_has_errors(self, wanted: str) -> None:
        if self.why_no_errors:
            hint = "For inference, clear $PENALTY and fit terms that these data did not choose."
            raise Unavailable(f"a penalised fit has no {wanted}: {BIASED}", hint)

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        return None

    def lacks_robust_variance(self, variances: Floats, variances_by: Callable[[Floats], Floats]) -> Bools:
        """Finds the variances that a robust covariance cannot give. `variances_by` computes them from another root."""
        return (
            self.model_covariance.lacks_robust_variance(variances, variances_by)
            if self.model_covariance
            else np.zeros(len(variances), bool)
        )

    @lazy
    def _lost(self) -> Bools:
        def variances_by(root: Floats) -> Floats:
            return np.asarray(np.sum(root[self.shown] ** 2, axis=1))

        return self.lacks_robust_variance(variances_by(self.root), variances_by) & np.isfinite(self.estimates)

    @lazy
    def standard_errors(self) -> Floats:
        self.check_has_errors("standard errors")
        errors = np.linalg.norm(self.root[self.shown], axis=1)
        return np.where(self.aliased, 0, np.where(np.isfinite(self.estimates) & ~self._lost, errors, np.nan))

    @lazy
    def covariance(self) -> Floats:
        root = np.where(np.isnan(self.standard_errors)[:, None], np.nan, self.root[self.shown])
        matrix = root @ root.T
        matrix[np.isnan(self.standard_errors)] = np.nan
        return np.asarray(matrix)

    def _roots(self, gradients: Floats) -> Floats:
        absorbed = gradients[:, len(self.solution.aliased) :] * np.sqrt(self.level_variances)
        return np.hstack([gradients @ self.root, absorbed[:, absorbed.any(axis=0)]])

    def gradient_root(self, gradients: Floats) -> Floats:
        """The delta method: returns G F for gradients G, so that its rows' inner products are the covariances G V G'.

        A row is missing where there is no such standard error.
        """
        roots = self._roots(gradients)
        lost = self.lacks_robust_variance(
            np.sum(roots**2, axis=1), lambda root: np.sum((gradients @ root) ** 2, axis=1)
        )
        return np.where(lost[:, None], np.nan, roots)

    def wald(self, values: Floats, gradients: Floats) -> tuple[float, int, float]:
        """Returns Wald's chi-square for some functions of the coefficients being 0, its d.f., and the denominator d.f.
        of the matching F test."""
        self.check_has_errors("tests or limits")
        roots = self.gradient_root(gradients)
        if self.model_covariance is not None and len(values) and np.isfinite(gradients).all():
            self.model_covariance.check_testable(roots, gradients)
        chi_square, df = significance.wald(values, roots)
        return chi_square, df, self.df_of_all(roots) if df and not math.isnan(chi_square) else math.inf

    def undetermined_moves(self, used: list[int]) -> list[Floats]:
        """Returns changes to the coefficients that leave the fit as it is, by which to test a function for
        estimability.

        The function reads the coefficients that are `used`. Unless one of those is aliased, the aliased ones stay at 0.
        """
        solution, moves = self.reported, []
        is_aliased, width = solution.aliased[used].any(), len(solution.aliased)
        if is_aliased:
            moves.append(solution.null_space)
        if solution.limit and (is_aliased or not np.isfinite(solution.estimates[used]).all()):
            free = solution.limit.null_space
            moves.append(free - free[:, :width][:, solution.aliased] @ solution.null_space)
        if not moves:
            return []
        # What stays the same along random mixtures of them stays the same along all.
        stacked = np.vstack(moves)
        return list(np.random.default_rng(0).uniform(0.5, 1.5, (2, len(stacked))) @ stacked)

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> "Fit":
        if choice != Covariance():
            raise Unavailable(f"{self.title} has its own covariance", "Clear $COVARIANCE.")
        return self

    def with_two_clusterings(self, choice: Covariance, first: Ints, second: Ints) -> "Fit":
        raise Unavailable(f"{self.title} cannot be clustered in two ways", "Give $COVARIANCE CLUSTER one vector.")

    def with_scale(self, scale: float | None, pearson: bool) -> "Fit":
        """Returns the fit under another choice of the scale, if its estimates do not depend on that."""
        return self

    # The deviance, the scale and the likelihood

    @lazy
    def scale(self) -> float:
        return 1.0

    @property
    def shown_scale(self) -> float:
        """The response's own scale, which for some kinds is not the `scale` by which deviances are divided."""
        return self.scale

    @property
    def is_scaled(self) -> bool:
        """Whether the deviance is printed over a fixed scale."""
        return False

    @property
    def printed_deviance(self) -> float:
        return self.solution.deviance / (self.scale if self.is_scaled else 1)

    @property
    def df(self) -> float:
        """The d.f. that estimate the scale: those left when units at a limit are set aside."""
        return self.reported.limit.df if self.reported.limit else self.solution.df

    @property
    def adjusted_df(self) -> float | None:
        """The residual d.f. without the units at a limit, or None if every estimate is finite."""
        return self.solution.limit.df if self.solution.limit else None

    @property
    def sample_size(self) -> float:
        """The n of the BIC."""
        return self.frame.observations

    @property
    def unit_counts(self) -> Floats:
        """How many times each row of the fit counts in an average over the observations, or over their population."""
        return self.frame.used(self.frame.multiplicities)

    @property
    def scale_df(self) -> float:
        """The d.f. of the scale, for F tests of deviances; infinite where it is known, and they are chi-square."""
        return math.inf

    @property
    def test_df(self) -> float:
        """The d.f. of the covariance, for t and Wald's F, where all functions of the estimates have the same."""
        return self.scale_df

    def df_of_each(self, roots: Floats) -> Floats:
        """Returns the d.f. of t for each function, given its row of `gradient_root`."""
        return np.full(len(roots), self.test_df, dtype=float)

    def df_of_all(self, roots: Floats) -> float:
        return self.test_df

    @lazy
    def estimate_dfs(self) -> Floats:
        return self.df_of_each(self.root[self.shown])

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, with the constants that R includes; or NaN where the model has none."""
        return math.nan

    @property
    def likelihood_shortfall(self) -> float:
        """How much greater the log-likelihood would be at the maximum-likelihood scale, if it is taken at another."""
        return 0.0

    @property
    def parameter_count(self) -> float:
        """The number of parameters that the likelihood was maximised over."""
        return self.frame.observations - self.solution.df

    @property
    def effective_parameters(self) -> float:
        """The effective d.f. of the linear predictors, in which a penalised coefficient counts for less than 1."""
        return self.frame.observations - self.solution.df

    @property
    def residual(self) -> Residual:
        return Residual(self.solution.deviance, self.solution.df)

    def criterion(self, penalty: float) -> float:
        """Returns -2 log likelihood plus a `penalty` for each parameter. Under sampling weights there is no
        likelihood."""
        return math.nan if self.model.is_sampled else -2 * self.log_likelihood + penalty * self.parameter_count

    @property
    def bic(self) -> float:
        return self.criterion(math.log(self.sample_size))

    @property
    def is_iterative(self) -> bool:
        return True

    @property
    def stopping_rule(self) -> float | None:
        """The tolerance of GLIM's rule, where it was used."""
        return None

    @property
    def k(self) -> float | None:
        """The negative binomial's k, given or estimated."""
        return self.model.error.given_k

    @property
    def shape(self) -> float | None:
        """The error's own parameter, which a refit may hold: k, or an estimated Tweedie power."""
        return self.k

    @property
    def penalty_strength(self) -> float:
        """The λ of $PENALTY."""
        return 0.0

    @property
    def penalty_path(self) -> PenaltyPath:
        raise Unavailable(
            "this fit has no penalty, and so no path", "Give $PENALTY, then $FIT or $PATH with a formula."
        )

    # Comparison with other models, by the rule in comparison.py

    compares_by_deviance: ClassVar[bool] = False
    always_maximises_likelihood: ClassVar[bool] = False
    minimises_deviance: ClassVar[bool] = True

    @property
    def excess_deviance(self) -> float:
        """How far -2 log likelihood may be above its least, where the coefficients maximise something else."""
        return 0.0

    @property
    def deviance_basis(self) -> DevianceBasis | None:
        """What its deviance is measured from; or None if it cannot be compared with another fit's."""
        return DevianceBasis(FROM_SATURATED, self.k) if self.compares_by_deviance and not self.model.penalty else None

    def change_from(self, before: "Fit") -> tuple[float, str] | None:
        """Where there is no `deviance_basis`, returns some other change from the fit before, and what that is a change
        in."""
        return None

    @property
    def spanned_designs(self) -> list[Design] | None:
        """The design of each of several formulae, all of which a larger model must span; or None if there is one
        formula."""
        return None

    @property
    def measure(self) -> Measure:
        if self.family.discrete:
            return PROBABILITY
        return DENSITY_AND_ZEROS if self.model.error.name == "Tweedie" and self.frame.has_zeros else DENSITY

    @property
    def criterion_notes(self) -> list[str]:
        """Notes on which likelihood is in the AIC, where there is a choice."""
        return []

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        raise Unavailable(f"{self.title} has no likelihood to compare")

    @property
    def null_deviance(self) -> Residual | None:
        """The deviance and d.f. of the constant alone, or None if that model cannot be fitted and compared."""
        try:
            return self.refits.deviance_of(self.model.null_terms)
        except Fault:
            return None

    @property
    def refits(self) -> Refits:
        raise Unavailable(f"{self.title} has no deviance to compare", USE_HISTORY)

    def checked_for_comparison(self) -> Self:
        """A refit's own warnings are not shown, so one that has not converged is refused."""
        if not self.solution.converged:
            raise Fault(f"the model {terms_text(self.model.terms)} did not converge", "Fit it alone to see why.")
        return self

    def term_tests(self, digits: int) -> Table | None:
        """Returns a test of each term that can be dropped, where `refits` do not give one."""
        return None

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        raise Unavailable(f"{self.title} has no likelihood to profile")

    @property
    def default_limits(self) -> str:
        """Why $INTERVAL gives Wald limits unless it is asked for the profile, if it does."""
        return ""

    def variance_limits(self, level: float, digits: int) -> Table | None:
        return None

    # Each unit of the fit

    family: ClassVar[lazy[Family]] = _NO_UNITS
    link: ClassVar[lazy[Link]] = _NO_UNITS
    eta: ClassVar[lazy[Floats]] = _NO_UNITS
    units: ClassVar[lazy[Units]] = _NO_UNITS
    fitted_values: ClassVar[lazy[Floats]] = _NO_UNITS
    residual_columns: ClassVar[lazy[list[Column]]] = _NO_UNITS
    scales: ClassVar[lazy[Floats]] = _NO_UNITS
    iterative_weights: ClassVar[lazy[Floats]] = _NO_UNITS
    pearson_residuals: ClassVar[lazy[Floats]] = _NO_UNITS
    pearson: ClassVar[lazy[float]] = _NO_UNITS
    predictor_variances: ClassVar[lazy[Floats]] = _NO_UNITS
    error_code: ClassVar[lazy[int]] = _NO_UNITS
    link_code: ClassVar[lazy[int]] = _NO_UNITS
    leverages: ClassVar[lazy[Floats]] = lacks("{kind} has no leverages")

    def unit_vector(self, key: str, work: "Callable[[Fit], Any]") -> Any:
        """The data of the system vector `key`, which `work` finds from a fit whose units are in memory."""
        return np.array(work(self), dtype=float)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        """`uniforms` randomise the quantile residuals of a discrete response."""
        raise Unavailable(f"{self.title} has no residuals", "$DISPLAY E shows its estimates.")

    def cumulative(self, y: Floats) -> Floats:
        """For a count, returns P(Y ≤ y) at each unit in the fit."""
        raise Unavailable(f"{self.title} gives no probabilities of counts", "Use plain $CHECK.")

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks | None:
        """Returns its own plots and tests, if a GLM's do not suit it. `uniforms` draws a random number for each
        unit."""
        return None

    # New units

    takes_times: ClassVar[bool] = False

    def outcomes(self, times: Sequence[Floats | float] = ()) -> list[Outcome]:
        """Lists the outcomes that a prediction gives for each unit."""
        if times and not self.takes_times:
            raise Unavailable(f"{self.title} does not predict survival at given times", "Leave out the times.")
        return [Outcome(time=time) for time in times] or [MEAN]

    def outcome_name(self, outcome: Outcome) -> str:
        """Returns the words that go before "of" and the response's name in a heading."""
        return "mean"

    @property
    def is_rate(self) -> bool:
        """Whether the mean is proportional to exp(offset)."""
        return False

    def check_predictable(self) -> None:
        raise self._no_predictions()

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        """Returns the linear predictor, which is NaN where it is not estimable, and the design."""
        raise self._no_predictions()

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        raise self._no_predictions()

    def bands(self, level: float) -> Sequence[tuple["Fit", float]]:
        """Returns other fits, each with a level, whose Wald limits together make the confidence band of a curve. There
        are none if the fit's own limits serve."""
        return ()

    @property
    def band_notes(self) -> list[str]:
        return []

    @property
    def dispersion_names(self) -> list[str]:
        """The keys of the vectors and expressions that say how much a unit varies about its mean."""
        return []

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        """Returns prediction limits for a new observation at each unit, and notes on how they were found."""
        raise Unavailable(f"{self.title} has no limits for a new observation", "Leave out INTERVAL=NEW.")

    def standardised_mean(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        """Returns the mean prediction if every unit had these values (a predictive margin), and its gradient."""
        raise self._no_predictions()

    def standardised_limits(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome, level: float
    ) -> tuple[float, float] | None:
        """Confidence limits for `standardised_mean`, where those from its standard error would not serve."""
        return None

    def _no_predictions(self) -> Unavailable:
        return Unavailable(f"{self.title} cannot predict", "$ESTIMATE takes any function of the estimates.")

    @property
    def prediction_notes(self) -> list[str]:
        return []

    # Resampling

    def check_refittable(self) -> None:
        """Raises a fault unless the model can be fitted again from a frame alone."""

    def forecast(self, new: Frame) -> Forecast:
        """Predicts and scores other units that have responses, for cross-validation."""
        raise Unavailable(f"{self.title} cannot score other units")

    def pooled(self, new: Frame, forecast: Forecast) -> Forecast:
        """Completes the forecasts of all the folds, where a unit can be scored only against others."""
        return forecast

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws a new response for each unit in the fit."""
        raise Unavailable(f"{self.title} gives no distribution to draw responses from", "Leave out (parametric).")

    # What is shown with it

    @property
    def ratio_name(self) -> str:
        """The name of exp(estimate), such as "odds ratio", if it has one."""
        return ""

    @property
    def has_ratio(self) -> Bools:
        return np.ones(len(self.labels), bool)

    def notes(self, digits: int) -> list[str]:
        """The lines under a table of estimates."""
        return [f"scale parameter {significant(self.scale, digits)}"]

    def other_estimates(self, digits: int) -> list[Table]:
        """Tables of the parameters that are not coefficients."""
        return []

    def likelihood_tables(self, digits: int) -> list[Table]:
        return []

    def random_effects(self, digits: int) -> Table:
        raise Unavailable("this fit has no random effects", "$RANDOM adds some.")

    def advice(self) -> Iterator[Notice]:
        """Notes for someone who is building the model by hand."""
        return iter(())

    def outdated_warnings(self) -> Iterator[Notice]:
        """Warns of a fit from a dump, if the release that made it had a fault that affects it."""
        return iter(())

    def _remedy_for_infinity(self) -> str:
        return ""

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters in a clustered covariance; the lesser, if it is clustered in two ways."""
        return None

    def covariance_warnings(self) -> Iterator[Notice]:
        if self.model_covariance:
            lost = [label for label, lacks_robust_variance in zip(self.labels, self._lost) if lacks_robust_variance]
            yield from self.model_covariance.warnings(self.root, self.shown, lost)

    def _labels_of(self, columns: Bools) -> list[str]:
        return [self.labels[index] for index in np.flatnonzero(columns[self.shown])]

    def _limit_warnings(self, limit: Limit) -> Iterator[Notice]:
        rows, infinite = np.unique(self.frame.units_of(limit.rows)), self._labels_of(limit.unidentified)
        message = (
            f"no finite estimate exists for {listed(infinite) or 'some eliminated levels'}: the fitted values go "
            f"to their limit at {unit_list(rows)}, which leaves {degrees(limit.df)} d.f.{self._remedy_for_infinity()}"
        )
        yield Notice("no-finite-estimate", message, {"units": rows + 1, "parameters": infinite})

    def warnings(self) -> Iterator[Notice]:
        """Yields the warnings that go with the fit. A kind may add to these."""
        solution, frame = self.solution, self.frame
        if solution.aliased.any() and (aliased := self._labels_of(solution.aliased)):
            yield Notice("aliased", self.predictor.aliasing_message(aliased), {"parameters": aliased})
        if solution.limit:
            yield from self._limit_warnings(solution.limit)
        if len(solution.edge_rows):
            rows = np.unique(frame.units_of(solution.edge_rows))
            message = (
                f"the best fit lies on the boundary of the valid means, at {unit_list(rows)}; "
                "standard errors hold it there, and are only a guide"
            )
            yield Notice("boundary", message, {"units": rows + 1})
        yield from self.covariance_warnings()
        if not solution.converged:
            is_limited = self.model.cycling.limit or self.stopping_rule
            advice = "$CYCLE allows more" if is_limited else "do not rely on these estimates"
            yield Notice("not-converged", f"no convergence after {counted(solution.cycles, 'cycle')}; {advice}")
