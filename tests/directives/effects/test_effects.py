"""The numbers of $EFFECTS."""

import csv
import math
import re

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown

from glimpy.models.fit import choosing

KINDS = {name: example for name, example in choosing.all_examples().items() if not re.search("random|eliminated", name)}
LEVELS = ("level", "level_2", "level_3")


def effects(script, arguments=""):
    return last(sample(f"$yvar y {script} $").run(f"$effects {arguments} $"), "effects")


def row_of(table, term, *levels, part=None):
    (row,) = (
        row
        for row in table.rows
        if row["term"] == term
        and part in (None, row.get("part"))
        and levels == tuple(map(row.get, LEVELS))[: len(levels)]
    )
    return row


def figures(row):
    return [row[key] for key in ("estimate", "se", "lower", "upper")]


# From R: contrasts by emmeans of glm, lm and coxph fits to the library's sample; HC0 is that of sandwich.
@pytest.mark.parametrize(
    ("script", "arguments", "cell", "expected"),
    [
        (
            "$error p $fit a*%log(x)",
            "(level=0.9)",
            ("A.X", 2, 4),
            (-0.518434991, 0.407921151, -1.189405576, 0.152535595),
        ),
        ("$fit a + %ns(r,3)", "(base='r=10') r", ("R", 3), (-3.29284899, 3.31354898, -11.40081126, 4.81511328)),
        (
            "$yvar r $error b n $covariance robust $fit a + x + {x*x}",
            "(base='x=2')",
            ("X", 4),
            (1.88691667, 0.0820887828, 1.72602561, 2.04780773),
        ),
        ("$error cox y<19 $fit a + %log(x)", "", ("X", 4), (-1.64517333, 0.628536031, -2.87708131, -0.413265346)),
    ],
)
def test_contrasts_of_emmeans(script, arguments, cell, expected):
    assert figures(row_of(effects(script, arguments), *cell)) == pytest.approx(expected, rel=1e-6)


def test_an_interaction_is_drawn_with_its_margins():
    """From emmeans: A 3 at X 4 against A 1 at X 2, with 90% limits."""
    table, figure = sample("$yvar y $error p $fit a*%log(x)").run("$effects (level=90) a.x")
    *_, band, line = figure.panels[0].series
    assert row_of(table, "A.X", 3, 4)["joint"] == pytest.approx(1.14781897)
    assert (line.label, line.x[-1]) == ("A 3", 4)
    assert np.log([line.y[-1], band.y[-1], band.upper[-1]]) == pytest.approx([1.14781897, 0.614068975, 1.68156896])


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_agrees_with_its_own_estimates(name):
    session = sample(f"$yvar y {KINDS[name]}")
    fit, results = session.workspace.last_fit(), session.run("$effects")
    table = last(results, "effects")
    place = next(place for place, label in enumerate(fit.labels) if label.endswith("A(2)") or label == "S")
    row = row_of(table, "A", 2, part=table.rows[0].get("part"))
    assert row["estimate"] == pytest.approx(session["%pe"][place])
    assert figures(row_of(table, "A", 1, part=row.get("part")))[0] == 0
    if fit.why_no_errors:
        assert np.isnan(table["lower"]).all() and "lower" not in shown([table])
    else:
        wald = last(session.run("$interval wald"), "intervals").rows[place]
        assert figures(row)[1:] == pytest.approx([session["%se"][place], wald["lower"], wald["upper"]])
    assert ("ratio" in row) == bool(fit.ratio_name or fit.is_rate)
    assert "bars: " in shown(results)


def portfolio(script):
    random, count = np.random.default_rng(3), 1500
    data = {
        "age": random.integers(18, 80, count),
        "area": random.choice(["north", "south", "west"], count, p=[0.2, 0.5, 0.3]),
        "use": random.integers(1, 5, count),
        "power": random.integers(2, 9, count) / 2,
        "t": random.uniform(0.1, 1, count),
    }
    data["y"] = random.poisson(data["t"] * np.exp(0.5 - 0.01 * data["age"] + 0.1 * data["use"]))
    return loaded(f"$factor use $yvar y $error p $offset %log(t) {script} $", **data)[0], data


