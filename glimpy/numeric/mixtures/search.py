"""The search for the highest peak of a mixture's likelihood, which usually has several.

Masses are added one at a time. Each start shares the groups out among the masses; an M step then gives coefficients,
and Newton's method climbs from there. No start depends on the order of the units, or on any random stream but its own.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.maximum import Maximum, maximise, slack
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.mixtures.likelihood import MixtureEvaluation, MixtureLikelihood, Point
from glimpy.numeric.optimise.several_starts import DISTINCT_DEVIANCE, best_of_starts
from glimpy.numeric.support.arrays import Floats, Ints

_M_STEP = Control(cycles=4, tolerance=0.05)
_CLIMB = Control(cycles=80, tolerance=1e-4)
"""This leaves a deviance right to far less than the gap between two peaks that count as different."""
_BLUR = 0.01
"""Each mass starts with this share of its weight spread over all the groups, so that its location is finite."""
_TAIL = 0.1
"""Some starts give the new mass this share of the groups, from one end of their range."""
_RANDOM_STARTS = 3
"""Of each of two kinds: cuts at random quantiles, and groups dealt out at random."""
_FEW_GROUPS = 200
"""With more groups than this, dealing them out at random gives masses that are all alike."""
_OUTLIERS = 5
"""With random slopes in few groups, a new mass starts from each pair among this many of the worst fitted."""
_LEAST_GAIN = 1e-4
"""A mass that lowers the deviance by less than this coincides with another, or has vanished."""
_MOST_IDLE = 2
"""The search ends when this many further masses in a row have gained nothing."""


class _Peak(NamedTuple):
    """It keeps no values for the units, since the peaks of all the starts are held at once."""

    mixture: MixtureLikelihood
    coefficients: Floats
    deviance: float
    cycles: int
    converged: bool

    def evaluated(self) -> MixtureEvaluation:
        return self.mixture.at(self.coefficients)


class Found(NamedTuple):
    """The `mixture` has as many masses as are distinct, in the order of their locations."""

    mixture: MixtureLikelihood
    maximum: Maximum


def _quantile_ranks(values: Floats, weights: Floats) -> Floats:
    """Returns the share of the weight that lies below each value, with half of any that is tied."""
    ties = np.unique(values.astype(np.float32), return_inverse=True)[1]
    sizes = np.bincount(ties, weights)
    return np.asarray(((np.cumsum(sizes) - sizes / 2) / sizes.sum())[ties])


def _partitions(displacements: Floats, counts: Floats, count: int) -> Iterator[Ints]:
    """Yields classes for the groups, from where they lie about the fit with one mass."""
    generator, levels = np.random.default_rng(count), np.arange(1, count) / count
    for values in displacements:
        yield np.searchsorted(levels, _quantile_ranks(values, counts))
        yield np.searchsorted(values.min() + np.ptp(values) * levels, values)
    for _ in range(_RANDOM_STARTS * len(displacements)):
        values = np.append(1, generator.normal(size=len(displacements) - 1)) @ displacements
        yield np.searchsorted(np.sort(generator.random(count - 1)), _quantile_ranks(values, counts))
    ties = np.unique(displacements[0].astype(np.float32), return_inverse=True)[1]
    for _ in range(_RANDOM_STARTS * len(displacements) if ties.max() < _FEW_GROUPS else 0):
        yield generator.permutation(ties.max() + 1)[ties] % count


def _with_one_more(at: MixtureEvaluation, displacements: Floats, counts: Floats) -> Iterator[Floats]:
    """Yields memberships in which a new mass takes one side of an old one, or the groups at one end of the range."""
    for mass, posterior in enumerate(at.posterior):
        for values in at.displacements(mass):
            taken = posterior * (values > 0)
            yield np.vstack([np.delete(at.posterior, mass, axis=0), posterior - taken, taken])
    constants, *slopes = displacements
    directions = np.array([*displacements, *(constants + sign * slope for slope in slopes for sign in (1, -1))])
    for values in (*directions, *-directions):
        is_furthest = np.isclose(values, values.max(), atol=0)
        for is_taken in (is_furthest, is_furthest | (_quantile_ranks(values, counts) > 1 - _TAIL)):
            yield np.vstack([at.posterior * ~is_taken, is_taken])


def _through_outliers(at: MixtureEvaluation) -> Iterator[Floats]:
    """Yields memberships in which a new mass takes two groups that lie far from the old ones. The line through them
    may be far steeper than any other start comes near."""
    distances = sum(posterior * np.abs(at.displacements(mass)[0]) for mass, posterior in enumerate(at.posterior))
    ties = np.unique(-np.asarray(distances, np.float32), return_inverse=True)[1]
    for pair in combinations(range(min(_OUTLIERS, ties.max() + 1)), 2) if ties.max() < _FEW_GROUPS else ():
        is_taken = np.isin(ties, pair)
        yield np.vstack([at.posterior * ~is_taken, is_taken])


def _with_one_fewer(at: MixtureEvaluation) -> Iterator[Floats]:
    """Yields the memberships in which the two likest masses are merged, and those without the lightest."""
    directions = at.posterior / np.linalg.norm(at.posterior, axis=1, keepdims=True)
    likeness = np.triu(np.nan_to_num(directions @ directions.T) + 1, 1)
    pair = list(np.unravel_index(likeness.argmax(), likeness.shape))
    yield np.vstack([np.delete(at.posterior, pair, axis=0), at.posterior[pair].sum(axis=0)])
    yield np.delete(at.posterior, at.masses.argmin(), axis=0)


class _Search:
    def __init__(self, single: MixtureLikelihood, starts: list[Floats]):
        found = maximise(single, [single.at_every_mass(start) for start in starts])
        self.single = _Peak(single, found.coefficients, found.deviance, found.cycles, found.converged)
        self.counts, self.displacements = single.groups.counts, self.single.evaluated().displacements(0)
        self.least_gain = _LEAST_GAIN * single.typical_weight + slack(single, found.deviance)

    def _climb(self, mixture: MixtureLikelihood, memberships: Floats) -> _Peak:
        sizes = memberships @ self.counts
        blurred = memberships + _BLUR * np.maximum(sizes, self.counts.min())[:, None] / self.counts.sum()
        blurred /= blurred.sum(axis=0)
        common, location, _ = self.single.mixture.point(self.single.coefficients)
        alike = Point(common, np.tile(location, (mixture.count, 1)), np.log(blurred @ self.counts))
        start = descend(mixture.given(blurred), mixture.coefficients(alike), _M_STEP).coefficients
        coefficients, at, _, cycles, converged = descend(mixture, start, _CLIMB)
        return _Peak(mixture, coefficients, at.deviance, cycles, converged)

    def peaks_with(self, count: int, best: _Peak) -> list[_Peak]:
        mixture, classes = best.mixture.with_count(count), np.arange(count)[:, None]
        starts = [1.0 * (own == classes) for own in _partitions(self.displacements, self.counts, count)]
        if best.mixture.count == count - 1:
            starts += _with_one_more(best.evaluated(), self.displacements, self.counts)
            starts += _through_outliers(best.evaluated()) if len(mixture.varying) > 1 else ()
        return [self._climb(mixture, own) for own in {start.tobytes(): start for start in starts}.values()]

    def distinct(self, best: _Peak) -> _Peak:
        """Takes away masses for as long as that costs nothing."""
        while best.mixture.count > 2:
            fewer = best.mixture.with_count(best.mixture.count - 1)
            simpler = min((self._climb(fewer, own) for own in _with_one_fewer(best.evaluated())), key=_deviance)
            if simpler.deviance > best.deviance + self.least_gain:
                break
            best = simpler
        return best


def _deviance(peak: _Peak) -> float:
    return peak.deviance


@np.errstate(all="ignore")
def highest_peak(single: MixtureLikelihood, starts: list[Floats], count: int, control: Control) -> Found:
    """Searches with up to `count` masses. The mixture that is given has one, and the `starts` are its component's."""
    search = _Search(single, starts)
    best, rival = search.single, math.inf
    for trial in range(2, count + 1):
        if trial > best.mixture.count + _MOST_IDLE:
            break
        gaining = [own for own in search.peaks_with(trial, best) if own.deviance < best.deviance - search.least_gain]
        if gaining:
            best, rival = best_of_starts(gaining, _deviance, lambda own: own.converged, search.least_gain / 10)
            best = search.distinct(best)
    mixture, (common, locations, logits) = best.mixture, best.mixture.point(best.coefficients)
    order = np.argsort(locations[:, 0])
    maximum = maximise(mixture, [mixture.coefficients(Point(common, locations[order], logits[order]))], control)
    rival = rival if rival > maximum.deviance + DISTINCT_DEVIANCE else math.inf
    return Found(mixture, maximum._replace(cycles=best.cycles + maximum.cycles, rival=rival))
