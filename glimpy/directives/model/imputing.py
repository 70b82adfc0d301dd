"""$IMPUTE."""

from collections.abc import Iterator

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import Items, choice_option, flag, number_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.pooled.imputed_values import ImputedValues, chosen_units
from glimpy.models.statement.imputation import MATCHING, METHODS, MOST_IMPUTATIONS, USUAL_SWEEPS, Imputation
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Column, Notice, Table
from glimpy.values.vectors import Vector, written
from glimpy.workspace.imputation import drawing
from glimpy.workspace.imputation.completing import completed_vectors
from glimpy.workspace.selection import condition, stated_vector
from glimpy.workspace.workspace import Workspace, whole_number

_MOST_SWEEPS = 10_000


def _filled_gaps(workspace: Workspace, imputed: ImputedValues, keys: list[str]) -> dict[str, tuple[Ints, Floats]]:
    """For each vector that has any, its missing units, and their values with a row for each imputation."""
    units = {key: np.flatnonzero(np.isnan(workspace.vector(key).values)) for key in keys}
    each = [
        {key: vector.values[units[key]] for key, vector in completed.items() if key in units}
        for completed in completed_vectors(workspace, imputed)
    ]
    found = {key: np.array([own[key] for own in each]) for key in keys if key in each[0]}
    is_filled = {key: ~np.isnan(values).all(axis=0) for key, values in found.items()}
    return {key: (units[key][is_filled[key]], found[key][:, is_filled[key]]) for key in found if is_filled[key].any()}


def _method(key: str, vector: Vector, imputed: ImputedValues, observed: Floats) -> str:
    if key not in imputed.fillings:
        return "calculated"
    if not vector.factor:
        return "matching" if imputed.stated.method == MATCHING else "Normal"
    return "logistic" if len(np.unique(observed)) <= 2 else "multinomial"


def _summary(workspace: Workspace, imputed: ImputedValues, digits: int) -> Table:
    """The observed and the imputed values side by side: a variate's mean, or the share of each level of a factor."""
    stated, rows = imputed.stated, list[tuple[str, str | None, int, str, float, float]]()
    gaps, chosen = _filled_gaps(workspace, imputed, list(stated.names)), chosen_units(stated, imputed.inputs)
    for key, (units, values) in gaps.items():
        vector = imputed.inputs[key]
        observed = vector.values[chosen & ~np.isnan(vector.values)]
        own = len(units), _method(key, vector, imputed, observed)
        if not vector.factor:
            rows.append((written(key), None, *own, observed.mean(), values.mean()))
        for place, level in enumerate(vector.levels if vector.factor else ()):
            rows.append((written(key), vector.label(place), *own, np.mean(observed == level), np.mean(values == level)))
    names, levels, counts, methods, of_observed, of_imputed = zip(*rows)
    repeats = {row: "" for row in range(1, len(rows)) if names[row] == names[row - 1]}
    columns = [
        Column("name", "vector", names, "text", repeats),
        Column("missing", "missing", counts, "integer", repeats),
        Column("method", "method", methods, "text", repeats),
        Column("level", "level" if any(levels) else None, levels, "text", _blanks(levels)),
        Column("observed", "observed mean", of_observed),
        Column("imputed", "imputed mean", of_imputed),
    ]
    predictors = [written(key) for key in stated.names if key not in gaps]
    predictors += [f"the cumulative hazard of {written(stated.follow_up.time)}"] if stated.follow_up else []
    notes = ["the mean of a level is its share of the units"] * any(levels)
    notes += [f"complete, and used as predictors: {listed(predictors, 30)}"] * bool(predictors)
    title = f"{stated.data_sets} imputations, of {counted(int(chosen.sum()), 'unit')}{stated.selection_text}"
    fields = {"imputations": stated.data_sets, "sweeps": stated.sweeps}
    return Table("imputation", columns, title, notes, digits=digits, fields=fields)


def _blanks(levels: tuple[str | None, ...]) -> dict[int, str]:
    return {row: "" for row, level in enumerate(levels) if level is None}


