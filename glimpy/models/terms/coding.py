"""The model matrix: how terms become columns, by Wilkinson and Rogers's (1973) rule of marginality.

A `Coding` records the choices that were made at the fit, so that new units are coded in the same way.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.models.data.frame import Frame
from glimpy.models.statement.balanced import Balanced
from glimpy.models.statement.expression_keys import MONOTONE, function_name
from glimpy.models.statement.formula import is_within
from glimpy.models.statement.model import Atom, Term, Terms, term_text
from glimpy.numeric.design.expansions import Expansion
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import ONE_CELL, Cells, Part, joint_codes
from glimpy.numeric.design.polynomials import Recurrence, contrast_matrix
from glimpy.numeric.design.sum_contrasts import sum_contrasts
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import Vector, written

Data = Mapping[str, Vector]
_MOST_CELLS = 2**62
"""The number of a cell must fit in a 64-bit integer."""
_CHECKED_EVERY = 64
"""The width is checked after this many terms, so that a formula that is far too large fails quickly."""


class TermCoding(NamedTuple):
    """The columns of one term. Each of the `factors` is paired with whether it has a column for every level, as opposed
    to contrasts, and each of the `variates` with its basis, if it has one.

    A `hidden` term is eliminated: it is fitted, but its estimates are not shown. A `Balanced` term has sum contrasts
    over its `occupied` cells, in place of its factors' own.
    """

    term: Term
    factors: tuple[tuple[str, bool], ...]
    variates: tuple[tuple[str, Expansion | None], ...]
    hidden: bool = False
    occupied: tuple[int, ...] = ()

    def cells(self, data: Data) -> Cells:
        """The coding of its factors. Under sum contrasts, one that has a column for every level nests the others."""
        if not self.occupied:
            return reduce(Cells.crossed, (_cells(name, data[name], full) for name, full in self.factors), ONE_CELL)
        counts = tuple(len(data[name].levels) for name, _ in self.factors)
        return Cells.coded(sum_contrasts(counts, tuple(full for _, full in self.factors), self.occupied))

    def width(self, data: Data) -> int:
        width = 1
        for name, own in self.variates:
            width *= len(own.suffixes) if own else data[name].columns or 1
        if self.occupied:
            return width * self.cells(data).width
        for name, full in self.factors:
            width *= len(data[name].levels) - (not full)
        return width

    def labels(self, data: Data) -> list[str]:
        if not self.factors and len(self.variates) == 1:
            ((name, own),) = self.variates
            return _variate_labels(written(name), data[name], own)
        factors = [_level_labels(written(name), data[name], full) for name, full in self.factors]
        if self.occupied:
            names = ".".join(written(name) for name, _ in self.factors)
            factors = [[f"{names}(S{column + 1})" for column in range(self.cells(data).width)]]
        variates = [_variate_labels(written(name), data[name], own) for name, own in self.variates]
        return [".".join(left + right) or "1" for right in product(*variates) for left in product(*factors)]

    def parts(self, data: Data, rows: Ints | None) -> list[Part]:
        if not self.factors and len(self.variates) == 1:
            ((name, own),) = self.variates
            return [Part(variate=column) for column in variate_columns(data[name], own, rows)]
        codes = cell_codes([name for name, _ in self.factors], data, rows) if self.factors else None
        cells = self.cells(data)
        columns = [variate_columns(data[name], own, rows) for name, own in self.variates]
        return [
            Part(codes, cells, math.prod(chosen[1:], start=chosen[0]) if chosen else None)
            for chosen in product(*columns)
        ]


class Coding(NamedTuple):
    """`absorbed` are the factors of the largest eliminated term, which has no columns. If there are several, `occupied`
    lists the combinations of their levels that occur."""

    terms: tuple[TermCoding, ...]
    absorbed: tuple[str, ...] = ()
    occupied: Ints | None = None

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(atom.name for coded in self.terms for atom in coded.term), *self.absorbed]))

    def hidden_width(self, data: Data) -> int:
        return sum(coded.width(data) for coded in self.terms if coded.hidden)

    def labels(self, data: Data) -> list[str]:
        return [label for coded in self.terms if not coded.hidden for label in coded.labels(data)]

    def slices(self, data: Data) -> list[slice]:
        """The columns of each of the `terms`, in order."""
        ends = accumulate((coded.width(data) for coded in self.terms), initial=0)
        return [slice(start, end) for start, end in pairwise(ends)]

    def columns(self, data: Data) -> dict[Term, slice]:
        return {coded.term: own for coded, own in zip(self.terms, self.slices(data))}

    def design(self, data: Data, count: int, rows: Ints | None = None, like: Design | None = None) -> Design:
        """The model matrix for the given `rows` of the data, or for all. `count` is the number of those rows."""
        parts = [part for coded in self.terms for part in coded.parts(data, rows)]
        absorbed = None
        if self.absorbed:
            codes = cell_codes(self.absorbed, data, rows)
            levels = len(data[self.absorbed[0]].levels)
            if self.occupied is not None:
                levels = len(self.occupied)
                codes = np.minimum(np.searchsorted(self.occupied, codes), levels - 1)
            absorbed = Part(codes, Cells.every(levels))
        return Design(parts, count, absorbed, like)

    def absorbed_levels(self, data: Data, count: int, rows: Ints | None = None) -> Ints:
        """Each unit's absorbed level, such as its stratum, numbered from 0. With none, all are at the first."""
        groups = self._replace(terms=()).design(data, count, rows).groups
        return np.zeros(count, np.intp) if groups is None else groups.astype(np.intp)

    def uncodable(self, data: Data, count: int) -> Bools:
        """The units with a missing value, or a level that the coding lacks."""
        bad = np.zeros(count, bool)
        factors = {*self.absorbed, *(name for coded in self.terms for name, _ in coded.factors)}
        for name in self.names:
            gaps = data[name].coding[1] if name in factors else data[name].gaps
            if gaps is not None:
                bad |= gaps
        if self.occupied is not None:
            bad |= ~np.isin(cell_codes(self.absorbed, data, None), self.occupied)
        return bad


