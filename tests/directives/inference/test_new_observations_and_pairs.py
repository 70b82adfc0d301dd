"""$PREDICT (interval=new) and $MEANS (adjust=...)."""

import numpy as np
import pytest
from helpers import fault_of, last, loaded, sample, shown
from scipy import integrate, stats


def differences(script):
    return last(sample("$yvar y").run(script), "derived")


def test_tukey():
    """R's TukeyHSD(aov(y ~ b)), in the order of our pairs."""
    table = differences("$fit b $means (pairs adjust=tukey) b")
    assert table["p"] == pytest.approx([0.2925094, 0.8666252, 0.09023191, 0.6704939, 0.8229534, 0.2586144], abs=1e-6)
    assert table["lower"][:2] == pytest.approx([-4.452255307, -8.452255307], abs=1e-5)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("holm", [0.3926819151, 0.8477038211, 0.1426445623, 0.8477038211, 0.8477038211, 0.3926819151]),
        ("bonferroni", [0.5466414385, 1, 0.1426445623, 1, 1, 0.4712182981]),
    ],
)
def test_holm_and_bonferroni(method, expected):
    """R's pairwise.t.test."""
    table = differences(f"$fit b $means (adjust={method}) b")
    assert table["p"] == pytest.approx(expected)
    assert table["upper"] - table["estimate"] == pytest.approx(stats.t.ppf(1 - 0.025 / 6, 8) * table["se"])


def test_tukey_far_out_in_the_tail_is_not_zero():
    plain, adjusted = (differences(f"$calc y = y + 1e4*a $fit a $means (adjust={m}) a")["p"] for m in ("none", "tukey"))
    assert np.all((plain > 0) & (plain < adjusted) & (adjusted <= 3 * plain))


def predicted(script):
    session = sample()
    table = last(session.run(script), "derived")
    return session, table.rows[0], stats.norm(session["%plp"][0], np.sqrt(session["%pvl"][0]))


def below(doubt, law, y):
    return integrate.quad(lambda eta: doubt.pdf(eta) * law(eta).cdf(y), *doubt.ppf([1e-10, 1 - 1e-10]))[0]


@pytest.mark.parametrize(
    ("script", "size", "law"),
    [
        ("$yvar y $error p $fit x $predict (interval=new) x = 9", 1, lambda eta: stats.poisson(np.exp(eta))),
        (
            "$yvar r $error b n $fit x $predict (interval=new) x=2 n=50",
            50,
            lambda e: stats.binom(50, 1 / (1 + np.exp(-e))),
        ),
    ],
)
def test_counts_have_the_quantiles_of_the_mixture(script, size, law):
    _, row, doubt = predicted(script)
    for limit, share in ((row["lower"], 0.025), (row["upper"], 0.975)):
        count = round(limit * size)
        assert below(doubt, law, count - 1) < share <= below(doubt, law, count)


def test_a_gamma_observation():
    _, row, doubt = predicted("$yvar y $error g $link l $scale 0.2 $fit x $predict (interval=new) x = 2")
    assert below(doubt, lambda eta: stats.gamma(5, scale=np.exp(eta) / 5), row["lower"]) == pytest.approx(0.025)


def weight_notes(results):
    return [result.message for result in results if getattr(result, "code", "").startswith("weight-")]


@pytest.mark.parametrize(
    "model", ["$weight n", "$weight n/x", "$weight n $random b", "$weight n $error g", "$attach 'all.csv' $weight n"]
)
def test_a_weight_that_is_not_given_is_told(model):
    session = sample(f"$export 'all.csv' x y n b $export 'new.csv' x {model} $yvar y $fit x")
    (typed,), (in_file,) = (weight_notes(session.run(f"$predict (interval=new) {new}")) for new in ("x=1", "'new.csv'"))
    assert "weight 1" in typed and "add N=... to" in typed and "a column for N" in in_file
    for script in ("(interval=new) x=1 n=2", "(interval=new) 'all.csv'", "x=1"):
        assert weight_notes(session.run(f"$predict {script}")) == []


