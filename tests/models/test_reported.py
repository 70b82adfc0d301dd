"""Inputs of the kinds that users report against other programs. Each one's head says where its values are from."""

import math

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, shown

import glimpy
from glimpy.numeric.estimators import gauss_newton
from glimpy.numeric.mixed import starts


def script(name):
    return (TESTS / "models" / "reported" / f"{name}.glim").read_text()


def replay(name, then=""):
    session = glimpy.Session()
    return session, session.run(f"{script(name)} {then}")


def figures(results, place=-1):
    """The fixed effects, then the dispersions."""
    estimates, dispersions = ([r for r in results if r.kind == kind][place] for kind in ("estimates", "dispersion"))
    return [*estimates["estimate"], *dispersions["antilog"]]


@pytest.mark.parametrize(
    ("name", "expected", "warnings"),
    [
        ("lmm_false_zero", [0.9946023, 2.694883, None, 8.149447], []),
        ("lmm_local_optimum", [20.85375, 1.382295, 0.3183932, 68.94365], []),
        ("gamma_glmm_intercept", [1.933702, 0.8790945, 1.764378, 0.8454541], []),
        ("nb_k_not_estimated", [1.896177, 0.427176, 1, 0.3178047], []),
        # glmer's own search stops 1e-4 short here.
        ("mixed_zero_level", [1.012711, 0.93713, -math.inf, 1, 0.2458196], ["no-finite-estimate"]),
    ],
)
def test_mixed_models(name, expected, warnings):
    _, results = replay(name)
    found = [value for value, known in zip(figures(results), expected, strict=True) if known]
    assert found == pytest.approx([known for known in expected if known], rel=2e-4 if warnings else 2e-6)
    assert codes(results) == warnings


def test_binary_pairs():
    session, results = replay("binary_pairs", "$random (points=50) g $fit x $display e")
    assert figures(results, 0) == pytest.approx([-9.07465, 2.490163, 1, 96.18212], rel=1e-5)
    assert figures(results) == pytest.approx([-3.038621, 1.098613, 1, 7.466458], rel=1e-5)
    assert session["%ll"] == pytest.approx(-38.38354)
    assert all(result.converged for result in results if result.kind == "fit")
    assert shown(results).count("use $RANDOM (POINTS=15)") == 2


def test_the_restricted_fit_of_a_very_skew_response_points_to_a_better_one():
    assert "approximate likelihood is poor" in shown(replay("gamma_glmm_intercept", "$random g $fit .")[1])


def test_a_dropped_term_leads_with_the_true_ratio():
    table = last(replay("mixed_drop_held")[1], "anodev")
    row = table.rows[0]
    assert (row["likelihood_ratio"], row["p_likelihood_ratio"]) == pytest.approx((17.19795, 3.367998e-05), rel=1e-5)
    assert row["deviance"] == pytest.approx(row["wald"])
    assert f"{row['p']:.0e}" == "7e-15"
    assert "e-15" not in shown([table])


def test_a_finite_difference_of_infinite_estimates():
    _, results = replay("estimable_contrast")
    row = next(result for result in results if result.kind == "derived").rows[0]
    assert (row["estimate"], row["se"]) == pytest.approx((0.8007778, 0.2566372), rel=1e-6)
    assert last(results, "test")["p"] == pytest.approx([0.00180684], rel=1e-5)


def test_an_occasion_that_everybody_missed():
    """The last fit has no rows at all for it."""
    absent = "$calc in=t/=3 $pick id id in : t t in : x x in : y y in $gee (time=t) id ar1 $fit x $display e"
    _, results = replay("gee_lost_occasion", absent)
    tables = [result for result in results if result.kind == "estimates"]
    assert len(tables) == 3
    for table in tables:
        assert [*table["estimate"], *table["se"]] == pytest.approx([0.4894151, 0.9844646, 0.2215155, 0.1862079])


def test_an_exchangeable_correlation_out_of_range_still_solves_the_equations():
    session, results = replay("gee_exchangeable_range")
    assert codes(results) == ["working-correlation"]
    others = (session["id"][:, None] == session["id"]) - np.eye(34)
    design, residuals = np.c_[np.ones(34), session["x"]], session["y"] - session["%fv"]
    alpha = residuals @ others @ residuals / others.sum() / np.mean(residuals**2)
    weighted = np.linalg.solve(np.eye(34) + alpha * others, design)
    assert last(results, "correlation")["estimate"] == pytest.approx([alpha])
    assert residuals @ weighted == pytest.approx([0, 0], abs=1e-6)
    scores = np.array([residuals[rows] @ weighted[rows] for rows in session["id"] == np.arange(1, 13)[:, None]])
    assert session["%se"] == pytest.approx(np.linalg.norm(scores @ np.linalg.inv(design.T @ weighted), axis=0))


def test_a_zero_dose_under_a_log():
    session, _ = replay("nlfit_zero_dose")
    assert [*session["%pe"], session["%dv"]] == pytest.approx(
        [1.366148, 7.290732, 96.57432, 1.971886, 210.6195], rel=1e-5
    )


