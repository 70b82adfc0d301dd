"""An active-set Newton method that follows the paths of several training sets together.

On small data, a call of numpy costs more than its sums. So in each round, one call does the work of every set:

1. It takes Newton's steps for its active columns, with their signs held. A step ends early if a sign would change, and
   that column leaves the active set, as in `lasso.py`.
2. After a whole step, any columns that violate the Karush-Kuhn-Tucker conditions enter.
3. If none does and the step was short, the set is at its minimum, and goes on to its next λ without waiting for the
   others. Its coefficients and scores are extrapolated in λ, which foretells most of the columns that enter or leave.

There is no line search. A set is given up if it does not settle, or if its minimum may not be the only one, and is left
to `descent.py`, which has every safeguard.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.batch.active_sets import ActiveSets, ranks_within
from glimpy.numeric.penalties.batch.losses import Evaluation, Loss
from glimpy.numeric.penalties.batch.screening import Candidates, screen_for
from glimpy.numeric.penalties.batch.steps import Columns, FewColumns, ManyColumns
from glimpy.numeric.penalties.lasso import ABOUT_TO_ENTER, FEWEST_ENTERING, SLACK
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.threads import one_blas_thread

_MOST_ROUNDS = 60
"""A set needs only a few rounds for each λ, unless the values are far apart."""
_MOST_STEPS, _MOSTLY = 4, 0.7
"""A round takes up to this many steps, but does not wait once this share of the sets are at their minima."""
_HARMLESS_INFLATION, _GREATEST_INFLATION = 1e3, 1e7
"""With variance inflation factors under the first, the error of a step is negligible. Beyond the second, the active
columns are taken to be dependent."""
_NEAR = 0.7
"""A column whose score is under this share of its threshold is too far from entering for that to be foretold."""
MOST_ENTRIES = 2**24
"""The sets are given up if their active columns, or the informations of those, would take more than 128 MB."""


class Batch(NamedTuple):
    """Training sets that share a design. `matrix` has a row for each column, of which the `free` ones come first and
    the last is all 0; `order` is the place there of each of the net's own columns.

    `thresholds` and `ridges` are each set's penalties at λ = 1, and an infinite threshold holds a coefficient at 0.
    A set that is not `is_regular` has free columns that are aliased or have no finite estimate, and is not tried.
    `is_small` says whether the design of any set is.
    """

    loss: Loss
    matrix: Floats
    free: int
    order: Ints
    start: Floats
    thresholds: Floats
    ridges: Floats
    is_regular: Bools
    is_small: bool

    @classmethod
    def of(
        cls,
        loss: Loss,
        matrix: Floats,
        is_penalised: Bools,
        start: Floats,
        thresholds: Floats,
        ridges: Floats,
        is_regular: Bools,
        is_small: bool,
    ) -> "Batch":
        """Takes the columns in the net's own order."""
        order = np.argsort(is_penalised, kind="stable")
        padded = np.zeros((len(matrix) + 1, matrix.shape[1]))
        matrix.take(order, axis=0, out=padded[:-1], mode="clip")

        def laid_out(values: Floats, of_padding: float) -> Floats:
            return np.concatenate([values.take(order, axis=-1), np.full((*values.shape[:-1], 1), of_padding)], axis=-1)

        penalties = laid_out(thresholds, np.inf), laid_out(ridges, 0)
        return cls(
            loss,
            padded,
            int(np.sum(~is_penalised)),
            np.argsort(order),
            laid_out(start, 0),
            *penalties,
            is_regular,
            is_small,
        )


class Paths(NamedTuple):
    """For each set, how many values of λ it `reached`; and at each of those its own deviance, and that of the units
    that it left out. The `coefficients`, with a row for each λ, are those of the first set."""

    reached: Ints
    deviances: Floats
    left_out: Floats
    coefficients: Floats


@dataclass
class _Sets:
    """Those that are still on their way, with a row for each. A set has spent some `rounds` at the λ in its place. Its
    `level` is the deviance with the ridge's part of the penalty, against which the length of a step is judged."""

    numbers: Ints
    places: Ints
    rounds: Ints
    thresholds: Floats
    ridges: Floats
    levels: Floats

    def take(self, chosen: Bools) -> "_Sets":
        return _Sets(*(getattr(self, field.name)[chosen] for field in fields(self)))


