"""The base of mixed models and of joint and hierarchical GLMs, which estimate dispersions along with the means."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.comparison.nesting import likelihood_ratio
from glimpy.models.comparison.term_tests import TermTest, likelihood_table, wald_test
from glimpy.models.data.frame import Frame
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.questions.deviance import Likelihoods
from glimpy.models.fit.questions.measure import Measure
from glimpy.models.fit.refits import refit
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.one_predictor.ordinary_start import Start
from glimpy.models.statement.formula import droppable, droppable_random, without_term
from glimpy.models.statement.model import DISPERSION, NULL_MODEL, Model, Term, term_text
from glimpy.models.terms.coding import Data, code, is_factor
from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.terms.predictors import fitted_predictor
from glimpy.models.terms.random.levels import Levels, random_part
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference.significance import chi_square_p
from glimpy.numeric.mixed.estimates import Estimated, HLikelihoods
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Column, Notice, Table
from glimpy.schema import NUMBER, NUMBERS, WHOLE, Field, optional, several

_LIKELIHOODS = ("h(y|v)", "h", "p_v(h)", "p_bv(h)")


@dataclass(frozen=True, eq=False, repr=False)
class ModelledDispersions(OnePredictor):
    """`unit_scales`, `random_eta` and `unit_leverages` are for every unit. `dispersions` are on the log scale, and
    unless `are_errors_final` their standard errors are Lee and Nelder's."""

    unit_scales: Floats
    random_eta: Floats | None
    unit_leverages: Floats
    dispersions: Estimates
    random: Estimates | None
    likelihoods: HLikelihoods
    dispersion_count: int
    are_errors_final: bool = field(default=False, kw_only=True)

    refits = lacks("its deviance is not a likelihood to compare", "$ANODEV DROP tests its terms.")

    @classmethod
    def dumped(cls) -> list[Field]:
        return [
            *super().dumped(),
            Field("scales", NUMBERS, "unit_scales"),
            Field("random_eta", optional(NUMBERS)),
            Field("leverages", NUMBERS, "unit_leverages"),
            Field("dispersions", ESTIMATES),
            Field("random", optional(ESTIMATES)),
            Field("likelihoods", several(NUMBER)),
            Field("parameters", WHOLE, "dispersion_count"),
        ]

    def __post_init__(self) -> None:
        if len(self.likelihoods) != len(_LIKELIHOODS):
            raise ValueError("such a fit has four likelihoods")
        # A dump holds them as a plain list.
        object.__setattr__(self, "likelihoods", HLikelihoods(*self.likelihoods))

    @classmethod
    def assembled(
        cls,
        frame: Frame,
        start: Start,
        solution: Solution,
        scales: Floats,
        leverages: Floats,
        effects: list[tuple[Levels, Estimated]],
        **fields: Any,
    ) -> Self:
        """Builds a fit for all the units from results for those of the `start`, which leaves out any at a limit."""
        labels = tuple(chain.from_iterable(levels.labels for levels, _ in effects))
        return cls(
            frame,
            fitted_predictor(frame, start.predictor.coding, solution),
            start.for_all_units(solution),
            unit_scales=start.frame.everywhere(scales, np.nan),
            unit_leverages=start.frame.everywhere(leverages, 0),
            random_eta=np.sum([levels.predictor(own.values) for levels, own in effects], axis=0) if effects else None,
            random=Estimates(labels, *np.hstack([own for _, own in effects])) if effects else None,
            **fields,
        )

    def with_dispersions_held(self, smaller: Model) -> tuple[float, float]:
        """Returns -2 p_v(h) and the residual d.f. of a model with other fixed terms, at this fit's dispersions."""
        raise NotImplementedError

    @lazy
    def eta(self) -> Floats:
        return self._fixed_eta() if self.random_eta is None else self._fixed_eta() + self.random_eta

    def _eta_of(self, new: Frame) -> Floats:
        return super()._eta_of(new) + random_part(self.frame, self.random, new)

    @lazy
    def scales(self) -> Floats:
        """A unit whose fitted value is at a limit has the geometric mean of the others' scales."""
        return np.where(self.frame.is_used & np.isnan(self.unit_scales), self.scale, self.unit_scales)

    @lazy
    def scale(self) -> float:
        return float(np.exp(np.nanmean(np.log(self.frame.used(self.unit_scales)))))

    @property
    def is_scaled(self) -> bool:
        return self.model.scale is not None and DISPERSION not in self.model.features

    @lazy
    def leverages(self) -> Floats:
        return self.unit_leverages

    @lazy
    def predictor_variances(self) -> Floats:
        if self.random_eta is None:
            return super().predictor_variances
        return self.leverages * self.scales / self.iterative_weights

    @property
    def log_likelihood(self) -> float:
        return -self.likelihoods.marginal / 2

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + self.dispersion_count

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        model = self.model
        is_greatest = not model.reml and (model.laplace or not model.random)
        return Likelihoods(
            self.likelihoods.marginal if is_greatest else None, self.likelihoods.restricted if model.reml else None
        )

    @property
    def measure(self) -> Measure:
        """A count has a probability only at a scale of 1."""
        is_exact = self.family.density and (not self.family.discrete or (self.is_scaled and self.model.scale == 1))
        return super().measure._replace(is_quasi=not is_exact)

    @property
    def criterion_notes(self) -> list[str]:
        if not self.model.reml:
            return []
        return ["the AIC is of the ordinary likelihood p_v(h) at the REML estimates, and not of the restricted one"]

    @property
    def prediction_notes(self) -> list[str]:
        return ["random effects are at 0 on the scale of the linear predictor"] if self.random else []

    @property
    def dispersion_names(self) -> list[str]:
        slopes = [atom for random in self.model.random for atom in random.term if not is_factor(atom, self.frame.data)]
        return [atom.name for atom in (*slopes, *(atom for term in self.model.dispersion or () for atom in term))]

    def _random_variances(self, data: Data, count: int) -> Floats | float:
        if self.model.random or self.model.dispersion_random:
            message = "limits for a new observation need random terms that are Normal, each with one variance"
            raise Unavailable(message, "Leave out INTERVAL=NEW.")
        return 0.0

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        variances = self._random_variances(data, count)
        if self.model.dispersion is None:
            return self.scale, variances
        rows = self.frame.units_of(np.flatnonzero(~np.isnan(self.frame.used(self.unit_scales))))
        coding = code(self.model.dispersion, self.frame, rows)
        design = coding.design(data, count)
        scales = np.exp(design.predict(self.dispersions.values[: design.width]))
        return np.where(coding.uncodable(data, count), np.nan, scales), variances

    def _drawn_effects(self, generator: "np.random.Generator") -> Floats:
        """Draws new random effects, and returns their part of each unit's linear predictor."""
        if self.model.random or self.model.dispersion_random:
            message = "new random effects are drawn only where they are Normal, each term with one variance"
            raise Unavailable(message, simulation.INSTEAD)
        return np.zeros(self.frame.length)

    def simulated(self, generator: "np.random.Generator") -> Floats:
        eta = self._fixed_eta() + self._drawn_effects(generator)
        return simulation.responses_at(self, self.frame.used(eta), generator)

    def notes(self, digits: int) -> list[str]:
        return self._k_notes(digits) if DISPERSION in self.model.features else super().notes(digits)

    @property
    def is_linear_mixed(self) -> bool:
        """Whether its errors and tests are those of a linear mixed model."""
        return self.problem.is_linear and self.predictor.is_linear

    @property
    def has_observed_errors(self) -> bool:
        return maximises_likelihood(self.model, self.is_linear_mixed)

    def _observed_errors(self) -> Floats:
        raise NotImplementedError

    @lazy
    def shown_dispersions(self) -> Estimates:
        """A linear mixed fit takes no Hessian, and a dump may hold Lee and Nelder's errors. The observed ones are then
        found when they are first shown."""
        if self.are_errors_final or not (self.has_observed_errors and self.solution.converged):
            return self.dispersions
        return self.dispersions.with_errors(self._observed_errors())

    def other_estimates(self, digits: int) -> list[Table]:
        table = self.shown_dispersions.as_dispersions(digits)
        if (self.model.random or self.model.dispersion_random) and not self.has_observed_errors:
            note = "the s.e. of a variance is Lee and Nelder's, which is too small where the groups are small"
            table = replace(table, notes=[note if self.model.dispersion_random else f"{note}; (ML) allows for that"])
        return [table]

    def likelihood_tables(self, digits: int) -> list[Table]:
        names = Column("likelihood", "likelihood", _LIKELIHOODS, "text")
        return [Table("likelihoods", [names, Column("value", "-2 log", self.likelihoods)], digits=digits + 3)]

    def random_effects(self, digits: int) -> Table:
        if self.random is None:
            return super().random_effects(digits)
        return self.random.table("random", "random effects, on the scale of the linear predictor", digits)

    def term_tests(self, digits: int) -> Table:
        fixed = [self._fixed_test(term) for term in droppable(self.predictor.terms)]
        return likelihood_table([*fixed, *self._dispersion_tests()], digits)

    def _by_likelihood(self, model: Model) -> float:
        return -2 * refit(self.frame, model.by_likelihood()).log_likelihood

    @lazy
    def _greatest_likelihood(self) -> float:
        known = self.comparable_likelihoods.greatest
        return self._by_likelihood(self.model) if known is None else known

    def _fixed_test(self, term: Term) -> TermTest:
        smaller = self.model._replace(terms=without_term(self.model.terms, term))
        held, residual_df = self.with_dispersions_held(smaller)
        df, held, ratio = residual_df - self.solution.df, max(held - self.likelihoods.marginal, 0), math.nan
        with suppress(Fault, FitError):
            ratio = likelihood_ratio(self._by_likelihood(smaller), self._greatest_likelihood)
        return wald_test(self, term)._replace(
            df=int(df), ratio=ratio, p_ratio=chi_square_p(ratio, int(df)), held=held, p_held=chi_square_p(held, int(df))
        )

    def _dispersion_test(self, label: str, role: str, smaller: Model, is_one_variance: bool) -> TermTest:
        """The refit is of the same kind, even if no dispersion is left to model."""
        other = converged(self.fit(Request(replace(self.frame, model=smaller), is_for_comparison=True)))
        assert isinstance(other, ModelledDispersions)
        without, within = (fit.likelihoods.of_dispersions(self.model.reml) for fit in (other, self))
        ratio, df = max(without - within, 0), self.dispersion_count - other.dispersion_count
        p = chi_square_p(ratio, df, on_boundary=is_one_variance)
        return TermTest(label, role, df, ratio, p, ratio, p)

    def _dispersion_tests(self) -> Iterator[TermTest]:
        # A scale that was estimated must stay so when the last term of its model goes.
        model = self.model._replace(dispersion=self.model.dispersion or (None if self.is_scaled else NULL_MODEL))
        for term in droppable(model.dispersion or ()):
            smaller = model._replace(dispersion=without_term(model.dispersion or (), term))
            yield self._dispersion_test(term_text(term), "dispersion", smaller, is_one_variance=False)
        for random in droppable_random(model.random):
            smaller = model._replace(random=tuple(r for r in model.random if r != random))
            yield self._dispersion_test(random.text, "random", smaller, random.dispersion == NULL_MODEL)
        for random in model.dispersion_random:
            smaller = model._replace(dispersion_random=tuple(r for r in model.dispersion_random if r != random))
            yield self._dispersion_test(random.text, "random in dispersion", smaller, random.dispersion == NULL_MODEL)


