import math

import numpy as np
import pytest
from helpers import codes, last, loaded, sample


def test_clearing_the_linked_models():
    session = sample("$yvar y $random b $dispersion x $fit x $random $dispersion $gee b $fit x $gee $fit x")
    assert session["%dv"] == pytest.approx(138.9)


def test_a_variance_at_zero_is_reported():
    """The groups' means are equal, so the scale is the ordinary mean square."""
    _, results = loaded("$factor g $yvar y $random g $fit $display e", g=[1, 1, 2, 2, 3, 3], y=[1, 5, 2, 4, 0, 6])
    assert (codes(results), last(results, "fit").converged) == (["boundary"], True)
    assert list(last(results, "dispersion")["estimate"]) == [pytest.approx(math.log(28 / 5)), -math.inf]


def clustered(groups, size):
    random = np.random.default_rng(7)
    return random, np.repeat(np.arange(groups), size), random.normal(size=groups * size)


def recovers(script, truth, **columns):
    """Each estimate is within three standard errors of the value that made the data."""
    _, results = loaded(f"$factor g $yvar y {script} $display e", **columns)
    rows = [
        row for kind in ("estimates", "dispersion") for row in last(results, kind).rows if not math.isnan(row["se"])
    ]
    assert last(results, "fit").converged
    assert len(rows) == len(truth)
    assert [row["parameter"] for row, value in zip(rows, truth) if abs(row["estimate"] - value) > 3 * row["se"]] == []


def test_poisson_gamma():
    random, g, x = clustered(400, 6)
    y = random.poisson(np.exp(1 + 0.5 * x) * random.gamma(1 / 0.4, 0.4, 400)[g])
    recovers("$error p $random g conjugate $fit x", [1, 0.5, math.log(0.4)], g=g, x=x, y=y)


def test_binomial_beta():
    random, g, x = clustered(400, 6)
    u = random.beta(0.5 / 0.15, 0.5 / 0.15, 400)[g]
    y = random.binomial(10, 1 / (1 + np.exp(0.4 - 0.5 * x) * (1 - u) / u))
    recovers("$error b 10 $random g beta $fit x", [-0.4, 0.5, math.log(0.15)], g=g, x=x, y=y)


def test_gamma_inverse_gamma():
    random, g, x = clustered(400, 6)
    y = random.gamma(5, np.exp(1 + 0.5 * x) / random.gamma(1 / 0.2, 0.2, 400)[g] / 5)
    recovers("$error g $link l $random g conjugate $fit x", [1, 0.5, math.log(0.2), math.log(0.2)], g=g, x=x, y=y)


def test_a_structured_variance_of_a_random_term():
    random, g, x = clustered(400, 6)
    y = x + (random.normal(size=400) * np.exp((-1 + 1.5 * (np.arange(400) % 2)) / 2))[g] + random.normal(size=2400)
    recovers("$random (dispersion=z) g $fit x", [0, 1, 0, -1, 1.5], g=g, x=x, y=y, z=g % 2)


def test_a_double_hglm():
    random, g, x = clustered(150, 25)
    y = (
        x
        + random.normal(0, 0.7, 150)[g]
        + random.normal(size=3750) * np.exp((0.5 * x + random.normal(0, 0.8, 150)[g]) / 2)
    )
    script = "$dispersion x $random g $random (in=dispersion) g $fit x"
    recovers(script, [0, 1, 0, 0.5, math.log(0.49), math.log(0.64)], g=g, x=x, y=y)


def test_a_nonlinear_count_model_with_a_random_term():
    random, g, x = clustered(200, 10)
    y = random.poisson(np.exp(0.5 + np.abs(x) ** 0.7 + random.normal(0, 0.5, 200)[g]))
    recovers(
        "$error p $random g $parameter a=0 b=0.5 c=1 $nlfit a+b*%abs(x)**c",
        [0.5, 1, 0.7, math.log(0.25)],
        g=g,
        x=x,
        y=y,
    )


def test_laplace_removes_most_of_schalls_bias_on_binary_data():
    random, g, x = clustered(1500, 6)
    y = random.logistic(size=9000) < x + random.normal(0, 1.5, 1500)[g]
    schall, laplace = (
        last(
            loaded(f"$factor g $yvar y $error b $random ({method}) g $fit x $display e", g=g, x=x, y=y)[1], "dispersion"
        )["antilog"][1]
        for method in ("pql", "laplace")
    )
    assert abs(laplace - 2.25) < abs(schall - 2.25) / 2


def test_eliminated_levels_count_in_the_aic_of_a_joint_model():
    assert sample("$yvar y $dispersion x $eliminate b $fit x")["%aic"] == pytest.approx(
        sample("$yvar y $dispersion x $fit b+x")["%aic"]
    )
