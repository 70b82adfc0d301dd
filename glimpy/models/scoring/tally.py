"""Counts what went amiss in scoring a table, over all its batches of rows, so that each thing is told once."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from glimpy.formatting import counted, listed
from glimpy.models.fitted.inputs import Extrapolation
from glimpy.numeric.support.arrays import Bools
from glimpy.results import Notice

_MOST_LABELS = 1000
"""A column of ids could have a new label in every row."""


@dataclass
class _Rows:
    count: int
    first: int


@dataclass
class Tally:
    """`before` is the number of rows in the batches before the present one."""

    before: int = 0
    unseen: int = 0
    unseen_labels: dict[str, None] = field(default_factory=dict)
    extrapolated: Counter[Extrapolation] = field(default_factory=Counter)
    _rows: dict[tuple[str, str], _Rows] = field(default_factory=dict)
    _notices: dict[str, Notice] = field(default_factory=dict)

    def add(self, code: str, clause: str, rows: Bools) -> None:
        """The `clause` says what happened at these rows of the present batch."""
        if rows.any():
            own = self._rows.setdefault((code, clause), _Rows(0, self.before + int(np.argmax(rows)) + 1))
            own.count += int(np.count_nonzero(rows))

    def add_labels(self, name: str, labels: Iterable[str]) -> None:
        for label in labels:
            if len(self.unseen_labels) < _MOST_LABELS:
                self.unseen_labels[f"{name}({label})"] = None

    def add_notices(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._notices.setdefault(notice.message, notice)

    def notices(self) -> Iterator[Notice]:
        yield from self._notices.values()
        if self.unseen:
            labels, verb = list(self.unseen_labels), "is" if self.unseen == 1 else "are"
            message = f"{counted(self.unseen, 'row')} {verb} left unscored, since the fit never saw {listed(labels)}"
            yield Notice("unseen-levels", message, {"count": self.unseen, "levels": labels})
        for (code, clause), rows in self._rows.items():
            where = f"row {rows.first}" if rows.count == 1 else f"{rows.count} rows (the first is row {rows.first})"
            yield Notice(code, f"at {where}, {clause}", {"count": rows.count, "first": rows.first})
        yield from (spline.notice(count) for spline, count in self.extrapolated.items())
