"""$PREDICT."""

from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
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
from glimpy.directives.inference.typed_units import typed_units
from glimpy.directives.scoring.file_units import FILE_OPTIONS, faults_at, open_file, steps_of
from glimpy.directives.tables.text_options import READING_OPTIONS, check_none_for_reading
from glimpy.faults import Fault
from glimpy.files.tables.naming import name_for
from glimpy.formatting import brief, counted, listed
from glimpy.interpreter.arguments import choice_option, level_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN
from glimpy.models.fitted.outcomes import Outcome, Prediction
from glimpy.models.scoring.scorer import Scorer
from glimpy.models.scoring.table_reader import TableReader
from glimpy.models.statement.expression_keys import bare, is_expression
from glimpy.models.statement.model import ZEROS, Model
from glimpy.models.terms.coding import Data
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Text
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.vectors import Step, Vector, written

_INTERVALS = ("MEAN", "CONFIDENCE", "NEW", "PREDICTION")


def predictable_fit(glim: Interpreter) -> Fit:
    fit = glim.workspace.last_fit()
    fit.check_predictable()
    return fit


def _times(glim: Interpreter, command: Command, given: Floats | None, key: str | None) -> list[Floats | float]:
    """Each of the option's, for every unit; or the values of the response, one for each."""
    times = times_option(glim, command)
    if given is None:
        return [*times]
    if times:
        raise Fault(f"the times are given twice: by the option, and as {key}", "Leave one out.")
    check_times(given, None)
    return [given]


@directive(
    "PREdict",
    "bindings",
    options=f"LEVEL GRID INTERVAL {OPTIONS} {FILE_OPTIONS} INTO KEEP UNSEEN",
    first_options=f"LEVEL GRID INTERVAL {OPTIONS} {READING_OPTIONS}",
    offers="vectors files",
    ours=True,
    slow=True,
)
def predict(glim: Interpreter, command: Command) -> Results:
    """$PREDICT [(grid) (level=0.95) (interval=new) (times=1,2)] name = values ...
    $PREDICT [(into='scores.csv' keep='id' unseen=missing)] 'file'

    The mean for new units, with its standard error and limits. Give each vector of the model one value, or one
    for each unit; (grid) takes every combination. For a term such as %LOG(dose), give dose. Labels go in quotes;
    those of another factor or of a file are matched by their text. An offset that you do not give is 0. A binomial
    mean is a proportion. It sets %PFV, and on the scale of the linear predictor %PLP and its variance %PVL.

    A fit remembers how $CALCULATE, $GROUP, $MAP and $FACTOR made its vectors, so you may give the raw columns
    alone. A vector that you do give is used as it is. If that vector was changed in place, as by x = %log(x), say
    (raw) or (raw=no) for a file; without either, it goes by the range of the values, and warns of any doubt.

    A file is read as $IMPORT reads it, and with its options, such as (dates=DMY) and (missing=-99). Marks that were
    given as missing for the fit's own file are missing here too. A level that the fit never saw is a fault; with
    unseen=missing, such rows are counted and left unscored. INTO writes the predictions to a .csv, .tsv or .parquet
    file and shows none, so that a file of any length can be scored. KEEP names columns to copy beside them, and
    keep='*' copies all.

    A response of categories has the probability of each. A survival time has its median; or with (times=...), or
    with values for the response, the chance of surviving that long, or under competing risks the incidence by then.

    With interval=new the limits are for a new observation, not for its mean. It has weight 1, with a note, unless
    you give the prior weight, and a binomial one needs its total. Where weights count units, it is one individual.

    $yvar y $error p $fit a + %log(x) $predict x = 1, 2.5 a = 2 $predict (interval=new) x = 2 a = 2
    $export 'new.csv' a b x $predict (into='scores.csv' keep='b') 'new.csv'
    """
    asked = _Asked.of(glim, command)
    if not (command.arguments and isinstance(name := command.arguments[0], String)):
        yield from _of_typed_units(glim, command, asked)
        return
    with faults_at(name):
        yield from (_into_file if "INTO" in command.options else _of_file)(glim, command, asked, name)


