"""How each sort of response is drawn, and what `$PREDICT` should find of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax

Values = np.ndarray
Draw = Callable[[np.random.Generator, Values, Values], Values]
TRIALS = 10
CUT_POINTS = np.array([-1.0, 0.0, 1.0])
TWEEDIE_POWER, TWEEDIE_SCALE = 1.5, 2.0
SURVIVAL_TIME = 0.7


class Response(NamedTuple):
    """`draw` takes a generator, the linear predictor less its `constant`, and prior weights. `truth` is what `$PREDICT`
    estimates with the options `predicted`, with a column for each category if there are several.

    Where it `has_precisions`, a prior weight divides the variance. Otherwise it multiplies the log-likelihood, and so
    is drawn as a count. A response that `has_spread` takes enough values for a new one to have useful limits.
    Only a response that is above any `seen_above` enters a sample.
    """

    error: str
    constant: float
    draw: Draw
    truth: Callable[[Values], Values]
    has_precisions: bool = False
    has_spread: bool = True
    is_censored: bool = False
    predicted: str = ""
    seen_above: float | None = None


def _normal(random, eta, weights):
    return eta + random.normal(size=len(eta)) / np.sqrt(weights)


def _two_normals(random, eta, weights):
    """The locations are four standard deviations apart, and their mean is 0."""
    return _normal(random, eta + random.choice([-1, 3], len(eta), p=[0.75, 0.25]), weights)


def _with_outliers(random, eta, weights):
    return eta + random.standard_t(3, len(eta)) / np.sqrt(weights)


def _gamma(random, eta, weights):
    return random.gamma(3 * weights, np.exp(eta) / (3 * weights))


def _tweedie(random, eta, weights):
    """A Poisson number of gamma claims, over the exposure."""
    power, scales, mean = TWEEDIE_POWER, TWEEDIE_SCALE / weights, np.exp(eta)
    claims = random.poisson(mean ** (2 - power) / (scales * (2 - power)))
    return random.gamma(claims * (2 - power) / (power - 1), scales * (power - 1) * mean ** (power - 1))


def _negative_binomial(k: float) -> Draw:
    return lambda random, eta, weights: random.poisson(random.gamma(k, np.exp(eta) / k))


def _beta(random, eta, weights):
    # The ends are kept clear, so that a proportion rounded to two digits is still one that the beta allows.
    return np.clip(random.beta(10 * expit(eta), 10 * expit(-eta)), 1e-9, 0.99)


def _ordered(eta):
    return np.diff(expit(CUT_POINTS - eta[:, None]), prepend=0, append=1)


def _unordered(eta):
    return softmax(np.outer(eta, [0, 1, -0.5]), axis=1)


def _categories(error: str, chances: Callable[[Values], Values]) -> Response:
    def draw(random, eta, weights):
        return 1 + np.sum(random.random((len(eta), 1)) > np.cumsum(chances(eta), axis=1), axis=1)

    return Response(error, 0, draw, chances, has_spread=False)


NORMAL = Response("n", 3, _normal, lambda eta: eta, has_precisions=True)
TWO_NORMALS = NORMAL._replace(draw=_two_normals)
OUTLYING = NORMAL._replace(draw=_with_outliers)
GAMMA = Response("g $link l", 1, _gamma, np.exp, has_precisions=True)
INVERSE_GAUSSIAN = GAMMA._replace(error="i $link l", draw=lambda random, eta, w: random.wald(np.exp(eta), 10 * w))
TWEEDIE = Response("tweedie", 0.5, _tweedie, np.exp, has_precisions=True)
POISSON = Response("p", 1.5, lambda random, eta, w: random.poisson(np.exp(eta)), np.exp)
RATE = POISSON._replace(draw=lambda random, eta, w: random.poisson(w * np.exp(eta)) / w, has_precisions=True)
NEGATIVE_BINOMIAL = Response("nb", 1.5, _negative_binomial(2), np.exp)
GEOMETRIC = Response("p", 1.5, _negative_binomial(1), np.exp)
INFLATED = Response(
    "p $zeros 1",
    1.5,
    lambda random, eta, w: random.poisson(np.exp(eta)) * (random.random(len(eta)) > 0.3),
    lambda eta: 0.7 * np.exp(eta),
)
BINARY = Response("b 1", 0, lambda random, eta, w: random.binomial(1, expit(eta)), expit, has_spread=False)
BETA = Response("beta", -0.5, _beta, expit)
BETA_BINOMIAL = Response(
    f"betabinomial {TRIALS}",
    0,
    lambda random, eta, w: random.binomial(TRIALS, random.beta(5 * expit(eta), 5 * expit(-eta))),
    expit,
    has_spread=False,
)
GUMBEL = Response(
    "likelihood (%lp - %yv)/s - %exp((%lp - %yv)/s) - %log(s) $parameter s = 1",
    3,
    lambda random, eta, w: random.gumbel(eta),
    lambda eta: eta,
    has_spread=False,
)
STUDENT = GUMBEL._replace(
    error="likelihood -%log(s) - 2*%log(3 + ((%yv-%lp)/s)**2) $parameter s = 1", draw=_with_outliers
)
LAPLACE = GUMBEL._replace(
    error="likelihood -%abs(%yv-%lp)/s - %log(s) $parameter s = 1", draw=lambda random, eta, w: random.laplace(eta)
)
LOWER_QUARTILE = GUMBEL._replace(
    error="likelihood -(%yv-%lp) * (0.25 - (%yv < %lp))",
    draw=lambda random, eta, w: eta + random.normal(size=len(eta)) - ndtri(0.25),
)
ORDINAL = _categories("ordinal", _ordered)
MULTINOMIAL = _categories("multinomial", _unordered)
WEIBULL = Response(
    "weibull event",
    0,
    lambda random, eta, w: np.exp(eta) * random.weibull(1.5, len(eta)),
    lambda eta: np.exp(eta) * np.log(2) ** (1 / 1.5),
    is_censored=True,
)
UNCENSORED_WEIBULL = WEIBULL._replace(error="weibull", is_censored=False)
HAZARDS = Response(
    "cox event",
    0,
    lambda random, eta, w: random.exponential(np.exp(-eta)),
    lambda eta: np.exp(-SURVIVAL_TIME * np.exp(eta)),
    has_spread=False,
    is_censored=True,
    predicted=f"(times={SURVIVAL_TIME})",
)


def _with_competition(random, eta, weights):
    """Fine and Gray's own mixture. The time of a competing event is given as negative."""
    shares = 1 - random.random(len(eta)) ** np.exp(-eta)
    has_event = shares < _EVENTUAL_INCIDENCE
    times = -np.log1p(-np.where(has_event, shares, 0) / _EVENTUAL_INCIDENCE)
    return np.where(has_event, times, -random.exponential(np.exp(eta / 2)))


_EVENTUAL_INCIDENCE = 0.5
INCIDENCE = HAZARDS._replace(
    error="(compete=other) cox event",
    draw=_with_competition,
    truth=lambda eta: 1 - (1 + _EVENTUAL_INCIDENCE * np.expm1(-SURVIVAL_TIME)) ** np.exp(eta),
)
MEDIAN_OF_HAZARDS = HAZARDS._replace(truth=lambda eta: np.log(2) * np.exp(-eta), predicted="")
