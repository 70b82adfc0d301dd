"""How often a smooth's limits cover the truth, and its tests reject a flat one.

    python benchmarks/smooth_coverage.py [samples] [response ...]

Each cell is from seeded samples of 200 units. It gives the coverage of 95% limits, averaged along the curve: first of
those of $EFFECTS, for the centred curve, and then of those of $PREDICT.
"""

import sys

import numpy as np
from scipy.special import expit

import glimpy
from glimpy.results import Table

UNITS = 200
CURVES = {
    "flat": ("%smooth(x)", lambda x: 0 * x),
    "a line": ("%smooth(x)", lambda x: 2 * x),
    "a wave": ("%smooth(x)", lambda x: np.sin(6 * x)),
    "a faint wave": ("%smooth(x)", lambda x: np.sin(6 * x) / 2),
    "two waves": ("%smooth(x)", lambda x: np.sin(12 * x)),
    "a hinge, by `%RISING`": ("%rising(x)", lambda x: 3 * np.maximum(x - 0.5, 0)),
}
# The error; how to draw a response; and the first figure that $PREDICT gives for each unit, with its options.
RESPONSES = {
    "Normal": ("n", lambda random, eta: eta + random.normal(size=UNITS) / 2, lambda eta: eta, ""),
    "Poisson": ("p", lambda random, eta: random.poisson(np.exp(eta + 0.5)), lambda eta: np.exp(eta + 0.5), ""),
    "binary": ("b 1", lambda random, eta: 1.0 * (random.logistic(size=UNITS) < eta), expit, ""),
    "Cox": (
        "cox",
        lambda random, eta: random.exponential(np.exp(-eta)),
        lambda eta: np.exp(-0.7 * np.exp(eta)),
        "(times=0.7)",
    ),
    "ordinal": (
        "ordinal",
        lambda random, eta: np.digitize(eta + random.logistic(size=UNITS), [-1, 0, 1]) + 1,
        lambda eta: expit(-1 - eta),
        "",
    ),
}


def covered(table: Table, truth: np.ndarray) -> float:
    lower, upper = (np.reshape(table[side], (len(truth), -1))[:, 0] for side in ("lower", "upper"))
    return float(np.mean((lower < truth) & (truth < upper)))


def trial(seed: int, response: str, curve: str) -> list[float]:
    """The shares of the curve that are covered; and for a flat one, whether each of the two tests rejects at 5%."""
    random, (term, truth), (error, draw, mean, options) = (
        np.random.default_rng(seed),
        CURVES[curve],
        RESPONSES[response],
    )
    x, session = random.random(UNITS), glimpy.Session()
    eta = truth(x) - truth(x).mean()
    session.load({"x": x, "y": draw(random, eta)})
    script = f"$yvar y $error {error} $fit {term} $effects (points={UNITS}) x $predict {options} x=x"
    tables = {table.kind: table for table in session.run(script + " $display e $anodev" * (curve == "flat"))}
    at = np.array(tables["effects"]["level"])
    shares = [covered(tables["effects"], truth(at) - truth(x).mean()), covered(tables["derived"], mean(eta))]
    return shares + ([tables["smooths"]["p"][0] < 0.05, tables["anodev"]["p"][1] < 0.05] if curve == "flat" else [])


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 400
    print(f"| response | {' | '.join(CURVES)} | flat: `$DISPLAY`, `$ANODEV` reject |")
    print("|---" * (len(CURVES) + 2) + "|")
    for response in sys.argv[2:] or RESPONSES:
        found = [np.mean([trial(seed, response, curve) for seed in range(samples)], 0) for curve in CURVES]
        cells = [*(shares[:2] for shares in found), found[0][2:]]
        print(f"| {response} | {' | '.join(f'{100 * a:.1f}, {100 * b:.1f}' for a, b in cells)} |", flush=True)
