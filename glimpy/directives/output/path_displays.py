"""The tables and pictures of a penalty's path."""

from collections.abc import Callable

import numpy as np

from glimpy.models.fit.questions.penalty_path import PenaltyPath
from glimpy.results import Column, Panel, Series, Table

_MOST_NAMED = 7
"""As many as there are colours."""


def _choices(found: PenaltyPath) -> dict[int, str]:
    if found.curve is None:
        return {}
    least, within = found.curve.least, found.curve.within_one_error
    return {least: "minimum, one s.e."} if least == within else {within: "one s.e.", least: "minimum"}


def path_table(found: PenaltyPath, digits: int) -> Table:
    path, curve, fields, notes = found.path, found.curve, {}, []
    explained = found.explained
    columns = [
        Column("lambda", "lambda", path.strengths),
        Column("nonzero", "not 0", np.count_nonzero(path.coefficients[:, found.penalised], axis=1), "integer"),
        Column("deviance", "deviance", path.deviances, "deviance"),
        Column("explained", "explained", np.where(np.abs(explained) < 1e-10, 0, explained)),
        Column("converged", None, path.converged),
    ]
    if curve:
        choices = _choices(found)
        columns += [
            Column("cv_deviance", "left out", curve.deviances),
            Column("cv_se", "s.e.", curve.errors),
            Column("choice", "choice", [choices.get(row) for row in range(len(explained))], "text"),
        ]
        fields = {"lambda_min": path.strengths[curve.least], "lambda_1se": path.strengths[curve.within_one_error]}
        notes = [f"left out: {found.left_out}, over {curve.folds} folds"]
    return Table("path", columns, notes=notes, numbered=1, digits=digits, fields=fields)


def estimates_table(found: PenaltyPath, digits: int) -> Table:
    columns = [Column(label, label, values) for label, values in zip(found.labels, found.path.coefficients.T)]
    return Table(
        "path_estimates", [Column("lambda", "lambda", found.path.strengths), *columns], numbered=1, digits=digits
    )


def path_panels(found: PenaltyPath, name: Callable[[str], str]) -> list[Panel]:
    """The estimates that grow largest are named."""
    strengths, curve, choices = found.path.strengths, found.curve, _choices(found)
    standardised = found.path.coefficients * found.spreads
    sizes = np.abs(standardised).max(axis=0)
    order = [column for column in np.argsort(-sizes, kind="stable") if sizes[column]]

    def guides(low: float, high: float) -> list[Series]:
        return [Series(np.full(2, strengths[row]), np.array([low, high]), "guide") for row in choices]

    def line(place: int, column: int) -> Series:
        if place >= _MOST_NAMED:
            return Series(strengths, standardised[:, column], "faint")
        return Series(strengths, standardised[:, column], "line", name(found.labels[column]), place)

    lines = [line(place, column) for place, column in enumerate(order)]
    # The unnamed go underneath.
    series = [*lines[_MOST_NAMED:], *guides(standardised.min(), standardised.max()), *lines[:_MOST_NAMED]]
    panels = [Panel(series, "lambda", "estimate × s.d. of its column", "Path of the estimates", log_x=True)]
    if curve:
        valid = np.isfinite(curve.deviances)
        x, y, errors = strengths[valid], curve.deviances[valid], curve.errors[valid]
        ends = np.array([min(y - errors), max(y + errors)])
        chosen = [
            Series(np.full(2, strengths[row]), ends, "line", text, colour)
            for colour, (row, text) in enumerate(choices.items(), 1)
        ]
        series = [Series(x, y - errors, "band", upper=y + errors), *chosen, Series(x, y)]
        panels.append(Panel(series, "lambda", "mean deviance ± s.e.", f"{curve.folds}-fold cross-validation", True))
    return panels
