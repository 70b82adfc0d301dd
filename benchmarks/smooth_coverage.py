"""How often a smooth's bands cover the truth, and its tests reject a flat one: python benchmarks/smooth_coverage.py

Each line is from seeded samples of 200 units. Coverage is of 95% limits for the centred curve, averaged along it.
"""

import sys

import numpy as np

import glimpy

UNITS = 200
CURVES = {
    "a wave": ("%smooth(x)", lambda x: np.sin(6 * x)),
    "a line": ("%smooth(x)", lambda x: 2 * x),
    "a hinge, by `%RISING`": ("%rising(x)", lambda x: 3 * np.maximum(x - 0.5, 0)),
    "flat": ("%smooth(x)", lambda x: 0 * x),
}
RESPONSES = {
    "Normal": ("n", lambda random, eta: eta + random.normal(size=UNITS) / 2),
    "Poisson": ("p", lambda random, eta: random.poisson(np.exp(eta + 0.5))),
    "binary": ("b 1", lambda random, eta: 1.0 * (random.logistic(size=UNITS) < eta)),
    "Cox": ("cox", lambda random, eta: random.exponential(np.exp(-eta))),
    "ordinal": ("ordinal", lambda random, eta: np.digitize(eta + random.logistic(size=UNITS), [-1, 0, 1]) + 1),
}


def trial(seed: int, response: str, curve: str) -> tuple[float, float, float]:
    """The share of the curve that is covered; and for a flat one, whether each of the two tests rejects at 5%."""
    random, (term, truth), (error, draw) = np.random.default_rng(seed), CURVES[curve], RESPONSES[response]
    x, session = random.random(UNITS), glimpy.Session()
    eta = truth(x) - truth(x).mean()
    session.load({"x": x, "y": draw(random, eta)})
    tables = {table.kind: table for table in session.run(f"$yvar y $error {error} $fit {term} $display e $anodev")}
    fit = session.workspace.last_fit()
    places = fit.smooth_terms[0].places
    columns = fit.coding.design(fit.frame.data, UNITS).dense()[:, places]
    errors = np.linalg.norm(columns @ fit.root[places], axis=1)
    is_covered = np.abs(columns @ fit.solution.coefficients[places] - eta) < 1.96 * errors
    return is_covered.mean(), tables["smooths"]["p"][0] < 0.05, tables["anodev"]["p"][1] < 0.05


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 200
    print(f"| response | {' | '.join(list(CURVES)[:-1])} | flat: `$DISPLAY` rejects | flat: `$ANODEV` rejects |")
    print("|---" * 6 + "|")
    for response in RESPONSES:
        *curved, flat = (np.mean([trial(seed, response, curve) for seed in range(samples)], 0) for curve in CURVES)
        shares = (*(found[0] for found in curved), *flat[1:])
        print(f"| {response} | {' | '.join(f'{100 * share:.1f}%' for share in shares)} |", flush=True)
