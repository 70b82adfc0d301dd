"""$SURVEY, on few PSUs of unequal sizes, with domains that leave some of them empty."""

import numpy as np
from inputs import Case, effects, kind, layout, respond, slope


def sampled(random) -> tuple[dict[str, np.ndarray], np.ndarray, str, str]:
    """The data, a linear predictor, the directives for the design, and R's design. A stratum may have just one PSU."""
    d = layout(random, (12, 30), 12)
    d["h"] = (
        np.unique(random.integers(random.integers(1, 6), size=d["g"].max())[d["g"] - 1], return_inverse=True)[1] + 1
    )
    d["w"], d["seen"] = np.round(random.uniform(1, 20, len(d["g"])), 1), 1 * (d["t"] > random.integers(4))
    psu, lonely = random.choice(["g", "1"], p=[0.8, 0.2]), random.choice(["certainty", "adjust", "average"])
    sizes = np.array([len(set(d["g"][d["h"] == h])) if psu == "g" else np.sum(d["h"] == h) for h in d["h"]])
    d["size"] = [3 * sizes, 1 / (1 + d["h"]), np.full(len(sizes), 1e9)][random.integers(3)]
    ours = f"$weight w $where seen $survey (strata=h population=size lonely={lonely}) {'g' * (psu == 'g')}"
    return d, slope(random, d) / 2 + effects(random, d["g"], (0, 0.5)), ours, f"designed(d, ~{psu}, '{lonely}')"


@kind("a GLM under a survey's design", "survey::svyglm")
def of_glms(random):
    d, eta, ours, design = sampled(random)
    error, response, family = respond(random, d, eta, random.choice(["Normal", "Poisson", "gamma"]))
    in_r = f"by_design(survey::svyglm({response} ~ a + x, {design}, family = {family}, control = tight))"
    return Case(d, f"{ours} {error} $fit a + x", in_r)


@kind("a Cox model under a survey's design", "survey::svycoxph")
def of_times(random):
    d, eta, ours, design = sampled(random)
    d["y"], d["died"] = np.ceil(10 * random.exponential(np.exp(-eta))), 1 * (random.random(len(eta)) < 0.8)
    return Case(
        d, f"{ours} $error cox died $fit a + x", f"by_design(survey::svycoxph(Surv(y, died) ~ a + x, {design}))"
    )


@kind("a censored response under a survey's design", "survey::svysurvreg")
def of_censored(random):
    d, eta, ours, design = sampled(random)
    d["y"] = np.round(eta + random.normal(size=len(eta)), 2)
    least = np.quantile(d["y"], random.uniform(0.1, 0.5), method="lower")
    in_r = (
        f"survey::svysurvreg(Surv(pmax(y, {least}), y > {least}, type = 'left') ~ a + x, {design}, dist = 'gaussian')"
    )
    return Case(d, f"{ours} $censor (at) {least} $fit a + x", f"by_tobit_design({in_r})")


@kind("truncated counts under a survey's design", "glm, survey::svytotal")
def of_truncated(random):
    d, eta, ours, design = sampled(random)
    d["y"] = random.poisson(np.exp(0.7 + eta / 2))
    d["seen"] = d["seen"] * (d["y"] > 0)
    return Case(d, f"{ours} $error p $truncate 0 $fit a + x", f"by_truncated_design(~ a + x, {design})")
