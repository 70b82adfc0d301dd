"""The code in docs/architecture.md is added to a copy of the package, each piece to the file that the page names."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, TESTS, command, records, sample
from scipy import special, stats

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
DATA = TESTS / "models" / "reference" / "data" / "logistic.csv"
Y, X, Z, G = np.loadtxt(DATA, delimiter=",", skiprows=1).T


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    copy = tmp_path_factory.mktemp("extended")
    for folder in ("glimpy", "grammar", "macros"):
        shutil.copytree(ROOT / folder, copy / folder)
    shutil.copytree(TESTS, copy / "tests", ignore=shutil.ignore_patterns("released", "__pycache__"))
    for file, code in re.findall(r"(?s)in `([\w/]+\.py)`[^`]*:\n\n```python\n(.*?)```", PAGE):
        with open(copy / "glimpy" / file, "a", encoding="utf-8") as module:
            module.write(code)
    return copy


@pytest.fixture
def logistic(extended):
    """Runs a script under the page's new response, and gives the last result of each kind."""

    def run(script, source="import"):
        done = command("--json", "-c", f"${source} '{DATA}' $yvar y $error logistic {script} $", cwd=extended)
        assert done.returncode == 0, done.stdout + done.stderr
        return {record["kind"]: record for record in records(done.stdout)}

    return run


def column(table, key):
    return np.array([row[key] for row in table["rows"]])


def test_a_link_an_error_an_estimator_and_a_directive(extended):
    script = re.findall(r"(?s)```glim\n(.*?)```", PAGE)[0]
    found = records(command("--json", "-c", script, cwd=extended).stdout)
    assert found[0]["rows"] == [{"Y": 7.5}]
    assert found[2]["deviance"] == pytest.approx(sample("$yvar y $error tweedie 4 $fit x")["%dv"])
    assert found[1]["converged"]
    # With a factor alone, each fitted value is its level's mean count plus a half.
    counts = sample()["y"].reshape(3, 4).mean(axis=1) + 0.5
    assert [row["%FV"] for row in found[-1]["rows"][::4]] == pytest.approx(counts)


def test_the_new_kinds_answer_every_directive_that_follows_a_fit(extended):
    arguments = ["-o", "pythonpath=tests", "tests/models/test_every_kind.py", "-k", "haldane or logistic"]
    done = subprocess.run([sys.executable, "-m", "pytest", *arguments], capture_output=True, text=True, cwd=extended)
    assert done.returncode == 0, done.stdout


def test_the_new_response_agrees_with_survreg(logistic):
    """survreg(Surv(y) ~ x + z, dist = "logistic"), in survival 3.5-3."""
    found = logistic("$fit x + z $display e")
    assert found["fit"]["deviance"] == pytest.approx(713.8346536)
    assert column(found["estimates"], "estimate") == pytest.approx([0.01266865084, -2.06126674739, 0.24651983109])
    assert column(found["estimates"], "se") == pytest.approx([0.14198363700, 0.24230520109, 0.07061038669])


def test_its_random_intercept_has_the_integrated_likelihood(logistic):
    found = logistic("$factor g $random (points=25) g $fit x + z $display e")
    eta = column(found["estimates"], "estimate") @ [1 + 0 * X, X, Z]
    sigma, variance = column(found["dispersion"], "antilog")
    effects = np.linspace(-6, 6, 2401)
    logs = stats.logistic.logpdf(Y[:, None], eta[:, None] + effects, sigma).reshape(20, 12, -1).sum(axis=1)
    weights = stats.norm.pdf(effects, 0, np.sqrt(variance)) * (effects[1] - effects[0])
    assert variance > 0.1
    assert found["fit"]["deviance"] == pytest.approx(-2 * special.logsumexp(logs, axis=1, b=weights).sum(), abs=1e-6)


def test_its_smooth_finds_the_sine_that_made_the_data(logistic):
    found = logistic("$factor g $random g $fit %smooth(x) + z $predict x=0.1,0.3,0.5,0.7,0.9 z=0,0,0,0,0")
    predicted, truth = column(found["derived"], "estimate"), np.sin(5 * np.array([0.1, 0.3, 0.5, 0.7, 0.9]))
    assert predicted - predicted.mean() == pytest.approx(truth - truth.mean(), abs=0.25)


def test_its_lasso_meets_the_conditions_for_a_minimum(logistic):
    found = logistic("$penalty lasso 0.3 $fit x + z $display e")
    estimates, (sigma,) = column(found["estimates"], "estimate"), column(found["dispersion"], "antilog")
    scores = np.tanh((Y - estimates @ [1 + 0 * X, X, Z]) / sigma / 2) / sigma
    assert estimates[1] < 0 == estimates[2]
    assert np.mean(scores * X) / X.std() == pytest.approx(-0.3, rel=1e-5)
    assert abs(np.mean(scores * Z) / Z.std()) < 0.3


@pytest.mark.parametrize("model", ["$dispersion x $fit %smooth(x) + z", "$penalty lasso 0.1 $fit x + z"])
def test_it_gives_the_same_fit_to_attached_data(logistic, model):
    held, attached = (logistic(f"{model} $display e", source) for source in ("import", "attach"))
    assert attached["fit"]["deviance"] == pytest.approx(held["fit"]["deviance"])
    assert column(attached["estimates"], "estimate") == pytest.approx(column(held["estimates"], "estimate"), rel=1e-5)


def test_its_limits_for_a_new_observation_may_be_negative(logistic):
    """They are a little wider than the logistic's own quantiles, since the estimates are uncertain."""
    found = logistic("$fit x $display e $predict (interval=new) x=0.5")
    (row,), (sigma,) = found["derived"]["rows"], column(found["dispersion"], "antilog")
    half_widths = np.array([row["estimate"] - row["lower"], row["upper"] - row["estimate"]])
    assert row["lower"] < 0 < row["upper"]
    assert half_widths / (sigma * special.logit(0.975)) == pytest.approx(1.01, abs=0.01)
