"""$LD: effective doses and relative potency."""

import math

import numpy as np

from glimpy.directives.inference.cells import cell_columns, cell_names, cells_of
from glimpy.directives.inference.derived_table import derived_table
from glimpy.directives.inference.predicting import predictable_fit
from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.interpreter.arguments import Items, flag, level_option
from glimpy.interpreter.formulae import expression_key
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Call
from glimpy.models.after_fit.effective_doses import Lines, Transformation, crossings
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import is_expression
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.problem import valid_means
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Table

_BASES = {"%LOG": math.e, "%LOG10": 10.0, "%LOG2": 2.0}


def _unlogged(figures: Floats, base: float) -> Floats:
    if not base:
        return figures
    return np.array([base ** figures[0], base ** figures[0] * math.log(base) * figures[1], *base ** figures[2:]])


def _dose_variate(glim: Interpreter, items: Items, fit: Fit) -> str:
    """A variate, or a function that is itself a term."""
    at, item = items.at, items.peek()
    if isinstance(item, Call):
        items.take()
        key = expression_key(glim.workspace, item)
        is_alone = key in fit.predictor.names and all(
            fit.predictor.readers_of(source) == [key] for source in fit.frame.sources_of(key)
        )
        if is_alone and fit.predictor.is_straight_in(key):
            return key
        raise Unavailable(f"the predictor of this fit is not a straight line in {key}", "Name the variate itself.", at)
    key, variates = items.key("the variate of doses"), fit.predictor.inputs()[1]
    if key not in variates or fit.frame.data[key].columns:
        hint = new_units.hint_on_origins(fit, key) or f"It has {listed(variates) or 'none'}."
        raise Unavailable(f"{key} is not a variate of the fixed model", hint, at)
    return key


def _line_of(fit: Fit, key: str) -> str | None:
    """The one vector or monotone expression through which the dose acts, if the predictor is straight in that."""
    line, *others = [key] if is_expression(key) else fit.predictor.readers_of(key)
    if others or not fit.predictor.is_straight_in(line):
        return None
    return (
        line if line == key or (fit.frame.sources_of(line) == [key] and Transformation(fit, line).is_monotone) else None
    )


def _sloping_cells(glim: Interpreter, lines: Lines, cells: dict[str, Floats], line: str) -> list[int]:
    """The cells that have doses. A flat line gives its own response at every dose, and any other at none."""
    if lines.is_flat.all():
        raise Unavailable(f"the slope in {line} is 0, so there is no such dose", "$PREDICT gives the fitted response.")
    if lines.is_flat.any():
        flat = [name for name, is_flat in zip(cell_names(cell_columns(lines.fit, cells)), lines.is_flat) if is_flat]
        glim.warn(Notice("flat-lines", f"the slope in {line} is 0 for {listed(flat)}, so there is no such dose there"))
    return list(np.flatnonzero(~lines.is_flat).tolist())


def _on_curves(
    glim: Interpreter, fit: Fit, key: str, cells: dict[str, Floats], responses: Floats, level: float
) -> tuple[list[tuple[int, float]], Floats]:
    """The cell and the response of each dose that is found, and its figures."""
    rows, found, irregular = [], [], set()
    for cell, values in enumerate(list(zip(*cells.values())) or [()]):
        for response, eta in zip(responses, fit.link.predictor(responses)):
            doses = crossings(fit, key, dict(zip(cells, values)), eta, level)
            rows += [(cell, response)] * len(doses)
            found += doses
            irregular |= {"never"} if not doses else {"more than once"} if len(doses) > 1 else set()
    if not found:
        hint = "A curve is not followed beyond the data; $GRAPH (fit) shows it."
        raise Unavailable(f"the fitted curve does not reach this response within the range of {key}", hint)
    if irregular:
        message = f"within the range of {key}, a curve reaches a response {' or '.join(sorted(irregular))}"
        glim.warn(Notice("curved-doses", f"{message}; each row is one crossing"))
    return rows, np.array(found).T


