"""The model of $ERROR LIKELIHOOD.

Nothing says what the response's mean or variance is. So the fitted value is simply %LP through the inverse of $LINK,
and whatever needs the distribution, such as a Pearson residual or a simulation, is refused.
"""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.models.fit.questions.measure import UNSTATED, Measure
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.fitted.outcome_functions import InverseLink
from glimpy.models.likelihood.profiles import Profiles
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.responses.own_likelihood.diagnosis import Diagnosis
from glimpy.models.responses.own_likelihood.kinks import Kinks
from glimpy.models.responses.own_likelihood.units import Likelihood, can_change_formula, variables_of
from glimpy.models.responses.own_likelihood.with_parameters import WithParameters, rounds_kinks
from glimpy.models.statement.model import DISPERSION, LIKELIHOOD, NLFIT, ZEROS
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.likelihood.objective import Evaluation
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice

_NO_DISTRIBUTION = "{kind} says nothing of the response's mean and variance"
_RESIDUALS_HINT = "$RESIDUAL r = RESPONSE gives %YV - %FV, and $CALCULATE can make others from %LP and %PE."
_NO_PROFILE = "a likelihood with kinks has no smooth profile"
_SAME_INFORMATION = 1e-3
"""A variance that is this near to the inverse of some information was found from it."""
_KINK_REACH = 0.5
"""A kink is told of if it is within this many units of a predictor from the estimates."""