def rated(rows, data):
    """As an actuary would: the base rate, times the relativity that each term's rows give to a policy."""
    rates, found = np.array(data["t"]), {}
    for row in rows:
        members = np.ones(len(rates), bool)
        names = re.findall("age|area|use|power", row["term"].lower())
        for name, heading in zip(names, ("level", "level 2", "level 3")):
            members &= data[name] == (row[heading] if name == "area" else float(row[heading]))
        if members.any():
            rates[members] *= float(row["relativity"])
        assert float(row["exposure"]) == pytest.approx(data["t"][members].sum())
        found[row["term"]] = found.get(row["term"], 0) + members
    assert all((times == 1).all() for times in found.values())
    return rates


@pytest.mark.parametrize(
    ("script", "options"),
    [
        ("$fit area + age + {age*age} + %log(age)", ""),
        ("$contrast use sum $contrast area helmert $fit area*use + use*%ns(age,3)", "(base=largest)"),
        ("$fit area/age + power<2>", "(base='age=40.5 area=west')"),
        ("$fit age + power + {age*power} + area.use", ""),
        ("$fit area*use*%bs(power,4) - 1", ""),
        ("$fit area + area.%smooth(age) + %rising(power,5) + use", ""),
        ("$fit area + %tensor(age,power,4) + use.power", "(base='age=40')"),
        ("$fit age + %mult(area,use)", ""),
        ("$penalty lasso 0.002 $fit area*use + age", ""),
        ("$error nb 3 $fit use + {use>2}.area + %ns(power,2).age", ""),
    ],
)
def test_the_exported_tariff_gives_the_fitted_values(script, options):
    session, data = portfolio(script)
    session.run(f"$effects {options} $export (table) 'tariff.csv'")
    with open("tariff.csv") as stream:
        assert rated(list(csv.DictReader(stream)), data) == pytest.approx(session["%fv"], rel=1e-9)


def test_a_workbook_has_numbers_to_look_up():
    from python_calamine import load_workbook

    session, data = portfolio("$fit area*age")
    session.run("$effects $export (table) 'tariff.xlsx'")
    headings, *rows = load_workbook("tariff.xlsx").get_sheet_by_name("effects").to_python()
    assert [row[1] for row in rows if row[0] == "AGE"] == list(range(18, 80))
    assert rated([dict(zip(headings, row)) for row in rows], data) == pytest.approx(session["%fv"], rel=1e-9)


def test_bases():
    session, _ = portfolio("$factor use (3) $fit area + use + age")
    bases = [session.run(f"$effects {option} $")[0].fields["base"] for option in ("", "(base=largest)")]
    assert (bases[0]["AREA"], bases[0]["USE"], bases[1]["AREA"]) == ("north", 3, "south")
    table = session.run("$effects (base='age=30, area=''west'' use=2')")[0]
    (expected,) = last(session.run("$predict age=30 area='west' use=2 t=1"), "derived").rows
    base = row_of(table, "base")
    assert [base["ratio"], base["ratio_lower"]] == pytest.approx([expected["estimate"], expected["lower"]])
    assert row_of(table, "AGE", 30)["ratio"] == 1


def test_a_base_that_is_a_number_is_a_label_first():
    script = "$factor a ('2','3','5') $fit a + b"
    assert effects(script, "(base='a=3 b=3')").fields["base"] == {"A": "3", "B": 3}


def wavy(formula):
    i = np.arange(1, 201)
    x, z, a, m = i * 7 % 41 / 4, i * 11 % 23 / 2, 1 + i % 2, i * 5 % 12 + 1
    eta = 1 + np.sin(x / 2) + 0.3 * (a == 2) * np.cos(x) + 0.01 * x * z + 0.3 * np.sin(m * np.pi / 6)
    y = np.round(np.exp(eta)) + i * 3 % 5
    return loaded(f"$factor a $yvar y $error p $fit {formula} $", x=x, z=z, a=a, m=m, y=y)[0]


