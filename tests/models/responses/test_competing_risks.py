"""Competing risks. The values are from R's survival 3.5 (finegray and then coxph with a cluster for each unit; survfit)
and from cmprsk's cuminc."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded

import glimpy

CAUSES = np.array([2, 1, 0, 2, 1, 1, 1, 0, 2, 1, 2, 0, 1, 0, 1, 2, 0, 1, 2, 0])
DATA = {
    "t": [1, 2, 2, 2, 3, 4, 4, 5, 5, 6, 7, 7, 8, 9, 9, 10, 11, 12, 12, 14],
    "e": 1 * (CAUSES == 1),
    "c": 1 * (CAUSES == 2),
    "x": [0.5, 1.2, -0.3, 0.8, 2, -1, 0.4, 0, -0.7, 1.1, 0.2, -1.5, 0.9, 0.3, -0.2, -0.9, 1.4, -0.4, 0.6, -1.1],
    "b": [0, 0, 1, 0, 0, 2, 0, 0, 3, 0, 0, 4, 0, 0, 5, 0, 6, 0, 0, 2],
    "g": np.tile([1, 2], 10),
    "h": np.arange(1, 21) % 3,
    "w": np.tile([1, 2, 0.5, 1.5], 5),
    "id": np.arange(1, 21),
}
FINE_GRAY = "$yvar t $error (compete=c) cox e"


def _figures(table, keys):
    return np.concatenate([table[key] for key in keys.split()])


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (FINE_GRAY, [0.7273066284, 0.4746035004]),
        ("$yvar t $error (compete='c==1' ties=breslow) cox e", [0.7318650752, 0.4707478831]),
        (f"{FINE_GRAY} $weight w", [0.7221031051, 0.494644239]),
        (f"{FINE_GRAY} $factor g $eliminate g", [0.7904249675, 0.4596128428]),
        ("$yvar t $error (compete=c entry=b) cox e", [0.7404030649, 0.5191354693]),
        (
            "$split t e c at 2,5.5,9 into band years start "
            "$yvar t $error (compete=c entry=start) cox e $covariance cluster id",
            [0.7273066284, 0.4746035004],
        ),
    ],
)
def test_fine_and_gray_agrees_with_r(script, expected):
    table = last(loaded(f"{script} $fit x $display e", **DATA)[1], "estimates")
    assert _figures(table, "estimate se") == pytest.approx(expected, rel=1e-6)


def test_the_predicted_incidence_agrees_with_r():
    script = "$yvar t $error (compete=c ties=breslow) cox e $fit x $predict (times=4,9) x=0.5"
    table = last(loaded(script, **DATA)[1], "derived")
    assert table["estimate"] == pytest.approx([0.2229369773, 0.4271812544], rel=1e-6)
    assert np.all((table["lower"] > 0) & (table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"]))


@pytest.mark.parametrize("options", ["", "entry=b"])
def test_the_errors_of_an_incidence_are_those_of_the_jackknife(options):
    """A prior weight does not enter the estimate of censoring, so moving one gives that unit's influence."""
    script = f"$yvar t $error (compete=c {options}) cox e $factor g $eliminate g $weight w $fit x"
    asked = "$predict (times=6,12) x=0.5 g=2 $means (times=9)"
    session, step = loaded(script, **DATA)[0], 1e-4

    def figures(key):
        return np.concatenate([result[key] for result in session.run(asked) if result.kind == "derived"])

    errors, base, influences = figures("se"), figures("estimate"), []
    for unit in range(20):
        session["w"] = DATA["w"] * np.exp(step * (np.arange(20) == unit))
        session.run("$fit x")
        influences.append((figures("estimate") - base) / step)
    assert errors == pytest.approx(np.linalg.norm(influences, axis=0), rel=2e-3)


def test_with_no_competing_event_it_is_coxs_model_with_a_sandwich():
    script = "$calc c = 0 $yvar t $error cox e $covariance robust $fit x $display e $covariance"
    session, results = loaded(script, **DATA)
    again = session.run(f"{FINE_GRAY} $fit x $display e")
    first, second = (_figures(last(own, "estimates"), "estimate se") for own in (results, again))
    assert first == pytest.approx(second)


