"""What a plot is asked to draw: its vectors, their weights, and the limits of its axes."""

import math
import re
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted
from glimpy.interpreter.arguments import Items, same_lengths, text_option
from glimpy.interpreter.formulae import expression_key
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import LIMITS, Command
from glimpy.language.syntax import Call, Name, String, canonical
from glimpy.models.statement.expression_keys import unit_names
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.render.plot_in_characters import round_ticks
from glimpy.results import Limits, Notice
from glimpy.values.vectors import Vector
from glimpy.workspace.selection import selected, selection_text, stated_vector

Named = tuple[str, Vector]
MOST_GROUPS = 60
_SHORT_NAME = 20
GLIM_OPTIONS = " ".join(("STYLE ROWS COLS", *LIMITS["X"], *LIMITS["Y"]))


class Plotted(NamedTuple):
    """A vector, and any `weight` that a / gave it."""

    name: str
    vector: Vector
    weight: Named | None = None

    @property
    def picked(self) -> Bools:
        return np.abs(self.weight[1].values) > 0 if self.weight else np.ones(len(self.vector), bool)


def _function_plotted(items: Items, call: Call) -> Named:
    """As in a model, a unit at which it is invalid has no value."""
    key = expression_key(items.workspace, call)
    try:
        return key, stated_vector(items.workspace, key, selected(items.workspace, items.workspace.length or 0))
    except Fault as fault:
        fault.at = call.at
        raise


def _is_function_of_units(items: Items) -> bool:
    item, workspace = items.peek(), items.workspace
    return isinstance(item, Call) and any(
        isinstance(workspace.find(workspace.key(name), name.at), Vector) for name in unit_names(item)
    )


def weighted_vectors(items: Items) -> list[Plotted]:
    found: list[Plotted] = []
    while isinstance(item := items.peek(), Name) or _is_function_of_units(items) or items.skip(";"):
        at = items.at
        if isinstance(item, Call):
            items.take()
            vectors = [_function_plotted(items, item)]
        else:
            vectors = [(key, items.workspace.vector(key, at)) for key in items.workspace.keys(items.name())]
        weight = items.vector("a vector of weights") if items.skip("/") else None
        for vector in vectors:
            found.append(Plotted(*vector, weight))
            if weight:
                same_lengths([vector, weight], at)
    return found


def plotted_vectors(items: Items) -> tuple[list[Plotted], Plotted, str, Named | None]:
    """The ys, the x, any symbols, and any factor to group by."""
    vectors = weighted_vectors(items)
    symbols = items.string().text if isinstance(items.peek(), String) else ""
    while items.has_number():
        items.take()
    group = items.vector("a factor") if items else None
    if not group and len(vectors) > 2 and vectors[-1].vector.factor and not (symbols or vectors[-1].weight):
        group = vectors.pop()[:2]
    if len(vectors) < 2:
        raise items.expected("a y and an x")
    items.end()
    same_lengths([*(plotted[:2] for plotted in vectors), *([group] if group else [])])
    if group and (selection := selected(items.workspace, len(group[1]))) is not None and selection.any():
        group = group[0], group[1].with_levels_of(np.flatnonzero(selection))
    if group and len(group[1].levels) > MOST_GROUPS:
        raise Fault(f"{group[0]} has too many levels to tell apart in a plot", f"The most is {MOST_GROUPS}.")
    return vectors[:-1], vectors[-1], symbols, group


def legend_of(name: str, labels: list[str]) -> tuple[str, list[str]]:
    """Its title and its keys. A bare number says little, so each takes the factor's name if that is short."""
    if len(name) <= _SHORT_NAME and all(re.fullmatch(r"[-+.\de]*\d", label) for label in labels):
        return "", [f"{name} {label}" for label in labels]
    return name, labels


def members_by_level(group: Named | None, length: int) -> list[tuple[str, Bools]]:
    if group is None:
        return [("", np.ones(length, bool))]
    vector = group[1]
    labelled = bool(vector.factor and vector.factor.labels)
    return [
        (vector.label(i) if labelled else f"{group[0]} {vector.label(i)}", vector.values == level)
        for i, level in enumerate(vector.levels)
    ]


