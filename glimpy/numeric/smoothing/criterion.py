"""The REML criterion for smoothing parameters, under a quadratic approximation to the deviance D.

With information H and penalty S = Σ λj Sj, -2 log restricted likelihood is, by Laplace's method (Wood, 2011),

    (D + β'Sβ) / φ + log det (H + S) - log det S + the terms in φ alone,

at the β that minimises D + β'Sβ. Its arguments are the log smoothing parameters ρ = log λ.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, NotPositive
from glimpy.numeric.optimise.line_search import HALVINGS, backtrack
from glimpy.numeric.smoothing.factors import Factor, MixedGram, factorised
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.deferred import lazy

_LONGEST_STEP = 4.0
"""Over about this change in ρ, the effective d.f. go from a tenth of their range to nine tenths."""
_MOST_STEPS = 100
_FLAT = 1e-7
"""A gradient in ρ below this counts as 0. Near a straight line, it is about the d.f. that the curve still has."""
_SHORTER_STEPS = HALVINGS[:20]
"""A step that fails at a millionth of its length is lost in rounding."""
_ROUNDING = 1e-14
_TYPICAL_TERM = 1e3
"""The criterion may be a small difference between terms as large as this, and has their rounding error."""


def rounding_of(value: float) -> float:
    """The criterion's rounding error. Its determinants cancel, so it is not small where the value is."""
    return _ROUNDING * (abs(value) + _TYPICAL_TERM)


class Local(NamedTuple):
    """The unpenalised deviance, with its score and information, at some coefficients.

    They are `on_edge` if some fitted values rest on the boundary of the valid means, where the score need not be 0.
    """

    coefficients: Floats
    deviance: float
    score: Floats
    gram: Gram | MixedGram
    on_edge: bool = False

    def penalised_deviance(self, penalty: Floats) -> float:
        return self.deviance + float(penalty @ self.coefficients**2)

    def penalised_score(self, penalty: Floats) -> Floats:
        return self.score - penalty * self.coefficients


class SecantCorrection(NamedTuple):
    """A quadratic in ρ about a `centre`, for the curvature that the approximation has been found to lack."""

    centre: Floats
    hessian: Floats

    def updated(self, new_centre: Floats, gradient_error: Floats) -> "SecantCorrection":
        """The least symmetric change that accounts for the error: the Powell-symmetric-Broyden update."""
        move = new_centre - self.centre
        along = move / (move @ move)
        change = np.outer(gradient_error, along) + np.outer(along, gradient_error)
        change -= (gradient_error @ move) * np.outer(along, along)
        return SecantCorrection(new_centre, self.hessian + change)


class Approximation(NamedTuple):
    """Each row of `penalties` is the diagonal of an Sj. The scale is fixed, unless it is profiled out on `scale_df`.

    `log_det_gradient` is the gradient of log det (H + S) in the coefficients: REML's third-derivative term.
    """

    local: Local
    penalties: Floats
    scale: float = 1.0
    scale_df: float = 0.0
    log_det_gradient: Floats | None = None
    correction: SecantCorrection | None = None

    def at(self, log_lambdas: Floats) -> "Point | None":
        """None where the criterion has no finite value."""
        try:
            point = Point(self, log_lambdas, factorised(self.local.gram, np.exp(log_lambdas) @ self.penalties))
        except NotPositive:
            return None
        return point if math.isfinite(point.value) else None


class Derivatives(NamedTuple):
    gradient: Floats
    hessian: Floats


