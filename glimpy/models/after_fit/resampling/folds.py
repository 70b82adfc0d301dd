"""K-fold cross-validation: each fold is predicted by a fit to the other folds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.formatting import brief
from glimpy.models.after_fit.resampling import frames
from glimpy.models.after_fit.resampling.scores import Scores
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import written_out
from glimpy.models.fit.base import Fit
from glimpy.models.fit.new_units import at_unseen_levels
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.numeric.resampling import batched
from glimpy.numeric.resampling.processes import map_in_processes
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attached.units import MOST_NAMED, Found

_FEW_FOLDS = 10
"""Setting up the batch solver does not pay for this many folds or fewer."""


class Fold(NamedTuple):
    """Rows of the data, and how much of each one's weight is held out. Where cases are written out, a unit appears once
    for each held-out case, with weight 1."""

    rows: Ints
    weights: Floats


def shuffled(count: int, folds: int, generator: "np.random.Generator") -> Ints:
    """Assigns `count` things at random to folds of equal size, and returns each one's fold number."""
    return np.arange(count) if folds == count else generator.permutation(count) % folds


def stratified(y: Floats, folds: int, generator: "np.random.Generator") -> Ints:
    """The same, with the successes shared equally. A fold with more than its share would be predicted by a fit with
    fewer, which biases the AUC downwards."""
    numbers = np.empty(len(y), np.intp)
    numbers[np.lexsort((generator.random(len(y)), y))] = np.arange(len(y)) % folds
    return numbers


def is_binary(frame: Frame) -> bool:
    return frame.family.has_trials and bool(np.isin(frame.used(frame.y), (0, 1)).all())


def _in_memory(frame: Frame, values: Floats) -> Floats:
    """The values at the units in the fit. If they are attached, this fetches them."""
    return frame.used(values)[np.arange(frame.count)]


def _folds(numbers: Ints, rows: Ints, weights: Floats) -> list[Fold]:
    order = np.argsort(numbers, kind="stable")
    return [Fold(rows[own], weights[own]) for own in np.split(order, np.cumsum(np.bincount(numbers))[:-1])]


def folds_of_groups(frame: Frame, codes: Ints, count: int, generator: "np.random.Generator") -> list[Fold]:
    """Folds that keep together the units with equal `codes`. Single units with a binary response are stratified."""
    numbers = shuffled(int(codes.max()) + 1, count, generator)[codes]
    if count < len(codes) == codes.max() + 1 and is_binary(frame):
        numbers = stratified(_in_memory(frame, frame.y), count, generator)
    return _folds(numbers, frame.units_of(np.arange(frame.count)), _in_memory(frame, frame.prior))