def maximises_likelihood(model: Model, is_linear: bool) -> bool:
    """Says whether the variances of random terms maximise a likelihood, whose Hessian then gives their standard errors.

    The other methods only solve equations. `is_linear` means a Normal response with a linear predictor and no link.
    """
    is_exact = is_linear and all(random.distribution in ("NORMAL", "CONJUGATE") for random in model.random)
    return bool(model.random) and not model.dispersion_random and (is_exact or (model.laplace and not model.reml))


def converged(fit: Fit) -> Fit:
    if not fit.solution.converged:
        raise Fault("one of the models to be compared did not converge", "Fit it alone to see why.")
    return fit


def count_dispersions(request: Request, dispersions: Estimates, scale: float | Design) -> int:
    """Counts those that were estimated, and warns of the aliased ones.

    The solvers hold an aliased coefficient at 0, with no standard error. A fixed scale of 1 looks the same.
    """
    aliased = [label for label, value, error in zip(*dispersions) if value == 0 and np.isnan(error) and label != "PHI"]
    if aliased:
        message = f"{listed(aliased)} {'is' if len(aliased) == 1 else 'are'} aliased with earlier terms, and set to 0"
        request.warn(Notice("aliased", message, {"parameters": aliased}))
    return len(dispersions.labels) - len(aliased) - isinstance(scale, float)
