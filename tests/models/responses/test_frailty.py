"""Cox's model with random terms. The literals are from coxme 2.2-20, with `sparse = c(1e6, 0)` and tight tolerances."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded
from scipy import optimize, stats

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.laplace.effects import Effects, Grouping
from glimpy.numeric.likelihood import marginal_maximum
from glimpy.numeric.survival import risk_sets
from glimpy.numeric.survival.frailty import Frailty
from glimpy.numeric.survival.partial_likelihood import PartialLikelihood

_I = np.arange(1, 61)
_T = 5 + _I * 7 % 11 + _I % 10 * 3 % 7 * 2 + 2 * ((_I - 1) // 15) - _I * 17 % 23 // 5
DATA = {
    "x": _I * 17 % 23 / 10,
    "g": _I % 10 + 1,
    "h": (_I - 1) // 15 + 1,
    "s": 1 * (_I % 7 > 0),
    "w": 1 + _I % 3,
    "o": _I % 4 / 5,
    "t": _T,
    "t0": _I % 3 * (_T // 3),
}
STATEMENT = "$factor g h $yvar t $error cox s"


def run(script):
    return loaded(f"{STATEMENT} {script}", **DATA)


@pytest.mark.parametrize("as_if_large", [False, True])
@pytest.mark.parametrize(
    ("script", "slope", "error", "likelihood", "variances"),
    [
        ("$random g", 0.2347412, 0.2408487, -160.9631427, [0.9639581]),
        (
            "$error (ties=breslow entry=t0) cox s $offset o $weight w $eliminate h $random g",
            *(0.6422233, 0.1954514, -240.2441593, [1.7801021]),
        ),
        ("$random g + h", 0.3148780, 0.2566845, -157.8252950, [1.4610636, 0.3824076]),
        ("$weight (cases) w $random g", 0.1042140, 0.1873183, -381.7755408, [1.0857677]),
    ],
)
def test_it_agrees_with_coxme(script, slope, error, likelihood, variances, as_if_large, monkeypatch):
    if as_if_large:
        monkeypatch.setattr(risk_sets, "_FEW_CELLS", 0)
        monkeypatch.setattr(risk_sets, "_DENSE_SHARE", 0.5)
        monkeypatch.setattr(marginal_maximum, "_FEW_ROWS", 0)
    session, results = run(f"{script} $fit x $display e")
    row = last(results, "estimates").rows[0]
    assert [row["estimate"], row["se"]] == pytest.approx([slope, error], rel=1e-4)
    assert session["%ll"] == pytest.approx(likelihood, abs=1e-5)
    assert np.exp(last(results, "dispersion")["estimate"]) == pytest.approx(variances, rel=1e-3)


def test_the_fitted_values_are_given_the_effects():
    """The expected events are coxph's, with coxme's predictor as an offset."""
    session, results = run("$random g $fit x $display h")
    assert last(results, "random")["estimate"][:3] == pytest.approx([1.4350532, 0.2205818, -0.8197572], abs=1e-4)
    assert session["%fv"][:3] == pytest.approx([0.5125279, 0.3794496, 0.9675522], rel=1e-4)


def by_brute_force(design, precision):
    """With Breslow's ties: the penalised estimates, their information, -2 log likelihood plus the penalty, and each
    unit's share of each event's risk set."""
    is_event, values = DATA["s"] == 1, np.zeros(design.shape[1])
    for _ in range(12):
        risks = (_T[is_event, None] <= _T) * np.exp(design @ values)
        shares = risks / risks.sum(axis=1, keepdims=True)
        information = design.T @ (np.diag(shares.sum(axis=0)) - shares.T @ shares) @ design + precision
        values = values + np.linalg.solve(information, design.T @ (is_event - shares.sum(axis=0)) - precision @ values)
    deviance = -2 * np.log(shares[np.arange(is_event.sum()), is_event]).sum() + values @ precision @ values
    return values, information, deviance, shares


_X, _Z, _PRECISION = DATA["x"][:, None], np.eye(10)[DATA["g"] - 1], np.diag([0] + [1] * 20)


def test_correlated_slopes_have_the_greatest_integrated_likelihood():
    def deviance(entries):
        design = np.hstack([_X, _Z * (entries[0] + entries[1] * _X), _Z * entries[2] * _X])
        _, information, penalised, _ = by_brute_force(design, _PRECISION)
        return penalised + np.linalg.slogdet(information[1:, 1:])[1]

    session, _ = run("$error (ties=breslow) cox s $random (correlated) g + g.x $fit x")
    assert -2 * session["%ll"] == pytest.approx(optimize.minimize(deviance, [1, 0, 0.5]).fun, abs=1e-6)


def test_the_information_is_the_derivative_of_the_score():
    """Away from the maximum, with correlated slopes and a second grouping."""
    sets, ones = risk_sets.RiskSets(_T * 1.0, DATA["s"] == 1), np.ones(60)
    partial = PartialLikelihood(Design([Part(variate=DATA["o"])], 60).take(sets.units), sets, ones, 0 * ones, True)
    slopes = Grouping(DATA["g"] - 1, 10, np.array([ones, DATA["x"]]), np.ones(2, int))
    frailty = Frailty(partial, Effects([slopes, Grouping(DATA["h"] - 1, 4, ones[None], np.zeros(1, int))], ones))
    point, moves = np.array([0.4, 0.8, 0.2, 0.3, 0.5]), 1e-3 * np.eye(5)
    changes = [(frailty.at(point - move).score - frailty.at(point + move).score) / 2e-3 for move in moves]
    np.testing.assert_allclose(frailty.at(point).information, changes, atol=2e-3)


def test_a_curve_has_the_errors_of_the_coefficients_the_effects_and_the_baseline():
    script = "$error (ties=breslow) cox s $random g $fit x $display e $predict (times=14) x=1"
    results = run(script)[1]
    design = np.hstack([_X, _Z * np.exp(last(results, "dispersion")["estimate"][0] / 2)])
    values, information, _, shares = by_brute_force(design, _PRECISION[:11, :11])
    times = _T[DATA["s"] == 1]
    steps = (times <= 14) * np.exp(values[0]) / ((times[:, None] <= _T) @ np.exp(design @ values))
    gradient, survival = steps @ (np.eye(11)[0] - shares @ design), np.exp(-steps.sum())
    error = survival * np.sqrt(steps @ steps + gradient @ np.linalg.solve(information, gradient))
    row = last(results, "derived").rows[0]
    assert [row["estimate"], row["se"]] == pytest.approx([survival, error], rel=1e-6)


def test_a_mean_of_like_curves_has_the_error_of_one():
    results = run("$random g $fit h $predict (times=14) h=2 $means (times=14) h")[1]
    one, mean = (result for result in results if getattr(result, "rows", None))
    assert [mean["estimate"][1], mean["se"][1]] == pytest.approx([one["estimate"][0], one["se"][0]], rel=1e-8)


def test_the_frailty_is_tested_on_the_boundary():
    """-167.6968866 is coxph's likelihood."""
    ratio = 2 * (167.6968866 - 160.9631427)
    results = run("$fit x $store plain $random g $fit x $store frail $compare plain frail")[1]
    assert results[-1]["p"][-1] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-4)


def test_a_straight_smooth_beside_a_frailty_is_the_line():
    session, results = run("$random g $fit %smooth(x,4) $display e")
    assert last(results, "smooths")["edf"][0] == pytest.approx(1, abs=1e-3)
    assert session["%ll"] == pytest.approx(-160.9631427, abs=1e-3)


@pytest.mark.parametrize(
    ("script", "code"),
    [("$random g $fit x + g", "boundary"), ("$calc c = 1 - s $random g $fit x + c", "no-finite-estimate")],
)
def test_limits_are_told(script, code):
    assert codes(run(script)[1]) == [code]


@pytest.mark.parametrize(
    ("script", "words"),
    [("$random (points=5) g", "share their risk sets"), ("$random g $eliminate g", "at risk together")],
)
def test_refusals(script, words):
    assert words in fault_of(run(script)[0], "$fit x").message
