"""The tables of estimates that $DISPLAY shows."""

import math
from dataclasses import replace

import numpy as np

from glimpy.directives.papers.one_fit import table_for_paper
from glimpy.formatting import significant
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.models.fit.base import Fit
from glimpy.numeric.inference import significance
from glimpy.render.cells import grid, width
from glimpy.results import Column, Table

_SCREEN, _GAP, _FOLDED_LABELS = 80, 2, 20
"""In characters: the width of a screen, the gap between columns, and the least to which labels are folded."""
_MOST_DF = 10_000
"""On more d.f. than this, t cannot be told from z."""


def estimate_columns(fit: Fit) -> list[Column]:
    estimates, aliased = fit.estimates, fit.aliased
    undetermined = dict.fromkeys(np.flatnonzero(np.isnan(estimates)).tolist(), "undetermined")
    infinite = dict.fromkeys(np.flatnonzero(~np.isfinite(estimates)).tolist(), "infinite")
    columns = [
        Column("estimate", "estimate", estimates, shown=undetermined),
        Column(
            "se",
            None if fit.why_no_errors else "s.e.",
            np.where(aliased, np.nan, np.nan if fit.why_no_errors else fit.standard_errors),
            shown=infinite | dict.fromkeys(np.flatnonzero(aliased).tolist(), "aliased"),
        ),
        Column("parameter", "parameter", fit.labels, "text"),
        Column("aliased", None, aliased),
    ]
    signs = np.where(np.isinf(estimates), np.sign(estimates), 0).astype(int)
    return [*columns, Column("infinite", None, signs)] if fit.solution.limit else columns


def plain_estimates(glim: Interpreter, fit: Fit, level: float) -> Results:
    yield Table("estimates", estimate_columns(fit), notes=fit.notes(glim.digits), numbered=1, digits=glim.digits)
    yield from fit.other_estimates(glim.digits)


def _rearranged(glim: Interpreter, fit: Fit, rows: list[tuple[int | None, str]]) -> Results:
    """The estimates in these rows, where None is a reference level."""
    table, *companions = plain_estimates(glim, fit, 0)
    assert isinstance(table, Table)
    absent = {"estimate": 0.0, "se": math.nan, "aliased": True, "infinite": 0}
    columns = [
        column._replace(
            values=[absent.get(column.key, label) if row is None else values[row] for row, label in rows],
            shown={
                i: "aliased" if row is None else column.shown[row]
                for i, (row, _) in enumerate(rows)
                if row in column.shown or (row is None and column.key == "se")
            },
        )
        for column, values in ((column, column.as_list()) for column in table.columns)
    ]
    numbers = Column("number", "", [None if row is None else row + 1 for row, _ in rows], "integer")
    return [replace(table, columns=[numbers, *columns], numbered=None), *companions]


def unaliased(glim: Interpreter, fit: Fit, level: float) -> Results:
    return _rearranged(glim, fit, [(int(row), "") for row in np.flatnonzero(~fit.aliased)])


def with_references(glim: Interpreter, fit: Fit, level: float) -> Results:
    places = {label: row for row, label in enumerate(fit.labels)}
    return _rearranged(
        glim, fit, [(places.get(label), label) for label in fit.predictor.labels_with_references() or fit.labels]
    )


def _shortened(ratios: Column, digits: int) -> Column:
    """A very small or large ratio, such as the constant's, gives up digits to be no wider than 0.01234."""

    def text(value: float) -> str:
        texts = [*(significant(value, own) for own in range(digits, 1, -1)), f"{value:.1e}"]
        return next((own for own in texts if len(own) <= digits + 3), texts[-1])

    return ratios._replace(shown={row: text(value) for row, value in enumerate(ratios.values)} | dict(ratios.shown))


def _rounded(column: Column, decimals: int) -> Column:
    texts = {row: f"{value:.{decimals}f}" if value < _MOST_DF else "many" for row, value in enumerate(column.values)}
    return column._replace(
        shown={row: text for row, text in texts.items() if not np.isnan(column.values[row])} | dict(column.shown)
    )


def _width(table: Table, most_for_labels: float) -> float:
    """With its headings folded."""
    cells = grid(table)
    labels, *others = (max(map(width, [*top.split(), *own])) for top, own in zip(cells.headings, cells.columns))
    return min(labels, most_for_labels) + sum(others) + _GAP * len(cells.columns)


