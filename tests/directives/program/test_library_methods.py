"""The library's statistical macros, on its sample. Expected values are from R 4.2, by the call named beside each."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown
from numpy.testing import assert_allclose

LIBRARY = "$input %plc quantreg neweywest hosmer mantel fisher cratio optimism"
DERIVED = "$calc high = x > 2 : ill = y > 6 : grade = 1 + (r > 6) + (r > 14)"


def after(script):
    return sample(f"{LIBRARY} {DERIVED} {script}")


def scalars(session, letters):
    return [session[f"%{letter}"] for letter in letters]


def test_quantile_regression_and_its_bootstrap():
    """rq(y ~ a + x, 0.4), and the same with the weights -log(u) for the uniform numbers of this seed."""
    session = after("$yvar y $terms a + x $sseed 3")
    table = last(session.run("$use quantreg 0.4 40 e se"), "values")
    assert_allclose(session["e"], [-2, -3, 2, 4])
    assert_allclose(session["se"], [2.782983370, 3.641108966, 2.967268618, 1.169136580])
    assert_allclose([table["LOWER"], table["UPPER"]], [[-9, -4, -3, 4 / 3], [13 / 3, 8, 8.5, 5]])
    assert "A(3)" in shown([table])


def test_quantile_regression_with_weights_and_an_aliased_term():
    """rq(y ~ x, 0.3, weights = r, subset = b != 2)."""
    session = after("$yvar y $weight r $where b /= 2 $terms x + {2*x} $use quantreg 0.3 0 e")
    assert_allclose(session["e"], [-1, 3, 0])


@pytest.mark.parametrize(("y", "is_unique"), [([1, 2, 4], True), ([1, 2, 4, 8], False)])
def test_a_median_that_is_not_unique_is_told(y, is_unique):
    _, results = loaded("$input %plc quantreg $yvar y $use quantreg 0.5 0", y=y)
    assert ("may fit as well" in shown(results)) != is_unique


@pytest.mark.parametrize(("tau", "is_told"), [(0.5, False), (0.9, True)])
def test_limits_from_few_units_in_the_tail_are_told(tau, is_told):
    assert ("too narrow" in shown(after("$yvar y").run(f"$use quantreg {tau} 40"))) == is_told


def test_resamples_that_take_several_batches():
    """With 3,000 units they are fitted 34 and then 6 at a time. Each is a weighted median."""
    y = np.sin(np.arange(3000.0) ** 2)
    script = "$input %plc quantreg $yvar y $sseed 1 $use quantreg 0.5 40 e se $variate 102000 u $variate 18000 v"
    session, _ = loaded(f"{script} $sseed 1 $calc u = %sr(0) : v = %sr(0)", y=y)
    totals = -np.log(np.append(session["u"], session["v"])).reshape(40, -1)[:, np.argsort(y)].cumsum(axis=1)
    assert_allclose(session["se"], np.sort(y)[(totals < totals[:, -1:] / 2).sum(axis=1)].std(ddof=1))


def test_newey_west():
    """NeweyWest(fit, lag, prewhite = FALSE), of lm and then of a weighted probit glm on a subset."""
    session = after("$yvar y $covariance robust $fit x $use neweywest 2 se v")
    assert_allclose(session["v"], [2.3255144033, -0.8035884774, 0.3465135802])
    results = session.run("$yvar r $error b n $link p $weight y $where a /= 2 $fit x $use neweywest 3 se")
    assert_allclose(session["se"], [0.3837592047, 0.1272089244], 1e-6)
    assert "count as neighbours" in shown(results)


def test_mantel_haenszel():
    """mantelhaen.test(xtabs(r ~ high + ill + a)). An empty stratum, and one of a single unit, change nothing."""
    expected = [5.686461251167, 2.175965181781, 14.860459088120, 0.000031740125]
    session = after("$weight r $use mantel high ill a %o %l %u %p")
    assert_allclose(scalars(session, "olup"), expected, 1e-7)
    session.run("$assign e = high,1,0 : d = ill,0,1 : s = a,5,9 : w = r,1,0 $weight w $use mantel e d s")
    assert_allclose(scalars(session, "olup"), expected, 1e-7)


def test_fishers_test_of_the_tea_taster():
    """Each limit makes a tail of the table's five possible counts 0.025; R finds them to fewer digits."""
    script = "$input %plc fisher $weight w $use fisher u v %p %o %l %u"
    session, _ = loaded(script, u=[1, 1, 2, 2], v=[1, 2, 1, 2], w=[3, 1, 1, 3])
    assert_allclose(scalars(session, "po"), [34 / 70, 6.408309], 1e-5)
    at_lower, at_upper = ([1, 16, 36, 16, 1] * ratio ** np.arange(5) for ratio in scalars(session, "lu"))
    assert_allclose([at_lower[3:].sum() / at_lower.sum(), at_upper[:4].sum() / at_upper.sum()], 0.025)


