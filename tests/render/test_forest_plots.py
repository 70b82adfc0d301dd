"""$GRAPH (FOREST)."""

import math

import pytest
from helpers import fault_of, last, loaded, sample
from legibility import flaws

from glimpy.render.plot_at_terminal import plot_text
from glimpy.render.plot_in_file import laid_out

TABLE = {"arm": ["control", "drug"], "r": [10, 20], "n": [50, 50]}
TWO_FITS = "$yvar y $error p $fit a $store m1 $fit +x $store m2 $label m2 'Adjusted' "


def forest_of(session, script):
    figure = last(session.run(script), "figure")
    return figure, figure.panels[0], figure.panels[0].forest


def test_an_odds_ratio_has_woolfs_limits():
    session, _ = loaded("$yvar r $error b n $fit arm $label arm 'Treatment'", **TABLE)
    _, panel, forest = forest_of(session, "$graph (forest)")
    assert [row.name for row in forest.rows] == ["Treatment", "control", "drug"]
    reach = math.exp(1.959964 * math.sqrt(1 / 10 + 1 / 40 + 1 / 20 + 1 / 30))
    (reference,), (drug,) = forest.rows[1].estimates, forest.rows[2].estimates
    assert drug[:3] == pytest.approx((8 / 3, 8 / 3 / reach, 8 / 3 * reach))
    assert (reference.text, drug.text, forest.heading) == (
        "1 (reference)",
        "2.67 (1.09 to 6.52)",
        "Odds ratio (95% CI)",
    )
    assert panel.log_x and panel.x_limits[0] < 1 and drug.upper < panel.x_limits[1]


def test_marks_stand_over_their_ticks_at_the_terminal():
    session, _ = loaded("$yvar r $error p $fit arm", **TABLE)
    figure, _, _ = forest_of(session, "$graph (forest x=0.5,4)")
    _, _, control, drug, _, ticks, _ = plot_text(figure, 80, 24, False).split("\n")
    assert (control.index("●"), drug.index("●")) == (ticks.index(" 1 ") + 1, ticks.index(" 2 ") + 1)
    assert drug.endswith("─>  2.00 (0.94 to 4.27)")


def test_an_infinite_estimate_is_an_arrow_and_squashes_nothing():
    session, _ = loaded("$yvar r $error b n $fit g", g=list("abc"), r=[10, 20, 50], n=[50] * 3)
    figure, panel, _ = forest_of(session, "$graph (forest)")
    row = plot_text(figure, 80, 24, False).split("\n")[4]
    assert ">" in row and "●" not in row and panel.x_limits[1] <= 10


def test_several_fits_are_dodged_and_share_a_reference():
    figure, _, forest = forest_of(sample(TWO_FITS), "$graph (forest width='85mm') m1 m2")
    assert forest.fits == ["M1", "Adjusted"]
    assert [[place for place, _ in row.drawn()] for row in forest.rows] == [[], [0], [0, 1], [0, 1], [1]]
    with laid_out(figure) as (canvas, _):
        marks = [line for line in canvas.axes[0].lines if line.get_marker() in ("o", "s")]
        assert len({line.get_ydata()[0] for line in marks}) == len(marks) == 6
    assert not flaws(figure)


def test_some_terms_on_the_scale_of_the_predictor():
    session = sample("$yvar y $error p $fit a + %log(x)")
    _, panel, forest = forest_of(session, "$graph (forest only='x' ratios=no crude)")
    (row,) = forest.rows
    assert (row.estimates[1].value, forest.null, panel.log_x) == (pytest.approx(session["%pe"][-1]), 0, False)
    assert forest.fits == ["Crude", "Adjusted"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$error n $fit x $store m3 $graph (forest) m1 m3", "cannot share an axis"),
        ("$graph (forest only='b')", "no term that is drawn involves B"),
        ("$graph (forest logy)", "not for a forest plot"),
        ("$graph (crude) y x", "only for a forest plot"),
        ("$fit $graph (forest)", "no effects to draw"),
        ("$graph (forest) y", "no fit is stored as Y"),
    ],
)
def test_refusals(script, message):
    assert message in fault_of(sample(TWO_FITS), script).message


def test_the_options_of_a_scatter_plot_keep_their_abbreviations():
    _, panel, _ = forest_of(sample("$number i = 30"), "$graph (p r=9 c=40 y=0,i) y x")
    assert (panel.series[0].style, panel.y_limits) == ("points", (0, 30))


def test_a_short_axis_of_effects_has_round_ratios_at_the_terminal():
    session, _ = loaded("$yvar r $error p $fit arm", arm=["control", "drug"], r=[100000, 80000])
    *_, control, drug, _, ticks = plot_text(last(session.run("$effects"), "figure"), 80, 24, False).split("\n")
    assert (control.index("●"), drug.index("●")) == (ticks.index(" 1", -4) + 1, ticks.index(" 0.8 ") + 2)
