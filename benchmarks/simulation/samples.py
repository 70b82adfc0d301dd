"""Samples from a scenario, under each meaning of a weight."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .responses import Values
from .scenarios import Scenario

UNITS = 200
GRID = np.linspace(-1, 1, 21).round(1)
_COARSE_GRID = GRID[::4]
_MEAN_TIME_TO_CENSORING = 4.0
"""About a fifth of the times are censored."""
_LEAST_CHANCE = 1 / 3
"""Of selection. The sampling weights are 1 and 3."""

Columns = dict[str, Values]


class Sample(NamedTuple):
    columns: Columns
    weighting: str = ""


def design(random: np.random.Generator, scenario: Scenario, count: int, grid: Values = GRID) -> Columns:
    """Groups g of equal size, and crossed factors b and c in which every pair of levels occurs."""
    units = np.arange(count)
    g, z = units // scenario.group_size, random.integers(2, size=count) - 0.5
    factors = {"g": g + 1, "b": units % 5 + 1, "c": units // 5 % 4 + 1}
    return {"x": random.choice(grid, count), "z": z[g] if scenario.between else z, **factors}


def responses_for(random: np.random.Generator, scenario: Scenario, d: Columns, weights: Values | None = None) -> Values:
    """Before any censoring."""
    eta = scenario.response.constant + scenario.predictor(d) + (scenario.effects(random, d) if scenario.effects else 0)
    weights = np.ones(len(eta)) if weights is None else weights
    return scenario.response.draw(random, eta, weights * (scenario.precisions(d) if scenario.precisions else 1))


def _observed(random: np.random.Generator, scenario: Scenario, d: Columns, weights: Values | None = None) -> Columns:
    y, least = responses_for(random, scenario, d, weights), scenario.response.seen_above
    while least is not None and (y <= least).any():
        y = np.where(y > least, y, responses_for(random, scenario, d, weights))
    if not scenario.response.is_censored:
        return {**d, "y": y}
    ends = random.exponential(_MEAN_TIME_TO_CENSORING, len(y))
    # A negative time is that of a competing event.
    is_seen = np.abs(y) <= ends
    return {
        **d,
        "y": np.minimum(np.abs(y), ends),
        "event": 1.0 * (is_seen & (y >= 0)),
        "other": 1.0 * (is_seen & (y < 0)),
    }


def _tallied(random: np.random.Generator, scenario: Scenario, size: int = 1) -> Columns:
    """Units, or groups of that `size`, of which those that are alike are kept once with a count. So that many are
    alike, x has few values, and the response is recorded to two digits."""
    d = _observed(random, scenario, design(random, scenario, UNITS, _COARSE_GRID))
    d["y"] = np.array([float(f"{value:.2g}") for value in d["y"]])
    names = [
        "x",
        "z",
        "y",
        *scenario.factors,
        *["event", "other"] * ("event" in d),
        *["g"] * bool(scenario.effects and size == 1),
    ]
    table = np.column_stack([d[name] for name in names]).reshape(UNITS // size, -1)
    rows, counts = np.unique(table, axis=0, return_counts=True)
    groups = np.repeat(np.arange(len(rows)) + 1, size)
    return {"g": groups, **dict(zip(names, rows.reshape(-1, len(names)).T)), "w": np.repeat(counts, size)}


def unweighted(random: np.random.Generator, scenario: Scenario) -> Sample:
    return Sample(_observed(random, scenario, design(random, scenario, UNITS)))


def prior(random: np.random.Generator, scenario: Scenario) -> Sample:
    """Precisions are exposures between 0.2 and 2, so they do not average 1."""
    if not scenario.response.has_precisions:
        return Sample(_tallied(random, scenario, scenario.group_size if scenario.weighs_groups else 1), "$weight w")
    weights = np.exp(random.uniform(np.log(0.2), np.log(2), UNITS))
    return Sample({**_observed(random, scenario, design(random, scenario, UNITS), weights), "w": weights}, "$weight w")


def cases(random: np.random.Generator, scenario: Scenario) -> Sample:
    return Sample(_tallied(random, scenario), "$weight (cases) w")


def sampling(random: np.random.Generator, scenario: Scenario) -> Sample:
    """Selection favours high responses where z is high and low ones where it is low, so a fit that ignored the weights
    would find an effect of z. Groups that share an effect are selected whole."""
    d = _observed(random, scenario, design(random, scenario, 4 * UNITS))
    size = scenario.group_size if scenario.effects else 1
    leanings = (np.sign(d["y"] - np.mean(d["y"])) * d["z"]).reshape(-1, size).sum(axis=1)
    chances = np.where(leanings > 0, 1, _LEAST_CHANCE)
    chosen = np.flatnonzero(np.repeat(random.random(len(chances)) < chances, size))[:UNITS]
    d = {name: values[chosen] for name, values in {**d, "w": 1 / np.repeat(chances, size)}.items()}
    return Sample({**d, "g": np.unique(d["g"], return_inverse=True)[1] + 1}, "$weight (sampling) w")


WEIGHTINGS: dict[str, Callable[[np.random.Generator, Scenario], Sample]] = {
    "none": unweighted,
    "prior": prior,
    "cases": cases,
    "sampling": sampling,
}
