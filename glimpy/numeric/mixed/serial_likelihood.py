"""The criterion of a linear mixed model whose residuals are autocorrelated, and its exact gradient.

Subtracting b times the previous row from each row of y, X and Z leaves a model with independent residuals, where b is
the regression of a residual on the one before. That map has a determinant of 1, so the criterion is an ordinary linear
mixed model's, whose scales are the variances of the innovations.
"""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.laplace.effects import Effects, consecutive_slices
from glimpy.numeric.laplace.precision import Pattern
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood, Mixed, Near
from glimpy.numeric.mixed.responses import Responses
from glimpy.numeric.mixed.series import Correlations
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy


def _with_previous_rows(plain: Effects, previous: Ints) -> tuple[Effects, Floats]:
    """Returns Z in a layout that also has room for each previous row, and those rows in that layout.

    Where a grouping's level changes within a series, each of its columns takes two slots. The lower level goes first,
    since the precision is formed as a lower triangle. The first grouping must not change within a series.
    """
    places, own, earlier = list[Any](), list[Any](), list[Any]()
    for slots in plain.slots:
        here, before, columns = plain.places[slots], plain.places[slots][:, previous], plain.columns[slots]
        if np.array_equal(here, before):
            parts = here, columns, columns[:, previous]
        else:
            parts = (
                np.stack([np.minimum(here, before), np.maximum(here, before)], axis=1),
                np.stack([here <= before, here > before], axis=1) * columns[:, None],
                np.stack([before <= here, before > here], axis=1) * columns[:, None, previous],
            )
        for found, part in zip((places, own, earlier), parts):
            found.append(part.reshape(-1, len(previous)))
    effects = copy(plain)
    effects.slots = consecutive_slices([len(part) for part in places])
    effects.places, effects.columns = np.vstack(places), np.vstack(own)
    return effects, np.vstack(earlier)


class _DenseDesign(Design):
    """The innovations of X have no factors left in them, so however many they are, they are used as one matrix."""

    def __init__(self, columns: Floats):
        super().__init__([Part(variate=column) for column in columns], columns.shape[1])
        self.is_small, self._matrix = True, columns.T


class _Innovations(NamedTuple):
    """Each row's b is among the `regressions`. It is its correlation, times the ratio of its standard deviation to that
    of the previous row. The `scales` are those of the residuals themselves."""

    responses: Responses
    pattern: Pattern
    scales: Floats
    correlations: Correlations
    deviation_ratios: Floats
    regressions: Floats


class SerialLikelihood(Likelihood):
    """`columns` are those of X, a row for each. Whatever is `earlier` is the same for each previous row."""

    def __init__(self, model: Mixed, *settings: Any, **named: Any):
        super().__init__(model, *settings, **named)
        assert model.series is not None
        self.series, self.y = model.series, model.problem.y - model.problem.offsets
        self.columns = model.problem.design.dense().T
        self._earlier_columns = self.columns[:, self.series.previous]
        effects, self.earlier_effects = _with_previous_rows(self.effects, self.series.previous)
        self._wide_pattern = Pattern(effects)

    def innovations(self, point: Floats) -> _Innovations:
        plain, previous = self.responses(point), self.series.previous
        correlations = self.series.at(float(point[self.of_serial.start]))
        deviation_ratios = np.sqrt(plain.precisions[previous] / plain.precisions)
        regressions = correlations.values * deviation_ratios
        design = _DenseDesign(self.columns - regressions * self._earlier_columns)
        problem = replace(plain.problem, design=design, y=self.y - regressions * self.y[previous], offset=None)
        pattern = copy(self._wide_pattern)
        pattern.effects = copy(pattern.effects)
        pattern.effects.columns = pattern.effects.columns - regressions * self.earlier_effects
        responses = Responses(problem, plain.scales * correlations.shares)
        return _Innovations(responses, pattern, plain.scales, correlations, deviation_ratios, regressions)

    def independent_rows(self, point: Floats) -> tuple[Responses, Pattern]:
        return self.innovations(point)[:2]

    def evaluation(self, point: Floats, near: Evaluation | Near | None) -> Evaluation:
        return SerialEvaluation(self, point, near)


