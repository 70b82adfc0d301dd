"""Fits any likelihood with penalties whose sizes are chosen by REML, and with any random effects."""

from dataclasses import replace

import numpy as np

from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.mixed_peaks import USUAL_DEVIATION
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.likelihood.peaks import Peak, highest_peak
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.smoothing import monotone
from glimpy.numeric.smoothing.effective import Effective
from glimpy.numeric.smoothing.fits import Penalties, Separated, Smoothed, in_own_columns
from glimpy.numeric.smoothing.reml import Search, range_of
from glimpy.numeric.smoothing.scales import Scale
from glimpy.numeric.smoothing.surfaces import LikelihoodSurface, PenalisedObjective
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_MOST_RESTARTS = 3
_BETTER_PEAK = 1e-3
"""In the penalised deviance. A peak that is higher by less is the same one."""
_MOST_ROUNDS = 30
_SETTLED = 2e-3
"""Of their standard errors: a change in the entries of Λ that leaves nothing to choose again."""


def _penalised(objective: Objective, diagonals: Floats, log_sizes: Floats) -> PenalisedObjective:
    diagonal = np.exp(log_sizes) @ diagonals
    objective = objective.beside_penalty(diagonal) if isinstance(objective, Marginal) else objective
    diagonal = np.pad(diagonal, (0, objective.size - len(diagonal)))
    return PenalisedObjective(objective, Quadratic.diagonal(diagonal, objective.size))


def _middling_sizes(objective: Objective, diagonals: Floats, starts: list[Floats]) -> Floats:
    surface = LikelihoodSurface(objective, np.zeros((0, objective.size)))
    if (first := next(filter(None, map(surface.local, starts)), None)) is None:
        raise FitError("the likelihood is 0 at its starting value", "Look for a wild value in the data or offset.")
    return range_of(diagonals, first)[1]


def smooth_likelihood(
    objective: Objective,
    parameters: Parameters,
    starts: list[Floats],
    penalties: Penalties,
    control: Control,
    units: int,
    near: Floats | None = None,
) -> Smoothed:
    """`near` are the logarithms of the sizes to start from.

    Which peak is highest, and which estimates are infinite, can change with the smoothness. So both are found again at
    the smoothness that is chosen, and if they have changed, it is chosen again.
    """
    to_own = parameters.unchanged_columns()
    diagonals, rising = penalties.diagonals @ to_own, penalties.rising @ parameters.to_own
    first_sizes = _middling_sizes(objective, diagonals, starts) if near is None else near
    peak = highest_peak(_penalised(objective, diagonals, first_sizes), starts)
    for restart in range(_MOST_RESTARTS + 1):
        rough = peak
        if len(rough.flat) and abs(objective.at(rough.coefficients).deviance) < 1e-6:
            raise Separated
        surface = LikelihoodSurface(objective, rough.flat)
        search = Search(surface, diagonals, Scale(), rough.coefficients)
        log_sizes = np.zeros(0) if not len(diagonals) else penalties.log_sizes
        chosen = search.run(control, near) if log_sizes is None else search.at(log_sizes)
        point, near = chosen.point, chosen.point.log_sizes
        final = _penalised(objective, diagonals, near)
        others = starts if len(starts) > 1 and not surface.is_large else []
        peak = highest_peak(final, starts if len(rough.flat) else [point.coefficients, *others])
        is_same = len(peak.flat) == len(rough.flat) and peak.deviance > point.penalised_deviance - _BETTER_PEAK
        if is_same or control.cycles or restart == _MOST_RESTARTS:
            break
    level = np.where(rising.any(axis=0), 0, rough.coefficients) if len(rough.flat) else starts[0]
    coefficients, binding, is_least = monotone.constrained(
        surface.local, point.penalty, rising, point.coefficients, lambda: level
    )
    local = surface.local(coefficients) or point.approximation.local
    information = point.information_with(local.gram)
    effective = Effective.of(local.gram, point.total, information, binding)
    peak = peak if len(peak.flat) else peak._replace(root=information.root)
    solution = parameters.solution(final, peak, starts[0], units)
    df = units - float(effective.df.sum())
    solution = replace(
        solution,
        coefficients=parameters.to_own @ coefficients,
        deviance=local.deviance,
        df=df,
        cycles=max(chosen.cycles, 1),
        converged=chosen.converged and is_least and peak.converged and is_same,
        limit=solution.limit and replace(solution.limit, df=df + len(peak.flat)),
    )
    return Smoothed(solution, in_own_columns(effective, to_own), point.log_sizes, 1.0, binding @ to_own.T)


def smooth_marginal(
    marginal: Marginal, parameters: Parameters, starts: list[Floats], penalties: Penalties, control: Control, units: int
) -> tuple[Smoothed, Peak]:
    """In turn, the smoothness is chosen by REML at the variances in hand, and the variances maximise the penalised
    marginal likelihood at that smoothness. The peak is that of the last such maximum."""
    diagonals, size = penalties.diagonals @ parameters.unchanged_columns(), marginal.conditional.size
    rough, entries = marginal.with_rough_information(), marginal.entries_for(USUAL_DEVIATION)
    near = _middling_sizes(rough.holding(entries), diagonals, starts)
    own, cycles, is_settled = starts[0], 0, False
    peak = highest_peak(_penalised(rough, diagonals, near), [np.append(own, entries)])
    while not is_settled and (cycles := cycles + 1) <= (control.cycles or _MOST_ROUNDS):
        entries = peak.coefficients[size:]
        own_starts = starts if len(peak.flat) else [peak.coefficients[:size]]
        found = smooth_likelihood(rough.holding(entries), parameters, own_starts, penalties, Control(), units, near)
        near = found.log_sizes
        own = starts[0] if found.solution.limit else parameters.working(found.solution.coefficients)
        # A variance that has gone to 0 is at a stationary point, which it could not leave.
        start = np.where(np.abs(entries) < 0.01 * USUAL_DEVIATION, marginal.entries_for(0.1 * USUAL_DEVIATION), entries)
        peak = highest_peak(_penalised(rough, diagonals, near), [np.append(own, start)])
        changes = np.abs(np.abs(peak.coefficients[size:]) - np.abs(entries))
        is_settled = bool(np.all(changes <= _SETTLED * np.linalg.norm(peak.root[size:], axis=1) + 1e-8))
        control.watch(cycles, found.solution.deviance)
    peak = marginal.as_reported(highest_peak(_penalised(marginal, diagonals, near), [peak.coefficients]))
    solution, count = found.solution, len(entries)
    coefficients = np.append(parameters.working(solution.coefficients), entries)
    # This covariance treats the variances as it does without a smooth.
    is_regular = peak.converged and bool(len(peak.flat)) == bool(solution.limit) and not len(found.binding)
    solution = replace(
        solution,
        root=parameters.to_own @ triangle_of(peak.root[:size].T).T if is_regular else solution.root,
        deviance=marginal.posterior(coefficients).deviance,
        df=solution.df - count,
        cycles=cycles,
        converged=solution.converged and peak.converged and is_settled,
        limit=solution.limit and replace(solution.limit, df=solution.limit.df - count),
    )
    return found._replace(solution=solution), peak._replace(coefficients=coefficients)