# From mgcv: predict(type="terms", se.fit=TRUE) after gam by REML, with the bases "cr" and "cc", and te.
@pytest.mark.parametrize(
    ("formula", "cell", "expected", "edf"),
    [
        ("a + %smooth(x) + %cyclic(m,12)", ("%SMOOTH(X)", 8.25), (-0.46997808, 0.057699278), "4.39"),
        ("a + %smooth(x) + %cyclic(m,12)", ("%CYCLIC(M,12)", 5), (0.091885663, 0.043940519), "2.64"),
        ("a + a.%smooth(x)", ("A.%SMOOTH(X)", 2, 8.25), (-0.43424975, 0.069469719), "7.67"),
        ("%tensor(x,z)", ("%TENSOR(X,Z)", 10, 7.5), (-0.69092194, 0.13054023), "7.50"),
    ],
)
def test_smooths_are_those_of_mgcv(formula, cell, expected, edf):
    table, figure = wavy(formula).run(f"$effects {cell[0]}")
    assert figures(row_of(table, *cell))[:2] == pytest.approx(expected, rel=1e-4)
    assert figure.panels[0].title == f"{cell[0]}, {edf} d.f."


def test_a_smooth_with_a_stated_base_is_1_there():
    session = wavy("%smooth(x)")
    centred, anchored = (session.run(f"$effects {option} x")[0] for option in ("", "(base='x=5')"))
    assert anchored["ratio"] == pytest.approx(centred["ratio"] / row_of(centred, "%SMOOTH(X)", 5)["ratio"])


def test_a_variate_with_many_values_has_round_ones_that_cover_it():
    x = np.exp(np.random.default_rng(1).normal(size=400))
    session, _ = loaded("$yvar y $fit %log(x) $", x=x, y=2 * np.log(x) + np.resize([1, -1], 400))
    table = session.run("$effects x")[0]
    levels, base = np.array(table["level"]), table.fields["base"]["X"]
    assert 10 < len(levels) < 30 and levels[0] <= x.min() and levels[-1] >= x.max()
    assert all(level == float(f"{level:.4g}") for level in levels)
    assert table["estimate"] == pytest.approx(session["%pe"][1] * np.log(levels / base))
    assert sum(table["exposure"]) == 400 and "not every value of X" in shown([table])
    assert session.run("$effects (points=400) x")[0]["level"] == sorted(x)


def test_an_age_that_nobody_has_gets_a_row():
    row = row_of(effects("$fit r"), "R", 13)
    assert row["exposure"] == 0 and math.isfinite(row["se"])


def test_only_the_units_of_the_fit_count():
    table = effects("$edit 1 x * $where a /= 2 $weight n $fit a + x")
    assert [(row["level"], row["exposure"]) for row in table.rows if row["term"] == "A"] == [(1, 60), (3, 80)]


def test_an_empty_reference_level_is_not_the_base():
    table = effects("$weight a /= 1 $error p $fit a")
    assert row_of(table, "A", 1)["remark"] == "no data" and math.isnan(row_of(table, "A", 1)["ratio"])
    assert figures(row_of(table, "A", 3))[:2] == pytest.approx([math.log(44 / 35), math.sqrt(1 / 44 + 1 / 35)])


def test_aliased_effects_are_marked_and_have_no_limits():
    results = sample("$calc c = a == 3 $factor c $yvar y $fit a + c").run("$effects")
    assert [row_of(results[0], "A", level)["remark"] for level in (1, 2, 3)] == ["", "", "aliased"]
    assert math.isnan(row_of(results[0], "A", 3)["lower"]) and "not-estimable" in codes(results)
    assert results[1].panels[0].title == "A (aliased)"


def test_a_level_with_no_claims():
    session = sample("$calc y = y * (a /= 1) $yvar y $error p $fit a")
    assert "another base" in shown(session.run("$effects"))
    results = session.run("$effects (base='a=2')")
    assert results[0]["ratio"] == pytest.approx([35 / 4, 0, 1, 44 / 35])
    assert results[0]["remark"] == ["", "infinite", "", ""]
    assert results[1].panels[0].x_ticks[0] == (1, "1 *")


def test_two_levels_with_no_claims_cannot_be_compared():
    table = effects("$calc y = y * (a == 3) $error p $fit a")
    assert [row["remark"] for row in table.rows[1:]] == ["", "undetermined", "infinite"]


def test_a_singular_robust_covariance_is_told():
    results = sample("$yvar y $covariance cluster a $fit a").run("$effects")
    assert math.isnan(row_of(results[0], "A", 2)["se"]) and codes(results) == ["singular-covariance"]


