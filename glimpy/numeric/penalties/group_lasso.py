"""The group lasso with a quadratic loss: it minimises ½ d′Hd - g′d + Σ t‖b‖ over groups, where d is b less a start.

A round of block coordinate descent finds which groups are 0. The objective is smooth in the others, so Newton's method
finishes the work.
"""

import numpy as np

from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.penalties.lasso import SLACK
from glimpy.numeric.support.arrays import Floats, Ints

_MOST_ROUNDS = 500
"""Newton's method needs only a few once the active groups are known."""
_ROUNDING = 1e-14
"""A sum errs by no more than this share of the sizes of its terms."""
_KKT_TOLERANCE = 1e-12
"""The optimality conditions must hold to this share of the scores and thresholds."""


def norms(groups: Ints, values: Floats) -> Floats:
    """For each coefficient, the norm of its group."""
    return np.sqrt(np.bincount(groups, values * values))[groups]


def curvature(groups: Ints, thresholds: Floats, point: Floats) -> Floats:
    """t (I - uu′) / ‖b‖ for each group, where u is its direction; 0 for a group that is 0."""
    lengths = norms(groups, point)
    lengths[lengths == 0] = np.inf
    directions = point / lengths
    across = np.eye(len(point)) - np.outer(directions, directions)
    return np.where(groups[:, None] == groups, across * (thresholds / lengths), 0)


def minimise(matrix: Floats, gradient: Floats, groups: Ints, thresholds: Floats, start: Floats) -> Floats | None:
    """The `matrix` H must be positive definite. The result is None if the search does not end."""
    point = start.copy()
    members = [np.flatnonzero(groups == group) for group in np.unique(groups[thresholds > 0])]
    for _ in range(_MOST_ROUNDS):
        for at in members:
            score = gradient[at] - matrix[at] @ (point - start)
            point[at] = _block_step(matrix[np.ix_(at, at)], score, thresholds[at[0]], point[at])
        point = _newton(matrix, gradient - matrix @ (point - start), groups, thresholds, point)
        score, lengths = gradient - matrix @ (point - start), norms(groups, point)
        violations = np.where(
            lengths > 0, np.abs(score - thresholds * point / lengths), norms(groups, score) - thresholds * (1 + SLACK)
        )
        rounding = _ROUNDING * np.abs(matrix) @ (np.abs(point) + np.abs(start))
        if np.all(violations <= rounding + _KKT_TOLERANCE * (np.abs(gradient) + thresholds)):
            return point
    return None


def _block_step(own: Floats, score: Floats, threshold: float, point: Floats) -> Floats:
    """Moves one group with the others held: to 0 if that is best, or else by a proximal gradient step."""
    if np.linalg.norm(score + own @ point) <= threshold * (1 + SLACK):
        return np.zeros(len(point))
    bound = np.abs(own).sum(axis=1).max()
    moved = point + score / bound
    return np.asarray(moved * max(0.0, 1 - threshold / bound / np.linalg.norm(moved)))


def _newton(matrix: Floats, score: Floats, groups: Ints, thresholds: Floats, start: Floats) -> Floats:
    """A step that would take a group through 0 stops there, and the rest go on without it."""
    lengths = norms(groups, start)
    active, step = np.flatnonzero((lengths > 0) | (thresholds == 0)), np.zeros(len(start))
    directions = np.where(lengths > 0, start / lengths, 0)
    hessian = matrix[active][:, active] + curvature(groups[active], thresholds[active], start[active])
    step[active] = np.linalg.solve(hessian, (score - thresholds * directions)[active])
    inwards, sizes = -np.bincount(groups, directions * step)[groups], np.bincount(groups)[groups]
    shares = np.where((inwards > 0) & (thresholds > 0), lengths / inwards, np.inf)

    def rise(trial: Floats) -> float:
        move = trial - start
        return float(move @ (matrix @ move / 2 - score) + thresholds / sizes @ (norms(groups, trial) - lengths))

    share, noise = min(shares.min(initial=1), 1.0), _ROUNDING * float(thresholds / sizes @ lengths)
    if share < 1 and rise(stopped := np.where(shares == share, 0, start + share * step)) <= noise:
        return _newton(matrix, score - matrix @ (stopped - start), groups, thresholds, stopped)
    found = backtrack(lambda length: start + length * step, rise, 0.0, 0.0, noise, share)
    return start if found is None else found[0]
