"""-2 log of the marginal likelihood of a model with Normal random effects, and its exact gradient.

By Laplace's approximation, which is exact for a linear model, it is Σ deviance/φ + u'u + log det H at the mode of the
effects u, with the responses' log_normaliser. The restricted likelihood integrates over the fixed effects too.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.estimators.gauss_newton import Linearised
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.mixed.effects import Effects, Grouping
from glimpy.numeric.mixed.precision import LARGE_MATRIX, FixedInformation, Pattern, Precision
from glimpy.numeric.mixed.quadrature import Quadrature
from glimpy.numeric.mixed.responses import Responses, Rows
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import one_blas_thread

_NEAREST_TO_ZERO = 1e-7
"""For the diagonal of Λ, in standard errors of the rows' mean. It adds only its square to the criterion."""
_MOST_NEWTON_STEPS = 100
"""To the mode. From far out on a logarithmic link, each gains only 1 in the linear predictor."""
_AT_AN_EDGE = 1e-5
"""Of a typical predictor. Steps that are cut back to stay valid come this near within some twenty cycles."""
_WORTH_THREADS = 2500
"""From this order, factorising and inverting the dense block takes most of the time."""
_LONG = 10_000
"""Rows, from which BLAS starts its threads for a product of vectors."""
_K_NUDGE = 1e-4
"""For the central difference in 1/√k, as a share of that or of the size at which it starts to matter."""


class Method(NamedTuple):
    """`restricted` adjusts the dispersions for the fixed effects. `laplace` allows for the way that the weights move
    with the estimates, which Schall's method does not. Over 1 of `points` asks for quadrature."""

    restricted: bool = True
    laplace: bool = True
    points: int = 1


MAXIMUM_LIKELIHOOD = Method(restricted=False)


class Mixed(NamedTuple):
    """The largest of the `groupings` comes first. `scale` is fixed, or is the design for its logarithm, and a
    `predictor` takes the place of the problem's design. No design has an aliased column."""

    problem: Problem
    groupings: Sequence[Grouping]
    scale: float | Design
    estimates_k: bool = False
    predictor: Linearised | None = None


class Invalid(Exception):
    """A point at which the criterion has no value."""


class Likelihood:
    """A *point* holds the free entries of each Λ, the coefficients of log φ, any 1/√k, and the fixed effects.

    A linear model leaves the fixed effects out, unless it `keeps_fixed`, since they follow from the rest. `spread` is
    roughly the scale, and sets what counts as small.
    """

    def __init__(self, model: Mixed, method: Method, spread: float, keeps_fixed: bool = False):
        self.model, self.method, self.spread, problem = model, method, spread, model.problem
        self.is_linear = problem.is_linear and model.predictor is None and not keeps_fixed
        self.effects = Effects(model.groupings, np.array(problem.weights))
        self.pattern = Pattern(self.effects)
        information = problem.typical_weight * float(problem.weights.sum()) / spread
        self._pooled_error = information**-0.5
        self.sampling_errors = [math.sqrt(grouping.levels / information) for grouping in model.groupings]
        ends = np.cumsum([len(self.effects.entries), model.scale.size if isinstance(model.scale, Design) else 0])
        self.of_factors, self.of_scale = slice(0, ends[0]), slice(ends[0], ends[1])
        self.of_k = slice(ends[1], ends[1] + model.estimates_k)
        self.of_fixed = slice(self.of_k.stop, self.of_k.stop + (0 if self.is_linear else problem.design.width))
        self.size = self.of_fixed.stop
        self.k_unit = 1 / math.sqrt(1 + abs(problem.typical_mean))

    def by(self, method: Method, keeps_fixed: bool = False) -> "Likelihood":
        return Likelihood(self.model, method, self.spread, keeps_fixed)

    @property
    def is_observed(self) -> bool:
        """Whether H has the observed weights, as in Laplace's own method. Lee and Nelder's has the expected."""
        return self.method.laplace and not self.method.restricted

    @property
    def is_objective(self) -> bool:
        """Whether the estimates minimise the value. If not, they only solve the equations in `gradient`."""
        return self.is_linear or self.is_observed

    def blas_threads(self) -> AbstractContextManager[object]:
        """Only a very large dense block gains by them. Elsewhere they spin, and on a busy machine that is ruinous."""
        others = self.pattern.others
        if others >= LARGE_MATRIX:
            import_module("scipy.linalg")
        is_heavy = len(self.model.problem.y) > _LONG or others >= LARGE_MATRIX
        return one_blas_thread() if is_heavy and others < _WORTH_THREADS else nullcontext()

    def factors(self, point: Floats) -> list[Floats]:
        return self.effects.factors(point[self.of_factors], _NEAREST_TO_ZERO * self._pooled_error)

    def responses(self, point: Floats) -> Responses:
        problem, scale = self.model.problem, self.model.scale
        scales = (
            np.exp(scale.predict(point[self.of_scale])) if isinstance(scale, Design) else np.full(len(problem.y), scale)
        )
        return Responses(problem, scales, float(point[self.of_k][0]) ** 2 if self.model.estimates_k else None)

    def at(self, point: Floats, near: "Evaluation | None" = None) -> "Evaluation | None":
        """None where it has no value. The search for the mode starts from that of a `near` point."""
        try:
            found = Evaluation(self, point, near)
            return found if math.isfinite(found.value) else None
        except (Invalid, NotPositive):
            return None


