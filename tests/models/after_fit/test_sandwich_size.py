"""A robust covariance that rests on few clusters, or on few units that have most of the weight, says so."""

import numpy as np
import pytest
from helpers import last, loaded

UNITS = 200


def told(script, clusters=40, weights=None):
    random = np.random.default_rng(2)
    columns = {"g": np.arange(UNITS) % clusters, "x": random.normal(size=UNITS), "y": 1 + random.poisson(3, UNITS)}
    _, results = loaded(f"$yvar y $error p {script}", **columns, w=np.ones(UNITS) if weights is None else weights)
    return [
        (result.code, result.fields["effective"]) for result in results if "robust" in getattr(result, "message", "")
    ]


@pytest.mark.parametrize(
    "script",
    [
        "$gee g $fit x",
        "$covariance cluster g $fit x",
        "$fit x $covariance cluster g",
        "$error weibull $covariance cluster g $fit x",
        "$export 'units.parquet' $attach 'units.parquet' $covariance cluster g $fit x",
    ],
)
def test_few_clusters(script):
    assert (told(script), told(script, clusters=50)) == ([("few-clusters", 40)], [])


@pytest.mark.parametrize("place", ["", "$export 'units.parquet' $attach 'units.parquet'"])
def test_a_few_large_sampling_weights(place):
    """With 20 weights of 10 and 180 of 1, (Σw²)²/Σw⁴ is 2180²/200180."""
    script = f"{place} $weight (sampling) w $fit x"
    assert (told(script, weights=np.repeat([10, 1], [20, 180])), told(script)) == ([("few-units", 24)], [])


def test_many_parameters_under_sampling_weights_unless_the_leverages_are_allowed_for():
    script = "$factor g $weight (sampling) w $fit g + x"
    assert (told(script), told(f"$covariance (hc3) robust {script}")) == ([("few-units", 200)], [])


def test_ten_units_for_each_parameter_are_few_and_twenty_are_not():
    script = "$calc h = %gl({},1) $factor h $weight (sampling) w $fit h + x"
    assert (told(script.format(19)), told(script.format(9))) == ([("few-units", 200)], [])


def test_the_history_says_that_its_tests_ignore_the_clusters():
    columns = {"g": np.arange(UNITS) % 50, "x": np.arange(UNITS) % 7, "y": np.arange(UNITS) % 3}
    _, results = loaded("$yvar y $error p $covariance cluster g $fit : x $anodev history", **columns)
    assert "trust the variance function" in last(results, "anodev").notes[-1]
