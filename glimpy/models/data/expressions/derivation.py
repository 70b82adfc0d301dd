"""Derived vectors, such as %LOG(x) or %NS(x,3), with the state needed to evaluate them again for prediction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import brief, first_of, listed
from glimpy.language.syntax import Call, Chain, Expression, walk
from glimpy.language.writing import text_of
from glimpy.models.data.expressions import pairs, smooths
from glimpy.models.data.expressions.evaluation import Chosen, Evaluation, Frozen, Lookup, faults_unlocated, vectors_read
from glimpy.models.statement.expression_keys import (
    IN_A_TOTAL,
    SMOOTHS,
    SPLINES,
    expression_of,
    function_name,
    unit_names,
)
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.functions import function_of
from glimpy.values.vectors import Factor, Vector, written

OF_PAIRS = {"%SYMM": pairs.symmetry, "%VERSUS": pairs.contests, "%MULT": pairs.cells}
_BY_POSITION = ("%CU", "%GL")
_DOMAINS = {"%LOG": ">0", "%LOG10": ">0", "%LOG2": ">0", "%LGA": ">0", "%SQRT": ">=0"}


class Derivation(NamedTuple):
    """`sources` are the vectors that an expression reads unit by unit, each with its levels if it is a factor. `frozen`
    holds all else that it read at the fit. An `expansion` is a basis, which turns its values into several columns."""

    sources: dict[str, Factor | None]
    frozen: dict[str, Frozen]
    expansion: Expansion | None = None


class Derived(NamedTuple):
    """An evaluated expression. The `vector` is missing at the units where it is `invalid`."""

    vector: Vector
    invalid: Bools | None
    derivation: Derivation
    sources: dict[str, Vector]

    def remembering(self, read: Mapping[str, Frozen]) -> Derivation:
        """The derivation, extended by the values that were `read` only within totals or as knots. Cross-validation
        needs those to evaluate the expression again on a training set."""
        frozen = self.derivation.frozen
        unkept = (name for name in read if not (name in self.sources or name in frozen or f"{name}()" in frozen))
        return self.derivation._replace(frozen=frozen | {IN_A_TOTAL + name: read[name] for name in unkept})


def _vector(node: Expression, evaluation: Evaluation) -> Vector:
    if isinstance(node, Call) and node.name.word in OF_PAIRS:
        return OF_PAIRS[node.name.word](node, evaluation)
    if isinstance(node, Call) and node.name.word in SMOOTHS:
        return smooths.values_of(node, evaluation)
    return evaluation.vector(node.arguments[0] if isinstance(node, Call) and node.name.word in SPLINES else node)


def _checked_knots(key: str, given: Floats) -> tuple[float, ...]:
    """In ascending order."""
    knots, hint = np.sort(given), "The outer two are its boundary; a number in their place gives the d.f."
    if len(knots) < 2:
        raise Fault(f"{key} needs two or more knots", hint)
    if not np.isfinite(knots).all():
        raise Fault(f"knot {np.argmin(np.isfinite(given)) + 1} of {key} has no valid value")
    if len(repeats := knots[1:][np.diff(knots) == 0]):
        raise Fault(f"{key} has the knot {brief(repeats[0])} more than once", hint)
    limits.PARAMETERS.check(len(knots))
    return tuple(knots.tolist())


def _spline(call: Call, evaluation: Evaluation, variate: Vector) -> Spline:
    key, natural = text_of(call), call.name.word == "%NS"
    if (knots := evaluation.knots(call.arguments[1])) is not None:
        return Spline(_checked_knots(key, knots), natural)
    df, least = evaluation.evaluate(call.arguments[1]), 1 if natural else 3
    if np.ndim(df) or not df >= least or df % 1:
        raise Fault(f"the d.f. of {key} must be one whole number, {least} or more", "3 to 5 is usual.")
    limits.PARAMETERS.check(df)
    if (spline := evaluation.spline(variate, int(df), natural)) is None:
        raise Fault(f"{key} needs a variate with more than one value")
    return spline


def _expansion(call: Call, evaluation: Evaluation, vector: Vector) -> Expansion | None:
    if call.name.word in SPLINES:
        return _spline(call, evaluation, vector)
    if call.name.word in SMOOTHS:
        return smooths.specification(call, evaluation)
    return pairs.players(call, evaluation) if call.name.word == "%VERSUS" else None


def derive_with(evaluation: Evaluation, key: str, sources: dict[str, Vector]) -> Derived:
    """The part of `derive` that is the same for data in memory and attached data."""
    node = expression_of(key)
    vector = _vector(node, evaluation)
    expansion = _expansion(node, evaluation, vector) if isinstance(node, Call) else None
    if function_name(key) in ("%SYMM", "%VERSUS"):
        (one, first), (other, second) = sources.items()
        sources = {one: pairs.with_shared_levels(first, second), other: pairs.with_shared_levels(second, first)}
    levels = {name: source.frozen_factor() for name, source in sources.items()}
    return Derived(vector, evaluation.invalid_units, Derivation(levels, evaluation.frozen, expansion), sources)


def derive(key: str, lookup: Lookup, length: int | None, chosen: Chosen | None = None) -> Derived:
    """Evaluates an expression, learning its totals, knots and levels from the `chosen` units. `length` is needed only
    by an expression that reads no vector."""
    with faults_unlocated():
        sources = vectors_read(expression_of(key), lookup)
        if (length := next(map(len, sources.values()), length)) is None:
            raise Fault(f"{key} names no vector, and there is no standard length", "Set one with $UNITS.")
        return derive_with(Evaluation(lookup, length, {}, chosen), key, sources)


def depends_on_position(key: str) -> bool:
    """Whether an expression uses a unit's position in the data, so that it has no value for a new unit."""
    calls = (node for node in walk(expression_of(key)) if isinstance(node, Call))
    return any(call.name.word in _BY_POSITION for call in calls)


