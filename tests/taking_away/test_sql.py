"""The SQL of a model against its fitted values, and against its predictions far outside the data."""

import datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas
import pytest
from databases import check_sql, in_duckdb, in_sqlite
from helpers import codes, fault_of
from portfolio import TARIFF, fitted, portfolio
from scipy import special

from glimpy.files.models.sql.links import normal_probability

pytestmark = pytest.mark.filterwarnings("ignore::glimpy.GlimWarning")
POISSON, BINARY = "$yvar claims $error p", "$calc any = claims > 0 $yvar any $error b"
SCRIPTS = [
    TARIFF,
    f"{POISSON} $offset %log(years) $fit zone*fuel + zone.age + age.power",
    f"{POISSON} $fit %bs(age,6) + fuel.%ns(%log(power),3)",
    f"{POISSON} $fit %ns(age,2).%ns(power,2) + age<3>.fuel",
    f"{POISSON} $fit %smooth(age) + fuel + fuel.%smooth(power,5) + %cyclic(years,0.3,5)",
    f"{POISSON} $fit %tensor(age,power,4) + %rising(years,4)",
    "$yvar power $fit age<12>",
    f"$contrast zone sum {POISSON} $fit zone*fuel",
    f"$contrast zone polynomial {POISSON} $fit zone + age",
    f"$group band = age intervals 20, 30, 50, 80 values 1, 2, 1 $group big = power intervals *, 90.5, * "
    f"{POISSON} $eliminate band.big $fit fuel",
    f"$calc q = age/7 - %tr(-power/9) + %log(age-30) + %sqrt(power-70) + 1/(age-40) + (power-90)**0.5 + 2**(-years) "
    f"{POISSON} $fit q + %log2(age) + %log10(power) + %abs(age-50) + %np(years) + %ang(years) + %sin(age)",
    f"$calc q = %if(zone=='north' & age>40 ? power<=70, %exp(years), %sgn(age-50)) + (/(fuel=='diesel')) "
    f"{POISSON} $fit q + {{zone=='east'}} + {{age/%mean(age)}} + %log(power-10)",
    f"$assign loading = 1.1, 0.9, 1.4, 1 $calc q = loading(zone) * age : age = age/10 {POISSON} $fit q + age",
    f"$hold (ratios) zone = 1, 1.2, 0.9, 1.1 {POISSON} $offset %log(years) $fit 1",
    f"$group a = age intervals *, 40, 60, * : b = power intervals *, 80, 100, * "
    f"{POISSON} $fit %symm(a,b) + %versus(a,b)",
    *(f"{BINARY} $link {link} $fit zone + power" for link in ("g", "p", "c", "loglog", "cauchit")),
    *(f"$yvar power $error g $link {link} $fit zone + age" for link in ("r", "s", "i", "q", "e 0.3")),
    f"{POISSON} $fit 1",
]


@pytest.mark.parametrize("script", SCRIPTS, ids=range(len(SCRIPTS)))
def test_sql_gives_the_fitted_values_and_the_predictions_anywhere(script):
    frame, session = portfolio(), fitted(script)
    session.run("$export (model) 'm.sql'")
    sql, far = Path("m.sql").read_text(), portfolio(80, seed=2).astype({"age": float})
    assert sql.startswith("SELECT *") and sql.endswith(" AS prediction\nFROM units\n")
    far.loc[:39, ["age", "power"]] = np.random.default_rng(0).uniform(-60, 260, (40, 2)).round()
    far.loc[40:45, "age"] = [25, 60, 40, 30, 20, 80]
    far.loc[46, "zone"], far.loc[47, "zone"], far.loc[48, "age"], far.loc[49, "years"] = "moon", None, np.nan, 0
    far = far if "<12>" not in script else far[40:]
    predictions = session.model().predict(far, unseen="missing")
    check_sql(sql, pandas.concat([frame, far]), np.concatenate([session["%fv"], predictions]))


def test_labels_and_names_stay_text():
    labels = ["o'brien", 'a "b"', "x'); DROP TABLE units; --", "back\\", "β ≥ 2\nmore", "100%", "NULL"]
    headings = ['zone "; --', "order", "Driver Age"]
    generator = np.random.default_rng(0)
    frame = pandas.DataFrame(dict(zip(headings, [labels * 6, generator.normal(size=42), generator.integers(1, 9, 42)])))
    frame["y"] = generator.normal(size=42)
    session = fitted("$calc half = driver_age/2 $yvar y $fit zone + order + half", frame)
    saved = session.run("""$export (model from='my "table') 'm.sql'""")["saved"]
    assert saved.fields["columns"] == headings
    check_sql(Path("m.sql").read_text(), frame, session["%fv"], name='my "table')