def test_fishers_test_of_a_larger_table_with_an_empty_row():
    """fisher.test of the 3 by 4 table."""
    counts = [3, 0, 1, 2, 0, 0, 0, 0, 0, 4, 1, 0, 1, 1, 0, 5]
    script = "$input %plc fisher $calc u = %gl(4,4) : v = %gl(4,1) $weight w $use fisher u v %p"
    assert loaded(script, w=counts)[0]["%p"] == pytest.approx(0.008219449396)


def test_continuation_ratios():
    """glm(stops ~ 0 + b + stage, binomial, weights = y) on a record for each stage reached, and anova with stage:b."""
    session = after("$variate b $weight y $terms b")
    assert "chi-square 61.48 on 1 d.f." in shown(session.run("$use cratio grade e se"))
    assert_allclose(session["e"], [0.4868250639, -2.9609842612, -1.1582847241], 1e-6)
    assert_allclose(session["se"], [0.1612123070, 0.5712320537, 0.5276205633], 1e-6)


def test_hosmer_lemeshow():
    """glm's fitted values for the 240 trials, cut at their quintiles."""
    session = after("$yvar r $error b n $fit a + x $use hosmer 5 %x %p")
    assert_allclose(scalars(session, "xp"), [0.4666239250, 0.9261603644], 1e-6)


def test_optimism():
    """glm on the rows written out, with the resamples that this seed draws."""
    session = after("$weight (cases) (1 + (b == 2))*(b /= 3) $yvar r $error b n $fit x $sseed 3 $use optimism 5 c")
    assert_allclose(session["c"], [0.1829339659, 1.0284982639, 0.8236108897], 1e-6)


@pytest.mark.parametrize(
    "use", ["neweywest 1", "hosmer 4", "optimism 2", "cratio grade", "fisher high ill", "mantel high ill a"]
)
def test_the_model_and_the_fit_are_left_alone(use):
    session = after("$yvar r $error b n $link p $where b /= 2 $covariance robust $fit x")
    state = "$display m e $look %war %coc"
    before = shown(session.run(state))
    session.run(f"$use {use}")
    assert shown(session.run(state)) == before


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$yvar y $use quantreg 50", "between 0 and 1"),
        ("$yvar y $use quantreg 0.5 10", "40 or more"),
        ("$yvar y $error p $use quantreg 0.5", "$ERROR N"),
        ("$yvar y $hold x = 2 $terms a $use quantreg 0.5", "plain linear model"),
        ("$yvar y $survey b $terms x $use quantreg 0.5", "plain linear model"),
        ("$survey b $use mantel high ill a", "sampling weights"),
        ("$yvar y $fit x $use neweywest 12", "the lag must be"),
        ("$yvar y $weight (cases) r $fit x $use neweywest 1", "one unit for each time"),
        ("$yvar y $random b $fit x $use neweywest 1", "plain GLM"),
        ("$yvar y $fit x $use hosmer", "binomial"),
        ("$yvar ill $error b $fit high $use hosmer", "fewer than 3 groups"),
        ("$use mantel a ill b", "exposure must have just two values"),
        ("$use mantel high ill x", "no stratum has both"),
        ("$weight x/3 $use fisher high ill", "whole numbers"),
        ("$weight (sampling) r $use fisher high ill", "sampling weights"),
        ("$where high $use fisher high ill", "two rows and two columns"),
        ("$terms x $use cratio ill", "3 or more categories"),
        ("$yvar y $weight r $fit x $use optimism", "$WEIGHT (cases)"),
    ],
)
def test_refusals(script, words):
    session = after("")
    assert words in fault_of(session, script).message
    assert [session["%war"], session["%coc"]] == [1, 6]


