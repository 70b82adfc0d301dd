"""A combination of the columns of a basis, as one function of its variate."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from glimpy.faults import Fault
from glimpy.files.models.sql import text
from glimpy.files.models.sql.text import number, product, total
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.smoothing.bases import Margin, Smooth
from glimpy.numeric.support.arrays import Floats

_HIGHEST_DEGREE = 15
"""Beyond this degree, a sum of powers cancels too much to keep nine digits."""


def _cubic(x: str, origin: float, coefficients: Floats) -> str:
    """Horner's rule, in the powers of x - origin."""
    degree, distance = int(np.flatnonzero(coefficients).max(initial=0)), f"({x} - {number(origin)})"
    value = number(coefficients[degree])
    for coefficient in coefficients[:degree][::-1]:
        value = f"({value} * {distance} + {number(coefficient)})"
    return value


def _piecewise(x: str, knots: Floats, cubics: Floats, coefficients: Floats) -> str:
    """The `cubics` are as `piecewise_cubics` takes them."""
    pieces, origins = np.tensordot(coefficients, cubics, 1).T, np.append(knots[0], knots)
    return text.by_interval(x, knots.tolist(), [_cubic(x, origin, own) for origin, own in zip(origins, pieces)])


def _smooth(x: str, margin: Margin, coefficients: Floats) -> str:
    knots = np.array(margin.knots)
    if margin.is_cyclic:
        x = f"({x} - {number(knots[-1])} * FLOOR({x} / {number(knots[-1])}))"
    return _piecewise(x, knots, margin.cubics / (knots[-1] - knots[0]) ** np.arange(4)[:, None], coefficients)


def _surface(x: str, z: str, smooth: Smooth, coefficients: Floats) -> str:
    first, second = smooth.margins
    rows = np.append(0, coefficients).reshape(len(first.roughness), -1)
    products = [product(_smooth(x, first, unit), _smooth(z, second, row)) for unit, row in zip(np.eye(len(rows)), rows)]
    return total([*products, number(-float(coefficients @ smooth.centres))])


def _polynomial(x: str, recurrence: Recurrence, coefficients: Floats) -> str:
    """A sum of the powers of the standardised variate u."""
    if len(coefficients) > _HIGHEST_DEGREE:
        raise Fault(f"a polynomial of degree above {_HIGHEST_DEGREE} has no accurate form in SQL", "Fit a spline.")
    (centres, norms), u = recurrence, Polynomial([0, 1])
    columns = [Polynomial([0]), Polynomial([1 / norms[0]])]
    for centre, norm, following in zip(centres, norms, norms[1:]):
        columns.append(((norms[1] * u + (centres[0] - centre)) * columns[-1] - norm * columns[-2]) / following)
    powers = np.zeros(len(coefficients) + 1)
    for coefficient, column in zip(coefficients, columns[2:]):
        powers[: len(column.coef)] += coefficient * column.coef
    standardised = f"({x} - {number(centres[0])}) / {number(norms[1])}"
    return total(
        [number(powers[0]), *(f"{number(own)} * POWER({standardised}, {k})" for k, own in enumerate(powers[1:], 1))]
    )


def curve(variates: Sequence[str], expansion: Expansion | None, coefficients: Floats) -> str:
    """A surface has two `variates`, and any other basis has one."""
    x = variates[0]
    match expansion:
        case Spline():
            return _piecewise(x, *expansion.pieces, coefficients)
        case Smooth(margins=(margin,)):
            return _smooth(x, margin, coefficients)
        case Smooth():
            return _surface(x, variates[1], expansion, coefficients)
        case Recurrence():
            return _polynomial(x, expansion, coefficients)
    assert expansion is None
    return product(number(coefficients[0]), x)
