"""Values from R are printed by reference.R. Tolerances allow for the chance in so few resamples."""

import math

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown
from resampled import COLUMNS, fitted, warning

from glimpy.models.after_fit.resampling import frames, groups, schemes
from glimpy.numeric.resampling import batched, random_responses
from glimpy.numeric.resampling.percentiles import percentile_summary


def test_it_agrees_with_boot():
    table = last(fitted("$error p $fit x").run("$bootstrap 5000"), "intervals")
    assert table["se"] == pytest.approx([0.2105, 0.08811], rel=0.04)
    assert (table["lower"][1], table["upper"][1]) == pytest.approx((0.07611, 0.42027), abs=0.012)


def test_limits_are_order_statistics():
    values = np.append(np.arange(1.0, 999), [math.inf, math.nan])
    assert percentile_summary(values, 0.95)[1:] == (math.inf, 25, 975, 999, 1)


def test_limits_cover_as_they_should():
    """The errors are far from having one variance, so that Wald's 90% limits cover only about two thirds."""
    random, covered = np.random.default_rng(1), 0
    for x in random.normal(size=(80, 150)):
        session = loaded(x=x, y=2 * x + x * random.normal(size=150))[0]
        table = session.run("$yvar y $fit x $bootstrap (level=0.9) 199")[-1]
        covered += table["lower"][1] < 2 < table["upper"][1]
    assert 64 <= covered <= 78


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("$yvar z $error b $where i <= 18 $fit a + x", ""),
        ("$error g $yvar t $weight e $fit g + x", ""),
        ("$error p $offset %log(e) $calc u = 2*x $fit x + u", "(by=g)"),
        ("$calc n = 12 + y $error b n $link c $fit x<2>", "(individuals)"),
        ("$error nb 3 $fit %ns(x,2)", "(parametric)"),
    ],
)
def test_the_batch_gives_what_the_full_solver_does(model, options, monkeypatch):
    session, script = fitted(model), f"$sseed 1 $bootstrap {options} 30"
    quick = session.run(script)[-1]
    monkeypatch.setattr(batched, "_MOST_CYCLES", 0)
    slow = session.run(script)[-1]
    assert quick.fields == slow.fields
    for key in ("bias", "se", "lower", "upper", "resamples"):
        np.testing.assert_allclose(quick[key], slow[key], rtol=1e-5, atol=1e-7)


def test_expressions_are_worked_out_in_each_resample():
    session = fitted("$error p $fit x")
    plain = session.run("$sseed 3 $bootstrap 99")[-1]
    derived = last(session.run("$sseed 3 $calc %n = 99 $bootstrap %n -%pe(2), %exp(%pe('X'))"), "derived")
    assert derived["expression"] == ["-%PE(2)", "%EXP(%PE('X'))"]
    assert derived["lower"] == pytest.approx([-plain["upper"][1], math.exp(plain["lower"][1])])


@pytest.mark.parametrize("method", ["", "$method newton $error nb"])
def test_polynomials_and_centres_stay_those_of_the_fit(method):
    session = fitted(f"$error p {method} $fit x<1> + {{e-%mean(e)}}")
    own = session.run("$sseed 1 $bootstrap 10")[-1]
    session.run("$calc u = x - %mean(x) : u = u / %sqrt(%sum(u*u)) : v = e - %mean(e) $fit u + v")
    assert own["se"] == pytest.approx(session.run("$sseed 1 $bootstrap 10")[-1]["se"], rel=1e-5)


def test_a_resample_keeps_the_knots_of_a_smooth_but_not_its_smoothness():
    fit = fitted("$fit %smooth(i,6)").workspace.last_fit()
    other = frames.refitted(schemes.ClusterBootstrap.of(fit, None).resample(np.repeat([2.0, 0], 20)))
    assert other.frame.expansion_of("%SMOOTH(I,6)") is fit.frame.expansion_of("%SMOOTH(I,6)")
    assert other.effective_parameters != pytest.approx(fit.effective_parameters, abs=0.1)


def test_separated_resamples_keep_their_place_in_the_order():
    y, x = [0] * 10 + [1] * 10 + [0] + [1] * 19, [0] * 20 + [1] * 20
    session, results = loaded("$yvar y $error b $fit x $bootstrap 100", y=y, x=x)
    # The one failure at x = 1 is missing from (39/40)^40 = 36% of resamples.
    assert 22 < results[-1].fields["separated"] == warning(results, "separated-resamples").fields["resamples"] < 51
    assert (results[-1]["upper"][1], results[-1]["resamples"][1]) == (math.inf, 100)
    derived = session.run("$bootstrap 60 %pe(1), %exp(-%pe(2))")[-1]
    assert (derived["infinite"][0], derived["lower"][1]) == (0, 0)


def test_a_resample_without_the_reference_level_gives_no_contrast_with_it():
    session = fitted("$calc k = 1 + (i > 1) + (i > 20) $factor k $fit k + x")
    results = session.run("$bootstrap 60")
    assert warning(results, "undetermined-resamples").fields["parameters"] == ["1", "K(2)", "K(3)"]
    assert results[-1]["resamples"][1] < 50 < results[-1]["resamples"][3]
    assert list(session.run("$bootstrap 60 %pe(3) - %pe(2), %pe(2)")[-1]["resamples"] == 60) == [True, False]


def test_resamples_that_fail_are_counted():
    results = fitted("$calc k = 1 + (i > 1) + (i > 20) $yvar k $error ordinal $fit x").run("$bootstrap 15")
    assert "lacks a category" in warning(results, "failed-resamples").message
    assert results[-1]["resamples"][0] == 15 - results[-1].fields["failed"] < 15


