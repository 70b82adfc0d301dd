"""The maximum of a likelihood, which may lie at infinity (as under separation), and the covariance there.

A direction in which the information has vanished is taken to be a direction of recession only when the likelihood is
seen to stay level far along it. The coefficients are then left far out, where every unit that the direction moves is at
its limit to rounding.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from glimpy.numeric.glm.descent import LARGE
from glimpy.numeric.glm.optimum import DEFAULTS, Control
from glimpy.numeric.likelihood.newton import Descent, descend
from glimpy.numeric.likelihood.objective import Evaluation, Objective, inverse_root, reach, rounding, spectrum
from glimpy.numeric.optimise.several_starts import best_of_starts
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import one_blas_thread

_SUSPECT = 1e-6
"""An eigenvalue of the information below this share of the largest may belong to a direction of recession."""
_VANISHED = 1e-9
"""Far along a direction of recession, the eigenvalue is below this share."""
_EQUAL_DEVIANCE = 1e-7
_FAR = 25.0
"""A further change of this size in a linear predictor takes a probability of 1e-10 below rounding."""
_RESUMPTIONS = 4
"""Going far along one direction may reveal another, so the iteration is resumed up to this many times."""


class Maximum(NamedTuple):
    """A maximum, whose covariance is `root` times its transpose. `rival` is the deviance of the next local maximum.

    The likelihood is constant along the rows of `flat`. It has risen to its supremum along `direction`, which is 0 if
    no estimate is infinite.
    """

    coefficients: Floats
    deviance: float
    root: Floats
    cycles: int
    converged: bool
    flat: Floats
    direction: Floats
    rival: float = math.inf


def slack(objective: Objective, deviance: float) -> float:
    """Two deviances that differ by less than this count as equal."""
    return _EQUAL_DEVIANCE * objective.typical_weight + 10 * rounding(objective, deviance)


def _relative_spectrum(objective: Objective, at: Evaluation) -> tuple[Floats, Floats]:
    values, vectors = spectrum(at.information, objective.metric)
    return values / max(values.max(initial=0), 1), vectors


def _recession(objective: Objective, descent: Descent, start: Floats) -> tuple[Floats, int] | None:
    """Returns a direction of recession, and the dimension of the flat subspace that holds it; or None if there is
    none."""
    values, vectors = _relative_spectrum(objective, descent.at)
    here, highest = descent.coefficients, descent.at.deviance + slack(objective, descent.at.deviance)
    for count in range(int(np.sum(values < _SUSPECT)), 0, -1):
        flat = vectors[:, :count]
        for guide in (here - start, descent.step, here):
            direction = flat @ (flat.T @ objective.metric @ guide)
            if not (length := reach(objective, direction)):
                continue
            direction = direction * max(1, _FAR / length)
            far = objective.at(here + direction)
            if far.deviance <= highest and objective.at(here + 3 * direction).deviance <= highest:
                has_gained = far.deviance < descent.at.deviance - slack(objective, far.deviance)
                is_finite = np.isfinite(far.information).all()
                if is_finite and (
                    has_gained or np.abs(_relative_spectrum(objective, far)[0][:count]).max() < _VANISHED
                ):
                    return direction, count
    return None


def _peak(objective: Objective, descent: Descent, flat_count: int, direction: Floats) -> Maximum:
    """The covariance is the inverse of the information, or its pseudo-inverse if there are flat directions."""
    information, converged = descent.at.information, descent.converged
    root = None if flat_count else inverse_root(information)
    flat: Floats = np.zeros((0, objective.size))
    if root is None or np.max(np.sum(root**2, axis=1) * np.diag(information), initial=0) > 1 / _VANISHED:
        values, vectors = spectrum(information, objective.metric)
        shares = np.abs(values) / max(values.max(initial=0), 1)
        is_flat = (np.argsort(np.argsort(shares)) < flat_count) | (shares < _VANISHED / 100)
        converged &= bool(np.all(values[~is_flat] > 0))
        root = vectors[:, ~is_flat] / np.sqrt(np.abs(values[~is_flat]))
        flat = np.vstack([flat, *(vector / (reach(objective, vector) or 1) for vector in vectors.T[is_flat])])
    deviance = descent.at.deviance * (abs(descent.at.deviance) > rounding(objective, 0))
    return Maximum(descent.coefficients, deviance + 0.0, root, descent.cycles, converged, flat, direction)


def _followed_to_limits(objective: Objective, start: Floats, descent: Descent, control: Control) -> Maximum:
    """Follows any direction of recession to its limit, and maximises again in the other directions."""
    cycles = descent.cycles
    for _ in range(_RESUMPTIONS if descent.converged or control.cycles is None else 0):
        if (recession := _recession(objective, descent, start)) is None:
            break
        direction, count = recession
        far = descent.coefficients + direction
        at = objective.at(far)
        if at.deviance > descent.at.deviance - slack(objective, at.deviance):
            finite = _relative_spectrum(objective, at)[1][:, count:]
            return _peak(objective, descend(objective, far, free=finite)._replace(cycles=cycles), count, direction)
        descent = descend(objective, far)
        cycles += descent.cycles
    return _peak(objective, descent._replace(cycles=cycles), 0, np.zeros(objective.size))


def maximise(objective: Objective, starts: Sequence[Floats], control: Control = DEFAULTS) -> Maximum:
    """Maximises the likelihood from each start. Only the first is watched, and under a limit on cycles only it is
    used."""
    with np.errstate(all="ignore"), one_blas_thread() if objective.rows >= LARGE else nullcontext():
        quiet = control._replace(watch=DEFAULTS.watch)
        tried = [
            (start, descend(objective, start, quiet if index else control))
            for index, start in enumerate(starts[: 1 if control.cycles else None])
        ]
        tried = [(start, descent) for start, descent in tried if descent.cycles]
        if not tried:
            raise FitError(
                "the likelihood is 0 at every starting value", "Look for a wild value in the data or offset."
            )
        least = min(descent.at.deviance for _, descent in tried)
        best, rival = best_of_starts(
            tried, lambda pair: pair[1].at.deviance, lambda pair: pair[1].converged, 10 * slack(objective, least)
        )
        return _followed_to_limits(objective, *best, control)._replace(rival=rival)
