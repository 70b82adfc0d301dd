"""$DESCRIBE and $CORRELATE."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import counted, exact, listed
from glimpy.interpreter.arguments import Items, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.results import Column, Notice, Table
from glimpy.values import summaries
from glimpy.values.attached.units import find_levels, rows_of
from glimpy.values.label_order import order_warnings
from glimpy.values.levels import labels_of, level_counts, own_level_counts
from glimpy.values.matching import numbered_differently
from glimpy.values.rows import by_unit, taken
from glimpy.values.vectors import Vector, written
from glimpy.workspace.selection import selected, selection_text
from glimpy.workspace.workspace import Workspace

Named = tuple[str, Vector]
_MOST_LEVELS_SHOWN = 8
_SELECTION = "only the units that $WHERE selects"


class _Line(NamedTuple):
    """`units` counts the `missing` too. None is a figure that means nothing for a factor."""

    name: str
    units: int
    missing: int
    mean: float | None = None
    sd: float | None = None
    min: float | None = None
    median: float | None = None
    max: float | None = None
    levels: int | None = None


def _named(items: Items) -> list[Named]:
    named = [(key, items.workspace.vector(key, at)) for key, at in dict(items.names()).items()]
    items.end()
    return named


def _columns(vectors: list[Named]) -> Iterator[Named]:
    for key, vector in vectors:
        if vector.columns:
            yield from ((f"{written(key)}({j})", Vector(column)) for j, column in enumerate(by_unit(vector).T, 1))
        else:
            yield written(key), vector


def _selected(workspace: Workspace, vectors: list[Named]) -> tuple[list[Named], list[str]]:
    """The vectors on the selected units, and the names of those that the selection applies to."""
    masks = {length: selected(workspace, length) for length in {len(vector) for _, vector in vectors}}
    rows = {length: np.flatnonzero(mask) for length, mask in masks.items() if mask is not None}
    chosen = [(key, taken(vector, rows[len(vector)]) if len(vector) in rows else vector) for key, vector in vectors]
    return chosen, [key for key, vector in vectors if len(vector) in rows]


def _line(name: str, vector: Vector) -> _Line:
    known = vector.values[~np.isnan(vector.values)]
    line = _Line(name, len(vector), len(vector) - len(known))
    low, high = (float(known.min()), float(known.max())) if len(known) else (math.nan, math.nan)
    if vector.factor:
        line = line._replace(levels=len(vector.levels))
        return line if labels_of(vector) else line._replace(min=low, max=high)
    mean, median = (float(known.mean()), float(np.median(known))) if len(known) else (math.nan, math.nan)
    return line._replace(mean=mean, sd=summaries.standard_deviation(known), min=low, median=median, max=high)


def _own_counts(factors: list[Vector], chosen: Bools | None) -> tuple[Ints, ...]:
    return tuple(own_level_counts(vector, chosen) for vector in factors)


def _attached_lines(workspace: Workspace, vectors: list[Named]) -> dict[str, tuple[_Line, Ints | None]]:
    """With the counts of each factor's levels. The vectors share their passes."""
    from glimpy.numeric.partitions.statistics import moments, quantiles
    from glimpy.values.attached.totals import known_values

    rows_of(dict(vectors))
    find_levels(dict(vectors))
    chosen, factors = selected(workspace, len(vectors[0][1])), {name: v for name, v in vectors if v.factor}
    units = len(vectors[0][1]) if chosen is None else int(chosen.sum())
    samples = {name: known_values([vector], chosen)[0] for name, vector in vectors}
    known = dict(zip(samples, moments(list(samples.values()))))
    counts = dict(zip(factors, total(_own_counts, list(factors.values()), chosen)))
    variates = [name for name in samples if name not in factors]
    middles = quantiles([samples[name] for name in variates], [known[name] for name in variates], np.array([0.5]))
    medians, lines = dict(zip(variates, middles[:, 0].tolist())), {}
    for name, vector in vectors:
        own = known[name]
        line = _Line(name, units, units - int(own.count[0]), levels=len(vector.levels) if vector.factor else None)
        low, high = (float(own.least[0]), float(own.most[0])) if own.count[0] else (math.nan, math.nan)
        line = line if labels_of(vector) else line._replace(min=low, max=high)
        if not vector.factor:
            line = line._replace(mean=float(own.mean[0]), sd=float(np.sqrt(own.variance[0])), median=medians[name])
        lines[name] = line, counts.get(name)
    return lines


def _levels_text(line: _Line, vector: Vector, counts: Ints) -> str:
    name = line.name
    shown = [f"{vector.label(level)} ({count})" for level, count in enumerate(counts[:_MOST_LEVELS_SHOWN])]
    more = f" and {len(counts) - len(shown)} more" * (len(counts) > len(shown))
    strays = line.units - line.missing - int(counts.sum())
    outside = f"; {counted(strays, 'unit')} out of range" * bool(strays)
    return f"{name} has {counted(len(counts), 'level')}{': ' * bool(shown)}{', '.join(shown)}{more}{outside}"


def _figures(key: str, lines: list[_Line]) -> Column:
    values = [getattr(line, key) for line in lines]
    is_datum = key in ("min", "median", "max")
    whole = {row: exact(value) for row, value in enumerate(values) if is_datum and value is not None and value % 1 == 0}
    return Column(key, "s.d." if key == "sd" else key, values, shown=whole)


