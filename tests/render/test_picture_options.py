"""The options that every picture takes."""

import re
import struct
from pathlib import Path

import pytest
from helpers import fault_of, last, sample, shown
from legibility import flaws

import glimpy
from glimpy.interpreter.registry import DIRECTIVES
from glimpy.language.command import PICTURE_OPTIONS

OPTIONS = "title='Over all' xlabel='Across' ylabel='Up' width='85mm' height=6 dpi=50"
DRAWING = {
    "ACTUAL": "$actual ({}) b x",
    "ANODEV": "$fit -x $anodev ({}) history",
    "CHECK": "$check ({})",
    "EFFECTS": "$effects ({})",
    "GRAPH": "$graph (fit {}) y x a",
    "KAPLAN": "$kaplan ({}) y y<15 a",
    "MEANS": "$means ({}) a",
    "PATH": "$penalty (steps=4) lasso $path ({}) a + x",
    "VALIDATE": "$validate ({}) 2",
}
IN_CHARACTERS = {"PLOT": "$plot ({}) y x", "HISTOGRAM": "$histogram ({}) y"}


def pixels(file):
    return struct.unpack(">II", Path(file).read_bytes()[16:24])


@pytest.mark.parametrize("width", ["4", "'4in'", "'101.6mm'", "'10.16 CM'", "'288pt'", "%a"])
def test_sizes_are_in_inches_unless_they_say(width):
    sample(f"$calc %a = 4 $graph (file='p.png' width={width} height=3.3 dpi=100) y x")
    assert pixels("p.png") == (400, 330)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("width=85", "from 1 to 50 inches, not 85"),
        ("height=-2", "not -2"),
        ("width='3 furlongs'", "cannot be in 'furlongs'"),
        ("width='nan'", "from 1 to 50 inches"),
        ("dpi=0", "dpi must be from"),
        ("height", "needs a value"),
    ],
)
def test_absurd_sizes(option, message):
    assert message in fault_of(sample(), f"$graph (file='p.png' {option}) y x").message
    assert not Path("p.png").exists()


def test_a_directive_keeps_the_abbreviations_of_its_own_options():
    session = sample("$number w = 40")
    (panel,) = last(session.run("$graph (h=0,9 y=0,w t='Top') y x"), "figure").panels
    assert (panel.x_limits, panel.y_limits, panel.title) == ((0, 9), (0, 40), "Top")
    assert last(session.run("$kaplan (w=n) y"), "medians")["units"] == [240]


def test_every_directive_that_draws_is_tried_here():
    """Only `picture` makes a Figure, and it insists that the directive has the options."""
    package = Path(glimpy.__file__).parent
    makers = [file for file in package.rglob("*.py") if re.search(r"(?<!class )\bFigure\(", file.read_text("utf-8"))]
    assert makers == [package / "directives" / "output" / "pictures.py"]
    having = {name for name, own in DIRECTIVES.items() if set(PICTURE_OPTIONS) <= set(own.shape.options)}
    assert having == {*DRAWING, *IN_CHARACTERS}


@pytest.mark.parametrize("name", DRAWING)
def test_every_picture_takes_the_options_and_fits_a_column(name):
    figure = last(sample("$yvar y $error p $fit a + x").run(DRAWING[name].format(OPTIONS)), "figure")
    assert (figure.title if len(figure.panels) > 1 else figure.panels[0].title) == "Over all"
    assert {(panel.x_label, panel.y_label) for panel in figure.panels} == {("Across", "Up")}
    assert figure.size == pytest.approx((85 / 25.4, 6, 50))
    assert not flaws(figure)


@pytest.mark.parametrize("name", IN_CHARACTERS)
def test_plots_in_characters_take_the_words(name):
    note, plot = sample().run(IN_CHARACTERS[name].format(OPTIONS))
    assert note.code == "size-unused" and shown([plot]).startswith("Over all")
    assert re.match("Up (against|by) Across", shown(sample().run(IN_CHARACTERS[name].format("xla='Across' yla='Up'"))))
