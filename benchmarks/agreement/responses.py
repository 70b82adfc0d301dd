"""Categories, survival times, extra zeros, proportions, the Tweedie power and Huber's method."""

import numpy as np
from inputs import Case, effects, kind, layout, slope

LINKS = {"g": "logit", "p": "probit", "c": "cloglog", "loglog": "loglog", "cauchit": "cauchit"}


def small(random, groups=(5, 20)) -> tuple[dict[str, np.ndarray], np.ndarray, str]:
    """The data, with an offset o; a linear predictor; and a formula."""
    d = layout(random, groups)
    d["o"] = np.round(random.normal(size=len(d["x"])), 1) * (random.random() < 0.3)
    eta = slope(random, d) + effects(random, d["a"], (0, 0.5)) + d["o"]
    return d, eta, random.choice(["x", "a+x", "a", "a*x"], p=[0.35, 0.45, 0.1, 0.1])


@kind("multinomial", "multinom")
def multinomial(random):
    d, eta, terms = small(random)
    count = random.integers(3, 5)
    d["y"] = np.argmax(np.outer(eta, random.normal(size=count)) + random.gumbel(size=(len(eta), count)), axis=1) + 1
    d["y"][:count] = np.arange(count) + 1
    return Case(d, f"$error multinomial $weight w $fit {terms}", f"by_multinom(factor(y) ~ {terms}, d)")


@kind("ordinal", "clm")
def ordinal(random):
    d, eta, terms = small(random, (8, 25))
    latent, link = eta + random.logistic(size=len(eta)), random.choice(list(LINKS), p=[0.4, 0.2, 0.15, 0.15, 0.1])
    d["y"] = np.digitize(latent, np.quantile(latent, np.sort(random.uniform(0.1, 0.9, random.integers(1, 5))))) + 1
    d["z"] = np.round(random.normal(size=len(eta)), 1)
    options, before, more = [
        ("", "", ""),
        ("(nominal='z')", "", ", nominal = ~z"),
        ("", "$dispersion z", ", scale = ~z"),
    ][random.choice(3, p=[0.6, 0.2, 0.2])]
    script = f"$error {options} ordinal $link {link} $weight w $offset o {before} $fit {terms}"
    return Case(d, script, f"by_clm(y ~ {terms} + offset(o), d, '{LINKS[link]}'{more})")


def lifetimes(random, may_enter_late=True) -> tuple[dict[str, np.ndarray], str, str, str]:
    """With times y that may be tied, a status e, and entries b. It gives $ERROR's options, a formula, and R's Surv."""
    d, eta, terms = small(random)
    times = random.weibull(random.choice([0.7, 1, 3]), len(eta)) * np.exp(-eta / 2)
    d["y"] = np.ceil(times * random.choice([3, 1000]))
    d["e"] = (random.random(len(eta)) < random.choice([0.3, 0.7, 1])) * 1
    d["e"][random.permutation(len(eta))[:3]] = 1
    d["b"] = np.floor(d["y"] * random.random(len(eta))) * (random.random(len(eta)) < 0.5)
    is_late = may_enter_late and random.random() < 0.35
    return d, "entry=b" * is_late, terms, "Surv(b, y, e)" if is_late else "Surv(y, e)"


def cox_model(random) -> tuple[dict[str, np.ndarray], str, str, str]:
    """The data, the directives, R's formula, and the method for ties."""
    d, options, terms, response = lifetimes(random)
    ties, has_strata = random.choice(["efron", "breslow"], p=[0.7, 0.3]), random.random() < 0.35
    script = f"$error (ties={ties} {options}) cox e $weight w $offset o {'$eliminate h' * has_strata} $fit {terms}"
    return d, script, f"{response} ~ {terms} + offset(o){' + strata(h)' * has_strata}", ties


@kind("Cox", "coxph")
def cox(random):
    d, script, formula, ties = cox_model(random)
    ours, theirs = [
        ("", "robust = FALSE"),
        ("$covariance robust", "robust = TRUE, id = seq_len(nrow(d))"),
        ("$covariance cluster s", "cluster = d$s"),
    ][random.choice(3, p=[0.6, 0.2, 0.2])]
    return Case(d, f"{script} {ours}", f"by_coxph({formula}, d, ties = '{ties}', {theirs})")


