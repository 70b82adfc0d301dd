import re
from pathlib import Path

import pytest
from helpers import fault_of, sample, shown

import glimpy
from glimpy.interpreter import glossary, manual
from glimpy.interpreter.registry import DIRECTIVES, lookup
from glimpy.values.functions import FUNCTIONS
from glimpy.workspace import system_names
from glimpy.workspace.workspace import ORDINARY_SCALARS

each_entry = pytest.mark.parametrize("entry", glossary.entries(), ids=lambda entry: entry.names[0])


def helped(topic):
    return shown(glimpy.Session().run(f"$help {topic}"))


@each_entry
def test_what_an_entry_names_exists(entry):
    words = " ".join([entry.text, *entry.directives]).upper()
    assert all(lookup(word) for word in re.findall(r"\$(\w+)", words))
    assert set(re.findall(r"%\w+", words)) <= {*FUNCTIONS, *system_names.NAMES, *ORDINARY_SCALARS}
    assert not any(helped(topic).startswith("Nothing") for topic in re.findall(r"\$HELP (\w+)", entry.text))


@each_entry
def test_its_directives_run(entry):
    Path("sites.csv").write_text("a,height\n1,10\n2,30\n3,20\n")
    Path("trial.csv").write_text("dose,dead\n1,2\n2,5\n")
    Path("more.csv").write_text("a,b,x,y,r,n\n1,2,3,4,5,20\n")
    Path("analysis.glim").write_text("$look x")
    assert entry.text and 0 < max(map(len, entry.directives)) <= 58
    sample("\n".join(entry.directives))


def test_every_name_finds_its_entry():
    for entry in glossary.entries():
        for name in entry.names:
            assert name and (name.upper() in DIRECTIVES or entry.directives[0] in manual.page(name.upper(), 79)), name


@pytest.mark.parametrize(
    ("topic", "typed"),
    [
        ("Splines", "%ns(x,2)"),
        ("odds ratios", "$display p"),
        ("robust standard errors", "$covariance (hc3) robust"),
        ("negative-binomial regression", "$error nb"),
        ("Cook's distance", "%cd"),
        ("glm.nb()", "$error nb"),
        ("'t test'", "$fit g"),
        ("how do I merge", "$join"),
        ("generalised linear models", "$error p"),
        ("random effects", "$random b"),
        ("summary", "$describe"),
        ("variance", "$describe"),
    ],
)
def test_other_ways_to_say_it(topic, typed):
    text = helped(topic)
    assert typed in text and not text.startswith("Nothing")
    assert len(text.splitlines()) <= 19


@pytest.mark.parametrize(
    ("topic", "typed"),
    [
        ("logisitc", "$error b n"),
        ("tuckey", "adjust=tukey"),
        ("overdisp", "$scale pearson"),
        ("bayesian logistic regression", "$error b n"),
        ("poisson with robust errors", "$covariance"),
        ("anodve", "$ANODEV DROP"),
    ],
)
def test_a_near_miss_says_that_it_is_one(topic, typed):
    text = helped(topic)
    assert typed in text and text.startswith("Nothing is called")


@pytest.mark.parametrize("topic", ["zzz regression", "box plot", "mann whitney"])
def test_a_vague_word_or_half_a_name_chooses_nothing(topic):
    assert f"no help on {topic.upper()}" in fault_of(glimpy.Session(), f"$help {topic}").message


def test_a_directive_and_a_library_file_of_one_name_are_both_shown():
    text = helped("sample")
    assert text.startswith("$SAMPLE") and "%PLC SAMPLE" in text.upper()


@pytest.mark.parametrize(
    ("topic", "usage"),
    [("fit a + x", "$FIT"), ("disp", "$DISPLAY"), ("factors", "$FACTOR"), ("disply", "$DISPLAY"), ("log", "%LOG")],
)
def test_our_own_topics_come_first(topic, usage):
    assert helped(topic).startswith(usage)
