"""$LABEL, and the names that a reader sees."""

import pytest
from helpers import sample

import glimpy
from glimpy.faults import Fault


def labels(session):
    return {row["name"]: row["label"] for row in session.run("$label")[0].rows}


@pytest.mark.parametrize(
    ("thing", "shown"),
    [
        ("X", "Dose"),
        ("Y", "Y"),
        ("%LOG2(Y)", "log2(Y)"),
        ("%LOG(X+0.5)", "log(Dose + 0.5)"),
        ("%NS(X,3)", "ns(Dose, 3)"),
        ("{X/10}", "Dose, in tens"),
        ("{X>=2}", "Dose ≥ 2"),
        ("A.%LOG(X+0.5)", "Arm × log(Dose + 0.5)"),
        ("1", "Intercept"),
        ("A(q (2)).X", "Arm: q (2) × Dose"),
        ("%NS(X,3)(2)", "ns(Dose, 3): 2"),
        ("%LOG(%ABS(X)+%ABS(Y))", "log(abs(Dose) + abs(Y))"),
        ("B(2)", "B(2)"),
        ("%FV", "%FV"),
        ("a phrase. With a stop", "a phrase. With a stop"),
    ],
)
def test_shown_name(thing, shown):
    session = sample("$label x 'Dose' a 'Arm', {x / 10} 'Dose, in tens'")
    assert session.workspace.shown_name(thing) == shown


def test_estimates_are_named_by_labels_given_after_the_fit():
    session = sample("$factor a ('p.1','q (2)','r') ('r') $yvar r $error p $zeros x $fit x + a.x $label x 'Dose'")
    fit = session.workspace.last_fit()
    assert session.workspace.shown_name.of_estimates(fit, fit.labels) == [
        *("Intercept", "Dose", "A: p.1 × Dose", "A: q (2) × Dose", "ZERO: Intercept", "ZERO: Dose")
    ]


def test_a_label_outlives_a_recalculation_but_not_a_new_vector():
    session = sample("$calc u = x $label u 'U' %log(u) 'log U' y 'Y' $calc u = u + 1 $keep x > 1 $delete u")
    assert labels(session) == {"U": "U", "%LOG(U)": "log U", "Y": "Y"}
    session.run("$calc u = y")
    assert labels(session) == {"Y": "Y"}
    session.run("$export 't.csv' y $import 't.csv'")
    assert labels(session) == {}


def test_a_dump_keeps_labels_and_an_empty_text_clears_one():
    session = sample("$yvar y $fit x $store m $label m 'Crude' x 'Dose' y 'Y' $label y '' $dump 'd' $end $restore 'd'")
    assert labels(session) == {"M": "Crude", "X": "Dose"}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$label y 'Y' z 'Z'", "Z is not defined"),
        ("$label y 'Y' x", "a label for X in single quotes"),
        ("$label y 'Y' %log(z) 'Z'", "Z is not defined"),
        ("$label y 'Y' %a 'A'", "is a scalar"),
        ("$label 'Y'", "a vector, an expression or a stored fit"),
    ],
)
def test_a_fault_labels_nothing(script, message):
    session = sample()
    with pytest.raises(Fault, match=message):
        session.run(script)
    assert labels(session) == {}


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_variable_labels_of_stata_and_spss(kind):
    pyreadstat, polars = pytest.importorskip("pyreadstat"), pytest.importorskip("polars")
    table = polars.DataFrame({"id": [1.0, 2.0], "age": [30.0, 41.0]})
    getattr(pyreadstat, f"write_{kind}")(table, f"t.{kind}", column_labels={"age": "Age (years)"})
    session = glimpy.Session()
    session.run(f"$import 't.{kind}' $import (prefix='new_') 't.{kind}' age")
    assert labels(session) == {"AGE": "Age (years)", "NEW_AGE": "Age (years)"}
