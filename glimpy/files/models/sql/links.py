"""The inverse links in SQL, each to ten or more significant digits."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.files.models.sql.text import ONE, ZERO, bounded, case, number, product, total
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.support.deferred import special

_SMALL_HAZARD = 1e-5
"""Below this h, two terms of the series for 1 - exp(-h) are more accurate than the subtraction."""
_TAIL_SCALE, _TAIL_DEGREE = 4.0, 17
"""With these, the polynomial for the Normal tail has a relative error below 1e-12."""
_AT_ZERO = 1e-8
"""A predictor this little below 0 is that of a unit whose mean rests on the boundary."""


def one_less_exp(hazard: str) -> str:
    """1 - exp(-h)."""
    series = f"{hazard} * (1E0 - {hazard} / 2E0)"
    return case([(f"{hazard} < {number(_SMALL_HAZARD)}", series)], f"1E0 - EXP(-{hazard})")


@cache
def _tail_coefficients() -> list[float]:
    """Φ(-a) = exp(-a²/2) P(u) / (c + a), where u = (c - a) / (c + a), and the polynomial P is found by interpolation at
    Chebyshev's points."""

    def exact(u: Any) -> Any:
        a = _TAIL_SCALE * (1 - u) / (1 + u)
        return special.erfcx(a / math.sqrt(2)) / 2 * (_TAIL_SCALE + a)

    chebyshev = np.polynomial.chebyshev
    return list(chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, _TAIL_DEGREE)))


def normal_probability(z: str) -> str:
    """Standard SQL has no error function."""
    scale, (constant, *others) = number(_TAIL_SCALE), _tail_coefficients()
    u = f"{number(2 * _TAIL_SCALE)} / ({scale} + ABS({z})) - 1E0"
    polynomial = total([number(constant), *(f"{number(own)} * POWER({u}, {k})" for k, own in enumerate(others, 1))])
    tail = f"EXP(-POWER({z}, 2) / 2E0) * {polynomial} / ({scale} + ABS({z}))"
    is_low = f"{z} < 0"
    return total([case([(is_low, ZERO)], ONE), product(case([(is_low, ONE)], number(-1)), tail)])


def _power(power: float, eta: str) -> str:
    if power == -1:
        return f"(1E0 / NULLIF({eta}, 0))"
    least = -_AT_ZERO if power > 0 else 0
    return f"POWER({case([(f'{eta} > {number(least)}', f'ABS({eta})')])}, {number(1 / power)})"


_INVERSES: dict[str, Callable[[str], str]] = {
    "identity": lambda eta: eta,
    "log": lambda eta: f"EXP({eta})",
    "logit": lambda eta: f"(1E0 / (1E0 + EXP(-{eta})))",
    "probit": normal_probability,
    "complementary log-log": lambda eta: one_less_exp(f"EXP({eta})"),
    "loglog": lambda eta: f"EXP(-EXP(-{eta}))",
    "cauchit": lambda eta: f"(0.5E0 + ATAN({eta}) / {number(math.pi)})",
}


def mean_at(link: Link, eta: str) -> str:
    if link.power is not None:
        return bounded(_power(link.power, eta))
    if link.name not in _INVERSES:
        raise Fault(f"the {link.name} link has no form in SQL", "Write the model as .json.")
    return bounded(_INVERSES[link.name](eta))
