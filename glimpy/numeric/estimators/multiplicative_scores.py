"""Maximum-likelihood scores u and v for terms φ u(i) v(j): the RC association model (Goodman, 1979).

Given the scores, the model is a GLM. The scores minimise that GLM's deviance, by a damped Newton method from several
starts, since the deviance may have several local minima.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing, spans
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.optimise.several_starts import best_of_starts
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError

_FIRST_STEPS, _MOST_STEPS = 10, 60
"""The steps taken from each start, and then from the best. Scores that need more are tending to a limit."""
_DAMPINGS = (1e-11, *10.0 ** np.arange(-4, 4))
"""The ridges tried in turn at each step. The first only guards against aliasing, and gives Newton's own step."""
_STEP_NOISE = 10
"""Two refits can differ by this many times the rounding error of one deviance."""
_TIE_NOISE = 100
"""Starts that end within this many times that rounding error have reached the same minimum."""
_LEAST_WEIGHT = 1e-300
"""This is added to each cell's weight, so that an empty row or column causes no division by 0."""
_SINGULAR_STARTS, _RANDOM_STARTS = 3, 6
"""A weak association leaves a minimum near each of the leading singular vectors, and empty cells add others."""


class Scores(NamedTuple):
    """The scores of one factor, whose level at each unit is in `codes`. Their squares sum to 1. They are `centred` if
    the model has the other factor's main effect, since adding a constant to them then changes nothing."""

    codes: Ints
    centred: bool
    values: Floats

    def normalised(self, values: Floats) -> "Scores":
        """These values under the identifying constraints. The sign is chosen so that the last is not below the
        first."""
        values = values - self.centred * values.mean()
        values = values / (np.linalg.norm(values) or np.nan)
        return self._replace(values=values if values[-1] >= values[0] else -values)

    @property
    def directions(self) -> Floats:
        """An orthonormal basis for the changes that keep the constraints, to first order."""
        fixed = np.array([self.values, np.ones(len(self.values))][: 1 + self.centred]).T
        return np.asarray(np.linalg.qr(fixed, mode="complete")[0][:, fixed.shape[1] :])


Product = tuple[Scores, Scores]


class _Point(NamedTuple):
    """Some scores, with the GLM that is fitted when they are held fixed."""

    products: list[Product]
    problem: Problem
    solution: Solution


def _with_parts(problem: Problem, parts: Sequence[Part]) -> Problem:
    design = problem.design
    return problem.on(Design([*design.parts, *parts], design.rows, design.absorbed))


def _point(linear: Problem, products: list[Product]) -> _Point | None:
    if not all(np.isfinite(scores.values).all() for product in products for scores in product):
        return None
    problem = _with_parts(linear, [Part(variate=u.values[u.codes] * v.values[v.codes]) for u, v in products])
    try:
        return _Point(products, problem, optimum.fit(problem))
    except FitError:
        return None


