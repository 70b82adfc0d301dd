"""The first and second partial derivatives of each operator and function of an expression.

All are in closed form, except those of a distribution function in its shape or degrees of freedom, which have none.
Those are five-point differences, and have about eight right digits.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.deferred import special
from glimpy.values.functions import FUNCTIONS, OPERATORS, Function, Numbers, is_a_step

Formula = Callable[..., Numbers]
_SHAPE_STEP = 0.004
"""A difference in a shape a has this step, times the lesser of a and √a. It balances truncation and rounding."""
_FIRST_DIFFERENCE = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
_SECOND_DIFFERENCE = {-2: -1 / 12, -1: 4 / 3, 0: -5 / 2, 1: 4 / 3, 2: -1 / 12}
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_SERIES_FROM = 10
"""From here on, the asymptotic series of the trigamma function is right to 14 digits with those Bernoulli numbers."""


class Rule(NamedTuple):
    """An operation with its derivatives. `slopes` are by the place of an operand, and `curvatures` by two places j ≤ k;
    those that are absent are 0. Each is a function of the operation's own value, followed by its operands."""

    compute: Formula
    slopes: dict[int, Formula] = {}  # noqa: RUF012
    curvatures: dict[tuple[int, int], Formula] = {}  # noqa: RUF012


def trigamma(x: Numbers) -> Numbers:
    """For x > 0, by the recurrence and then the asymptotic series. It takes a tenth of the time of scipy's."""
    inverse, series = 1 / (x + _SERIES_FROM), 0.0
    square = inverse * inverse
    for number in reversed(_BERNOULLI):
        series = (series + number) * square
    return inverse * (1 + inverse / 2 + series) + sum(1 / np.square(x + shift) for shift in range(_SERIES_FROM))


def _power(a: Numbers, b: Numbers) -> Numbers:
    """Squares and their derivatives are common, and np.power is slow for them."""
    if np.ndim(b) == 0 and b in (0, 1, 2):
        return np.float64(1) if b == 0 else a if b == 1 else a * a
    return np.power(a, b)


_ARITHMETIC = {
    "+": Rule(np.add, {0: lambda v, a, b: 1, 1: lambda v, a, b: 1}),
    "-": Rule(np.subtract, {0: lambda v, a, b: 1, 1: lambda v, a, b: -1}),
    "*": Rule(np.multiply, {0: lambda v, a, b: b, 1: lambda v, a, b: a}, {(0, 1): lambda v, a, b: 1}),
    "/": Rule(
        np.divide,
        {0: lambda v, a, b: 1 / b, 1: lambda v, a, b: -v / b},
        {(0, 1): lambda v, a, b: -1 / (b * b), (1, 1): lambda v, a, b: 2 * v / (b * b)},
    ),
    "**": Rule(
        _power,
        {0: lambda v, a, b: b * _power(a, b - 1), 1: lambda v, a, b: np.where(a == 0, 0, v * np.log(a))},
        {
            (0, 0): lambda v, a, b: np.where(b * (b - 1) == 0, 0, b * (b - 1) * _power(a, b - 2)),
            (0, 1): lambda v, a, b: np.where((a == 0) & (b > 1), 0, _power(a, b - 1) * (1 + b * np.log(a))),
            (1, 1): lambda v, a, b: np.where(a == 0, 0, v * np.log(a) ** 2),
        },
    ),
}
_SECOND_DERIVATIVES: dict[str, Formula] = {
    "%LOG": lambda v, x: -1 / (x * x),
    "%LOG10": lambda v, x: -1 / (x * x * math.log(10)),
    "%LOG2": lambda v, x: -1 / (x * x * math.log(2)),
    "%SQRT": lambda v, x: -0.25 / (v * x),
    "%ABS": lambda v, x: 0.0,
    "%SIN": lambda v, x: -v,
    "%COS": lambda v, x: -v,
    "%ANG": lambda v, p: (p - 0.5) / (2 * (p * (1 - p)) ** 1.5),
    "%LGA": lambda v, x: trigamma(x),
    "%DIG": lambda v, x: special.polygamma(2, x),
    "%TRG": lambda v, x: special.polygamma(3, x),
}
"""For the functions of one operand, whose first derivatives are in their own records."""


