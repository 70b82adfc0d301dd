"""Gives each partition of attached data an ordinary fit of its own units, with the estimates from all the data."""

from dataclasses import replace
from typing import NamedTuple

from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.numeric.inference.meat import Meat
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.scores import likelihood_meat
from glimpy.numeric.partitions.pieces import Pieces, each
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.schema import COUNT, MATRIX, WHOLE, fields, optional, record, several


class KeptSums(NamedTuple):
    """The results that take passes over the data, kept so that a dump can be read without its files.

    They are the `null_spaces` of the predictors if some column is aliased, the number of observations, and any robust
    covariance.
    """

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
    """Returns the fit of each partition, with its units outside the fit as well as those in it."""
    assert isinstance(fit.frame, AttachedFrame)
    pieces: Pieces = each(_on, fit.frame, _on(fit.frame.bare, fit))
    return pieces


def used_etas(used_fits: Pieces, count: int) -> list[Floats]:
    """Returns each of the `count` linear predictors at the units in the fit, from the partitions' own fits."""
    return [rowwise(lambda own, place: own.used_etas[place], used_fits, place) for place in range(count)]


def meat_of(fit: ByLikelihood, labels: Ints | None) -> Meat:
    """Sums the meat of the sandwich in one pass. `labels` are those of any clusters."""
    working, solution = fit.setting.parameters.working, fit.solution
    at_maximum = each(UnitLikelihood.at, fit.predictor.attached_setting.partitioned, working(solution.coefficients))
    meat = likelihood_meat(at_maximum, working(solution.root), labels, fit.correction)
    meat.check_clusters(fit.model.covariance.cluster)
    return meat
