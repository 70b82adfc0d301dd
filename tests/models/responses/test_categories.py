import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded
from scipy import special

GROUPS = np.repeat([1, 2], 6)
TWO_LEVELS = "$factor g 2 $yvar y"


def test_a_category_absent_from_a_level_is_infinite_and_the_rest_stand():
    y = [1, 2, 3, 1, 2, 3, 1, 2, 1, 2, 2, 2]
    session, results = loaded(f"{TWO_LEVELS} $error multinomial $fit g $display e $predict g=2", g=GROUPS, y=y)
    assert "no-finite-estimate" in codes(results)
    estimates = list(last(results, "estimates")["estimate"])
    assert estimates[:3] == pytest.approx([0, np.log(2), 0], abs=1e-8)
    assert estimates[3] == -np.inf
    assert last(results, "derived")["estimate"] == pytest.approx([1 / 3, 2 / 3, 0], abs=1e-8)
    assert session["%ll"] == pytest.approx(8 * np.log(1 / 3) + 4 * np.log(2 / 3))


def test_a_level_wholly_in_the_top_category_is_infinite():
    y = [1, 2, 3, 1, 2, 2, *[3] * 6]
    _, results = loaded(f"{TWO_LEVELS} $error ordinal $fit g $display e", g=GROUPS, y=y)
    assert list(last(results, "estimates")["estimate"]) == pytest.approx([np.inf, np.log(2 / 4), np.log(5)])


@pytest.mark.parametrize(("error", "sign"), [("multinomial", 1), ("ordinal", -1)])
def test_two_categories_are_a_logistic_regression(error, sign):
    data = {"x": np.sin(np.arange(12)), "y": [1, 2, 2, 1, 2, 1, 1, 1, 2, 2, 1, 1]}
    session, _ = loaded(f"$yvar y $error {error} $fit x", **data)
    logistic, _ = loaded("$yvar y==2 $error b $fit x", **data)
    assert session["%pe"][::sign] == pytest.approx(logistic["%pe"] * [sign, 1])
    assert session["%ll"] == pytest.approx(logistic["%ll"])


@pytest.mark.parametrize("error", ["multinomial", "ordinal"])
def test_weights_are_counts(error):
    x, y, counts = np.arange(9) // 3, np.arange(9) % 3 + 1, [3, 1, 2, 2, 2, 4, 1, 5, 3]
    script = f"$yvar y $error {error} $covariance robust $fit x"
    table, _ = loaded(f"$weight n {script}", x=x, y=y, n=counts)
    units, _ = loaded(script, x=np.repeat(x, counts), y=np.repeat(y, counts))
    for name in ("%pe", "%se", "%dv", "%df", "%bic"):
        assert table[name] == pytest.approx(units[name])


@pytest.mark.parametrize("error", ["multinomial", "ordinal"])
def test_one_category_is_a_fault_and_an_empty_one_is_told(error):
    session, _ = loaded(f"$error {error}", one=[2] * 6, y=[1, 3, 3, 1, 4, 4])
    assert "two or more" in fault_of(session, "$yvar one $fit").hint
    assert "empty-categories" in codes(session.run("$factor y 4 $yvar y $fit"))
    assert session["%ll"] == pytest.approx(6 * np.log(1 / 3))


def test_a_table_is_checked_as_its_cases_would_be():
    """A rare category is as far out as a common one is near, so the trend is level only if the counts are used."""
    x, y = np.repeat(np.arange(12), 3), np.tile([1, 2, 3], 12)
    counts = np.diff(special.expit(np.array([-np.inf, 2, 4, np.inf]) - x[::3, None] / 10)).ravel() * 1000
    session, _ = loaded("$yvar y $weight n $error ordinal $fit x", x=x, y=y, n=counts)
    checks = session.workspace.last_fit().checks(lambda: np.full(36, 0.5), 4)
    assert np.abs(checks.panels[-2].series[-1].y).max() < 0.15


def test_curves_of_probabilities_come_with_no_warning():
    script = "$yvar y $error ordinal $fit x $graph (fit) y x"
    assert codes(loaded(script, x=np.sin(np.arange(12)), y=np.arange(12) % 3 + 1)[1]) == []
