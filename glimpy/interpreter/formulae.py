"""Reading a directive's formula as terms, and its expressions as keys of a model."""

from glimpy.faults import Fault
from glimpy.interpreter.arguments import text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.syntax import Assignment, Calculated, Call, Expression, Formula, Name, String, walk
from glimpy.models.statement.expression_keys import key_of
from glimpy.models.statement.formula import Expander, self_products
from glimpy.models.statement.model import NULL_MODEL, Terms
from glimpy.results import Notice
from glimpy.values.functions import FUNCTIONS, explain_unknown, function_of
from glimpy.values.labels import stray_string
from glimpy.values.vectors import Vector, kind_of
from glimpy.workspace.workspace import Workspace


def stated_key(workspace: Workspace, name: Name) -> str:
    """A pointer that follows the statement cannot also stand in it, so the vector behind it does."""
    key = workspace.key(name)
    is_live = workspace.modes.release or key in workspace.settings.assigned_pointers
    return workspace.pointed_to(key, name.at) if is_live and workspace.is_pointer(key) else key


def _check_name(workspace: Workspace, name: Name, is_indexed: bool = False) -> None:
    key = workspace.key(name)
    if key in FUNCTIONS:
        raise Fault(f"{key} is a function", f"Its form is {FUNCTIONS[key].form}.", name.at)
    try:
        value = workspace.get(key, name.at)
    except Fault as fault:
        raise explain_unknown(fault, key) if is_indexed else fault from None
    if not isinstance(value, Vector | float):
        raise Fault(f"{key} is {kind_of(value)}, and has no value to calculate with", at=name.at)


def expression_key(workspace: Workspace, expression: Expression, as_term: bool = False) -> str:
    """What it names must be defined already. Its values are worked out at each fit."""
    for node in walk(expression):
        if isinstance(node, Assignment):
            raise Fault("a model's expression cannot assign", "To compare, write ==.", node.at)
        if isinstance(node, Name):
            _check_name(workspace, node)
        elif isinstance(node, Call) and not function_of(node, as_term and node is expression):
            _check_name(workspace, node.name, is_indexed=True)
        elif isinstance(node, String) and node is expression:
            raise stray_string(node)
    return key_of(expression, lambda name: stated_key(workspace, name))


def terms_of(glim: Interpreter, formula: Formula | None, current: Terms, by_order: bool = True) -> Terms:
    """Each name must be a vector already, or be in the current formula."""
    workspace = glim.workspace
    for name in self_products(formula):
        if isinstance(vector := workspace.names.get(workspace.key(name)), Vector) and not vector.factor:
            word = name.word
            message = (
                f"in a formula, {word} with itself is just {word}; for its square, write {{{word}**2}} or {word}<2>"
            )
            glim.warn(Notice("r-syntax", message, kind="note"))
    known = {atom.name for term in current for atom in term}

    def keys(node: Name | Calculated) -> tuple[str, ...]:
        if isinstance(node, Calculated):
            key = key_of(node.expression, lambda name: stated_key(workspace, name))
            return (key if key in known else expression_key(workspace, node.expression, as_term=True),)
        for key in (found := workspace.keys(node)):
            if key not in known and not isinstance(value := workspace.get(key, node.at), Vector):
                is_macro = kind_of(value) == "a macro"
                hint = f"#{key} substitutes a macro's text." if is_macro else "Terms are made of vectors."
                raise Fault(f"{key} is {kind_of(value)}, and cannot be a term", hint, node.at)
        return found

    return Expander(keys, lambda item: workspace.whole(item, "an order or degree", 1), current).terms(formula, by_order)


def formula_option(glim: Interpreter, command: Command, name: str) -> Terms:
    """The constant alone, if it is not given."""
    text = text_option(command, name)
    try:
        return NULL_MODEL if text is None else terms_of(glim, parse("formula", text), NULL_MODEL) or NULL_MODEL
    except Fault as fault:
        fault.at = command.options[name].at
        raise


def expression_option(glim: Interpreter, command: Command, name: str) -> str | None:
    """The key of a vector, or of an expression in quotes."""
    if (text := text_option(command, name)) is None:
        return None
    try:
        if not isinstance(node := parse("expression", text), Name):
            return expression_key(glim.workspace, node)
        glim.workspace.vector(key := glim.workspace.key(node))
        return key
    except Fault as fault:
        fault.at = command.options[name].at
        raise
