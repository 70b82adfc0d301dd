"""Recovers what rounding took from the columns that are powers and products of others.

Rounding each power of x on its own breaks the relations among them, and a polynomial of high degree then loses half
its digits, however well it is solved. The relations are found from the numbers, so it does not matter whether a power
was written as x**3 or x*x*x, or calculated beforehand. No value moves by more than its own rounding error.
"""

import math
from fractions import Fraction

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import EPSILON, Bools, Floats
from glimpy.numeric.support.twice_precise import Pair, times, two_product

_MOST_VARIATES = 100
"""The search grows as the fourth power of the number of variates, so it is not made among more."""
_SAMPLED_ROWS = 200
"""The exponents are estimated from about this many rows, and then checked on all."""
_LARGEST_DENOMINATOR = 12
_EXPONENT_ERROR = 1e-6
"""An estimated exponent is taken to be a fraction if it is this near to one."""
_HIGHEST_DEGREE = 200
"""A product of so many mantissas is still far from underflow."""
_ROUNDING = 64 * EPSILON
"""A power that took many operations may have this relative error."""


def _exponents(variate: Floats, bases: list[Floats]) -> list[Fraction] | None:
    """The fractions e for which |variate| seems to be a multiple of Π |base|^e, by a regression of the logarithms."""
    step = len(variate) // _SAMPLED_ROWS + 1
    logs = np.log(np.abs([own[::step] for own in (variate, *bases)]))
    logs -= logs.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(logs[1:].T, logs[0], rcond=None)[0].tolist()
    exponents = []
    for slope in slopes:
        exponents.append(Fraction(slope).limit_denominator(_LARGEST_DENOMINATOR))
        if abs(slope - exponents[-1]) > _EXPONENT_ERROR:
            return None
    return exponents if any(exponents) else None


def _product(factors: list[Floats], degrees: list[int]) -> tuple[Pair, Floats]:
    """Π |factor|^degree, over the positive degrees. Its power of 2 is kept apart, so that it cannot overflow."""
    rows = len(factors[0])
    product: Pair = np.ones(rows), np.zeros(rows)
    twos = np.zeros(rows)
    for factor, degree in zip(factors, degrees):
        if degree > 0:
            mantissa, exponent = np.frexp(np.abs(factor))
            twos += degree * exponent
            for _ in range(degree):
                product = times(product, mantissa)
    return product, twos


def _relative_errors(variate: Floats, bases: list[Floats]) -> Floats | None:
    """The share by which each value falls short of an exact multiple of a product of powers of the bases; or None if
    it is no such thing. None of them may be 0."""
    if not bases or (exponents := _exponents(variate, bases)) is None:
        return None
    root = math.lcm(*(exponent.denominator for exponent in exponents))
    factors, degrees = [variate, *bases], [-root, *(int(exponent * root) for exponent in exponents)]
    if sum(map(abs, degrees)) > _HIGHEST_DEGREE:
        return None
    above, twos_above = _product(factors, degrees)
    below, twos_below = _product(factors, [-degree for degree in degrees])
    # The ratio of the two products would be the same in every row but for rounding, so the first row's is taken out.
    twos = twos_above - twos_below
    shift = np.exp2(twos - twos[0])
    left, right = times(above, below[0][0] * shift), times(below, above[0][:1])
    errors = ((left[0] - right[0]) + (left[1] - right[1])) / right[0]
    errors = (errors - errors[0]) / root
    return errors if np.abs(errors).max() <= _ROUNDING else None


def _simplest_first(variate: Floats) -> tuple[int, float]:
    """A product has the zeros of all its factors, and a higher power has a wider range."""
    sizes = np.abs(variate[variate != 0])
    return -len(sizes), math.log(sizes.max()) - math.log(sizes.min()) if len(sizes) else 0.0


def _lost_from_variates(variates: dict[int, Floats]) -> dict[int, Floats]:
    """What must be added to each variate that is a rounded product of powers of simpler ones."""
    bases, lost = list[Floats](), dict[int, Floats]()
    for key in sorted(variates, key=lambda key: _simplest_first(variates[key])):
        variate = variates[key]
        if not len(rows := np.flatnonzero(variate)):
            continue
        usable = [own for base in bases if (own := base[rows]).all() and np.ptp(np.abs(own))]
        if (errors := _relative_errors(variate[rows], usable)) is None:
            bases.append(variate)
        elif np.abs(errors).max() > _ROUNDING**2:
            lost[key] = np.zeros(len(variate))
            lost[key][rows] = variate[rows] * errors
    return lost


def lost_from_powers(design: Design, is_examined: Bools) -> Floats | None:
    """The low part of the dense design, in which the powers and products among the examined columns have twice the
    precision; or None if none of them was rounded."""
    variates = {
        place: np.asarray(part.variate, float)
        for place, (part, columns) in enumerate(zip(design.parts, design.columns))
        if part.variate is not None and is_examined[columns].any()
    }
    if not (1 < len(variates) <= _MOST_VARIATES and (lost := _lost_from_variates(variates))):
        return None
    low = np.zeros((design.rows, design.width))
    for place, variate in variates.items():
        part, columns = design.parts[place], design.columns[place]
        coding = np.ones((1, 1)) if part.codes is None else part.cells.rows(part.codes)
        low[:, columns] = two_product(coding, variate[:, None])[1]
        if place in lost:
            low[:, columns] += coding * lost[place][:, None]
    return low
