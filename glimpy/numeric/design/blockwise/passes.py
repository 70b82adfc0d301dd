"""One pass over a large design for Xβ, the score and X'WX. Threads share the rows, in blocks that fit the cache."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.adjacent_variates import adjacent_runs
from glimpy.numeric.design.blockwise.packs import Layout, Pack, Placed
from glimpy.numeric.design.blockwise.scatter import INDEX, Scatter
from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.parts import Part
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.threads import over_blocks

Kernel = Callable[[slice, Floats], tuple[float, Floats, Floats | None]]
"""Maps a block's rows and their Xβ to the block's deviance, each row's score in η, and each row's weight if wanted."""
_FEW_VARIATES = 8
"""Up to this many variates are weighted and summed one by one. With more, BLAS's symmetric product is quicker."""
_BLOCK_ENTRIES = 2**19
"""A block holds 4 MB of variates, which stay in the cache between Xβ and the score."""
_BLOCK_ROWS = (4096, 32768)
"""A shorter block spends its time in the interpreter, and the temporary vectors of a longer one overflow the cache."""
_GATHERED_ENTRIES = 2**16
"""A table by absorbed level is converted to columns 512 kB at a time, so that no large temporary array is made."""


class Sums(NamedTuple):
    """The result of a pass. Only a small design keeps the rows' `weights`. `level_weights` is the absorbed levels'
    diagonal of X'WX, from a pass that does not form the rest of it."""

    deviance: float
    score: Floats
    gram: Gram | None = None
    weights: Floats | None = None
    level_weights: Floats | None = None


