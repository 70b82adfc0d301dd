"""Limits, and seeded properties: whatever is typed, the result is output or a fault that changes nothing."""

import gzip
import random
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import fault_of, sample, shown
from hypothesis import given, settings
from hypothesis import strategies as some

import glimpy
from glimpy.files.tables import importing
from glimpy.interpreter.registry import DIRECTIVES
from glimpy.language.parser import parse
from glimpy.render.json_lines import json_line
from glimpy.workspace.calculator.unit_by_unit import UnitByUnit

FORTY = [f"v{i}" for i in range(40)]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "script",
    [
        "$units 1e13",
        "$assign v=1...1e13",
        "$array m 1e7,1e7",
        "$factor f 1e12",
        "$gfactor p 1e6 q 1e6 s 1e6",
        "$factor p 1e6 q 1e6 $calc p=q=1 $tabulate for p;q",
        f"$variate {' '.join(FORTY)} $terms {'*'.join(FORTY)}",
        f"$variate {' '.join(FORTY)} $terms ({'+'.join(FORTY)})**40",
        "$factor p 9999 q 9999 $calc p=q=1 $yvar y $fit p.q",
        "$calc " + "(" * 200_000,
        "$calc " + "-" * 200_000 + "1",
        "$calc " + "2**" * 1000 + "1",
        "$macro m #m #m $endmac $calc #m",
        "$macro v0 1 $endmac " + "".join(f"$macro v{i + 1} #v{i}+#v{i} $endmac " for i in range(40)) + "$calc #v40",
        "$macro m $use m $endmac $use m",
        "$list l=x " + "$list l=l+l " * 40,
        "$input 'self'",
    ],
    ids=lambda script: script[:30],
)
def test_past_a_limit(script):
    Path("self").write_text("$input 'self'")
    assert "past the limit" in fault_of(sample(), script).message


def test_endless_calls_show_their_chain():
    fault = fault_of(sample(), "$macro p $use q $endmac $macro q $use p $endmac $use p")
    assert [call.split()[1] for call in fault.chain[-2:]] == ["Q,", "P,"]
    assert fault_of(sample(), "$macro m #m $endmac #m").chain[0] == "substitution #M"


def test_an_option_that_only_starts_as_a_number():
    assert "must be a number" in fault_of(sample("$yvar y $fit x"), "$interval (level=5.%)").message


def test_within_the_limits():
    session = sample()
    assert (
        shown(session.run(f"$print {'%abs(' * 190}1{')' * 190} $calc %a={'+'.join(['1'] * 20000)} $print *i %a"))
        == "1.000\n20000"
    )


def test_files_that_are_not_what_they_should_be():
    Path("binary").write_bytes(random.Random(0).randbytes(5000))
    Path("bomb.gz").write_bytes(gzip.compress(bytes(2**24)) * 1000)
    with zipfile.ZipFile("bomb", "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        archive.writestr("workspace.json", "{}")
        archive.filelist[0].file_size = 2**40
    session = sample()
    for directive, file, message in [
        ("input", "binary", "not a text file"),
        ("import", "binary", "not a text file"),
        ("restore", "binary", "damaged"),
        ("import", "bomb.gz", "past the limit"),
        ("restore", "bomb", "past the limit"),
        ("import", "bomb", "past the limit"),
        ("input", ".", "cannot find"),
    ]:
        assert message in fault_of(session, f"${directive} '{file}'").message


def test_control_characters_are_spelled_out():
    session = glimpy.Session()
    session.load({"g": ["a\x1b[31m\x07", "b\n\x9b"] * 2, "y": [1, 2, 3, 5]})
    printed = shown(
        session.run("$look g $print g $yvar y $fit g-1 $display e $tab for g $plot y y g $graph y y g $environment")
    )
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f]", printed)
    assert r"a\x1b[31m\x07" in printed


@pytest.mark.parametrize("name", ["EXIT", "SKIP", "SWITCH", "USE m", "WHILE %a m", "INPUT"])
def test_an_assignment_within_a_faulty_argument_is_undone(name):
    session = sample("$macro m $endmac")
    assert "one number" in fault_of(session, f"${name} x(y=a)").message
    np.testing.assert_array_equal(session["y"], sample("")["y"])


