"""Fits any likelihood with smooths, chosen by REML (Wood, Pya and Säfken, 2016), and with any random effects."""

from dataclasses import replace

import numpy as np

from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.marginal_maximum import USUAL_DEVIATION
from glimpy.numeric.likelihood.maximum import Maximum, maximise
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.optimise.several_starts import DISTINCT_DEVIANCE
from glimpy.numeric.smoothing import monotone
from glimpy.numeric.smoothing.fits import Penalties, Separated, Smoothed, final_factor
from glimpy.numeric.smoothing.reml import Range, Search
from glimpy.numeric.smoothing.scales import Scale
from glimpy.numeric.smoothing.surfaces import LikelihoodSurface, PenalisedObjective
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_MOST_CHOICES = 4
_NO_DEVIANCE = 1e-6
"""Beside infinite estimates, a deviance below this shows that every unit has gone to its limit."""
_MOST_ROUNDS = 30
_SETTLED = 2e-3
"""The rounds end once the entries of the random effects' factor Λ change by less than this share of their errors."""
_NO_CHANGE = 1e-8
"""An entry that has no standard error, being at 0, is settled when it changes by less than this."""
_NEAR_ZERO = 0.01 * USUAL_DEVIATION
"""A standard deviation below this is at a stationary point that it could not leave, so it is started afresh."""
_FRESH_START = 0.1 * USUAL_DEVIATION


def _penalised(objective: Objective, diagonals: Floats, log_lambdas: Floats) -> PenalisedObjective:
    penalty = np.exp(log_lambdas) @ diagonals
    objective = objective.with_ridge_penalty(penalty) if isinstance(objective, Marginal) else objective
    return PenalisedObjective(objective, np.pad(penalty, (0, objective.size - len(penalty))))


def _first_log_lambdas(objective: Objective, diagonals: Floats, starts: list[Floats]) -> Floats:
    surface = LikelihoodSurface(objective, np.zeros((0, objective.size)))
    if (first := next(filter(None, map(surface.local, starts)), None)) is None:
        raise FitError("the likelihood is 0 at its starting value", "Look for a wild value in the data or offset.")
    return Range.of(diagonals, first).middle


def smooth_likelihood(
    objective: Objective,
    parameters: Parameters,
    starts: list[Floats],
    penalties: Penalties,
    control: Control,
    units: int,
    near: Floats | None = None,
) -> Smoothed:
    """`near` are log smoothing parameters to start from.

    Which local maximum is highest, and which estimates are infinite, can change with the smoothness. So both are found
    again at the smoothness that is chosen, and if they have changed, it is chosen again.
    """
    to_own = parameters.unchanged_columns()
    diagonals, constraints = penalties.diagonals @ to_own, penalties.constraints @ parameters.to_own
    first_log_lambdas = _first_log_lambdas(objective, diagonals, starts) if near is None else near
    peak = maximise(_penalised(objective, diagonals, first_log_lambdas), starts)
    held = penalties.log_lambdas if len(diagonals) else np.zeros(0)
    for _ in range(1 if control.cycles else _MOST_CHOICES):
        before = peak
        if len(before.flat) and abs(objective.at(before.coefficients).deviance) < _NO_DEVIANCE:
            raise Separated
        surface = LikelihoodSurface(objective, before.flat)
        search = Search(surface, diagonals, Scale(), before.coefficients)
        chosen = search.run(control, near) if held is None else search.at(held)
        point, near = chosen.point, chosen.point.log_lambdas
        final = _penalised(objective, diagonals, near)
        others = starts if len(starts) > 1 and not surface.is_large else []
        peak = maximise(final, starts if len(before.flat) else [point.coefficients, *others])
        if (
            is_same := len(peak.flat) == len(before.flat)
            and peak.deviance > point.penalised_deviance - DISTINCT_DEVIANCE
        ):
            break
    feasible = np.where(constraints.any(axis=0), 0, before.coefficients) if len(before.flat) else starts[0]
    found = monotone.constrained(surface.local, point.penalty, constraints, point.coefficients, lambda: feasible)
    local = surface.local(found.coefficients) or point.approximation.local
    factor = final_factor(local, point)
    effective = factor.effective(found.active)
    solution = parameters.solution(final, peak if len(peak.flat) else peak._replace(root=factor.root), starts[0], units)
    df = units - float(effective.df.sum())
    solution = replace(
        solution,
        coefficients=parameters.to_own @ found.coefficients,
        deviance=local.deviance,
        df=df,
        cycles=max(chosen.cycles, 1),
        converged=chosen.converged and found.converged and peak.converged and is_same,
        limit=solution.limit and replace(solution.limit, df=df + len(peak.flat)),
    )
    return Smoothed(solution, effective, point.log_lambdas, 1.0, found.active).in_own_columns(to_own)


def smooth_marginal(
    marginal: Marginal, parameters: Parameters, starts: list[Floats], penalties: Penalties, control: Control, units: int
) -> tuple[Smoothed, Maximum]:
    """Alternates between REML for the smoothness at fixed variances, and the maximum of the penalised marginal
    likelihood at fixed smoothness. The peak that is returned is the last of those maxima."""
    diagonals, size = penalties.diagonals @ parameters.unchanged_columns(), marginal.conditional.size
    quick, entries = marginal.with_approximate_information(), marginal.entries_for(USUAL_DEVIATION)
    near = _first_log_lambdas(quick.holding(entries), diagonals, starts)
    peak = maximise(_penalised(quick, diagonals, near), [np.append(starts[0], entries)])
    cycles, is_settled = 0, False
    while not is_settled and (cycles := cycles + 1) <= (control.cycles or _MOST_ROUNDS):
        entries, own_starts = peak.coefficients[size:], starts if len(peak.flat) else [peak.coefficients[:size]]
        found = smooth_likelihood(quick.holding(entries), parameters, own_starts, penalties, Control(), units, near)
        near = found.log_lambdas
        own = starts[0] if found.solution.limit else parameters.working(found.solution.coefficients)
        start = np.where(np.abs(entries) < _NEAR_ZERO, marginal.entries_for(_FRESH_START), entries)
        peak = maximise(_penalised(quick, diagonals, near), [np.append(own, start)])
        changes = np.abs(np.abs(peak.coefficients[size:]) - np.abs(entries))
        is_settled = bool(np.all(changes <= _SETTLED * np.linalg.norm(peak.root[size:], axis=1) + _NO_CHANGE))
        control.watch(cycles, found.solution.deviance)
    peak = marginal.as_reported(maximise(_penalised(marginal, diagonals, near), [peak.coefficients]))
    solution, count = found.solution, len(entries)
    coefficients = np.append(parameters.working(solution.coefficients), entries)
    # The peak's covariance allows for the estimated variances, as that of a fit without a smooth does.
    is_regular = peak.converged and bool(len(peak.flat)) == bool(solution.limit) and not len(found.active)
    solution = replace(
        solution,
        root=parameters.to_own @ qr_triangle(peak.root[:size].T).T if is_regular else solution.root,
        deviance=marginal.posterior(coefficients).deviance,
        df=solution.df - count,
        cycles=cycles,
        converged=solution.converged and peak.converged and is_settled,
        limit=solution.limit and replace(solution.limit, df=solution.limit.df - count),
    )
    return found._replace(solution=solution), peak._replace(coefficients=coefficients)
