"""The limits of $CENSOR and $TRUNCATE, as they stand in a model statement."""

import math
from typing import NamedTuple

from glimpy.formatting import brief
from glimpy.models.statement.expression_keys import bare


class End(NamedTuple):
    """The `key` of a vector or expression, or else a `number`. Where it is missing, the end is open."""

    key: str | None = None
    number: float = math.inf

    @property
    def is_open(self) -> bool:
        return self.key is None and math.isinf(self.number)

    def __str__(self) -> str:
        return bare(self.key) if self.key else brief(self.number)


class Limits(NamedTuple):
    """The limits of censoring are those within which each response lies; or, if they `are_thresholds`, those beyond
    which a response is not measured."""

    lower: End = End()
    upper: End = End()
    are_thresholds: bool = False

    @property
    def keys(self) -> list[str]:
        return [end.key for end in (self.lower, self.upper) if end.key]

    def text(self, before_lower: str, before_upper: str) -> str:
        ends = (before_lower, self.lower), (before_upper, self.upper)
        return " and ".join(f"{words} {end}" for words, end in ends if not end.is_open)
