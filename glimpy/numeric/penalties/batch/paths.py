"""An active-set Newton method that follows the paths of several training sets together.

On small data, a call of numpy costs more than its sums. So in each round, one call does the work of every set:

1. It takes Newton's step for its active columns, with their signs held. The step ends early if a sign would change,
   and that column leaves the active set, as in `lasso.py`.
2. After a whole step, any columns that violate the Karush-Kuhn-Tucker conditions enter.
3. If none does and the step was short, the set is at its minimum, and goes on to its next λ without waiting for the
   others. Its coefficients and scores are extrapolated in λ, which foretells most of the columns that enter or leave.

There is no line search. A set is given up if it does not settle, or if its minimum may not be the only one, and is left
to `descent.py`, which has every safeguard.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import SMALL
from glimpy.numeric.penalties.batch.losses import Evaluation, Loss
from glimpy.numeric.penalties.batch.steps import Columns, FewColumns, ManyColumns, padded_indices
from glimpy.numeric.penalties.lasso import ABOUT_TO_ENTER, FEWEST_ENTERING, SLACK
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_MOST_ROUNDS = 60
"""A set needs only a few rounds for each λ, unless the values are far apart."""
_MOST_ENTRIES = 2**24
"""The sets are given up if their active columns, or the informations of those, would take more than 128 MB."""


class Batch(NamedTuple):
    """Training sets that share a design. `matrix` has a row for each column, of which the `free` ones come first and
    the last is all 0; `order` is the place there of each of the net's own columns.

    `thresholds` and `ridges` are each set's penalties at λ = 1, and an infinite threshold holds a coefficient at 0.
    A set that is not `is_regular` has free columns that are aliased or have no finite estimate, and is not tried.
    """

    loss: Loss
    matrix: Floats
    free: int
    order: Ints
    start: Floats
    thresholds: Floats
    ridges: Floats
    is_regular: Bools

    @property
    def is_small(self) -> bool:
        """Whether the design of any set is."""
        return bool(np.count_nonzero(self.loss.weights, axis=1).min() * len(self.order) <= SMALL)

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
    ) -> "Batch":
        """Takes the columns in the net's own order."""
        order = np.argsort(is_penalised, kind="stable")
        padded = np.zeros((len(matrix) + 1, matrix.shape[1]))
        matrix.take(order, axis=0, out=padded[:-1], mode="clip")

        def laid_out(values: Floats, of_padding: float) -> Floats:
            return np.concatenate([values.take(order, axis=-1), np.full((*values.shape[:-1], 1), of_padding)], axis=-1)

        penalties = laid_out(thresholds, np.inf), laid_out(ridges, 1)
        return cls(
            loss, padded, int(np.sum(~is_penalised)), np.argsort(order), laid_out(start, 0), *penalties, is_regular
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
    """Those that are still on their way, with a row for each. A set has spent some `rounds` at the λ in its place.

    `pulls` are the thresholds of the active set with the signs of the coefficients, and 0 elsewhere. The `last`
    coefficients and scores are those of the minimum at the λ before.
    """

    numbers: Ints
    places: Ints
    rounds: Ints
    thresholds: Floats
    ridges: Floats
    is_active: Bools
    pulls: Floats
    coefficients: Floats
    last_coefficients: Floats
    last_scores: Floats

    def take(self, chosen: Bools) -> "_Sets":
        return _Sets(*(getattr(self, field.name)[chosen] for field in fields(self)))


class _Outcome(NamedTuple):
    """Where each set's step led; whether it was whole; and whether it was so short as to end at the minimum."""

    at: Evaluation
    is_whole: Bools
    is_short: Bools
    is_determined: Bools
    is_finite: Bools


class Follower:
    """A set has converged when the decrement of a step is under the squared tolerance times its deviance."""

    def __init__(self, batch: Batch, strengths: Floats, tolerance: float):
        (count, width), units, gaps = batch.thresholds.shape, batch.matrix.shape[1], np.diff(strengths)
        self._loss, self._strengths, self._end = batch.loss, strengths, len(strengths)
        self._columns: Columns = (FewColumns if width <= units else ManyColumns)(batch.matrix, batch.free)
        self._order, self._tolerance = batch.order, tolerance
        self._extrapolations = np.concatenate([[0], gaps[1:] / gaps[:-1], [0]])
        self._sets = _Sets(
            numbers=np.arange(count),
            places=np.zeros(count, np.intp),
            rounds=np.zeros(count, np.intp),
            thresholds=batch.thresholds,
            ridges=batch.ridges,
            is_active=batch.thresholds == 0,
            pulls=np.zeros((count, width)),
            coefficients=np.tile(batch.start, (count, 1)),
            last_coefficients=np.zeros((count, width)),
            last_scores=np.zeros((count, width)),
        )
        deviances, left_out = np.zeros((2, count, self._end))
        self._paths = Paths(np.zeros(count, np.intp), deviances, left_out, np.zeros((self._end, width)))
        self._keep(batch.is_regular)

    def follow(self, is_at_end: Callable[[Floats], bool]) -> Paths:
        """`is_at_end` is given the first set's deviances so far, at each new λ, and may end all the paths there."""
        while len((sets := self._sets).numbers):
            indices = padded_indices(sets.is_active)
            if indices.size * self._columns.entries_for_each(indices.shape[1]) > _MOST_ENTRIES:
                break
            outcome = self._step(indices)
            scores = self._columns.scores(outcome.at)
            has_entered, is_tied = self._admit(scores, outcome.is_whole)
            is_settled = outcome.is_short & ~has_entered
            is_in_doubt = is_settled & (is_tied | ~outcome.is_determined)
            sets.rounds += 1
            if len(settled := np.flatnonzero(is_settled & ~is_in_doubt)):
                self._record(settled, outcome.at, is_at_end)
                self._go_on(settled, scores[settled])
            self._keep(outcome.is_finite & ~is_in_doubt & (sets.rounds < _MOST_ROUNDS) & (sets.places < self._end))
        return self._paths._replace(coefficients=self._paths.coefficients[:, self._order])

    def _keep(self, chosen: Bools) -> None:
        if not chosen.all():
            self._sets, self._loss = self._sets.take(chosen), self._loss.take(chosen)

    def _step(self, indices: Ints) -> _Outcome:
        sets, columns, loss = self._sets, self._columns, self._loss
        active, strengths = columns.choose(indices), self._strengths[sets.places, None]
        start, pulls, ridges = sets.coefficients.take(active), sets.pulls.take(active), sets.ridges.take(active)
        ridges *= strengths
        at = loss.at(columns.predict(start))
        gradients = columns.active_scores(at) - ridges * start - strengths * pulls
        changes, is_determined = columns.step(loss, at, gradients, ridges)

        end = start + changes
        is_crossing = end * pulls < 0
        is_whole = ~is_crossing.any(axis=1)
        if not is_whole.all():
            shares = np.where(is_crossing, -start / changes, 1)
            least = shares.min(axis=1, keepdims=True)
            is_leaving = is_crossing & (shares == least)
            end = np.where(is_leaving, 0, start + least * changes)
            sets.pulls.put(active[is_leaving], 0)
            sets.is_active.put(active[is_leaving], False)
        sets.coefficients.put(active, end)

        after, decrements = loss.at(columns.predict(end)), np.vecdot(changes, gradients)
        levels = after.deviances + np.vecdot(ridges * end, end)
        is_finite = np.isfinite(decrements + levels)
        is_short = loss.is_quadratic | (decrements <= self._tolerance**2 * levels)
        return _Outcome(after, is_whole, is_whole & is_short & is_finite, is_determined, is_finite)

    def _admit(self, scores: Floats, may_enter: Bools) -> tuple[Bools, Bools]:
        """Lets in the columns whose scores pass their thresholds. It says for each set whether any did, and whether
        any only meets its threshold, as a column does that could share the work of the active ones."""
        sets, strengths = self._sets, self._strengths[self._sets.places]
        ratios = np.abs(scores) / sets.thresholds
        near = np.flatnonzero((ratios > ABOUT_TO_ENTER * strengths[:, None]) & ~sets.is_active)
        has_entered, is_tied = np.zeros((2, len(strengths)), bool)
        if len(near):
            owners = near // scores.shape[1]
            is_entering = may_enter[owners] & (ratios.take(near) > (1 + SLACK) * strengths[owners])
            has_entered[owners[is_entering]], is_tied[owners] = True, True
            self._enter(near[is_entering], scores.take(near[is_entering]))
        # The greatest λ is, by its definition, where a column meets its threshold.
        return has_entered, is_tied & (sets.places > 0)

    def _enter(self, entering: Ints, scores: Floats) -> None:
        """`entering` are places in the flattened arrays. If a set has many, it takes only the most pressing."""
        sets, thresholds = self._sets, self._sets.thresholds.take(entering)
        owners = entering // sets.pulls.shape[1]
        if len(owners) > FEWEST_ENTERING and np.bincount(owners).max() > FEWEST_ENTERING:
            order = np.lexsort((-np.abs(scores) / thresholds, owners))
            ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
            chosen = order[ranks < np.maximum(sets.is_active.sum(axis=1), FEWEST_ENTERING)[owners]]
            entering, scores, thresholds = entering[chosen], scores[chosen], thresholds[chosen]
        sets.pulls.put(entering, np.copysign(thresholds, scores))
        sets.is_active.put(entering, True)

    def _record(self, settled: Ints, at: Evaluation, is_at_end: Callable[[Floats], bool]) -> None:
        sets, paths = self._sets, self._paths
        numbers, places = sets.numbers[settled], sets.places[settled]
        paths.reached[numbers] = places + 1
        paths.deviances[numbers, places] = at.deviances[settled]
        paths.left_out[numbers, places] = at.left_out()[settled]
        if numbers[0] == 0:
            paths.coefficients[places[0]] = sets.coefficients[0]
            if is_at_end(paths.deviances[0, : places[0] + 1]):
                self._end = places[0] + 1

    def _go_on(self, settled: Ints, scores: Floats) -> None:
        """Moves some sets to their next λ. While the active set stays the same, the path of a least-squares lasso is
        a straight line in λ, and that of any other is nearly so."""
        sets, places = self._sets, self._sets.places[settled]
        shares, width = self._extrapolations[places], scores.shape[1]
        strengths = self._strengths.take(places + 1, mode="clip")
        foretold = scores + shares[:, None] * (scores - sets.last_scores[settled])
        is_active = sets.is_active[settled]
        entering = np.flatnonzero((np.abs(foretold) > strengths[:, None] * sets.thresholds[settled]) & ~is_active)

        owners, columns = np.divmod(np.flatnonzero(is_active), width)
        active = settled[owners] * width + columns
        now = sets.coefficients.take(active)
        ahead = now + shares[owners] * (now - sets.last_coefficients.take(active))
        sets.last_scores[settled], sets.last_coefficients[settled] = scores, sets.coefficients[settled]
        sets.coefficients.put(active, ahead)
        if len(leaving := active[ahead * sets.pulls.take(active) < 0]):
            for values in (sets.coefficients, sets.pulls, sets.is_active):
                values.put(leaving, 0)
        if len(entering):
            self._enter(settled[entering // width] * width + entering % width, foretold.take(entering))
        sets.places[settled], sets.rounds[settled] = places + 1, 0