def test_missing_values_are_left_out_and_told_once():
    session = after("$edit 1 1 high *")
    assert codes(session.run("$use fisher high ill %p")) == ["missing-units"]
    assert session["%p"] == after("$where %cu(1) > 1 $use fisher high ill %p")["%p"]


def test_a_macro_can_read_the_design():
    session = sample("$yvar y $where b /= 2 $fit a + x + {2*x} $weight (cases) r")
    design = session["%dm"].reshape(12, 5)
    assert_allclose(session["%in"], session["b"] != 2)
    assert_allclose(design @ session["%pe"], session["%in"] * session["%lp"])
    assert not design[:, 4].any()
    assert "A(3)" in shown(session.run("$look %pn"))
    assert session["%pwm"] == 2
    assert_allclose(session["%sw"], session["r"])
    assert "%DM has no value" in fault_of(session, "$weight $random b $fit x $look %dm").message


def test_a_call_has_only_its_own_arguments():
    session = after("$yvar r $error b n $fit a + x $use hosmer 5 %x $calc %x = -1")
    assert len(last(session.run("$use hosmer"), "values")) > 5
    assert session["%x"] == -1
    fault_of(session, "$use hosmer 2 %x")
    session.run("$use hosmer")
    assert session["%x"] == -1


def test_a_loop_keeps_its_arguments_until_it_ends():
    macro = "$macro add $local %arg $calc %s = %s + %1 : %i = %i - 1 $endmac"
    session = sample(f"{macro} $calc %i = 3 $while %i add 2")
    assert session["%s"] == 6
    assert "%1" in fault_of(session, "$use add").message


def test_a_vector_of_any_length_receives_the_results_and_the_users_own_are_safe():
    session = after("$calc se = estimate = x $yvar y $where estimate > 0 $fit %log(se) $use neweywest 1 r")
    session.run("$use quantreg 0.4 0 n")
    assert (len(session["r"]), len(session["n"])) == (2, 2)
    assert_allclose(session["se"], session["x"])


@pytest.mark.parametrize("use", ["neweywest 1", "hosmer 4", "optimism 2"])
@pytest.mark.parametrize("change", ["$calc r = n - r/r", "$where b > 1", "$link p", "$terms a"])
def test_what_follows_a_fit_is_of_that_fit(use, change):
    session = after(f"$yvar r $error b n $fit x {change}")
    message = fault_of(session, f"$use {use}").message
    assert "changed since the last fit" in message or "follows a" in message


def test_a_table_with_too_many_rivals_to_list_is_simulated():
    """fisher.test, with a larger workspace, gives 0.9196642."""
    script = "$input %plc fisher $calc u = %gl(3,3) : v = %gl(3,1) $weight w $sseed 2 $use fisher u v %p"
    session, results = loaded(script, w=[23, 36, 22, 24, 29, 21, 29, 35, 21])
    assert session["%p"] == pytest.approx(0.9196642, abs=3 * 0.0027)
    assert "random tables" in shown(results)
    assert "too many tables" in fault_of(session, "$weight 30*w $use fisher u v").message


def test_local_names_are_shown_as_typed():
    body = "$local u f $calc u = y : f = a $factor f $tabulate the u mean for f $yvar u $fit f $display m $means f"
    session = sample(f"$macro m {body} $endmac $macro bad $local u $assign u = 1,2 $calc u + y $endmac")
    results = session.run("$use m")
    assert "mean of U\n" in shown(results)
    assert "@" not in shown(results)
    assert "F" in last(results, "derived").to_dict()
    assert "U has 2" in fault_of(session, "$use bad").message
