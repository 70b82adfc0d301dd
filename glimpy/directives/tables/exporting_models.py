"""The last fit as a model without its data, and $EXPORT (MODEL)."""

from dataclasses import replace
from pathlib import Path

from glimpy.directives.output.estimate_tables import with_tests
from glimpy.directives.output.statement_text import model_text
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import degrees, listed, significant
from glimpy.interpreter.arguments import Items, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.models.data.repeating import why_lacking
from glimpy.models.fit.base import Fit
from glimpy.models.fitted.model import FittedModel, Summary
from glimpy.models.statement.expression_keys import bare
from glimpy.render import text
from glimpy.results import Notice, Table, Text
from glimpy.values.steps import Unrepeatable, in_order
from glimpy.values.vectors import written

_NO_ERRORS = "without the units of the fit, this model's predictions have no standard errors"


def _summary(glim: Interpreter, fit: Fit) -> Summary:
    """What $DISPLAY M and P would show, with the deviance and the warnings of the fit."""
    size = f"from {fit.frame.observations:,} observations"
    if not fit.imputed_fits:
        deviance = f"{'scaled ' * fit.is_scaled}deviance {significant(fit.printed_deviance, glim.digits + 1)}"
        size = f"{deviance} on {degrees(fit.solution.df)} d.f., {size}"
    heading = "\n".join([model_text(fit.model).text, size, *(text.render(notice) for notice in fit.warnings())])
    tables = tuple(own for own in with_tests(glim, fit, 0.95) if isinstance(own, Table))
    return Summary("\n\n".join([heading, *map(text.render, tables)]), heading, tables)


def model_without_data(glim: Interpreter) -> FittedModel:
    fit = glim.workspace.last_fit()
    model = fit.fitted_model.without_data()
    why = fit.why_no_errors or _NO_ERRORS
    notes = [*model.notes, *[why] * (model.uncertainty is None)]
    return replace(model, notes=tuple(notes), summary=_summary(glim, fit), name_length=glim.workspace.name_length)


def _unrepeatable_notes(model: FittedModel) -> Results:
    for key in model.inputs.wanted:
        if steps := [step for step in in_order([model.inputs.steps[key]]) if isinstance(step, Unrepeatable)]:
            message = f"{why_lacking(steps[0])}; a table for this model needs a column {written(key)}"
            yield Notice("needs-column", message, {"name": written(key)})


def export_model(glim: Interpreter, command: Command) -> Results:
    from glimpy.files.models import document
    from glimpy.files.models.sql import query

    items = Items(glim, command)
    name = items.string()
    if items:
        raise Fault("$EXPORT (MODEL) takes no vectors", "Leave out either MODEL or the vectors.", items.at)
    if (suffix := Path(name.text).suffix.lower()) not in (".sql", ".json"):
        raise Fault(f"'{name.text}' does not say how to write the model", "End its name with .sql or .json.", name.at)
    for word, option in command.options.items():
        if word != "MODEL" and (word, suffix) != ("FROM", ".sql"):
            raise Fault(f"the option {word} does not apply to a model's {suffix} file", "Leave it out.", option.at)
    if suffix == ".json":
        model = model_without_data(glim)
        contents, lines, fields = document.written(model), list(model.notes), {}
        yield from _unrepeatable_notes(model)
    else:
        model = glim.workspace.last_fit().fitted_model_of_estimates.without_data()
        found = query.query(model, text_option(command, "FROM"))
        contents, fields = found.sql, {"columns": found.columns, "predictions": found.predictions}
        what = f"the {model.response.predicts} of {written(bare(model.response.name))}"
        lines = [f"it gives {what}" + f" from the columns {listed(found.columns, 30)}" * bool(found.columns)]
        lines += [note for note in model.notes if "standard errors" not in note]
        if query.is_too_deep_for_sqlite(found):
            yield Notice(
                "deep-sql", "the query is nested too deeply for this SQLite, though another database may run it"
            )
    with paths.replacing(name.text, name.at) as stream:
        stream.write(contents.encode())
    yield Text("\n  ".join([f"wrote the model to '{name.text}'", *lines]), "saved", {"file": name.text, **fields})
