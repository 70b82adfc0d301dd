"""The frame of a model's attached data. Each partition has an ordinary `Frame` of its own units."""

from dataclasses import dataclass, field, replace
from operator import and_, attrgetter
from typing import Any, NamedTuple

import numpy as np

from glimpy.models.data.frame import MEAN_WEIGHT, Frame
from glimpy.models.data.units import sift
from glimpy.models.statement.expression_keys import IN_A_TOTAL
from glimpy.models.statement.model import ATTACHED, CATEGORIES, PRIOR
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.glm.partitioned import PartitionedProblem
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.partitions.pieces import NeedsMemory, Pieces, Rows, each, reduced
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.partitions.statistics import moments
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attached.totals import known_values
from glimpy.values.attached.units import rows_of
from glimpy.values.levels import as_factor
from glimpy.values.vectors import Vector

FEW_UNITS = 4000
"""Up to this many units are fetched once and fitted in memory. A pilot sample would be at least as large."""


class Census(NamedTuple):
    """A summary of the units in a fit, which must have values for the vectors `with_gaps`.

    `sizes` counts them in each partition, and `digest` is a hash that identifies the set. `seen` has the levels of each
    factor that occur, and `polynomials` caches the orthogonal polynomials on these units.
    """

    with_gaps: tuple[str, ...]
    sizes: Ints
    digest: str
    seen: dict[str, Floats]
    polynomials: dict[str, Recurrence]


@dataclass(frozen=True, eq=False)
class PartOfFrame(Frame):
    """Some units of attached data, held in memory. It knows which levels are `seen` in the data as a whole."""

    seen: dict[str, Floats] = field(kw_only=True)

    @classmethod
    def of(cls, bare: Frame, data: dict[str, Vector], rows: Ints | None, seen: dict[str, Floats]) -> "PartOfFrame":
        return cls(bare.model, data, bare.scalars, rows, bare.derivations, seen=seen)

    def seen_levels(self, key: str) -> Floats:
        return self.seen[key]


def data_in_partitions(frame: Frame) -> dict[str, Vector]:
    """A response of categories need not be a factor, but it must have the same levels in every partition."""
    key = frame.model.response or ""
    return frame.data | {key: as_factor(frame.data[key])} if frame.model.error.name in CATEGORIES else frame.data


def without_data(frame: Frame) -> Frame:
    """The part of a frame that is sent to every partition. It omits the vectors that were read only for totals."""
    derivations = {
        key: own._replace(frozen={name: value for name, value in own.frozen.items() if not name.startswith(IN_A_TOTAL)})
        for key, own in frame.derivations.items()
    }
    return Frame(frame.model, {}, frame.scalars, None, derivations)


def in_partition(bare: Frame, data: dict[str, Vector]) -> Frame:
    return replace(bare, data=data)


def _with_units(bare: Frame, data: dict[str, Vector], needed: tuple[str, ...], count: int) -> Frame:
    frame = in_partition(bare, data)
    return frame if count == frame.length else replace(frame, rows=np.flatnonzero(sift(frame, needed, {}).used))


def _completed(outline: Frame, bare: Frame, data: dict[str, Vector], seen: dict[str, Floats]) -> Frame:
    return PartOfFrame.of(bare, data, outline.rows, seen)


def _for_each_unit(name: str) -> Any:
    return lazy(lambda frame: rowwise(attrgetter(name), frame.outline))


def _positions(frame: Frame, start: int) -> Ints:
    return start + frame.units_of(np.arange(frame.count))


