"""A polynomial of high degree keeps its digits, however it is written. Exact rational arithmetic gives the answers."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import glimpy
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.design.powers import lost_from_powers

RANDOM = np.random.default_rng(5)
X = np.append(RANDOM.uniform(-9, -3, 39), -4.0)
Y, GROUP = np.sin(X) + RANDOM.normal(0, 0.01, 40), np.arange(40) % 2 + 1
ALL = tuple(range(1, 11))


@cache
def _exact(degrees, has_groups):
    """The estimates and standard errors of the powers, by Gauss-Jordan elimination on the normal equations."""
    rows = [[Fraction(x) ** k for k in (*degrees, 0)] + [int(g) - 1] * has_groups for x, g in zip(X, GROUP)]
    design, y, width = np.array(rows), np.array([Fraction(y) for y in Y]), len(rows[0])
    table = np.column_stack([design.T @ design, np.eye(width, dtype=int).astype(object), design.T @ y])
    for pivot in range(width):
        row = table[pivot] / table[pivot, pivot]
        table -= np.outer(table[:, pivot], row)
        table[pivot] = row
    scale = sum((y - design @ table[:, -1]) ** 2) / (len(y) - width)
    variances = scale * table[:, width:-1].diagonal()
    return table[: len(degrees), -1].astype(float), np.sqrt(variances[: len(degrees)].astype(float))


@pytest.mark.parametrize(
    ("setting", "term", "degrees"),
    [
        ("", lambda k: f"{{x**{k}}}", ALL),
        ("", lambda k: f"{{x**{k}}}", ALL[::-1]),
        ("", lambda k: f"{{x**{k}}}", ALL[1:]),
        ("", lambda k: f"{{x**({k})}}", (-3, -2, -1, *ALL[:6])),
        ("", lambda k: "{" + "*".join("x" * k) + "}", ALL),
        ("", lambda k: f"{{x**{k}}}" if k < 6 else f"{{x**{k - 6}}}.{{x**6}}" if k > 6 else "{x**6}", ALL),
        ("".join(f"$calc x{k} = x**{k} " for k in ALL), lambda k: f"x{k}", ALL),
        ("$calc w = 0.3 $weight w", lambda k: f"{{x**{k}}}", ALL),
        ("$factor g $eliminate g", lambda k: f"{{x**{k}}}", ALL),
    ],
)
def test_a_polynomial_has_twelve_right_digits(setting, term, degrees):
    session = glimpy.Session()
    session.load({"x": X, "y": Y, "g": GROUP})
    session.run(f"{setting} $yvar y $fit {' + '.join(map(term, degrees))}")
    estimates, errors = _exact(degrees, "eliminate" in setting)
    np.testing.assert_allclose(session["%pe"][-len(degrees) :], estimates, rtol=1e-12)
    np.testing.assert_allclose(session["%se"][-len(degrees) :], errors, rtol=1e-12)


def _lost(*variates):
    design = Design([Part(variate=variate) for variate in variates], len(variates[0]))
    return lost_from_powers(design, np.ones(len(variates), bool))


def test_a_product_of_two_variates_with_zeros_is_made_exact():
    x, z = np.append(X, [0, 2]), np.append(np.exp(Y), [3, 0])
    product = x**3 * z / 7
    low = _lost(x, z, product)[:, 2]
    ratios = [(Fraction(v) + Fraction(e)) / (Fraction(a) ** 3 * Fraction(b)) for v, e, a, b in zip(product, low, X, z)]
    assert max(ratios) / min(ratios) - 1 < 1e-29 and not low[-2:].any()


def test_columns_that_are_exact_or_only_nearly_powers_are_left_alone():
    years = np.arange(1990.0, 2020)
    assert _lost(years, years**2, years**3) is None
    assert _lost(X, np.round(X**2, 10), Y, 0 * X, 0 * X + 2) is None
