"""The table of $MEANS (total)."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from glimpy.directives.inference.cells import cell_columns, value_column
from glimpy.directives.means import named as given
from glimpy.directives.means.named import Named
from glimpy.directives.means.selected_units import add_selected_units, present_vectors
from glimpy.directives.means.tables import Summary
from glimpy.directives.means.wording import Wording
from glimpy.faults import Fault
from glimpy.formatting import counted
from glimpy.interpreter.arguments import flag, level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.models.after_fit.means.totals import Sums, Totalling
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column
from glimpy.values.vectors import Vector, written
from glimpy.workspace.selection import selection_text


def _notes(sums: Sums, has_variance: bool) -> list[str]:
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
    fit.check_not_pooled("a total", "Leave out TOTAL; means are pooled.")
    if outcome is MEAN and (what := fit.outcome_name(outcome)) != "mean":
        hint = "Give times, as in (total times=5), for the expected number who survive." * fit.takes_times
        raise Fault(f"{fit.title} predicts the {what} of each unit, which cannot be added up", hint)


def _columns(sums: Sums, groups: Mapping[str, Vector], cells: dict[str, Floats]) -> list[Column]:
    rows = sums.rows[:: len(sums.outcomes)]
    of_groups = [
        value_column(key, Vector(np.array([row.group[place] for row in rows]), vector.frozen_factor()))
        for place, (key, vector) in enumerate(groups.items())
    ]
    places = [row.cell for row in rows]
    return of_groups + cell_columns(sums.totalling.fit, {key: values[places] for key, values in cells.items()})


def _subject(fit: Fit, outcome: Outcome, response: str) -> str:
    if outcome is MEAN:
        return f"total of {response}"
    by_time = "with the event by given values" if fit.model.error.competing else "surviving given values"
    return f"number {'in each category' if outcome.time is None else by_time} of {response}"


def totals(glim: Interpreter, command: Command, fit: Fit, names: list[Named], outcomes: list[Outcome]) -> Summary:
    """A name alone puts the units into groups. One with values holds that vector at each of them for every unit."""
    _check_has_total(fit, outcomes[0])
    workspace, groups = glim.workspace, [named for named in names if named.values is None]
    cells = given.cells_named(glim, fit, [named for named in names if named.values is not None], len(outcomes))
    sums = Sums(Totalling(fit, flag(command, "WEIGHTED")), given.each_cell(cells), outcomes)
    vectors = present_vectors(workspace, sums.totalling, groups, list(cells))
    add_selected_units(glim, sums, vectors, [named.key for named in groups])
    found, response = sums.summarised(level_option(workspace, command)), fit.model.response or ""
    has_variance = bool(np.isfinite(found.variances).any()) and not fit.why_no_errors
    selection = selection_text(workspace, next(iter(vectors.values())).units)
    subject = partial(_subject, fit, outcomes[0])
    return Summary(
        _columns(sums, {named.key: vectors[named.key] for named in groups}, cells),
        outcomes,
        found.estimates,
        found.figures,
        ranges=found.ranges,
        wording=Wording(workspace.shown_name, fit.frame.data | vectors),
        title=f"expected {subject(response)}, over {counted(sums.units, 'unit')} {selection}".strip(),
        caption=f"Expected {subject(workspace.shown_name(response))}",
        quantity="total",
        notes=_notes(sums, has_variance),
        more=[Column("prediction_se", "prediction s.e." if has_variance else None, found.prediction_errors)],
    )
