"""The work of $ACTUAL: its options, and the units that it scores."""

from collections.abc import Iterator
from pathlib import Path

from glimpy.directives.experience import showing
from glimpy.directives.experience.groupings import LIFT, Asked, Named, OwnVectors, named_keys
from glimpy.directives.experience.rows import Report, Scored, labels_of_levels
from glimpy.directives.output.pictures import picture
from glimpy.directives.resampling.selection import selection_for
from glimpy.directives.scoring.file_units import faults_at
from glimpy.directives.tables.text_options import check_none_for_reading
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import flag, level_option, number_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.syntax import Name, String
from glimpy.models.after_fit.experience import totals
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import bare, key_of
from glimpy.results import Notice
from glimpy.values.vectors import Vector, written
from glimpy.workspace.workspace import whole_number

_MOST_BANDS, _MOST_PANELS = 200, 36
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def _key_option(glim: Interpreter, command: Command, name: str) -> Named:
    """The key of a vector or an expression, if the option is given. It may be a column that only a file has."""
    if (text := text_option(command, name)) is None:
        return {}
    at = command.options[name].at
    try:
        node = parse("expression", text)
        return {glim.workspace.key(node) if isinstance(node, Name) else key_of(node, glim.workspace.key): at}
    except Fault as fault:
        fault.at = at
        raise


def _picture_file(command: Command, name: String | None) -> str | None:
    """It is the value of PLOT, or else it comes before the names, as in $EFFECTS."""
    data, plot = text_option(command, "FILE"), command.options.get("PLOT")
    if data and Path(data).suffix.lower() in _PICTURE_SUFFIXES:
        hint = f"For the chart, write (plot='{data}')."
        raise Fault("here FILE names the data to score", hint, command.options["FILE"].at)
    if name and Path(name.text).suffix.lower() not in _PICTURE_SUFFIXES:
        hint = f"To score a table, write (file='{name.text}'). A chart's name ends in .png, .svg or .pdf."
        raise Fault(f"'{name.text}' is not the name of a picture", hint, name.at)
    return plot.value if plot and plot.value and "." in plot.value else name.text if name else None


def _own_data(glim: Interpreter, fit: Fit, asked: Asked) -> Scored:
    own, selection = OwnVectors(glim, fit), selection_for(glim, fit)

    def vector(key: str, at: int) -> Vector:
        with faults_at(String(key, at)):
            return own.vector(key)

    vectors = [None if key == LIFT else vector(key, at) for key, at in asked.by.items()]
    by = totals.Groupings.of(vectors, next((vector(key, at) for key, at in asked.exposure.items()), None))
    labels = list(map(labels_of_levels, vectors))
    if selection is None:
        for notice in own.notices():
            glim.warn(notice)
        units = f", where {written(bare(fit.model.where))}" if fit.model.where else ""
        return Scored(totals.of_own_data(fit, fit.frame.is_used, None, by), labels, units)
    units = f", {selection.where}"
    if selection.outside:
        fit.check_refittable()
        units += ", partly outside the fit" if selection.inside.any() else ", outside the fit"
    return Scored(totals.of_own_data(fit, selection.inside, selection.outside, by), labels, units)


def _scored(glim: Interpreter, command: Command, fit: Fit, asked: Asked) -> Scored:
    if (file := text_option(command, "FILE")) is None:
        check_none_for_reading(command)
        if option := command.options.get("WHERE"):
            raise Fault("the option WHERE is for the rows of a file, and none is named", "Use $WHERE.", option.at)
        return _own_data(glim, fit, asked)
    # Imported here, since it brings in the libraries that read tables.
    from glimpy.directives.experience.from_file import scored_file

    return scored_file(glim, command, fit, String(file, command.options["FILE"].at), asked)


def _remarks(experience: totals.Experience, exposure: Named) -> Iterator[Notice]:
    if experience.no_exposure:
        name, at = next(iter(exposure.items()), ("exp(offset)", None))
        units = counted(experience.no_exposure, "unit")
        raise Fault(f"the exposure {written(bare(name))} is missing, negative or infinite at {units}", at=at)
    unseen = listed(experience.unseen)
    why = f"the fit never saw {unseen}" if unseen else "a level is new to the fit, or the response is out of range"
    if not (experience.scored or experience.unscored):
        raise Fault("there is no unit to score", "Each is not selected, or has weight 0 or a missing value.")
    if not experience.scored:
        raise Fault(f"no unit can be scored: {why}")
    if lost := round(experience.unscored):
        message = f"the totals leave out {counted(lost, 'unit')} that cannot be scored: {why}"
        yield Notice("unseen-levels", message, {"levels": list(experience.unseen)})


def actual_against_expected(glim: Interpreter, command: Command) -> Results:
    fit, (name, *terms) = glim.workspace.last_fit(), command.arguments
    fit.check_not_pooled("$ACTUAL", "$MEANS and $PREDICT are pooled.")
    level, file = level_option(glim.workspace, command), _picture_file(command, name)
    is_drawn, bands = file is not None or flag(command, "PLOT", True), None
    if (number := number_option(glim.workspace, command, "BANDS")) is not None:
        bands = whole_number(number, "the number of bands", 1, _MOST_BANDS, command.options["BANDS"].at)
    asked = Asked(named_keys(glim, fit, terms), *(_key_option(glim, command, key) for key in ("EXPOSURE", "WHERE")))
    experience, labels, units = _scored(glim, command, fit, asked)
    remarks = list(_remarks(experience, asked.exposure))
    exposure_name = next((written(bare(key)) for key in asked.exposure), totals.exposure_name(fit))
    report = Report.of(fit, list(zip(asked.by, labels, experience.cells)), bands, exposure_name, level)
    panels = showing.panels(report, glim.workspace.shown_name) if is_drawn else []
    figure = picture(glim, command, panels[:_MOST_PANELS], file) if panels else None
    yield from remarks
    yield showing.table(report, units, experience.unscored, glim.workspace.shown_name, glim.digits)
    if figure:
        yield figure
    if len(panels) > _MOST_PANELS:
        yield Notice("too-many-panels", f"only the first {_MOST_PANELS} of {len(panels)} charts are drawn", kind="note")
