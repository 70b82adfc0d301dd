"""The tables of $KAPLAN where events compete."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.survival.incidence import Incidence
from glimpy.numeric.survival.product_limit import counts_between, places_of
from glimpy.results import Column, Table

Leading = Callable[[list[int] | int], list[Column]]
"""Gives the column of any factor, from the number of rows for each of its levels."""


def _at_times(curve: Incidence, times: Floats) -> Incidence:
    """With the counts since the time before. Past its end a curve is unknown, unless all have had an event."""
    done, waiting = places_of(times, curve.times)
    events, competing, censored = (counts_between(own, done) for own in (curve.events, curve.competing, curve.censored))
    free = np.append(1, curve.free)[done]
    is_unknown = (waiting == len(curve.times)) & (free > 0)
    incidence, error = (np.where(is_unknown, np.nan, np.append(0, own)[done]) for own in (curve.incidence, curve.error))
    return Incidence(times, np.append(curve.at_risk, 0)[waiting], events, competing, censored, free, incidence, error)


def curve_table(curves: Sequence[Incidence], leading: Leading, times: list[float], level: float, digits: int) -> Table:
    rows = [_at_times(curve, np.unique(times) if times else curve.times[curve.events > 0]) for curve in curves]
    whole = Incidence(*map(np.concatenate, zip(*rows)))
    lower, upper = whole.limits(critical_value(level, math.inf))
    columns = [
        *leading([len(own.times) for own in rows]),
        Column("time", "time", whole.times, "data"),
        Column("at_risk", "at risk", whole.at_risk, "data"),
        Column("events", "events", whole.events, "data"),
        Column("competing", "competing", whole.competing, "data"),
        Column("incidence", "incidence", whole.incidence),
        Column("se", "s.e.", whole.error),
        Column("lower", f"lower {100 * level:g}%", lower),
        Column("upper", f"upper {100 * level:g}%", upper),
    ]
    return Table("incidence", columns, digits=digits)


def totals_table(curves: Sequence[Incidence], leading: Leading, title: str, notes: list[str], digits: int) -> Table:
    counts = np.array([[own.sum() for own in (curve.events, curve.competing, curve.censored)] for curve in curves])
    columns = [
        *leading(1),
        Column("units", "units", counts.sum(axis=1), "data"),
        *(Column(key, key, own, "data") for key, own in zip(("events", "competing", "censored"), counts.T)),
    ]
    return Table("outcomes", columns, title, notes, digits=digits)
