"""The risk sets of a Cox model, with strata and late entry (left truncation), and sums over them.

The event times are numbered through the strata in turn, so each unit is at risk for one run of them. No sum is found as
the difference of two others, which would lose a small risk set beside a large one.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse

SAME_TIME = 1.5e-8
"""Times with this relative difference were meant to be equal, as 0.1 + 0.2 and 0.3 are. R has the same rule."""
_FEW_STRATA = 200
"""Running sums take a loop over the strata, so with more than this the tree is quicker."""
_WIDEST_SPREAD = 300
"""If the linear predictors span less than this, one scale keeps all the risks and their squares from underflow."""
_FEW_CELLS, _DENSE_SHARE = 20_000, 0.04
"""A level of the tree is held as a dense matrix if it has so few cells, or if this share of them are filled."""


def ranked(times: Floats) -> tuple[Floats, Ints]:
    """The distinct times, and the place of each time among them."""
    distinct, places = np.unique(times, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > SAME_TIME * distinct[1:])
    return distinct[is_new], (np.cumsum(is_new) - 1)[places]


def running_totals(values: Floats, keys: Ints) -> Floats:
    """Cumulative sums, which start again at each new value of the ascending `keys`."""
    totals = np.append(0, np.cumsum(values))
    return np.asarray(totals[1:] - totals[np.searchsorted(keys, keys)])


class Spells(NamedTuple):
    """For some of the units of the risk sets, a run of event times. In it a unit's risk is multiplied by a weight of
    its own and by a factor for each time, which are given by their logarithms."""

    units: Ints
    first: Ints
    last: Ints
    log_weights: Floats | float = 0.0
    log_factors: Floats | float = 0.0


class RiskSets:
    """`units` are those that are ever at risk when an event occurs, from the last to leave. Each is at risk at the
    event times from `first` up to but not including `last`, and `deaths` are the places of those that have one."""

    def __init__(self, time: Floats, is_event: Bools, entry: Floats | None = None, strata: Ints | None = None):
        distinct, ranks = ranked(time if entry is None else np.concatenate([time, entry]))
        bases = np.zeros(len(time), np.int64) if strata is None else strata.astype(np.int64) * len(distinct)
        exits, entries = bases + ranks[: len(time)], bases + (-1 if entry is None else ranks[len(time) :])
        order = np.argsort(-exits)
        events = exits[order][is_event[order]][::-1]
        events = events[np.diff(events, prepend=-1) > 0]
        first, last = (np.searchsorted(events, keys[order], side="right") for keys in (entries, exits))
        self.units, self.first, self.last = (values[first < last] for values in (order, first, last))
        self.deaths, self.has_late_entry = np.flatnonzero(is_event[self.units]), entry is not None
        self.strata, self.times = events // len(distinct), distinct[events % len(distinct)]
        self.count, self._given = len(events), (time, is_event, entry, strata)

    def take(self, rows: Ints) -> "RiskSets":
        """The risk sets among some of the units that were given."""
        time, is_event, entry, strata = self._given
        entry, strata = None if entry is None else entry[rows], None if strata is None else strata[rows]
        return RiskSets(time[rows], is_event[rows], entry, strata)

    @property
    def spells(self) -> list[Spells]:
        """The first holds every death."""
        return [Spells(np.arange(len(self.units)), self.first, self.last)]

    @lazy
    def runs(self) -> list[slice]:
        """The event times of each stratum."""
        edges = [0, *(np.flatnonzero(np.diff(self.strata)) + 1).tolist(), self.count]
        return [slice(*ends) for ends in pairwise(edges)]

    @lazy
    def members(self) -> list[slice]:
        """The units of each stratum."""
        at_risk = np.append(self.at_risk, 0)
        return [slice(at_risk[run.stop], at_risk[run.start]) for run in self.runs]

    @lazy
    def groups(self) -> Ints:
        """Each unit's connected group. Groups share no risk set, so units are compared only within them."""
        size = self.count + 1
        crossing = np.bincount(self.first + 1, minlength=size) - np.bincount(self.last, minlength=size)
        return np.asarray(np.cumsum(np.cumsum(crossing) == 0)[self.first] - 1)

    @lazy
    def at_risk(self) -> Ints:
        """How many units leave at or after each event time, counting those of later strata."""
        return np.cumsum(np.bincount(self.last, minlength=self.count + 1)[::-1])[::-1][1:]

    @lazy
    def tree(self) -> tuple[int, Any]:
        """A segment tree over the event times: its number of leaves, and a sparse matrix that marks the few nodes that
        make up each unit's run. Node k has the children 2k and 2k + 1."""
        leaves = 1 << max(self.count - 1, 0).bit_length()
        low, high, units, nodes, owners = self.first + leaves, self.last + leaves, np.arange(len(self.units)), [], []
        while len(units):
            for is_odd, node in ((low % 2 == 1, low), (high % 2 == 1, high - 1)):
                nodes.append(node[is_odd])
                owners.append(units[is_odd])
            low, high = (low + 1) // 2, high // 2
            units, low, high = units[low < high], low[low < high], high[low < high]
        places = np.concatenate(nodes), np.concatenate(owners)
        return leaves, sparse.csr_array((np.ones(len(places[0])), places), shape=(2 * leaves, len(self.units)))

    def risks(self, eta: Floats) -> "Risks":
        is_plain = not self.has_late_entry and len(self.runs) <= _FEW_STRATA and np.ptp(eta) < _WIDEST_SPREAD
        return _Running(self, eta) if is_plain else _OnTree(self, eta)