class Pass:
    """The plan that the threads share: the packs, with any absorbed factor last, and the plain variates.

    A run is a group of variates that are adjacent in memory and read in place. The loose ones are copied to a buffer.
    """

    def __init__(
        self, packs: Sequence[Pack], plain: Sequence[Placed], absorbed: Part | None, rows: int, coefficients: Floats
    ):
        self.rows = rows
        self.levels = absorbed.cells.number if absorbed else 0
        self.width = len(coefficients) - self.levels
        self.packs = list(packs)
        if absorbed and absorbed.codes is not None:
            layout = Layout((absorbed.codes,), (self.levels,), absorbed.codes)
            self.packs.append(Pack(layout, absorbed.cells, None, self.width + np.arange(self.levels)))
        self.tables = [pack.cells.spread(coefficients[pack.columns]) for pack in self.packs]
        ones = np.broadcast_to(1.0, rows)
        variates = [ones if part.variate is None else part.variate for part, _ in plain]
        self.runs, order = adjacent_runs(variates)
        self.loose = [variates[i] for i in order[sum(map(len, self.runs)) :]]
        self.plain = np.array([plain[i].columns[0] for i in order], dtype=np.intp)
        self.spans = [slice(*ends) for ends in pairwise([*accumulate(map(len, self.runs), initial=0), len(plain)])]
        self.slopes = coefficients[self.plain]
        self.block = min(rows, int(np.clip(_BLOCK_ENTRIES // max(len(plain), 1), *_BLOCK_ROWS)))
        self.scatter = Scatter(self.block)
        # A pack's own totals are a margin of its table with another that has no variate.
        bare = [i for i, pack in enumerate(self.packs) if pack.variate is None]
        self.partners = [next((j for j in bare if j != i), None) if i in bare else None for i in range(len(self.packs))]

    def predict(self) -> Floats:
        eta = np.empty(self.rows)

        def work(blocks: Iterator[slice]) -> None:
            worker = _Worker(self)
            for rows in blocks:
                eta[rows] = worker.load(rows)

        over_blocks(work, self.rows, self.block)
        return eta

    def quadratic(self, root: Floats) -> Floats:
        """x'FF'x for each row x, where F is `root`. The terms for each pair of packs are looked up in a table."""
        plain = root[self.plain]
        spread = [pack.cells.spread(root[pack.columns]) for pack in self.packs]
        own = [np.einsum("ij,ij->i", table, table) for table in spread]
        mixed = [2 * plain @ table.T for table in spread]
        pairs = [[(2 * table @ other.T).ravel() for other in spread[:i]] for i, table in enumerate(spread)]
        square, forms = plain @ plain.T, np.empty(self.rows)

        def work(blocks: Iterator[slice]) -> None:
            worker = _Worker(self)
            for rows in blocks:
                worker.load(rows)
                block = worker.gathered()
                total = np.einsum("ij,ij->j", square @ block, block)
                for i, (codes, factor) in enumerate(zip(worker.codes, worker.factors)):
                    inner = _times(own[i][codes], factor) + np.einsum("ij,ij->j", mixed[i][:, codes], block)
                    for j, table in enumerate(pairs[i]):
                        inner += _times(table[codes * len(spread[j]) + worker.codes[j]], worker.factors[j])
                    total += _times(inner, factor)
                forms[rows] = total

        over_blocks(work, self.rows, self.block)
        return forms

    def sweep(self, kernel: Kernel, whole: bool) -> Sums:
        """The kernel's weights give the `whole` of X'WX, or else only the absorbed levels' diagonal."""
        workers = over_blocks(lambda blocks: _Worker(self).run(kernel, blocks, whole), self.rows, self.block)
        # Each is freed once it is merged, so that the next large table takes its memory.
        while len(workers) > 1:
            workers[0].merge(workers.pop(1))
        return workers[0].sums()


class _Worker:
    """One thread's buffers and running sums. The sums are kept by cell, and converted to columns only at the end."""

    def __init__(self, plan: Pass):
        self.plan = plan
        self.deviance = 0.0
        self.totals: dict[tuple[str, int, int], Floats] = {}
        self._buffer = np.empty(len(plan.plain) * plan.block)
        self._codes = np.empty((len(plan.packs), plan.block), INDEX)

    def _total(self, name: str, first: int, second: int, *shape: int) -> Floats:
        if (name, first, second) not in self.totals:
            self.totals[name, first, second] = np.zeros(shape)
        return self.totals[name, first, second]

    def load(self, rows: slice) -> Floats:
        """Makes these rows the current block, and returns their Xβ."""
        plan, count = self.plan, rows.stop - rows.start
        self._block = self._buffer[: len(plan.plain) * count].reshape(len(plan.plain), count)
        loose = self._block[plan.spans[-1]]
        if plan.loose:
            np.concatenate([variate[rows] for variate in plan.loose], out=loose.reshape(-1))
        self._slabs = [*(run[:, rows] for run in plan.runs), loose]
        self.codes = list(self._codes[:, :count])
        for codes, pack in zip(self.codes, plan.packs):
            codes[:] = pack.layout.codes[rows]
        self.factors = [None if pack.variate is None else pack.variate[rows] for pack in plan.packs]
        eta = plan.slopes[plan.spans[-1]] @ loose if plan.loose else np.zeros(count)
        for span, slab in zip(plan.spans[:-1], self._slabs):
            eta += plan.slopes[span] @ slab
        for table, codes, factor in zip(plan.tables, self.codes, self.factors):
            plan.scatter.read(eta, table, codes, factor)
        return eta

    def gathered(self, times: Floats | float = 1.0) -> Floats:
        """The current block of every plain variate, multiplied by `times`. It overwrites the loose ones."""
        for span, slab in zip(self.plan.spans, self._slabs):
            np.multiply(slab, times, out=self._block[span])
        return self._block

    def run(self, kernel: Kernel, blocks: Iterator[slice], whole: bool) -> "_Worker":
        for rows in blocks:
            deviance, score, weights = kernel(rows, self.load(rows))
            self.deviance += deviance
            if not np.isfinite(deviance):
                break
            for span, slab in zip(self.plan.spans, self._slabs):
                self._total("plain score", 0, 0, len(self.plan.plain))[span] += slab @ score
            for i, pack in enumerate(self.plan.packs):
                total = self._total("score", i, 0, pack.cells.number)
                self.plan.scatter.add(total, self.codes[i], score, self.factors[i])
            if weights is not None and whole:
                self._add_weights(np.ascontiguousarray(weights))
            elif weights is not None:
                total = self._total("levels", 0, 0, self.plan.levels)
                self.plan.scatter.add(total, self.codes[-1], np.ascontiguousarray(weights))
        return self

    def _add_weights(self, weights: Floats) -> None:
        """Adds the current block to X'WX: for each pack, its tables with the variates and with each earlier pack."""
        packs, add = self.plan.packs, self.plan.scatter.add
        plain = [variate for slab in self._slabs for variate in slab]
        square = self._total("plain", 0, 0, len(plain), len(plain))
        is_wide = len(plain) > _FEW_VARIATES
        weighted = [] if is_wide else [variate * weights for variate in plain]
        for i, pack in enumerate(packs):
            codes, factor, size = self.codes[i], self.factors[i], pack.cells.number
            own = _times(weights, factor)
            if self.plan.partners[i] is None:
                add(self._total("diagonal", i, 0, size), codes, own, factor)
            for j, total in enumerate(self._total("mixed", i, 0, len(plain), size)):
                add(total, codes, *((own, plain[j]) if is_wide else (weighted[j], factor)))
            for j, other in enumerate(packs[:i]):
                pairs = self.codes[j] * size
                pairs += codes
                add(self._total("pair", i, j, size * other.cells.number), pairs, own, self.factors[j])
        if not is_wide:
            for row, variate in zip(square, weighted):
                row += np.concatenate([slab @ variate for slab in self._slabs])
        elif weights.min() >= 0:
            rooted = self.gathered(np.sqrt(weights))
            square += rooted @ rooted.T
        else:
            block = self.gathered()
            square += (block * weights) @ block.T

    def merge(self, other: "_Worker") -> None:
        self.deviance += other.deviance
        for key, total in other.totals.items():
            running = self._total(*key, *total.shape)
            running += total

    def sums(self) -> Sums:
        plan, totals = self.plan, self.totals
        score = np.zeros(plan.width + plan.levels)
        if not np.isfinite(self.deviance):
            return Sums(np.inf, score)
        score[plan.plain] = totals["plain score", 0, 0]
        for i, pack in enumerate(plan.packs):
            score[pack.columns] = pack.cells.gather(totals["score", i, 0])
        gram = self._gram() if ("plain", 0, 0) in totals else None
        return Sums(self.deviance, score, gram, level_weights=totals.get(("levels", 0, 0)))

    def _diagonal(self, i: int) -> Floats:
        if (j := self.plan.partners[i]) is None:
            return self.totals["diagonal", i, 0]
        table = self.totals["pair", max(i, j), min(i, j)].reshape(-1, self.plan.packs[max(i, j)].cells.number)
        return np.asarray(table.sum(axis=0 if i > j else 1))

    def _gram(self) -> Gram:
        plan, totals = self.plan, self.totals
        matrix = np.zeros((plan.width, plan.width))
        matrix[np.ix_(plan.plain, plan.plain)] = totals["plain", 0, 0]
        for i, pack in enumerate(plan.packs):
            if pack.columns[0] >= plan.width:
                return Gram(matrix, self._with_levels().T, self._diagonal(i))
            # Each block has a row for each earlier column, and a column for each cell of this pack.
            blocks: list[tuple[Ints, Floats]] = [(plan.plain, totals["mixed", i, 0])]
            for j, other in enumerate(plan.packs[:i]):
                blocks.append((other.columns, other.cells.gather(totals["pair", i, j].reshape(-1, pack.cells.number))))
            own, coding = self._diagonal(i), pack.cells.matrix
            square = np.diag(own[pack.cells.kept]) if coding is None else coding.T @ (coding * own[:, None])
            matrix[np.ix_(pack.columns, pack.columns)] = square
            for columns, block in blocks:
                matrix[np.ix_(pack.columns, columns)] = gathered = pack.cells.gather(block.T)
                matrix[np.ix_(columns, pack.columns)] = gathered.T
        return Gram(matrix, np.zeros((0, plan.width)), np.zeros(0))

    def _with_levels(self) -> Floats:
        """X'WD, the weighted sum of each column in each absorbed level."""
        plan, last = self.plan, len(self.plan.packs) - 1
        cross = np.empty((plan.width, plan.levels))
        cross[plan.plain] = self.totals["mixed", last, 0]
        for j, pack in enumerate(plan.packs[:last]):
            table = self.totals["pair", last, j].reshape(-1, plan.levels)
            step = max(_GATHERED_ENTRIES // len(table), 256)
            for levels in (slice(start, start + step) for start in range(0, plan.levels, step)):
                cross[pack.columns, levels] = pack.cells.gather(table[:, levels])
        return cross


def _times(values: Floats, factor: Floats | None) -> Floats:
    return values if factor is None else values * factor
