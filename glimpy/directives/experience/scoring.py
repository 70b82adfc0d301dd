"""The work of $ACTUAL: its options, and the units that it scores."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from glimpy.directives.experience import showing
from glimpy.directives.experience.groupings import LIFT, Named, OwnVectors, named_keys
from glimpy.directives.experience.rows import Labels, Report, labels_of_levels
from glimpy.directives.output.pictures import picture
from glimpy.directives.resampling.selection import selection_for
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


class _Scored(NamedTuple):
    """There are `labels` for each grouping, and `units` says which were scored."""

    experience: totals.Experience
    labels: list[Labels]
    units: str


@contextmanager
def _faults_at(at: int | None) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        fault.at = at
        raise


def _exposure_option(glim: Interpreter, command: Command) -> Named:
    """It has one key, or none."""
    if (text := text_option(command, "EXPOSURE")) is None:
        return {}
    with _faults_at(at := command.options["EXPOSURE"].at):
        node = parse("expression", text)
        return {glim.workspace.key(node) if isinstance(node, Name) else key_of(node, glim.workspace.key): at}


def _picture_file(command: Command, name: String | None) -> str | None:
    """It is the value of PLOT, or else it comes before the names, as in $EFFECTS."""
    data, plot = text_option(command, "FILE"), command.options.get("PLOT")
    if data and Path(data).suffix.lower() in _PICTURE_SUFFIXES:
        raise Fault(
            "here FILE names the data to score", f"For the chart, write (plot='{data}').", command.options["FILE"].at
        )
    if name and Path(name.text).suffix.lower() not in _PICTURE_SUFFIXES:
        hint = f"To score a table, write (file='{name.text}'). A chart's name ends in .png, .svg or .pdf."
        raise Fault(f"'{name.text}' is not the name of a picture", hint, name.at)
    return plot.value if plot and plot.value and "." in plot.value else name.text if name else None


def _own_data(glim: Interpreter, fit: Fit, named: Named, exposure: Named) -> _Scored:
    own, selection = OwnVectors(glim, fit), selection_for(glim, fit)

    def vector(key: str, at: int | None) -> Vector:
        with _faults_at(at):
            return own.vector(key)

    vectors = [None if key == LIFT else vector(key, at) for key, at in named.items()]
    by = totals.Groupings.of(vectors, next((vector(key, at) for key, at in exposure.items()), None))
    labels = list(map(labels_of_levels, vectors))
    if selection is None:
        for notice in own.warnings():
            glim.warn(notice)
        units = f", where {written(bare(fit.model.where))}" if fit.model.where else ""
        return _Scored(totals.of_own_data(fit, fit.frame.is_used, None, by), labels, units)
    if selection.outside:
        fit.check_refittable()
    units = f", {selection.where}"
    if selection.outside:
        units += ", partly outside the fit" if selection.inside.any() else ", outside the fit"
    return _Scored(totals.of_own_data(fit, selection.inside, selection.outside, by), labels, units)


def _remarks(experience: totals.Experience, exposure: Named) -> Iterator[Notice]:
    if experience.no_exposure:
        name, at = next(iter(exposure.items()), ("exp(offset)", None))
        units = counted(experience.no_exposure, "unit")
        raise Fault(f"the exposure {written(bare(name))} is missing, negative or infinite at {units}", at=at)
    unseen = listed(experience.unseen)
    why = f"the fit never saw {unseen}" if unseen else "a level is new to the fit, or the response is out of range"
    if not experience.scored:
        raise Fault(f"no unit can be scored: {why}")
    if lost := round(experience.unscored):
        message = f"the totals leave out {counted(lost, 'unit')} that cannot be scored: {why}"
        yield Notice("unseen-levels", message, {"levels": list(experience.unseen)})


def actual_against_expected(glim: Interpreter, command: Command) -> Results:
    fit, (name, *terms) = glim.workspace.last_fit(), command.arguments
    level, file = level_option(glim.workspace, command), _picture_file(command, name)
    is_drawn, bands = file is not None or flag(command, "PLOT", True), None
    if (number := number_option(glim.workspace, command, "BANDS")) is not None:
        bands = whole_number(number, "the number of bands", 1, _MOST_BANDS, command.options["BANDS"].at)
    named, exposure = named_keys(glim, fit, terms), _exposure_option(glim, command)
    check_none_for_reading(command)
    experience, labels, units = _own_data(glim, fit, named, exposure)
    remarks = list(_remarks(experience, exposure))
    exposure_name = next((written(bare(key)) for key in exposure), totals.exposure_name(fit))
    report = Report.of(fit, list(zip(named, labels, experience.cells)), bands, exposure_name, level)
    panels = showing.panels(report, glim.workspace.shown_name) if is_drawn else []
    figure = picture(glim, command, panels[:_MOST_PANELS], file) if panels else None
    yield from remarks
    yield showing.table(report, units, experience.unscored, glim.workspace.shown_name, glim.digits)
    if figure:
        yield figure
    if len(panels) > _MOST_PANELS:
        yield Notice("too-many-panels", f"only the first {_MOST_PANELS} of {len(panels)} charts are drawn", kind="note")
