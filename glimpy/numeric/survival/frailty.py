"""Cox's model with a log-Normal frailty, by the penalised partial likelihood (Ripatti and Palmgren, 2000), as in coxme.

The predictor is Xβ + Tu, with u standard Normal and T = ZΛ. W is minus the second derivative of the log partial
likelihood l in the units' predictors. It is not diagonal, so H = I + T'WT is dense. Define

    P(β, Λ) = the minimum over u of -2 l + u'u,     G(Λ) = log det H at the *joint mode*, where β minimises P too.

The objective is P + G. At its minimum, β and u maximise the penalised partial likelihood, and Λ maximises Laplace's
approximation to its integral. G has few arguments, so its derivatives are central differences.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.laplace.mode import ROUNDING
from glimpy.numeric.laplace.precision import Cholesky, Pattern, Precision
from glimpy.numeric.likelihood.marginal import DIFFERENCE_STEP, Marginal, Posterior, with_variances_determined
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.objective import reach
from glimpy.numeric.mixed.estimates import LEAST_DF
from glimpy.numeric.mixed.hessians import second_differences
from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood

_AT_THE_MODE = 1e-23
"""At this Newton decrement, the error in log det H is lost in rounding."""
_NEAR_THE_MODE = 1e-17
"""Below this decrement, rounding may stop the search however good its H is."""
_SLOW = 0.2
"""A decrement that keeps this share of the last one shows that H should be worked out again."""
_LONGEST_STEP = 5.0
"""A longer step in a linear predictor, unless that is already larger, could land where the likelihood is flat."""
_RIDGE = 1e-11
"""Where an estimate is infinite, this multiple of X'X gives G a point at which it is within rounding of its limit."""
_SAME = 1e-6
"""A search's last step changes no linear predictor by as much as this, and so needs no new W."""
_NEAR = 0.05
"""The information at a point whose linear predictors are this near is good enough for a step."""
_START_UPDATES = 10
"""This many cheap updates bring a start about as near as they can."""
_MOST_SCALING = 3.0
"""One such update scales a variance by at most this factor, since a start at 0 would be at a stationary point."""


class Point:
    """The penalised partial likelihood at some `coefficients` β, `effects` u and `entries` of Λ."""

    def __init__(self, likelihood: "Frailty", entries: Floats, coefficients: Floats, effects: Floats):
        self.partial, self.design, self._z = likelihood.conditional, likelihood.effects, likelihood.z
        self.entries, self.coefficients, self.effects = entries, coefficients, effects
        self.factors = self.design.factors(entries)
        eta = coefficients @ self.partial.x + self.times(effects) + self.partial.offsets
        self.units = CoxEvaluation(self.partial, eta)
        self.deviance = self.units.deviance + float(effects @ effects)

    def times(self, effects: Floats) -> Floats:
        """Returns T @ effects, for a vector or a matrix."""
        return np.asarray(self._z @ _by_level(self.design, self.factors, effects))

    def project(self, values: Floats) -> Floats:
        """Returns T' @ values."""
        return _by_level(self.design, [factor.T for factor in self.factors], self._z.T @ values)

    @property
    def entry_score(self) -> Floats:
        """This is the score in the entries of Λ. At the mode of u it is minus half the gradient of P."""
        slopes, effects = map(self.design.by_grouping, (self._z.T @ self.units.slopes, self.effects))
        return self.design.packed([own @ u.T for own, u in zip(slopes, effects)])

    @lazy
    def products(self) -> tuple[Floats, Floats, Floats]:
        """These are Z'WZ, Z'WX and X'WX, which cost as much as dozens of points."""
        units = self.units
        return units.information_in(self._z), self._z.T @ units.curvature_times_x(1.0), units.information

    @lazy
    def curvature(self) -> "Curvature[Cholesky]":
        return self.curvature_for(self.factors)

    def curvature_for(self, factors: list[Floats]) -> "Curvature[Cholesky]":
        """Returns the second derivatives with this point's W, but any Λ."""
        (squares, cross, own), transposes = self.products, [factor.T for factor in factors]
        matrix = _by_level(self.design, transposes, _by_level(self.design, transposes, squares).T)
        matrix[np.diag_indices(len(matrix))] += 1
        return Curvature(Cholesky(matrix), _by_level(self.design, transposes, cross), own)

    def joint_information(self) -> Floats:
        """Returns half the Hessian of P in β and the entries of Λ, at the mode of u.

        An entry with the indicator matrix E acts like a coefficient of the column ZEu. Since the predictor is bilinear
        in Λ and u, its information with u also has the term -E'Z'(∂l/∂η).
        """
        design, (squares, cross, own) = self.design, self.products
        slopes = self._z.T @ self.units.slopes
        moves, scores = np.zeros((2, design.size, len(design.entries)))
        for place, (index, row, column) in enumerate(design.entries):
            design.by_grouping(moves)[index][row, :, place] = design.by_grouping(self.effects)[index][column]
            design.by_grouping(scores)[index][column, :, place] = design.by_grouping(slopes)[index][row]
        whole = np.block([[own, cross.T @ moves], [moves.T @ cross, moves.T @ squares @ moves]])
        with_effects = _by_level(design, [factor.T for factor in self.factors], np.hstack([cross, squares @ moves]))
        with_effects[:, len(own) :] -= scores
        return Curvature(self.curvature.precision, with_effects, whole).information

    def poisson_curvature(self, pattern: Pattern) -> "Curvature[Precision]":
        """Returns those with the baseline hazard held. W is then the diagonal of expected events, and H is sparse."""
        weights, x = self.partial.weights * self.units.expected, self.partial.x
        precision, weighted = Precision(pattern, self.design.loadings(self.factors), weights), (x * weights).T
        return Curvature(precision, self.project(weighted), x @ weighted)