class Scale(NamedTuple):
    """How an axis places values. An end that is NaN is left to the data."""

    is_log: bool = False
    low: float = math.nan
    high: float = math.nan

    def limits(self, drawn: list[Floats]) -> Limits:
        if math.isnan(self.low) and math.isnan(self.high):
            return None
        values = np.concatenate(drawn)
        low = float(np.nanmin(values)) if math.isnan(self.low) else self.low
        high = float(np.nanmax(values)) if math.isnan(self.high) else self.high
        if not high - low > 1e-9 * abs(high):
            return None
        rounded = (low, high) if self.is_log else round_ticks(low, high, 7)
        return float(rounded[0] if math.isnan(self.low) else low), float(rounded[-1] if math.isnan(self.high) else high)


def scale_of(glim: Interpreter, command: Command, axis: str, drawn: list[Plotted], is_log: bool = False) -> Scale:
    """Limits that make no sense are passed over with a warning, so that they do not stop an old program."""
    try:
        scale = _asked_scale(glim, command, axis, is_log)
    except Fault as fault:
        reason = fault.message
    else:
        if not drawn or not all(((y.vector.values < scale.low) | (y.vector.values > scale.high)).all() for y in drawn):
            return scale
        reason = "nothing lies within them"
    glim.warn(Notice("limits-ignored", f"the {axis.lower()} limits are not used: {reason}"))
    return Scale(is_log)


def _asked_scale(glim: Interpreter, command: Command, axis: str, is_log: bool) -> Scale:
    """From options such as (y=0,9). The ends may be scalars, * to leave one open, or a vector of the two."""
    name = next((name for name in LIMITS[axis] if name in command.options), None)
    if name is None:
        return Scale(is_log)
    words, at = (text_option(command, name) or "").replace(",", " ").split(), command.options[name].at
    ends = [end for word in words for end in _numbers(glim, word, at)]
    if not 1 <= len(ends) <= 2 or any(abs(end) >= 1e300 for end in ends):
        raise Fault(f"the limits of {axis.lower()} must be two numbers", f"Write ({name.lower()}=0,10).", at)
    low, high = (*ends, math.nan)[:2]
    if low > high or (is_log and (low <= 0 or high <= 0)):
        hint = "The lower comes first" + ", and on a log axis both are above 0" * is_log
        raise Fault(f"an axis cannot run from {brief(low)} to {brief(high)}", f"{hint}.", at)
    return Scale(is_log) if low == high else Scale(is_log, low, high)


def _numbers(glim: Interpreter, word: str, at: int) -> list[float]:
    try:
        return [math.nan if word == "*" else float(word)]
    except ValueError:
        name = Name(canonical(word), at)
        value = glim.workspace.get(glim.workspace.key(name), at)
        return value.values[:3].tolist() if isinstance(value, Vector) else [glim.workspace.scalar(name)]


def drawable(glim: Interpreter, *axes: tuple[Plotted, Scale], as_line: bool = False) -> Bools:
    """The units that $WHERE and the weights pick, and that have a place on these axes. A line keeps those that are
    outside the limits, or it would cut across where it ought to leave the picture."""
    picked = np.all([plotted.picked for plotted, _ in axes], axis=0)
    if (selection := selected(glim.workspace, len(picked))) is not None:
        picked = picked & selection
    placed, inside = picked.copy(), picked.copy()
    for plotted, scale in axes:
        values = plotted.vector.values
        placed &= (np.abs(values) < 1e300) & ((values > 0) | (not scale.is_log))
        inside &= ~((values < scale.low) | (values > scale.high))
    if picked.any() and not placed.any():
        raise Fault("there is nothing to draw", "Every unit is missing, or not above 0 on a log axis.")
    for left_out, code, why in (
        (picked & ~placed, "missing-units", "missing, infinite, or not above 0 on a log axis"),
        (placed & ~inside, "outside-limits", "outside the limits"),
    ):
        if left_out.any():
            glim.warn(Notice(code, f"{counted(int(left_out.sum()), 'unit')} not drawn: {why}"))
    return np.asarray(placed if as_line else placed & inside)


def titled(glim: Interpreter, title: str, length: int) -> str:
    """With the condition of any $WHERE."""
    return ", ".join(filter(None, [title, selection_text(glim.workspace, length)]))


def nothing_to_draw() -> Fault:
    return Fault("there is nothing to draw", "Every unit has weight 0, or is outside $WHERE or the limits.")
