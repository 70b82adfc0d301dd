"""Cox's model with a log-Normal frailty, by the penalised partial likelihood (Ripatti and Palmgren, 2000), as in coxme.

The predictor is Xβ + Tu, with u standard Normal and T = ZΛ. W is minus the second derivatives of the log partial
likelihood l in the units' predictors; it is not diagonal, so H = I + T'WT is dense. With

    P(β, Λ) = the least over u of -2 l + u'u,     G(Λ) = log det H, where β and u both minimise that,

the objective is P + G. At its least the coefficients and effects maximise the penalised partial likelihood, and Λ
maximises Laplace's approximation to its integral. G has few arguments, so its derivatives are central differences.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.likelihood.marginal import DIFFERENCE_STEP, Marginal, Posterior, with_variances_determined
from glimpy.numeric.likelihood.objective import reach
from glimpy.numeric.likelihood.peaks import Peak
from glimpy.numeric.mixed.effects import Effects
from glimpy.numeric.mixed.precision import Cholesky
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood

_MOST_STEPS, _MOST_HALVINGS = 200, 40
_AT_THE_MODE, _NEAR_THE_MODE = 1e-23, 1e-17
"""Falls that a step promises. log det H errs by about the square root. Below the second, rounding may stop it."""
_UPDATES, _ROUGHLY = 2, 1e-1
"""Of a start for Λ; and the fall that is promised where a mode is near enough for those."""
_MOST_SCALING = 25
"""Of a variance in one update. A start too near 0 would be at a stationary point."""
_SLOW = 0.2
"""A step that promises this share of the last one's fall shows that H should be worked out again."""
_LONGEST_STEP = 5.0
"""In a linear predictor, until that is itself larger. A longer step could land where the likelihood is too flat to show
the way back."""
_RIDGE = 1e-11
"""Of X'X. Where an estimate is infinite, this penalty gives G a point at which it is within rounding of its limit."""
_SAME = 1e-8
"""In a linear predictor. A search's last step is shorter than this, and needs no new point."""
_NEAR = 0.05
"""In a linear predictor. The information at a point this near will do to step by."""


class Point:
    """The penalised partial likelihood at some `coefficients` β, `effects` u and `entries` of Λ."""

    def __init__(self, likelihood: "Frailty", entries: Floats, coefficients: Floats, effects: Floats):
        self.partial, self.design, self._z = likelihood.conditional, likelihood.effects, likelihood.columns
        self.entries, self.coefficients, self.effects = entries, coefficients, effects
        self.factors = self.design.factors(entries, least=0.0)
        self.units = CoxEvaluation(
            self.partial, coefficients @ self.partial.x + self.times(effects) + self.partial.offsets
        )
        self.deviance = self.units.deviance + float(effects @ effects)

    def times(self, effects: Floats) -> Floats:
        """T times a vector, or each column of a matrix."""
        return np.asarray(self._z @ self.design.transformed(self.factors, effects))

    def project(self, values: Floats) -> Floats:
        """The same for T'."""
        return self.design.transformed([factor.T for factor in self.factors], self._z.T @ values)

    @property
    def entry_score(self) -> Floats:
        """In the entries of Λ. At the mode of u, it is that of P."""
        slopes, effects = map(self.design.by_grouping, (self._z.T @ self.units.slopes, self.effects))
        return self.design.packed([own @ u.T for own, u in zip(slopes, effects)])

    @lazy
    def products(self) -> tuple[Floats, Floats, Floats]:
        """Z'WZ, Z'WX and X'WX. These cost as much as dozens of other points."""
        units = self.units
        return units.information_in(self._z), self._z.T @ units.curvature_times_x(1.0), units.information

    @lazy
    def curvature(self) -> "_Curvature":
        return _Curvature(self, self.factors)


class _Curvature:
    """The second derivatives for some Λ, with the W of a point. `precision` is of H, `mode_slopes` are minus the
    derivatives of the mode of u in β, and `information` is that of P in β: X'WX - X'WT H⁻¹ T'WX."""

    def __init__(self, point: Point, factors: list[Floats]):
        (squares, cross, own), design, transposes = point.products, point.design, [factor.T for factor in factors]
        matrix = design.transformed(transposes, design.transformed(transposes, squares).T)
        matrix[np.diag_indices(design.size)] += 1
        self.precision, cross = Cholesky(matrix), design.transformed(transposes, cross)
        self.mode_slopes = self.precision.solve(cross)
        self.information = own - cross.T @ self.mode_slopes