@kind("survival curves after Cox", "survfit")
def cox_curves(random):
    d, script, formula, ties = cox_model(random)
    # survfit takes a new unit's offset against the mean of the data's.
    d["o"] *= 0
    given = " ".join(f"{name}={value}" for name, value in {"x": 0.5, "a": 2}.items() if name in script.split("$fit")[1])
    given += " h=1" * ("$eliminate" in script) + " o=0"
    if random.random() < 0.3:
        return Case(d, f"{script} $predict {given}", f"by_survfit({formula}, d, '{ties}', NA)", "estimate lower upper")
    time = np.median(d["y"][d["h"] == 1])
    return Case(
        d,
        f"{script} $predict (times={time}) {given}",
        f"by_survfit({formula}, d, '{ties}', {time})",
        "estimate se lower",
    )


@kind("test of proportional hazards", "cox.zph")
def proportional_hazards(random):
    d, script, formula, ties = cox_model(random)
    return Case(d, f"{script} $check", f"by_zph({formula}, d, '{ties}')", "statistic", "proportional_hazards")


def competing_lifetimes(random) -> tuple[dict[str, np.ndarray], str, str]:
    """As `lifetimes`, with a competing event c. The third is $FIT's formula."""
    d, options, terms, _ = lifetimes(random)
    d["c"] = (1 - d["e"]) * (random.random(len(d["e"])) < random.choice([0.3, 0.7, 1]))
    if not options:
        d["b"] *= 0
    return d, f"compete=c {options}", terms


def fine_gray_model(random) -> tuple[dict[str, np.ndarray], str, str]:
    """The data, the directives, and the arguments of fine_gray in R."""
    d, options, terms = competing_lifetimes(random)
    ties, has_strata = random.choice(["efron", "breslow"]), random.random() < 0.35
    script = f"$error (ties={ties} {options}) cox e $weight w $offset o {'$eliminate h' * has_strata} $fit {terms}"
    return d, script, f"~ {terms} + offset(o){' + strata(h)' * has_strata}, d, '{ties}'"


@kind("Fine and Gray", "finegray, coxph")
def fine_gray(random):
    d, script, arguments = fine_gray_model(random)
    if random.random() < 0.25:
        return Case(d, f"{script} $covariance cluster s", f"by_finegray({arguments}, d$s)")
    return Case(d, script, f"by_finegray({arguments})")


@kind("incidence after Fine and Gray", "finegray, survfit")
def fine_gray_curves(random):
    d, script, arguments = fine_gray_model(random)
    d["o"] *= 0
    given = " ".join(f"{name}={value}" for name, value in {"x": 0.5, "a": 2}.items() if name in script.split("$fit")[1])
    time = np.median(d["y"][d["h"] == 1])
    script += f" $predict (times={time}) {given} o=0" + " h=1" * ("$eliminate" in script)
    return Case(d, script, f"by_finegray_curve({arguments}, {time})", "estimate")


@kind("Aalen and Johansen", "survfit")
def aalen_johansen(random):
    d, options, _ = competing_lifetimes(random)
    time, d["w"] = np.median(d["y"]), random.choice([1.0, 2.5], len(d["y"]), p=[0.7, 0.3]) ** random.integers(2)
    script = f"$error cox e $fit x $weight (sampling) w $kaplan ({options} times={time}) y e"
    return Case(d, script, f"by_aalen_johansen(d, {time})", "incidence se lower upper", "incidence")


@kind("Gray's test", "cuminc")
def gray(random):
    d = competing_lifetimes(random)[0]
    return Case(d, "$error cox e $fit x $kaplan (compete=c) y e a", "by_cuminc(d)", "statistic", "test")


@kind("Kaplan-Meier and log-rank", "survfit, survdiff")
def kaplan_meier(random):
    d = lifetimes(random)[0]
    d["w"] = np.ones(len(d["y"]))
    in_r = "by_survdiff(Surv(y, e) ~ x, Surv(y, e) ~ a, d)"
    return Case(d, "$error cox e $fit x $kaplan y e a", in_r, "median lower upper expected", "medians")


