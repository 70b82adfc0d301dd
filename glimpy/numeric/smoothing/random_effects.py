"""Independent Normal random terms beside smooths. Each is one more penalty, λ Σb², which gives it the variance φ/λ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, row_variances
from glimpy.numeric.inference.delta_method import errors_from_hessian
from glimpy.numeric.laplace.effects import Effects, Grouping
from glimpy.numeric.smoothing.criterion import Point
from glimpy.numeric.smoothing.factors import MixedDesign
from glimpy.numeric.smoothing.fits import Penalties, Smoothed, SmoothGlm
from glimpy.numeric.smoothing.reml import Chosen, Search
from glimpy.numeric.support.arrays import Floats, Ints

MOST_DENSE_EFFECTS = 100
"""Beyond this many effects outside the absorbed term, the blocked factorisation is quicker than the dense one."""
_VANISHED = 1e-4
"""A term with fewer effective d.f. than this has a variance of 0 for all purposes."""
_NO_CURVATURE = 1e-5
"""Below this curvature in its ρ, a penalty has left its term no d.f., and is held fixed for the standard errors."""
_DIFFERENCE_STEP = 1e-5
"""A forward difference of the gradient, with this step in ρ, gives the Hessian to five digits."""


class RandomDesign(NamedTuple):
    """[X Z], and the `places` of each random term's effects among its coefficients."""

    design: Design
    places: list[Ints]

    @classmethod
    def beside(
        cls, fixed: Design, groupings: Sequence[Grouping], terms: Sequence[tuple[int, int]], is_constrained: bool
    ) -> "RandomDesign":
        """Each term is given by its grouping and its column there.

        The blocked factorisation takes neither constraints nor eliminated levels. The dense one gives each effect a
        column, but absorbs the intercepts of the largest factor unless eliminated levels are absorbed already.
        """
        parts = [_part(groupings[grouping], column) for grouping, column in terms]
        counts = [part.cells.number for part in parts]
        intercepts = [index for index, part in enumerate(parts) if part.variate is None and not fixed.absorbed]
        largest = max(intercepts, key=counts.__getitem__, default=None)
        others = [index for index in range(len(parts)) if index != largest]
        if sum(counts[index] for index in others) > MOST_DENSE_EFFECTS and not (is_constrained or fixed.absorbed):
            effects = Effects(groupings, np.ones(fixed.rows))
            tables = effects.by_grouping(np.arange(effects.size))
            places = [tables[grouping][column].astype(np.intp) for grouping, column in terms]
            loadings = np.vstack([grouping.columns for grouping in groupings])
            design = MixedDesign(fixed, effects, loadings, places[0][:0] if largest is None else places[largest])
            return cls(design, [fixed.width + own for own in places])
        order = others if largest is None else [*others, largest]
        ends = dict(zip(order, fixed.width + np.cumsum([counts[index] for index in order])))
        columns, absorbed = (
            [*fixed.parts, *(parts[i] for i in others)],
            fixed.absorbed if largest is None else parts[largest],
        )
        return cls(
            Design(columns, fixed.rows, absorbed), [np.arange(ends[i] - n, ends[i]) for i, n in enumerate(counts)]
        )


def _part(grouping: Grouping, column: int) -> Part:
    variate = grouping.columns[column]
    return Part(grouping.codes, Cells.every(grouping.levels), None if np.all(variate == 1) else variate)


class RandomFit(NamedTuple):
    """For each term, its `effects` and their `errors`, and its log variance, which is -∞ where that has vanished.

    `dispersion_errors` are of log φ and then of the log variances. `row_variances` are of the whole linear predictor.
    They and the effects' errors are for a scale of 1.
    """

    effects: list[Floats]
    errors: list[Floats]
    log_variances: Floats
    dispersion_errors: Floats
    row_variances: Floats


