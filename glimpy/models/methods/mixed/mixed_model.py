"""Linear, generalized and nonlinear mixed models: those whose random effects are all Normal."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from glimpy.formatting import significant
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fitted.equation import Uncertainty
from glimpy.models.methods.mixed.setting import Setting
from glimpy.models.methods.mixed.variance_limits import variance_table
from glimpy.models.one_predictor.modelled_dispersions import ModelledDispersions, count_dispersions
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
from glimpy.models.terms.random.groupings import Groupings
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.laplace.mode import NoMode
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.estimates import Estimated
from glimpy.numeric.mixed.estimation import Estimation, Variances
from glimpy.numeric.mixed.likelihood import MAXIMUM_LIKELIHOOD, Evaluation, Method
from glimpy.numeric.mixed.profile import limits_of
from glimpy.numeric.mixed.quasi_newton import Search
from glimpy.numeric.mixed.satterthwaite import Satterthwaite
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice, Table
from glimpy.schema import Field, optional

_MATERIAL = 0.3
"""A bias of this many standard errors takes a 95% interval's coverage down to 94%."""
_FEW_UNITS = 5000
"""A fit to so few units keeps its setting, which takes little memory but a large share of the time to make again."""


def _without_empty_correlations(model: Model, terms: Groupings, variances: list[Variances]) -> Model | None:
    """A term that the fixed ones span is taken as zero, and so is correlated with nothing. Returns the model
    without such correlations, or None if it has none."""
    is_spanned = terms.by_slot([own.spanned for own in variances])
    pairs = [pair for pair in terms.pairs if not any(is_spanned[index] for index in pair)]
    if len(pairs) == len(terms.pairs):
        return None
    paired = {index for pair in pairs for index in pair}
    return model._replace(random=tuple(own._replace(correlated=i in paired) for i, own in enumerate(model.random)))


