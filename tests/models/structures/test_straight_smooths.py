"""A smooth that is held to a line equals the line, in every kind of model that takes smooths."""

import numpy as np
import pytest
from helpers import last, loaded
from numpy.testing import assert_allclose

from glimpy.models.fit import choosing
from glimpy.models.statement.model import SMOOTH
from glimpy.models.structures.with_smooths import WithSmooths

SETTINGS = {
    "smooth": [
        "$yvar y $weight w",
        "$yvar y $weight (cases) w",
        "$yvar count $error p $weight (sampling) w",
        "$yvar count $error p $scale pearson $eliminate g",
        "$yvar count $error nb 3 $covariance cluster g",
        "$yvar count $error tweedie 1.5",
        "$yvar time $error g",
        "$yvar y > 1 $error b 1 $link c",
        "$yvar y $random g",
    ],
    "cox": ["$yvar time $error cox", "$yvar time $error cox $covariance robust"],
    "accelerated": ["$yvar time $error lognormal"],
    "censored": ["$yvar %if(y > -1, y, -1) $censor (at) -1", "$yvar count + 1 $error p $truncate 0"],
    "censored times": ["$yvar time $error lognormal $censor time/2 time*2"],
    "fine-gray": ["$yvar time $error (compete=other) cox w /= 1"],
    "own likelihood": ["$yvar count $error likelihood %yv*%lp - %exp(%lp)"],
    "beta": ["$yvar 1 / (1 + time) $error beta"],
    "beta-binomial": ["$yvar (grade - 1) * w $error betabinomial 6"],
    "excess zeros": ["$yvar count $error p $zeros (hurdle) b"],
    "exponential family": ["$yvar count**2 $error nb $dispersion b"],
    "multinomial": ["$yvar 1 + (y > 1) $error multinomial"],
    "ordinal": ["$yvar grade $error ordinal", "$yvar grade $error ordinal $dispersion b"],
}
EVERY = [(kind, setting) for kind, settings in SETTINGS.items() for setting in settings]


def both(setting, values):
    """Each unit is repeated at every value of x, and its predictor goes only a little and straight up with that."""
    random, count = np.random.default_rng(1), len(values)
    i, x = np.repeat(np.arange(60), count), np.tile(values, 60)
    y = (random.normal(size=60) + np.repeat(random.normal(size=10), 6))[i] + x / 8
    data = {"x": x, "y": y, "a": i % 2 + 1, "b": i // 2 % 2 + 1, "g": i // 6 + 1, "w": i % 3 + 1}
    data |= {"count": np.round(np.exp(y / 2)), "time": np.exp(y / 2), "grade": np.digitize(y, [-0.5, 0.5]) + 1}
    data["other"] = (i % 6 == 0) * 1
    return [loaded(f"$factor a b g {setting} $fit a + {term} $", **data)[0] for term in ("x", "%smooth(x)")]


def figures(session, script, kind, *keys):
    table = last(session.run(f"{script} $"), kind)
    return np.array([table[key] for key in keys], float)


def test_every_kind_with_smooths_is_tried():
    """But for one whose predictions are odds against a unit whose columns are 0, which a smooth centres."""
    kinds = {name: kind for name, kind in choosing.all_kinds().items() if issubclass(kind, WithSmooths)}
    assert {name for name, kind in kinds.items() if not kind.refused(frozenset({SMOOTH}))} == {*SETTINGS, "conditional"}


@pytest.mark.parametrize("values", [[1, 3], [1, 2, 3, 4]], ids=["two values", "straight data"])
@pytest.mark.parametrize(("kind", "setting"), EVERY)
def test_the_estimates_errors_deviance_and_predictions(kind, setting, values):
    line, smooth = both(setting, values)
    assert smooth.workspace.last_fit().name == kind
    for name in ("%fv", "%dv"):
        assert_allclose(smooth[name], line[name], rtol=1e-4, atol=1e-6)
    level, slope_label = (
        next(own for own in line.workspace.last_fit().labels if own.endswith(end)) for end in ("A(2)", "X")
    )
    others = " ".join(f"{name}=1" for name in line.workspace.last_fit().predictor.inputs()[0])
    for script in (f"$predict {'(times=1)' * ('cox' in setting)} {others} x=0,2,5", f"$estimate %pe('{level}')"):
        found, expected = (figures(own, script, "derived", "estimate", "se") for own in (smooth, line))
        assert_allclose(found, expected, rtol=1e-3, atol=1e-6)
    curve, slope = (
        last(smooth.run("$display e"), "smooths").rows[0],
        figures(line, f"$test %pe('{slope_label}')", "test", "statistic"),
    )
    assert curve["statistic"] == pytest.approx(slope.item(), rel=1e-3)


@pytest.mark.parametrize("setting", [setting for kind, setting in EVERY if "$random" not in setting])
def test_with_no_smoothness_to_choose_the_tests_and_limits_are_the_same_too(setting):
    line, smooth = both(setting, [1, 3])
    for script, kind, keys in (("$anodev drop", "anodev", ["df", "p"]), ("$means a", "derived", ["lower", "upper"])):
        assert_allclose(figures(smooth, script, kind, *keys), figures(line, script, kind, *keys), rtol=1e-5)
    assert smooth["%edf"] == pytest.approx(line["%edf"])
