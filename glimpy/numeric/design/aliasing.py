"""Finds the aliased columns, in formula order, and a well-conditioned basis for the others.

X'X shows which columns are nearly collinear with earlier ones. The residual of each such column on the earlier ones is
computed from the data. If it is no more than rounding error the column is aliased. Otherwise the residual replaces the
column, and the test is repeated. This is Gram-Schmidt with reorthogonalisation, done only where it is needed. It
depends on neither the units of a column nor the IRLS weights.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from glimpy.numeric.design.information import WELL_CONDITIONED, Gram, Information, NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import EPSILON, Bools, Floats, Ints

_ROUNDING = 2e-13
"""A residual that is this share of the terms that cancel in it is taken to be rounding error."""
_OUTSIDE = 1e-11
"""A vector with this relative residual is outside a column space. It is well above rounding error, and below the
residual of even a cubic in the calendar year on its quadratic."""
NEGLIGIBLE_SHARE = 1e-10
"""An entry of a direction that moves η by this share of what the largest entry does is taken to be rounding error."""
_EXACTLY_COLLINEAR = 1e-12
"""Sums of indicators are exact, so among factors alone a relative residual sum of squares this small must be 0."""
_MINOR_SHARE = 1e-6
"""Among nearly collinear columns, rounding can leave entries of up to this share in a null vector."""
_SPARE_ROUNDS = 4
"""Each round settles at least one column, though the residual of a residual may need a few rounds more."""


class CrossProducts(Protocol):
    """The members of `Gram` that the test for aliasing needs."""

    @property
    def matrix(self) -> Floats: ...

    @property
    def diagonal(self) -> Floats: ...

    def within(self) -> tuple[Floats, Floats]: ...

    def level_effects(self, totals: Floats, sum_of_squares: float) -> Floats: ...


class Basis(NamedTuple):
    """A working design of full rank: the original columns that are `kept`, then one for each row of `combinations`.

    Each row of `null_space` is a null vector of the original design, with a 1 at its own aliased column.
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

    def original(self, working: Floats) -> Floats:
        """Converts working coefficients, along the first axis, to those of the original columns."""
        if self.kept.all():
            return working
        kept = np.flatnonzero(self.kept)
        start, end = len(kept), len(kept) + len(self.combinations)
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


class _Collinear(NamedTuple):
    """`combination` gives a column's residual on the earlier ones, which has `unexplained` of its sum of squares."""

    column: int
    combination: Floats
    unexplained: float


def _nearly_collinear(matrix: Floats, squares: Floats, order: Ints, most_inflation: float) -> list[_Collinear]:
    """Runs Cholesky's method in the given order, skipping and listing the columns that would be ill-conditioned."""
    with suppress(NotPositive):
        if Information.by_cholesky(matrix, squares, matrix[:0], squares[:0]).inflation < most_inflation:
            return []
    size, norms = len(order), np.sqrt(squares)
    scaled = matrix[np.ix_(order, order)] / np.outer(norms[order], norms[order])
    inverse, found = np.zeros((size, size)), []
    for j in range(size):
        known = inverse[:j, :j]
        projection = known @ scaled[j, :j]
        combination = np.append(-(projection @ known), 1.0)
        square = scaled[j, j] - projection @ projection
        if square * most_inflation**2 > combination @ combination:
            inverse[j, : j + 1] = combination / np.sqrt(square)
        else:
            placed = np.zeros(size)
            placed[order[: j + 1]] = combination / norms[order[: j + 1]] * norms[order[j]]
            placed[np.abs(placed) * norms < EPSILON * norms[order[j]]] = 0
            found.append(_Collinear(int(order[j]), placed, float(square)))
    return found


