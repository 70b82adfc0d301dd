"""`glimpy.Model`, and how results show themselves in Python."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas
import polars
import pyarrow
import pytest
from helpers import sample
from portfolio import TARIFF, fitted, portfolio
from sklearn.base import clone, is_classifier
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import glimpy
from glimpy import GlimWarning, Model

FRAME = portfolio()
NUMBERS = FRAME[["age", "power"]]


@pytest.mark.parametrize(
    "convert", [pandas.DataFrame, polars.from_pandas, pyarrow.table, lambda own: own.to_dict("list")]
)
def test_it_predicts_its_own_raw_table_from_any_library(convert):
    expected, model = fitted()["%fv"], Model(TARIFF).fit(convert(FRAME))
    np.testing.assert_allclose(model.predict(convert(FRAME.drop(columns="claims"))), expected, rtol=1e-12)
    # The totals of the fit are frozen, and the levels go by label, so a few rows alone get the same predictions.
    some = FRAME.zone.isin(["south", "west"]) & (FRAME.fuel == "petrol")
    np.testing.assert_allclose(model.predict(convert(FRAME[some])), expected[some], rtol=1e-12)
    assert sorted(model.columns) == ["age", "fuel", "power", "years", "zone"]


def test_categoricals_go_by_label_and_other_columns_may_hold_anything():
    model = Model(TARIFF).fit(FRAME)
    new = FRAME.assign(fuel=pandas.Categorical(FRAME.fuel, ["steam", "petrol", "diesel"]), notes=[[1]] * len(FRAME))
    np.testing.assert_array_equal(model.predict(new), model.predict(FRAME))
    FRAME.to_csv("new.csv", index=False)
    np.testing.assert_array_equal(model.predict("new.csv"), model.predict(FRAME))


def test_a_column_that_was_changed_in_place_is_raw():
    session = fitted("$calc power = %log(power) $group age intervals *, 40, * $yvar claims $error p $fit power + age")
    np.testing.assert_allclose(session.model().predict(FRAME), session["%fv"], rtol=1e-12)


def test_it_equals_scikit_learn_with_y_and_weights():
    rate, peer = FRAME.claims / FRAME.years, PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    expected = peer.fit(NUMBERS, rate, FRAME.years).predict(NUMBERS)
    for script, X in (
        ("$error quasi %fv $link l", NUMBERS.to_numpy()),
        ("$error quasi %fv $link l $fit age + power", NUMBERS),
    ):
        np.testing.assert_allclose(Model(script).fit(X, rate, FRAME.years).predict(X), expected, rtol=1e-7)


def test_y_stands_for_a_response_that_the_table_lacks():
    X = FRAME.drop(columns="claims")
    np.testing.assert_allclose(Model(TARIFF).fit(X, FRAME.claims).predict(X), fitted()["%fv"])
    with pytest.warns(GlimWarning, match="y differs"):
        Model(TARIFF).fit(FRAME, FRAME.claims + 1)


def test_sample_weight_is_never_dropped_in_silence():
    weights = np.arange(len(FRAME)) % 3
    with pytest.raises(ValueError, match="take the place of sample_weight"):
        Model("$weight years $fit age").fit(FRAME, FRAME.power, weights)
    counted = Model("$weight (cases) sample_weight $fit age").fit(FRAME, FRAME.power, weights)
    written_out = Model("$yvar power $fit age").fit(FRAME.loc[FRAME.index.repeat(weights)])
    np.testing.assert_allclose(counted.estimates["se"], written_out.estimates["se"])


@pytest.mark.filterwarnings("ignore:the response is 1 where")
def test_probabilities_follow_the_sorted_classes():
    frame = FRAME.assign(
        size=pandas.Categorical(
            np.array(["none", "one", "many"])[np.minimum(FRAME.claims, 2)], ["none", "one", "many"], True
        )
    )
    model = Model("$yvar size $error multinomial $fit 1").fit(frame)
    shares = frame["size"].value_counts(normalize=True)
    assert model.classes_.tolist() == ["many", "none", "one"] and model.predict(frame)[0] == shares.idxmax()
    np.testing.assert_allclose(model.predict_proba(frame)[0], shares[model.classes_], rtol=1e-7)
    binary = Model("$error b $fit 1").fit(
        NUMBERS, pandas.Categorical(np.where(FRAME.claims, "claim", "none"), ["none", "claim"], True)
    )
    assert binary.predict(NUMBERS)[0] == pytest.approx((FRAME.claims > 0).mean())
    np.testing.assert_allclose(
        binary.predict_proba(NUMBERS)[0], [(FRAME.claims > 0).mean(), (FRAME.claims == 0).mean()]
    )
    assert not hasattr(Model(TARIFF).fit(FRAME), "predict_proba")


def test_scikit_learn_can_clone_pipe_and_cross_validate_it():
    model, y = Model("$error b"), FRAME.claims > 0
    assert is_classifier(model) and clone(model.fit(NUMBERS, y)).get_params() == {
        "script": "$error b",
        "unseen": "fault",
    }
    piped = make_pipeline(StandardScaler(), model).fit(NUMBERS, y)
    np.testing.assert_allclose(piped.predict(NUMBERS), Model("$error b").fit(NUMBERS, y).predict(NUMBERS), rtol=1e-8)
    assert (cross_val_score(model, NUMBERS, y, scoring="roc_auc", cv=3) > 0.4).all()
    assert cross_val_predict(model, NUMBERS, y, cv=3, method="predict_proba").shape == (len(y), 2)
    assert np.isfinite(cross_val_score(Model(TARIFF), FRAME, cv=3)).all()
    scripts = {"script": ["$error p $fit 1", "$error p $offset %log(years) $fit power"]}
    search = GridSearchCV(Model(), scripts, scoring="neg_mean_poisson_deviance", cv=3).fit(
        FRAME.drop(columns="claims"), FRAME.claims
    )
    assert search.best_index_ == 1


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::glimpy.GlimWarning")
@parametrize_with_checks([Model()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_scikit_learn_stays_optional():
    code = """import sys, glimpy
