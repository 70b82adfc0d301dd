"""The Tweedie series with its derivatives, and the search for the power."""

import numpy as np
import pytest
from scipy import special, stats

import glimpy
from glimpy.faults import Fault
from glimpy.numeric.distributions.tweedie_density import Responses, maximum_likelihood_scale
from glimpy.numeric.distributions.tweedie_series import at_own_mean

POWERS = [1.01, 1.04, 1.2, 1.5, 1.8, 1.99]


@pytest.mark.parametrize("power", POWERS)
def test_the_series_and_the_expansion_are_the_poisson_mixture_of_gammas(power):
    xi, j = np.geomspace(2e-3, 300, 25), np.arange(1, 60_000 if power > 1.9 else 4000)[:, None]
    rate, shape = 1 / (xi * (2 - power)), (2 - power) / (power - 1)
    terms = stats.poisson.logpmf(j, rate) + stats.gamma.logpdf(1, j * shape, scale=1 / (shape * rate))
    assert at_own_mean(np.log(xi), power)[0] == pytest.approx(special.logsumexp(terms, axis=0), abs=2e-10)


def test_the_power_one_and_a_half_is_a_bessel_function():
    xi = np.geomspace(1e-7, 1e4, 200)
    assert at_own_mean(np.log(xi), 1.5)[0] == pytest.approx(np.log(2 / xi * special.ive(1, 4 / xi)), abs=2e-12)


@pytest.mark.parametrize("power", POWERS)
def test_the_derivatives_are_those_of_the_density(power):
    x, step = np.linspace(-7, 4, 40), 1e-3 * min(power - 1, 10 * (2 - power))
    found = at_own_mean(x, power, True)
    weights = {-2 * step: 1, -step: -8, step: 8, 2 * step: -1}
    in_x = sum(weight * at_own_mean(x + move, power, True) for move, weight in weights.items()) / (12 * step)
    in_p = sum(weight * at_own_mean(x, power + move, True) for move, weight in weights.items()) / (12 * step)
    # At the ends of the range, ∂²g/∂p² is a difference of terms of 10⁸ or more, each good to about 12 digits.
    rounding = 1e-3 if power in (1.01, 1.99) else 1e-5
    for own, expected in zip(found[1:], (in_x[0], in_x[1], in_p[0], in_p[1], in_p[3])):
        assert own == pytest.approx(expected, rel=1e-4, abs=rounding)


def _sample(count, power, scale, seed):
    random = np.random.default_rng(seed)
    x, w = random.normal(size=count), random.integers(1, 4, count)
    mean = np.exp(0.5 + 0.6 * x)
    claims = random.poisson(mean ** (2 - power) / (scale * (2 - power)))
    return {
        "x": x,
        "w": w,
        "y": random.gamma(claims * (2 - power) / (power - 1), scale * (power - 1) * mean ** (power - 1)),
    }


@pytest.mark.parametrize("power", [1.01, 1.03, 1.08, 1.6])
def test_the_scale_is_at_the_highest_of_its_peaks(power):
    responses, deviance = Responses(_sample(15, 1.5, 0.4, 2)["y"], None, True), 7.0
    scale, highest = maximum_likelihood_scale(responses, deviance, power)
    tried = [maximum_likelihood_scale(responses, deviance, power, own)[1] for own in np.geomspace(0.1, 5, 500)]
    assert max(tried) <= highest == pytest.approx(maximum_likelihood_scale(responses, deviance, power, scale)[1])


@pytest.mark.parametrize(
    ("count", "power", "scale", "setting"),
    [
        (60, 1.5, 1, ""),
        (60, 1.5, 12, "$weight w"),
        (40, 1.75, 1, "$weight (cases) w"),
        (40, 1.03, 1, ""),
        (60, 1.4, 1, "$scale 1"),
        (60, 1.5, 0.1, "$link s"),
    ],
)
def test_the_power_is_at_the_top_of_its_profile_and_has_its_curvature(count, power, scale, setting):
    session = glimpy.Session()
    session.load(_sample(count, power, scale, 1))
    session.run(f"$yvar y $error tweedie {setting} $fit x")
    found, highest = session.interpreter.workspace.last_fit().estimated_shape, session["%ll"]

    def profile(held):
        session.run(f"$error tweedie {held!r} {setting} $fit x")
        return session["%ll"]

    step = found.error / 200
    below, at, above = (profile(found.value + place * step) for place in (-1, 0, 1))
    curvature = (2 * at - below - above) / step**2
    assert at == pytest.approx(highest, abs=1e-9)
    assert abs(above - below) / (2 * step) / curvature < 1e-6
    assert found.error == pytest.approx(curvature**-0.5, rel=3e-4)
    assert max(map(profile, (1.01, 1.02, 1.045, 1.1, 1.3, 1.7, 1.99))) < highest


def test_an_exact_fit_says_nothing_of_the_power():
    with pytest.raises(Fault, match="no variation"):
        glimpy.Session().run("$units 8 $calc x = %gl(8,1) : y = %exp(x/3) $yvar y $error tweedie $fit x")
