"""$MEANS: values of variates, grids, ratios, slopes, limits and pictures. Figures from R are by emmeans 1.8.4."""

from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample

POISSON = "$yvar y $error p $fit a + b + %log(x)"
BINOMIAL = "$yvar r $error b n $fit a*x + b"


def tables(session, script):
    return [result for result in session.run(script) if result.kind == "derived"]


def assert_columns(table, tolerance=2e-6, **expected):
    for key, values in expected.items():
        assert list(table[key]) == pytest.approx(values, rel=tolerance), key


def test_standardised_means_have_limits_on_the_scale_of_the_link():
    """regrid(emmeans(m, "a", counterfactuals = "a"), "log")."""
    (table,) = tables(sample(POISSON), "$means a")
    assert_columns(table, estimate=[7.111889, 9.198389, 11.064458], se=[1.307344, 1.585546, 1.733853])
    assert_columns(table, lower=[4.960354, 6.561276, 8.138471], upper=[10.19664, 12.89541, 15.04241])


def test_values_of_a_variate_pass_through_its_logarithm():
    """The same, with counterfactuals = "x", at = list(x = 1:2)."""
    (table,) = tables(sample(POISSON), "$means x=1,2")
    assert_columns(
        table, X=[1, 2], estimate=[4.561604, 7.669294], se=[1.0952299, 0.8965691], lower=[2.849352, 6.098833]
    )


def test_a_grid_is_the_default_of_emmeans():
    (table,) = tables(sample(POISSON), "$means (grid) a")
    assert_columns(table, estimate=[6.598979, 8.535, 10.266488], se=[1.281926, 1.502979, 1.658881])
    (table,) = tables(sample("$yvar y $error g $scale pearson $fit a + x"), "$means (grid) a")
    assert_columns(table, lower=[4.391838, 4.956495, 5.781232], upper=[13.91166, 15.48027, 18.26351])


def test_a_grid_has_the_offset_at_its_mean_unless_it_is_given():
    session = sample("$yvar y $error p $offset %log(x) $fit a")
    rates = last(session.run("$predict a=1,2,3 x=1"), "derived")["estimate"]
    assert tables(session, "$means (grid) a x=1")[0]["estimate"] == pytest.approx(rates)
    assert tables(session, "$means (grid) a")[0]["estimate"] == pytest.approx(rates * 24**0.25)


def test_odds_ratios_within_values_are_adjusted_within_each():
    """pairs(emmeans(m, c("a", "x"), at = list(x = c(1, 3))), by = "x", reverse = TRUE)."""
    _, table = tables(sample(BINOMIAL), "$means (grid odds within=x adjust=tukey) a x=1,3")
    assert list(table["X"]) == [1, 1, 1, 3, 3, 3] and table["difference"][5] == "A(3) / A(2)"
    assert_columns(table, estimate=[1.332172, 3.035531, 2.278633, 2.171748, 3.583673, 1.650133])
    assert_columns(table, p=[0.91413926, 0.55462648, 0.73704999, 0.14823297, 0.03725579, 0.62969621])
    assert_columns(table, 1e-4, lower=[0.2518967, 0.2457028, 0.1703954, 0.8205120, 1.0607891, 0.4585767])


def test_ratios_of_probabilities():
    """The same, after regrid(e, "log")."""
    _, table = tables(sample(BINOMIAL), "$means (grid pairs ratios within=x adjust=holm) a x=1,3")
    assert_columns(table, se=[0.7704176, 2.0057207, 1.5794121, 0.2417287, 0.3017998, 0.1748262])
    assert_columns(table, upper=[5.414877, 17.814570, 14.096450, 2.103036, 2.504911, 1.653505])
    assert_columns(table, p=[0.91272307, 0.89645366, 0.91272307, 0.12458733, 0.04348483, 0.36288612])
    assert table.fields == {"adjust": "holm", "comparison": "ratio"}


def test_within_adds_its_factor_to_the_cells():
    means, pairs = tables(sample("$yvar y $calc c = 1 + (x > 2) $factor c $fit a*c"), "$means (within=c) a")
    cells = np.reshape(means["estimate"], (3, 2))
    assert pairs["estimate"] == pytest.approx((cells[[1, 2, 2]] - cells[[0, 0, 1]]).T.ravel())


