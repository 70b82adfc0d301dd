"""Adaptive Gauss-Legendre quadrature over the mean, for a variance function that may have kinks or jumps."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.links import LINKS, Link, Means
from glimpy.numeric.support.arrays import EPSILON, TINY, Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

Integrand = Callable[[Floats, Ints], Floats]
"""Takes a matrix of means, with a column for each of some units, and the numbers of those units."""
NODES = 48
"""A Gauss-Legendre rule of this order integrates the usual variance functions without any halving."""
_ACCURATE = 1e-12
"""The relative accuracy that is sought, which is near the rounding error of a sum of deviances."""
_MOST_HALVINGS = 40
"""After this many halvings an interval is too short to matter."""
_MOST_PIECES = 8
"""A narrow peak leaves one or two of a unit's intervals unsettled. Only rounding error leaves more than this."""
MOST_KINKS = 100
"""A step function such as %TR has endless kinks, so only this many are kept, from the middle of the scale."""
_POINTS_AT_ONCE = 2**15
"""This many values of the integrand fit in the cache."""
_SEARCH_GRID = np.arange(-70, 70, 1 / 128)
"""Kinks are sought between these points of the link's scale, which cover means from 10⁻³⁰ to 10³⁰ in steps of 1%."""
_BISECTIONS = 50
"""These locate a kink to the last digit."""


class _Sinh(Means):
    mean = lazy(lambda self: np.sinh(self.eta))
    slope = lazy(lambda self: np.cosh(self.eta))


_ARCSINH = Link("arcsinh", "", 0, np.arcsinh, _Sinh, (-math.inf, math.inf))


def spreading_link(mean_range: tuple[float, float]) -> Link:
    """The change of variable that makes the usual variance functions smooth, out to the ends of the means."""
    return _ARCSINH if mean_range[0] < 0 else LINKS["logit" if mean_range[1] == 1 else "log"]


def kinks_of(switches: Sequence[Callable[[Floats], Floats]], mean_range: tuple[float, float]) -> tuple[float, ...]:
    """The means at which some step functions change. A change that is undone within 1% is missed."""
    found: set[float] = set()
    for switch in switches:
        means = spreading_link(mean_range).means(_SEARCH_GRID).mean
        states = switch(means)
        changes = np.flatnonzero(np.abs(np.diff(states)) > 0)
        changes = changes[np.argsort(np.abs(changes - len(means) / 2))[:MOST_KINKS]]
        below, above = means[changes], means[changes + 1]
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            is_below = switch(middle) == states[changes]
            below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
        found.update(above[above < mean_range[1]].tolist())
    return tuple(sorted(found))


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(nodes)


class _Pieces(NamedTuple):
    """Intervals of the link's scale, by their midpoints and half-widths. Each is a part of one unit's integral."""

    units: Ints
    middles: Floats
    halves: Floats

    def halved(self, chosen: Bools) -> "_Pieces":
        units, middles, halves = self.units[chosen], self.middles[chosen], self.halves[chosen] / 2
        return _Pieces(np.tile(units, 2), np.append(middles - halves, middles + halves), np.tile(halves, 2))


def _between_kinks(start: Floats, end: Floats, kinks: Floats) -> _Pieces:
    found = []
    for low, high in pairwise([-math.inf, *kinks, math.inf]):
        first, last = np.clip(start, low, high), np.clip(end, low, high)
        units = np.flatnonzero(first != last)
        found.append((units, (first[units] + last[units]) / 2, (last[units] - first[units]) / 2))
    return _Pieces(*map(np.concatenate, zip(*found)))


def _by_rule(link: Link, integrand: Integrand, pieces: _Pieces, nodes: int) -> Floats:
    values, (places, weights), step = np.empty(len(pieces.units)), _rule(nodes), _POINTS_AT_ONCE // nodes
    for some in (slice(start, start + step) for start in range(0, len(values), step)):
        points = link.means(pieces.middles[some] + pieces.halves[some] * places[:, None])
        values[some] = pieces.halves[some] * (weights @ (integrand(points.mean, pieces.units[some]) * points.slope))
    return values


def unchecked(
    link: Link, integrand: Integrand, start: Floats, end: Floats, kinks: Sequence[float], nodes: int
) -> Floats:
    """Integrates between points of a link's scale, with one fixed rule on each interval between the `kinks`."""
    pieces = _between_kinks(start, end, link.predictor(np.array(kinks, float)))
    return np.bincount(pieces.units, _by_rule(link, integrand, pieces, nodes), len(start)).astype(float)


def _checked(
    link: Link, integrand: Integrand, start: Floats, end: Floats, kinks: Sequence[float], nodes: int
) -> Floats:
    """The same, but each interval is halved until a rule with half as many nodes agrees."""
    pieces, total = _between_kinks(start, end, link.predictor(np.array(kinks, float))), np.zeros(len(start))
    # Between close means the integrand is itself a small difference.
    allowed = _ACCURATE + 2 * EPSILON * (1 + np.abs(start)) / np.maximum(np.abs(end - start), TINY)
    for halvings in range(_MOST_HALVINGS + 1):
        fine, coarse = (_by_rule(link, integrand, pieces, count) for count in (nodes, nodes // 2))
        sizes = np.abs(total) + np.bincount(pieces.units, np.abs(fine), len(total))
        in_doubt = (np.abs(fine - coarse) > (allowed * sizes)[pieces.units]) & (halvings < _MOST_HALVINGS)
        in_doubt &= np.bincount(pieces.units, in_doubt)[pieces.units] <= _MOST_PIECES
        total += np.bincount(pieces.units[~in_doubt], fine[~in_doubt], len(total))
        if not in_doubt.any():
            break
        pieces = pieces.halved(in_doubt)
    return total


def integral(
    integrand: Integrand,
    start: Floats,
    end: Floats,
    mean_range: tuple[float, float],
    kinks: Sequence[float],
    nodes: int = NODES,
) -> Floats:
    """For each unit, the integral from the mean `start` to the mean `end`."""
    link, (start, end) = spreading_link(mean_range), np.broadcast_arrays(start, end)
    first, last = link.predictor(start), link.predictor(end)
    if mean_range[0] >= 0:
        return _checked(link, integrand, first, last, kinks, nodes)
    # Means that are close beside their size would lose digits of their difference in that scale.
    is_close = np.abs(first - last) < 1
    close = _checked(LINKS["identity"], integrand, start, np.where(is_close, end, start), kinks, nodes)
    return close + _checked(link, integrand, first, np.where(is_close, first, last), kinks, nodes)
