"""Responses under structures that are not their own: random terms, smooths, penalties and dispersions."""

import numpy as np
from inputs import Case, effects, kind, layout, slope
from smooths import CURVE, FORMULAE, curved


def grouped(random, groups=(8, 25)) -> tuple[dict[str, np.ndarray], np.ndarray, str, str, str]:
    """The data; a predictor with random effects; the fixed terms; and the random ones, here and in R."""
    d = layout(random, groups, 12)
    d["z"] = np.round(random.normal(size=len(d["x"])), 1)
    eta = slope(random, d) / 2 + effects(random, d["g"], (0, 0.5, 1))
    ours, theirs = [("g", "(1|g)"), ("g + h", "(1|g) + (1|h)"), ("(correlated) g + g.z", "(1+z|g)")][
        choice := random.choice(3, p=[0.6, 0.2, 0.2])
    ]
    eta = eta + [0, effects(random, d["h"], (0.5,)), effects(random, d["g"], (0.5,)) * d["z"]][choice]
    return d, eta, random.choice(["x", "a+x"]), f"$random {ours}", theirs


def counts(random, eta, k: float) -> np.ndarray:
    return random.poisson(np.exp(np.clip(eta + 1, -9, 5)) * random.gamma(k, 1 / k, len(eta)))


def with_zeros(random, hurdle: bool) -> Case:
    d, eta, terms, ours, theirs = grouped(random)
    is_poisson, in_zeros = random.random() < 0.5, random.random() < 0.3
    logits = -1 + effects(random, d["g"], (1,)) * in_zeros
    d["y"] = counts(random, eta, 1e6 if is_poisson else 2) * (random.logistic(size=len(eta)) > logits)
    family = "truncated_" * hurdle + ("poisson" if is_poisson else "nbinom2")
    zeros = f"$zeros {'(hurdle)' * hurdle} 1 {ours} {'$random (in=zeros) g' * in_zeros}"
    script = f"$error {'p' if is_poisson else 'nb'} $weight w {zeros} $fit {terms}"
    return Case(
        d, script, f"by_tmb_structures(y ~ {terms} + {theirs}, {family}, d, ziformula = ~{'(1|g)' if in_zeros else 1})"
    )


kind("zero-inflated, with random terms", "glmmTMB")(lambda random: with_zeros(random, False))
kind("hurdle, with random terms", "glmmTMB")(lambda random: with_zeros(random, True))


@kind("beta and beta-binomial, with random terms", "glmmTMB")
def proportions(random):
    d, eta, terms, ours, theirs = grouped(random)
    mean, precision = 1 / (1 + np.exp(-eta)), random.choice([3, 20])
    d["y"] = np.clip(random.beta(mean * precision, (1 - mean) * precision), 1e-4, 1 - 1e-4)
    error, response, family, dispersion = "beta", "y", "beta_family()", random.choice(["1", "z"])
    if random.random() < 0.5:
        d["n"] = random.integers(2, 20, len(eta))
        d["y"], error, response, family = (
            random.binomial(d["n"], d["y"]),
            "betabinomial n",
            "cbind(y, n-y)",
            "betabinomial",
        )
    script = f"$error {error} $weight w $dispersion {dispersion} {ours} $fit {terms}"
    return Case(
        d, script, f"by_tmb_structures({response} ~ {terms} + {theirs}, {family}, d, dispformula = ~{dispersion})"
    )


@kind("ordinal, with random terms", "clmm")
def ordinal(random):
    d, eta, terms, ours, theirs = grouped(random)
    latent = eta + random.logistic(size=len(eta))
    d["y"] = np.digitize(latent, np.quantile(latent, np.sort(random.uniform(0.1, 0.9, random.integers(2, 5))))) + 1
    (letter, link), points = [("g", "logit"), ("p", "probit")][random.choice(2)], 1
    if ours == "$random g" and random.random() < 0.3:
        ours, points = "$random (points=11) g", 11
    script = f"$error ordinal $link {letter} $weight w {ours} $fit {terms}"
    return Case(d, script, f"by_clmm(y ~ {terms} + {theirs}, d, '{link}', {points})")


