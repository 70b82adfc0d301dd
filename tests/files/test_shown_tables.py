"""$EXPORT (TABLE). Expected values are from R's summary and vcov of glm(y ~ a + x, poisson) on the sample."""

import csv
from pathlib import Path

import pytest
from helpers import fault_of, loaded, sample
from markdown_it import MarkdownIt
from python_calamine import CalamineWorkbook

POISSON = "$yvar y $error p $fit a + x"
ODD = "$calc y = y*(a<3) : twice = 2*x $yvar y $error p $fit a + x + twice"
MIXED = "$yvar y $random b $fit x $display e"


def rows_of(script, **options):
    sample(f"{script} $export (table) 't.csv'")
    return list(csv.reader(Path("t.csv").read_text(encoding="utf-8-sig").splitlines(), **options))


def sheets(name):
    book = CalamineWorkbook.from_path(name)
    return {sheet: book.get_sheet_by_name(sheet).to_python() for sheet in book.sheet_names}


def test_estimates_have_their_labels_and_every_digit():
    session = sample(f"{POISSON} $display e $export (table) 't.xlsx' $export (table) 't.csv'")
    head, *rows = csv.reader(Path("t.csv").read_text().splitlines())
    assert head == ["parameter", "estimate", "s.e."]
    assert [row[0] for row in rows] == ["1", "A(2)", "A(3)", "X"]
    assert float(rows[3][1]) == pytest.approx(0.386069279724, rel=1e-9)
    assert [float(row[1]) for row in rows] == list(session["%pe"])
    assert sheets("t.xlsx") == {
        "estimates": [head, *([label, float(estimate), float(error)] for label, estimate, error in rows)],
        "notes": [["sheet", "note"], ["estimates", "scale parameter 1.000"]],
    }


def test_aliased_infinite_and_missing_entries_say_so():
    rows = {row[0]: row[1:] for row in rows_of(f"{ODD} $display e")}
    assert (rows["A(3)"], rows["TWICE"]) == (["-Inf", "infinite"], ["0", "aliased"])
    assert rows_of("$assign u = 1, *, 3 : v = 5 $look 1 3 u v") == [
        ["unit", "U", "V"],
        ["1", "1", "5"],
        ["2", "NA", ""],
        ["3", "3", ""],
    ]
    sample(f"{ODD} $display a $export (table) 't.tex'")
    assert r"A(3) & $-\infty$ & infinite \\" in " ".join(Path("t.tex").read_text().split())


def test_a_triangle_is_headed_by_its_parameters():
    head, *rows = rows_of(f"{POISSON} $display v")
    assert head == ["parameter", "1", "A(2)", "A(3)", "X"]
    assert (float(rows[1][2]), rows[1][3]) == (pytest.approx(0.0619043316757, rel=1e-4), "")


def test_tables_keep_the_layout_that_was_shown():
    assert rows_of("$tabulate the y total for a;b")[:2] == [
        ["A", "B(1)", "B(2)", "B(3)", "B(4)"],
        ["1", "2", "7", "6", "15"],
    ]
    assert [row[0] for row in rows_of(f"{POISSON} $anodev $print 'no table'")] == ["term", "null", "A", "X", "residual"]
    assert rows_of("$calc 1/4") == [["1/4"], ["0.25"]]


def test_a_decimal_comma():
    sample("$assign v = 0.5 $look v $export (table decimal=',') 't.csv'")
    assert Path("t.csv").read_text() == "unit;V\n1;0,5\n"


def test_of_several_tables():
    session = sample(MIXED)
    (first,) = session.run("$export (table) 't.csv'")
    assert first.fields["tables"] == ["estimates"] and "(table=2) would write 'dispersions" in first.text
    assert session.run("$export (table=2) 't.csv'")[0].fields["tables"] == ["dispersion"]
    assert Path("t.csv").read_text().startswith("parameter,estimate,s.e.,antilog\n")
    session.run("$export (table) 't.md' $fit a $means (pairs) a $export (table) 't.xlsx'")
    assert Path("t.md").read_text().count("| parameter") == 2
    assert list(sheets("t.xlsx")) == ["derived", "derived 2", "for a paper", "for a paper 2", "notes"]


LABELS = ["=1+1", "NA", 'a,"b"', "[x]*y*|z_1_", r"50% & $5 #1 {~^\}", "<b>é--"]


def exported(suffix):
    loaded(f"$look g v $export (table) 't.{suffix}'", g=LABELS, v=[-1.23456e-7, 1, 2, 3, 4, 5])
    return Path(f"t.{suffix}")


def test_labels_come_through_as_text():
    assert [row[1] for row in sheets(str(exported("xlsx")))["values"][1:]] == LABELS
    rows = list(csv.reader(exported("csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row[1] for row in rows[1:]] == ["'=1+1", "'NA", *LABELS[2:]]


def test_markdown_reads_back_with_the_printed_digits():
    tokens = MarkdownIt().enable("table").parse(exported("md").read_text(encoding="utf-8"))
    cells = [[(child.type, child.content) for child in token.children] for token in tokens if token.type == "inline"]
    assert cells[4::3] == [[("text", label)] for label in LABELS]
    assert cells[5] == [("text", "-1.235e-07")]


def test_latex_is_escaped():
    text = exported("tex").read_text(encoding="utf-8")
    assert r"$-1.235 \times 10^{-7}$" in text
    assert r"{[}x]{*}y{*}\textbar{}z\_1\_" in text
    assert r"50\% \& \$5 \#1 \{\textasciitilde{}\textasciicircum{}\textbackslash{}\}" in text
    assert r"\textless{}b\textgreater{}é-{}-" in text


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$export (table) 't.csv'", "no table has been shown"),
        ("$look x $export (table) 't.doc'", ".md or .tex"),
        ("$look x $export (table) 't.csv' x", "takes no vectors"),
        ("$look x $export (table=2) 't.csv'", "from 1 to 1"),
        ("$look x $export (table sep=';') 't.tex'", "does not apply"),
    ],
)
def test_faults(script, words):
    assert words in str(fault_of(sample(), script))
    assert not list(Path().glob("t.*"))
