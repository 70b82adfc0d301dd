"""$PREDICT."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy import limits
from glimpy.directives.data.given_levels import Given, as_levels, given_values, gives_numbers
from glimpy.directives.data.tabulating import level_column
from glimpy.directives.inference.derived_table import derived_table
from glimpy.directives.inference.outcomes import (
    OPTIONS,
    check_times,
    outcome_columns,
    outcome_text,
    repeated,
    times_option,
)
from glimpy.directives.tables.importing import read_with, reading_options
from glimpy.directives.tables.text_options import READING_OPTIONS, check_none_for_reading
from glimpy.faults import Fault, near_names
from glimpy.formatting import brief, counted, listed
from glimpy.interpreter.arguments import choice_option, flag, level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Binding, Name, String
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN
from glimpy.models.statement.expression_keys import bare, is_expression
from glimpy.models.statement.model import ZEROS, Model
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice
from glimpy.values import matching
from glimpy.values.label_order import label_list, order_warnings
from glimpy.values.levels import holds_numbers, labels_of
from glimpy.values.vectors import Vector, written
from glimpy.workspace.calculator.label_matching import labelled

_INTERVALS = ("MEAN", "CONFIDENCE", "NEW", "PREDICTION")


def predictable_fit(glim: Interpreter) -> Fit:
    fit = glim.workspace.last_fit()
    fit.check_predictable()
    return fit


def every_combination(given: dict[str, Floats]) -> dict[str, Floats]:
    """Every combination, the last changing fastest."""
    limits.LEVELS.check(math.prod(map(len, given.values())))
    return {key: values.ravel() for key, values in zip(given, np.meshgrid(*given.values(), indexing="ij"))}


def _unseen(fit: Fit, key: str, labels: list[str], at: int) -> Fault:
    if not fit.frame.data[key].factor:
        return Fault(f"{key} was a variate in the fit, and cannot be {label_list(labels)}", "Give numbers.", at)
    seen = new_units.seen_levels(fit, key)
    hint = f"It has the levels {listed(matching.level_texts(seen, seen.values[:99]))}."
    subject = (
        f"level {label_list(labels)} of {key} was" if len(labels) == 1 else f"levels {label_list(labels)} of {key} were"
    )
    return Fault(f"{subject} not seen in the fit", hint, at)


def _renumbered(glim: Interpreter, key: str, own: Vector, parts: list[Given]) -> Iterator[Notice]:
    """Level numbers are the fit's. They may have been meant as those of the factor as it is now, or have been copied
    from another that shares its labels."""
    for part in filter(gives_numbers, parts if labels_of(own) else ()):
        if matching.matched(key, own, part.name, part.vector).rule:
            continue
        numbers = part.vector.levels[np.isin(part.vector.levels, own.levels)]
        for name in (*part.vector.origins, key):
            other = glim.workspace.names.get(name)
            if not (isinstance(other, Vector) and set(labels_of(other)) & set(labels_of(own))):
                continue
            shared = numbers[np.isin(numbers, other.levels)]
            if len(moved := shared[matching.by_label(own, other)(shared) != shared]):
                then, now = (label_list(matching.level_texts(vector, moved[:1])) for vector in (own, other))
                message = (
                    f"level {brief(moved[0])} is read as {then}, as it was in the fit, but in {written(name)} it is "
                    f"{now}; give labels in quotes, or a labelled factor"
                )
                yield Notice("label-or-number", message, {"name": written(key)})
                break


def _as_labelled(glim: Interpreter, key: str, own: Vector) -> Vector:
    """A factor may have been given its labels since the fit."""
    now = glim.workspace.names.get(key)
    if own.factor and not labels_of(own) and isinstance(now, Vector) and labels_of(now) and now.has_values_of(own):
        return own if matching.has_misleading_labels(now) else now
    return own


def _from_bindings(glim: Interpreter, command: Command, fit: Fit, known: list[str]) -> dict[str, Floats]:
    check_none_for_reading(command)
    given, bindings = {}, list[Binding](command.arguments)
    for name, items in bindings:
        key = glim.workspace.key(name)
        if key not in known:
            raise Fault(
                f"{key} is not in the fixed part of the model",
                new_units.hint_on_origins(fit, key)
                or near_names(key, known)
                or f"That has {listed(known) or 'no vector'}.",
                name.at,
            )
        if (
            items
            and isinstance(first := items[0], Name)
            and labelled(glim.workspace, name)
            and glim.workspace.key(first) not in glim.workspace.names
        ):
            raise Fault(f"{first.word} is not defined", "A label goes in single quotes.", first.at)
        own, parts = _as_labelled(glim, key, fit.frame.data[key]), given_values(glim, command, items)
        given[key] = as_levels(glim, key, own, parts, partial(_unseen, fit, key))
        for doubt in _renumbered(glim, key, own, parts):
            glim.warn(doubt)
    if flag(command, "GRID"):
        return every_combination(given)
    widths = {key: fit.frame.data[key].columns or 1 for key in given}
    count = max((len(values) // widths[key] for key, values in given.items()), default=1)
    for key, values in given.items():
        if len(values) not in (widths[key], count * widths[key]) or not count:
            raise Fault(
                f"unequal lengths: {key} has {counted(len(values), 'value')} for {count} new units",
                "Give one, or one for each; the option (grid) takes every combination.",
            )
    return {key: np.resize(values, count * widths[key]) for key, values in given.items()}


def _values_in_file(glim: Interpreter, fit: Fit, key: str, column: Vector, at: int, new: list[str] | None) -> Floats:
    """With a list for them, `new` labels are put there, and take values beyond those of the fit's levels."""
    own = fit.frame.data[key]
    read = matching.column_for(own, column)
    match = matching.matched(key, own, "", read)
    values, unseen = np.array(match(read.values)), matching.lacking(match, read)
    if unseen:
        if new is None or not own.factor:
            raise _unseen(fit, key, list(unseen.values()), at)
        new += unseen.values()
        is_new = values == matching.NO_LEVEL
        values[is_new] = own.levels.max() + 1 + np.searchsorted(list(unseen), read.values[is_new])
    numbered = order_warnings(key, own, "a file of level numbers") if holds_numbers(read) and not match.rule else []
    if numbered and len(strays := np.setdiff1d(read.levels, own.levels)):
        message = (
            f"{written(key)} has the labels {label_list(labels_of(own))} in the fit, "
            f"but codes such as {brief(strays[0])} in the file"
        )
        raise Fault(message, "Write the labels in the file, or fit the model to the same codes.", at)
    for doubt in (*match.doubts, *numbered):
        glim.warn(doubt)
    return values


