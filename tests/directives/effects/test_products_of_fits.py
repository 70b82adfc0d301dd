"""$EFFECTS (times=...), and the held terms and words of a tariff."""

import csv
import re
from pathlib import Path

import numpy as np
import polars
import pytest
from attached.twins import assert_alike, twins, write_parts
from helpers import codes, fault_of, last, loaded, sample, shown

from glimpy.models.data.attached import frame

FREQUENCY = "$yvar claims $error p $offset %log(years)"
SEVERITY = "$offset $hold $yvar cost $error g $link l $weight claims"
FACTORS = "$factor use $group band = age intervals *, 30, 50, *"


def policies(count=700):
    """No policy in the east has a claim."""
    random = np.random.default_rng(5)
    data = {
        "age": random.integers(9, 36, count) * 2,
        "area": random.choice(["east", "north", "south", "west"], count, p=[0.02, 0.3, 0.38, 0.3]),
        "use": random.integers(1, 4, count),
        "power": random.integers(2, 8, count) / 2,
        "years": random.uniform(0.3, 1, count),
    }
    data["claims"] = random.poisson(data["years"] * np.exp(1 - data["age"] / 50)) * (data["area"] != "east")
    data["cost"] = np.where(data["claims"] > 0, random.gamma(3, 100 + 40 * data["power"]), np.nan)
    return data


def fitted(frequency, severity):
    script = f"{FACTORS} {FREQUENCY} {frequency} $store freq {SEVERITY} {severity} $store sev"
    return loaded(script, **policies())[0]


def premiums(table, data):
    """The product of each policy's rows, of which it must have one in each term."""
    rates, found = np.ones(len(data["AGE"])), {}
    for row in table.rows:
        members = np.ones(len(rates), bool)
        for name, key in zip(re.findall("AGE|AREA|USE|POWER|BAND", row["term"]), ("level", "level_2", "level_3")):
            members &= np.asarray(data[name]) == row[key]
        rates[members] *= row["ratio"]
        found[row["term"]] = found.get(row["term"], 0) + members
    assert all((times == 1).all() for times in found.values())
    return rates


def predictions(session, name):
    session.run(f"$recall {name}")
    inputs = [key for group in session.workspace.last_fit().predictor.inputs() for key in group]
    session.run("$predict " + " ".join(f"{key}={key}" for key in inputs))
    return session["%pfv"]


PAIRS = [
    ("$fit area + age", "$fit use + %log(power)"),
    ("$fit area * use + %smooth(age,5)", "$factor area ('west') $contrast use sum $fit area + use + %ns(age,3)"),
    ("$fit band + area.power", "$fit age<2> + use * band - 1"),
    ("$hold (ratios) use = 1.2, 1, 0.8 $fit use + area * %smooth(age,4)", "$hold %log(power) = 0.3 $fit use * area"),
    ("$hold use = 0.1, 0, 0.3 $error nb 4 $fit use.power", "$hold use = 0, 0.2, 0.1 $fit {age * power} + age"),
    ("$fit %tensor(age,power,3)", "$covariance robust $fit %rising(power,4) + band"),
]


@pytest.mark.parametrize(("frequency", "severity"), PAIRS)
@pytest.mark.parametrize("base", ["", "base=largest"])
def test_the_rows_multiply_to_the_product_of_the_predictions(frequency, severity, base):
    session = fitted(f"$keep area /= 'east' {frequency}", severity)
    table = last(session.run(f"$effects (times='sev freq' {base})"), "effects")
    expected = predictions(session, "freq") * predictions(session, "sev")
    assert premiums(table, session.to_dict()) == pytest.approx(expected, rel=1e-9)
    assert table["ratio"] == pytest.approx(table["of_FREQ"] * table["of_SEV"])
    totals = [sum(row["exposure"] for row in table.rows if row["term"] == term) for term in set(table["term"])]
    assert totals == pytest.approx([session["years"].sum()] * len(totals))


def test_limits_are_those_of_independent_fits():
    """From R, for the library's sample: glm(y ~ a + x, poisson) and glm(r ~ a, poisson), with the variances added."""
    session = sample("$yvar y $error p $fit a + x $store f $yvar r $factor a (3) $fit a $store g")
    rows = last(session.run("$effects (times='f g' base='x=2 a=1')"), "effects").rows
    figures = [[row[key] for key in ("estimate", "se", "ratio_lower", "ratio_upper")] for row in (rows[0], rows[2])]
    assert figures[0] == pytest.approx([3.810049467, 0.2688570859, 26.65826576, 76.47773653], rel=1e-6)
    assert figures[1] == pytest.approx([0.4260843953, 0.3420004175, 0.78331207, 2.993349206], rel=1e-6)


@pytest.mark.parametrize("selection", ["", "$where claims > 0"])
def test_a_level_that_one_fit_never_saw_has_no_relativity(selection):
    session = fitted("$hold area = 0.1, 0, 0, 0 $fit age", f"{selection} $fit area + power")
    results = session.run("$effects (times='freq sev')")
    table, is_east = last(results, "effects"), session.to_dict()["AREA"] == "east"
    (east,) = (row for row in table.rows if row["level"] == "east")
    assert (east["remark"], east["exposure"]) == ("no data", pytest.approx(session["years"][is_east].sum()))
    assert np.array_equal(np.isnan(premiums(table, session.to_dict())), is_east)
    assert codes(results) == ["no-relativity"] and table.fields["base"]["AREA"] == "south"
    assert "SEV has no data at level east" in fault_of(session, "$effects (times='freq sev' base='area=east')").message