class Point:
    """The criterion at one ρ. `penalty` is the diagonal of S, and the rows of `parts` are those of the λj Sj.

    `coefficients` minimise the approximate penalised deviance, which is `decrement` below that of the `Local`.
    """

    def __init__(self, approximation: Approximation, log_lambdas: Floats, factor: Factor):
        self.approximation, self.log_lambdas, self.factor, local = (
            approximation,
            log_lambdas,
            factor,
            approximation.local,
        )
        self.penalty, self.parts = factor.penalty, approximation.penalties * np.exp(log_lambdas)[:, None]
        score = local.penalised_score(self.penalty)
        self.step = factor.solve(score)
        self.decrement = float(score @ self.step)
        self.coefficients = local.coefficients + self.step
        self.deviance = local.deviance - 2 * float(local.score @ self.step) + factor.quadratic_form(self.step)
        self.penalised_deviance = self.deviance + float(self.penalty @ self.coefficients**2)

    def under(self, approximation: Approximation) -> "Point":
        """The same ρ under another approximation with the same `Local`."""
        return Point(approximation, self.log_lambdas, self.factor)

    @lazy
    def determinants(self) -> float:
        """log det (H + S) - log det S, allowing for the way that H changes with the coefficients."""
        value = self.factor.log_determinant - np.log(self.penalty[self.penalty > 0]).sum()
        if self.approximation.log_det_gradient is not None:
            value += self.approximation.log_det_gradient @ self.step
        if correction := self.approximation.correction:
            move = self.log_lambdas - correction.centre
            value += move @ correction.hessian @ move / 2
        return float(value)

    @lazy
    def value(self) -> float:
        if not (df := self.approximation.scale_df):
            return self.penalised_deviance / self.approximation.scale + self.determinants
        return df * math.log(self.penalised_deviance) + self.determinants if self.penalised_deviance > 0 else math.inf

    @lazy
    def coefficient_slopes(self) -> Floats:
        """dβ/dρj = -(H + S)⁻¹ λj Sj β, in a row for each j."""
        return -np.array([self.factor.solve(part * self.coefficients) for part in self.parts])

    @lazy
    def derivatives(self) -> Derivatives:
        """Among `variance_penalties`, the Hessian has the average information (Gilmour, Thompson and Cullis, 1995) in
        place of traces that would cost more than the factorisation. All else is exact."""
        approximation, parts, slopes = self.approximation, self.parts, self.coefficient_slopes
        df, (single, double) = approximation.scale_df, self.factor.traces(parts)
        scale = self.penalised_deviance / df if df else approximation.scale
        shares = parts / np.where(self.penalty > 0, self.penalty, 1)
        squares, products = parts @ self.coefficients**2 / scale, (parts * self.coefficients) @ slopes.T / scale
        gradient, hessian = squares + single - shares.sum(axis=1), 2 * products - double + shares @ shares.T
        is_averaged = self.factor.variance_penalties(parts)
        # The term in the gradient vanishes at the optimum. Away from it, its sign is chosen so as not to overshoot.
        averaged = products + np.diag(squares - gradient + np.maximum(-gradient, gradient / 2))
        hessian = np.where(np.outer(is_averaged, is_averaged), averaged, hessian)
        if df:
            hessian -= np.outer(squares, squares) / df
        if approximation.log_det_gradient is not None:
            gradient += slopes @ approximation.log_det_gradient
            second_order = (parts * self.factor.solve(approximation.log_det_gradient)) @ slopes.T
            hessian -= second_order + second_order.T
        hessian += np.diag(gradient)
        if correction := approximation.correction:
            gradient += correction.hessian @ (self.log_lambdas - correction.centre)
            hessian += correction.hessian
        return Derivatives(gradient, hessian)


def minimised(start: Point, lowest: Floats, highest: Floats, resolution: float) -> Point:
    """Newton's method within bounds on ρ. The Hessian's eigenvalues are made positive, so each step is downhill.

    One of the `variance_penalties` is left where it is once its own step would be below the `resolution`.
    """
    here, is_costly = start, start.factor.variance_penalties(start.parts)
    for _ in range(_MOST_STEPS):
        (gradient, hessian), origin, noise = here.derivatives, here.log_lambdas, rounding_of(here.value)
        has_room = np.where(gradient > 0, origin > lowest, origin < highest)
        free = has_room & (np.abs(gradient) > np.maximum(_FLAT, is_costly * resolution * hessian.diagonal()))
        if not free.any():
            break
        values, vectors = np.linalg.eigh(hessian[free][:, free])
        along, step = gradient[free] @ vectors, np.zeros(len(gradient))
        step[free] = -vectors @ (along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + TINY))

        def moved(length: float, origin: Floats = origin, step: Floats = step) -> Point | None:
            return start.approximation.at(np.clip(origin + length * step, lowest, highest))

        if not (accepted := backtrack(moved, lambda point: point.value, here.value, 0.0, noise, shares=_SHORTER_STEPS)):
            break
        trial, length = accepted
        if length < 1 and trial.value > here.value - noise:
            break
        here = trial
    return here