WORDS = """a b x y r n m l nope %a %fv %pe %dv %1 %log( %cu( %gl( %if( %sum( x( ( ) ) = = + - * / ** . , ; < >
== & ? ... 0 1 2 3 -1 0.5 1e300 'text' 'f.csv' 'f.png' #m e p b nb own quasi the mean for into intervals values drop add
wald robust ar1 (level=2)"""
QUIET = {"WHILE", "STOP", "END", "NEWJOB", "MACRO", "COMMENT", "RETURN", "FINISH", "CLUSTER"}
STATES = ["", "$yvar y $error p $fit a+x", "$yvar r $error b n $calc r=r*(a>1) $fit a*x", "$yvar y $random b $fit x"]


def random_directive(generator):
    name = generator.choice([name for name in DIRECTIVES if name not in QUIET])
    own = re.findall(rf"(?i)\${name[:4]}\w* ([^$:]*)", DIRECTIVES[name].help.example)
    words = re.findall(r"'[^']*'|[%\w.]+|\S", generator.choice(own)) if own and generator.random() < 0.7 else []
    for _ in range(generator.randint(0, 3)):
        place = generator.randint(0, len(words))
        words[place : place + generator.randint(0, 1)] = [generator.choice(WORDS.split())]
    return f"${name} {' '.join(words)}"


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(40))
def test_any_fault_leaves_the_workspace_unchanged(seed):
    generator = random.Random(seed)
    session = sample(f"$macro m a+x $endmac $list l=a,x {STATES[seed % len(STATES)]}")
    workspace = session.workspace
    for _ in range(60):
        script, names, state = random_directive(generator), dict(workspace.names), workspace.state
        values = {key: value.values.copy() for key, value in names.items() if hasattr(value, "values")}
        try:
            results = session.run(script)
        except glimpy.Fault as fault:
            assert fault.line, script
            if not fault.chain and not script.startswith("$USE"):
                assert workspace.state is state, script
                assert names.keys() == workspace.names.keys(), script
                assert all(workspace.names[key] is value for key, value in names.items()), script
        else:
            shown(results)
            assert all(map(json_line, results))
        for key, before in values.items():
            np.testing.assert_array_equal(names[key].values, before)


LEAVES = some.sampled_from(["x", "m", "y", "a", "0", "2", "0.5", "%a", "x(a)", "y(a-1)", "%gl(2,3)", "%mean(x)"])
FORMS = [f"({{}}{operator}{{}})" for operator in ("+", "-", "*", "/", "**", "<", "==", "&", "?")]
FORMS += [
    "%log({})",
    "%sqrt({})",
    "%exp({})",
    "%tr({})",
    "%np({})",
    "(-{})",
    "(/{})",
    "%cu({})",
    "%missing({})",
    "%if({},{},{})",
]
EXPRESSIONS = some.recursive(
    LEAVES, lambda inner: some.builds(str.format, some.sampled_from(FORMS), inner, inner, inner), max_leaves=12
)


@seeded
@given(EXPRESSIONS)
def test_whole_arrays_mean_unit_by_unit(text):
    session = sample("$assign m=*,0,-1,1,2...9")
    session.run(f"$calc u={text}")
    # %IF skips the branch that it does not take, and so any running total in it; on whole arrays it cannot.
    if not ("%if" in text and "%cu" in text):
        with np.errstate(all="ignore"):
            one_by_one = UnitByUnit(session.workspace, 12, lambda function, argument: 2.5).run(
                parse("expression", text)
            )
        np.testing.assert_allclose(session["u"], one_by_one, 1e-9)


@seeded
@given(some.text(alphabet='ab1,.;"\t \n-/<%NA', max_size=60))
def test_any_text_is_a_table_or_a_fault(text):
    try:
        table = importing.from_bytes(text.encode(), importing.Options(), "t", str)
    except glimpy.Fault:
        return
    assert len({len(vector) for vector in table.vectors.values()}) == 1
