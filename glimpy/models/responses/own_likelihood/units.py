"""Each unit's log-likelihood and its derivatives, from the user's expression.

The first predictor is %LP. Each parameter is a further one, which has the same value at every unit.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from glimpy.language.syntax import Call, Name, String
from glimpy.models.data.frame import Frame
from glimpy.models.responses.own_likelihood.parameters import parameters_of
from glimpy.models.statement.expression_keys import expression_of
from glimpy.models.statement.model import FITTED_VALUE, LINEAR_PREDICTOR, RESPONSE, Model
from glimpy.numeric.likelihood.independent_units import Curvatures
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.derivatives import Dual
from glimpy.values.labels import labels_among, stray_string
from glimpy.values.log_densities import LogDensity, Rows, has_branches

_COMPLEMENT = f"1-{FITTED_VALUE}"
_BLOCK = 16_384
"""Units are taken this many at a time, so that the parts of the expression stay in the processor's cache."""


def variables_of(model: Model) -> list[str]:
    return [LINEAR_PREDICTOR, FITTED_VALUE, *(name for name, _ in model.likelihood_parameters)]


@lru_cache(maxsize=64)
def can_change_formula(text: str, variables: tuple[str, ...]) -> bool:
    return has_branches(expression_of(text), variables)


class Likelihood:
    """The expression, on the units in a frame's fit.

    Once it `is_folded`, a parameter's predictor is its t. Until then, it is level in each parameter beyond its value in
    `caps`, so that a search that is running away stops before it is lost in rounding.
    """

    def __init__(self, frame: Frame):
        self.link, self.parameters, self.is_folded = frame.link, parameters_of(frame), False
        self.caps = [math.inf] * len(self.parameters)
        self.has_heavy_tails = False
        self._last: tuple[object, Units] | None = None
        self._reads_fitted_value = FITTED_VALUE in frame.model.error.text

        def leaf(node: Name | Call | String) -> Dual:
            if isinstance(node, String):
                raise stray_string(node)
            assert isinstance(node, Name)
            if node.word in frame.scalars:
                return Dual(np.float64(frame.scalars[node.word]))
            values = frame.response if node.word == RESPONSE else frame.data[node.word].values
            return Dual(np.asarray(frame.used(values), dtype=float))

        labels = labels_among(frame.data | {RESPONSE: frame.data[frame.model.response or ""]}, frame.scalars)
        expression = expression_of(frame.model.error.text)
        self.density = LogDensity(expression, variables_of(frame.model), leaf, labels, {FITTED_VALUE: _COMPLEMENT})

    def __call__(self, etas: list[Floats]) -> "Units":
        return self.units_at(etas[0], [_common_value(eta) for eta in etas[1:]])

    def units_at(self, eta: Floats, values: list[float]) -> "Units":
        """The last result is kept, since a start is checked before the search begins from it."""
        last, key = self._last, (self.is_folded, values)
        if last is None or last[0] != key or last[1].eta.shape != eta.shape or (last[1].eta != eta).any():
            self._last = last = key, Units(self, eta, values)
        return last[1]

    def logs_of(self, rows: Ints, eta: Floats, others: list[Floats]) -> Floats:
        values = list(map(_common_value, others))
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(rows), _BLOCK))
        return np.concatenate([self.at(eta[own], values, rows[own], with_derivatives=False).value for own in blocks])

    def densities_of(self, rows: Ints, eta: Floats, others: list[Floats]) -> "Units":
        return Units(self, eta, list(map(_common_value, others)), rows)

    def variables(self, eta: Floats, values: Sequence[Floats | float], with_derivatives: bool) -> dict[str, Dual]:
        def variable(place: int, value: Floats | float, slope: Floats | float, second: Floats | float = 0.0) -> Dual:
            curvatures = {(place, place): second} if np.count_nonzero(second) else {}
            return Dual(value, {place: slope}, curvatures) if with_derivatives else Dual(value)

        found = {LINEAR_PREDICTOR: variable(0, eta, 1.0)}
        if self._reads_fitted_value:
            means = self.link.means(eta)
            slope, second = means.slope, means.slope * means.link_curvature
            found[FITTED_VALUE] = variable(0, means.mean, slope, second)
            found[_COMPLEMENT] = variable(0, means.complement, -slope, -second)
        for place, (parameter, value, cap) in enumerate(zip(self.parameters, values, self.caps), 1):
            own: Any = np.asarray(value, dtype=float)[()]
            if self.is_folded:
                found[parameter.name] = variable(place, *parameter.unfolded(own))
            else:
                found[parameter.name] = Dual(np.float64(cap)) if (own / cap > 1).all() else variable(place, own, 1.0)
        return found

    def at(self, eta: Floats, values: Sequence[Floats | float], rows: Rows, with_derivatives: bool = True) -> Dual:
        """`eta` is the linear predictor of just those rows."""
        with np.errstate(all="ignore"):
            return self.density.at(self.variables(eta, values, with_derivatives), rows)


def _common_value(eta: Floats) -> float:
    """A unit that cannot be predicted has all its predictors missing."""
    return float(eta[0] if len(eta) and not np.isnan(eta[0]) else np.fmax.reduce(eta, initial=np.nan))


class Units:
    """The log densities of some `rows` or of all, at a linear predictor and at one value for each parameter."""

    def __init__(self, likelihood: Likelihood, eta: Floats, values: Sequence[float], rows: Ints | None = None):
        self.eta, self.values = eta, values
        self.log: Floats = np.empty(len(eta))
        self.slopes: list[Floats] = [np.zeros(len(eta)) for _ in range(1 + len(values))]
        self._curvatures: dict[tuple[int, int], Floats] = {}
        for start in range(0, len(eta), _BLOCK):
            block = slice(start, start + _BLOCK)
            found = likelihood.at(eta[block], values, block if rows is None else rows[block])
            self.log[block] = found.value
            for place, slope in found.slopes.items():
                self.slopes[place][block] = slope
            for pair, second in (found.curvatures or {}).items():
                if pair not in self._curvatures:
                    self._curvatures[pair] = np.zeros(len(eta))
                self._curvatures[pair][block] = -second

    def curvatures(self) -> Curvatures:
        return ((first, second, curvature) for (first, second), curvature in self._curvatures.items())

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of predictors in which it is curved."""
        return list(self._curvatures)

    def curvature(self, first: int, second: int) -> Floats:
        return self._curvatures[first, second] if (first, second) in self._curvatures else np.zeros(len(self.eta))

    def lacks_derivatives_in(self, place: int) -> Bools:
        return np.asarray(~np.isfinite(self.slopes[place] + self.curvature(place, place)))

    @lazy
    def is_sound(self) -> Bools:
        """Says where the log-likelihood and all its derivatives are finite."""
        with np.errstate(all="ignore"):
            return np.asarray(np.isfinite(self.log + sum(self.slopes) + sum(self._curvatures.values())))
