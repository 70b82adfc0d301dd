"""Random effects on mass points, and finite mixtures."""

import numpy as np
from inputs import Case, kind, respond
from responses import small


@kind("mass points and mixtures", "nlminb")
def mass_points(random):
    d, eta, terms = small(random, (8, 25))
    count, is_grouped, has_slope = random.integers(2, 4), random.random() < 0.6, "x" in terms and random.random() < 0.25
    groups = d["g"] - 1 if is_grouped else np.arange(len(eta))
    masses = random.choice(3, groups.max() + 1, p=random.dirichlet([3, 3, 3]))[groups]
    eta = eta / 2 + (masses - 1) * (random.choice([0.5, 1.5, 3]) + 0.3 * has_slope * d["x"])
    name = random.choice(["Normal", "Poisson", "binomial", "gamma", "negative binomial"])
    d["n"] = d["n"] + 3
    error, _, _ = respond(random, d, eta, name)
    error = error.replace("$scale pearson", "").partition("$link")[0] + "$link l" * (name == "gamma")
    formula = " + ".join(["g", "g.x"][: 1 + has_slope]) if is_grouped else "x" * has_slope
    script = f"{error} $offset o $random (masses={count}) {formula} $fit {terms}"
    varying, group = "x" if has_slope else "1", "d$g" if is_grouped else "seq_len(nrow(d))"
    return Case(d, script, f"by_masses(~ {terms}, ~ {varying}, d, {group}, {count}, '{name}')")
