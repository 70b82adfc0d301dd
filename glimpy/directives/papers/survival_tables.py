"""The tables of $KAPLAN as a paper has them, with such cells as "8.99 (7.07 to not reached)"."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from glimpy.formatting import fixed, p_value
from glimpy.results import Column, Table


class Names(NamedTuple):
    """For a reader: those of the time and of any factor, and that of each level by its typed label."""

    time: str
    factor: str
    levels: dict[str, str]
    condition: str

    def leading(self, table: Table) -> list[Column]:
        labels = table.columns[0].as_list() if self.factor else []
        return [Column("group", self.factor, [self.levels[label] for label in labels], "text")] * bool(self.factor)

    def titled(self, words: str) -> str:
        return words + f" by {self.factor}" * bool(self.factor) + f", {self.condition}" * bool(self.condition)


def p_text(test: str, p: float) -> str:
    """Nothing, if there is no test."""
    text = p_value(p)
    return text and (f"{test} p {text[0]} {text[1:]}" if text[0] in "<>" else f"{test} p = {text}")


def _percentage(survival: float, lower: float, upper: float) -> str:
    middle, low, high = (fixed(100 * value, 1) for value in (survival, lower, upper))
    return "beyond follow-up" if math.isnan(survival) else middle + f" ({low} to {high})" * (lower < upper)


def _median(figures: Sequence[float], decimals: int) -> str:
    middle, low, high = ("not reached" if math.isnan(time) else fixed(time, decimals) for time in figures)
    return middle if middle == low == high == "not reached" else f"{middle} ({low} to {high})"


def _own(table: Table, key: str, heading: str) -> Column:
    """A factor's column comes first, and may have any key."""
    return next(column for column in reversed(table.columns) if column.key == key)._replace(heading=heading)


def _cells(table: Table, key: str) -> Sequence[tuple[float, ...]]:
    return list(zip(*(_own(table, own, "").as_list() for own in (key, "lower", "upper"))))


def _curves(table: Table, names: Names, level: float, key: str, title: str, more: Sequence[Column] = ()) -> Table:
    """With late entry, it has the number at risk at each time listed, and not that at the next exit."""
    cells = [_percentage(*figures) for figures in _cells(table, key)]
    has_late_entry = table.columns[-1].key == "at_risk_then"
    columns = [
        *names.leading(table),
        _own(table, "time", names.time),
        _own(table, "at_risk_then" if has_late_entry else "at_risk", "At risk"),
        _own(table, "events", "Events")._replace(footnote="Since the time listed before, or the start."),
        *more,
        Column(key, f"{key.capitalize()}, % ({100 * level:g}% CI)", cells, "formatted"),
    ]
    notes = [*table.notes[:-1], "Those who enter later are not yet counted as at risk."] * has_late_entry
    return replace(table, paper=Table(table.kind, columns, names.titled(title), notes))


def curves_for_paper(table: Table, names: Names, level: float) -> Table:
    return _curves(table, names, level, "survival", "Kaplan-Meier survival")


def incidence_for_paper(table: Table, names: Names, level: float) -> Table:
    competing = _own(table, "competing", "Competing events")
    return _curves(table, names, level, "incidence", "Cumulative incidence", [competing])


def outcomes_for_paper(table: Table, names: Names, p: float) -> Table:
    headings = {"units": "Observations", "events": "Events", "competing": "Competing events", "censored": "Censored"}
    columns = [*names.leading(table), *(_own(table, key, heading) for key, heading in headings.items())]
    notes = [f"{test}."] if (test := p_text("Gray's test", p)) else []
    return replace(table, paper=Table(table.kind, columns, names.titled("Outcomes"), notes))


def medians_for_paper(table: Table, names: Names, level: float, p: float) -> Table:
    rows = _cells(table, "median")
    # The shortest time has three figures, unless all are whole.
    times = [time for row in rows for time in row if time > 0]
    decimals = max(2 - math.floor(math.log10(min(times))), 0) if any(time % 1 for time in times) else 0
    cells = [_median(row, decimals) for row in rows]
    columns = [
        *names.leading(table),
        _own(table, "units", "Observations"),
        _own(table, "events", "Events"),
        Column("median", f"Median ({100 * level:g}% CI)", cells, "formatted"),
    ]
    notes = [f"Kaplan-Meier medians of {names.time}.", *([f"{test}."] if (test := p_text("Log-rank", p)) else [])]
    return replace(table, paper=Table(table.kind, columns, names.titled("Median survival"), notes))
