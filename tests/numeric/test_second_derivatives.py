"""Every function's derivatives against differences of its values, and the tails of a log density against scipy's."""

import numpy as np
import pytest
from scipy import special, stats

from glimpy.language.parser import parse
from glimpy.values.derivatives import Dual, differentiate
from glimpy.values.functions import FUNCTIONS
from glimpy.values.log_densities import LogDensity
from glimpy.values.partials import RULES, trigamma

OF_ONE = ["LOG", "LOG10", "LOG2", "EXP", "SQRT", "ABS", "SIN", "COS", "ANG", "NP", "ND", "LGA", "DIG", "TRG"]
TAILS = ["%NP(a*b)", "%BIP(2,7,a)", "%PP(3,b)", "%FP(a,b,c)", "%BTP(a,b,c)", "%CHP(a,b)", "%TP(a,b)", "%GP(a,b)"]
SMOOTH = [
    *(f"%{name}(a*b/c)" for name in OF_ONE),
    *TAILS,
    *(f"1-{tail}" for tail in TAILS),
    *(f"{name}(a,b)" for name in ("%CHD", "%TD", "%GD")),
    *("%FD(a,b,c)", "%BTD(a,b,c)", "a**b", "a**2*b**1", "(a*b)**(a+c)", "a/b/(a-c)", "-a*a", "%IF(a>1,b,a*c*c)"),
    *("%LOG(1+a*b)", "1-%EXP(a*b)", "%EXP(a*c)-1", "%NP(b)-%NP(a*a)", "1-a/(a+b)"),
]
POINT = np.array([0.3, 2.6, 4.2])


def variables(values):
    return {name: Dual(np.float64(value), {place: 1.0}, {}) for place, (name, value) in enumerate(zip("ABC", values))}


def accurate(text, *values):
    return LogDensity(parse("expression", text), list("ABC"), None).at(variables(values))


def plain(text, values):
    return differentiate(parse("expression", text), lambda name: variables(values)[name.word])


def test_every_function_that_works_unit_by_unit_has_a_rule():
    assert {name for name, function in FUNCTIONS.items() if function.kind == "each"} <= RULES.keys()


@pytest.mark.parametrize("text", SMOOTH)
def test_derivatives_agree_with_differences(text):
    found, steps = accurate(text, *POINT), 1e-4 * np.eye(3)
    assert found.value == pytest.approx(plain(text, POINT).value, rel=1e-12)
    for j, step in enumerate(steps):
        above, below = plain(text, POINT + step), plain(text, POINT - step)
        assert found.slopes.get(j, 0) == pytest.approx((above.value - below.value) / 2e-4, rel=1e-5, abs=1e-7)
        for k in range(j, 3):
            second = (above.slopes.get(k, 0) - below.slopes.get(k, 0)) / 2e-4
            assert found.curvatures.get((j, k), 0) == pytest.approx(second, rel=1e-4, abs=1e-6)


def test_the_trigamma_function():
    x = np.logspace(-8, 12, 200)
    np.testing.assert_allclose(trigamma(x), special.polygamma(1, x), rtol=1e-13)


@pytest.mark.parametrize("z", [-500, -45, -9, 0.5, 9])
def test_normal_tails(z):
    ratio = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
    for text, at, sign in (("%LOG(%NP(a))", z, 1), ("%LOG(1-%NP(a))", -z, -1), ("%LOG(%NP(999)-%NP(a))", -z, -1)):
        found = accurate(text, at)
        assert found.value == pytest.approx(special.log_ndtr(z), rel=1e-12, abs=1e-15)
        assert found.slopes[0] == pytest.approx(sign * ratio, rel=1e-9)
        assert found.curvatures[0, 0] == pytest.approx(-ratio * (z + ratio), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "at", "value", "slope"),
    [
        ("%LOG(1+%EXP(a))", 800, 800, 1),
        ("%LOG(%EXP(a)/(1+%EXP(a)))", -800, -800, 1),
        ("%LOG(1-%EXP(a)/(1+%EXP(a)))", 800, -800, -1),
        ("%LOG(1-%EXP(-%EXP(a)))", -50, -50, 1),
        ("%LOG(%EXP(a)-1)", 900, 900, 1),
        ("%LOG(0.5*%EXP(-a*a)+0.5*%EXP(-2*a*a))", 40, np.log(0.5) - 1600, -80),
        ("%LOG(1-%GP(a,1))", 200, -200, -1),
        ("0*%LOG(-a)+(a>0)*a+(a<0)*%SQRT(-a)", 2, 2, 1),
    ],
)
def test_values_that_the_plain_formula_would_lose(text, at, value, slope):
    found = accurate(text, at)
    assert (found.value, found.slopes[0]) == pytest.approx((value, slope), rel=1e-12)
    assert np.isfinite(list(found.curvatures.values())).all()