def _gradients_and_weights(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Each unit's derivative of the log-likelihood with respect to η, and its iterative weight."""
    eta = solution.linear_predictor(problem.design) + problem.offsets
    units = FittedUnits(problem.family, problem.link, problem.y, eta)
    return np.nan_to_num(units.score) * problem.weights, np.nan_to_num(units.weight, posinf=0) * problem.weights


def _table(product: Product, values: Floats) -> Floats:
    """Totals by the levels of the two factors."""
    u, v = product
    totals = np.zeros((len(u.values), len(v.values)))
    np.add.at(totals, (u.codes, v.codes), values)
    return totals


def _newton_steps(point: _Point) -> Iterator[tuple[list[Product], float]]:
    """The scores after a Newton step at each damping in turn, with the fall in deviance that the step predicts."""
    gradients, weights = _gradients_and_weights(point.problem, point.solution)
    first = point.problem.design.width
    phis = point.solution.coefficients[first - len(point.products) : first]
    parts = [
        Part(own.codes, Cells.coded(own.directions), phi * other.values[other.codes])
        for (u, v), phi in zip(point.products, phis)
        for own, other in ((u, v), (v, u))
    ]
    ends = np.cumsum([first, *(part.cells.width for part in parts)])
    places = [slice(start, end) for start, end in pairwise(ends)]
    sums = _with_parts(point.problem, parts).design.project(gradients, weights)
    assert sums.gram is not None
    matrix = sums.gram.matrix.copy()
    for (u, v), phi, rows, columns in zip(point.products, phis, places[::2], places[1::2]):
        # The predictor is bilinear in u and v, so the observed information has a cross term in the residuals.
        matrix[rows, columns] -= phi * u.directions.T @ _table((u, v), gradients) @ v.directions
        matrix[columns, rows] = matrix[rows, columns].T
    for damping in _DAMPINGS:
        try:
            step = sums.gram._replace(matrix=matrix).factorise(damping).solve(sums.score)
        except NotPositive:
            continue
        flat = [own for product in point.products for own in product]
        moved = [own.normalised(own.values + own.directions @ step[span]) for own, span in zip(flat, places)]
        yield list(zip(moved[::2], moved[1::2])), float(step @ sums.score)


def _descend(linear: Problem, point: _Point, steps: int) -> _Point:
    for _ in range(steps):
        noise = _STEP_NOISE * linear.noise(point.solution.deviance)
        for products, predicted in _newton_steps(point):
            if (other := _point(linear, products)) and other.solution.deviance <= point.solution.deviance + noise:
                point = other
                if predicted < noise:
                    return point
                break
        else:
            break
    return point


def _starts(linear: Problem, products: list[Product]) -> Iterator[list[Product]]:
    """The given scores; the leading singular vectors of the standardised residuals, as in correspondence analysis; and,
    in a small problem, some random scores."""
    yield products
    gradients, weights = _gradients_and_weights(linear, optimum.fit(linear))
    decompositions = []
    for product in products:
        totals = _table(product, weights) + _LEAST_WEIGHT
        row_norms, column_norms = np.sqrt(totals.sum(axis=1)), np.sqrt(totals.sum(axis=0))
        left, _, right = np.linalg.svd(
            _table(product, gradients) / np.outer(row_norms, column_norms), full_matrices=False
        )
        decompositions.append((left.T / row_norms, right / column_norms))
    for order in range(min(_SINGULAR_STARTS, *(len(left) for left, _ in decompositions))):
        yield [(u.normalised(a[order]), v.normalised(b[order])) for (u, v), (a, b) in zip(products, decompositions)]
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS if linear.design.is_small else 0):
        yield [
            (u.normalised(random.normal(size=len(u.values))), v.normalised(random.normal(size=len(v.values))))
            for u, v in products
        ]


def evenly_spaced(design: Design, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Product:
    """The scores of the uniform association model. `design` holds the other terms."""

    def scores(codes: Ints, levels: int, other: Part) -> Scores:
        centred = design.size > 0 and spans(design, Design([other], design.rows))
        return Scores(codes, centred, np.zeros(0)).normalised(np.arange(1.0, levels + 1))

    main_effects = Part(rows, Cells.every(shape[0])), Part(columns, Cells.every(shape[1]))
    return scores(rows, shape[0], main_effects[1]), scores(columns, shape[1], main_effects[0])


def best_scores(linear: Problem, products: list[Product], is_near: bool = False) -> list[Product]:
    """`linear` is the GLM of the other terms. If the given scores are known to be near the best, they are the only
    start."""
    linear = replace(linear, design=find_aliasing(linear.design).design)
    points = [_point(linear, start) for start in ([products] if is_near else _starts(linear, products))]
    found = [_descend(linear, point, _FIRST_STEPS) for point in points if point]
    if not found:
        raise FitError("no scores give valid fitted values", "Try another link.")
    tie = _TIE_NOISE * linear.noise(min(point.solution.deviance for point in found))
    best, _ = best_of_starts(found, lambda point: point.solution.deviance, lambda point: True, tie)
    return _descend(linear, best, _MOST_STEPS).products
