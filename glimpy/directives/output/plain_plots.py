"""$PLOT and $HISTOGRAM, in plain characters."""

import numpy as np

from glimpy.directives.output.pictures import PICTURE_OPTIONS, size_options
from glimpy.directives.output.plotted_units import (
    GLIM_OPTIONS,
    drawable,
    members_by_level,
    nothing_to_draw,
    plotted_vectors,
    scale_of,
    titled,
    weighted_vectors,
)
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.numeric.support.arrays import Bools
from glimpy.render import plot_in_characters
from glimpy.results import Notice, Text
from glimpy.values.vectors import Vector


def _picked(glim: Interpreter, length: int) -> Bools:
    mask = glim.workspace.names.get("%RE")
    return np.abs(mask.values) > 0 if isinstance(mask, Vector) and len(mask) == length else np.ones(length, bool)


def _note_any_size(glim: Interpreter, command: Command) -> None:
    if any(size_options(glim, command)):
        message = f"${command.shape.name} draws in characters, so width, height and dpi are not used; $GRAPH uses them"
        glim.warn(Notice("size-unused", message, kind="note"))


@directive("Plot", "plot", options=f"{GLIM_OPTIONS} {PICTURE_OPTIONS}")
def plot(glim: Interpreter, command: Command) -> Results:
    """$PLOT [(title='text' y=low,high x=low,high)] y1[/w] [y2 ...] x ['symbols'] [factor]

    A scatter plot in plain characters. Each y, and within it each level of the factor, takes the next symbol;
    a digit counts points that fall together. If %RE is set, only the units where it is not 0 are drawn; y/w
    does the same for one y. The options Y and X, or YLIMIT and XLIMIT, set the ends of an axis, and * leaves one
    to the data.

    $yvar y $fit x $plot y %fv x '*+'
    """
    ys, across, symbols, group = plotted_vectors(Items(glim, command))
    _note_any_size(glim, command)
    x_name, x, _ = across
    x_scale, y_scale = scale_of(glim, command, "X", [across]), scale_of(glim, command, "Y", ys)
    series, keys = [], list[str]()
    for up in ys:
        y_name, y, _ = up
        shown = drawable(glim, (across, x_scale), (up, y_scale)) & _picked(glim, len(x))
        for index, (label, members) in enumerate(members_by_level(group, len(x))):
            default = chr(ord("A") + index % 26) if group else y_name.lstrip("%")[0] if len(ys) > 1 else "*"
            symbol = symbols[len(keys) % len(symbols)] if symbols else default
            keys.append(f"{symbol} {y_name if len(ys) > 1 else ''} {label}".replace("  ", " ").strip())
            if (rows := shown & members).any():
                series.append((x.values[rows], y.values[rows], symbol))
    if not _picked(glim, len(x)).any():
        raise Fault("there is nothing to draw", "%RE is 0 for every unit; $DELETE %RE clears it.")
    if not series:
        raise nothing_to_draw()
    y_label = text_option(command, "YLABEL") or listed(y.name for y in ys)
    heading = f"{y_label} against {text_option(command, 'XLABEL') or x_name}"
    limits = x_scale.limits([xs for xs, _, _ in series]), y_scale.limits([values for _, values, _ in series])
    lines = [
        text_option(command, "TITLE") or titled(glim, heading, len(x)),
        plot_in_characters.scatter(series, *limits),
    ]
    yield Text("\n".join(lines + ["   ".join(keys)] * (len(keys) > 1)), "plot")


@directive("HIstogram", "plot", options=f"{GLIM_OPTIONS} {PICTURE_OPTIONS}")
def histogram(glim: Interpreter, command: Command) -> Results:
    """$HISTOGRAM [(y=low,high)] vector[/w] ...

    A histogram of each vector, in plain characters: of the units where any w is not 0, and that lie within any
    limits.

    $histogram y
    """
    items = Items(glim, command)
    vectors = weighted_vectors(items)
    if isinstance(items.peek(), String):
        items.take()
    if not vectors:
        raise items.expected("a vector")
    items.end()
    _note_any_size(glim, command)
    scale, x_label, y_label = (
        scale_of(glim, command, "Y", vectors),
        *(text_option(command, f"{own}LABEL") for own in "XY"),
    )
    for plotted in vectors:
        shown = drawable(glim, (plotted, scale))
        if not shown.any():
            raise nothing_to_draw()
        if plotted.weight and (plotted.weight[1].values[shown] != 1).any():
            message = (
                f"{plotted.weight[0]} only picks the units of this histogram: each counts once, whatever its weight"
            )
            yield Notice("weights-pick", message)
        bars = plot_in_characters.histogram(plotted.vector.values[shown])
        name = f"{y_label} by " * bool(y_label) + (x_label or plotted.name)
        title = text_option(command, "TITLE")
        headings = [title, name * bool(x_label or y_label)] if title else [titled(glim, name, len(shown))]
        yield Text("\n".join([*filter(None, headings), bars]), "plot")
