"""The folds that are followed together have the paths and the curve that they have when each is fitted alone."""

import numpy as np
import pytest
from helpers import loaded

import glimpy
from glimpy.numeric.penalties import path
from glimpy.numeric.penalties.batch.screening import RoughScreen, Screen
from glimpy.numeric.penalties.glm_net import GlmNet


def _session(units: int, variates: int) -> tuple[glimpy.Session, str]:
    """RARE is constant, and TWIN is a copy of X0, once the first fold is left out."""
    random = np.random.default_rng(units + variates)
    x = random.normal(size=(variates, units)) + random.normal(size=units)
    eta, fold = x[:2].sum(axis=0) / 3, np.arange(units) % 3 + 1.0
    columns = {f"x{j}": column for j, column in enumerate(x)}
    others = {
        "y": eta + random.normal(size=units),
        "count": 1.0 * random.poisson(np.exp(eta)),
        "event": 1.0 * (eta + 0.5 > random.logistic(size=units)),
        "time": np.ceil(4 * random.exponential(size=units) * np.exp(-eta)),
        "one": np.ones(units),
        "w": random.uniform(0.5, 2, units),
        "o": random.normal(size=units) / 5,
        "a": np.arange(units) // 3 % 3 + 1.0,
        "fold": fold,
        "rare": (fold == 1) * random.normal(size=units),
        "twin": x[0] + (fold == 1) * random.normal(size=units),
        "total": x[0] + x[1] + (fold == 1) * random.normal(size=units),
    }
    session, _ = loaded("$factor a 3 $weight w $offset o", **columns, **others)
    return session, "+".join(columns)


def _figures(session: glimpy.Session, script: str) -> np.ndarray:
    session.run(script)
    fit = session.workspace.last_fit()
    return np.hstack([fit.strength, fit.path.coefficients.ravel(), fit.path.deviances, *fit.curve[:2]])


@pytest.mark.parametrize(
    ("units", "variates", "statement", "options", "alpha", "more"),
    [
        (150, 3, "$yvar y", "", 1, "+ a + rare + twin"),
        (30, 220, "$yvar y", "", 1, ""),
        (20, 60, "$yvar y", "free='a'", 0.05, "+ a"),
        (90, 70, "$yvar y", "", 0.5, "- 1"),
        (60, 4, "$yvar count $error p", "free='a'", 1, "+ a + rare + twin"),
        (60, 4, "$yvar count $error p", "", 0, "+ a"),
        (40, 50, "$yvar event $error b one", "", 1, ""),
        (60, 4, "$yvar event $error b one $link p", "", 0.5, "+ a.x0"),
        (60, 4, "$yvar time $error cox event $eliminate a", "", 1, "+ rare"),
        (40, 45, "$yvar time $error (ties=breslow) cox event", "free='x0'", 0.5, ""),
    ],
)
def test_the_folds_together_equal_each_alone(monkeypatch, units, variates, statement, options, alpha, more):
    session, terms = _session(units, variates)
    script = f"{statement} $penalty ({options} folds=fold steps=12 ratio=0.03) net {alpha} $fit {terms} {more}"
    with monkeypatch.context() as patch:
        patch.delattr(path, "_follow")
        together = _figures(session, script)
    monkeypatch.setattr(GlmNet, "batch", lambda *_: None)
    alone = _figures(session, script)
    assert together == pytest.approx(alone, rel=1e-6, abs=1e-6)
    assert np.array_equal(together == 0, alone == 0)


@pytest.mark.parametrize(
    "script",
    [
        "$penalty (folds=30 steps=5) lasso $fit x0 + x1",
        "$penalty (folds=fold) lasso $fit x0 + x1 + total",
        "$penalty (folds=fold steps=5 free='rare') lasso $fit x0 + x1 + rare",
        "$yvar event $error b one $link cauchit $penalty (folds=fold steps=5) lasso $fit x0 + x1",
    ],
    ids=["several batches", "dependent columns", "a free column that a fold lacks", "not convex"],
)
def test_folds_that_cannot_all_go_together_have_the_same_curve(monkeypatch, script):
    session, _ = _session(30, 2)
    together = _figures(session, f"$yvar y {script}")
    monkeypatch.setattr(GlmNet, "batch", lambda *_: None)
    assert together == pytest.approx(_figures(session, f"$yvar y {script}"), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_a_screen_in_single_precision_misses_no_column_that_only_just_passes(scale):
    random = np.random.default_rng(1)
    matrix, slopes = scale * random.normal(size=(300, 40)), random.normal(size=(3, 40))
    thresholds = np.abs(slopes @ matrix.T) * (1 - 1e-12)
    arguments = slopes, np.ones(3), np.zeros((3, 300), bool)
    rough, exact = (kind(matrix, thresholds).candidates(*arguments) for kind in (RoughScreen, Screen))
    assert len(rough.columns) == 900
    assert rough.entries == pytest.approx(exact.entries, rel=1e-10)
