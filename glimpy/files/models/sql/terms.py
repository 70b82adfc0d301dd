"""The terms of a linear predictor in SQL. A factor's term is a choice among its levels, and never a sum of dummies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.models.sql.columns import Columns
from glimpy.files.models.sql.curves import curve
from glimpy.files.models.sql.expressions import Translator
from glimpy.files.models.sql.text import NULL, ZERO, number, product, total
from glimpy.language.syntax import Call
from glimpy.models.data.expressions.derivation import OF_PAIRS, depends_on_position, derive_for_new_units
from glimpy.models.data.expressions.evaluation import Frozen
from glimpy.models.data.held import level_effects
from glimpy.models.fitted.inputs import Inputs, coded_like
from glimpy.models.statement.expression_keys import SMOOTHS, SPLINES, expression_of, function_name
from glimpy.models.terms.coding import Coding, TermCoding
from glimpy.numeric.design.expansions import Expansion
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector, written

_CANCELLED = 1e-12
"""A cell's effect that is this share of the coefficients that make it is only their rounding error."""
_Variate = tuple[str, Expansion | None]


class Term(NamedTuple):
    """A term's `sql`. Where its columns can cancel each other, `size` is about how large they are."""

    sql: str
    size: float = 0.0


class Terms:
    def __init__(self, inputs: Inputs, columns: Columns):
        self._inputs, self._columns = inputs, columns
        self._known_as_terms: set[str] = set()
        for key in (key for key in inputs.wanted if inputs.vectors[key].columns):
            raise Fault(f"{written(key)} is an array, which a table cannot hold", "Fit its columns as vectors.")
        for key in filter(depends_on_position, inputs.derivations):
            raise Fault(f"{written(key)} counts along the units of the fit, so it has no value for any others")

    def translator(self, names: Sequence[str], frozen: Mapping[str, Frozen]) -> Translator:
        """For one of the model's own expressions in these vectors."""
        vectors = {name: self._inputs.vectors[name] for name in names}
        return Translator(vectors, lambda key: self._columns.number(self._inputs.steps[key]), frozen, is_strict=True)

    def _numbers(self, key: str) -> list[str]:
        """The value of a vector or an expression; or for a spline or a smooth, those of its variates."""
        if key not in self._inputs.derivations:
            return [self._columns.number(self._inputs.steps[key])]
        derivation, node = self._inputs.derivations[key], expression_of(key)
        is_basis = isinstance(node, Call) and node.name.word in (*SPLINES, *SMOOTHS)
        nodes = (
            node.arguments[: self._inputs.vectors[key].columns or 1] if is_basis and isinstance(node, Call) else [node]
        )
        return list(map(self.translator(list(derivation.sources), derivation.frozen).sql, nodes))

    def _by_pair(self, key: str, sql_at: Callable[[float], str]) -> str:
        """An expression such as %VERSUS(a,b) is worked out for every pair of levels."""
        inputs, (one, other) = self._inputs, self._inputs.derivations[key].sources
        first, second = inputs.vectors[one].levels, inputs.vectors[other].levels
        limits.SQL_TEXT.check(len(first) * len(second))
        grid = zip((one, other), np.meshgrid(first, second, indexing="ij"))
        data = {name: coded_like(inputs.vectors[name], values.ravel()) for name, values in grid}
        pairs = derive_for_new_units(key, inputs.derivations[key], data, len(first) * len(second)).vector.values
        rows = [
            {level: sql_at(pair) for level, pair in zip(second.tolist(), row) if not np.isnan(pair)}
            for row in pairs.reshape(len(first), -1)
        ]
        within = [self._columns.chosen(inputs.steps[other], row) for row in rows]
        return self._columns.chosen(inputs.steps[one], dict(zip(first.tolist(), within)))

    def _by_level(self, key: str, sql_at: Callable[[int], str], otherwise: str = NULL) -> str:
        """`sql_at` is given the place of each level of a factor at which the fit can predict."""
        levels = self._inputs.vectors[key].levels
        if function_name(key) in OF_PAIRS:
            return self._by_pair(key, lambda level: sql_at(int(np.searchsorted(levels, level))))
        self._known_as_terms.add(key)
        places = np.flatnonzero(np.isin(levels, self._inputs.known[key])).tolist()
        values = {float(levels[place]): sql_at(place) for place in places}
        values = {level: own for level, own in values.items() if own != otherwise}
        return self._columns.chosen(self._inputs.steps[key], values, otherwise) if values else otherwise

    def _by_cell(self, names: Sequence[str], sql_at: Callable[[int], str], otherwise: str = NULL, cell: int = 0) -> str:
        """The cells are numbered with the last factor changing fastest."""
        if not names:
            return sql_at(cell)
        first = cell * len(self._inputs.vectors[names[0]].levels)
        return self._by_level(
            names[0], lambda place: self._by_cell(names[1:], sql_at, otherwise, first + place), otherwise
        )

    def _curve(self, variate: _Variate, coefficients: Floats) -> str:
        key, expansion = variate
        if expansion and function_name(key) in OF_PAIRS:
            return self._by_pair(key, lambda pair: number(coefficients @ np.ravel(expansion.columns(np.array([pair])))))
        return curve(self._numbers(key), expansion, coefficients)

    def _of_variates(self, variates: Sequence[_Variate], coefficients: Floats) -> str:
        """A combination of the products of their columns, in which the last variate's change fastest."""
        if len(variates) < 2:
            return self._curve(variates[0], coefficients) if variates else number(coefficients[0])
        first, *others = variates
        rows = coefficients.reshape(len(first[1].suffixes) if first[1] else 1, -1)
        units = np.eye(len(rows))
        return total(
            [product(self._curve(first, unit), self._of_variates(others, row)) for unit, row in zip(units, rows)]
        )

    def _term(self, coded: TermCoding, coefficients: Floats, is_sparse: bool) -> Term:
        cells = coded.cells(self._inputs.vectors)
        per_cell = coded._replace(factors=()).width(self._inputs.vectors)
        effects = cells.spread(coefficients.reshape(per_cell, cells.width).T)
        if is_sparse:
            effects = np.where(np.abs(effects) > _CANCELLED * np.abs(coefficients).max(), effects, 0)

        def sql_at(cell: int) -> str:
            return ZERO if is_sparse and not effects[cell].any() else self._of_variates(coded.variates, effects[cell])

        sql = self._by_cell([name for name, _ in coded.factors], sql_at, ZERO if is_sparse else NULL)
        return Term(sql, float(np.abs(coefficients).sum()) if any(own for _, own in coded.variates) else 0.0)

    def linear(self, codings: Sequence[Coding], coefficients: Floats, is_sparse: bool = False) -> list[Term]:
        """The terms of the first coding, and then the absorbed levels of each. A missing coefficient gives NULL.

        If it `is_sparse`, zeros are left out, which loses the NULL at a missing value or an unknown level.
        """
        vectors, terms = self._inputs.vectors, []
        slices = codings[0].slices(vectors)
        for coded, own in zip(codings[0].terms, slices):
            if coefficients[own].any() or not is_sparse:
                terms.append(self._term(coded, coefficients[own], is_sparse))
        rest = coefficients[slices[-1].stop if slices else 0 :]
        for coding in (coding for coding in codings if coding.absorbed):
            occupied = (
                np.arange(len(vectors[coding.absorbed[0]].levels)) if coding.occupied is None else coding.occupied
            )
            effects, rest = dict(zip(occupied.tolist(), map(number, rest[: len(occupied)]))), rest[len(occupied) :]
            terms.append(self._absorbed(coding, effects, ZERO if is_sparse else NULL))
        return terms

    def _absorbed(self, coding: Coding, effects: Mapping[int, str], otherwise: str) -> Term:
        return Term(self._by_cell(coding.absorbed, lambda cell: effects.get(cell, otherwise), otherwise))

    def offsets(self) -> Iterator[str]:
        """The model's offset, and the effects of its held terms."""
        inputs = self._inputs
        if inputs.offset in inputs.vectors and inputs.offset:
            yield self._numbers(inputs.offset)[0]
        for held in inputs.held:
            if held.labels:
                effects = list(map(number, level_effects(held, inputs.vectors[held.name])))
                yield self._by_level(held.name, effects.__getitem__)
            else:
                yield product(number(held.effects[0]), self._numbers(held.name)[0])

    def unsound(self) -> Iterator[str]:
        """Yields the conditions under which a row has no prediction, although the terms made so far would give one."""
        inputs = self._inputs
        yield from self._columns.unsound()
        for key in (key for key in inputs.known if key not in self._known_as_terms):
            own: Vector = inputs.vectors[key]
            if not (own.factor and own.factor.labels and len(inputs.known[key]) == len(own.levels)):
                yield f"{self._numbers(key)[0]} NOT IN ({', '.join(map(number, inputs.known[key]))})"
