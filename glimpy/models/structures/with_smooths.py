"""The answers shared by the kinds that have smooths. A curve is shown as one line, and its coefficients are hidden."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from glimpy import limits
from glimpy.formatting import degrees
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.questions.deviance import Likelihoods
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.fit.refits import refit
from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.equation import Uncertainty, inner_level
from glimpy.models.statement.model import SMOOTH, Covariance, Model, Term
from glimpy.models.structures import monotone_checks, smooth_checks
from glimpy.models.terms.smooths.curves import Curve, placed
from glimpy.models.terms.smooths.knots import few_values_warnings
from glimpy.models.terms.smooths.monotone import MonotoneCurve
from glimpy.models.terms.smooths.terms import SMOOTHNESS, Smoothness, SmoothTerm
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.smoothing.effective import SmoothTest, smooth_test
from glimpy.numeric.smoothing.fits import Penalties, Smoothed
from glimpy.numeric.smoothing.undersmoothing import Undersmoothing
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice, Table
from glimpy.schema import Field, several

_FOR_CHOOSING = 0.5
"""A test of deviances adds these d.f. for choosing each curve's smoothness, which under the null hypothesis is at its
boundary about half of the time. Without them, a 5% test rejects some 8% of flat curves."""
_NO_PROFILE = "a penalised likelihood has no profile"
LogLambdas = Mapping[str, Floats]
"""The log smoothing parameters of each curve, by its label."""


def penalties_of(
    curves: list[Curve], monotone: Iterable[MonotoneCurve], size: int, width: int, held: LogLambdas
) -> Penalties:
    """There are `size` coefficients, of which `width` are not absorbed. The smoothing parameters are `held` only if
    those of every curve are given."""
    limits.SMOOTHED.check(width, "Use fewer knots or levels, or $ELIMINATE a large factor.")
    diagonals = placed([(curve.places, penalty) for curve in curves for penalty in curve.penalties], size)
    constraints = placed([(curve.places, row) for curve in monotone for row in curve.rows], width)
    is_held = bool(held) and all(curve.label in held for curve in curves)
    return Penalties(
        diagonals, constraints, np.concatenate([held[curve.label] for curve in curves]) if is_held else None
    )


def smoothness_of(curves: list[Curve], found: Smoothed) -> tuple[Smoothness, ...]:
    ends, effective = np.cumsum([0, *(len(curve.penalties) for curve in curves)]), found.effective
    return tuple(
        Smoothness(
            curve.label,
            max(round(float(effective.df[curve.places].sum()), 10), 0.0),
            max(round(float(effective.reference[curve.places].sum()), 10), 0.0),
            found.log_lambdas[start:end],
            effective.information[np.ix_(curve.places, curve.places)],
            bool(found.active[:, curve.places].any()),
        )
        for curve, start, end in zip(curves, ends, ends[1:])
    )


@dataclass(frozen=True, eq=False, repr=False)
class WithSmooths(Fit):
    """The covariance is the Bayesian one, V = (H + S)⁻¹, which allows for the bias that the penalty S brings (Wahba,
    1983; Nychka, 1988). With no `smoothness`, this class changes nothing.

    A copy that is made only to give confidence limits has the root of its covariance given, as `band_root`.
    """

    smoothness: tuple[Smoothness, ...] = field(default=(), kw_only=True)
    band_root: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def with_smoothness_chosen(cls, request: Request) -> Self:
        """Fits a frame that has its knots, and checks that they are enough."""
        fitted = cls.smoothed(request, {})
        for curve, own in zip(fitted.curves, fitted.smoothness):
            for notice in smooth_checks.too_few_knots(fitted, [curve], [own], *fitted.scores_along(curve)):
                request.warn(notice)
        return fitted

    @classmethod
    def smoothed(cls, request: Request, held: LogLambdas) -> Self:
        """Fits a frame that has its knots, choosing the smoothing parameters unless they are `held`."""
        raise NotImplementedError

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("smoothness", several(SMOOTHNESS))]

    def scores_along(self, curve: Curve) -> tuple[Floats, Floats]:
        """Gives each unit's score in the linear predictor that holds this curve, and the variance of that score."""
        raise NotImplementedError

    @lazy
    def curves(self) -> list[Curve]:
        return self.predictor.curves()

    @property
    def smooth_terms(self) -> Sequence[SmoothTerm]:
        """A curve in another predictor than the mean's has no term in $FIT's formula."""
        pairs = zip(self.curves, self.smoothness, strict=True)
        return [SmoothTerm(c.term if c.is_of_mean else (), c.label, c.places, own.edf) for c, own in pairs]

    @lazy
    def _penalty(self) -> Floats:
        """The diagonal of S."""
        total = np.zeros(len(self.solution.coefficients))
        for curve, own in zip(self.curves, self.smoothness):
            total[curve.places] = np.exp(own.log_lambdas) @ np.reshape(curve.penalties, (-1, len(curve.places)))
        return total

    @property
    def _sampling_root(self) -> Floats:
        """The root of the sandwich estimate of the sampling covariance."""
        raise NotImplementedError

    @lazy
    def root(self) -> Floats:
        """A sandwich has VSV added to it, which is what the Bayesian covariance adds to the sampling one, VHV."""
        if self.band_root is not None:
            return self.band_root
        if not (self.smoothness and self.model.covariance.is_robust):
            return super().root
        return np.hstack([self._sampling_root, self._bias_root(np.flatnonzero(self._penalty))])

    def _bias_root(self, columns: Ints) -> Floats:
        """The root of VSV, for the penalty on these columns."""
        root = self.solution.root
        return np.asarray(root @ (root[columns].T * np.sqrt(self._penalty[columns] * self.scale)))

    def _check_enough_clusters(self, count: int | None) -> None:
        if self.smoothness and count and count <= self.effective_parameters + 1:
            parameters = degrees(self.effective_parameters)
            message = f"the robust covariance is singular, with {count} clusters for {parameters} parameters"
            raise Unavailable(message, "With so few, use $RANDOM.")

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        fit = cast(Self, super().with_covariance(choice, clusters))
        self._check_enough_clusters(fit.cluster_count)
        return fit

    @lazy
    def coefficient_covariance(self) -> CoefficientCovariance:
        own = super().coefficient_covariance
        return own._replace(sampling_root=self._sampling_root) if self.smoothness and own.model_based else own

    # The limits of curves

    @lazy
    def _undersmoothed(self) -> Self | None:
        penalties = [
            (curve.places, penalty * smoothing)
            for curve, own in zip(self.curves, self.smoothness)
            for penalty, smoothing in zip(curve.penalties, np.exp(own.log_lambdas))
        ]
        solution = self.solution
        if self.band_root is not None or not penalties or not (lighter := Undersmoothing.of(solution.root, penalties)):
            return None
        if self.model.covariance.is_robust:
            others = self._bias_root(np.setdiff1d(np.flatnonzero(self._penalty), lighter.columns))
            root = np.hstack(
                [lighter.moved(np.hstack([self._sampling_root, others])), self._bias_root(lighter.columns)]
            )
        else:
            root = lighter.model_root(solution.root) * math.sqrt(self.scale)
        return self._for_limits(lighter.moved(solution.coefficients), root)

    def _for_limits(self, coefficients: Floats, root: Floats) -> Self:
        return replace(self, solution=replace(self.solution, coefficients=coefficients), band_root=root)

    @lazy
    def _as_fitted(self) -> Self:
        return self._for_limits(self.solution.coefficients, self.root)

    def bands(self, level: float) -> Sequence[tuple[Fit, float]]:
        """The undersmoothed limits are joined to the fit's own at half their width, so the estimate lies well
        inside."""
        if self._undersmoothed is None:
            return ()
        return [(self._undersmoothed, level), (self._as_fitted, inner_level(level))]

    @property
    def band_notes(self) -> list[str]:
        notes = [
            "the limits allow for the estimated smoothness, which the standard errors take as known",
            "a curve this smooth may hide a faint wave of more than two cycles, which its limits would miss",
        ]
        too_wide = "the limits of a monotone curve are as wide as a free one's, so are cautious where it is level"
        return notes * bool(self._undersmoothed) + [too_wide] * any(own.is_held for own in self.smoothness)

    @property
    def band_uncertainty(self) -> Uncertainty:
        lighter = self._undersmoothed
        return replace(self.uncertainty, undersmoothed=lighter and (lighter.equation, lighter.uncertainty))

    # The estimates that are shown

    @lazy
    def _is_shown(self) -> Bools:
        """Which of the predictor's labels belong to no curve."""
        first = len(self.solution.aliased) - len(self.predictor.labels)
        return ~np.isin(first + np.arange(len(self.predictor.labels)), [p for c in self.curves for p in c.places])

    @property
    def labels(self) -> list[str]:
        return [label for label, is_shown in zip(self.predictor.labels, self._is_shown) if is_shown]

    @property
    def shown(self) -> slice | Ints:
        if not self.smoothness:
            return super().shown
        return len(self.solution.aliased) - len(self._is_shown) + np.flatnonzero(self._is_shown)

    @lazy
    def smooth_tests(self) -> list[SmoothTest]:
        tests = []
        for curve, own in zip(self.curves, self.smoothness):
            estimates, root = self.solution.estimates[curve.places], self.root[curve.places]
            tests.append(smooth_test(estimates, root, own.information, own.reference_df, self.test_df))
        return tests

    def tests_of_curves(self, term: Term) -> list[tuple[str, SmoothTest]]:
        return [
            (curve.label, test)
            for curve, test in zip(self.curves, self.smooth_tests)
            if curve.term == term and curve.is_of_mean
        ]

    @property
    def default_limits(self) -> str:
        return _NO_PROFILE if self.smoothness else super().default_limits

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        if self.smoothness:
            raise Unavailable(_NO_PROFILE, "Use $INTERVAL WALD.")
        return super().profile_limits(level)

    def variance_limits(self, level: float, digits: int) -> Table | None:
        if self.smoothness and (self.hidden_labels or self.model.all_random):
            raise Unavailable(_NO_PROFILE)
        return None if self.smoothness else super().variance_limits(level, digits)

    def other_estimates(self, digits: int) -> list[Table]:
        if not self.smoothness:
            return super().other_estimates(digits)
        chi_squares, dfs, ps = map(np.array, zip(*self.smooth_tests))
        is_f = math.isfinite(self.test_df)
        columns = [
            Column("term", "term", [curve.label for curve in self.curves], "text"),
            Column("edf", "effective d.f.", [round(own.edf, 6) for own in self.smoothness]),
            Column("most_df", "out of", [len(curve.places) for curve in self.curves], "integer"),
            Column("statistic", "F" if is_f else "chi-square", chi_squares / dfs if is_f else chi_squares),
            Column("df", "on d.f.", dfs),
            Column("p", "p", ps, "p"),
        ]
        notes = ["each test is of the whole curve against 0; $EFFECTS draws them"]
        return [Table("smooths", columns, "smooth terms", notes, digits=digits), *super().other_estimates(digits)]

    def notes(self, digits: int) -> list[str]:
        effective = f"effective number of parameters {degrees(self.effective_parameters)}"
        return [*super().notes(digits), *[effective] * bool(self.smoothness)]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        yield from few_values_warnings(self.frame)
        yield from smooth_checks.warnings(self, self.curves)
        held = self.predictor.monotone_curves(of_mean_alone=True) if self.smoothness else []
        yield from monotone_checks.warnings(self, held, self.curves, self.smoothness)

    def advice(self) -> Iterator[Notice]:
        yield from smooth_checks.margin_notes(self.model, [curve for curve in self.curves if curve.is_of_mean])
        yield from smooth_checks.reference_notes(self.curves)

    # Comparison with other models

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        if self.smoothness:
            raise Unavailable("a smooth's likelihood is penalised, so it has no likelihood-ratio test")
        return super().comparable_likelihoods

    @property
    def residual(self) -> Residual:
        """It also gives the residual d.f. for a test: with the curves at their reference d.f., and as straight
        lines."""
        if not self.smoothness:
            return super().residual
        straight = sum(int(np.sum(self._penalty[c.places] + self.solution.aliased[c.places] == 0)) for c in self.curves)
        spent, reference = (sum(getattr(own, df) for own in self.smoothness) for df in ("edf", "reference_df"))
        df, reference = self.solution.df, reference + _FOR_CHOOSING * sum(bool(c.penalties) for c in self.curves)
        return Residual(self.solution.deviance, df, (df + spent - reference, df + spent - straight))

    def with_smoothing_parameters_held(self, model: Model, kind: type[Fit] | None = None) -> Fit:
        """Fits another model to the same units, in which these curves keep their smoothing parameters. It is of the
        same `kind` unless another is given."""
        kind = kind or type(self)
        if not (issubclass(kind, WithSmooths) and SMOOTH in model.features):
            return refit(self.frame, model, kind)
        request = Request(replace(self.frame, model=model._replace(covariance=Covariance())))
        return kind.smoothed(request, {own.label: own.log_lambdas for own in self.smoothness}).checked_for_comparison()