class _Move(NamedTuple):
    """For each set: whether its step was whole, the step's decrement, and its columns' greatest inflation factor."""

    is_whole: Bools
    decrements: Floats
    inflations: Floats


class Follower:
    """A set has converged when the decrement of a step is under the squared tolerance times its deviance."""

    def __init__(self, batch: Batch, strengths: Floats, tolerance: float):
        (count, width), units, gaps = batch.thresholds.shape, batch.matrix.shape[1], np.diff(strengths)
        self._loss, self._order, self._tolerance = batch.loss, batch.order, tolerance
        self._strengths, self._next_strengths = strengths, np.append(strengths[1:], strengths[-1])
        self._extrapolations, self._end = np.concatenate([[0], gaps[1:] / gaps[:-1], [0]]), len(strengths)
        # The strong rule (Tibshirani and others, 2012) bounds the columns that might enter at the next λ.
        self._bounds = np.clip(2 * self._next_strengths - strengths, _NEAR * strengths, ABOUT_TO_ENTER * strengths)
        self._columns: Columns = (FewColumns if width <= units else ManyColumns)(batch.matrix, batch.free, count)
        self._active = ActiveSets(count, width)
        owners, without_lasso = (batch.thresholds == 0).nonzero()
        self._active.enter(owners, without_lasso, 0)
        self._active.coefficients = batch.start[self._active.columns]
        places, rounds, reached = np.zeros((3, count), np.intp)
        self._sets = _Sets(np.arange(count), places, rounds, batch.thresholds, batch.ridges, np.zeros(count))
        self._screen = screen_for(batch.matrix, batch.thresholds)
        deviances, left_out = np.zeros((2, count, self._end))
        self._paths = Paths(reached, deviances, left_out, np.zeros((self._end, width)))
        self._keep(batch.is_regular)

    def follow(self, is_at_end: Callable[[Floats], bool]) -> Paths:
        """`is_at_end` is given the first set's deviances so far, at each new λ, and may end all the paths there."""
        # scipy has a BLAS of its own, which may have been loaded since the threads were last limited.
        with one_blas_thread() if self._columns.needs_scipy else nullcontext():
            while len(self._sets.numbers) and self._has_room():
                self._round(is_at_end)
        return self._paths._replace(coefficients=self._paths.coefficients[:, self._order])

    def _round(self, is_at_end: Callable[[Floats], bool]) -> None:
        sets, (at, move) = self._sets, self._descend()
        sets.levels = at.deviances + np.vecdot(self._ridges(), self._active.coefficients**2)
        sets.rounds += 1
        is_finite = np.isfinite(move.decrements + sets.levels)
        candidates = self._screen.candidates(at.slopes, self._bounds[sets.places], self._active.is_active)
        has_entered, is_tied = self._admit(candidates, move.is_whole & is_finite)
        is_at_minimum = self._is_short(move) & is_finite & ~has_entered
        is_in_doubt = is_at_minimum & (is_tied | (move.inflations > _GREATEST_INFLATION))
        if (is_settled := is_at_minimum & ~is_in_doubt).any():
            self._record(is_settled, at, is_at_end)
            self._go_on(is_settled, candidates)
        self._keep(is_finite & ~is_in_doubt & (sets.rounds < _MOST_ROUNDS) & (sets.places < self._end))

    def _has_room(self) -> bool:
        count, slots = self._active.columns.shape
        return bool(count * self._columns.entries(self._loss, slots) <= MOST_ENTRIES)

    def _keep(self, chosen: Bools) -> None:
        if not chosen.all():
            self._sets, self._loss = self._sets.take(chosen), self._loss.take(chosen)
            self._active.keep(chosen)
            self._columns.keep(chosen)
            self._screen.keep(chosen)

    def _descend(self) -> tuple[Evaluation, _Move]:
        """Takes steps on the active sets until most are short. It gives where they led, and the last of them."""
        self._columns.choose(self._active.columns)
        at = self._loss.at(self._columns.predict(self._active.coefficients))
        for _ in range(_MOST_STEPS):
            move = self._step(at)
            at = self._loss.at(self._columns.predict(self._active.coefficients))
            if np.count_nonzero(self._is_short(move)) >= _MOSTLY * len(move.is_whole):
                break
        return at, move

    def _is_short(self, move: _Move) -> Bools:
        """Whether a step ended at the minimum on its active set, as one of least squares does however long it is."""
        is_short = np.abs(move.decrements) <= self._tolerance**2 * self._sets.levels
        if self._loss.is_quadratic:
            is_short |= move.inflations < _HARMLESS_INFLATION
        return np.asarray(move.is_whole & is_short)

    def _ridges(self) -> Floats:
        """Those of the active columns, at each set's λ. An empty slot has 1, which holds it at 0."""
        sets = self._sets
        ridges = sets.ridges[np.arange(len(sets.places))[:, None], self._active.columns]
        return np.asarray(self._strengths[sets.places, None] * ridges + self._active.is_empty)

    def _step(self, at: Evaluation) -> _Move:
        active, columns, ridges = self._active, self._columns, self._ridges()
        start, pulls = active.coefficients, self._strengths[self._sets.places, None] * active.pulls
        gradients = columns.scores(at.slopes) - ridges * start - pulls
        changes, inflations = columns.step(self._loss, at, gradients, ridges)
        active.coefficients = start + changes
        is_crossing = active.coefficients * active.pulls < 0
        is_whole = np.asarray(~is_crossing.any(axis=1))
        if not is_whole.all():
            shares = np.where(is_crossing, -start / changes, 1)
            least = shares.min(axis=1, keepdims=True)
            active.coefficients = start + least * changes
            active.leave(is_crossing & (shares == least))
            columns.choose(active.columns)
        return _Move(is_whole, np.vecdot(changes, gradients), inflations)

    def _admit(self, candidates: Candidates, may_enter: Bools) -> tuple[Bools, Bools]:
        """Lets in the columns whose scores pass their thresholds. It says for each set whether any did, and whether
        any only meets its threshold, as a column does that could share the work of the active ones."""
        owners, places = candidates.owners, self._sets.places
        has_entered, is_tied = np.zeros((2, len(places)), bool)
        if len(owners):
            ratios = np.abs(candidates.entries) / self._strengths[places][owners]
            is_entering = may_enter[owners] & (ratios > 1 + SLACK)
            has_entered[owners[is_entering]], is_tied[owners[ratios > ABOUT_TO_ENTER]] = True, True
            self._enter(candidates.take(is_entering))
        # The greatest λ is, by its definition, where a column meets its threshold.
        return has_entered, is_tied & (places > 0)

    def _enter(self, entering: Candidates) -> None:
        """If a set has many candidates, it takes only the most pressing."""
        owners = entering.owners
        if not len(owners):
            return
        if np.bincount(owners).max() > FEWEST_ENTERING:
            most = np.maximum(self._active.is_active.sum(axis=1), FEWEST_ENTERING)
            order = np.lexsort((-np.abs(entering.entries), owners))
            entering = entering.take(order[ranks_within(owners) < most[owners]])
        owners, columns, entries = entering
        self._active.enter(owners, columns, np.copysign(self._sets.thresholds[owners, columns], entries))

    def _record(self, is_settled: Bools, at: Evaluation, is_at_end: Callable[[Floats], bool]) -> None:
        sets, paths = self._sets, self._paths
        numbers, places = sets.numbers[is_settled], sets.places[is_settled]
        paths.reached[numbers] = places + 1
        paths.deviances[numbers, places] = at.deviances[is_settled]
        paths.left_out[numbers, places] = at.left_out()[is_settled]
        if numbers[0] == 0:
            paths.coefficients[places[0], self._active.columns[0]] = self._active.coefficients[0]
            if is_at_end(paths.deviances[0, : places[0] + 1]):
                self._end = places[0] + 1

    def _go_on(self, is_settled: Bools, candidates: Candidates) -> None:
        """Moves some sets to their next λ. While the active set stays the same, the path of a least-squares lasso is
        a straight line in λ, and that of any other is nearly so."""
        sets, active, shares = self._sets, self._active, is_settled * self._extrapolations[self._sets.places]
        now = active.coefficients
        active.coefficients = now + shares[:, None] * (now - active.last)
        active.last[is_settled] = now[is_settled]
        active.leave(active.coefficients * active.pulls < 0)
        if len(candidates.owners):
            owners, columns, own = candidates
            foretold = own + shares[owners] * (own - self._screen.remembered(candidates))
            is_entering = is_settled[owners] & (np.abs(foretold) > self._next_strengths[sets.places][owners])
            self._enter(Candidates(owners, columns, foretold).take(is_entering))
        self._screen.remember(is_settled)
        sets.places += is_settled
        sets.rounds[is_settled] = 0
