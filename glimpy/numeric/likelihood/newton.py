"""Newton's method with a line search, for a likelihood that need not be concave."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.glm.optimum import DEFAULTS, MOST_CYCLES, Control
from glimpy.numeric.likelihood.objective import (
    Evaluation,
    Objective,
    inverse_root,
    reach,
    rough_information,
    rounding,
    spectrum,
)
from glimpy.numeric.support.arrays import Floats

_FIRST_RADIUS = 4.0
"""The most that a step may at first change a linear predictor. A longer one could land where the likelihood is too
flat to show the way back."""
_HALVINGS = 40
_SLOW, _RUNNING_OFF, _PATIENCE = 0.1, 0.5, 40
"""Near the top, a step that promises this share of the last one's gain shows that the rough information will not do.
But not if it is as long as `_RUNNING_OFF`, as each step to an infinite estimate is, until so many cycles have gone."""


Stepper = Callable[[Floats, Floats, Floats], tuple[Floats, float]]
"""From the coefficients, the score and the information, it gives a step and the fall in deviance that it promises."""


class Descent(NamedTuple):
    """Where it ended: `at` is the last evaluation, and `step` the last step."""

    coefficients: Floats
    at: Evaluation
    step: Floats
    cycles: int
    converged: bool


def _step(objective: Objective, score: Floats, information: Floats, free: Floats | None) -> Floats:
    """Where the likelihood curves the wrong way, its curvature is taken with the other sign."""
    if free is not None:
        score, information = score @ free, free.T @ information @ free
    if (root := inverse_root(information, ridge=1e-13)) is not None:
        step = root @ (score @ root)
    else:
        values, vectors = spectrum(information, objective.metric if free is None else free.T @ objective.metric @ free)
        step = vectors @ (score @ vectors / np.maximum(np.abs(values), 1e-13 * max(values[-1], 1)))
        if values[0] < -1e-6 and score @ step < 1e-6 * objective.typical_weight:
            # At a saddle there is no slope to follow.
            way = math.copysign(1, score @ vectors[:, 0]) * vectors[:, 0]
            step += way / reach(objective, way if free is None else free @ way)
    return np.asarray(step if free is None else free @ step)


def positive_definite(information: Floats) -> Floats:
    """As it is, or else with the size of each eigenvalue, once its diagonal is scaled to 1."""
    if inverse_root(information, ridge=1e-10) is not None:
        return information
    sizes = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-290))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(sizes, sizes))


def _is_sound(at: Evaluation) -> bool:
    return math.isfinite(at.deviance) and bool(np.isfinite(at.score).all() and np.isfinite(rough_information(at)).all())


def descend(
    objective: Objective,
    start: Floats,
    control: Control = DEFAULTS,
    free: Floats | None = None,
    stepper: Stepper | None = None,
) -> Descent:
    """It moves only along the columns of `free`, if there are any such. A `stepper` replaces Newton's step.

    It has converged when its steps vanish; or when they do not, but gain nothing, as on the way to a limit.
    """
    coefficients, at, step = start, objective.at(start), 0 * start
    if not _is_sound(at):
        return Descent(start, at, step, 0, False)
    radius, last_gain, limit = _FIRST_RADIUS, math.inf, control.cycles or MOST_CYCLES
    is_slow = False
    for cycle in range(limit + 1):
        is_exact = is_slow and np.isfinite(at.information).all()
        information = at.information if is_exact else rough_information(at)
        if stepper:
            step, gain = stepper(coefficients, at.score, information)
        else:
            gain = float(at.score @ (step := _step(objective, at.score, information, free)))
        length, noise = reach(objective, step), rounding(objective, at.deviance)
        if length < control.tolerance and gain < control.tolerance * objective.typical_weight:
            return Descent(coefficients + step, at, step, max(cycle, 1), True)
        if 0.02 * last_gain <= gain < noise:
            return Descent(coefficients, at, step, cycle, True)
        if cycle == limit:
            break
        is_slow = cycle > _PATIENCE or (length < _RUNNING_OFF and (is_slow or _SLOW * last_gain < gain < 1))
        share, last_gain = min(1.0, radius / length) if length else 1.0, gain
        for halving in range(_HALVINGS):
            trial = objective.at(coefficients + share * step)
            if trial.deviance <= at.deviance - 1e-4 * share * gain + noise / 10 and _is_sound(trial):
                radius = max(share * length, 1.0) if halving else max(radius, 2 * share * length)
                break
            share /= 2
        else:
            return Descent(coefficients, at, step, cycle, gain < 1e4 * noise)
        coefficients, at = coefficients + share * step, trial
        control.watch(cycle + 1, at.deviance)
    return Descent(coefficients, at, step, limit, False)


def leaving_still(rows: Floats) -> Floats:
    """Orthonormal columns that span the steps which change no combination in `rows`. Those must be independent."""
    return np.asarray(np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :])
