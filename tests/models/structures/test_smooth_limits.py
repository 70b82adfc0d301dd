"""The limits of a curve allow for its estimated smoothness."""

import numpy as np
import pytest
from helpers import TESTS, last, loaded, shown
from numpy.testing import assert_allclose
from scipy.special import expit

import glimpy


def run(script):
    session = glimpy.Session()
    session.run(f"$import '{TESTS / 'models' / 'reference' / 'smooths.csv'}' $factor a g")
    return session, session.run(script)


def limits(table):
    return np.array([table["lower"], table["upper"]])


# From mgcv 1.8-41: m by REML, and u with the sp that gives s(z, bs="cr") 5 d.f. The limits are u's fit, give or take t
# times the root of u's Ve at m's scale plus m's Vp - Ve. The standard errors are from m's Vp.
NEARLY_STRAIGHT = [[0.21907998, 0.45527811, 1.06660526], [0.92183773, 1.07700540, 1.93166967]]
BENT = [[0.039295055, 0.051963060, 2.462952153], [4.9167246, 4.6109451, 7.6666288]]


@pytest.mark.parametrize(
    ("script", "others", "expected", "errors"),
    [
        ("$yvar y $fit %smooth(z) + x", "x=0.3", NEARLY_STRAIGHT, [0.134069, 0.097858, 0.161958]),
        ("$yvar cost $fit g + %smooth(z)", "g=1", BENT, [1.133954, 1.110822, 1.240502]),
        ("$yvar cost $eliminate g $fit %smooth(z)", "g=1", BENT, [1.133954, 1.110822, 1.240502]),
    ],
)
def test_they_are_those_of_an_undersmoothed_fit(script, others, expected, errors):
    table = last(run(f"{script} $predict z=-1,0,1.5 {others}")[1], "derived")
    assert_allclose(limits(table), expected, atol=5e-4)
    assert_allclose(table["se"], errors, rtol=1e-3)


def test_a_curve_with_many_d_f_has_the_usual_limits():
    results = run("$yvar y $scale 0.05 $fit %smooth(x) $predict x=0.2,0.6 $effects")[1]
    table = last(results, "derived")
    assert_allclose(limits(table), table["estimate"] + np.outer([-1.959964, 1.959964], table["se"]), rtol=1e-6)
    assert "estimated smoothness" not in shown(results)


@pytest.mark.parametrize("setting", ["", "$covariance robust", "$random g"])
def test_the_tariff_its_picture_and_a_prediction_have_the_same(setting):
    session, results = run(f"$yvar count $error p {setting} $fit %smooth(z) $effects (base='z=0.5') $predict z=0.5")
    table, band = last(results, "effects"), last(results, "figure").panels[0].series[1]
    assert_allclose(np.exp(limits(table)[:, 0]), limits(last(results, "derived"))[:, 0])
    drawn = np.isin(band.x, table["level"][2:-1])
    assert_allclose(np.log([band.y[drawn], band.upper[drawn]]), limits(table)[:, 2:-1], atol=1e-12)
    assert shown(results).count("allow for the estimated smoothness") == 2
    session.run("$dump 'a.dump' $newjob $restore 'a.dump'")
    assert_allclose(limits(last(session.run("$effects (base='z=0.5') $"), "effects")), limits(table))


def test_the_limits_of_a_dose_are_where_the_band_crosses():
    session, results = run("$yvar y $fit %smooth(z) $ld z 0.9")
    row = last(results, "derived").rows[0]
    band = limits(last(session.run(f"$predict z={row['lower']}"), "derived"))
    assert_allclose(np.abs(band - 0.9).min(axis=0), 0, atol=1e-6)


@pytest.mark.parametrize("truth", [lambda x: np.sin(6 * x), lambda x: 0 * x], ids=["wave", "flat"])
def test_they_cover_a_curve_in_binary_data(truth):
    """With the smoothness taken as known, the wave is covered less than 80% of the time."""
    shares = []
    for seed in range(60):
        random, x = np.random.default_rng(seed), np.tile(np.linspace(0, 1, 20), 10)
        eta = truth(x) - truth(x).mean()
        table = loaded("$yvar y $error b 1 $fit %smooth(x) $effects x", x=x, y=random.random(200) < expit(eta))[1][-2]
        shares.append((table["lower"] < eta[:20]) & (eta[:20] < table["upper"]))
    assert 0.92 < np.mean(shares) < 0.98
