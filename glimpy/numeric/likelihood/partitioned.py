"""The likelihood of independent units that stay in partitions.

Each partition has an ordinary `UnitLikelihood` in the same coefficients. The deviance, the score and the information
are sums over the units, so those of the whole are the sums of the partitions' own.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.likelihood.independent_units import Densities, Linear, UnitLikelihood
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.likelihood.objective import Objective, spectrum
from glimpy.numeric.partitions.pieces import NeedsMemory, Pieces, each, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

_WELL_DETERMINED = 1e-4
"""A sample's maximum is a safe start if its least eigenvalue of the information is this share of the greatest."""
_SAME_PEAK = 1e-4
"""Two starts have reached the same maximum if the sample's deviances differ by less than this."""


class _Sums(NamedTuple):
    deviance: float
    score: Floats
    information: Floats

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        raise NeedsMemory


def _own_sums(likelihood: UnitLikelihood, coefficients: Floats) -> _Sums:
    with np.errstate(all="ignore"):
        at = likelihood.at(coefficients)
        if math.isfinite(at.deviance):
            return _Sums(at.deviance, at.score, at.information)
    return _Sums(math.inf, np.full(likelihood.size, np.nan), np.full((likelihood.size,) * 2, np.nan))


def _own_linear(pieces: Pieces, place: int, like: Linear) -> Linear:
    designs = each(lambda own: own.predictors[place].design, pieces)
    offsets = rowwise(lambda own: own.predictors[place].offset + np.zeros(own.rows), pieces)
    return like._replace(design=PartitionedDesign(designs, like.design.take(np.zeros(0, np.intp))), offset=offsets)


class PartitionedLikelihood(UnitLikelihood):
    """`like` are the same predictors for some other rows. Whatever has a value for each unit is a `RowValues`."""

    def __init__(self, pieces: Pieces, like: Sequence[Linear]):
        self.pieces, self.weights = pieces, rowwise(lambda own: own.weights, pieces)
        self.predictors = [_own_linear(pieces, place, linear) for place, linear in enumerate(like)]
        self.size, self.rows = max(linear.coefficients.stop for linear in like), len(pieces.rows)
        self._last: tuple[Floats, _Sums] | None = None

    @lazy
    def _weight_and_metric(self) -> tuple[float, Floats]:
        return total(lambda own: (float(own.weights.sum()), own.metric), self)

    typical_weight: Any = lazy(lambda self: self._weight_and_metric[0] / self.rows)
    metric = lazy(lambda self: self._weight_and_metric[1])

    def at(self, coefficients: Floats) -> Any:
        """One pass gives the derivatives with the deviance, since nearly every step that is tried is taken."""
        if self._last is None or not np.array_equal(self._last[0], coefficients):
            self._last = coefficients.copy(), total(_own_sums, self, coefficients)
        return self._last[1]

    def moves(self, step: Floats) -> Floats:
        moves: Floats = rowwise(UnitLikelihood.moves, self, step)
        return moves

    def reweighted(self, factors: Floats) -> "PartitionedLikelihood":
        return PartitionedLikelihood(each(UnitLikelihood.reweighted, self, factors, is_kept=True), self.predictors)

    def densities_at(self, coefficients: Floats) -> Densities:
        raise NeedsMemory


def improved_starts(whole: Objective, sample: Objective, starts: list[Floats]) -> list[Floats]:
    """Each start is moved to the peak that it leads to in a sample, and those that lead to the same one are merged.

    An estimate may be infinite in the sample and finite in the whole, and the likelihood far out is too flat to show
    the way back. So a start stays as it is unless the sample determines every coefficient well.
    """
    improved, deviances = [], list[float]()
    with np.errstate(all="ignore"):
        for start in starts:
            found = descend(sample, start)
            values = spectrum(found.at.information, sample.metric)[0] if found.converged else np.zeros(1)
            if not values.min(initial=math.inf) > _WELL_DETERMINED * values.max(initial=1):
                improved.append(start)
            elif all(abs(found.at.deviance - other) > _SAME_PEAK for other in deviances):
                is_valid = math.isfinite(whole.at(found.coefficients).deviance)
                improved.append(found.coefficients if is_valid else start)
                deviances += [found.at.deviance] * is_valid
    return improved