def test_an_unseen_label_is_null_unless_a_recoding_takes_all_others():
    new = portfolio(2).assign(zone="moon", fuel=["petrol", "steam"])
    found = in_sqlite(fitted().model().to_sql(), new).ravel()
    assert found[0] == pytest.approx(fitted().model().predict(new[:1].assign(zone="east"))[0]) and np.isnan(found[1])


def test_text_or_a_nan_among_numbers_gives_null():
    sql, new = fitted().model().to_sql(), portfolio(3).astype({"age": object})
    new["age"] = ["NA", "", "30"]
    assert np.isnan(in_sqlite(sql, new).ravel()).tolist() == [True, True, False]
    assert np.isnan(
        in_duckdb(sql.replace("FROM units", "FROM (SELECT * REPLACE ('nan'::DOUBLE AS age) FROM units) units"), new)
    ).all()


def test_dates_times_and_truths():
    count, generator = 60, np.random.default_rng(3)
    days = [datetime.date(1890, 1, 1) + datetime.timedelta(int(own)) for own in generator.integers(0, 80000, count)]
    moments = pandas.Timestamp("2024-02-27") + pandas.to_timedelta(generator.integers(0, 10**9, count), unit="ms")
    frame = pandas.DataFrame({"born": days, "seen": moments, "smokes": generator.random(count) < 0.5})
    frame["y"] = 5 + generator.normal(size=count)
    frame.to_csv("dated.csv", index=False)
    session = fitted("$import 'dated.csv' $calc since = seen - 19780 $yvar y $fit born + since + smokes")
    sql = session.model().to_sql()
    np.testing.assert_allclose(in_duckdb(sql, frame).ravel(), session["%fv"], rtol=1e-9)
    check_sql(sql, pandas.read_csv("dated.csv", dtype={"smokes": str}), session["%fv"])


def test_the_normal_probability_has_eleven_digits_in_both_tails():
    z = np.concatenate([np.linspace(-37, 8, 901), [0, 1e-9]])
    sql = f"SELECT *, {normal_probability('z')} FROM units"
    np.testing.assert_allclose(in_sqlite(sql, pandas.DataFrame({"z": z})).ravel(), special.ndtr(z), rtol=1e-11)


def test_many_terms_and_levels_are_within_the_limits_of_both_databases():
    generator = np.random.default_rng(0)
    frame = pandas.DataFrame(generator.normal(size=(1300, 1101))).add_prefix("x")
    session = fitted(f"$yvar x0 $fit {'+'.join(frame.columns[1:])}", frame)
    # DuckDB 1.1 takes minutes to plan a query in so many columns.
    for run in (in_sqlite, in_duckdb)[: 1 if duckdb.__version__.startswith("1.") else 2]:
        np.testing.assert_allclose(run(session.model().to_sql(), frame[:5]).ravel(), session["%fv"][:5], rtol=1e-9)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$calc t = %cu(years) $fit t", "T counts along the units, by %CU"),
        ("$calc t = %lga(age) $fit t", "%LGA(AGE) has no form in standard SQL"),
        ("$fit %cu(1)", "counts along the units"),
        ("$calc t = years" + " : t = %sin(t) + %cos(t)" * 30 + " $fit t", "characters in a model's SQL"),
    ],
)
def test_what_has_no_sql_is_refused_by_name(script, words):
    session = fitted(f"{POISSON} {script}")
    assert words in fault_of(session, "$export (model) 'm.sql'").message
    assert not Path("m.sql").exists()


def test_a_query_that_sqlite_cannot_parse_comes_with_a_warning():
    session = fitted(f"$calc t = years {' : t = %sin(1 + 2*t)' * 58} {POISSON} $fit t")
    is_warned = codes(session.run("$export (model) 'm.sql'")) == ["deep-sql"]
    try:
        found = in_sqlite(Path("m.sql").read_text(), portfolio())
    except Exception:
        assert is_warned
    else:
        np.testing.assert_allclose(found.ravel(), session["%fv"], rtol=1e-9)
        assert not is_warned
