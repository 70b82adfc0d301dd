"""$SURVEY."""

from glimpy.directives.model.stating import vector_or_expression
from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items, choice_option, text_option
from glimpy.interpreter.formulae import expression_key, expression_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Assignment, Call, Chain, Name, Prefix, canonical, walk
from glimpy.models.statement.model import LONELY_RULES, Covariance, Survey
from glimpy.results import Notice


def _psu(glim: Interpreter, command: Command) -> str | None:
    items, key = Items(glim, command), None
    if isinstance(item := items.peek(), Name | Call | Chain | Prefix):
        if any(isinstance(node, Assignment) for node in walk(item)):
            raise Fault("options go before the PSUs", "Write $SURVEY (strata=s) psu.", items.at)
        items.take()
        key = vector_or_expression(glim, item)
    if items:
        hint = "Name only the first stage of sampling." if key else "If there are none, use $SURVEY (strata=1)."
        raise Fault("$SURVEY takes one vector, of the primary sampling units", hint, items.at)
    return key


def _population(glim: Interpreter, command: Command) -> str | None:
    """The key of a vector or an expression. A scalar is an expression with the same value at every unit."""
    workspace, text = glim.workspace, text_option(command, "POPULATION")
    if text and isinstance(workspace.find(word := canonical(text)), float):
        return expression_key(workspace, Name(word, command.options["POPULATION"].at))
    return expression_option(glim, command, "POPULATION")


@directive("SURvey", options="STRATA POPULATION LONELY", ours=True)
def survey(glim: Interpreter, command: Command) -> Results:
    """$SURVEY [(strata=s population=n lonely=rule)] [psu]

    States how the units were sampled, for the following fits; with nothing, it is cleared. PSU names the primary
    sampling units, whose labels may be used again in each stratum. Without it each unit was sampled by itself, and
    $SURVEY (strata=1) says only that. POPULATION is the number of PSUs in each stratum's population, or the fraction
    of them that was sampled.

    $WEIGHT gives the sampling weights, whatever meaning was stated for it. Standard errors follow the design, in
    place of $COVARIANCE. Tests are Wald's, by t and F on the PSUs less the strata, less the estimates beyond the
    constant. There is no AIC. Units that are outside $WHERE, or have weight 0 or a missing value, stay in the design.

    A stratum with only one PSU is a fault, unless LONELY is CERTAINTY, when it adds no variance; ADJUST, when it is
    compared with the whole sample; or AVERAGE, when it adds the average variance of the other strata.

    $yvar y $weight r $survey (strata=b) $fit x $display p $where x > 2 $fit x $anodev drop
    """
    workspace, before = glim.workspace, glim.workspace.model
    strata, lonely = expression_option(glim, command, "STRATA"), choice_option(command, "LONELY", LONELY_RULES)
    stated = Survey(_psu(glim, command), strata, _population(glim, command), lonely)
    if lonely and not strata:
        raise Fault("LONELY is a rule for strata, and there are none", "Add strata=s.", command.options["LONELY"].at)
    design = stated if stated.keys else None
    workspace.declare(survey=design)
    if not (design or before.survey or glim.in_macro):
        message = "$SURVEY alone clears a design; for units that were sampled singly, use $SURVEY (strata=1)"
        yield Notice("no-design", message, kind="note")
    if design and not before.survey and before.covariance != Covariance():
        yield Notice("covariance-unused", "the design takes the place of $COVARIANCE until it is cleared", kind="note")
    if (fit := workspace.state.fit) and fit.model.survey != design and not glim.in_macro:
        message = "this is for the next $FIT; the fit in hand keeps the standard errors that it has"
        yield Notice("design-for-next-fit", message, kind="note")
