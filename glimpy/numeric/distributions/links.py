"""Link functions. To add one, write its `Means` and put it in `LINKS`."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import TINY, Floats, repeated
from glimpy.numeric.support.deferred import lazy, special

_LARGEST_EXPONENT = 690
"""exp(±η) stays between `TINY` and its reciprocal up to this η."""
_LARGEST_LOG_HAZARD = 300
"""Up to this η, the square of the cumulative hazard exp(η) is finite."""


class Means:
    """The inverse link: the mean μ at a linear predictor η, and related quantities, each computed when first used.

    A link overrides those for which the plain formula would lose accuracy in the tails.
    """

    def __init__(self, eta: Floats):
        self.eta = eta

    @lazy
    def mean(self) -> Floats:
        raise NotImplementedError

    @lazy
    def slope(self) -> Floats:
        """dμ/dη."""
        raise NotImplementedError

    @lazy
    def link_curvature(self) -> Floats:
        """d log|dμ/dη| / dη."""
        raise NotImplementedError

    @lazy
    def complement(self) -> Floats:
        return 1 - self.mean

    @lazy
    def log_mean(self) -> Floats:
        return np.log(self.mean)

    @lazy
    def log_complement(self) -> Floats:
        return np.log(self.complement)

    @lazy
    def slope_by_mean(self) -> Floats:
        return self.slope / self.mean

    @lazy
    def slope_by_complement(self) -> Floats:
        return self.slope / self.complement

    def _constant(self, value: float) -> Floats:
        return repeated(value, self.eta.shape)


class Identity(Means):
    mean = lazy(lambda self: self.eta)
    slope = lazy(lambda self: self._constant(1.0))
    link_curvature = lazy(lambda self: self._constant(0.0))


class Log(Means):
    mean = lazy(lambda self: np.maximum(np.exp(self.eta), TINY))
    slope = lazy(lambda self: self.mean)
    link_curvature = lazy(lambda self: self._constant(1.0))
    complement = lazy(lambda self: -np.expm1(self.eta))
    log_mean = lazy(lambda self: self.eta)
    slope_by_mean = lazy(lambda self: self._constant(1.0))


class Logit(Means):
    # One exponential gives both tails, and neither loses digits.
    _odds = lazy(lambda self: np.exp(np.clip(self.eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)))
    _excess = lazy(lambda self: np.log1p(np.minimum(self._odds, 1 / self._odds)))
    complement = lazy(lambda self: 1 / (1 + self._odds))
    mean = lazy(lambda self: self._odds / (1 + self._odds))
    slope = lazy(lambda self: self.mean * self.complement)
    link_curvature = lazy(lambda self: self.complement - self.mean)
    log_mean = lazy(lambda self: np.minimum(self.eta, 0) - self._excess)
    log_complement = lazy(lambda self: -np.maximum(self.eta, 0) - self._excess)
    slope_by_mean = lazy(lambda self: self.complement)
    slope_by_complement = lazy(lambda self: self.mean)


class Probit(Means):
    # Mills' ratio Φ(-|η|)/φ(η) never underflows, and gives both tails for one special function.
    _mills = lazy(lambda self: math.sqrt(math.pi / 2) * special.erfcx(np.abs(self.eta) / math.sqrt(2)))
    _log_slope = lazy(lambda self: -0.5 * (self.eta * self.eta + math.log(2 * math.pi)))
    _tail = lazy(lambda self: self._mills * self.slope)
    _is_low = lazy(lambda self: (self.eta < 0).astype(float))
    _is_high = lazy(lambda self: 1 - self._is_low)
    _sides = lazy(lambda self: (self._tail, 1 - self._tail))
    _logs = lazy(lambda self: (np.log(self._mills) + self._log_slope, np.log1p(-self._tail)))
    _ratios = lazy(lambda self: (1 / self._mills, self.slope / (1 - self._tail)))

    def _pick(self, when_low: Floats, when_high: Floats) -> Floats:
        """np.where, without the branch that a processor cannot predict."""
        return np.asarray(self._is_low * when_low + self._is_high * when_high)

    slope = lazy(lambda self: np.exp(self._log_slope))
    link_curvature = lazy(lambda self: -self.eta)
    mean = lazy(lambda self: np.maximum(self._pick(*self._sides), TINY))
    complement = lazy(lambda self: np.maximum(self._pick(*self._sides[::-1]), TINY))
    log_mean = lazy(lambda self: self._pick(*self._logs))
    log_complement = lazy(lambda self: self._pick(*self._logs[::-1]))
    slope_by_mean = lazy(lambda self: self._pick(*self._ratios))
    slope_by_complement = lazy(lambda self: self._pick(*self._ratios[::-1]))


class ComplementaryLogLog(Means):
    _hazard = lazy(lambda self: np.exp(np.clip(self.eta, -_LARGEST_EXPONENT, _LARGEST_LOG_HAZARD)))
    mean = lazy(lambda self: -np.expm1(-self._hazard))
    complement = lazy(lambda self: np.maximum(np.exp(-self._hazard), TINY))
    slope = lazy(lambda self: self._hazard * np.exp(-self._hazard))
    link_curvature = lazy(lambda self: 1 - self._hazard)
    log_mean = lazy(lambda self: np.log(self.mean) + np.minimum(self.eta + _LARGEST_EXPONENT, 0))
    log_complement = lazy(lambda self: -self._hazard)
    slope_by_complement = lazy(lambda self: self._hazard)


class LogLog(Means):
    _mirror = lazy(lambda self: ComplementaryLogLog(-self.eta))
    mean = lazy(lambda self: self._mirror.complement)
    complement = lazy(lambda self: self._mirror.mean)
    slope = lazy(lambda self: self._mirror.slope)
    link_curvature = lazy(lambda self: -self._mirror.link_curvature)
    log_mean = lazy(lambda self: self._mirror.log_complement)
    log_complement = lazy(lambda self: self._mirror.log_mean)
    slope_by_mean = lazy(lambda self: self._mirror.slope_by_complement)


class Cauchit(Means):
    mean = lazy(lambda self: np.arctan2(1, -self.eta) / math.pi)
    complement = lazy(lambda self: np.arctan2(1, self.eta) / math.pi)
    slope = lazy(lambda self: 1 / (math.pi * (1 + self.eta**2)))
    link_curvature = lazy(lambda self: -2 * self.eta / (1 + self.eta**2))


class Power(Means):
    def __init__(self, power: float, eta: Floats):
        super().__init__(eta)
        self._power = power

    mean = lazy(lambda self: self.eta ** (1 / self._power))
    slope = lazy(lambda self: self.mean * self.slope_by_mean)
    link_curvature = lazy(lambda self: (1 / self._power - 1) / self.eta)
    slope_by_mean = lazy(lambda self: 1 / (self._power * self.eta))


class Link(NamedTuple):
    """`predictor` is the link function, from μ to η, and `means` is its inverse. `code` is the value of %LIN.

    `has_units` says that η changes with the units of y. `ratio` is the name of exp(estimate), if it has one. A link
    with a `power` p is η = μ^p.
    """

    name: str
    letter: str
    code: int
    predictor: Callable[[Floats], Floats]
    means: Callable[[Floats], Means]
    mean_range: tuple[float, float]
    has_units: bool = False
    ratio: str = ""
    words: tuple[str, ...] = ()
    power: float | None = None


def power_link(power: float, name: str = "", letter: str = "E", code: int = 8, *words: str) -> Link:
    if power in (0, 1):
        return LINKS["identity" if power else "log"]
    mean_range = (-math.inf if power == -1 else 0.0, math.inf)
    name = name or f"power {power:g}"
    return Link(name, letter, code, lambda mean: mean**power, partial(Power, power), mean_range, True, "", words, power)


_UNIT = (0.0, 1.0)
LINKS = {
    link.name: link
    for link in (
        Link("identity", "I", 1, lambda mean: mean, Identity, (-math.inf, math.inf), has_units=True),
        Link("log", "L", 2, np.log, Log, (0.0, math.inf), ratio="ratio", words=("LOGARITHM",)),
        Link("logit", "G", 3, lambda p: np.log(p / (1 - p)), Logit, _UNIT, ratio="odds ratio"),
        Link("probit", "P", 4, lambda p: special.ndtri(p), Probit, _UNIT),
        Link(
            "complementary log-log",
            "C",
            5,
            lambda p: np.log(-np.log1p(-p)),
            ComplementaryLogLog,
            _UNIT,
            ratio="hazard ratio",
            words=("CLOGLOG", "COMPLEMENTARY"),
        ),
        power_link(-1, "reciprocal", "R", 6, "INVERSE"),
        power_link(0.5, "square root", "S", 7, "SQRT"),
        power_link(-2, "inverse square", "Q", 9),
        Link("loglog", "", 10, lambda p: -np.log(-np.log(p)), LogLog, _UNIT),
        Link(
            "cauchit",
            "",
            11,
            lambda p: np.where(p % 1, np.tan(math.pi * (p - 0.5)), (p - 0.5) * np.inf),
            Cauchit,
            _UNIT,
        ),
    )
}
OF_PROPORTIONS = tuple(name for name, link in LINKS.items() if link.mean_range == _UNIT)
