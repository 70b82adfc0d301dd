"""$MEANS (total)."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample

# Taylor and Ashe's (1983) incremental claims.
TRIANGLE = [
    [357848, 766940, 610542, 482940, 527326, 574398, 146342, 139950, 227229, 67948],
    [352118, 884021, 933894, 1183289, 445745, 320996, 527804, 266172, 425046],
    [290507, 1001799, 926219, 1016654, 750816, 146923, 495992, 280405],
    [310608, 1108250, 776189, 1562400, 272482, 352053, 206286],
    [443160, 693190, 991983, 769488, 504851, 470639],
    [396132, 937085, 847498, 805037, 705960],
    [440832, 847631, 1131398, 1063269],
    [359480, 1061648, 1443370],
    [376686, 986608],
    [344014],
]


def total(session, script=""):
    return last(session.run(f"$means (total {script}" if script else "$means (total)"), "derived")


def test_a_chain_ladder_reserve():
    """The reserves are those of the development factors. The errors are by the delta method, after R's glm."""
    paid = np.array([row + [np.nan] * (10 - len(row)) for row in TRIANGLE])
    origin, lag = np.indices(paid.shape).reshape(2, -1) + 1
    script = "$factor origin lag $yvar paid $error p $scale pearson $fit origin + lag $where %missing(paid)"
    session, _ = loaded(script, paid=paid.ravel(), origin=origin, lag=lag)
    cumulative = np.cumsum(paid, axis=1)
    for column in range(1, 10):
        known = 10 - column
        factor = cumulative[:known, column].sum() / cumulative[:known, column - 1].sum()
        cumulative[known:, column] = factor * cumulative[known:, column - 1]
    reserves = cumulative[:, -1] - np.nansum(paid, axis=1)
    by_year, (whole,) = total(session, ") origin"), total(session).rows
    assert list(by_year["ORIGIN"]) == list(range(2, 11)) and by_year["estimate"] == pytest.approx(reserves[1:])
    assert [whole["estimate"], whole["se"], whole["prediction_se"]] == pytest.approx(
        [18680856, 2773841, 2945646], rel=1e-6
    )
    assert np.all(by_year["lower"] > 0)


def test_binomial_totals_count_the_trials_and_keep_below_them():
    """In a saturated model the total is the one observed, and its variance is that of the responses."""
    session, _ = loaded("$factor a $yvar r $error b n $fit a", a=[1, 1, 2], r=[9, 10, 1], n=[10, 10, 5])
    table = total(session, ") a")
    assert table["estimate"] == pytest.approx([19, 1]) and table["se"] ** 2 == pytest.approx([0.95, 0.8])
    assert table["prediction_se"] ** 2 == pytest.approx([1.9, 1.6])
    assert np.all((table["lower"] > 0) & (table["upper"] < [20, 5]))


def test_it_reads_the_vectors_as_they_are_now_and_matches_labels():
    script = "$yvar y $error p $offset %log(e) $fit area"
    session, _ = loaded(script, area=["north", "south", "west"], y=[2, 12, 5], e=[1, 2, 1])
    session.run("$delete area y e")
    session.load({"area": ["west", "south"], "e": [3, 10]})
    assert total(session)["estimate"] == pytest.approx([3 * 5 + 10 * 6])
    assert total(session, ") e=1,2")["estimate"] == pytest.approx([11, 22])
    session.load({"area": ["west", "east"]})
    assert "had no level 'east'" in fault_of(session, "$means (total)").message


@pytest.mark.parametrize(
    ("weight", "options", "expected"),
    [("w", "", 3 * 2.75), ("w", "weighted", 11), ("(cases) w", "", 11), ("(sampling) w", "", 3 * 2.75)],
)
def test_each_kind_of_weight(weight, options, expected):
    session, _ = loaded(f"$yvar y $weight {weight} $fit 1", y=[1, 2, 4], w=[1, 1, 2])
    assert total(session, f"{options})")["estimate"] == pytest.approx([expected])


def test_a_prior_weight_divides_the_variance_of_a_response():
    session, _ = loaded("$yvar y $weight w $fit 1", y=[1, 2, 4], w=[1, 1, 2])
    scale, plain, weighted = 6.75 / 2, total(session).rows[0], total(session, "weighted)").rows[0]
    assert plain["prediction_se"] ** 2 == pytest.approx(9 * scale / 4 + 2.5 * scale)
    assert weighted["prediction_se"] ** 2 == pytest.approx(8 * scale)


def test_categories_and_survivors_are_counted():
    table = total(sample("$yvar a $error multinomial $fit x"))
    assert table["estimate"] == pytest.approx([4, 4, 4]) and table["prediction_se"] == pytest.approx(
        2**0.5 * table["se"]
    )
    session = sample("$yvar y $error cox $fit a")
    chances = last(session.run("$predict (times=6) a=a"), "derived")["estimate"]
    assert total(session, "times=6)")["estimate"] == pytest.approx([chances.sum()])
    assert "cannot be added up" in fault_of(session, "$means (total)").message


def test_correlated_responses_have_no_prediction_error():
    table = total(sample("$yvar y $random b $fit x"))
    assert np.isnan(table["prediction_se"][0]) and "no prediction s.e." in table.notes[-1]


def test_a_missing_value_is_told():
    session, _ = loaded("$yvar y $fit x", x=[1, 2, 3, np.nan], y=[1, 3, 2, 9])
    results = session.run("$means (total)")
    assert codes(results) == ["missing-units"] and last(results, "derived")["estimate"] == pytest.approx([6])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$where a < 3 $fit a $where", "level 3 of A was not seen"),
        ("$fit %log(x) $calc x(5) = 0", "%LOG(X) has no valid value at unit 5"),
        ("$fit x $assign q = 1, 0 $where q", "does not have a value for each of the 12 units"),
        ("$fit x $delete x", "needs the values of X"),
        ("$fit x + r $delete r $assign r = 1, 2", "unequal lengths"),
    ],
)
def test_faults(script, message):
    assert message in fault_of(sample(f"$yvar y {script}"), "$means (total)").message
