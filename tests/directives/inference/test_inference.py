"""What R has no answer to: closed forms, refusals, and the models beyond one GLM."""

import math

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown

import glimpy

CHI_SQUARE_95 = 3.841458820694124


def test_a_profile_limit_is_one_sided_for_an_infinite_estimate():
    """Zero counts in two units: the deviance is 4 mu, so mu is below chi-square / 4."""
    _, results = loaded("$factor a $yvar y $error p $fit a-1 $interval", a=[1, 1, 2, 2], y=[3, 5, 0, 0])
    row = last(results, "intervals").rows[1]
    assert (row["lower"], row["upper"]) == (-math.inf, pytest.approx(math.log(CHI_SQUARE_95 / 4)))


def test_profile_limits_under_complete_separation():
    _, results = loaded("$yvar y $error b $fit x-1 $interval", x=[-1, 1], y=[0, 1])
    row = last(results, "intervals").rows[0]
    assert (row["lower"], row["upper"]) == (pytest.approx(-math.log(math.expm1(CHI_SQUARE_95 / 4))), math.inf)


def test_firth_adds_a_half_to_a_saturated_table():
    session, _ = loaded("$factor a $yvar r $error b 10 $method firth $fit a-1", a=[1, 2], r=[0, 7])
    np.testing.assert_allclose(session["%pe"], np.log([0.5 / 10.5, 7.5 / 3.5]))


def test_a_cell_that_cannot_be_estimated_gets_no_number():
    session = sample("$calc c=1+(x>2) : w=a<3 ? c==1 $factor c 2 $yvar y $weight w $fit a*c")
    for script, estimable in [
        ("$means a", [True, True, False]),
        ("$predict a=3 c=1,2", [True, False]),
        ("$estimate %pe(2), %pe(6)", [True, False]),
    ]:
        results = session.run(script)
        assert [not math.isnan(value) for value in last(results, "derived")["estimate"]] == estimable
        assert "not estimable" in shown(results)
    assert "cannot be tested" in fault_of(session, "$test %pe(6)").message


def test_faults_of_prediction():
    session = sample("$calc w=a<3 $yvar y $weight w $fit a+x")
    for script, message in [
        ("$predict a=3 x=1", "level 3 of A was not seen"),
        ("$predict a=1", "needs a value for X"),
        ("$predict a=1,2 x=1,2,3", "unequal lengths"),
        ("$predict a=1 x=1 r=2", "not in the fixed part"),
        ("$means x", "not a factor"),
        ("$ld a", "not a variate"),
    ]:
        assert message in fault_of(session, script).message
    assert len(last(session.run("$predict (grid) a=1,2 x=1,2,3"), "derived")) == 6


def test_predictions_at_the_data_are_the_fitted_values():
    session = sample("$calc o=%log(n)+x/9 $yvar y $error p $offset o $contrast a helmert $eliminate b $fit a+x<2>")
    session.run("$predict a=a b=b x=x o=o")
    np.testing.assert_allclose(
        [session[f"%p{name}"] for name in ("fv", "lp", "vl")], [session[f"%{name}"] for name in ("fv", "lp", "vl")]
    )


def test_fieller_with_no_slope_is_unbounded():
    _, results = loaded("$yvar r $error b 10 $fit x $ld x", x=[1, 2, 3], r=[4, 6, 5])
    assert codes(results) == ["unbounded-limits"]
    assert last(results, "derived").rows[0]["upper"] == math.inf


def test_overdispersion_is_noted_only_when_plain():
    for y, noted in (([1, 30, 2, 45, 9, 70], True), ([4, 6, 5, 9, 7, 8], False)):
        _, results = loaded("$yvar y $error p $fit x", x=range(6), y=y)
        assert any(result.kind == "note" for result in results) == noted


def test_quantile_residuals_of_counts_are_normal():
    session, _ = loaded("$yvar y $error p $fit $residual q=quantile", y=np.random.default_rng(0).poisson(0.7, 20000))
    assert np.quantile(session["q"], [0.025, 0.3, 0.5, 0.975]) == pytest.approx([-1.96, -0.5244, 0, 1.96], abs=0.06)


def test_wedderburns_variance_with_a_zero():
    """With a factor alone, the fitted values are the means whatever the variance."""
    script = "$factor a $yvar y $error quasi (%fv*(1-%fv))**2 $link g $fit a"
    session, results = loaded(script, a=[1, 1, 2, 2], y=[0, 0.2, 0.5, 0.9])
    np.testing.assert_allclose(session["%fv"], [0.1, 0.1, 0.7, 0.7])
    assert codes(results) == ["infinite-deviance"]


def test_a_parameter_that_need_not_move_is_undetermined():
    """Level 1 of A is all zeros, so the constant runs to -inf, and nothing is known of B within that level."""
    session, _ = loaded("$gfactor a 2 b 2 $yvar y $error p $fit a/b", y=[0, 0, 3, 6])
    np.testing.assert_allclose(session["%pe"], [-np.inf, np.inf, np.nan, math.log(2)])


@pytest.mark.parametrize("change", ["$calc y=y+1", "$weight n", "$error p"])
def test_a_search_does_not_mix_old_and_new_data(change):
    assert "changed since" in fault_of(sample(f"$yvar y $fit x {change}"), "$step a+x").message


def test_combinations_with_an_aliased_estimate():
    """Z is X + A(2), so the slope in X is %PE(4) + %PE(5), whichever of them is set to 0."""
    session = sample("$yvar y $calc z=x+(a==2) $fit a+x+z")
    table = last(session.run("$estimate %pe(4)+%pe(5), %exp(%pe(2)+%pe(5)), %pe(5), %pe(4)*%pe(5)"), "derived")
    plain = last(sample("$yvar y $fit a+x").run("$estimate %pe(4), %exp(%pe(2))"), "derived")
    np.testing.assert_allclose([table["estimate"][:2], table["se"][:2]], [plain["estimate"], plain["se"]])
    assert list(table["estimable"]) == [True, True, False, False]


@pytest.mark.parametrize("covariance", ["robust", "(hc3) robust", "(hc1) cluster x", "cluster b"])
def test_an_eliminated_factor_has_the_robust_errors_of_a_fitted_one(covariance):
    asked = "$means (pairs) a $predict a=1,2 b=2,1"
    fitted, eliminated = (
        sample(f"$yvar y $error p $covariance {covariance} {model}").run(asked)
        for model in ("$fit b+a", "$eliminate b $fit a")
    )
    for table, other in zip(fitted, eliminated, strict=True):
        np.testing.assert_allclose(other["se"], table["se"], rtol=1e-6)


def test_a_file_of_new_units_may_give_the_numbers_of_labelled_levels():
    session, _ = loaded("$yvar y $fit a", a=["low", "top", "low", "top"], y=[1, 4, 2, 7])
    loaded("$export 'new.parquet'", a=[2, 1])
    assert session.run("$predict 'new.parquet'")[-1]["estimate"] == pytest.approx([5.5, 1.5])


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_s_own_units_are_estimable_beside_an_alias_among_nearly_collinear_columns(seed):
    random, session = np.random.default_rng(seed), glimpy.Session()
    session.load({"a": [1] * 7 + [2] * 6 + [3], "x": 50 + random.normal(size=14) / 100, "y": random.normal(size=14)})
    table = session.run("$factor a $yvar y $fit a*x $predict a = a x = x")[-1]
    np.testing.assert_allclose(table["estimate"], session["%fv"], atol=1e-7)
