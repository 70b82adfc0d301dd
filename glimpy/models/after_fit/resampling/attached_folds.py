"""Cross-validation of attached data. A fold is left out by its weights, and scored where it lies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.resampling import folds, frames
from glimpy.models.after_fit.resampling.attached_scores import Tally
from glimpy.models.after_fit.resampling.scores import Scores
from glimpy.models.data.attached.census import take_census
from glimpy.models.data.attached.derivation import derive_attached
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.fit.attached_vectors import FitInPartitions
from glimpy.models.fit.base import Fit, Request, ignore
from glimpy.models.statement.model import PRIOR
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.values.attached.units import MOST_NAMED, Found
from glimpy.values.vectors import Vector

_MOST_DEALT = 100_000
"""So many units are dealt just as they would be in memory. With more, each partition deals its own."""
_LEFT = "the weights left"


class Deal(NamedTuple):
    """Into `count` folds. `numbers` has the fold of each unit in the fit, or of each of the groups' `labels`. The
    successes of a response that `is_binary` are dealt evenly. With `firsts`, the numbers are of cases, and each unit's
    begin at its place there."""

    count: int  # type: ignore[assignment]
    seed: int
    is_singly: bool
    is_binary: bool
    numbers: Ints | None
    labels: Floats | None
    firsts: Ints | None = None

    @classmethod
    def of(
        cls, frame: Frame, size: int, count: int, singly: bool, labels: Floats | None, generator: "np.random.Generator"
    ) -> "Deal":
        by_cases = singly and frame.model.counts_cases and size <= _MOST_DEALT
        is_by_unit = labels is None and (by_cases or not singly)
        is_binary = is_by_unit and count < size and folds.is_binary(frame)
        is_listed = labels is not None or (is_by_unit and size <= _MOST_DEALT)
        numbers = folds.dealt(size, count, generator) if is_listed else None
        firsts = (
            np.append(0, np.cumsum(frame.used(frame.cases)[np.arange(frame.count)])).astype(np.intp)
            if by_cases
            else None
        )
        if is_listed and is_binary:
            y = frame.used(frame.y)[np.arange(frame.count)]
            numbers = folds.dealt_evenly(y if firsts is None else np.repeat(y, np.diff(firsts)), count, generator)
        narrow = None if numbers is None else numbers.astype(np.min_scalar_type(count))
        return cls(count, int(generator.integers(2**62)), singly, is_binary, narrow, labels, firsts)

    def held(self, fold: int, frame: Frame, groups: Vector | None, start: int) -> Floats:
        """Of each unit's weight in a partition, whose first unit in the fit is number `start` of them all."""
        prior, generator = frame.used(frame.prior), np.random.default_rng([self.seed, start])
        if self.firsts is not None and self.numbers is not None:
            firsts = self.firsts[start : start + frame.count + 1]
            so_far = np.append(0, np.cumsum(self.numbers[firsts[0] : firsts[-1]] == fold))
            return frame.everywhere(np.diff(so_far[firsts - firsts[0]]), 0)
        if self.is_singly:
            left = whole = np.rint(prior).astype(np.int64)
            for earlier in range(fold + 1):
                left = left - (taken := generator.binomial(left, 1 / (self.count - earlier)))
            return frame.everywhere(np.where(taken == whole, prior, taken), 0)
        if self.numbers is None:
            y = frame.used(frame.y)
            own = folds.dealt_evenly(y, self.count, generator) if self.is_binary else generator.permutation(len(y))
            numbers: Ints = (start + own) % self.count
        elif self.labels is None or groups is None:
            numbers = self.numbers[start : start + frame.count]
        else:
            numbers = self.numbers[np.searchsorted(self.labels, frame.used(groups.values))]
        return frame.everywhere(np.where(numbers == fold, prior, 0), 0)


