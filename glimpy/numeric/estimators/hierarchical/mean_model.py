"""The mean model of a hierarchical GLM at given fixed effects and dispersions, and what it says of each."""

from collections.abc import Sequence

import numpy as np

from glimpy.numeric.design.information import Information, NotPositive
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.distributions import densities
from glimpy.numeric.estimators.hierarchical.augmented import DISTRIBUTIONS, Layout, Rows
from glimpy.numeric.estimators.hierarchical.dispersion_model import (
    Evidence,
    effects_log_density,
    half_log_determinant,
    parameter_variances,
)
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import full_root, row_variances
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy


class MixedMean:
    """`coefficients` hold the fixed effects, and the random effects that maximise h with them.

    Each list here has an entry for the data, then one for each random term's pseudo-observations.
    """

    def __init__(self, problem: Problem, layout: Layout, coefficients: Floats, eta: Floats, scales: Sequence[Floats]):
        self.problem, self.layout, self.coefficients, self.eta, self.scales = problem, layout, coefficients, eta, scales
        inside = problem.confine(eta)
        data = Rows.of(problem.family, problem.link, problem.y, inside, problem.weights, scales[0], problem.unit)
        self.rows = [data, *layout.pseudo_rows(coefficients, scales[1:])]
        gram = layout.penalised(layout.design.gram(data.expected), [rows.expected for rows in self.rows[1:]])
        self.information = steady_information(layout.design, Sums(0.0, np.zeros(0), gram))

    @property
    def deviance(self) -> float:
        return float(self.rows[0].deviance.sum())

    def _total(self, values: Sequence[Floats]) -> Floats:
        """T'values, for the augmented design T."""
        return self.layout.design.project(values[0]).score + self.layout.scatter(values[1:])

    def _leverages(self, information: Information) -> list[Floats]:
        variances = parameter_variances(information)
        of_data = row_variances(self.layout.design, full_root(information), information.variances)
        of_rows = [of_data, *(variances[place] for place in self.layout.places)]
        return [rows.expected * variance for rows, variance in zip(self.rows, of_rows)]

    @lazy
    def leverages(self) -> list[Floats]:
        return self._leverages(self.information)

    @lazy
    def random_leverages(self) -> list[Floats]:
        """As if the fixed effects were known."""
        if not self.layout.randoms:
            return [np.zeros(len(self.eta))]
        return self._leverages(self.layout.random_block(self.information))

    @lazy
    def _curvature(self) -> tuple[Floats, Information]:
        """The data's observed weights and the random effects' observed information, by which those effects move."""
        layout, (data, *pseudo) = self.layout, self.rows
        if not all(np.allclose(rows.observed, rows.expected, rtol=1e-9, atol=0) for rows in self.rows):
            gram = layout.penalised(layout.design.gram(data.observed), [rows.observed for rows in pseudo])
            try:
                return data.observed, layout.random_block(gram.factorise())
            except NotPositive:
                pass
        return data.expected, layout.random_block(self.information)

    def _determinant_pull(self, leverages: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The gradient of -½ log det H in the coefficients, and the random effects' response to such a pull."""
        gradient = self._total([-h * rows.weight_slope / 2 for h, rows in zip(leverages, self.rows)])
        return gradient, self._curvature[1].solve(gradient)

    @property
    def _weights_move(self) -> bool:
        return bool(self.layout.randoms) and any(rows.weight_slope.any() for rows in self.rows)

    def fixed_gradient(self, laplace: bool) -> tuple[Floats, Floats]:
        """The gradient of h, and what Laplace's approximation adds to it for the fixed effects."""
        gradient, tilt = self._total([rows.score for rows in self.rows]), np.zeros(len(self.coefficients))
        if laplace and self._weights_move:
            design, fixed = self.layout.design, self.layout.fixed
            pull, response = self._determinant_pull(self.random_leverages)
            tilt[fixed] = (pull - design.project(self._curvature[0] * design.predict(response)).score)[fixed]
        return gradient, tilt

    def evidence(self, restricted: bool, laplace: bool) -> list[Evidence]:
        layout, problem = self.layout, self.problem
        leverages = self.leverages if restricted else self.random_leverages
        expected = [1 - h for h in leverages]
        if layout.randoms and problem.family.density is densities.gamma:
            expected[0] -= DISTRIBUTIONS["GAMMA"].constant(self.scales[0] / problem.weights)[1]
        if laplace:
            for index, random in enumerate(layout.randoms, 1):
                expected[index] -= random.distribution.constant(self.scales[index])[1]
        if laplace and self._weights_move:
            response = self._determinant_pull(leverages)[1]
            moves = [layout.design.predict(response), *(response[place] for place in layout.places)]
            expected = [value + 2 * rows.score * move for value, rows, move in zip(expected, self.rows, moves)]
        reliabilities: list[Floats | float] = [1.0, *(1 - h for h in self.random_leverages[1:])]
        return [
            Evidence(rows.deviance, 1 - h, value, reliability)
            for rows, h, value, reliability in zip(self.rows, leverages, expected, reliabilities)
        ]

    def likelihoods(self, scale_is_one: bool, of_scale_effects: float) -> tuple[float, ...]:
        """-2 times h(y|v), h, p_v(h) and p_βv(h)."""
        conditional = self.problem.log_likelihood(self.eta, self.scales[0], scale_is_one)
        joint = conditional + effects_log_density(self.layout, self.coefficients, self.scales[1:])
        of_random = half_log_determinant(self.layout.random_block(self.information)) if self.layout.randoms else 0
        marginal = joint + of_scale_effects
        profiles = (marginal - of_random, marginal - half_log_determinant(self.information))
        return tuple(-2 * value for value in (conditional, joint, *profiles))
