"""Fits a likelihood of the user's own within the bounds of its parameters, and profiles it there.

The search is first made on the parameters' own scale. If it ends beyond a bound, or a parameter runs off to infinity,
it is made again with the parameters folded (see parameters.py), and the result is put back on their own scale.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np

from glimpy.formatting import brief, listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.questions.penalty_path import PenaltyPath
from glimpy.models.likelihood.profiles import Profiles
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.own_likelihood.diagnosis import Diagnosis
from glimpy.models.responses.own_likelihood.kinks import maximum_among_kinks
from glimpy.models.responses.own_likelihood.parameters import (
    OFF_THE_BOUND,
    Parameter,
    parameters_of,
    with_caps,
    without_far_bounds,
)
from glimpy.models.responses.own_likelihood.starts import Guess, Search
from glimpy.models.responses.own_likelihood.units import Likelihood, can_change_formula
from glimpy.models.statement.model import FITTED_VALUE, IN_LIKELIHOOD, LINEAR_PREDICTOR, NULL_MODEL, SMOOTH
from glimpy.models.structures.with_smooths import LogLambdas
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.parameters import Parameters, wants_starts
from glimpy.numeric.penalties.path import Path
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice

_UNIT_SHARE = 0.9
"""A parameter's unit is this share of its start. Newton's longest steps are multiples of a unit by powers of 2, and
must not land it on 0, where an expression such as (1 + xi*z)**(-1/xi) is lost in rounding."""
_RUNAWAY = 0.01
"""A parameter that has reached this share of its cap may be infinite."""
_LEVEL = 1e-3
"""The likelihood has levelled out if, at a tenth of a cap, the mean deviance differs by less than this."""
_FURTHEST_LIMIT = 1e3
"""The profile of a parameter is followed this many times as far as that of a coefficient, since it is on no log
scale."""


def rounds_kinks(frame: Frame) -> bool:
    """Whether the likelihood may have kinks in %LP, in a model whose maximum is looked for among them."""
    model = frame.model
    is_plain = frame.census is None and not (model.all_random or model.penalty or SMOOTH in model.features)
    return is_plain and can_change_formula(model.error.text, (LINEAR_PREDICTOR, FITTED_VALUE))


def _places_in(predictor: SeveralPredictors) -> Ints:
    return np.array([block.places[0] for block in predictor.blocks[1:]], dtype=np.intp)


class WithParameters(ResponseModel):
    """Each parameter is a predictor that has only a constant."""

    is_folded: ClassVar[bool] = False

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        constant, names = Formula.of(frame, NULL_MODEL), dict(frame.model.likelihood_parameters)
        own = [Block.of(frame, constant, IN_LIKELIHOOD, name, affects_only_variance=True) for name in names]
        return SeveralPredictors(frame, [Block.of(frame, Formula.of_mean(frame)), *own])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        first, *others = predictor.linears(parameters)
        likelihood, weights = Likelihood(frame), frame.used(frame.prior)
        guess, values = Guess(np.zeros(first.design.width), 1.0), [own.start for own in likelihood.parameters]
        if wants_starts():
            search = Search(likelihood, first, frame.used(frame.response), weights)
            guess, values = found = search.start()
            likelihood.has_heavy_tails = bool(frame.model.all_random) and search.has_heavy_tails(found)
            likelihood.caps = list(map(Parameter.cap_for, likelihood.parameters, values))
        units = [guess.unit, *(abs(value) or 1.0 for value in values)]
        if cls.is_folded:
            likelihood.is_folded, values = True, list(map(Parameter.folded_start, likelihood.parameters, values))
            units[1:] = map(Parameter.folded_unit, likelihood.parameters, values)
        units[1:] = [_UNIT_SHARE * unit for unit in units[1:]]
        linears = [linear._replace(unit=unit) for linear, unit in zip([first, *others], units)]
        parameters.spreads[_places_in(predictor)] = 1 / np.array(units[1:])
        start = np.append(guess.coefficients, values)
        return LikelihoodSetting(UnitLikelihood(linears, likelihood, weights), parameters, [start])

    @classmethod
    def setting_of(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        setting = super().setting_of(predictor)
        diagnosis = Diagnosis(predictor.frame, cast(UnitLikelihood, setting.objective), setting.starts[0])
        if not cls.is_folded and (fault := diagnosis.of_start()):
            raise fault
        return setting

    @classmethod
    def has_probabilities(cls, frame: Frame) -> bool:
        return False

    @lazy
    def named(self) -> dict[int, Parameter]:
        """The parameters, by the places of their coefficients."""
        return dict(zip(_places_in(self.predictor).tolist(), parameters_of(self.frame)))

    # Fitting

    @classmethod
    def peak_of(cls, frame: Frame, setting: LikelihoodSetting, control: Control) -> Maximum:
        likelihood, _, (start,) = setting
        peak = None
        if rounds_kinks(frame) and not control.cycles:
            peak = maximum_among_kinks(cast(UnitLikelihood, likelihood), start, cls.count_of(frame))
        return peak or super().peak_of(frame, setting, control)

    @classmethod
    def _maximised(cls, request: Request) -> Self:
        if cls.is_folded or SMOOTH in request.frame.features:
            return super()._maximised(request)
        return cls._within_bounds(request, super()._maximised, Folded._maximised)

    @classmethod
    def smoothed(cls, request: Request, held: LogLambdas) -> Self:
        if cls.is_folded:
            return super().smoothed(request, held)
        return cls._within_bounds(request, partial(super().smoothed, held=held), partial(Folded.smoothed, held=held))

    @classmethod
    def path_of(cls, request: Request, path: Path | None = None) -> PenaltyPath:
        named = parameters_of(request.frame)
        if cls.is_folded or path is not None or not any(own.bounds for own in named):
            return super().path_of(request, path)
        found = Folded.path_of(request)
        return found._replace(path=_unfolded_path(found.path, named))

    @classmethod
    def _within_bounds(
        cls, request: Request, fit_freely: Callable[[Request], Self], fit_folded: Callable[[Request], "Folded"]
    ) -> Self:
        """Only the warnings of the fit that is kept are given."""
        notices: list[Notice] = []
        quiet, fitted = request._replace(warn=notices.append), None
        has_bounds = any(own.bounds for own in parameters_of(request.frame))
        try:
            fitted = fit_freely(quiet)
        except FitError:
            if not has_bounds:
                raise
        if fitted is None or (has_bounds and not fitted._ends_within_bounds()):
            notices.clear()
            fitted = cls._unfolded(fit_folded(quiet), request.frame)
        if caps := fitted._caps_for_runaways():
            notices.clear()
            capped = cls._unfolded(fit_folded(quiet._replace(frame=with_caps(request.frame, caps))), request.frame)
            has_limit = capped.solution.converged and capped._is_level_at_caps()
            fitted = capped if has_limit else replace(fitted, solution=replace(fitted.solution, converged=False))
        for notice in notices:
            request.warn(notice)
        return fitted

    def _ends_within_bounds(self) -> bool:
        """Cross-validation makes many fits, any of which might cross a bound."""
        is_inside = all(own.allows(self.solution.coefficients[place]) for place, own in self.named.items())
        return is_inside and self.path is None and (self.solution.converged or bool(self._caps_for_runaways()))

    def _is_vague(self, place: int) -> bool:
        """Whether the data leave even the size of a parameter in doubt."""
        solution = self.solution
        error, estimate = np.linalg.norm(solution.root[place]), solution.estimates[place]
        return not (solution.converged and 0 < error < abs(estimate) < math.inf)

    def _caps_for_runaways(self) -> dict[str, float]:
        """Finds each parameter that has grown far beyond its start, to where the data do not determine it."""
        caps = {}
        for index, (place, own) in enumerate(self.named.items(), -len(self.named)):
            value = self.solution.coefficients[place]
            if self._is_vague(place) and abs(value) > 1:
                cap = own.cap_for(self.setting.starts[0][index])
                if value / cap > _RUNAWAY:
                    caps[own.name] = cap
        return caps

    def _is_level_at_caps(self) -> bool:
        (objective, parameters, _), here = self.setting, self.solution.coefficients
        with np.errstate(all="ignore"):
            nearer = np.where(self._is_capped, here / 10, here)
            change = objective.at(parameters.working(nearer)).deviance - objective.at(parameters.working(here)).deviance
        return abs(change) < _LEVEL * objective.rows * objective.typical_weight

    @classmethod
    def _unfolded(cls, folded: "Folded", stated: Frame) -> Self:
        """Returns a folded fit on the parameters' own scale. The covariance follows by the delta method."""
        solution = folded.solution
        coefficients, root = solution.coefficients.copy(), solution.root.copy()
        for place, own in folded.named.items():
            t = solution.coefficients[place]
            coefficients[place] = value = own.value_at(t)
            is_capped = bool(own.cap) and value == own.cap
            root[place] *= 0 if is_capped or value in own.bounds else own.unfolded(t)[1]
            if is_capped:
                solution = replace(solution, limit=_with_infinite(solution, place, own.cap))
        kept: dict[str, Any] = {field.name: getattr(folded, field.name) for field in fields(folded)}
        frame = replace(folded.frame, scalars=stated.scalars)
        kept |= {"frame": frame, "predictor": cls.lay_out(frame)}
        kept["path"] = folded.path and _unfolded_path(folded.path, list(folded.named.values()))
        kept["solution"] = replace(solution, coefficients=coefficients, root=root)
        return cls(**kept)

    # The estimates

    @lazy
    def _is_on_bound(self) -> Bools:
        """For each coefficient."""
        values = enumerate(self.solution.coefficients)
        return np.array([place in self.named and value in self.named[place].bounds for place, value in values], bool)

    @lazy
    def _caps(self) -> dict[int, float]:
        """The parameters that are at a cap, by their places. Such a one's direction of recession is the cap itself."""
        limit, values = self.solution.limit, self.solution.coefficients
        if limit is None:
            return {}
        return {
            own: float(values[own]) for own in self.named if limit.signs[own] and limit.direction[own] == values[own]
        }

    @lazy
    def _is_capped(self) -> Bools:
        return np.isin(np.arange(self.predictor.size), list(self._caps))

    @lazy
    def standard_errors(self) -> Floats:
        return np.where(self._is_on_bound[self.shown], np.nan, super().standard_errors)

    def _roots(self, gradients: Floats) -> Floats:
        is_held = np.asarray(gradients.any(axis=1) & ~gradients[:, ~self._is_on_bound].any(axis=1))
        return np.where(is_held[:, None], np.nan, super()._roots(gradients))

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if held := self._labels_of(self._is_on_bound):
            message = (
                f"the best fit has {listed(held)} on a bound; standard errors hold it there, and $INTERVAL does not"
            )
            yield Notice("boundary", message, {"parameters": held})

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        for place, cap in self._caps.items():
            name = self.named[place].name
            message = (
                f"the likelihood has no top in {name}: it rises to a limit as {name} goes to "
                f"{'+' if cap > 0 else '-'}infinity, and this fit is at {name} = {brief(cap)}"
            )
            yield Notice("no-finite-estimate", message, {"parameters": [name]}), np.array([place])

    # Profiles

    @lazy
    def _folded(self) -> "Folded":
        """The same fit. A parameter at the end of its range is given a standard error, as its profile's first step."""
        coefficients, is_at_end = self.solution.coefficients.copy(), self._is_on_bound | self._is_capped
        frame = with_caps(self.frame, {self.named[place].name: cap for place, cap in self._caps.items()})
        frame = without_far_bounds(frame, {own.name: coefficients[place] for place, own in self.named.items()})
        root = np.hstack([self.solution.root, np.eye(len(coefficients))[:, is_at_end]])
        for place, own in zip(self.named, parameters_of(frame)):
            coefficients[place] = t = own.folded(coefficients[place])
            root[place] *= OFF_THE_BOUND if is_at_end[place] else 1 / own.unfolded(t)[1]
        widening = (0, 0), (0, int(is_at_end.sum()))
        random = self.random and self.random._replace(root=np.pad(self.random.root, widening))
        limit = _without_infinite(self.solution.limit, self._is_capped)
        solution = replace(self.solution, coefficients=coefficients, root=root, limit=limit)
        return Folded(frame, self.lay_out(frame), solution, random=random, kept=self.kept)

    def _profiles(self, level: float) -> Profiles:
        own = super()._profiles(level)
        return own if self.is_folded else self._folded._profiles(level)

    def _profile_limits_of(self, place: int, level: float) -> tuple[float, float]:
        profiles, own = self._profiles(level), self._folded.named.get(place)
        if own is None:
            return profiles.limits(place)
        with np.errstate(all="ignore"):
            ends = [own.value_at(t) for t in profiles.limits(place, own.folded_range, _FURTHEST_LIMIT)]
        first, second = (end * math.inf if own.cap and end == own.cap else end for end in ends)
        return (second, first) if own.falls_with_t else (first, second)


