"""The linear constraints that make a smooth monotone, in each group of units that has a curve of its own.

What is constrained is the *whole curve*: every term that has the smooth, and any straight line in the same variate.
Where another variate multiplies all of those, as in Z.%RISING(X), the curve is that variate's coefficient.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import Term
from glimpy.models.terms.coding import Coding, TermCoding, cell_codes, variate_columns
from glimpy.numeric.design.expansions import Expansion
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.values.vectors import written

_MOST_MULTIPLIERS = 6
"""A curve is constrained at each corner of the ranges of the variates that multiply parts of it: here up to 64."""
_STRAIGHT = 1e-7
"""A column is a straight line in x if it departs from one by less than this share of its rise."""


class MonotoneCurve(NamedTuple):
    """The constraints on one whole curve: `rows` @ β ≥ 0, for the coefficients β at `places`.

    `group` describes the units that have this curve. It is made of the `terms`, which all have the `multipliers`.
    """

    key: str
    direction: int
    group: str
    terms: Sequence[Term]
    multipliers: Sequence[str]
    places: Ints
    rows: Floats


class _Share(NamedTuple):
    """A term that adds to a curve through one of its variates, `name`. `rows` are that variate's columns of the
    constraint matrix, and `first` is the position of the term's first column."""

    coded: TermCoding
    first: int
    name: str
    rows: Floats

    @property
    def multipliers(self) -> frozenset[str]:
        return frozenset(name for name, _ in self.coded.variates) - {self.name}


def _is_one_column(frame: Frame, coded: TermCoding, name: str) -> bool:
    return coded._replace(factors=(), variates=((name, dict(coded.variates)[name]),)).width(frame.data) == 1


def _line_rise(frame: Frame, name: str, expansion: Expansion | None, x: Floats) -> float:
    """How far a variate's first column rises over the range of x, or 0 if it is not a straight line in x."""
    values, low, high = variate_columns(frame.data[name], expansion, frame.rows)[0], x.argmin(), x.argmax()
    rise = float(values[high] - values[low])
    misfit = np.abs(values - values[low] - rise * (x - x[low]) / (x[high] - x[low])).max()
    return rise if misfit < _STRAIGHT * abs(rise) else 0.0


def _shares(coding: Coding, frame: Frame, key: str, smooth: Smooth, x: Floats) -> Iterator[_Share]:
    rising, columns = smooth.margins[0].rising(), coding.columns(frame.data)
    # The first column of a smooth is its straight part.
    of_line = rising[:, :1] / _line_rise(frame, key, smooth, x)
    for coded in coding.terms:
        start = columns[coded.term].start
        if key in dict(coded.variates):
            yield _Share(coded, start, key, rising)
            continue
        for name, own in coded.variates:
            if _is_one_column(frame, coded, name) and (rise := _line_rise(frame, name, own, x)):
                yield _Share(coded, start, name, rise * of_line)
                break


def _places(share: _Share, frame: Frame, outer: Sequence[str]) -> Ints:
    """The term's coefficients, by column of the `outer` variates, by column of the factors, and by its own column."""
    coded, names = share.coded, [name for name, _ in share.coded.variates]
    widths = [TermCoding((), (), (variate,)).width(frame.data) for variate in coded.variates]
    places = share.first + np.arange(coded.width(frame.data)).reshape(*widths, -1)
    axes = [names.index(name) for name in (*outer, share.name)]
    places = np.moveaxis(places, axes, [*range(len(outer)), -1])
    return places.reshape(math.prod(widths[axis] for axis in axes[:-1]), -1, share.rows.shape[1])


def _ranges(values: Floats, cells: Ints) -> Floats:
    """A row for each cell, with its least and its greatest value."""
    low, high = np.full(cells.max() + 1, np.inf), np.full(cells.max() + 1, -np.inf)
    np.minimum.at(low, cells, values)
    np.maximum.at(high, cells, values)
    return np.column_stack([low, high])


def _held(
    frame: Frame, key: str, direction: int, x: Floats, shares: list[_Share], outer: list[str]
) -> Iterator[MonotoneCurve]:
    """Yields the curves that the `outer` variates multiply, by cell of the factors and corner of other variates."""
    data = frame.data
    factors = list(dict.fromkeys(name for share in shares for name, _ in share.coded.factors))
    inner = {name: own for s in shares for name, own in s.coded.variates if name in s.multipliers - set(outer)}
    if len(inner) > _MOST_MULTIPLIERS:
        raise Fault(f"{written(key)} cannot be held monotone at every value of {len(inner)} variates", "Use fewer.")
    codes = cell_codes(factors, data, frame.rows) if factors else np.zeros(frame.count, int)
    _, firsts, cells = np.unique(codes, return_index=True, return_inverse=True)
    units = frame.units_of(firsts)
    columns = [Design(s.coded._replace(variates=()).parts(data, units), len(units)).dense() for s in shares]
    ranges = [_ranges(variate_columns(data[name], own, frame.rows)[0], cells) for name, own in inner.items()]
    places, terms = [_places(share, frame, outer) for share in shares], [share.coded.term for share in shares]
    # A cell with one value of the variate has no curve.
    for cell in np.flatnonzero(np.ptp(_ranges(x, cells), axis=1)):
        levels = [f"{written(name)}={data[name].label(data[name].codes_of(units[[cell]])[0])}" for name in factors]
        for corner in dict.fromkeys(product(*(own[cell].tolist() for own in ranges))):
            at = dict(zip(inner, corner))
            group = ", ".join([*levels, *(f"{written(name)}={brief(float(f'{at[name]:.4g}'))}" for name in at)])
            weights = [own[cell] * math.prod(at.get(n, 1) for n in s.multipliers) for s, own in zip(shares, columns)]
            rows = direction * np.hstack([np.kron(own[own != 0], s.rows) for s, own in zip(shares, weights)])
            for column in range(len(places[0])):
                used = np.concatenate([where[column, own != 0].ravel() for where, own in zip(places, weights)])
                if len(used):
                    yield MonotoneCurve(key, direction, group, terms, outer, used, rows)


def _monotone_smooths(coding: Coding) -> dict[str, Smooth]:
    variates = (variate for coded in coding.terms for variate in coded.variates)
    return {name: own for name, own in variates if isinstance(own, Smooth) and own.direction}


def constrained_curves(coding: Coding, frame: Frame) -> Iterator[MonotoneCurve]:
    for key, smooth in _monotone_smooths(coding).items():
        x = variate_columns(frame.data[key], None, frame.rows)[0]
        shares = list(_shares(coding, frame, key, smooth, x))
        sets = list(dict.fromkeys(share.multipliers for share in shares if share.name == key))
        for outer in (own for own in sets if not any(other < own for other in sets)):
            within = [
                share
                for share in shares
                if outer <= share.multipliers
                and all(_is_one_column(frame, share.coded, name) for name in share.multipliers - outer)
            ]
            yield from _held(frame, key, smooth.direction, x, within, sorted(outer))
