"""The models that are drawn from. Every registered kind needs one here, which a test checks.

Each has a variate x that matters, and a variate z that does not.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from . import responses
from .responses import Response, Values

Columns = Mapping[str, Values]
SLOPE = 0.5
SPREAD = 0.6
"""The standard deviation of a Normal random effect."""
RHO, SERIES_LENGTH = 0.5, 5


def _line(d: Columns) -> Values:
    return SLOPE * d["x"]


def _wave(d: Columns) -> Values:
    """One that crosses its mean twice, with an amplitude of 1."""
    return np.sin(3 * (d["x"] + 1))


def _with_levels(d: Columns) -> Values:
    return _line(d) + 0.4 * np.sin(d["b"]) + 0.3 * np.cos(d["c"])


def _with_scores(d: Columns) -> Values:
    return _line(d) + 0.25 * (d["b"] - 3) * (d["c"] - 2.5)


def _normal_effects(random, d: Columns) -> Values:
    return random.normal(0, SPREAD, d["g"].max() + 1)[d["g"]]


def _correlated_effects(random, d: Columns) -> Values:
    constants = _normal_effects(random, d)
    return constants + d["x"] * (0.6 * constants + 0.8 * _normal_effects(random, d))


def _gamma_effects(random, d: Columns) -> Values:
    """Their exponentials have mean 1, so the mean given none is also the marginal mean."""
    return np.log(random.gamma(SPREAD**-2, SPREAD**2, d["g"].max() + 1))[d["g"]]


def _autocorrelated(random, eta: Values, weights: Values) -> Values:
    """Normal responses in series of `SERIES_LENGTH` units."""
    errors = random.normal(size=len(eta))
    for place in range(1, SERIES_LENGTH):
        before, own = errors[place - 1 :: SERIES_LENGTH], errors[place::SERIES_LENGTH]
        errors[place::SERIES_LENGTH] = RHO * before[: len(own)] + np.sqrt(1 - RHO**2) * own
    return eta + errors / np.sqrt(weights)


def _two_masses(random, d: Columns) -> Values:
    """Their exponentials have mean 1, as the gamma effects' do."""
    return np.log(random.choice([0.5, 2], d["g"].max() + 1, p=[2 / 3, 1 / 3]))[d["g"]]


class Scenario(NamedTuple):
    """`fit` has `{z}` where the idle term goes, and `{start}` where a nonlinear one's parameter does. The linear
    predictor is the response's constant, plus `predictor`, plus any `effects` of the groups g. `precisions` divide the
    variance of a unit.

    Where z is `between` groups it is the same within each, which leaves few d.f. for it. `truths` are the values that
    `$INTERVAL` should cover, besides z's 0. Where it `weighs_groups`, a prior weight counts a whole group. The number
    of samples is divided by its `cost`.
    """

    kind: str
    response: Response
    setting: str = ""
    fit: str = "$fit x{z}"
    predictor: Callable[[Columns], Values] = _line
    effects: Callable[[np.random.Generator, Columns], Values] | None = None
    precisions: Callable[[Columns], Values] | None = None
    between: bool = False
    truths: Mapping[str, float] = {"X": SLOPE}
    group_size: int = 5
    weighs_groups: bool = False
    cost: int = 1

    @property
    def factors(self) -> tuple[str, ...]:
        return ("b", "c") if "$factor b" in self.setting else ()


def _smooth(kind: str, response: Response, setting: str = "", **more) -> Scenario:
    return Scenario(kind, response, setting, "$fit %smooth(x){z}", _wave, truths={}, **more)


def _mixed(response: Response, setting: str, **more) -> Scenario:
    truths = {"X": SLOPE, "LAMBDA G": SPREAD**2}
    return Scenario("mixed", response, setting, effects=_normal_effects, between=True, truths=truths, cost=2)._replace(
        **more
    )


# Declaring many levels makes a term count as large, whichever of them occur.
_TWO_LARGE_TERMS = "$factor b 900 c 800 $eliminate b + c"
_ATTACHED = "$export 'units.parquet' $attach 'units.parquet'"
_IN_SERIES = responses.NORMAL._replace(draw=_autocorrelated)

