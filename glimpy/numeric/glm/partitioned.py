"""A GLM whose rows stay in partitions. The solver sees it only through sums, a sample, and short lists of rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import PartitionedDesign, columns_of, end_to_end, summed, weighted_spreads
from glimpy.numeric.design.sampling import LEAST_SAVING, SAMPLED_ONE_IN, least_sample_size
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link, Means
from glimpy.numeric.glm.problem import Curvature, Edge, Problem
from glimpy.numeric.partitions.pieces import NeedsMemory, Pieces, each, total
from glimpy.numeric.partitions.row_values import RowValues, fetched, rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_SAMPLED_VALUES = 2**22
"""At most 32 MB travel for a pilot sample, unless the model is so wide as to need more."""
_OF_EACH_LEVEL = 100
"""A sample aims at this many rows of each rare level, which give its information to within a tenth."""
_ROWS_FOR_A_COLUMN = 2000
"""More sampled rows than this for each column would no longer save a pass."""


class _Summary(NamedTuple):
    """The sums of the weights, of wy and of |y|; and from each partition, its extreme responses and a sample."""

    weight: float
    response: float
    size: float
    spreads: Floats
    extremes: list[float]
    samples: list[Any]


def _rows_of(problem: Problem, rows: Ints) -> tuple[Any, ...]:
    return columns_of(problem.design, rows), *problem.vectors_at(rows)


def _summarise(problem: Problem, share: float, of_each_level: float, start: int) -> _Summary:
    """Each row is sampled with probability `share`, or more if its level is rare, and weighted by the reciprocal."""
    design, y, weights = problem.design, problem.y, problem.weights
    chances: Any = np.broadcast_to(share, len(y))
    for part in design.parts:
        if part.codes is not None:
            counts = np.bincount(part.codes)
            if counts[counts > 0].min() * share < of_each_level:
                chances = np.maximum(chances, np.minimum(of_each_level / counts, 1).take(part.codes))
    rows = np.flatnonzero(np.random.default_rng(start).random(len(y), np.float32) < chances)
    columns, sampled, _, *others = _rows_of(problem, rows)
    sample = (columns, sampled, weights[rows] / chances[rows], *others)
    response = float(y.sum() if problem.weight is None else y @ weights)
    extremes = [float(y.min()), float(y.max())]
    return _Summary(
        float(weights.sum()), response, float(np.abs(y).sum()), weighted_spreads(design), extremes, [sample]
    )


def _own_rows(known: dict[str, Any], design: Design, family: Family, link: Link, *vectors: Any) -> Problem:
    """One partition's problem. The lazy attributes that are `known` for the whole problem are set in it too."""
    problem = Problem(design, family, link, *vectors)
    vars(problem).update(known)
    return problem


def _may_rest(problem: Problem, edge: int) -> Bools:
    return problem.edges[edge].may_rest


def _near_an_edge(problem: Problem) -> int:
    return int(problem.is_constrained)


@dataclass(frozen=True, eq=False)
class PartitionedProblem(Problem):
    """Its vectors are `RowValues`. Each method sends the ordinary `Problem`'s method to the partitions."""

    design: PartitionedDesign

    def _pieces(self, **known: Any) -> Pieces:
        vectors = (self.y, self.weight, self.offset, self.trials)
        pieces: Pieces = each(_own_rows, known, self.design, self.family, self.link, *vectors, is_kept=bool(known))
        return pieces

    @lazy
    def _unconstrained(self) -> Pieces:
        return self._pieces(typical_mean=self.typical_mean)

    @lazy
    def pieces(self) -> Pieces:
        return self._pieces(typical_mean=self.typical_mean, is_constrained=self.is_constrained)

    def _assembled(self, samples: list[Any]) -> Problem:
        columns, *vectors = zip(*samples)
        y, *others = map(end_to_end, vectors)
        design = self.design.assembled(columns, len(y))
        return Problem(design, self.family, self.link, y, *others, weights_are_counts=self.weights_are_counts)

    def take(self, rows: Ints) -> Problem:
        """The result is in memory if the row numbers are, and they must then be in ascending order."""
        if not isinstance(rows, RowValues):
            return self._assembled(fetched(_rows_of, self._pieces(), rows))
        y, weight, offset, trials = self.vectors_at(rows)
        return replace(self, design=self.design.take(rows), y=y, weight=weight, offset=offset, trials=trials)

    @lazy
    def _sample_size(self) -> int:
        design = self.design
        most = min(
            design.rows // SAMPLED_ONE_IN, _ROWS_FOR_A_COLUMN * design.width, _SAMPLED_VALUES // (len(design.parts) + 3)
        )
        return max(most, least_sample_size(design))

    @lazy
    def _summary(self) -> _Summary:
        """One pass gives all that the solver needs before it starts."""
        rows = self.design.pieces.rows
        share, of_each_level = min(self._sample_size / len(rows), 1), _OF_EACH_LEVEL / np.count_nonzero(rows.sizes)
        summary = total(_summarise, self._pieces(), share, of_each_level, rows.start)
        vars(self.design).setdefault("spreads", summary.spreads / len(rows))
        return summary

    @lazy
    def sample(self) -> Problem:
        """A sample in memory, weighted to stand for the whole."""
        sample = self._assembled(self._summary.samples)
        self._summary.samples.clear()
        vars(sample)["typical_mean"] = self.typical_mean
        return sample

    def sampled(self) -> Problem | None:
        return self.sample if LEAST_SAVING * self._sample_size <= self.design.rows else None

    @lazy
    def total_weight(self) -> float:
        return self._summary.weight

    @lazy
    def response_range(self) -> tuple[float, float]:
        return min(self._summary.extremes), max(self._summary.extremes)

    def _mean_response(self) -> float:
        return self._summary.response / self._summary.weight

    def _mean_size(self) -> float:
        return self._summary.size / self.design.rows

    @lazy
    def signal(self) -> float:
        return self.sample.signal

    @lazy
    def weights(self) -> Floats:
        return self.design.filled(1.0) if self.weight is None else self.weight

    @lazy
    def offsets(self) -> Floats:
        return self.design.filled(0.0) if self.offset is None else self.offset

    @lazy
    def edges(self) -> list[Edge]:
        finite = (end for end in self.ends if np.isfinite(end.eta))
        return [Edge(end, rowwise(_may_rest, self._unconstrained, edge)) for edge, end in enumerate(finite)]

    @lazy
    def is_constrained(self) -> bool:
        return bool(self.edges) and total(_near_an_edge, self._unconstrained) > 0

    def starting_eta(self, rows: slice = slice(None), means: Floats | None = None) -> Floats:
        eta: Floats = rowwise(Problem.starting_eta, self, rows, means)
        return eta

    def confine(self, eta: Floats, rows: slice = slice(None)) -> Floats:
        raise NeedsMemory

    def on_edge(self, eta: Floats, rows: slice = slice(None)) -> Bools:
        resting: Bools = rowwise(Problem.on_edge, self, eta)
        return resting

    def means(self, coefficients: Floats) -> Means:
        means: Means = each(Problem.means, self, coefficients)
        return means

    def curvature(self, kind: Curvature, means: Means, rows: slice = slice(None)) -> Floats:
        weights: Floats = rowwise(Problem.curvature, self, kind, means)
        return weights

    def deviance(self, eta: Floats) -> float:
        return total(Problem.deviance, self, eta)

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        return summed(Problem.evaluate, self, coefficients, curvature)

    def working_sums(self, eta: Floats | None = None) -> Sums:
        return summed(Problem.working_sums, self, eta)
