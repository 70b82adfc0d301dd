"""One table in every format: it keeps its structure and its text, fits the page, and has the same bytes each time."""

import re
import shutil
import subprocess
import zipfile
from html import unescape
from pathlib import Path

import docx
import pytest
from helpers import fault_of, sample
from markdown_it import MarkdownIt
from python_calamine import CalamineWorkbook

import glimpy
from glimpy.render import text
from glimpy.render.cells import grid, width
from glimpy.render.table_lines import fitted_lines
from glimpy.results import Column, Table

LEVELS = ["[0,5)", "*a* _b_ | `c`", r"50% & $5 #1 {~^\}", "<b>β ≥ é</b>", "=1+1", "<r>&</r>", "東京 😀 ą ễ"]
LONG = "Serum bilirubin at entry to the trial, measured on the morning of the first visit"


def side_by_side(fits=2, groups=1, levels=LEVELS):
    labels = [label for group in range(groups) for label in (f"Stage {group}", *levels)]
    roles = {row: "level" if row % (len(levels) + 1) else "group" for row in range(len(labels))}
    columns = [Column("", "Characteristic", [*labels, LONG, "AIC"], "text")]
    for fit in range(fits):
        cells = [f"{fit}.{row:03} (-1.11 to 1.60)" * (role == "level") for row, role in roles.items()]
        cells += ["2.5e+09 (0 to inf)", "401.2"]
        columns.append(Column("", "Ratio (95% CI)", cells, "formatted", spanner=f"Fit {fit}", footnote="Wald limits."))
    layout = Table("", columns, roles={**roles, len(labels) + 1: "summary"})
    numbers = [Column("term", "term", ["X"], "text"), Column("estimate", "estimate", [1 / 3])]
    return Table("side_by_side", numbers, "Odds & ends 東", ["1. A note."], layout=layout)


def estimates(table):
    return {cell.split()[0] for column in table.layout.columns[1:] for cell in column.values if cell}


def exported(table, suffix, options=""):
    session = glimpy.Session()
    session.interpreter.last_tables = [table]
    session.run(f"$export (table {options}) 't.{suffix}'")
    return Path(f"t.{suffix}")


def test_on_a_screen():
    expected = """\
Odds & ends 東
                                           Fit 0                  Fit 1
                                   ---------------------  ---------------------
 Characteristic                          Ratio (95% CI)†        Ratio (95% CI)†
 ------------------------------------------------------------------------------
 Stage 0
   early                           0.001 (-1.11 to 1.60)  1.001 (-1.11 to 1.60)
 Serum bilirubin at entry to the      2.5e+09 (0 to inf)     2.5e+09 (0 to inf)
  trial, measured on the morning
  of the first visit
 ------------------------------------------------------------------------------
 AIC                                               401.2                  401.2
† Wald limits.
1. A note."""
    assert text.render(side_by_side(levels=["early"])) == expected


@pytest.mark.parametrize("columns", [40, 60, 80, 132])
@pytest.mark.parametrize("fits", [1, 3, 7])
def test_a_wide_table_fits_the_screen_and_names_the_rows_of_each_pane(columns, fits):
    table = side_by_side(fits)
    lines = [line.text for line in fitted_lines(grid(table), columns, "-")]
    assert max(map(width, lines)) <= columns
    assert estimates(table) <= set(" ".join(lines).split())
    assert sum(line.startswith(" AIC") for line in lines) == lines.count("") + 1


def test_each_pane_of_estimates_has_their_labels():
    (table,) = sample("$yvar y $fit a*b").run("$display v")
    lines = [line.text for line in fitted_lines(grid(table), 50, "-")]
    assert sum("A(3).B(4)" in line for line in lines) > lines.count("") > 0


def test_word():
    file = docx.Document(exported(side_by_side(), "docx"))
    (table,) = file.tables
    rows = [[cell.text for cell in row.cells] for row in table.rows]
    assert rows[:2] == [["", "Fit 0", "Fit 1"], ["Characteristic", "Ratio (95% CI)†", "Ratio (95% CI)†"]]
    assert [row[0] for row in rows[2:]] == ["Stage 0", *LEVELS, LONG, "AIC"]
    assert rows[3][2] == "1.001 (-1.11 to 1.60)"
    assert [bool(row._tr.xpath("w:trPr/w:tblHeader")) for row in table.rows[:3]] == [True, True, False]
    assert [bool(row.cells[0].paragraphs[0].paragraph_format.left_indent) for row in table.rows[2:4]] == [False, True]
    assert [own.text for own in file.paragraphs] == ["Odds & ends 東", "† Wald limits.", "1. A note."]