class Risks(Protocol):
    """A unit's risk at an event time is exp(η - `log_scales` at that time), and 0 if it is not at risk."""

    log_scales: Floats

    def by_time(self, values: Floats) -> Floats:
        """The sum over the units of their risks times their values."""

    def by_unit(self, values: Floats) -> Floats:
        """The sum over the event times of a unit's risks times their values."""

    def at_nodes(self, columns: Any) -> tuple[Any, Floats]:
        """For each node of the tree: the sum of its units' risks times their rows of a sparse matrix, and the factor
        that takes its parent's sums to its own scale."""


def squares_over_risk_sets(risks: Risks, columns: Any, values: Floats, partners: Any) -> Floats:
    """Σ_t (c_t S_t S_t' + S_t D_t' + D_t S_t'), where S_t is the sum over a risk set of risk times the rows of the
    sparse `columns`, c_t are the `values`, and D_t are the rows of the sparse `partners`.

    S_t is the sum of the E_k at the nodes above its leaf. So this is A + A', for A = Σ_k E_k R_k', where R_k is the sum
    of c_k E_k / 2, of c_j E_j at each node below, and of D_t at each leaf below; c_k is the sum of the c_t below. R is
    sparse near the leaves and has few rows near the root, so that no S_t is formed and the memory is linear.
    """
    sums, to_child = risks.at_nodes(columns)
    count, size = sums.shape[0] // 2, sums.shape[1]
    totals = np.pad(values, (count, count - len(values)))
    for parents, children in reversed(list(_levels(count))):
        totals[parents] = (totals[children] * to_child[children] ** 2).reshape(-1, 2).sum(axis=1)
    below, rights, half = partners.copy(), [], np.zeros((size, size))
    below.resize((count, size))
    while count > 1 and count * size > max(_FEW_CELLS, below.nnz / _DENSE_SHARE):
        level, count = slice(count, 2 * count), count // 2
        weighted = scaled_rows(sums[level], totals[level] / 2)
        rights.append(below + weighted)
        below = scaled_rows(rights[-1] + weighted, to_child[level])
        below = sparse.csr_array((below.data, below.indices, below.indptr[::2]), (count, size))
    if rights:
        half = (sums[2 * count :].T.tocsr() @ sparse.vstack(rights[::-1], "csr")).toarray()
    rows = np.flatnonzero(np.diff(sums.indptr[: 2 * count + 1]))
    lefts, below = sums[rows].toarray(), below.toarray()
    dense_rights = totals[rows, None] / 2 * lefts
    while count:
        own = slice(*np.searchsorted(rows, [count, 2 * count]))
        weighted, places = dense_rights[own], rows[own] - count
        below[places], dense_rights[own] = (found := below[places] + weighted) + weighted, found
        if count := count // 2:
            factors = to_child[2 * count : 4 * count].reshape(count, 1, 2)
            below = (factors @ below.reshape(count, 2, size))[:, 0]
    half += lefts.T @ dense_rights
    return half + half.T


