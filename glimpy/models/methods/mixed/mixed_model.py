"""Linear, generalized and nonlinear mixed models: those whose random effects are all Normal."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.mixed.setting import Setting
from glimpy.models.methods.mixed.summary import dispersions_of, observed_errors, warnings_of
from glimpy.models.methods.mixed.variance_limits import variance_table
from glimpy.models.one_predictor.modelled_dispersions import ModelledDispersions, aliased_dispersions, aliased_warnings
from glimpy.models.statement.model import (
    CORRELATED,
    DISPERSION,
    ELIMINATE,
    ESTIMATED_K,
    NLFIT,
    QUADRATURE,
    RANDOM,
    Model,
)
from glimpy.models.terms.coding import Data
from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.terms.predictors import fitted_predictor
from glimpy.models.terms.random.groupings import Groupings
from glimpy.models.terms.random.known_effects import random_part
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.estimation import Estimation, Variances, Working
from glimpy.numeric.mixed.likelihood import MAXIMUM_LIKELIHOOD, Evaluation, Invalid, Likelihood, Method
from glimpy.numeric.mixed.profile import limits_of
from glimpy.numeric.mixed.quasi_newton import Search
from glimpy.numeric.mixed.satterthwaite import Satterthwaite
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice, Table
from glimpy.schema import Field, optional

_MATERIAL = 0.3
"""Standard errors. A bias of this size takes a 95% interval's coverage down to 94%."""


def _without_empty_correlations(model: Model, terms: Groupings, variances: list[Variances]) -> Model | None:
    """A term that the fixed ones span is taken as zero, and so is correlated with nothing. None if there is no such."""
    is_spanned = [variances[grouping].spanned[column] for grouping, column in terms.places]
    pairs = [pair for pair in terms.pairs if not any(is_spanned[index] for index in pair)]
    if len(pairs) == len(terms.pairs):
        return None
    paired = {index for pair in pairs for index in pair}
    return model._replace(random=tuple(own._replace(correlated=i in paired) for i, own in enumerate(model.random)))


