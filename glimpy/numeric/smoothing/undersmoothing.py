"""Undersmoothing: confidence limits, for a curve that came out nearly straight, from a fit with lighter penalties.

Limits from (H + S)⁻¹ take the smoothing parameters as known. They hold where the data leave a curve several d.f., but
REML often fits a faint wave as a line, and a line's limits miss it. The first-order allowance of Wood, Pya and Säfken
(2016) is built from the derivatives of the estimates in the log smoothing parameters, which vanish at a line. So the
limits are centred on an undersmoothed curve instead, which has little bias whatever REML chose.

With S' for the lighter penalty, one scoring step gives β' = Tβ, where T = (H + S')⁻¹(H + S). The limits have the
sampling variance of β', and the allowance for bias that the fit had, VSV for V = (H + S)⁻¹. So they tend to the
usual ones as S' tends to S. All this needs only the fit's estimates, penalties and V.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import optimize

LEAST_DF = 4.0
"""The penalised part of a curve is given at least these d.f. In benchmarks/smooth_coverage.py, 3 is too few for two
cycles of a wave in binary data, and more would only widen the limits."""
_MOST_SHARE = 0.8
"""A small basis is given this share of its possible d.f. The rest of the penalty keeps the scoring step stable."""
_ROUNDING = 1e-14
"""A component with fewer d.f. than this has only rounding error."""
_UNSEEN = 1e-6
"""The data say nothing of a component whose d.f. are below this share of the largest."""
_ENOUGH = 1 - 1e-6
"""A curve that has this share of the wanted d.f. is left as it is."""


def _lightening(whitened: Floats) -> float:
    """The factor t that multiplies one penalty, given the rows of S^½ V^½ for its columns. A component with e d.f. then
    has e / (e + t(1 - e))."""
    dfs = 1 - np.linalg.svd(whitened, compute_uv=False) ** 2
    dfs = dfs[dfs > max(_ROUNDING, _UNSEEN * dfs.max(initial=0))]
    wanted = min(LEAST_DF, _MOST_SHARE * len(dfs))
    if dfs.sum() >= wanted * _ENOUGH:
        return 1.0

    def excess(log_factor: float) -> float:
        return float(np.sum(dfs / (dfs + math.exp(log_factor) * (1 - dfs)))) - wanted

    return math.exp(optimize.brentq(excess, math.log(dfs.min()) - 3, 0.0))


class Undersmoothing(NamedTuple):
    """T = I + `left` @ `right`, where `right` is applied only to the `columns` whose penalty is lightened. `whitened`
    has their rows of S^½ V^½."""

    columns: Ints
    left: Floats
    right: Floats
    whitened: Floats

    @classmethod
    def of(cls, root: Floats, penalties: Sequence[tuple[Ints, Floats]]) -> "Undersmoothing | None":
        """`root` is V^½, and each penalty has its places and its diagonal there. None if none needs lightening.

        Where a surface's two penalties overlap, each is judged by the columns that it alone has.
        """
        total, lighter = np.zeros((2, len(root)))
        for places, diagonal in penalties:
            total[places] += diagonal
        if not np.isfinite(root[total > 0]).all():
            return None
        for places, diagonal in penalties:
            alone = places[(diagonal > 0) & (diagonal == total[places])]
            alone = alone if len(alone) else places[diagonal > 0]
            lighter[places] += diagonal * _lightening(root[alone] * np.sqrt(total[alone])[:, None])
        if not len(columns := np.flatnonzero(lighter < total)):
            return None
        roots, factors = np.sqrt(total[columns]), lighter[columns] / total[columns]
        whitened = root[columns] * roots[:, None]
        # By Woodbury's identity, (H + S')⁻¹(S - S') = V ((S - S')⁻¹ - V)⁻¹ over those columns.
        middle = np.eye(len(columns)) - whitened @ whitened.T + np.diag(factors / (1 - factors))
        return cls(columns, root @ whitened.T, np.linalg.solve(middle, np.diag(roots)), whitened)

    def moved(self, values: Floats) -> Floats:
        """T times some coefficients, or a root of their covariance."""
        return np.asarray(values + self.left @ (self.right @ values[self.columns]))

    def model_root(self, root: Floats) -> Floats:
        """The root of the limits' covariance, from V^½. It uses V - VSV = V^½ (I - W'W) V^½, where W is `whitened`."""
        _, values, directions = np.linalg.svd(self.whitened, full_matrices=False)
        sampling = root - root @ directions.T * (1 - np.sqrt(np.maximum(1 - values**2, 0))) @ directions
        return np.hstack([self.moved(sampling), self.left])
