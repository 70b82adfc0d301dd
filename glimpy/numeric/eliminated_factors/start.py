"""Valid starting values for a model with several absorbed factors."""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.eliminated_factors.descent import Point, point_at
from glimpy.numeric.eliminated_factors.information import least_squares
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.start import from_level_means
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError


def valid_start(problem: Problem, eta: Floats | None) -> tuple[Floats, Point]:
    """The first valid start among: the regression of any given `eta`; each level of the largest factor at its own mean;
    equal means but for the offset; and means as nearly equal as the model allows."""
    design = crossed(problem.design)
    constant = np.zeros(design.size)
    constant[design.width :][design.spans[0]] = 1

    def regression(values: Floats) -> Floats:
        basis, joint = least_squares(design)
        return basis.original(joint.regress(values)[0])

    def by_level() -> Floats:
        effects = from_level_means(problem.on(Design([], design.rows, design.factors[0])))
        return np.concatenate([np.zeros(design.width), effects, np.zeros(design.levels - len(effects))])

    def shifted_inside(against_offset: Floats) -> Floats:
        """Adds the constant that centres η between two edges, or else makes its riskier extreme a typical value."""
        left = problem.eta(against_offset)
        finite = [end for end, _ in problem.edges]
        anchor = left.min() if finite and finite[0].side < 0 else left.max()
        if len(finite) == 2:
            return np.asarray(against_offset + (finite[0].eta + finite[1].eta - anchor - left.max()) / 2 * constant)
        return np.asarray(against_offset + (problem.typical_eta - anchor) * constant)

    starts: list[Callable[[], Floats]] = [
        by_level,
        lambda: shifted_inside(0 * constant),
        lambda: shifted_inside(regression(-problem.offsets)),
    ]
    if eta is not None and np.isfinite(eta).all() and not problem.is_constrained:
        starts.insert(0, lambda: regression(eta - problem.offsets))
    for start in starts:
        point = point_at(problem, problem.eta(coefficients := start()))
        if math.isfinite(point.deviance):
            return coefficients, point
    raise FitError(
        f"no start was found that gives every unit a valid {problem.family.name} mean "
        f"under the {problem.link.name} link",
        "Check the offset, or choose another link.",
    )
