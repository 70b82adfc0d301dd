"""Smooths. The effective d.f. are compared, and each unit's linear predictor with its standard error."""

import numpy as np
from inputs import Case, effects, kind, respond

CURVE = "the curve"
EDF_UNIT = 0.5
"""Stands for a standard error, so that effective d.f. must agree to 0.01."""
CR = "bs = 'cr'"
FORMULAE = [
    ("%smooth(x)", f"s(x, {CR})"),
    ("z + %smooth(x,5)", f"z + s(x, k = 5, {CR})"),
    ("a + %smooth(x) + %smooth(z,6)", f"a + s(x, {CR}) + s(z, k = 6, {CR})"),
]
SHAPES = [
    ("a + a.%smooth(x,6)", f"a + s(x, by = a, k = 6, {CR})"),
    ("%cyclic(t,12) + z", "s(t, bs = 'cc') + z"),
    ("%tensor(x,z,4)", "te(x, z, k = 4)"),
    ("%smooth(x,5) * %smooth(z,4)", f"s(x, k = 5, {CR}) + s(z, k = 4, {CR}) + ti(x, z, k = c(5, 4))"),
    ("z + z.%smooth(x,6)", f"s(x, by = z, k = 6, {CR})"),
]
FAMILIES = {"nbinom2": "nb()"}


def curve_of(session) -> tuple[list[float], list[float]]:
    return [session["%edf"], *session["%lp"]], [EDF_UNIT, *np.sqrt(session["%vl"])]


def curved(random, fewest=30) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A variate x that may be skewed, tied, or far from 0; and a predictor from flat to sharply bent."""
    rows = random.choice([fewest, 2 * fewest, 150])
    x = [random.random(rows), np.exp(random.normal(size=rows)), 1990 + np.arange(rows) % 14][random.integers(3)]
    d = {
        "x": np.round(x, 3),
        "z": np.round(random.normal(size=rows), 2) + 0.005,
        "t": np.round(24 * random.random(rows), 1),
    }
    d |= {"a": np.arange(rows) % 3 + 1, "g": random.permutation(rows) % random.integers(4, 12) + 1}
    d["a"] = random.permutation(d["a"])
    d["w"] = random.integers(1, 4, rows) if random.random() < 0.3 else np.ones(rows)
    d["n"] = random.integers(1, 12, rows) if random.random() < 0.6 else np.ones(rows, int)
    d["o"] = np.round(random.choice([0, 0.3]) * random.normal(size=rows), 2)
    u = np.argsort(np.argsort(x)) / rows
    truth = [0 * u, 2 * u - 1, np.sin(6 * u), 2 * np.exp(-40 * (u - 0.3) ** 2)][random.integers(4)]
    others = random.choice([0, 0.4]) * (d["z"] + np.cos(d["t"] * np.pi / 6)) + 0.2 * d["a"] - 0.4
    return d, random.choice([0.5, 1.2]) * truth + others


def _case(d, error: str, response: str, family: str, ours: str, theirs: str, before: str = "") -> Case:
    in_r = f"by_gam({response} ~ {theirs} + offset(o), {FAMILIES.get(family, family)}, d, OURS)"
    return Case(d, f"{error} $weight w $offset o {before} $fit {ours}", in_r, CURVE)


def _any(random, choices):
    return choices[random.integers(len(choices))]


ERRORS = ["Normal", "Poisson", "binomial", "gamma"]


@kind("smooths", "gam")
def plain(random):
    d, eta = curved(random)
    return _case(d, *respond(random, d, eta, _any(random, ERRORS)), *_any(random, FORMULAE))


@kind("smooths by level, cyclic and two-way", "gam")
def shapes(random):
    d, eta = curved(random, 50)
    return _case(d, *respond(random, d, eta, _any(random, ERRORS)), *_any(random, SHAPES))


@kind("smooths under other errors and links", "gam")
def others(random):
    d, eta = curved(random)
    mean, choice = 4 + 1.5 * np.tanh(eta), random.integers(7)
    d["o"], d["y"] = 0 * eta, random.gamma(10, mean / 10)
    if choice == 0:
        return _case(d, *respond(random, d, eta, "negative binomial"), *_any(random, FORMULAE))
    if choice < 3:
        d["y"] = random.poisson(3 * mean)
    if choice == 3:
        d["y"] = random.gamma(2 * random.poisson(np.exp(eta)), 0.5)
    error, family = [
        ("$error p $link s", "poisson('sqrt')"),
        ("$error p $scale pearson", "quasipoisson"),
        ("$error tweedie 1.4 $scale pearson", "Tweedie(1.4, 'log')"),
        ("$error g $scale pearson", "Gamma"),
        ("$error i $link l $scale pearson", "inverse.gaussian('log')"),
        ("$error n $link l", "gaussian('log')"),
    ][choice - 1]
    return _case(d, error, "y", family, *_any(random, FORMULAE))


@kind("smooths with random or eliminated terms", "gam")
def grouped(random):
    d, eta = curved(random, 50)
    setting, (ours, theirs) = (
        respond(random, d, eta + effects(random, d["g"], (0, 0.3, 0.8)), _any(random, ERRORS)),
        _any(random, FORMULAE),
    )
    before, more = _any(
        random,
        [
            ("$random g", "s(g, bs = 're')"),
            ("$random g + g.z", "s(g, bs = 're') + s(g, z, bs = 're')"),
            ("$eliminate g", "g"),
        ],
    )
    return _case(d, *setting, ours, f"{theirs} + {more}", before)


@kind("smooths in Cox models", "gam")
def cox(random):
    (d, eta), (ours, theirs) = curved(random), _any(random, FORMULAE + SHAPES[:3])
    d["y"] = np.round(random.exponential(np.exp(-eta)), random.choice([1, 4])) + 0.01
    d["w"] = 1.0 * (random.random(len(eta)) < 0.8)
    response, before = ("cbind(y, a)", "$eliminate a") if "a " not in ours and random.random() < 0.3 else ("y", "")
    script = f"$error (ties=breslow) cox w {before} $fit {ours}"
    return Case(d, script, f"by_gam({response} ~ {theirs}, cox.ph, d, OURS)", CURVE)


@kind("monotone smooths", "gam, pcls")
def monotone(random):
    (d, eta), sign = curved(random), random.choice([1, -1])
    d["y"] = np.round(sign * eta + random.choice([0.1, 1]) * random.normal(size=len(eta)), 2)
    script = f"$weight w $fit {'%rising' if sign > 0 else '%falling'}(x,7)"
    return Case(d, script, f"by_pcls(d, {sign})", "%fv")
