"""What `Session.run` returns, and how a result shows itself in Python."""

from dataclasses import replace
from typing import Any, SupportsIndex

from glimpy.faults import near_names
from glimpy.formatting import listed
from glimpy.render import text
from glimpy.results import Notice, Result, Table

_MOST_ROWS, _FIRST_ROWS = 100, 20
"""A table with more than the first number of rows shows only the second."""


def _shortened(result: Result) -> Result:
    if not isinstance(result, Table) or len(shown := result.layout or result) <= _MOST_ROWS:
        return result
    columns = [column._replace(values=column.values[:_FIRST_ROWS]) for column in shown.columns]
    notes = [f"and {len(shown) - _FIRST_ROWS:,} more rows", *(shown.notes or result.notes)]
    return replace(shown, columns=columns, title=shown.title or result.title, notes=notes, paper=None)


def as_text(result: Result) -> str:
    return text.render(_shortened(result))


def as_html(result: Result) -> str:
    from glimpy.render.documents import html

    return html.fragment(_shortened(result))


class RunResults(list[Result]):
    """The results in order. A kind as the index gives the last result of that kind, whatever warnings came too."""

    def __getitem__(self, index: SupportsIndex | slice | str) -> Any:
        if not isinstance(index, str):
            return super().__getitem__(index)
        for result in (result for result in reversed(self) if result.kind == index):
            return result
        kinds = list(dict.fromkeys(result.kind for result in self))
        raise KeyError(
            f"there is no result of kind {index}. "
            + (near_names(index, kinds) or f"There is {listed(kinds) or 'none'}.")
        )

    @property
    def warnings(self) -> list[Notice]:
        return [result for result in self if isinstance(result, Notice) and result.kind == "warning"]

    def __repr__(self) -> str:
        return "\n".join(map(as_text, self)) if self else "[]"

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self))

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(repr(self))
