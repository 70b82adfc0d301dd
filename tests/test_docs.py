"""Every example in $HELP and in the docs runs, and prints what the page says."""

import re
import shutil

import pytest
from helpers import ROOT, codes, fault_of, sample, shown, squeezed

import glimpy
from glimpy import directives
from glimpy.interpreter import manual

PAGES = [
    ROOT / "README.md",
    *(page for page in sorted((ROOT / "docs").glob("*.md")) if page.stem not in ("reference", "architecture")),
]


def blocks(text, kind):
    return re.findall(rf"(?ms)^```{kind}\n(.*?)^```", text)


@pytest.mark.parametrize("topic", dict.fromkeys(manual.topics()))
def test_help(topic):
    text = shown(glimpy.Session().run(f"$help {topic}"))
    _, has_example, example = text.partition("\nExample:\n")
    assert has_example or topic in ("DIRECTIVES", "FUNCTIONS", "SYSTEM", "LIBRARY", "LIMITS", *manual.ESSAYS)
    assert not has_example or topic[:3] in example.upper() or topic == "COMMENT"
    assert set(codes(glimpy.Session().run(example))) <= {"no-effect"}


def test_the_first_help_fits_a_small_screen():
    lines = shown(glimpy.Session().run("$help")).splitlines()
    assert len(lines) <= 19
    assert max(map(len, lines)) < 60


def test_help_for_what_is_not_a_topic():
    assert "$error p" in shown(sample().run("$help poisson"))
    assert "$HELP DIRECTIVES" in fault_of(sample(), "$help zzzz").hint


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == manual.reference(), (
        "run docs/make_reference.py"
    )
    assert directives.INDEX.read_text(encoding="utf-8") == manual.DIRECTIVES.index_text(), "run docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, capsys):
    """A page's glim blocks run in turn in one session, as its Python does; an output block holds lines of the one
    before it."""
    for file in (*(ROOT / "docs").glob("*.csv"), *(ROOT / "sessions").glob("*.csv")):
        shutil.copy(file, file.name)
    text, session, printed = page.read_text(encoding="utf-8"), glimpy.Session(), ""
    names = {}
    for kind, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if kind == "glim":
            printed = squeezed(shown(session.run(block)))
        elif kind == "transcript":
            typed = " ".join(re.findall(r"(?m)^\? (.*)", block))
            assert shown(session.run(typed)) + "\n" == re.sub(r"(?m)^\? .*\n", "", block)
        elif kind == "output":
            assert [
                line for line in block.splitlines() if squeezed(line) not in printed and line.strip() != "..."
            ] == []
        elif kind == "python" and ("Session()" in block or page.stem == "python"):
            exec(block, names)
            printed = squeezed(capsys.readouterr().out)
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_manual_lists_every_directive():
    assert set(re.findall(r"\$(\w+)", shown(sample().run("$manual")))) == set(manual.DIRECTIVES)
