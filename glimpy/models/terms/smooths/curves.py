"""Finds the coefficients and the penalties of each curve. A smooth term has a curve for each level of its factors."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.statement.model import Term, term_text
from glimpy.models.terms.coding import Coding, Data, TermCoding
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import written


class Curve(NamedTuple):
    """`places` are the positions of its coefficients, and `penalties` are diagonals over those.

    It is multiplied by one `column` of the rest of its term, `by`. `block` numbers the linear predictor that it is in.
    """

    term: Term
    label: str
    places: Ints
    penalties: list[Floats]
    smooths: dict[str, Smooth]
    by: TermCoding
    column: int
    block: int = 0
    is_of_mean: bool = True


def _penalties(smooths: list[Smooth]) -> list[Floats]:
    """In a tensor product, each smooth's penalty is its Kronecker product with the identities of the others."""
    ones = [np.ones(len(smooth.suffixes)) for smooth in smooths]
    return [
        reduce(np.kron, [*ones[:index], penalty, *ones[index + 1 :]])
        for index, smooth in enumerate(smooths)
        for penalty in smooth.penalties
        if penalty.any()
    ]


def _curves(coded: TermCoding, first: int, data: Data) -> Iterator[Curve]:
    smooths = {name: own for name, own in coded.variates if isinstance(own, Smooth)}
    if not smooths:
        return
    by = coded._replace(variates=tuple(variate for variate in coded.variates if variate[0] not in smooths))
    # The levels of the factors change fastest, and the columns of the first variate slowest.
    widths = [TermCoding((), (), (variate,)).width(data) for variate in coded.variates]
    places = first + np.arange(coded.width(data)).reshape(*widths, coded._replace(variates=()).width(data))
    axes = [axis for axis, (name, _) in enumerate(coded.variates) if name in smooths]
    places = np.moveaxis(places, axes, range(-len(axes), 0)).reshape(-1, math.prod(widths[axis] for axis in axes))
    if len(smooths) > 1 and any(smooth.direction for smooth in smooths.values()):
        raise Fault(f"in {term_text(coded.term)}, a monotone smooth cannot be crossed with another smooth")
    name, penalties = ".".join(map(written, smooths)), _penalties(list(smooths.values()))
    for column, (label, own) in enumerate(zip(by.labels(data), places)):
        label = f"{label}.{name}" if by.factors or by.variates else name
        yield Curve(coded.term, label, own, penalties, smooths, by, column)


def curves_of(coding: Coding, data: Data) -> list[Curve]:
    columns = coding.columns(data)
    return [curve for coded in coding.terms for curve in _curves(coded, columns[coded.term].start, data)]


def penalised_columns(coding: Coding, data: Data) -> Bools:
    is_penalised = np.zeros(sum(coded.width(data) for coded in coding.terms), bool)
    for curve in curves_of(coding, data):
        is_penalised[curve.places] = np.any(curve.penalties, axis=0)
    return is_penalised


def placed(rows: list[tuple[Ints, Floats]], size: int) -> Floats:
    """Builds a matrix of `size` columns from the positions and the values of each row's non-zero entries."""
    matrix = np.zeros((len(rows), size))
    for row, (places, values) in zip(matrix, rows):
        row[places] = values
    return matrix
