"""The criterion that a mixed model minimises, -2 log of its marginal or restricted likelihood, and its exact gradient.

It is Laplace's approximation, which is exact for a linear model, or adaptive quadrature. The restricted likelihood
(REML) integrates over the fixed effects too, which adds the log determinant of their information.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive, triangular_inverse
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.laplace.effects import Effects, Grouping, consecutive_slices
from glimpy.numeric.laplace.integral import Adjoint, integrate
from glimpy.numeric.laplace.mode import NoMode, Trial, find_mode, trial_at
from glimpy.numeric.laplace.precision import LARGE_MATRIX, FixedInformation, Pattern, Precision
from glimpy.numeric.mixed.responses import Responses, Rows
from glimpy.numeric.mixed.series import Series
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import one_blas_thread

_NEAREST_TO_ZERO = 1e-7
"""The diagonal of Λ is kept this many standard errors of the grand mean from 0. The criterion gains only its square."""
_MODE_TOLERANCE = 1e-18
"""At this Newton decrement for the mode, the gradient is good to about 1e-9."""
_ON_AN_EDGE = 1e-5
"""Steps that are cut back to stay valid come within this share of a typical η of an edge in some twenty cycles."""
_SAME_WEIGHTS = 1e-11
"""Under a canonical link, the observed and expected weights agree to this share."""
_WORTH_THREADS = 2500
"""From this order, factorising and inverting the dense block takes most of the time."""
_LONG = 10_000
"""From this many rows, BLAS starts its threads for a product of vectors."""
_K_STEP = 1e-4
"""A central difference in 1/√k moves it by this share of itself, or of the value at which it starts to matter."""


class Method(NamedTuple):
    """`restricted` adjusts the dispersions for the fixed effects. `laplace` allows for the way that the weights move
    with the estimates, which Schall's (1991) method does not. More than one of `points` asks for quadrature."""

    restricted: bool = True
    laplace: bool = True
    points: int = 1


MAXIMUM_LIKELIHOOD = Method(restricted=False)


class Mixed(NamedTuple):
    """A mixed model, with its largest grouping first. `scale` is a fixed φ, or the design for log φ.

    A nonlinear `predictor` takes the fixed effects to η and its derivatives, and replaces the problem's design.
    A linear model's residuals may be autocorrelated within `series`. One with a single scale may have `empty_rows`
    besides those of its problem, in which y, X and Z are all 0, so that each only adds log φ to the criterion.
    """

    problem: Problem
    groupings: Sequence[Grouping]
    scale: float | Design
    estimates_k: bool = False
    predictor: Callable[[Floats], tuple[Floats, Design]] | None = None
    series: Series | None = None
    empty_rows: int = 0

    @property
    def rows(self) -> int:
        return len(self.problem.y) + self.empty_rows


class Near(NamedTuple):
    """Values of u and β from which to start, as an earlier evaluation would give them."""

    mode: Floats
    fixed: Floats


