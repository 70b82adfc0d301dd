"""What are the estimates, and how uncertain are they? Their covariance, the delta method and Wald tests."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.statement.model import Model, Term
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor
from glimpy.models.terms.smooths.terms import SmoothTerm
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference import significance
from glimpy.numeric.smoothing.effective import SmoothTest
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

BIASED = "the penalty shrinks the estimates by an unknown amount"
_ROUNDING = 1e-11
"""An estimate is computed to within this share of its standard error."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimation:
    """The part of a `Fit` on which its other parts build."""

    frame: Frame
    predictor: Predictor
    solution: Solution

    title: ClassVar[str]

    @property
    def model(self) -> Model:
        return self.frame.model

    @property
    def coding(self) -> Coding:
        return self.predictor.coding

    @property
    def labels(self) -> list[str]:
        return self.predictor.labels

    @property
    def shown(self) -> slice | Ints:
        """The columns that have estimates to show: all but the eliminated, and those of smooths."""
        width = len(self.solution.aliased)
        return slice(width - len(self.labels), width)

    @property
    def places(self) -> Ints:
        """The positions of the shown estimates among all the coefficients."""
        return np.arange(len(self.solution.aliased))[self.shown]

    @property
    def smooth_terms(self) -> Sequence[SmoothTerm]:
        return ()

    def tests_of_curves(self, term: Term) -> list[tuple[str, SmoothTest]]:
        """Returns, with its label, the test that each curve of a term is 0."""
        return []

    @property
    def hidden_labels(self) -> list[str]:
        """The labels of any leading coefficients that have names but are not shown among the estimates."""
        return []

    @property
    def aliased(self) -> Bools:
        return self.solution.aliased[self.shown]

    @lazy
    def reported(self) -> Solution:
        """The solution whose numbers are shown."""
        return self.solution

    def _rounding(self) -> float:
        """Returns the rounding error of an estimate, as a share of its standard error at a scale of 1."""
        return _ROUNDING

    @lazy
    def estimates(self) -> Floats:
        """The shown estimates. One that is within its rounding error of 0 is exactly 0."""
        estimates, sizes = self.reported.estimates[self.shown], np.linalg.norm(self.solution.root[self.shown], axis=1)
        return np.where(np.abs(estimates) < self._rounding() * sizes, 0, estimates)

    @lazy
    def root(self) -> Floats:
        """A square root F of the coefficients' covariance, which is F F'."""
        return self.solution.root

    @property
    def level_variances(self) -> Floats:
        """The variance of each absorbed level's effect, beyond what it shares with the coefficients."""
        return self.solution.level_variances

    @property
    def why_no_errors(self) -> str:
        """Where the estimates have no standard errors, the line that is shown in their place."""
        return ""

    def check_has_errors(self, wanted: str) -> None:
        if self.why_no_errors:
            hint = "For inference, clear $PENALTY and fit terms that these data did not choose."
            raise Unavailable(f"a penalised fit has no {wanted}: {BIASED}", hint)

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        return None

    @lazy
    def coefficient_covariance(self) -> CoefficientCovariance:
        return CoefficientCovariance(self.root, self.level_variances, self.model_covariance)

    def lacks_robust_variance(self, variances: Floats, variances_by: Callable[[Floats], Floats]) -> Bools:
        """Finds the variances that a robust covariance cannot give. `variances_by` computes them from another root."""
        return self.coefficient_covariance.lacks_robust_variance(variances, variances_by)

    @lazy
    def _lost(self) -> Bools:
        def variances_by(root: Floats) -> Floats:
            return np.asarray(np.sum(root[self.shown] ** 2, axis=1))

        return self.lacks_robust_variance(variances_by(self.root), variances_by) & np.isfinite(self.estimates)

    @lazy
    def standard_errors(self) -> Floats:
        self.check_has_errors("standard errors")
        errors = np.linalg.norm(self.root[self.shown], axis=1)
        return np.where(self.aliased, 0, np.where(np.isfinite(self.estimates) & ~self._lost, errors, np.nan))

    @lazy
    def covariance(self) -> Floats:
        root = np.where(np.isnan(self.standard_errors)[:, None], np.nan, self.root[self.shown])
        matrix = root @ root.T
        matrix[np.isnan(self.standard_errors)] = np.nan
        return np.asarray(matrix)

    def _roots(self, gradients: Floats) -> Floats:
        absorbed = gradients[:, len(self.solution.aliased) :] * np.sqrt(self.level_variances)
        return np.hstack([gradients @ self.root, absorbed[:, absorbed.any(axis=0)]])

    def gradient_root(self, gradients: Floats) -> Floats:
        """The delta method: returns G F for gradients G, so that its rows' inner products are the covariances G V G'.

        A row is missing where there is no such standard error.
        """
        roots = self._roots(gradients)
        lost = self.lacks_robust_variance(
            np.sum(roots**2, axis=1), lambda root: np.sum((gradients @ root) ** 2, axis=1)
        )
        return np.where(lost[:, None], np.nan, roots)

    def wald(self, values: Floats, gradients: Floats) -> tuple[float, int, float]:
        """Returns Wald's chi-square for some functions of the coefficients being 0, its d.f., and the denominator d.f.
        of the matching F test."""
        self.check_has_errors("tests or limits")
        roots = self.gradient_root(gradients)
        if self.model_covariance is not None and len(values) and np.isfinite(gradients).all():
            self.model_covariance.check_testable(roots, gradients)
        chi_square, df = significance.wald(values, roots)
        return chi_square, df, self.df_of_all(roots) if df and not math.isnan(chi_square) else math.inf

    def undetermined_moves(self, used: list[int]) -> list[Floats]:
        """Returns changes to the coefficients that leave the fit as it is, by which to test a function for
        estimability.

        The function reads the coefficients that are `used`. Unless one of those is aliased, the aliased ones stay at 0.
        """
        solution, moves = self.reported, []
        is_aliased, width = solution.aliased[used].any(), len(solution.aliased)
        if is_aliased:
            moves.append(solution.null_space)
        if solution.limit and (is_aliased or not np.isfinite(solution.estimates[used]).all()):
            free = solution.limit.null_space
            moves.append(free - free[:, :width][:, solution.aliased] @ solution.null_space)
        if not moves:
            return []
        # A function that is constant along random mixtures of these changes is almost surely constant along all.
        stacked = np.vstack(moves)
        return list(np.random.default_rng(0).uniform(0.5, 1.5, (2, len(stacked))) @ stacked)

    @property
    def scale_df(self) -> float:
        """The d.f. of the scale, for F tests of deviances; infinite where it is known, and they are chi-square."""
        return math.inf

    @property
    def test_df(self) -> float:
        """The d.f. of the covariance, for t and Wald's F, where all functions of the estimates have the same."""
        return self.scale_df

    def df_of_each(self, roots: Floats) -> Floats:
        """Returns the d.f. of t for each function, given its row of `gradient_root`."""
        return np.full(len(roots), self.test_df, dtype=float)

    def df_of_all(self, roots: Floats) -> float:
        return self.test_df

    @lazy
    def estimate_dfs(self) -> Floats:
        return self.df_of_each(self.root[self.shown])
