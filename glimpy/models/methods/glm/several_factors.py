"""A GLM with several high-dimensional fixed effects, all absorbed. A GLM hands over to it when they are large.

The covariance of the absorbed levels is never formed, so each variance that involves them costs an iterative solve.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from glimpy import limits
from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import Glm, overdispersion_notes, without_rounding
from glimpy.models.one_predictor.shapes import fit_with_shape
from glimpy.models.statement.model import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER
from glimpy.models.terms.absorbed_predictor import CrossedPredictor
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors import optimum
from glimpy.numeric.eliminated_factors.barrier import held
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.eliminated_factors.equations import Unsolved
from glimpy.numeric.eliminated_factors.information import JointInformation, find_aliasing
from glimpy.numeric.eliminated_factors.variances import CrossedSandwich, LevelVariances, few_at_a_time, rooted_squares
from glimpy.numeric.glm.optimum import Control, NotConverged
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.start import WarmStart
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import TEXT, TRUTH, Field

_SAMPLE = "$calc g = %gl(2,1) : h = 1 + (y > 12) $factor g 900 h 800 $eliminate g + h"
_MOST_PROFILED = 100_000
"""Beyond this many units, $INTERVAL gives Wald limits by default, since a profile takes ten fits for each estimate."""
_FEWEST_FUNCTIONS = 16
"""However large the fit, this many functions of the levels can have their variances found at once."""
_WORTH_INVERTING = 160
"""For more rows than this, one dense inverse is quicker than a solve for each row."""
_FULL_LEVERAGE = 1 - 1e-8
"""These leverages have fewer digits than those from columns, so one of 1 is recognised sooner."""
_NO_VARIANCE = 1e-10
"""A robust variance that is this share of the model's own is only the error of solving for the levels."""
_DOUBTS = {
    "equations": "the equations for the eliminated levels were not solved to full accuracy",
    "separation": "some fitted values are near their limits, and whether every estimate is finite could not be told",
}


class _Fitter:
    """A `Fitter` that starts each fit from the last one's linear predictor, and keeps that fit's diagnostics."""

    def __init__(self, eta: Floats | None):
        self._eta, self.has_exact_df, self.doubt = eta, True, ""

    def __call__(self, problem: Problem, control: Control, earlier: Solution | None = None) -> tuple[Solution, Floats]:
        found = optimum.fit(problem, control._replace(eta=self._eta))
        self._eta, self.has_exact_df, self.doubt = found.eta, found.has_exact_df, found.doubt
        return found.solution, found.eta


