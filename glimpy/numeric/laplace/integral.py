"""The integral over the random effects and its exact gradient, by Laplace's method or adaptive quadrature.

At the mode û of the standardised effects, with H their posterior precision, Laplace's approximation is

    -2 log L = -2 log f(y | û) + û'û + log det H.

A parameter changes log det H directly, and also by moving û and so the weights in H. The second part is found for all
the parameters at once by one solve with H, as in the adjoint method (compare Kristensen et al., 2016, for TMB).
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import Generic, NamedTuple

import numpy as np

from glimpy.numeric.laplace.mode import Rows, Trial
from glimpy.numeric.laplace.precision import Precision
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special


class Adjoint(NamedTuple):
    """The gradient of log det H through its weights, allowing for the movement of the mode.

    `effects` is r = H⁻¹g, where g is the gradient in the mode, and `rows` is Tr. So a change ds in the rows' scores
    adds (Tr)'ds to the value. `net` is the total derivative in a shift of each row's η.
    """

    effects: Floats
    rows: Floats
    net: Floats


class Laplace(Generic[Rows]):
    """Laplace's approximation. `observed` is the true H at the `mode`, and `precision` is the H in the determinant.

    A change dH in the latter changes the value by tr(M dH). Here M is H⁻¹.
    """

    def __init__(self, mode: Trial[Rows], observed: Precision, precision: Precision):
        self.mode, self.observed, self.precision, self.effects = mode, observed, precision, precision.effects

    @property
    def value(self) -> float:
        return self.mode.penalised_deviance + self.precision.log_determinant

    def posterior_means(self, measure: Callable[[Rows], Sequence[Floats]]) -> Sequence[Floats]:
        """Averages some vectors, each with a value for each row, over the posterior distribution of the effects."""
        return measure(self.mode.rows)

    def level_sensitivities(self) -> list[Floats]:
        """Returns the blocks of M."""
        return self.precision.level_covariances()

    @lazy
    def row_sensitivities(self) -> Floats:
        """This is Mt for each row t of T."""
        return self.precision.row_solutions

    def _mode_gradient(self) -> Floats | float:
        """Returns the gradient of the value in the mode, with H held."""
        return 0.0

    def _score_moments(self) -> Floats:
        """Returns the posterior mean of each row's score times each of its effects."""
        return self.mode.rows.score * self.mode.effects[self.effects.places]

    def adjoint(self, direct: Floats | None) -> Adjoint:
        """`direct` is the derivative of log det H in each row's η with the mode held, or None for fixed weights."""
        loadings = self.precision.loadings
        if direct is None:
            return Adjoint(np.zeros(self.effects.size), *np.zeros((2, loadings.shape[1])))
        effects = self.observed.solve(self.effects.project(loadings, direct) + self._mode_gradient())
        rows = self.effects.predict(loadings, effects)
        return Adjoint(effects, rows, direct - self.observed.weights * rows)

    def factor_gradients(self, row_sensitivities: Floats, adjoint: Adjoint | None) -> list[Floats]:
        """Returns the gradient in every entry of each Λ. With no `adjoint` it is that of log det H alone, at held W."""
        effects, in_loadings = self.effects, 2 * self.precision.weights * row_sensitivities
        if adjoint:
            in_loadings += adjoint.net * self.mode.effects[effects.places] - 2 * self._score_moments()
            in_loadings += self.mode.rows.score * adjoint.effects[effects.places]
        indices = range(len(effects.groupings))
        return [effects.by_column(i, effects.columns) @ effects.by_column(i, in_loadings).T for i in indices]


@cache
def _gauss_hermite(points: int, width: int) -> tuple[Floats, Floats]:
    """Returns the product rule's nodes z for a standard Normal vector, and log(weight) + z'z/2 at each."""
    line, weights = np.polynomial.hermite_e.hermegauss(points)
    choices = np.array(list(product(range(points), repeat=width)))
    nodes = line[choices]
    return nodes, np.log(weights / weights.sum())[choices].sum(axis=1) + (nodes**2).sum(axis=1) / 2


class _NodeGradients(NamedTuple):
    in_mode: Floats
    sensitivities: Floats
    score_moments: Floats


