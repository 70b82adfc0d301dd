"""Several absorbed factors, against R's glm with a column for each level, and against the route that gives columns."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown

from glimpy import limits
from glimpy.models.terms import eliminated as terms
from glimpy.numeric.eliminated_factors import connected, equations

ROW = np.arange(160)
PANEL = {
    "g": ROW % 20 + 1,
    "h": (ROW * ROW // 7 + ROW // 20) % 9 + 1,
    "a": ROW // 7 % 3 + 1,
    "x": (ROW * 37 % 23 - 11) / 5,
    "z": ROW * 13 % 7,
    "w": 1 + ROW % 3,
    "o": ROW % 4 / 10,
    "c": ROW // 54,
    "y": (ROW * ROW + 5 * ROW) % 11 // 2 + ROW % 20 // 7 + (ROW * 37 % 23 > 15),
}
START = "$factor g h a $yvar y $weight w $offset o $eliminate g + h"


@pytest.fixture
def absorbing(monkeypatch):
    monkeypatch.setattr(terms, "MOST_COLUMNS", 0)


@pytest.fixture(params=["columns", "absorbed"])
def either_route(request, monkeypatch):
    monkeypatch.setattr(terms, "MOST_COLUMNS", 0 if request.param == "absorbed" else 500)


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=tolerance, atol=tolerance / 100)


def both_routes(monkeypatch, script, **columns):
    found = []
    for most, is_absorbed in ((10**6, False), (0, True)):
        monkeypatch.setattr(terms, "MOST_COLUMNS", most)
        found.append(loaded(script, **columns))
        assert found[-1][0].workspace.last_fit().name.startswith("several factors") == is_absorbed
    return found


# R 4: glm(y ~ g + h + x + z, family, weights = w, offset = o). The deviance, the estimates and their errors.
IN_R = {
    "$error p": (168.983168, 0.0857216452, 0.00497730618, 0.026418824, 0.0165924053),
    "$error b 9 $link p": (232.337218, 0.080990476, 0.00438738128, 0.0199413094, 0.0125969979),
    "$yvar y + 1 $error g $link l $scale pearson": (33.9964741, 0.0634941641, 0.00692399626, 0.02139564, 0.0135770086),
    "$error n": (374.368759, 0.258159694, 0.00945477653, 0.0766564461, 0.0486437998),
}


@pytest.mark.parametrize("error", IN_R)
def test_against_glm(absorbing, error):
    session, results = loaded(f"{START} $calc n = 9 + 0*y {error.replace('b 9', 'b n')} $fit x + z", **PANEL)
    close([session["%dv"], *session["%pe"], *session["%se"]], IN_R[error])
    assert (session["%df"], codes(results)) == (130, [])


def test_a_prediction_has_the_error_of_its_levels(absorbing):
    """By predict.glm."""
    table = loaded(f"{START} $error p $fit x + z $predict g=1 h=3 x=1 z=2 o=0", **PANEL)[1][-1]
    close([*table["estimate"], *table["se"]], [2.360000471, 0.4614791492])


# sandwich::vcovCL of that Poisson fit.
CLUSTERED = {
    "(hc1) cluster g": (0.0301555117, 0.020226573),
    "cluster g h": (0.0332594396, 0.0170028841),
    "cluster h g": (0.0332594396, 0.0170028841),
    "(hc1) cluster g h": (0.0367825483, 0.018803967),
}


@pytest.mark.parametrize("choice", CLUSTERED)
def test_clustered_errors(either_route, choice):
    session, results = loaded(f"{START} $error p $fit x + z $covariance {choice}", **PANEL)
    close(session["%se"], CLUSTERED[choice])
    assert not codes(results)


def test_two_way_clusters_need_nothing_eliminated():
    session, _ = loaded(
        f"{START} $eliminate $error p $fit x + z $covariance cluster g h $dump 'w' $restore 'w'", **PANEL
    )
    each = []
    for key in ("g", "h", "both"):
        session.run(f"$calc both = 100*g + h $covariance cluster {key}")
        each.append(session["%vc"])
    session.run("$restore 'w'")
    close(session["%vc"], each[0] + each[1] - each[2])
    assert "clustered by G and by H" in shown(session.run("$display e"))


def test_two_way_tests_have_the_fewer_degrees_of_freedom(either_route):
    results = loaded(f"{START} $covariance cluster g h $fit x + z $display p", **PANEL)[1]
    close(last(results, "estimates")["df"], 8)


def test_an_indefinite_covariance_is_mended_and_told_whatever_the_units(either_route):
    """vcovCL has the eigenvalues 6.3e-4 and -3.5e-5."""
    session, results = loaded(f"{START} $error p $fit x + z $covariance cluster z w", **PANEL)
    assert "indefinite-covariance" in codes(results)
    (first, between, second), errors = session["%vc"], session["%se"]
    close(between**2 / (first * second), 1)
    session.run("$calc x = 1000 * x $fit .")
    close(session["%se"] * [1000, 1], errors)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$fit x $covariance cluster g g", "G is named twice"),
        ("$fit x $covariance cluster g h $bootstrap 20", "two ways at once"),
        ("$calc one = 0*x $fit x $covariance cluster g one", "ONE must put every unit"),
        ("$eliminate $method huber $fit x $covariance cluster g h", "cannot be clustered in two ways"),
        ("$factor g 9000 h 8000 $error p $method firth $fit x", "past the limit"),
    ],
)
def test_refusals(script, message):
    fault = fault_of(loaded(START, **PANEL)[0], script)
    assert message in fault.message
    assert "$ELIMINATE H" not in fault.hint


@pytest.mark.parametrize(
    "model",
    [
        "$error p $eliminate g + h.a $fit x * z",
        "$calc f = z + 1 $factor f $error p $fit a * f + f.x",
        "$error p $eliminate g + h + a + a.x $fit z<2> + h",
        "$calc y = y * (1 + 3 * (z == 2)) $error nb $fit x + a",
        "$where g < 9 $calc y = %exp(y / 3 + %sin(z)) * (y > 0) $error tweedie $fit x",
        "$calc y = y + 1 $error i $fit x + a",
        "$calc n = 9 + 0*y $error b n $link cauchit $fit x + a",
        "$calc t = 2000 + z : both = g - h**2 $error p $fit both + t + {t**2} + x",
        "$calc y = y * (g > 2) * (z < 6) : six = z == 6 $error p $fit x + six",
        "$calc w = w * (x < 2) $error n $fit a + x $covariance (hc3) robust",
        "$calc y = y + 1 $error g $link l $fit x $covariance observed",
    ],
)
def test_the_two_routes_agree(monkeypatch, model):
    (columns, expected), (absorbed, found) = both_routes(monkeypatch, f"{START} {model}", **PANEL)
    assert codes(found) == codes(expected)
    for name in ("%dv", "%df", "%pe", "%se", "%fv", "%lv", "%aic"):
        close(absorbed[name], columns[name], 1e-4 if "tweedie" in model else 1e-6)


@pytest.mark.parametrize("choice", ["expected", "cluster c z", "robust"])
def test_what_follows_a_fit_agrees(monkeypatch, choice):
    script = (
        f"{START} $error p $fit a + x $covariance {choice} $anodev $anodev add z $interval $means (pairs) a "
        "$predict g = 1, 7 h = 2, 9 a = 3 x = 1 o = 0 $test %pe(3) $effects a $step a + x + z"
    )
    (columns, expected), (absorbed, found) = both_routes(monkeypatch, script, **PANEL)
    assert [result.kind for result in found] == [result.kind for result in expected]
    for one, other in zip(found, expected):
        for key in {"deviance", "df", "estimate", "se", "lower", "p"} & {c.key for c in getattr(one, "columns", ())}:
            close(one[key], np.array(other[key], dtype=float), 1e-5)
    close(absorbed["%vl"], columns["%vl"])


def test_an_optimum_on_the_boundary(absorbing):
    script = f"{START} $offset $calc y = y * (g > 2) $error p $link i"
    (absorbed, results), (columns, _) = (
        loaded(f"{script} {fit}", **PANEL) for fit in ("$fit x", "$eliminate $fit x+g+h")
    )
    assert codes(results) == ["boundary"]
    close(absorbed["%dv"], columns["%dv"])
    np.testing.assert_allclose(absorbed["%fv"], columns["%fv"], atol=1e-6)
    assert absorbed["%se"][0] == pytest.approx(columns["%se"][1], abs=1e-5)


def test_each_connected_set_gives_back_a_degree_of_freedom(absorbing):
    """Two blocks of 2 × 2 cells, each twice: 16 - (4 + 4 - 2) - 1."""
    g, h = np.repeat([1, 2, 3, 4], 4), np.tile([1, 2], 8) + np.repeat([0, 2], 8)
    session, _ = loaded("$factor g h $yvar y $eliminate g + h $fit x", g=g, h=h, x=PANEL["x"][:16], y=PANEL["y"][:16])
    assert session["%df"] == 9
    assert np.isfinite(session.run("$predict g = 1 h = 2, 3 x = 0")[-1]["estimate"]).tolist() == [True, False]


def test_age_period_and_cohort_share_a_trend(absorbing, monkeypatch):
    """No pair of them shows it. The rank is 12 + 10 + 21 - 3."""
    age, period = ROW[:120] % 12 + 1, ROW[:120] // 12 + 1
    columns = {"age": age, "period": period, "cohort": period - age + 12, "y": PANEL["y"][:120]}
    session, results = loaded("$factor age period cohort $yvar y $eliminate age + period + cohort $fit", **columns)
    assert (session["%df"], codes(results)) == (80, [])
    monkeypatch.setattr(connected, "_SPARE", 0)
    monkeypatch.setattr(connected, "_MOST_PROBES", 0)
    assert (codes(session.run("$fit")), session["%df"]) == (["df-bound"], 79)
    assert "lower bound" in shown(session.run("$dump 'w' $restore 'w' $display e"))


def test_one_level_set_aside_exposes_the_next(absorbing):
    """G(1) has only successes; without it H(1) has only failures, and without that G(2) only successes."""
    g, h, y = [1, 1, 2, 2, 3, 3, 3, 3, 4, 4], [1, 1, 1, 2, 2, 2, 3, 3, 2, 3], [1, 1, 0, 1, 0, 1, 1, 0, 1, 0]
    session, results = loaded("$factor g h $yvar y $error b $eliminate g + h $fit", g=g, h=h, y=y)
    assert list(results[1].fields["units"]) == [1, 2, 3, 4]
    assert "2 of G, 1 of H" in results[1].message
    close(session["%fv"][:4], y[:4])
    assert (last(results, "fit").df, last(results, "fit").df_adjusted) == (4, 3)


def test_a_link_of_zeros_between_two_sets_goes_to_its_limit(absorbing):
    """No level has only zeros. The rest are two saturated cells, with the means 2 and 4."""
    g, h, y = [1, 1, 1, 2, 2], [1, 1, 2, 2, 2], [1, 3, 0, 3, 5]
    session, results = loaded("$factor g h $yvar y $error p $eliminate g + h $fit", g=g, h=h, y=y)
    assert codes(results) == ["no-finite-estimate"]
    close(session["%fv"], [2, 2, 0, 4, 4])


def test_a_variate_that_separates_only_with_the_levels_is_infinite(absorbing):
    script = f"{START} $calc v = %sin(g) + h + (y == 0) * (z + 1) $error p $fit x + v"
    session, results = loaded(script, **PANEL)
    assert results[1].fields["parameters"] == ["V"]
    assert session["%pe"][1] == -np.inf
    finite = session["%pe"][0]
    session.run("$calc w = w * (y > 0) $fit x")
    close(finite, session["%pe"][0])


def chain(firms):
    """Each worker is seen twice at each of two neighbouring firms. So the levels fit every cell, and the estimate is
    that within the cells."""
    cell, random = np.arange(4 * firms) // 2, np.random.default_rng(1)
    x = random.normal(size=len(cell)) + cell / 50
    y = 0.5 * x + np.sin(cell / 100) + random.normal(size=len(cell))
    return {"g": cell // 2 + 1, "h": (cell + 1) // 2 + 1, "x": x, "y": y}


def test_a_long_chain_takes_few_iterations(monkeypatch):
    monkeypatch.setattr(equations, "MOST_ITERATIONS", 60)
    columns = chain(12_000)
    session, results = loaded("$factor g h $calc drift = h**2 $yvar y $eliminate g + h $fit x + drift", **columns)
    across, up = (np.diff(columns[name])[::2] for name in "xy")
    slope = across @ up / (across @ across)
    deviance = np.sum((up - slope * across) ** 2) / 2
    assert (codes(results), session["%df"]) == (["aliased"], 23_999)
    close([session["%pe"][0], session["%dv"]], [slope, deviance])
    close(session["%se"][0] ** 2, 2 * deviance / 23_999 / (across @ across))
    found = session.run("$predict g = 5 h = 5 x = 0 drift = 25")[-1]
    close(found["se"] ** 2, deviance / 23_999 / 2 + (columns["x"][16:18].mean() * session["%se"][0]) ** 2)
    assert "no leverages" in fault_of(session, "$look %lv").message


def test_a_large_panel_with_few_movers_matches_the_columns(monkeypatch):
    random = np.random.default_rng(2)
    g = np.arange(42_000) % 2_000
    h = (g + (random.random(len(g)) < 0.02)) % 60
    x = random.normal(size=len(g)) + h / 30
    y = random.random(len(g)) < 0.5 + 0.3 * np.tanh(x / 2 + np.sin(g) - 0.5)
    script = "$factor g h $yvar y $error b $link p $eliminate g + h $factor f $fit x + f $covariance cluster g h"
    f = random.integers(1, 27, len(g))
    (columns, _), (absorbed, _) = both_routes(monkeypatch, script, g=g + 1, h=h + 1, f=f, x=x, y=y * 1.0)
    for name in ("%dv", "%df", "%pe", "%se", "%fv"):
        np.testing.assert_allclose(absorbed[name], columns[name], rtol=2e-5, atol=1e-6)


def test_equations_that_are_not_solved_are_told(monkeypatch):
    monkeypatch.setattr(equations, "MOST_ITERATIONS", 3)
    session, results = loaded("$factor g h $yvar y $eliminate g + h $fit", **chain(600))
    assert not last(results, "fit").converged
    assert "were not solved" in shown(results)
    assert "could not be solved" in fault_of(session, "$fit x").message


def test_errors_that_cost_too_much_are_missing_with_a_reason(absorbing, monkeypatch):
    monkeypatch.setattr(limits, "SOLVED_CELLS", limits.SOLVED_CELLS._replace(most=1))
    session, results = loaded(f"{START} $covariance cluster g $fit x $predict g=g h=h x=x o=o", **PANEL)
    close(results[-1]["estimate"], session["%fv"])
    assert np.isnan(results[-1]["se"]).all()
    assert "up to 16 units" in shown(results) and "leave out its own error" in shown(results)
    assert "too large" in fault_of(session, "$look %vl").message
