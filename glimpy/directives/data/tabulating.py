"""Tables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.directives.data.table_phrases import KEYWORDS, Phrase, Phrases
from glimpy.faults import Fault
from glimpy.formatting import brief, counted
from glimpy.interpreter.arguments import Items, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.models.data.units import level_range
from glimpy.models.terms.coding import cell_codes
from glimpy.numeric.cell_statistics import STATISTICS, summarise
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.results import Column, Notice, Style, Table
from glimpy.values.attached.units import find_levels, rows_of
from glimpy.values.label_order import order_warnings
from glimpy.values.levels import as_factor, labels_of, own_level_counts
from glimpy.values.steps import unrepeatable
from glimpy.values.vectors import Factor, Vector
from glimpy.workspace.selection import selected, selection_text
from glimpy.workspace.shown_names import ShownNames

Named = tuple[str, Vector]
_MOST_ACROSS = 12
_PLAIN_WORDS = {"fifty": "median", "deviation": "standard deviation"}


def margins(factors: Sequence[Named]) -> list[Named]:
    """Each factor's level in every cell of their table, the last changing fastest."""
    shape = [len(vector.levels) for _, vector in factors]
    limits.LEVELS.check(math.prod(shape))
    places = np.unravel_index(np.arange(math.prod(shape)), shape) if factors else ()
    return [(key, Vector(vector.levels[at], vector.frozen_factor())) for (key, vector), at in zip(factors, places)]


def level_column(key: str, vector: Vector) -> Column:
    shown = vector.shown()
    return Column(key, key, shown, "text" if shown.dtype == object else "integer")


