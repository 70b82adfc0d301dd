"""A rule applied to a vector, wherever its values lie."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attachment import Attached
from glimpy.values.steps import Rule
from glimpy.values.vectors import Vector


@dataclass(frozen=True, eq=False)
class Recoding(Attached):
    """Applies the rule of a `Recoded` step in each partition."""

    source: Attached
    rule: Rule

    rows = lazy(lambda self: self.source.rows)
    pieces = lazy(lambda self: each(self.rule.apply, self.source, is_kept=True))

    @property
    def inputs(self) -> Iterable[Attached]:
        return [self.source]


def recoded(vector: Vector, rule: Rule) -> Any:
    """The data of the new vector."""
    return Recoding(vector.data, rule) if isinstance(vector.data, Attached) else rule.apply(vector.values)