@register
@dataclass(frozen=True, eq=False, repr=False)
class MixedModel(ModelledDispersions):
    """`shortfall` is how many standard errors a more exact method would move an estimate, and that method's option."""

    correlations: Estimates | None
    shortfall: tuple[float, str] = field(default=(0.0, ""), kw_only=True)

    name, title = "mixed", "a mixed model"
    chosen_by, goes_with = (RANDOM,), (DISPERSION, NLFIT, ESTIMATED_K, CORRELATED, QUADRATURE)
    refusals = (("$ELIMINATE cannot go with random terms", (ELIMINATE,)),)
    example = "$random b $fit a + x"

    @classmethod
    def refused(cls, features: frozenset[str]) -> frozenset[str]:
        return super().refused(features) | (features & {ESTIMATED_K} if DISPERSION in features else set())

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("correlations", optional(ESTIMATES))]

    @classmethod
    def fit(cls, request: Request) -> Fit:
        setting = Setting(request)
        start, terms, frame = setting.start, setting.terms, request.frame
        found = Estimation(setting.model, setting.method, start.solution, request.control)
        if found.fell_back:
            frame = replace(frame, model=frame.model.by_likelihood())
        variances = found.variances()
        if (simpler := _without_empty_correlations(request.frame.model, terms, variances)) is not None:
            return cls.fit(request._replace(frame=replace(request.frame, model=simpler)))
        solution = found.solution(not request.is_for_comparison)
        dispersions = dispersions_of(setting, found, variances)
        aliased = aliased_dispersions(dispersions.labels, dispersions.values, dispersions.errors)
        count = len(dispersions.labels) - len(aliased) - isinstance(setting.model.scale, float) + len(terms.pairs)
        hessian = None if request.is_for_comparison else found.joint_hessian
        if hessian is not None:
            dispersions = dispersions.with_errors(observed_errors(setting, found.working, found.at, hessian))
        effects = [[table[column] for table in variances[grouping].effects] for grouping, column in terms.places]
        names = tuple(terms.effect_labels)
        etas = [levels.predictor(values) for levels, (values, _) in zip(terms.levels, effects)]
        k, k_error = found.k() if frame.model.error.estimates_k else (None, None)
        distance, has_nodes = (0.0, False) if request.is_for_comparison else found.shortfall()
        for notice in (*aliased_warnings(aliased), *warnings_of(setting, found, variances, dispersions)):
            request.warn(notice)
        return cls(
            frame,
            fitted_predictor(frame, start.predictor.coding, solution),
            start.for_all_units(solution),
            unit_scales=start.frame.everywhere(found.at.responses.scales, np.nan),
            random_eta=np.sum(etas, axis=0) if etas else None,
            unit_leverages=start.frame.everywhere(found.leverages, 0),
            dispersions=dispersions,
            random=Estimates(names, *map(np.concatenate, zip(*effects))) if effects else None,
            likelihoods=found.likelihoods(),
            dispersion_count=count,
            are_errors_final=request.is_for_comparison or hessian is not None,
            correlations=terms.correlations_in([own.covariance for own in variances]),
            estimated_k=k,
            k_error=k_error,
            shortfall=(distance, "POINTS=15" if has_nodes else "ML"),
        )

    def other_estimates(self, digits: int) -> list[Table]:
        more = (
            [self.correlations.table("correlations", "correlations of random effects", digits)]
            if self.correlations
            else []
        )
        return [*super().other_estimates(digits), *more]

    def advice(self) -> Iterator[Notice]:
        distance, option = self.shortfall
        if distance > _MATERIAL:
            message = (
                f"the approximate likelihood is poor for these data: a more exact one would move an estimate by "
                f"roughly {significant(distance, 2)} standard errors; use $RANDOM ({option})"
            )
            yield Notice("approximation", message, kind="note")

    # What follows works from the criterion, which is set up again from the estimates, so that a dump need not hold it.

    def _rebuilt(
        self, model: Model, method: Method | None = None, keeps_fixed: bool = False
    ) -> tuple[Setting, Working, Evaluation]:
        """The criterion of this model or one with other fixed terms, at this fit's dispersions."""
        setting = Setting(Request(replace(self.frame, model=model)))
        working, start = Working(setting.model), setting.start
        likelihood = Likelihood(working.model, method or setting.method, working.spread(start.solution), keeps_fixed)
        fixed = (self.solution if model is self.model else start.solution).coefficients
        scales = start.frame.used(self.scales)
        at = likelihood.at(working.point(likelihood, self._covariances(setting.terms), scales, self.k or 1, fixed))
        if at is None:
            raise FitError("one of the models to be compared has no valid fitted values", "Fit it alone to see why.")
        return setting, working, at

    def _covariances(self, terms: Groupings) -> list[Floats]:
        values = self.dispersions.values
        return terms.covariances_from(values[len(values) - len(terms.places) :], self.correlations)

    def _random_variances(self, data: Data, count: int) -> Floats | float:
        terms = Groupings(self.frame)
        return terms.unit_covariances(self._covariances(terms), data, count)[:, 0, 0]

    def _eta_of(self, new: Frame) -> Floats:
        return super()._eta_of(new) + random_part(self.frame, self.random, new)

    def _drawn_effects(self, generator: "np.random.Generator") -> Floats:
        terms = Groupings(self.frame)
        return sum(terms.drawn(self._covariances(terms), generator), np.zeros(self.frame.length))

    def with_dispersions_held(self, smaller: Model) -> tuple[float, float]:
        setting, _, at = self._rebuilt(smaller)
        at = Search(at, np.arange(len(at.point)) >= at.likelihood.of_fixed.start).run().at
        return at.marginal + at.constant(), int(setting.start.whole.df)

    @lazy
    def _own_criterion(self) -> tuple[Setting, Working, Evaluation]:
        return self._rebuilt(self.model)

    def _observed_errors(self) -> Floats:
        setting, working, at = self._own_criterion
        with suppress(Invalid):
            hessian = self._satterthwaite.hessian if self._satterthwaite else hessians.differenced(at)
            return observed_errors(setting, working, at, hessian)
        return np.nan * self.dispersions.errors

    @lazy
    def _satterthwaite(self) -> Satterthwaite | None:
        if not (self.problem.is_linear and self.predictor.is_linear and self.solution.root.size):
            return None
        _, working, at = self._own_criterion
        try:
            return Satterthwaite(at, np.array([working.working(column) for column in self.solution.root.T]).T)
        except Invalid:
            return None

    def df_of_each(self, roots: Floats) -> Floats:
        return self._satterthwaite.of_each(roots) if self._satterthwaite else super().df_of_each(roots)

    def df_of_all(self, roots: Floats) -> float:
        return self._satterthwaite.of_all(roots) if self._satterthwaite else super().df_of_all(roots)

    def _prediction_df(self, design: Design) -> Floats | float:
        return self.df_of_each(design.dense() @ self.root)

    @property
    def default_limits(self) -> str:
        return "a mixed model's profile takes many refits; $INTERVAL PROFILE makes it"

    def _peak(self, at: Evaluation) -> Evaluation:
        optimum = Search(at).run()
        if not optimum.converged:
            raise Unavailable("its likelihood has no peak to profile from")
        return optimum.at

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        """Always of the full likelihood, since a restricted one has no fixed effects."""
        _, working, at = self._rebuilt(
            self.model, MAXIMUM_LIKELIHOOD._replace(points=self.model.points), keeps_fixed=True
        )
        best, critical = self._peak(at), critical_value(level, math.inf)

        def coefficient(index: int, point: Floats) -> float:
            return float(working.original(point[best.likelihood.of_fixed])[index])

        found = [
            limits_of(partial(coefficient, index), best, critical, (-math.inf, math.inf))
            if is_known
            else (math.nan,) * 2
            for index, is_known in enumerate(np.isfinite(self.estimates) & ~self.aliased)
        ]
        lower, upper = np.array(found).reshape(-1, 2).T
        return lower, upper

    def variance_limits(self, level: float, digits: int) -> Table:
        """From the likelihood that the fit maximised; or from the full one, where it only solved equations."""
        setting, working, at = self._own_criterion
        if not at.likelihood.is_objective:
            setting, working, at = self._rebuilt(self.model, MAXIMUM_LIKELIHOOD)
        return variance_table(setting, working, self._peak(at), level, digits)
