"""Several absorbed factors, and clusters in two ways. Factors declared with many levels are treated as large."""

import numpy as np
from inputs import ERRORS, Case, effects, kind, layout, respond, slope

ELIMINATED = [
    ("g + h", "g + h"),
    ("g + h", "g + h"),
    ("g + h + s", "h + s"),
    ("g + h.a", "g + h:a"),
    ("g + h + a", "g + h + a"),
]
FORMULAE = [("x", "'x'"), ("x + z", "c('x', 'z')"), ("both + x", "c('both', 'x')")]
LARGE = "$factor g 900 h 800 s 1000"


def panel(random, groups) -> tuple[dict[str, np.ndarray], str, str]:
    """The data, the directives up to the fit, and R's arguments. `both` is what g and h absorb between them."""
    d = layout(random, groups, 12)
    rows = len(d["g"])
    if random.random() < 0.5:
        d["h"] = np.where(random.random(rows) < 0.2, d["g"] // 2 + 2, d["g"] // 2 + 1)
    d |= {"z": np.round(random.gamma(2, 30, rows), 1), "both": 1.0 * d["g"] - d["h"] ** 2}
    d |= {"o": random.choice([0, 0.3]) * random.normal(size=rows), "c": random.integers(1, 9, rows)}
    eta = slope(random, d) / 2 + effects(random, d["g"], (0, 0.5)) + effects(random, d["h"], (0, 0.5))
    error, response, family = respond(random, d, eta, random.choice(ERRORS))
    (terms, in_r), (formula, columns) = (choices[random.integers(len(choices))] for choices in (ELIMINATED, FORMULAE))
    script = f"{error} $weight w $offset o $eliminate {terms} $fit {formula}"
    return d, script, f"{response} ~ {in_r}, {columns}, {family}, d"


@kind("several absorbed factors", "glm")
def absorbed(random):
    d, script, in_r = panel(random, (4, 14))
    return Case(d, f"{LARGE} {script}", f"by_dummies({in_r})", "%dv %df %pe %se", "fit")


@kind("clusters in two ways", "sandwich::vcovCL")
def clustered(random):
    d, script, in_r = panel(random, (10, 24))
    sandwich, (first, second) = random.choice(["HC0", "HC1"]), random.permutation(["g", "h", "c", "t"])[:2]
    script = f"{LARGE * random.integers(2)} {script} $covariance ({sandwich}) cluster {first} {second}"
    return Case(d, script, f"by_dummies({in_r}, c('{first}', '{second}'), '{sandwich}')", "%dv %df %pe %se", "fit")
