"""The means and spreads of a design's columns, which of them are copies of others, and their rank."""

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.design.parts import Part
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.penalties.dense import Dense
from glimpy.numeric.support.arrays import Bools, Floats

_ROUNDING = 1e-14
"""A column whose spread is this share of its mean is constant."""
_DEPENDENT = 1e-11
"""An eigenvalue of the information, scaled to a unit diagonal, that is only rounding."""


def _mean_and_spread(column: Floats, shares: Floats) -> tuple[float, float]:
    # Taken from one of its own values, a constant column is exactly 0.
    centred = column - column[0]
    shift = float(centred @ shares)
    centred -= shift
    mean, spread = float(column[0]) + shift, float(np.sqrt(np.square(centred, out=centred) @ shares))
    return mean, spread * (spread > _ROUNDING * abs(mean))


def _of_part(part: Part, shares: Floats) -> Floats:
    if part.codes is None:
        return np.array([(1.0, 0.0) if part.variate is None else _mean_and_spread(part.variate, shares)]).T
    cells, codes, variate = part.cells, part.codes.astype(np.intp), 1.0 if part.variate is None else part.variate
    first = np.bincount(codes, shares if part.variate is None else shares * variate, cells.number)
    second = first if part.variate is None else np.bincount(codes, shares * variate**2, cells.number)
    means = cells.gather(first.astype(float))
    squares = (cells if cells.matrix is None else cells._replace(matrix=cells.matrix**2)).gather(second.astype(float))
    found = np.array([means, np.sqrt(np.maximum(squares - means**2, 0))])
    # Where most of that difference cancels, the column itself is formed.
    for column in np.flatnonzero(found[1] ** 2 < 1e-4 * squares).tolist():
        found[:, column] = _mean_and_spread(cells.spread(np.eye(1, cells.width, column)[0])[codes] * variate, shares)
    return found


_Moments = tuple[float, Floats, Floats]
"""The weight of some rows, their means, and their weighted sums of squares about those."""


def _own_moments(design: Design, shares: Floats) -> _Moments:
    if not (weight := float(shares.sum())):
        return 0.0, np.zeros(design.width), np.zeros(design.width)
    means, spreads = moments(design, shares / weight)
    return weight, means, weight * spreads**2


def _pooled(one: _Moments, other: _Moments) -> _Moments:
    """After Chan, Golub and LeVeque, so that no large squares cancel."""
    weight, gap = one[0] + other[0], other[1] - one[1]
    share = other[0] / (weight or 1)
    return weight, one[1] + share * gap, one[2] + other[2] + one[0] * share * gap**2


def moments(design: Design, shares: Floats) -> tuple[Floats, Floats]:
    """The means and standard deviations, with weights that add to 1."""
    if isinstance(design, PartitionedDesign):
        _, means, squares = reduced(_pooled, _own_moments, design, shares)
        return means, np.sqrt(squares) * (np.sqrt(squares) > _ROUNDING * np.abs(means))
    if isinstance(design, Dense):
        centred = design.matrix - design.matrix[0]
        shifts = shares @ centred
        means, spreads = design.matrix[0] + shifts, np.sqrt(shares @ (centred - shifts) ** 2)
        return means, spreads * (spreads > _ROUNDING * np.abs(means))
    means, spreads = np.hstack([np.zeros((2, 0)), *(_of_part(part, shares) for part in design.parts)])
    return means, spreads


def constant_of(design: Design) -> Bools:
    """Which column is the model's own constant."""
    if isinstance(design, Dense):
        return design.constant
    kinds = [part.codes is None and part.variate is None for part in design.parts]
    return np.repeat(np.array(kinds, bool), [len(at) for at in design.columns])


def centred(design: Design, means: Floats) -> tuple[Design, Floats]:
    """With the plain variates less their means, and side by side so that a pass reads them in place; and what was
    taken from each column."""
    if isinstance(design, Dense):
        return Dense(design.matrix - means * ~design.constant, design.constant), means * ~design.constant
    plain = [i for i, part in enumerate(design.parts) if part.codes is None and part.variate is not None]
    parts, shifts = list(design.parts), np.zeros(design.width)
    for i, row in zip(plain, np.empty((len(plain), design.rows))):
        column, variate = design.columns[i][0], parts[i].variate
        assert variate is not None
        shifts[column] = means[column]
        parts[i] = Part(variate=np.subtract(variate, means[column], out=row))
    return Design(parts, design.rows, like=design), shifts


def copies(design: Design, spreads: Floats, among: Bools, has_constant: bool) -> Bools:
    """Those of some columns that, once standardised, are an earlier one of them or its negative."""
    probe = np.random.default_rng(0).random(design.rows)
    columns, found = np.flatnonzero(among), np.zeros(design.width, bool)
    marks = design.project(probe - has_constant * probe.mean()).score[columns] / spreads[columns]
    order = np.argsort(np.abs(marks))
    breaks = np.flatnonzero(np.diff(np.abs(marks[order])) > 1e-10 * np.sqrt(design.rows)) + 1
    starts, ends = np.append(0, breaks), np.append(breaks, len(order))
    for run in np.flatnonzero(ends - starts > 1):
        first, *others = np.sort(order[starts[run] : ends[run]])
        for other in others:
            pair, difference = columns[[first, other]], np.zeros(design.width)
            difference[pair] = np.sign(marks[[first, other]]) * (1, -1) / spreads[pair]
            left = design.predict(difference)
            found[pair[1]] = np.abs(left - has_constant * left[0]).max() < 1e-11
    return found


def root_of_inverse(information: Floats) -> Floats:
    """With a column for each dimension that is not lost in rounding."""
    sizes = np.sqrt(np.maximum(np.diag(information), 1e-290))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    sound = values > _DEPENDENT
    return np.asarray(vectors[:, sound] / np.sqrt(values[sound]) / sizes[:, None])
