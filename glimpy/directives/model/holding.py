"""$HOLD."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed, quoted
from glimpy.interpreter.arguments import Items, flag, is_mark
from glimpy.interpreter.formulae import expression_key, stated_key
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.syntax import Binding, Calculated, Formula, Item, Name, Number, Prefix, String
from glimpy.models.statement.expression_keys import bare, is_expression, key_of
from glimpy.models.statement.model import Held
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.label_order import is_only_sorted, label_list
from glimpy.values.levels import labels_of
from glimpy.values.matching import level_names, nearest_places
from glimpy.values.vectors import Vector, written

_Pair = tuple[Item, Item]
"""A level, or * for all the others, and its effect."""


def _key_of_term(glim: Interpreter, term: Formula) -> str:
    workspace = glim.workspace
    if isinstance(term, Name):
        return stated_key(workspace, term)
    if isinstance(term, Calculated):
        return key_of(term.expression, lambda name: stated_key(workspace, name))
    hint = "Make one factor of an interaction's cells, and hold that; a product of variates is {x*z}."
    raise Fault("only a factor, a variate or an expression can be held", hint, getattr(term, "at", None))


def _label(glim: Interpreter, command: Command, name: str, vector: Vector, level: Item) -> str:
    if isinstance(level, String):
        return dict(zip(shown_levels(vector), level_names(vector))).get(level.text, level.text)
    if isinstance(level, Number | Prefix) and not labels_of(vector):
        return brief(Items(glim, command, [level]).number("a level"))
    hint = "A label goes in single quotes. An expression needs a $HOLD of its own."
    raise Fault(f"a level of {name} is needed before this =", hint, level.at)


def _by_label(glim: Interpreter, command: Command, name: str, vector: Vector, pairs: list[_Pair]) -> dict[str, float]:
    """Keeps the effects of any labels that the factor lacks, since other data may have them."""
    names, given, others = level_names(vector), dict[str, float](), None
    for level, item in pairs:
        effect = Items(glim, command, [item]).number("an effect")
        if is_mark(level, "*") and others is None:
            others = effect
            continue
        label = _label(glim, command, name, vector, level)
        if not np.isnan(place := nearest_places(names, [label])[0]):
            label = names[int(place)]
        if label in given:
            raise Fault(f"level {quoted(label)} of {name} is given twice", at=level.at)
        given[label] = effect
    known = set(names)
    unknown, left = [label for label in given if label not in known], [label for label in names if label not in given]
    if unknown and left:
        raise Fault(
            f"{name} has no level {label_list(unknown)}",
            f"Its levels are {listed(shown_levels(vector))}.",
            pairs[0][0].at,
        )
    if left and others is None:
        neutral = 1 if flag(command, "RATIOS") else 0
        hint = f"Give every level, or end with *={neutral} for all the others."
        raise Fault(f"no effect is given for {label_list(left)} of {name}", hint, pairs[-1][1].at)
    if unknown:
        message = f"{name} has no level {label_list(unknown)} in these data; such an effect is kept for prediction"
        glim.warn(Notice("held-unseen", message, {"name": name, "labels": unknown}))
    return dict.fromkeys(names, others or 0.0) | given


def _in_order(glim: Interpreter, command: Command, name: str, vector: Vector, items: Sequence[Item]) -> Floats:
    """The slope of a variate, or the effects of a factor's levels."""
    values = Items(glim, command, items).values()
    if not vector.factor and len(values) != 1:
        hint = "If its values are groups, declare it with $FACTOR first."
        raise Fault(f"{name} is a variate, so it has one effect, not {len(values)}", hint, items[0].at)
    if vector.factor and len(values) != len(names := level_names(vector)):
        message = f"{name} has {counted(len(names), 'level')}, and {counted(len(values), 'effect')} given"
        raise Fault(message, f"Give one for each of {listed(names)}, the first too.", items[0].at)
    if is_only_sorted(vector):
        pairs = [f"{quoted(label)}={brief(value)}" for label, value in zip(level_names(vector), values)]
        glim.warn(Notice("held-in-order", f"the labels of {name} are in sorted order: {listed(pairs)}", kind="note"))
    return values