class Quadrature(Laplace[Rows]):
    """Adaptive Gauss-Hermite quadrature for a single grouping (Pinheiro and Bates, 1995).

    Each level has the nodes u = û + R'z, where R'R is its block of H⁻¹. One node gives Laplace's approximation.
    """

    def __init__(self, mode: Trial[Rows], observed: Precision, precision: Precision, points: int):
        super().__init__(mode, observed, precision)
        pattern = precision.pattern
        self._nodes, log_weights = _gauss_hermite(points, pattern.width)
        totals = np.array(
            [
                np.bincount(pattern.codes, rows.deviance, pattern.levels)
                + (effects.reshape(pattern.width, -1) ** 2).sum(axis=0)
                for effects, rows in map(self._at, self._nodes)
            ]
        )
        logs = log_weights[:, None] - np.where(np.isfinite(totals), totals, np.inf) / 2
        self._log_integrals = special.logsumexp(logs, axis=0)
        self._probabilities = np.exp(logs - self._log_integrals)

    @property
    def value(self) -> float:
        return -2 * float(self._log_integrals.sum()) + self.precision.log_determinant

    def _at(self, node: Floats) -> tuple[Floats, Rows]:
        move, rows = np.einsum("abl,a->bl", self.precision.whiteners, node).ravel(), self.mode.rows
        return self.mode.effects + move, rows.at(rows.eta + self.effects.predict(self.precision.loadings, move))

    def _weighted_nodes(self) -> Iterator[tuple[Floats, Floats, Rows, Floats]]:
        """Yields each z, with the effects and rows there and its posterior probability for each level."""
        for node, probabilities in zip(self._nodes, self._probabilities):
            yield node, *self._at(node), probabilities

    def posterior_means(self, measure: Callable[[Rows], Sequence[Floats]]) -> Sequence[Floats]:
        means = [np.zeros_like(values) for values in measure(self.mode.rows)]
        for _, _, rows, probabilities in self._weighted_nodes():
            by_row = probabilities[self.precision.pattern.codes]
            for mean, values in zip(means, measure(rows)):
                mean += _times(by_row[: len(values)], values)
        return means

    @lazy
    def _gradients(self) -> _NodeGradients:
        """The nodes move with the mode and with H, and the value moves with them."""
        precision, places, width = self.precision, self.effects.places, self.precision.pattern.width
        whiteners, moments = precision.whiteners, np.zeros(places.shape)
        in_mode, in_root = np.zeros_like(whiteners[0]), np.zeros_like(whiteners)
        for node, effects, rows, probabilities in self._weighted_nodes():
            scores = self.effects.project(precision.loadings, rows.score) - effects
            slopes = _times(probabilities, -2 * scores.reshape(width, -1))
            in_mode += slopes
            in_root += node[:, None, None] * np.einsum("bcl,cl->bl", whiteners, slopes)
            moments += _times(probabilities[places[0]], rows.score * effects[places])
        # The derivative of a Cholesky factor takes the lower triangle, with half of the diagonal.
        in_root *= (np.tril(np.ones((width, width))) - np.eye(width) / 2)[:, :, None]
        middle = np.eye(width)[:, :, None] - (in_root + in_root.transpose(1, 0, 2)) / 2
        return _NodeGradients(in_mode.ravel(), np.einsum("cal,cdl,dbl->abl", whiteners, middle, whiteners), moments)

    def level_sensitivities(self) -> list[Floats]:
        return [self._gradients.sensitivities]

    @lazy
    def row_sensitivities(self) -> Floats:
        return self.effects.times_rows(self.level_sensitivities(), self.precision.loadings)

    def _mode_gradient(self) -> Floats:
        return self._gradients.in_mode

    def _score_moments(self) -> Floats:
        return self._gradients.score_moments


def _times(probabilities: Floats, values: Floats) -> Floats:
    """A node outside the valid means has probability 0, and values that are not finite."""
    return np.where(probabilities > 0, probabilities * values, 0)


def integrate(mode: Trial[Rows], observed: Precision, precision: Precision, points: int) -> Laplace[Rows]:
    return Quadrature(mode, observed, precision, points) if points > 1 else Laplace(mode, observed, precision)