def cell_codes(names: Sequence[str], data: Data, rows: Ints | None) -> Ints:
    """Numbers each unit's cell in the cross-classification by these factors."""
    counts = [len(data[name].levels) for name in names]
    if math.prod(counts) >= _MOST_CELLS:
        raise Fault(f"the term {'.'.join(names)} has too many cells", "Combine its factors into one first.")
    return joint_codes([data[name].codes_of(rows) for name in names], counts)


def is_factor(atom: Atom, data: Data) -> bool:
    return data[atom.name].factor is not None and not atom.degree


def reference_level(name: str, vector: Vector) -> int:
    """The place among the levels of the one that has no column under treatment contrasts."""
    if vector.factor is None or vector.factor.reference is None:
        return 0
    found = np.flatnonzero(vector.levels == vector.factor.reference)
    if not len(found):
        raise Fault(
            f"the reference level {brief(vector.factor.reference)} is no level of {name}", "Set another with $FACTOR."
        )
    return int(found[0])


def _cells(name: str, vector: Vector, full: bool) -> Cells:
    count = len(vector.levels)
    if full:
        return Cells.every(count)
    if vector.factor and vector.factor.contrast != "TREATMENT":
        return Cells.coded(contrast_matrix(vector.factor.contrast, count))
    return Cells(count, np.delete(np.arange(count), reference_level(name, vector)))


def _level_labels(name: str, vector: Vector, full: bool) -> list[str]:
    contrast = "TREATMENT" if full or vector.factor is None else vector.factor.contrast
    if contrast in ("POLYNOMIAL", "HELMERT"):
        form = "{}<{}>" if contrast == "POLYNOMIAL" else "{}(H{})"
        return [form.format(name, order) for order in range(1, len(vector.levels))]
    return [f"{name}({vector.label(level)})" for level in _cells(name, vector, full).kept]


def _variate_labels(name: str, vector: Vector, expansion: Expansion | None) -> list[str]:
    if expansion:
        return [name + suffix for suffix in expansion.suffixes]
    return [f"{name}({column + 1})" for column in range(vector.columns)] or [name]


def variate_columns(vector: Vector, expansion: Expansion | None, rows: Ints | None) -> list[Floats]:
    columns = list(vector.values.reshape(-1, vector.columns).T) if vector.columns else [vector.values]
    columns = columns if rows is None else [column[rows] for column in columns]
    return expansion.columns(np.array(columns) if vector.columns else columns[0]) if expansion else columns


