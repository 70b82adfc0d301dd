"""Says where a user's likelihood goes wrong: at the start, at the edge of its support, at a kink, or at infinity.

Each finding is made from one `UnitLikelihood` in memory, so that it can be made in each partition of attached data.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed, significant
from glimpy.models.data.frame import Frame
from glimpy.models.responses.own_likelihood.kinks import crossings, moved
from glimpy.models.responses.own_likelihood.parameters import Parameter, parameters_of
from glimpy.models.responses.own_likelihood.units import Likelihood, Units
from glimpy.models.statement.model import LINEAR_PREDICTOR
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.attached.units import MOST_NAMED, Found

_NEAR = 1e-5
"""A unit is at the edge of the support, or at a kink, if a move of this many units of a predictor takes it across."""
_RUNAWAY = 1e4
"""A parameter that has grown or shrunk by this factor, in a search that did not converge, is running away."""
_FAR_PREDICTOR = 1e3
"""So is a linear predictor that has moved by this many of its units."""
_NUDGES, _NOISY = (0.0, 1e-8, -1e-8, 3e-8), 1e-3
"""The information is lost in rounding if such relative changes in a parameter alter it by this share."""
Finding = Callable[..., Bools]


def _units_at(likelihood: UnitLikelihood, coefficients: Floats) -> Units:
    return cast(Units, likelihood.densities_at(coefficients))


def _is_not_finite(likelihood: UnitLikelihood, coefficients: Floats) -> Bools:
    return ~np.isfinite(_units_at(likelihood, coefficients).log)


def _lacks_derivatives(likelihood: UnitLikelihood, coefficients: Floats, place: int | None) -> Bools:
    units = _units_at(likelihood, coefficients)
    return ~units.is_sound if place is None else units.lacks_derivatives_in(place)


def _is_at_edge(likelihood: UnitLikelihood, coefficients: Floats, place: int, move: float) -> Bools:
    own, units = cast(Likelihood, likelihood.densities), _units_at(likelihood, coefficients)
    found = np.zeros(likelihood.rows, bool)
    for eta, values in (moved(units, place, move), moved(units, place, -move)):
        if all(map(Parameter.allows, own.parameters, values)):
            found |= ~np.isfinite(Units(own, eta, values).log)
    return found


def _is_near_kink(likelihood: UnitLikelihood, coefficients: Floats, place: int, move: float, unit: float) -> Bools:
    own, units = cast(Likelihood, likelihood.densities), _units_at(likelihood, coefficients)
    return crossings(own, units, place, move).has_kink(unit) | crossings(own, units, place, -move).has_kink(unit)


def _has_moved_far(likelihood: UnitLikelihood, step: Floats) -> Bools:
    design, own, _, unit = likelihood.predictors[0]
    return np.asarray(np.abs(design.predict(step[own])) > _FAR_PREDICTOR * unit)


class Diagnosis:
    """Examines a likelihood on the parameters' own scale, at some working `coefficients`. The last of those are the
    parameters."""

    def __init__(self, frame: Frame, likelihood: UnitLikelihood, coefficients: Floats):
        self._frame, self._likelihood, self._coefficients = frame, likelihood, coefficients
        self._parameters = parameters_of(frame)
        self._first = len(coefficients) - len(self._parameters)
        self._values = coefficients[self._first :]
        self._names = [LINEAR_PREDICTOR, *(parameter.name for parameter in self._parameters)]

    def _units(self, finding: Finding, *details: object, at: Floats | None = None) -> Found:
        with np.errstate(all="ignore"):
            chosen = rowwise(finding, self._likelihood, self._coefficients if at is None else at, *details)
            rows = np.flatnonzero(chosen)
            named = rows.first(MOST_NAMED) if isinstance(rows, RowValues) else rows
        units = np.unique(self._frame.units_of(named))
        return Found(len(rows) if isinstance(rows, RowValues) else len(units), units)

    def _unit(self, place: int) -> float:
        return (abs(self._values[place - 1]) if place else 0) or self._likelihood.predictors[place].unit

    # The start

    def _would_mend(self, place: int) -> bool:
        """Whether some other value of one parameter gives every unit a finite log-likelihood."""
        parameter, at = self._parameters[place], self._coefficients.copy()
        size = abs(parameter.start) or 1.0
        for value in (0.0, *(sign * size * 10.0**power for power in (0, -1, 1, -3, 3, -6, 6) for sign in (1, -1))):
            at[self._first + place] = value
            if parameter.allows(value) and not self._units(_is_not_finite, at=at).number:
                return True
        return False

    def of_start(self) -> Fault | None:
        if not (unsound := self._units(_lacks_derivatives, None)).number:
            return None
        given = listed([f"{own.name} = {brief(value)}" for own, value in zip(self._parameters, self._values)])
        start = f"at the start{f' ({given})' * bool(given)}"
        if (units := self._units(_is_not_finite)).number:
            suspects = [own.name for place, own in enumerate(self._parameters) if self._would_mend(place)]
            hint = (
                f"Another start for {' or '.join(suspects)} would mend that; give it with $PARAMETER."
                if suspects
                else "No start that was tried for %LP mends that. Check the expression and those units' values."
            )
            return Fault(f"{start}, the log-likelihood is not finite at {self._text(units)}", hint)
        names = [name for place, name in enumerate(self._names) if self._units(_lacks_derivatives, place).number]
        where = self._text(unsound)
        message = f"{start}, the log-likelihood has no finite derivatives in {listed(names or self._names)} at {where}"
        return Fault(message, "Check the expression there, or give other starts with $PARAMETER.")

    def _text(self, units: Found) -> str:
        return "every unit" if units.number >= self._frame.count else units.text

    # The end of the search

    def kink_within(self, reach: float) -> str:
        """Names the first predictor in which some units have a kink within `reach` of its units, and those units."""
        for place, name in enumerate(self._names):
            unit = self._unit(place)
            if (units := self._units(_is_near_kink, place, reach * unit, unit)).number:
                return f"the log-likelihood has a kink or a jump in {name}, at {self._text(units)}"
        return ""

    def _to_infinity(self, start: Floats) -> list[str]:
        found = [
            f"{parameter.name} goes to {'+' if value > 0 else '-'}infinity"
            for parameter, value, first in zip(self._parameters, self._values, start[self._first :])
            if abs(value) > _RUNAWAY * max(abs(first), abs(parameter.start), 1)
        ]
        if (units := self._units(_has_moved_far, at=self._coefficients - start)).number:
            found.append(f"{LINEAR_PREDICTOR} goes to infinity at {self._text(units)}")
        return found

    def _to_zero(self) -> list[str]:
        pairs = zip(self._parameters, self._values)
        return [f"{own.name} goes to 0" for own, value in pairs if abs(value) < abs(own.start) / _RUNAWAY]

    def _edge(self) -> str:
        if self._units(_is_not_finite).number:
            return ""
        for place, name in enumerate(self._names):
            if (units := self._units(_is_at_edge, place, _NEAR * self._unit(place))).number:
                return f"the likelihood rises in {name} to the edge of its support, at {self._text(units)}"
        return ""

    @property
    def _stopped(self) -> str:
        reached = [f"{own.name} = {significant(value, 4)}" for own, value in zip(self._parameters, self._values)]
        return f"The search stopped at {listed(reached)}. " * bool(reached)

    @np.errstate(all="ignore")
    def of_rounding(self, index: int) -> Fault | None:
        """Finds whether a parameter has gone so far towards a limit that the expression no longer tells of it."""
        place, parameter, value = self._first + index, self._parameters[index], self._values[index]
        way = value * np.eye(len(self._coefficients))[place]
        found = [self._likelihood.at(self._coefficients + nudge * way).information[place, place] for nudge in _NUDGES]
        if not np.ptp(found) > _NOISY * np.abs(found).max():
            return None
        is_small = abs(value) < abs(parameter.start) / _RUNAWAY
        limit = "0" if is_small else f"{'+' if value > parameter.start else '-'}infinity"
        message = f"the likelihood has no top: it levels out as {parameter.name} goes to {limit}"
        hint = f"There it is lost in rounding. Write the limiting model, or keep {parameter.name} from it with a bound."
        return Fault(message, self._stopped + hint)

    def of_kink(self, reach: float) -> Fault | None:
        if not (kink := self.kink_within(reach)):
            return None
        hint = (
            "Round it off, as %SQRT(r**2 + 0.01) does %ABS(r). A kink is fitted as it is only if no parameter moves "
            "it, and there is no random term, smooth, penalty or attached file."
        )
        return Fault(f"{kink}, so it has no smooth top and no standard errors", self._stopped + hint)

    def of_failed_search(self, start: Floats) -> Fault | None:
        """Says why the search from this start did not converge, if that can be told."""
        runaways = self._to_infinity(start)
        if not runaways and (edge := self._edge()):
            hint = "Try other starts, or fix or bound what sets that edge."
            return Fault(f"{edge}, where it has no smooth top and no standard errors", self._stopped + hint)
        if not runaways and (fault := self.of_kink(_NEAR)):
            return fault
        if runaways := runaways + self._to_zero():
            hint = "Check the expression's signs and constants; or try other starts, bounds, or fewer terms."
            return Fault(f"the likelihood has no top: it rises as {' and '.join(runaways)}", self._stopped + hint)
        return None
