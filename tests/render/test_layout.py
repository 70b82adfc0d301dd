import re
from pathlib import Path

import numpy as np
import pytest
from helpers import last, sample, shown
from rich.cells import cell_len

from glimpy.render.documents import html
from glimpy.render.plot_at_terminal import plot_text
from glimpy.render.plot_in_characters import Axis
from glimpy.results import Column, Figure, Panel, Series, Table


@pytest.fixture(scope="module")
def checks():
    return last(sample("$yvar y $error p $fit a + x").run("$check"), "figure")


def screen(figure, columns, rows, colour=True):
    return re.sub(r"\x1b\[[0-9;]*m", "", plot_text(figure, columns, rows, colour)).split("\n")


@pytest.mark.parametrize("colour", [True, False])
@pytest.mark.parametrize(("columns", "rows"), [(80, 24), (100, 40), (120, 50), (200, 60), (160, 20), (50, 70)])
def test_check_fits_the_screen_with_the_prompt(checks, columns, rows, colour):
    lines = screen(checks, columns, rows, colour)
    assert len(lines) <= rows - 5
    assert max(map(cell_len, lines)) <= columns
    assert all(panel.title in "\n".join(lines) for panel in checks.panels)


def test_with_no_room_panels_scroll_and_are_not_cut(checks):
    lines = screen(checks, 44, 20)
    assert max(map(cell_len, lines)) <= 44
    assert [line for line in lines if line in [panel.title for panel in checks.panels]] == [
        panel.title for panel in checks.panels
    ]


def test_piped_panels_go_two_across(checks):
    lines = shown([checks]).split("\n")
    assert lines[0].split("  ")[-1] == "Half-Normal plot"
    assert max(map(len, lines)) <= 80
    assert lines[-1] == "of note: unit 6, unit 10, unit 7; in Influence, unit 8, unit 4, unit 10"


@pytest.mark.parametrize("count", [2, 3, 5, 7, 9, 12])
def test_any_number_of_panels(count):
    x = np.array([0.0, 1e6, 2e6])
    panels = [Panel([Series(x, x * 10.0**-i, label="群")], "x", "y", f"panel {i}.") for i in range(count)]
    lines = screen(Figure(panels), 160, 50)
    assert len(lines) <= 45 and max(map(cell_len, lines)) <= 160
    assert re.findall(r"panel (\d+)\.", "\n".join(lines)) == [str(i) for i in range(count)]
    assert len(re.findall("[▖▗▘▝]", "\n".join(lines))) == 3 * count


@pytest.mark.parametrize("rows", [5, 6, 9, 12])
@pytest.mark.parametrize("ends", [(-2.1, 2.3), (0, 1e-9), (1e6, 1e6 + 7), (3, 3), (-0.5, 0.5), (0.04, 0.44)])
def test_a_short_axis_holds_its_values(rows, ends):
    axis = Axis.by_rows([np.array(ends, dtype=float)], rows, False)
    assert axis.cells <= rows
    assert axis.edges[0] <= ends[0] <= ends[1] <= axis.edges[1]
    np.testing.assert_allclose([float(label) for label in axis.labels], axis.ticks, rtol=1e-11)


def test_a_wide_table_is_split_into_panes_that_name_their_rows():
    numbers = [Column(str(j), f"c{j}", [1000.5 + j]) for j in range(40)]
    page = html.fragment(Table("wide", [Column("name", "name", ["first"], "text"), *numbers], digits=5))
    widths = [int(width) for width in re.findall(r"--across:(\d+)", page)]
    assert len(widths) == page.count(">first<") > 1
    assert max(widths) <= 125
    assert re.findall(r'data-heading="c(\d+)">([\d.]+)<', page) == [(str(j), str(1000.5 + j)) for j in range(40)]


def test_estimates_with_long_labels_stay_in_one_pane():
    name = "a_long_name_" * 8
    sample(f"$calc {name} = x $yvar r $error b n $fit a*{name} $display p $report 'r.html'")
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.count("<table>") == 1
    assert page.count('class="label long"') == 3
