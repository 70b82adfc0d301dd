"""The lasso with a quadratic loss: it minimises ½ d′Hd - g′d + Σ t|b|, where d is b less a start.

Once the signs of b are known the problem is linear. This is the feature-sign search of Lee, Battle, Raina and Ng
(2007), an active-set method, except that many coefficients may enter or leave at once.
"""

import numpy as np

from glimpy.numeric.support.arrays import Floats

SLACK = 1e-9
"""A score must pass its threshold by this share. Less is rounding error, as at the λ where a column first enters."""
ABOUT_TO_ENTER = 1 - 1e-7
"""A column whose KKT ratio is above this meets its threshold, to the accuracy of a fit."""
FEWEST_ENTERING = 16
"""The active set may double at each round, or gain this many, so that few rounds reach its final size."""
_MOST_ROUNDS, _ROUNDS_PER_COLUMN = 100, 20
"""Each round lowers the objective, so only rounding error could keep a search going for so long."""


def minimise(matrix: Floats, gradient: Floats, thresholds: Floats, start: Floats) -> Floats | None:
    """The `matrix` H must be positive definite. The result is None if the search does not end."""
    point, is_free = start, thresholds == 0
    signs = np.sign(point)

    def value(trial: Floats) -> float:
        return float((trial - start) @ (matrix @ (trial - start) / 2 - gradient) + thresholds @ np.abs(trial))

    for _ in range(_MOST_ROUNDS + _ROUNDS_PER_COLUMN * len(point)):
        active = np.flatnonzero(is_free | (signs != 0))
        # Solving for the move, not for its end, keeps the digits where H is ill conditioned.
        target, residual = point.copy(), gradient - matrix @ (point - start) - thresholds * signs
        target[active] += np.linalg.solve(matrix[active][:, active], residual[active])
        crossing = ~is_free & (target * signs < 0)
        if (refused := crossing & (point == 0)).any():
            # Of those that enter together at a minimum, at least one moves the right way, rounding apart.
            signs[refused] = 0
            if np.count_nonzero(signs) == np.count_nonzero(point):
                return point
        elif crossing.any():
            shares = np.where(crossing, point / (point - target), np.inf)
            stopped = np.where(shares == shares.min(), 0, point + shares.min() * (target - point))
            point = min(stopped, np.where(crossing, 0, target), key=value)
            signs = np.sign(point)
        else:
            point, score = target, gradient - matrix @ (target - start)
            signs = np.sign(point)
            excess = np.where(is_free | (point != 0), 0, np.abs(score) / thresholds - 1)
            entering = np.flatnonzero(excess > SLACK)
            if not len(entering):
                return point
            entering = entering[np.argsort(-excess[entering])[: max(FEWEST_ENTERING, len(active))]]
            signs[entering] = np.sign(score[entering])
    return None
