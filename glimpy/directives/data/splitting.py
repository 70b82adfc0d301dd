"""$SPLIT."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.directives.data.reshaping import check_definable
from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed, unit_list
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.formulae import expression_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.data.units import refuse
from glimpy.models.responses.survival.survival_times import Named, check_status
from glimpy.models.statement.expression_keys import is_expression
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.risk_sets import SAME_TIME
from glimpy.results import Notice, Text
from glimpy.values.levels import labels_of
from glimpy.values.rows import gathered
from glimpy.values.steps import CUT_BY_SPLIT, Raw, Recoded, Rule, is_split, made_by, unrepeatable
from glimpy.values.vectors import Factor, Vector, compact, written
from glimpy.workspace.units import change_units, check_size, unit_vector, unit_vectors, width

_Place = tuple[str, int]
"""A key, and where it was written."""


class _Asked(NamedTuple):
    """`targets` are the names of the band, of the length of each interval, and perhaps of its start."""

    time: _Place
    statuses: list[_Place]
    entry: _Place | None
    cuts: Floats
    targets: list[_Place]


class _Intervals(NamedTuple):
    """For each interval (start, end]: its unit, its band counted from 0, and whether it is that unit's last."""

    units: Ints
    bands: Ints
    starts: Floats
    ends: Floats
    is_last: Bools


def _cuts(items: Items) -> Floats:
    """In order. All follow-up starts at 0 or later, so a cut there is passed over."""
    at, cuts = items.at, np.unique(items.values(until=["INTO"]))
    if not (np.isfinite(cuts).all() and cuts[0] >= 0 and cuts[-1] > 0):
        raise Fault("the cuts must be times above 0, and none can be missing", at=at)
    cuts = cuts[np.diff(cuts, prepend=0) > SAME_TIME * cuts]
    limits.LEVELS.check(len(cuts) + 1, at=at)
    return cuts


def _asked(glim: Interpreter, command: Command) -> _Asked:
    items = Items(glim, command)
    first = Items(glim, command, items.take_until(["AT"]))
    sources = first.names()
    if first:
        raise Fault("$SPLIT changes the time and the status, so each must be a name", "$CALCULATE it first.", first.at)
    if len(sources) < 2 or not items:
        raise items.expected("the time and the status, then AT and the cuts,")
    items.take()
    cuts = _cuts(items)
    if items:
        items.take()
    if len(targets := items.names()) not in (2, 3):
        raise items.expected("INTO and names for the band and its length")
    items.end()
    entry = (key, command.options["ENTRY"].at) if (key := expression_option(glim, command, "ENTRY")) else None
    if entry and is_expression(entry[0]):
        raise Fault("$SPLIT changes the entry, so it must be a name", "$CALCULATE it first.", entry[1])
    seen = set[str]()
    for key, at in filter(None, (*sources, entry, *targets)):
        if key in seen:
            raise Fault(f"{written(key)} is named twice", at=at)
        seen.add(key)
    for key, at in filter(None, (*sources, entry, *targets)):
        check_definable(glim.workspace, key, at)
    return _Asked(sources[0], sources[1:], entry, cuts, targets)


def _times(named: Named, what: str) -> Floats:
    key, vector = named
    if labels_of(vector):
        raise Fault(f"the {what} {key} holds labels", "$MAP can give each its number.")
    values = vector.values
    refuse((values < 0) | np.isinf(values), values, f"the {what} {key}", "A time cannot be negative or infinite.")
    return values


def _intervals(entries: Floats, exits: Floats, cuts: Floats, columns: int) -> _Intervals:
    """An exit at a cut ends the band before it, and an entry there starts the band after it. A unit with no follow-up,
    or an unknown one, has one row. `columns` is how many vectors there will be."""
    first = np.searchsorted(cuts, entries * (1 + SAME_TIME), "right")
    last = np.searchsorted(cuts, exits * (1 - SAME_TIME))
    counts = np.where(exits > entries, np.maximum(last - first, 0) + 1, 1)
    check_size(int(counts.sum()), columns)
    units = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(units)) - (np.cumsum(counts) - counts)[units]
    bands, is_last = first[units] + places, places == counts[units] - 1
    starts = np.where(places == 0, entries[units], cuts.take(bands - 1, mode="clip"))
    return _Intervals(units, bands, starts, np.where(is_last, exits[units], cuts.take(bands, mode="clip")), is_last)


def _band(key: str, levels: Floats, cuts: Floats) -> Vector:
    """Its steps take a raw column of level numbers to the lower limits, and group those again. So its levels are shown
    by their limits, and a model that is taken away reads the band itself."""
    numbers, factor = np.arange(1.0, len(cuts) + 2), Factor(len(cuts) + 1)
    lower = Recoded(source=Raw(name=key, factor=factor), rule=Rule(numbers, np.append(0, cuts)))
    rule = Rule(np.concatenate([[-np.inf], cuts, [np.inf]]), numbers, by_interval=True)
    return made_by(Vector(compact(levels), factor), Recoded(name=key, source=lower, rule=rule))