class _Means(NamedTuple):
    """Over the nodes of each row's integral: its score, that times its effects, its deviance, and the slope in 1/√k."""

    score: Floats
    moments: Floats
    deviance: Floats
    k_slope: Floats


class Evaluation:
    """The criterion at one point. `curvature` has the observed weights, and `precision` those of the method."""

    def __init__(self, likelihood: Likelihood, point: Floats, near: "Evaluation | None"):
        self.likelihood, self.point, self.effects = likelihood, point, likelihood.effects
        model, method = likelihood.model, likelihood.method
        self.factors, self.responses = likelihood.factors(point), likelihood.responses(point)
        self.loadings = self.effects.loadings(self.factors)
        self.design, self.fixed = model.problem.design, point[likelihood.of_fixed]
        if likelihood.is_linear:
            self._solve_linear(near)
        else:
            eta, self.design = (
                model.predictor(self.fixed) if model.predictor else (self.design.predict(self.fixed), self.design)
            )
            self._find_mode(eta + model.problem.offsets, near.mode if near else np.zeros(self.effects.size))
        self.squares = float(self.rows.deviance.sum() + self.mode @ self.mode)
        self.quadrature = Quadrature(method.points, self.mode, self.rows, self.curvature) if method.points > 1 else None
        self.marginal = (
            (self.quadrature.value if self.quadrature else self.squares)
            + self.precision.log_determinant
            + float(self.responses.log_normaliser[0].sum())
        )
        self.value = self.marginal + (self.information.cholesky.log_determinant if method.restricted else 0)

    def _solve_linear(self, near: "Evaluation | None") -> None:
        problem, weights, effects = self.responses.problem, self.responses.precisions, self.effects
        self.curvature = Precision(self.likelihood.pattern, self.loadings, weights)
        self.mode, self.fixed, eta = np.zeros(effects.size), np.zeros(self.design.width), problem.offsets
        if near:
            self.mode, self.fixed = near.mode, near.fixed
            eta = eta + self.design.predict(self.fixed) + effects.predict(self.loadings, self.mode)
        # From far off, a second round takes out the rounding of the first.
        for _ in range(1 if near else 2):
            score = (problem.y - eta) * weights
            of_effects = effects.project(self.loadings, score) - self.mode
            step = self.information.cholesky.solve(
                self.design.project(score).score - of_effects @ self.information.shares
            )
            self.mode = self.mode + self.curvature.solve(of_effects) - self.information.shares @ step
            self.fixed = self.fixed + step
            eta = problem.offsets + self.design.predict(self.fixed) + effects.predict(self.loadings, self.mode)
        self.rows = self.responses.at(eta)

    def _find_mode(self, offset: Floats, start: Floats) -> None:
        def at(mode: Floats) -> tuple[float, Floats, Rows]:
            rows = self.responses.at(offset + self.effects.predict(self.loadings, mode))
            total = float(rows.deviance.sum() + mode @ mode)
            return total if math.isfinite(total) else math.inf, mode, rows

        total, self.mode, self.rows = found if math.isfinite((found := at(start))[0]) else at(0 * start)
        before = math.inf
        for _ in range(_MOST_NEWTON_STEPS if math.isfinite(total) else 0):
            try:
                self.curvature, is_minimum = Precision(self.likelihood.pattern, self.loadings, self.rows.observed), True
            except NotPositive:
                self.curvature, is_minimum = self._expected_precision(), False
            score = self.effects.project(self.loadings, self.rows.score) - self.mode
            step = self.curvature.solve(score)
            decrement, noise = float(step @ score), 1e-13 * (total + len(offset))
            if is_minimum and (decrement < 1e-18 or noise > decrement > before / 4):
                return
            lengths = (0.5**halvings for halvings in range(40))
            trials = ((length, at(self.mode + length * step)) for length in lengths)
            moved = next((new for length, new in trials if new[0] <= total - 0.1 * length * decrement + noise), None)
            # A mode on an edge is no place for Laplace's approximation.
            if moved is None or self.responses.problem.is_near_an_edge(moved[2].eta, _AT_AN_EDGE):
                break
            (total, self.mode, self.rows), before = moved, decrement
        raise Invalid

    def _expected_precision(self) -> Precision:
        return Precision(self.likelihood.pattern, self.loadings, self.rows.expected)

    @lazy
    def expected(self) -> Precision:
        if self.likelihood.is_linear or np.allclose(self.rows.expected, self.curvature.weights, rtol=1e-11, atol=0):
            return self.curvature
        return self._expected_precision()

    @property
    def precision(self) -> Precision:
        return self.curvature if self.likelihood.is_observed else self.expected

    @lazy
    def information(self) -> FixedInformation:
        return FixedInformation(self.expected, self.design)

    @lazy
    def _k_neighbours(self) -> tuple[Responses, Responses, float]:
        root = float(self.point[self.likelihood.of_k][0])
        nudge = _K_NUDGE * max(abs(root), self.likelihood.k_unit)
        problem, scales = self.responses.problem, self.responses.scales
        return (
            Responses(problem, scales, (root + nudge) ** 2),
            Responses(problem, scales, (root - nudge) ** 2),
            2 * nudge,
        )

    def k_slopes(self, eta: Floats) -> Floats:
        """Of each row's -2 log f(y), in 1/√k."""
        if not self.likelihood.model.estimates_k:
            return np.zeros(len(eta))
        above, below, width = self._k_neighbours
        return (
            above.at(eta).deviance + above.log_normaliser[0] - below.at(eta).deviance - below.log_normaliser[0]
        ) / width

    @lazy
    def _means(self) -> _Means:
        def at(effects: Floats, rows: Rows) -> _Means:
            return _Means(rows.score, rows.score * effects[self.effects.places], rows.deviance, self.k_slopes(rows.eta))

        if self.quadrature is None:
            return at(self.mode, self.rows)
        totals = [np.zeros_like(values) for values in at(self.mode, self.rows)]
        for effects, rows, shares in self.quadrature.nodes():
            for total, values in zip(totals, at(effects, rows)):
                total += np.where(shares > 0, shares * values, 0)
        return _Means(*totals)

    @lazy
    def _movement(self) -> tuple[Floats, Floats]:
        """The value's gradient in the mode with H held, and Mt for each row, where a change in H adds tr(M dH)."""
        return self.quadrature.movement() if self.quadrature else (0 * self.mode, self.precision.row_solutions)

    @lazy
    def _weight_slopes(self) -> Floats | None:
        if self.responses.problem.is_linear or not self.likelihood.method.laplace:
            return None
        return self.rows.weight_slopes(self.likelihood.is_observed)

    def _through_the_mode(self, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """log det H pulls on each η through its weight, by `variances` t'Mt times the weight's slope.

        Gives that pull net of the mode's response; the response r, to a unit change in the effects' score; and Tr.
        """
        if self._weight_slopes is None:
            return 0 * variances, 0 * self.mode, 0 * variances
        pull = variances * self._weight_slopes
        response = self.curvature.solve(self.effects.project(self.loadings, pull) + self._movement[0])
        moves = self.effects.predict(self.loadings, response)
        return pull - self.rows.observed * moves, response, moves

    @lazy
    def _random_variances(self) -> Floats:
        return np.asarray(np.einsum("sn,sn->n", self.loadings, self._movement[1]))

    @lazy
    def _dispersion_terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        variances = self._random_variances
        if self.likelihood.method.restricted and not self._has_one_scale:
            variances = variances + self.information.row_variances
        return variances, *self._through_the_mode(variances)

    @property
    def _has_one_scale(self) -> bool:
        """Then a linear model needs only the total of the fixed effects' leverages, which costs no pass."""
        scale = self.likelihood.model.scale
        is_constant = not isinstance(scale, Design) or (scale.size == 1 and np.ptp(scale.predict(np.ones(1))) == 0)
        return self.likelihood.is_linear and is_constant

    @lazy
    def factor_gradients(self) -> list[Floats]:
        """In every entry of each Λ, free or not."""
        effects, (_, pull, response, _) = self.effects, self._dispersion_terms
        by_row = 2 * self.precision.weights * self._movement[1]
        inside = [np.zeros(factor.shape) for factor in self.factors]
        if self.likelihood.is_linear:
            # At the mode T'score is u, which keeps its digits where the scores of a level cancel.
            inside = [mode @ mode.T for mode in effects.by_grouping(self.mode)]
        else:
            by_row += pull * self.mode[effects.places] + self.rows.score * response[effects.places]
            by_row -= 2 * self._means.moments
        if self.likelihood.method.restricted:
            inside = [total + more.sum(axis=2) for total, more in zip(inside, self.information.level_covariances())]
        return [
            effects.columns[slots] @ by_row[slots].T - 2 * np.linalg.solve(factor.T, total)
            for slots, factor, total in zip(effects.slots, self.factors, inside)
        ]

    @lazy
    def gradient(self) -> Floats:
        """The fixed effects' part is never restricted. Schall's method leaves out the pull of the weights."""
        likelihood, model, weights = self.likelihood, self.likelihood.model, self.precision.weights
        variances, pull, _, moves = self._dispersion_terms
        gradient = np.zeros(likelihood.size)
        gradient[likelihood.of_factors] = self.effects.packed(self.factor_gradients)
        if isinstance(model.scale, Design):
            by_row = (
                self.responses.log_normaliser[1] - self._means.deviance - variances * weights - self.rows.score * moves
            )
            if likelihood.method.restricted and self._has_one_scale:
                taken = np.sum((self.information.shares @ self.information.cholesky.root) ** 2)
                by_row -= (self.design.width - taken) / len(by_row)
            gradient[likelihood.of_scale] = model.scale.project(by_row).score
        if model.estimates_k:
            *neighbours, width = self._k_neighbours
            above, below = (neighbour.at(self.rows.eta) for neighbour in neighbours)
            change = variances @ (above.weights(likelihood.is_observed) - below.weights(likelihood.is_observed))
            gradient[likelihood.of_k] = (
                self._means.k_slope.sum() + (change + moves @ (above.score - below.score)) / width
            )
        if not likelihood.is_linear:
            if likelihood.method.restricted:
                pull = self._through_the_mode(self._random_variances)[0]
            gradient[likelihood.of_fixed] = self.design.project(pull - 2 * self._means.score).score
        return gradient

    def constant(self) -> float:
        """What `marginal` lacks of -2 log likelihood with R's constants."""
        conditional = self.responses.log_likelihood(self.rows.eta, self.likelihood.model.scale == 1)
        return -2 * conditional - float(self.rows.deviance.sum() + self.responses.log_normaliser[0].sum())