def units_in_file(
    glim: Interpreter, command: Command, fit: Fit, known: list[str], may_be_new: Container[str] = ()
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """The values of the vectors that are `known`; and for the factors that may have them, the labels that are new."""
    name, data = command.arguments[0], fit.frame.data
    labelled = [key for key in known if (factor := data[key].factor) and factor.labels and factor.levels]
    options = reading_options(glim, command)
    options = options._replace(text=(*labelled, *options.text), only=tuple(known), lenient=True)
    table = read_with(glim, command, name, options)
    if table.notes and table.vectors:
        glim.warn(Notice("file-guesses", f"in '{name.text}': {'; '.join(table.notes)}", kind="note"))
    for notice in table.warnings:
        glim.warn(notice)
    given, new = {}, {key: list[str]() for key in table.vectors if key in may_be_new}
    for key, vector in table.vectors.items():
        given[key] = _values_in_file(glim, fit, key, vector, name.at, new.get(key))
    return given, new


def _sources(fit: Fit, keys: Iterable[str | None]) -> list[str]:
    return [source for key in keys if key in fit.frame.data and key for source in fit.frame.sources_of(key)]


def _times(glim: Interpreter, command: Command, given: dict[str, Floats], key: str | None) -> list[Floats | float]:
    """Each of the option's, for every unit; or the values of the response, one for each."""
    times = times_option(glim, command)
    if key not in given or key is None:
        return [*times]
    if times:
        raise Fault(f"the times are given twice: by the option, and as {key}", "Leave one out.")
    check_times(given[key], None)
    return [given[key]]


@directive(
    "PREdict",
    "bindings",
    options=f"LEVEL GRID INTERVAL {OPTIONS} {READING_OPTIONS}",
    offers="vectors files",
    ours=True,
    slow=True,
)
def predict(glim: Interpreter, command: Command) -> Results:
    """$PREDICT [(grid) (level=0.95) (interval=new) (times=1,2)] name = values ...
    $PREDICT [(options)] 'file'

    The mean for new units, with its standard error and limits. Give each vector of the model one value, or one
    for each unit; (grid) takes every combination. For a term such as %LOG(dose), give dose. Labels go in quotes;
    those of another factor or of a file are matched by their text. An offset that you do not give is 0. A binomial
    mean is a proportion. It sets %PFV, and on the scale of the linear predictor %PLP and its variance %PVL.

    A file is read as $IMPORT reads it, and with its options, such as (dates=DMY) and (missing=-99).

    A response of categories has the probability of each. A survival time has its median; or with (times=...), or
    with values for the response, the chance of surviving that long.

    With interval=new the limits are for a new observation, not for its mean. It has weight 1, with a note, unless
    you give the prior weight, and a binomial one needs its total. Where weights count units, it is one individual.

    $yvar y $error p $fit a + %log(x) $predict x = 1, 2.5 a = 2 $predict (interval=new) x = 2 a = 2
    """
    fit, workspace = predictable_fit(glim), glim.workspace
    model, is_new = fit.model, choice_option(command, "INTERVAL", _INTERVALS) in ("NEW", "PREDICTION")
    of_variance_blocks = [model.error.trials, *fit.dispersion_names] if is_new else []
    optional = [model.offset, model.error.trials, model.weight if is_new else None]
    needed = [*(key for group in fit.predictor.inputs() for key in group), *_sources(fit, of_variance_blocks)]
    from_file = bool(command.arguments) and isinstance(command.arguments[0], String)
    time = model.response if fit.takes_times and not from_file else None
    known = list(dict.fromkeys([*needed, *_sources(fit, optional), *filter(None, [time])]))
    given = units_in_file(glim, command, fit, known)[0] if from_file else _from_bindings(glim, command, fit, known)
    if absent := [key for key in dict.fromkeys(needed) if key not in given]:
        raise Fault(
            f"the prediction needs a value for {listed(absent)}",
            "Every vector of the model must be given; $MEANS averages over the others.",
        )
    weight = model.weight if is_new and _weight_divides_scale(model) else None
    data = new_units.new_data(fit, given, [model.offset, model.error.trials, weight, *of_variance_blocks], strict=True)
    count, level = next((vector.units for vector in data.values()), 1), level_option(workspace, command)
    if model.offset and model.offset not in data:
        yield Notice("offset-zero", f"the offset {model.offset} was not given, and is taken as 0")
    yield from new_units.extrapolation_warnings(fit, data)
    times = _times(glim, command, given, time)
    offsets = new_units.offsets_in(fit, data, count)
    outcomes = fit.outcomes(times)
    limits.LENGTH.check(count * len(outcomes))
    each = [fit.predict(data, offsets, level, outcome) for outcome in outcomes]
    mean, error, lower, upper, eta, variance = (np.array(figure).T.ravel() for figure in list(zip(*each))[:6])
    for key, values in (("%PFV", mean), ("%PLP", eta), ("%PVL", variance)):
        workspace.set(key, Vector(values))
    leading = [
        level_column(key, data[key])._replace(style="text" if data[key].shown().dtype == object else "data")
        for key in given
        if not data[key].columns and key != time
    ]
    leading = [*repeated(leading, len(outcomes)), *outcome_columns(fit, outcomes, count)]
    title, notes = f"the {outcome_text(fit, outcomes[0])}", fit.prediction_notes + ([] if is_new else fit.band_notes)
    if is_new:
        if outcomes[0] is not MEAN:
            raise Fault("a probability has no limits for a new observation", "Leave out INTERVAL=NEW.")
        _check_sizes(data, weight, model.error.trials)
        fit.check_has_errors("tests or limits")
        lower, upper, more = fit.observation_limits(data, each[0])
        yield from _weight_notes(fit, given, from_file)
        title, notes = f"{title}, with limits for a new observation", [*notes, *more]
    elif fit.outcome_name(outcomes[0]) == "mean" and not is_expression(model.response or " "):
        title = ""
    figures = [mean, error, lower, upper]
    table = derived_table(glim, leading, figures, level, title, notes)
    if model.error.trials and model.error.trials in data:
        counts = Column("count", "count", mean * data[model.error.trials].values)
        table = replace(table, columns=[*table.columns, counts])
    yield table


def _weight_divides_scale(model: Model) -> bool:
    """Outside a GLM, even a prior weight counts units."""
    return model.has_prior_weights and not model.error.has_own_likelihood and ZEROS not in model.features


def _weight_notes(fit: Fit, given: Container[str], from_file: bool) -> Iterator[Notice]:
    if (key := fit.model.weight) is None:
        return
    name, absent = written(bare(key)), [written(source) for source in _sources(fit, [key]) if source not in given]
    if not _weight_divides_scale(fit.model):
        if fit.model.has_prior_weights or not absent:
            message = f"the weight {name} counts units in this model: a new one is one individual, and has no weight"
            yield Notice("weight-unused", message, kind="note")
    elif absent:
        values = " ".join(f"{source}=..." for source in absent)
        way = f"give the file a column for {listed(absent)}" if from_file else f"add {values} to $PREDICT"
        message = f"the weight {name} was not given, so the limits are for a new unit of weight 1; to give it, {way}"
        yield Notice("weight-one", message, {"names": absent}, "note")


def _check_sizes(data: dict[str, Vector], *keys: str | None) -> None:
    for key in keys:
        if key in data and key and len(rows := np.flatnonzero(data[key].values <= 0)):
            raise Fault(f"{key} is {brief(data[key].values[rows[0]])} at new unit {rows[0] + 1}", "It must be above 0.")