@pytest.mark.parametrize("bound", ["", ">=0", " c>=0 c<=1"])
def test_an_optimum_on_the_boundary(bound):
    session = glimpy.Session()
    results = session.run(script("nlfit_boundary").replace("c=.1", f"c=.1{bound}"))
    assert [*session["%pe"], session["%dv"]] == pytest.approx([1.667016, 3.938822, 0, 1.764779], rel=1e-6)
    assert set(codes(results)) == {"boundary"}
    assert math.isnan(session["%se"][2])


def test_profiles_from_the_boundary():
    table = last(replay("nlfit_boundary_profile")[1], "intervals")
    assert table["lower"] == pytest.approx([1.347444, 2.980443, 0], rel=1e-5)
    assert table["upper"] == pytest.approx([2.712348, 4.940365, 0.07489578], rel=1e-5)


def test_a_profile_with_no_end_is_found_in_few_steps(monkeypatch):
    points, at = [], gauss_newton.GaussNewton.at
    monkeypatch.setattr(gauss_newton.GaussNewton, "at", lambda *given: (points.append(1), at(*given))[1])
    table = last(replay("nlfit_interval_slow")[1], "intervals")
    assert table["lower"][[0, 3]] == pytest.approx([0.317083, 4.888228], rel=1e-5)
    assert table["upper"][[0, 3]] == pytest.approx([1.173669, math.inf], rel=1e-5)
    assert len(points) < 3000


def test_a_unit_alone_in_its_level():
    session, results = replay("robust_leverage_one")
    assert np.isnan(last(results, "estimates")["p"]).all() and np.isnan(session["%vc"]).all()
    assert "singular-covariance" in codes(results)
    # The other two levels are compared without it: each mean has the variance Σe²/(n - 1)² under HC3.
    expected = math.hypot(*(math.sqrt(7 * np.var(session["y"][session["a"] == a])) / 6 for a in (2, 3)))
    assert session.run("$estimate %pe(3) - %pe(2)")[-1]["se"] == pytest.approx([expected])
    assert "singular-covariance" in codes(session.run("$covariance robust"))
    assert list(np.isnan(session["%se"])) == [True, False, False]
    assert list(np.isnan(session.run("$predict a=1,2")[-1]["se"])) == [True, False]


def test_more_restrictions_than_the_clusters_can_test():
    session = glimpy.Session()
    assert "no such test exists" in fault_of(session, script("wald_few_clusters")).message
    assert session.run("$test %pe(2), %pe(3), %pe(4)")[-1]["residual_df"] == [3]
    table = last(session.run("$gee site independent $covariance $fit a $anodev drop"), "anodev")
    assert math.isnan(table["p"][0]) and "singular" in table.notes[0]


@pytest.mark.parametrize(
    ("name", "slope", "log_likelihood"),
    [("gamma_two_peaks", 0.625, -69.59), ("nb_two_peaks", 0.628, -101.27), ("log_link_two_peaks", 0.883, -81.10)],
)
def test_the_higher_of_two_peaks_under_other_errors(name, slope, log_likelihood):
    session, _ = replay(name, "$random (ml) g $fit .")
    assert (session["%pe"][-1], session["%ll"]) == pytest.approx((slope, log_likelihood), abs=6e-3)


def test_the_higher_of_two_peaks_for_a_nonlinear_predictor():
    session, _ = replay("lmm_local_optimum", "$parameter p=20 q=0 $nlfit p+q*x")
    assert session["%pe"] == pytest.approx([20.85375, 1.382295])


def test_the_higher_of_two_peaks_in_data_too_large_to_sample(monkeypatch):
    monkeypatch.setattr(starts, "_WORK", 0)
    small, _ = replay("lmm_local_optimum")
    columns = {name: np.tile(small[name], 40) for name in "gxy"}
    columns["g"] += 8 * np.repeat(np.arange(40), 23)
    one, two = (
        loaded(f"$calc h=%gl(2,23) $factor g h $yvar y $random {terms} $fit x", **columns)[0] for terms in ("g", "g+h")
    )
    assert one["%pe"][1] > 1.3
    assert two["%pe"] == pytest.approx(one["%pe"], rel=1e-5)


def test_a_singular_covariance_of_effects_can_still_be_questioned():
    session, _ = replay("singular_year_slopes")
    centred, _ = replay("singular_year_slopes", "$calc x=x-2000 $fit .")
    found, expected = (last(s.run("$display p"), "estimates").rows[1] for s in (session, centred))
    assert (found["se"], found["df"]) == pytest.approx((expected["se"], expected["df"]), rel=1e-3)


def test_an_infinite_k_has_a_lower_limit():
    row = last(replay("nb_k_infinite")[1], "variance_intervals").rows[-1]
    assert (row["estimate"], row["lower"], row["upper"]) == (math.inf, pytest.approx(44.49, abs=0.01), math.inf)


def test_a_profile_along_an_edge_and_one_that_overflows():
    session, results = replay("nlfit_two_edges")
    assert last(results, "intervals")["upper"][2] == pytest.approx(0.09011, abs=1e-5)
    assert np.isnan(session.run("$estimate c")[-1]["se"]).all()
    assert last(replay("nlfit_overflow")[1], "intervals")["upper"][0] == math.inf
