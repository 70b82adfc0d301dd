"""The top of a marginal likelihood, which may have a peak at a variance of 0 and another beyond it."""

import math

import numpy as np

from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.peaks import Peak, highest_peak, slack
from glimpy.numeric.support.arrays import Floats

USUAL_DEVIATION, _LARGE, _SLIGHT = 0.5, 2.0, 0.02
"""Standard deviations of the effects to start from, in their predictor's unit."""
_FEW_ROWS = 2000
"""With more, the effects are well enough determined that one start serves."""


@np.errstate(all="ignore")
def highest_marginal_peak(marginal: Marginal, starts: list[Floats], control: Control) -> tuple[Peak, Floats]:
    """With the first start. `starts` are those of the likelihood without random effects, whose own peak gives another,
    unless it lies at infinity."""
    without = highest_peak(marginal.conditional, starts)
    near = starts[0] if len(without.flat) or not without.converged else without.coefficients
    chosen = [(near, USUAL_DEVIATION)]
    if marginal.rows <= _FEW_ROWS:
        chosen += [(near, _LARGE), *((start, USUAL_DEVIATION) for start in starts[:2] if start is not near)]
    points = [np.append(start, marginal.entries_for(deviation)) for start, deviation in chosen]
    points = points if marginal.rows <= _FEW_ROWS else [marginal.improved(points[0])]
    peak = highest_peak(marginal, points, control)
    if not (peak.converged or control.cycles):
        # Where a density is not log-concave H can become singular, and the approximation rise without end toward that.
        peaks = (highest_peak(marginal, [point]) for point in points if math.isfinite(marginal.at(point).deviance))
        peak = min((other for other in peaks if other.converged), key=lambda other: other.deviance, default=peak)
    if peak.deviance > without.deviance + 10 * slack(marginal, without.deviance) and not control.cycles:
        other = highest_peak(marginal, [np.append(without.coefficients, marginal.entries_for(_SLIGHT))])
        if other.deviance < peak.deviance:
            peak = other._replace(rival=peak.deviance if peak.converged else other.rival)
    return marginal.as_reported(peak), points[0]