def _by_level(design: Effects, matrices: list[Floats], values: Floats) -> Floats:
    """Multiplies each level's effects (along the first axis) by its grouping's matrix."""
    parts = [np.einsum("ab,b...->a...", matrix, own) for matrix, own in zip(matrices, design.by_grouping(values))]
    return np.concatenate([part.reshape(len(part) * part.shape[1], *values.shape[1:]) for part in parts])


Factor = TypeVar("Factor", Cholesky, Precision)


class Curvature(Generic[Factor]):
    """Second derivatives, from a factor of H, T'WX and X'WX.

    `mode_slopes` are minus the derivatives of the mode of u in β, and `information` is X'WX - X'WT H⁻¹ T'WX.
    """

    def __init__(self, precision: Factor, cross: Floats, own: Floats):
        self.precision: Factor = precision
        self.mode_slopes: Floats = precision.solve(cross)
        self.information: Floats = own - cross.T @ self.mode_slopes


class _ModeSearch:
    """Newton's method for u, and for β too unless it `holds_coefficients`. It keeps one H while that serves."""

    def __init__(self, likelihood: "Frailty", holds_coefficients: bool):
        self._likelihood, self._holds_coefficients = likelihood, holds_coefficients
        self._penalty = (not holds_coefficients) * (likelihood.penalty + _RIDGE * likelihood.conditional.metric)

    def objective(self, point: Point) -> float:
        return point.deviance + float(point.coefficients @ self._penalty @ point.coefficients)

    def step(self, point: Point, guide: Curvature[Factor]) -> Step[Point]:
        score = point.project(point.units.slopes) - point.effects
        in_effects, in_own = guide.precision.solve(score), 0 * point.coefficients
        decrement = float(in_effects @ score)
        if not self._holds_coefficients:
            own_score = point.units.score - self._penalty @ point.coefficients - score @ guide.mode_slopes
            in_own = Cholesky(guide.information + self._penalty).solve(own_score)
            in_effects, decrement = in_effects - guide.mode_slopes @ in_own, decrement + float(in_own @ own_score)

        def moved(share: float) -> Point:
            coefficients, effects = point.coefficients + share * in_own, point.effects + share * in_effects
            return Point(self._likelihood, point.entries, coefficients, effects)

        length = float(np.abs(in_own @ point.partial.x + point.times(in_effects)).max())
        if length <= _LONGEST_STEP:
            return Step(moved, decrement)
        return Step(moved, decrement, min(1.0, max(_LONGEST_STEP, reach(point.partial, point.coefficients)) / length))

    def run(self, start: Point, guide: Curvature[Cholesky]) -> Point | None:
        before, was_exact, rows = math.inf, False, self._likelihood.rows * self._likelihood.typical_weight

        def step_from(point: Point) -> Step[Point]:
            nonlocal guide, before, was_exact
            step = self.step(point, guide)
            if is_exact := step.decrement > max(_SLOW * before, _NEAR_THE_MODE):
                step = self.step(point, guide := point.curvature)
            # Slow progress is a sign of rounding only if the last step had its own H.
            may_stop, before, was_exact = was_exact or step.decrement < _NEAR_THE_MODE, step.decrement, is_exact
            return replace(step, may_stop=may_stop)

        found = minimise(start, self.objective, step_from, _AT_THE_MODE, lambda value: ROUNDING * (abs(value) + rows))
        return found.point if found.converged else None