def _table(factors: Sequence[Named], contents: Sequence[tuple[str, Floats]], digits: int, title: str = "") -> Table:
    """A row for each cell; people see the last factor's levels across the page."""
    classes = [level_column(*margin) for margin in margins(factors)]
    table = Table(
        "table", [*classes, *(Column(key, key, values, "data") for key, values in contents)], title, digits=digits
    )
    if len(factors) < 2 or (across := len(factors[-1][1].levels)) > _MOST_ACROSS:
        return table
    last, vector = factors[-1]
    down = [level_column(*margin) for margin in margins(factors[:-1])]
    down = [column._replace(values=np.repeat(column.values, len(contents))) for column in down]
    body = np.stack([values.reshape(-1, across) for _, values in contents], axis=1).reshape(-1, across)
    if len(contents) > 1:
        down.append(Column("", "", [key for key, _ in contents] * (len(body) // len(contents)), "text"))
    style: Style = "integer" if not (np.nan_to_num(body) % 1).any() else "number"
    wide = [Column("", f"{last}({vector.label(level)})", body[:, level], style) for level in range(across)]
    return replace(table, layout=Table("table", [*down, *wide], digits=digits))


def _title(statistic: str, name: str, where: str) -> str:
    return ", ".join(filter(None, [name and f"{statistic} of {name}", where]))


def _in_plain_words(table: Table, statistic: str, title: str, shown: ShownNames) -> Table:
    """Programs keep GLIM's word for the statistic, such as FIFTY, in the title and as the name of its column."""
    if table.layout:
        return replace(table, layout=replace(table.layout, title=title))
    *classes, values = table.columns
    on_screen = replace(table, title=title, columns=[*classes, values._replace(heading=statistic.upper())])
    named = [column._replace(heading=shown(column.key)) for column in classes]
    paper = replace(on_screen, columns=[*named, values._replace(heading=statistic.capitalize())])
    return replace(table, layout=on_screen if statistic == "median" else None, paper=paper)


def _check_levels(factors: Sequence[Named], used: Bools) -> None:
    for key, vector in factors:
        if (strays := vector.coding[1]) is not None and len(wrong := np.flatnonzero(strays & used)):
            message = f"a level is out of range: {key} is {brief(vector.values[wrong[0]])} at unit {wrong[0] + 1}"
            raise Fault(message, f"Its levels are {level_range(vector)}.")


def _sifted(
    response: list[Vector], weight: dict[str, Vector], factors: dict[str, Vector], selection: Bools | None
) -> tuple[Bools, Floats, int]:
    """Of the units in hand: those that count, their weights, and how many more have a missing value."""
    everything = [*response, *weight.values(), *factors.values()]
    weights = next(iter(weight.values())).values if weight else np.ones(len(everything[0]))
    if selection is not None:
        weights = np.where(selection, weights, 0)
    if (weights < 0).any():
        raise Fault(f"the weight {next(iter(weight))} is negative at unit {np.argmax(weights < 0) + 1}")
    missing = np.any([np.isnan(vector.values) for vector in everything], axis=0) & (weights != 0)
    used = ~missing & (weights > 0)
    _check_levels(list(factors.items()), used)
    return used, weights, int(missing.sum())


def _own_tally(sifted: tuple[Bools, Floats, int], factors: list[Vector]) -> tuple[int, tuple[Ints, ...]]:
    return sifted[2], tuple(own_level_counts(vector, sifted[0]) for vector in factors)


def _own_cells(sifted: tuple[Bools, Floats, int], response: list[Vector], factors: list[Vector]) -> Any:
    rows, named = np.flatnonzero(sifted[0]), {str(place): vector for place, vector in enumerate(factors)}
    cells = cell_codes(list(named), named, rows) if factors else np.zeros(len(rows), int)
    return response[0].values[rows] if response else np.ones(len(rows)), sifted[1][rows], cells


def _summarised(statistic: str, sample: Any, size: int, percent: float) -> tuple[Floats, Floats]:
    """With the weight of each cell."""
    if not isinstance(sample, tuple):
        from glimpy.numeric.partitions.statistics import summarised

        limits.ATTACHED_CELLS.check(size)
        return summarised(statistic, sample, size, percent)
    y, weights, cells = sample
    return summarise(statistic, y, weights, cells, size, percent), summarise("WEIGHT", y, weights, cells, size)


def _statistic(glim: Interpreter, phrase: Phrase | None) -> tuple[str, float]:
    if phrase is None or len(phrase.names) == 1:
        return "MEAN" if phrase else "WEIGHT", 50
    word = phrase.names[1]
    statistic = keyword(word.word, STATISTICS, "statistic", word.at)
    percent = glim.workspace.scalar(phrase.percent) if phrase.percent else 50
    if bool(phrase.percent) != (statistic == "PERCENTILE") or not 0 <= percent <= 100:
        raise Fault("PERCENTILE, and no other statistic, takes a number from 0 to 100", at=word.at)
    return statistic, percent


@directive("Tabulate", "tabulate", options="STYLE", offers=" ".join(("vectors", *KEYWORDS, *STATISTICS)))
def tabulate(glim: Interpreter, command: Command) -> Results:
    """$TABULATE [THE y statistic] [WITH w] [FOR a;b] [INTO t] [USING n] [BY a1;b1]

    A statistic of y in each cell of a table, or without THE the counts. The statistics are MEAN, TOTAL,
    VARIANCE, DEVIATION, SMALLEST, LARGEST, FIFTY (the median), PERCENTILE p and WEIGHT. WITH gives
    frequencies. INTO keeps the table and USING the counts, instead of printing; BY makes factors that
    classify them. A percentile is the value at which the count reaches its share, or the mean of two. Any
    keyword may be cut short, as in T y M F a.

    $tabulate the y mean for a : for a into count by level $look level count
    """
    workspace = glim.workspace
    phrases = Phrases(workspace, command.arguments).found

    def keys(word: str, most: int | None = None) -> list[tuple[str, int]]:
        names = phrases[word].names[:most] if word in phrases else []
        if word in ("THE", "WITH", "INTO", "USING") and names and not workspace.keys(names[0]):
            raise Fault(f"the list {names[0].word} is empty, and {word} needs a name", at=names[0].at)
        return [(key, name.at) for name in names for key in workspace.keys(name)][:most]

    response, weight, factors = (
        [(key, workspace.vector(key, at)) for key, at in keys(*args)] for args in (("THE", 1), ("WITH", 1), ("FOR",))
    )
    if not (everything := [*response, *weight, *factors]):
        raise Items(glim, command, ()).expected("THE or FOR")
    length, (statistic, percent) = same_lengths(everything), _statistic(glim, phrases.get("THE"))
    rows_of(dict(everything))
    find_levels(dict(factors))
    for key, vector in (*response, *weight):
        yield from order_warnings(key, vector, "this table")
    selection, y = selected(workspace, length), [vector for _, vector in response]
    sifted = each(_sifted, y, dict(weight), {key: as_factor(vector) for key, vector in factors}, selection)
    missing, seen = total(_own_tally, sifted, [as_factor(vector) for _, vector in factors if selection is not None])
    if missing:
        yield Notice("missing-units", f"{counted(missing, 'unit')} left out for missing values")
    if seen and seen[0].any():
        factors = [(key, vector.keeping_levels(np.flatnonzero(own))) for (key, vector), own in zip(factors, seen)]
    classes = margins(factors)
    size, sample = len(classes[0][1]) if classes else 1, each(_own_cells, sifted, y, [as_factor(v) for _, v in factors])
    table, counts = _summarised(statistic, sample, size, percent)
    for (key, at), (_, margin) in zip(keys("BY"), classes):
        workspace.define(key, margin, at)
    for word, values in (("INTO", table), ("USING", counts)):
        for key, at in keys(word):
            is_scalar = isinstance(workspace.names.get(key), float) and size == 1
            by = (factors[0][0],) if len(factors) == 1 and labels_of(factors[0][1]) else ()
            summary = unrepeatable(key, Vector(values), "was set by $TABULATE", by)
            workspace.define(key, float(values[0]) if is_scalar else summary, at)
    if "INTO" not in phrases and (response or "USING" not in phrases):
        heading = statistic if response or weight else "COUNT"
        word, where = heading.lower() + f" {percent:g}" * (statistic == "PERCENTILE"), selection_text(workspace, length)
        key, plain_word = response[0][0] if response else "", _PLAIN_WORDS.get(word, word)
        title = _title(word, key, where)
        result = _table(factors, [(heading, table)], glim.digits, title)
        shown = workspace.shown_name
        yield _in_plain_words(result, plain_word, _title(plain_word, shown(key), where), shown) if key else result


@directive("TPrint", options="STYLE")
def table_print(glim: Interpreter, command: Command) -> Results:
    """$TPRINT t1;t2 a;b

    Prints vectors as a table classified by factors, which have either a value for each cell, as BY gives
    them, or just the right numbers of levels. Numbers may stand for the factors.

    $tabulate the y mean for a;b into m using k by fa;fb $tprint m;k fa;fb
    """
    items, workspace = Items(glim, command), glim.workspace
    contents = [(key, workspace.vector(key, at)) for key, at in items.group()]
    length, factors = same_lengths(contents), list[Named]()
    while items:
        if items.has_number():
            factors.append((f"F{len(factors) + 1}", Vector(None, Factor(items.whole("a number of levels", 1, length)))))
        else:
            factors += [(key, workspace.vector(key, at)) for key, at in items.group()]
        items.skip(";")
    factors = factors or [("CELL", Vector(None, Factor(length)))]
    size = len(margins(factors)[0][1])
    cells = np.arange(length)
    if all(vector.data is not None and len(vector) == length for _, vector in factors):
        _check_levels(factors, np.ones(length, bool))
        cells = cell_codes([key for key, _ in factors], dict(factors), None).astype(int)
    elif size != length:
        raise Fault(f"the table has {size} cells, but {contents[0][0]} has {counted(length, 'value')}")
    if len(np.unique(cells)) < length:
        raise Fault("several units fall in one cell of this table", "$TABULATE summarises them.")
    filled = np.full((len(contents), size), np.nan)
    filled[:, cells] = [vector.values for _, vector in contents]
    yield _table(factors, [(key, values) for (key, _), values in zip(contents, filled)], glim.digits)
