"""Two factorisations of the penalised information H + S, for a diagonal penalty S.

`Factor` is a dense Cholesky factorisation, beside at most one absorbed factor. `BlockedFactor` first eliminates all the
random effects of a `MixedDesign`, by the sparse blocked factorisation of numeric.mixed.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from glimpy.numeric.design.blockwise.passes import Kernel, Sums
from glimpy.numeric.design.information import Gram, Information, NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.solution import full_root, row_variances
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.laplace.precision import Pattern, Precision
from glimpy.numeric.smoothing.effective import Effective
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy


def with_penalty(gram: Gram, penalty: Floats) -> Gram:
    """H + S, where `penalty` is the diagonal of S."""
    width = len(gram.matrix)
    return Gram(gram.matrix + np.diag(penalty[:width]), gram.cross, gram.diagonal + penalty[width:])


def factorised(gram: "Gram | MixedGram", penalty: Floats) -> "Factor":
    """Raises `NotPositive` if H + S is not positive definite."""
    return BlockedFactor(gram, penalty) if isinstance(gram, MixedGram) else Factor(gram, penalty)


class Factor:
    def __init__(self, gram: Gram, penalty: Floats):
        self._gram, self.penalty = gram, penalty
        self.information = with_penalty(gram, penalty).factorise()
        self.root = self.information.root

    def solve(self, score: Floats) -> Floats:
        return self.information.solve(score)

    def quadratic_form(self, step: Floats) -> float:
        """step' H step, without the penalty."""
        (matrix, cross, diagonal), ordinary, levels = self._gram, step[: len(self.root)], step[len(self.root) :]
        return float(ordinary @ matrix @ ordinary + levels @ (2 * cross @ ordinary + diagonal * levels))

    def _log_determinant_of_levels(self) -> float:
        variances = self.information.variances
        return -float(np.log(variances[variances > 0]).sum())

    @property
    def log_determinant(self) -> float:
        return self._log_determinant_of_levels() - 2 * float(np.log(np.abs(self.root.diagonal())).sum())

    def traces(self, penalties: Floats) -> tuple[Floats, Floats]:
        """tr(V Sj) and tr(V Sj V Sk), for V = (H + S)⁻¹ and the diagonal of an Sj in each row.

        The second is not exact where both are `variance_penalties`.
        """
        root, own = self.root, self.information.variances
        ordinary, of_levels, inverse = penalties[:, : len(root)], penalties[:, len(root) :], root @ root.T
        single, double = ordinary @ inverse.diagonal(), ordinary @ inverse**2 @ ordinary.T
        for index in np.flatnonzero(of_levels.any(axis=1)):
            penalty, level_root = of_levels[index], full_root(self.information)[len(root) :]
            inner, shared = level_root.T @ (level_root * penalty[:, None]), np.sum(level_root**2, axis=1)
            between = ordinary @ np.sum((root @ inner) * root, axis=1)
            single[index] += penalty @ (own + shared)
            double[index] += between
            double[:, index] += between
            double[index, index] += np.sum(inner**2) + penalty**2 @ (own * (own + 2 * shared))
        return single, double

    def variance_penalties(self, penalties: Floats) -> Bools:
        """Which penalties are on effects that the blocked factorisation eliminates, and so are costly to change."""
        return np.zeros(len(penalties), bool)

    def row_variances(self, design: Design) -> Floats:
        """x'(H + S)⁻¹x for each row."""
        return row_variances(design, full_root(self.information), self.information.variances)

    def effective(self, active: Floats) -> Effective:
        return Effective.of(self.information, self.penalty, self._within_levels(), active)

    def _within_levels(self) -> Floats:
        """H for the ordinary columns, after the absorbed levels are eliminated."""
        return self._gram._replace(diagonal=self._gram.diagonal + self.penalty[len(self.root) :]).within()[0]


class MixedDesign(Design):
    """[X Z]: the columns of a `fixed` design, and then all the random effects, as if they were absorbed levels.

    `largest` holds the places, among the effects, of the term that a dense design would absorb.
    """

    def __init__(self, fixed: Design, effects: Effects, loadings: Floats, largest: Ints):
        super().__init__(fixed.parts, fixed.rows, None, fixed)
        self.fixed, self.random, self.loadings, self.largest = fixed, effects, loadings, largest
        self.levels, self.size = effects.size, self.width + effects.size

    @lazy
    def pattern(self) -> Pattern:
        return Pattern(self.random)

    def take(self, rows: Ints) -> "MixedDesign":
        return MixedDesign(self.fixed.take(rows), self.random.of_rows(rows), self.loadings[:, rows], self.largest)

    def keeping(self, columns: Bools, extra: Sequence[Floats] = ()) -> "MixedDesign":
        return MixedDesign(self.fixed.keeping(columns, extra), self.random, self.loadings, self.largest)

    def predict(self, coefficients: Floats) -> Floats:
        fixed, effects = np.split(coefficients, [self.width])
        return self.fixed.predict(fixed) + self.random.predict(self.loadings, effects)

    def sweep(self, kernel: Kernel, coefficients: Floats, has_weights: bool = True) -> Sums:
        """Its information is a `MixedGram`, which only `factorised` can use."""
        deviance, score, weights = kernel(slice(None), self.predict(coefficients))
        fixed = self.fixed.project(score, weights if has_weights else None)
        gram = MixedGram(self, weights, fixed.gram.matrix) if fixed.gram and weights is not None else None
        return Sums(deviance, np.append(fixed.score, self.random.project(self.loadings, score)), cast(Gram, gram))


