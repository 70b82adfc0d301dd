"""%SYMM, %VERSUS and %MULT. The lesson on square tables holds more of them to gnm and BradleyTerry2."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample

import glimpy
from glimpy import resources

# Mental health by parents' status in Manhattan (Srole and others, 1962), as gnm has it
HEALTH = """$units 24 $gfactor ses 6 health 4 $data y $read
64 94 58 46  57 94 54 40  57 105 65 60  72 141 77 94  36 97 54 78  21 71 54 71 $yvar y $error p"""


def health(script):
    session = glimpy.Session()
    return session, session.run(f"{HEALTH} {script}")


def test_goodmans_rc_model():
    """Goodman (1979) has 3.57 on 8 d.f.; the scores are from gnm's getContrasts."""
    _, results = health("$fit ses + health + %mult(ses,health) $dump 'd' $restore 'd' $display e")
    assert (last(results, "fit").deviance, last(results, "fit").df) == (pytest.approx(3.57056245), 8)
    scores = [-0.43779655, -0.44125081, -0.1566155, -0.00560175, 0.36740681, 0.6738578]
    errors = [0.11273428, 0.11417655, 0.12240952, 0.11265735, 0.1240706, 0.09323651]
    assert last(results, "scores")["estimate"][:6] == pytest.approx(scores, abs=1e-6)
    assert last(results, "scores")["se"][:6] == pytest.approx(errors, abs=1e-6)


def test_refits_estimate_the_scores_again():
    _, results = health("$fit ses + health $anodev add %mult(ses,health) $fit + %mult(ses,health) $anodev drop")
    added, dropped = (result for result in results if result.kind == "anodev")
    assert added.rows[0]["df"] == dropped.rows[2]["df"] == 7
    alone = last(health("$fit health + %mult(ses,health)")[1], "fit")
    assert dropped.rows[0]["residual_deviance"] == pytest.approx(alone.deviance)


def test_normal_products_are_the_first_singular_vectors():
    table = np.random.default_rng(1).normal(size=(5, 4))
    a, b = np.indices(table.shape).reshape(2, -1) + 1
    session, _ = loaded("$factor a b $yvar y $eliminate a $fit b + %mult(a,b)", a=a, b=b, y=table.ravel())
    sizes = np.linalg.svd(table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean())[1]
    assert (session["%dv"], abs(session["%pe"][-1])) == pytest.approx((np.sum(sizes[1:] ** 2), sizes[0]))


def test_products_with_k_estimated():
    session, _ = health("$calc y = y * (1 + 2*(%cu(1)**2/7 - %tr(%cu(1)**2/7) > 0.2)) $error nb")
    session.run("$fit ses + health + %mult(ses,health)")
    k, best = session["%theta"], session["%ll"]
    for factor in (0.9, 1.1):
        session.run(f"$error nb {k * factor} $fit .")
        assert session["%ll"] < best


def test_scores_that_head_for_a_limit_are_told():
    y = [5, 0, 0, 4, 6, 3, 2, 5, 9]
    _, results = loaded("$gfactor a 3 b 3 $yvar y $error p $fit a + b + %mult(a,b)", y=y)
    assert {"not-converged", "no-finite-estimate"} & set(codes(results))


def test_abilities_are_those_of_btm():
    session = glimpy.Session()
    session.run(f"$input '{resources.scripts('sessions')['squares']}' $factor home ('Baltimore') $fit - 1")
    expected = [1.5813558767, 1.4364084318, 1.2944851239, 1.2476178451, 1.1076977054, 0.6838527692]
    assert session["%pe"] == pytest.approx(expected)
    assert session["%se"][0] == pytest.approx(0.343255664, rel=1e-5)


def test_players_are_matched_by_label_on_either_side():
    data = {"a": ["x", "y"], "b": ["y", "z"], "r": [3, 2], "n": [4, 3]}
    session, results = loaded("$yvar r $error b n $fit %versus(a,b) - 1 $display e $predict a='z' b='x'", **data)
    assert list(last(results, "estimates")["parameter"]) == ["%VERSUS(A,B)(y)", "%VERSUS(A,B)(z)"]
    assert session["%pfv"] == pytest.approx([1 / 7])


def test_symmetry_matches_labels_and_not_numbers():
    data = {"a": ["p", "q", "q", "r"], "b": ["q", "q", "r", "q"], "y": [1, 2, 4, 8]}
    session, _ = loaded("$yvar y $error p $fit %symm(a,b) $predict a = 'q' b = 'p'", **data)
    assert (list(session["%fv"]), session["%pfv"]) == (pytest.approx([1, 2, 6, 6]), pytest.approx([1]))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$fit %symm(a,x)", "X is not one"),
        ("$fit %versus(a,a)", "two different factors"),
        ("$fit x.%mult(a,b)", "cannot be fitted"),
        ("$random a $fit %mult(a,b)", "cannot go with"),
        ("$calc c = 10*a $factor c $fit %symm(a,c)", "no level in common"),
        ("$where a == 1 $fit %mult(a,b)", "two or more levels"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample("$yvar y"), script).message
