"""Where estimates are infinite, the fitted values agree with the warning and with the deviance."""

import numpy as np
import pytest
from helpers import codes

import glimpy
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm import linear_programmes

CASES = {
    "false entries that cancel": (
        "b $fit g + a + x",
        {
            "g": "3 3 4 2 3 3 4 2 1 4 2",
            "a": "3 3 3 3 2 3 3 1 2 3 3",
            "x": "0.2 -0.2 -0.4 -0.6 0.6 0.8 1.1 -1.2 0.1 -0.5 -0.1",
            "y": "0 0 1 0 0 1 0 0 0 1 0",
        },
    ),
    "a second limit behind a very long step": (
        "n $link l $fit g + a + x",
        {
            "g": "2 1 1 4 5 2 4 3 1 2",
            "a": "3 3 1 2 2 1 2 2 1 3",
            "x": "0.9 0 0.1 -0.5 0.7 -0.4 -1.3 -1.8 2.3 -0.4",
            "y": "0.3 0 0.4 -1 -0.3 0.9 -0.9 1.5 0.6 0.8",
        },
    ),
    "the same with a level eliminated": (
        "n $link l $eliminate g $fit a + x",
        {
            "g": "1 3 5 3 4 3 5 4 5 3 3 1 4",
            "a": "2 3 3 2 3 1 2 2 2 3 1 3 1",
            "x": "-0.6 0.1 2.1 -1.7 -1.5 -0.7 1.1 0.3 -0.9 0.1 -1.4 -1.2 -0.8",
            "y": "0.9 0.1 0.5 1.7 0 1.8 -0.6 2.7 -1.1 -1.7 0.6 0.2 1.2",
        },
    ),
    "a level whose weight underflows": (
        "n $link l $eliminate g $fit a + x",
        {
            "g": "1 1 1 2 1 3 2 1 3 3 2 3",
            "a": "3 3 1 3 1 3 2 1 1 3 2 2",
            "x": "-0.26 -0.02 0.24 -0.17 -0.21 -0.16 -0.18 0.05 0.04 -0.1 0.1 -0.08",
            "y": "0.6 -0.6 -0.4 0.3 -0.6 1.2 0.8 0.1 0.9 0.3 0 -0.4",
        },
    ),
}


def fitted(script, columns):
    session = glimpy.Session()
    session.load({name: np.array(values, float) for name, values in columns.items()})
    return session, session.run(f"$factor g a $yvar y $error {script}")


@pytest.mark.parametrize("name", CASES)
def test_just_the_units_that_are_named_go_to_a_limit(name):
    script, columns = CASES[name]
    session, results = fitted(script, {key: text.split() for key, text in columns.items()})
    (warning,) = (result for result in results[1:] if result.code == "no-finite-estimate")
    y, means = session["y"], session["%fv"]
    assert list(np.flatnonzero(~np.isfinite(session["%lp"])) + 1) == list(warning.fields["units"])
    is_binary = script.startswith("b")
    deviance = -2 * np.log(np.where(y, means, 1 - means)).sum() if is_binary else np.sum((y - means) ** 2)
    assert results[0].deviance == pytest.approx(deviance, rel=1e-9)
    # The likelihood equation of X, which stays finite.
    assert session["x"] @ ((y - means) * (1 if is_binary else means)) == pytest.approx(0, abs=1e-7)


def test_estimates_that_run_off_among_nearly_collinear_columns_are_not_passed_in_silence():
    columns = {
        "g": list("21311232333322211213321"),
        "a": list("32321223323213213332121"),
        "x": 2000
        + np.array([1, 4, 13, 3, 1, -8, -10, -10, -19, -12, 2, -5, -7, -11, 3, 11, -1, 20, -5, -12, 6, -18, -7]) / 1000,
        "y": np.array([0, 12, -6, 1, 10, 7, 1, 5, 2, 11, 20, 17, -5, -5, 17, 5, 9, 4, -7, 5, -10, -19, -21]) / 10,
    }
    assert {"no-finite-estimate", "not-converged"} & set(codes(fitted("n $link l $fit g + a*x", columns)[1]))


@pytest.mark.parametrize("seed", range(40))
def test_pairs_within_levels_show_a_direction_just_when_the_whole_programme_does(seed, monkeypatch):
    random = np.random.default_rng(seed)
    rows = int(random.integers(10, 30))
    levels = Part(np.arange(rows) % 4, Cells.every(4))
    design = Design([Part(variate=random.normal(size=rows).round(1)) for _ in range(4)], rows, levels)
    signs = random.choice([-1.0, 1.0] if seed % 2 else [-1.0, -1.0, 0.0], rows)
    whole = linear_programmes.recession_direction(design, signs)
    monkeypatch.setattr(linear_programmes, "_FEW_LEVELS", 0)
    direction, moved = linear_programmes.recession_direction(design, signs)
    move = design.predict(direction)
    assert moved.any() == whole[1].any()
    assert (signs * move).min() > -1e-6 and np.abs(move[signs == 0]).max(initial=0) < 1e-6
