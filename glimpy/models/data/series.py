"""The series within which $SERIAL correlates the residuals."""

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import codes_of_clusters, occasions_in_clusters
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.mixed.series import Series
from glimpy.numeric.support.arrays import Ints


def series_of(frame: Frame) -> Series | None:
    """Links each unit in the fit to the one before it. It is a fault if a time is repeated, or if nothing is linked."""
    if (serial := frame.model.serial) is None:
        return None
    groups = codes_of_clusters(frame, serial.groups)[frame.units_of(np.arange(frame.count))]
    if serial.time:
        times = frame.used(frame.data[serial.time].values).astype(float)
    else:
        times = occasions_in_clusters(frame, serial.groups).astype(float)
    series = Series(groups, times, serial.is_continuous)
    if len(repeats := np.flatnonzero(series.lags == 0)):
        raise _repeated_time(frame, np.array([series.previous[repeats[0]], repeats[0]]), len(repeats))
    if not series.is_linked.any():
        message = f"each level of {serial.groups_text()} has only one unit" if serial.groups else "there is one unit"
        raise Fault(
            f"{message}, so there is no serial correlation to estimate", "Name the factor whose levels are the series."
        )
    return series


def _repeated_time(frame: Frame, rows: Ints, count: int) -> Fault:
    serial, units = frame.model.serial, np.unique(frame.units_of(rows))
    assert serial and serial.time

    def value_of(key: str) -> str:
        vector = frame.data[key]
        text = vector.labels(vector.coding[0][units[:1]])[0] if vector.factor else brief(vector.values[units[0]])
        return f"{bare(key)} = {text}"

    place = ", ".join(map(value_of, (*serial.groups, serial.time)))
    message = f"{'the cases of ' * (len(units) == 1)}{unit_list(units)} are at the same time in a series ({place})"
    others = f", and there {'is 1 more repeat' if count == 2 else f'are {count - 1} more repeats'}" * (count > 1)
    named = "tell the series apart, as in a.b" if serial.groups else "name the factor whose levels are the series"
    return Fault(message + others, f"Their correlation would be 1. Average such units, or {named}.")
