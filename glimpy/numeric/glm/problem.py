"""A model and its data: the deviance, score and information at given coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.design.sampling import sampled_rows
from glimpy.numeric.distributions.families import NORMAL, Family
from glimpy.numeric.distributions.links import Identity, Link, Means
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

Curvature = Literal["expected", "observed", "absolute"]

ON_EDGE = 1e-9
"""A linear predictor this near an edge, in `Problem.unit`s, is on it: well above a constrained step's rounding."""
FAR = 1e100
"""A linear predictor at which every link has reached its limit, and whose square is still finite."""
_INSIDE = 1e-15
"""A few roundings inside an edge, where the deviance and its logarithms are finite."""


class End(NamedTuple):
    """One end of the valid linear predictors, on `side` -1 (below them) or +1, and the mean there."""

    eta: float
    mean: float
    side: int

    def gap(self, eta: Floats) -> Floats:
        """How far η is inside this end. It is negative beyond."""
        return (self.eta - eta) * self.side


def valid_means(family: Family, link: Link) -> tuple[float, float]:
    return max(family.mean_range[0], link.mean_range[0]), min(family.mean_range[1], link.mean_range[1])


def ends_of(family: Family, link: Link) -> list[End]:
    means = valid_means(family, link)
    if math.isinf(means[0]):
        return []
    with np.errstate(all="ignore"):
        low, high = sorted(zip(link.predictor(np.array(means)).tolist(), means))
    return [End(*low, -1), End(*high, 1)]


