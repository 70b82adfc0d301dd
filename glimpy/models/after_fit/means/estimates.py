"""Averages of predictions with their standard errors, and confidence limits that keep within the response's range."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.inference.significance import critical_values, two_sided
from glimpy.numeric.support.arrays import Floats, Ints


class Estimates(NamedTuple):
    """Some functions of the coefficients. `gradients` has a row for each. If they were found by numerical
    differentiation, two may differ by up to a share `noise` of their size when the model makes them equal."""

    values: Floats
    gradients: Floats
    noise: float = 0.0

    @classmethod
    def of(cls, found: Iterable[tuple[float, Floats]], noise: float = 0.0) -> "Estimates":
        values, gradients = zip(*found)
        return cls(np.array(values), np.array(gradients), noise)

    def taken(self, rows: Ints) -> "Estimates":
        return Estimates(self.values[rows], self.gradients[rows], self.noise)

    def times(self, sizes: Floats) -> "Estimates":
        return Estimates(self.values * sizes, self.gradients * sizes[:, None], self.noise)


class Figures(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


class Scale(NamedTuple):
    """Limits are symmetric on the scale of the `link`, and are cut off at `low` and `high`."""

    link: Link = LINKS["identity"]
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, fit: Fit, outcome: Outcome) -> "Scale":
        """The scale of a prediction's limits."""
        return cls(fit.limit_link(outcome), *fit.outcome_range(outcome))

    def limits(self, values: Floats, reach: Floats) -> tuple[Floats, Floats]:
        """`reach` is the half-width that the limits would have on the response's own scale. They do have it at a value
        where the link is infinite or flat."""
        centre = self.link.predictor(values)
        half_width = reach / np.abs(self.link.means(centre).slope)
        ends = np.array([centre - half_width, centre + half_width])
        if self.link.has_units and self.link.name != "identity":
            # Under a power link, a limit that crosses η = 0 stands for the mean at that end of its range.
            ends = np.where(ends * centre < 0, np.copysign(0.0, centre), ends)
        lower, upper = np.sort([self.link.means(end).mean for end in ends], axis=0)
        is_plain = ~(np.isfinite(centre) & np.isfinite(half_width))
        lower, upper = np.where(is_plain, values - reach, lower), np.where(is_plain, values + reach, upper)
        return np.clip(lower, self.low, self.high), np.clip(upper, self.low, self.high)


def wald_figures(fit: Fit, values: Floats, roots: Floats, level: float, scale: Scale = Scale()) -> Figures:  # noqa: B008
    """The delta method. `roots` are from `Fit.gradient_root`."""
    errors = np.linalg.norm(roots, axis=1)
    return Figures(values, errors, *scale.limits(values, critical_values(level, fit.df_of_each(roots)) * errors))


def roots_of(fit: Fit, gradients: Floats) -> Floats:
    """As `Fit.gradient_root`. If no estimate is finite that has no columns, and could not show a missing gradient."""
    roots = fit.gradient_root(gradients)
    return roots if roots.shape[1] else np.where(np.isnan(gradients).any(axis=1, keepdims=True), np.nan, 0.0)


def figures_of(fit: Fit, found: Estimates, level: float, scale: Scale) -> Figures:
    return wald_figures(fit, found.values, roots_of(fit, found.gradients), level, scale)


class Band(NamedTuple):
    """Estimates from one of the other fits whose limits, at its own `level`, make a smooth's confidence band. That
    allows for the estimated smoothness. The first such fit is undersmoothed, and p-values are taken from it."""

    fit: Fit
    level: float
    estimates: Estimates


def within_bands(figures: Figures, of_bands: Sequence[Figures]) -> Figures:
    if not of_bands:
        return figures
    lower, upper = np.min([own.lower for own in of_bands], axis=0), np.max([own.upper for own in of_bands], axis=0)
    return figures._replace(lower=lower, upper=upper)


def p_values(fit: Fit, found: Estimates) -> Floats:
    """Wald's tests that each is 0."""
    roots = roots_of(fit, found.gradients)
    return two_sided(found.values / np.linalg.norm(roots, axis=1), fit.df_of_each(roots))
