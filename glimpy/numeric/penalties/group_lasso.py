"""The least of ½ d'Hd - g'd + Σ t‖b‖, where d is b less a start, with a norm for each group of coefficients.

A round through the groups finds which are 0. The objective is smooth in the others, so Newton's method finishes.
"""

import numpy as np

from glimpy.numeric.penalties.lasso import SLACK
from glimpy.numeric.support.arrays import Floats, Ints

_MOST_ROUNDS = 500
_HALVINGS = 30


def norms(groups: Ints, values: Floats) -> Floats:
    """For each coefficient, the norm of its group."""
    return np.sqrt(np.bincount(groups, values * values))[groups]


def curvature(groups: Ints, thresholds: Floats, point: Floats) -> Floats:
    """t (I - uu') / ‖b‖ for each group, where u is its direction; 0 for a group that is 0."""
    lengths = norms(groups, point)
    lengths[lengths == 0] = np.inf
    directions = point / lengths
    across = np.eye(len(point)) - np.outer(directions, directions)
    return np.where(groups[:, None] == groups, across * (thresholds / lengths), 0)


def minimise(matrix: Floats, gradient: Floats, groups: Ints, thresholds: Floats, start: Floats) -> Floats | None:
    """H is positive definite, and each coefficient has its group's threshold. None if the search does not end."""
    point = start.copy()
    members = [np.flatnonzero(groups == group) for group in np.unique(groups[thresholds > 0])]
    for _ in range(_MOST_ROUNDS):
        for at in members:
            point[at] = _improved(
                matrix[np.ix_(at, at)], gradient[at] - matrix[at] @ (point - start), thresholds[at[0]], point[at]
            )
        point = _newton(matrix, gradient - matrix @ (point - start), groups, thresholds, point)
        score, lengths = gradient - matrix @ (point - start), norms(groups, point)
        unbalanced = np.where(
            lengths > 0, np.abs(score - thresholds * point / lengths), norms(groups, score) - thresholds * (1 + SLACK)
        )
        if np.all(
            unbalanced
            <= 1e-14 * np.abs(matrix) @ (np.abs(point) + np.abs(start)) + 1e-12 * (np.abs(gradient) + thresholds)
        ):
            return point
    return None


def _improved(own: Floats, score: Floats, threshold: float, point: Floats) -> Floats:
    """One group, with the others held: 0 if that is best, or else a step that a bound on the curvature makes safe."""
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
    bent = matrix[active][:, active] + curvature(groups[active], thresholds[active], start[active])
    step[active] = np.linalg.solve(bent, (score - thresholds * directions)[active])
    inwards, sizes = -np.bincount(groups, directions * step)[groups], np.bincount(groups)[groups]
    shares = np.where((inwards > 0) & (thresholds > 0), lengths / inwards, np.inf)

    def is_no_worse(trial: Floats) -> bool:
        move, weights = trial - start, thresholds / sizes
        rise = move @ (matrix @ move / 2 - score) + weights @ (norms(groups, trial) - lengths)
        return bool(rise <= 1e-14 * (weights @ lengths))

    share = min(shares.min(initial=1), 1.0)
    if share < 1 and is_no_worse(stopped := np.where(shares == share, 0, start + share * step)):
        return _newton(matrix, score - matrix @ (stopped - start), groups, thresholds, stopped)
    trials = (start + share * step / 2**halving for halving in range(_HALVINGS))
    return next(filter(is_no_worse, trials), start)
