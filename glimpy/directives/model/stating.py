"""The response, weight, offset, units and terms."""

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted
from glimpy.interpreter.arguments import flag
from glimpy.interpreter.formulae import expression_key, stated_key, terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Assignment, Call, Expression, Name, walk
from glimpy.models.statement.expression_keys import unit_names
from glimpy.models.statement.formula import changes_current
from glimpy.models.statement.model import CASES, PRIOR, SAMPLING
from glimpy.results import Notice
from glimpy.values.attached.units import units_where
from glimpy.values.vectors import Vector
from glimpy.workspace.calculator.label_matching import sorted_labels
from glimpy.workspace.selection import condition
from glimpy.workspace.workspace import Workspace


def named_vector(glim: Interpreter, name: Name) -> str:
    """A vector of the model, which need not have its values yet."""
    key = stated_key(glim.workspace, name)
    if key not in glim.workspace.names and not glim.levels and key[0] != "%" and not glim.modes.classic:
        glim.workspace.get(key, name.at)
    if key in glim.workspace.names and not isinstance(glim.workspace.names[key], Vector):
        glim.workspace.vector(key, name.at)
    return key


def vector_or_expression(glim: Interpreter, node: Expression | None) -> str | None:
    if node is None:
        return None
    return named_vector(glim, node) if isinstance(node, Name) else expression_key(glim.workspace, node)


@directive("Yvariate", "role")
def y_variate(glim: Interpreter, command: Command) -> None:
    """$YVARIATE vector or expression

    Names the response. An expression, such as %LOG(y), is worked out at each fit.

    $yvariate y $fit x $yvariate %log(y) $fit x
    """
    glim.workspace.declare(response=vector_or_expression(glim, command.arguments))


@directive("Weight", "role", options="CASES SAMPLING")
def weight(glim: Interpreter, command: Command) -> None:
    """$WEIGHT [(cases) or (sampling)] [vector or expression]

    Names the weights, or clears them. With no option they are prior weights: a unit's scale is the scale parameter
    over its weight, as for an average of that many values or a rate over that much exposure.

    With (cases), a unit is that many identical ones, and every result is that of the longer table. With (sampling),
    it stands for that many in a population: standard errors are sandwiches, tests are Wald's, and there is no AIC.

    A unit of weight 0 is outside the fit and its degrees of freedom, but gets a fitted value.

    $yvar y $weight x < 4 $fit x $weight (cases) r $fit x $weight (sampling) r $fit x $display e
    """
    meanings = [name for name in (CASES, SAMPLING) if flag(command, name)]
    if len(meanings) > 1:
        raise Fault("weights are either cases or sampling weights, not both", at=command.options[SAMPLING].at)
    key = vector_or_expression(glim, command.arguments)
    glim.workspace.declare(weight=key, weighting=meanings[0] if meanings and key else PRIOR)


@directive("Offset", "role")
def offset(glim: Interpreter, command: Command) -> None:
    """$OFFSET [vector or expression]

    Names a known part of the linear predictor, such as the log of an exposure, or clears it.

    $yvar r $error p $offset %log(n) $fit x
    """
    glim.workspace.declare(offset=vector_or_expression(glim, command.arguments))


def _changes_by_itself(workspace: Workspace, node: Expression) -> bool:
    if isinstance(node, Call):
        return node.name.word in ("%SR", "%LR") or _changes_by_itself(workspace, node.name)
    system = workspace.system.get(workspace.key(node)) if isinstance(node, Name) else None
    return bool(system and system.of_fit)


@directive("WHEre", "role", ours=True)
def where(glim: Interpreter, command: Command) -> Results:
    """$WHERE [condition]

    Later fits, tables and plots use only the units for which the condition is true, and leave out the levels that
    those do not have. The data stay whole. With nothing, it is cleared.

    The condition is worked out each time that it is used. One that draws random numbers or reads the last fit
    is worked out just once, into the vector WHERE_.

    $where x < 4 & a /= 1 $yvar y $fit a + x $display e $where
    """
    workspace, node = glim.workspace, command.arguments
    if node is None:
        workspace.declare(where=None)
        return
    key = workspace.key(node) if isinstance(node, Name) else expression_key(workspace, node)
    if any(_changes_by_itself(workspace, part) for part in walk(node)):
        workspace.set(key := "WHERE_", None)
        glim.calculator.evaluate(Assignment(Name(key), node, node.at))
    try:
        truth = condition(workspace, key)
    except Fault as fault:
        fault.at = node.at
        raise
    count = int((np.abs(truth.numbers) > 0).sum())
    if not count:
        raise Fault("no unit meets this condition", "$DESCRIBE shows the range of each vector.", node.at)
    workspace.declare(where=key)
    if key != "WHERE_":
        yield from sorted_labels(workspace, node, {workspace.key(name) for name in unit_names(node)})
    if (missing := units_where(np.isnan(truth.numbers))).number:
        message = f"the condition is missing, and so not met, at {missing.text}"
        yield Notice("missing-units", message, {"units": missing.rows + 1})
    if not glim.in_macro:
        message = f"{count} of {counted(len(truth), 'unit')} selected"
        yield Notice("where", message + ", as kept in WHERE_" * (key == "WHERE_"), {"selected": count}, "note")


@directive("TErms", "formula")
def terms(glim: Interpreter, command: Command) -> None:
    """$TERMS formula

    Sets the current formula as $FIT does, without fitting.

    $yvar y $terms a + x $fit .
    """
    workspace = glim.workspace
    workspace.declare(terms=terms_of(glim, command.arguments, workspace.model.terms), predictor="")


@directive("ELIminate", "formula", options="CONDITIONAL", offers="factors")
def eliminate(glim: Interpreter, command: Command) -> None:
    """$ELIMINATE [(conditional)] [formula]

    Absorbs terms, and the constant with them: they are in the fit and its degrees of freedom, but not among
    the estimates. In a GLM, each term of factors may have millions of levels. With Firth's method, OWN, smooths, %MULT
    or a dispersion model only the largest may, and under the other errors each level counts as a parameter. With
    nothing, it is cleared.

    With (conditional) and a binomial error, the factors name matched sets, and the likelihood is conditional on
    the number of cases in each. In a Cox model they name strata.

    $yvar y $eliminate a $fit x $display e
    """
    workspace, formula = glim.workspace, command.arguments
    terms = tuple(term for term in terms_of(glim, formula, workspace.model.eliminated) if term)
    conditional = flag(command, "CONDITIONAL", changes_current(formula) and workspace.model.conditional)
    if conditional and not terms:
        raise Fault("a conditional likelihood needs the factor of the matched sets", "Name it after the option.")
    workspace.declare(eliminated=terms, conditional=conditional)
