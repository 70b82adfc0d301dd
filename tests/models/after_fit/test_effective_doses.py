import pytest
from helpers import codes, fault_of, last, loaded

LEVEL = {"x": [1, 2, 3, 4, 5], "r": [3, 7, 4, 7, 3]}


@pytest.mark.parametrize(
    "model",
    [
        "$error b 10 $fit x",
        "$error b 10 $link p $fit x",
        "$error b 10 $fit {x/3 + 2000}",
        "$calc x = %exp(x) $error b 10 $fit %log(x)",
        "$calc r = 0.7 $fit x",
        "$calc r = r * 1e9 $fit x",
    ],
)
def test_a_slope_that_is_only_rounding_has_no_dose(model):
    session, _ = loaded(f"$yvar r {model}", **LEVEL)
    assert "is 0, so there is no such dose" in fault_of(session, "$ld x 0.6").message


def test_a_flat_line_is_left_out_beside_one_that_slopes():
    columns = {"x": LEVEL["x"] * 2, "r": [1, 3, 5, 7, 9, *LEVEL["r"]], "a": [1] * 5 + [2] * 5}
    _, results = loaded("$factor a $yvar r $error b 10 $fit a*x $ld x", **columns)
    assert codes(results) == ["flat-lines"]
    assert last(results, "derived")["estimate"] == pytest.approx([3])


def test_a_small_slope_beside_a_large_mean_is_kept():
    _, results = loaded("$yvar y $fit x $ld x 1000000000.002", x=[1, 2, 3], y=[1e9 + 1e-3 * x for x in (1, 2, 3)])
    assert last(results, "derived")["estimate"] == pytest.approx([2], rel=1e-3)


def test_rounding_about_a_flat_curve_makes_no_crossings():
    session, _ = loaded("$calc r = 3 $yvar r $error b 10 $fit %ns(x,3)", **LEVEL)
    assert "does not reach" in fault_of(session, "$ld x 0.3").message