def test_fits_to_different_tables_are_matched_by_label():
    data = policies()
    session = loaded(f"{FACTORS} $keep area /= 'east' {FREQUENCY} $fit area + age $store freq", **data)[0]
    session.run("$export 'policies.csv' area age use power")
    order = polars.Enum(["west", "south", "north"])
    session.load(polars.DataFrame(data).filter(claims=1).with_columns(polars.col("area").cast(order)))
    session.run(f"$factor use {SEVERITY} $fit area * use + power.age $store sev $dump 'both' $restore 'both'")
    table, figure = session.run("$effects (times='freq sev')")
    expected = 1.0
    for name in ("freq", "sev"):
        session.run(f"$recall {name} $predict 'policies.csv'")
        expected = expected * session["%pfv"]
    columns = {name.upper(): values[data["area"] != "east"] for name, values in data.items()}
    assert premiums(table, columns) == pytest.approx(expected, rel=1e-9)
    assert {row["term"] for row in table.rows if np.isnan(row["exposure"])} == {"USE", "POWER", "AREA.USE", "POWER.AGE"}
    assert {panel.spread.label for panel in figure.panels} == {"exposure", "weight in SEV"}


def test_attached_data_give_the_same_tariff(tmp_path, monkeypatch):
    monkeypatch.setattr(frame, "FEW_UNITS", 0)
    sessions = twins(write_parts(polars.DataFrame(policies()).fill_nan(None), tmp_path))
    script = (
        f"{FACTORS} {FREQUENCY} $hold area = 'north'=0.2, *=0 $hold %log(power) = 0.1 $fit band + area + %ns(age,2) "
        "$display e $anodev $means area $predict area='east' age=20 band=1 power=2 $validate 2 $effects $store freq "
        f"$look 1 5 %fv %os {SEVERITY} $where claims > 0 $fit area + use * power $store sev $effects (times='freq sev')"
    )
    assert_alike(sessions, script, 1e-5)


@pytest.mark.parametrize(
    ("script", "times", "words"),
    [
        ("$error n $fit a", "f g", "G has no log link for its mean: its link is identity"),
        ("$error cox $fit a", "f g", "G has no log link"),
        ("$calc y = y * (r > 6) $zeros a $fit a", "f g", "is not a product"),
        ("$eliminate a $fit x", "f g", "G eliminates A"),
        ("$factor a ('p','q','s') $fit a", "f g", "A has labels in G, but only numbers in F"),
        ("$calc a = a + 5 $factor a 8 $fit a", "f g", "no level of A in common"),
        ("$calc %k = 2 $fit {x * r * %k}", "f g", "different constants"),
        ("$group band = x intervals *, 2, * $fit band", "f g", "level 1 was under 3, and is under 2"),
        ("", "f g", "F is named twice"),
        ("", "f", "two or more"),
        ("", "f h", "no fit is stored as H"),
    ],
)
def test_what_cannot_be_multiplied_is_refused(script, times, words):
    first = "$group band = x intervals *, 3, * $yvar y $error p $fit a + band + {x * r * %k} $store f"
    assert words in fault_of(sample(f"{first} {script} $store g"), f"$effects (times='{times}')").message


def test_a_held_factor_shows_the_effects_that_it_was_given_unless_its_base_is_stated():
    session = sample("$yvar y $error p $hold (ratios) a = 1.2, 1, 0.6 $fit a + x")
    given, rebased = (last(session.run(f"$effects {base} a"), "effects") for base in ("", "(base='a=3')"))
    assert (list(given["ratio"]), list(rebased["ratio"])) == (
        pytest.approx([1.2, 1, 0.6]),
        pytest.approx([2, 5 / 3, 1]),
    )
    assert set(given["remark"]) == {"held"} and not given["se"].any()


@pytest.mark.parametrize(
    ("script", "word"),
    [
        ("$error p $offset %log(n) $fit a $effects", "rate ratio"),
        ("$yvar r $error b n $fit a $effects", "odds ratio"),
        ("$error cox $fit a $effects", "hazard ratio"),
        ("$error p $fit a $effects (tariff)", "relativity"),
    ],
)
def test_only_a_tariff_has_relativities(script, word):
    *_, table, figure = sample("$yvar y").run(script)
    assert figure.panels[0].y_label == word and word in shown([table])
    assert ("relativit" in shown([table, figure])) == (word == "relativity")


def test_bands_are_shown_by_their_limits_and_vectors_by_their_labels():
    session = fitted("$label band 'Age (years)' $fit age", "$fit band * use")
    table, figure = session.run("$effects (ylabel='Cost ratio') band")
    panel = figure.panels[0]
    assert (panel.x_label, panel.y_label) == ("Age (years)", "Cost ratio")
    assert [text for _, text in panel.x_ticks] == list(table["band"]) == ["under 30", "30 to <50", "50+"]
    assert list(table["level"]) == [1, 2, 3] and "30 to <50" in shown([table])
    session.run("$export (table) 't.csv' $export (table) 't.md'")
    assert next(csv.DictReader(Path("t.csv").read_text().splitlines()))["band"] == "under 30"
    assert "Age (years)" in Path("t.md").read_text() and "1 (reference)" in Path("t.md").read_text()
