"""Carries out a calculation by the quickest route that gives the unit-by-unit answer."""

from collections.abc import Callable

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted
from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, String, walk
from glimpy.numeric.partitions.pieces import NeedsMemory, Rows
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.results import Notice
from glimpy.values.attachment import Attached
from glimpy.values.functions import Function, Numbers, function_of
from glimpy.values.vectors import NameList, Vector
from glimpy.workspace.calculator import label_matching, old_meanings, scope
from glimpy.workspace.calculator.recording import Recorder
from glimpy.workspace.calculator.scope import Scope
from glimpy.workspace.calculator.unit_by_unit import Thunk, UnitByUnit
from glimpy.workspace.calculator.whole_arrays import OnWorkspace
from glimpy.workspace.workspace import Workspace


class Calculator:
    def __init__(self, workspace: Workspace, warn: Callable[[Notice], None], in_own_macro: Callable[[], bool]):
        self.workspace = workspace
        self._warn = warn
        self._in_own_macro = in_own_macro
        self._recorder = Recorder(workspace)

    def evaluate(self, expression: Expression) -> Numbers:
        """A float, or an array with a value for each unit."""
        value = self.evaluate_anywhere(expression)
        if isinstance(value, Attached) and not isinstance(expression, Assignment):
            raise NeedsMemory
        return value

    def evaluate_anywhere(self, expression: Expression) -> Numbers:
        """The same, or values that are attached."""
        workspace, pointed = self.workspace, self._assigned_pointers(expression)
        if not pointed:
            return self._evaluate(expression)
        renames = workspace.renames
        workspace.renames = {word: pointed.get(key, key) for word, key in renames.items()} | pointed
        try:
            return self._evaluate(expression)
        finally:
            workspace.renames = renames

    def _assigned_pointers(self, node: Expression) -> dict[str, str]:
        """Each pointer, such as %PW, that is assigned, with its vector. For this expression they are one name."""
        pointed = {}
        while isinstance(node, Assignment):
            name = node.target.name if isinstance(node.target, Call) else node.target
            if self.workspace.is_pointer(key := self.workspace.key(name)):
                pointed[key] = self.workspace.target(key, name.at)
            node = node.value
        return pointed

    def condition(self, expression: Expression) -> tuple[Bools, Bools]:
        """The units where an expression is neither 0 nor missing, and those where it is missing."""
        for node in walk(expression):
            if isinstance(node, Assignment):
                raise Fault("an assignment cannot be used here", "To compare, write ==.", node.at)
        arrays = OnWorkspace(self.workspace, self._scope(expression).length or 1, self._total)
        holds, missing = (np.broadcast_to(part, arrays.length) for part in arrays.condition(expression))
        self._report_arrays(arrays)
        return holds & ~missing, missing

    def _scope(self, expression: Expression) -> Scope:
        found = Scope(self.workspace, expression)
        for warning in old_meanings.warnings(self.workspace, expression, found.reads):
            self._warn(warning)
        for warning in label_matching.sorted_labels(self.workspace, expression, found.keys):
            self._warn(warning)
        return found

    def _evaluate(self, expression: Expression) -> Numbers:
        label_matching.copy_labels(self.workspace, expression)
        found = self._scope(expression)
        return self._recorder.recorded(self._by_quickest_route, expression, found)

    def _by_quickest_route(self, expression: Expression, found: Scope) -> Numbers:
        if found.rows:
            return self._on_attached(expression, found, found.rows)
        if found.length is not None and not found.units_interact:
            arrays = OnWorkspace(self.workspace, found.length, self._total)
            result = arrays.spread(arrays.evaluate(expression))
            self._report_arrays(arrays)
            return result
        if (
            found.length is not None
            and isinstance(expression, Assignment)
            and self._accumulate(expression, found.length)
        ):
            return 0.0
        units = UnitByUnit(self.workspace, found.length or 1, self._total)
        results = units.run(expression)
        self._report(sorted(set(units.invalid)), found.length is not None)
        return results if found.length else float(results[0])

    def _on_attached(self, expression: Expression, found: Scope, rows: Rows) -> Numbers:
        from glimpy.workspace.calculator.attached import OnAttached

        attached = OnAttached(
            self.workspace, rows, self._total, lambda units: self._report(units.rows, True, units.number)
        )
        if not found.units_interact:
            return attached.evaluate(expression)
        if not (isinstance(expression, Assignment) and (increments := self._increments(expression))):
            raise NeedsMemory("a calculation in which one unit depends on another")
        attached.accumulate(expression.target, increments)
        return 0.0

    def compile(self, expression: Expression) -> Callable[[], Numbers]:
        """For an expression that will be run many times. While its names stand for the same scalars as
        before, the closures that were made for those are used again."""
        nodes = list(walk(expression))
        if not all(map(_suits_scalars, nodes)):
            return lambda: self.evaluate(expression)
        workspace, names = self.workspace, self.workspace.names
        words = list({workspace.shortened(node.word) for node in nodes if isinstance(node, Name)})
        units = UnitByUnit(workspace, 1, self._total)
        keys: list[str] = []
        renames: dict[str, str] | None = None
        thunk: Thunk | None = None

        def run() -> Numbers:
            nonlocal keys, renames, thunk
            if workspace.renames is not renames:
                renames = workspace.renames
                now = [renames.get(word, word) for word in words]
                keys, thunk = now, thunk if now == keys else None
            for key in keys:
                if type(names.get(key)) is not float:
                    return self.evaluate(expression)
            thunk = thunk or units.compile(expression)
            result = thunk()
            if units.invalid:
                self._report(units.invalid, False)
                units.invalid.clear()
            return result

        return run

    def _total(self, function: Function, call: Call) -> float:
        total = self._worked_out_total(function, call)
        self._recorder.note_total(call, total)
        return total

    def _worked_out_total(self, function: Function, call: Call) -> float:
        argument = call.arguments[0]
        if function.name == "%LEN" and isinstance(argument, Name):
            value = self.workspace.get(self.workspace.key(argument), argument.at)
            if isinstance(value, NameList):
                return float(len(value.names))
            if isinstance(value, Vector) and len(value):
                return float(len(value))
        for doubt in label_matching.labels_in(self.workspace).doubts_at(call):
            self._warn(doubt)
        arrays = [self.evaluate_anywhere(argument) for argument in call.arguments]
        try:
            if any(isinstance(array, Attached) for array in arrays):
                from glimpy.workspace.calculator.attached import attached_total

                return attached_total(function, arrays)
            return float(function.compute(*arrays))
        except Fault as fault:
            fault.at = call.at
            raise

    def _increments(self, node: Assignment) -> list[tuple[str, Expression]]:
        """What t(g) = t(g) + y or %s = %s + y adds, each with its sign; nothing if this is not of that form."""
        target, value, workspace = node.target, node.value, self.workspace
        if not isinstance(value, Chain) or value.rest[0][0] not in "+-":
            return []
        pieces = [("+", value.first), *value.rest]
        same = [piece for piece in pieces if piece[0] == "+" and _shape(piece[1]) == _shape(target)]
        others = [piece for piece in pieces if piece is not same[0]] if same else []
        key = workspace.key(target.name if isinstance(target, Call) else target)
        inputs = [*(operand for _, operand in others), *(target.arguments if isinstance(target, Call) else ())]
        return others if same and all(Scope(workspace, part).is_independent_of(key) for part in inputs) else []

    def _accumulate(self, node: Assignment, length: int) -> bool:
        """Does such a sum on whole arrays, if that is what this is."""
        if not (others := self._increments(node)):
            return False
        target, workspace = node.target, self.workspace
        key = workspace.key(target.name if isinstance(target, Call) else target)
        arrays = OnWorkspace(workspace, length, self._total)
        signed = [arrays.evaluate(operand) if sign == "+" else -arrays.evaluate(operand) for sign, operand in others]
        amounts = arrays.spread(sum(signed[1:], signed[0]))
        if isinstance(target, Call):
            vector = scope.indexed_vector(workspace, target)
            totals = np.concatenate([[0.0], vector.values])
            np.add.at(totals, np.broadcast_to(arrays.positions(target, vector)[0], length), amounts)
            workspace.set(key, vector.holding(totals[1:]))
        else:
            workspace.set(key, workspace.scalar(target) + float(amounts.sum()))
        self._report_arrays(arrays)
        return True

    def _report_arrays(self, arrays: OnWorkspace) -> None:
        if arrays.invalid.any():
            self._report(np.flatnonzero(np.broadcast_to(arrays.invalid, arrays.length)).tolist(), True)

    def _report(self, rows: list[int] | Ints, has_units: bool, count: int = 0) -> None:
        """`count` is given if `rows` are only the first."""
        if len(rows):
            where = f" at {counted(count or len(rows), 'unit')}, first at unit {rows[0] + 1}" if has_units else ""
            # An OWN macro's deviance relies on the 0 at a zero count, and that unit belongs in the fit.
            advice = "; $WEIGHT can keep such units out of a fit" * (has_units and not self._in_own_macro())
            message = f"an invalid operation, such as the log of 0 or division by 0, gave 0{where}{advice}"
            self._warn(Notice("invalid-argument", message))


def _suits_scalars(node: Expression) -> bool:
    if isinstance(node, Call):
        function = function_of(node)
        return function is not None and (function.kind == "each" or function.name == "%IF")
    return not isinstance(node, String) and not (isinstance(node, Name) and node.member)


def _shape(node: object) -> object:
    """The node without its places, to compare by."""
    if not isinstance(node, tuple):
        return node
    fields = getattr(node, "_fields", [""] * len(node))
    return type(node), *(_shape(value) for field, value in zip(fields, node) if field != "at")
