"""Evaluates a calculation for all units at once."""

from collections.abc import Callable

import numpy as np

from glimpy.language.syntax import Call, Name
from glimpy.values.functions import Function, Numbers
from glimpy.values.random_numbers import random_numbers
from glimpy.values.vectors import Vector
from glimpy.values.whole_arrays import WholeArrays
from glimpy.workspace.calculator import label_matching, scope
from glimpy.workspace.workspace import Workspace


class OnWorkspace(WholeArrays):
    """`total` evaluates %SUM and its kind."""

    def __init__(self, workspace: Workspace, length: int, total: Callable[[Function, Call], float]):
        super().__init__(length)
        self.workspace = workspace
        self._total = total

    def value(self, name: Name) -> Numbers:
        value = self.workspace.get(self.workspace.key(name), name.at)
        return value.values if isinstance(value, Vector) else np.float64(self.workspace.scalar(name))

    def indexed(self, call: Call) -> Vector:
        return scope.indexed_vector(self.workspace, call)

    def total(self, function: Function, call: Call) -> float:
        return self._total(function, call)

    def compared(self, node: Name | Call) -> tuple[str, Vector | None]:
        return label_matching.compared(self.workspace, node)

    def random(self, function: Function, top: Numbers) -> Numbers:
        return random_numbers(self.workspace.generator(function.name == "%LR"), top, self.length)

    def assign(self, target: Name | Call, value: Numbers) -> Numbers:
        workspace = self.workspace
        key = workspace.key(target.name if isinstance(target, Call) else target)
        if isinstance(target, Call):
            vector = scope.indexed_vector(workspace, target, create=True)
            places, values = np.broadcast_arrays(self.positions(target, vector)[0], self.spread(value))
            changed = np.array(vector.values)
            changed[places[places > 0] - 1] = values[places > 0]
            workspace.set(key, vector.holding(changed))
        elif isinstance(workspace.names.get(key), float):
            workspace.set(key, float(np.ravel(value)[-1]))
        else:
            workspace.put(key, self.spread(value), target.at)
        return value
