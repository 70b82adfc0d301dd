"""What a large fit does to save time changes none of its answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import glimpy
from glimpy.numeric.design import matrix
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.distributions.quasi import quasi_family

RANDOM = np.random.default_rng(0)
MEANS = np.exp(3 * RANDOM.normal(size=3000))
COUNTS, AMOUNTS, SHARES = RANDOM.poisson(MEANS) * 1.0, RANDOM.gamma(0.5, MEANS), MEANS / (1 + MEANS)
SUCCESSES = RANDOM.binomial(3, SHARES) / 3
CLOSED_FORMS = {
    "Poisson": (lambda m: m, COUNTS, MEANS, lambda y, m: 2 * special.kl_div(y, m)),
    "gamma": (lambda m: m**2, AMOUNTS, MEANS, lambda y, m: 2 * (y / m - 1 - np.log(y / m))),
    "cubic": (lambda m: m**3, 1e6 * AMOUNTS, 1e6 * MEANS, lambda y, m: (y - m) ** 2 / (y * m**2)),
    "Normal": (np.ones_like, AMOUNTS - 5, MEANS - 5, lambda y, m: (y - m) ** 2),
    "binomial": (
        lambda m: m * (1 - m),
        SUCCESSES,
        SHARES,
        lambda y, m: 2 * (special.rel_entr(y, m) + special.rel_entr(1 - y, 1 - m)),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_tabulated_quasi_deviance(name):
    variance, y, means, exact = CLOSED_FORMS[name]
    calls = []
    family = quasi_family(lambda mean: (calls.append(len(mean)), (variance(mean), 0 * mean))[1])
    with np.errstate(all="ignore"):
        assert_allclose(family.deviance(y, Identity(means)), exact(y, means), rtol=1e-7, atol=1e-11 * (name != "cubic"))
    assert len(calls) < 64


def test_a_variance_with_a_kink_is_integrated_directly():
    family = quasi_family(lambda mean: (np.maximum(mean, 3) * mean, 0 * mean))
    with np.errstate(all="ignore"):
        many, few = (family.deviance(AMOUNTS[:count], Identity(MEANS[:count])) for count in (3000, 50))
    assert_allclose(many[:50], few, rtol=1e-12)


@pytest.mark.parametrize("contrast", ["", "$contrast b helmert"])
def test_wide_packs_give_the_same_scores(contrast, monkeypatch):
    monkeypatch.setattr(matrix, "_WORTH_WIDE_PACKS", 0)
    random, session = np.random.default_rng(1), glimpy.Session()
    columns = {key: random.integers(1, levels + 1, 45_000) for key, levels in zip("abcd", (3, 7, 40, 90))}
    session.load(columns | {"x": random.normal(size=45_000), "y": random.poisson(0.3, 45_000)})
    session.run(f"$factor a b c d {contrast} $yvar y $error p $fit a*b + c + d + a.x")
    # The deviance and the likelihood equations, from the fitted values alone.
    y, means = session["y"], session["%fv"]
    assert session["%dv"] == pytest.approx(2 * special.kl_div(y, means).sum(), rel=1e-12)
    for key in "abcd":
        assert_allclose(np.bincount(columns[key], y - means), 0, atol=1e-4)
    problem, coefficients = (fit := session.workspace.last_fit()).problem, 0.9 * fit.solution.coefficients
    assert_allclose(problem.evaluate(coefficients).score, problem.evaluate(coefficients, "expected").score, atol=1e-9)