def test_an_estimate_that_is_infinite_has_no_limits():
    results = fitted("$calc y = y * (a > 1) $error p $fit a + x").run("$bootstrap 10")
    assert "not-estimable" in codes(results)
    assert list(np.isnan(results[-1]["lower"])) == [True, True, True, False]


@pytest.mark.parametrize("model", ["$random g", "$random g + g.a", "$eliminate g", "$gee g"])
def test_a_cluster_drawn_twice_is_two_clusters(model):
    fit = fitted(f"{model} $fit x").workspace.last_fit()
    scheme = schemes.ClusterBootstrap.of(fit, groups.Groups.of(fit.frame, ["G"]))
    frame = scheme.resample(np.array([3.0, 0, 0, 1, 1, 2, 0, 1]))
    assert np.bincount(frame.data["G"].coding[0]).tolist() == [5] * 8


def test_copies_of_a_unit_share_a_fold_of_the_penalty():
    session = fitted("$penalty (steps=5 folds=3) lasso $fit x + i")
    frame = schemes.ClusterBootstrap.of(session.workspace.last_fit(), None).resample(np.tile([4.0, 0, 0, 0], 10))
    folds = frame.data[frame.model.penalty.fold_vector].values.reshape(10, 4)
    assert (np.ptp(folds, axis=1).max(), len(np.unique(folds))) == (0, 3)
    assert "not confidence limits" in shown(session.run("$bootstrap 3"))


def test_clusters_give_the_error_of_a_mean_of_their_means():
    means = COLUMNS["y"].reshape(8, 5).mean(axis=1)
    for script in ("$fit $bootstrap (by=g) 3000", "$covariance cluster g $fit $bootstrap 3000"):
        assert fitted("").run(script)[-1]["se"][0] == pytest.approx(means.std() / math.sqrt(8), rel=0.05)


@pytest.mark.parametrize(
    "script",
    [
        "$yvar w $error p $fit y*x $bootstrap (individuals) 2000",
        "$yvar y $error b $weight w $fit x $bootstrap 2000",
        "$calc r = y * w $yvar r $error b w $fit x $bootstrap (individuals) 2000",
        "$yvar y $error b $weight w $fit x $bootstrap (parametric) 2000",
    ],
)
def test_a_table_resampled_by_individuals_has_woolfs_error(script):
    counts = np.array([90, 60, 40, 110])
    table = loaded(script, y=[0, 1, 0, 1], x=[0, 0, 1, 1], w=counts)[1][-1]
    assert table["se"][-1] == pytest.approx(math.sqrt(np.sum(1 / counts)), rel=0.06)


def test_resampling_the_cells_of_a_table_is_told():
    assert "resampled-cells" in codes(fitted("$where i <= 15 $factor i $error p $fit i").run("$bootstrap 2"))


@pytest.mark.parametrize(
    ("error", "shape", "variance"),
    [
        ("Normal", None, 1),
        ("Poisson", None, 0.4),
        ("binomial", None, 0.24),
        ("gamma", None, 0.16),
        ("inverse Gaussian", None, 0.064),
        ("negative binomial", 0.5, 0.72),
        ("Tweedie", 1.5, 0.4**1.5),
    ],
)
def test_responses_are_drawn_with_the_errors_variance(error, shape, variance):
    y = random_responses.draw(np.random.default_rng(1), error, shape, np.full(50_000, 0.4), np.full(50_000, 3.0))
    assert (y.mean(), y.var()) == pytest.approx((0.4, variance / 3), rel=0.04)


def test_new_random_effects_are_drawn():
    session = fitted("$random g $fit")
    fit, random = session.workspace.last_fit(), np.random.default_rng(1)
    means = [fit.simulated(random).mean() for _ in range(400)]
    assert np.std(means) == pytest.approx(session["%se"][0], rel=0.12)
    assert last(session.run("$bootstrap (parametric) 3"), "variance_intervals")["parameter"] == ["PHI", "LAMBDA G"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$fit x $bootstrap 1", "the number of resamples"),
        ("$fit x $bootstrap %pe(2)", "the number of resamples first"),
        ("$fit x $bootstrap 100 (by=g)", "options go before"),
        ("$fit x $bootstrap 100 2 + 2", "does not depend on the estimates"),
        ("$fit x $bootstrap (parametric by=g) 100", "resamples nothing"),
        ("$fit x $bootstrap (individuals) 100", "there are none"),
        ("$error p $scale pearson $fit x $bootstrap (parametric) 100", "a scale other than 1"),
        ("$random g + a $fit x $bootstrap 100", "crossed"),
        ("$error p $cycle 1 $fit x $bootstrap 100", "did not converge"),
    ],
)
def test_faults(script, message):
    assert message in fault_of(fitted(""), script).message


def test_an_expression_has_each_resample_s_own_scale():
    """Under the fitted Normal model, the scale is s² times a chi-square over its 10 d.f."""
    session = sample("$yvar y $fit x $sseed 1")
    table = last(session.run("$bootstrap (parametric) 600 %sc, 0*%pe(1) + %sc"), "derived")
    assert list(table["estimate"]) == [session["%sc"]] * 2
    np.testing.assert_allclose(table["se"], session["%sc"] * np.sqrt(2 / 10), rtol=0.1)
    assert "own values of %SE" in fault_of(session, "$bootstrap 50 %pe(2) / %se(2)").message
