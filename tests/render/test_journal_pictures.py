"""Pictures are readable in grey and at the width of a journal's column, and the same on every run."""

from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample
from legibility import flaws, words_drawn

from glimpy.render.plot_in_characters import ratio_ticks
from glimpy.render.plot_in_file import laid_out, plot_bytes

LONG = "Age at the time of first registration with the clinic, in completed years, from the hospital record"
ARMS = ["placebo with usual care and advice", "D-penicillamine, 1 g daily for two years", "_under $5 or $6, 10% β ≥"]


def trial(script):
    unit = np.arange(60)
    session, _ = loaded(f"$label x '{LONG}'", arm=np.resize(ARMS, 60), x=unit * 12345, y=unit * 7 % 11 + 1)
    return last(session.run(script), "figure")


@pytest.mark.parametrize(
    "script",
    [
        f"$graph (width='85mm' title='{LONG}') x x arm",
        "$graph (width='85mm' logy) y arm",
        "$calc w = 12345 $kaplan (width='85mm' weight=w every=1) y y>3 arm",
        "$yvar y $error p $fit arm*x $graph (forest width='85mm')",
    ],
)
def test_long_labels_fit_a_column(script):
    assert not flaws(trial(script))


def test_wrapping_loses_no_word_and_text_stays_text():
    words = [text.replace("\n", " ") for text, *_ in words_drawn(trial("$graph (width='85mm') y x arm"))[0]]
    assert {LONG, *ARMS} <= set(words)


def test_series_differ_in_more_than_colour():
    with laid_out(trial("$graph (lines points) y x arm")) as (canvas, _):
        (axes,) = canvas.axes
        for lines in (axes.lines, axes.get_legend().get_lines()):
            assert len({line.get_marker() for line in lines} - {"None"}) == 3
            assert len({str(line._unscaled_dash_pattern) for line in lines if line.get_linestyle() != "None"}) == 3


@pytest.mark.parametrize("file_format", ["png", "svg", "pdf"])
def test_the_same_bytes_on_another_day(file_format, monkeypatch):
    figure, contents = trial("$graph (width=2) y y"), set()
    for seconds in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)
        contents.add(plot_bytes(figure, file_format))
    (content,) = contents
    assert file_format != "pdf" or (b"/FontFile2" in content and b"/Type3" not in content)


def test_a_picture_that_is_too_small_is_saved_with_a_warning():
    results = sample("$yvar y $fit a*b + x").run("$graph (forest file='p.png' height=1 dpi=50)")
    assert "crowded-picture" in codes(results) and Path("p.png").exists()


def test_too_many_pixels():
    assert "too many pixels" in fault_of(sample(), "$graph (file='p.png' width=30 dpi=2400) y x").message


@pytest.mark.parametrize(
    ("ends", "ticks"),
    [((0.9, 1.3), [0.9, 1, 1.1, 1.2, 1.3]), ((0.2, 20), [0.2, 0.5, 1, 2, 5, 10, 20]), ((1e-9, 1e9), [1e-6, 1, 1e6])],
)
def test_ratios_have_round_ticks(ends, ticks):
    choices = list(ratio_ticks(*ends))
    assert all(1 in choice for choice in choices[:2])
    assert any(set(ticks) <= set(choice) for choice in choices)
