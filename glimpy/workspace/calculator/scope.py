"""What the evaluators of one calculation share: its length, its hazards and its invalid operations."""

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.language.syntax import Assignment, Call, Expression, Name, operands
from glimpy.numeric.partitions.pieces import Rows
from glimpy.values.attachment import Attached
from glimpy.values.functions import FUNCTIONS, explain_unknown, function_of
from glimpy.values.vectors import Macro, NameList, Vector, kind_of
from glimpy.workspace import system_names
from glimpy.workspace.workspace import Workspace


class Scope:
    """`length` is the number of units, or None where the calculation is on scalars alone. `rows` are theirs if they
    are attached."""

    def __init__(self, workspace: Workspace, expression: Expression):
        self.workspace = workspace
        self.length: int | None = None
        self.rows: Rows | None = None
        self._measured_by = ""
        self.reads: set[str] = set()
        self.writes: list[str] = []
        self._indexed: set[str] = set()
        self._new_vector = False
        self._assigns_in_branch = False
        self._needs_units: int | None = None
        self._visit(expression)
        if self.length is None and self._needs_units is not None:
            self.length = workspace.standard_length(self._needs_units)
        elif self.length is None and self._new_vector:
            self.length = workspace.length or 1
        if self.length and not self._measured_by:
            self.rows = workspace.standard_rows()

    @property
    def units_interact(self) -> bool:
        """Whether one unit can read what an earlier one wrote, or only some units write, so that whole arrays would
        not do."""
        return self._assigns_in_branch or any(
            (key in self.reads or self.writes.count(key) > 1)
            and (key in self._indexed or isinstance(self.workspace.names.get(key), float))
            for key in self.writes
        )

    @property
    def keys(self) -> set[str]:
        return {*self.reads, *self.writes}

    def is_independent_of(self, key: str) -> bool:
        return key not in self.reads and not self.writes

    def _measure(self, key: str, vector: Vector, at: int) -> None:
        length = len(vector)
        if self.rows is None and isinstance(vector.data, Attached):
            self.rows = vector.data.rows
        if self.length is None:
            self.length, self._measured_by = length, key
        elif length != self.length:
            raise unequal_lengths(key, length, self._measured_by, self.length, at)

    def _visit(self, node: Expression) -> None:
        if isinstance(node, Name):
            self._read(node)
        elif isinstance(node, Assignment):
            self._visit(node.value)
            self._write(node.target)
        elif isinstance(node, Call) and (function := function_of(node)):
            if function.name in ("%GL", "%CU"):
                self._needs_units = node.at
            for place, argument in enumerate(node.arguments if function.kind != "total" else ()):
                writes = len(self.writes)
                self._visit(argument)
                if function.name == "%IF" and place and len(self.writes) > writes:
                    self._assigns_in_branch = True
        elif isinstance(node, Call):
            self.reads.add(self._index(node, must_exist=True))
        else:
            for operand in operands(node):
                self._visit(operand)

    def _read(self, name: Name) -> None:
        key = self.workspace.key(name)
        self.reads.add(key)
        if key in self.writes:
            return
        if key in FUNCTIONS:
            raise Fault(f"{key} is a function", f"Its form is {FUNCTIONS[key].form}.", name.at)
        value = self.workspace.get(key, name.at)
        if isinstance(value, Macro | NameList):
            hint = f"#{key} substitutes its text." if isinstance(value, Macro) else f"{key}[1] is its first member."
            raise Fault(f"{key} is {kind_of(value)}, and has no value to calculate with", hint, name.at)
        if isinstance(value, Vector):
            self._measure(key, value if value.declared else self.workspace.vector(key, name.at), name.at)

    def _index(self, call: Call, must_exist: bool) -> str:
        key = self.workspace.key(call.name)
        self._indexed.add(key)
        if must_exist and key not in self.writes:
            try:
                indexed_vector(self.workspace, call)
            except Fault as fault:
                raise explain_unknown(fault, key) from None
        for argument in call.arguments:
            self._visit(argument)
        return key

    def _write(self, target: Name | Call) -> None:
        key = self._index(target, must_exist=False) if isinstance(target, Call) else self.workspace.key(target)
        self.workspace.check_settable(key, target.at)
        self.writes.append(key)
        value = self.workspace.names.get(key)
        if isinstance(value, Macro | NameList) or (isinstance(value, float) and isinstance(target, Call)):
            raise Fault(f"{key} is {kind_of(value)}, and cannot be assigned so", "Choose another name.", target.at)
        if isinstance(target, Name) and not isinstance(value, float):
            if isinstance(value, Vector) and len(value) and key not in system_names.NAMES:
                self._measure(key, value, target.at)
            self._new_vector = True


def indexed_vector(workspace: Workspace, call: Call, create: bool = False) -> Vector:
    """The vector that a call indexes. One to be assigned starts as zeros of the standard length."""
    key = workspace.key(call.name)
    value = workspace.names.get(key)
    if isinstance(value, Vector) and len(value):
        return value
    if create and (value is not None or key not in system_names.NAMES or workspace.state.fit is None or key == "%RE"):
        zeros = np.zeros(workspace.standard_length(call.at))
        return value.holding(zeros) if isinstance(value, Vector) else Vector(zeros)
    return workspace.vector(key, call.at)
