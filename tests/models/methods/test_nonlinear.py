import math

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample


def test_a_bound_that_binds_is_as_if_the_parameter_were_given():
    session = sample("$yvar y $calc known=2*x")
    results = session.run("$parameter p=1 q=1<=2 $nlfit p+q*x $interval")
    given = sample("$yvar y $calc known=2*x $offset known $fit")
    np.testing.assert_allclose([*session["%pe"], session["%dv"]], [*given["%pe"], 2, given["%dv"]])
    assert (codes(results), last(results, "intervals")["upper"][1]) == (["boundary"], 2)
    assert math.isnan(session["%se"][1])


def test_a_bound_that_does_not_bind_only_cuts_the_interval():
    free, bounded = (sample().run(f"$yvar y $parameter p=1 q=3{bound} $nlfit p+q*x $interval") for bound in ("", ">=2"))
    assert (codes(bounded), bounded[0].deviance) == ([], pytest.approx(free[0].deviance))
    assert free[-1]["lower"][1] < 2 == bounded[-1]["lower"][1]


def test_a_control_with_no_deaths_may_have_an_infinite_logit():
    columns = {"x": [0, 1, 2, 4, 8], "r": [0, 2, 6, 12, 20]}
    session, _ = loaded("$yvar r $error b 25 $parameter a=0 b=1 $nlfit a+b*%log(x)", **columns)
    without, _ = loaded("$calc w=x>0 : l=%log(x+1-w) $weight w $yvar r $error b 25 $fit l", **columns)
    np.testing.assert_allclose([session["%pe"], session["%se"]], [without["%pe"], without["%se"]], rtol=1e-6)
    assert session["%fv"][0] == 0
    assert "no valid mean at unit 1" in fault_of(session, "$calc r(1)=1 $nlfit a+b*%log(x)").message


@pytest.mark.parametrize(
    ("script", "phrase"),
    [
        ("$parameter p=1>=2", "P starts at 1, with the bounds 2 and +inf"),
        ("$parameter p=1 p>=1 p<=1", "with the bounds 1 and 1"),
        ("$parameter p=1==1", "== is not a bound"),
        ("$parameter p=1<=x", "needs one number"),
        ("$parameter p=1>=0 $random b $nlfit p*x", "cannot go with bounds"),
    ],
)
def test_faults(script, phrase):
    assert phrase in fault_of(sample("$yvar y"), script).message


@pytest.mark.parametrize("digits", [1, 2])
def test_a_logistic_curve_that_could_be_exponential_has_no_upper_limits(digits):
    """As b grows the curve tends to a' exp(x/c), which is within the cut-off, and a overflows on the way."""
    x = np.round([0.577, 1.13, 2.321, 3.117, 3.309, 3.683, 4.831, 5.243, 5.664, 5.86], digits)
    script = "$yvar y $error p $link i $parameter a=3 b=2 c=1 $nlfit a/(1+%exp((b-x)/c)) $interval"
    session, results = loaded(script, x=x, y=[3, 4, 7, 11, 6, 9, 11, 8, 11, 6])
    exponential = last(session.run("$link l $fit x"), "fit")
    assert exponential.deviance - results[0].deviance < 3.84
    assert list(last(results, "intervals")["upper"][:2]) == [math.inf, math.inf]