def test_a_wide_table_in_word_stays_within_the_margins():
    wide = side_by_side(fits=9)
    file = docx.Document(exported(wide, "docx"))
    page = file.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    assert len(file.tables) > 1 and all(sum(own.width for own in table.columns) <= room for table in file.tables)
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    assert estimates(wide) <= set(" ".join(cells).split())


def test_html():
    page = exported(side_by_side(groups=90), "html").read_text(encoding="utf-8")
    levels = re.findall(r'class="label level"[^>]*>([^<]*)</td>', page)
    assert list(map(unescape, levels)) == LEVELS * 90
    assert page.count('<tr class="summary">') == 1 and 'colspan="1"><div>Fit 1</div>' in page


def test_markdown():
    tokens = MarkdownIt().enable("table").parse(exported(side_by_side(), "md").read_text(encoding="utf-8"))
    inlines = [token.children for token in tokens if token.type == "inline"][1:]
    assert {child.type for children in inlines for child in children} == {"text"}
    cells = ["".join(child.content for child in children) for children in inlines]
    assert cells[1] == "Fit 0: Ratio (95% CI)†" and cells[-1] == "1. A note."
    assert cells[6:27:3] == ["\u2003" + level for level in LEVELS]


def test_a_workbook_has_the_table_and_then_its_numbers():
    book = CalamineWorkbook.from_path(exported(side_by_side(), "xlsx"))
    shown, numbers = (book.get_sheet_by_name(name).to_python() for name in book.sheet_names)
    assert [row[0] for row in shown[4:11]] == LEVELS
    assert numbers == [["term", "estimate"], ["X", 1 / 3]]
    assert exported(side_by_side(), "csv").read_text() == f"term,estimate\nX,{1 / 3}\n"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_latex_compiles_with_no_package_and_fits_the_page(size):
    levels = [*LEVELS[:-1], "東京 😀 ễ Москва", "W" * 90]
    tables = [side_by_side(fits, groups, levels) for fits, groups in ((1, 1), (3, 12), (7, 1))]
    sources = "".join(exported(table, "tex").read_text(encoding="utf-8") for table in tables)
    paper = rf"\documentclass[{size}]{{article}}\begin{{document}}{sources}\listoftables\end{{document}}"
    Path("paper.tex").write_text(paper, encoding="utf-8")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"], capture_output=True)
    assert re.findall(rb"^(?:!|Overfull|.*Float too large).*", run.stdout, re.MULTILINE) == []
    assert run.returncode == 0 and "東" not in Path("paper.aux").read_text(encoding="utf-8")


def test_characters_that_xml_forbids_are_spelled_out():
    file = docx.Document(exported(side_by_side(levels=["a\x01\x0b\uffff"]), "docx", "title='b\x02'"))
    assert (file.paragraphs[0].text, file.tables[0].cell(3, 0).text) == (r"b\x02", r"a\x01\x0b\uffff")


@pytest.mark.parametrize("suffix", ["docx", "xlsx"])
def test_an_archive_holds_no_date_of_writing(suffix):
    with zipfile.ZipFile(exported(side_by_side(), suffix)) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}
        assert set(re.findall(rb">(\d{4})-\d\d-", archive.read("docProps/core.xml"))) <= {b"1980"}


def test_a_table_with_no_layout_for_a_paper_takes_the_names_of_label():
    session = sample("$label a 'Arm' $yvar y $error p $fit a + %log(x) $anodev")
    session.run("$export (t title='Tests') 't.md' $export (t) 't.csv'")
    source = Path("t.md").read_text(encoding="utf-8")
    assert source.startswith("**Tests**") and "| Arm " in source and "| log(X) " in source
    assert "<0.001 |" in source
    assert "\n%LOG(X)," in Path("t.csv").read_text()


def test_vectors_have_no_title():
    assert "only a table of results" in fault_of(sample(), "$export (title='a') 't.csv' x").message