class Frailty(Marginal):
    """The objective P + G. `effects` are given for every unit. While it is `holding` Λ, the constant G is left out."""

    conditional: PartialLikelihood

    def __init__(self, partial: PartialLikelihood, effects: Effects):
        super().__init__(partial, effects.of_rows(partial.sets.units))
        slots, count = self.effects.columns.shape
        rows = self.effects.columns.T.ravel(), self.effects.places.T.ravel(), slots * np.arange(count + 1)
        self.z: Any = sparse.csr_array(rows, (count, effects.size))
        self.penalty: Floats = np.zeros((partial.size, partial.size))
        # A search starts from the `_last` mode whose W is known. `_evaluated` is the last point of the objective.
        self._last: Point | None = None
        self._evaluated: Point | None = None
        self._joint: _JointMode | None = None

    def with_ridge_penalty(self, diagonal: Floats) -> Self:
        other = copy(self)
        other.penalty, other._joint = np.diag(diagonal), None
        return other

    def mode(self, entries: Floats, near: Point | None, coefficients: Floats | None = None) -> Point:
        """Returns the mode of u at these `coefficients`, or else the joint mode. Raises `NotPositive` if there is none.

        The search starts from a point that is `near`, and with its W.
        """
        own = near.coefficients if near else np.zeros(self.conditional.size)
        effects = near.effects if near else np.zeros(self.effects.size)
        start = Point(self, entries, own if coefficients is None else coefficients, effects)
        source = near or start
        is_same = np.abs(entries - source.entries).max() < 2 * DIFFERENCE_STEP
        if math.isfinite(start.deviance):
            guide = source.curvature if is_same else source.curvature_for(start.factors)
            if found := _ModeSearch(self, holds_coefficients=coefficients is not None).run(start, guide):
                return found
        if near:
            return self.mode(entries, None, coefficients)
        raise NotPositive

    def at(self, coefficients: Floats) -> "_Evaluation":
        own, entries = np.split(coefficients, [self.conditional.size])
        try:
            if self.held is not None:
                self._last = self.mode(self.held, self._last, own)
                return _Evaluation(self, self._last, None)
            if self._joint is None or not self._joint.reaches(entries):
                self._joint = _JointMode(self, self.mode(entries, self._last))
                self._last = self._joint.point
            self._evaluated = self.mode(entries, self._joint.point, own)
            return _Evaluation(self, self._evaluated, self._joint)
        except NotPositive:
            return _Evaluation(self, None, None)

    def improved(self, start: Floats) -> Floats:
        """Alternates a step of the Poisson model with Schall's (1991) update, which scales each column of Λ by
        √(u'u / effective d.f.). Neither needs the dense H, and with large groups they come close."""
        own, entries = np.split(start, [self.conditional.size])
        point, pattern = Point(self, entries, own, np.zeros(self.effects.size)), Pattern(self.effects)
        search = _ModeSearch(self, holds_coefficients=False)
        with suppress(NotPositive):
            for _ in range(_START_UPDATES):
                guide, before = point.poisson_curvature(pattern), search.objective(point)
                step = search.step(point, guide)
                moved = backtrack(step.moved, search.objective, before, step.decrement, longest=step.longest)
                point = self._last = self._rescaled(moved[0] if moved else point, guide.precision)
        # An estimate that diverges is left for the main search to follow.
        is_finite = reach(self.conditional, point.coefficients - own) < _LONGEST_STEP
        return np.append(point.coefficients if is_finite else own, point.entries)

    def _rescaled(self, point: Point, precision: Precision) -> Point:
        """Applies Schall's update, keeping the effects Λu as they are but for the mean of each random intercept.

        The partial likelihood does not depend on that mean, which the Poisson steps would be slow to bring to 0.
        """
        design, factors, modes = self.effects, [], []
        is_intercept = np.ptp(design.columns, axis=1, keepdims=True) == 0
        parts = zip(point.factors, design.slots, design.by_grouping(point.effects), precision.level_covariances())
        for factor, slots, mode, covariances in parts:
            mode = mode - np.linalg.solve(factor, is_intercept[slots] * factor @ mode.mean(axis=1, keepdims=True))
            df = np.maximum(np.sum(1 - covariances.diagonal(), axis=0), LEAST_DF)
            scales = np.sqrt(np.clip(np.sum(mode**2, axis=1) / df, 1 / _MOST_SCALING, _MOST_SCALING))
            factors.append(factor * scales)
            modes.append(mode / scales[:, None])
        return Point(self, design.packed(factors), point.coefficients, np.concatenate(modes, axis=None))

    def point_at(self, coefficients: Floats) -> Point:
        own, entries = np.split(coefficients, [self.conditional.size])
        known = self._evaluated
        point = self.mode(entries, known or self._last, own)
        if known and reach(self, coefficients - [*known.coefficients, *known.entries]) < _SAME:
            point.products = known.products
        return point

    def posterior(self, coefficients: Floats) -> Posterior:
        point = self.point_at(coefficients)
        levels = self.effects.by_grouping(np.arange(self.effects.size))
        covariances = [point.curvature.precision.inverse[places[:, None], places] for places in levels]
        deviance = point.deviance + point.curvature.precision.log_determinant
        return Posterior(point.effects, point.curvature.mode_slopes, covariances, deviance)

    def as_reported(self, peak: Maximum) -> Maximum:
        """The coefficients' covariance is that given the variances: the inverse of their penalised information."""
        own, entries = np.split(peak.root, [self.conditional.size])
        return peak._replace(root=np.vstack([own - own @ np.linalg.pinv(entries) @ entries, entries]))