@pytest.mark.parametrize(
    "names", ["a x=1,2", "a;x=1,2", "a, x=1 2", "a=1,2,3 x=1,2,1", "x=1,2 a", "x=1...2;a", "x=v a"]
)
def test_ways_to_mix_factors_and_values(names):
    session = sample(f"$assign v = 1, 2 {POISSON}")
    found, expected = (
        {(row["A"], row["X"]): row["estimate"] for row in tables(session, f"$means {own}")[0].rows}
        for own in (names, "a x=1,2")
    )
    assert found == pytest.approx(expected) and len(found) == 6


def test_an_average_marginal_effect():
    """mean(dlogis(X %*% b) * b[4] / x), with its gradient by numDeriv."""
    (table,) = tables(sample("$yvar r $error b n $fit a + %log(x)"), "$means (slope) x")
    assert_columns(table, estimate=[0.20080284], se=[0.013832582])


def test_slopes_within_the_levels_of_a_factor():
    """emtrends(m, "a", var = "x")."""
    session = sample("$yvar y $fit a*%log(x)")
    (table,) = tables(session, "$means (slope grid within=a) x")
    assert_columns(table, 1e-5, estimate=[3.100040, 1.808244, 3.387105], p=[0.11959597, 0.33071539, 0.09475133])
    assert tables(session, "$means (slope) x=2.5 a")[0]["se"] == pytest.approx(table["se"])


def test_the_slope_of_a_logarithm_over_many_decades():
    x = 10.0 ** np.arange(-4, 4)
    session, _ = loaded("$yvar y $fit %log(x)", x=x, y=[1, 3, 2, 5, 4, 7, 9, 8])
    assert tables(session, "$means (slope) x")[0]["estimate"][0] == pytest.approx(session["%pe"][1] * np.mean(1 / x))


