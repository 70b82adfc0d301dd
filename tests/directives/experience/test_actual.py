"""$ACTUAL on a fit's own data. totals.R made policies.csv, and the values from R in totals.json."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown, squeezed

import glimpy

HERE = Path(__file__).parent
FROM_R = json.loads((HERE / "totals.json").read_text())
COUNTS = "$yvar claims $offset %log(years)"
MODELS = {
    "poisson": f"{COUNTS} $error p $fit zone + age",
    "rates": "$yvar claims/years $weight years $error p $fit zone + age",
    "weighted": f"{COUNTS} $weight w $error p $fit zone + age",
    "weighted cases": f"{COUNTS} $weight (cases) w $error p $fit zone + age",
    "weighted sample": f"{COUNTS} $weight (sampling) w $error p $fit zone + age",
    "held": f"{COUNTS} $error p $hold (ratios) zone = 'city'=1.5, *=1 $fit age",
    "nb": f"{COUNTS} $error nb $fit zone + age",
    "zip": f"{COUNTS} $error p $zeros 1 $fit zone + age",
    "hurdle": f"{COUNTS} $error p $zeros (hurdle) 1 $fit zone + age",
    "mixed": f"{COUNTS} $error nb $factor agent $random (points=1) agent $fit zone + age",
    "smooth": f"{COUNTS} $error p $fit zone + %smooth(age)",
    "severity": "$yvar paid/claims $weight claims $error g $link l $fit zone + age",
    "tweedie": "$yvar paid/years $weight years $error tweedie 1.5 $fit zone + age",
    "binomial": "$yvar sales $error b quotes $fit zone + age",
    "normal": "$yvar paid $fit zone + age",
    "weibull": "$yvar years $error weibull lapsed $fit zone + age",
    "cox": "$yvar years $error cox lapsed $fit zone + age",
    "multinomial": "$yvar cover $error multinomial $fit zone + age",
}
TOTALS = ("exposure", "actual", "expected")


def fitted(model="poisson"):
    session = glimpy.Session()
    session.run(f"$import '{HERE / 'policies.csv'}' $where test==0 {MODELS[model]}")
    return session


def actual(session, script):
    return last(session.run(script), "actual_expected")


def assert_as_in_r(table, model, part):
    rows = [row for row in table.rows if row.get("category", "full") == "full"]
    assert [row["level"] for row in rows] == ["diesel", "petrol", "(missing)"]
    for key, expected in FROM_R[model.split()[0]][part].items():
        np.testing.assert_allclose(
            [row[key] for row in rows], expected, rtol=1e-4 if model in ("mixed", "smooth") else 2e-6
        )


@pytest.mark.parametrize("model", MODELS)
def test_totals_are_those_of_r_in_the_fit_and_outside_it(model):
    session = fitted(model)
    assert_as_in_r(actual(session, "$actual fuel"), model, "own")
    if model == "cox":
        assert "only among the units that it was fitted to" in fault_of(session, "$where test $actual fuel").message
    else:
        table = actual(session, "$where test==1 $actual fuel")
        assert_as_in_r(table, model, "other")
        assert table.title.endswith("where TEST==1, outside the fit")


def test_each_vector_adds_up_to_the_same_totals():
    table = actual(fitted(), "$actual zone fuel age %fv %log(age-30) {claims>0} %lp")
    assert list(dict.fromkeys(table["term"])) == ["ZONE", "FUEL", "AGE", "%FV", "%LOG(AGE-30)", "CLAIMS>0", "%LP"]
    for term in set(table["term"]):
        for key in TOTALS:
            total = sum(row[key] for row in table.rows if row["term"] == term)
            assert total == pytest.approx(sum(FROM_R["poisson"]["own"][key])) == table.fields["totals"][0][key]


def test_units_inside_and_outside_the_fit_are_added():
    table = actual(fitted(), "$where age>0 $actual fuel")
    both = np.add(*(part["expected"] for part in FROM_R["poisson"].values()))
    np.testing.assert_allclose(table["expected"], both, rtol=1e-6)
    assert "partly outside" in table.title


def test_with_no_names_it_takes_the_vectors_of_the_model():
    assert set(actual(fitted("smooth"), "$actual")["term"]) == {"ZONE", "AGE"}
    assert actual(sample("$yvar y $fit 1"), "$actual")["term"] == ["%FV"]


def test_bands_hold_their_lower_limits():
    session, _ = loaded("$yvar y $fit 1", x=np.arange(1000) / 1000, y=np.ones(1000))
    table = actual(session, "$actual x")
    assert table["level"][:4] == ["under 0.1", "0.1 to <0.2", "0.2 to <0.3", "0.3 to <0.4"]
    assert list(table["exposure"]) == [100] * 10
    assert actual(session, "$actual (bands=2) x")["level"] == ["under 0.5", "0.5+"]


def test_lift_ranks_by_the_rate_and_not_by_the_count():
    data = {"f": [1, 1, 2, 2], "t": [0.7, 30.3, 0.1, 1.9], "y": [1, 2, 1, 3]}
    session, _ = loaded("$factor f $yvar y $error p $offset %log(t) $fit f", **data)
    table = actual(session, "$actual %fv")
    assert (table["level"], list(table["exposure"]), list(table["actual"])) == (["0.09677", "2.000"], [31, 2], [3, 4])


def test_a_named_exposure_replaces_that_of_the_offset():
    for model in ("$offset %log(years*age) $fit zone", "$yvar claims/years $offset $weight years $fit zone"):
        table = actual(fitted(), f"{model} $actual (exposure=years) fuel")
        np.testing.assert_allclose(table["exposure"], FROM_R["poisson"]["own"]["exposure"])


def limits(table):
    return np.column_stack([table["lower"], table["upper"]])


def test_limits_are_the_exact_ones_where_there_are_any():
    session, _ = loaded("$yvar y $error p $offset %log(t) $fit 1", g=[1, 1, 2, 3], t=[1, 1, 1, 3], y=[3, 4, 0, 5])
    # poisson.test(7, 4), poisson.test(0, 2) and poisson.test(5, 6)
    expected = [[0.7035907629, 3.6056688404], [0, 1.844439727], [0.270581065, 1.944722013]]
    np.testing.assert_allclose(limits(actual(session, "$actual g")), expected, rtol=1e-7)
    session, _ = loaded("$yvar y $error b n $fit 1", g=[1, 1, 2], n=[4, 6, 10], y=[1, 2, 6])
    # binom.test(3, 10) and binom.test(6, 10), over 0.45
    expected = [[0.1483100248, 1.4498952224], [0.5830623925, 1.9521060931]]
    np.testing.assert_allclose(limits(actual(session, "$actual g")), expected, rtol=1e-7)
    session, _ = loaded("$yvar y $fit 1", y=[3, 5, 10, 6])
    # t.test(y), over its mean; and 1 / qgamma(c(0.975, 0.025), 4, 4) for exponential responses
    np.testing.assert_allclose(limits(actual(session, "$actual")), [[0.2192609795, 1.7807390205]], rtol=1e-7)
    table = actual(session, "$error g $scale 1 $fit 1 $actual")
    np.testing.assert_allclose(limits(table), [[0.456242205, 3.670178076]], rtol=1e-7)


def widths(session, script=""):
    return np.ptp(limits(actual(session, f"{script} $actual fuel")), axis=1)


def test_limits_follow_the_variance_of_the_model():
    poisson = widths(fitted())
    np.testing.assert_allclose(widths(fitted("rates")), poisson)
    for wider in (widths(fitted("nb")), widths(fitted("zip")), widths(fitted(), "$scale 0 $fit .")):
        assert (wider > 1.1 * poisson).all()
    assert (widths(fitted(), "$covariance robust") > 1.1 * poisson).all()
    assert (widths(fitted("weighted sample")) > 1.5 * widths(fitted("weighted cases"))).all()
    table = actual(fitted(), "$covariance cluster agent $actual fuel")
    assert np.isnan(limits(table)).all() and "not independent" in shown([table])


def test_a_level_that_the_fit_never_saw_is_left_out_aloud():
    results = fitted().run("$where zone/='city' $fit zone $where age>0 $actual zone")
    assert last(results, "actual_expected")["level"] == ["north", "south"]
    assert "leave out 102 units" in last(results, "warning").message
    assert last(results, "actual_expected").fields["unscored"] == 102


def test_after_a_sort_the_vectors_of_the_model_are_as_they_were():
    session = sample("$yvar y $error p $fit x")
    before = actual(session, "$actual {x>2}").rows
    results = session.run("$sort x x y $sort b b y $sort y $actual {x>2}")
    assert last(results, "actual_expected").rows == before and not codes(results)
    assert "these are its own units" in last(results, "note").message
    assert codes(session.run("$actual b")) == ["changed-data"]


def test_the_chart_has_rates_above_bars_of_exposure():
    results = fitted().run("$label fuel 'Fuel type' $actual (plot='chart.svg') fuel %fv")
    by_fuel, lift = last(results, "figure").panels
    own, series = FROM_R["poisson"]["own"], {series.label: series.y for series in by_fuel.series}
    for key in ("actual", "expected"):
        np.testing.assert_allclose(series[key] * own["exposure"], own[key], rtol=1e-6)
    assert (list(by_fuel.spread.amounts), by_fuel.x_label, lift.title) == (own["exposure"], "Fuel type", "Lift")
    assert Path("chart.svg").read_text().startswith("<?xml")
    assert [result.kind for result in fitted().run("$actual (plot=no) fuel")] == ["actual_expected"]


def test_the_table_as_it_is_printed():
    printed = squeezed(shown(fitted().run("$actual (plot=no) fuel")))
    assert "FUEL diesel 255.2 243 244.3 0.995" in printed and "total 609.0 590 590.0 1.000" in printed


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$actual nothing", "NOTHING"),
        ("$actual {nothing+1}", "NOTHING"),
        ("$actual zone.fuel", "one vector or expression at a time"),
        ("$actual %pi", "is a scalar"),
        ("$actual %pe", "the fit"),
        ("$actual %smooth(age)", "%SMOOTH"),
        ("$actual (bands=0) age", "number of bands"),
        ("$actual (file='a.png') age", "names the data"),
        ("$actual 'a.csv' age", "not the name of a picture"),
        ("$actual (sep=';') age", "for reading a file"),
        ("$actual (exposure='age-30') age", "missing, negative or infinite"),
        ("$offset $yvar cover $error multinomial $fit 1 $actual %fv", "no one predicted rate"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(fitted(), script).message