@directive("DEScribe", "conditions", options="BY BASELINE TESTS SMD MEAN MEDIAN", ours=True)
def describe(glim: Interpreter, command: Command) -> Results:
    """$DESCRIBE [names]
    $DESCRIBE (by=f [tests] [smd] [mean='names'] [median='names']) [names or conditions]

    A line for each vector named, or for all: its units, how many of them are missing, and the mean, standard
    deviation, smallest, median and largest of the rest. A factor has the count at each level instead, and an
    array a line for each column. Under $WHERE, only the selected units count.

    With (by=f) it gives a paper's first table, with a column for each group and one for all; (baseline) gives the
    last alone. A factor has n (%) at each level, and a condition or a vector of zeros and ones has that of its ones.
    Any other variate has its mean (SD), or its median and quartiles if its skewness is beyond 1. MEAN and MEDIAN
    override that, for the variates named or for all. The table has the names of $LABEL, and keeps to $WEIGHT (cases)
    or (sampling).

    (smd) adds standardised differences. (tests) adds Welch's test for means, Wilcoxon's or the Kruskal-Wallis test
    for medians, and Pearson's test for counts, or Fisher's if an expected count is below 5. Under $SURVEY they are
    Wald's test, the rank test and Rao and Scott's test, each by the design.

    $describe a x y $describe (by=a smd median=y) x y r > 5
    """
    if command.options:
        from glimpy.directives.papers.baseline import baseline

        yield from baseline(glim, command)
        return
    workspace = glim.workspace
    vectors = _named(Items(glim, command))
    if not command.arguments:
        named = ((key, value) for key, value in workspace.names.items() if key[0] != "%")
        vectors = [(key, value) for key, value in named if isinstance(value, Vector) and value.data is not None]
    if not vectors:
        raise Fault("there is no vector to describe", "$IMPORT reads a table.")
    limits.NAMES.check(sum(vector.columns or 1 for _, vector in vectors))
    vectors = list(_columns(vectors))
    own, cut = _selected(workspace, [named for named in vectors if not named[1].is_attached])
    found = {name: (_line(name, vector), level_counts(vector) if vector.factor else None) for name, vector in own}
    for length in {len(vector) for _, vector in vectors if vector.is_attached}:
        attached = [(name, vector) for name, vector in vectors if vector.is_attached and len(vector) == length]
        found |= _attached_lines(workspace, attached)
        cut += [name for name, _ in attached] if selection_text(workspace, length) else []
    lines, vectors = [found[name][0] for name, _ in vectors], list((dict(vectors) | dict(own)).items())
    columns = [
        Column("name", "", [line.name for line in lines], "text"),
        *(Column(key, key, [getattr(line, key) for line in lines], "integer") for key in ("units", "missing")),
        *(_figures(key, lines) for key in ("mean", "sd", "min", "median", "max")),
        Column("levels", None, [line.levels for line in lines]),
    ]
    notes = [
        _levels_text(line, v, counts)
        for (line, counts), v in ((found[name], v) for name, v in vectors)
        if counts is not None
    ]
    if cut:
        notes.append(_SELECTION + f", for {listed(cut)}" * (len(cut) < len(vectors)))
    yield Table("description", columns, notes=notes, digits=glim.digits, fields={"selected": bool(cut)})


@directive("CORrelate", ours=True)
def correlate(glim: Interpreter, command: Command) -> Results:
    """$CORRELATE names

    Pearson's correlations, over the units that have values for all the vectors. Under $WHERE, only the
    selected units count. %COR(x,y) gives one as a number, and $DISPLAY C those of a fit's estimates.

    $correlate x y r
    """
    items = Items(glim, command)
    vectors = _named(items)
    count = sum(vector.columns or 1 for _, vector in vectors)
    if count < 2:
        raise items.expected("two or more vectors")
    limits.CORRELATED.check(count)
    vectors = list(_columns(vectors))
    same_lengths(vectors)
    vectors, cut = _selected(glim.workspace, vectors)
    missing = np.any([np.isnan(vector.values) for _, vector in vectors], axis=0)
    units, names = int(np.sum(~missing)), [name for name, _ in vectors]
    if units < 2:
        raise Fault(f"a correlation needs two units with values for all the vectors, and there are {units or 'none'}")
    matrix = summaries.correlations([vector.values[~missing] for _, vector in vectors])
    columns = [Column("name", "", names, "text"), *(Column(name, name, row) for name, row in zip(names, matrix))]
    notes = [counted(units, "unit") + f": {_SELECTION}" * bool(cut)]
    fields = {"units": units, "selected": bool(cut)}
    yield Table("correlation_matrix", columns, notes=notes, digits=glim.digits, fields=fields)
    if missing.any():
        culprits = listed(name for name, vector in vectors if np.isnan(vector.values).any())
        yield Notice(
            "missing-units", f"{counted(int(missing.sum()), 'unit')} left out for missing values of {culprits}"
        )
    if undefined := [name for name, own in zip(names, np.diag(matrix)) if np.isnan(own)]:
        yield Notice(
            "no-correlation", f"a vector that is constant or infinite has no correlations: {listed(undefined)}"
        )
    for name, vector in vectors:
        yield from order_warnings(name, vector, "a correlation")
    yield from numbered_differently(vectors)
