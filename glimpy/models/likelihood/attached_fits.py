"""A fit by likelihood to attached data, as it bears on each partition."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.numeric.inference.partitioned_sandwich import ByCluster
from glimpy.numeric.likelihood.independent_units import UnitByUnit
from glimpy.numeric.likelihood.scores import cluster_totals, unit_products
from glimpy.numeric.partitions.pieces import Pieces, each, reduced, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.schema import COUNT, MATRIX, WHOLE, fields, optional, record, several


class KeptSums(NamedTuple):
    """What takes passes to find, and is needed by each partition and by a dump without its files: the `null_spaces` of
    the predictors where some column is aliased, the number of observations, and any robust covariance."""

    null_spaces: tuple[Floats, ...]
    observations: int
    sandwich_root: Floats | None = None
    cluster_count: int | None = None


KEPT_SUMS = record(
    KeptSums,
    *fields(null_spaces=several(MATRIX), observations=WHOLE, sandwich_root=optional(MATRIX), cluster_count=COUNT),
)


def _on(frame: Frame, fit: ByLikelihood) -> ByLikelihood:
    return replace(fit, frame=frame, predictor=fit.predictor.on(frame))


def in_partitions(fit: ByLikelihood) -> Pieces:
    """For all the units."""
    assert isinstance(fit.frame, AttachedFrame)
    pieces: Pieces = each(_on, fit.frame, _on(fit.frame.bare, fit))
    return pieces


def used_etas(used_fits: Pieces, count: int) -> list[Floats]:
    """Each of `count` linear predictors, from the fit as it stands on the used units of each partition."""
    return [rowwise(lambda own, place: own.used_etas[place], used_fits, place) for place in range(count)]


def _unit_products(likelihood: UnitByUnit, working: Floats, bread: Floats, cases: Floats) -> Floats:
    return unit_products(likelihood.at(working), bread, cases)


def _cluster_totals(likelihood: UnitByUnit, working: Floats, bread: Floats, labels: Floats) -> ByCluster:
    distinct, codes = np.unique(labels, return_inverse=True)
    found = ByCluster.empty(distinct, bread.shape[1])
    found.sums[:] = cluster_totals(likelihood.at(working), bread, codes)
    return found


def score_products(fit: ByLikelihood, labels: Ints | None) -> tuple[Floats, int | None]:
    """Σ u u′ over the units or the clusters, where u is a score times the root of the model's covariance; and the
    number of any clusters."""
    parameters, solution = fit.setting.parameters, fit.solution
    at = fit.predictor.attached_setting.partitioned, *map(parameters.working, (solution.coefficients, solution.root))
    if labels is None:
        return total(_unit_products, *at, fit.cases_in(fit.frame)), None
    found = reduced(ByCluster.joined, _cluster_totals, *at, labels)
    if np.isnan(found.labels).any() or len(found.labels) < 2:
        message = f"{fit.model.covariance.cluster} must put every unit of the fit in one of two or more clusters"
        raise Fault(message, "Give units with no cluster weight 0.")
    return found.sums.T @ found.sums, len(found.labels)
