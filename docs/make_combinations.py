"""Tries each response under each structure, and writes the table of which fit into combining.md."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import glimpy

RESPONSES = {
    "Normal": "$yvar measure $error n",
    "Poisson": "$yvar count $error p",
    "binomial": "$yvar wins $error b 10",
    "gamma": "$yvar amount $error g $link l",
    "negative binomial": "$yvar claims $error nb",
    "Tweedie": "$yvar cost $error tweedie",
    "beta": "$yvar share $error beta",
    "beta-binomial": "$yvar wins $error betabinomial 10",
    "zero-inflated": "$yvar catch $error nb $zeros 1",
    "hurdle": "$yvar catch $error nb $zeros (hurdle) 1",
    "ordinal": "$yvar grade $error ordinal",
    "multinomial": "$yvar grade $error multinomial",
    "Cox": "$yvar time $error cox dead",
    "Fine and Gray": "$yvar time $error (compete='1 - dead') cox dead",
    "Weibull": "$yvar time $error weibull dead",
    "censored Normal": "$yvar measure $error n $censor (at) -0.5",
    "truncated Poisson": "$yvar count + 1 $error p $truncate 0",
    "conditional logistic": "$yvar case $error b $eliminate (conditional) set",
    "your own likelihood": "$yvar measure $parameter s=1 $error likelihood -%log(s) - ((%yv - %lp)/s)**2/2",
}
STRUCTURES = {
    "random intercept": "$random g $fit x",
    "correlated slopes": "$random (correlated) g + g.z $fit x",
    "mass points": "$random (masses=2) g $fit x",
    "smooth": "$fit %smooth(x,6)",
    "both": "$random g $fit %smooth(x,6)",
    "lasso": "$penalty (folds=3 steps=10) lasso $fit x + z",
    "dispersion": "$dispersion z $fit x",
    "smooth dispersion": "$dispersion %smooth(z,5) $fit x",
    "eliminated": "$eliminate + g $fit x",
    "clusters": "$covariance cluster g $fit x",
    "survey": "$survey (strata='g > 10') g $fit x",
    "serial": "$serial g ar1 $fit x",
    "Firth": "$method firth $fit x",
    "attached": "$fit x",
    "imputed": "$edit 3 x * $impute (sweeps=1) 2 x z $fit x",
}


def sample(count=200) -> dict[str, np.ndarray]:
    random = np.random.default_rng(1972)
    g, (x, z) = np.arange(count) // 10, random.uniform(-1, 1, (2, count))
    eta = np.sin(2.5 * x) + 0.5 * random.normal(size=20)[g] + 0.5 * random.normal(size=20)[g] * z
    mean, chance = np.exp(eta), 1 / (1 + np.exp(-eta))
    share, claims = random.beta(8 * chance, 8 * (1 - chance)), random.poisson(mean * random.gamma(2, 1.5, count))
    return {
        "g": g + 1,
        "set": np.arange(count) // 5 + 1,
        "x": x,
        "z": z,
        "share": share,
        "claims": claims,
        "measure": eta + np.exp(z / 2) * random.normal(size=count),
        "count": random.poisson(mean),
        "wins": random.binomial(10, share),
        "amount": random.gamma(3, mean / 3),
        "cost": random.gamma(2 * random.poisson(np.sqrt(mean)), np.sqrt(mean)),
        "catch": claims * (random.random(count) < 0.7),
        "grade": np.digitize(eta + random.logistic(size=count), [-0.7, 0.7]) + 1,
        "time": random.weibull(1.5, count) * mean,
        "dead": 1 * (random.random(count) < 0.8),
        "case": random.binomial(1, chance),
    }


def fitted(response: str, structure: str) -> tuple[glimpy.Session, list]:
    """In the current folder, where attached data need a file."""
    session = glimpy.Session()
    session.load(sample())
    attach = "$export 'units.parquet' $attach 'units.parquet'" * (structure == "attached")
    return session, session.run(f"{attach} $factor g set {RESPONSES[response]} {STRUCTURES[structure]}")


def fits(response: str, structure: str) -> bool:
    try:
        _, results = fitted(response, structure)
    except glimpy.Fault as fault:
        assert "internal error" not in fault.message
        return False
    return all(result.converged for result in results if result.kind == "fit")


def row(cells) -> str:
    return f"| {' | '.join(cells)} |\n"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        rows = [row([name, *("yes" if fits(name, own) else "no" for own in STRUCTURES)]) for name in RESPONSES]
    table = "".join([row(["Response", *STRUCTURES]), "|---" * (len(STRUCTURES) + 1) + "|\n", *rows])
    page = Path(__file__).with_name("combining.md")
    text = re.sub(r"(?m)^\| Response \|.*\n(?:\|.*\n)*", table, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
