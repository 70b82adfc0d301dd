"""What can be compared, whichever fit comes first. test_nesting.py has which of those pairs are tested."""

import math

import pytest
from helpers import TESTS, codes, last, sample, shown

import glimpy


def replay(name, then=""):
    session = glimpy.Session()
    return session, session.run(f"{(TESTS / 'models' / 'reported' / f'{name}.glim').read_text()} {then}")


def doubts(results):
    return [result.message for result in results if getattr(result, "code", "") == "incomparable-aic"]


@pytest.mark.parametrize(
    ("name", "names", "reason"),
    [
        ("conditional_then_glm", "full cond", "one likelihood is conditional, and the other a probability"),
        ("zeros_then_poisson", "plain extra", "extra zeros can be tested only against another of its kind"),
    ],
)
def test_likelihoods_of_different_things_have_no_change_and_no_test(name, names, reason):
    _, results = replay(name, f"$compare {names}")
    assert last(results, "fit").change is None
    tables = [result for result in results if result.kind in ("comparison", "anodev")]
    assert len(tables) == 3
    for table in tables:
        assert math.isnan(table["p"][1])
        assert reason in table["untested"][1]


def test_a_probability_of_zero_is_no_density():
    _, results = replay("compare_tweedie_normal", "$where y > 0 $fit x $store t3 $error n $fit x $store n3")
    assert len(doubts(results)) == 2
    assert all("a probability for each zero" in message for message in doubts(results))
    session, _ = replay("compare_tweedie_normal", "$where y > 0 $fit x $store t3 $error n $fit x $store n3")
    assert doubts(session.run("$compare n3 t3")) == []


def test_prior_weights_divide_the_scale_in_every_aic():
    _, results = replay("compare_weighted_aic")
    assert last(results, "comparison")["aic"] == pytest.approx([150.70, 110.26], abs=0.005)
    assert doubts(results) == []


COX = "$error cox y < 15"


@pytest.mark.parametrize(
    ("one", "other", "reason"),
    [
        ("$error g $weight r", "$error g", None),
        ("$error g", "$error weibull", None),
        ("$error p $weight r", "$error nb $weight (cases) r", None),
        ("$error g $weight r", "$error weibull $weight r", "count units in one likelihood"),
        ("$error g $weight r", "$error g $weight (cases) r", "count units in one likelihood"),
        ("$error p $weight r", "$error p", "weights differ"),
        ("$error p", "$dispersion (eql) 1", "extended quasi-likelihood"),
        ("$error tweedie 1.5", "$random (ml) b", "extended quasi-likelihood"),
        (f"{COX} $eliminate a", COX, "within different sets"),
        (f"{COX} $eliminate a", f"$calc a = 1 + (b > 2) $factor a {COX} $eliminate a", "within different sets"),
        (f"{COX} $eliminate a", f"$calc c = 4 - a $factor c {COX} $eliminate c", None),
    ],
)
def test_which_aics_can_be_compared(one, other, reason):
    session = sample(f"$yvar y {one} $fit x $store one $weight $eliminate {other} $fit x $store other")
    for names in ("one other", "other one"):
        assert [reason in message for message in doubts(session.run(f"$compare {names}"))] == [True] * bool(reason)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (f"{COX} $penalty lasso 0.05", f"{COX} $penalty"),
        ("$error p $method firth", "$method fisher"),
        ("$error p", "$dispersion (eql) 1"),
        ("$calc y = y * (b > 1) $error p $zeros 1", "$zeros (hurdle) 1"),
        ("$calc y = y * (b > 1) $error nb $zeros 1", "$zeros"),
    ],
)
@pytest.mark.parametrize("formulae", [("x", "x + a"), ("x + a", "x")])
def test_fits_by_different_methods_are_not_tested(first, second, formulae):
    script = f"$yvar y {first} $fit {formulae[0]} $store one {second} $fit {formulae[1]} $store other"
    session = sample(script)
    forwards, backwards = (session.run(f"$compare {names}")[0].rows[1] for names in ("one other", "other one"))
    assert math.isnan(forwards["p"]) and math.isnan(backwards["p"])
    assert forwards["untested"] == backwards["untested"] is not None


def test_the_aic_after_reml_is_named():
    session = sample("$yvar y $random b $fit x $store reml $random (ml) b $fit x $store ml")
    assert "for REML the AIC is of the ordinary likelihood" in shown(session.run("$compare"))
    assert "REML estimates" not in shown(session.run("$display p"))
    assert "p_v(h) at the REML estimates" in shown(session.run("$recall reml $display p"))


def test_a_gamma_aic_that_is_far_from_the_likeliest_is_told():
    """R: logLik of the gamma GLM gives an AIC of 55.692, and the shape from MASS's gamma.shape 54.621."""
    session = sample("$yvar %exp(y/2 - 5) $error g $fit 1 $store gamma $error weibull $fit 1 $store weibull")
    assert "the AIC of GAMMA is R's; at the likeliest scale it would be 54.621" in shown(session.run("$compare"))


@pytest.mark.parametrize("model", ["$error tweedie", "$error nb", "$error g $link i", "$method huber"])
def test_rounding_is_no_change(model):
    session = sample(f"$calc y = y * (1 + 3*(x == 2)) : z = 3*x + 0.7 $yvar y {model} $fit a + x")
    assert last(session.run("$fit z + a"), "fit").change == 0


@pytest.mark.parametrize(
    ("script", "is_told"),
    [
        ("$yvar y $fit x + y", True),
        ("$yvar %log(y) $fit a.y", True),
        ("$yvar y $fit %smooth(y,3)", True),
        ("$yvar y - x $fit x + y", True),
        ("$yvar y $dispersion y $fit x", True),
        ("$yvar y $error cox $fit y", True),
        ("$yvar y $parameter p=1 $nlfit p * %sqrt(y)", True),
        ("$yvar y - x $fit x", False),
        ("$yvar y $calc i = %gl(12,1) - (x > 1) $fit {y(i)}", False),
    ],
)
def test_a_response_among_its_own_terms_is_told(script, is_told):
    assert ("response-in-terms" in codes(sample().run(script))) == is_told


def test_extra_zeros_with_a_given_k():
    _, results = replay("zeros_given_k")
    assert [fit.deviance for fit in results if fit.kind == "fit"] == pytest.approx([139.4819, 140.1164], abs=1e-4)
    inflated, hurdle = (table["estimate"] for table in results if table.kind == "estimates")
    assert [*inflated, *hurdle] == pytest.approx([0.7947, 0.6715, -1.6992, 0.8539, 0.6166, -0.6931], abs=1e-4)
