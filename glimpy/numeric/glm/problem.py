"""A GLM and its data: the deviance, score and information at given coefficients (McCullagh and Nelder, 1989).

The valid linear predictors are an interval with two ends. A finite end is called an edge: for instance, η = 0 under a
log-binomial model. The maximum likelihood estimate can have rows that rest on an edge.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.sampling import sampled_rows
from glimpy.numeric.distributions.families import NORMAL, Family, TotalDeviance
from glimpy.numeric.distributions.links import Identity, Link, Means
from glimpy.numeric.support.arrays import EPSILON, Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

Curvature = Literal["expected", "observed", "absolute"]
"""Which information: Fisher's, the observed, or the observed with the absolute value of each row's weight."""

ON_EDGE = 1e-9
"""A linear predictor this many `Problem.unit`s from an edge is on it. That is well above a step's rounding error."""
LIMITING_ETA = 1e100
"""A linear predictor at which every link has reached its limit, and whose square is still finite."""
INSIDE = 1e-15
"""A row on an edge is evaluated this far inside it, where the deviance and its logarithms are finite."""
EDGE_SLACK = 1e-3 * ON_EDGE
"""A step or a start may cross an edge by this much, which leaves the row well within `ON_EDGE`."""
_PROBES = (1e-7, 1e-14)
"""A row's score is compared at these two distances from an edge. If the edge repels the row, it grows without bound."""
_BOUNDED = 3
"""A score that grows by less than this factor between those distances is taken to be bounded."""
_LEAST_CURVATURE = 1e-7
"""A row that may rest on an edge has this share of a typical weight added, since its deviance can be linear in η."""
_CENTRED = 1e-4
"""A mean that is this share of the size of the responses, as a centred one is, says nothing of their magnitude."""
_PULLED_IN = 0.1
"""A starting mean that is not valid is moved this share of the way from its end to the typical mean."""
_ROWS_FOR_A_SIZE = 2000
"""This many evenly spaced rows show the size of a sum well enough."""


class End(NamedTuple):
    """One end of the valid linear predictors, and the mean there. `side` is -1 if lower and +1 if upper."""

    eta: float
    mean: float
    side: int

    def gap(self, eta: Floats) -> Floats:
        """How far η is inside this end. It is negative beyond."""
        return (self.eta - eta) * self.side


class Edge(NamedTuple):
    """A finite end, and which rows may rest on it: those whose deviance does not repel them from it."""

    end: End
    may_rest: Bools


def valid_means(family: Family, link: Link) -> tuple[float, float]:
    return max(family.mean_range[0], link.mean_range[0]), min(family.mean_range[1], link.mean_range[1])


def ends_of(family: Family, link: Link) -> list[End]:
    """Both ends, or none if every real mean is valid."""
    means = valid_means(family, link)
    if math.isinf(means[0]):
        return []
    with np.errstate(all="ignore"):
        low, high = sorted(zip(link.predictor(np.array(means)).tolist(), means))
    return [End(*low, -1), End(*high, 1)]