@register
class OwnLikelihood(WithParameters):
    name, title, error_codes = "own likelihood", "a likelihood of your own", {LIKELIHOOD: 20}
    links, goes_with = ("identity",), STRUCTURES
    refusals = (
        (f"{title} has one linear predictor; write any other with the names of $PARAMETER", (DISPERSION, ZEROS)),
        (f"{title} is fitted by $FIT; write any nonlinear part in the likelihood", (NLFIT,)),
    )
    example = "$parameter s = 2 >= 0 $error likelihood (%lp - %yv)/s - %exp((%lp - %yv)/s) - %log(s) $fit a + x"

    @classmethod
    def takes_link(cls, link: Link) -> bool:
        return True

    # Where it goes wrong

    def _diagnosis(self, coefficients: Floats) -> Diagnosis:
        return Diagnosis(self.frame, cast(UnitLikelihood, self.setting.objective), coefficients)

    @property
    def _working_estimates(self) -> Floats:
        return self.setting.parameters.working(self.solution.coefficients)

    def check_maximum_exists(self) -> None:
        if not self.model.cycling.limit:
            self._check_not_lost_in_rounding()
            self._check_search_succeeded()

    def _check_not_lost_in_rounding(self) -> None:
        for index, place in enumerate(self.named):
            is_free = not (self._is_on_bound[place] or self._is_capped[place])
            if (
                is_free
                and self._is_vague(place)
                and (fault := self._diagnosis(self._working_estimates).of_rounding(index))
            ):
                raise fault

    def _check_search_succeeded(self) -> None:
        limit = self.solution.limit
        is_straight = bool(limit and not limit.signs.any() and self._has_branches)
        if self.solution.converged and not is_straight:
            return
        objective, _, (start, *_) = self.setting
        with np.errstate(all="ignore"):
            # Where the information is singular, the solution has been moved from where the search stopped.
            stopped = descend(objective, start).coefficients if limit else self._working_estimates
        diagnosis = self._diagnosis(stopped)
        if fault := diagnosis.of_kink(_KINK_REACH) if self.solution.converged else diagnosis.of_failed_search(start):
            raise fault

    @property
    def _has_branches(self) -> bool:
        return can_change_formula(self.model.error.text, tuple(variables_of(self.model)))

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self._kinks:
            yield from self._kink_warnings(self._kinks)
        elif self._has_branches and (kink := self._diagnosis(self._working_estimates).kink_within(_KINK_REACH)):
            yield Notice("kink", f"{kink}; standard errors ignore that, so use $BOOTSTRAP")

    # A maximum among kinks

    @lazy
    def _kinks(self) -> Kinks | None:
        """The kinks in %LP, if the standard errors allow for them. That is so if their information is the fit's."""
        if not (rounds_kinks(self.frame) and self.solution.converged) or self.solution.limit:
            return None
        with np.errstate(all="ignore"):
            kinks = Kinks.near(cast(UnitLikelihood, self.setting.objective), self._working_estimates)
            information = kinks and kinks.information(self._working_estimates, self.count_of(self.frame))
        if information is None:
            return None
        root = self.setting.parameters.working(self.solution.root)
        return kinks if np.abs(np.diag(root.T @ information @ root) - 1).min(initial=1) < _SAME_INFORMATION else None

    def _kink_warnings(self, kinks: Kinks) -> Iterator[Notice]:
        message = "the log-likelihood has kinks in %LP, so the standard errors rest on a kernel estimate, and are rough"
        advice = "; a loss that is no log density needs $COVARIANCE ROBUST or $BOOTSTRAP, and $TEST"
        if self.model.covariance.is_robust:
            advice = "; changes in the deviance are tests only if it is a log density"
        yield Notice("kink", message + advice)
        with np.errstate(all="ignore"):
            is_level = kinks.is_level_at(self._working_estimates, self.count_of(self.frame))
        if is_level:
            message = "the top of the likelihood is level, so other estimates near these fit just as well"
            yield Notice("level-top", message, kind="note")

    @lazy
    def at_maximum(self) -> Evaluation:
        return self._kinks.all_but_exact(self._working_estimates) if self._kinks else super().at_maximum

    @property
    def default_limits(self) -> str:
        return _NO_PROFILE if self._kinks else super().default_limits

    def _profiles(self, level: float) -> Profiles:
        if self._kinks:
            raise Unavailable(_NO_PROFILE, "Use $INTERVAL WALD or $BOOTSTRAP.")
        return super()._profiles(level)

    # What it says of each unit

    @lazy
    def link(self) -> Link:
        return self.frame.link

    @property
    def outcome_function(self) -> InverseLink:
        return InverseLink(self.link)

    def outcome_name(self, outcome: Outcome) -> str:
        return "fitted value"

    @property
    def ratio_name(self) -> str:
        return self.link.ratio

    @property
    def has_ratio(self) -> Bools:
        return ~np.isin(self.places, list(self.named))

    @lazy
    def fitted_values(self) -> Floats:
        return self._own_means

    @lazy
    def residual_columns(self) -> list[Column]:
        return [
            Column("observed", "observed", self.frame.response, "data"),
            Column("fitted", "fitted", self.fitted_values),
            Column("residual", "residual", self.residuals("RESPONSE")),
        ]

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind != "RESPONSE":
            raise Unavailable(f"{self.title} has no {kind.lower()} residuals", _RESIDUALS_HINT)
        return self.frame.response - self.fitted_values

    family = pearson = pearson_residuals = expectation = lacks(_NO_DISTRIBUTION, _RESIDUALS_HINT)

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        raise Unavailable(_NO_DISTRIBUTION.format(kind=self.title), _RESIDUALS_HINT)

    def forecast(self, new: Frame) -> Forecast:
        likelihood, fitted = Likelihood(new), self.outcome_function.value(self._etas_of(new), Outcome())

        def log_densities(etas: list[Floats]) -> Floats:
            """A response outside the support has no chance."""
            logs = new.everywhere(likelihood([new.used(eta) for eta in etas]).log, np.nan)
            return np.where(np.isnan(logs) & new.is_used & ~np.isnan(etas[0]), -np.inf, logs)

        if self.solution.limit:
            fitted = np.where(np.isnan(self.equation.estimates(new.data, new.offsets)), np.nan, fitted)
        return Forecast.of_means(fitted, new.y, self._deviances_of(new, log_densities))

    @property
    def measure(self) -> Measure:
        return UNSTATED

    @property
    def criterion_notes(self) -> list[str]:
        return ["the AIC of a likelihood of your own compares with another error's only if it keeps every constant"]