class Folded(WithParameters):
    """The same model, with the t of each bounded parameter as its coefficient. It is never shown."""

    title, is_folded = "a likelihood of your own", True

    @classmethod
    def check_all(cls, request: Request) -> None:
        """The model has been checked on its own scale."""


def _unfolded_path(path: Path, named: list[Parameter]) -> Path:
    """The parameters are its last columns."""
    coefficients = path.coefficients.copy()
    for column, own in enumerate(named, -len(named)):
        coefficients[:, column] = [own.value_at(t) for t in coefficients[:, column]]
    return path._replace(coefficients=coefficients)


def _with_infinite(solution: Solution, place: int, cap: float) -> Limit:
    size = len(solution.coefficients)
    way = np.eye(size)[place]
    nothing = Limit(np.zeros(0, np.intp), 0 * way, np.zeros((0, size)), np.zeros(size, bool), 0 * way, solution.df)
    limit = solution.limit or nothing
    return replace(
        limit,
        direction=np.where(way, cap, limit.direction),
        null_space=np.vstack([limit.null_space, way]),
        unidentified=limit.unidentified | (way > 0),
        signs=np.where(way, np.sign(cap), limit.signs),
        df=limit.df + 1,
    )


def _without_infinite(limit: Limit | None, is_capped: Bools) -> Limit | None:
    if limit is None or not (limit.unidentified & ~is_capped).any():
        return None
    return replace(
        limit,
        direction=limit.direction * ~is_capped,
        null_space=limit.null_space[limit.null_space[:, ~is_capped].any(axis=1)],
        unidentified=limit.unidentified & ~is_capped,
        signs=limit.signs * ~is_capped,
    )