def test_nothing_rests_on_a_likelihood():
    session, results = loaded(f"{FINE_GRAY} $fit $store m0 $fit x $store m1", **DATA)
    assert last(results, "fit").change is None
    assert np.isnan([session["%aic"], session["%ll"], *last(session.run("$compare m0 m1"), "comparison")["p"]]).all()
    assert last(session.run("$anodev"), "anodev")["statistic"] == pytest.approx([(0.7273066284 / 0.4746035004) ** 2])
    for script in ("$step", "$factor g $random g $fit x"):
        assert "no likelihood" in fault_of(session, script).message


def test_a_model_for_python_leaves_the_competing_event_out_of_its_terms():
    model = glimpy.Model(FINE_GRAY).fit({key: DATA[key] for key in ("t", "e", "c", "x")})
    assert list(model.estimates["estimate"]) == pytest.approx([0.7273066284])


@pytest.mark.parametrize(
    ("before", "option", "expected"),
    [
        ("", "", [0.209375, 0.39772727, 0.09317467, 0.11818841, 0.08752433, 0.22214820, 0.50086520, 0.71207861]),
        (
            "$weight (sampling) w",
            "",
            [0.2235, 0.39258839, 0.10730017, 0.12751029, 0.08722158, 0.20771719, 0.57270514, 0.74199756],
        ),
        (
            "",
            "entry=b",
            [0.25542406, 0.41950197, 0.11015734, 0.12185506, 0.10968876, 0.23740004, 0.59478705, 0.74128844],
        ),
    ],
)
def test_aalen_and_johansen_agrees_with_r(before, option, expected):
    results = loaded(f"{before} $kaplan (compete=c times=4,9 {option}) t e", **DATA)[1]
    assert _figures(last(results, "incidence"), "incidence se lower upper") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [("(compete=c) t e h", 0.4499541929), ("(compete=e) t c h", 2.0037252843), ("(compete=e) t c g", 0.7260449679)],
)
def test_grays_test_agrees_with_r(arguments, expected):
    assert last(loaded(f"$kaplan {arguments}", **DATA)[1], "test")["statistic"] == pytest.approx([expected])


def test_cases_are_rows_written_out():
    counts = (2 * DATA["w"]).astype(int)
    tallied = loaded("$calc n = 2*w $kaplan (compete=c weight=n) t e g", **DATA)[1]
    written = loaded("$kaplan (compete=c) t e g", **{key: np.repeat(own, counts) for key, own in DATA.items()})[1]
    for kind, keys in (("incidence", "at_risk competing incidence se"), ("outcomes", "units"), ("test", "statistic")):
        assert _figures(last(tallied, kind), keys) == pytest.approx(_figures(last(written, kind), keys))


def test_the_picture_rises_from_zero_and_the_table_ends_with_the_data():
    results = loaded("$kaplan (compete=c times=0,14,15) t e", **DATA)[1]
    table, (panel,) = last(results, "incidence"), last(results, "figure").panels
    line = next(series for series in panel.series if series.style == "line")
    assert table["incidence"] == pytest.approx([0, line.y[-1], np.nan], nan_ok=True)
    assert (line.y[0], table["competing"].tolist(), panel.at_risk.counts[0][0]) == (0, [0, 6, 0], 20)


def test_split_follow_up_needs_its_entry():
    results = loaded("$split t e c at 5 into band years $kaplan (compete=c) t e", **DATA)[1]
    assert codes(results) == ["split-without-entry"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$yvar t $error (compete=e) cox e $fit x", "both 1 at unit 2"),
        ("$kaplan (compete=g) t e", "the competing event G is 2 at unit 2"),
        ("$kaplan (compete=c) t", "there must be a status"),
        ("$error (compete=c) weibull e", "is for Cox"),
        ("$calc b = 1.5*(id > 1) $yvar t $error (compete=c entry=b) cox e $fit x", "at risk at time 1 has an event"),
    ],
)
def test_bad_input_is_refused(script, words):
    assert words in fault_of(loaded(**DATA)[0], script).message