def test_a_slope_of_zero_about_a_mean_of_zero():
    session, _ = loaded("$yvar y $fit x<2>", x=[-0.2, -0.1, 0, 0.1, 0.2], y=[0.3, -0.2, -0.2, -0.2, 0.3])
    assert tables(session, "$means (slope) x")[0]["estimate"][0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", ["$fit a + %log(x)", "$random b $fit a + x<2>", "$covariance robust $fit a + x"])
def test_slopes_that_the_model_makes_equal_are_not_tested(model):
    _, pairs = tables(sample(f"$yvar y / 7 + 100 {model}"), "$means (slope adjust=tukey) x a")
    assert all(list(pairs[key]) == [0, 0, 0] for key in ("estimate", "se", "lower", "upper"))
    assert np.isnan(pairs["p"]).all()


def test_a_jump_has_no_slope():
    assert "no slope in X" in fault_of(sample("$yvar y $fit x + {x >= 2}"), "$means (slope) x").message
    assert codes(sample("$yvar y $fit x + {x > 2.5}").run("$means (slope) x")) == ["slope-of-step"]


@pytest.mark.parametrize(
    ("model", "top"),
    [
        *((f"$yvar y $error p $link {link}", np.inf) for link in "lis"),
        *((f"$yvar y + 0.01 $error g $link {link}", np.inf) for link in "lir"),
        *((f"$yvar y > 0 $error b $link {link}", 1) for link in "gli"),
        ("$yvar y $error ordinal", 1),
        ("$yvar y + 0.01 $error weibull", np.inf),
    ],
)
def test_limits_keep_within_the_range(model, top):
    session, _ = loaded(f"$factor a {model} $fit a", a=[1, 1, 1, 2, 2, 2], y=[0, 0, 1, 9, 0, 1])
    (means, *pairs), (total,) = tables(session, "$means (pairs level=0.999) a"), tables(session, "$means (grid) a")
    for table in (means, total):
        assert np.all((table["lower"] >= 0) & (table["lower"] < table["estimate"]))
        assert np.all((table["estimate"] < table["upper"]) & (table["upper"] <= top))
    assert all(-top <= table["lower"][0] < table["upper"][0] <= top for table in pairs)


def test_complete_separation_leaves_no_limits():
    session, _ = loaded("$factor a $yvar y $error b $fit a", a=[1, 1, 2, 2], y=[0, 0, 1, 1])
    found = tables(session, "$means (pairs) a $means (grid) a $means (total) a")
    assert [list(table["estimate"]) for table in found] == [[0, 1], [1], [0, 1], [0, 2]]
    assert all(np.isnan(table[key]).all() for table in found for key in ("se", "lower", "upper"))


def test_a_mean_outside_the_range_is_told():
    assert codes(sample("$yvar y $error p $link i $fit x").run("$means x=-9")) == ["outside-range"]


@pytest.mark.parametrize(
    "model",
    [
        "$error p $fit %smooth(x,4)",
        "$error nb $fit %ns(x,2)",
        "$error p $zeros 1 $fit x",
        "$error ordinal $yvar b $fit x",
        "$random a $fit x",
        "$error p $hold x = 0.4 $fit 1",
        "$parameter c=1 d=1 $nlfit c*x**d",
    ],
)
def test_with_nothing_to_average_over_means_are_predictions(model):
    session = sample(f"$yvar y {model}")
    (expected,) = tables(session, "$predict x=1.5,3")
    for table in tables(session, "$means x=1.5,3 $means (grid) x=1.5,3"):
        assert_columns(table, **{key: list(expected[key]) for key in ("estimate", "se", "lower", "upper")})
    ends = np.reshape(tables(session, "$predict x=2.499,2.501")[0]["estimate"], (2, -1))
    assert_columns(tables(session, "$means (slope) x=2.5")[0], 1e-5, estimate=list((ends[1] - ends[0]) / 0.002))


def test_slopes_and_pairs_along_a_smooth_allow_for_its_smoothness():
    """The curve is fitted as nearly a line, whose limits would miss a faint wave."""
    x = np.linspace(0, 1, 40)
    session, _ = loaded("$yvar y $fit %smooth(x)", x=x, y=x + np.resize([0.5, -0.5, -0.5, 0.5], 40))
    slope, _, pair = tables(session, "$means (slope) x=0.5 $means (pairs) x=0.499,0.501")
    assert slope["upper"][0] - slope["lower"][0] > 8 * slope["se"][0] and slope["lower"][0] < 0 < slope["p"][0] - 0.05
    assert_columns(pair, 1e-3, lower=list(slope["lower"] / 500), p=list(slope["p"]))


def test_the_picture_shows_the_table():
    session = sample(f"$label y 'Claims' $label a 'Area' {POISSON}")
    table, figure = session.run("$means (plot) a;b")
    (panel,) = figure.panels
    assert (panel.x_label, panel.y_label) == ("Area", "Mean of Claims")
    for style, key, heights in (
        ("points", "estimate", "y"),
        ("intervals", "lower", "y"),
        ("intervals", "upper", "upper"),
    ):
        drawn = [getattr(series, heights) for series in panel.series if series.style == style]
        assert np.transpose(drawn).ravel() == pytest.approx(table[key])
    (curve,) = last(session.run("$means (plot) x"), "figure").panels
    assert curve.series[1].x == pytest.approx(np.linspace(1, 4, 21))
    assert [series.style for series in curve.series] == ["band", "line"]


def test_a_document_has_labels_and_limits_in_one_cell():
    sample(f"$label a 'Area' {POISSON} $means (ratios) a $export (table) 'means.md'")
    text = Path("means.md").read_text()
    assert "7.1 (5.0 to 10.2)" in text and "Area 2 vs Area 1" in text


def test_released_abbreviations_of_options():
    session = sample(POISSON)
    short, long = (
        tables(session, f"$means ({own}) a") for own in ("w d l=90 a=holm", "weighted pairs level=90 adjust=holm")
    )
    assert [table.rows for table in short] == [table.rows for table in long]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("x=0", "has no valid value"),
        ("x=1,*", "missing or infinite"),
        ("x=", "needs some values"),
        ("x=1 x=2", "given values twice"),
        ("r=1", "not in the fixed part"),
        ("a=7", "level 7 of A was not seen"),
        ("(within=r) a", "R is not a factor"),
        ("(within='') a", "needs the name"),
        ("(slope) a", "needs a variate"),
        ("(slope)", "needs a variate"),
        ("(odds) a", "only probabilities"),
        ("(slope total) x", "cannot be used together"),
        ("(grid weighted) a", "cannot be used together"),
        ("a 3", "does not take this"),
    ],
)
def test_faults(script, message):
    assert message in fault_of(sample(POISSON), f"$means {script}").message


def test_ratios_of_negative_means_are_refused():
    assert "need positive" in fault_of(sample("$yvar y - 8 $fit a"), "$means (ratios) a").message
