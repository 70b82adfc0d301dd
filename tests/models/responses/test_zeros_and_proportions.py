import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded

import glimpy

GROUPS = np.repeat([1, 2], 6)
REGULAR = [0, 1, 2, 1, 1, 2, 2, 3, 1, 2, 1, 0]


def test_a_level_with_no_zeros_has_no_chance_of_extra_ones():
    y = [0, 0, 0, 3, 4, 2, 2, 3, 1, 2, 4, 3]
    _, results = loaded("$factor g 2 $yvar y $error p $zeros g $fit $display e", g=GROUPS, y=y)
    assert "no-finite-estimate" in codes(results)
    assert list(np.isfinite(last(results, "estimates")["estimate"])) == [True, True, False]


def test_no_excess_and_no_overdispersion_leave_the_poisson_model():
    session, results = loaded("$factor g 2 $yvar y $error nb $zeros 1 $fit g", g=GROUPS, y=REGULAR)
    assert set(codes(results)) == {"boundary", "no-overdispersion"}
    assert session["%fv"] == pytest.approx(np.repeat([7, 9], 6) / 6)


def test_a_hurdle_models_the_share_of_zeros():
    session, _ = loaded("$yvar y $error p $zeros (hurdle) 1 $fit", y=REGULAR)
    rate = np.exp(session["%pe"][0])
    assert session["%pe"][1] == pytest.approx(np.log(2 / 10))
    assert rate / -np.expm1(-rate) == pytest.approx(16 / 10)


def test_zeros_alone_clears_it():
    session, _ = loaded("$yvar y $error p $zeros (hurdle) 1 $fit $zeros $fit", y=REGULAR)
    assert session["%pe"] == pytest.approx(np.log(16 / 12))


def test_the_beta_binomial_with_no_overdispersion_is_the_binomial():
    session, results = loaded("$yvar r $error betabinomial n $fit", r=[4, 5, 4, 5, 4, 5], n=[10] * 6)
    assert codes(results) == ["no-overdispersion"]
    assert session["%pe"] == pytest.approx(np.log(27 / 33))
    assert session["%se"] == pytest.approx(np.sqrt(1 / 27 + 1 / 33))


def test_the_higher_of_two_peaks_in_a_model_of_the_precision():
    """The figures are glmmTMB's. The other peak has a deviance of 258.36."""
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / "two_peaks.csv")
    session.run("$factor a $yvar y $error betabinomial n $link c $dispersion x $fit a")
    assert session["%dv"] == pytest.approx(254.55, abs=1e-3)
    assert session["%pe"] == pytest.approx([0.246355, -0.5873, -0.407661], abs=1e-4)


def test_the_highest_of_the_peaks_near_the_tweedie_power_1():
    """The figures are mgcv's. A search from the middle of the range stops at 106.4."""
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / "ripples.csv")
    results = session.run("$factor a $yvar y $error tweedie $weight w $offset o $fit a + x")
    assert -2 * session["%ll"] == pytest.approx(105.23, abs=1e-3)
    assert session["%pe"] == pytest.approx([1.57711, -1.63403, -0.356269, 0.335437], abs=1e-4)
    assert last(results, "note").code == "several-peaks"


@pytest.mark.parametrize(
    ("script", "y", "words"),
    [
        ("$error beta", [0.2, 0.5, 0, 0.7], "unit 3"),
        ("$error beta", [0.2, 1, 0.1, 0.7], "unit 2"),
        ("$error p $zeros 1", [0, 2, 1, 0.5], "unit 4"),
        ("$error p $zeros 1", [0, 0, 0, 0], "0 at every unit"),
        ("$error n $zeros 1", [0, 2, 1, 3], "P or NB"),
    ],
)
def test_faults(script, y, words):
    assert words in fault_of(loaded("$yvar y", y=y)[0], f"{script} $fit").message
