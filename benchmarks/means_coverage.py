"""How often the 95% limits of $MEANS cover the truth.

    python benchmarks/means_coverage.py [samples] [response ...]

Each sample has 60 units, with a factor of three levels and a variate. The true figures are averages over the sample's
own values of the variate, as the estimates are. The total is over 15 further units, whose responses are hidden from the
fit. The last column is how often their observed total is within 1.96 prediction standard errors of the estimate.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import glimpy
from glimpy.results import Table

UNITS, FURTHER = 60, 15
EFFECTS = np.array([0, 0.5, -0.4])


class Response(NamedTuple):
    """`mean` is the first figure that $MEANS gives for a unit with the linear predictor η."""

    stated: str
    draw: Callable
    mean: Callable
    options: str = ""
    terms: str = "a + x"
    curve: Callable = lambda x: x


RESPONSES = {
    "rare counts": Response("$error p", lambda r, eta: r.poisson(np.exp(eta - 1)), lambda eta: np.exp(eta - 1)),
    "binary": Response(
        "$error b 1", lambda r, eta: 1 * (r.logistic(size=len(eta)) < eta + 0.5), lambda eta: expit(eta + 0.5)
    ),
    "negative binomial": Response(
        "$error nb", lambda r, eta: r.poisson(r.gamma(2, np.exp(eta + 1) / 2)), lambda eta: np.exp(eta + 1)
    ),
    "gamma, reciprocal link": Response(
        "$error g $scale pearson", lambda r, eta: r.gamma(2, 0.5 / (2 + eta)), lambda eta: 1 / (2 + eta)
    ),
    "Poisson, identity link": Response("$error p $link i", lambda r, eta: r.poisson(2 + eta), lambda eta: 2 + eta),
    "extra zeros": Response(
        "$error p $zeros 1",
        lambda r, eta: r.poisson(np.exp(eta + 1)) * (r.random(len(eta)) < 0.7),
        lambda eta: 0.7 * np.exp(eta + 1),
    ),
    "ordinal": Response(
        "$error ordinal",
        lambda r, eta: np.digitize(eta + r.logistic(size=len(eta)), [-0.7, 0.7]) + 1,
        lambda eta: expit(-0.7 - eta),
    ),
    "Weibull": Response(
        "$error weibull",
        lambda r, eta: r.exponential(np.exp(-eta)),
        lambda eta: np.exp(-0.7 * np.exp(eta)),
        "times=0.7",
    ),
    "Cox": Response(
        "$error cox", lambda r, eta: r.exponential(np.exp(-eta)), lambda eta: np.exp(-0.7 * np.exp(eta)), "times=0.7"
    ),
    "Poisson, a smooth": Response(
        "$error p",
        lambda r, eta: r.poisson(np.exp(eta + 1)),
        lambda eta: np.exp(eta + 1),
        "",
        "a + %smooth(x)",
        lambda x: np.sin(3 * x) / 2,
    ),
}


def covers(table: Table, truth: list[float]) -> float:
    """It is missing if the table has no limits, as where an estimate is infinite."""
    lower, upper = (np.reshape(table[side], (len(truth), -1))[:, 0] for side in ("lower", "upper"))
    return np.nan if np.isnan(lower).any() else float(np.mean((lower <= truth) & (truth <= upper)))


def trial(seed: int, response: Response) -> list[float]:
    random, count = np.random.default_rng(seed), UNITS + FURTHER
    a, x, is_later = np.arange(count) % 3, random.uniform(-1, 1, count), np.arange(count) >= UNITS

    def means(a, x):
        return response.mean(EFFECTS[a] + response.curve(x))

    y, session = response.draw(random, EFFECTS[a] + response.curve(x)), glimpy.Session()
    session.load({"a": a + 1, "x": x, "y": np.where(is_later, np.nan, y), "later": 1 * is_later})
    session.run(f"$factor a $yvar y {response.stated} $fit {response.terms} $where later")

    def asked(options: str, names: str) -> list[Table]:
        results = session.run(f"$means ({options} {response.options}) {names}")
        return [result for result in results if result.kind == "derived"]

    a_fit, x_fit = a[:UNITS], x[:UNITS]
    by_level = np.array([means(level, x_fit).mean() for level in range(3)])
    levels, ratios, *_ = asked("ratios", "a")
    total = asked("total", "")[0]
    observed = np.sum(y[is_later] > 0.7 if response.options else y[is_later] == 1 if len(total) > 1 else y[is_later])
    return [
        covers(levels, by_level),
        covers(asked("", "x=-0.8,0,0.5")[0], [means(a_fit, value).mean() for value in (-0.8, 0, 0.5)]),
        covers(asked("pairs", "a")[1], by_level[[1, 2, 2]] - by_level[[0, 0, 1]]),
        covers(ratios, by_level[[1, 2, 2]] / by_level[[0, 0, 1]]),
        covers(asked("slope", "x")[0], [np.mean(means(a_fit, x_fit + 1e-5) - means(a_fit, x_fit - 1e-5)) / 2e-5]),
        covers(total, [means(a, x)[is_later].sum()]),
        float(abs(observed - total["estimate"][0]) <= 1.96 * total["prediction_se"][0]),
    ]


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(
        "| response | levels | values of x | differences | ratios | slope | total | observed total |\n"
        + "|---" * 8
        + "|"
    )
    for name in sys.argv[2:] or RESPONSES:
        shares = np.nanmean([trial(seed, RESPONSES[name]) for seed in range(samples)], axis=0)
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)
