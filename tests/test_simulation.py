"""The simulation in benchmarks/ can draw from every kind. Its long run is not a test."""

import importlib
import sys

import numpy as np
import pytest
from helpers import TESTS

from glimpy.models.fit import choosing

sys.path.insert(0, str(TESTS.parent))
samples, scenarios, trial = (
    importlib.import_module(f"benchmarks.simulation.{name}") for name in ("samples", "scenarios", "trial")
)
sys.path.pop(0)


@pytest.mark.parametrize("kind", choosing.all_kinds())
def test_every_kind_has_a_way_to_be_drawn(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = next((found for found in scenarios.SCENARIOS.values() if found.kind == kind), None)
    assert scenario, "add a scenario of this kind to benchmarks/simulation/scenarios.py"
    fitted = trial.Trial(scenario, samples.unweighted(np.random.default_rng(0), scenario))
    assert fitted.session.workspace.last_fit().name == kind


def test_the_selection_misleads_a_fit_that_ignores_its_weights():
    scenario = scenarios.SCENARIOS["Normal"]
    sample = samples.sampling(np.random.default_rng(0), scenario)
    assert [trial.Trial(scenario, each).wald() for each in (sample, sample._replace(weighting=""))] == [0, 1]


@pytest.mark.parametrize("weighting", samples.WEIGHTINGS)
def test_a_sample_gives_its_tests_and_limits(weighting):
    found = {key for part in trial.PARTS for key in trial.outcome("Normal", weighting, part, 0).shares}
    assert found >= {"wald", "estimates", "means", "new"}