def _newton_step(point: Point, guide: _Curvature, penalty: Floats | None) -> tuple[Floats, Floats, float]:
    """In β and in u, by the second derivatives of a `guide`; and the fall that it promises."""
    score = point.project(point.units.slopes) - point.effects
    step = guide.precision.solve(score)
    if penalty is None:
        return 0 * point.coefficients, step, float(step @ score)
    own_score = point.units.score - penalty @ point.coefficients - score @ guide.mode_slopes
    own = Cholesky(guide.information + penalty).solve(own_score)
    return own, step - guide.mode_slopes @ own, float(step @ score + own @ own_score)


class Frailty(Marginal):
    """`effects` are for every unit, and `columns` is Z. While it is `holding` Λ, the constant G is left out."""

    conditional: PartialLikelihood

    def __init__(self, partial: PartialLikelihood, effects: Effects):
        super().__init__(partial, effects.of_rows(partial.sets.units))
        slots, count = self.effects.columns.shape
        rows = self.effects.columns.T.ravel(), self.effects.places.T.ravel(), slots * np.arange(count + 1)
        self.columns: Any = sparse.csr_array(rows, (count, effects.size))
        self.penalty: Floats = np.zeros((partial.size, partial.size))
        self._last: Point | None = None
        self._evaluated: Point | None = None
        self._joint: _JointMode | None = None

    def beside_penalty(self, diagonal: Floats) -> Self:
        other = copy(self)
        other.penalty, other._joint = np.diag(diagonal), None
        return other

    def mode(
        self, entries: Floats, near: Point | None, coefficients: Floats | None = None, tolerance: float = _AT_THE_MODE
    ) -> Point:
        """Of u at these `coefficients`, or else of β and u. It starts from a point that is `near`, and keeps the W of
        that for as long as it serves. Raises `NotPositive` if there is none."""
        penalty = self.penalty + _RIDGE * self.conditional.metric if coefficients is None else None

        def total(point: Point) -> float:
            return point.deviance + (0 if penalty is None else float(point.coefficients @ penalty @ point.coefficients))

        if coefficients is None:
            coefficients = near.coefficients if near else np.zeros(self.conditional.size)
        point = Point(self, entries, coefficients, near.effects if near else np.zeros(self.effects.size))
        source, before = near or point, math.inf
        is_same = np.abs(entries - source.entries).max() < 2 * DIFFERENCE_STEP
        guide = source.curvature if is_same else _Curvature(source, point.factors)
        for _ in range(_MOST_STEPS if math.isfinite(point.deviance) else 0):
            own, step, promised = _newton_step(point, guide, penalty)
            if promised > max(_SLOW * before, _NEAR_THE_MODE):
                source, guide = point, point.curvature
                own, step, promised = _newton_step(point, guide, penalty)
            rounding = 1e-13 * (abs(point.deviance) + self.rows * self.typical_weight)
            if promised < tolerance or (before / 2 < promised < (rounding if source is point else _NEAR_THE_MODE)):
                return point
            longest = max(_LONGEST_STEP, reach(self.conditional, point.coefficients))
            share = longest / np.abs(own @ point.partial.x + point.times(step)).max(initial=longest)
            for _ in range(_MOST_HALVINGS):
                trial = Point(self, entries, point.coefficients + share * own, point.effects + share * step)
                if total(trial) <= total(point) - 0.1 * share * promised + rounding:
                    break
                share /= 2
            else:
                break
            point, before = trial, promised
        if near:
            return self.mode(entries, None, coefficients if penalty is None else None)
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
        """By the update of Fellner and Schall, which scales each column of Λ by √(u'u / effective d.f.). It needs no
        derivatives, and with large groups it comes close."""
        own, entries = np.split(start, [self.conditional.size])
        point = Point(self, entries, own, np.zeros(self.effects.size))
        with suppress(NotPositive):
            for update in range(_UPDATES):
                point = self.mode(entries, point, tolerance=_ROUGHLY)
                self._last = self._last if update else point
                variances = _Curvature(self._last or point, point.factors).precision.inverse.diagonal()
                parts = np.column_stack([point.effects**2, 1 - variances])
                totals = [np.maximum(own.sum(axis=1).T, 1e-12) for own in self.effects.by_grouping(parts)]
                ratios = [np.clip(squares / df, 1 / _MOST_SCALING, _MOST_SCALING) for squares, df in totals]
                entries = self.effects.packed([factor * np.sqrt(r) for factor, r in zip(point.factors, ratios)])
        # An estimate that runs off is left for the descent to follow.
        is_finite = reach(self.conditional, point.coefficients - own) < _LONGEST_STEP
        return np.append(point.coefficients if is_finite else own, entries)

    def point_at(self, coefficients: Floats) -> Point:
        own, entries = np.split(coefficients, [self.conditional.size])
        if (known := self._evaluated) and reach(self, coefficients - [*known.coefficients, *known.entries]) < _SAME:
            return known
        return self.mode(entries, self._last, own)

    def posterior(self, coefficients: Floats) -> Posterior:
        point = self.point_at(coefficients)
        levels = [own.astype(np.intp) for own in self.effects.by_grouping(np.arange(float(self.effects.size)))]
        covariances = [point.curvature.precision.inverse[places[:, None], places] for places in levels]
        deviance = point.deviance + point.curvature.precision.log_determinant
        return Posterior(point.effects, point.curvature.mode_slopes, covariances, deviance)

    def as_reported(self, peak: Peak) -> Peak:
        """The coefficients' covariance is that given the variances: the inverse of their penalised information."""
        own, entries = np.split(peak.root, [self.conditional.size])
        return peak._replace(root=np.vstack([own - own @ np.linalg.pinv(entries) @ entries, entries]))


