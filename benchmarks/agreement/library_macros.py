"""The library's statistical macros. R is given the random numbers that a macro draws, so resampling is compared too."""

import numpy as np
from inputs import Case, effects, kind, layout, plain, slope

import glimpy

RESAMPLES = 40
_ANY_FIT = "$weight $fit 1"
"""The driver ends by displaying a fit, which some macros do not need."""


def _uniforms(seed: int, calls: int, count: int) -> str:
    """As a vector in R, those that follow $SSEED in this many calculations of `count` values."""
    session, drawn = glimpy.Session(), []
    session.run(f"$sseed {seed} $variate {count} u")
    for _ in range(calls):
        session.run("$calc u = %sr(0)")
        drawn += session["u"].tolist()
    return f"c({', '.join(map(repr, drawn))})"


def _binary(random, eta) -> np.ndarray:
    return 1 * (random.logistic(size=len(eta)) < eta)


@kind("the macro QUANTREG, with its bootstrap", "quantreg::rq")
def quantiles(random):
    d, seed, terms = layout(random), random.integers(1, 999), random.choice(["1", "x", "a+x", "a*x"])
    d["y"] = np.round(slope(random, d) + random.standard_t(2, len(d["x"])), random.choice([0, 2]))
    # With so many digits, the quantile never falls just between two units, where the estimates would not be unique.
    tau = f"{random.uniform(0.05, 0.95):.7f}"
    script = f"$weight w $fit {terms} $input %plc quantreg $sseed {seed} $use quantreg {tau} {RESAMPLES} e se"
    return Case(d, script, f"by_rq(y ~ {terms}, d, {tau}, {_uniforms(seed, 1, RESAMPLES * len(d['y']))})", "%pl e se")


@kind("the macro NEWEYWEST", "sandwich::NeweyWest")
def series(random):
    d, statement, formula, family = plain(random, ["Normal", "Poisson", "binomial", "gamma"])
    lag = random.integers(6)
    script = f"{statement} $weight w $fit . $input %plc neweywest $use neweywest {lag} se"
    return Case(d, script, f"by_newey_west({formula}, {family}, d, {lag})", "%pl se")


@kind("the macro MANTEL", "mantelhaen.test")
def strata(random):
    d = layout(random)
    d["u"] = _binary(random, effects(random, d["g"]))
    d["y"] = _binary(random, random.normal() * d["u"] + effects(random, d["g"]))
    script = f"$weight w $input %plc mantel $use mantel u y g %o %l %u %p {_ANY_FIT}"
    return Case(d, script, "by_mantel(d)", "%o %l %u %p")


@kind("the macro FISHER", "fisher.test")
def tables(random):
    d = layout(random, (3, 7), 5)
    d["y"] = np.minimum(random.poisson(d["a"] / 2), random.integers(1, 4))
    d["u"] = np.minimum(d["a"], random.integers(2, 4))
    script = f"$weight w $input %plc fisher $use fisher u y %p {_ANY_FIT}"
    return Case(d, script, "of_macro(fisher.test(xtabs(w ~ u + y, d), workspace = 2e6)$p.value)", "%p")


@kind("the macro CRATIO", "glm")
def stages(random):
    d, terms = layout(random, (8, 20)), random.choice(["x", "a+x"])
    cuts = np.sort(random.normal(size=random.integers(2, 5)))
    d["y"] = np.digitize(slope(random, d) + random.logistic(size=len(d["x"])), cuts)
    script = f"$weight w $fit {terms} $input %plc cratio $use cratio y e se"
    return Case(d, script, f"by_stages(~ {terms}, d)", "%pl e se")


@kind("the macro HOSMER", "glm, quantile, cut")
def deciles(random):
    d, groups, terms = layout(random, (6, 20)), random.integers(3, 11), random.choice(["x", "a+x"])
    d["x"] = np.round(d["x"], random.integers(3))
    d["y"] = random.binomial(d["n"], 1 / (1 + np.exp(-slope(random, d))))
    script = f"$error b n $weight w $fit {terms} $input %plc hosmer $use hosmer {groups} %x %p"
    return Case(d, script, f"by_hosmer(y ~ {terms}, d, {groups})", "%x %p")


@kind("the macro OPTIMISM", "glm")
def overfitting(random):
    d, seed, terms = layout(random, (15, 25)), random.integers(1, 999), random.choice(["x", "x+t"])
    error, family = [("b", "binomial"), ("p", "poisson"), ("n", "gaussian")][random.integers(3)]
    eta = slope(random, d) / 2
    d["y"] = _binary(random, eta) if error == "b" else random.poisson(np.exp(eta))
    script = f"$error {error} $fit {terms} $input %plc optimism $sseed {seed} $use optimism 5 c"
    return Case(d, script, f"by_optimism(y ~ {terms}, {family}, d, {_uniforms(seed, 5, len(eta))})", "%pl c")
