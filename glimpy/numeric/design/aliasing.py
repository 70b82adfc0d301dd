"""Finds aliased columns, in formula order, and a well-conditioned basis for the rest.

X'X shows which columns are doubtful. For each of those the residual on the earlier columns is computed
from the data. If that is no more than rounding could make it, the column is aliased; if not, the residual
takes the column's place, and the test is run again. This is Gram-Schmidt with reorthogonalisation, done
only where it is needed, and it depends on neither the units of a column nor the iterative weights.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import WELL_CONDITIONED, Gram, NotPositive, reciprocal
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_ROUNDING = 2e-13
"""A residual this small, against the sizes of the terms that cancel in it, is taken to be rounding."""
_OUTSIDE = 1e-11
"""A relative residual well above rounding, and below that of even a cubic in the year on its quadratic."""


class Basis(NamedTuple):
    """The working design has the original columns that are `kept`, then one for each row of `combinations`.

    Each row of `null_space` is a combination of parameters that changes nothing, with a 1 at its own
    aliased column.
    """

    design: Design
    kept: Bools
    aliased: Bools
    combinations: Floats
    null_space: Floats

    @classmethod
    def unchanged(cls, design: Design) -> "Basis":
        none = np.zeros((0, design.size))
        return cls(design, np.ones(design.width, bool), np.zeros(design.width, bool), none, none)

    def _places(self) -> tuple[Ints, int, int]:
        kept = np.flatnonzero(self.kept)
        return kept, len(kept), len(kept) + len(self.combinations)

    def original(self, working: Floats) -> Floats:
        """Working parameters, along the first axis, as the original ones."""
        if self.kept.all():
            return working
        kept, start, end = self._places()
        original = self.combinations.T @ working[start:end]
        original[kept] += working[:start]
        original[len(self.kept) :] += working[end:]
        return original

    def working_score(self, score: Floats) -> Floats:
        width = len(self.kept)
        return np.concatenate([score[:width][self.kept], self.combinations @ score, score[width:]])


def is_well_conditioned(gram: Gram | None) -> bool:
    try:
        return gram is not None and gram.factorise().inflation < WELL_CONDITIONED
    except NotPositive:
        return False


def _doubtful(matrix: Floats, norms: Floats, order: Ints) -> list[tuple[int, Floats, float]]:
    """By Cholesky's method in `order`, skipping each doubtful column: that column, the combination that
    is its residual on the sound ones before it, and the residual's relative sum of squares."""
    scaled = matrix[np.ix_(order, order)] / np.outer(norms[order], norms[order])
    size = len(order)
    inverse = np.zeros((size, size))
    found: list[tuple[int, Floats, float]] = []
    for j in range(size):
        known = inverse[:j, :j]
        projection = known @ scaled[j, :j]
        combination = np.append(-(projection @ known), 1.0)
        square = scaled[j, j] - projection @ projection
        if square * WELL_CONDITIONED**2 > combination @ combination:
            inverse[j, : j + 1] = combination / np.sqrt(square)
        else:
            placed = np.zeros(size)
            placed[order[: j + 1]] = combination / norms[order[: j + 1]] * norms[order[j]]
            found.append((int(order[j]), placed, float(square)))
    return found


def examine(design: Design) -> Basis:
    basis = Basis.unchanged(design)
    if not design.rows:
        return basis._replace(kept=~basis.kept, aliased=basis.kept, null_space=np.eye(design.width, design.size))
    gram = design.gram()
    sizes = np.sqrt(np.concatenate([np.diag(gram.matrix), gram.diagonal]))
    has_variate = np.zeros(design.size, bool)
    for part, columns in zip(design.parts, design.columns):
        has_variate[columns] = part.variate is not None
    null: dict[int, Floats] = {j: np.eye(1, design.size, j)[0] for j in range(design.width) if not sizes[j]}
    replaced: dict[int, tuple[Floats, Floats]] = {}
    for _ in range(design.width + 4):
        if null or replaced:
            basis = _assemble(design, null, replaced)
            gram = basis.design.gram()
        if is_well_conditioned(gram):
            break
        owners = np.array([*np.flatnonzero(basis.kept), *replaced], dtype=np.intp)
        matrix, centres = gram.within()
        norms = np.sqrt(np.diag(gram.matrix))
        doubtful = _doubtful(matrix, norms, np.argsort(owners))
        if not doubtful:
            break
        for column, ordinary, square in doubtful:
            owner = int(owners[column])
            ordinary[np.abs(ordinary) * norms < 1e-15 * norms[column]] = 0
            working = np.concatenate([ordinary, -(centres @ ordinary)])
            combination = basis.original(working).copy()
            shares = np.abs(combination) * sizes
            # Sums of indicators are exact, so among factors alone X'X settles the matter.
            if square < 1e-12 and not (has_variate & (shares > 1e-11 * sizes[owner])).any() and not replaced:
                null[owner] = combination
                continue
            residual = basis.design.predict(working)
            if design.groups is not None:
                means = design.level_sums(residual) * reciprocal(gram.diagonal)
                residual -= means[design.groups]
                combination[design.width :] -= means
            total = shares[: design.width].sum() + np.linalg.norm(shares[design.width :])
            if np.linalg.norm(residual) <= _ROUNDING * total:
                null[owner] = _simplest(combination, shares, design, _ROUNDING * total)
                replaced.pop(owner, None)
            else:
                replaced[owner] = combination, residual
    return basis


def _simplest(combination: Floats, shares: Floats, design: Design, rounding: float) -> Floats:
    """Among nearly collinear columns, rounding leaves small entries that cancel each other. They are dropped if the
    combination is still null without them."""
    plain = np.where(shares > 1e-6 * shares.max(), combination, 0)
    is_null = (plain != combination).any() and np.linalg.norm(design.predict(plain)) <= rounding
    return plain if is_null else combination


def _assemble(design: Design, null: dict[int, Floats], replaced: dict[int, tuple[Floats, Floats]]) -> Basis:
    aliased = np.isin(np.arange(design.width), list(null))
    kept = ~aliased & ~np.isin(np.arange(design.width), list(replaced))
    working = design.keeping(kept, [residual for _, residual in replaced.values()])
    combinations = np.array([combination for combination, _ in replaced.values()]).reshape(-1, design.size)
    null_space = np.array([without_noise(null[column], design) for column in sorted(null)]).reshape(-1, design.size)
    return Basis(working, kept, aliased, combinations, null_space)


def without_noise(direction: Floats, design: Design, share: float = 1e-10) -> Floats:
    """A direction in the parameters, with 0 for each entry that is only rounding beside the largest."""
    shares = np.abs(direction) * design.spreads
    return np.where(shares > share * shares.max(initial=0), direction, 0)


def spans(larger: Design, smaller: Design) -> bool:
    """Whether each column of `smaller` is a combination of those of `larger`, as a random mixture of them then is."""
    mixture = smaller.predict(np.random.default_rng(0).uniform(1, 2, smaller.size) / smaller.spreads)
    # What does not hold for a sample does not hold at all, and most pairs that fail are told by that.
    stride = larger.rows // (1000 + 20 * larger.size)
    if stride > 4 and not _holds(larger.take(rows := np.arange(0, larger.rows, stride)), mixture[rows]):
        return False
    return _holds(larger, mixture)


def _holds(design: Design, values: Floats) -> bool:
    design = examine(design).design
    information, residuals = design.gram().factorise(), values
    # The second round takes out the rounding of the first.
    for _ in range(2):
        residuals = residuals - design.predict(information.solve(design.project(residuals).score))
    return bool(np.linalg.norm(residuals) <= _OUTSIDE * np.linalg.norm(values))