def _held(glim: Interpreter, command: Command, key: str, vector: Vector, given: Sequence[Any]) -> Held:
    """Each thing `given` is an item, or a plain tuple of a level and its effect."""
    name = written(bare(key))
    pairs, items = [own for own in given if type(own) is tuple], [own for own in given if type(own) is not tuple]
    at = (items or pairs[0])[0].at
    if vector.columns:
        raise Fault(f"{name} is an array, and cannot be held", "Hold its columns one at a time, as vectors.", at)
    if pairs and (items or not vector.factor):
        problem = "are either all by label or all in order" if vector.factor else "cannot be by label: it is a variate"
        raise Fault(f"the effects of {name} {problem}", "An expression needs a $HOLD of its own.", pairs[0][0].at)
    if pairs:
        found = _by_label(glim, command, name, vector, pairs)
        labels, values = tuple(found), np.array(list(found.values()))
    else:
        labels = tuple(level_names(vector)) if vector.factor else ()
        values = _in_order(glim, command, name, vector, items)
    if not np.isfinite(values).all():
        raise Fault(f"an effect of {name} is missing", "A level cannot be left to be estimated; give each a value.", at)
    if flag(command, "RATIOS"):
        if values.min() <= 0:
            raise Fault(f"a ratio must be above 0, not {brief(values.min())}", at=at)
        values = np.log(values)
    return Held(key, tuple(values.tolist()), labels, tuple(shown_levels(vector)) if has_bands(vector) else ())


@directive("HOLd", "hold", options="RATIOS", ours=True)
def hold(glim: Interpreter, command: Command) -> None:
    """$HOLD [(ratios)] term = effects
    $HOLD [(ratios)] factor = 'label'=effect, ... [*=effect]
    $HOLD [term]

    Later fits take these as the effects of a term, and do not estimate them. Give one for every level of a factor, in
    order or by label, where * stands for all the others; or the slope of a variate or an expression. With (ratios)
    they are exponentials, such as a tariff's relativities. Repeat it to hold more terms. A term alone is released,
    and with nothing all are. Until then they are held under any response.

    A held term need not be in the formula. It is in %FV, %LP, $EFFECTS, predictions and the null deviance, but has no
    error and takes no d.f. Its levels are matched by label, so they may be renumbered later. A term that would
    estimate it again, as a.b would a, is refused, and a factor nested in it gets a warning. To test the held values,
    release them, fit the term and $COMPARE.

    $yvar y $error p $hold x = 0.1 $fit a $effects $store held $hold $fit a + x $store free $compare held free
    """
    workspace = glim.workspace
    if not command.arguments:
        workspace.declare(held=())
        return
    first, *rest = command.arguments
    further, terms = [own for own in rest if isinstance(own, Binding)], {own.name: own for own in workspace.model.held}
    for name, _ in further:
        if workspace.key(name) not in workspace.names:
            raise Fault(f"{name.word} is not defined", "A label goes in single quotes, as in 'north'=1.1.", name.at)
    for term, given in ((first, rest[: len(rest) - len(further)]), *further):
        key = _key_of_term(glim, term)
        if given:
            if isinstance(term, Calculated):
                expression_key(workspace, term.expression)
            vector = Vector(None) if is_expression(key) else workspace.vector(key, term.at)
            terms[key] = _held(glim, command, key, vector, given)
        elif terms.pop(key, None) is None:
            hint = f"To hold it, give its effects, as in $HOLD {written(key)} = ..."
            raise Fault(f"{written(bare(key))} is not held, so it cannot be released", hint, term.at)
    workspace.declare(held=tuple(terms.values()))
