"""The criterion of a linear mixed model from sums that are formed only once.

Within each level of the first grouping, let its columns be QR. All the other columns (those of the other groupings, X
and y) are then a part QE that the level's effects can explain, and a remainder that they cannot. Once those effects
are integrated out, the remainders keep the covariance I, and E has I + RΛΛ'R'. So a least-squares problem with a few
rows for each level stands for the whole model, and nothing in it cancels however large Λ is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.laplace.effects import sums_by
from glimpy.numeric.laplace.precision import Pattern, whiteners_of
from glimpy.numeric.mixed.likelihood import Likelihood, Mixed
from glimpy.numeric.mixed.responses import Responses
from glimpy.numeric.support.arrays import Floats

_MOST_COLUMNS = 64
"""With more columns than this, forming the sums takes longer than the evaluations that they would save."""
_MOST_ENTRIES = 2**22
"""No dense array is larger than 32 MB."""
_FIXED_COST, _ROW_COST = 1e6, 100
"""A pass over the rows takes as long as this many operations of a QR decomposition, and this many for each row."""
_FEW_ROWS = 3000
"""With fewer rows than this, an evaluation spends its time in the interpreter, and fewer still would not help."""
_DEPENDENT = 1e-12
"""A column adds nothing to a level's earlier ones if only this share of its length is left, as with a single row."""


class CriterionParts(NamedTuple):
    """The `determinants` rise with each variance, and the penalised sum of `squares` falls. Their sum is the criterion,
    but for a constant."""

    determinants: Floats
    squares: Floats


def _other_columns(likelihood: Likelihood) -> int:
    return int(likelihood.pattern.others + likelihood.model.problem.design.width + 1)


def are_worth_forming(likelihood: Likelihood) -> bool:
    columns, rows = _other_columns(likelihood), len(likelihood.model.problem.y)
    operations = (likelihood.pattern.start + 2 * columns) * columns**2
    is_small = columns <= min(_MOST_COLUMNS, rows) and rows * columns <= _MOST_ENTRIES
    return is_small and operations <= _FIXED_COST + _ROW_COST * rows


class SplitByLevel(NamedTuple):
    """`triangles` are each level's R and `explained` are its E, with the levels on the last axis. `remainder` is the
    triangular factor of all the remainders."""

    triangles: Floats
    explained: Floats
    remainder: Floats

    @classmethod
    def of(cls, responses: Responses, pattern: Pattern) -> "SplitByLevel":
        problem, columns, width = responses.problem, pattern.effects.columns, pattern.width
        of_others = np.zeros((pattern.others, len(problem.y)))
        for places, entries in zip(pattern.places, columns[width:]):
            of_others[places, np.arange(len(problem.y))] += entries
        table = np.vstack([columns[:width], of_others, problem.design.dense().T, problem.y - problem.offsets])
        table *= np.sqrt(responses.precisions)

        def level_totals(values: Floats) -> Floats:
            return sums_by(pattern.codes, values, pattern.levels)

        # This is the modified Gram-Schmidt process, in all the levels at once.
        upper = np.zeros((width, len(table), pattern.levels))
        lengths = [np.sqrt(level_totals(column**2)) for column in table[:width]]
        for step, length in enumerate(lengths):
            left = np.sqrt(level_totals(table[step] ** 2)) if step else length
            upper[step, step] = np.where(left > _DEPENDENT * length, left, 0)
            direction = table[step] / np.where(upper[step, step] > 0, left, np.inf)[pattern.codes]
            for index in range(step + 1, len(table)):
                upper[step, index] = level_totals(direction * table[index])
                table[index] -= direction * upper[step, index][pattern.codes]
        return cls(upper[:, :width], upper[:, width:], qr_triangle(table[width:].T))


def condensed(likelihood: Likelihood) -> Likelihood | None:
    """Returns the same criterion from a few rows for each level, where that saves time.

    It needs a linear model with one grouping and one scale. With one variance, the scan leaves no search to shorten.
    """
    model, pattern, problem = likelihood.model, likelihood.pattern, likelihood.model.problem
    rows = pattern.start + _other_columns(likelihood)
    is_possible = likelihood.is_linear and likelihood.has_one_scale and not (pattern.others or model.series)
    is_shorter = len(likelihood.effects.entries) > 1 and len(problem.y) > _FEW_ROWS + 2 * rows
    if not (is_possible and is_shorter and are_worth_forming(likelihood)):
        return None
    # With the same total weight, the columns of Z stay standardised, and so Λ keeps its meaning.
    weight = problem.total_weight / rows
    split = SplitByLevel.of(Responses(problem, np.full(len(problem.y), weight)), pattern)
    rest = np.zeros(len(split.remainder), np.intp)
    *columns, y = np.hstack([*split.explained, split.remainder.T])
    grouping = model.groupings[0]._replace(
        codes=np.append(np.tile(np.arange(pattern.levels), pattern.width), rest),
        columns=np.hstack([*split.triangles, np.zeros((pattern.width, len(rest)))]),
    )
    design, scale = Design([Part(variate=column) for column in columns], rows), model.scale
    short = Mixed(
        Problem(design, problem.family, problem.link, y, np.full(rows, weight)),
        [grouping],
        scale.take(np.zeros(rows, np.intp)) if isinstance(scale, Design) else scale,
        empty_rows=len(problem.y) - rows,
    )
    return Likelihood(short, likelihood.method, likelihood.typical_scale)


class CrossProducts:
    """Every parameter but Λ is held as it is at the `base`."""

    def __init__(self, likelihood: Likelihood, base: Floats):
        self._likelihood = likelihood
        self._triangles, self._explained, self._remainder = SplitByLevel.of(*likelihood.independent_rows(base))

    def at(self, factors: Sequence[Floats]) -> CriterionParts:
        """Each grouping has a stack of matrices Λ, one for each of the points at which the criterion is wanted."""
        step = max(1, _MOST_ENTRIES // (self._explained.size + 2 * self._remainder.size))
        batches = [self._at([own[i : i + step] for own in factors]) for i in range(0, len(factors[0]), step)]
        return CriterionParts(*map(np.concatenate, zip(*batches)))

    def _at(self, factors: Sequence[Floats]) -> CriterionParts:
        pattern, (first, *others) = self._likelihood.pattern, factors
        count, columns, rest = len(first), len(self._remainder), pattern.others
        spread = np.einsum("abl,kbc->ackl", self._triangles, first)
        whiteners = whiteners_of(np.einsum("ackl,bckl->abkl", spread, spread) + np.eye(pattern.width)[..., None, None])
        rows = np.zeros((count, pattern.start + columns + rest, columns))
        explained = np.einsum("abkl,bml->kalm", whiteners, self._explained)
        rows[:, : pattern.start] = explained.reshape(count, pattern.start, columns)
        rows[:, pattern.start : pattern.start + columns] = self._remainder
        for places, factor in zip(pattern.other_tables, others):
            rows[:, :, places] = np.einsum("knal,kab->knbl", rows[:, :, places], factor)
        # These last rows are the penalty u'u of the other groupings.
        rows[:, pattern.start + columns :, :rest] = np.eye(rest)
        pivots = np.abs(qr_triangle(rows).diagonal(axis1=1, axis2=2))
        integrated = pivots[:, :-1] if self._likelihood.method.restricted else pivots[:, :rest]
        logs = np.log(integrated).sum(axis=1) - np.log(whiteners.diagonal()).sum(axis=(1, 2))
        return CriterionParts(2 * logs, pivots[:, -1] ** 2)