SCENARIOS = {
    "Normal": Scenario("glm", responses.NORMAL),
    "Poisson": Scenario("glm", responses.RATE),
    "binary": Scenario("glm", responses.BINARY),
    "gamma": Scenario("glm", responses.GAMMA),
    "inverse Gaussian": Scenario("glm", responses.INVERSE_GAUSSIAN),
    "Tweedie, power given": Scenario("glm", responses.TWEEDIE._replace(error=f"tweedie {responses.TWEEDIE_POWER}")),
    "Tweedie, power estimated": Scenario("glm", responses.TWEEDIE, cost=4),
    "negative binomial": Scenario("glm", responses.NEGATIVE_BINOMIAL),
    "GLIM's stopping rule, Poisson": Scenario("classic", responses.RATE, "$cycle 10 0 1e-4"),
    "OWN, geometric": Scenario("own", responses.GEOMETRIC, "$input %plc geometric $use geometric"),
    "attached, Poisson": Scenario("glm", responses.RATE, _ATTACHED, cost=2),
    "Firth, binary": Scenario("firth", responses.BINARY, "$method firth"),
    "Huber, t on 3 d.f.": Scenario("huber", responses.OUTLYING, "$method huber"),
    "nonlinear, Normal": Scenario(
        "nonlinear",
        responses.NORMAL,
        fit="$parameter level=3 size=1 rate=1 {start} $nlfit level + size*%exp(rate*x){z}",
        predictor=lambda d: np.exp(1.5 * d["x"]),
        truths={"RATE": 1.5},
    ),
    "`%MULT`, Poisson": Scenario(
        "multiplicative", responses.POISSON, "$factor b c", "$fit x + b + c + %mult(b,c){z}", _with_scores, cost=4
    ),
    "two absorbed factors, Poisson": Scenario(
        "several factors", responses.RATE, _TWO_LARGE_TERMS, predictor=_with_levels, cost=2
    ),
    "two absorbed factors, Tweedie": Scenario(
        "several factors", responses.TWEEDIE, _TWO_LARGE_TERMS, predictor=_with_levels, cost=4
    ),
    "beta": Scenario("beta", responses.BETA),
    "beta-binomial": Scenario("beta-binomial", responses.BETA_BINOMIAL),
    "zero-inflated Poisson": Scenario("excess zeros", responses.INFLATED),
    "own likelihood, Gumbel": Scenario("own likelihood", responses.GUMBEL, truths={"X": SLOPE, "S": 1}),
    "own likelihood, Laplace": Scenario("own likelihood", responses.LAPLACE, truths={"X": SLOPE, "S": 1}, cost=2),
    "own likelihood, quartile": Scenario("own likelihood", responses.LOWER_QUARTILE, "$covariance robust", cost=2),
    "ordinal": Scenario("ordinal", responses.ORDINAL),
    "multinomial": Scenario("multinomial", responses.MULTINOMIAL, truths={"Y(2): X": SLOPE}),
    "matched pairs": Scenario(
        "conditional",
        responses.BINARY._replace(truth=np.exp),
        "$factor g $eliminate (conditional) g",
        effects=_normal_effects,
        group_size=2,
        weighs_groups=True,
    ),
    "Weibull": Scenario("accelerated", responses.WEIBULL),
    "Tobit": Scenario("censored", responses.NORMAL, "$censor (at) 2.5 4.5"),
    "censored negative binomial": Scenario("censored", responses.NEGATIVE_BINOMIAL, "$censor (at) * 7", cost=2),
    "Weibull, censored on both sides": Scenario("censored times", responses.UNCENSORED_WEIBULL, "$censor (at) 0.4 1.5"),
    "truncated Normal": Scenario("censored", responses.NORMAL._replace(seen_above=2.45), "$truncate 2.45"),
    "zero-truncated Poisson": Scenario(
        "censored", responses.POISSON._replace(constant=0.5, seen_above=0), "$truncate 0"
    ),
    "truncated Weibull": Scenario(
        "censored times", responses.UNCENSORED_WEIBULL._replace(seen_above=0.295), "$truncate 0.295"
    ),
    "Cox, chance of surviving": Scenario("cox", responses.HAZARDS),
    "Fine and Gray, incidence": Scenario("fine-gray", responses.INCIDENCE),
    "Cox, median": Scenario("cox", responses.MEDIAN_OF_HAZARDS),
    "joint GLM, Normal": Scenario(
        "hierarchical", responses.NORMAL, "$dispersion x", precisions=lambda d: np.exp(-d["x"]), cost=2
    ),
    "nonlinear mixed, Normal": _mixed(
        responses.NORMAL,
        "$factor g",
        kind="nonlinear mixed",
        fit="$parameter level=3 size=4 rate=1 {start} $random (in=size) g $nlfit level + size*%exp(rate*x){z}",
        predictor=lambda d: 5 * np.exp(1.5 * d["x"]),
        effects=lambda random, d: _normal_effects(random, d) * np.exp(1.5 * d["x"]),
        truths={"RATE": 1.5, "LAMBDA SIZE: G": SPREAD**2},
        cost=4,
    ),
    "mixed, Normal": _mixed(responses.NORMAL, "$factor g $random g"),
    "mixed, Normal, correlated slopes": _mixed(
        responses.NORMAL, "$factor g $random (correlated) g + g.x", effects=_correlated_effects, cost=4
    ),
    "serial": Scenario(
        "serial", _IN_SERIES, "$serial (time=b) g ar1", between=True, truths={"X": SLOPE, "RHO": RHO}, cost=2
    ),
    "serial, mixed": _mixed(
        _IN_SERIES, "$factor g $random g $serial (time=b) g ar1", kind="serial", truths={"X": SLOPE, "RHO": RHO}, cost=4
    ),
    "mixed, Poisson": _mixed(responses.POISSON, "$factor g $random g"),
    "mixed, binary, `(ML)`": _mixed(responses.BINARY, "$factor g $random (ml) g"),
    "mixed, beta": _mixed(responses.BETA, "$factor g $random g", kind="beta"),
    "mixed, ordinal": _mixed(responses.ORDINAL, "$factor g $random g", kind="ordinal"),
    "mixed, zero-inflated Poisson": _mixed(responses.INFLATED, "$factor g $random g", kind="excess zeros", cost=4),
    "mixed, Weibull": _mixed(responses.WEIBULL, "$factor g $random g", kind="accelerated"),
    "mixed, Tweedie": _mixed(responses.TWEEDIE, "$factor g $random g", kind="exponential family", cost=8),
    "mixed, own likelihood, t": _mixed(responses.STUDENT, "$factor g $random g", kind="own likelihood", cost=4),
    "gamma effects, Poisson": _mixed(
        responses.POISSON, "$factor g $random g gamma", kind="hierarchical", effects=_gamma_effects
    ),
    "mass points, Poisson": Scenario(
        "mass points", responses.POISSON, "$factor g $random (masses=2) g", effects=_two_masses, between=True, cost=4
    ),
    "mixture, Normal": Scenario("mass points", responses.TWO_NORMALS, "$random (masses=2)", cost=4),
    "GEE, Poisson": Scenario(
        "gee", responses.RATE, "$factor g $gee g exchangeable", effects=_gamma_effects, between=True
    ),
    "clustered sandwich, Poisson": Scenario(
        "glm", responses.RATE._replace(has_spread=False), "$covariance cluster g", effects=_gamma_effects, between=True
    ),
    "smooth, Normal": _smooth("smooth", responses.NORMAL),
    "smooth, binary": _smooth("smooth", responses.BINARY),
    "smooth, ordinal": _smooth("ordinal", responses.ORDINAL, cost=2),
    "smooth, Cox": _smooth("cox", responses.HAZARDS, cost=2),
    "smooth, beta": _smooth("beta", responses.BETA, cost=4),
    "smooth dispersion, Normal": Scenario(
        "exponential family", responses.NORMAL, "$dispersion %smooth(x)", precisions=lambda d: np.exp(-_wave(d)), cost=4
    ),
    "smooth, mixed Normal": _smooth(
        "smooth", responses.NORMAL, "$factor g $random g", effects=_normal_effects, between=True, cost=2
    ),
    "lasso, Poisson": Scenario("penalised", responses.RATE, "$penalty lasso 0.02"),
    "lasso, Cox": Scenario("cox", responses.HAZARDS, "$penalty lasso 0.02"),
}
