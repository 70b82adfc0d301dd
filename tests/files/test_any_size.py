"""The size of a text file never changes what is read from it, what is said, or what is refused."""

import random
from pathlib import Path
from unittest import mock

import pytest
from helpers import shown
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as some
from importing import contents, imported

import glimpy
from glimpy.files.tables.text import long_columns, reading

ROWS = 340
"""Past those from which the form is decided."""
KINDS = {
    "measure": lambda draw, i: f"{draw.gauss(0, 50):.5f}",
    "three decimals": lambda draw, i: f"{draw.uniform(1, 900):.3f}",
    "rounded": lambda draw, i: str(draw.randrange(400) / 4),
    "late fractions": lambda draw, i: str(i + 0.25 if i > 320 else i),
    "prices": lambda draw, i: f"{draw.randrange(900) / 4 * (i % 3):.2f}",
    "serial": lambda draw, i: str(i),
    "count": lambda draw, i: str(draw.randrange(4)),
    "code": lambda draw, i: f"{i:04}",
    "grouped": lambda draw, i: f"{draw.randrange(3000):,}",
    "money": lambda draw, i: f"{draw.uniform(0, 3000):,.2f}",
    "gappy": lambda draw, i: draw.choice(["", "NA", f"{draw.random():.4f}", f"{draw.random():.4f}"]),
    "label": lambda draw, i: draw.choice(["a", "b c", "é"]),
    "word": lambda draw, i: draw.choice(["a", "b"]),
    "date": lambda draw, i: f"{1 + i % 28}/{1 + i % 12}/2020",
}
ODD_CELLS = [
    *("", " ", "NA", "-", "nan", "-nan", "inf", "1e999", "-99", "-99.0", "<5", "3+", "x", "TRUE", "12:30", "5%", "$5"),
    *(
        "1.234",
        "1,234",
        "1,5",
        "1.5",
        "1.50",
        "1.234,5",
        "1,234.5",
        "007",
        "0335",
        "335.0",
        "3e2",
        "7.0",
        "1e2",
        "1d2",
        "+7",
        " 7 ",
        "7 ",
        "\xa07",
    ),
    *("9007199254740993", '5"', '"', '""', '"7"', ' "a" ', '"a""b"', '"a,b;c"', '"a\nb"', '"a"b', "'7", "\t", "7\r"),
]
ODD_LINES = ["", " ", "{0}", "{0}{0}", '""{0}""', "1", "Source: us", "1{0}2{0}3{0}4{0}5", "---{0}---", "x{0}y", "\x1a"]
OPTIONS = ["", "(rows=330)", "(missing='-99|<5')", "(missing='')", "(text='c0')", "(decimal=',')", "(decimal='.')"]
rows = some.integers(0, ROWS - 1) | some.integers(ROWS - 15, ROWS - 1)


@some.composite
def files(draw):
    numbers, separator = random.Random(draw(some.integers(0, 9))), draw(some.sampled_from(",,;;\t| "))
    kinds = draw(some.lists(some.sampled_from(list(KINDS)), min_size=1, max_size=4))
    marks = str.maketrans(".,", ",." if draw(some.booleans()) else ".,")
    quoting, padding = draw(some.sampled_from(["", "", "all"])), draw(some.sampled_from(["", "", "", " "]))

    def written(cell):
        return f'"{cell}"' if quoting or separator in cell or (separator == " " and not cell) else cell

    table = [[written(KINDS[kind](numbers, i).translate(marks)) for kind in kinds] for i in range(ROWS)]
    for row, column, cell in draw(
        some.lists(some.tuples(rows, some.integers(0, 3), some.sampled_from(ODD_CELLS)), max_size=2)
    ):
        table[row][column % len(kinds)] = cell
    ending = draw(some.sampled_from(["", "", "", separator]))
    lines = [(separator + padding).join(row) + ending for row in table]
    for row, line in draw(some.lists(some.tuples(rows, some.sampled_from(ODD_LINES)), max_size=1)):
        lines.insert(row, line.format(separator))
    headings = [f"c{i}" for i in range(len(kinds))]
    headings[-1] += draw(some.sampled_from(["", "", ' 5"'])) * (len(kinds) > 1)
    title = draw(some.sampled_from([[], [], ["A title", ""], ['# 5" pots']]))
    line_end = draw(some.sampled_from(["\n", "\n", "\r\n", "\r", "\r\r\n"]))
    text = line_end.join([*title, separator.join(headings), *lines]) + line_end * draw(some.integers(0, 2))
    return text.encode(draw(some.sampled_from(["utf-8", "utf-8", "utf-8-sig", "cp1252", "utf-16"])))


def outcome(content, options):
    try:
        session, results = imported(content, options)
    except glimpy.Fault as fault:
        return str(fault)
    return shown(results), contents(session)


@pytest.mark.sweep
@settings(max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(files(), some.sampled_from(["", "", "", *OPTIONS]))
def test_the_bulk_reader_agrees_with_the_reader_of_rows(content, options):
    by_rows = outcome(content, options)
    with mock.patch.object(reading, "LARGE", 1), mock.patch.object(long_columns, "FEW_DISTINCT", 20):
        assert outcome(content, options) == by_rows


CLEAN = "x,g,k\n" + "".join(f"{i / 8},{'aé'[i % 2]},{i % 5}\n" for i in range(ROWS))
IRREGULAR = {
    "clean": CLEAN,
    "cp1252": CLEAN.encode("cp1252"),
    "utf-16": CLEAN.encode("utf-16"),
    "title": 'Pots of 5"\n\n' + CLEAN,
    "inch heading": CLEAN.replace("g", 'g"'),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " "),
    "padded quotes": CLEAN.replace(",a,", ', "a" ,'),
    "empty rows": CLEAN.replace("\n40.0,", '\n\n"","",""\n40.0,') + "\n",
    "trailing commas": CLEAN.replace("\n", ",\n").replace("k,", "k"),
    "old mac": CLEAN.replace("\n", "\r"),
}


@pytest.mark.parametrize("form", IRREGULAR)
def test_a_little_irregularity_is_still_read_in_bulk(monkeypatch, form):
    monkeypatch.setattr(reading, "LARGE", 1)
    monkeypatch.delattr(reading, "_row_by_row")
    expected = {"X": [i / 8 for i in range(ROWS)], "G": ["a", "é"] * (ROWS // 2), "K": [i % 5 for i in range(ROWS)]}
    assert contents(imported(IRREGULAR[form])[0]) == expected


@pytest.mark.parametrize("count", [1000, 120_000])
def test_a_real_size(count):
    cells = ["1.234" if i == 900 else str(i % 900) for i in range(count)]
    Path("t.csv").write_text("id;price;count\n" + "".join(f"{i};{i % 9},5;{cell}\n" for i, cell in enumerate(cells)))
    assert (Path("t.csv").stat().st_size > reading.LARGE) == (count > 1000)
    session = glimpy.Session()
    session.load("t.csv")
    assert [session[name][900] for name in ("id", "price", "count")] == [900, 0.5, 1234]
    assert len(session["id"]) == count


@pytest.mark.parametrize("last", ["1,a", "1,a,2,3", "<5,a,2", "1,a\n1,a,2,3"])
def test_late_trouble_is_placed(monkeypatch, last):
    monkeypatch.setattr(reading, "LARGE", 1)
    assert outcome(f"{CLEAN}{last}\n", "").startswith(f"t.csv:{ROWS + 2}:")
