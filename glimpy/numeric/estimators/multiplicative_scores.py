"""The scores u and v of terms φ u(i) v(j) in a linear predictor, by maximum likelihood (Goodman, 1979).

With the scores given, the model is a GLM. Newton's method is run on the deviance that such fits leave, from several
starts, since it may have several minima.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine, spans
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError

_FIRST_STEPS, _MOST_STEPS = 10, 60
"""From each start, and then from the best. A search that is still going has scores that head for a limit."""
_SINGULAR_STARTS, _RANDOM_STARTS = 3, 6
"""A weak association leaves a minimum near each of the leading singular vectors, and empty cells add others."""


class Scores(NamedTuple):
    """Of one factor, whose level for each unit is in `codes`. Their squares sum to 1. They are `centred` if the model
    has the other factor's main effect, for then adding a constant to them changes nothing."""

    codes: Ints
    centred: bool
    values: Floats

    def holding(self, values: Floats) -> "Scores":
        values = values - self.centred * values.mean()
        values = values / (np.linalg.norm(values) or np.nan)
        return self._replace(values=values if values[-1] >= values[0] else -values)

    @property
    def directions(self) -> Floats:
        """In which they can change, as orthonormal columns."""
        fixed = np.array([self.values, np.ones(len(self.values))][: 1 + self.centred]).T
        return np.asarray(np.linalg.qr(fixed, mode="complete")[0][:, fixed.shape[1] :])


Product = tuple[Scores, Scores]


class _Point(NamedTuple):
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


def _scores_and_weights(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    eta = solution.linear_predictor(problem.design) + problem.offsets
    units = FittedUnits(problem.family, problem.link, problem.y, eta)
    return np.nan_to_num(units.score) * problem.weights, np.nan_to_num(units.weight, posinf=0) * problem.weights


def _table(product: Product, values: Floats) -> Floats:
    u, v = product
    totals = np.zeros((len(u.values), len(v.values)))
    np.add.at(totals, (u.codes, v.codes), values)
    return totals


def _newton_steps(point: _Point) -> Iterator[tuple[list[Product], float]]:
    """Ever more damped, each with the fall in deviance that it promises."""
    scores, weights = _scores_and_weights(point.problem, point.solution)
    first = point.problem.design.width
    sizes = point.solution.coefficients[first - len(point.products) : first]
    parts = [
        Part(own.codes, Cells.coded(own.directions), size * other.values[other.codes])
        for (u, v), size in zip(point.products, sizes)
        for own, other in ((u, v), (v, u))
    ]
    ends = np.cumsum([first, *(part.cells.width for part in parts)])
    places = [slice(start, end) for start, end in pairwise(ends)]
    sums = _with_parts(point.problem, parts).design.project(scores, weights)
    assert sums.gram is not None
    matrix = sums.gram.matrix.copy()
    for (u, v), size, rows, columns in zip(point.products, sizes, places[::2], places[1::2]):
        # The predictor is not linear in the two sets of scores together, and the residuals multiply its curvature.
        matrix[rows, columns] -= size * u.directions.T @ _table((u, v), scores) @ v.directions
        matrix[columns, rows] = matrix[rows, columns].T
    for damping in (1e-11, *10.0 ** np.arange(-4, 4)):
        try:
            step = sums.gram._replace(matrix=matrix).factorise(damping).solve(sums.score)
        except NotPositive:
            continue
        flat = [own for product in point.products for own in product]
        moved = [own.holding(own.values + own.directions @ step[span]) for own, span in zip(flat, places)]
        yield list(zip(moved[::2], moved[1::2])), float(step @ sums.score)


def _descend(linear: Problem, point: _Point, steps: int) -> _Point:
    for _ in range(steps):
        noise = 10 * linear.noise(point.solution.deviance)
        for products, promised in _newton_steps(point):
            if (other := _point(linear, products)) and other.solution.deviance <= point.solution.deviance + noise:
                point = other
                if promised < noise:
                    return point
                break
        else:
            break
    return point


def _starts(linear: Problem, products: list[Product]) -> Iterator[list[Product]]:
    """Evenly spaced scores; the singular vectors of the tables of residuals; and some at random."""
    yield products
    scores, weights = _scores_and_weights(linear, optimum.fit(linear))
    decompositions = []
    for product in products:
        totals = _table(product, weights) + 1e-300
        row_sizes, column_sizes = np.sqrt(totals.sum(axis=1)), np.sqrt(totals.sum(axis=0))
        left, _, right = np.linalg.svd(_table(product, scores) / np.outer(row_sizes, column_sizes), full_matrices=False)
        decompositions.append((left.T / row_sizes, right / column_sizes))
    for order in range(min(_SINGULAR_STARTS, *(len(left) for left, _ in decompositions))):
        yield [(u.holding(a[order]), v.holding(b[order])) for (u, v), (a, b) in zip(products, decompositions)]
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS if linear.design.is_small else 0):
        yield [
            (u.holding(random.normal(size=len(u.values))), v.holding(random.normal(size=len(v.values))))
            for u, v in products
        ]


def evenly_spaced(design: Design, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Product:
    """`design` is that of the other terms."""

    def scores(codes: Ints, levels: int, other: Part) -> Scores:
        centred = design.size > 0 and spans(design, Design([other], design.rows))
        return Scores(codes, centred, np.zeros(0)).holding(np.arange(1.0, levels + 1))

    main_effects = Part(rows, Cells.every(shape[0])), Part(columns, Cells.every(shape[1]))
    return scores(rows, shape[0], main_effects[1]), scores(columns, shape[1], main_effects[0])


def best_scores(linear: Problem, products: list[Product], is_near: bool = False) -> list[Product]:
    """`linear` holds the other terms. Scores that are near the best already are the only start."""
    linear = replace(linear, design=examine(linear.design).design)
    points = [_point(linear, start) for start in ([products] if is_near else _starts(linear, products))]
    found = [_descend(linear, point, _FIRST_STEPS) for point in points if point]
    if not found:
        raise FitError("no scores give valid fitted values", "Try another link.")
    least = min(point.solution.deviance for point in found)
    best = next(point for point in found if point.solution.deviance <= least + 100 * linear.noise(least))
    return _descend(linear, best, _MOST_STEPS).products