def _shown_values(glim: Interpreter, items: Items) -> Iterator[Table]:
    workspace, named = glim.workspace, items.names()
    items.end()
    if (stated := workspace.model.imputation) is None:
        raise Fault("nothing has been imputed", "Give the number of imputations and the vectors, as in $IMPUTE 20 y x.")
    imputed = drawing.up_to_date(workspace, stated, glim.warn)
    gaps = _filled_gaps(workspace, imputed, [key for key, _ in named] or list(stated.names))
    for key, at in named:
        if key not in gaps:
            raise Fault(f"{written(key)} has no imputed values", f"There are {stated.text}.", at)
    for key, (units, values) in gaps.items():
        factor = workspace.vector(key).frozen_factor()
        has_labels = bool(factor and factor.labels)
        columns = [
            Column(f"imputation_{number}", str(number), Vector(own, factor).shown(), "text" if has_labels else "data")
            for number, own in enumerate(values, 1)
        ]
        title, fields = f"the values of {written(key)} in each imputation", {"name": written(key)}
        columns.insert(0, Column("unit", "unit", units + 1, "integer"))
        yield Table("imputed_values", columns, title, digits=glim.digits, fields=fields)


def _selection(glim: Interpreter) -> str | None:
    """A condition that depends on missing values is left for each fit, since imputing within it would be biased."""
    where = glim.workspace.model.where
    if where and condition(glim.workspace, where).gaps is not None:
        message = "the condition of $WHERE has missing values, so all the units are imputed; each fit will apply it"
        glim.warn(Notice("where-unused", message, kind="note"))
        return None
    return where


def _stated(glim: Interpreter, command: Command, items: Items) -> Imputation:
    workspace = glim.workspace
    if not items.has_number():
        raise items.expected("the number of imputations")
    count, names = items.whole("the number of imputations", 2, MOST_IMPUTATIONS), dict(items.names())
    if not names:
        raise items.expected("the vectors to impute, and those that predict them,")
    items.end()
    for key, at in names.items():
        if workspace.vector(key, at) and key[0] == "%":
            raise Fault(f"{key} is a system vector, which each fit changes", "$CALCULATE a copy of it.", at)
    sweeps = USUAL_SWEEPS
    if (given := number_option(workspace, command, "SWEEPS")) is not None:
        sweeps = whole_number(given, "the number of sweeps", 1, _MOST_SWEEPS, command.options["SWEEPS"].at)
    method = choice_option(command, "METHOD", METHODS) or MATCHING
    weight = workspace.model.weight
    has_zeros = weight is not None and not stated_vector(workspace, weight).values.all()
    return Imputation(
        count, tuple(names), workspace.draw(0), sweeps, method, _selection(glim), weight if has_zeros else None
    )


@directive("IMPUte", options="SWEEPS METHOD SHOW", ours=True, slow=True)
def impute(glim: Interpreter, command: Command) -> Results:
    """$IMPUTE [(sweeps=10 method=normal)] m names
    $IMPUTE (show) [names]

    Draws m imputations of the missing values in these vectors, each from all the others, by chained equations. Each
    later fit is made to every imputation, and is pooled by Rubin's rules. With nothing, it is cleared. Your vectors do
    not change, and (show) lists the imputed values. $SSEED seeds it.

    Name every vector of your model, the response too, and any other that predicts the missing values. A variate is
    drawn by predictive mean matching, or with method=NORMAL from a Normal regression; a factor by a logistic or
    multinomial one. A vector that was calculated from an imputed one is calculated again in each imputation. For a
    survival time, name the time and the status: the cumulative hazard is added for you. Units that are now outside
    $WHERE, or have weight 0, take no part. If the named vectors change, the next fit imputes them again.

    $DISPLAY P gives each estimate's d.f. and its fraction of missing information (FMI). $TEST, $ANODEV and $COMPARE use
    the D1 test, and $ESTIMATE, $PREDICT and $MEANS are pooled. A pooled fit has no deviance, AIC or residuals.

    $edit 2 x * $edit 7 x * $impute 20 y x a $yvar y $error p $fit a + x $display p $impute (show) x $impute
    """
    workspace, items = glim.workspace, Items(glim, command)
    if flag(command, "SHOW"):
        if other := next((option for name, option in command.options.items() if name != "SHOW"), None):
            raise Fault("SHOW takes no other option", "It lists the values that have been drawn.", other.at)
        yield from _shown_values(glim, items)
        return
    imputed = None
    if items or command.options:
        stated = drawing.with_follow_up(workspace, _stated(glim, command, items), workspace.model)
        imputed = drawing.draw(workspace, stated, glim.warn)
        if imputed.fillings:
            yield _summary(workspace, imputed, glim.digits)
        else:
            yield Notice("nothing-missing", "these vectors have no missing values to impute", kind="note")
    workspace.declare(imputation=imputed and imputed.stated)
    workspace.state = workspace.state._replace(imputed=imputed)
    if (fit := workspace.state.fit) and fit.model.imputation != workspace.model.imputation and not glim.in_macro:
        yield Notice(
            "imputation-for-next-fit", "this is for the next $FIT; the fit in hand stays as it is", kind="note"
        )
