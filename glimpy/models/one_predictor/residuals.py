"""The kinds of residual, and Cook's distances, for a fit with one mean for each unit."""

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import are_rates
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions.families import NORMAL
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.distributions.quadrature import integral
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.deferred import special

RESIDUALS = ("DEVIANCE", "PEARSON", "RESPONSE", "WORKING", "WALD", "MODIFIED", "QUANTILE")
OF_SURVIVAL = ("MARTINGALE", "COXSNELL")
FULL_LEVERAGE = 1 - 1e-12
"""A leverage above this differs from 1 only by rounding error."""
_NEAR_ZERO = 1e-4
"""Below this standardised residual r, the modified one takes its limit, since its rounding error grows as 1/r³."""
_DIFFERENCE_STEP = 1e-6
"""The mean moves by this share of itself for a central difference of the variance function."""


def unit_deviances(fit: Fit) -> Floats:
    if fit.model.serial:
        return fit.residuals("DEVIANCE") ** 2
    return np.where(fit.frame.prior * fit.frame.totals == 0, 0, fit.units.deviance * fit.frame.residual_weights)


def _one_less_leverage(fit: Fit) -> Floats:
    """1 - h. It is missing for a unit of leverage 1, which is fitted exactly whatever its response."""
    return np.where(fit.leverages < FULL_LEVERAGE, 1 - fit.leverages, np.nan)


def cook_distances(fit: Fit) -> Floats:
    """r² h / (φ p (1 - h)²), for the Pearson residual r, the leverage h and p parameters (Cook, 1977)."""
    frame, leverages = fit.frame, fit.leverages
    # A sampling weight is in the leverage, and so must be in the residual that it multiplies.
    squares, rank = fit.pearson_residuals**2 * frame.multiplicities / frame.cases, frame.observations - fit.solution.df
    return np.asarray(squares * leverages / (fit.scales * _one_less_leverage(fit) ** 2 * rank))


def of_kind(fit: Fit, kind: str, uniforms: Floats | None = None) -> Floats:
    frame, units = fit.frame, fit.units
    difference = frame.y - units.mean
    if kind == "RESPONSE":
        return difference * frame.totals
    if kind == "WORKING":
        return difference / units.slope
    if kind == "PEARSON":
        return fit.pearson_residuals
    if kind == "QUANTILE":
        return _quantile(fit, uniforms)
    if kind == "WALD":
        return _wald(fit)
    shares = unit_deviances(fit)
    deviance = np.where(shares == 0, 0, np.sign(difference) * np.sqrt(np.abs(shares)))
    return deviance if kind == "DEVIANCE" else _modified(fit, deviance)


def standardised(fit: Fit, values: Floats) -> Floats:
    return np.asarray(values / np.sqrt(fit.scales * _one_less_leverage(fit)))


def _wald(fit: Fit) -> Floats:
    """(θ(y) - θ(μ)) √(w V(y)), where the canonical parameter θ has derivative 1/V."""
    frame, family = fit.frame, fit.family
    y, mean, (low, high) = frame.y, fit.units.mean, family.mean_range
    theta = integral(lambda t, _: 1 / family.variance(Identity(t)), mean, y, family.mean_range, family.kinks)
    wald = theta * np.sqrt(frame.residual_weights * family.variance(Identity(y)))
    return np.where((y > low) & (y < high), wald, np.nan)


def _modified(fit: Fit, deviance: Floats) -> Floats:
    """Barndorff-Nielsen's (1986) r* = r + (φ/r) log(Wald/r), for the deviance residual r."""
    is_small = np.abs(deviance) <= _NEAR_ZERO * np.sqrt(fit.scales)
    ratio = np.where(is_small, np.nan, np.log(_wald(fit) / deviance) / deviance)
    mean, step = fit.units.mean, _DIFFERENCE_STEP * np.abs(fit.units.mean) + TINY
    slope = (fit.family.variance(Identity(mean + step)) - fit.family.variance(Identity(mean - step))) / (2 * step)
    skew = slope / (6 * np.sqrt(fit.units.variance * fit.frame.residual_weights))
    return np.asarray(deviance + fit.scales * np.where(is_small, skew, ratio))


def _quantile(fit: Fit, uniforms: Floats | None) -> Floats:
    """Randomised quantile residuals (Dunn and Smyth, 1996)."""
    family, frame = fit.family, fit.frame
    if family.cumulative is None:
        raise Unavailable(
            f"the {family.name} error has no distribution function to take quantiles from", "Use DEVIANCE."
        )
    if family.cumulative is NORMAL.cumulative:
        return np.where(frame.is_used, fit.pearson_residuals / np.sqrt(fit.scales), np.nan)
    scales, response, means, totals = fit.scales / frame.precisions, frame.response, fit.units.mean, frame.totals
    if fit.k is None and are_rates(frame):
        response, totals = np.rint(response * frame.precisions), totals * frame.precisions
        means = means if family.has_trials else means * frame.precisions
    upper = family.cumulative(response, means, totals, scales)
    if family.discrete and uniforms is not None:
        lower = family.cumulative(response - 1, means, totals, scales)
        upper = lower + uniforms * (upper - lower)
    elif uniforms is not None:
        # The Tweedie has a point mass at 0.
        upper = np.where(frame.response == 0, uniforms * upper, upper)
    return np.where(frame.is_used, special.ndtri(upper), np.nan)
