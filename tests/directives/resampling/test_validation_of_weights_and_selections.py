"""$VALIDATE keeps to the meaning of the weights, and scores the units that $WHERE selects."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown
from resampled import COLUMNS, Y, fitted, warning

from glimpy.models.data import weights

MODELS = [
    "$fit a + %ns(x,2)",
    "$yvar z $error b $fit x",
    "$error p $offset %log(t) $fit {x - %mean(x)}",
    "$yvar c $error ordinal $fit x",
    "$yvar t $error weibull z $fit x",
    "$yvar t $error cox z $eliminate a $fit x",
]
HELD = COLUMNS["i"] % 4 == 1


def scores(session, script):
    table = last(session.run(f"$sseed 3 {script}"), "validation")
    return table.rows[0] | table.fields


def written_out(script):
    columns = {key: np.repeat(values, COLUMNS["e"]) for key, values in COLUMNS.items()}
    return loaded(f"$factor a g c $yvar y {script}", **columns)[0]


@pytest.mark.parametrize("most_written_out", [0, 1000])
@pytest.mark.parametrize("model", [*MODELS, "$yvar z $error b $eliminate (conditional) g $fit x", "$gee g $fit x"])
def test_cases_are_validated_as_the_rows_written_out(model, most_written_out, monkeypatch):
    monkeypatch.setattr(weights, "MOST_WRITTEN_OUT", most_written_out)
    start = f"$export 'own.csv' $where i > 10 {model}"
    for script in ("$validate 3", "$validate (by=g) 3", "$validate 'own.csv'", "$where i < 26 $validate 2"):
        found, expected = scores(fitted(f"$weight (cases) e {start}"), script), scores(written_out(start), script)
        assert found == pytest.approx(expected, rel=1e-5, nan_ok=True), script


def test_cases_are_left_out_one_at_a_time_or_unit_by_unit():
    session, longer = fitted("$error p $weight (cases) e $fit x"), written_out("$error p $fit x")
    assert scores(session, "$validate 100") == pytest.approx(scores(longer, "$validate 100"))
    assert scores(session, "$validate (individuals=no) 40") == pytest.approx(scores(longer, "$validate (by=i) 40"))


@pytest.mark.parametrize("model", MODELS)
def test_the_size_of_sampling_weights_changes_no_score(model):
    def found(weight, script):
        return scores(fitted(f"$export 'own.csv' $weight (sampling) {weight} $where i > 10 {model}"), script)

    for script in ("$validate 3", "$validate 'own.csv'", "$where i < 26 $validate 2"):
        assert found("370 * e", script) == pytest.approx(found("e / 7", script), rel=1e-5, nan_ok=True), script


def test_under_sampling_weights_the_scores_are_means_over_the_population():
    session = fitted("$weight (sampling) 100 * e $where i > 10 $fit x")
    mse = np.average((Y - session["%fv"])[:10] ** 2, weights=COLUMNS["e"][:10])
    expected = {"units": 10, "deviance": mse, "mse": mse, "unscored": 0}
    assert scores(session, "$where i <= 10 $validate") == pytest.approx(expected)
    assert "do not count individuals" in fault_of(session, "$where $validate (individuals)").message


@pytest.mark.parametrize("model", [*MODELS, "$random g $fit x"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("$where hold == 0", "$where hold == 1"),
        ("$weight hold == 0", "$where hold"),
        ("$calc use = 1 - hold $where use", "$calc use = hold"),
    ],
)
def test_units_that_were_held_out_are_scored_as_a_file_of_them_is(model, before, after):
    loaded("$export 'held.csv'", **{key: values[HELD] for key, values in COLUMNS.items()})
    session = fitted(f"{before} {model}", hold=1 * HELD)
    expected = scores(session, "$validate 'held.csv'")
    assert scores(session, f"{after} $validate") == pytest.approx(expected, nan_ok=True)


def test_selected_units_of_the_fit_are_foretold_by_its_folds():
    design = np.column_stack([np.ones(30), COLUMNS["x"][:30]])
    session = fitted("$where i <= 30 $fit x")
    errors = (Y - session["%fv"]) / np.append(1 - np.diag(design @ np.linalg.pinv(design)), np.ones(10))
    for condition, rows in (("i <= 8", slice(8)), ("i > 25", slice(25, 40))):
        found = scores(session, f"$where {condition} $validate 30")
        assert (found["units"], found["mse"]) == (len(Y[rows]), pytest.approx(np.mean(errors[rows] ** 2)))


@pytest.mark.parametrize("change", ["$where", "$where 30 >= i", "$calc use = i > 20", "$delete use"])
def test_a_selection_that_is_cleared_or_is_the_fits_own_leaves_the_fits_units(change):
    session = fitted("$calc use = i <= 30 $where use $fit x")
    expected = scores(session, "$validate 3")
    assert scores(session, f"{change} $validate 3") == expected


def test_what_held_out_units_lack_is_told():
    session = fitted("$where i > 6 $fit k + x", k=["new", *"st" * 19, "s"], y=np.where(COLUMNS["i"] == 3, np.nan, Y))
    results = session.run("$where i <= 6 $validate")
    assert list(warning(results, "missing-units").fields["units"]) == [3]
    assert list(warning(results, "unseen-levels").fields["units"]) == [1]
    assert (results[-1]["units"][0], results[-1].fields["unscored"]) == (4, 1)
    assert "where I<=6, which are outside the fit" in shown(results)
    assert "no unit where I==3 can be scored" in fault_of(session, "$where i == 3 $validate").message


def test_strata_too_small_to_split_are_told():
    session = fitted("$calc p = %gl(20,2) $factor p $yvar t $error cox $eliminate p $fit x")
    assert ["small-strata" in codes(session.run(f"$validate {by} 2")) for by in ("", "(by=p)")] == [True, False]