@dataclass(frozen=True, eq=False)
class AttachedFrame(Frame):
    """Each attribute that has a value for each unit is a lazy `RowValues`. The `census` takes the place of `rows`."""

    units: Census = field(kw_only=True)

    def __post_init__(self) -> None:
        if self.rows is not None:
            raise NeedsMemory

    @property
    def census(self) -> Census:
        return self.units

    @property
    def features(self) -> frozenset[str]:
        return super().features | {ATTACHED}

    @lazy
    def all_rows(self) -> Rows:
        rows = rows_of(self.data)
        assert rows is not None
        return rows

    @lazy
    def used_rows(self) -> Rows:
        return self.all_rows.with_sizes(self.census.sizes)

    @lazy
    def bare(self) -> Frame:
        return without_data(self)

    @lazy
    def outline(self) -> Pieces:
        """Each partition's frame without the terms' vectors, so that a pass which needs only the response, weights and
        offset reads nothing else."""
        model, gaps, counts = self.model, self.census.with_gaps, self.all_rows.by_place(self.census.sizes)
        keys = (model.response, model.weight, model.offset, model.error.trials, model.where, *gaps)
        keys += (model.error.status, model.error.entry, *model.held_names, *model.limit_keys)
        data = {key: vector for key, vector in self.data.items() if key in keys}
        pieces: Pieces = each(_with_units, Frame(model, {}, self.scalars), data, gaps, counts, is_kept=True)
        return pieces

    @lazy
    def pieces(self) -> Pieces:
        data = data_in_partitions(self)
        pieces: Pieces = each(_completed, self.outline, self.bare, data, self.census.seen, is_kept=True)
        return pieces

    @property
    def used_pieces(self) -> Pieces:
        """The frames of those partitions that have units in the fit."""
        return self.pieces.on(self.used_rows)

    @property
    def count(self) -> int:
        return len(self.used_rows)

    response, prior, offsets, totals, y = map(_for_each_unit, ("response", "prior", "offsets", "totals", "y"))
    statuses, entries, is_used, weights = map(_for_each_unit, ("statuses", "entries", "is_used", "weights"))
    stated_weights, cases, precisions = map(_for_each_unit, ("stated_weights", "cases", "precisions"))
    multiplicities, residual_weights = map(_for_each_unit, ("multiplicities", "residual_weights"))
    stated_offsets = _for_each_unit("stated_offsets")
    least_responses, greatest_responses = map(_for_each_unit, ("least_responses", "greatest_responses"))
    truncated_below, truncated_above = map(_for_each_unit, ("truncated_below", "truncated_above"))

    @lazy
    def observations(self) -> int:
        return round(self.scalars[MEAN_WEIGHT] * self.count) if self.model.counts_cases else self.count

    @lazy
    def selected(self) -> Any:
        return None if self.model.where is None else rowwise(attrgetter("selected"), self.outline)

    @lazy
    def family(self) -> Family:
        return self.bare.family

    def used(self, values: Floats) -> Any:
        if not (isinstance(values, RowValues) and values.rows.is_same_as(self.all_rows)):
            raise NeedsMemory
        return values if self.count == self.length else rowwise(Frame.used, self.outline.on(self.used_rows), values)

    def units_of(self, rows: Ints) -> Ints:
        if self.count == self.length:
            return rows
        units: Ints = rowwise(_positions, self.outline.on(self.used_rows), self.all_rows.start)[rows]
        return units

    def everywhere(self, values: Floats, elsewhere: float) -> Any:
        raise NeedsMemory

    def seen_levels(self, key: str) -> Floats:
        return self.census.seen[key]

    def mean_of(self, key: str) -> Floats:
        times = None if self.model.weighting == PRIOR else self.multiplicities
        return moments(known_values([self.data[key]], self.is_used, times=times))[0].mean

    def problem(self, design: Design) -> Problem:
        whole = super().problem(design)
        vectors: list[Any] = [whole.y, whole.weight, whole.offset, whole.trials]
        are_counts = whole.weights_are_counts
        if isinstance(design, PartitionedDesign):
            return PartitionedProblem(design, self.family, self.link, *vectors, weights_are_counts=are_counts)
        fetched: list[Any] = [None if vector is None else vector.first(self.count) for vector in vectors]
        return Problem(design, self.family, self.link, *fetched, weights_are_counts=are_counts)

    def has_units_of(self, other: Frame) -> bool:
        if not isinstance(other, AttachedFrame):
            return False
        return self.census.digest == other.census.digest and self.used_rows.is_same_as(other.used_rows)

    def agrees_with(self, other: Frame, role: str) -> bool:
        assert isinstance(other, AttachedFrame)
        return bool(reduced(and_, Frame.agrees_with, self.outline.on(self.used_rows), other.outline, role))
