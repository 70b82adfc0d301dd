"""$REPORT with the author's prose and captions."""

import re
from pathlib import Path

import docx
import pytest
from helpers import loaded, sample, shown

from glimpy.language.reader import Reader
from glimpy.language.sources import Source


def body(script, options="", session=None):
    (session or sample()).run(f"{script}\n$report {options} 'r.html'")
    return Path("r.html").read_text(encoding="utf-8").partition("</head>")[2]


def paragraphs(script, session=None):
    return re.findall(r"<p>(.*?)</p>", body(script, "(code=no)", session), re.DOTALL)


def test_prose_is_markdown_and_never_html():
    prose = "!> # Title\n!> ## Aims\n!> - *one* <script>\n!> - [two](https://example.org) [x](javascript:y)\n! no"
    page = body(f"$report (clear)\n{prose}")
    assert page.count("<h1>") == 1 and "<h1>Title</h1>\n<h2>Aims</h2>" in page
    assert "<li><em>one</em> &lt;script&gt;</li>" in page
    assert re.findall('href="(.*?)"', page) == ["https://example.org"] and "no" not in page


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("!> a\n$print 'b'\n!> c\n$print 'd' !> e", "a b c d e"),
        ("$print\n!> b\n'a'", "a b"),
        ("$data 1 v $read\n2\n!> a\n$print 'b'", "a b"),
        ("$c a comment !> not this\n!> a\n$print 'b'", "a b"),
        ("$macro m\n!> a\n$print 'b'\n!> c\n$endmacro $print 'z' $use m\n!> d\n$use m", "z a b c d a b c"),
        ("$macro m\n!> a\n$exit 1\n!> never\n$endmacro $use m", "a"),
        ("!> a\n$input 'in.glim'\n!> e", "a b c d e"),
        ("!> a\n\n!> b\n!>\n!> c\n! plain\n!> d", "a b c d"),
        ("$print '!>a'", "!&gt;a"),
    ],
)
def test_prose_takes_its_turn(script, expected):
    Path("in.glim").write_text("!> b\n$print 'c'\n!> d")
    assert paragraphs(script) == expected.split()


def test_prose_at_the_prompt():
    typed = ["!> one", "!> line", "$print 'two'", "!> three", "$", "$nonsense", "!> four"]
    lines = (Source("<prompt>", line + "\n", number) for number, line in enumerate(typed, 1))
    session = sample()
    session.read(Reader(Source("<prompt>", ""), session.interpreter, typist=lambda _: next(lines, None)), print)
    assert paragraphs("", session) == ["one\nline", "two", "three", "four"]


def test_prose_is_otherwise_a_comment():
    script = "$echo $yvar y $fit a !> it's $5 #m\n+ x\n!> :\n: b $"
    assert shown(sample().run(script)) == shown(sample().run(script.replace("!>", "!")))


PAPER = """$yvar y $fit a + x $look 1 2 x
!> Table: The *first*.
$anodev
!> Some text.
!> Figure: Residuals.
!>
!> Table 7. Later.
$graph y x $display e
!> Table: Next.
$look x"""


def captions(page):
    return re.findall(r"<b>((?:Table|Figure) \w+)\.</b> ([^\n]*?)</(?:p|figcaption)>", page)


def test_captions_number_the_next_table_or_figure():
    expected = [
        ("Table 1", "The <em>first</em>."),
        ("Figure 1", "Residuals."),
        ("Table 7", "Later."),
        ("Table 8", "Next."),
    ]
    session = sample(PAPER)
    transcript, paper = body("", session=session), body("", "(code=no)", session)
    assert captions(transcript) == captions(paper) == expected
    assert (transcript.count("<table>"), paper.count("<table>")) == (4, 3)
    assert "$FIT" in transcript and "$" not in paper and "Model fit" not in paper
    assert "left out 1 table with no caption" in shown(session.run("$report (code=no) 'r.html'"))


def test_with_no_captions_a_paper_has_everything_numbered():
    page = body("$yvar y $error p $fit a $display e $anodev $export 'x.csv' x $calc 1/4", "(code=no)")
    assert [number for number, _ in captions(page)] == ["Table 1", "Table 2"]
    assert re.search(r"<p>Model fit: scaled deviance [\d.]+ on 9 d\.f\.</p>", page)
    assert "x.csv" not in page and "0.2500" in page and "<h1>" not in page


def test_long_listings_are_cut_or_left_out_unless_they_have_captions():
    session = loaded("$kaplan t $look t", t=range(1, 701))[0]
    page = body("", "(code=no)", session)
    assert "at risk" not in re.sub("<img.*", "", page) and "200 rows are not shown" in page
    assert body("!> Table: All.\n$look t", "(code=no)", session).count("<tr>") == 701


def test_a_caption_with_its_own_number_leaves_nothing_out():
    page = body("!> Table 4. Mine.\n$look x $look y", "(code=no)")
    assert captions(page) == [("Table 4", "Mine.")] and page.count("<table>") == 2


def test_a_paper_keeps_its_warnings():
    assert 'class="notice"' in body("$calc y = y*(a<3) $yvar y $error p $fit a\n!> Table: T\n$display e", "(code=no)")


def test_a_caption_with_nothing_after_it_is_told_of():
    said = shown(sample().run("$look x\n!> Table: Late\n$report 'r.html'"))
    assert "no table follows 'Table: Late'" in said and "<p>Table: Late</p>" in Path("r.html").read_text("utf-8")


def test_a_report_in_word_is_the_same_a_second_time():
    prose = "!> # Trial\n!> ## Aims\n!> 1. **Bold** [link](https://example.org)\n!>    - inner \x01\n"
    sample(f"{prose}{PAPER} $report (code=no) 'a.docx' $report (code=no) 'b.docx' $report 'a.html' $report 'b.html'")
    file = docx.Document("a.docx")
    assert [(own.style.name, own.text) for own in file.paragraphs[:5]] == [
        ("Title", "Trial"),
        ("Heading 2", "Aims"),
        ("List Number", "Bold link"),
        ("List Bullet", r"inner \x01"),
        ("Caption", "Table 1. The first."),
    ]
    assert (len(file.tables), len(file.inline_shapes)) == (3, 1)
    assert all(Path(f"a.{own}").read_bytes() == Path(f"b.{own}").read_bytes() for own in ("docx", "html"))


def test_c_still_clears():
    assert paragraphs("!> gone\n$report (c)\n!> kept") == ["kept"]
