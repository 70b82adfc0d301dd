import pytest
from helpers import fault_of, last, sample

from glimpy.models.statement.model import terms_text


@pytest.mark.parametrize(
    ("formulae", "terms"),
    [
        ("", "1"),
        ("a*b", "1 + A + B + A.B"),
        ("a.b + x", "1 + X + A.B"),
        ("a/b/x", "1 + A + A.B + A.B.X"),
        ("(a+b)/x", "1 + A + B + A.B.X"),
        ("a*b/x", "1 + A + B + B.X + A.B + A.B.X"),
        ("a/b.x", "1 + A + A.B.X"),
        ("(a+b+x)**2", "1 + A + B + X + A.B + A.X + B.X"),
        ("(a+b)**2.x", "1 + A.X + B.X + A.B.X"),
        ("a*b - b.a", "1 + A + B"),
        ("a*b*x -* a.b", "1 + A + B + X + A.X + B.X"),
        ("a*b -/ a", "1 + A + B"),
        ("a - 1", "A - 1"),
        ("-%gm + a", "A - 1"),
        ("a + (b - 1)", "1 + A + B"),
        ("a : +x : -a", "1 + X"),
        ("a-1 : +x", "A + X - 1"),
        ("a-1 : +1", "1 + A"),
        ("a+b : *x", "1 + A + B + X + A.X + B.X"),
        ("a : /b + x", "1 + A + X + A.B"),
        ("a+b : .x", "1 + A.X + B.X"),
        ("a+b : **2", "1 + A + B + A.B"),
        ("a : .", "1 + A"),
        ("a : ", "1"),
        ("*a", "1 + A"),
        ("x<2>.a", "1 + X<2>.A"),
    ],
)
def test_terms(formulae, terms):
    assert terms_text(sample(f"$terms {formulae}").workspace.model.terms) == terms


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("x.a", "1 A(1).X A(2).X A(3).X"),
        ("a/x", "1 A(2) A(3) A(1).X A(2).X A(3).X"),
        ("x*a", "1 X A(2) A(3) A(2).X A(3).X"),
        ("c*a", "1 C(2) A(2) A(3) C(2).A(2) C(2).A(3)"),
        ("a/c", "1 A(2) A(3) A(1).C(2) A(2).C(2) A(3).C(2)"),
        ("c+a-1", "C(1) C(2) A(2) A(3)"),
        ("x<2>", "1 X<1> X<2>"),
    ],
)
def test_labels(formula, labels):
    results = sample("$calc c=1+(x>2) $factor c 2").run(f"$yvar y $fit {formula} $display e")
    assert list(last(results, "estimates")["parameter"]) == labels.split()


@pytest.mark.parametrize(
    ("formula", "message"),
    [("0+a", "the only number"), ("a+%s", "is a scalar"), ("x<4>", "more than 4 distinct"), ("y ~ x", "unexpected")],
)
def test_faults(formula, message):
    assert message in fault_of(sample("$yvar y"), f"$fit {formula}").message