@kind("accelerated failure times", "survreg")
def accelerated(random):
    d, _, terms, response = lifetimes(random, may_enter_late=False)
    law, is_robust = random.choice(["weibull", "exponential", "lognormal", "loglogistic"]), random.random() < 0.2
    if is_robust:
        # survreg's sandwich leaves the weights out of the scores.
        d["w"] = np.ones(len(d["y"]))
    script = f"$error {law} e $weight w $offset o $fit {terms} {'$covariance cluster s' * is_robust}"
    return Case(d, script, f"by_survreg({response} ~ {terms} + offset(o), d, '{law}'{', cluster = d$s' * is_robust})")


@kind("conditional logistic", "clogit")
def conditional(random):
    d, eta, terms = small(random)
    d["n"] = np.minimum(d["n"], 4)
    d["y"] = random.binomial(d["n"], 1 / (1 + np.exp(-eta - effects(random, d["g"]))))
    script = f"$error b n $offset o $eliminate (conditional) g $fit {terms}"
    return Case(d, script, f"by_clogit(y ~ {terms} + offset(o) + strata(g), d)")


def with_zeros(random, hurdle: bool) -> Case:
    d, eta, terms = small(random, (8, 30))
    law, zeros = random.choice(["poisson", "negbin"]), random.choice(["1", "x", "a"], p=[0.5, 0.3, 0.2])
    mean = np.exp(np.clip(eta + random.choice([0, 1, 2]), -9, 5)) * random.gamma(
        k := random.choice([1.5, 50]), 1 / k, len(eta)
    )
    d["y"] = random.poisson(mean) * (random.random(len(eta)) > random.choice([0, 0.2, 0.5]))
    error = "p" if law == "poisson" else "nb"
    script = f"$error {error} $weight w $offset o $zeros {'(hurdle)' * hurdle} {zeros} $fit {terms}"
    return Case(d, script, f"by_pscl(y ~ {terms} + offset(o) | {zeros}, d, '{law}', {str(hurdle).upper()})")


kind("zero-inflated", "zeroinfl")(lambda random: with_zeros(random, False))
kind("hurdle", "hurdle")(lambda random: with_zeros(random, True))


@kind("beta and beta-binomial", "glmmTMB")
def proportions(random):
    d, eta, terms = small(random)
    mean, precision, link = 1 / (1 + np.exp(-eta / 2)), random.choice([2, 10, 200]), random.choice(["g", "p", "c"])
    d["y"], d["n"] = np.clip(random.beta(mean * precision, (1 - mean) * precision), 1e-6, 1 - 1e-6), d["n"] + 2
    ours, response, family, spread = "beta", "y", "beta_family", random.choice(["1", "x"], p=[0.7, 0.3])
    if random.random() < 0.5:
        d["y"], ours, response, family = (
            random.binomial(d["n"], d["y"]),
            "betabinomial n",
            "cbind(y, n - y)",
            "betabinomial",
        )
    script = f"$error {ours} $link {link} $weight w $offset o $dispersion {spread} $fit {terms}"
    return Case(
        d, script, f"by_tmb_precision({response} ~ {terms} + offset(o), ~{spread}, {family}('{LINKS[link]}'), d)"
    )


@kind("Tweedie power", "gam, tw")
def tweedie(random):
    d, eta, terms = small(random)
    power, scale, mean = random.uniform(1.2, 1.8), random.choice([0.3, 1, 3]), np.exp(eta / 2 + 1)
    claims = random.poisson(mean ** (2 - power) / (scale * (2 - power)))
    d["y"] = random.gamma(claims * (2 - power) / (power - 1) + 1e-300, scale * (power - 1) * mean ** (power - 1))
    return Case(d, f"$error tweedie $weight w $offset o $fit {terms}", f"by_tw(y ~ {terms} + offset(o), d)")


@kind("Huber's method", "rlm")
def huber(random):
    d, eta, terms = small(random, (3, 12))
    d["y"] = np.round(eta + random.standard_t(random.choice([1, 3, 30]), len(eta)), 2)
    return Case(d, f"$method huber $weight w $fit {terms}", f"by_rlm(y ~ {terms}, d)")
