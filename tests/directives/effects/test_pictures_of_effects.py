"""What $EFFECTS draws."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import last, loaded, sample

from glimpy.render.json_lines import json_line
from glimpy.render.plot_at_terminal import plot_text


def figure_of(session, arguments=""):
    return last(session.run(f"$effects {arguments} $"), "figure")


def test_levels_at_the_terminal():
    """The rates of the levels are in the ratios 1 : 2 : 4."""
    session, _ = loaded(
        "$yvar y $error p $offset %log(t) $fit a $", a=["low", "mid", "top"], y=[60, 60, 40], t=[6, 3, 1]
    )
    *_, low, mid, top, _, numbers = plot_text(figure_of(session), 60, 24, False).split("\n")
    for line, ratio, bar in ((low, " 1 ", 6), (mid, " 2 ", 3), (top, " 4 ", 1)):
        assert line.index("●") == numbers.index(ratio) + 1
        assert line.count("▇") == bar


def test_a_curve_for_each_level_stays_within_its_data():
    (panel,) = figure_of(sample("$yvar y $fit a*r"), "a.r").panels
    assert [(own.x[0], own.x[-1]) for own in panel.series if own.style == "line"] == [(2, 14), (3, 17), (6, 18)]
    assert panel.spread.amounts.sum() == 12


def test_two_variates_make_a_surface():
    session = sample("$yvar y $fit x*r")
    (panel,) = figure_of(session, "(base='x=1 r=2') x.r").panels
    _, of_x, of_r, of_both = session["%pe"]
    assert panel.surface.heights[-1, 0] == pytest.approx(3 * (of_x + 2 * of_both))
    assert panel.surface.heights[0, -1] == pytest.approx(16 * (of_r + of_both))
    assert sum(series.style == "line" for series in panel.series) == 3


def test_hundreds_of_levels_and_long_labels_fit_the_screen():
    many = [f"a name that goes on and on, number {place}" for place in range(200)] * 2
    few = np.resize(["one " * 30, "two " * 30, "三" * 30], 400)
    session, _ = loaded("$yvar y $fit a + b + b.x $", a=many, b=few, x=np.sin(np.arange(400)), y=np.arange(400) % 7)
    lines = plot_text(figure_of(session), 80, 24, False).split("\n")
    assert len(lines) < 50 and max(map(len, lines)) <= 80
    session.run("$effects 'a.svg' a")
    assert 10 < Path("a.svg").read_text().count("<!-- a name") <= 24


def test_many_terms_are_all_in_the_table():
    columns = {f"x{place}": column for place, column in enumerate(np.random.default_rng(0).integers(0, 2, (40, 90)))}
    session, _ = loaded(f"$yvar y $fit {'+'.join(columns)} $", y=np.arange(90), **columns)
    table, figure, note = session.run("$effects")
    assert (len(table), len(figure.panels), note.code) == (81, 36, "too-many-panels")


def test_files_the_report_and_json():
    session = sample("$yvar y $error p $fit a + x*r")
    table, _ = session.run("$effects 'e.pdf' x.r")
    session.run("$report (clear) $effects (file='e.png') a $report 'r.html'")
    assert Path("e.png").read_bytes()[1:4] == b"PNG" and Path("e.pdf").read_bytes()[:4] == b"%PDF"
    assert "rate ratios for Y" in Path("r.html").read_text() and "image/png" in Path("r.html").read_text()
    record = json.loads(json_line(table))
    assert (record["kind"], record["scale"], record["base"]) == ("effects", "relativity", {"X": 2, "R": 10})
    assert record["rows"][0]["ratio"] == pytest.approx(np.exp(record["rows"][0]["estimate"]))


def test_evenly_spread_data_have_level_bars_at_the_terminal():
    session, _ = loaded("$yvar y $fit x $", x=np.arange(101), y=np.arange(101) % 7)
    bars = plot_text(figure_of(session), 80, 24, False).split("\n")[-1].strip()
    assert len(bars) > 50 and set(bars[1:-1]) == {"█"}


def test_each_cell_of_an_interaction_has_its_own_bar():
    cells = {"a": list("ppqqrr"), "b": list("uvuvuv"), "y": [5, 6, 7, 8, 9, 0], "t": [1, 6, 4, 2, 3, 0]}
    table, figure = loaded("$yvar y $error p $weight t $fit a*b $", **cells)[0].run("$effects a.b")[:2]
    lines = [line for line in plot_text(figure, 80, 24, False).split("\n") if "|" in line]
    assert [line.count("▇") for line in lines] == list(table["exposure"]) == cells["t"]


def test_each_curve_has_bars_where_its_own_units_are():
    x = np.arange(40)
    session, _ = loaded("$yvar y $fit a*x $", x=x, a=np.where(x < 20, "low", "top"), y=x % 7)
    figure = figure_of(session, "a.x")
    assert figure.panels[0].spread.groups.tolist() == [list(x < 20), list(x >= 20)]
    low, top, keys = plot_text(figure, 80, 24, False).split("\n")[-3:]
    assert (low.split()[0], top.split()[0]) == (keys.split()[0], keys.split()[3])
    first, second = (np.flatnonzero([mark in "▁▂▃▄▅▆▇█" for mark in line]) for line in (low, top))
    assert first[-1] <= second[0] and min(len(first), len(second)) > 25
