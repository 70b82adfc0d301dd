"""The options that every picture takes."""

import struct
from pathlib import Path

import pytest
from helpers import fault_of, last, sample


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