class _Eliminated(NamedTuple):
    """The random effects eliminated at given penalties λ. `deviations` are 1/√λ, `precision` is the factorised
    Z'WZ + λ scaled by them, `centres` is (Z'WZ + λ)⁻¹Z'WX, and `complement` is the Schur complement for X."""

    deviations: Floats
    precision: Precision
    centres: Floats
    complement: Floats


class MixedGram:
    """The information of a `MixedDesign`. `matrix` is X'WX, `cross` is Z'WX and `diagonal` is that of Z'WZ."""

    def __init__(self, design: MixedDesign, weights: Floats, matrix: Floats):
        self.design, self.weights, self.matrix = design, weights, matrix
        self._last: _Eliminated | None = None

    @lazy
    def cross(self) -> Floats:
        return self.design.random.cross(self.design.loadings, self.weights, self.design.fixed)

    @lazy
    def diagonal(self) -> Floats:
        return self.design.random.project(self.design.loadings**2, self.weights)

    def eliminated(self, penalty: Floats) -> _Eliminated:
        """The last result is kept, so a change in the smoothness of the curves alone needs no sparse algebra."""
        design, deviations = self.design, penalty**-0.5
        if self._last is None or not np.array_equal(self._last.deviations, deviations):
            precision = Precision(
                design.pattern, design.loadings * deviations[design.random.places[:, :1]], self.weights
            )
            centres = deviations[:, None] * precision.solve(deviations[:, None] * self.cross)
            self._last = _Eliminated(deviations, precision, centres, self.matrix - self.cross.T @ centres)
        return self._last


class BlockedFactor(Factor):
    def __init__(self, gram: MixedGram, penalty: Floats):
        self._mixed, self.penalty = gram, penalty
        of_columns, of_effects = np.split(penalty, [len(gram.matrix)])
        self._deviations, self._precision, centres, complement = gram.eliminated(of_effects)
        if not np.all((squares := gram.matrix.diagonal() + of_columns) > 0):
            raise NotPositive
        self._fixed = Information.by_cholesky(
            complement + np.diag(of_columns), squares, centres, np.zeros(len(centres))
        )
        self.root = self._fixed.root

    @lazy
    def information(self) -> Information:
        """Its `variances` are the diagonal of (Z'WZ + λ)⁻¹. That matrix is not diagonal, so this cannot solve."""
        blocks = self._precision.level_covariances()
        variances = np.concatenate([np.einsum("aal->al", block).ravel() for block in blocks])
        return self._fixed._replace(variances=variances * self._deviations**2)

    def solve(self, score: Floats) -> Floats:
        step, width = self._fixed.solve(score), len(self.root)
        step[width:] += self._deviations * self._precision.solve(self._deviations * score[width:])
        return step

    def quadratic_form(self, step: Floats) -> float:
        return float(self._mixed.weights @ self._mixed.design.predict(step) ** 2)

    def _log_determinant_of_levels(self) -> float:
        return self._precision.log_determinant - 2 * float(np.log(self._deviations).sum())

    def variance_penalties(self, penalties: Floats) -> Bools:
        return np.asarray(penalties[:, len(self.root) :].any(axis=1))

    def row_variances(self, design: Design) -> Floats:
        """Returns the variance of the linear predictor at each row of the fit's own design."""
        variances = np.einsum("sn,sn->n", self._precision.loadings, self._precision.row_solutions)
        return np.asarray(variances + sum(design.predict(column) ** 2 for column in full_root(self._fixed).T))

    def _within_levels(self) -> Floats:
        """Only the largest term is eliminated, so that the tests of curves are the same under both factorisations."""
        gram, largest = self._mixed, self._mixed.design.largest
        diagonal = gram.diagonal + self.penalty[len(self.root) :]
        return Gram(gram.matrix, gram.cross[largest], diagonal[largest]).within()[0]
