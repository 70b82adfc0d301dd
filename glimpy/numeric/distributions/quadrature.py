"""Integrals over the means of a variance function, which may have kinks or jumps."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from glimpy.numeric.arrays import Floats, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.distributions.links import LINKS, Link, Means

Integrand = Callable[[Floats, Ints], Floats]
"""At some means, with a column of them for each of some units."""
NODES = 64
"""Of the Gauss-Legendre rule: enough for the smooth integrands of the usual variances."""
MOST_KINKS = 100
_POINTS_AT_ONCE = 2**15


class _Sinh(Means):
    mean = lazy(lambda self: np.sinh(self.eta))
    slope = lazy(lambda self: np.cosh(self.eta))


_ARCSINH = Link("arcsinh", "", 0, np.arcsinh, _Sinh, (-math.inf, math.inf))


def spreading_link(mean_range: tuple[float, float]) -> Link:
    """The scale in which the usual variances are smooth, right out to the ends of the means."""
    return _ARCSINH if mean_range[0] < 0 else LINKS["logit" if mean_range[1] == 1 else "log"]


def kinks_of(switches: Sequence[Callable[[Floats], Floats]], mean_range: tuple[float, float]) -> tuple[float, ...]:
    """The means at which some step functions change. A change that is undone within 1% is missed."""
    found: set[float] = set()
    for switch in switches:
        means = spreading_link(mean_range).means(np.arange(-70, 70, 1 / 128)).mean
        states = switch(means)
        changes = np.flatnonzero(np.abs(np.diff(states)) > 0)
        changes = changes[np.argsort(np.abs(changes - len(means) / 2))[:MOST_KINKS]]
        below, above = means[changes], means[changes + 1]
        for _ in range(50):
            middle = (below + above) / 2
            is_below = switch(middle) == states[changes]
            below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
        found.update(above[above < mean_range[1]].tolist())
    return tuple(sorted(found))


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(nodes)


def in_scale(
    link: Link, integrand: Integrand, start: Floats, end: Floats, kinks: Sequence[float], nodes: int
) -> Floats:
    """Between two points of a link's scale, with a rule for each stretch between the `kinks` in the means."""
    total, (places, weights), step = np.zeros(len(start)), _rule(nodes), _POINTS_AT_ONCE // nodes
    for low, high in pairwise([-math.inf, *link.predictor(np.array(kinks, float)), math.inf]):
        first, last = np.clip(start, low, high), np.clip(end, low, high)
        crossing = np.flatnonzero(first != last)
        for units in np.split(crossing, range(step, len(crossing), step)) if len(crossing) else ():
            half = (last[units] - first[units]) / 2
            points = link.means((first[units] + last[units]) / 2 + half * places[:, None])
            total[units] += half * (weights @ (integrand(points.mean, units) * points.slope))
    return total


def integral(
    integrand: Integrand,
    start: Floats,
    end: Floats,
    mean_range: tuple[float, float],
    kinks: Sequence[float],
    nodes: int = NODES,
) -> Floats:
    """From one mean to another, for each unit."""
    link, (start, end) = spreading_link(mean_range), np.broadcast_arrays(start, end)
    first, last = link.predictor(start), link.predictor(end)
    if mean_range[0] >= 0:
        return in_scale(link, integrand, first, last, kinks, nodes)
    # Means that are close beside their size would lose digits of their difference in that scale.
    is_close = np.abs(first - last) < 1
    close = in_scale(LINKS["identity"], integrand, start, np.where(is_close, end, start), kinks, nodes)
    return close + in_scale(link, integrand, first, np.where(is_close, first, last), kinks, nodes)
