"""A fit to attached data as it bears on one partition, where it is an ordinary GLM's."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.glm.problem import ON_EDGE
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import snapped
from glimpy.numeric.support.arrays import Floats

Kind = TypeVar("Kind", bound=IndependentUnits)


def own_fit(
    kind: type[Kind], frame: Frame, coding: Coding, solution: Solution, shape: dict[str, Any], whole: dict[str, Any]
) -> Kind:
    """What is known of the `whole` is not worked out from the part: its rank, its typical mean, and any attribute.
    `shape` has the field for any k or power that was estimated."""
    own = replace(solution, df=frame.observations - whole["rank"], edge_rows=solution.edge_rows[:0])
    fit, known = kind(frame, Predictor(frame, coding), own, **shape), dict(whole)
    if len(solution.edge_rows):
        problem, eta = fit.problem, fit.eta
        vars(problem)["typical_mean"] = whole["typical_mean"]
        # A partition whose units are all on an edge could not tell their rounding from a distance.
        for end in problem.ends:
            eta = np.where(np.abs(eta - end.eta) < ON_EDGE * problem.unit, end.eta, eta)
        fit = replace(fit, solution=replace(own, edge_rows=np.flatnonzero(problem.on_edge(frame.used(eta)))))
        known["eta"] = eta
    vars(fit).update(known)
    return fit


def scores(fit: IndependentUnits) -> Floats:
    return np.nan_to_num(fit.frame.used(fit.units.score * fit.frame.weights))


def observed_weights(fit: IndependentUnits) -> Floats:
    return fit.problem.curvature("observed", fit.link.means(snapped(fit.family, fit.link, fit.frame.used(fit.eta))[0]))
