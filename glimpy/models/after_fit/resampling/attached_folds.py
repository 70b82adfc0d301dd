"""Cross-validation of attached data.

No rows are moved. A fold is a vector of held-out weights, and each partition scores its own share of it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.models.after_fit.resampling import folds, frames
from glimpy.models.after_fit.resampling.folds import Fold, Scored, Trial
from glimpy.models.data.attached.census import take_census
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.fit.attached_vectors import FitInPartitions
from glimpy.models.fit.base import Fit, ignore
from glimpy.models.statement.model import PRIOR
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError
from glimpy.values.attached.units import MOST_NAMED, Found
from glimpy.values.vectors import Vector

_MOST_DEALT = 100_000
"""Up to this many units have the same folds as they would in memory. With more, each partition deals its own."""
_LEFT = "the weights left"
_SEEDS = 2**62
"""A deal draws one seed below this, even if it needs none, so that later random numbers do not depend on its kind."""


def _held_in(fold: Fold, start: int, length: int) -> Floats:
    """The weights that a fold holds out among the `length` rows from `start` onwards."""
    is_own = (fold.rows >= start) & (fold.rows < start + length)
    return np.bincount(fold.rows[is_own] - start, fold.weights[is_own], length).astype(float)


def _held_units(is_stratified: bool, frame: Frame, fold: int, count: int, seed: int, start: int) -> Floats:
    """`start` is the number of units in earlier partitions, by which the folds are rotated to keep them equal."""
    generator, y = np.random.default_rng([seed, start]), frame.used(frame.y)
    numbers = folds.stratified(y, count, generator) if is_stratified else generator.permutation(len(y))
    return frame.everywhere(np.where((start + numbers) % count == fold, frame.used(frame.prior), 0), 0)


def _held_individuals(frame: Frame, fold: int, count: int, seed: int, start: int) -> Floats:
    """Shares each unit's weight among the folds by a multinomial draw, made as a sequence of binomials."""
    generator, prior = np.random.default_rng([seed, start]), frame.used(frame.prior)
    left = whole = np.rint(prior).astype(np.int64)
    for earlier in range(fold + 1):
        left = left - (taken := generator.binomial(left, 1 / (count - earlier)))
    return frame.everywhere(np.where(taken == whole, prior, taken), 0)


def folds_of_groups(
    frame: Frame, groups: Vector, labels: Floats, count: int, generator: "np.random.Generator"
) -> Iterator[Floats]:
    """The held-out weights of `count` folds that keep each group whole. `labels` are the values that `groups` takes."""
    numbers, _ = folds.shuffled(len(labels), count, generator), generator.integers(_SEEDS)
    for fold in range(count):
        yield np.where(frame.is_used & np.isin(groups.numbers, labels[numbers == fold]), frame.prior, 0.0)


def folds_of_units(frame: Frame, singly: bool, count: int, generator: "np.random.Generator") -> Iterator[Floats]:
    """The same for folds of units, or if `singly` of the individuals that their weights count."""
    assert isinstance(frame, AttachedFrame)
    listed: list[Fold] = []
    if not singly and frame.count <= _MOST_DEALT:
        listed = folds.folds_of_groups(frame, np.arange(frame.count), count, generator)
    elif singly and frame.model.counts_cases and frame.observations <= _MOST_DEALT:
        listed = folds.folds_of_individuals(frame, count, generator)
    seed, start = int(generator.integers(_SEEDS)), frame.used_rows.start
    if listed:
        return (rowwise(_held_in, fold, frame.all_rows.start, frame.all_rows.size, is_kept=True) for fold in listed)
    is_stratified = not singly and count < frame.count and folds.is_binary(frame)
    held = _held_individuals if singly else partial(_held_units, is_stratified)
    return (rowwise(held, frame.outline, fold, count, seed, start, is_kept=True) for fold in range(count))


def _training(frame: AttachedFrame, held: Floats) -> AttachedFrame:
    """The frame that is left when these weights are held out."""
    left = np.where(frame.is_used, frame.prior - held, 0.0)
    model, (data, derivations) = frame.model, frames.relearnt(frame, left)
    roles: tuple[str | None, ...] = (model.response, model.offset, model.error.status, model.error.entry)
    roles += (model.penalty.fold_vector if model.penalty else None,)
    needed = (*roles, *(atom.name for term in model.all_terms for atom in term))
    data[_LEFT] = frames.vector_of(left)
    training = Frame(model._replace(weight=_LEFT), data, frame.scalars, None, derivations)
    return take_census(training, frame.all_rows, list(filter(None, needed)), [], {}, ignore)


def _scored_in_partition(fit: Fit, held: Floats, are_frequencies: bool, start: int) -> Scored:
    if not len(rows := np.flatnonzero(held)):
        return Scored()
    new = frames.taken(fit.frame, rows)
    # As prior weights they are not rescaled, so they stay on one scale in every partition and fold.
    new = frames.with_weights(replace(new, model=new.model._replace(weighting=PRIOR)), held[rows])
    forecast = folds.forecast_for(fit, new)
    scores, lost, _ = Scored.of(fit, rows + start, new, forecast, are_frequencies)
    named = Found(lost.number, lost.rows[:MOST_NAMED])
    return Scored(scores and scores.condensed(), named, folds.unseen_levels(fit, new, forecast))


def scored_by(fit: Fit, weights: Floats, are_frequencies: bool) -> Scored:
    """Scores a fit's predictions for those units of its data to which `weights` gives some weight."""
    assert isinstance(fit, FitInPartitions) and isinstance(fit.frame, AttachedFrame)
    setting = (weights, are_frequencies, fit.frame.all_rows.start)
    scored: Scored = reduced(Scored.joined, _scored_in_partition, fit.whole_fits(), *setting)
    return scored


def cross_validate(
    frame: Frame,
    held_out: Iterable[Floats],
    chosen: Bools | None,
    are_frequencies: bool,
    progress: Callable[[int], None],
) -> tuple[Scored, list[Trial]]:
    """Scores all the units of the fit, or those `chosen`. The trials hold no forecasts, only what went wrong."""
    assert isinstance(frame, AttachedFrame)
    scored, trials = Scored(), []
    for held in held_out:
        try:
            trained = frames.refitted(_training(frame, held))
        except (FitError, np.linalg.LinAlgError) as failure:
            # A `Fault` is not caught, since it concerns the files or the workers and so ends the directive.
            trials.append(Trial(None, frames.reason_for(failure)))
        else:
            trials.append(Trial(None, is_separated=frames.is_separated(trained)))
            scored = scored.joined(scored_by(trained, held if chosen is None else held * chosen, are_frequencies))
        progress(len(trials))
    return scored, trials