@register
@dataclass(frozen=True, eq=False, repr=False)
class SeveralFactors(Glm):
    """Its d.f. are a lower bound unless it `has_exact_df`. `doubt` is a key of `_DOUBTS`, or empty."""

    has_exact_df: bool = field(default=True, kw_only=True)
    doubt: str = field(default="", kw_only=True)

    name, title = "several factors", "a GLM with several large eliminated terms"
    goes_with = (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER)
    example = f"{_SAMPLE} $error p $fit a + x"

    @classmethod
    def examples(cls) -> dict[str, str]:
        tweedie = f"{_SAMPLE} $calc y = (y + x/7) * (y > 3) $error tweedie $scale 1 $fit a + x"
        return super().examples() | {f"{cls.name}, tweedie": tweedie}

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("has_exact_df", TRUTH), Field("doubt", TEXT)]

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        return CrossedPredictor(frame, coding)

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, fitter = request.frame, _Fitter(request.control.eta)
        predictor = CrossedPredictor.of(frame, frame.model.terms)
        problem = frame.problem(predictor.design)
        solution, shape = fit_with_shape(request, problem, fitter)
        return cls(
            frame,
            predictor,
            without_rounding(solution, problem),
            estimated_shape=shape,
            solved=None if shape else problem,
            has_exact_df=fitter.has_exact_df,
            doubt=fitter.doubt,
        )

    @property
    def _crossed_predictor(self) -> CrossedPredictor:
        assert isinstance(self.predictor, CrossedPredictor)
        return self.predictor

    def _fixed_eta(self) -> Floats:
        """Rows that rest on the boundary of the valid means are put exactly on it."""
        eta, rows = super()._fixed_eta(), self.frame.units_of(self.solution.edge_rows)
        if len(rows):
            edges = np.array([end.eta for end, _ in self.problem.edges])
            eta[rows] = edges[np.argmin(np.abs(eta[rows, None] - edges), axis=1)]
        return eta

    def advice(self) -> Iterator[Notice]:
        return overdispersion_notes(self, lambda rows: self._crossed_predictor.own_eta(self.solution, rows))

    def least_deviance(self, problem: Problem, warm: WarmStart | None) -> tuple[float, float]:
        solution = optimum.fit(problem).solution
        if not solution.converged:
            raise NotConverged("one of the models to be compared did not converge", "Fit it alone to see why.")
        return solution.deviance, solution.df

    @property
    def default_limits(self) -> str:
        return "a profile of so large a fit is slow ($INTERVAL PROFILE gives it)" * (self.frame.count > _MOST_PROFILED)

    def _informative_trials(self) -> Floats:
        design, weights = crossed(self.predictor.design), np.array(self.problem.weights)
        if self.solution.limit:
            weights[self.solution.limit.rows] = 0
        trials = design.level_sums(weights)[design.spans[0]]
        return trials[trials > 0]

    def _remedy_for_infinity(self) -> str:
        assert self.solution.limit
        design = crossed(self.predictor.design)
        gone = (design.take(self.solution.limit.rows).level_counts == design.level_counts) & (design.level_counts > 0)
        counts = zip(self._crossed_predictor.absorbed, (int(gone[span].sum()) for span in design.spans))
        whole = [f"{count:,} of {'.'.join(coding.absorbed)}" for coding, count in counts if count]
        return f" Levels set aside whole: {listed(whole)}" if whole else ""

    def notes(self, digits: int) -> list[str]:
        return [*super().notes(digits), *["the d.f. are a lower bound"] * (not self.has_exact_df)]

    def warnings(self) -> Iterator[Notice]:
        for notice in super().warnings():
            if notice.code == "not-converged" and self.doubt in _DOUBTS:
                notice = Notice(notice.code, f"{_DOUBTS[self.doubt]}; do not rely on these estimates")
            yield notice
        if not self.has_exact_df:
            message = (
                "the d.f. are a lower bound: the eliminated terms may share more than the connected sets of their "
                "pairs show, and an estimated scale would then be too large"
            )
            yield Notice("df-bound", message)

    # Variances and leverages

    @lazy
    def _levels(self) -> LevelVariances:
        weights, resting = self._working_weights(), self.solution.edge_rows
        if len(resting):
            weights = held(self.problem, weights, np.isin(np.arange(len(weights)), resting))
        return LevelVariances(crossed(self.predictor.design), weights)

    @lazy
    def _stated_levels(self) -> LevelVariances:
        """The same under the expected or the observed information, whichever $COVARIANCE asks for."""
        is_observed = self.model.covariance.kind == "OBSERVED"
        return LevelVariances(crossed(self.predictor.design), self._observed_weights()) if is_observed else self._levels

    def _observed_root(self) -> Floats:
        weights, basis = self._observed_weights(), find_aliasing(crossed(self.predictor.design))
        try:
            joint = JointInformation(crossed(basis.design), weights).factorised()
        except NotPositive:
            message = "the observed information of this fit is not positive"
            raise Unavailable(message, "Use $COVARIANCE EXPECTED.") from None
        if joint.fell_short:
            raise Unsolved
        return basis.original(joint.full_root)

    def _sandwich_of(self, clusters: Ints | None) -> Sandwich:
        design, scores = crossed(self.predictor.design), self._scores()
        return CrossedSandwich(design, self.solution.root, self._levels, scores, clusters, self._correction)

    @property
    def _absorbed_codes(self) -> list[Ints]:
        return crossed(self.predictor.design).codes

    @property
    def _most_functions(self) -> int:
        """How many functions of the absorbed levels can have their variances found at once."""
        return max(limits.SOLVED_CELLS.most // max(self.frame.count, self.predictor.design.levels), _FEWEST_FUNCTIONS)

    @property
    def _can_invert(self) -> bool:
        return self._levels.dense_size <= limits.INVERTED_LEVELS.most

    def _roots(self, gradients: Floats) -> Floats:
        of_levels = int(np.nan_to_num(gradients[:, self.predictor.design.width :]).any(axis=1).sum())
        if of_levels > self._most_functions:
            raise Unavailable(
                f"{self.title} has standard errors for only {self._most_functions:,} such figures at a time",
                "Ask for fewer.",
            )
        if self.model.covariance.is_robust:
            roots = self._sandwich.roots(gradients)
            if of_levels:
                roots[self._are_lost(gradients, np.sum(roots**2, axis=1))] = np.nan
            return roots
        if not of_levels:
            return gradients @ self.root
        return np.hstack([gradients @ self.root, self._stated_levels.roots(gradients) * math.sqrt(self.scale)])

    def _are_lost(self, gradients: Floats, variances: Floats) -> Bools:
        """As `ModelCovariance.lacks_robust_variance`, but allowing for the levels. A robust variance is lost if it is
        only rounding error beside the model's, or if it rests on a unit of leverage 1, whose variance HC2 and HC3
        cannot estimate."""
        covariances = self._levels.covariances(gradients, self.solution.root)
        usual = np.einsum("ij,ji->i", gradients, covariances)
        lost: Bools = (usual != 0) & ~(variances > _NO_VARIANCE * usual * (self.pearson / self.frame.count or math.nan))
        if self.model.covariance.kind in ("HC2", "HC3"):
            alone = np.flatnonzero(self.frame.used(self.leverages) == 1)
            weights = self.frame.used(self.iterative_weights)[alone]
            blocks = crossed(self.predictor.design.take(alone)).blocks(covariances)
            lost |= sum(weights[rows] @ block**2 for rows, block in blocks) > _NO_VARIANCE * usual
        return lost

    def _has_variances_for(self, count: int) -> bool:
        return count <= self._most_functions or (not self.model.covariance.is_robust and self._can_invert)

    def _row_variances(self, design: Design) -> Floats:
        if self.model.covariance.is_robust:
            found = self._sandwich.row_variances(design)
            lost = [self._are_lost(rows, found[start : start + len(rows)]) for start, rows in few_at_a_time(design)]
            return np.where(np.concatenate(lost), np.nan, found)
        levels, rows = self._stated_levels, crossed(design)
        own = levels.of_rows(rows) if design.rows > _WORTH_INVERTING and self._can_invert else levels.of_few_rows(rows)
        return rooted_squares(rows, self.root) + own * self.scale

    @property
    def _variances_need_data(self) -> bool:
        return True

    def _variances(self, eta: Floats, design: Design) -> Floats:
        variances, rows = np.full(len(eta), np.nan), np.flatnonzero(np.isfinite(eta))
        if len(rows) and self._has_variances_for(len(rows)):
            found = self._row_variances(some := crossed(design.take(rows)))
            variances[rows] = np.where(
                self.lacks_robust_variance(found, lambda root: rooted_squares(some, root)), np.nan, found
            )
        return variances

    @lazy
    def predictor_variances(self) -> Floats:
        if not self._has_variances_for(self.frame.length):
            raise Unavailable(
                f"{self.title} is too large to give the variance of every unit's predictor",
                f"$PREDICT gives up to {self._most_functions:,} at a time.",
            )
        return super().predictor_variances

    def _unscaled_variances(self) -> Floats:
        if not self._can_invert:
            raise Unavailable(
                f"this fit has no leverages: {limits.INVERTED_LEVELS.what} is past the limit of "
                f"{limits.INVERTED_LEVELS.most:,}",
                "Residuals that are not standardised, and the HC0 and HC1 sandwiches, need none.",
            )
        design = crossed(self.predictor.design)
        variances = rooted_squares(design, self.solution.root) + self._levels.of_rows(design)
        # Doubling puts the leverage above 1, where it is cut back to exactly 1.
        return np.where(variances * self.frame.used(self.iterative_weights) > _FULL_LEVERAGE, 2 * variances, variances)

    @property
    def prediction_notes(self) -> list[str]:
        notes, most = super().prediction_notes, self._most_functions
        if not self._has_variances_for(most + 1):
            notes.append(f"standard errors are given for up to {most:,} units at a time")
        return notes
