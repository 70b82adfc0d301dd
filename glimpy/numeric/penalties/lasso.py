"""The least of ½ d'Hd - g'd + Σ t|b|, where d is b less a start, by solving exactly for the b that are not 0.

Once their signs are known the problem is linear. This is Lee, Battle, Raina and Ng's feature-sign search, except
that many coefficients may enter or leave at once.
"""

import numpy as np

from glimpy.numeric.support.arrays import Floats

SLACK = 1e-9
"""The share by which a score must pass its threshold. Less is rounding, as at the λ where a column first enters."""
_FEWEST_ENTERING = 16


def minimise(matrix: Floats, gradient: Floats, thresholds: Floats, start: Floats) -> Floats | None:
    """H is positive definite. None if the search does not end."""
    point, is_free = start, thresholds == 0
    signs = np.sign(point)

    def value(trial: Floats) -> float:
        return float((trial - start) @ (matrix @ (trial - start) / 2 - gradient) + thresholds @ np.abs(trial))

    for _ in range(100 + 20 * len(point)):
        active = np.flatnonzero(is_free | (signs != 0))
        # Solving for the move, not for its end, keeps the digits where H is ill conditioned.
        target, unbalanced = point.copy(), gradient - matrix @ (point - start) - thresholds * signs
        target[active] += np.linalg.solve(matrix[active][:, active], unbalanced[active])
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
            entering = entering[np.argsort(-excess[entering])[: max(_FEWEST_ENTERING, len(active))]]
            signs[entering] = np.sign(score[entering])
    return None
