"""Cox's (1972) proportional hazards model, with strata, late entry and a log-Normal frailty."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.new_units import offsets_in, units_with_values_fixed
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.models.fit.questions.measure import Measure
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.models.fitted.cox_equation import CoxEquation
from glimpy.models.fitted.equation import Uncertainty
from glimpy.models.fitted.several_equation import BlockEquation, trial_points
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.likelihood.within_sets import WithinSets, check_fits_in_memory, own_sets, working_columns
from glimpy.models.responses.survival import proportional_hazards, survival_times
from glimpy.models.statement.model import (
    COMPETING,
    CORRELATED,
    ELIMINATE,
    HIERARCHY,
    PENALTY,
    QUADRATURE,
    RANDOM,
    SMOOTH,
)
from glimpy.models.structures.with_penalty import NetSetting
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.models.terms.smooths.curves import Curve
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import POISSON
from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.penalties.cox_net import CoxNet, CoxProblem
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.survival.baseline import Baseline
from glimpy.numeric.survival.cox_curves import MeanCurve
from glimpy.numeric.survival.curve_errors import CurveErrors, FrailtyErrors, SandwichErrors
from glimpy.numeric.survival.frailty import Frailty
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood
from glimpy.numeric.survival.risk_sets import SAME_TIME, RiskSets
from glimpy.results import Column, Panel

_MOST_EXCESS = 1.0
"""With a frailty, the coefficients maximise the penalised likelihood and not quite its integral. The difference is far
below this, which is that of an estimate a whole standard error away."""
_NO_EVENTS = 1e-15
"""An expected number of events below this is that of a unit at its limit, and is shown as 0."""


def _likelihood(
    predictor: SeveralPredictors, design: Design, sets: RiskSets, parts: Sequence[Floats] = ()
) -> PartialLikelihood:
    """`parts` are what any random effects add to the predictor."""
    frame, efron = predictor.frame, predictor.frame.model.error.ties == "EFRON"
    return PartialLikelihood(design, sets, frame.used(frame.prior), frame.used(sum(parts, frame.offsets)), efron)


@register
class Cox(WithinSets, ResponseModel):
    name, title = "cox", "a Cox model"
    error_codes: ClassVar[Mapping[str, int]] = {"Cox": 12}
    goes_with: ClassVar[tuple[str, ...]] = (ELIMINATE, SMOOTH, PENALTY, RANDOM, CORRELATED, QUADRATURE, HIERARCHY)
    links = ("log",)
    example = "$calc y = y + 8*(b == 1) $error cox y < 19 $fit a + x"
    takes_times, left_out = True, "what the units left out add to the deviance of the rest, per event"
    equation_kind: ClassVar[type[CoxEquation]] = CoxEquation

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        """Competing events choose Fine and Gray's model instead."""
        return super().is_chosen_by(features) and COMPETING not in features

    @classmethod
    def risk_sets(cls, predictor: SeveralPredictors) -> RiskSets:
        frame = predictor.frame
        entry = frame.used(frame.entries) if frame.model.error.entry else None
        return RiskSets(frame.used(frame.response), frame.used(frame.statuses) == 1, entry, own_sets(predictor))

    @classmethod
    def check(cls, request: Request) -> None:
        survival_times.check_frame(request.frame, may_be_zero=True)
        if QUADRATURE in request.frame.features:
            message = "a Cox model's groups share their risk sets, so they cannot be integrated one at a time"
            raise Fault(message, "Give $RANDOM without (POINTS), for Laplace's approximation.")

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        sets = cls.risk_sets(predictor)
        design, parameters = working_columns(predictor, sets.units, sets.groups)
        return LikelihoodSetting(_likelihood(predictor, design, sets), parameters, [np.zeros(design.width)])

    @classmethod
    def penalisable(cls, request: Request) -> NetSetting:
        """A unit that is left out has no likelihood of its own, so this has its own net."""
        frame, error = request.frame, request.frame.model.error
        cls.check_all(request)
        predictor = cls.lay_out(frame)
        check_fits_in_memory(predictor.own_designs[0])
        events, weights, offsets = map(frame.used, (frame.statuses, frame.prior, frame.offsets))
        design, sets, efron = predictor.own_designs[0], cls.risk_sets(predictor), error.ties == "EFRON"
        problem = CoxProblem(design, POISSON, LINKS["log"], events, weights, offsets, sets=sets, efron=efron)
        return NetSetting.of_problem(predictor, problem, CoxNet)

    @property
    def measure(self) -> Measure:
        return Measure(f"partial, by {self.model.error.ties.title()}'s method", self.sets)

    @property
    def excess_deviance(self) -> float:
        return _MOST_EXCESS if self.random else 0.0

    @property
    def sample_size(self) -> float:
        return float(self.frame.used(self.frame.statuses).sum())

    @property
    def ratio_name(self) -> str:
        return "hazard ratio"

    @property
    def _events_text(self) -> str:
        return f"{self.sample_size:.0f} events"

    def _notes_on_estimates(self, digits: int) -> list[str]:
        ties = self.model.error.ties.title()
        given = " given the frailty" * bool(self.random)
        return [f"log {self.ratio_name}s{self._within}{given}, from {self._events_text}; ties by {ties}'s method"]

    def scores_along(self, curve: Curve) -> tuple[Floats, Floats]:
        events, expected, weights = map(self.frame.used, (self.frame.statuses, self.fitted_values, self.frame.prior))
        return weights * (events - expected), weights * expected

    # In the model's own columns

    @lazy
    def likelihood(self) -> PartialLikelihood:
        """The partial likelihood, given the estimates of any random effects."""
        sets, parts = self.risk_sets(self.predictor), self._random_parts(self.frame)
        return _likelihood(self.predictor, self.predictor.own_designs[0].take(sets.units), sets, parts)

    @property
    def _compared_rows(self) -> Ints:
        return self.likelihood.sets.units

    @lazy
    def _own_evaluation(self) -> CoxEvaluation:
        return self.likelihood.at(self.solution.coefficients)

    @lazy
    def _baseline(self) -> Baseline:
        return Baseline(self._own_evaluation)

    @property
    def _clusters(self) -> Ints:
        return np.arange(self.frame.count) if self.clusters is None else self.clusters

    @lazy
    def _frailty_errors(self) -> FrailtyErrors | None:
        if not self.random:
            return None
        marginal, working = self._marginal, self.setting.parameters.working
        assert isinstance(marginal, Frailty)
        mode = marginal.point_at(np.append(working(self.solution.coefficients), self.random.entries))
        return FrailtyErrors(self._baseline, self.root, mode, working(self.root))

    @lazy
    def _curve_errors(self) -> CurveErrors:
        if not self.model.covariance.is_robust:
            return self._frailty_errors or CurveErrors(self._baseline, self.root)
        clusters, bread = self._clusters, self.solution.root
        factor, bias = self.correction.variance_factor(self.cluster_count), self.root[:, bread.shape[1] :]
        return SandwichErrors(self._baseline, clusters, factor, bread, bias, self.frame.survey_design)

    # Predictions

    @lazy
    def equation(self) -> CoxEquation:
        frame, coefficients = self.frame, self.solution.for_prediction
        others = [(point, Baseline(self.likelihood.at(point))) for point in trial_points(coefficients)[1:]]
        last_times = np.zeros(int(self.coding.absorbed_levels(frame.data, frame.length).max()) + 1)
        np.maximum.at(last_times, self.sets, frame.used(frame.response))
        baselines = ((coefficients.values, self._baseline), *others)
        return self.equation_kind(self._fixed_blocks, coefficients, baselines, last_times * (1 + SAME_TIME))

    @lazy
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.coefficient_covariance, of_hazards=self._curve_errors)

    def outcome_name(self, outcome: Outcome) -> str:
        return "median" if outcome.time is None else "probability of surviving given values"

    @property
    def prediction_notes(self) -> list[str]:
        return [
            *super().prediction_notes,
            "nothing can be estimated beyond the last time in the data, which may come before a median or its limit",
        ]

    def forecast(self, new: Frame) -> Forecast:
        found = super().forecast(new)
        risks = sum(self._random_parts(new), found.risks)
        return Forecast.of_means(risks, risks, found.deviances)

    def gradient_root(self, gradients: Floats) -> Floats:
        """A standardised curve's derivatives are followed by the root of the error that the baseline gives it."""
        slopes, of_baseline = np.hsplit(gradients, [self.predictor.size])
        roots = super().gradient_root(slopes)
        if not of_baseline.size:
            return roots
        lacks_robust_variance = np.isnan(roots).any(axis=1, keepdims=True)
        return np.where(lacks_robust_variance, np.nan, self._curve_errors.roots(slopes, of_baseline))

    def _standardised(self, fixed: Mapping[str, Floats | float]) -> tuple[Data, Floats]:
        data = units_with_values_fixed(self, fixed)
        return data, offsets_in(self, data, self.frame.count)

    def _mean_curve(self, data: Data, offsets: Floats, weights: Floats) -> MeanCurve:
        curves = self.equation.curves(data, offsets)[0]
        return MeanCurve(curves, weights, self._curve_errors, float(self.equation.ends(curves).min()))

    def mean_over(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> tuple[float, Floats]:
        """With no time given, it is the median of the mean curve."""
        curve = self._mean_curve(data, offsets, weights)
        time = curve.first_time(0.5) if outcome.time is None else float(outcome.time)
        values = self.equation.estimates(data, offsets, Outcome(time=time))
        gradient = np.concatenate(curve.gradient(time))
        if np.isnan(values).any():
            return math.nan, gradient * np.nan
        if self.solution.limit and np.isin(values, (0, 1)).all():
            gradient = gradient * np.nan
        if outcome.time is not None:
            return float(weights @ values), gradient
        return time, gradient * curve.median_error(time) / curve.error(time)

    def limits_over(
        self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome, level: float
    ) -> tuple[float, float] | None:
        """A median's limits are the times at which those of the mean curve fall to one half."""
        if outcome.time is not None or self.why_no_errors:
            return None
        curve, critical = self._mean_curve(data, offsets, weights), critical_value(level, math.inf)
        return curve.first_time(0.5, -critical), curve.first_time(0.5, critical)

    def standardised_mean(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        return self.mean_over(*self._standardised(fixed), weights, outcome)

    def standardised_limits(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome, level: float
    ) -> tuple[float, float] | None:
        return self.limits_over(*self._standardised(fixed), weights, outcome, level)

    # Each unit

    @lazy
    def _linear_predictors(self) -> tuple[Floats, Floats]:
        frame, parts = self.frame, self._random_parts(self.frame)
        designs = self.predictor.designs(frame.data, frame.length)
        equation = BlockEquation(self._fixed_blocks, self.solution.for_prediction)
        eta, variances = equation.linear(designs, frame.offsets, 0, self.coefficient_covariance, parts)
        return np.where(self._fixed_blocks.is_unknown(frame.data, frame.offsets), np.nan, eta), variances

    @lazy
    def eta(self) -> Floats:
        return self._linear_predictors[0]

    @lazy
    def predictor_variances(self) -> Floats:
        self.check_has_errors("standard errors")
        return super().predictor_variances if self.random else self._linear_predictors[1]

    @lazy
    def fitted_values(self) -> Floats:
        """The expected numbers of events, as in the equivalent Poisson GLM."""
        events = np.zeros(self.frame.count)
        events[self.likelihood.sets.units] = self._own_evaluation.expected
        return self.frame.everywhere(np.where(events > _NO_EVENTS, events, 0), np.nan)

    @property
    def _expected(self) -> survival_times.Expected:
        return survival_times.Expected(self.frame, self.fitted_values)

    @lazy
    def pearson_residuals(self) -> Floats:
        return self._expected.pearson

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        return self._expected.residuals("MARTINGALE" if kind == "RESPONSE" else kind, uniforms)

    @lazy
    def residual_columns(self) -> list[Column]:
        return self._expected.columns(Column("fitted", "expected", self.fitted_values), self.residuals("DEVIANCE"))

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        def against_eta(kind: str) -> list[Panel]:
            label = f"{kind.lower()} residual"
            return check_panels.against(self, self.eta, self.residuals(kind), "linear predictor", label)

        if self.model.penalty:
            # The score tests of proportional hazards hold only at the maximum of the likelihood.
            return Checks([*against_eta("DEVIANCE"), *against_eta("MARTINGALE")])
        own = proportional_hazards.checks(self, self._own_evaluation, self._clusters, self._frailty_errors, digits)
        return Checks([*own.panels[: check_panels.MOST_PANELS - 1], *against_eta("DEVIANCE")], own.tables)
