"""The named parameters of a likelihood, and the change of variable that keeps one within its bounds.

A bounded parameter θ can be *folded*: written as bound ± t², or as lowest + (highest - lowest) sin² t. Every t is then
valid, and a maximum on a bound is an ordinary stationary point in t, which Newton's method finds as it does any other.

A parameter may also have its maximum at infinity, as the d.f. of Student's t do for Normal data. Rounding spoils the
expression far out, so a large *cap* stands for infinity, and it is 1/θ that is folded, with its bound at 1/cap.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.models.data.frame import Frame

_ON_BOUND = 1e-9
"""A parameter is on a bound if it is within this share of its start's distance from that bound."""
OFF_THE_BOUND = 0.1
"""A folded parameter has no slope on a bound, so a search that would start there starts this far from it in t."""
_CAP = 1e6
"""A cap is about this multiple of the start. The likelihood there is within about its reciprocal of its limit."""
_FAR = 1e6
"""A bound that is this multiple of an estimate is beyond the reach of its profile."""
_CAP_OF = "the cap of "
"""With a parameter's name, this is a key among a frame's scalars."""


class Parameter(NamedTuple):
    """`cap` is 0 if it has none."""

    name: str
    start: float
    lowest: float = -math.inf
    highest: float = math.inf
    cap: float = 0.0

    @property
    def bounds(self) -> list[float]:
        return [bound for bound in (self.lowest, self.highest) if math.isfinite(bound)]

    def cap_for(self, start: float) -> float:
        """Returns the value that would stand for infinity in a search from this start, or infinity if none would."""
        if not self.start or math.isfinite(self.highest if self.start > 0 else self.lowest):
            return math.inf
        size = max(abs(self.start), abs(start), 1)
        return math.copysign(_CAP * 10.0 ** math.floor(math.log10(size)), self.start)

    def allows(self, value: float) -> bool:
        return self.lowest <= value <= self.highest

    @property
    def _reciprocal(self) -> "Parameter":
        """This is |1/θ|, for a parameter with a cap."""
        nearest = max(self.lowest if self.cap > 0 else -self.highest, 0)
        return Parameter(self.name, 1 / abs(self.start), 1 / abs(self.cap), 1 / nearest if nearest else math.inf)

    @property
    def folded_range(self) -> tuple[float, float]:
        """The values of t that give each value of the parameter once."""
        bounds = self._reciprocal.bounds if self.cap else self.bounds
        return [(-math.inf, math.inf), (0.0, math.inf), (0.0, math.pi / 2)][len(bounds)]

    @property
    def falls_with_t(self) -> bool:
        return self.cap > 0 if self.cap else self.bounds == [self.highest]

    def unfolded(self, t: float) -> tuple[float, float, float]:
        """Returns θ, with its first and second derivatives in t."""
        if self.cap:
            size, slope, second = self._reciprocal.unfolded(t)
            value = math.copysign(1, self.cap) / size
            return value, -value * slope / size, value * (2 * (slope / size) ** 2 - second / size)
        if len(self.bounds) == 2:
            width = self.highest - self.lowest
            value = np.minimum(self.lowest + width * np.sin(t) ** 2, self.highest)
            return value, width * np.sin(2 * t), 2 * width * np.cos(2 * t)
        if not self.bounds:
            return t, 1.0, 0.0
        sign = 1 if math.isfinite(self.lowest) else -1
        return self.bounds[0] + sign * t * t, 2 * sign * t, 2.0 * sign

    def folded(self, value: float) -> float:
        if self.cap:
            return self._reciprocal.folded(1 / abs(value))
        if len(self.bounds) == 2:
            return math.asin(math.sqrt(min((value - self.lowest) / (self.highest - self.lowest), 1)))
        return math.sqrt(abs(value - self.bounds[0])) if self.bounds else value

    def folded_start(self, value: float) -> float:
        t = self.folded(value)
        return abs(t - OFF_THE_BOUND) if value in self.bounds else t

    def folded_unit(self, t: float) -> float:
        """The change in t that changes the parameter by about its own size."""
        value, slope, _ = self.unfolded(t)
        return min(abs(t), (abs(value) or 1.0) / abs(slope)) if t and slope else 1.0

    def value_at(self, t: float) -> float:
        """Returns θ, which is exactly a bound or the cap if it has reached that but for the tolerance of the search."""
        if self.cap and self._reciprocal.value_at(t) == self._reciprocal.lowest:
            return self.cap
        value = float(self.unfolded(t)[0])
        for bound in self.bounds:
            if abs(value - bound) <= _ON_BOUND * (abs(self.start - bound) or min(self.highest - self.lowest, 1)):
                return bound
        return value


def parameters_of(frame: Frame) -> list[Parameter]:
    bounds = {name: (lowest, highest) for name, lowest, highest in frame.model.bounds}
    return [
        Parameter(name, start, *bounds.get(name, (-math.inf, math.inf)), frame.scalars.get(_CAP_OF + name, 0.0))
        for name, start in frame.model.likelihood_parameters
    ]


def without_far_bounds(frame: Frame, values: Mapping[str, float]) -> Frame:
    """Folding about a bound such as 1e30 would lose every digit of these values."""

    def if_near(name: str, bound: float, otherwise: float) -> float:
        return bound if abs(bound) < _FAR * max(abs(values[name]), 1) else otherwise

    own = (bounds for bounds in frame.model.bounds if bounds[0] in values)
    bounds = tuple((name, if_near(name, low, -math.inf), if_near(name, high, math.inf)) for name, low, high in own)
    return replace(frame, model=frame.model._replace(bounds=bounds))


def with_caps(frame: Frame, caps: Mapping[str, float]) -> Frame:
    return replace(frame, scalars=frame.scalars | {_CAP_OF + name: cap for name, cap in caps.items()})
