"""Cross-validation: each fold is foretold by a fit that has learnt nothing from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.formatting import brief
from glimpy.models.after_fit.resampling import frames
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import written_out
from glimpy.models.fit.base import Fit
from glimpy.models.fit.forecast import Forecast
from glimpy.models.fit.new_units import at_unseen_levels
from glimpy.numeric.resampling import batched
from glimpy.numeric.resampling.processes import over_tasks
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_FEW = 10
"""So few folds would not repay setting up a batch."""


class Fold(NamedTuple):
    """Rows of the data, and how much of each one's weight is left out. Where cases are written out, a unit comes once
    for each of those left out, with weight 1."""

    rows: Ints
    weights: Floats


def dealt(count: int, folds: int, generator: "np.random.Generator") -> Ints:
    return np.arange(count) if folds == count else generator.permutation(count) % folds


def dealt_evenly(y: Floats, folds: int, generator: "np.random.Generator") -> Ints:
    """A fold with more than its share of successes would be foretold by a fit with fewer, which lowers the AUC."""
    numbers = np.empty(len(y), np.intp)
    numbers[np.lexsort((generator.random(len(y)), y))] = np.arange(len(y)) % folds
    return numbers


def is_binary(frame: Frame) -> bool:
    return frame.family.has_trials and bool(np.isin(frame.used(frame.y), (0, 1)).all())


def _folds(numbers: Ints, rows: Ints, weights: Floats) -> list[Fold]:
    order = np.argsort(numbers, kind="stable")
    return [Fold(rows[own], weights[own]) for own in np.split(order, np.cumsum(np.bincount(numbers))[:-1])]


def folds_of_groups(frame: Frame, codes: Ints, count: int, generator: "np.random.Generator") -> list[Fold]:
    numbers, y = dealt(int(codes.max()) + 1, count, generator)[codes], frame.used(frame.y)
    if count < len(codes) == codes.max() + 1 and is_binary(frame):
        numbers = dealt_evenly(y, count, generator)
    return _folds(numbers, frame.units_of(np.arange(frame.count)), frame.used(frame.prior))


def folds_of_individuals(frame: Frame, count: int, generator: "np.random.Generator") -> list[Fold]:
    """Those that a unit's weight counts go to the folds one by one."""
    frequencies = np.rint(frame.used(frame.prior))
    limits.LENGTH.check(frequencies.sum(), "The weights count individuals; (individuals=no) keeps each unit whole.")
    owners = np.repeat(np.arange(frame.count), frequencies.astype(np.intp))
    numbers, y = dealt(len(owners), count, generator), frame.used(frame.y)
    if frame.model.counts_cases and count < len(owners) and is_binary(frame):
        numbers = dealt_evenly(y[owners], count, generator)
    cells, weights = np.unique(numbers * frame.count + owners, return_counts=True)
    places = cells % frame.count
    # A weight that is whole only to rounding must still be used up exactly.
    shares = np.where(weights == frequencies[places], frame.used(frame.prior)[places], weights)
    return _folds(cells // frame.count, frame.units_of(places), shares)


def fold_outside(own: Frame, outside: Frame) -> Fold:
    """The units of another frame on the same data, with weights like those of its `own` folds."""
    if own.is_written_out and outside.model.counts_cases:
        outside = written_out(outside)
    weights = np.ones(outside.count) if outside.model.weight is None else outside.used(own.prior)
    return Fold(outside.units_of(np.arange(outside.count)), weights)


class Trial(NamedTuple):
    """A fold's forecast, or else why it failed. `unseen` are the levels that its fit had no units at."""

    forecast: Forecast | None
    failure: str = ""
    is_separated: bool = False
    unseen: tuple[str, ...] = ()


def forecast_for(fit: Fit, new: Frame) -> Forecast:
    """None is made at a level of a term that the fit never saw, even where a penalty would supply one."""
    forecast = fit.forecast(new)
    risks = forecast.risks
    for key in {name for coded in fit.coding.terms for name, _ in coded.factors}:
        risks = np.where(at_unseen_levels(fit, key, new.data), np.nan, risks)
    return forecast._replace(risks=risks)


def unseen_levels(fit: Fit, new: Frame, forecast: Forecast) -> tuple[str, ...]:
    """Of the units that have no forecast. One beyond a factor's labels has no name here."""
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
    """On some rows of its data that it was not fitted to."""
    new = frames.taken(fit.frame, rows)
    forecast = forecast_for(fit, new)
    return Trial(forecast, "", frames.is_separated(fit), unseen_levels(fit, new, forecast))


@dataclass(frozen=True, eq=False)
class _Trials:
    """Each task is of `size` folds."""

    frame: Frame
    folds: list[Fold]
    size: int

    @lazy
    def _rows_of_units(self) -> Ints:
        """How many each has in the fit."""
        return np.bincount(self.frame.units_of(np.arange(self.frame.count)), minlength=self.frame.length)

    def _weights_without(self, fold: Fold) -> Floats:
        """Of each unit, over all its rows."""
        whole = np.where(self.frame.is_used, self.frame.prior * self._rows_of_units, 0)
        return whole - np.bincount(fold.rows, fold.weights, len(whole))

    def _training(self, fold: Fold) -> Frame:
        left = self._weights_without(fold)
        frame = frames.learnt_without(self.frame, self.frame.is_used & (left == 0), left)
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
    is_batched = fit.solution.converged and frames.suits_a_batch(fit) and not frames.learns_its_columns(fit.frame)
    size = batched.batch_size(fit.frame.count) if is_batched and len(folds) > _FEW else 1
    # A new frame has none of the functions that the fit's has worked out, which could not be sent to another process.
    job = _Trials(replace(fit.frame), folds, size)
    parts = over_tasks(job, -(-len(folds) // size), lambda done: progress(done * size))
    return [trial for part in parts for trial in part]


def joined(
    frame: Frame, folds: list[Fold], trials: list[Trial], chosen: Bools | None = None
) -> tuple[Ints, Frame, Forecast]:
    """The rows, units and forecasts of the folds that did not fail; of all their units, or of those `chosen`."""
    done = [(*fold, *trial.forecast) for fold, trial in zip(folds, trials) if trial.forecast]
    rows, weights, *columns = map(np.concatenate, zip(*done))
    if chosen is not None:
        rows, weights, *columns = (values[chosen[rows]] for values in (rows, weights, *columns))
    return rows, frames.with_weights(frames.taken(frame, rows), weights), Forecast(*columns)