def _training(frame: AttachedFrame, held: Floats) -> AttachedFrame:
    """As `frames.learnt_without`, and with the weights that are left."""
    model, data, derivations = frame.model, dict(frame.data), dict(frame.derivations)
    left = rowwise(np.where, frame.is_used, frame.prior - held, 0.0)
    chosen = ~(frame.is_used & (left == 0))
    for key in filter(None, (model.where, model.weight)):
        chosen = chosen & rowwise(is_true, frame.data[key])
    cases = left if model.counts_cases else None
    for key, old in frame.derivations.items():
        if (old.frozen or old.expansion) and key not in (model.where, model.weight):
            found = derive_attached(key, partial(frames.as_it_was, frame, old), frame.all_rows, chosen, cases)
            data[key], derivations[key] = found.vector, found.derivation
    data[_LEFT] = frames.vector_of(left)
    roles: tuple[str | None, ...] = (model.response, model.offset, model.error.status, model.error.entry)
    roles += (model.penalty.fold_vector if model.penalty else None,)
    needed = (*roles, *(atom.name for term in model.all_terms for atom in term))
    training = Frame(model._replace(weight=_LEFT), data, frame.scalars, None, derivations)
    return take_census(training, frame.all_rows, list(filter(None, needed)), [], {}, ignore)


class Scored(NamedTuple):
    """`lost` are the units that have no forecast, and `unseen` the levels that were the cause."""

    tally: Tally | None = None
    lost: Found = Found(0, np.zeros(0, np.intp))
    unseen: tuple[str, ...] = ()

    def joined(self, other: "Scored") -> "Scored":
        tally = self.tally.joined(other.tally) if self.tally and other.tally else self.tally or other.tally
        rows = np.union1d(self.lost.rows, other.lost.rows)
        count = len(rows) if len(rows) < MOST_NAMED else self.lost.number + other.lost.number
        return Scored(tally, Found(count, rows[:MOST_NAMED]), tuple(dict.fromkeys(self.unseen + other.unseen)))


def _scored(fit: Fit, held: Floats, are_frequencies: bool, start: int) -> Scored:
    if not len(rows := np.flatnonzero(held)):
        return Scored()
    own = fit.frame
    new = frames.taken(own, rows)
    # Whatever they mean, the weights are on one scale in every partition and fold, and must stay so.
    new = frames.with_weights(replace(new, model=new.model._replace(weighting=PRIOR)), held[rows])
    forecast = folds.forecast_for(fit, new)
    tally = Tally.of(Scores.of(fit, new, forecast, are_frequencies)) if forecast.is_known.any() else None
    lost = rows[~forecast.is_known] + start
    return Scored(tally, Found(len(lost), lost[:MOST_NAMED]), folds.unseen_levels(fit, new, forecast))


def scored_by(fit: Fit, weights: Floats, are_frequencies: bool) -> Scored:
    """The units of its data that have these weights."""
    assert isinstance(fit, FitInPartitions) and isinstance(fit.frame, AttachedFrame)
    setting = (weights, are_frequencies, fit.frame.all_rows.start)
    scored: Scored = reduced(Scored.joined, _scored, fit.whole_fits(), *setting)
    return scored


def cross_validate(
    fit: Fit, deal: Deal, groups: Vector | None, chosen: Bools | None, progress: Callable[[int], None]
) -> tuple[Scored, list[folds.Trial]]:
    """It scores all the units of the fit, or those `chosen`. The trials say only what went wrong."""
    frame, model, scored, trials = fit.frame, fit.model, Scored(), []
    assert isinstance(frame, AttachedFrame)
    control = Control(None if model.cycling.tolerance else model.cycling.limit, model.method == "NEWTON")
    for fold in range(deal.count):
        held = rowwise(deal.held, fold, frame.outline, groups, frame.used_rows.start, is_kept=True)
        try:
            trained = type(fit).fit(Request(_training(frame, held), control))
            failure = "" if trained.solution.converged else "it did not converge"
        except (FitError, np.linalg.LinAlgError) as error:
            # A fault is of the files or the workers, and ends the whole directive.
            failure = frames.reason_for(error)
        trials.append(folds.Trial(None, failure, not failure and frames.is_separated(trained)))
        if not failure:
            weights = held if chosen is None else held * chosen
            scored = scored.joined(scored_by(trained, weights, deal.is_singly or model.counts_cases))
        progress(fold + 1)
    return scored, trials
