"""The picture of $KAPLAN. The numbers at risk and the p are those of R's survival 3.5.3."""

import pytest
from helpers import fault_of, last, loaded
from legibility import words_drawn

from glimpy.render.plot_at_terminal import plot_text

UNITS = {
    "e": [0, 0, 2, 3, 0, 1, 0, 0, 4, 0],
    "t": [4, 6, 7, 8, 9, 5, 2, 3, 10, 6],
    "s": [1, 0, 1, 1, 0, 1, 1, 0, 1, 1],
    "g": [1] * 5 + [2] * 5,
    "w": [1, 2, 3, 1, 2, 2, 1, 1, 4, 1],
}


def figure_of(script):
    return last(loaded(script, **UNITS)[1], "figure")


@pytest.mark.parametrize(
    ("options", "counts"),
    [("", [[5, 5, 5, 4, 2, 0], [5, 5, 3, 2, 1, 1]]), ("(weight=w)", [[9, 9, 9, 8, 3, 0], [9, 9, 7, 5, 4, 4]])],
)
def test_numbers_at_risk(options, counts):
    """From summary(survfit(...), times=seq(0, 10, 2), extend=TRUE)$n.risk."""
    table = figure_of(f"$kaplan {options} t s g").panels[0].at_risk
    assert (table.times.tolist(), table.counts.tolist()) == ([0, 2, 4, 6, 8, 10], counts)


def test_late_entrants_are_not_at_risk_until_they_have_entered():
    """By hand: the weight with e < time <= t, and at 0 that with e = 0. The column at_risk is R's n.risk."""
    results = loaded("$kaplan (weight=w entry=e times=0,2,4,6,8,10) t s g", **UNITS)[1]
    by_hand, table = [[5, 5, 9, 8, 3, 0], [3, 5, 3, 5, 4, 4]], last(results, "survival")
    assert last(results, "figure").panels[0].at_risk.counts.tolist() == by_hand
    assert list(table["at_risk_then"]) == table.paper.columns[2].as_list() == [*by_hand[0], *by_hand[1]]
    assert list(table["at_risk"]) == [9, 9, 9, 8, 3, 0, 5, 5, 7, 5, 4, 4]


def test_none_is_at_risk_before_the_first_entry():
    table = figure_of("$calc t0 = 1.5*(g==2) $kaplan (entry=t0) t s g").panels[0].at_risk
    assert table.counts[:, 0].tolist() == [5, 0]


def test_the_numbers_stand_under_the_ticks():
    figure = figure_of("$calc w = 100*w $kaplan (weight=w every=5 width='85mm') t s")
    middles = {text: (box.x0 + box.x1) / 2 for text, _, box, _ in words_drawn(figure)[0]}
    pairs = (("0", "1800"), ("5", "1500"), ("10", "400"))
    assert [middles[count] for _, count in pairs] == pytest.approx([middles[tick] for tick, _ in pairs], abs=0.5)
    ruler, _, _, counts = plot_text(figure, 80, 24, False).split("\n")[-4:]
    places = [place for place, mark in enumerate(ruler) if mark == "+"]
    assert [counts.index(count) + len(count) // 2 for _, count in pairs] == places


def test_the_legend_and_the_test():
    figure = figure_of("$label g 'Stage' $label t 'Years' $kaplan t s g")
    assert {"Stage 1", "Stage 2", "Years", "Log-rank p = 0.50"} <= {text for text, *_ in words_drawn(figure)[0]}
    assert plot_text(figure, 80, 24, False).endswith("o Stage 1   x Stage 2\nLog-rank p = 0.50")
    assert [own.style for own in figure.panels[0].series] == ["band", "line", "ticks"] * 2


def test_bands_are_named_by_their_limits():
    (panel,) = figure_of("$group size = w intervals *, 2, * $kaplan t s size").panels
    assert (panel.legend_title, panel.at_risk.names) == ("SIZE", ["under 2", "2+"])


def test_parts_can_be_left_out():
    figure = figure_of("$kaplan (bands=no risk=no e=e) t s g")
    assert "band" not in {own.style for own in figure.panels[0].series}
    assert "Number at risk" not in {text for text, *_ in words_drawn(figure)[0]}


@pytest.mark.parametrize("step", ["0", "-1", "0.001", "50"])
def test_absurd_steps(step):
    assert "cannot be a tick every" in fault_of(loaded(**UNITS)[0], f"$kaplan (every={step}) t s").message


def test_the_tables_as_a_paper_has_them():
    """survfit gives a median of 8 for the first group, from 7 to NA, and survival of 0.8 (0.516 to 1) at time 4."""
    _, results = loaded("$label g 'Stage' $label t 'Years' $kaplan (times=4,11) t s g", **UNITS)
    curves, medians = (last(results, kind).paper for kind in ("survival", "medians"))
    assert list(curves["survival"]) == ["80.0 (51.6 to 100.0)", "beyond follow-up", "80.0 (51.6 to 100.0)", "0.0"]
    assert (medians.title, medians["median"][0]) == ("Median survival by Stage", "8 (7 to not reached)")
    assert medians.notes[-1] == "Log-rank p = 0.50."
