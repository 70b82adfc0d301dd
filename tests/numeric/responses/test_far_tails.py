"""Tail probabilities far below the least floating-point number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.responses.censoring import Intervals, probabilities
from glimpy.numeric.responses.tails import Count, Gamma, LocationScale


def poisson(location, scale):
    return Count(location, None)


def normal(location, scale):
    return LocationScale(LINKS["probit"], location, scale)


# The logarithms are from R's pgamma, ppois, pnbinom and pnorm with log.p = TRUE, and a sum of dnbinom.
CASES = [
    (Gamma, 2.5, 1 / 2.5, 3000, np.inf, -2988.27463156068),
    (Gamma, 7, 1 / 7, -np.inf, 1e-90, -1459.15376994731),
    (poisson, 2, 1, 900, np.inf, -4610.75119132116),
    (poisson, 2000, 1, -np.inf, 3, -1978.98755171598),
    (Count, 2, 3, 5000, np.inf, -4567.04909584778),
    (Count, 9000, 400, -np.inf, 3, -1246.7327006669),
    (normal, 1, 1, 50, 50.01, -1255.76372829458),
    (normal, 1, 1, -50.01, -50, -1255.76372829458),
]


@pytest.mark.parametrize(("tails", "location", "scale", "lower", "upper", "expected"), CASES)
def test_a_far_tail_and_its_derivatives_keep_their_digits(tails, location, scale, lower, upper, expected):
    step, intervals = 1e-5, Intervals(np.full(5, float(lower)), np.full(5, float(upper)))
    own = tails(np.log(location) + step * np.array([0, -1, 1, 0, 0]), np.log(scale) + step * np.array([0, 0, 0, -1, 1]))
    with np.errstate(all="ignore"):
        found = np.array(probabilities(own, np.arange(5), intervals)[0])
    in_location, in_scale = ((found[:, last] - found[:, last - 1]) / (2 * step) for last in (2, 4))
    assert_allclose(found[0, 0], expected, rtol=1e-12)
    differences = [in_location[0], in_scale[0], in_location[1], in_scale[1], in_scale[2]]
    assert_allclose(found[1:, 0], differences, rtol=1e-4, atol=1e-4)


def test_the_negative_binomial_tail_tends_to_the_poisson_in_proportion_to_1_over_k():
    rows, y, is_upper, location = np.arange(3), np.full(3, 6.0), np.ones(3, bool), np.ones(3)
    found = Count(location, np.log([1e5, 1e7, 1e9])).tail(rows, y, is_upper)
    excess = found.log - Count(location, None).tail(rows, y, is_upper).log
    assert_allclose(excess * [1, 1e2, 1e4], excess[0], rtol=1e-3)
    assert_allclose(found.scale, -excess, rtol=1e-3)