@directive("LD", options="LEVEL LOG LOG10 POTENCY", ours=True)
def lethal_dose(glim: Interpreter, command: Command) -> Results:
    """$LD [(log or log10) (level=0.95)] x [p ...]

    The value of x that gives each response p (0.5 unless you say), for each level of the model's factors, with
    Fieller's limits. Other variates are at their means, and any offset at 0. After $FIT %LOG(dose), name dose
    itself. If x was calculated as a logarithm, (log) or (log10) gives doses. A curve, such as a spline, is searched
    within the range of the data.

    Where the lines are parallel it adds the relative potency against the reference level: how much less x gives
    the same response, which for a logarithm is a ratio of doses.

    $yvar r $error b n $fit a + %log(x) $ld x 0.5 0.9
    """
    fit, items, level = predictable_fit(glim), Items(glim, command), level_option(glim.workspace, command)
    key, (factors, variates) = _dose_variate(glim, items, fit), fit.predictor.inputs()
    at, responses = items.at, items.values() if items else np.array([0.5])
    low, high = valid_means(fit.family, fit.link)
    if not np.all((responses > low) & (responses < high)):
        raise Fault(f"a response must lie between {brief(low)} and {brief(high)}", "For the LD50 write 0.5.", at)
    cells, line, moved = cells_of(fit, factors), _line_of(fit, key), fit.frame.sources_of(key)
    base = 10 if flag(command, "LOG10") else math.e if flag(command, "LOG") else 0
    own_base = next((number for name, number in _BASES.items() if line == f"{name}({key})"), 0)
    if base and own_base:
        raise Fault(
            f"the model takes the logarithm of {key} itself, so {key} is a dose already", "Leave out the option."
        )
    yield from new_units.related_vector_warnings(fit, [*moved, *factors])
    lines = Lines(fit, line, cells) if line else None
    if lines and line:
        rows = [(cell, response) for cell in _sloping_cells(glim, lines, cells, line) for response in responses]
        figures = np.array([lines.dose(cell, fit.link.predictor(np.array([p]))[0], level) for cell, p in rows]).T
        why_unbounded = f"the slope in {line} does not differ from 0 at this level, so Fieller's limits are unbounded"
    else:
        rows, figures = _on_curves(glim, fit, key, cells, responses, level)
        why_unbounded = f"a limit that lies beyond the range of {key} in the data is shown as infinite"
    if np.isinf(figures[2:]).any():
        yield Notice("unbounded-limits", why_unbounded)
    if line and line != key:
        figures = _unlogged(figures, own_base) if own_base else Transformation(fit, line).inverted(figures)
    places, shown = (np.array(column) for column in zip(*rows))
    leading = cell_columns(fit, {name: values[places] for name, values in cells.items()})
    notes = [f"{name} is at its mean" for name in variates if name not in moved]
    notes += [f"{fit.model.offset} is 0"] * bool(fit.model.offset) + fit.prediction_notes + fit.band_notes
    title = f"{'the dose' if base else key} for each response" + (
        "" if fit.why_no_errors else ", with Fieller's limits"
    )
    leading.append(Column("response", "response", shown, "integer"))
    yield derived_table(glim, leading, list(_unlogged(figures, base)), level, title, notes)
    if lines and line and lines.are_parallel:
        yield _potencies(glim, lines, cells, level, own_base or base * (line == key), line)
    elif flag(command, "POTENCY"):
        raise Fault("relative potency needs parallel lines", f"Fit a factor and {key} without their interaction.")


def _potencies(
    glim: Interpreter, lines: Lines, cells: dict[str, Floats], level: float, base: float, line: str
) -> Table:
    typical = new_units.typical_values(lines.fit, 1)
    standard = int(np.argmax(np.all([values == typical[name] for name, values in cells.items()], axis=0)))
    others = [cell for cell in range(len(lines.heights)) if cell != standard]
    figures = np.array([lines.potency(cell, standard, level) for cell in others]).T
    columns = cell_columns(lines.fit, cells)
    scale = "" if base else f", as a difference in {line if is_expression(line) else 'the variate'}"
    title = f"potency relative to {cell_names(columns)[standard]}{scale}"
    leading = [column._replace(values=np.asarray(column.values)[others]) for column in columns]
    return derived_table(glim, leading, list(_unlogged(figures, base)), level, title, kind="potency")
