"""$ANODEV ALL, on unbalanced layouts that often have empty cells, under any contrasts and reference levels."""

import numpy as np
from inputs import ERRORS, Case, effects, kind, layout, respond, slope

FORMULAE = [
    ("a*h", "a * h"),
    ("a*h + x", "a + h + x + a:h"),
    ("a*x", "a * x"),
    ("a*x + h*x", "a + x + h + a:x + x:h"),
    ("a*h*x", "a * h * x"),
    ("a*x<2>", "a * poly(x, 2)"),
    ("a*%ns(x,2)", "a * ns(x, 2)"),
    ("x*t + a", "x + t + a + x:t"),
    ("a*h - 1", "a * h - 1"),
    ("h + a/x", "h + a + a:x"),
]


def crossed(random, groups=(6, 16)) -> tuple[dict[str, np.ndarray], np.ndarray, str, str]:
    """The data, a linear predictor, the directives that code and fit the terms, and R's terms."""
    d, (ours, theirs) = layout(random, groups), FORMULAE[random.integers(len(FORMULAE))]
    d["h"] = np.minimum(d["h"], 3)
    eta = slope(random, d) / 2 + effects(random, 3 * d["a"] + d["h"] - 3, (0, 0.5))
    coding = random.choice(["", "$factor a 3 (2)", "$contrast h helmert"])
    return d, eta, f"{coding} $weight w $fit {ours} $anodev all", theirs


@kind("type III tests of a GLM", "car::Anova")
def of_glms(random):
    d, eta, ours, theirs = crossed(random)
    error, response, family = respond(random, d, eta, random.choice(ERRORS))
    in_r = f"by_type3({response} ~ {theirs}, {family}, d)"
    return Case(d, f"{error} {ours}", in_r, "df statistic p", "anodev")


@kind("type III tests by a sandwich", "car::Anova, vcovHC")
def by_sandwich(random):
    d, eta, ours, theirs = crossed(random, (12, 24))
    d["y"], d["w"] = random.poisson(np.exp(2 + eta / 2)), np.ones(len(eta))
    script = f"$error p $covariance (hc0) robust {ours}"
    return Case(d, script, f"by_type3_sandwich(y ~ {theirs}, d)", "df statistic", "anodev")


@kind("type III tests of an ordinal response", "car::Anova, polr")
def of_categories(random):
    d, eta, ours, theirs = crossed(random, (12, 24))
    d["y"] = np.digitize(eta + random.logistic(size=len(eta)), [-1, 0, 1]) + 1
    script = f"$error ordinal {ours}"
    return Case(d, script, f"by_type3_polr(factor(y) ~ {theirs}, d)", "df statistic", "anodev")


@kind("type III tests of a linear mixed model", "lmerTest")
def of_mixed_models(random):
    d, eta, ours, theirs = crossed(random, (10, 20))
    respond(random, d, eta + effects(random, d["g"], (1, 2)), "Normal")
    in_r = f"by_type3_mixed(y ~ {theirs} + (1 | g), d)"
    return Case(d, f"$random g {ours}", in_r, "df f df_denominator", "anodev")