def _levels(leaves: int) -> Iterator[tuple[slice, slice]]:
    """The parents and their children at each level of the tree, from its root."""
    for level in range(leaves.bit_length() - 1):
        yield slice(1 << level, 2 << level), slice(2 << level, 4 << level)


def scaled_rows(matrix: Any, factors: Floats) -> Any:
    """Multiplies each row of a CSR matrix by its factor."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


class _Running:
    """With no late entry the risk sets of a stratum are nested, so their sums are running totals."""

    def __init__(self, sets: RiskSets, eta: Floats):
        self._sets, self.log_scales, self._risks = sets, np.full(sets.count, eta.max()), np.exp(eta - eta.max())

    def by_time(self, values: Floats) -> Floats:
        sums = self._risks * values
        for members in self._sets.members:
            sums[members].cumsum(out=sums[members])
        return np.asarray(sums[self._sets.at_risk - 1])

    def by_unit(self, values: Floats) -> Floats:
        sums = np.concatenate([values[run].cumsum() for run in self._sets.runs])
        return np.asarray(self._risks * sums[self._sets.last - 1])

    def at_nodes(self, columns: Any) -> tuple[Any, Floats]:
        leaves, owners = self._sets.tree
        return owners @ scaled_rows(columns, self._risks), np.ones(2 * leaves)


class _OnTree:
    """A unit's risk is put at the nodes that make up its run, and passes down to the leaves. Each node has a scale of
    its own, the greatest η at it or above it, so that nothing overflows however far apart the units are."""

    def __init__(self, sets: RiskSets, eta: Floats):
        (self._leaves, owners), self._count = sets.tree, sets.count
        log_scales, sizes, etas = np.full(2 * self._leaves, eta.min()), np.diff(owners.indptr), eta[owners.indices]
        log_scales[sizes > 0] = np.maximum.reduceat(etas, owners.indptr[:-1][sizes > 0])
        for parents, children in _levels(self._leaves):
            log_scales[children] = np.maximum(log_scales[children], np.repeat(log_scales[parents], 2))
        self._to_child = np.exp(log_scales[np.arange(len(log_scales)) // 2] - log_scales)
        self._risks = sparse.csr_array(
            (np.exp(etas - np.repeat(log_scales, sizes)), owners.indices, owners.indptr), owners.shape
        )
        self.log_scales = log_scales[self._leaves :][: self._count]

    def by_time(self, values: Floats) -> Floats:
        sums = self._risks @ values
        for parents, children in _levels(self._leaves):
            sums[children] += np.repeat(sums[parents], 2) * self._to_child[children]
        return np.asarray(sums[self._leaves :][: self._count])

    def by_unit(self, values: Floats) -> Floats:
        sums = np.pad(values, (self._leaves, self._leaves - self._count))
        for parents, children in reversed(list(_levels(self._leaves))):
            sums[parents] = (sums[children] * self._to_child[children]).reshape(-1, 2).sum(axis=1)
        return np.asarray(sums @ self._risks)

    def at_nodes(self, columns: Any) -> tuple[Any, Floats]:
        return self._risks @ columns, self._to_child
