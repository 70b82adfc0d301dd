"""Smooths. The expected values are mgcv 1.8-41's, by reference/smooths.R, or closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, shown
from numpy.testing import assert_allclose
from scipy import integrate, stats

import glimpy
from glimpy.numeric.smoothing import effective, surfaces

REFERENCE = Path(__file__).parents[1] / "reference"
MGCV = json.loads((REFERENCE / "smooths.json").read_text())
FITS = {
    "normal": "$yvar y $weight w $fit a + %smooth(x) + %smooth(z,6)",
    "poisson": "$yvar count $error p $offset o $fit z + %smooth(x)",
    "probit": "$yvar r $error b 6 $link p $fit %smooth(x)",
    "gamma": "$yvar cost $error g $link l $weight w $fit %smooth(x)",
    "quasi": "$yvar count $error p $scale pearson $fit %smooth(x)",
    "nb": "$yvar count $error nb $fit %smooth(x)",
    "tweedie": "$yvar loss $error tweedie $fit %smooth(x)",
    "by": "$yvar y $fit a + a.%smooth(x,6)",
    "cyclic": "$yvar y $fit %smooth(x) + %cyclic(month,12)",
    "tensor": "$yvar y $fit %tensor(x,z)",
    "crossed": "$yvar y $fit %smooth(x,5) * %smooth(z,4)",
    "eliminated": "$yvar count $error p $eliminate g $fit %smooth(x)",
    "random": "$yvar y $random g $fit z + %smooth(x)",
    "random_poisson": "$yvar count $error p $random g $fit z + %smooth(x)",
    "cox": "$yvar time $error (ties=breslow) cox event $fit z + %smooth(x)",
}
NEW = {"X": "-0.2,0.31,1.1", "Z": "0,1,-1", "MONTH": "0.5,6,11", "A": "1,2,3"}


def run(script):
    session = glimpy.Session()
    session.run(f"$import '{REFERENCE / 'smooths.csv'}' $factor a g")
    return session, session.run(script)


def simulated(script, **columns):
    session = glimpy.Session()
    session.load(columns)
    return session, session.run(f"$yvar y {script}")


@pytest.mark.parametrize("name", FITS)
def test_as_mgcv(name):
    (session, results), expected = run(f"{FITS[name]} $display e"), MGCV[name]
    table = last(results, "smooths")
    assert not any(result.kind == "warning" for result in results)
    assert session["%edf"] == pytest.approx(expected["edf"], abs=2e-3)
    assert_allclose(session["%lp"][:6], expected["eta"], atol=2e-4)
    assert_allclose(session["%vl"][:6] / session["%sc"], expected["variance"], rtol=2e-3)
    assert_allclose(table["edf"], expected["term_edf"], atol=2e-3)
    # mgcv has another test for a curve with no unpenalised part.
    count = 1 if name == "cyclic" else len(table)
    assert_allclose(table["df"][:count], expected["reference_df"][:count], atol=3e-3)
    assert not any("%" in label for label in last(results, "estimates")["parameter"])


@pytest.mark.parametrize("name", ["normal", "poisson", "by", "cyclic", "tensor", "random"])
def test_predictions_within_and_beyond_the_data(name):
    session, _ = run(FITS[name])
    inputs = [key for group in session.workspace.last_fit().predictor.inputs() for key in group]
    results = session.run(
        f"$predict {' '.join(f'{key} = {NEW[key]}' for key in inputs)} {'o = 0' * (name == 'poisson')}"
    )
    assert_allclose(session["%plp"], MGCV[name]["new"], atol=5e-4)
    assert "is taken to be straight" in shown(results)


@pytest.mark.parametrize(("name", "row"), [("normal", 1), ("crossed", 1), ("crossed", 2), ("by", 1)])
def test_the_p_value_of_a_smooth(name, row):
    table = last(run(f"{FITS[name]} $display e")[1], "smooths")
    assert table["p"][row] == pytest.approx(MGCV[name]["p"][row], rel=0.02, abs=2e-5)


@pytest.mark.parametrize("scale_df", [np.inf, 12])
def test_the_tail_of_a_weighted_sum_of_chi_squares(scale_df):
    """With equal weights the pair is a chi-square on 2 d.f., which leaves one integral."""

    def tail(statistic):
        part = integrate.quad(
            lambda u: stats.chi2.pdf(u, 2) * stats.chi2.sf(statistic - 0.6 * u, 3), 0, statistic / 0.6
        )
        return part[0] + stats.chi2.sf(statistic / 0.6, 2)

    nodes = stats.chi2.ppf((np.arange(40) + 0.5) / 40, 12) / 12 if scale_df == 12 else [1]
    expected = np.mean([tail(6 * node) for node in nodes])
    assert effective._mixture_tail(6, 3, (0.6, 0.6), scale_df) == pytest.approx(
        expected, rel=3e-3 if scale_df == 12 else 1e-8
    )


def test_the_shape_and_the_variance_of_a_random_term():
    for name in ("nb", "tweedie"):
        assert run(FITS[name])[0]["%theta"] == pytest.approx(MGCV[name]["shape"], rel=1e-3)
    for name in ("random", "random_poisson"):
        table = last(run(f"{FITS[name]} $display e")[1], "dispersion")
        assert table["antilog"][1] == pytest.approx(MGCV[name]["variances"][0], rel=1e-3)


def test_an_ordinal_model_is_near_mgcv():
    """mgcv does not integrate over the cut-points, and has a constant in place of the first."""
    session, _ = run("$yvar grade $error ordinal $fit z + %smooth(x)")
    assert session["%edf"] - 2 == pytest.approx(MGCV["ordinal"]["edf"], abs=0.1)
    assert_allclose(np.diff(session["%lp"][:6]), np.diff(MGCV["ordinal"]["eta"]), atol=0.1)


def test_the_d_f_and_the_aic_count_effective_parameters():
    session, results = run(FITS["poisson"])
    expected = MGCV["poisson"]
    assert last(results, "fit").df == pytest.approx(120 - expected["edf"], abs=1e-3)
    assert session["%aic"] == pytest.approx(2 * expected["edf"] - 2 * expected["log_likelihood"], abs=2e-3)


def test_a_monotone_smooth_is_mgcv_s_constrained_fit():
    session, _ = run("$yvar step $fit %rising(x)")
    rising = session["%fv"]
    assert_allclose(rising[:20], MGCV["rising"]["eta"], atol=1e-5)
    assert np.diff(rising[np.argsort(session["x"])]).min() > -1e-9
    assert session["%edf"] < MGCV["rising"]["free_edf"] - 1
    assert_allclose(run("$yvar -step $fit %falling(x)")[0]["%fv"], -rising, atol=1e-7)


@pytest.mark.parametrize("error", ["$yvar count $error p", "$yvar time $error cox", "$yvar grade $error ordinal"])
def test_a_monotone_smooth_of_any_kind_holds_beyond_the_data(error):
    session, _ = run(f"{error} $fit %falling(x) $assign at = -0.5,-0.45...1.5 $predict x = at")
    assert np.diff(session["%plp"]).max() < 1e-7 < np.ptp(session["%plp"]) - 0.5


def test_a_monotone_curve_may_rest_on_the_edge_of_the_valid_means():
    x = np.arange(30.0)
    y = np.array([0] * 10 + [3, 5, 4, 2, 1, 1, 2, 4, 6, 9] + [8] * 10)
    session, results = simulated("$error p $link i $fit %rising(x)", x=x, y=y)
    assert codes(results) == ["boundary"]
    assert session["%fv"].min() == pytest.approx(0, abs=1e-8) and np.diff(session["%fv"]).min() > -1e-8
    # Under the identity link a change of scale is free, so the totals agree at the optimum but for the penalty's pull.
    assert 0.8 < session["%fv"].sum() / y.sum() <= 1


def test_data_that_go_the_other_way_give_a_flat_curve():
    session, results = run("$yvar step $fit %falling(x)")
    assert_allclose(session["%fv"], session["step"].mean(), atol=1e-6)
    assert session["%edf"] == pytest.approx(1, abs=1e-4)
    assert "flat-smooth" in codes(results)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_straight_truth_shrinks_to_the_line_in_silence(noise):
    x = np.arange(40.0)
    y = 3 + x / 5 + noise * (-1) ** x
    session, results = simulated("$fit %smooth(x)", x=x, y=y)
    assert codes(results) == []
    assert session["%edf"] == pytest.approx(2, abs=1e-5)
    assert_allclose(session["%fv"], np.polyval(np.polyfit(x, y, 1), x), atol=1e-6)


@pytest.mark.parametrize("error", ["n", "p", "cox", "ordinal"])
def test_too_small_a_k_is_told(error):
    random = np.random.default_rng(2)
    eta = 2 * np.sin(20 * (x := random.random(400)))
    y = {
        "n": eta + random.normal(size=400),
        "p": random.poisson(np.exp(eta)),
        "cox": random.exponential(np.exp(-eta)),
        "ordinal": np.digitize(eta + random.logistic(size=400), [-1, 1]) + 1,
    }[error]
    session, results = simulated(f"$error {error} $fit %smooth(x,5)", x=x, y=y)
    assert "small-k" in codes(results)
    assert "small-k" not in codes(session.run("$fit %smooth(x,25)"))


def test_fewer_values_than_knots_are_told():
    session, results = run("$yvar y $fit %smooth(w)")
    assert "has 3 knots, since the variate has only 3 distinct values" in shown(results)
    fewer = session["%fv"]
    assert codes(session.run("$fit %smooth(w,3)")) == []
    assert_allclose(fewer, session["%fv"])


def test_a_curve_that_separates_is_told():
    x = np.arange(60.0)
    assert "nearly-separated" in codes(simulated("$error b 1 $fit %smooth(x)", x=x, y=1.0 * (abs(x - 30) < 12))[1])


@pytest.mark.parametrize("more", ["", "$random g", "$eliminate g"])
def test_a_level_with_no_events_leaves_the_curve_to_the_others(more):
    whole, results = run(f"$yvar count * (a /= 2) $error p {more} $fit a + %smooth(w,3) + z")
    rest, _ = run(f"$where a /= 2 $yvar count $error p {more} $fit a + %smooth(w,3) + z")
    assert "no-finite-estimate" in codes(results) and whole["%pe"][-3] == -np.inf
    assert_allclose(whole["%fv"][whole["a"] != 2], rest["%fv"][whole["a"] != 2], rtol=1e-4)


def test_knots_come_from_the_units_in_the_fit():
    x, y = (run("")[0][key] for key in "xy")
    kept = x <= 0.8
    session, _ = simulated("$fit %smooth(x)", x=x, y=np.where(kept, y, np.nan))
    alone, _ = simulated("$fit %smooth(x)", x=x[kept], y=y[kept])
    assert_allclose(session["%fv"][kept], alone["%fv"], atol=1e-7)


def test_the_units_and_origin_of_a_variate_do_not_matter():
    expected = run("$yvar y $fit z<3> + %smooth(x)")[0]["%fv"]
    session, _ = run("$calc t = z + 2000 $yvar y $fit t + {t**2} + {t**3} + %smooth(1e9 + 1e5*x)")
    assert_allclose(session["%fv"], expected, atol=1e-4)


def test_a_line_is_tested_against_its_smooth_on_effective_d_f():
    session, results = run("$yvar count $error p $offset o $fit z + x : z + %smooth(x) $anodev history")
    row = last(results, "anodev").rows[1]
    assert row["df"] == pytest.approx(MGCV["poisson"]["edf"] - 3, abs=2e-3)
    assert row["p"] == pytest.approx(stats.chi2.sf(row["deviance"], MGCV["poisson"]["reference_df"][0] - 0.5), rel=0.01)
    dropped = last(session.run("$anodev drop"), "anodev").rows[1]
    assert dropped["residual_deviance"] == pytest.approx(last(session.run("$fit z"), "fit").deviance)


def test_a_curve_that_is_straight_adds_nothing_and_is_not_significant():
    x = np.arange(40.0)
    _, results = simulated("$fit x : %smooth(x) $anodev history", x=x, y=x + (-1) ** x)
    assert last(results, "anodev").rows[1]["p"] > 0.99


def test_bands_cover_the_truth():
    """Across the curve, on average (Nychka, 1988)."""
    random, x, shares = np.random.default_rng(5), np.linspace(0, 1, 150), []
    for _ in range(40):
        session, _ = simulated("$error p $fit %smooth(x)", x=x, y=random.poisson(np.exp(1 + np.sin(6 * x))))
        shares.append(np.mean(np.abs(session["%lp"] - 1 - np.sin(6 * x)) < 1.96 * np.sqrt(session["%vl"])))
    assert 0.93 < np.mean(shares) < 0.99


@pytest.mark.parametrize("setting", ["$error p", "$error g $link l $calc y = y + 1", "$error n", "$error p $random a"])
def test_the_short_cuts_of_a_large_fit_change_nothing(setting, monkeypatch):
    random = np.random.default_rng(3)
    x, a = random.random(45_000), random.integers(1, 30, 45_000)
    columns = {"x": x, "a": a, "y": random.poisson(np.exp(np.sin(5 * x) + a / 100))}
    quick, _ = simulated(f"$factor a {setting} $fit %smooth(x)", **columns)
    monkeypatch.setattr(surfaces, "LARGE", 10**9)
    slow, _ = simulated(f"$factor a {setting} $fit %smooth(x)", **columns)
    assert quick["%edf"] == pytest.approx(slow["%edf"], abs=1e-3)
    assert_allclose(quick["%lp"], slow["%lp"], atol=1e-5)
    assert_allclose(quick["%vl"], slow["%vl"], rtol=1e-3)
    assert quick["%dv"] == pytest.approx(slow["%dv"], abs=1e-2)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$fit %smooth(x,2)", "3 or more"),
        ("$fit %smooth(x,z)", "must be one whole number"),
        ("$fit %smooth(x,5000)", "limit of 400"),
        ("$fit %smooth(0*x)", "more than one value"),
        ("$fit %cyclic(month,1)", "more than one value in its period"),
        ("$fit %cyclic(x,-1)", "above 0"),
        ("$fit %cyclic(x)", "takes 2 or 3 arguments"),
        ("$fit %rising(x).%smooth(z)", "cannot be crossed"),
        ("$eliminate %smooth(x) $fit z", "only in the formula of $FIT"),
        ("$gee g $fit %smooth(x)", "cannot go with a smooth"),
        ("$random g inverse $fit %smooth(x)", "must be Normal"),
        ("$yvar x > 0.5 $error b 1 $fit %smooth(x)", "no finite estimates"),
    ],
)
def test_refusals(script, words):
    assert words in fault_of(run("$yvar y")[0], script).message


def test_a_slope_that_its_smooth_would_take_over_has_no_test():
    dropped = last(run("$yvar y $fit x + %smooth(x) $anodev drop")[1], "anodev")
    assert np.isnan(dropped["p"][0]) and dropped["p"][1] < 0.001


def test_a_power_at_the_end_of_its_range_is_told_beside_a_smooth():
    random, session = np.random.default_rng(0), glimpy.Session()
    x = random.uniform(0, 6, 150)
    session.load({"x": x, "y": random.wald(np.exp(np.sin(x)), 2)})
    assert "boundary" in codes(session.run("$yvar y $error tweedie $fit %smooth(x,5)"))
    assert session["%theta"] == 1.99
