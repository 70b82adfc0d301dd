"""Completed data: the imputed vectors with their gaps filled, and those that were calculated from them."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.repeating import Repetition, column_values
from glimpy.models.pooled.imputed_values import ImputedValues
from glimpy.numeric.support.arrays import Floats
from glimpy.values.steps import in_order, step_of
from glimpy.values.vectors import Step, Vector, written
from glimpy.workspace.workspace import Workspace

_SAME_VALUE = 1e-9
"""A calculation that is repeated gives its values again to within this relative error."""


class Calculations:
    """Finds the vectors that were calculated from some others, and repeats their steps on completed values.

    `invalid` has each vector whose calculation has failed at a value that was filled in, with the first such unit.
    """

    def __init__(self, workspace: Workspace, length: int):
        self._length = length
        self.invalid: dict[str, int] = {}
        self.vectors = {
            key: value
            for key, value in workspace.names.items()
            if isinstance(value, Vector) and value.data is not None and len(value) == length
            if not (key[0] == "%" or value.columns or value.is_attached)
        }
        self._steps = {key: step_of(key, vector) for key, vector in self.vectors.items()}
        self._keys = {step.version: key for key, step in self._steps.items()}

    def sources_among(self, key: str, names: Collection[str]) -> tuple[str, ...]:
        """Those of the names that a vector was calculated from, directly or not."""
        versions = {step.version for step in in_order([self._steps[key]])}
        return tuple(name for name in names if name != key and self._steps[name].version in versions)

    def repeated(self, key: str, completed: Mapping[str, Floats]) -> Floats:
        """It is a fault if a step cannot be repeated."""

        def supply(step: Step) -> Floats | None:
            name = self._keys.get(step.version)
            if name is None or name == key:
                return None
            vector = self.vectors[name]
            if name in completed:
                vector = Vector(completed[name], vector.frozen_factor())
            return column_values(step, vector)

        repetition = Repetition(self._length, supply)
        values = repetition.values(self._steps[key])
        for units in repetition.invalid.values() if completed else ():
            if len(rows := np.flatnonzero(units & np.isnan(self.vectors[key].values))):
                self.invalid.setdefault(key, int(rows[0]))
        return values

    def check_valid(self, key: str) -> None:
        for name in (key, *self.sources_among(key, self.invalid)):
            if name in self.invalid:
                raise Fault(
                    f"{written(name)} has no valid value at unit {self.invalid[name] + 1}, once that is imputed",
                    f"Name {written(name)} in $IMPUTE, in place of what it was calculated from.",
                )

    def _is_repeatable(self, key: str) -> bool:
        """It is not if a source has gone, or if either has been edited since."""
        try:
            again = self.repeated(key, {})
        except Fault:
            return False
        return bool(np.allclose(again, self.vectors[key].values, rtol=_SAME_VALUE, atol=0, equal_nan=True))

    def following(self, imputed: Collection[str]) -> list[str]:
        """The vectors with gaps that can be calculated again from the `imputed`, each after its own sources."""
        keys = [key for key, vector in self.vectors.items() if vector.gaps is not None]
        keys = [key for key in keys if self.sources_among(key, imputed) and self._is_repeatable(key)]
        return sorted(keys, key=lambda key: self._steps[key].depth)

    def filled(self, drawn: Mapping[str, Floats], following: list[str]) -> dict[str, Floats]:
        """Adds the vectors that follow those that were `drawn`. Only their gaps are filled, so that one which marks
        where another was missing still does."""
        completed = dict(drawn)
        for key in following:
            own = self.vectors[key].values
            completed[key] = np.where(np.isnan(own), self.repeated(key, completed), own)
        return completed


def completed_vectors(
    workspace: Workspace, imputed: ImputedValues, needed: Collection[str] = ()
) -> Iterator[dict[str, Vector]]:
    """Yields, for each imputation, the vectors that it changes. They keep their steps and their levels. It is a fault
    if one that is `needed` has an invalid value, such as the log of a negative number."""
    calculations = Calculations(workspace, len(imputed.inputs[imputed.stated.names[0]]))
    following = [key for key in calculations.following(imputed.fillings) if key not in imputed.fillings]
    for number in range(imputed.stated.data_sets):
        drawn = {key: imputed.filled(key, number) for key in imputed.fillings}
        completed = calculations.filled(drawn, following)
        for key in completed.keys() & needed:
            calculations.check_valid(key)
        yield {key: replace(calculations.vectors[key], data=values) for key, values in completed.items()}


@contextmanager
def standing_in(workspace: Workspace, vectors: Mapping[str, Vector]) -> Iterator[None]:
    """For a while these vectors take the place of the user's. Whatever an OWN model's macros set is undone too."""
    names = dict(workspace.names)
    try:
        for key, vector in vectors.items():
            workspace.set(key, vector)
        yield
    finally:
        workspace.names.clear()
        workspace.names.update(names)
