"""Sets up any response's likelihood for attached data, by calling the response's own `set_up` on parts of them.

A sample in memory gives the starts, and each partition gives its share of the likelihood. Both take the choice of
independent columns from all the rows, so that a coefficient means the same everywhere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glimpy.models.data.attached import frame as attached
from glimpy.models.data.attached.frame import AttachedFrame, PartOfFrame
from glimpy.models.data.frame import Frame
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters, without_starts
from glimpy.numeric.likelihood.partitioned import PartitionedLikelihood, improved_starts
from glimpy.numeric.partitions.pieces import NeedsMemory, each, total
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.values.levels import own_level_counts
from glimpy.values.vectors import Vector

SetUp = Callable[[SeveralPredictors], LikelihoodSetting]
SAMPLE_SIZE = 20_000
"""With no more units than this in the fit, the sample is all of them, and the starts are those of data in memory."""
_OF_EACH_LEVEL = 30
"""A sample aims at this many units of each rare level or category, so its chance of having none is exp(-30)."""


class Sample(NamedTuple):
    """Each unit of the sample stands for `multiples` units of the whole."""

    frame: Frame
    multiples: Floats


def _level_counts(frame: Frame, keys: list[str]) -> dict[str, Ints]:
    return {key: own_level_counts(frame.data[key], frame.is_used) for key in keys}


def _drawn(frame: Frame, share: float, counts: dict[str, Ints], start: int) -> tuple[list[Any], ...]:
    chances = np.full(frame.count, share)
    for key, own in counts.items():
        chances = np.maximum(chances, (_OF_EACH_LEVEL / np.maximum(own, 1))[frame.data[key].codes_of(frame.rows)])
    rows = np.flatnonzero(np.random.default_rng(start).random(frame.count) < chances)
    units = frame.units_of(rows)
    return [np.minimum(chances[rows], 1)], *([vector.values[units]] for vector in frame.data.values())


def sample_of(frame: AttachedFrame, size: int) -> Sample:
    """Draws about `size` units, in their order, with a greater chance for those at a rare level or category."""
    data, share, model = attached.data_in_partitions(frame), size / frame.count, frame.model
    named = {model.response, *(atom.name for term in model.all_terms for atom in term if not atom.degree)}
    keys = [key for key, vector in data.items() if vector.factor and key in named]
    counts = total(_level_counts, frame.used_pieces, keys) if keys and share < 1 else {}
    chances, *columns = map(np.concatenate, total(_drawn, frame.used_pieces, share, counts, frame.used_rows.start))
    own = {key: Vector(values, vector.frozen_factor()) for (key, vector), values in zip(data.items(), columns)}
    return Sample(PartOfFrame.of(frame.bare, own, None, frame.census.seen), 1 / chances)


def _own_likelihood(
    frame: Frame, set_up: SetUp, predictor: SeveralPredictors, to_own: Floats, units: list[float]
) -> UnitLikelihood:
    with without_starts(), np.errstate(all="ignore"):
        likelihood, parameters, _ = set_up(predictor.on(frame))
    if not (isinstance(likelihood, UnitLikelihood) and np.array_equal(parameters.to_own, to_own)):
        raise NeedsMemory("this model")
    likelihood.predictors = [linear._replace(unit=unit) for linear, unit in zip(likelihood.predictors, units)]
    return likelihood


class AttachedSetting(NamedTuple):
    """The `objective` is the `partitioned` likelihood, unless the units are so few that they have been fetched."""

    objective: Objective
    parameters: Parameters
    starts: list[Floats]
    partitioned: PartitionedLikelihood


def set_up_attached(set_up: SetUp, predictor: SeveralPredictors) -> AttachedSetting:
    frame = predictor.frame
    assert isinstance(frame, AttachedFrame)
    sample = sample_of(frame, max(SAMPLE_SIZE, attached.FEW_UNITS))
    own, parameters, starts = set_up(predictor.on(sample.frame, whole=predictor))
    if not isinstance(own, UnitLikelihood):
        raise NeedsMemory("a likelihood that is not a sum over the units")
    known = set_up, predictor.on(frame.bare), parameters.to_own, [linear.unit for linear in own.predictors]
    whole = PartitionedLikelihood(each(_own_likelihood, frame.used_pieces, *known, is_kept=True), own.predictors)
    if sample.frame.count < frame.count:
        starts = improved_starts(whole, own.reweighted(sample.multiples / sample.multiples.mean()), starts)
    return AttachedSetting(own if frame.count <= attached.FEW_UNITS else whole, parameters, starts, whole)
