"""What a large fit does to save time changes none of its answers."""

import numpy as np
import pytest
from helpers import fault_of, tweedie_log_density
from numpy.testing import assert_allclose
from scipy import integrate, special

import glimpy
from glimpy.models.data.quasi_variance import family_of_variance_function
from glimpy.numeric.design import matrix
from glimpy.numeric.distributions.families import BINOMIAL
from glimpy.numeric.distributions.links import Identity, Logit
from glimpy.numeric.distributions.quasi import quasi_family
from glimpy.numeric.distributions.tweedie_density import Responses
from glimpy.numeric.glm import optimum, separation, start

RANDOM = np.random.default_rng(0)
MEANS = np.exp(3 * RANDOM.normal(size=3000))
COUNTS, AMOUNTS, SHARES = RANDOM.poisson(MEANS) * 1.0, RANDOM.gamma(0.5, MEANS), MEANS / (1 + MEANS)
SUCCESSES = RANDOM.binomial(3, SHARES) / 3
CLOSED_FORMS = {
    "Poisson": (lambda m: m, COUNTS, MEANS, lambda y, m: 2 * special.kl_div(y, m)),
    "gamma": (lambda m: m**2, AMOUNTS, MEANS, lambda y, m: 2 * (y / m - 1 - np.log(y / m))),
    "cubic": (lambda m: m**3, 1e6 * AMOUNTS, 1e6 * MEANS, lambda y, m: (y - m) ** 2 / (y * m**2)),
    "Normal": (np.ones_like, AMOUNTS - 5, MEANS - 5, lambda y, m: (y - m) ** 2),
    "binomial": (
        lambda m: m * (1 - m),
        SUCCESSES,
        SHARES,
        lambda y, m: 2 * (special.rel_entr(y, m) + special.rel_entr(1 - y, 1 - m)),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_tabulated_quasi_deviance(name):
    variance, y, means, exact = CLOSED_FORMS[name]
    calls = []
    family = quasi_family(lambda mean: (calls.append(len(mean)), (variance(mean), 0 * mean))[1])
    with np.errstate(all="ignore"):
        assert_allclose(family.deviance(y, Identity(means)), exact(y, means), rtol=1e-7, atol=1e-11 * (name != "cubic"))
    assert len(calls) < 64


def _poisson_then_gamma(y, mean):
    """Under V = μ up to 3 and μ²/3 beyond: the integral on each side of the kink."""

    def primitive(t):
        low, high = np.minimum(t, 3), np.maximum(t, 3)
        return special.xlogy(y, low) - low - 3 * (y / high + np.log(high))

    return 2 * (primitive(y) - primitive(mean))


def _doubled_from_one(y, mean):
    def primitive(t):
        low, high = np.minimum(t, 1), np.maximum(t, 1)
        return special.xlogy(y, low) - low + (y * np.log(high) - high) / 2

    return 2 * (primitive(y) - primitive(mean))


def _one_plus_square(y, mean):
    return 2 * y * np.arctan2(y - mean, 1 + y * mean) - np.log((1 + y**2) / (1 + mean**2))


AWKWARD_VARIANCES = {
    "%IF(%FV<3,%FV,%FV**2/3)": (COUNTS, MEANS, _poisson_then_gamma),
    "%FV*(3+%FV+%ABS(%FV-3))/6": (COUNTS, MEANS, _poisson_then_gamma),
    "%FV*(1+%GT(%FV,1))": (COUNTS, MEANS, _doubled_from_one),
    "1+%FV**2": (AMOUNTS - 200, 300 - MEANS, _one_plus_square),
    "1E-6+%FV**2": (AMOUNTS - 2, MEANS, lambda y, mean: _one_plus_square(1e3 * y, 1e3 * mean)),
    "%FV**1.9": (COUNTS, MEANS, lambda y, mean: 2 * (y * mean**-0.9 / 0.9 - y**0.1 / 0.09 + mean**0.1 / 0.1)),
}


@pytest.mark.parametrize("units", [60, 3000])
@pytest.mark.parametrize("text", AWKWARD_VARIANCES)
def test_the_quasi_deviance_of_an_awkward_variance(text, units):
    y, means, exact = AWKWARD_VARIANCES[text]
    with np.errstate(all="ignore"):
        found = family_of_variance_function(text, {}).deviance(y[:units], Identity(means[:units]))
    assert_allclose(found, exact(y, means)[:units], rtol=1e-8, atol=1e-10)


def test_the_quasi_deviance_of_a_response_of_one_has_its_whole_tail():
    means, family = np.array([0.1, 0.5, 0.9]), family_of_variance_function("%FV*(1-%FV)**1.8", {})
    exact = [2 * integrate.quad(lambda t: 1 / t, mean, 1, weight="alg", wvar=(0, -0.8))[0] for mean in means]
    assert_allclose(family.deviance(np.ones(3), Identity(means)), exact, rtol=1e-6)


def test_a_response_at_which_the_variance_vanishes_is_named():
    fault = fault_of(glimpy.Session(), "$assign y = 3, 10, 5 $yvar y $error quasi %fv*(10-%fv) $fit")
    assert "unit 2" in fault.message and "variance is positive" in fault.hint


def test_a_variance_that_is_not_positive_everywhere_is_tabulated_where_it_is():
    y, means = 10 * SUCCESSES.clip(0, 0.9), 9 * SHARES
    exact = 2 * (special.rel_entr(y, means) + special.rel_entr(10 - y, 10 - means)) / 10
    with np.errstate(all="ignore"):
        assert_allclose(
            family_of_variance_function("%FV*(10-%FV)", {}).deviance(y, Identity(means)), exact, rtol=1e-7, atol=1e-11
        )


@pytest.mark.parametrize("spread", [0.5, 1e-5])
def test_a_large_quasi_fit_with_a_kink_solves_its_equations(spread):
    random, session = np.random.default_rng(3), glimpy.Session()
    x, weights = random.normal(size=(100_000, 3)), random.uniform(0.5, 2, 100_000)
    y = np.exp(1 + x @ [0.5, 0.2, 0.1] + spread * random.normal(size=len(x)))
    session.load({"y": y, "w": weights, "u": x[:, 0], "v": x[:, 1], "z": x[:, 2]})
    (fit,) = session.run("$yvar y $weight w $error quasi %if(%fv<3, %fv, %fv**2/3) $fit u + v + z")
    means = session["%fv"]
    assert fit.converged
    # The closed form itself loses digits when the fit is close.
    assert fit.deviance == pytest.approx(weights @ _poisson_then_gamma(y, means), rel=1e-13 / spread**1.5 + 1e-12)
    assert_allclose((weights * (y - means) / np.maximum(means / 3, 1)) @ x, 0, atol=1e-4)


@pytest.mark.parametrize("contrast", ["", "$contrast b helmert"])
def test_wide_packs_give_the_same_scores(contrast, monkeypatch):
    monkeypatch.setattr(matrix, "_WORTH_WIDE_PACKS", 0)
    random, session = np.random.default_rng(1), glimpy.Session()
    columns = {key: random.integers(1, levels + 1, 45_000) for key, levels in zip("abcd", (3, 7, 40, 90))}
    session.load(columns | {"x": random.normal(size=45_000), "y": random.poisson(0.3, 45_000)})
    session.run(f"$factor a b c d {contrast} $yvar y $error p $fit a*b + c + d + a.x")
    # The deviance and the likelihood equations, from the fitted values alone.
    y, means = session["y"], session["%fv"]
    assert session["%dv"] == pytest.approx(2 * special.kl_div(y, means).sum(), rel=1e-12)
    for key in "abcd":
        assert_allclose(np.bincount(columns[key], y - means), 0, atol=1e-4)
    problem, coefficients = (fit := session.workspace.last_fit()).problem, 0.9 * fit.solution.coefficients
    assert_allclose(problem.evaluate(coefficients).score, problem.evaluate(coefficients, "expected").score, atol=1e-9)


def _panel(error, trouble):
    random, rows, firms = np.random.default_rng(2), 64_000, 3200
    firm, year = np.arange(rows) % firms, random.integers(1, 4, rows)
    effects = random.normal(0, 0.5, firms)[firm]
    x, o = random.normal(size=rows) + effects + 50, np.log(random.uniform(0.1, 1, rows))
    eta = effects + 0.3 * (x - 50) + 0.2 * year + o
    y = {
        "p": random.poisson(np.exp(eta)),
        "b": eta > random.logistic(size=rows),
        "b $link c": eta > -random.gumbel(size=rows),
        "g $link l": random.gamma(2, np.exp(eta)),
    }[error] * 1.0
    is_sampled = firm % 32 == 0
    if trouble == "a year that the sample lacks":
        year[is_sampled & (year == 3)] = 2
    if trouble == "a year that is separated in the sample":
        y[is_sampled & (year == 3)] = y.min()
    if trouble == "a sample unlike the rest":
        x[is_sampled] = 100 - x[is_sampled]
    return {"firm": firm + 1, "year": year, "x": x, "o": o, "y": y, "w": random.uniform(0.5, 2, rows)}


@pytest.mark.parametrize("error", ["p", "b", "b $link c", "g $link l"])
@pytest.mark.parametrize(
    "trouble",
    ["none", "a year that the sample lacks", "a year that is separated in the sample", "a sample unlike the rest"],
)
def test_a_panel_ends_at_the_same_place_whatever_its_sample_of_levels(error, trouble, monkeypatch):
    columns, starts, piloted = _panel(error, trouble), [], start._piloted

    def fitted(pilot):
        monkeypatch.setattr(start, "_piloted", pilot)
        session = glimpy.Session()
        session.load(columns)
        session.run(f"$factor firm year $yvar y $error {error} $offset o $weight w $eliminate firm $fit year + x")
        return session

    with_sample = fitted(lambda *given: (starts.append(piloted(*given)), starts[-1])[1])
    without = fitted(lambda *given: None)
    assert trouble != "none" or starts[0] is not None
    assert with_sample["%dv"] == pytest.approx(without["%dv"], rel=1e-11)
    assert_allclose(with_sample["%pe"], without["%pe"], atol=1e-7)
    assert_allclose(with_sample["%se"], without["%se"], rtol=2e-6)


def test_the_quick_binary_deviance_near_certainty():
    eta = np.concatenate([np.full(40, 19.9), np.linspace(-700, 19, 61)])
    y = np.arange(len(eta)) % 2.0
    exact = 2 * np.sum(np.logaddexp(0, eta) - y * eta)
    assert BINOMIAL.total_deviance(y, None)(Logit(eta)) == pytest.approx(exact, rel=1e-14)


@pytest.mark.parametrize("power", [1.05, 1.5, 2.5])
@pytest.mark.parametrize("are_counts", [True, False])
def test_pooled_responses_keep_the_tweedie_likelihood(power, are_counts):
    random = np.random.default_rng(4)
    y, weights = random.gamma(2, 1, 80_000) * (random.random(80_000) > 0.1), random.choice([0.5, 0.9, 2], 80_000)
    saturated = Responses(y, weights, are_counts).at(power)
    assert len(saturated.pool.logs) < 0.7 * np.count_nonzero(y)
    if are_counts:
        expected = weights @ tweedie_log_density(y, 0 * y, 0.8, power)
    else:
        expected = sum(
            tweedie_log_density(y[weights == w], 0 * y[weights == w], 0.8 / w, power).sum() for w in set(weights)
        )
    assert saturated.log_likelihood(0.8) == pytest.approx(expected, rel=1e-9)


def test_a_far_out_value_that_the_sample_of_levels_lacks_costs_no_cycles():
    columns, session = _panel("b $link c", "none"), glimpy.Session()
    columns["z"] = np.random.default_rng(0).normal(size=len(columns["y"]))
    columns["z"][[5, 6, 3205, 3206]] = 3000, -3000, 3000, -3000
    session.load(columns)
    fit, *_ = session.run("$factor firm year $yvar y $error b $link c $eliminate firm $fit year + x + z")
    assert fit.converged and fit.cycles < 15


def test_a_large_panel_stays_on_its_side_of_the_reciprocals_pole():
    random, session = np.random.default_rng(3), glimpy.Session()
    g, x = random.integers(1, 10_001, 50_000), random.normal(size=50_000)
    y = np.exp(0.3 * x + random.normal(0, 0.6, 10_001)[g]) * random.gamma(25, 0.04, 50_000)
    session.load({"g": g, "x": x, "y": y})
    fit, *_ = session.run("$factor g $yvar y $error n $link r $eliminate g $fit x")
    assert fit.converged and session["%fv"].min() > 0


def test_a_fit_that_has_all_but_converged_is_not_searched_for_separation(monkeypatch):
    random, session = np.random.default_rng(5), glimpy.Session()
    x = random.normal(size=50_000)
    session.load({"x": x, "y": random.poisson(np.exp(x - 2))})
    (fit,) = session.run("$yvar y $error p $fit x")
    monkeypatch.setattr(optimum, "_SUSPECT_AFTER", fit.cycles)
    monkeypatch.setattr(separation, "find_recession", lambda *given: pytest.fail("it searched"))
    assert optimum.fit(session.workspace.last_fit().problem).converged
