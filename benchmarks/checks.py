"""Measures the size and the power of the tests of $CHECK (SIMULATED), as percentages rejected at 5%.

python benchmarks/checks.py [--share S] [--simulations N] [part of a scenario's name ...]
"""

import argparse
import os
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

# One core is enough for such small fits. This must precede numpy.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from scipy.special import expit

import glimpy

TESTS = ("dispersion", "zeros", "uniformity", "outliers", "trend")
LEVEL = 0.05


class Data:
    """A variate x, groups g of about six units with their effects u, exposures t, and totals n."""

    def __init__(self, random: np.random.Generator, units: int):
        self.random, self.x, self.g = random, random.uniform(-1.5, 1.5, units), np.arange(units) % (units // 6)
        self.u = random.normal(0, 0.6, units)[self.g]
        self.t, self.n = random.uniform(0.2, 2, units), random.integers(2, 12, units)
        self.eta = 0.5 + 0.5 * self.x

    def poisson(self, eta):
        return self.random.poisson(np.exp(eta))

    def negative_binomial(self, eta, k):
        return self.poisson(eta + np.log(self.random.gamma(k, 1 / k, len(eta))))

    def binomial(self, eta, totals):
        return self.random.binomial(totals, expit(eta))

    def kept(self, chance):
        return self.random.random(len(self.x)) < chance


class Scenario(NamedTuple):
    name: str
    units: int
    sets: int
    script: str
    response: Callable[[Data], np.ndarray]


POISSON, NB, MIXED = "$error p $fit x", "$error nb $fit x", "$error p $random g $fit x"
BINOMIAL, BINARY = "$error b n $fit x", "$error b 1 $fit x"
ZEROS, SMOOTH = "$error p $zeros 1 $fit x", "$error p $fit %smooth(x)"
RIGHT = [
    Scenario("Poisson", 20, 200, POISSON, lambda d: d.poisson(d.eta)),
    Scenario("Poisson, a factor of 10 levels", 60, 200, "$error p $fit g + x", lambda d: d.poisson(d.eta + d.u)),
    Scenario(
        "Poisson, rare, with an offset",
        2000,
        200,
        f"$offset %log(t) {POISSON}",
        lambda d: d.poisson(d.eta - 3 + np.log(d.t)),
    ),
    Scenario(
        "Poisson rates, with weights", 60, 200, f"$weight t {POISSON}", lambda d: d.poisson(d.eta + np.log(d.t)) / d.t
    ),
    Scenario("binomial", 30, 200, BINOMIAL, lambda d: d.binomial(d.eta - 1, d.n)),
    Scenario("binary", 100, 200, BINARY, lambda d: d.binomial(2 * d.x, 1)),
    Scenario(
        "gamma, with weights",
        40,
        100,
        "$weight n $error g $link l $fit x",
        lambda d: d.random.gamma(d.n, np.exp(d.eta) / d.n),
    ),
    Scenario("negative binomial", 40, 100, NB, lambda d: d.negative_binomial(d.eta, 1.5)),
    Scenario(
        "negative binomial, with an offset",
        500,
        100,
        f"$offset %log(t) {NB}",
        lambda d: d.negative_binomial(d.eta + np.log(d.t), 1.5),
    ),
    Scenario("zero-inflated Poisson", 100, 100, ZEROS, lambda d: d.poisson(d.eta + 0.5) * d.kept(0.7)),
    Scenario("smooth Poisson", 100, 100, SMOOTH, lambda d: d.poisson(0.5 + np.sin(2 * d.x))),
    Scenario("mixed Poisson", 72, 100, MIXED, lambda d: d.poisson(d.eta + d.u)),
    Scenario("mixed binomial", 240, 50, f"$random g {BINOMIAL}", lambda d: d.binomial(d.eta - 1 + d.u, d.n)),
]
WRONG = [
    Scenario("Poisson; truly k = 3", 100, 50, POISSON, lambda d: d.negative_binomial(d.eta, 3)),
    Scenario("Poisson; truly 15% extra zeros", 100, 50, POISSON, lambda d: d.poisson(d.eta + 0.5) * d.kept(0.85)),
    Scenario("Poisson; truly binomial", 100, 50, POISSON, lambda d: d.binomial(d.x / 2, 4)),
    Scenario("binomial; truly in groups", 60, 50, BINOMIAL, lambda d: d.binomial(d.eta - 1 + d.u, d.n)),
    Scenario("binary; truly curved", 200, 50, BINARY, lambda d: d.binomial(d.x + d.x**2 - 1, 1)),
    Scenario(
        "negative binomial; truly 25% extra zeros",
        200,
        20,
        NB,
        lambda d: d.negative_binomial(d.eta + 1, 3) * d.kept(0.75),
    ),
    Scenario(
        "zero-inflated Poisson; truly k = 3", 100, 20, ZEROS, lambda d: d.negative_binomial(d.eta + 1, 3) * d.kept(0.7)
    ),
    Scenario("smooth Poisson; truly k = 3", 100, 20, SMOOTH, lambda d: d.negative_binomial(0.5 + np.sin(2 * d.x), 3)),
    Scenario("mixed Poisson; truly k = 3", 72, 20, MIXED, lambda d: d.negative_binomial(d.eta + d.u, 3)),
]


def p_values(scenario: Scenario, seed: int, simulations: int) -> dict[str, float]:
    data, session = Data(np.random.default_rng([seed, *scenario.name.encode()]), scenario.units), glimpy.Session()
    session.load({"y": scenario.response(data), "x": data.x, "g": data.g + 1, "t": data.t, "n": data.n})
    table = session.run(f"$factor g $yvar y {scenario.script} $sseed {seed + 1} $check (simulated={simulations})")[-1]
    return dict(zip(table["test"], table["p"]))


def row(scenario: Scenario, sets: int, simulations: int) -> str:
    tried, rejected, refused = Counter(), Counter(), 0
    for seed in range(sets):
        try:
            found = p_values(scenario, seed, simulations)
        except glimpy.Fault:
            refused += 1
            continue
        tried.update(list(found))
        rejected.update(name for name, p in found.items() if p <= LEVEL)
    shares = [f"{100 * rejected[name] / tried[name]:.1f}" if tried[name] else "" for name in TESTS]
    counted = f"{sets - refused}" + f" of {sets}" * bool(refused)
    return f"| {' | '.join([scenario.name, str(scenario.units), counted, *shares])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--share", type=float, default=1.0, help="multiplies each scenario's number of data sets")
    parser.add_argument("--simulations", type=int, default=40)
    options = parser.parse_args()
    for heading, scenarios in (("right model", RIGHT), ("wrong model", WRONG)):
        print(f"\n| {heading} | units | data sets | {' | '.join(TESTS)} |\n|{'---|' * (len(TESTS) + 3)}")
        for scenario in scenarios:
            if any(part in scenario.name for part in options.names):
                print(row(scenario, round(options.share * scenario.sets), options.simulations), flush=True)


if __name__ == "__main__":
    main()