@dataclass(frozen=True, eq=False)
class Problem:
    """`weight` is the prior weight. It includes the binomial's `trials`, and is above 0 in every row.

    A weight divides the scale; or if the `weights_are_counts`, it multiplies the log-likelihood. The coefficients are
    the same either way, but the estimates of the scale and of a Tweedie power are not.
    """

    design: Design
    family: Family
    link: Link
    y: Floats
    weight: Floats | None = None
    offset: Floats | None = None
    trials: Floats | None = None
    weights_are_counts: bool = field(default=False, kw_only=True)

    def vectors_at(self, rows: Ints) -> list[Any]:
        """The response, weight, offset and trials of some rows."""
        return [None if vector is None else vector[rows] for vector in (self.y, self.weight, self.offset, self.trials)]

    def take(self, rows: Ints) -> "Problem":
        design, vectors = self.design.take(rows), self.vectors_at(rows)
        return Problem(design, self.family, self.link, *vectors, weights_are_counts=self.weights_are_counts)

    def sampled(self) -> "Problem | None":
        """A weighted pilot sample with every row of each rare level, or None if it would save no time."""
        if (found := sampled_rows(self.design)) is None:
            return None
        rows, sampling_weights = found
        sample = self.take(rows)
        return replace(sample, weight=sample.weights * sampling_weights)

    def on(self, design: Design) -> "Problem":
        """The same data under another design."""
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
    def edges(self) -> list[Edge]:
        edges = []
        for end in self.ends:
            if math.isfinite(end.eta):
                near, nearer = (
                    -end.side * self.family.scoring(self.y, self.link.means(np.array([end.eta - end.side * gap])))[0]
                    for gap in self.unit * np.array(_PROBES)
                )
                edges.append(Edge(end, nearer <= _BOUNDED * np.maximum(near, 0)))
        return edges

    @lazy
    def is_constrained(self) -> bool:
        """Whether any row may rest on an edge, so that the steps must be constrained."""
        return any(edge.may_rest.any() for edge in self.edges)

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
        """A valid mean of the same order of magnitude as the responses."""
        low, high = valid_means(self.family, self.link)
        mean = self._mean_response()
        has_cancelled = low < 0 and abs(mean) < _CENTRED * self._mean_size()
        if low < mean < high and mean and not has_cancelled:
            return mean
        return (low + high) / 2 if math.isfinite(high) else self._mean_size() or 1.0

    @lazy
    def typical_eta(self) -> float:
        return float(self.link.predictor(np.array([self.typical_mean]))[0])

    @lazy
    def unit(self) -> float:
        """The size of a large change in η. Tolerances are multiples of it, so that the units of y do not matter."""
        return abs(self.typical_eta) if self.link.has_units else 1.0

    @lazy
    def typical_weight(self) -> float:
        means = self.link.means(np.array([self.typical_eta]))
        return float(self.family.scoring(means.mean, means)[1][0])

    def starting_eta(self, rows: slice = slice(None), means: Floats | None = None) -> Floats:
        """The link of the responses, or of given means, after any invalid ones are moved inside the valid means."""
        low, high = valid_means(self.family, self.link)
        if means is None:
            means = self.family.start(self.y[rows], None if self.trials is None else self.trials[rows])
        if math.isinf(low):
            inside = means if self.link.means is Identity else np.where(means == 0, self.typical_mean, means)
        elif means.min() > low and means.max() < high:
            inside = means
        else:
            inside = np.where(means <= low, low + _PULLED_IN * (self.typical_mean - low), means)
            inside = np.where(means >= high, high - _PULLED_IN * (high - self.typical_mean), inside)
        return self.link.predictor(inside)

    @lazy
    def signal(self) -> float:
        """Roughly Σ w η², to which the rounding errors of the score and deviance are proportional."""
        rows = slice(None, None, max(1, len(self.y) // _ROWS_FOR_A_SIZE))
        eta = self.starting_eta(rows)
        weights = self.family.scoring(self.y[rows], self.link.means(eta))[1] * self.weights[rows]
        return float(np.mean(weights * (eta**2 + (not self.link.has_units))) * len(self.y))

    def noise(self, deviance: float) -> float:
        """An estimate of the rounding error of a deviance of this size."""
        deviance = abs(deviance)
        # On an edge the deviance is linear in η, not quadratic, so it has η's own rounding.
        of_edges = EPSILON / 10 * self.signal if self.is_constrained else 0
        of_sum, of_residuals = 10 * EPSILON * deviance, 4 * EPSILON * math.sqrt(deviance * self.signal)
        return of_sum + of_residuals + self.rounding_floor + of_edges

    @lazy
    def rounding_floor(self) -> float:
        """The deviance that rounding alone could leave in an exact fit. The binomial's logarithms cancel."""
        cancelled = EPSILON * self.total_weight if self.family.has_trials else 0
        # A link and its inverse may lose two digits more.
        return (EPSILON if self.is_linear else 100 * EPSILON) ** 2 * self.signal + cancelled

    def confine(self, eta: Floats, rows: slice = slice(None)) -> Floats:
        """η with the rows on an edge moved just inside it, and NaN for each row that is not valid."""
        for end, may_rest in self.edges:
            gap = end.gap(eta)
            if gap.min() <= INSIDE * self.unit:
                resting = may_rest[rows] & (gap <= INSIDE * self.unit) & (gap > -ON_EDGE * self.unit)
                eta = np.where(resting, end.eta - end.side * INSIDE * self.unit, np.where(gap > 0, eta, np.nan))
        return eta

    def on_edge(self, eta: Floats, rows: slice = slice(None)) -> Bools:
        resting = np.zeros(len(eta), bool)
        for end, may_rest in self.edges:
            resting |= may_rest[rows] & (end.gap(eta) < ON_EDGE * self.unit)
        return resting

    def is_near_an_edge(self, eta: Floats, share: float) -> bool:
        return any((may_rest & (np.abs(eta - end.eta) < share * self.unit)).any() for end, may_rest in self.edges)

    def strands_a_row(self, eta: Floats, before: Floats, share: float) -> bool:
        """Whether a row that an edge repels is left with under `share` of the distance from it that it had `before`.

        Rounding leaves such a row's deviance finite, but Newton's method would only double its distance at each cycle.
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
        """The log-likelihood if the family has a density at these scales, and otherwise the extended quasi-likelihood
        (Nelder and Pregibon, 1987)."""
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
        """The IRLS weights W, for which X'WX is this kind of information."""
        y = self.y[rows]
        weights = self.family.scoring(y, means)[1] if kind == "expected" else self.family.observed(y, means)
        if kind == "absolute":
            weights = np.abs(weights)
        if self.is_constrained:
            for end, may_rest in self.edges if kind != "expected" else ():
                # The deviance of such a row can be straight, which would leave the step unbounded.
                distance = (means.eta - end.eta) / self.unit
                weights = weights + may_rest[rows] * (_LEAST_CURVATURE * self.typical_weight) / (1 + distance**2)
            # A row held on an edge adds nothing by its curvature, which may be 0 or infinite there.
            weights = np.where(self.on_edge(means.eta, rows), self.typical_weight, weights)
        return self._weighted(weights, rows)

    @lazy
    def _block_totals(self) -> dict[tuple[int, int], TotalDeviance]:
        return {}

    def block_deviance(self, y: Floats, means: Means, rows: slice) -> float:
        """The deviance of a block of rows. A large fit works out the terms in y alone only once, if the family can."""
        if self.family.total_deviance and rows.start is not None:
            if (block := (rows.start, rows.stop)) not in self._block_totals:
                weights = None if self.weight is None else self.weight[rows]
                self._block_totals[block] = self.family.total_deviance(y, weights)
            if (total := self._block_totals[block](means)) is not None:
                return total
        return self._total(self.family.deviance(y, means), rows)

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        """The deviance and score in one pass, with X'WX if a `curvature` is named. Without one, a large design still
        gives the expected weights of its absorbed levels."""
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
        """The normal equations X'WX and X'Wz of one IRLS cycle, for the working response z at η or at the data."""

        def kernel(rows: slice, _: Floats) -> tuple[float, Floats, Floats | None]:
            start = self.starting_eta(rows) if eta is None else eta[rows]
            score, weights = self.family.scoring(self.y[rows], self.link.means(start))
            weighted_response = weights * (start - self.offsets[rows]) + score
            return 0.0, self._weighted(weighted_response, rows), self._weighted(weights, rows)

        return self.design.sweep(kernel, np.zeros(self.design.size))