def _expansion(atom: Atom, frame: Frame, rows: Ints | None) -> Expansion | None:
    """A variate's basis: that of its spline or smooth, or orthogonal polynomials on the units in the fit."""
    data, own = frame.data, frame.expansion_of(atom.name)
    if not atom.degree:
        return own
    if own:
        raise Fault(f"{atom.name} is several columns already, so it has no polynomial", f"Leave out <{atom.degree}>.")
    if held := frame.expansion_of(str(atom)):
        # A resample keeps the polynomials of the fit that it was drawn from.
        return held
    values = variate_columns(data[atom.name], None, rows)[0]
    distinct = len(np.unique(values))
    if data[atom.name].columns or atom.degree >= distinct:
        raise Fault(
            f"{atom} needs a variate with more than {atom.degree} distinct values", f"{atom.name} has {distinct}."
        )
    limits.PARAMETERS.check(atom.degree)
    return Recurrence.orthogonal_on(values, atom.degree, frame.tallies if rows is frame.rows else None)


def _is_monotone_margin(term: Term, terms: Terms, data: Data) -> bool:
    """Whether a term is %RISING(x) beside a.%RISING(x), or the like. It is given no columns, so that each level has a
    curve of its own. Penalised differences from the reference level's curve would depend on which level that is."""
    return any(function_name(atom.name) in MONOTONE for atom in term) and any(
        set(term) < set(other) and all(is_factor(atom, data) for atom in set(other) - set(term)) for other in terms
    )


def code(terms: Terms, frame: Frame, rows: Ints | None, eliminated: Terms = (), absorbs_all: bool = False) -> Coding:
    """Codes the `eliminated` terms and then the others. A factor in a term has contrasts if an earlier term spans the
    margin without that factor, and otherwise has a column for every level.

    With `absorbs_all`, no eliminated term of factors has columns, and the caller must absorb all but the largest.
    """
    data = frame.data

    def cells(term: Term) -> int:
        return math.prod(len(data[atom.name].levels) for atom in term)

    factor_terms = [term for term in eliminated if all(is_factor(atom, data) for atom in term)]
    absorbed = max(factor_terms, key=cells, default=())
    by_variates: dict[frozenset[Atom], list[Term]] = {frozenset(): [absorbed]} if absorbed else {}
    codings, width = [], 0
    for index, term in enumerate((*eliminated, *terms)):
        variates = [atom for atom in term if not is_factor(atom, data)]
        earlier = by_variates.setdefault(frozenset(variates), [])
        if (eliminated and any(is_within(term, other) for other in earlier)) or _is_monotone_margin(term, terms, data):
            continue
        if (absorbs_all and term in factor_terms) or (isinstance(term, Balanced) and term.is_dropped):
            earlier.append(term)
            continue
        factors = tuple(
            (atom.name, not any(set(term) - {atom} <= set(other) for other in earlier))
            for atom in term
            if atom not in variates
        )
        expansions = tuple((atom.name, _expansion(atom, frame, rows)) for atom in variates)
        occupied_cells = term.occupied if isinstance(term, Balanced) and not all(full for _, full in factors) else ()
        codings.append(TermCoding(term, factors, expansions, index < len(eliminated), occupied_cells))
        earlier.append(term)
        width += codings[-1].width(data)
        if len(codings) % _CHECKED_EVERY == 0:
            _check_width(width, codings, data)
    _check_width(width, codings, data)
    names = tuple(atom.name for atom in absorbed)
    occupied = np.unique(cell_codes(names, data, rows)) if len(names) > 1 else None
    levels = len(occupied) if occupied is not None else cells(absorbed)
    limits.ELIMINATED_CELLS.check(levels * width, _hint(codings, data) if width else "")
    return Coding(tuple(codings), names, occupied)


def _check_width(width: int, codings: list[TermCoding], data: Data) -> None:
    if width > limits.PARAMETERS.most:
        limits.PARAMETERS.check(width, _hint(codings, data))


def _hint(codings: list[TermCoding], data: Data) -> str:
    """Advice for a model that has too many columns."""
    widest = max(codings, key=lambda coded: coded.width(data))
    text = term_text(widest.term)
    if widest.variates:
        remedy = "Only a term of factors alone can be absorbed."
    elif widest.hidden:
        remedy = "Several terms are absorbed only in a plain GLM, with no $METHOD FIRTH and no tolerance in $CYCLE."
    else:
        remedy = f"If you do not need its estimates, $ELIMINATE {text} absorbs it."
    return f"{text} alone has {widest.width(data):,}. {remedy}"