def _for_screen(table: Table, percent: str) -> Table:
    """Each row has one pair of limits: the ratio's if there is one, and otherwise the estimate's. Where that is too
    wide for a screen, the test statistic gives way. The standard error goes next, if folding labels is not enough."""
    columns = {own.key: _shortened(own, table.digits) if "ratio" in own.key else own for own in table.columns}
    for end in ("lower", "upper"):
        columns[end] = columns.get(f"ratio_{end}", columns[end])._replace(heading=end, spanner=f"{percent} limits")
    columns["estimate_alone"] = columns["estimate"]._replace(shown={**columns["se"].shown, **columns["estimate"].shown})

    def with_columns(keys: str) -> Table:
        return Table(table.kind, [columns[key] for key in keys.split() if key in columns], digits=table.digits)

    if "fmi" in columns:
        columns["fmi"] = _rounded(columns["fmi"], 2)
        columns["df"] = _rounded(columns["df"], 0)
        full = with_columns("parameter estimate se df p ratio lower upper fmi")
        is_narrow = _width(full, _FOLDED_LABELS) <= _SCREEN
        return full if is_narrow else with_columns("parameter estimate se p ratio lower upper fmi")
    for keys, most_for_labels in (
        ("parameter estimate se statistic df p ratio lower upper", math.inf if "ratio" in columns else _FOLDED_LABELS),
        ("parameter estimate se ratio lower upper p", _FOLDED_LABELS),
        ("parameter estimate_alone ratio lower upper p", _FOLDED_LABELS),
    ):
        if _width(layout := with_columns(keys), most_for_labels) <= _SCREEN:
            return layout
    return with_columns("parameter estimate ratio lower upper se statistic df p")


def with_tests(glim: Interpreter, fit: Fit, level: float) -> Results:
    estimate, error, parameter, *hidden = estimate_columns(fit)
    values, errors, digits = fit.estimates, np.asarray(error.values), glim.digits
    statistics, reach = values / errors, significance.critical_values(level, fit.estimate_dfs) * errors
    percent, letter = f"{100 * level:g}%", "z" if np.isinf(fit.estimate_dfs).all() else "t"
    more = [
        Column("statistic", letter, statistics),
        *(
            [Column("df", "d.f.", fit.estimate_dfs)]
            if fit.imputed_fits or np.any(fit.estimate_dfs != fit.scale_df)
            else []
        ),
        Column("p", "p", significance.two_sided(statistics, fit.estimate_dfs), "p"),
        *([Column("fmi", "FMI", fit.missing_information)] if fit.imputed_fits else []),
        Column("lower", f"lower {percent}", values - reach),
        Column("upper", f"upper {percent}", values + reach),
    ]
    if name := fit.ratio_name:
        ratios = np.exp(np.where(np.isnan(errors) & np.isfinite(values) & (not fit.why_no_errors), np.nan, values))
        figures = (
            ("ratio", name, ratios),
            ("ratio_lower", "lower", np.exp(values - reach)),
            ("ratio_upper", "upper", np.exp(values + reach)),
        )
        without = dict.fromkeys(np.flatnonzero(~fit.has_ratio).tolist(), "")
        more += [
            Column(key, heading, np.where(fit.has_ratio, own, np.nan), shown=without) for key, heading, own in figures
        ]
    fields = {"aic": fit.criterion(2), "bic": fit.bic}
    notes = fit.notes(digits)
    if not math.isnan(fields["aic"]):
        notes.append(", ".join(f"{name.upper()} {significant(value, digits + 1)}" for name, value in fields.items()))
        notes += fit.criterion_notes
    if null := fit.null_deviance:
        fields |= {"null_deviance": null[0], "null_df": null[1]}
        notes.append(f"null deviance {significant(null[0], digits + 1)} on {null[1]} d.f.")
    if fit.why_no_errors:
        more = [column if column.key == "ratio" else column._replace(heading=None) for column in more]
    blank = {} if fit.why_no_errors else dict.fromkeys(error.shown, "")
    table = Table(
        "estimates",
        [parameter, estimate, error, *(column._replace(shown={**blank, **column.shown}) for column in more), *hidden],
        notes=notes,
        digits=digits,
        fields=fields,
    )
    paper = table_for_paper(fit, glim.workspace.shown_name, level, digits, notes)
    yield replace(table, layout=None if fit.why_no_errors else _for_screen(table, percent), paper=paper)
    yield from fit.other_estimates(glim.digits)


def random_effects(glim: Interpreter, fit: Fit, level: float) -> Results:
    yield fit.random_effects(glim.digits)
