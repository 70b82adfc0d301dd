"""$MEANS (total): the units that $WHERE now selects, with the values that their vectors now have."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.directives.inference.cells import cell_columns, value_column
from glimpy.directives.means import named as given
from glimpy.directives.means.named import Named
from glimpy.directives.means.tables import Summary
from glimpy.directives.means.wording import Wording
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import flag, level_option, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.models.after_fit.means.estimates import Scale
from glimpy.models.after_fit.means.totals import Total, Totalling, summed_figures
from glimpy.models.data.units import left_out
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.partitions.pieces import NeedsMemory, added, collected, planned
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.results import Column
from glimpy.values import matching
from glimpy.values.attached.units import MOST_NAMED, Found, find_levels, rows_of
from glimpy.values.vectors import Vector, written
from glimpy.workspace.selection import selected, selection_text
from glimpy.workspace.workspace import Workspace

_Group = tuple[float, ...]


class _Block(NamedTuple):
    """Some selected units in memory. `numbers` are their places in the data."""

    numbers: Ints
    values: dict[str, Floats]


def _block(vectors: Mapping[str, Vector], is_chosen: Bools | None, start: int) -> _Block:
    count = next(iter(vectors.values())).units
    rows = np.arange(count) if is_chosen is None else np.flatnonzero(is_chosen)
    return _Block(start + rows, {key: own.values.reshape(count, -1)[rows].ravel() for key, own in vectors.items()})


def _blocks(vectors: dict[str, Vector], is_chosen: Bools | None) -> Iterator[_Block]:
    """Attached units are fetched one partition at a time, so they need not be those of the fit."""
    rows = rows_of(vectors)
    if is_chosen is not None and isinstance(is_chosen, RowValues) != (rows is not None):
        raise NeedsMemory("a condition on units that lie elsewhere")
    if rows is None or (pieces := planned(_block, vectors, is_chosen, rows.start)) is None:
        yield _block(vectors, is_chosen, 0)
        return
    for place in np.flatnonzero(rows.sizes):
        one = rows.with_sizes(np.where(np.arange(len(rows.sizes)) == place, rows.sizes, 0))
        yield _Block(*collected(tuple, pieces.on(one))[0])


def _present_vectors(
    workspace: Workspace, totalling: Totalling, groups: Sequence[Named], fixed: Sequence[str]
) -> dict[str, Vector]:
    """Those that only a variance needs may be absent. With no other vector, the response says how many units there
    are."""
    frame = totalling.fit.frame

    def sources(keys: Sequence[str]) -> list[str]:
        return [source for key in keys for source in frame.sources_of(key) if source not in fixed]

    def is_present(key: str) -> bool:
        return isinstance(workspace.find(key), Vector)

    if absent := [written(key) for key in dict.fromkeys(sources(totalling.needed)) if not is_present(key)]:
        raise Fault(f"the total needs the values of {listed(absent)}", "It reads the model's vectors as they are now.")
    vectors = {key: workspace.vector(key) for key in sources(totalling.needed)}
    vectors |= {key: workspace.vector(key, at) for key, at, _ in groups}
    for key, vector in vectors.items():
        if vector.columns != (frame.data[key].columns if key in sources(totalling.needed) else 0):
            raise Fault(f"{written(key)} has {counted(vector.columns or 1, 'column')}, which does not suit this total")
    vectors = vectors or {key: workspace.vector(key) for key in frame.sources_of(frame.model.response or "")}
    count = same_lengths([(key, Vector(None, declared=vector.units)) for key, vector in vectors.items()])
    optional = {key: workspace.vector(key) for key in sources(totalling.of_variance) if is_present(key)}
    vectors = {key: vector for key, vector in optional.items() if vector.units == count} | vectors
    find_levels(vectors)
    return vectors


def _in_levels_of_fit(glim: Interpreter, fit: Fit, key: str, now: Vector) -> Floats:
    """Labels are matched by their text, since the factor may have been read or declared again since the fit."""
    match = matching.matched(key, fit.frame.data[key], key, now)
    if labels := list(matching.lacking(match, now).values()):
        raise given.unseen_levels(key, labels, None)
    for doubt in match.doubts:
        glim.warn(doubt)
    return np.asarray(match(now.values))


class _Sums:
    """Adds up blocks of units. Each group of units has a total for each of the `cells` and `outcomes` in turn."""

    def __init__(self, totalling: Totalling, cells: list[dict[str, float]], outcomes: list[Outcome]):
        self.totalling, self.cells, self.outcomes = totalling, cells, outcomes
        self.totals: dict[tuple[_Group, int, int], Total] = {}
        self.units = self.missing = self.without_precision = 0
        self.first_missing = np.zeros(0, int)

    def add(self, numbers: Ints, values: dict[str, Floats], groups: Floats) -> None:
        """`groups` has a row for each unit."""
        for place, fixed in enumerate(self.cells):
            held = {key: np.full(len(numbers), value) for key, value in fixed.items()}
            units, is_missing = self.totalling.coded(values | held, numbers)
            is_empty = units.counts * units.trials == 0
            is_missing = (is_missing | np.isnan(groups).any(axis=1)) & ~is_empty
            rows = np.flatnonzero(~is_missing & ~is_empty)
            if place == 0:
                self.units, self.missing = self.units + len(rows), self.missing + int(is_missing.sum())
                self.first_missing = np.concatenate([self.first_missing, numbers[is_missing]])
                self.without_precision += int(self.totalling.lacks_precision(units)[rows].sum())
            for group, members in _grouped(groups, rows):
                own = units.taken(members)
                for index, outcome in enumerate(self.outcomes):
                    total, key = self.totalling.total(own, outcome), (group, place, index)
                    self.totals[key] = added(self.totals[key], total) if key in self.totals else total


def _grouped(groups: Floats, rows: Ints) -> Iterator[tuple[_Group, Ints]]:
    rows = rows[np.lexsort(groups[rows].T)] if groups.shape[1] else rows
    starts = np.flatnonzero((np.diff(groups[rows], axis=0) != 0).any(axis=1)) + 1
    limits.NAMES.check(len(starts), "Ask for totals by fewer groups.")
    for members in np.split(rows, starts) if len(rows) else ():
        yield tuple(groups[members[0]].tolist()), members


def _notes(sums: _Sums, has_variance: bool) -> list[str]:
    totalling, fit = sums.totalling, sums.totalling.fit
    notes = list(fit.prediction_notes)
    if not fit.why_no_errors:
        notes.append("the s.e. and limits are for the expected total, and allow only for the error of the estimates")
        notes.append(
            "the prediction s.e. adds the variance of the responses, taken as new and independent"
            if has_variance
            else "the model gives no variance for the total of these responses, so there is no prediction s.e."
        )
    weight = fit.model.weight and written(bare(fit.model.weight))
    if has_variance and sums.without_precision:
        notes.append(f"for that variance, a weight {weight} that is 0 or missing is taken as 1")
    if totalling.multiplier:
        notes.append(f"each prediction is multiplied by the weight {weight}")
    elif fit.model.weight:
        notes.append(f"each unit counts once; (weighted) would multiply its prediction by the weight {weight}")
    return notes


def _check_has_total(fit: Fit, outcome: Outcome) -> None:
    if outcome is MEAN and (what := fit.outcome_name(outcome)) != "mean":
        hint = "Give times, as in (total times=5), for the expected number who survive." * fit.takes_times
        raise Fault(f"{fit.title} predicts the {what} of each unit, which cannot be added up", hint)


def totals(glim: Interpreter, command: Command, fit: Fit, names: list[Named], outcomes: list[Outcome]) -> Summary:
    """A name alone puts the units into groups. One with values holds that vector at each of them for every unit."""
    _check_has_total(fit, outcomes[0])
    workspace, totalling = glim.workspace, Totalling(fit, flag(command, "WEIGHTED"))
    groups = [named for named in names if named.values is None]
    cells = given.cells_named(glim, fit, [named for named in names if named.values is not None], len(outcomes))
    vectors = _present_vectors(workspace, totalling, groups, list(cells))
    read = {source for key in (*totalling.needed, *totalling.of_variance) for source in fit.frame.sources_of(key)}
    length, sums = next(iter(vectors.values())).units, _Sums(totalling, given.each_cell(cells), outcomes)
    culprits = list[str]()
    for numbers, values in _blocks(vectors, selected(workspace, length)):
        if len(numbers):
            now = {key: Vector(own, vectors[key].frozen_factor()) for key, own in values.items() if key in read}
            coded = {key: _in_levels_of_fit(glim, fit, key, vector) for key, vector in now.items()}
            sums.add(numbers, coded, np.array([values[named.key] for named in groups]).reshape(-1, len(numbers)).T)
            culprits += [written(key) for key, own in values.items() if not np.isfinite(own).all()]
    if not sums.totals:
        raise Fault("no unit is left to add up", "Each is outside $WHERE, or has a missing value or no cases.")
    if sums.missing:
        glim.warn(left_out(Found(sums.missing, sums.first_missing[:MOST_NAMED]), culprits))
    keys = sorted(sums.totals)
    found, scale = [sums.totals[key] for key in keys], Scale.of(fit, outcomes[0])
    estimates, figures = summed_figures(fit, found, scale, level_option(workspace, command))
    errors = np.sqrt(figures.se**2 + np.array([total.variance for total in found]))
    rows = keys[:: len(outcomes)]
    columns = [
        value_column(key, Vector(np.array([group[place] for group, *_ in rows]), vectors[key].frozen_factor()))
        for place, (key, *_) in enumerate(groups)
    ]
    columns += cell_columns(fit, {key: values[[cell for _, cell, _ in rows]] for key, values in cells.items()})
    has_variance = bool(np.isfinite([total.variance for total in found]).any()) and not fit.why_no_errors
    response, over = fit.model.response or "", f"over {counted(sums.units, 'unit')} {selection_text(workspace, length)}"
    what = "total of {}" if outcomes[0] is MEAN else "number in each category of {}"
    what = what if outcomes[0].time is None else "number surviving given values of {}"
    return Summary(
        columns,
        outcomes,
        estimates,
        figures,
        ranges=np.outer([total.size for total in found], [scale.low, scale.high]),
        wording=Wording(workspace.shown_name, fit.frame.data | vectors),
        title=f"expected {what.format(response)}, {over}".strip(),
        caption=f"Expected {what.format(workspace.shown_name(response))}",
        quantity="total",
        notes=_notes(sums, has_variance),
        more=[Column("prediction_se", "prediction s.e." if has_variance else None, errors)],
    )
