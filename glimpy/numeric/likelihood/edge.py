"""A maximum at which the first predictor of some units is 0, where that is the edge of its valid values.

So it is for a positive mean under a power link. Under the reciprocal the mean is then infinite, and under the identity
it is 0. The other estimates are found with those units held there, as in an active-set method.
"""

from functools import partial

import numpy as np

from glimpy.numeric.likelihood.independent_units import Densities, KnownDensities, UnitLikelihood
from glimpy.numeric.likelihood.maximum import Maximum, slack
from glimpy.numeric.likelihood.newton import descend, null_space_basis
from glimpy.numeric.likelihood.objective import inverse_root
from glimpy.numeric.support.arrays import Bools, Floats

_HELD = 1e-12
"""A unit at the edge is held at this share of a typical predictor, since the edge itself may not be valid."""
_REACHED = 1e-5
"""A predictor below this share of a typical one has reached the edge."""
_WITHIN_ERROR = 0.01
"""So has one below this share of its standard error, where the likelihood is level up to the edge."""
_INWARDS = 1e-3
"""A held unit is moved inwards by this share of a typical predictor, to see whether the likelihood would rise."""
_MOST_RELEASES = 50
"""That is tried for at most this many distinct rows of the design."""
_RANK = 1e-9
"""A singular value below this share of the greatest is 0."""


def is_at_edge(eta: Floats, could_hold: bool) -> Bools:
    """A search that could not hold units at the edge may have stopped a little short of it."""
    found: Bools = abs(eta) < (100 * _HELD if could_hold else _REACHED) * abs(eta).mean()
    return found


def _with_held(likelihood: UnitLikelihood, is_held: Bools, etas: list[Floats]) -> Densities:
    """A held unit's derivatives in the first predictor play no part, and may be so great as to swamp the others'."""
    own = likelihood.densities(etas)
    slopes = [np.where(is_held, 0, own.slopes[0]), *own.slopes[1:]]
    pairs = {(j, k): values if j and k else np.where(is_held, 0, values) for j, k, values in own.curvatures()}
    return KnownDensities(own.log, slopes, pairs)


def _near_edge(likelihood: UnitLikelihood, peak: Maximum) -> Bools:
    design, own, *_ = likelihood.predictors[0]
    eta = np.abs(likelihood.etas(peak.coefficients)[0])
    errors = np.sqrt(sum(design.predict(column) ** 2 for column in peak.root[own].T))
    return np.asarray(is_at_edge(eta, could_hold=False) | (eta < _WITHIN_ERROR * np.minimum(errors, eta.mean())))


def _maximum_holding(likelihood: UnitLikelihood, peak: Maximum, is_held: Bools) -> Maximum | None:
    design, own, *_ = likelihood.predictors[0]
    eta = likelihood.etas(peak.coefficients)[0]
    x = np.zeros((int(is_held.sum()), likelihood.size))
    x[:, own] = design.dense(np.flatnonzero(is_held))
    start = peak.coefficients + np.linalg.lstsq(x, _HELD * eta.mean() - eta[is_held], rcond=_RANK)[0]
    sizes, axes = np.linalg.svd(x, full_matrices=False)[1:]
    free = null_space_basis(axes[sizes > _RANK * sizes[0]])
    held = UnitLikelihood(likelihood.predictors, partial(_with_held, likelihood, is_held), likelihood.weights)
    descent = descend(held, start, free=free)
    deviance, tolerance = descent.at.deviance, slack(likelihood, peak.deviance)
    if not deviance <= peak.deviance + 100 * tolerance:
        return None
    if (root := inverse_root(free.T @ descent.at.information @ free)) is None:
        return None
    inwards = _INWARDS * eta.mean() * np.linalg.pinv(np.unique(x, axis=0), _RANK).T[:_MOST_RELEASES]
    is_best = all(likelihood.at(descent.coefficients + step).deviance > deviance - tolerance for step in inwards)
    return peak._replace(
        coefficients=descent.coefficients,
        deviance=deviance,
        root=np.pad(free @ root, ((0, 0), (0, likelihood.size - len(root)))),
        cycles=peak.cycles + descent.cycles,
        converged=descent.converged and is_best,
    )


@np.errstate(all="ignore")
def held_at_edge(likelihood: UnitLikelihood, peak: Maximum) -> Maximum:
    """Returns the `peak` itself, unless its search ended at the edge."""
    is_held = np.zeros(likelihood.rows, bool)
    while not peak.direction.any() and (_near_edge(likelihood, peak) & ~is_held).any():
        is_held |= _near_edge(likelihood, peak)
        if (found := _maximum_holding(likelihood, peak, is_held)) is None:
            break
        peak = found._replace(flat=peak.flat[:0])
    return peak