def find_aliasing(
    design: Design,
    cross_products: Callable[[Any], CrossProducts] = lambda d: d.gram(),
    rounding: float = _ROUNDING,
    most_inflation: float = WELL_CONDITIONED,
) -> Basis:
    """A column is replaced by its residual if collinearity multiplies its standard error by over `most_inflation`.

    A design whose levels are projected out iteratively gives its own `cross_products` and larger `rounding`.
    """
    basis = Basis.unchanged(design)
    if not design.rows:
        return basis._replace(kept=~basis.kept, aliased=basis.kept, null_space=np.eye(design.width, design.size))
    gram = cross_products(design)
    norms = np.sqrt(np.concatenate([np.diag(gram.matrix), gram.diagonal]))
    is_inexact = np.full(design.size, not isinstance(gram, Gram))
    for part, columns in zip(design.parts, design.columns):
        is_inexact[columns] |= part.variate is not None
    null: dict[int, Floats] = {j: np.eye(1, design.size, j)[0] for j in range(design.width) if not norms[j]}
    replaced: dict[int, tuple[Floats, Floats]] = {}
    for _ in range(design.width + _SPARE_ROUNDS):
        if null or replaced:
            basis = _assemble(design, null, replaced)
            gram = cross_products(basis.design)
        originals = np.array([*np.flatnonzero(basis.kept), *replaced], dtype=np.intp)
        matrix, centres = gram.within()
        if not (collinear := _nearly_collinear(matrix, np.diag(gram.matrix), np.argsort(originals), most_inflation)):
            break
        for found in collinear:
            column = int(originals[found.column])
            working = np.concatenate([found.combination, -(centres @ found.combination)])
            combination = basis.original(working).copy()
            shares = np.abs(combination) * norms
            is_exact = not replaced and not (is_inexact & (shares > _OUTSIDE * norms[column])).any()
            if is_exact and found.unexplained < _EXACTLY_COLLINEAR:
                null[column] = combination
                continue
            residual = basis.design.predict(working)
            if design.levels:
                effects = gram.level_effects(design.level_sums(residual), float(residual @ residual))
                residual -= design.effects(effects)
                combination[design.width :] -= effects
            noise = rounding * (shares[: design.width].sum() + np.linalg.norm(shares[design.width :]))
            if np.linalg.norm(residual) <= noise:
                null[column] = _simplest(combination, shares, design, noise)
                replaced.pop(column, None)
            else:
                replaced[column] = combination, residual
        # Dropping aliased columns leaves the others as they were, so only a replacement needs another round.
        if all(originals[found.column] in null for found in collinear):
            return _assemble(design, null, replaced)
    return basis


def _simplest(combination: Floats, shares: Floats, design: Design, noise: float) -> Floats:
    """Drops the minor entries of a null vector, if it is still a null vector without them."""
    plain = np.where(shares > _MINOR_SHARE * shares.max(), combination, 0)
    is_null = (plain != combination).any() and np.linalg.norm(design.predict(plain)) <= noise
    return plain if is_null else combination


def _assemble(design: Design, null: dict[int, Floats], replaced: dict[int, tuple[Floats, Floats]]) -> Basis:
    aliased = np.isin(np.arange(design.width), list(null))
    kept = ~aliased & ~np.isin(np.arange(design.width), list(replaced))
    working = design.keeping(kept, [residual for _, residual in replaced.values()])
    combinations = np.array([combination for combination, _ in replaced.values()]).reshape(-1, design.size)
    null_space = np.array([without_noise(null[column], design) for column in sorted(null)]).reshape(-1, design.size)
    return Basis(working, kept, aliased, combinations, null_space)


def without_noise(direction: Floats, design: Design, share: float = NEGLIGIBLE_SHARE) -> Floats:
    """The direction, with 0 for each entry that moves η by less than `share` of what the largest does."""
    shares = np.abs(direction) * design.spreads
    return np.where(shares > share * shares.max(initial=0), direction, 0)


def spans(larger: Design, smaller: Design) -> bool:
    """Whether the column space of `larger` contains that of `smaller`, tested on a random vector in it."""
    mixture = smaller.predict(np.random.default_rng(0).uniform(1, 2, smaller.size) / smaller.spreads)
    # Most pairs that fail do so on a small sample too, so 20 rows a column are tried first, if those are few.
    stride = larger.rows // (1000 + 20 * larger.size)
    if stride >= 5 and not _is_in_column_space(larger.take(rows := np.arange(0, larger.rows, stride)), mixture[rows]):
        return False
    return _is_in_column_space(larger, mixture)


def _is_in_column_space(design: Design, values: Floats) -> bool:
    design = find_aliasing(design).design
    information, residuals = design.gram().factorise(), values
    # The second round is iterative refinement, which removes the rounding error of the first.
    for _ in range(2):
        residuals = residuals - design.predict(information.solve(design.project(residuals).score))
    return bool(np.linalg.norm(residuals) <= _OUTSIDE * np.linalg.norm(values))