class _Asked(NamedTuple):
    """What is asked of a fit. `is_new` asks for the limits of a new observation, and not of its mean."""

    fit: Fit
    level: float
    is_new: bool
    skips_unseen: bool

    @classmethod
    def of(cls, glim: Interpreter, command: Command) -> "_Asked":
        is_new = choice_option(command, "INTERVAL", _INTERVALS) in ("NEW", "PREDICTION")
        skips_unseen = choice_option(command, "UNSEEN", ("MISSING", "FAULT")) == "MISSING"
        return cls(predictable_fit(glim), level_option(glim.workspace, command), is_new, skips_unseen)

    @property
    def weight(self) -> str | None:
        return self.fit.model.weight if self.is_new and _weight_divides_scale(self.fit.model) else None

    @property
    def of_variances(self) -> list[str | None]:
        """The vectors and expressions that only a new observation needs."""
        return [self.fit.model.error.trials, *self.fit.dispersion_names] if self.is_new else []

    @property
    def wanted(self) -> list[str]:
        model, inputs = self.fit.model, self.fit.inputs
        optional = [model.offset, model.error.trials, model.weight if self.is_new else None]
        return list(dict.fromkeys([*inputs.needed, *inputs.sources_of([*self.of_variances, *optional])]))

    def scorer(self, reader: TableReader, is_strict: bool, way_to_skip: str = "(unseen=missing)") -> Scorer:
        inputs, also = self.fit.inputs, [self.fit.model.error.trials, self.weight, *self.of_variances]
        inputs = replace(inputs, needed=tuple(dict.fromkeys([*inputs.needed, *inputs.sources_of(self.of_variances)])))
        return Scorer(inputs, reader, self.skips_unseen, way_to_skip, also, is_strict)

    def predictions(self, data: Data, count: int, outcomes: list[Outcome]) -> tuple[list[Prediction], list[str]]:
        """The prediction of each outcome, and notes on their limits."""
        fit, model = self.fit, self.fit.fitted_model
        if self.is_new and outcomes[0] is not MEAN:
            raise Fault("a probability has no limits for a new observation", "Leave out INTERVAL=NEW.")
        limits.LENGTH.check(count * len(outcomes))
        each = [model.predict(data, count, self.level, outcome) for outcome in outcomes]
        if not self.is_new:
            return each, [*model.notes, *fit.band_notes]
        _check_sizes(data, self.weight, fit.model.error.trials)
        fit.check_has_errors("tests or limits")
        lower, upper, notes = fit.observation_limits(data, each[0])
        return [each[0]._replace(lower=lower, upper=upper)], [*model.notes, *notes]


def _unit_by_unit(each: list[Prediction]) -> list[Floats]:
    """The first six figures of the predictions, with the outcomes of each unit together."""
    return [np.array(figure).T.ravel() for figure in list(zip(*each))[:6]]


def _shown_column(key: str, vector: Vector, step: Step | None) -> Column:
    """A band shows its limits, and is still a number for programs."""
    column = level_column(key, vector)._replace(style="text" if vector.shown().dtype == object else "data")
    if not has_bands(with_step := replace(vector, step=step) if step else vector):
        return column
    limits_of = dict(zip(vector.levels.tolist(), shown_levels(with_step)))
    return column._replace(
        shown={row: limits_of[own] for row, own in enumerate(vector.values.tolist()) if own in limits_of}
    )


def _of_typed_units(glim: Interpreter, command: Command, asked: _Asked) -> Results:
    check_none_for_reading(command, "RAW", "INTO", "KEEP")
    response = asked.fit.model.response
    # A response that is an expression has no name by which to give its values.
    time = response if asked.fit.takes_times and response in asked.fit.inputs.steps else None
    table, reader = typed_units(glim, command, asked.fit, list(dict.fromkeys([*asked.wanted, *filter(None, [time])])))
    scorer, count = asked.scorer(reader, True, way_to_skip=""), next((vector.units for vector in table.values()), 1)
    data = scorer.code({written(key): vector for key, vector in table.items()}, count)
    times = _times(glim, command, table[time].values if time in table and time else None, time)
    shown = [
        _shown_column(key, vector, asked.fit.inputs.steps.get(key))
        for key, vector in table.items()
        if not vector.columns and key != time
    ]
    yield from scorer.notices()
    yield from _shown(glim, asked, data, count, times, shown, from_file=False)


def _of_file(glim: Interpreter, command: Command, asked: _Asked, name: String) -> Results:
    reader, batches, count = open_file(
        glim, command, name, steps_of(asked.fit, asked.wanted), kept=_kept(glim, command)
    )
    scorer, (rows,) = asked.scorer(reader, is_strict=not asked.skips_unseen), batches
    data = scorer.code(rows.vectors, count)
    kept = [
        Column(own.name, own.name, own.to_list(), "data" if own.dtype.is_numeric() else "text") for own in rows.copied
    ]
    names = {glim.workspace.shortened(name_for(column.key)) for column in kept}
    shown = [
        _shown_column(key, data[key], step)
        for key, step in reader.available.items()
        if not data[key].columns and key not in names
    ]
    yield from scorer.notices()
    yield from _shown(glim, asked, data, count, [*times_option(glim, command)], [*kept, *shown], from_file=True)


