"""New values by a table, from each unit's interval or level."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attachment import Attached
from glimpy.values.vectors import Vector, compact


class Rule(NamedTuple):
    """The `table` has a value for each interval between the `points`, or else for each point. Any other value gives
    missing, unless the rule `keeps_others`."""

    points: Floats
    table: Floats
    by_interval: bool = False
    keeps_others: bool = False

    def apply(self, x: Floats) -> Floats:
        places = np.searchsorted(self.points, x, side="right")
        if self.by_interval:
            return compact(np.concatenate([[np.nan], self.table, [np.nan]])[places], copy=False)
        is_point = np.append(np.nan, self.points)[places] == x
        values = np.where(is_point, np.append(np.nan, self.table)[places], x if self.keeps_others else np.nan)
        return compact(values, copy=False)


@dataclass(frozen=True, eq=False)
class Recoded(Attached):
    source: Attached
    rule: Rule

    rows = lazy(lambda self: self.source.rows)
    pieces = lazy(lambda self: each(self.rule.apply, self.source, is_kept=True))

    @property
    def inputs(self) -> Iterable[Attached]:
        return [self.source]


def recoded(vector: Vector, rule: Rule) -> Any:
    """The data of the new vector."""
    return Recoded(vector.data, rule) if isinstance(vector.data, Attached) else rule.apply(vector.values)
