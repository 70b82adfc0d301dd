"""What an author meets on the way to a paper: wide tables, footnotes, and exposures that are coded 0 and 1."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import fault_of, last, loaded, sample

from glimpy.render.cells import grid
from glimpy.render.documents import html, latex
from glimpy.render.table_lines import fitted_lines
from glimpy.results import Column, Table

ESTIMATE = "0.983 (0.970 to 0.996)"
COHORT = {
    "smoke": [0] * 8 + [1] * 8,
    "age": [20, 25, 30, 35] * 4,
    "g": [1, 1, 1, 1, 2, 2, 2, 2] * 2,
    "y": [0, 1, 0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0],
}


def side_by_side(fits, labels, has_p=False, roles=None):
    columns = [Column("term", "", labels, "text")]
    for fit in range(fits):
        columns.append(Column("ratio", "Ratio (95% CI)", [ESTIMATE] * len(labels), "formatted", spanner=f"M{fit}"))
        columns += [Column("p", "p", ["0.012"] * len(labels), "formatted", spanner=f"M{fit}")] * has_p
    return grid(Table("side_by_side", columns, roles=roles or {}))


@pytest.mark.parametrize(("fits", "has_p"), [(3, True), (4, False)])
def test_long_labels_are_folded_before_latex_splits_a_table(fits, has_p):
    source = latex.written(side_by_side(fits, ["Weight of the mother at her last visit (lb)"], has_p))
    assert source.count(r"\begin{table}") == 1


def test_the_panes_of_a_split_table_are_of_like_width():
    lines = [line.text for line in fitted_lines(side_by_side(5, ["Age"]), 80, "-")]
    assert [len(found) for line in lines if (found := re.findall(r"M\d", line))] == [3, 2]


def test_a_row_has_all_its_limits_beneath_or_none():
    cells = [("Drug", ["133 (42.9%)", "37 (12.3%)"]), ("Placebo (N = 304)", ["163 (53.6%)", "9 (9.7%)"])]
    columns = [Column("", "", ["Men", "Well"], "text"), *(Column("n", *own, "formatted") for own in cells)]
    lines = [line.text.split() for line in fitted_lines(grid(Table("baseline", columns)), 28, "-")]
    assert lines[-2:] == [["Well", "37", "9"], ["(12.3%)", "(9.7%)"]]


def test_the_summary_rows_do_not_go_to_a_page_alone():
    for count in range(30, 45):
        labels, roles = ["Level"] * count + ["Units", "Events"], dict.fromkeys((count, count + 1), "summary")
        last_page = latex.written(side_by_side(1, labels, roles=roles)).split(r"\begin{table}")[-1]
        assert all(label in last_page for label in ("Level", "Units", "Events"))


def test_a_page_allows_for_headings_in_bold_capitals():
    """In DejaVu Sans Bold the word is 4.0 em wide, and its padding 1.2 em. A character is taken to be 0.6 em."""
    page = html.fragment(Table("values", [Column("SMOKE", "SMOKE", [1.0], "integer")] * 10))
    assert int(re.search(r"--across:(\d+)", page)[1]) * 0.6 >= 10 * 5.2


def paper(script, session=None):
    (session or sample()).run(f"{script}\n$report (code=no) 'p.html'")
    return Path("p.html").read_text(encoding="utf-8").partition("</head>")[2]


def test_a_title_is_a_note_only_if_the_caption_has_not_said_it():
    tests = "$yvar y $error p $fit a*x\n!> Table: {}\n$anodev all"
    assert "<p>Every term, by type III tests.</p>" in paper(tests.format("Tests"))
    page = paper(tests.format("Type III tests of every term, by likelihood"))
    assert "Every term" not in page and "<p>Likelihood-ratio tests.</p>" in page


def test_a_paper_gives_a_warning_once():
    session, _ = loaded(y=[1, 2, 4, 3, 6], x=[1, 2, np.nan, 4, 5], z=[1, 0, 0, 1, 1])
    assert paper("$yvar y $fit x $fit +z", session).count("left out for missing values") == 1


def test_a_figure_keeps_its_width_on_a_page():
    assert 'style="width:3.35in"' in paper("$graph (width='85mm') y x")


def test_an_indicator_needs_no_values():
    """The risks are 2/8 and 5/8."""
    session, results = loaded("$factor g $yvar y $error b $fit smoke $means (ratios) smoke", **COHORT)
    assert last(results, "derived")["estimate"] == pytest.approx([2.5])
    session.run("$fit smoke + g + age")
    for asked, spelled_out in (
        ("(ratios within=smoke) g", "(ratios within=smoke) g;smoke=0,1"),
        ("(slope within=smoke) age", "(slope) age;smoke=0,1"),
    ):
        assert session.run(f"$means {asked}")[0].rows == session.run(f"$means {spelled_out}")[0].rows
    assert "AGE=1,2" in fault_of(session, "$means age").hint


@pytest.mark.parametrize(("cases", "is_noted"), [(1, True), (10, False)])
def test_a_slope_from_few_trials_has_a_note(cases, is_noted):
    script = f"$calc w = {cases} + 0*y $weight (cases) w $yvar y $error b $fit age $means (slope) age"
    assert any("too narrow" in note for note in last(loaded(script, **COHORT)[1], "derived").notes) == is_noted


def test_a_picture_of_survival_says_to_what_time():
    results = loaded("$factor g $yvar age $error cox y $fit g $means (plot times=25) g", **COHORT)[1]
    assert last(results, "figure").panels[0].title == "AGE 25"


def test_zeros_that_never_occur_have_no_histogram():
    results = loaded("$yvar age $error p $fit smoke $check (simulated=40)", **COHORT)[1]
    titles = [panel.title for panel in last(results, "figure").panels]
    assert "Simulated dispersion" in titles and "Simulated zeros" not in titles


def test_an_ordinal_table_says_which_way_a_ratio_points():
    results = sample().run(
        "$group size = y intervals *, 5, 12, * $yvar size $error ordinal $fit x $compare (estimates)"
    )
    assert "a ratio above 1 favours the later categories of SIZE" in " ".join(last(results, "side_by_side").notes)


def test_means_in_one_column_have_the_same_decimal_places():
    """The margins of error are 0.21 and 0.070."""
    y = np.concatenate([np.tile([3.3, 3.9], 4), np.tile([3.2, 3.8], 36)])
    _, results = loaded("$factor g $yvar y $fit g $means g", y=y, g=[1] * 8 + [2] * 72)
    assert list(last(results, "derived").paper["estimate"]) == ["3.60 (3.39 to 3.81)", "3.50 (3.43 to 3.57)"]