@register
@dataclass(frozen=True, eq=False, repr=False)
class MixedModel(ModelledDispersions):
    """`approximation_error` is how many standard errors the `better_method` would move an estimate."""

    correlations: Estimates | None
    approximation_error: float = field(default=0.0, kw_only=True)
    better_method: str = field(default="", kw_only=True)
    kept_setting: Setting | None = field(default=None, kw_only=True)
    kept_optimum: Evaluation | None = field(default=None, kw_only=True)

    name, title = "mixed", "a mixed model"
    chosen_by = (RANDOM,)
    goes_with: ClassVar[tuple[str, ...]] = (DISPERSION, NLFIT, ESTIMATED_K, CORRELATED, QUADRATURE)
    refusals: ClassVar[tuple[tuple[str, tuple[str, ...]], ...]] = (
        ("$ELIMINATE cannot go with random terms", (ELIMINATE,)),
    )
    example = "$random b $fit a + x"

    @classmethod
    def refused(cls, features: frozenset[str]) -> frozenset[str]:
        return super().refused(features) | (features & {ESTIMATED_K} if DISPERSION in features else set())

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("correlations", optional(ESTIMATES))]

    @classmethod
    def estimated(cls, request: Request) -> tuple[Setting, Estimation]:
        setting = Setting(request)
        return setting, Estimation(
            setting.working, setting.method, setting.start.solution.coefficients, request.control
        )

    @classmethod
    def fit(cls, request: Request) -> Fit:
        setting, found = cls.estimated(request)
        start, terms, frame = setting.start, setting.terms, request.frame
        variances, needs_errors = found.variances(), not request.is_for_comparison
        if (simpler := _without_empty_correlations(frame.model, terms, variances)) is not None:
            return cls.fit(request._replace(frame=replace(frame, model=simpler)))
        dispersions, hessian = setting.dispersions(found, variances), found.joint_hessian if needs_errors else None
        count = count_dispersions(request, dispersions, setting.working.model.scale) + len(terms.pairs)
        count += frame.model.serial is not None
        if hessian is not None:
            dispersions = dispersions.with_errors(setting.observed_errors(found.at, hessian))
        for notice in setting.warnings(found, variances, dispersions):
            request.warn(notice)
        effects = terms.by_slot([list(map(Estimated, *own.effects)) for own in variances])
        error, by_quadrature = found.approximation_error() if needs_errors else (0.0, False)
        is_kept = frame.count <= _FEW_UNITS and needs_errors and not found.fell_back
        return cls.assembled(
            replace(frame, model=frame.model.by_likelihood()) if found.fell_back else frame,
            start,
            found.solution(needs_errors),
            found.at.scales,
            found.leverages(),
            list(zip(terms.levels, effects)),
            dispersions=dispersions,
            likelihoods=found.likelihoods(),
            dispersion_count=count,
            are_errors_final=not needs_errors or hessian is not None,
            correlations=terms.correlations_in([own.covariance for own in variances]),
            estimated_shape=ShapeEstimate(*found.k()) if frame.model.error.estimates_k else None,
            approximation_error=error,
            better_method="POINTS=15" if by_quadrature else "ML",
            kept_setting=setting if is_kept else None,
            # A variance that has all but vanished is shown as 0, so with random terms the point is found again.
            kept_optimum=found.at if is_kept and found.likelihood.is_generalised_least_squares else None,
            **cls._further_fields(setting, found),
        )

    @classmethod
    def _further_fields(cls, setting: Setting, found: Estimation) -> dict[str, Any]:
        return {}

    @property
    def _serial_parameters(self) -> list[float]:
        return []

    def other_estimates(self, digits: int) -> list[Table]:
        tables = super().other_estimates(digits)
        if self.correlations:
            tables.append(self.correlations.table("correlations", "correlations of random effects", digits))
        return tables

    def advice(self) -> Iterator[Notice]:
        if (distance := self.approximation_error) > _MATERIAL:
            message = (
                f"the approximate likelihood is poor for these data: a more exact one would move an estimate by "
                f"roughly {significant(distance, 2)} standard errors; use $RANDOM ({self.better_method})"
            )
            yield Notice("approximation", message, kind="note")

    # The rest needs the criterion. It is set up again from the estimates, so that a dump need not hold it.

    def _setting_for(self, model: Model) -> Setting:
        kept = self.kept_setting if model is self.model else None
        return kept or Setting(Request(replace(self.frame, model=model)))

    def _rebuilt(
        self, model: Model, method: Method | None = None, keeps_fixed: bool = False
    ) -> tuple[Setting, Evaluation]:
        """Evaluates the criterion of this model, or of one with other fixed terms, at this fit's dispersions."""
        setting = self._setting_for(model)
        working, start = setting.working, setting.start
        likelihood = working.likelihood(method or setting.method, keeps_fixed)
        fixed = (self.solution if model is self.model else start.solution).coefficients
        scales = start.frame.used(self.scales)
        point = working.point(likelihood, self._covariances(setting.terms), scales, self.k or 1, fixed)
        point[likelihood.of_serial] = self._serial_parameters
        if (at := likelihood.at(point)) is None:
            raise FitError("one of the models to be compared has no valid fitted values", "Fit it alone to see why.")
        return setting, at

    def _covariances(self, terms: Groupings) -> list[Floats]:
        values = self.dispersions.values
        return terms.covariances_from(values[len(values) - len(terms.places) :], self.correlations)

    def _random_variances(self, data: Data, count: int) -> Floats | float:
        terms = Groupings(self.frame)
        return terms.unit_covariances(self._covariances(terms), data, count)[:, 0, 0]

    def _drawn_effects(self, generator: "np.random.Generator") -> Floats:
        terms = Groupings(self.frame)
        return sum(terms.drawn(self._covariances(terms), generator), np.zeros(self.frame.length))

    def with_dispersions_held(self, smaller: Model) -> tuple[float, float]:
        setting, at = self._rebuilt(smaller)
        at = Search.for_fixed_effects(at).run().at
        return at.marginal + at.constant(), int(setting.start.whole.df)

    @lazy
    def _own_criterion(self) -> tuple[Setting, Evaluation]:
        if self.kept_setting and self.kept_optimum:
            return self.kept_setting, self.kept_optimum
        return self._rebuilt(self.model)

    @lazy
    def _hessian(self) -> Floats | None:
        with suppress(NoMode):
            return self._satterthwaite.hessian if self._satterthwaite else hessians.differenced(self._own_criterion[1])
        return None

    def _observed_errors(self) -> Floats:
        setting, at = self._own_criterion
        return np.nan * self.dispersions.errors if self._hessian is None else setting.observed_errors(at, self._hessian)

    @lazy
    def _satterthwaite(self) -> Satterthwaite | None:
        if not (self.is_linear_mixed and self.solution.root.size):
            return None
        setting, at = self._own_criterion
        try:
            return Satterthwaite(at, np.array([setting.working.working(column) for column in self.solution.root.T]).T)
        except NoMode:
            return None

    def df_of_each(self, roots: Floats) -> Floats:
        return self._satterthwaite.of_each(roots) if self._satterthwaite else super().df_of_each(roots)

    def df_of_all(self, roots: Floats) -> float:
        return self._satterthwaite.of_all(roots) if self._satterthwaite else super().df_of_all(roots)

    @lazy
    def uncertainty(self) -> Uncertainty:
        changes = self._satterthwaite.changes if self._satterthwaite else None
        return replace(super().uncertainty, covariance_changes=changes)

    @property
    def default_limits(self) -> str:
        return "a mixed model's profile takes many refits; $INTERVAL PROFILE makes it"

    def _maximum(self, at: Evaluation) -> Evaluation:
        optimum = Search(at).run()
        if not optimum.converged:
            raise Unavailable("its likelihood has no peak to profile from")
        return optimum.at

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        """These always profile the full likelihood, since a restricted one has no fixed effects."""
        setting, at = self._rebuilt(self.model, MAXIMUM_LIKELIHOOD._replace(points=self.model.points), keeps_fixed=True)
        best, critical = self._maximum(at), critical_value(level, math.inf)

        def coefficient(index: int, point: Floats) -> float:
            return float(setting.working.original(point[best.likelihood.of_fixed])[index])

        found = [
            limits_of(partial(coefficient, index), best, critical, (-math.inf, math.inf))
            if is_known
            else (math.nan,) * 2
            for index, is_known in enumerate(np.isfinite(self.estimates) & ~self.aliased)
        ]
        lower, upper = np.array(found).reshape(-1, 2).T
        return lower, upper

    def variance_limits(self, level: float, digits: int) -> Table:
        """These profile the likelihood that the fit maximised, or the full one if it only solved equations."""
        setting, at = self._own_criterion
        if not at.likelihood.is_objective:
            setting, at = self._rebuilt(self.model, MAXIMUM_LIKELIHOOD)
        return variance_table(setting, self._maximum(at), level, digits)