def _of_one_operand(compute: Formula, slope: Formula, second: Formula) -> Rule:
    return Rule(compute, {0: slope}, {(0, 0): second})


def _on_operands(formula: Formula) -> Formula:
    return lambda value, *operands: formula(*operands)


# Distribution functions


class _Distribution(NamedTuple):
    """`upper` is 1 minus the function, without the loss of digits. `density` is the function's derivative in the
    operand at `place`, and `log_slope` is the derivative of the logarithm of that. `shapes` are the places of the other
    operands in which it is smooth. `deviate` names its inverse."""

    upper: Formula
    density: Formula
    log_slope: Formula
    shapes: tuple[int, ...] = ()
    deviate: str = ""
    place: int = 0


def _gamma_density(x: Numbers, a: Numbers) -> Numbers:
    return np.where(x < 0, 0, np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a)))


def _beta_density(x: Numbers, a: Numbers, b: Numbers) -> Numbers:
    log = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
    return np.where((x < 0) | (x > 1), 0, np.exp(log))


def _binomial_upper(r: Numbers, n: Numbers, p: Numbers) -> Numbers:
    inside = np.where(r < 0, 1.0, np.where(r >= n, 0.0, special.betainc(np.floor(r) + 1, n - np.floor(r), p)))
    return np.where((p >= 0) & (p <= 1) & (n >= 0), inside, np.nan)


_DISTRIBUTIONS = {
    "%NP": _Distribution(
        lambda x: special.ndtr(-x), lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi), np.negative, (), "%ND"
    ),
    "%CHP": _Distribution(
        lambda x, df: special.chdtrc(df, np.maximum(x, 0)),
        lambda x, df: _gamma_density(x / 2, df / 2) / 2,
        lambda x, df: (df / 2 - 1) / x - 0.5,
        (1,),
        "%CHD",
    ),
    "%TP": _Distribution(
        lambda x, df: special.stdtr(df, -x),
        lambda x, df: np.exp(-(df + 1) / 2 * np.log1p(x * x / df) - special.betaln(df / 2, 0.5)) / np.sqrt(df),
        lambda x, df: -(df + 1) * x / (df + x * x),
        (1,),
        "%TD",
    ),
    "%FP": _Distribution(
        lambda x, m, n: special.fdtrc(m, n, np.maximum(x, 0)),
        lambda x, m, n: _beta_density(m * x / (m * x + n), m / 2, n / 2) * m * n / (m * x + n) ** 2,
        lambda x, m, n: (m / 2 - 1) / x - (m + n) / 2 * m / (m * x + n),
        (1, 2),
        "%FD",
    ),
    "%GP": _Distribution(
        lambda x, a: special.gammaincc(a, np.maximum(x, 0)), _gamma_density, lambda x, a: (a - 1) / x - 1, (1,), "%GD"
    ),
    "%BTP": _Distribution(
        lambda x, a, b: special.betainc(b, a, 1 - np.clip(x, 0, 1)),
        _beta_density,
        lambda x, a, b: (a - 1) / x - (b - 1) / (1 - x),
        (1, 2),
        "%BTD",
    ),
    "%BIP": _Distribution(
        _binomial_upper,
        lambda r, n, p: np.where((r < 0) | (r >= n), 0, -_beta_density(p, np.floor(r) + 1, n - np.floor(r))),
        lambda r, n, p: np.floor(r) / p - (n - np.floor(r) - 1) / (1 - p),
        (1,),
        place=2,
    ),
    "%PP": _Distribution(
        lambda r, mean: np.where((r < 0) & (mean >= 0), 1.0, special.gammainc(np.floor(r) + 1, mean)),
        lambda r, mean: np.where(r < 0, 0, -_gamma_density(mean, np.floor(r) + 1)),
        lambda r, mean: np.floor(r) / mean - 1,
        place=1,
    ),
}


