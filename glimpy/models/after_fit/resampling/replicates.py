"""Bootstrap replicates: the estimates from each resample (Efron, 1979)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.resampling import frames
from glimpy.models.after_fit.resampling.schemes import Scheme
from glimpy.models.fit.base import Fit
from glimpy.numeric.resampling import batched
from glimpy.numeric.resampling.processes import map_in_processes
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

SYSTEM_NAMES = {
    "%SC": "shown_scale",
    "%THETA": "shape",
    "%DV": "printed_deviance",
    "%X2": "pearson",
    "%EDF": "effective_parameters",
    "%LAMBDA": "penalty_strength",
}
"""The system scalars for which each resample has its own value, with the attribute of a fit that holds it."""


_UNCHANGED = 1e-8
"""A function of the coefficients is estimable if moves that keep the fit change it by less than this share."""
_NEAR_ZERO = 1e-4
"""For that test, a value near 0 counts as this share of the length of the move."""


class Replicates(NamedTuple):
    """The arrays have a row for each resample, all missing if it failed, and a column for each named coefficient.

    The `estimates` are infinite under separation, and missing where they are not estimable. The `coefficients` are
    finite values that give the same fit, and so do `coefficients + moves`. `others` are the values of
    `other_parameters`.
    """

    estimates: Floats
    coefficients: Floats
    moves: Floats
    others: Floats
    is_separated: Bools
    failures: list[str]

    def values_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """A function of the coefficients in each resample. Where it changes along the move, its limit is taken from the
        `estimates`. `function` is given an array with a row for each coefficient."""
        here, moved, at_limit = map(
            function, (self.coefficients.T, (self.coefficients + self.moves).T, self.estimates.T)
        )
        is_estimable = np.abs(moved - here) <= _UNCHANGED * (np.abs(here) + np.abs(self.moves).max(axis=1) * _NEAR_ZERO)
        return np.where(np.isnan(self.coefficients).all(axis=1), np.nan, np.where(is_estimable, here, at_limit))


def named_columns(fit: Fit) -> Ints:
    return np.concatenate([np.arange(len(fit.hidden_labels)), fit.places])


def other_parameters(fit: Fit, names: Collection[str] = ()) -> dict[str, float]:
    """The parameters that are not coefficients: dispersions on their natural scale, correlations, and an estimated k or
    power. They are followed by those of `SYSTEM_NAMES` that are among the `names`."""
    found, error = dict[str, float](), fit.model.error
    for table in fit.other_estimates(4):
        if table.kind == "dispersion" or table.kind.startswith("correlation"):
            found |= dict(zip(table["parameter"], table["antilog" if table.kind == "dispersion" else "estimate"]))
    if fit.shape and (error.estimates_k or error.estimates_power):
        found["K" if error.estimates_k else "POWER"] = fit.shape
    return found | {key: getattr(fit, attribute) for key, attribute in SYSTEM_NAMES.items() if key in names}


@dataclass(frozen=True, eq=False)
class _Resampler:
    """The job that processes share. Each task draws up to `size` resamples from its own random stream, so that the
    results do not depend on which process runs it."""

    scheme: Scheme
    seed: int
    count: int
    size: int
    is_batched: bool
    labels: list[str]
    aliased: Bools
    other_labels: list[str]

    @lazy
    def _fit(self) -> Fit:
        """Each process repeats the original fit, since a fit holds functions that cannot be pickled."""
        return frames.refitted(self.scheme.frame)

    @lazy
    def _batched(self) -> batched.Batched:
        return frames.batch_solver(self._fit)

    def __call__(self, task: int) -> Replicates:
        size, generator = min(self.size, self.count - task * self.size), np.random.default_rng([self.seed, task])
        scheme, shape = self.scheme, (size, len(self.labels))
        draws = [scheme.draw(generator, self._fit if scheme.needs_the_fit else None) for _ in range(size)]
        others, is_done = np.full((size, len(self.other_labels)), np.nan), np.zeros(size, bool)
        found = Replicates(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape), others, is_done.copy(), [])
        if self.is_batched:
            coefficients, is_done = self._batched.solve(*map(np.array, zip(*map(scheme.y_and_weights, draws))))
            found.estimates[is_done] = found.coefficients[is_done] = coefficients[is_done][:, named_columns(self._fit)]
        for row in np.flatnonzero(~is_done).tolist():
            try:
                self._record(frames.refitted(scheme.resample(draws[row])), found, row)
            except frames.FAILURES as failure:
                found.failures.append(frames.reason_for(failure))
        return found

    def _record(self, fit: Fit, found: Replicates, row: int) -> None:
        if [*fit.hidden_labels, *fit.labels] != self.labels:
            raise Fault(
                "it has another number of distinct masses"
                if fit.model.masses
                else "it lacks a category of the response"
            )
        solution, named, others = fit.solution, named_columns(fit), other_parameters(fit, self.other_labels)
        # Coefficients that are aliased in the original fit stay at 0. Any further aliasing makes some inestimable.
        free = solution.null_space[:, named]
        free = free[~free[:, self.aliased].any(axis=1)]
        lacks_robust_variance = free.any(axis=0) | (solution.aliased[named] & ~self.aliased)
        moves = [*free, *(move[named] for move in fit.undetermined_moves(np.flatnonzero(~solution.aliased).tolist()))]
        found.estimates[row] = np.where(lacks_robust_variance, np.nan, solution.estimates[named])
        found.coefficients[row] = solution.coefficients[named]
        # Irrational multipliers combine the moves into one, in which they cannot cancel.
        found.moves[row] = np.sqrt(np.arange(2, len(moves) + 2)) @ np.reshape(moves, (len(moves), len(self.labels)))
        found.moves[row, lacks_robust_variance & ~free.any(axis=0)] = 1
        found.others[row] = [others.get(label, np.nan) for label in self.other_labels]
        found.is_separated[row] = frames.is_separated(fit)


def replicate(
    fit: Fit, scheme: Scheme, count: int, seed: int, progress: Callable[[int], None], names: Collection[str] = ()
) -> Replicates:
    is_batched = frames.suits_a_batch(fit) and not names
    size = batched.batch_size(fit.frame.count) if is_batched else 1
    labels, aliased = [*fit.hidden_labels, *fit.labels], fit.solution.aliased[named_columns(fit)]
    # Copying the frame drops its cached functions, which cannot be pickled for another process.
    scheme = replace(scheme, frame=replace(scheme.frame))
    job = _Resampler(scheme, seed, count, size, is_batched, labels, aliased, list(other_parameters(fit, names)))
    parts = map_in_processes(job, -(-count // size), lambda done: progress(done * size))
    estimates, coefficients, moves, others, is_separated = map(np.concatenate, list(zip(*parts))[:-1])
    return Replicates(
        estimates, coefficients, moves, others, is_separated, [f for part in parts for f in part.failures]
    )
