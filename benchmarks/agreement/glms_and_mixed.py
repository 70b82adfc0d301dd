"""GLMs, their other estimators, and mixed models."""

import numpy as np
from inputs import ERRORS, Case, effects, formulae, kind, layout, plain, respond, slope

LOG_DISPERSIONS = "log dispersions"
"""As a case's figures, it asks for those that are estimated, with their standard errors."""


@kind("GLM", "glm")
def glm(random):
    d, glim, formula, family = plain(random, ERRORS)
    return Case(d, f"{glim} $weight w $fit .", f"by_glm({formula}, {family}, d)")


@kind("GLIM's stopping rule", "glm")
def classic(random):
    d, glim, formula, family = plain(random, ERRORS[1:])
    return Case(d, f"{glim} $weight w $cycle 100 0 1e-13 $fit .", f"by_glm({formula}, {family}, d)")


@kind("OWN macros", "glm")
def own(random):
    d, glim, formula, _ = plain(random, ["negative binomial"])
    script = f"{glim} $input %plc geometric $use geometric $fit ."
    return Case(d, script, f"by_glm({formula}, MASS::negative.binomial(1), transform(d, w = 1), scale = 1)")


@kind("robust covariance", "sandwich")
def robust(random):
    d, glim, formula, family = plain(random, ERRORS)
    which = random.choice(["HC0", "HC1", "HC2", "HC3", "cluster"])
    ours, theirs = (
        ("cluster g", "vcovCL(m, d$g, 'HC0')") if which == "cluster" else (f"({which}) robust", f"vcovHC(m, '{which}')")
    )
    return Case(
        d,
        f"{glim} $weight w $covariance {ours} $fit .",
        f"by_glm({formula}, {family}, d, function(m) sandwich::{theirs})",
    )


@kind("k estimated", "glm.nb")
def negative_binomial(random):
    d, glim, formula, _ = plain(random, ["negative binomial"])
    return Case(d, f"{glim} $weight w $fit .", f"by_glm_nb({formula}, d)")


@kind("Firth's method", "brglm2")
def firth(random):
    d, glim, formula, family = plain(random, ["Poisson", "binomial"])
    return Case(d, f"{glim} $method firth $fit .", f"by_brglm({formula}, {family}, d)")


@kind("nonlinear", "nls")
def nonlinear(random):
    x = np.repeat([0, 0.1, 0.3, 1, 3, 10, 30][: random.integers(5, 8)], random.integers(1, 4))
    b, e = random.uniform(0.6, 2.5), np.exp(random.uniform(-1, 2.5))
    y = np.round(5 + 95 / (1 + (x / e) ** b) + random.choice([1, 4, 10]) * random.normal(size=len(x)), 1)
    curve = "c+(d-c)/(1+%exp(b*(%log(x)-%log(e))))" if random.random() < 0.5 else "c+(d-c)/(1+(x/e)**b)"
    bound, lowest = (">=0", 0) if random.random() < 0.5 else ("", "-Inf")
    script = f"$parameter b=1 c=1{bound} d=100 e=2 $nlfit {curve}"
    call = (
        f"by_nls(y ~ c + (d - c) / (1 + (x / e)^b), d, c(b = 1, c = 1, d = 100, e = 2), c(-Inf, {lowest}, -Inf, 1e-9))"
    )
    return Case({"x": x, "y": y}, script, call)


@kind("GEE", "geepack")
def gee(random):
    d, glim, formula, family = plain(random, ERRORS, (6, 25))
    if family.startswith("binomial"):
        d["y"], d["n"] = (2 * d["y"] > d["n"]).astype(int), np.ones(len(d["y"]), int)
        formula = formula.replace("cbind(y, n - y)", "y")
    if random.random() < 0.5:
        d = {name: values[(d["t"] != 3) | (np.arange(len(values)) < 3)] for name, values in d.items()}
    ours, theirs = [("independent", "independence"), ("exchangeable", "exchangeable"), ("ar1", "ar1")][
        random.integers(3)
    ]
    return Case(d, f"{glim} $gee (time=t) g {ours} $fit .", f"by_geese({formula}, {family}, d, '{theirs}')")


@kind("joint GLM", "gls")
def joint(random):
    d, (ours, theirs) = layout(random), formulae(random)
    d["z"] = np.round(random.normal(size=len(d["x"])), 2)
    d["y"] = np.round(d["x"] + np.exp(random.choice([0, 0.5]) * d["z"]) * random.normal(size=len(d["x"])), 2)
    method, other = [("reml", "REML"), ("eql", "ML")][random.integers(2)]
    return Case(d, f"$dispersion ({method}) z $fit {ours}", f"by_gls(y ~ {theirs}, d, '{other}')")


def normal_mixed(random, d, eta, ours: str, theirs: str, options: str = "") -> Case:
    """The groups' means of x pull against its slope within them, which gives the likelihood a second peak."""
    means = (np.bincount(d["g"], d["x"])[1:] / np.bincount(d["g"])[1:])[d["g"] - 1]
    noise = random.choice([0.1, 0.5, 1]) * random.normal(size=len(eta)) / np.sqrt(d["w"])
    d["y"] = np.round(eta + d["x"] - random.choice([0, 2, 3]) * means + noise, 2)
    (fixed, in_r), reml = formulae(random), random.random() < 0.5
    script = f"$weight w $random ({options} {'reml' if reml else 'ml'}) {ours} $fit {fixed}"
    return Case(d, script, f"by_lmer(y ~ {in_r} + {theirs}, d, {str(reml).upper()})")


