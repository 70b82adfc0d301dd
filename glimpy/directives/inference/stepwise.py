"""$STEP."""

import math

from glimpy.directives.inference.anodev import refittable_fit, scope_of
from glimpy.directives.model.fitting import fit_current
from glimpy.faults import Fault
from glimpy.interpreter.arguments import flag, number_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.fit.base import Fit
from glimpy.models.statement.formula import addable, droppable, with_term, without_term
from glimpy.models.statement.model import term_text, terms_text
from glimpy.models.terms.random.mass_terms import varying_terms
from glimpy.models.unavailable import Unavailable
from glimpy.results import Column, Table
from glimpy.workspace.gathering import gather
from glimpy.workspace.held_terms import would_estimate


def _check_unchanged(glim: Interpreter, fit: Fit) -> None:
    """The search works on the fit's own data, and the chosen model is then fitted to the workspace's."""
    model = glim.workspace.model._replace(terms=fit.model.terms)
    now = gather(glim.workspace, model, lambda notice: None)
    unchanged = all(v.has_values_of(now.data[key]) for key, v in fit.frame.data.items() if key in now.data)
    alike = model._replace(cycling=fit.model.cycling, link_unused=fit.model.link_unused) == fit.model
    if not (unchanged and alike):
        raise Fault("the model or its data have changed since the last fit", "Fit it again first, with $FIT .")


@directive("STEp", "formula", options="AIC BIC FORWARD BACKWARD PENALTY", ours=True, slow=True)
def step(glim: Interpreter, command: Command) -> Results:
    """$STEP [(BIC) (FORWARD or BACKWARD) (penalty=k)] [formula]

    Starts from the last fit, and adds or drops one term of the formula at a time while that lowers AIC (or
    BIC). Margins are respected, and terms outside the formula stay. With no formula it chooses among the
    fit's own terms. The chosen model becomes the fit. An error with no likelihood is judged by its deviance
    over the scale of the largest model.

    $yvar y $error p $fit $step a * x
    """
    fit = refittable_fit(glim, "$STEP")
    if why := fit.model.why_no_likelihood:
        raise Unavailable(f"{why}, and so no AIC to step by", "$ANODEV DROP gives Wald tests.")
    _check_unchanged(glim, fit)
    scope, frame = (
        (fit.model.terms, fit.frame) if command.arguments is None else scope_of(glim, command, command.arguments, fit)
    )
    scope = tuple(term for term in scope if not any(would_estimate(term, held, frame.data) for held in fit.model.held))
    if fit.model.masses:
        # $RANDOM would put its slopes back, whatever formula was chosen.
        scope = tuple(term for term in scope if frozenset(term) not in map(frozenset, varying_terms(frame)))
    name = "BIC" if flag(command, "BIC") else "AIC"
    current, scale = fit.refits.fitted(frame, fit.model.terms), None
    penalty = number_option(glim.workspace, command, "PENALTY") or (
        math.log(current.sample_size) if name == "BIC" else 2
    )
    if math.isnan(current.log_likelihood):
        largest = tuple(sorted({frozenset(term): term for term in (*scope, *fit.model.terms)}.values(), key=len))
        name, scale = f"Q{name}", current.refits.fitted(frame, largest).scale
        if not scale > 0:
            raise Fault("the largest model leaves no scale to judge by", "Give a smaller formula, or fix $SCALE.")

    def score(candidate: Fit) -> float:
        rank = frame.observations - candidate.solution.df
        return candidate.criterion(penalty) if scale is None else candidate.solution.deviance / scale + penalty * rank

    path, within = (
        [("start", current.solution.deviance, current.solution.df, score(current))],
        {frozenset(term) for term in scope},
    )
    while True:
        terms = current.model.terms
        moves = [
            (f"- {term_text(t)}", without_term(terms, t))
            for t in droppable(terms)
            if frozenset(t) in within and not flag(command, "FORWARD")
        ]
        moves += [
            (f"+ {term_text(t)}", with_term(terms, t)) for t in addable(terms, scope) if not flag(command, "BACKWARD")
        ]
        tried = ((move, current.refits.fitted(frame, other)) for move, other in moves)
        move, best = min(tried, key=lambda pair: score(pair[1]), default=("", current))
        if not score(best) < path[-1][3] + (1e-7 if move.startswith("-") else -1e-7):
            break
        current = best
        path.append((move, best.solution.deviance, best.solution.df, score(best)))
    steps, deviances, dfs, scores = zip(*path)
    columns = [
        Column("step", "step", steps, "text"),
        Column("df", "res. d.f.", dfs, "df"),
        Column("deviance", "res. deviance", deviances, "deviance"),
    ]
    chosen = terms_text(current.model.terms)
    yield Table(
        "step",
        [*columns, Column("criterion", name, scores, "deviance")],
        notes=[f"chosen: {chosen}"],
        digits=glim.digits,
        fields={"formula": chosen},
    )
    glim.workspace.declare(terms=current.model.terms)
    yield from fit_current(glim, command)
