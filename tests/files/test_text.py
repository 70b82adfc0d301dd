"""$IMPORT, on text files as people save them."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, sample, shown
from importing import contents, imported

CLEAN = "site,dose,count\nZürich 10,1.5,1200\nZürich 2,0.25,NA\nBern,12,7\n"
EXPECTED = {"SITE": ["Zürich 10", "Zürich 2", "Bern"], "DOSE": [1.5, 0.25, 12], "COUNT": [1200, None, 7]}
VARIANTS = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "dos": CLEAN.replace("\n", "\r\n") + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted decimal commas": 'site,dose,count\nZürich 10,"1,5",1200\nZürich 2,"0,25",\nBern,12,7\n',
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "thin spaces": CLEAN.replace("1200", "1\u202f200"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Trial 7, final\n\n" + CLEAN,
    "padded title": "Trial 7,,\n,,\n" + CLEAN,
    "comments": "# made on Monday, by hand, twice\n" + CLEAN,
    "empty rows": CLEAN.replace("\nBern", "\n\n,,\nBern") + ",,\n\n",
    "spaces": CLEAN.replace(",", " ,  "),
    "quoted": '"site", "dose" ,"count"\n"Zürich 10","1.5","1200"\n"Zürich 2","0.25",""\n"Bern","12","7"',
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "dot": CLEAN.replace("NA", "."),
    "excel's na": CLEAN.replace("NA", "#N/A"),
    "aligned": (
        "site        dose  count\n---------   ----  -----\nZürich 10    1.5   1200\nZürich 2    0.25\n"
        "Bern          12      7\n"
    ),
    "words": 'site dose count\n"Zürich 10" 1.5 1200\n"Zürich 2" 0.25 NA\nBern 12 7\n',
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_saving_gives_the_same_table(variant):
    session, results = imported(VARIANTS[variant])
    assert contents(session) == EXPECTED
    assert list(session["site"]) == [3, 2, 1]
    assert not codes(results)


def test_it_says_what_it_guessed_and_renamed():
    _, results = imported("Title\nDose (mg);2nd;x;X;né\n1,5;1;2;3;\n2;1;2;3;1\n".encode("cp1252"))
    said = shown(results)
    for phrase in (
        "2 units",
        "cp1252",
        "semicolons",
        "1 line above",
        "decimal commas: DOSE_MG",
        "'2nd' to X2ND",
        "'X' to X_2",
        "missing: NÉ 1",
    ):
        assert phrase in said


@pytest.mark.parametrize(
    ("content", "line", "text", "remedy"),
    [
        ("x,y\n1,2\n\n3,<5\n4,6\n", 4, "<5", "(missing='<5')"),
        ("x,y\n1,<5\n3,<5\n4,6\n", 2, "<5", "(text=y)"),
        ("x,y\n1,2\n3,1O\n4,6\n", 3, "1O", "(missing='1O')"),
        ("x,y,z\n1,2,3\n4,5\n6,7,8\n", 3, "4,5", "(rows=1)"),
        ("x,y\n1,2\n4,5,6\n6,7\n", 3, "4,5,6", "(rows=1)"),
        ("x y\n1 2\n4\n6 7\n", 3, "4", "(rows=1)"),
        ("d,y\n01/01/2024,1\n01/02/2024,2\n", 3, "01/02/2024", "(dates=dmy)"),
        ("d,y\n13/01/2024,1\n14/01/2024,1\n01/13/2024,2\n", 4, "01/13/2024", "(text=d)"),
        ("1,2\n3,4\n", 1, "all numbers", "(header=no)"),
        ('x,y\n1,"a\n2,b\n', 2, "quotation mark", None),
    ],
)
def test_doubts_are_faults_with_the_line_and_change_nothing(content, line, text, remedy):
    Path("t.csv").write_text(content)
    session = sample()
    before = dict(session.workspace.names), session.workspace.state
    fault = fault_of(session, "$import 't.csv'")
    assert (fault.file, fault.line) == ("t.csv", line)
    assert text in fault.message
    assert (session.workspace.names, session.workspace.state) == before
    if remedy:
        assert session.run(f"$import {remedy} 't.csv'")[0].kind == "import"


@pytest.mark.parametrize(
    "date",
    ["2024-02-13", "13/02/2024", "2/13/24", "13.02.2024", "13-Feb-2024", '"Feb 13, 2024"', "2024-02-13T00:00:00Z"],
)
def test_dates(date):
    assert imported(f"d,y\n{date},1\n")[0]["d"][0] == (datetime.date(2024, 2, 13) - datetime.date(1970, 1, 1)).days


def test_an_ambiguous_number_is_a_warning_with_an_option():
    content = "x\ty\n1,234\t1\n5,678\t2\n"
    session, results = imported(content)
    assert (codes(results), session["x"][0]) == (["ambiguous-number"], 1234)
    assert imported(content, "(decimal=',')")[0]["x"][0] == 1.234


def test_options_override_the_guesses():
    content = "junk:1\na:b\n-99:NA\n2:x\n"
    assert contents(imported(content, "(sep=':' skip=1 missing=-99)", "b a")[0]) == {"B": [None, "x"], "A": [None, 2]}
    assert contents(imported(content, "(sep=':' skip=1 missing='')", "b")[0]) == {"B": ["NA", "x"]}
    assert contents(imported("1 2\n3 4\n", "(header=no)", "p q")[0]) == {"P": [1, 3], "Q": [2, 4]}
    assert contents(imported("x\né\n".encode("mac_roman"), "(encoding=mac_roman)")[0]) == {"X": ["é"]}


def test_single_columns():
    assert contents(imported("dose\n1,5\n2,25\n")[0]) == {"DOSE": [1.5, 2.25]}
    assert contents(imported("city\nNew York\nSan Jose\n")[0]) == {"CITY": ["New York", "San Jose"]}


def test_labels_work_everywhere():
    session, _ = imported("drug,y,cured\nMorphine,1,no\nAmidone,4,yes\nMorphine,3,yes\nAmidone,6,no\n")
    results = session.run(
        "$factor drug ('morphine') $yvar y $fit drug $display e $calc w = drug=='Amidone' $tab the y mean for drug"
    )
    assert last(results, "estimates").rows[1]["parameter"] == "DRUG(Amidone)"
    assert last(results, "table").rows == [{"DRUG": "Amidone", "MEAN": 5}, {"DRUG": "Morphine", "MEAN": 2}]
    assert list(session["w"]) == [0, 1, 0, 1]
    assert "Amidone, Morphine" in fault_of(session, "$calc drug=='Aspirin'").hint
    assert "holds words" in fault_of(session, "$yvar cured $fit").message
    assert codes(session.run("$error b $fit")) == ["response-level"]


def test_predictions_from_a_file():
    session, _ = imported("g,x,y\na,1,2\nb,2,5\na,3,6\nb,4,9\n")
    Path("new.csv").write_text("note,x,g\n<5,10,b\n")
    session.run("$yvar y $fit g+x $predict 'new.csv'")
    np.testing.assert_allclose(session["%pfv"], [21])


def test_two_factors_are_compared_and_copied_by_label():
    session, _ = imported("before,after\nA,B\nB,B\nC,C\nA,C\n,C\n")
    session.run("$calc same = before==after : differ = %ne(after, before)")
    np.testing.assert_array_equal([session["same"], session["differ"]], [[0, 1, 1, 0, np.nan], [1, 0, 0, 1, np.nan]])
    for script in ("$calc u=%if(same,before,after)", "$assign u=before,after", "$calc before<after"):
        assert "different labels" in fault_of(session, script).message
    assert "AFTER has no level 'A'" in fault_of(session, "$calc after(1)=before(1)").message
    session.run("$calc after=before")
    assert contents(session)["AFTER"] == ["A", "B", "C", "A", None]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("g,y\na,1\nb,2\nTotal,3\n", "total-row"),
        ("d,y\n1 mg,1\n2 mg,2\n4 mg,3\n", "numbers-with-units"),
        ("g,y\nMale,1\nmale,2\n", "similar-labels"),
    ],
)
def test_what_may_be_a_mistake_is_a_warning(content, code):
    assert codes(imported(content)[1]) == [code]


def test_awkward_headings_labels_and_bytes():
    session, _ = imported(
        "Dose (µg),age\n1,25-29\n2,>35\n3,<25\n4,30-35 éé\n".encode() + "5,30-35 éé\n".encode()[:-3] + b"\xe9\n"
    )
    assert list(session["age"]) == [2, 4, 1, 3, 3]
    assert "dose_ug" in session
