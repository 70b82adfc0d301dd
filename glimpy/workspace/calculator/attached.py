"""Carries out a calculation on attached vectors."""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number
from glimpy.models.data.attached.calculation import Calculation, Plan
from glimpy.models.statement.expression_keys import expression_of, key_of
from glimpy.numeric.partitions.pieces import NeedsMemory, Rows, total
from glimpy.numeric.support.arrays import Floats
from glimpy.values import indexing, labels
from glimpy.values.attached.recoding import recoded
from glimpy.values.attached.totals import known_values, total_of
from glimpy.values.attached.units import Found, rows_of, units_where
from glimpy.values.functions import Function
from glimpy.values.matching import NO_LEVEL, Match
from glimpy.values.vectors import Vector
from glimpy.workspace.calculator import label_matching, scope
from glimpy.workspace.selection import scalar_or_vector
from glimpy.workspace.workspace import Workspace


def _added_up(amounts: Floats, indices: list[Floats], target: Call, table: Vector) -> Floats:
    return np.bincount(indexing.positions(target, table, indices)[0], amounts, len(table) + 1)[1:].astype(float)


class OnAttached:
    """`total` evaluates %SUM and its kind, and `report` hears of the units at which an operation was invalid."""

    def __init__(
        self,
        workspace: Workspace,
        rows: Rows,
        total: Callable[[Function, Call], float],
        report: Callable[[Found], None],
    ):
        self._workspace, self._rows, self._total, self._report = workspace, rows, total, report

    def _plan(self) -> Plan:
        workspace = self._workspace

        def own_total(function: Function, call: Call) -> float:
            # Its names are keys already.
            renames, workspace.renames = workspace.renames, {}
            try:
                return self._total(function, call)
            finally:
                workspace.renames = renames

        return Plan(
            lambda key: scalar_or_vector(workspace, key),
            self._rows,
            total=own_total,
            draw=lambda function: workspace.draw(function.name == "%LR"),
        )

    def _values(self, node: Expression) -> Any:
        """A pass tries them at once, so that any fault or warning comes with the directive that caused it."""
        workspace, plan = self._workspace, self._plan()
        if isinstance(node, Name) and isinstance(value := workspace.get(workspace.key(node)), Vector):
            return value.data if value.is_attached else plan.calculation(Name(workspace.key(node)))
        try:
            made: Calculation = plan.calculation(expression_of(key_of(node, workspace.key)))
        except Fault as fault:
            fault.at = node.at
            raise
        self._report(units_where(reduce(or_, (part.invalid for part in plan.parts))))
        return made

    def _assigned(self, node: Assignment) -> Any:
        known, value = label_matching.labels_in(self._workspace), node.value
        if not (factors := known.factors(node.target)):
            return self.evaluate(value)
        if labels.branches(value):
            matches = [known.stored(factors[0], leaf) for leaf in labels.leaves(value)]
            if any(not isinstance(match, Match) or match.rule for match in matches):
                raise NeedsMemory("matching labels within %IF")
            return self.evaluate(value)
        match = known.stored(factors[0], value)
        if not isinstance(match, Match):
            return self.evaluate(Number(match, value.at))
        if match.rule is None:
            return self.evaluate(value)
        levels = recoded(Vector(self.evaluate(value)), match.rule)
        if units_where(Vector(levels).numbers == NO_LEVEL).number:
            raise known.not_stored(factors[0], node)
        return levels

    def evaluate(self, node: Expression) -> Any:
        if not isinstance(node, Assignment):
            return self._values(node)
        if isinstance(node.target, Call):
            raise NeedsMemory(f"assigning to {node.target.name.word} by an index")
        workspace, values, key = self._workspace, self._assigned(node), self._workspace.key(node.target)
        if isinstance(workspace.names.get(key), float):
            workspace.set(key, float(Vector(values).numbers[np.array([len(values) - 1])][0]))
        else:
            workspace.put(key, values, node.target.at)
        return values

    def accumulate(self, target: Name | Call, increments: list[tuple[str, Expression]]) -> None:
        """Does t(g) = t(g) + y and %s = %s + y."""
        workspace, amounts = self._workspace, self._values(Chain(Number(0.0, target.at), tuple(increments), target.at))
        if isinstance(target, Name):
            workspace.set(workspace.key(target), workspace.scalar(target) + float(total(np.sum, amounts)))
            return
        table = scope.indexed_vector(workspace, target)
        known = Vector(table.values, columns=table.columns)
        sums = total(_added_up, amounts, list(map(self._values, target.arguments)), target, known)
        workspace.set(workspace.key(target.name), table.holding(table.values + sums))


def attached_total(function: Function, arrays: list[Any]) -> float:
    vectors = [Vector(np.atleast_1d(array) if isinstance(array, float) else array) for array in arrays]
    rows = rows_of({f"argument {place} of {function.name}": vector for place, vector in enumerate(vectors, 1)})
    assert rows is not None
    return float(len(rows)) if function.name == "%LEN" else total_of(function.name, known_values(vectors), len(rows))