class Likelihood:
    """The criterion as a function of a *point*: the entries of Λ, the coefficients of log φ, any parameter of serial
    correlation, any 1/√k, and β.

    A linear model profiles β out, unless it `keeps_fixed`. `typical_scale` is roughly φ, and sets what counts as small.
    `sampling_errors` are the standard errors of a typical level's mean, for each grouping.
    """

    def __init__(
        self,
        model: Mixed,
        method: Method,
        typical_scale: float,
        keeps_fixed: bool = False,
        pattern: Pattern | None = None,
    ):
        self.model, self.method, self.typical_scale, problem = model, method, typical_scale, model.problem
        self.is_linear = problem.is_linear and model.predictor is None and not keeps_fixed
        self.pattern = pattern or Pattern(Effects(model.groupings, np.array(problem.weights)))
        self.effects = self.pattern.effects
        information = problem.typical_weight * problem.total_weight / typical_scale
        self._least_diagonal = _NEAREST_TO_ZERO * information**-0.5
        self.sampling_errors = [math.sqrt(grouping.levels / information) for grouping in model.groupings]
        scale_count = model.scale.size if isinstance(model.scale, Design) else 0
        fixed_count = 0 if self.is_linear else problem.design.width
        counts = (
            len(self.effects.entries),
            scale_count,
            int(model.series is not None),
            int(model.estimates_k),
            fixed_count,
        )
        self.of_factors, self.of_scale, self.of_serial, self.of_k, self.of_fixed = consecutive_slices(counts)
        self.size = sum(counts)
        # At this 1/√k, the negative binomial's variance is about twice the Poisson's.
        self.k_unit = 1 / math.sqrt(1 + abs(problem.typical_mean))

    def by(self, method: Method) -> "Likelihood":
        return type(self)(self.model, method, self.typical_scale, pattern=self.pattern)

    @property
    def is_observed(self) -> bool:
        """Laplace's own method has the observed weights in log det H. Lee and Nelder's has the expected ones."""
        return self.method.laplace and not self.method.restricted

    @property
    def is_objective(self) -> bool:
        """Says whether the estimates minimise the criterion. If not, they only set its `gradient` to zero."""
        return self.is_linear or self.is_observed

    @lazy
    def has_one_scale(self) -> bool:
        scale = self.model.scale
        return not isinstance(scale, Design) or bool(scale.size == 1 and np.ptp(scale.predict(np.ones(1))) == 0)

    @property
    def is_generalised_least_squares(self) -> bool:
        """Says whether its parameters are just those of one scale and of serial correlation."""
        estimates_one_scale = isinstance(self.model.scale, Design) and self.has_one_scale
        return self.is_linear and self.model.series is not None and estimates_one_scale and not self.effects.entries

    def blas_threads(self) -> AbstractContextManager[object]:
        """Allows BLAS its threads only for a very large dense block. Elsewhere they only spin, and waste time."""
        others = self.pattern.others
        if others >= LARGE_MATRIX:
            import_module("scipy.linalg")
        is_heavy = len(self.model.problem.y) > _LONG or others >= LARGE_MATRIX
        return one_blas_thread() if is_heavy and others < _WORTH_THREADS else nullcontext()

    def factors(self, point: Floats) -> list[Floats]:
        return self.effects.factors(point[self.of_factors], self._least_diagonal)

    def responses(self, point: Floats) -> Responses:
        problem, scale = self.model.problem, self.model.scale
        scales = (
            np.exp(scale.predict(point[self.of_scale])) if isinstance(scale, Design) else np.full(len(problem.y), scale)
        )
        return Responses(problem, scales, float(point[self.of_k][0]) ** 2 if self.model.estimates_k else None)

    def independent_rows(self, point: Floats) -> tuple[Responses, Pattern]:
        """Returns rows that are independent given the random effects, and the pattern that holds their Z."""
        return self.responses(point), self.pattern

    def fixed_predictor(self, fixed: Floats) -> tuple[Floats, Design]:
        """Returns η without the random effects, and its derivatives in β."""
        problem, predictor = self.model.problem, self.model.predictor
        eta, design = predictor(fixed) if predictor else (problem.design.predict(fixed), problem.design)
        return eta + problem.offsets, design

    def evaluation(self, point: Floats, near: "Evaluation | Near | None") -> "Evaluation":
        return Evaluation(self, point, near)

    def at(self, point: Floats, near: "Evaluation | Near | None" = None) -> "Evaluation | None":
        """Returns None where the criterion has no value. The search for the mode starts from that of a `near` point."""
        try:
            found = self.evaluation(point, near)
            return found if math.isfinite(found.value) else None
        except (NoMode, NotPositive):
            return None


