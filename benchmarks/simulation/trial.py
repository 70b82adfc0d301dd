"""One sample: whether its tests rejected a true hypothesis, and what share of its limits covered the truth."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import glimpy
from glimpy.models.unavailable import Unavailable
from glimpy.results import Result, Table

from .samples import GRID, WEIGHTINGS, Columns, Sample, responses_for
from .scenarios import SCENARIOS, Scenario

_NEW_UNITS = 50
"""Drawn at each of the points that are predicted."""


Measure = Callable[[], dict[str, float]]


class Outcome(NamedTuple):
    """`shares` has the tests and limits that the fit gave. `told` are the codes of its warnings and notes."""

    shares: dict[str, float]
    told: list[str]
    refusal: str = ""


class Trial:
    """A sample, fitted with z in the model."""

    def __init__(self, scenario: Scenario, sample: Sample):
        self.scenario, self.sample, self.session, self.told = scenario, sample, glimpy.Session(), set()
        self.session.load(sample.columns)
        # A nonlinear predictor names its parameters, and a formula does not.
        self.idle, term = ("IDLE", " + idle*z") if "$nlfit" in scenario.fit else ("Z", " + z")
        self.truths = {**scenario.truths, self.idle: 0.0}
        self.run(f"$yvar y $error {scenario.response.error} {scenario.setting} {sample.weighting}")
        self.run(scenario.fit.format(z=term, start="idle=0") + " $store larger")

    def run(self, directives: str) -> dict[str, Result]:
        results = self.session.run(directives)
        self.told.update(result.code for result in results if result.kind in ("warning", "note"))
        return {result.kind: result for result in results}

    def wald(self) -> float:
        rows = self.run("$display p")["estimates"].rows
        return _rejects(next(row.get("p") for row in rows if row["parameter"].endswith(self.idle)))

    def ratio(self) -> float:
        """`$COMPARE`'s test, or where it has none that of `$ANODEV DROP`."""
        self.run(self.scenario.fit.format(z="", start="") + " $store smaller $recall larger")
        p = self.run("$compare smaller larger")["comparison"]["p"][-1]
        if math.isnan(p):
            rows = self.run("$anodev drop")["anodev"].rows
            p = next((row["p"] for row in rows if row["term"] == self.idle), None)
        return _rejects(p)

    def _covered(self, table: Table) -> float:
        rows = (row for row in table.rows if row["parameter"] in self.truths)
        return _share([[row["lower"], self.truths[row["parameter"]], row["upper"]] for row in rows])

    def wald_limits(self) -> float:
        return self._covered(self.run("$interval wald")["intervals"])

    def profile_limits(self) -> dict[str, float]:
        """Those that a plain `$INTERVAL` gives: of the estimates, or of the groups' variance."""
        tables = (table for table in self.run("$interval").values() if isinstance(table, Table))
        shares = [self._covered(table) for table in tables if table.fields.get("method") == "profile"]
        return {"profile": next((share for share in shares if not math.isnan(share)), math.nan)}

    def band(self) -> float:
        """The coverage of a smooth's curve, which is centred on its average over the units, averaged along it."""
        table, d = self.run("$effects %smooth(x)")["effects"], self.sample.columns
        counts = d["w"] if self.sample.weighting in ("$weight (cases) w", "$weight (sampling) w") else None
        centre = np.average(self.scenario.predictor(d), weights=counts)
        truth = self.scenario.predictor({"x": np.array(table["level"], float)}) - centre
        return _share(np.column_stack([table["lower"], truth, table["upper"]]))

    def _predicted(self, options: str, points: Columns) -> Result:
        given = {name: points[name] for name in ("x", "z", *self.scenario.factors)}
        values = " ".join(f"{name} = {', '.join(map(str, column))}" for name, column in given.items())
        is_new_weight_needed = "interval=new" in options and self.sample.weighting == "$weight w"
        return self.run(f"$predict {options} {values} {'w = 1' if is_new_weight_needed else ''}")["derived"]

    def means(self, points: Columns) -> float:
        response = self.scenario.response
        table = self._predicted(response.predicted, points)
        truth = response.truth(response.constant + self.scenario.predictor(points)).ravel()
        # A median that lies beyond the last time has no upper limit.
        upper = np.where(np.isnan(table["upper"]) & ~np.isnan(table["lower"]), np.inf, table["upper"])
        return _share(np.column_stack([table["lower"], truth, upper]))

    def new(self, random: np.random.Generator, points: Columns) -> float:
        """Each new unit has weight 1, and is in a group of its own."""
        table = self._predicted("(interval=new)", points)
        units = {name: np.tile(values, _NEW_UNITS) for name, values in points.items()}
        y = responses_for(random, self.scenario, {**units, "g": np.arange(len(units["x"]))})
        return _share(np.column_stack([np.tile(table["lower"], _NEW_UNITS), y, np.tile(table["upper"], _NEW_UNITS)]))


def _rejects(p: float | None) -> float:
    return math.nan if p is None or math.isnan(p) else float(p < 0.05)


def _share(triples) -> float:
    """Of rows of a lower limit, a truth and an upper limit. A missing limit covers nothing, unless all are missing."""
    lower, truth, upper = np.array(triples, float).reshape(-1, 3).T
    return math.nan if np.isnan(lower).all() else float(np.mean((lower <= truth) & (truth <= upper)))


def _points(random: np.random.Generator) -> Columns:
    """Across the range of x, at random values of the rest."""
    x = GRID[::2]
    others = {"z": random.integers(2, size=len(x)) - 0.5, "b": random.integers(1, 6, len(x))}
    return {"x": x, **others, "c": random.integers(1, 5, len(x))}


def generator(name: str, weighting: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, *f"{name}/{weighting}".encode()])


def _quick(trial: Trial, random: np.random.Generator) -> Iterator[Measure]:
    yield lambda: {"wald": trial.wald()}
    yield lambda: {"ratio": trial.ratio()}
    yield lambda: {"estimates": trial.band() if "%smooth" in trial.scenario.fit else trial.wald_limits()}
    yield lambda: {"means": trial.means(_points(random))}


def _slow(trial: Trial, random: np.random.Generator) -> Iterator[Measure]:
    yield trial.profile_limits
    if trial.scenario.response.has_spread:
        yield lambda: {"new": trial.new(random, _points(random))}


PARTS = {"quick": _quick, "slow": _slow}
"""Profiles and the quantiles of a new unit take most of the time, so they are measured apart, on fewer samples."""


def outcome(name: str, weighting: str, part: str, seed: int) -> Outcome:
    scenario, random = SCENARIOS[name], generator(name, weighting, seed)
    sample, shares = WEIGHTINGS[weighting](random, scenario), {}
    try:
        trial = Trial(scenario, sample)
        for measure in PARTS[part](trial, random):
            with suppress(Unavailable):
                shares.update(measure())
    except glimpy.Fault as fault:
        return Outcome({}, [], fault.message)
    return Outcome({key: share for key, share in shares.items() if not math.isnan(share)}, sorted(trial.told))