@dataclass(frozen=True, eq=False)
class Problem:
    """`weight` includes the binomial's `trials`, and is above 0 in every row.

    A weight divides the scale; or if the `weights_are_counts`, it multiplies the log-likelihood. The estimates of the
    coefficients are the same either way, but those of the scale and of a Tweedie power are not.
    """

    design: Design
    family: Family
    link: Link
    y: Floats
    weight: Floats | None = None
    offset: Floats | None = None
    trials: Floats | None = None
    weights_are_counts: bool = field(default=False, kw_only=True)

    def take(self, rows: Ints) -> "Problem":
        weight, offset, trials = (None if v is None else v[rows] for v in (self.weight, self.offset, self.trials))
        vectors, are_counts = (self.y[rows], weight, offset, trials), self.weights_are_counts
        return Problem(self.design.take(rows), self.family, self.link, *vectors, weights_are_counts=are_counts)

    def sampled(self) -> "Problem | None":
        """A sample from across the file, with every row of each rare level, weighted to stand for the whole."""
        found = sampled_rows(self.design)
        if found is None:
            return None
        sample = self.take(found[0])
        return replace(sample, weight=sample.weights * found[1])

    def on(self, design: Design) -> "Problem":
        return self if design is self.design else replace(self, design=design)

    @property
    def is_linear(self) -> bool:
        return self.family.deviance is NORMAL.deviance and self.link.means is Identity

    @lazy
    def weights(self) -> Floats:
        return np.broadcast_to(1.0, len(self.y)) if self.weight is None else self.weight

    @lazy
    def offsets(self) -> Floats:
        return np.broadcast_to(0.0, len(self.y)) if self.offset is None else self.offset

    @lazy
    def ends(self) -> list[End]:
        return ends_of(self.family, self.link)

    @lazy
    def edges(self) -> list[tuple[End, Bools]]:
        """Each finite end, with the rows that may rest on it: those whose deviance does not repel them."""
        edges = []
        for end in self.ends:
            if math.isfinite(end.eta):
                near, nearer = (
                    -end.side * self.family.scoring(self.y, self.link.means(np.array([end.eta - end.side * gap])))[0]
                    for gap in (1e-7 * self.unit, 1e-14 * self.unit)
                )
                edges.append((end, nearer <= 3 * np.maximum(near, 0)))
        return edges

    @lazy
    def is_constrained(self) -> bool:
        return any(rows.any() for _, rows in self.edges)

    @lazy
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @lazy
    def response_range(self) -> tuple[float, float]:
        return float(self.y.min()), float(self.y.max())

    def _mean_response(self) -> float:
        return float(self.y.mean() if self.weight is None else self.y @ self.weight / self.total_weight)

    def _mean_size(self) -> float:
        return float(np.abs(self.y).mean())

    @lazy
    def typical_mean(self) -> float:
        """A valid mean of the same order as the data."""
        low, high = valid_means(self.family, self.link)
        mean = self._mean_response()
        if low < mean < high and mean:
            return mean
        return (low + high) / 2 if math.isfinite(high) else self._mean_size() or 1.0

    @lazy
    def typical_eta(self) -> float:
        return float(self.link.predictor(np.array([self.typical_mean]))[0])

    @lazy
    def unit(self) -> float:
        """The size of a large change in the linear predictor."""
        return abs(self.typical_eta) if self.link.has_units else 1.0

    @lazy
    def typical_weight(self) -> float:
        means = self.link.means(np.array([self.typical_eta]))
        return float(self.family.scoring(means.mean, means)[1][0])

    def starting_eta(self, rows: slice = slice(None), means: Floats | None = None) -> Floats:
        """The link of the data, or of given means, moved inside the valid means where they are not."""
        low, high = valid_means(self.family, self.link)
        if means is None:
            means = self.family.start(self.y[rows], None if self.trials is None else self.trials[rows])
        if math.isinf(low):
            inside = means if self.link.means is Identity else np.where(means == 0, self.typical_mean, means)
        elif means.min() > low and means.max() < high:
            inside = means
        else:
            inside = np.where(means <= low, low + 0.1 * (self.typical_mean - low), means)
            inside = np.where(means >= high, high - 0.1 * (high - self.typical_mean), inside)
        return self.link.predictor(inside)

    @lazy
    def signal(self) -> float:
        """Roughly Σ w η², the scale against which the score is rounded."""
        rows = slice(None, None, max(1, len(self.y) // 2000))
        eta = self.starting_eta(rows)
        weights = self.family.scoring(self.y[rows], self.link.means(eta))[1] * self.weights[rows]
        return float(np.mean(weights * (eta**2 + (not self.link.has_units))) * len(self.y))

    def noise(self, deviance: float) -> float:
        """Roughly the rounding error of a deviance of this size."""
        deviance = abs(deviance)
        # On an edge the deviance is linear in η, not quadratic, so it has η's own rounding.
        on_edges = 1e-16 * self.signal if self.is_constrained else 0
        return 1e-14 * deviance + 4e-15 * math.sqrt(deviance * self.signal) + self.rounding_floor + on_edges

    @lazy
    def rounding_floor(self) -> float:
        """The deviance that rounding alone could leave in an exact fit. The binomial's is a difference of logs."""
        cancelled = 1e-15 * self.total_weight if self.family.has_trials else 0
        return (1e-30 if self.is_linear else 1e-26) * self.signal + cancelled

    def confine(self, eta: Floats, rows: slice = slice(None)) -> Floats:
        """η with the rows on an edge moved just inside it, and NaN for each row that is not valid."""
        for end, may_rest in self.edges:
            gap = (end.eta - eta) * end.side
            if gap.min() <= _INSIDE * self.unit:
                resting = may_rest[rows] & (gap <= _INSIDE * self.unit) & (gap > -ON_EDGE * self.unit)
                eta = np.where(resting, end.eta - end.side * _INSIDE * self.unit, np.where(gap > 0, eta, np.nan))
        return eta

    def on_edge(self, eta: Floats, rows: slice = slice(None)) -> Bools:
        resting = np.zeros(len(eta), bool)
        for end, may_rest in self.edges:
            resting |= may_rest[rows] & ((end.eta - eta) * end.side < ON_EDGE * self.unit)
        return resting

    def is_near_an_edge(self, eta: Floats, share: float) -> bool:
        return any((may_rest & (np.abs(eta - end.eta) < share * self.unit)).any() for end, may_rest in self.edges)

    def strands_a_row(self, eta: Floats, before: Floats, share: float) -> bool:
        """Whether a row that an edge repels is left with under `share` of its distance from it `before`.

        Rounding leaves its deviance finite, but Newton's method would then only double its distance each cycle.
        """
        return any(
            (~may_rest & (np.abs(eta - end.eta) < share * np.abs(before - end.eta))).any()
            for end, may_rest in self.edges
        )

    def eta(self, coefficients: Floats) -> Floats:
        eta = self.design.predict(coefficients)
        return eta if self.offset is None else eta + self.offset

    def means(self, coefficients: Floats) -> Means:
        return self.link.means(self.confine(self.eta(coefficients)))

    def _total(self, values: Floats, rows: slice) -> float:
        total = float(values.sum() if self.weight is None else values @ self.weight[rows])
        return total if math.isfinite(total) else math.inf

    def _weighted(self, values: Floats, rows: slice) -> Floats:
        return values if self.weight is None else values * self.weight[rows]

    def deviance(self, eta: Floats) -> float:
        return self._total(self.family.deviance(self.y, self.link.means(self.confine(eta))), slice(None))

    def log_likelihood(self, eta: Floats, scales: Floats, scale_is_one: bool) -> float:
        """Exact where the family has a density at these scales; else the extended quasi-likelihood."""
        family, means = self.family, self.link.means(self.confine(eta))
        # Proportions with no totals have their weights for trials.
        trials = self.trials if self.trials is not None else self.weights if family.has_trials else np.ones(len(eta))
        if family.density and not family.discrete:
            return float(family.density(self.y, means, trials, scales / self.weights).sum())
        if family.density and scale_is_one:
            return float(self.weights / trials @ family.density(self.y, means, trials, 1.0))
        variance = family.variance(Identity(self.y))
        variance = np.where(variance > 0, variance, family.variance(self.link.means(self.starting_eta())))
        deviances = self.weights * family.deviance(self.y, means) / scales
        return -float(np.sum(deviances + np.log(2 * math.pi * scales * variance / self.weights))) / 2

    def curvature(self, kind: Curvature, means: Means, rows: slice = slice(None)) -> Floats:
        y = self.y[rows]
        weights = self.family.scoring(y, means)[1] if kind == "expected" else self.family.observed(y, means)
        if kind == "absolute":
            weights = np.abs(weights)
        if self.is_constrained:
            for end, may_rest in self.edges if kind != "expected" else ():
                # The deviance of such a row can be straight, which would leave the step unbounded.
                distance = (means.eta - end.eta) / self.unit
                weights = weights + may_rest[rows] * (1e-7 * self.typical_weight) / (1 + distance**2)
            # A row held on an edge adds nothing by its curvature, which may be 0 or infinite there.
            weights = np.where(self.on_edge(means.eta, rows), self.typical_weight, weights)
        return self._weighted(weights, rows)

    @lazy
    def _known_parts(self) -> dict[tuple[int, int], float]:
        """For each block of rows, the part of its deviance that no mean changes."""
        return {}

    @lazy
    def _totallers(self) -> dict[tuple[int, int], Callable[[Means], float | None]]:
        return {}

    def block_deviance(self, y: Floats, means: Means, rows: slice) -> float:
        """A large fit works out the terms in its responses alone only once, where that loses few digits."""
        weights = None if self.weight is None else self.weight[rows]
        if self.family.totaller and rows.start is not None:
            if (rows.start, rows.stop) not in self._totallers:
                self._totallers[rows.start, rows.stop] = self.family.totaller(y, weights)
            if (total := self._totallers[rows.start, rows.stop](means)) is not None:
                return total
        part = None if rows.start is None else self.family.moving_deviance(y, means, weights)
        if part is None:
            return self._total(self.family.deviance(y, means), rows)
        known, size = self._known_parts.get((rows.start, rows.stop)), len(y) if weights is None else weights.sum()
        if known is not None and max(abs(known), size) < 10 * (part + known) < math.inf:
            return part + known
        deviance = self._total(self.family.deviance(y, means), rows)
        if abs(part) < 30 * deviance < 300 * size:
            self._known_parts[rows.start, rows.stop] = deviance - part
        return deviance

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        """With no `curvature`, a large design still gives the expected weights of its absorbed levels."""
        for_levels = curvature is None and self.design.levels > 0 and not self.design.is_small

        def kernel(rows: slice, eta: Floats) -> tuple[float, Floats, Floats | None]:
            if self.offset is not None:
                eta += self.offset[rows]
            y, means = self.y[rows], self.link.means(self.confine(eta, rows))
            deviance = self.block_deviance(y, means, rows)
            score, expected = self.family.scoring(y, means)
            if (curvature == "expected" or for_levels) and not self.is_constrained:
                return deviance, self._weighted(score, rows), self._weighted(expected, rows)
            return deviance, self._weighted(score, rows), curvature and self.curvature(curvature, means, rows)

        sums = self.design.sweep(kernel, coefficients, has_weights=curvature is not None)
        return sums if np.isfinite(sums.score).all() else sums._replace(deviance=math.inf)

    def working_sums(self, eta: Floats | None = None) -> Sums:
        """The normal equations of one cycle of iterative weighted least squares, from η or from the data."""

        def kernel(rows: slice, _: Floats) -> tuple[float, Floats, Floats | None]:
            start = self.starting_eta(rows) if eta is None else eta[rows]
            score, weights = self.family.scoring(self.y[rows], self.link.means(start))
            return (
                0.0,
                self._weighted(weights * (start - self.offsets[rows]) + score, rows),
                self._weighted(weights, rows),
            )

        return self.design.sweep(kernel, np.zeros(self.design.size))