def _made(asked: _Asked, intervals: _Intervals, statuses: Mapping[str, Vector]) -> dict[str, Vector]:
    """The vectors that $SPLIT sets. They are the raw columns of a new table, except that the time and the statuses
    remember having been split."""
    (band, _), (length, _), *start = asked.targets
    lengths, outcomes = intervals.ends - intervals.starts, {asked.time[0]: intervals.ends}
    for key, status in statuses.items():
        # Multiplying leaves a missing status missing throughout, so that a fit leaves out the whole of that unit.
        outcomes[key] = compact(status.values[intervals.units] * intervals.is_last)
    return {
        band: _band(band, np.where(np.isnan(lengths), np.nan, intervals.bands + 1.0), asked.cuts),
        length: Vector(lengths),
        **{key: Vector(intervals.starts) for key, _ in filter(None, (asked.entry, *start))},
        **{key: unrepeatable(key, Vector(own), CUT_BY_SPLIT, ()) for key, own in outcomes.items()},
    }


def _warnings(asked: _Asked, spans: Floats, outdated: list[str]) -> Iterator[Notice]:
    """`spans` are the lengths of the follow-up of the units as they were."""
    band, length = (written(key) for key, _ in asked.targets[:2])
    if len(rows := np.flatnonzero(np.isnan(spans))):
        message = f"a time is missing at {unit_list(rows)}, which is not cut: there {band} and {length} are missing"
        yield Notice("missing-units", message, {"units": rows + 1})
    if len(rows := np.flatnonzero(spans == 0)):
        message = (
            f"there is no follow-up at {unit_list(rows)}, so there {length} is 0 and has no logarithm; "
            f"$WHERE {length}>0 leaves such units out, with any events that they have"
        )
        yield Notice("no-follow-up", message, {"units": rows + 1})
    if outdated:
        message = (
            f"made from the times or statuses before they were cut, and repeated unchanged: {listed(outdated, 30)}; "
            "calculate again any that should change from one interval to the next"
        )
        yield Notice("made-before-split", message, {"names": outdated})


@directive("SPLit", options="ENTRY", offers="vectors AT INTO", ours=True)
def split(glim: Interpreter, command: Command) -> Results:
    """$SPLIT [(entry=t0)] time statuses AT cuts INTO band length [start]

    Cuts each unit's follow-up at these times, giving it a unit for each interval that it reaches. The factor `band`
    says which interval that is, `length` holds the time at risk in it, and `start` when that began. The time becomes
    the interval's end, and each status is 0 except in the unit's last. An event at a cut is in the interval that ends
    there. Follow-up runs from 0, or from t0, which becomes the interval's start.

    The other vectors of the standard length are repeated, so number the units first if none of them does. A Poisson
    fit of the status, with the log of the length as its offset, then has a constant hazard in each band. A survival
    model or $KAPLAN needs the start as its entry.

    $calc died = y < 15 $split y died at 5,10 into band years
    $yvar died $error p $offset %log(years) $fit band + x
    """
    workspace, asked = glim.workspace, _asked(glim, command)
    places = filter(None, (asked.time, asked.entry, *asked.statuses))
    sources = {key: unit_vector(workspace, key, at) for key, at in places}
    time, statuses = asked.time[0], {key: sources[key] for key, _ in asked.statuses}
    exits = _times((time, sources[time]), "time")
    entries = _times((asked.entry[0], sources[asked.entry[0]]), "entry") if asked.entry else np.zeros(len(exits))
    if asked.entry:
        is_late = entries > exits * (1 + SAME_TIME)
        refuse(is_late, entries, f"the entry {asked.entry[0]}", f"It cannot be later than the time {time}.")
        entries = np.where(entries >= exits * (1 - SAME_TIME), exits, entries)
    elif is_split(sources[time]):
        hint = "Give each interval's start, as in (entry=t0); it is the time less the interval's length."
        raise Fault(f"{time} has been split already, so its follow-up does not run from 0", hint, asked.time[1])
    for key, status in statuses.items():
        check_status(key, status, ~np.isnan(status.values))
    targets = [key for key, _ in asked.targets]
    others = {key: vector for key, vector in unit_vectors(workspace).items() if key not in (*sources, *targets)}
    outdated = [written(key) for key, vector in others.items() if sources.keys() & vector.origins and key[0] != "%"]
    for key, vector in others.items():
        if changed := {*sources, *targets} & {*vector.origins}:
            others[key] = unrepeatable(key, vector, f"was made from the {min(changed)} that $SPLIT replaced")
    intervals = _intervals(entries, exits, asked.cuts, width(others) + len(sources) + len(targets))
    length, replaced = len(intervals.units), [written(key) for key in targets if key in workspace.names]
    lines = [f"split {written(time)} at {listed(map(brief, asked.cuts))}, making {counted(length, 'unit')}"]
    lines += [f"replaced: {listed(replaced)}"] * bool(replaced)
    report = Text("\n  ".join(lines), "split", {"names": list(map(written, targets)), "replaced": replaced})
    vectors = gathered(others, intervals.units) | _made(asked, intervals, statuses)
    yield from change_units(workspace, vectors, length, report)
    yield from _warnings(asked, exits - entries, outdated)
