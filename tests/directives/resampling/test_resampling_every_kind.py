"""Each registered kind either resamples soundly, or says why it cannot."""

import pickle

import numpy as np
import pytest
from helpers import fault_of, last, sample

from glimpy.models.after_fit.resampling import folds, replicates
from glimpy.models.fit import choosing
from glimpy.models.unavailable import Unavailable

# tests/attached has the validation of attached data, which are never sent to these processes.
KINDS = {
    name: example
    for name, example in choosing.all_examples().items()
    if not name.endswith("attached")
    and (
        "," not in name
        or name in ("cox, smooth", "cox, penalised", "ordinal, smooth")
        or not choosing.named(name.partition(",")[0]).always_maximises_likelihood
    )
}
SLOW = {"multiplicative", "glm, tweedie"}
NO_DISTRIBUTION = {"own likelihood", "accelerated", "conditional", "cox", "gee", "hierarchical", "huber"}
NO_DISTRIBUTION |= {"censored", "censored times", "fine-gray"}


@pytest.fixture(autouse=True)
def as_in_another_process(monkeypatch):
    def map_in_processes(job, count, progress):
        sent = pickle.loads(pickle.dumps(job))
        return [pickle.loads(pickle.dumps(sent(task))) for task in range(count)]

    for module in (folds, replicates):
        monkeypatch.setattr(module, "map_in_processes", map_in_processes)


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_resamples_or_says_why_not(name):
    session = sample(f"$yvar y {KINDS[name]} $export 'own.csv'")
    fit = session.workspace.last_fit()
    if name == "own":
        for script in ("$validate", "$validate 'own.csv'", "$bootstrap"):
            assert isinstance(fault_of(session, script), Unavailable)
        return
    own = last(session.run("$validate 'own.csv'"), "validation").rows[0]
    # Huber's own deviance is not the Normal one by which units are scored, and nor is a sum of squared innovations.
    deviance = np.sum((session["y"] - session["%fv"]) ** 2) if name in ("huber", "serial") else session["%dv"]
    assert own["deviance"] * own["units"] == pytest.approx(deviance, rel=1e-5)
    left_out = last(session.run("$validate 3"), "validation")
    assert left_out["units"][0] + left_out.fields["unscored"] == own["units"]
    assert left_out["deviance"][0] > own["deviance"]
    for options in ("", "(parametric)")[name in SLOW :]:
        if options and fit.name in NO_DISTRIBUTION:
            assert isinstance(fault_of(session, "$bootstrap (parametric) 2"), Unavailable)
            continue
        table = last(session.run(f"$bootstrap {options} 2"), "intervals")
        np.testing.assert_array_equal(table["estimate"], fit.estimates)
        assert table.fields["failed"] < table.fields["resamples"] == 2
    assert session.workspace.last_fit() is fit
