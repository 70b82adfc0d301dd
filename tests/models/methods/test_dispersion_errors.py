"""Standard errors of log dispersions. The values are glmmTMB's and lme4's, from reference/dispersions.R."""

import math

import numpy as np
import pytest
from helpers import TESTS, codes, last, loaded, sample

import glimpy

BACTERIA = "bacteria", "$factor id $yvar y $error b 1 {} $fit trt + late"
EPILEPSY = "epilepsy", "$factor subject $calc t = trt=='placebo' $yvar y {} $fit trt + lbase"
SLEEP = "sleep", "$factor subject $yvar reaction {} $fit days"


def run(data, options, then):
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / f"{data[0]}.csv")
    return session.run(f"{data[1].format(options)} {then}")


def dispersions(data, options):
    return last(run(data, options, "$display e"), "dispersion")


def test_the_limits_of_a_variance_come_from_its_profile():
    (row,) = last(run(BACTERIA, "$random (ml) id", "$interval"), "variance_intervals").rows
    assert [row["lower"], row["upper"]] == pytest.approx([0.243752, 4.957522], rel=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (BACTERIA, "$random (ml) id", [0.656433]),
        (BACTERIA, "$link p $random (ml) id", [0.62135]),
        (BACTERIA, "$random (points=25) id", [0.640413]),
        (EPILEPSY, "$error nb $random (ml) subject", [0.263718]),
        (SLEEP, "$random (ml correlated) subject + subject.days", [0.117851, 0.469070, 0.415290]),
        (SLEEP, "$random (correlated) subject + subject.days", [0.117851, 0.471798, 0.421482]),
        (SLEEP, "$dispersion days $random (ml) subject", [0.2536934, 0.0509531, 0.3704306]),
        (SLEEP, "$error g $link l $random (ml) subject + subject.days", [0.117410, 0.397787, 0.409963]),
    ],
)
def test_they_come_from_the_observed_information(data, options, expected):
    table = dispersions(data, options)
    assert table["se"][~np.isnan(table["se"])] == pytest.approx(expected, rel=2e-5)
    assert not table.notes


@pytest.mark.parametrize(
    ("options", "expected", "tolerance"),
    [
        ("$error p $random (ml dispersion=trt) subject", [0.334522, 0.468258], 1e-4),
        ("$calc y = %sqrt(y) $random (dispersion=trt) subject", [0.376838, 0.489164], 1e-4),
        # Linked GLMs have the expected weights, which for this error are not the observed ones.
        ("$error nb $random (ml dispersion=trt) subject", [0.413589, 0.547950], 2e-3),
    ],
)
def test_a_model_for_a_variance(options, expected, tolerance):
    assert dispersions(EPILEPSY, options)["se"][1:] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("response", "expected", "tolerance"), [("y", [0.1381225, 0.5222480], 1e-5), ("count $error p", [0.5259112], 1e-2)]
)
def test_beside_a_smooth(response, expected, tolerance):
    """From mgcv's gam.vcomp. Our Hessian leaves out the second derivatives of the iterative weights."""
    errors = dispersions(("../smooths", "$factor g $yvar {} $random g $fit z + %smooth(x)"), response)["se"]
    assert errors[~np.isnan(errors)] == pytest.approx(expected, rel=tolerance)


def test_the_unit_of_a_variate_in_the_model_for_a_variance_changes_only_its_own_error():
    table = dispersions(EPILEPSY, "$calc t = 5000*(1 - t) $error p $random (ml dispersion=t) subject")
    assert table["se"][1:] == pytest.approx([0.334522, 0.468258 / 5000], rel=1e-4)


def test_balanced_groups_have_the_errors_of_their_mean_squares():
    """A mean square M on f d.f. has variance 2M²/f, and the groups' variance is the difference of two, over 3."""
    random, g = np.random.default_rng(3), np.repeat(np.arange(12), 3)
    y = random.normal(size=12)[g] + random.normal(size=36)
    within, between = y.reshape(12, 3).var(axis=1, ddof=1).mean(), 3 * y.reshape(12, 3).mean(axis=1).var(ddof=1)
    expected = math.sqrt(2 / 24), math.sqrt(2 * between**2 / 11 + 2 * within**2 / 24) / (between - within)
    _, results = loaded("$factor g $yvar y $random g $fit $display e", g=g, y=y)
    assert last(results, "dispersion")["se"] == pytest.approx(expected, rel=1e-5)


def test_dispersions_that_cannot_be_told_apart_have_none():
    y, g = np.random.default_rng(3).normal(size=24) + np.repeat([0, 4, -3, 1, 6, 2], 4), np.repeat(np.arange(6), 4)
    _, results = loaded("$factor g h $yvar y $random (ml) g + h $fit $display e", g=g, h=g, y=y)
    assert codes(results) == ["unidentified"]
    assert last(results, "dispersion")["se"] == pytest.approx(
        [math.sqrt(2 / 18), math.nan, math.nan], 1e-5, nan_ok=True
    )


@pytest.mark.parametrize("terms", ["b", "(pql) b", "b gamma", "(ml) b $random (in=dispersion) a"])
def test_a_method_that_maximises_no_likelihood_says_whose_errors_it_gives(terms):
    error = "n" if "in=" in terms else "p"
    results = sample().run(f"$yvar y $error {error} $random {terms} $fit x $display e")
    assert "too small where the groups are small" in last(results, "dispersion").notes[0]