def folds_of_individuals(frame: Frame, count: int, generator: "np.random.Generator") -> list[Fold]:
    """Folds to which the individuals that a unit's weight counts are assigned one by one."""
    frequencies = np.rint(prior := _in_memory(frame, frame.prior))
    limits.LENGTH.check(frequencies.sum(), "The weights count individuals; (individuals=no) keeps each unit whole.")
    owners = np.repeat(np.arange(frame.count), frequencies.astype(np.intp))
    numbers = shuffled(len(owners), count, generator)
    if frame.model.counts_cases and count < len(owners) and is_binary(frame):
        numbers = stratified(_in_memory(frame, frame.y)[owners], count, generator)
    cells, weights = np.unique(numbers * frame.count + owners, return_counts=True)
    places = cells % frame.count
    # A weight that is whole only to within rounding must still be used up exactly.
    shares = np.where(weights == frequencies[places], prior[places], weights)
    return _folds(cells // frame.count, frame.units_of(places), shares)


def fold_outside(own: Frame, outside: Frame) -> Fold:
    """A fold of the units of `outside`, another frame on the same data, with weights on the scale of the fit's
    `own`."""
    if own.is_written_out and outside.model.counts_cases:
        outside = written_out(outside)
    weights = np.ones(outside.count) if outside.model.weight is None else outside.used(own.prior)
    return Fold(outside.units_of(np.arange(outside.count)), weights)


class Trial(NamedTuple):
    """A fold's forecast, or the reason why its fit failed. `unseen` names the levels that its training set lacked."""

    forecast: Forecast | None
    failure: str = ""
    is_separated: bool = False
    unseen: tuple[str, ...] = ()


def forecast_for(fit: Fit, new: Frame) -> Forecast:
    """A fit's forecast, made missing at any level that the fit never saw, even where a penalty would supply a value."""
    forecast = fit.forecast(new)
    risks = forecast.risks
    for key in {name for coded in fit.coding.terms for name, _ in coded.factors}:
        risks = np.where(at_unseen_levels(fit, key, new.data), np.nan, risks)
    return forecast._replace(risks=risks)


def unseen_levels(fit: Fit, new: Frame, forecast: Forecast) -> tuple[str, ...]:
    """Names the levels that left some units without a forecast. A value beyond a factor's labels has no name here."""
    labels: list[str] = []
    for key in () if forecast.is_known.all() else (*fit.predictor.inputs()[0], fit.model.response or ""):
        if (vector := new.data[key]).factor:
            values = vector.values[at_unseen_levels(fit, key, new.data) & ~forecast.is_known]
            if vector.factor.labels:
                names = vector.labels(np.flatnonzero(np.isin(vector.levels, values)))
            else:
                names = list(map(brief, np.unique(values)))
            labels += [f"{key}({name})" for name in names]
    return tuple(labels)


def trial_of(fit: Fit, rows: Ints) -> Trial:
    """Predicts some rows of a fit's data that it was not fitted to."""
    new = frames.taken(fit.frame, rows)
    forecast = forecast_for(fit, new)
    return Trial(forecast, "", frames.is_separated(fit), unseen_levels(fit, new, forecast))


@dataclass(frozen=True, eq=False)
class _Trials:
    """The job that processes share. Each task fits `size` folds, as one batch if that is more than 1."""

    frame: Frame
    folds: list[Fold]
    size: int

    @lazy
    def _rows_of_units(self) -> Ints:
        """The number of rows that each unit has in the fit."""
        return np.bincount(self.frame.units_of(np.arange(self.frame.count)), minlength=self.frame.length)

    def _weights_without(self, fold: Fold) -> Floats:
        """Each unit's remaining weight, summed over its rows."""
        whole = np.where(self.frame.is_used, self.frame.prior * self._rows_of_units, 0)
        return whole - np.bincount(fold.rows, fold.weights, len(whole))

    def _training(self, fold: Fold) -> Frame:
        left = self._weights_without(fold)
        data, derivations = frames.relearnt(self.frame, left)
        frame = replace(self.frame, data=data, derivations=derivations)
        if frame.model.counts_cases or left[fold.rows].any():
            return frames.with_weights(frame, left)
        return replace(frame, rows=np.flatnonzero(left))

    def _trial(self, fold: Fold) -> Trial:
        try:
            return trial_of(frames.refitted(self._training(fold)), fold.rows)
        except frames.FAILURES as failure:
            return Trial(None, frames.reason_for(failure))

    @lazy
    def _batched(self) -> batched.Batched:
        return frames.batch_solver(frames.refitted(self.frame))

    def _in_a_batch(self, folds: list[Fold]) -> Iterator[Trial]:
        frame = self.frame
        shares = frame.totals / np.maximum(self._rows_of_units, 1)
        weights = np.array([frame.used(self._weights_without(fold) * shares) for fold in folds])
        coefficients, is_regular = self._batched.solve(np.broadcast_to(frame.used(frame.y), weights.shape), weights)
        for fold, own, is_done in zip(folds, coefficients, is_regular):
            rows = fold.rows
            eta = self._batched.eta(own, rows if frame.rows is None else np.searchsorted(frame.rows, rows))
            forecast = Forecast.at(frame.family, frame.link, eta, frame.y[rows], frame.totals[rows])
            yield Trial(forecast) if is_done else self._trial(fold)

    def __call__(self, task: int) -> list[Trial]:
        folds = self.folds[task * self.size : (task + 1) * self.size]
        return list(self._in_a_batch(folds) if self.size > 1 else map(self._trial, folds))


def cross_validate(fit: Fit, folds: list[Fold], progress: Callable[[int], None]) -> list[Trial]:
    is_batched = (
        fit.solution.converged and frames.suits_a_batch(fit) and not frames.has_data_dependent_design(fit.frame)
    )
    size = batched.batch_size(fit.frame.count) if is_batched and len(folds) > _FEW_FOLDS else 1
    # Copying the frame drops its cached functions, which cannot be pickled for another process.
    job = _Trials(replace(fit.frame), folds, size)
    parts = map_in_processes(job, -(-len(folds) // size), lambda done: progress(done * size))
    return [trial for part in parts for trial in part]


class Scored(NamedTuple):
    """The `scores` are None if no unit has a forecast. The `lost` units have none, because of the `unseen` levels."""

    scores: Scores | None = None
    lost: Found = Found(0, np.zeros(0, np.intp))
    unseen: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Fit, rows: Ints, units: Frame, forecast: Forecast, are_frequencies: bool) -> "Scored":
        lost = np.unique(rows[~forecast.is_known])
        scores = Scores.of(fit, units, forecast, are_frequencies) if forecast.is_known.any() else None
        return cls(scores, Found(len(lost), lost))

    def joined(self, other: "Scored") -> "Scored":
        scores = self.scores.joined(other.scores) if self.scores and other.scores else self.scores or other.scores
        rows = np.union1d(self.lost.rows, other.lost.rows)
        count = len(rows) if len(rows) < MOST_NAMED else self.lost.number + other.lost.number
        return Scored(scores, Found(count, rows[:MOST_NAMED]), tuple(dict.fromkeys(self.unseen + other.unseen)))


def scored(fit: Fit, folds: list[Fold], trials: list[Trial], chosen: Bools | None, are_frequencies: bool) -> Scored:
    """Scores the folds that did not fail, at all their units or at those `chosen`. They are scored together, since
    under Cox's model or a conditional one a unit's deviance depends on units in other folds."""
    done = [(*fold, *trial.forecast) for fold, trial in zip(folds, trials) if trial.forecast]
    rows, weights, *columns = map(np.concatenate, zip(*done))
    if chosen is not None:
        rows, weights, *columns = (values[chosen[rows]] for values in (rows, weights, *columns))
    units = frames.with_weights(frames.taken(fit.frame, rows), weights)
    unseen = tuple(dict.fromkeys(label for trial in trials for label in trial.unseen))
    return Scored.of(fit, rows, units, Forecast(*columns), are_frequencies)._replace(unseen=unseen)
