"""The work of $EFFECTS: its options, and the effects that they choose."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from glimpy.directives.data.given_levels import as_levels, given_values
from glimpy.directives.effects import notes, panels, tariff
from glimpy.directives.effects.words import Scale, level_text
from glimpy.directives.output.pictures import picture
from glimpy.faults import Fault, near_names
from glimpy.formatting import brief, listed
from glimpy.interpreter.arguments import Items, flag, level_option, number_option, text_option
from glimpy.interpreter.formulae import terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.syntax import Binding, Formula, Item, Name, Number, String, canonical
from glimpy.models.after_fit.effects.contrasts import Contrasts, Equation, equations_of
from glimpy.models.after_fit.effects.decomposition import Effect, effects_of
from glimpy.models.after_fit.effects.inputs import Variables, names_read
from glimpy.models.after_fit.effects.products import Product
from glimpy.models.after_fit.effects.tabulation import MOST_ROWS, base_row, rows_of
from glimpy.models.after_fit.effects.variables import Variable
from glimpy.models.data.frame import Frame
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import expression_of, is_expression, unit_names
from glimpy.models.statement.model import Atom, term_text, words_of
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.label_order import label_list
from glimpy.values.vectors import Factor, Vector, written
from glimpy.workspace.workspace import whole_number

_INSTEAD = "$MEANS (plot) draws pooled means, and $GRAPH (forest) pooled estimates."
_MOST_PANELS = 36
_BASE_FORM = "Write (base='age=40 area=north'), or (base=largest)."


def _base_values(glim: Interpreter, command: Command, variable: Variable, items: Sequence[Item]) -> Floats:
    """A label needs no quotes, since it stands within those of the option. So a number is a label if it can be."""
    if not variable.has_levels:
        return Items(glim, command, items).values()
    key, own = variable.key, variable.vector
    if len(items) == 1 and isinstance(word := items[0], Name) and not word.word.startswith("%"):
        items = [String(word.word)]
    parts = given_values(glim, command, items)
    if len(items) == 1 and isinstance(items[0], Number):
        parts = [parts[0]._replace(vector=Vector(parts[0].vector.data, Factor()))]
    return as_levels(glim, key, own, parts, lambda labels, at: Fault(f"{key} has no level {label_list(labels)}"))


def _stated_base(glim: Interpreter, command: Command, variable: Variable, binding: Binding) -> float:
    key, values = variable.key, _base_values(glim, command, variable, binding.items)
    if len(values) != 1 or not np.isfinite(value := float(values[0])):
        raise Fault(f"the base of {key} must be one value", _BASE_FORM)
    if variable.has_levels and value not in variable.distinct:
        levels = [level_text(variable, level) for level in variable.distinct[:99]]
        name = level_text(variable, value) if value in variable.values else brief(value)
        raise Fault(f"level {name} of {key} was not seen in the fit", f"It has the levels {listed(levels)}.")
    if not variable.distinct[0] <= value <= variable.distinct[-1]:
        low, high = map(brief, variable.distinct[[0, -1]])
        message = f"the base of {key}, {brief(value)}, is outside its range in the fit, {low} to {high}"
        glim.warn(Notice("extrapolated", message, kind="note"))
    return value


def _set_bases(
    glim: Interpreter, command: Command, variables: Variables, may_be_base: Callable[[Variable, Floats], Bools]
) -> None:
    if (text := text_option(command, "BASE")) is None:
        return
    if text.upper() == "LARGEST":
        for key, (own, *_) in variables.by_key.items():
            if own.has_levels:
                exposures = np.where(may_be_base(own, own.values), own.exposure_at(own.values), -1)
                variables.set_base(key, float(own.values[np.argmax(exposures)]))
        return
    try:
        if "=" not in text:
            raise Fault("the option BASE needs names with values", _BASE_FORM)
        for binding in parse("bindings", text):
            if (key := glim.workspace.key(binding[0])) not in variables.by_key:
                hint = near_names(key, variables.by_key) or f"It has {listed(list(variables.by_key)) or 'none'}."
                raise Fault(f"{key} is not a variable of the fit", hint)
            variables.set_base(key, _stated_base(glim, command, variables.by_key[key][0], binding))
    except Fault as fault:
        fault.at = command.options["BASE"].at
        raise


def _sources(frame: Frame, key: str) -> list[str]:
    if key in frame.data or not is_expression(key):
        return frame.sources_of(key)
    return [name.word for name in unit_names(expression_of(key)) if name.word in frame.data] or [key]


def _named(
    glim: Interpreter, fit: Fit, frame: Frame, effects: Sequence[Effect], formulae: Sequence[Formula]
) -> Iterator[Effect]:
    """Those in just the vectors of each term; or failing that, in those and more."""
    known = tuple((Atom(key),) for key in frame.data)
    for formula in formulae:
        for term in filter(None, terms_of(glim, formula, known)):
            sources = {source for atom in term for source in _sources(frame, atom.name)}
            found = [own for own in effects if own.sources == sources] or [e for e in effects if e.sources > sources]
            if not found:
                names = list(dict.fromkeys(effect.name for effect in effects))
                is_eliminated = any(set(term) <= set(other) for other in fit.model.eliminated)
                raise Fault(
                    f"{term_text(term)} {'is eliminated' if is_eliminated else 'is not a fixed term of the fit'}, "
                    "so it has no effect to show",
                    new_units.hint_on_origins(fit, term[0].name) or f"The fit has {listed(names) or 'no terms'}.",
                    getattr(formula, "at", None),
                )
            yield from found


def _tied_vectors(fit: Fit, effects: Sequence[Effect]) -> Iterator[Notice]:
    """One warning is enough for a pair."""
    told = set[frozenset[str]]()
    if any(vector.origins for vector in fit.frame.data.values()):
        for sources in dict.fromkeys(tuple(sorted(effect.sources & fit.frame.data.keys())) for effect in effects):
            for notice in new_units.related_vector_warnings(fit, sources):
                if (vectors := frozenset(notice.fields["vectors"])) not in told:
                    told.add(vectors)
                    yield notice


def _stored_fits(glim: Interpreter, command: Command, text: str) -> dict[str, Fit]:
    workspace, at, fits = glim.workspace, command.options["TIMES"].at, dict[str, Fit]()
    for word in re.split(r"[\s,*]+", text.strip(" ,*")) if text.strip(" ,*") else ():
        key = workspace.key(Name(canonical(word), at))
        fit = workspace.stored_fit(key, at)
        if twice := [name for name, other in fits.items() if other is fit]:
            raise Fault(f"the fit {twice[0]} is named twice", "The limits need fits that are independent.", at)
        fits[written(key)] = fit
    if len(fits) < 2:
        raise Fault("TIMES needs two or more stored fits", "Write (times='freq sev'), with the names of $STORE.", at)
    return fits


def _of_product(glim: Interpreter, command: Command, text: str, points: int | None, level: float) -> Product:
    fits = _stored_fits(glim, command, text)
    for fit in fits.values():
        fit.check_not_pooled("a tariff", _INSTEAD)
    try:
        product = Product(fits, glim.workspace.names, points, level)
        _set_bases(glim, command, product.variables, product.may_be_base)
        product.share_bases()
    except Fault as fault:
        fault.at = command.options["TIMES"].at if fault.at is None else fault.at
        raise
    for key, first, second in product.changed_between_fits():
        message = f"{written(key)} has different values in {first} and {second}, but is taken to mean the same in both"
        glim.warn(Notice("changed-data", message, {"names": [key]}))
    return product


def _of_one_fit(glim: Interpreter, command: Command, equations: list[Equation], points: int | None) -> Contrasts:
    fit, names = glim.workspace.last_fit(), [name for equation in equations for name in equation.names]
    if not fit.predictor.is_linear:
        names = [key for key in words_of(fit.model.predictor) if key in fit.frame.data] + names
    variables = Variables(fit, names_read(fit.frame, list(dict.fromkeys(names))), points)
    _set_bases(glim, command, variables, lambda variable, values: np.ones(len(values), bool))
    if "BASE" in command.options:
        try:
            variables.check_bases()
        except Fault as fault:
            fault.at = command.options["BASE"].at
            raise
    return Contrasts(fit, variables, level_option(glim.workspace, command), variables.unstated(fit.model.held_names))


def show(glim: Interpreter, command: Command) -> Results:
    workspace, (name, *formulae) = glim.workspace, command.arguments
    if (points := number_option(workspace, command, "POINTS")) is not None:
        points = whole_number(points, "the number of points", 2, MOST_ROWS, command.options["POINTS"].at)
    contrasts: Contrasts | Product
    if (times := text_option(command, "TIMES")) is not None:
        contrasts = product = _of_product(glim, command, times, points, level_option(workspace, command))
        fits, equations, chosen = list(product.fits.values()), [product.equation], product.effects()
    else:
        product, fits = None, [workspace.last_fit()]
        fits[0].check_not_pooled("$EFFECTS", _INSTEAD)
        contrasts = _of_one_fit(glim, command, equations := equations_of(fits[0]), points)
        chosen = [effect for equation in equations for effect in effects_of(fits[0], equation, contrasts.variables)]
    if formulae:
        named = _named(glim, fits[0], contrasts.variables.frame, chosen, formulae)
        chosen = list({id(effect): effect for effect in named}.values())
    if not chosen:
        raise Fault("the fit has no terms whose effects could be shown", "$DISPLAY E shows its estimates.")
    scale = Scale.of(fits[0], equations, bool(product) or flag(command, "TARIFF"))
    rows, drawn = [], []
    for equation in equations:
        rows += [base_row(contrasts, equation)] if equation.has_base and not formulae else []
        for effect in (effect for effect in chosen if effect.equation is equation):
            rows.append(rows_of(contrasts, effect, not product or product.has_exposure(effect)))
    for effect in chosen[:_MOST_PANELS]:
        own, bars = product.for_drawing(effect) if product else (effect, contrasts.variables.exposure_name)
        drawn.append(panels.panel_of(contrasts, own, scale, bars, workspace.shown_name))
    figure = picture(glim, command, drawn, name.text if name else text_option(command, "FILE"))
    yield tariff.table(contrasts, chosen, rows, scale, glim.digits, workspace.shown_name)
    yield figure
    yield from notes.warnings(fits, rows)
    for fit in fits:
        yield from _tied_vectors(fit, chosen)
    if len(chosen) > _MOST_PANELS:
        message = f"only the first {_MOST_PANELS} of {len(chosen)} terms are drawn; name any others that you want"
        yield Notice("too-many-panels", message, kind="note")
