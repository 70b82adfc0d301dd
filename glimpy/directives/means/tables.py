"""The tables of $MEANS: the figures for each cell, and the comparisons between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.directives.inference.cells import cell_names
from glimpy.directives.inference.derived_table import derived_table
from glimpy.directives.inference.outcomes import outcome_columns, repeated
from glimpy.directives.means.wording import Wording, capitalised
from glimpy.faults import Fault
from glimpy.formatting import brief, counted, p_value, with_limits
from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.after_fit.means.comparisons import Comparison, Pairs, pairs_of
from glimpy.models.after_fit.means.estimates import Band, Estimates, Figures, within_bands
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Column, Notice, Table

_ALLOWANCES = {
    "TUKEY": "limits and p allow for comparing {means} means, by Tukey's method",
    "HOLM": "p allows for {pairs} comparisons by Holm's method, and the limits by Bonferroni's",
    "BONFERRONI": "limits and p allow for {pairs} comparisons, by Bonferroni's method",
}


class Summary(NamedTuple):
    """Means, slopes or totals, with a row for each outcome of each of the `cells` in turn.

    `ranges` are the least and greatest values that each could have. `title` is for the screen, and `caption` for
    documents, where `quantity` heads the figures. `more` are any further columns.
    """

    cells: list[Column]
    outcomes: list[Outcome]
    estimates: Estimates
    figures: Figures
    ranges: Floats
    wording: Wording
    title: str
    caption: str
    quantity: str
    notes: Sequence[str]
    more: Sequence[Column] = ()
    bands: Sequence[Band] = ()

    @property
    def cell_count(self) -> int:
        return len(self.estimates.values) // len(self.outcomes)

    def leading(self, fit: Fit) -> list[Column]:
        return [*repeated(self.cells, len(self.outcomes)), *outcome_columns(fit, self.outcomes, self.cell_count)]


def _with_paper(
    table: Table, wording: Wording, leading: Sequence[Column], caption: str, heading: str, is_ratio: bool = False
) -> Table:
    """Adds the layout for documents, which has each estimate and its limits in one cell."""
    rows = table.rows
    margins = [(row["upper"] - row["lower"]) / 2 for row in rows]
    widest = max(filter(math.isfinite, margins), default=0)
    figures = [
        with_limits(row["estimate"], row["lower"], row["upper"], is_ratio, widest)
        if row["estimable"]
        else "not estimable"
        for row in rows
    ]
    columns = [Column(column.key, wording.heading(column), wording.texts(column), "text") for column in leading]
    columns.append(Column("estimate", heading, figures, "formatted"))
    for column in table.columns:
        if column.key == "p" and column.heading:
            columns.append(Column("p", "p", [p_value(row["p"]) for row in rows], "formatted"))
        elif column.key in ("se", "prediction_se") and any(own.key == "prediction_se" for own in table.columns):
            columns.append(column)
    return replace(table, paper=Table(table.kind, columns, caption, digits=table.digits))


def _heading(fit: Fit, quantity: str, level: float) -> str:
    return capitalised(quantity) + f" ({100 * level:g}% CI)" * (not fit.why_no_errors)


def summary_table(glim: Interpreter, fit: Fit, summary: Summary, level: float) -> Table:
    leading, values, (low, high) = summary.leading(fit), summary.figures.estimate, summary.ranges.T
    if count := int(np.sum((values < low) & ~np.isclose(values, low) | (values > high) & ~np.isclose(values, high))):
        message = (
            f"the fit puts {counted(count, 'estimate')} outside the range of the response, which this link allows; "
            "the limits are cut off at the end of the range"
        )
        glim.warn(Notice("outside-range", message))
    table = derived_table(glim, leading, summary.figures, level, summary.title, summary.notes)
    table = replace(table, columns=[*table.columns, *summary.more])
    return _with_paper(table, summary.wording, leading, summary.caption, _heading(fit, summary.quantity, level))


def p_column(fit: Fit, values: Floats) -> Column:
    return Column("p", None if fit.why_no_errors else "p", values, "p")


def families_of(columns: Sequence[Column], count: int) -> list[Ints]:
    """Groups `count` rows by their values in the columns, in order of appearance."""
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, values in enumerate(list(zip(*(column.as_list() for column in columns))) or [()] * count):
        rows.setdefault(values, []).append(row)
    return [np.array(family) for family in rows.values()]


def _allowance_notes(fit: Fit, found: Sequence[Pairs], method: str, within: Sequence[Column]) -> list[str]:
    if method not in _ALLOWANCES or fit.why_no_errors:
        return []
    counts = {(pairs.tested_means, pairs.tested_pairs) for pairs in found}
    means, pairs = ("up to " * (len(counts) > 1) + str(number) for number in max(counts))
    family = f", within each {' and '.join(column.key for column in within)}" * (len(found) > 1)
    return [_ALLOWANCES[method].format(means=means, pairs=pairs) + family]


def _check_comparable(summary: Summary, comparison: Comparison) -> None:
    low, high = comparison.link.mean_range
    if high == 1 and not (summary.ranges == (0, 1)).all():
        raise Fault("only probabilities have odds", "Use (ratios) or (pairs).")
    if len(below := summary.estimates.values[summary.estimates.values < low]):
        raise Fault(f"ratios need positive estimates, and one is {brief(below[0])}", "Use (pairs) for differences.")


def _pairs(fit: Fit, summary: Summary, rows: Ints, comparison: Comparison, level: float, method: str) -> Pairs:
    own, *of_bands = (
        pairs_of(band.fit, band.estimates.taken(rows), summary.ranges[rows], comparison, band.level, method)
        for band in (Band(fit, level, summary.estimates), *summary.bands)
    )
    if not of_bands:
        return own
    return own._replace(figures=within_bands(own.figures, [pairs.figures for pairs in of_bands]), p=of_bands[0].p)


def pair_tables(
    glim: Interpreter,
    fit: Fit,
    summary: Summary,
    keys: Sequence[str],
    comparison: Comparison,
    method: str,
    level: float,
) -> Iterator[Table]:
    """Yields a table for each outcome. Only cells that agree in the vectors with these `keys` are compared."""
    within = [column for column in summary.cells if column.key in keys]
    compared = [column for column in summary.cells if column.key not in keys]
    families = [rows for rows in families_of(within, summary.cell_count) if len(rows) > 1]
    if not families:
        glim.warn(Notice("no-pairs", "there are no two cells to compare", kind="note"))
        return
    _check_comparable(summary, comparison)
    wording, count = summary.wording, len(summary.outcomes)
    typed, phrases = cell_names(compared), wording.phrases(compared)
    for place, outcome in enumerate(summary.outcomes):
        found = [_pairs(fit, summary, cells * count + place, comparison, level, method) for cells in families]
        first = np.concatenate([cells[pairs.first] for cells, pairs in zip(families, found)])
        second = np.concatenate([cells[pairs.second] for cells, pairs in zip(families, found)])
        leading = [
            *outcome_columns(fit, [outcome], len(first)),
            *(column._replace(values=np.asarray(column.values)[first]) for column in within),
        ]
        labels = [f"{typed[j]} {comparison.symbol} {typed[i]}" for i, j in zip(first, second)]
        figures, notes = np.hstack([pairs.figures for pairs in found]), _allowance_notes(fit, found, method, within)
        notes += ["an s.e. of 0 means that the model itself fixes the comparison"] * bool(
            np.any(figures[1] == 0) and summary.estimates.noise
        )
        notes += ["the limits and p allow for the estimated smoothness"] * bool(summary.bands)
        columns = [*leading, Column("difference", "", labels, "text")]
        table = derived_table(glim, columns, list(figures), level, f"{comparison.name}s", notes)
        p = p_column(fit, np.concatenate([pairs.p for pairs in found]))
        fields = {"adjust": method.lower(), "comparison": comparison.name}
        table = replace(table, columns=[*table.columns, p], fields=fields)
        versus = Column("difference", "Comparison", [f"{phrases[j]} vs {phrases[i]}" for i, j in zip(first, second)])
        caption, heading = f"{summary.caption}: {comparison.name}s", _heading(fit, comparison.name, level)
        yield _with_paper(table, wording, [*leading, versus], caption, heading, comparison.is_ratio)