class SmoothMixedGlm(SmoothGlm):
    """It is given the problem and the penalties of the fixed part, and its fits have the solution of that part. The
    `random` part of the last fit is kept here."""

    random: RandomFit

    def __init__(
        self, problem: Problem, whole: RandomDesign, penalties: Penalties, scale: float | None, control: Control
    ):
        self._design, self._places, self._width = whole.design, whole.places, problem.design.width
        of_curves = np.pad(penalties.diagonals[:, : self._width], ((0, 0), (0, whole.design.size - self._width)))
        of_terms = [np.isin(np.arange(whole.design.size), places) for places in whole.places]
        constraints = np.pad(penalties.constraints, ((0, 0), (0, whole.design.width - self._width)))
        penalties = Penalties(np.vstack([of_curves, *of_terms]), constraints)
        super().__init__(problem.on(whole.design), penalties, scale, control)

    def _finish(self, search: Search, chosen: Chosen) -> Smoothed:
        found, design, count = super()._finish(search, chosen), self._design, len(self._places)
        whole, log_variances = found.solution, math.log(found.scale) - found.log_lambdas[-count:]
        errors = np.sqrt(np.sum(whole.root**2, axis=1) + np.pad(whole.level_variances, (design.width, 0)))
        if isinstance(design, MixedDesign):
            variances: Floats = np.zeros(design.rows)
            variances[slice(None) if self._rest is None else self._rest] = self._factor.row_variances(
                self.problem.design
            )
        else:
            variances = row_variances(design, whole.root, whole.level_variances)
        self.random = RandomFit(
            [whole.coefficients[places] for places in self._places],
            [errors[places] for places in self._places],
            np.where([found.effective.df[places].sum() > _VANISHED for places in self._places], log_variances, -np.inf),
            _log_variance_errors(search.approximated(chosen))[[0, *range(-count, 0)]],
            variances,
        )
        return found._replace(solution=_fixed_part(whole, np.concatenate(self._places), self._width))


def _exact_hessian(point: Point) -> Floats:
    """Where the point's own Hessian has the average information, this has differences of the gradient."""
    gradient, hessian = point.derivatives
    hessian, averaged = hessian.copy(), np.flatnonzero(point.factor.variance_penalties(point.parts))
    for index in averaged:
        if moved := point.approximation.at(point.log_lambdas + _DIFFERENCE_STEP * np.eye(len(gradient))[index]):
            hessian[averaged, index] = (moved.derivatives.gradient - gradient)[averaged] / _DIFFERENCE_STEP
    return (hessian + hessian.T) / 2


def _log_variance_errors(point: Point) -> Floats:
    """The standard errors of log φ and of each log(φ/λ), from the curvature of the restricted likelihood.

    The criterion is profiled over φ. So log φ is a function of ρ, plus an independent error of variance 2/d.f.
    """
    df, hessian, count = point.approximation.scale_df, _exact_hessian(point), len(point.log_lambdas)
    slopes = point.parts @ point.coefficients**2 / point.penalised_deviance if df else np.zeros(count)
    errors = errors_from_hessian(slopes - np.eye(count + 1, count, -1), hessian, hessian.diagonal() > _NO_CURVATURE)
    return np.asarray(np.sqrt(errors**2 + (2 / df if df else 0)))


def _fixed_part(solution: Solution, effects: Ints, width: int) -> Solution:
    """The solution without the random `effects`. `width` counts the ordinary fixed columns."""

    def without(values: Floats) -> Floats:
        return np.delete(values, effects, axis=-1)

    coefficients, root, limit = without(solution.coefficients), without(solution.root.T), solution.limit
    if limit:
        direction, null_space = without(limit.direction), without(limit.null_space)
        unidentified, signs = limit.unidentified[:width], limit.signs[:width]
        limit = replace(limit, direction=direction, null_space=null_space, unidentified=unidentified, signs=signs)
    return replace(
        solution,
        coefficients=coefficients,
        root=root.T if len(coefficients) > width else qr_triangle(root).T,
        level_variances=solution.level_variances[: len(coefficients) - width],
        aliased=solution.aliased[:width],
        null_space=without(solution.null_space),
        limit=limit,
    )
