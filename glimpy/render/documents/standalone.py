"""Makes a table stand alone, away from the directives that gave it."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from glimpy.formatting import LEAST_P, p_value
from glimpy.render.cells import grid, laid_out
from glimpy.results import Column, Table

Namer = Callable[[str], str]
"""Gives the name that a reader should see for a vector, term or parameter."""
_NAMING_KEYS = ("parameter", "term", "name")


def _with_missing_named(column: Column) -> Column:
    """In a paper or a spreadsheet, GLIM's * would be taken for a mark of significance."""
    missing = {
        row: "NA"
        for row, value in enumerate(column.as_list())
        if (value is None and column.style == "data") or (isinstance(value, float) and math.isnan(value))
    }
    return column._replace(shown={**missing, **column.shown})


def _labelled(table: Table) -> Table:
    """Parameters go by their labels and not their numbers, and every column has a heading."""
    columns = [column for column in table.columns if column.heading is not None]
    if labels := [column for column in columns if column.key == "parameter"]:
        others = [column for column in columns if column.key not in ("parameter", "number")]
        columns = labels + [c._replace(heading="") if (c.heading or "").isdigit() else c for c in others]
    elif (first := table.numbered) is not None:
        columns.insert(0, Column("unit", "unit", range(first, first + len(table)), "integer"))
    columns = [_with_missing_named(column._replace(heading=column.heading or column.key)) for column in columns]
    notes = [re.sub(r"^\* (?=is )", "NA ", note) for note in table.notes]
    return replace(table, columns=columns, notes=notes, numbered=None, layout=None, paper=None)


def has_paper_form(table: Table) -> bool:
    """Whether its directive laid it out for a reader, with numbers that are rounded into text."""
    return table.paper is not None or (table.layout is not None and grid(table, most=1).is_for_paper)


def as_data(table: Table) -> Table:
    """With numbers at full precision, and the names that can be typed."""
    if not has_paper_form(table):
        return _labelled(laid_out(table))
    if all(column.heading is None for column in table.columns):
        table = replace(table, columns=[column._replace(heading="") for column in table.columns])
    return _labelled(table)


def _renamed(column: Column, name: Namer) -> Column:
    if column.key in _NAMING_KEYS:
        return column._replace(values=[name(own) if isinstance(own, str) else own for own in column.as_list()])
    is_of_a_vector = column.heading and column.key in (column.heading, "") and not column.heading[0].islower()
    return column._replace(heading=name(column.heading or "")) if is_of_a_vector else column


def _with_least_p(column: Column) -> Column:
    """Journals give no digits below a bound."""
    values = enumerate(column.as_list() if column.style == "p" else ())
    bounded = {row: p_value(value) for row, value in values if isinstance(value, float) and value < LEAST_P}
    return column._replace(shown={**bounded, **column.shown})


def for_reader(table: Table, name: Namer) -> Table:
    """Its layout for a paper if it has one, and otherwise the table that was shown, with names for a reader."""
    if has_paper_form(table):
        return laid_out(table, for_paper=True)
    table = as_data(table)
    return replace(table, columns=[_with_least_p(_renamed(column, name)) for column in table.columns])