class SerialEvaluation(Evaluation):
    """Its `responses`, `design`, `effects` and `rows` are those of the innovations."""

    likelihood: SerialLikelihood

    def _set_up(self) -> None:
        found = self.likelihood.innovations(self.point)
        self.responses, self.pattern, self.scales, self._correlations, self._deviation_ratios, self._regressions = found

    def _fixed_predictor(self) -> tuple[Floats, Design]:
        return self.design.predict(self.fixed), self.design

    @property
    def _is_homoscedastic(self) -> bool:
        return False

    # The rows as they were given

    @lazy
    def _plain_loadings(self) -> Floats:
        return self.likelihood.effects.loadings(self.factors)

    @lazy
    def _earlier_residuals(self) -> Floats:
        likelihood = self.likelihood
        eta = self.fixed @ likelihood.columns + likelihood.effects.predict(self._plain_loadings, self.mode)
        return np.asarray((likelihood.y - eta)[likelihood.series.previous])

    @lazy
    def _fixed_spread(self) -> Floats:
        """The inner product of two of its columns is the covariance that the errors of β give two rows' predictors."""
        root = self.information.cholesky.root
        spread, slopes = root.T @ self.likelihood.columns, root.T @ self.information.mode_slopes.T
        for places, loading in zip(self.likelihood.effects.places, self._plain_loadings):
            spread -= slopes.take(places, axis=1) * loading
        return spread

    @lazy
    def _random_covariances(self) -> Floats:
        """Given β, this is the covariance of each innovation's predictor with the predictor of the previous row."""
        earlier = copy(self.effects)
        earlier.columns = self.likelihood.earlier_effects
        return np.asarray(np.einsum("sn,sn->n", earlier.loadings(self.factors), self.observed.row_solutions))

    def predictor_variances(self) -> Floats:
        """The variance of each row's predictor, which is its innovation's plus b times the previous row's predictor."""
        added = self._random_variances + 2 * self._regressions * self._random_covariances
        of_fixed: Floats = np.sum(self._fixed_spread**2, axis=0)
        return self.likelihood.series.accumulated(added, self._regressions**2) + of_fixed

    # The gradient

    def _regression_gradient(self) -> Floats:
        """The derivative of the criterion in each row's b, through its innovation and through the log determinants."""
        covariances: Floats = self._random_covariances
        if self.likelihood.method.restricted:
            earlier = self._fixed_spread.take(self.likelihood.series.previous, axis=1)
            covariances = covariances + np.einsum("pn,pn->n", self._fixed_spread - self._regressions * earlier, earlier)
        return np.asarray(-2 * (self.rows.score * self._earlier_residuals + self.responses.precisions * covariances))

    @lazy
    def gradient(self) -> Floats:
        likelihood, correlations = self.likelihood, self._correlations
        gradient: Floats = super().gradient
        in_regressions = self._regression_gradient()
        in_log_scales = 1 - self.rows.deviance - self._variances * self.responses.precisions
        gradient[likelihood.of_serial] = in_regressions @ (correlations.slopes * self._deviation_ratios)
        gradient[likelihood.of_serial] += in_log_scales @ (correlations.share_slopes / correlations.shares)
        if isinstance(scale := likelihood.model.scale, Design):
            # Each b has the square root of its own row's scale over that of the previous row.
            halves = in_regressions * self._regressions / 2
            gradient[likelihood.of_scale] += scale.project(halves - likelihood.series.of_following(halves)).score
        return gradient

    def serial_variates(self) -> list[Floats]:
        correlations, series, score = self._correlations, self.likelihood.series, self.rows.score
        slopes = correlations.slopes * self._deviation_ratios
        of_later_rows = series.accumulated_backwards(series.of_following(slopes * score), self._regressions)
        of_own_scale = score * correlations.share_slopes / correlations.shares
        return [slopes * self._earlier_residuals + (of_later_rows + of_own_scale) / self.responses.precisions]
