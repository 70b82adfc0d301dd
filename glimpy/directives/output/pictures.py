"""The options that every picture takes, and how it is saved."""

import re
from collections.abc import Sequence
from pathlib import Path

from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import brief
from glimpy.interpreter.arguments import flag, number_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language import command as commands
from glimpy.language.command import Command
from glimpy.results import Figure, Notice, Panel, Size

PICTURE_OPTIONS = " ".join(commands.PICTURE_OPTIONS)
"""For the registration of any directive that draws."""
_UNITS_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.0}
_LENGTH = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*([a-z]*)\s*", re.IGNORECASE)
_FEWEST_INCHES, _MOST_INCHES = 1, 50
_LOWEST_DPI, _HIGHEST_DPI = 20, 2400


def _inches(glim: Interpreter, command: Command, name: str) -> float | None:
    """A number or a scalar is in inches. Text may end in another unit."""
    if (text := text_option(command, name)) is None:
        return None
    what, at = name.lower(), command.options[name].at
    hint = f"Write inches, as in ({what}=3.5), or give the unit, as in ({what}='85mm') or ({what}='8.5cm')."
    if written := _LENGTH.fullmatch(text):
        if (unit := written[2].lower() or "in") not in _UNITS_PER_INCH:
            raise Fault(f"the {what} cannot be in '{written[2]}': the units are in, cm, mm and pt", hint, at)
        inches = float(written[1]) / _UNITS_PER_INCH[unit]
    else:
        inches = number_option(glim.workspace, command, name) or 0.0
    if not _FEWEST_INCHES <= inches <= _MOST_INCHES:
        message = f"the {what} of a picture must be from {_FEWEST_INCHES} to {_MOST_INCHES} inches, not {brief(inches)}"
        raise Fault(message, hint, at)
    return inches


def size_options(glim: Interpreter, command: Command) -> Size:
    dpi = number_option(glim.workspace, command, "DPI")
    if dpi is not None and not _LOWEST_DPI <= dpi <= _HIGHEST_DPI:
        message = f"dpi must be from {_LOWEST_DPI} to {_HIGHEST_DPI} dots for each inch, not {brief(dpi)}"
        raise Fault(message, "Journals mostly ask for 300 or 600.", command.options["DPI"].at)
    return Size(_inches(glim, command, "WIDTH"), _inches(glim, command, "HEIGHT"), dpi)


def asks_for_picture(command: Command) -> bool:
    """For a directive that draws only on request: (plot) asks, and so does a file or any option of a picture."""
    return flag(command, "PLOT") or any(name in command.options for name in ("FILE", *commands.PICTURE_OPTIONS))


def _labelled(panel: Panel, x_label: str | None, y_label: str | None) -> Panel:
    if x_label is not None:
        panel = panel._replace(x_label=x_label)
    if y_label is None:
        return panel
    if panel.surface:
        panel = panel._replace(surface=panel.surface._replace(y_label=y_label))
    return panel if panel.surface else panel._replace(y_label=y_label)


def picture(glim: Interpreter, command: Command, panels: Sequence[Panel], file: str | None) -> Figure:
    """The panels with the command's options for a picture, saved if there is a file.

    The title replaces that of a single panel, and stands above several. The labels of the axes go on every panel.
    """
    assert set(commands.PICTURE_OPTIONS) <= set(command.shape.options)
    title, x_label, y_label = (text_option(command, name) for name in ("TITLE", "XLABEL", "YLABEL"))
    panels = [_labelled(panel, x_label, y_label) for panel in panels]
    if title is not None and len(panels) == 1:
        panels, title = [panels[0]._replace(title=title)], None
    figure = Figure(panels, file, title or "", size_options(glim, command))
    if file is not None:
        _save(glim, figure, file)
    return figure


def _save(glim: Interpreter, figure: Figure, file: str) -> None:
    from glimpy.render.plot_in_file import FORMATS, picture_of

    if (suffix := Path(file).suffix.lower()[1:]) not in FORMATS:
        raise Fault(f"'{file}' does not say what kind of picture to write", "End its name with .png, .svg or .pdf.")
    content, is_crowded = picture_of(figure, suffix)
    with paths.replacing(file) as stream:
        stream.write(content)
    if is_crowded:
        message = f"'{file}' is too small for all that it shows; make it larger, or leave its height to be chosen"
        glim.warn(Notice("crowded-picture", message))
