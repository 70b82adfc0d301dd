"""The mean model of a hierarchical GLM, with the estimating equations for its fixed effects and its dispersions."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from glimpy.numeric.design.information import Information, NotPositive
from glimpy.numeric.estimators.hierarchical.augmented import Layout, coefficient_variances, half_log_determinant
from glimpy.numeric.estimators.hierarchical.dispersion_model import Components
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import full_root, row_variances
from glimpy.numeric.mixed.estimates import HLikelihoods
from glimpy.numeric.mixed.responses import Responses
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy

_SAME_WEIGHTS = 1e-9
"""Observed and expected weights that agree to this share need only one factorisation."""


class MeanModel:
    """`coefficients` hold the fixed effects, and the random effects that maximise h given them.

    Each list here has an entry for the data, and then one for each random term's pseudo-observations.
    """

    def __init__(self, problem: Problem, layout: Layout, coefficients: Floats, eta: Floats, scales: Sequence[Floats]):
        self.layout, self.coefficients, self.eta, self.scales = layout, coefficients, eta, scales
        self.data, self.pseudo = Responses(problem, scales[0]).at(eta), layout.pseudo_rows(coefficients, scales[1:])
        self.rows = [self.data, *self.pseudo]
        self.information = layout.expected_information(layout.design.gram(self.data.expected), self.pseudo)

    def _project(self, values: Sequence[Floats]) -> Floats:
        """Multiplies by the transpose of the augmented design."""
        return self.layout.design.project(values[0]).score + self.layout.scatter(values[1:])

    def _row_variances(self, information: Information) -> list[Floats]:
        variances = coefficient_variances(information)
        of_data = row_variances(self.layout.design, full_root(information), information.variances)
        return [of_data, *(variances[place] for place in self.layout.places)]

    @lazy
    def _variances(self) -> list[Floats]:
        return self._row_variances(self.information)

    @lazy
    def _random_variances(self) -> list[Floats]:
        """These are the variances of the rows' predictors if the fixed effects were known."""
        if not self.pseudo:
            return [np.zeros(len(self.eta))]
        return self._row_variances(self.layout.random_block(self.information))

    @property
    def leverages(self) -> Floats:
        return self.data.expected * self._variances[0]

    @lazy
    def _observed(self) -> tuple[Floats, Information]:
        """The effects' mode moves according to these: the data's observed weights, and the effects' information."""
        layout, data = self.layout, self.data
        if not all(np.allclose(rows.observed, rows.expected, rtol=_SAME_WEIGHTS, atol=0) for rows in self.rows):
            gram = layout.penalised(layout.design.gram(data.observed), [rows.observed for rows in self.pseudo])
            with suppress(NotPositive):
                return data.observed, layout.random_block(gram.factorise())
        return data.expected, layout.random_block(self.information)

    @lazy
    def _weight_slopes(self) -> list[Floats]:
        """This is empty unless there are random effects and some weights move with them."""
        slopes = [rows.weight_slopes(observed=False) for rows in self.rows] if self.pseudo else []
        return slopes if any(own.any() for own in slopes) else []

    def _log_determinant_gradient(self, variances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Returns the gradient g of -½ log det H in the coefficients, and the random effects' adjoint H⁻¹g."""
        gradient = self._project([-own * slopes / 2 for own, slopes in zip(variances, self._weight_slopes)])
        return gradient, self._observed[1].solve(gradient)

    def fixed_gradient(self, laplace: bool) -> tuple[Floats, Floats]:
        """Returns the gradient of h, and the adjustment that makes it the gradient of p_v(h) in the fixed effects."""
        gradient, adjustment = self._project([rows.score for rows in self.rows]), np.zeros(len(self.coefficients))
        if laplace and self._weight_slopes:
            design, fixed = self.layout.design, self.layout.fixed
            direct, adjoint = self._log_determinant_gradient(self._random_variances)
            adjustment[fixed] = (direct - design.project(self._observed[0] * design.predict(adjoint)).score)[fixed]
        return gradient, adjustment

    def components(self, restricted: bool, laplace: bool) -> list[Components]:
        layout, variances = self.layout, self._variances if restricted else self._random_variances
        dfs = [1 - rows.expected * own for rows, own in zip(self.rows, variances)]
        expected = [dfs[0] - (self.data.responses.normaliser.excess if self.pseudo else 0), *dfs[1:]]
        for index, random in enumerate(layout.randoms if laplace else (), 1):
            expected[index] = dfs[index] - random.distribution.normaliser(self.scales[index]).excess
        if laplace and self._weight_slopes:
            adjoint = self._log_determinant_gradient(variances)[1]
            moves = [layout.design.predict(adjoint), *(adjoint[place] for place in layout.places)]
            expected = [value + 2 * rows.score * move for value, rows, move in zip(expected, self.rows, moves)]
        of_effects = [1 - rows.expected * own for rows, own in zip(self.pseudo, self._random_variances[1:])]
        reliabilities = [np.ones(1), *of_effects]
        return list(map(Components, (rows.deviance for rows in self.rows), dfs, expected, reliabilities))

    def likelihoods(self, scale_is_one: bool, of_scale_effects: float) -> HLikelihoods:
        conditional = self.data.responses.log_likelihood(self.eta, scale_is_one)
        joint = conditional + self.layout.log_density(self.pseudo)
        of_random = half_log_determinant(self.layout.random_block(self.information)) if self.pseudo else 0
        marginal = joint + of_scale_effects - of_random
        restricted = joint + of_scale_effects - half_log_determinant(self.information)
        return HLikelihoods(-2 * conditional, -2 * joint, -2 * marginal, -2 * restricted)
