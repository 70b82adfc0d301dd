"""Splines with a vector of knots.

The values are from R 4: glm(y ~ ns(x, knots = c(4, 7.5), Boundary.knots = c(2, 11)), poisson), and the same with bs.
"""

import numpy as np
import pytest
from helpers import fault_of, last, loaded

import glimpy

DATA = {"x": np.arange(1.0, 13), "y": [2, 3, 6, 7, 8, 9, 10, 12, 15, 11, 9, 4]}
STATED = "$assign k = 2,4,7.5,11 $yvar y $error p"
NATURAL = (
    [1.221035733374, 1.459168435807, 1.698645644092, 0.453080975439],
    [1.92884329036, 9.22687017189, 4.95674644268],
)
CUBIC = (
    [1.284785955229, 0.347313200356, 0.803202198536, 1.068270810402, 1.525215752624, 0.878585399005],
    [0.641188354629, 8.663094779570, 1.022894022662],
)


@pytest.mark.parametrize(
    ("term", "expected"),
    [("%ns(x,k)", NATURAL), ("%bs(x,k)", CUBIC), ("%ns(x/2,k/2)", NATURAL), ("%ns(x,unsorted)", NATURAL)],
)
def test_they_agree_with_r_and_are_kept_by_the_fit(term, expected):
    session, _ = loaded(f"{STATED} $assign unsorted = 7.5,11,2,4 $fit {term}", **DATA)
    assert session["%pe"] == pytest.approx(expected[0], rel=1e-6)
    session.run("$assign k = 1,2 $delete unsorted $dump 'fit.dump' $newjob $restore 'fit.dump'")
    assert last(session.run("$predict x=0,5.5,13"), "derived")["estimate"] == pytest.approx(expected[1], rel=1e-6)
    assert last(session.run("$validate"), "validation")["units"] == [12]


def test_attached_data_take_them():
    loaded("$export 'units.parquet' x y", **DATA)
    session = glimpy.Session()
    session.run(f"$attach 'units.parquet' {STATED} $fit %ns(x,k)")
    assert session["%pe"] == pytest.approx(NATURAL[0], rel=1e-6)
    assert "Y cannot give the knots" in fault_of(session, "$fit %ns(x,y)").message


@pytest.mark.parametrize(
    ("knots", "words"), [("3", "two or more knots"), ("1,*,3", "knot 2 of"), ("1,5,5,9", "the knot 5 more than once")]
)
def test_bad_knots_are_refused(knots, words):
    session, _ = loaded(f"$assign k = {knots} $yvar y", **DATA)
    assert words in fault_of(session, "$fit %ns(x,k)").message
