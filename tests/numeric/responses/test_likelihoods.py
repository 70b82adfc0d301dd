"""The derivatives of each likelihood against differences, and the Tweedie density against what it must integrate to."""

import numpy as np
import pytest
from helpers import tweedie_log_density
from scipy import integrate, special, stats

from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.responses.categories import Cumulative, Multinomial
from glimpy.numeric.responses.excess_zeros import Hurdle, ZeroInflated
from glimpy.numeric.responses.lifetimes import LAWS, AcceleratedTimes, Lifetimes
from glimpy.numeric.responses.proportions import Beta, BetaBinomial

UNITS = np.arange(12)
COUNTS = np.array([0, 0, 0, 1, 2, 5, 0, 9, 1, 3, 0, 14.0])
LOG_FACTORIALS, TRIALS = special.gammaln(COUNTS + 1), np.full(12, 14.0)


def cumulative(link):
    return lambda e: Cumulative(LINKS[link], UNITS < 3, UNITS > 8, [e[0], e[1] + 2, e[2] - 2, *e[3:]])


def lifetimes(law, entry):
    return lambda etas: AcceleratedTimes(Lifetimes(LAWS[law], np.log(COUNTS + 1), UNITS % 3 > 0, entry), etas)


ENTRIES = np.where(UNITS % 2, np.log((COUNTS + 1) / 3), -np.inf)
DENSITIES = {
    "multinomial": (3, lambda etas: Multinomial(UNITS % 4, etas)),
    **{f"ordinal {link}": (4, cumulative(link)) for link in ("logit", "probit", "complementary log-log", "cauchit")},
    "ordinal with no scale": (3, cumulative("logit")),
    **{law: (2, lifetimes(law, None)) for law in ("Weibull", "lognormal", "loglogistic")},
    **{f"{law} with late entry": (2, lifetimes(law, ENTRIES)) for law in ("Weibull", "lognormal", "loglogistic")},
    "zero-inflated Poisson": (2, lambda etas: ZeroInflated(COUNTS, LOG_FACTORIALS, etas)),
    "zero-inflated negative binomial": (3, lambda etas: ZeroInflated(COUNTS, LOG_FACTORIALS, etas)),
    "Poisson hurdle": (2, lambda etas: Hurdle(COUNTS, LOG_FACTORIALS, etas)),
    "negative binomial hurdle": (3, lambda etas: Hurdle(COUNTS, LOG_FACTORIALS, etas)),
    "beta": (2, lambda etas: Beta(LINKS["probit"], (COUNTS + 1) / 16, etas)),
    "beta-binomial": (2, lambda etas: BetaBinomial(LINKS["logit"], COUNTS, TRIALS, np.zeros(12), etas)),
}


@pytest.mark.parametrize("name", DENSITIES)
@np.errstate(all="ignore")
def test_slopes_and_curvatures_are_the_derivatives(name):
    count, densities = DENSITIES[name]
    etas, step = np.random.default_rng(3).uniform(-1, 1, (count, 12)), 1e-5
    here, curvatures = densities(list(etas)), np.zeros((count, count, 12))
    for first, second, values in here.curvatures():
        curvatures[first, second] = curvatures[second, first] = values
    for predictor, move in enumerate(np.eye(count)[:, :, None] * step):
        above, below = densities(list(etas + move)), densities(list(etas - move))
        assert here.slopes[predictor] == pytest.approx((above.log - below.log) / (2 * step), rel=1e-6, abs=1e-8)
        bends = (np.array(below.slopes) - np.array(above.slopes)) / (2 * step)
        assert curvatures[predictor] == pytest.approx(bends, rel=1e-5, abs=1e-7)


def tweedie(y, mean, scale, p):
    y = np.atleast_1d(np.asarray(y, dtype=float))
    deviances = 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p))
    return np.exp(tweedie_log_density(y, deviances, scale, p))


@pytest.mark.parametrize("power", [1.05, 1.3, 1.5, 1.9, 2.2, 2.5, 4.0])
@pytest.mark.parametrize("scale", [0.02, 0.7])
def test_the_tweedie_density_has_its_total_mean_and_variance(power, scale):
    log_y = np.linspace(-40, 6, 20001)
    y = np.exp(log_y)
    density, at_zero = tweedie(y, 1.5, scale, power) * y, tweedie(0, 1.5, scale, power)[0] if power < 2 else 0
    total, mean, square = (integrate.simpson(density * y**k, x=log_y) for k in range(3))
    assert [total + at_zero, mean, square - mean**2] == pytest.approx([1, 1.5, scale * 1.5**power], rel=1e-5)


def test_the_tweedie_power_3_is_the_inverse_gaussian():
    y = np.array([0.05, 0.4, 2, 9])
    assert tweedie(y, 2, 0.3, 3) == pytest.approx(stats.invgauss.pdf(y, 2 * 0.3, scale=1 / 0.3), rel=1e-8)
