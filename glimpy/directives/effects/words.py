"""The words for an effect in tables and panels: its scale, its variables and their levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.models.after_fit.effects.contrasts import Equation
from glimpy.models.after_fit.effects.tabulation import Rows
from glimpy.models.after_fit.effects.variables import Variable
from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats
from glimpy.workspace.shown_names import TIMES, ShownNames

RELATIVITY, _EFFECT = "relativity", "effect"
AS_TYPED = ShownNames({})
"""Gives each vector the name by which it is typed, whatever its $LABEL."""


class Scale(NamedTuple):
    """That on which effects are shown: as they are, or if `is_ratio` as their antilogs.

    Programs are given its `name`, which is "relativity" under any log link. People read the `word`, which is that only
    for a tariff.
    """

    name: str
    is_ratio: bool
    word: str

    @classmethod
    def of(cls, fit: Fit, equations: Sequence[Equation], is_tariff: bool) -> "Scale":
        name = RELATIVITY if fit.is_rate and len(equations) == 1 else fit.ratio_name
        if not (name and all(own.has_ratio for own in equations)):
            name = _EFFECT
        if is_tariff and name != RELATIVITY:
            raise Fault(
                "a tariff needs a log link, and a mean that is a product of relativities", "Leave out (tariff)."
            )
        return cls(name, name != _EFFECT, name if is_tariff or name == _EFFECT else fit.ratio_name or "ratio")

    def shown(self, values: Floats) -> Floats:
        return np.exp(values) if self.is_ratio else values


def _text(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.6g}" if level % 1 else brief(level)


def _shown(variable: Variable, level: str | float) -> str:
    return variable.bands.get(level) or _text(level)


def levels_of_row(block: Rows, row: int, joint: str) -> str:
    return joint.join(_shown(own, levels[row]) for own, levels in zip(block.variables, block.levels))


def level_text(variable: Variable, value: float) -> str:
    return _shown(variable, variable.level(value))


def name_of(variable: Variable, names: ShownNames) -> str:
    """The name of $LABEL, if it has one."""
    if variable.key not in names.labels:
        return variable.name
    return names(variable.key) + ("" if variable.column is None else f" ({variable.column + 1})")


def term_name(term: str, variables: Sequence[Variable], names: ShownNames) -> str:
    """A term keeps the name by which it can be typed, unless $LABEL has named a vector in it."""
    if any(own.key in names.labels for own in variables):
        return TIMES.join(name_of(own, names) for own in variables)
    return term


def bases_text(variables: Sequence[Variable], most: int = 12, names: ShownNames = AS_TYPED) -> str:
    return listed([f"{name_of(own, names)}={level_text(own, own.base)}" for own in variables], most)