def test_eliminated_terms_have_no_rows_and_leave_no_base():
    within, whole = effects("$error p $eliminate b $fit x + b.x + a"), effects("$error p $fit b*x + a")
    assert list(dict.fromkeys(within["term"])) == ["X", "A", "B.X"]
    for cell in (("A", 3), ("X", 4), ("B.X", 2, 4)):
        assert figures(row_of(within, *cell)) == pytest.approx(figures(row_of(whole, *cell)))


def test_each_column_of_an_array_is_a_variate():
    session = sample("$array m 12,2 $calc i = %cu(1) : m(i,1) = x : m(i,2) = r $yvar y $fit m")
    found, expected = session.run("$effects")[0], effects("$fit x + r")
    assert set(found["term"]) == {"base", "M(1)", "M(2)"}
    assert found["upper"] == pytest.approx(expected["upper"])


def test_a_contest_has_a_row_for_each_player():
    session = sample("$yvar r $error b n $fit %versus(a,b) - 1")
    table = session.run("$effects %versus(a,b)")[0]
    assert table["estimate"] == pytest.approx([0, *session["%pe"]])
    assert list(table["exposure"]) == [140, 140, 140, 60]


@pytest.mark.parametrize("term", ["{X/R}", "%GL(3,2)", "{V(X)}"])
def test_some_expressions_are_shown_against_their_own_values(term):
    session = sample(f"$assign v = 1,5,2,7 $yvar y $fit {term}")
    table = session.run(f"$effects {term}")[0]
    assert table["estimate"] == pytest.approx(
        session["%pe"][1] * (np.array(table["level"]) - table.fields["base"][term])
    )


def test_a_missing_value_that_the_model_uses_has_a_row():
    table = effects("$edit 3 x * $fit %missing(x) + %if(%missing(x),0,x)")
    assert row_of(table, "base")["estimate"] + row_of(table, "X", "missing")["estimate"] == pytest.approx(6)


def test_each_predictor_has_its_own_rows():
    session = sample("$calc y = y * (b /= 3) $yvar y $error p $zeros x $fit a")
    table = session.run("$effects")[0]
    assert row_of(table, "X", 3, part="ZERO")["estimate"] == pytest.approx(session["%pe"][-1])
    table = effects("$group y = y intervals *, 5, 12, * $weight r $error (nominal='x') ordinal $fit a")
    assert (list(dict.fromkeys(table["part"])), table.fields["scale"]) == (["", "1|2", "2|3"], "effect")


def test_a_nonlinear_curve():
    session = sample("$yvar y $error p $parameter p=1 q=1 $nlfit p * x**q")
    (p, q), table = session["%pe"], session.run("$effects")[0]
    assert row_of(table, "X", 4)["estimate"] == pytest.approx(p * (4**q - 2**q))
    assert "ratio" not in table.to_dict()


def test_a_square_made_by_calculate_is_warned_of_once():
    assert codes(sample("$calc x2 = x*x $yvar y $fit x + x2").run("$effects")) == ["moved-alone"]


@pytest.mark.parametrize(
    ("named", "terms"), [("x a", "X A"), ("a, %log(x)", "A X"), ("a*x + a", "A X A.X"), ("b", "A.B"), ("x<2>", "X")]
)
def test_naming_terms(named, terms):
    assert list(dict.fromkeys(effects("$fit a*%log(x) + a.b", named)["term"])) == terms.split()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$effects", "no model has been fitted"),
        ("$fit $effects", "no terms"),
        ("$fit a $effects x", "X is not a fixed term"),
        ("$eliminate b $fit a $effects b", "B is eliminated"),
        ("$fit a $effects 'a.gif'", "kind of picture"),
        ("$fit a $effects (level=2)", "between 0 and 1"),
        ("$fit x $effects (points=1)", "number of points"),
        ("$fit a $effects (base=2)", "names with values"),
        ("$fit a $effects (base='x=1')", "X is not a variable"),
        ("$fit a $effects (base='a=7')", "level 7 of A was not seen"),
        ("$fit x $effects (base='x=1,2')", "one value"),
        ("$fit %log(x) $effects (base='x=0')", "no valid value"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample("$yvar y"), script).message
