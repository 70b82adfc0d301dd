"""$MEANS beside emmeans, and beside the delta method by numerical differentiation."""

import numpy as np
from inputs import ERRORS, Case, effects, kind, layout, respond, slope
from terms import curved

FIGURES = "estimate se lower upper"
FORMULAE = [
    ("a + h + x", "a + h + x"),
    ("a*x + h", "a * x + h"),
    ("a + h*x + %log(z)", "a + h * x + log(z)"),
    ("a + h + x + %ns(z,2)", "a + h + x + ns(z, 2)"),
]


def two_factors(random) -> tuple[dict[str, np.ndarray], np.ndarray]:
    d = layout(random, (6, 14))
    d["z"] = np.round(random.gamma(2, 3, len(d["x"])), 2) + 1
    return d, slope(random, d) / 2 + effects(random, d["a"], (0, 0.5)) + effects(random, d["h"], (0, 0.5))


def glm(random, errors=ERRORS) -> tuple[dict[str, np.ndarray], str, str, str]:
    """The data, the error's name, the directives that fit it, and the call in R."""
    (d, eta), error = two_factors(random), random.choice(errors)
    ours, theirs = FORMULAE[random.integers(len(FORMULAE))]
    stated, response, family = respond(random, d, eta, error)
    return d, error, f"{stated} $weight w $fit {ours}", f"settled_glm({response} ~ {theirs}, {family}, d)"


def link_of(error: str, script: str) -> str:
    by_letter = {"g": "logit", "p": "probit", "c": "cloglog"}
    return (
        by_letter[script.split("$link ")[1][0]] if error == "binomial" else "response" if error == "Normal" else "log"
    )


@kind("means on a grid", "emmeans")
def on_a_grid(random):
    d, error, fitting, fitted = glm(random)
    if error == "Poisson":
        fitting, fitted = f"$offset %log(n) {fitting}", fitted.replace("~", "~ offset(log(n)) +")
    asked, specs = [("a", "'a'"), ("a;h", "c('h', 'a')"), ("a x=-1,0.5", "c('x', 'a'), at = list(x = c(-1, 0.5))")][
        random.integers(3)
    ]
    return Case(d, f"{fitting} $means (grid) {asked}", f"of_means(emmeans({fitted}, {specs}, data = d))", FIGURES)


@kind("standardised means", "emmeans, counterfactuals")
def standardised(random):
    d, error, fitting, fitted = glm(random)
    grid = f"emmeans({fitted}, 'a', counterfactuals = 'a', wt.counter = rep(1, nrow(d)), data = d)"
    grid = grid if error == "Normal" else f"regrid({grid}, '{link_of(error, fitting)}')"
    return Case(d, f"{fitting} $means a", f"of_means({grid})", FIGURES)


@kind("differences and ratios within a factor", "emmeans")
def comparisons(random):
    d, error, fitting, fitted = glm(random)
    method = random.choice(["none", "tukey", "holm", "bonferroni"])
    options = [("pairs", "response"), ("ratios", "log"), ("odds", "logit")]
    option, scale = options[random.integers({"Normal": 1, "binomial": 3}.get(error, 2))]
    script = f"{fitting} $means (grid {option} within=h adjust={method}) a"
    widest = 1 if error == "binomial" else "Inf"
    in_r = f"of_pairs(emmeans({fitted}, c('a', 'h'), data = d), '{scale}', '{method}', 'h', {widest})"
    return Case(d, script, in_r, "estimate se lower p")


@kind("pairs of means in a linear mixed model", "emmeans, lmerTest")
def mixed(random):
    (d, eta), method = two_factors(random), random.choice(["none", "tukey", "holm", "bonferroni"])
    respond(random, d, eta + effects(random, d["g"], (1, 2)), "Normal")
    fitted = (
        "lmerTest::lmer(y ~ a + h + x + (1 | g), d, control = lmerControl('bobyqa', optCtrl = list(rhoend = 1e-10)))"
    )
    in_r = f"of_pairs(emmeans({fitted}, 'a', lmer.df = 'satterthwaite'), 'linear', '{method}')"
    script = f"$random g $fit a + h + x $means (grid pairs adjust={method}) a"
    return Case(d, script, in_r, "estimate se lower p")


@kind("means of categories, extra zeros and clusters", "emmeans")
def other_responses(random):
    d, which = layout(random, (16, 24), 10), random.integers(5)
    eta = slope(random, d) / 3 + effects(random, d["a"], (0, 0.5))
    if which < 2:
        d["y"] = np.digitize(eta + random.logistic(size=len(eta)), [-0.7, 0.7]) + 1
        error, fitted = [
            ("ordinal", "ordinal::clm(y ~ a + h + x, data = d, control = list(gradTol = 1e-10))"),
            (
                "multinomial",
                "nnet::multinom(y ~ a + h + x, d, trace = FALSE, reltol = 1e-15, maxit = 3000, Hess = TRUE)",
            ),
        ][which]
        in_r = f"{{d$y <- factor(d$y); without_limits(emmeans({fitted}, c('y', 'a'), mode = 'prob', data = d))}}"
        return Case(d, f"$error {error} $fit a + h + x $means (grid) a", in_r, "estimate se")
    d["y"] = random.poisson(np.exp(1.2 + eta)) * (random.random(len(eta)) < 0.7)
    stated, fitted = [
        ("$zeros x", "pscl::zeroinfl(y ~ a + h + x | x, d, reltol = 1e-15)"),
        ("$zeros (hurdle) x", "pscl::hurdle(y ~ a + h + x | x, d, reltol = 1e-15)"),
        (
            "$gee g exchangeable",
            "geepack::geeglm(y ~ a + h + x, poisson, d, id = g, corstr = 'exchangeable', "
            "control = geepack::geese.control(1e-10, 200))",
        ),
    ][which - 2]
    in_r = f"without_limits(emmeans({fitted}, 'a', data = d))"
    return Case(d, f"$error p {stated} $fit a + h + x $means (grid) a", in_r, "estimate se")


@kind("average marginal effects", "glm, numDeriv")
def slopes(random):
    d, ours, theirs = curved(random)
    error, response, family = respond(random, d, np.sin(d["z"] / 3) + slope(random, d) / 3, random.choice(ERRORS))
    # R's poly and scale remember their centres, but not when they are nested in other terms.
    theirs = theirs.replace("scale(z, scale = FALSE)", f"I(z - {float(d['z'].mean())!r})")
    by, levels = (" a", "levels(d$a)") if ours.startswith("a*") else ("", "NULL")
    in_r = f"by_slope(settled_glm({response} ~ {theirs}, {family}, d), d, {levels})"
    return Case(d, f"{error} $weight w $fit {ours} $means (slope) z{by}", in_r, "estimate se")


@kind("totals outside the fit", "glm, numDeriv")
def totals(random):
    (d, eta), error = two_factors(random), random.choice(ERRORS)
    stated, response, family = respond(random, d, eta, error)
    d["later"] = (d["g"] > d["g"].max() - 2).astype(int)
    offset, in_formula = ("$offset %log(z)", " + offset(log(z))") if error == "Poisson" else ("", "")
    script = f"{stated} {offset} $where later==0 $weight w $fit a + x $where later $means (total) h"
    fitted = f"settled_glm({response} ~ a + x{in_formula}, {family}, subset(d, later == 0))"
    in_r = f"by_total({fitted}, subset(d, later == 1), {'d$n[d$later == 1]' if error == 'binomial' else 1})"
    return Case(d, script, in_r, "estimate se prediction_se")
