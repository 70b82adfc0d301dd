"""Nonlinear mixed models, in which parameters of $NLFIT's predictor have random effects."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.prediction import Prediction
from glimpy.models.methods.mixed.mixed_model import MixedModel
from glimpy.models.methods.mixed.setting import Setting
from glimpy.models.methods.mixed.variance_limits import variance_table
from glimpy.models.statement.model import (
    BOUNDS,
    CORRELATED,
    DISPERSION,
    ESTIMATED_K,
    HIERARCHY,
    IN_PARAMETERS,
    NLFIT,
    QUADRATURE,
    RANDOM,
    Model,
)
from glimpy.models.terms.coding import Data
from glimpy.models.terms.predictors import NonlinearPredictor, NonlinearTerms
from glimpy.models.terms.random.groupings import Groupings
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.mixed.alternation import Alternation, Curves, Position
from glimpy.numeric.mixed.estimation import Estimation
from glimpy.numeric.mixed.likelihood import MAXIMUM_LIKELIHOOD, Mixed, Near
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice, Table

_MATERIAL = 0.5
"""A bias of this many standard errors takes a 95% interval's coverage down to 92%."""
_NO_PROFILE = "the estimates of Lindstrom and Bates's method are not the peak of one likelihood"


def _targets(terms: Groupings) -> list[int | None]:
    """Returns the index of the parameter that each term moves, or None for one that is added to the predictor."""
    return [slot.block - 1 if slot.block else None for slot in terms.slots]


class CurvedSetting(Setting):
    """Its working model is the tangent to the predictor at some values of the fixed and random effects."""

    def prepare(self, mixed: Mixed) -> None:
        predictor = self.start.predictor
        assert isinstance(predictor, NonlinearPredictor)
        targets = self.terms.by_grouping(_targets(self.terms))
        self.curves = Curves(mixed, predictor.linearised, targets, self.start.solution)
        self.given_values = predictor.values