def derive_for_new_units(key: str, derivation: Derivation, data: Mapping[str, Vector], count: int) -> Derived:
    """Evaluates an expression at other values of its sources, with the totals, knots and levels of the fit."""
    if depends_on_position(key):
        hint = "$CALCULATE it as a vector of its own, and fit that."
        raise Fault(f"{written(key)} counts along the units of the fit, so it has no value for any others", hint)
    sources = {name: replace(data[name], factor=factor) for name, factor in derivation.sources.items()}
    evaluation = Evaluation(sources.__getitem__, count, dict(derivation.frozen))
    with faults_unlocated():
        return Derived(_vector(expression_of(key), evaluation), evaluation.invalid_units, derivation, sources)


def invalid_message(key: str, sources: Mapping[str, Vector], invalid: Bools, noun: str = "unit") -> str:
    rows = np.flatnonzero(invalid)
    values = [f"{written(name)} is {brief(vector.values[rows[0]])}" for name, vector in sources.items()]
    where = f", where {listed(values)}" if values else ""
    return f"{written(key)} has no valid value at {noun} {rows[0] + 1}{where}{first_of(len(rows))}"


def check_condition(key: str, sources: Mapping[str, Vector], invalid: Bools | None) -> None:
    if invalid is not None and invalid.any():
        hint = "A condition needs a value at every unit; %IF(c,a,b) works out only the one that it takes."
        raise Fault(invalid_message(key, sources, invalid), hint)


def conditions_of_validity(key: str) -> list[str]:
    """The conditions under which its logarithms, roots and divisions are valid, written as for $WHERE."""
    conditions = []
    for node in walk(expression_of(key)):
        if isinstance(node, Call) and (function := function_of(node, as_term=True)) and function.name in _DOMAINS:
            conditions.append((node.arguments[0], _DOMAINS[function.name]))
        elif isinstance(node, Chain):
            conditions += [(operand, "/=0") for symbol, operand in node.rest if symbol == "/"]
    return list(dict.fromkeys(written(text_of(node)) + test for node, test in conditions if any(unit_names(node))))
