"""Standardising a design: the means and standard deviations of its columns, and which are copies of others."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.design.parts import Part
from glimpy.numeric.partitions.pieces import each, reduced
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.penalties.dense import Dense
from glimpy.numeric.support.arrays import Bools, Floats

_CONSTANT = 1e-14
"""A column whose standard deviation is this share of its mean is constant but for rounding."""
_CANCELLED = 1e-4
"""A variance under this share of the mean square has lost four digits, if it was found as E x² - (E x)²."""
_SAME_PROJECTION = 1e-10
"""Times √n, this is more than the rounding error in the projection of a standardised column on a random vector."""
_SAME_COLUMN = 1e-11
"""Standardised columns that differ nowhere by this much are copies."""


def _of_columns(values: Floats, shares: Floats) -> Floats:
    """The mean and standard deviation of a vector, or of each column of a matrix."""
    # Measured from one of its own values, a constant column is exactly 0.
    centred = values - values[0]
    shifts = shares @ centred
    centred -= shifts
    return np.array([values[0] + shifts, np.sqrt(shares @ np.square(centred, out=centred))])


def _of_part(part: Part, shares: Floats) -> Floats:
    if part.codes is None:
        return np.array([(1.0, 0.0) if part.variate is None else _of_columns(part.variate, shares)]).T
    cells, codes, variate = part.cells, part.codes.astype(np.intp), 1.0 if part.variate is None else part.variate
    first = np.bincount(codes, shares if part.variate is None else shares * variate, cells.number)
    second = first if part.variate is None else np.bincount(codes, shares * variate**2, cells.number)
    means = cells.gather(first.astype(float))
    squares = (cells if cells.matrix is None else cells._replace(matrix=cells.matrix**2)).gather(second.astype(float))
    found = np.array([means, np.sqrt(np.maximum(squares - means**2, 0))])
    for column in np.flatnonzero(found[1] ** 2 < _CANCELLED * squares).tolist():
        found[:, column] = _of_columns(cells.spread(np.eye(1, cells.width, column)[0])[codes] * variate, shares)
    return found


class _Moments(NamedTuple):
    """The weight of some rows, their means, and their weighted sums of squares about those."""

    weight: float
    means: Floats
    squares: Floats

    @classmethod
    def of(cls, design: Design, weights: Floats) -> "_Moments":
        if not (weight := float(weights.sum())):
            return cls(0.0, np.zeros(design.width), np.zeros(design.width))
        shares = weights / weight
        if isinstance(design, Dense):
            means, deviations = _of_columns(design.matrix, shares)
        else:
            means, deviations = np.hstack([np.zeros((2, 0)), *(_of_part(part, shares) for part in design.parts)])
        return cls(weight, means, weight * deviations**2)

    def pooled(self, other: "_Moments") -> "_Moments":
        """The update of Chan, Golub and LeVeque (1983), in which no large squares cancel."""
        weight, gap = self.weight + other.weight, other.means - self.means
        share = other.weight / (weight or 1)
        return _Moments(weight, self.means + share * gap, self.squares + other.squares + self.weight * share * gap**2)


def moments(design: Design, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted means and standard deviations of the columns."""
    weight, means, squares = reduced(_Moments.pooled, _Moments.of, design, weights)
    deviations = np.sqrt(squares / weight)
    return means, deviations * (deviations > _CONSTANT * np.abs(means))