class Evaluation:
    """The criterion at one point. `marginal` is -2 log likelihood less a `constant`; `value` adds REML's term."""

    approximate_hessian: Floats | None = None
    """`hessians.approximate` keeps its result here, since an optimum is asked for it several times."""

    def __init__(self, likelihood: Likelihood, point: Floats, near: "Evaluation | Near | None"):
        self.likelihood, self.point = likelihood, point
        self.factors, self.fixed = likelihood.factors(point), point[likelihood.of_fixed]
        self._set_up()
        self.effects, self.design = self.pattern.effects, self.responses.problem.design
        self.loadings = self.effects.loadings(self.factors)
        self.observed: Precision
        mode = self._solve_linear(near) if likelihood.is_linear else self._find_mode(near)
        self.mode, self.rows, self.penalised_deviance = mode
        precision = self.observed if likelihood.is_observed else self.expected
        self.integral = integrate(mode, self.observed, precision, likelihood.method.points)
        self.marginal = self.integral.value - 2 * float(self.responses.normaliser.log.sum())
        if empty_rows := likelihood.model.empty_rows:
            self.marginal += empty_rows * math.log(self.scales[0])
        self.value = self.marginal + (self.information.cholesky.log_determinant if likelihood.method.restricted else 0)

    def _set_up(self) -> None:
        """Gives it the independent rows, and the `scales` of the responses as they were given."""
        self.responses, self.pattern = self.likelihood.independent_rows(self.point)
        self.scales = self.responses.scales

    def _fixed_predictor(self) -> tuple[Floats, Design]:
        return self.likelihood.fixed_predictor(self.fixed)

    @property
    def deviance(self) -> float:
        """This is given the random effects, and is not divided by the scale."""
        return float(self.rows.deviance @ self.scales)

    def serial_variates(self) -> list[Floats]:
        """Returns the working variate of the average information for any parameter of serial correlation."""
        return []

    def _solve_linear(self, near: "Evaluation | Near | None") -> Trial[Rows]:
        """Solves Henderson's mixed model equations for u and β together."""
        problem, weights, effects = self.responses.problem, self.responses.precisions, self.effects
        self.observed = Precision(self.pattern, self.loadings, weights)
        mode, self.fixed, eta = np.zeros(effects.size), np.zeros(self.design.width), problem.offsets
        if near:
            mode, self.fixed = near.mode, near.fixed
            eta = eta + self.design.predict(self.fixed) + effects.predict(self.loadings, mode)
        # From far off, a second round of refinement removes the rounding error of the first.
        for _ in range(1 if near else 2):
            score, information = (problem.y - eta) * weights, self.information
            of_effects = effects.project(self.loadings, score) - mode
            step = information.cholesky.solve(self.design.project(score).score - of_effects @ information.mode_slopes)
            mode = mode + self.observed.solve(of_effects) - information.mode_slopes @ step
            self.fixed = self.fixed + step
            eta = problem.offsets + self.design.predict(self.fixed) + effects.predict(self.loadings, mode)
        return trial_at(mode, self.responses.at(eta))

    def _find_mode(self, near: "Evaluation | Near | None") -> Trial[Rows]:
        offset, self.design = self._fixed_predictor()
        mode, self.observed = find_mode(
            self.pattern,
            self.loadings,
            lambda eta: self.responses.at(offset + eta),
            near.mode if near else np.zeros(self.effects.size),
            _MODE_TOLERANCE,
            is_on_an_edge=lambda rows: self.responses.problem.is_near_an_edge(rows.eta, _ON_AN_EDGE),
        )
        return mode

    @lazy
    def expected(self) -> Precision:
        """This is H with the expected weights. It is `observed` itself where the two agree."""
        observed = self.observed.weights
        if self.likelihood.is_linear or (np.abs(self.rows.expected - observed) <= _SAME_WEIGHTS * observed).all():
            return self.observed
        return Precision(self.pattern, self.loadings, self.rows.expected)

    @lazy
    def information(self) -> FixedInformation:
        return FixedInformation(self.expected, self.design)

    @lazy
    def conditional(self) -> float:
        """This is -2 log f(y | u) at the mode, with all its constants, as R has them."""
        return -2 * self.responses.log_likelihood(self.rows.eta, self.likelihood.model.scale == 1)

    def constant(self) -> float:
        return self.conditional - float(self.rows.deviance.sum() - 2 * self.responses.normaliser.log.sum())

    # The gradient

    @lazy
    def _weight_slopes(self) -> Floats | None:
        if self.responses.problem.is_linear or not self.likelihood.method.laplace:
            return None
        return self.rows.weight_slopes(self.likelihood.is_observed)

    def _adjoint_for(self, variances: Floats) -> Adjoint:
        """The derivative of a log determinant in a row's weight is the variance of that row's predictor."""
        return self.integral.adjoint(None if self._weight_slopes is None else variances * self._weight_slopes)

    @lazy
    def _random_variances(self) -> Floats:
        return np.asarray(np.einsum("sn,sn->n", self.loadings, self.integral.row_sensitivities))

    @lazy
    def _variances(self) -> Floats:
        """These are for the equations of the dispersions, so under REML they include the fixed effects' part."""
        has_fixed_part = self.likelihood.method.restricted and not self._is_homoscedastic
        return self._random_variances + self.information.row_variances if has_fixed_part else self._random_variances

    @lazy
    def _adjoint(self) -> Adjoint:
        return self._adjoint_for(self._variances)

    @property
    def _is_homoscedastic(self) -> bool:
        """A linear model with one scale needs only the total of the fixed effects' leverages, which costs no pass."""
        return self.likelihood.is_linear and self.likelihood.has_one_scale

    @lazy
    def inverse_factors(self) -> list[Floats]:
        return [triangular_inverse(factor.T).T for factor in self.factors]

    @lazy
    def factor_gradients(self) -> list[Floats]:
        """This is the gradient in every entry of each Λ, free or not."""
        is_linear, integral = self.likelihood.is_linear, self.integral
        gradients = integral.factor_gradients(integral.row_sensitivities, None if is_linear else self._adjoint)
        # A linear model's term in the scores is -2 Λ⁻ᵀ Σ uu', which keeps its digits where a level's scores cancel.
        # REML adds the covariance that the fixed effects give u to that sum.
        moments = [is_linear * mode @ mode.T for mode in self.effects.by_grouping(self.mode)]
        if self.likelihood.method.restricted:
            moments = [own + more.sum(axis=2) for own, more in zip(moments, self.information.level_covariances())]
        parts = zip(gradients, self.inverse_factors, moments)
        return [gradient - 2 * inverse.T @ own for gradient, inverse, own in parts]

    @lazy
    def _k_neighbours(self) -> tuple[Responses, Responses, float]:
        """These are the responses just above and below this 1/√k, and the distance between them."""
        root = float(self.point[self.likelihood.of_k][0])
        step = _K_STEP * max(abs(root), self.likelihood.k_unit)
        problem, scales = self.responses.problem, self.responses.scales
        return Responses(problem, scales, (root + step) ** 2), Responses(problem, scales, (root - step) ** 2), 2 * step

    def k_slopes(self, rows: Rows) -> Floats:
        """Returns the derivative of each row's -2 log f(y) in 1/√k."""
        if not self.likelihood.model.estimates_k:
            return np.zeros(len(rows.eta))
        *neighbours, width = self._k_neighbours
        above, below = (own.at(rows.eta).deviance - 2 * own.normaliser.log for own in neighbours)
        return (above - below) / width

    def _scale_gradient(self, scale: Design, mean_deviances: Floats) -> Floats:
        leverages = self._variances * self.integral.precision.weights
        if self.likelihood.method.restricted and self._is_homoscedastic:
            absorbed = np.sum((self.information.mode_slopes @ self.information.cholesky.root) ** 2)
            leverages = leverages + (self.design.width - absorbed) / len(leverages)
        # The empty rows' 1s are shared among the others.
        ones = self.likelihood.model.rows / len(leverages)
        by_row = ones - self.responses.normaliser.excess - mean_deviances - leverages
        return scale.project(by_row - self.rows.score * self._adjoint.rows).score

    def _determinant_k_gradient(self) -> float:
        *neighbours, width = self._k_neighbours
        above, below = (neighbour.at(self.rows.eta) for neighbour in neighbours)
        weights = above.weights(self.likelihood.is_observed) - below.weights(self.likelihood.is_observed)
        return float(self._variances @ weights + self._adjoint.rows @ (above.score - below.score)) / width

    @lazy
    def gradient(self) -> Floats:
        """The part for β is always that of the marginal likelihood, since a restricted one does not depend on β."""
        likelihood, model, gradient = self.likelihood, self.likelihood.model, np.zeros(self.likelihood.size)
        scores, deviances, k_slopes = self.integral.posterior_means(
            lambda rows: (rows.score, rows.deviance, self.k_slopes(rows))
        )
        gradient[likelihood.of_factors] = self.effects.packed(self.factor_gradients)
        if isinstance(model.scale, Design):
            gradient[likelihood.of_scale] = self._scale_gradient(model.scale, deviances)
        if model.estimates_k:
            gradient[likelihood.of_k] = k_slopes.sum() + self._determinant_k_gradient()
        if not likelihood.is_linear:
            adjoint = self._adjoint_for(self._random_variances) if likelihood.method.restricted else self._adjoint
            gradient[likelihood.of_fixed] = self.design.project(adjoint.net - 2 * scores).score
        return gradient
