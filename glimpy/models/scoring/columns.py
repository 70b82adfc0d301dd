"""Matches one column of a table to the vector that it stands for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values import matching
from glimpy.values.label_order import label_list, order_warnings
from glimpy.values.levels import holds_numbers, labels_of
from glimpy.values.vectors import Step, Vector, compact, through_table, written


class Matched(NamedTuple):
    """The `values` are numbered as the vector's levels are, with NO_LEVEL for a label that it lacks. `new_labels` has
    each such label by its number in the `column`."""

    values: Floats
    column: Vector
    new_labels: dict[float, str]
    doubts: tuple[Notice, ...] = ()

    def with_new_levels(self, own: Vector) -> Floats:
        """The values, with a number beyond the vector's levels for each new label."""
        values, is_new = np.array(self.values, float), self.values == matching.NO_LEVEL
        values[is_new] = own.levels.max() + 1 + np.searchsorted(list(self.new_labels), self.column.values[is_new])
        return values


def by_distinct_values(function: Callable[[Floats], Floats], column: Vector) -> Floats:
    """Applies a function to a column. Small whole numbers, such as a factor's, go through a table of its values."""
    data = column.data
    if data is None or data.dtype.kind != "u" or not len(data):
        return function(column.values)
    table = np.asarray(function(np.arange(float(data.max()) + 1)), float)
    # A factor has no level 0, and the table is much quicker if it can be of whole numbers too.
    table[: data.min()] = 0
    return through_table(compact(table), data)


def matched_column(step: Step, column: Vector) -> Matched:
    key, own = written(step.name), Vector(np.zeros(0), step.factor)
    read = matching.column_for(own, column)
    if not (labels_of(own) or labels_of(read)):
        return Matched(read.values if read.data is None or not own.factor else read.data, read, {})
    match = matching.matched(key, own, "", read)
    values = read.data if match.rule is None and own.factor else by_distinct_values(match.__call__, read)
    assert values is not None
    new_labels = matching.lacking(match, read) if values.dtype.kind == "f" else {}
    if new_labels and not own.factor:
        raise Fault(
            f"{key} was a variate in the fit, and cannot be {label_list([*new_labels.values()])}", "Give numbers."
        )
    numbered = order_warnings(key, own, "a file of level numbers") if holds_numbers(read) and not match.rule else []
    if numbered and len(strays := np.setdiff1d(read.levels, own.levels)):
        message = (
            f"{key} has the labels {label_list(labels_of(own))} in the fit, "
            f"but codes such as {brief(strays[0])} in the file"
        )
        raise Fault(message, "Write the labels in the file, or fit the model to the same codes.")
    return Matched(values, read, new_labels, (*match.doubts, *numbered))