model = glimpy.Model().fit({"x": [1, 2, 4]}, [1, 2, 3])
print(model, model.score({"x": [1, 2]}, [1, 2]))
assert "sklearn" not in sys.modules"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("script", [TARIFF, "$yvar power $random id $fit {age - %mean(age)} + %smooth(years)"])
def test_a_pickle_does_not_grow_with_the_data(script):
    frames = [portfolio(count).assign(id=np.arange(count) // 5) for count in (500, 5000)]
    small, large = (
        len(pickle.dumps(Model(script.replace("$random id", "$factor id $random id")).fit(own))) for own in frames
    )
    assert large < small + 500


def test_an_unseen_label_is_a_fault_or_a_counted_gap():
    model, new = Model(TARIFF).fit(FRAME), FRAME[:4].assign(fuel=["petrol", "steam", "steam", None])
    with pytest.raises(glimpy.Fault, match=r"level 'steam' of FUEL was not seen.*row 2; unseen='missing'"):
        model.predict(new)
    with pytest.warns(GlimWarning) as caught:
        assert np.isnan(model.predict(new, unseen="missing")).tolist() == [False, True, True, True]
    assert [(own.message.code, own.message.fields["count"]) for own in caught] == [
        ("unseen-levels", 2),
        ("not-estimable", 1),
    ]
    assert caught[0].filename == __file__


def test_a_missing_column_is_named_with_what_it_could_be_made_from():
    model = Model(TARIFF).fit(FRAME)
    with pytest.raises(ValueError, match="BAND could be made from AGE"):
        model.predict(FRAME.drop(columns="age"))
    with pytest.warns(GlimWarning, match="offset EXPOSURE was not given"):
        np.testing.assert_allclose(model.predict(FRAME.drop(columns="years")) * FRAME.years, model.predict(FRAME))


def test_the_summary_is_the_statement_and_the_estimates():
    session, model = fitted(), pickle.loads(pickle.dumps(Model(TARIFF).fit(FRAME)))
    table = session.run("$display p")["estimates"]
    assert repr(table) in str(model) == repr(model) and "error: Poisson" in str(model)
    assert model.estimates.rows == table.rows and "<table" in model._repr_html_()
    assert repr(Model("$fit x")) == "Model('$fit x')"


def test_results_show_themselves_as_they_are_printed():
    results = sample().run("$yvar y $fit a + x $display e")
    assert repr(results["fit"]).split()[0] == "deviance" and "parameter" in repr(results["estimates"])
    assert repr(results) == "\n".join(map(repr, results)) and "<table" in results["estimates"]._repr_html_()
    assert repr(glimpy.Session().run("$units 5000 $calc x = %cu(1) $look x")[0]).endswith("and 4,980 more rows")


def test_a_warning_need_not_break_the_unpacking_of_results():
    script = "$calc z = 2*x $yvar y $fit x + z $display e"
    assert [own.code for own in sample().run(script).warnings] == ["aliased"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit, estimates = sample().run(script, warn=True)
    assert (fit.kind, estimates.kind, [own.message.code for own in caught]) == ("fit", "estimates", ["aliased"])
    with pytest.raises(KeyError, match="Did you mean estimates"):
        sample().run(script)["estimate"]


def test_a_session_pickles_with_its_fit_and_its_modes():
    session = pickle.loads(pickle.dumps(sample("$yvar y $error p $fit a + x", glim=4)))
    assert session["%dv"] == sample("$yvar y $error p $fit a + x", glim=4)["%dv"]
    assert (session.workspace.modes.release, session.workspace.name_length) == ("4", 8)
    assert session.run("$fit -x")["fit"].df_change == 1