@pytest.mark.parametrize("model", ["$weight (cases) n", "$weight (sampling) n", "$weight n $error weibull"])
def test_where_weights_count_units_a_new_one_has_none(model):
    session = sample(f"$yvar y {model} $fit x")
    plain, given = (session.run(f"$predict (interval=new) x=1 {more}") for more in ("", "n=0"))
    assert last(plain, "derived")["upper"] == pytest.approx(last(given, "derived")["upper"])
    assert "one individual" in weight_notes(given)[0]


def test_a_weight_divides_the_variance():
    session, row, _ = predicted("$yvar y $weight x $fit $predict (interval=new) x = 4")
    assert row["upper"] - row["estimate"] == pytest.approx(
        stats.t.ppf(0.975, 11) * np.sqrt(session["%sc"] * (1 / 30 + 1 / 4))
    )


def test_random_terms_and_a_modelled_scale_add_their_variances():
    session = sample("$yvar y $random (ml) b $dispersion x $fit a")
    results = session.run("$display e $predict a = 1 $predict (interval=new) a = 1 x = 3")
    constant, slope, between = last(results, "dispersion")["estimate"]
    mean, new = (result.rows[0] for result in results if result.kind == "derived")
    spread = np.sqrt(mean["se"] ** 2 + np.exp(constant + 3 * slope) + np.exp(between))
    assert (new["upper"] - new["estimate"]) / spread == pytest.approx((mean["upper"] - mean["estimate"]) / mean["se"])


def test_without_a_distribution_the_limits_say_so():
    results = sample().run("$yvar y $error p $scale pearson $fit x $predict (interval=new) x = 1")
    assert "Normal approximation" in shown(results)
    assert last(results, "derived")["lower"][0] == 0


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$yvar r $error b n $fit x $predict (interval=new) x = 1", "needs a value for N"),
        ("$yvar r $error b n $fit x $predict (interval=new) x = 1 n = 0", "N is 0 at new unit 1"),
        ("$yvar y $error p $random b gamma $fit x $predict (interval=new) x = 1", "that are Normal"),
        ("$yvar y $fit a $means (adjust=scheffe) a", "SCHEFFE"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample(), script).message


@pytest.mark.parametrize("reference", [1, 3])
def test_limits_for_a_new_survival_time_do_not_depend_on_the_reference_level(reference):
    """From survreg's estimates and covariance, with pweibull summed over a grid of 801 by 801 in the two predictors."""
    session = sample(f"$factor a 3 ({reference}) $yvar y $error weibull y < 15 $fit a + x")
    table = session.run("$predict (interval=new) a = 2 x = 2")[-1]
    assert [table["lower"][0], table["upper"][0]] == pytest.approx([1.6090114, 15.024722], rel=1e-6)


@pytest.mark.parametrize("setting", ["$error p", "$error p $zeros 1"])
@pytest.mark.parametrize(("mean", "is_told"), [(1, True), (400, False)])
def test_limits_for_a_small_count_say_that_they_hold_more_than_their_level(setting, mean, is_told):
    """At a Poisson mean of 1 they are 0 and 3, which hold 98.1%."""
    y = stats.poisson.ppf((np.arange(400) + 0.5) / 400, mean)
    table = last(loaded(f"$yvar y {setting} $fit $predict (interval=new)", y=y)[1], "derived")
    assert any("more often than their level" in note for note in table.notes) == is_told


def test_hubers_limits_say_how_many_of_its_own_units_they_miss():
    y = np.append(stats.norm.ppf((np.arange(18) + 0.5) / 18), [30, -30])
    _, results = loaded("$yvar y $method huber $fit $predict (interval=new)", y=y)
    assert "no outlier; 10% of those in the fit lie further out" in last(results, "derived").notes[0]
