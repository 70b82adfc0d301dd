"""Inference after any fit by maximum likelihood: covariances, likelihood ratios, profiles and warnings.

The deviance of such a fit is -2 log likelihood.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, cast

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed, unit_list
from glimpy.models.comparison.nesting import likelihood_ratio
from glimpy.models.comparison.term_tests import TermTest, likelihood_table, wald_test
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.questions.deviance import Likelihoods
from glimpy.models.fit.questions.measure import FROM_ZERO, DevianceBasis
from glimpy.models.fit.questions.residual_deviance import KEPT_PENALTIES, Residual
from glimpy.models.fit.refits import Refitter, refit
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.likelihood.attached_setting import set_up_attached
from glimpy.models.likelihood.profiles import Mixed, Profiles
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.statement.formula import droppable, droppable_random, without_term
from glimpy.models.statement.model import (
    IN_CUTS,
    IN_DISPERSION,
    IN_LIKELIHOOD,
    IN_MEAN,
    IN_POWER,
    LIKELIHOOD,
    SMOOTH,
    Covariance,
    Model,
    Terms,
    has_smooth,
    term_text,
)
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.by_predictor import RANDOM_ESTIMATES, RandomEstimates, RandomTerms, check_plain
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.inference import significance
from glimpy.numeric.inference.meat import Correction, Meat
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.objective import Evaluation
from glimpy.numeric.likelihood.scores import likelihood_meat
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice, Table
from glimpy.schema import INDICES, Field, optional
from glimpy.values.attached.units import Found


@dataclass(frozen=True, eq=False, repr=False)
class ByLikelihood(Fit):
    """A subclass says how its predictors are laid out (`lay_out`), and what their likelihood is (`set_up`).

    Where a coefficient is infinite, the solution holds a value so large that the units are at their limits.
    """

    predictor: SeveralPredictors
    clusters: Ints | None = field(default=None, kw_only=True)
    random: RandomEstimates | None = field(default=None, kw_only=True)

    compares_by_deviance = always_maximises_likelihood = True
    # In a table of frequencies, even a prior weight counts units, each of which has a score of its own.
    weights_are_counts: ClassVar[bool] = False
    allows_for_few_clusters: ClassVar[bool] = True

    @classmethod
    def check(cls, request: Request) -> None:
        """Refuses data that it cannot fit, and gives any warnings about them."""

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        raise NotImplementedError

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        raise NotImplementedError

    @classmethod
    def setting_of(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        """Returns what `set_up` does, whether the data are in memory or attached."""
        if predictor.frame.census is None:
            return cls.set_up(predictor)
        predictor.attached_setting = predictor.attached_setting or set_up_attached(cls.set_up, predictor)
        return LikelihoodSetting(*predictor.attached_setting[:3])

    @classmethod
    def takes_link(cls, link: Link) -> bool:
        return link.name in cls.links

    @classmethod
    def check_scale(cls, scale: float | None, pearson: bool) -> None:
        if pearson or scale not in (None, 1):
            raise Unavailable(
                f"{cls.title} has no scale to fix or estimate", "Use $SCALE 1, and perhaps $COVARIANCE ROBUST."
            )

    @classmethod
    def check_all(cls, request: Request) -> None:
        model = request.frame.model
        cls.check(request)
        if not cls.takes_link(request.frame.link):
            hint = f"It takes {listed(cls.links)}; $ERROR puts back the first."
            raise Fault(f"{cls.title} cannot have the {model.link.name} link", hint)
        cls.check_scale(model.scale, model.pearson)
        check_plain(request.frame)
        if model.all_random and not model.laplace:
            request.warn(Notice("maximum-likelihood", "this model's random terms are by Laplace's method, not PQL"))

    @classmethod
    def tallies_cases(cls, model: Model) -> bool:
        """A Cox or conditional likelihood is no sum over the units."""
        return not (model.error.name == "Cox" or model.conditional or model.penalty or SMOOTH in model.features)

    @classmethod
    def cases_in(cls, frame: Frame) -> Floats:
        """Returns the number of observations that each row of the fit stands for."""
        return frame.used(frame.prior if cls.weights_are_counts and frame.model.has_prior_weights else frame.cases)

    @classmethod
    def count_of(cls, frame: Frame) -> int:
        if frame.census is not None and not (cls.weights_are_counts and frame.model.has_prior_weights):
            return frame.observations
        return round(float(cls.cases_in(frame).sum()))

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> SeveralPredictors:
        return cls.lay_out(frame)

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("clusters", optional(INDICES)), Field("random", optional(RANDOM_ESTIMATES))]

    @lazy
    def setting(self) -> LikelihoodSetting:
        return self.setting_of(self.predictor)

    @lazy
    def at_maximum(self) -> Evaluation:
        return self.setting.objective.at(self.setting.parameters.working(self.solution.coefficients))

    @lazy
    def random_terms(self) -> RandomTerms:
        return RandomTerms(self.predictor)

    @lazy
    def _marginal(self) -> Marginal:
        return self.random_terms.marginal(self.setting.objective, has_exact_information=False)

    @property
    def hidden_labels(self) -> list[str]:
        return self.predictor.all_labels[: self.predictor.hidden]

    @lazy
    def error_code(self) -> int:
        return self.error_codes.get(self.model.error.name, self.frame.family.code)

    @lazy
    def link_code(self) -> int:
        return self.frame.link.code

    # The covariance

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        self.check_scale(scale, pearson)
        return self

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if self.random and choice.is_robust:
            raise Unavailable("a model with random terms has no sandwich", "Clear $COVARIANCE, or $RANDOM.")
        if choice.kind in ("HC2", "HC3"):
            raise Unavailable(f"{self.title} has no leverages, which {choice.kind} needs", "Use HC0 or HC1.")
        return replace(self, frame=replace(self.frame, model=self.model._replace(covariance=choice)), clusters=clusters)

    @property
    def cluster_count(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def _independent_pieces(self) -> Ints | None:
        """For each unit, its piece; None where each unit is one."""
        return self.clusters

    @lazy
    def root(self) -> Floats:
        return self._sandwich_root() if self.model.covariance.is_robust else self.solution.root

    @lazy
    def correction(self) -> Correction:
        kind, df, cases = self.model.covariance.kind, self.solution.df, self.cases_in(self.frame)
        observations, design = df + self.parameter_count, self.frame.survey_design
        return Correction(kind, observations, df, None, cases, self.allows_for_few_clusters, design)

    def _sandwich_root(self) -> Floats:
        bread = self.setting.parameters.working(self.solution.root)
        meat = likelihood_meat(self.at_maximum, bread, self._independent_pieces, self.correction)
        return self._root_with(meat, self.cluster_count)

    def _root_with(self, meat: Meat, clusters: int | None) -> Floats:
        return np.asarray(self.solution.root @ meat.root() * np.sqrt(self.correction.variance_factor(clusters)))

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        return ModelCovariance(self.solution.root) if self.model.covariance.is_robust else None

    # The likelihood, and comparison with other models

    @property
    def log_likelihood(self) -> float:
        return -self.solution.deviance / 2

    @property
    def parameter_count(self) -> float:
        return int(np.sum(~self.solution.aliased)) + (len(self.random.entries) if self.random else 0)

    @property
    def effective_parameters(self) -> float:
        return self.parameter_count

    @property
    def _parameters_beyond_constant(self) -> float:
        """A constant dispersion or shape uses none, like a GLM's scale. Cut-points are one constant, as in svyolr."""
        roles = [block.role for block in self.predictor.blocks if len(block.places)]
        shapes = sum(role in (IN_DISPERSION, IN_POWER, IN_LIKELIHOOD) for role in roles if IN_CUTS not in roles)
        return self.effective_parameters - shapes - max(roles.count(IN_CUTS), 1)

    @property
    def sample_size(self) -> float:
        return self.solution.df + self.parameter_count

    @property
    def unit_counts(self) -> Floats:
        is_counted = self.weights_are_counts and self.model.has_prior_weights
        return self.frame.used(self.frame.prior) if is_counted else super().unit_counts

    @property
    def adjusted_df(self) -> float | None:
        return None if np.isfinite(self.estimates).all() else super().adjusted_df

    @property
    def deviance_basis(self) -> DevianceBasis | None:
        return None if self.model.penalty else self._deviance_basis()

    def _deviance_basis(self) -> DevianceBasis:
        return DevianceBasis(FROM_ZERO)

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        return Likelihoods(self.solution.deviance)

    @property
    def spanned_designs(self) -> list[Design]:
        return [block.formula.design_in_fit(self.frame, is_whole=True) for block in self.predictor.blocks]

    @property
    def refits(self) -> Refits:
        return LikelihoodRefits(self)

    @property
    def null_deviance(self) -> Residual | None:
        return None if self.random or self.model.penalty else super().null_deviance

    def refitted_to(self, model: Model) -> Self:
        """Fits another model for a test against this one, keeping what the data chose, such as the smoothness."""
        return cast(Self, refit(self.frame, model, type(self)))

    def term_tests(self, digits: int) -> Table | None:
        """With random terms, each term that can be dropped has a likelihood-ratio test, and a fixed one Wald's too."""
        if not self.random:
            return None
        model, tests = self.model, []
        for term in droppable(model.terms):
            test = self._ratio_test(term_text(term), "fixed", self.refits.deviance_of(without_term(model.terms, term)))
            wald = test if has_smooth(term) else wald_test(self, term)
            tests.append(test._replace(wald=wald.wald, p_wald=wald.p_wald, lack=wald.lack))
        for name, smaller in self.refits.other_drops():
            role, _, term_name = name.partition(": ")
            tests.append(self._ratio_test(term_name, role, smaller))
        for role, terms in model.random_by_role.items():
            for random in droppable_random(terms):
                without = self.refitted_to(model.with_random(role, tuple(other for other in terms if other != random)))
                name = "random" if role == IN_MEAN else f"random in {role}"
                count = len(self.random.entries) - (len(without.random.entries) if without.random else 0)
                tests.append(self._ratio_test(term_text(random.term), name, without.residual, count))
        return likelihood_table(tests, digits, shows_held=False)

    def _ratio_test(self, name: str, role: str, smaller: Residual, variances: int = 0) -> TermTest:
        """A variance of 0 is on the boundary, so its test has a mixture of chi-squares (Self and Liang, 1987)."""
        df, deviance = variances or smaller.test_df(self.residual), self.solution.deviance
        if self.smooth_terms:
            ratio = max(smaller.deviance - deviance, 0)
        else:
            ratio = likelihood_ratio(smaller.deviance, deviance, self.excess_deviance)
        p = significance.chi_square_p(ratio, df, on_boundary=bool(variances))
        return TermTest(name, role, df, ratio, p, ratio, p)

    @property
    def default_limits(self) -> str:
        return "a mixed model's profile takes many refits; $INTERVAL PROFILE makes it" * bool(self.random)

    def _profiles(self, level: float) -> Profiles:
        if self.model.covariance.is_robust:
            raise Unavailable("a profile would ignore the robust covariance")
        if not self.solution.converged:
            raise Unavailable("a profile needs a fit that has converged")
        mixed = Mixed(self.random_terms, self.random, self._marginal) if self.random else None
        return Profiles(self.setting, self.solution, level, mixed)

    def _profile_limits_of(self, place: int, level: float) -> tuple[float, float]:
        return self._profiles(level).limits(place)

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        places = range(self.predictor.hidden, self.predictor.size)
        lower, upper = np.array([self._profile_limits_of(place, level) for place in places]).reshape(-1, 2).T
        return lower, upper

    def variance_limits(self, level: float, digits: int) -> Table | None:
        if not self.dispersions.labels:
            return None
        return self._profiles(level).of_dispersions(self.dispersions, self.predictor.dispersion_places, digits)

    # What is shown with it

    @lazy
    def dispersions(self) -> Estimates:
        """The coefficients of the log dispersion, followed by the logarithms of any variances."""
        hidden = self.predictor.dispersion_places
        values, errors = self.solution.estimates[hidden], np.linalg.norm(self.root[hidden], axis=1)
        own = Estimates(
            tuple(self.hidden_labels[place] for place in hidden),
            values,
            np.where(np.isfinite(values) & (errors > 0), errors, np.nan),
        )
        return own.followed_by(self.random.variances) if self.random else own

    @property
    def _tabulates_dispersions(self) -> bool:
        return True

    def other_estimates(self, digits: int) -> list[Table]:
        is_tabulated = self.dispersions.labels and self._tabulates_dispersions
        tables = [self.dispersions.as_dispersions(digits)] if is_tabulated else []
        if self.random and self.random.correlations:
            tables.append(self.random.correlations.table("correlations", "correlations of random effects", digits))
        return tables

    def random_effects(self, digits: int) -> Table:
        if self.random is None:
            return super().random_effects(digits)
        return self.random.effects.table("random", "random effects, on the scale of the linear predictor", digits)

    @property
    def prediction_notes(self) -> list[str]:
        return ["random effects are at 0 on the scale of the linear predictor"] * bool(self.random)

    def _notes_on_estimates(self, digits: int) -> list[str]:
        """Notes that say what the estimates are of."""
        return []

    def notes(self, digits: int) -> list[str]:
        method = f"quadrature with {self.model.points} points" if self.model.points > 1 else "Laplace's approximation"
        method = (self._marginal.method if self.random and self.model.error.name == LIKELIHOOD else "") or method
        of_random = [f"by maximum likelihood, with the random effects integrated out by {method}"]
        return [
            *self._notes_on_estimates(digits),
            *[self.sandwich_note] * self.model.covariance.is_robust,
            *of_random * bool(self.random),
        ]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self.random:
            yield from self.random_terms.warnings(self.random, self._marginal)

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        """Yields warnings of parameters on a boundary, each with the places of the infinite coefficients that it
        explains."""
        return iter(())

    def _limit_warnings(self, limit: Limit) -> Iterator[Notice]:
        unexplained = limit.unidentified.copy()
        for notice, places in self._boundary_warnings():
            unexplained[places] = False
            yield notice
        if not (names := [self.predictor.all_labels[place] for place in np.flatnonzero(unexplained)]):
            return
        if limit.signs[unexplained].any():
            rows = np.unique(self.frame.units_of(limit.rows))
            units = Found(limit.row_count, rows).text if limit.row_count else unit_list(rows)
            message = f"no finite estimate exists for {listed(names)}: the fit goes to a limit at {units}"
            yield Notice("no-finite-estimate", message, {"units": rows + 1, "parameters": names})
        else:
            message = f"the data do not determine {listed(names)}: other values have the same likelihood"
            yield Notice("unidentified", message, {"parameters": names})


class LikelihoodRefits(Refitter[ByLikelihood]):
    """The deviance is -2 log likelihood, so k or the Tweedie power is estimated again in each refit."""

    def deviance_of(self, terms: Terms) -> Residual:
        return self.fit.refitted_to(self.fit.model._replace(terms=terms)).residual

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> Fit:
        return refit(frame, frame.model._replace(terms=terms), type(self.fit))

    def notes(self, digits: int) -> list[str]:
        return [KEPT_PENALTIES] if self.fit.smooth_terms else []

    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        model = self.fit.model
        for role, terms in model.other_formulae.items():
            for term in droppable(terms):
                smaller = model.with_formula(role, without_term(terms, term))
                yield f"{role}: {term_text(term)}", self.fit.refitted_to(smaller).residual
