"""The places in a vector or an array that indices stand for."""

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.language.syntax import Call
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.values.functions import Numbers
from glimpy.values.vectors import Vector


def positions(call: Call, vector: Vector, indices: list[Numbers]) -> tuple[Ints, Numbers]:
    """Positions counted from 1, with 0 for an index of 0 or a missing one; and which were missing."""
    bounds = [len(vector)] if len(indices) == 1 else [vector.units, vector.columns]
    if len(indices) > 1 + bool(vector.columns):
        raise Fault(f"{call.name.word} cannot take {len(indices)} indices", "$ARRAY makes a matrix.", call.at)
    place: Numbers = 0
    missing: Numbers = False
    for axis, (index, bound) in enumerate(zip(indices, bounds)):
        index = np.asarray(index)
        if np.isnan(index.sum()):
            missing = missing | np.isnan(index)
            index = np.where(np.isnan(index), 0, index)
        whole = index.astype(np.intp)
        if not np.array_equal(whole, index):
            whole = np.rint(index).astype(np.intp)
        if whole.min() < 0 or whole.max() > bound or (index.dtype.kind == "f" and _far(whole, index)):
            unit = int(np.argmax((whole < 0) | (whole > bound) | ~(np.abs(whole - index) < 1e-9)))
            where = f" at unit {unit + 1}" if index.ndim else ""
            message = f"the index of {call.name.word} is {brief(index.flat[unit])}{where}"
            raise Fault(message, f"It must be a whole number from 0 to {bound}.", call.arguments[axis].at)
        place = whole if axis == 0 else np.where((place > 0) & (whole > 0), (place - 1) * bound + whole, 0)
    return place, missing


def _far(whole: Ints, index: Floats) -> bool:
    return not np.array_equal(whole, index) and not np.abs(whole - index).max() < 1e-9
