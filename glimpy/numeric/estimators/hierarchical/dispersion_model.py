"""The log-linear model for a dispersion: a gamma GLM for the deviance components, perhaps with random terms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.information import Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.estimators.hierarchical.augmented import (
    Layout,
    RandomPart,
    coefficient_variances,
    half_log_determinant,
)
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.mixed.estimates import LEAST_DF, UNDETERMINED, VANISHED, Estimated, least_squares
from glimpy.numeric.mixed.responses import Rows
from glimpy.numeric.support.arrays import Bools, Floats

_LONGEST_STEP = 2.0
"""The weights of a step are out of date once it has changed a log dispersion by this much."""
_FIRST_VARIANCE = 0.3
"""Random effects in a log dispersion start with this variance."""
_AT_THE_FLOOR = 1.001
"""A dispersion within this factor of its floor is on it."""
_RELIABLE = 1 / 3
"""Below this mean reliability, the weights of a step are reduced in proportion to it."""
_LEAST_REDUCTION = 1e-12
"""They keep at least this share of their size, and so stay positive."""


class Components(NamedTuple):
    """The terms of the estimating equation for a dispersion λ, which sums `ratios` - `expected`.

    The `ratios` are the deviance components over λ. `df` is 1 - leverage, and `expected` is that with the corrections
    for an exact likelihood and for Laplace's approximation. `reliability` is the share of an effect's variance that the
    data explain.
    """

    ratios: Floats
    df: Floats
    expected: Floats
    reliability: Floats | float = 1.0

    @property
    def weights(self) -> Floats:
        """These are the gamma GLM's prior weights."""
        return np.maximum(self.df, LEAST_DF) / 2


class DispersionModel:
    """Its *state* is its coefficients, and then the states of the `inner` models for its random terms' variances.

    No dispersion goes below the `floor`.
    """

    def __init__(self, design: Design, randoms: Sequence[RandomPart] = (), floor: float = 0.0):
        self.basis, self.floor = find_aliasing(design), floor
        self.layout = Layout(self.basis.design, randoms)
        self.design = self.layout.design
        self.inner = [DispersionModel(r.dispersion, floor=VANISHED * 2 * r.levels / design.rows) for r in randoms]
        self.size: int = self.design.size + sum(model.size for model in self.inner)

    def _inner_states(self, state: Floats) -> list[tuple["DispersionModel", Floats]]:
        ends = np.cumsum([self.design.size, *(model.size for model in self.inner)])
        return list(zip(self.inner, np.split(state, ends)[1:]))

    def start(self, value: float) -> Floats:
        coefficients = np.zeros(self.design.size)
        coefficients[self.layout.fixed] = least_squares(self.basis.design, np.full(self.design.rows, np.log(value)))
        return np.concatenate([coefficients, *(model.start(_FIRST_VARIANCE) for model in self.inner)])

    def values(self, state: Floats) -> Floats:
        return np.maximum(np.exp(self.design.predict(state[: self.design.size])), self.floor)

    def _is_at_floor(self, state: Floats) -> Bools:
        return self.values(state) <= self.floor * _AT_THE_FLOOR

    def logs(self, state: Floats) -> Floats:
        """Returns every log dispersion that the state sets, by which to judge how far it has moved."""
        return np.concatenate(
            [np.log(self.values(state)), *(model.logs(own) for model, own in self._inner_states(state))]
        )

    def _pseudo_rows(self, state: Floats) -> list[Rows]:
        return self.layout.pseudo_rows(state, [model.values(own) for model, own in self._inner_states(state)])

    def _information(self, state: Floats, weights: Floats) -> Information:
        return self.layout.expected_information(self.design.gram(weights), self._pseudo_rows(state))

    def _inner_components(self, state: Floats, information: Information) -> list[Components]:
        variances, found = coefficient_variances(information), []
        for rows, place in zip(self._pseudo_rows(state), self.layout.places):
            df = 1 - rows.expected * variances[place]
            found.append(Components(rows.deviance, df, df, df))
        return found

    def step(self, state: Floats, components: Components) -> Floats:
        """Returns the state after one cycle of Fisher scoring."""
        scores, weights = (components.ratios - components.expected) / 2, components.weights
        # The larger of the observed and expected weights keeps a few large deviances from causing oscillation.
        if self.design.size > 1:
            weights = np.maximum(weights, components.ratios / 2)
        # Near zero the true information falls with the reliability, and steps that ignored that would crawl.
        weights = weights * np.clip(np.mean(components.reliability) / _RELIABLE, _LEAST_REDUCTION, 1)
        pseudo, sums = self._pseudo_rows(state), self.design.project(scores, weights)
        assert sums.gram is not None
        information = self.layout.expected_information(sums.gram, pseudo)
        of_pseudo = self.layout.scatter([rows.score for rows in pseudo])
        step = information.solve(sums.score + of_pseudo)
        move = self.design.predict(step)
        if (is_sinking := self._is_at_floor(state) & (move < 0)).any():
            step = information.solve(self.design.project(scores * ~is_sinking).score + of_pseudo)
            move = self.design.predict(step)
        if (largest := float(np.abs(move).max(initial=0))) > 0:
            step *= min(math.log1p(largest), _LONGEST_STEP) / largest
        state = np.concatenate([state[: len(step)] + step, state[len(step) :]])
        inner = self._inner_components(state, self._information(state, components.weights)) if self.inner else []
        states = [model.step(own, found) for (model, own), found in zip(self._inner_states(state), inner)]
        return np.concatenate([state[: len(step)], *states])

    def estimates(self, state: Floats, components: Components) -> list[Estimated]:
        """Returns its own coefficients, and then those of its inner models."""
        information, basis, width = self._information(state, components.weights), self.basis, len(self.basis.aliased)
        errors = np.linalg.norm(basis.original(full_root(information)[self.layout.fixed])[:width], axis=1)
        own = Estimated(basis.original(state[self.layout.fixed])[:width], errors)
        is_infinite = self._is_at_floor(state).any() & (errors > UNDETERMINED / math.sqrt(self.design.rows))
        found = [own.as_log_dispersions(is_infinite, basis.aliased)]
        for (model, part), inner in zip(self._inner_states(state), self._inner_components(state, information)):
            found += model.estimates(part, inner)
        return found

    def log_density(self, state: Floats, components: Components) -> float:
        """Returns what its random effects add to an adjusted profile likelihood, by Laplace's approximation."""
        if not self.inner:
            return 0.0
        block = self.layout.random_block(self._information(state, components.weights))
        return self.layout.log_density(self._pseudo_rows(state)) - half_log_determinant(block)