class _JointMode:
    """A quadratic approximation to G about the joint mode at one Λ, which is the `point`."""

    def __init__(self, likelihood: Frailty, point: Point):
        self._likelihood, self.point, self._value = likelihood, point, point.curvature.precision.log_determinant

    def reaches(self, entries: Floats) -> bool:
        """Within the span of the differences, their quadratic is as good as another set of them."""
        return bool(np.abs(entries - self.point.entries).max() < DIFFERENCE_STEP)

    def value(self, entries: Floats) -> float:
        change = entries - self.point.entries
        return self._value + (float(change @ self.slopes(entries - change / 2)) if change.any() else 0)

    def slopes(self, entries: Floats) -> Floats:
        first, second = self.derivatives
        return first + second @ (entries - self.point.entries)

    def _rise(self, step: Floats) -> float:
        moved = self._likelihood.mode(self.point.entries + step, self.point)
        return moved.curvature.precision.log_determinant - self._value

    @lazy
    def derivatives(self) -> tuple[Floats, Floats]:
        steps = DIFFERENCE_STEP * np.eye(len(self.point.entries))
        pairs = [(self._rise(step), self._rise(-step)) for step in steps]
        first = np.array([above - below for above, below in pairs]) / (2 * DIFFERENCE_STEP)
        return first, second_differences(self._rise, float, steps, pairs) / DIFFERENCE_STEP**2


class _Evaluation:
    """With no `point` its deviance is infinite, and nothing else may be asked of it."""

    def __init__(self, likelihood: Frailty, point: Point | None, joint: _JointMode | None):
        self._likelihood, self._joint, self.deviance = likelihood, joint, math.inf
        if point:
            self._point, self.deviance = point, point.deviance + (joint.value(point.entries) if joint else 0)

    @lazy
    def score(self) -> Floats:
        point = self._point
        if self._joint is None:
            return point.units.score
        try:
            return np.append(point.units.score, point.entry_score - self._joint.slopes(point.entries) / 2)
        except NotPositive:
            return np.full(self._likelihood.size, np.nan)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        raise NotImplementedError("units that share a random effect have no scores of their own")

    def _information_at(self, point: Point) -> Floats:
        try:
            if self._joint is None:
                return point.curvature.information
            information, own = point.joint_information(), self._likelihood.conditional.size
            information[own:, own:] += self._joint.derivatives[1] / 2
        except NotPositive:
            return np.full((self._likelihood.size,) * 2, np.nan)
        return with_variances_determined(information, own)

    @lazy
    def approximate_information(self) -> Floats:
        """This is the information at the joint mode, whose W is already known, if that is near."""
        point, joint = self._point, self._joint
        if joint and reach(point.partial, point.coefficients - joint.point.coefficients) < _NEAR:
            return self._information_at(joint.point)
        return self.information

    @lazy
    def information(self) -> Floats:
        return self._information_at(self._point)