def deviations_of_sets(matrix: Floats, shifts: Floats, weights: Floats) -> Floats:
    """The standard deviations under each row of `weights`. The `matrix` has a row for each column, less its shift."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    means, squares = shares @ matrix.T, shares @ np.square(matrix).T
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    for own, (own_shares, is_cancelled) in enumerate(zip(shares, deviations**2 < _CANCELLED * squares)):
        if is_cancelled.any():
            has_weight = own_shares > 0
            deviations[own, is_cancelled] = _of_columns(matrix[is_cancelled].T[has_weight], own_shares[has_weight])[1]
    return np.asarray(deviations * (deviations > _CONSTANT * np.abs(means + shifts)))


def _of_each_column(design: Design, of_parts: list[bool]) -> Bools:
    return np.repeat(np.array(of_parts, bool), [len(at) for at in design.columns])


def constant_of(design: Design) -> Bools:
    """Which column is the model's own constant."""
    if isinstance(design, Dense):
        return design.constant
    return _of_each_column(design, [part.codes is None and part.variate is None for part in design.parts])


def plain_variates(design: Design) -> Bools:
    """The columns that can be centred without making a factor's columns dense."""
    if isinstance(design, Dense):
        return ~design.constant
    return _of_each_column(design, [part.codes is None and part.variate is not None for part in design.parts])


def shifted(design: Design, shifts: Floats) -> Design:
    """Subtracts from the plain variates, and lays them side by side so that a pass reads them in place."""
    if isinstance(design, PartitionedDesign):
        empty = design.take(np.zeros(0, np.intp))
        return PartitionedDesign(each(shifted, design, shifts, is_kept=True), shifted(empty, shifts))
    if isinstance(design, Dense):
        return Dense(design.matrix - shifts, design.constant)
    parts, rows = list(design.parts), iter(np.empty((plain_variates(design).sum(), design.rows)))
    for place, (part, at) in enumerate(zip(design.parts, design.columns)):
        if part.codes is None and part.variate is not None:
            parts[place] = Part(variate=np.subtract(part.variate, shifts[at[0]], out=next(rows)))
    return Design(parts, design.rows, like=design)


def copies(design: Design, deviations: Floats, among: Bools, has_constant: bool) -> Bools:
    """Which of some columns are, once standardised, an earlier one of them or its negative. Only columns that have the
    same projection on a random vector need be compared."""
    probe = rowwise(lambda own, start: np.random.default_rng(start).random(own.rows), design, start_of(design))
    columns, found = np.flatnonzero(among), np.zeros(design.width, bool)
    projections = design.project(probe - has_constant * probe.mean()).score[columns] / deviations[columns]
    order = np.argsort(np.abs(projections))
    breaks = np.flatnonzero(np.diff(np.abs(projections[order])) > _SAME_PROJECTION * np.sqrt(design.rows)) + 1
    starts, ends = np.append(0, breaks), np.append(breaks, len(order))
    for run in np.flatnonzero(ends - starts > 1):
        first, *others = np.sort(order[starts[run] : ends[run]])
        for other in others:
            pair, contrast = columns[[first, other]], np.zeros(design.width)
            contrast[pair] = np.sign(projections[[first, other]]) * (1, -1) / deviations[pair]
            difference = design.predict(contrast)
            found[pair[1]] = np.abs(difference - has_constant * difference.max()).max() < _SAME_COLUMN
    return found


def copies_in_sets(matrix: Floats, deviations: Floats, weights: Floats, has_constant: bool) -> Bools:
    """The `copies` on the units of each row of `weights`, among the columns that have `deviations` there. The `matrix`
    has a row for each column. Only a set in which two have the same projection is looked into."""
    has_weight, found = weights > 0, np.zeros(deviations.shape, bool)
    probes = has_weight * np.random.default_rng(0).random(matrix.shape[1])
    probes -= has_constant * has_weight * (probes.sum(axis=1) / has_weight.sum(axis=1))[:, None]
    projections = np.sort(np.where(deviations > 0, np.abs(probes @ matrix.T) / deviations, np.nan))
    for own in np.flatnonzero((np.diff(projections) <= _SAME_PROJECTION * np.sqrt(matrix.shape[1])).any(axis=1)):
        design = Dense(matrix[:, has_weight[own]].T, np.zeros(len(matrix), bool))
        found[own] = copies(design, deviations[own], deviations[own] > 0, has_constant)
    return found