def _difference(formula: Formula, place: int, order: int, *operands: Numbers) -> Numbers:
    shape = operands[place]
    step = _SHAPE_STEP * np.minimum(shape, np.sqrt(shape))
    weights = _FIRST_DIFFERENCE if order == 1 else _SECOND_DIFFERENCE

    def moved(steps: int) -> Numbers:
        return formula(*operands[:place], shape + steps * step, *operands[place + 1 :])

    return sum(weight * moved(steps) for steps, weight in weights.items()) / step**order


def _with_shapes(compute: Formula, place: int, slope: Formula, second: Formula, shapes: Sequence[int]) -> Rule:
    """`slope` and `second` are the derivatives in the operand at `place`, as functions of the operands alone."""
    slopes = {place: slope} | {shape: partial(_difference, compute, shape, 1) for shape in shapes}
    curvatures = {(place, place): second}
    for shape in shapes:
        curvatures[shape, shape] = partial(_difference, compute, shape, 2)
        for other in (place, *(earlier for earlier in shapes if earlier < shape)):
            curvatures[min(other, shape), max(other, shape)] = partial(_difference, slopes[other], shape, 1)
    return Rule(
        compute,
        {key: _on_operands(formula) for key, formula in slopes.items()},
        {key: _on_operands(formula) for key, formula in curvatures.items()},
    )


def _of_tail(compute: Formula, own: _Distribution, sign: int) -> Rule:
    def slope(*operands: Numbers) -> Numbers:
        return sign * own.density(*operands)

    def second(*operands: Numbers) -> Numbers:
        first = slope(*operands)
        return np.where(first == 0, 0, first * own.log_slope(*operands))

    return _with_shapes(compute, own.place, slope, second, own.shapes)


def _of_deviate(own: _Distribution) -> Rule:
    """By the rule for the derivatives of an inverse function."""
    compute = FUNCTIONS[own.deviate].compute

    def slope(p: Numbers, *shapes: Numbers) -> Numbers:
        return 1 / own.density(compute(p, *shapes), *shapes)

    def second(p: Numbers, *shapes: Numbers) -> Numbers:
        return -own.log_slope(compute(p, *shapes), *shapes) * slope(p, *shapes) ** 2

    return _with_shapes(compute, 0, slope, second, own.shapes)


def _of_step(function: Function) -> Rule:
    """A comparison with an invalid value is itself invalid."""
    return Rule(lambda *operands: np.where(np.isnan(sum(operands)), np.nan, function.compute(*operands)))


def upper_tail(name: str) -> str:
    """The name under which `RULES` has 1 minus a distribution function."""
    return f"1-{name}"


LOG1P, EXPM1 = "log(1+x)", "exp(x)-1"
RULES = {
    **_ARITHMETIC,
    **{name: _of_step(function) for name, function in (FUNCTIONS | OPERATORS).items() if is_a_step(function)},
    **{
        name: _of_one_operand(FUNCTIONS[name].compute, _on_operands(slope), second)
        for name, second in _SECOND_DERIVATIVES.items()
        if (slope := FUNCTIONS[name].slope)
    },
    "%EXP": _of_one_operand(np.exp, lambda v, x: v, lambda v, x: v),
    EXPM1: _of_one_operand(np.expm1, lambda v, x: np.exp(x), lambda v, x: np.exp(x)),
    LOG1P: _of_one_operand(np.log1p, lambda v, x: 1 / (1 + x), lambda v, x: -1 / np.square(1 + x)),
    **{name: _of_tail(FUNCTIONS[name].compute, own, 1) for name, own in _DISTRIBUTIONS.items()},
    **{upper_tail(name): _of_tail(own.upper, own, -1) for name, own in _DISTRIBUTIONS.items()},
    **{own.deviate: _of_deviate(own) for own in _DISTRIBUTIONS.values() if own.deviate},
}
"""By the name of each function that works unit by unit, and the symbol of each operator."""
