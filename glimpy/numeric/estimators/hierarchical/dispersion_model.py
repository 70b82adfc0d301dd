"""A log-linear model for a dispersion: a gamma GLM for deviance components, which may have random terms itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.information import Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.estimators.hierarchical.augmented import Layout, RandomPart
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.support.arrays import Floats

_LONGEST_STEP = 2.0
"""In a log dispersion. The weights of the step are out of date once it has changed sevenfold."""
VANISHED = 1e-8
"""A variance has gone to zero at this share of its effects' sampling variance: it moves no printed digit."""


class Evidence(NamedTuple):
    """The equation for a dispersion λ sums d/λ - `expected`.

    `spare` is 1 minus the leverage, and `expected` the same with the corrections for an exact likelihood and for
    Laplace's approximation. `reliability` is the share of a random effect's variance that the data resolve.
    """

    deviance: Floats
    spare: Floats
    expected: Floats
    reliability: Floats | float = 1.0


class Estimated(NamedTuple):
    """On the log scale: -inf for a variance that has gone to zero."""

    values: Floats
    errors: Floats


def parameter_variances(information: Information) -> Floats:
    root = full_root(information)
    return np.asarray(
        np.einsum("ij,ij->i", root, root) + np.concatenate([np.zeros(len(information.root)), information.variances])
    )


class DispersionModel:
    """Its state is its coefficients, then the states of its own random terms' dispersions."""

    def __init__(self, design: Design, randoms: Sequence[RandomPart] = (), floor: float = 0.0):
        self.basis = examine(design)
        self.layout = Layout(self.basis.design, randoms)
        self.design = self.layout.design
        self.floor = floor
        self.inner = [
            DispersionModel(r.dispersion, floor=VANISHED * 2 * r.part.cells.number / design.rows) for r in randoms
        ]
        self.size: int = self.design.size + sum(model.size for model in self.inner)

    def split(self, state: Floats) -> list[Floats]:
        return np.split(state, np.cumsum([self.design.size, *(model.size for model in self.inner)])[:-1])

    def start(self, value: float) -> Floats:
        fixed, ones = self.basis.design, np.ones(self.design.rows)
        sums = fixed.project(ones * np.log(value), ones)
        coefficients = np.zeros(self.design.size)
        coefficients[self.layout.fixed] = steady_information(fixed, sums).solve(sums.score)
        return np.concatenate([coefficients, *(model.start(0.3) for model in self.inner)])

    def values(self, state: Floats) -> Floats:
        return np.maximum(np.exp(self.design.predict(state[: self.design.size])), self.floor)

    def logs(self, state: Floats) -> Floats:
        """Every log dispersion that the state sets, by which to judge how far it has moved."""
        return np.concatenate(
            [np.log(self.values(state)), *(model.logs(part) for model, part in zip(self.inner, self.split(state)[1:]))]
        )

    def _inner_scales(self, states: Sequence[Floats]) -> list[Floats]:
        return [model.values(part) for model, part in zip(self.inner, states)]

    def _system(self, state: Floats, scores: Floats, weights: Floats) -> tuple[Floats, Information]:
        coefficients, *states = self.split(state)
        pseudo = self.layout.pseudo_rows(coefficients, self._inner_scales(states))
        sums = self.design.project(scores, weights)
        assert sums.gram is not None
        gram = self.layout.penalised(sums.gram, [rows.expected for rows in pseudo])
        return sums.score + self.layout.scatter([rows.score for rows in pseudo]), steady_information(
            self.design, Sums(0.0, sums.score, gram)
        )

    def _inner_evidence(self, state: Floats, information: Information) -> list[Evidence]:
        coefficients, *states = self.split(state)
        scales, variances = (self._inner_scales(states), parameter_variances(information))
        found = []
        for rows, place in zip(self.layout.pseudo_rows(coefficients, scales), self.layout.places):
            spare = 1 - rows.expected * variances[place]
            found.append(Evidence(rows.deviance, spare, spare, spare))
        return found

    def step(self, state: Floats, evidence: Evidence) -> Floats:
        """The state after one cycle of scoring."""
        values = self.values(state)
        ratios, spare = evidence.deviance / values, np.maximum(evidence.spare, 1e-14)
        scores = (ratios - evidence.expected) / 2
        # The larger of the observed and expected curvatures keeps a few large deviances from causing a swing.
        weights = (np.maximum(spare, ratios) if self.design.size > 1 else spare) / 2
        # Near zero the true information falls with the reliability, and steps that ignored that would crawl.
        weights = weights * np.clip(3 * np.mean(evidence.reliability), 1e-12, 1)
        score, information = self._system(state, scores, weights)
        step = information.solve(score)
        move = self.design.predict(step)
        if (sinking := (values <= self.floor * 1.001) & (move < 0)).any():
            step = information.solve(self._system(state, scores * ~sinking, weights)[0])
            move = self.design.predict(step)
        if (largest := float(np.abs(move).max(initial=0))) > 0:
            step *= min(math.log1p(largest), _LONGEST_STEP) / largest
        coefficients, *states = self.split(state)
        stepped = np.concatenate([coefficients + step, *states])
        inner = self._inner_evidence(stepped, self._system(stepped, scores, spare / 2)[1]) if self.inner else []
        states = [model.step(part, found) for model, part, found in zip(self.inner, states, inner)]
        return np.concatenate([coefficients + step, *states])

    def vanished(self, state: Floats) -> bool:
        return bool((self.values(state) <= self.floor * 1.001).any())

    def estimates(self, state: Floats, evidence: Evidence) -> list[Estimated]:
        """Its own, then those of its random terms' dispersions."""
        coefficients, *states = self.split(state)
        weights = np.maximum(evidence.spare, 1e-14) / 2
        information = self._system(state, weights, weights)[1]
        width = len(self.basis.aliased)
        values = self.basis.original(coefficients[self.layout.fixed])[:width]
        errors = np.linalg.norm(self.basis.original(full_root(information)[self.layout.fixed])[:width], axis=1)
        if self.vanished(state):
            gone = errors > 1e-2 / np.sqrt(VANISHED * self.design.rows)
            values, errors = (
                np.where(gone, np.copysign(np.inf, values if width > 1 else -1), values),
                np.where(gone, np.nan, errors),
            )
        found = [Estimated(values, np.where(self.basis.aliased, np.nan, errors))]
        for model, part, inner in zip(self.inner, states, self._inner_evidence(state, information)):
            found += model.estimates(part, inner)
        return found

    def log_density(self, state: Floats, evidence: Evidence) -> float:
        """What its random effects add to an adjusted profile likelihood, by Laplace's approximation."""
        if not self.inner:
            return 0.0
        coefficients, *states = self.split(state)
        scales, weights = (self._inner_scales(states), np.maximum(evidence.spare, 1e-14) / 2)
        block = self.layout.random_block(self._system(state, weights, weights)[1])
        return effects_log_density(self.layout, coefficients, scales) - half_log_determinant(block)


def effects_log_density(layout: Layout, coefficients: Floats, scales: Sequence[Floats]) -> float:
    pieces = zip(layout.randoms, layout.pseudo_rows(coefficients, scales), scales)
    return sum(
        float(np.sum(random.distribution.constant(scale)[0] - rows.deviance / (2 * scale)))
        for random, rows, scale in pieces
    )


def half_log_determinant(information: Information) -> float:
    """½ log det(H / 2π)."""
    pivots = np.concatenate([np.diag(information.root) ** 2, information.variances[information.variances > 0]])
    return float(-np.sum(np.log(2 * np.pi * pivots)) / 2)
