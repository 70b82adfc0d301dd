"""The variables that a fit's terms depend on, and the data for units at which some are moved from their bases."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.effects.variables import Levels, Players, Variable
from glimpy.models.data.expressions.derivation import depends_on_position
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.new_units import derived_like
from glimpy.models.fitted.inputs import coded_like
from glimpy.models.statement.expression_keys import function_name
from glimpy.numeric.design.expansions import Contests
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector, written

_TWO_WAY = ("%MULT", "%TENSOR")


def exposure_of(fit: Fit) -> tuple[str, Floats]:
    """A name for the amount of data that each unit in the fit represents, and those amounts."""
    frame, model = fit.frame, fit.model
    weights = frame.used(frame.weights)
    if model.offset and fit.is_rate:
        return "exposure", weights * np.exp(frame.used(frame.stated_offsets))
    return "trials" if model.error.trials else "weight" if model.weight else "units", weights


def _stands_alone(frame: Frame, key: str, others: Iterable[str]) -> bool:
    """Whether an effect is shown against an expression's own value, as for {weight/height**2}, and not against the
    vectors that it reads."""
    sources = frame.sources_of(key)
    if key not in frame.derivations or not sources or depends_on_position(key):
        return True
    if any(name.endswith("()") for name in frame.derivations[key].frozen):
        # A subscript has no value between whole numbers.
        return True
    if len(sources) == 1 or function_name(key) in _TWO_WAY:
        return False
    is_shared = any(set(sources) & set(frame.sources_of(other)) for other in others if other != key)
    return len(sources) > 2 or not is_shared or function_name(key) in ("%SYMM", "%VERSUS")


def names_read(frame: Frame, names: list[str]) -> dict[str, list[str]]:
    """The keys of the variables that each vector or expression reads."""
    return {name: [name] if _stands_alone(frame, name, names) else frame.sources_of(name) for name in names}


class Variables:
    """The variables of a fit. `read_by` maps each vector or expression in its terms to the keys of its variables, and
    `by_key` maps such a key to one variable, or to one for each column of an array."""

    def __init__(self, fit: Fit, read_by: dict[str, list[str]], points: int | None, frame: Frame | None = None):
        """A `frame` has the fit's units, with further vectors or levels."""
        self.frame, self.read_by, self.points = frame or fit.frame, read_by, points
        self.exposure_name, self.exposures = exposure_of(fit)
        keys = dict.fromkeys(key for keys in self.read_by.values() for key in keys)
        self.by_key = {key: self._variables_of(key) for key in keys}

    def _variables_of(self, key: str) -> list[Variable]:
        frame, vector = self.frame, self.frame.data[key]
        if vector.columns:
            return [Variable(frame, key, self.exposures, column, self.points) for column in range(vector.columns)]
        if isinstance(frame.expansion_of(key), Contests):
            return [Players(frame, key, self.exposures)]
        factor = Levels(frame, key, self.exposures)
        # A factor that the model uses only as a number may have values that are not among its levels.
        is_factor = vector.factor is not None and np.isin(factor.distinct, vector.levels).all()
        return [factor if is_factor else Variable(frame, key, self.exposures, points=self.points)]

    def set_base(self, key: str, value: float) -> None:
        self.by_key[key] = [replace(variable, stated=value) for variable in self.by_key[key]]

    def unstated(self, keys: Iterable[str]) -> frozenset[str]:
        """Those among these keys that are factors whose base the user has not chosen."""
        found = (own for key in keys for own in self.by_key.get(key, ()))
        return frozenset(own.key for own in found if own.has_levels and own.stated is None)

    def check_bases(self) -> None:
        for name, vector in self.data(self.read_by, {}, 1).items():
            if name in self.frame.derivations and vector.gaps is not None:
                raise Fault(f"{written(name)} has no valid value at this base", "Give another.")

    def data(self, names: Iterable[str], moved: Mapping[Variable, Floats], count: int) -> dict[str, Vector]:
        """The named vectors and expressions at `count` units, with each variable at its base unless it is `moved`."""
        frame, data = self.frame, dict[str, Vector]()
        for name in names:
            for key in self.read_by[name]:
                columns = [moved[own] if own in moved else np.full(count, own.base) for own in self.by_key[key]]
                data[key] = coded_like(frame.data[key], np.column_stack(columns).ravel())
            if name not in self.read_by[name]:
                data[name] = derived_like(frame, name, data, count).vector
        return data
