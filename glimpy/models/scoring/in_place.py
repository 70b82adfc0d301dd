"""Decides what a table's column holds, where the vector of that name was changed in place, as by x = %log(x)."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.repeating import repeated_on
from glimpy.numeric.support.arrays import Floats
from glimpy.values.steps import Calculated, Raw, Recoded, in_order
from glimpy.values.vectors import Step, Vector, Version, written

Span = tuple[float, float]
_MOST = 0.5
"""A reading of a column is ruled out if it leaves more than this share of the column's values without a meaning."""


def changed_in_place(wanted: Mapping[str, Step], names: Container[str]) -> Iterator[Step]:
    """Yields the last step of each vector with one of these names that was made from a raw column of its own name."""
    latest = {written(step.name): step for step in [*in_order(wanted.values()), *wanted.values()]}
    for name, step in latest.items():
        if name in names and any(isinstance(own, Raw) and own.name == name for own in in_order([step])[:-1]):
            yield step


def cut_short(wanted: Mapping[str, Step], versions: Container[Version]) -> dict[str, Step]:
    """The steps, with those of these `versions` turned into raw columns."""
    made: dict[Step, Step] = {}
    for step in in_order(wanted.values()):
        if step.version in versions:
            made[step] = Raw(name=step.name, factor=step.factor, version=step.version)
        elif isinstance(step, Calculated):
            made[step] = replace(step, sources={word: made[source] for word, source in step.sources.items()})
        else:
            made[step] = replace(step, source=made[step.source]) if isinstance(step, Recoded) else step
    return {key: made[step] for key, step in wanted.items()}


def _reading(step: Step, table: Mapping[str, Vector], span: Span | None = None) -> Floats | None:
    """A step's values on a table, or None if most of them have no meaning, or lie outside the `span`."""
    column = table[written(step.name)]
    try:
        values = repeated_on({step.name: step}, table, column.units).values(step)
    except Fault:
        return None
    has_meaning = np.isin(values, Vector(None, step.factor).levels) if step.factor else np.isfinite(values)
    if span:
        has_meaning &= (values >= span[0]) & (values <= span[1])
    is_given = ~np.isnan(column.values)
    return None if np.sum(is_given & ~has_meaning) > _MOST * np.sum(is_given) else values


def can_be_repeated(step: Step, table: Mapping[str, Vector], span: Span) -> bool:
    """Says whether the change leaves changed values as they are, as capping an age or filling its gaps does. It is then
    right to make it, whichever the column holds. That is tried on the column, and at the ends of the fit's `span`."""
    name, once = written(step.name), _reading(step, table)
    if once is None:
        return False
    for changed in (once, *(np.full(len(once), end) for end in span)):
        twice = _reading(step, {**table, name: Vector(changed)})
        if twice is None or not np.array_equal(twice[~np.isnan(twice)], changed[~np.isnan(twice)]):
            return False
    return True


def holds_raw_values(step: Step, table: Mapping[str, Vector], span: Span | None = None) -> bool | None:
    """Says whether the column holds the raw values or the changed ones. It is None if they could be either, and the
    choice matters. `table` is the first batch of rows, and `span` the range that the changed values had in the fit."""
    columns = [own for own in in_order([step]) if isinstance(own, Raw)]
    first = next(own for own in columns if own.name == written(step.name))
    raw = None if _reading(first, table) is None else _reading(step, table, span)
    as_it_is = _reading(Raw(name=step.name, factor=step.factor), table, span)
    if as_it_is is None:
        return raw is not None or None
    if raw is None:
        return False if all(own.name in table for own in columns) else None
    return np.array_equal(raw, as_it_is, equal_nan=True) or None
