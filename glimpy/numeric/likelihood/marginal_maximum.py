"""The global maximum of a marginal likelihood, which may have local maxima both at a variance of 0 and beyond it."""

import math

import numpy as np

from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.maximum import Maximum, maximise, slack
from glimpy.numeric.support.arrays import Floats

USUAL_DEVIATION = 0.5
"""The first start gives the effects this standard deviation, in their predictor's unit."""
_LARGE_DEVIATION = 2.0
"""A start from this one finds a maximum at which the slopes are those within groups."""
_SLIGHT_DEVIATION = 0.02
"""A start from this one finds a maximum at or near 0, without being at that stationary point."""
_FEW_ROWS = 2000
"""With more rows, the effects are well enough determined that one start serves."""


@np.errstate(all="ignore")
def maximise_marginal(marginal: Marginal, starts: list[Floats], control: Control) -> tuple[Maximum, Floats]:
    """Also returns the first start that was used. `starts` are for the likelihood without random effects, whose own
    maximum gives another, unless it lies at infinity."""
    without = maximise(marginal.conditional, starts)
    near = starts[0] if len(without.flat) or not without.converged else without.coefficients
    chosen = [(near, USUAL_DEVIATION)]
    if marginal.rows <= _FEW_ROWS:
        chosen += [(near, _LARGE_DEVIATION), *((start, USUAL_DEVIATION) for start in starts[:2] if start is not near)]
    points = [np.append(start, marginal.entries_for(deviation)) for start, deviation in chosen]
    points = points if marginal.rows <= _FEW_ROWS else [marginal.improved(points[0])]
    peak = maximise(marginal, points, control)
    if not (peak.converged or control.cycles):
        # The approximation jumps where a level's mode does, and a search can stall there. Another may have converged.
        peaks = (maximise(marginal, [point]) for point in points if math.isfinite(marginal.at(point).deviance))
        peak = min((other for other in peaks if other.converged), key=lambda other: other.deviance, default=peak)
    if peak.deviance > without.deviance + 10 * slack(marginal, without.deviance) and not control.cycles:
        other = maximise(marginal, [np.append(without.coefficients, marginal.entries_for(_SLIGHT_DEVIATION))])
        if other.deviance < peak.deviance:
            peak = other._replace(rival=peak.deviance if peak.converged else other.rival)
    return marginal.as_reported(peak), points[0]
