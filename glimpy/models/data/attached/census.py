"""The single pass that checks a model's attached data and counts the units that it can use."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.models.data import units
from glimpy.models.data.attached.frame import AttachedFrame, Census, data_in_partitions, in_partition, without_data
from glimpy.models.data.expressions.derivation import check_condition
from glimpy.models.data.frame import MEAN_WEIGHT, Frame
from glimpy.models.statement.model import PRIOR
from glimpy.numeric.partitions.pieces import Rows, added, each, reduced
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.results import Notice
from glimpy.values.attached.units import Found
from glimpy.values.levels import own_level_counts


class _Count(NamedTuple):
    """What some partitions report. `sizes` and `digests` have an element for each partition, and `levels` counts the
    units at each level of each factor. The `culprits` are the vectors that made the `missing` units unusable."""

    sizes: list[int]
    digests: list[bytes]
    levels: dict[str, Ints]
    weight: float
    missing: Found
    culprits: set[str]
    with_gaps: set[str]
    notices: list[Notice]

    def joined(self, later: "_Count") -> "_Count":
        return _Count(
            self.sizes + later.sizes,
            self.digests + later.digests,
            added(self.levels, later.levels),
            self.weight + later.weight,
            self.missing.joined(later.missing),
            self.culprits | later.culprits,
            self.with_gaps | later.with_gaps,
            self.notices or later.notices,
        )


def _count(frame: Frame, needed: list[str], factors: list[str], invalid: dict[str, Bools], start: int) -> _Count:
    invalid, notices = {key: wrong for key, wrong in invalid.items() if wrong.any()}, list[Notice]()
    if (where := frame.model.where) in invalid:
        check_condition(where, {name: frame.data[name] for name in frame.sources_of(where)}, invalid[where])
    used, missing, culprits = units.sift(frame, needed, invalid)
    units.check_used(frame, used, factors, invalid, notices.append)
    chosen = None if used.all() else used
    levels = {key: own_level_counts(vector, chosen) for key, vector in frame.data.items() if vector.factor}
    digest = hashlib.blake2b(np.packbits(used).tobytes(), digest_size=16).digest()
    with_gaps, gone = {key for key in needed if frame.data[key].gaps is not None}, Found.among(missing, start)
    weight = 0.0 if frame.model.weighting == PRIOR else float(frame.stated_weights[used].sum())
    return _Count([int(used.sum())], [digest], levels, weight, gone, set(culprits), with_gaps, notices)


def take_census(
    frame: Frame,
    rows: Rows,
    needed: list[str],
    factors: list[str],
    invalid: dict[str, Bools],
    warn: Callable[[Notice], None],
) -> AttachedFrame:
    """The counterpart of `choose_units` for attached data. Under $WHERE, the `factors` lose any levels that have no
    unit left."""
    own = each(in_partition, without_data(frame), data_in_partitions(frame))
    count = reduced(_Count.joined, _count, own, needed, factors, invalid, rows.start)
    if not any(count.sizes):
        raise units.none_left(frame.model)
    for notice in count.notices:
        warn(notice)
    if count.culprits:
        culprits = [key for key in frame.data if key in count.culprits]
        warn(units.left_out(count.missing, culprits))
    sizes, data = np.zeros_like(rows.sizes), dict(frame.data)
    sizes[rows.sizes > 0] = count.sizes
    seen = {key: data[key].levels[counts > 0] for key, counts in count.levels.items()}
    if frame.model.where is not None:
        data |= {key: data[key].keeping_levels(np.flatnonzero(count.levels[key])) for key in factors}
    digest = hashlib.blake2b(b"".join(count.digests), digest_size=16).hexdigest()
    census = Census(tuple(sorted(count.with_gaps)), sizes, digest, seen, {})
    scalars = frame.scalars | ({MEAN_WEIGHT: count.weight / sum(count.sizes)} if count.weight else {})
    return AttachedFrame(frame.model, data, scalars, None, frame.derivations, units=census)