@kind("Normal, one variance", "lmer")
def one_variance(random):
    d = layout(random, largest=random.choice([2, 4, 8]))
    return normal_mixed(random, d, effects(random, d["g"], (0, 0.3, 1, 30)), "g", "(1 | g)")


STRUCTURES = [
    ("g+h", "(1 | g) + (1 | h)", ""),
    ("g+s", "(1 | g) + (1 | s)", ""),
    ("g+g.x", "(1 | g) + (0 + x | g)", ""),
    ("g+g.x", "(x | g)", "correlated"),
    ("g+g.x+h", "(x | g) + (1 | h)", "correlated"),
]


def several_effects(random, d, spreads) -> np.ndarray:
    of_factors = sum(effects(random, d[name], spreads) for name in "ghs")
    return of_factors + effects(random, d["g"], spreads) * (d["x"] - d["x"].mean()) / d["x"].std()


@kind("Normal, several variances", "lmer")
def several_variances(random):
    d = layout(random, (4, 14))
    return normal_mixed(random, d, several_effects(random, d, (0, 0.3, 1)), *STRUCTURES[random.integers(5)])


@kind("serial correlation", "gls, lme")
def serial(random):
    d, (fixed, in_r), method = layout(random, (3, 14), 10), formulae(random), random.choice(["REML", "ML"])
    rho, structure = random.choice([-0.9, -0.4, 0, 0.4, 0.8, 0.99]), random.choice(["AR1", "AR1", "CAR1"])
    if structure == "CAR1":
        rho, d["t"] = abs(rho), d["t"] + np.round(random.uniform(0, 0.9, len(d["t"])), 2)
    is_linked = d["g"][:, None] == d["g"]
    root = np.linalg.cholesky(is_linked * rho ** np.abs(d["t"][:, None] - d["t"]))
    ours, theirs, spreads = [
        ("", "NULL", (0,)),
        ("$random g", "~ 1 | g", (0, 0.3, 1, 2)),
        ("$random (correlated) g + g.x", "~ x | g", (0.3, 1, 2)),
    ][random.choice(3, p=[0.45, 0.4, 0.15])]
    noise = root @ random.normal(size=len(root)) / np.sqrt(d["w"])
    d["y"] = np.round(d["x"] + effects(random, d["g"], spreads) + noise, 3)
    script = f"$weight w {ours} $serial (time=t {method.lower()}) g {structure} $fit {fixed}"
    return Case(d, script, f"by_serial(y ~ {in_r}, {theirs}, nlme::cor{structure}(form = ~ t | g), d, '{method}')")


@kind("Laplace's method", "glmmTMB")
def laplace(random):
    d, (fixed, in_r) = layout(random, (5, 25), random.choice([2, 8])), formulae(random)
    is_simple = random.random() < 0.6
    ours, theirs, options = ("g", "(1 | g)", "") if is_simple else STRUCTURES[random.integers(4)]
    eta = slope(random, d) + (effects(random, d["g"]) if is_simple else several_effects(random, d, (0, 0.3, 0.7)))
    error, response, family = respond(random, d, eta, random.choice([*ERRORS[1:], "negative binomial"]))
    script = f"{error} $random (ml {options}) {ours} $fit {fixed}"
    return Case(d, script, f"by_tmb({response} ~ {in_r} + {theirs}, {family}, d)")


@kind("log variances", "glmmTMB")
def log_variances(random):
    d, (fixed, in_r) = layout(random, (8, 25), random.choice([3, 8])), formulae(random)
    is_simple = random.random() < 0.4
    ours, theirs, options = ("g", "(1 | g)", "") if is_simple else STRUCTURES[random.integers(5)]
    eta = slope(random, d) + (
        effects(random, d["g"], (0.7, 1.5)) if is_simple else several_effects(random, d, (0.7, 1))
    )
    error, response, family = respond(random, d, eta, random.choice(["Normal", *ERRORS, "negative binomial"]))
    is_modelled = family in ("gaussian", "Gamma('log')") and random.random() < 0.4
    reml = family == "gaussian" and random.random() < 0.5
    script = (
        f"{error} {'$dispersion t' * is_modelled} $random ({'reml' if reml else 'ml'} {options}) {ours} $fit {fixed}"
    )
    more = f"~{'t' if is_modelled else 1}, {str(reml).upper()}"
    call = f"tmb_dispersions({response} ~ {in_r} + {theirs}, {family}, d, {more})"
    return Case(d, script, call, LOG_DISPERSIONS)


@kind("quadrature", "glmer")
def quadrature(random):
    d, (fixed, in_r), points = (
        layout(random, (5, 30), random.choice([2, 8])),
        formulae(random),
        random.choice([3, 9, 25]),
    )
    error, response, family = respond(random, d, slope(random, d) + effects(random, d["g"]), random.choice(ERRORS[1:3]))
    if family.startswith("binomial"):
        error, family = "$error b n", "binomial"
    script = f"{error} $random (points={points}) g $fit {fixed}"
    return Case(d, script, f"by_glmer({response} ~ {in_r} + (1 | g), {family}, d, {points})")
