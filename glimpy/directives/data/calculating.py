"""Calculation."""

import re
from functools import partial

import numpy as np

from glimpy.directives.data.given_levels import as_levels, given_values, gives_numbers
from glimpy.faults import Fault
from glimpy.formatting import quoted
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Assignment, Expression, Name
from glimpy.results import Column, Notice, Table
from glimpy.values.label_order import order_warnings
from glimpy.values.labels import check_unmixed
from glimpy.values.levels import labels_of
from glimpy.values.steps import origins_of, unrepeatable
from glimpy.values.vectors import Vector


@directive("CAlculate", "expression")
def calculate(glim: Interpreter, command: Command) -> Results | None:
    """$CALCULATE expression

    Works out an expression for each unit. With = it assigns; without, it prints. $HELP EXPRESSIONS gives
    the operators, and $HELP FUNCTIONS the functions.

    $calc logx = %log(x) : %m = %mean(logx) : %exp(%m)
    """
    expression = command.arguments
    if command.compiled:
        value = command.compiled()
    else:
        # Compiling pays only from the second run on.
        command.compiled = partial(_compile_and_run, glim, command)
        labelled = _labelled_target(glim, expression)
        value = glim.calculator.evaluate(expression)
        if labelled:
            message = f"{labelled} keeps its label {quoted(glim.workspace.state.labels[labelled])}; $LABEL changes it"
            glim.warn(Notice("label-kept", message, kind="note"))
    if type(expression) is Assignment:
        return None
    if re.match(r"\s*%?\w+\s*<-\s", command.text):
        glim.warn(Notice("r-syntax", "<- compares with a negative number; to assign, write =", kind="note"))
    heading = glim.workspace.key(expression) if isinstance(expression, Name) else "".join(command.text.upper().split())
    if isinstance(value, float):
        return [Table("values", [Column(heading, "", [value])], digits=glim.digits)]
    return [Table("values", [Column(heading, heading, value, "data")], numbered=1, digits=glim.digits)]


def _labelled_target(glim: Interpreter, expression: Expression) -> str | None:
    """A vector that is about to get new values, of which its $LABEL may not be true."""
    workspace = glim.workspace
    if glim.in_macro or not (workspace.state.labels and isinstance(expression, Assignment)):
        return None
    key = workspace.key(expression.target) if isinstance(expression.target, Name) else ""
    return key if key in workspace.state.labels and isinstance(workspace.names.get(key), Vector) else None


def _compile_and_run(glim: Interpreter, command: Command) -> object:
    command.compiled = glim.calculator.compile(command.arguments)
    return command.compiled()


@directive("ASSign", "assign")
def assign(glim: Interpreter, command: Command) -> None:
    """$ASSIGN name = values

    Joins numbers, scalars and vectors into a vector of whatever length they make. 1...5 counts in ones, and
    1,3...9 in the step that its first two numbers set. * is a missing value. A labelled factor keeps its labels,
    and takes labels in quotes and those of other factors.

    $assign v = 0, 10...30, %pi $look v
    """
    workspace, name = glim.workspace, command.arguments.name
    key = workspace.target(workspace.key(name), name.at)
    own, parts = workspace.names.get(key), given_values(glim, command, command.arguments.items)
    own = own if isinstance(own, Vector) and labels_of(own) else Vector(None)
    factors = {part.name: part.vector for part in parts if labels_of(part.vector)}
    if not own.factor:
        check_unmixed(list(factors.values()), name.at)
    numbered = {key: own} if own.factor and any(map(gives_numbers, parts)) else {} if own.factor else factors
    for warning in (warning for pair in numbered.items() for warning in order_warnings(*pair, "$ASSIGN")):
        glim.warn(warning)
    values = as_levels(glim, key, own, parts)
    if isinstance(workspace.names.get(key), float) and len(values) == 1:
        workspace.set(key, float(values[0]))
        return
    workspace.put(key, values, name.at)
    if factors and not own.factor:
        workspace.set(key, unrepeatable(key, workspace.vector(key), "was set by $ASSIGN", origins_of(factors)))
    if workspace.length is None and key[0] != "%":
        workspace.configure(implied_length=len(values))


@directive("NUmber", "scalars")
def number(glim: Interpreter, command: Command) -> None:
    """$NUMBER name [= value] ...

    Declares named scalars, which start at 0.

    $number rate = 0.5 count $calc count = rate * 10 $look rate count
    """
    for name, expression in command.arguments:
        value = 0.0 if expression is None else glim.calculator.evaluate(expression)
        if np.size(value) != 1:
            raise Fault(f"the scalar {name.word} cannot take a vector's values", "Pick one, as in x(1).", expression.at)
        glim.workspace.define(glim.workspace.key(name), float(np.ravel(value)[0]), name.at)


def _seed(glim: Interpreter, command: Command, stream: int) -> None:
    items, seed = Items(glim, command), 0
    while items:
        seed = (seed * 2**16 + items.whole("a seed", 0, 2**53)) % 2**62
    draws = list(glim.workspace.settings.draws)
    draws[stream] = seed, 0
    glim.workspace.configure(draws=tuple(draws))


@directive("SSeed", closes="fixed", offers="")
def standard_seed(glim: Interpreter, command: Command) -> None:
    """$SSEED n ...

    Seeds the generator of %SR and of quantile residuals. Unseeded, every run draws the same numbers.

    $sseed 1972 $calc %sr(0)
    """
    _seed(glim, command, 0)


@directive("LSeed", closes="fixed", offers="")
def local_seed(glim: Interpreter, command: Command) -> None:
    """$LSEED n ...

    Seeds the generator of %LR.

    $lseed 1972 $calc %lr(6)
    """
    _seed(glim, command, 1)
