"""The LaTeX of $EXPORT (TABLE) compiles with no package and fits the page, or a note says what it needs."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import last

import glimpy
from glimpy.render.documents import latex_text

LONG_LABELS = [f"Metropolitan Borough of West Somewhere, ward number {number}" for number in range(60)]
SETTABLE = [own for own in map(chr, range(33, 0x2300)) if not latex_text.needs(own)]
TABLES = {
    "signs": (["≥65", "≤18", "β-blocker", "Orle\u0301ans", "−1"], "$look f y"),
    "every character": (SETTABLE, "$look f y"),
    "long": ([f"level {number}" for number in range(100)], "$yvar y $fit f $display p"),
    "very long": ([f"level {number}" for number in range(1500)], "$look f y"),
    "wide": ([f"level {number}" for number in range(15)], "$yvar y $fit f $display v"),
    "long labels": (LONG_LABELS, "$yvar y $fit f $display p"),
}


def exported(labels, script):
    session = glimpy.Session()
    session.load({"f": labels * 2, "y": np.random.default_rng(1).normal(size=2 * len(labels))})
    results = session.run(f"{script} $export (table) 't.tex'")
    return Path("t.tex").read_text(encoding="utf-8"), last(results, "saved").text


def test_signs_and_greek_are_written_as_commands():
    source, said = exported(*TABLES["signs"])
    assert all(words in source for words in (r"$\geq$65", r"$\beta$-blocker", "Orléans", "$-$1"))
    assert "XeLaTeX" not in said


def test_other_scripts_are_kept_and_a_note_says_what_they_need():
    source, said = exported(["Москва", "Oslo"], "$look f y")
    assert "Москва" in source and "М о с к в а" in said and "XeLaTeX" in said


def test_a_table_that_is_continued_keeps_every_row_and_column():
    source, _ = exported(*TABLES["long"])
    assert source.count(r"\begin{table}") > 2 and source.count(r"\caption") <= 1
    assert len(set(re.findall(r"level \d+", source))) == 100
    source, _ = exported(*TABLES["wide"])
    assert source.count(r"\begin{table}") > 1 and source.count("$") == 2 * 15 * 16 // 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("kind", TABLES)
def test_it_compiles_and_fits_the_page(kind):
    exported(*TABLES[kind])
    Path("paper.tex").write_text(r"\documentclass{article}\begin{document}Text.\input{t}\end{document}")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"], capture_output=True)
    assert re.findall(rb"^(?:!|Overfull|.*Float too large).*", run.stdout, re.MULTILINE) == []
    assert run.returncode == 0