class _Derivatives(NamedTuple):
    """In the entries of Λ: the `first` and `second` of G, the `moves` of β, and the `information` once β has moved."""

    first: Floats
    second: Floats
    moves: Floats
    information: Floats


class _JointMode:
    """G, about the `point` where β and u both have their mode."""

    def __init__(self, likelihood: Frailty, point: Point):
        self._likelihood, self.point, self._value = likelihood, point, point.curvature.precision.log_determinant

    def reaches(self, entries: Floats) -> bool:
        """Within the span of the differences, their quadratic is as good as another set of them."""
        return bool(np.abs(entries - self.point.entries).max() < DIFFERENCE_STEP)

    def value(self, entries: Floats) -> float:
        change = entries - self.point.entries
        return self._value + (float(change @ self.slopes(entries - change / 2)) if change.any() else 0)

    def slopes(self, entries: Floats) -> Floats:
        first, second, *_ = self.derivatives
        return first + second @ (entries - self.point.entries)

    def _moved(self, step: Floats) -> Floats:
        """After the step and after its opposite, a row of: the change in G, then β, then the score of P in Λ."""
        rows = []
        for side in (1, -1):
            point = self._likelihood.mode(self.point.entries + side * step, self.point)
            change = point.curvature.precision.log_determinant - self._value
            rows.append([change, *point.coefficients, *point.entry_score])
        return np.array(rows)

    @lazy
    def derivatives(self) -> _Derivatives:
        steps = DIFFERENCE_STEP * np.eye(len(self.point.entries))
        above, below = np.transpose([self._moved(step) for step in steps], (1, 2, 0))
        second = np.diag(above[0] + below[0])
        for i, j in combinations(range(len(steps)), 2):
            second[i, j] = second[j, i] = (
                self._moved(steps[i] + steps[j])[:, 0].sum() - second[i, i] - second[j, j]
            ) / 2
        first, moves, scores = np.split((above - below) / (2 * DIFFERENCE_STEP), [1, -len(steps)])
        second /= DIFFERENCE_STEP**2
        return _Derivatives(first[0], second, moves, (second - scores - scores.T) / 2)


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

    @lazy
    def _is_near(self) -> bool:
        """To the joint mode, whose second derivatives are known."""
        point, joint = self._point, self._joint
        return joint is not None and reach(point.partial, point.coefficients - joint.point.coefficients) < _NEAR

    def _entry_blocks(self, joint: _JointMode, own: Floats) -> tuple[Floats, Floats]:
        """The information between β and Λ, and that of Λ. At the joint mode, where β moves with Λ by B and has the
        penalised information J, the first is -JB. Elsewhere they are central differences of the score of P."""
        point, (_, second, moves, of_entries) = self._point, joint.derivatives
        if self._is_near:
            cross = -(own + self._likelihood.penalty) @ moves
            return cross, of_entries - moves.T @ cross

        def score_at(entries: Floats) -> Floats:
            moved = self._likelihood.mode(entries, point, point.coefficients)
            return np.append(moved.units.score, moved.entry_score)

        steps = DIFFERENCE_STEP * np.eye(len(second))
        changes = np.transpose([score_at(point.entries - step) - score_at(point.entries + step) for step in steps])
        cross, of_entries = np.split(changes / (2 * DIFFERENCE_STEP), [len(own)])
        return cross, (second + of_entries + of_entries.T) / 2

    def _information_by(self, point: Point) -> Floats:
        try:
            own = point.curvature.information
            if self._joint is None:
                return own
            cross, of_entries = self._entry_blocks(self._joint, own)
        except NotPositive:
            return np.full((self._likelihood.size,) * 2, np.nan)
        return with_variances_determined(np.block([[own, cross], [cross.T, of_entries]]), len(own))

    @lazy
    def rough_information(self) -> Floats:
        return self._information_by(self._joint.point) if self._joint and self._is_near else self.information

    @lazy
    def information(self) -> Floats:
        return self._information_by(self._point)
