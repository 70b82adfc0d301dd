"""$CENSOR and $TRUNCATE."""

import math

import numpy as np

from glimpy.directives.model.stating import vector_or_expression
from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.interpreter.arguments import flag
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.syntax import Expression, Mark, Name
from glimpy.models.statement.expression_keys import unit_names
from glimpy.models.statement.limits import End, Limits


def _end(glim: Interpreter, node: Expression | Mark | None) -> End:
    if node is None or isinstance(node, Mark):
        return End()
    workspace = glim.workspace
    if isinstance(node, Name) and not isinstance(workspace.find(workspace.key(node)), float):
        return End(vector_or_expression(glim, node))
    key = vector_or_expression(glim, node) if not isinstance(node, Name) else None
    values = (workspace.find(workspace.key(name)) for name in unit_names(node))
    if not all(isinstance(value, float) for value in values) or np.size(value := glim.calculator.evaluate(node)) > 1:
        return End(key)
    number = float(np.ravel(value)[0])
    return End(number=number) if math.isfinite(number) else End()


def _limits(glim: Interpreter, command: Command, may_be_equal: bool = False) -> Limits | None:
    """Returns None if the directive has no limits."""
    if not (nodes := [node for node in command.arguments if node is not None]):
        return None
    lower, upper = (_end(glim, node) for node in (*nodes, None)[:2])
    if lower.is_open and upper.is_open:
        raise Fault("both ends are open, so they say nothing", "With nothing after it, it is cleared.", nodes[0].at)
    limits = Limits(lower, upper)
    if not (may_be_equal or limits.keys or lower.is_open or lower.number < upper.number):
        message = f"the lower limit, {brief(lower.number)}, is not below the upper, {brief(upper.number)}"
        raise Fault(message, "The lower limit comes first.", nodes[0].at)
    return limits


@directive("CENsor", "limits", options="AT", ours=True)
def censor(glim: Interpreter, command: Command) -> None:
    """$CENSOR [lower upper]
    $CENSOR (at) lower [upper]

    Says that each response is known only to lie between two limits, or at one of them. A missing end is open, and
    equal ends are exact. The limits take the place of the response, which may be missing, and need not be named;
    where it has a value, that must lie within them. A unit with both ends open is left out.

    With (at), the response is measured only between the limits, and one at or beyond a limit is censored there, as
    in a Tobit model or with a limit of detection.

    A limit is a vector, an expression, a number, or * for an open end. It goes with the errors N, G, P and NB, the
    parametric survival distributions, and $TRUNCATE. The deviance is -2 log likelihood. Estimates, fitted values
    and predictions are of the latent response, before censoring. With nothing, it is cleared.

    $yvar y $censor (at) 5 15 $fit x $display e $censor y-0.5 y+0.5 $error weibull $fit x
    """
    are_thresholds, limits = flag(command, "AT"), _limits(glim, command, may_be_equal=not flag(command, "AT"))
    if limits and not are_thresholds:
        given = [node for node in command.arguments if node is not None]
        if not limits.keys:
            hint = f"To censor the responses that reach these limits, use $CENSOR (AT) {command.body().strip()}."
            raise Fault("these limits would say the same of every response", hint, given[0].at)
        if len(given) < 2:
            hint = "Give the upper limit too; or use $CENSOR (AT) for a limit of detection."
            raise Fault("$CENSOR needs two limits", hint, given[0].at)
    glim.workspace.declare(censoring=limits and limits._replace(are_thresholds=are_thresholds))


@directive("TRUncate", "limits", ours=True)
def truncate(glim: Interpreter, command: Command) -> None:
    """$TRUNCATE [lower [upper]]

    Says that only responses above `lower`, and up to `upper`, could have been seen, so that each unit's likelihood is
    conditional on that. $TRUNCATE 0 gives zero-truncated counts.

    A limit is a vector, an expression, a number, or * for an open end; a missing value is open too. It goes with the
    errors N, G, P and NB, the parametric survival distributions, and $CENSOR. The deviance is -2 log likelihood.
    Estimates, fitted values and predictions are of the latent response, before truncation; $DISPLAY R also gives
    the mean of a response that is seen. With nothing, it is cleared.

    $yvar y $error p $truncate 0 $fit x $display e r
    """
    glim.workspace.declare(truncation=_limits(glim, command))