@kind("negative binomial, with a model for k", "glmmTMB")
def modelled_k(random):
    d, eta, terms, ours, theirs = grouped(random)
    d["y"], has_random = counts(random, eta, np.exp(0.5 + d["z"] / 2)), random.random() < 0.5
    script = f"$error nb $weight w $dispersion z {ours * has_random} $fit {terms}"
    return Case(d, script, f"by_tmb_structures(y ~ {terms}{f' + {theirs}' * has_random}, nbinom2, d, dispformula = ~z)")


@kind("Tweedie, with random terms or a model for the scale", "glmmTMB")
def tweedie(random):
    d, eta, terms, ours, theirs = grouped(random)
    claims, has_random = random.poisson(np.exp(eta / 2)), random.random() < 0.7
    d["y"], d["w"] = random.gamma(claims * random.choice([0.5, 2]), np.exp(eta / 2)), np.ones(len(eta))
    dispersion = "1" if has_random and random.random() < 0.7 else "z"
    script = f"$error tweedie $dispersion {dispersion} {ours * has_random} $fit {terms}"
    formula = f"y ~ {terms}{f' + {theirs}' * has_random}"
    return Case(d, script, f"by_tmb_structures({formula}, tweedie, d, dispformula = ~{dispersion})")


@kind("smooths of the mean and the dispersion", "gam's gaulss")
def location_and_scale(random):
    (d, eta), (ours, theirs) = curved(random, 60), FORMULAE[random.integers(2)]
    d["y"] = np.round(eta + np.exp(random.choice([0, 0.5]) * np.sin(d["t"] / 4)) * random.normal(size=len(eta)), 2)
    in_r = f"by_several(list(y ~ {theirs}, ~ s(t, k = 6, bs = 'cr')), gaulss(b = 0), d, OURS)"
    return Case(d, f"$dispersion %smooth(t,6) $fit {ours}", in_r, CURVE)


@kind("smooths in multinomial models", "gam's multinom")
def smooth_multinomial(random):
    (d, eta), (ours, theirs) = curved(random, 75), FORMULAE[random.integers(2)]
    d["y"] = np.argmax(np.outer(eta, [0, 1, -0.5]) + random.gumbel(size=(len(eta), 3)), axis=1) + 1
    in_r = f"by_several(list(I(y - 1) ~ {theirs}, ~ {theirs}), multinom(K = 2), d, OURS, d$y - 1)"
    return Case(d, f"$error multinomial $fit {ours}", in_r, CURVE)


@kind("penalised multinomial models", "glmnet")
def penalised_multinomial(random):
    d, eta, terms, *_ = grouped(random)
    count, alpha, strength = random.integers(3, 5), random.choice([1, 0.5, 0]), random.choice([0.003, 0.03, 0.1])
    d["y"] = np.argmax(np.outer(eta, random.normal(size=count)) + random.gumbel(size=(len(eta), count)), axis=1) + 1
    d["y"][: 2 * count] = np.arange(2 * count) % count + 1
    script = f"$error multinomial $weight w $penalty net {alpha} {strength} $fit {terms} + z"
    return Case(d, script, f"by_glmnet_multinomial(y ~ {terms} + z, d, {alpha}, {strength})", "%pe")


@kind("Cox, with a frailty", "coxme")
def frailty(random):
    d, eta, terms, ours, theirs = grouped(random)
    if ours == "$random g" and random.random() < 0.2:
        ours, theirs, eta = "$random g + s", "(1|g) + (1|s)", eta + effects(random, d["s"], (0.7,))
    life, end = random.exponential(np.exp(-eta)), random.exponential(random.choice([0.7, 3, 100]), len(eta))
    d["y"], d["e"] = np.ceil(np.minimum(life, end) * random.choice([3, 30, 1e5])), 1 * (life < end)
    has_entry, has_strata, has_offset, is_breslow = (random.random(4) < 0.3).tolist()
    d["t"], d["o"] = np.floor(d["y"] * random.random(len(eta)) ** 2), has_offset * d["x"] ** 2 / 10
    has_strata &= "h" not in ours
    options = f"(ties={'breslow' if is_breslow else 'efron'}{' entry=t' * has_entry})"
    script = f"$error {options} cox e $weight w $offset o {'$eliminate h' * has_strata} {ours} $fit {terms}"
    formula = f"Surv({'t, ' * has_entry}y, e) ~ {terms} + offset(o) + {theirs}{' + strata(h)' * has_strata}"
    return Case(d, script, f"by_coxme({formula}, d, '{'breslow' if is_breslow else 'efron'}', VARIANCES)")