def _shown(
    glim: Interpreter,
    asked: _Asked,
    data: Data,
    count: int,
    times: list[Floats | float],
    leading: list[Column],
    from_file: bool,
) -> Results:
    fit, model, outcomes = asked.fit, asked.fit.model, asked.fit.outcomes(times)
    each, notes = asked.predictions(data, count, outcomes)
    mean, error, lower, upper, eta, variance = _unit_by_unit(each)
    for key, values in (("%PFV", mean), ("%PLP", eta), ("%PVL", variance)):
        glim.workspace.set(key, Vector(values))
    leading = [*repeated(leading, len(outcomes)), *outcome_columns(fit, outcomes, count)]
    title = f"the {outcome_text(fit, outcomes[0])}"
    if asked.is_new:
        yield from _weight_notes(fit, data, from_file)
        title += ", with limits for a new observation"
    elif fit.outcome_name(outcomes[0]) == "mean" and not is_expression(model.response or " "):
        title = ""
    table = derived_table(glim, leading, [mean, error, lower, upper], asked.level, title, notes)
    if model.error.trials and model.error.trials in data:
        counts = Column("count", "count", mean * data[model.error.trials].values)
        table = replace(table, columns=[*table.columns, counts])
    yield table


def _kept(glim: Interpreter, command: Command) -> list[str] | None:
    """The names of the columns to copy, or None for all."""
    words = (text_option(command, "KEEP") or "").replace(",", " ").split()
    return (
        None if "*" in words else list(dict.fromkeys(glim.workspace.shortened(name_for(own) or "_") for own in words))
    )


def _into_file(glim: Interpreter, command: Command, asked: _Asked, name: String) -> Results:
    from glimpy.directives.scoring.scores_file import scores_file

    fit, outcomes = asked.fit, asked.fit.outcomes(times_option(glim, command))
    notes: dict[str, None] = {}
    with scores_file(glim, command, name) as scores:
        wanted, kept = steps_of(fit, asked.wanted), _kept(glim, command)
        reader, batches, size = open_file(glim, command, name, wanted, kept=kept, in_batches=True)
        scorer = asked.scorer(reader, is_strict=False)
        for rows in batches:
            data = scorer.code(rows.vectors, rows.size)
            each, of_batch = asked.predictions(data, rows.size, outcomes)
            scorer.count_unscored((own.mean for own in each), ", or the data end too soon" * fit.takes_times)
            scores.append(rows.copied, outcome_columns(fit, outcomes, rows.size), _unit_by_unit(each)[:4])
            notes |= dict.fromkeys(of_batch)
            glim.outlets.display.status = f", {scorer.rows / size:.0%} scored"
    yield from scorer.notices()
    if asked.is_new:
        yield from _weight_notes(fit, reader.available, from_file=True)
    scored = size - scorer.unscored
    some = counted(size, "row") if scored == size else f"{scored} of the {counted(size, 'row')}"
    what = f"the {fit.outcome_name(outcomes[0])} of {bare(fit.model.response or '')}"
    lines = [f"wrote {what} for {some} of '{name.text}' to '{scores.name}'", *notes]
    fields = {"file": scores.name, "units": size, "scored": scored, "unscored": scorer.unscored}
    yield Text(
        "\n  ".join([*lines, *filter(None, [fit.why_no_errors])]), "saved", fields | {"unseen": scorer.tally.unseen}
    )


def _weight_divides_scale(model: Model) -> bool:
    """Outside a GLM, even a prior weight counts units."""
    return model.has_prior_weights and not model.error.has_own_likelihood and ZEROS not in model.features


def _weight_notes(fit: Fit, given: Container[str], from_file: bool) -> Iterator[Notice]:
    if (key := fit.model.weight) is None:
        return
    name, absent = (
        written(bare(key)),
        [written(source) for source in fit.inputs.sources_of([key]) if source not in given],
    )
    if not _weight_divides_scale(fit.model):
        if fit.model.has_prior_weights or not absent:
            message = f"the weight {name} counts units in this model: a new one is one individual, and has no weight"
            yield Notice("weight-unused", message, kind="note")
    elif absent:
        values = " ".join(f"{source}=..." for source in absent)
        way = f"give the file a column for {listed(absent)}" if from_file else f"add {values} to $PREDICT"
        message = f"the weight {name} was not given, so the limits are for a new unit of weight 1; to give it, {way}"
        yield Notice("weight-one", message, {"names": absent}, "note")


def _check_sizes(data: Data, *keys: str | None) -> None:
    for key in keys:
        if key in data and key and len(rows := np.flatnonzero(data[key].values <= 0)):
            raise Fault(f"{key} is {brief(data[key].values[rows[0]])} at new unit {rows[0] + 1}", "It must be above 0.")
