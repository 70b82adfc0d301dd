"""$GRAPH (FOREST): the rows of $COMPARE (ESTIMATES), drawn."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from glimpy.directives.inference.crude_fits import crude_column
from glimpy.directives.output.pictures import picture
from glimpy.directives.output.plotted_units import Scale, scale_of
from glimpy.directives.papers.estimate_notes import notes_on_rows
from glimpy.directives.papers.estimate_rows import Cell, Choices, FitColumn, Row, Status, estimate_rows
from glimpy.directives.papers.fit_columns import choices_of, doubts, fit_columns
from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.interpreter.arguments import Items, flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.syntax import Name, canonical
from glimpy.models.statement.model import IN_MEAN
from glimpy.render.plot_in_characters import round_ticks
from glimpy.results import Estimate, Forest, ForestRow, Notice, Panel

_MOST_LINES, _MOST_FITS = 300, 8
_USUAL_RATIO, _LARGEST_RATIO = 20, 1e6
"""An axis always has room for limits up to the first, and never goes beyond the second. The same holds below 1."""
_ROUND_RATIOS = np.array([step * 10.0**power for power in range(-7, 8) for step in (1, 1.5, 2, 3, 5, 7)])
_NARROW = 3
"""Ratios that span less than this factor get the round numbers of a linear axis."""


def _columns(glim: Interpreter, command: Command) -> list[FitColumn]:
    columns = fit_columns(Items(glim, command))
    if flag(command, "CRUDE"):
        adjusted = [own._replace(heading=own.heading or "Adjusted") for own in columns]
        columns = [crude_column(glim.workspace, columns), *adjusted]
    if len(columns) > _MOST_FITS:
        raise Fault(f"{len(columns)} fits are too many to tell apart in a forest plot", f"The most is {_MOST_FITS}.")
    return columns


def _are_ratios(columns: Sequence[FitColumn], choices: Choices) -> bool:
    having = [own.name for own in columns if own.name and choices.ratios and own.fit.ratio_name]
    if having and (others := [own.name for own in columns if not own.fit.ratio_name]):
        message = f"the ratios of {listed(having)} cannot share an axis with the estimates of {listed(others)}"
        raise Fault(message, "Draw them apart, or say (ratios=no) for the scale of each linear predictor.")
    return bool(choices.ratios and columns[0].fit.ratio_name)


def _chosen(glim: Interpreter, command: Command, columns: Sequence[FitColumn], rows: list[Row]) -> list[Row]:
    """Those of the terms that involve any vector that (only='a x') names."""
    if (text := text_option(command, "ONLY")) is None:
        return rows
    at, frames = command.options["ONLY"].at, [fit.frame for column in columns for fit in column.fits]
    keys = [glim.workspace.key(Name(canonical(word), at)) for word in text.replace(",", " ").split()]
    sources = [
        {
            key
            for atom in row.group.atoms
            for own in frames
            if atom.name in own.data
            for key in own.sources_of(atom.name)
        }
        | {atom.name for atom in row.group.atoms}
        for row in rows
    ]
    known = sorted(key for key in set().union(*sources) if key[0] not in "%{")
    if absent := [key for key in keys if not any(key in own for own in sources)] or ["''"] * (not keys):
        raise Fault(f"no term that is drawn involves {listed(absent)}", f"Choose from {listed(known)}.", at)
    return [row for row, own in zip(rows, sources) if own.intersection(keys)]


def _is_off_the_scale(row: Row) -> bool:
    """Whether it has numbers that are not ratios, such as effects on a dispersion."""
    return any(cell and not cell.is_ratio and not math.isnan(cell.estimate) for cell in row.cells)


def _estimate(cell: Cell | None) -> Estimate | None:
    return Estimate(*cell.shown, cell.text, cell.status == Status.REFERENCE) if cell else None


def _forest_row(row: Row) -> ForestRow:
    estimates = list(map(_estimate, row.cells))
    return ForestRow(row.name, estimates if any(estimates) else (), row.role == "level")


def _ends(cells: Sequence[Cell], are_ratios: bool) -> tuple[float, float]:
    """Round numbers that take in the null value and the estimates, and every limit that would not squash the rest."""
    figures = np.array([(0, 0, 0), *((cell.estimate, cell.lower, cell.upper) for cell in cells)])
    figures = figures[~(np.abs(figures[:, 0]) > math.log(_LARGEST_RATIO))] if are_ratios else figures
    figures = np.where(np.isfinite(figures), figures, 0)
    reaches = np.abs(figures).max(axis=1)
    usual = np.sort(reaches[reaches > 0])[(np.count_nonzero(reaches) - 1) // 2] if reaches.any() else 1.0
    most = max(3 * usual, 3 * np.abs(figures[:, 0]).max(), math.log(_USUAL_RATIO) * are_ratios)
    most = min(most, math.log(_LARGEST_RATIO)) if are_ratios else most
    low, high = figures.min().clip(-most), figures.max().clip(max=most)
    # The null line is never at the very edge.
    margin = (high - low) / 25 or usual
    low, high = min(low, -margin), max(high, margin)
    if are_ratios:
        low, high = math.exp(low), math.exp(high)
    is_narrow = not are_ratios or high < _NARROW * low
    ticks = np.array([float(brief(tick)) for tick in (round_ticks(low, high, 8) if is_narrow else _ROUND_RATIOS)])
    return float(ticks[ticks <= low].max(initial=ticks[0])), float(ticks[ticks >= high].min(initial=ticks[-1]))


def _limits(scale: Scale, ends: tuple[float, float]) -> tuple[float, float]:
    low, high = (own if math.isnan(asked) else asked for own, asked in zip(ends, (scale.low, scale.high)))
    if low >= high:
        raise Fault("nothing lies within the limits of the axis", "Give both of them, as in (x=0.5,4).")
    return low, high


def _panel(
    glim: Interpreter, command: Command, columns: Sequence[FitColumn], rows: list[Row], choices: Choices
) -> Panel:
    are_ratios, measures = _are_ratios(columns, choices), [choices.measure_of(own.fit) for own in columns]
    is_mixed = len(set(measures)) > 1
    is_one_kind = not is_mixed and all(row.group.role == IN_MEAN for row in rows)
    measure = (measures[0] if is_one_kind or not are_ratios else "ratio").capitalize()
    has_limits = not all(own.fit.why_no_errors for own in columns)
    names = [own.heading + f" ({kind})" * is_mixed for own, kind in zip(columns, measures)]
    heading = measure + f" ({100 * choices.level:g}% CI)" * has_limits
    ends = _ends([cell for row in rows for cell in row.cells if cell], are_ratios)
    return Panel(
        (),
        measure,
        log_x=are_ratios,
        x_limits=_limits(scale_of(glim, command, "X", [], are_ratios), ends),
        forest=Forest(list(map(_forest_row, rows)), names, heading, float(are_ratios)),
    )


def _notes(columns: Sequence[FitColumn], rows: Sequence[Row], left_out: Sequence[Row]) -> Iterator[Notice]:
    for note in notes_on_rows([fit for column in columns for fit in column.fits], rows):
        yield Notice("forest", note[0].lower() + note[1:].removesuffix("."), kind="note")
    if names := [row.name for row in left_out if row.role != "level"]:
        message = f"not drawn, since they are not ratios: {listed(names)}; (ratios=no) draws all the estimates"
        yield Notice("not-ratios", message, kind="note")


def _pooling_notes(columns: Sequence[FitColumn]) -> Iterator[Notice]:
    """Fits are named only if they were not all pooled alike."""
    for note in dict.fromkeys(note for column in columns for note in column.fit.pooling_notes):
        headings = [column.heading for column in columns if note in column.fit.pooling_notes]
        which = f" of {listed(headings)}" * (len(headings) < len(columns))
        yield Notice("pooled-picture", f"the estimates{which} are {note}", kind="note")


def forest_plot(glim: Interpreter, command: Command) -> Results:
    workspace = glim.workspace
    columns, choices = _columns(glim, command), choices_of(workspace, command)
    choices = choices._replace(intercepts=bool(choices.intercepts))
    rows = _chosen(glim, command, columns, estimate_rows(columns, workspace.shown_name, choices))
    unsuited = {row.group for row in rows if _is_off_the_scale(row)} if _are_ratios(columns, choices) else set()
    left_out, rows = ([row for row in rows if (row.group in unsuited) == is_out] for is_out in (True, False))
    if not rows:
        raise Fault("there are no effects to draw", "Fit some terms, or say (intercepts) to draw the intercept.")
    if (lines := sum(max(sum(map(bool, row.cells)), 1) for row in rows)) > _MOST_LINES:
        message = f"this forest plot would have {lines} lines, and the most is {_MOST_LINES}"
        raise Fault(message, "Choose some terms with (only='a x'), or draw many levels with $EFFECTS.")
    yield picture(glim, command, [_panel(glim, command, columns, rows, choices)], text_option(command, "FILE"))
    yield from _notes(columns, rows, left_out)
    yield from _pooling_notes(columns)
    yield from doubts(workspace, columns)
