"""$PENALTY and $PATH."""

import math

from glimpy.directives.output.path_displays import estimates_table, path_panels, path_table
from glimpy.directives.output.pictures import PICTURE_OPTIONS, asks_for_picture, picture
from glimpy.faults import Fault
from glimpy.formatting import brief, counted
from glimpy.interpreter.arguments import Items, choice_option, flag, number_option, text_option
from glimpy.interpreter.formulae import terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.syntax import Name, canonical
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.fit.questions.penalty_path import PenaltyPath
from glimpy.models.statement.model import Penalty, Terms
from glimpy.results import Notice
from glimpy.values.vectors import Vector
from glimpy.workspace.gathering import gather
from glimpy.workspace.workspace import whole_number

_ALPHAS = {"LASSO": 1.0, "RIDGE": 0.0, "NET": None}
_MOST_STEPS = 10_000


def _bounded(items: Items, what: str, high: float, hint: str) -> float:
    at, value = items.at, items.number(what)
    if not (0 <= value <= high and math.isfinite(value)):
        raise Fault(f"{what} cannot be {brief(value)}", hint, at)
    return value


def _free_terms(glim: Interpreter, command: Command) -> Terms:
    text = text_option(command, "FREE")
    try:
        return () if text is None else tuple(term for term in terms_of(glim, parse("formula", text), ()) if term)
    except Fault as fault:
        fault.at = command.options["FREE"].at
        raise


def _with_folds(glim: Interpreter, command: Command, stated: Penalty) -> Penalty:
    workspace, text = glim.workspace, text_option(command, "FOLDS")
    if text is None:
        return stated
    at = command.options["FOLDS"].at
    if text[:1].isalpha() and isinstance(workspace.get(key := workspace.key(Name(canonical(text), at)), at), Vector):
        return stated._replace(fold_vector=key)
    count = number_option(workspace, command, "FOLDS") or 0
    return stated._replace(folds=whole_number(count, "the number of folds", 2, math.inf, at))


def _with_path(glim: Interpreter, command: Command, stated: Penalty) -> Penalty:
    steps, ratio = (number_option(glim.workspace, command, name) for name in ("STEPS", "RATIO"))
    if ratio is not None and not 0 < ratio < 1:
        message = "the ratio of the last lambda to the first must lie between 0 and 1"
        raise Fault(message, "0.0001 is usual.", command.options["RATIO"].at)
    if steps is not None:
        steps = whole_number(steps, "the number of steps", 2, _MOST_STEPS, command.options["STEPS"].at)
    return stated._replace(steps=steps, ratio=ratio)


@directive("PENalty", options="FREE GROUPED CHOOSE FOLDS STEPS RATIO", offers=" ".join(_ALPHAS), ours=True)
def penalty(glim: Interpreter, command: Command) -> None:
    """$PENALTY [(options)] LASSO or RIDGE [lambda]
    $PENALTY [(options)] NET alpha [lambda]

    Shrinks the estimates of the following fits, as glmnet does. The lasso sets some to 0, ridge sets none, and the
    elastic net mixes them, from ridge at alpha 0 to the lasso at 1. Columns are standardised for the penalty, and
    the estimates are on their own scales. They have no standard errors. It goes with every built-in error and link,
    but not with smooths or random terms. With nothing, it is cleared.

    With no lambda, each fit takes the one that does best in cross-validation, on folds drawn from the seed of $SSEED.
    %LAMBDA holds it, and $PATH shows the others.

    The options: free='formula' spares those terms; GROUPED keeps or drops each term whole; choose=1SE takes the
    greatest lambda within one standard error of the best; folds=10 is their number, or a vector that gives each
    unit's fold; steps=100 and ratio=0.0001 give the number of lambdas, and the last over the first.

    $yvar y $error p $penalty (free='x' folds=4) lasso $fit a + b + x $display e $look %lambda
    """
    items = Items(glim, command)
    if not items and not command.options:
        glim.workspace.declare(penalty=None)
        return
    what = "penalty" if isinstance(items.peek(), Name) else "LASSO, RIDGE or NET, after any options,"
    alpha = _ALPHAS[items.keyword(_ALPHAS, what)]
    if alpha is None:
        alpha = _bounded(items, "alpha", 1, "It runs from 0, for ridge, to 1, for the lasso.")
    strength = _bounded(items, "lambda", math.inf, "Give 0 or more, or leave it to be chosen.") if items else None
    items.end()
    for name in ("CHOOSE", "FOLDS") if strength is not None else ():
        if name in command.options:
            message = f"lambda is given, so there is no cross-validation for {name} to change"
            raise Fault(message, "Leave out one or the other.", command.options[name].at)
    one_se = choice_option(command, "CHOOSE", ("MINIMUM", "1SE")) == "1SE"
    stated = Penalty(alpha, strength, _free_terms(glim, command), flag(command, "GROUPED"), one_se)
    glim.workspace.declare(penalty=_with_path(glim, command, _with_folds(glim, command, stated)))


def _of_formula(glim: Interpreter, command: Command) -> PenaltyPath:
    from glimpy.models.structures import penalised_terms
    from glimpy.models.structures.with_penalty import WithPenalty

    model = glim.workspace.model
    model = model._replace(terms=terms_of(glim, command.arguments, model.terms), predictor="")
    if model.penalty is None:
        raise Fault("there is no penalty, and so no path", "Give one first, as in $PENALTY LASSO.")
    if model.imputation:
        raise Fault("a penalised path cannot be pooled over imputations", "$IMPUTE alone clears them.")
    # This refuses whatever $FIT would.
    kind = kind_for(model.features)
    assert issubclass(kind, WithPenalty)
    frame = gather(glim.workspace, model, glim.warn)
    penalised_terms.warn_of_stray_terms(frame, glim.warn)
    return kind.path_of(Request(frame, warn=glim.warn, tell=glim.outlets.display.tell))


@directive("PATh", "formula", options=f"ESTIMATES PLOT FILE {PICTURE_OPTIONS}", ours=True, slow=True)
def path(glim: Interpreter, command: Command) -> Results:
    """$PATH [(estimates) (plot) (file='name')] [formula]

    The last penalised fit at each value of lambda: how many estimates are not 0, and the deviance. If lambda was
    chosen, it adds the cross-validated deviance, and marks the minimum and the one-s.e. choice. With a formula it
    gives that model's path alone, with no cross-validation, and leaves the last fit as it is.

    (estimates) lists the estimates instead. (plot) draws them, standardised, with the curve of cross-validation;
    file='name' writes that as PNG, SVG or PDF.

    $yvar y $error p $penalty (steps=8 folds=4) lasso $path (estimates) a + x $fit a + b + x $path $path (plot)
    """
    found = glim.workspace.last_fit().penalty_path if command.arguments is None else _of_formula(glim, command)
    is_drawn = asks_for_picture(command)
    if flag(command, "ESTIMATES"):
        yield estimates_table(found, glim.digits)
    elif not is_drawn:
        yield path_table(found, glim.digits)
    if is_drawn:
        yield picture(glim, command, path_panels(found, glim.workspace.shown_name), text_option(command, "FILE"))
    if failures := int((~found.path.converged).sum()):
        yield Notice("not-converged", f"no convergence at {counted(failures, 'value')} of lambda; do not rely on those")