@register
@dataclass(frozen=True, eq=False, repr=False)
class NonlinearMixed(MixedModel):
    name, title = "nonlinear mixed", "a nonlinear mixed model"
    chosen_by, goes_with = (IN_PARAMETERS,), (RANDOM, NLFIT, DISPERSION, ESTIMATED_K, CORRELATED)
    refusals = (
        *MixedModel.refusals,
        ("random effects on parameters are fitted by Lindstrom and Bates's method, not by quadrature", (QUADRATURE,)),
        ("a parameter's effects and any beside them must be Normal, each term with one variance", (HIERARCHY,)),
        ("bounds cannot go with random effects; to keep a parameter positive, write it as %EXP of one", (BOUNDS,)),
    )
    example = "$parameter p=4 q=0.3 s=0 $random (in=p) b $nlfit p * %exp(q*x) + s * (a==2)"

    @classmethod
    def fit(cls, request: Request) -> Fit:
        if IN_PARAMETERS not in request.frame.model.features:
            # A test has dropped the last such term.
            return MixedModel.fit(request)
        try:
            fit = super().fit(request)
        except NotPositive:
            message = "the cycles have ended where the data cannot tell the parameters apart"
            raise FitError(message, "Use fewer parameters or random effects, or other starting values.") from None
        assert isinstance(fit, cls)
        return fit._with_effects_on_parameters()

    @classmethod
    def estimated(cls, request: Request) -> tuple[Setting, Estimation]:
        """It starts from the fit without random terms, and if that fails from the user's own values."""
        setting = CurvedSetting(request)
        pooled = setting.start.solution
        starts = [pooled.coefficients, setting.given_values][:: 1 if pooled.converged else -1]
        found = Alternation(setting.curves, setting.method, starts, request.control)
        setting.working = found.working
        return setting, found

    def _with_effects_on_parameters(self) -> "NonlinearMixed":
        assert self.random
        random = self.random._replace(labels=tuple(self._terms.effect_labels))
        parts = [levels.predictor(own) for levels, own in zip(self._terms.levels, self._effects)]
        return replace(self, random=random, random_eta=self._change_in_eta(self.frame, parts))

    @lazy
    def _terms(self) -> Groupings:
        return Groupings(self.frame)

    @lazy
    def _effects(self) -> list[Floats]:
        """These are the estimated effects of each term."""
        assert self.random
        return np.split(self.random.values, np.cumsum([len(levels.labels) for levels in self._terms.levels])[:-1])

    def _setting_for(self, model: Model) -> Setting:
        """A nonlinear predictor has no terms to drop, so the `model` is always the fit's own."""
        setting = self.kept_setting or CurvedSetting(Request(self.frame))
        assert isinstance(setting, CurvedSetting) and model is self.model
        setting.working = setting.curves.tangent(self._position)
        return setting

    @property
    def _position(self) -> Position:
        effects = [np.array(table) for table in self._terms.by_grouping(self._effects)]
        return Position(self.solution.coefficients, effects)

    # Units whose parameters have been moved

    def _change_in_eta(self, units: Frame, parts: Sequence[Floats]) -> Floats:
        """Returns what the effects add to the predictor, given each term's `parts`: its effect at each unit."""
        expression, fixed = self.equation.terms, self.solution.coefficients
        assert isinstance(expression, NonlinearTerms)
        values, added = list(fixed), np.zeros(units.length)
        for target, part in zip(_targets(self._terms), parts):
            if target is None:
                added += part
            else:
                values[target] = values[target] + part
        moved, typical = (expression.linearised(units.data, units.length, own)[0] for own in (values, fixed))
        # Both are infinite where the mean is at its limit, as it may be at a zero dose.
        return np.where(moved == typical, 0, moved - typical) + added

    def _eta_of(self, new: Frame) -> Floats:
        parts = [levels.predictor_for(new, own) for levels, own in zip(self._terms.levels, self._effects)]
        return self.linear(new.data, new.length)[0] + new.offsets + self._change_in_eta(new, parts)

    def _drawn_effects(self, generator: "np.random.Generator") -> Floats:
        return self._change_in_eta(self.frame, self._terms.drawn(self._covariances(self._terms), generator))

    def _random_variances(self, data: Data, count: int) -> Floats:
        """This is by the delta method, at effects of 0."""
        slopes = np.column_stack([np.ones(count), self.linear(data, count)[1].dense()])
        covariances = self._terms.unit_covariances(self._covariances(self._terms), data, count, slopes.shape[1])
        return np.asarray(np.einsum("na,nab,nb->n", slopes, covariances, slopes))

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        lower, upper, notes = super().observation_limits(data, found)
        return lower, upper, [*notes, "the limits take the predictor to be linear in the random effects"]

    # Inference, which is that of the last linear model

    @property
    def is_linear_mixed(self) -> bool:
        return self.problem.is_linear and self.solution.converged

    @property
    def default_limits(self) -> str:
        return _NO_PROFILE

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        raise Unavailable(_NO_PROFILE)

    def variance_limits(self, level: float, digits: int) -> Table:
        if not self.solution.converged:
            raise Unavailable("the fit did not converge")
        setting = copy(self._own_criterion[0])
        assert isinstance(setting, CurvedSetting)
        setting.working = working = setting.curves.tangent(self._position, holds_fixed=True)
        likelihood, scales = working.likelihood(MAXIMUM_LIKELIHOOD), self.frame.used(self.scales)
        point = working.point(likelihood, self._covariances(self._terms), scales, self.k or 1, np.zeros(0))
        mode = self._position.standardised(likelihood.effects, likelihood.factors(point))
        if (at := likelihood.at(point, Near(mode, np.zeros(0)))) is None:
            raise Unavailable("its likelihood has no peak to profile from")
        note = "the predictor is made linear in the effects, with the parameters held at their estimates"
        return replace(variance_table(setting, self._maximum(at), level, digits), notes=[note])

    def advice(self) -> Iterator[Notice]:
        if self.approximation_error > _MATERIAL:
            message = (
                "Lindstrom and Bates's approximation is poor for these data: a more exact likelihood would move an "
                f"estimate by roughly {significant(self.approximation_error, 2)} standard errors"
            )
            yield Notice("approximation", message, kind="note")

    # What is shown

    def notes(self, digits: int) -> list[str]:
        method = "PQL" if not (self.model.laplace or self.problem.is_linear) else "REML" if self.model.reml else "ML"
        return [*super().notes(digits), f"by Lindstrom and Bates's method ({method})"]

    @property
    def prediction_notes(self) -> list[str]:
        return ["random effects are at 0: this is the curve of a typical group, not the mean of the groups' curves"]

    def random_effects(self, digits: int) -> Table:
        assert self.random
        return self.random.table("random", "random effects, as departures from their parameters", digits)
