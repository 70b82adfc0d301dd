"""What small, awkward inputs are made of. To add a kind, mark a function with `@kind` in a module beside this one.

Each takes a seeded generator, and gives the data, the directives, and the call in R that fits the same model.
"""

from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    """The estimates are compared, unless `figures` names columns of the last `table` of that kind, or system names."""

    columns: dict[str, np.ndarray]
    glim: str
    r: str
    figures: str = ""
    table: str = "derived"


KINDS = {}


def kind(name: str, peer: str):
    def register(make):
        KINDS[name] = peer, make
        return make

    return register


def layout(random, groups=(3, 12), largest=8) -> dict[str, np.ndarray]:
    """Unbalanced groups g, crossed with h and holding subgroups s; a variate x that may be confounded with g; a
    factor a with rare levels; weights w; and times t with gaps."""
    count = random.integers(*groups)
    sizes = random.integers(1, largest + 1, count)
    sizes[:3] += 2
    g = np.repeat(np.arange(count), sizes)
    rows = len(g)
    a = random.choice(3, rows, p=random.dirichlet([3, 3, 3]))
    h = random.integers(0, random.integers(2, 6), rows)
    a[:3], h[:2] = (0, 1, 2), (0, 1)
    return {
        "g": g + 1,
        "h": np.unique(h, return_inverse=True)[1] + 1,
        "s": np.unique(2 * g + random.integers(0, 2, rows), return_inverse=True)[1] + 1,
        "a": a + 1,
        "x": np.round(random.choice([0, 1, 3]) * random.normal(size=count)[g] + random.normal(size=rows), 2),
        "w": random.integers(1, 5, rows) if random.random() < 0.3 else np.ones(rows),
        "t": np.concatenate([np.sort(random.permutation(largest + 2)[:size]) + 1 for size in sizes]),
        "n": random.integers(1, 12, rows) if random.random() < 0.5 else np.ones(rows, int),
    }


def effects(random, codes, spreads=(0, 0.3, 1, 2)) -> np.ndarray:
    return random.choice(spreads) * random.normal(size=codes.max())[codes - 1]


def slope(random, d) -> np.ndarray:
    """From slight to nearly separating."""
    return random.choice([0.2, 0.7, 2]) * (d["x"] - d["x"].mean()) / d["x"].std()


def formulae(random) -> tuple[str, str]:
    return [("x", "x"), ("a+x", "a+x"), ("a", "a"), ("1", "1")][random.choice(4, p=[0.45, 0.35, 0.1, 0.1])]


BINOMIAL = {"g": "logit", "p": "probit", "c": "cloglog"}


def respond(random, d, eta, error: str) -> tuple[str, str, str]:
    """Adds y to the data, and gives the directives for the error, R's response, and R's family."""
    mean = np.exp(np.clip(eta + random.choice([-0.5, 1, 2]), -9, 7))
    if error == "binomial":
        link = random.choice(list(BINOMIAL), p=[0.6, 0.2, 0.2])
        d["y"] = random.binomial(d["n"], 1 / (1 + np.exp(-eta - random.normal())))
        return f"$error b n $link {link}", "cbind(y, n - y)", f"binomial('{BINOMIAL[link]}')"
    if error == "Poisson":
        d["y"] = random.poisson(mean)
        return "$error p", "y", "poisson"
    if error == "negative binomial":
        k = random.choice([0.7, 3, 30])
        d["y"] = random.poisson(random.gamma(k, mean / k))
        return "$error nb", "y", "nbinom2"
    if error == "gamma":
        shape = random.choice([0.7, 3, 20])
        d["y"] = random.gamma(shape, mean / shape)
        return "$error g $link l $scale pearson", "y", "Gamma('log')"
    d["y"] = np.round(eta + random.normal(size=len(eta)), 2)
    return "$error n", "y", "gaussian"


def plain(random, errors, groups=(3, 12)) -> tuple[dict[str, np.ndarray], str, str, str]:
    """The data, the directives up to the formula and the formula itself, and R's formula and family."""
    d, (ours, theirs) = layout(random, groups), formulae(random)
    error, response, family = respond(
        random, d, slope(random, d) + effects(random, d["g"], (0, 0.5)), random.choice(errors)
    )
    return d, f"{error} $terms {ours}", f"{response} ~ {theirs}", family


ERRORS = ["Normal", "Poisson", "binomial", "gamma"]
