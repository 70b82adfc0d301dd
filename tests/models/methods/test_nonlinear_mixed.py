"""Random effects on parameters. The figures are from nlme 3.1 under R 4.2.2, with pnlsTol at 1e-6 or below."""

import math

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample

import glimpy

LOGISTIC = "$nlfit asym/(1 + %exp((xmid - age)/scal))"
ORANGE = "$factor tree $yvar circumference $parameter asym=190 xmid=700 scal=350"
THEOPHYLLINE = "$factor subject $yvar conc $parameter lke=-2.5 lka=0.5 lcl=-3"
ONE_COMPARTMENT = (
    "$nlfit dose * %exp(lke + lka - lcl) * (%exp(-%exp(lke)*time) - %exp(-%exp(lka)*time)) / (%exp(lka) - %exp(lke))"
)
UPTAKE = "$yvar uptake $parameter asym=30 lrc=-4.5 c0=50"
SATURATING = "$nlfit asym * (1 - %exp(-%exp(lrc) * (conc - c0)))"
LOBLOLLY = "$factor seed $yvar height $parameter asym=103 r0=-8.5 lrc=-3.3"
ASYMPTOTIC = "$nlfit asym + (r0 - asym) * %exp(-%exp(lrc) * age)"

BY_NLME = {
    "one effect": (
        ("orange", f"{ORANGE} $random (in=asym) tree {LOGISTIC}"),
        ([191.04900, 722.55599, 344.16239], [61.563709, 991.15145], -131.58458),
    ),
    "Loblolly": (
        ("loblolly", f"{LOBLOLLY} $random (in=asym) seed {ASYMPTOTIC}"),
        ([101.44715, -8.6276327, -3.2337126], [0.51676308, 13.327224], -114.74316),
    ),
    "independent": (
        ("theophylline", f"{THEOPHYLLINE} $random (in=lka) subject $random (in=lcl) subject {ONE_COMPARTMENT}"),
        ([-2.4546786, 0.46563491, -3.2272121], [0.50302405, 0.41434790, 0.027864002], -177.02234),
    ),
    "a variance at zero": (
        ("theophylline", f"{THEOPHYLLINE} $random (in=lke,lka,lcl) subject {ONE_COMPARTMENT}"),
        ([-2.4546786, 0.46563491, -3.2272121], [0.50302405, 0, 0.41434790, 0.027864002], -177.02234),
    ),
    "correlated": (
        ("uptake", f"{UPTAKE} $random (in='asym lrc' correlated) plant {SATURATING}"),
        ([32.411733, -4.5602364, 49.344089], [3.2685691, 93.304068, 0.039807846], -202.75834),
    ),
    "nested": (
        ("uptake", f"{UPTAKE} $random (in=asym) type/plant {SATURATING}"),
        ([32.506420, -4.6420263, 48.601051], [4.0480102, 53.866753, 31.556497], -202.69853),
    ),
    "a parameter that depends on factors": (
        (
            "uptake",
            f"{UPTAKE} south=0 cold=0 $random (in=asym) plant "
            + SATURATING.replace("asym", "(asym + south*(type=='Mississippi') + cold*(treatment=='chilled'))"),
        ),
        ([44.355915, -4.6419315, 48.583858, -15.394905, -8.3063238], [4.0480688, 8.9169393], -193.07345),
    ),
}


def fitted(data, script):
    session = glimpy.Session()
    return session, session.run(f"$import '{TESTS}/models/reference/data/{data}.csv' {script}")


def variances(session):
    return np.array(last(session.run("$display e"), "dispersion")["antilog"])


def figures(session):
    return [*session["%pe"], *session["%se"], *variances(session), session["%ll"], *session["%fv"]]


@pytest.mark.parametrize("name", BY_NLME)
def test_as_nlme(name):
    model, (estimates, expected_variances, log_likelihood) = BY_NLME[name]
    session, results = fitted(*model)
    assert codes(results) == ["boundary"] * (0 in expected_variances)
    assert np.all(np.abs(session["%pe"] - estimates) < 1e-3 * session["%se"])
    np.testing.assert_allclose(variances(session), expected_variances, rtol=2e-4)
    assert session["%ll"] == pytest.approx(log_likelihood, abs=1e-4)


def test_errors_effects_and_predictions_as_nlme():
    session, _ = fitted(*BY_NLME["one effect"][0])
    np.testing.assert_allclose(session["%se"], [15.446207, 33.610617, 25.957869], rtol=1e-5)
    effects = last(session.run("$display h"), "random")
    assert effects["parameter"][3] == "ASYM: TREE(4)"
    np.testing.assert_allclose(effects["estimate"], [-29.40382, 31.56484, -37.00023, 40.01834, -5.179128], rtol=1e-5)
    assert last(session.run("$predict age=1000"), "derived")["estimate"][0] == pytest.approx(132.06968, rel=1e-6)
    assert "weight 0" in fault_of(session, "$predict age=1000 tree=4").hint


def test_a_unit_outside_the_fit_has_the_curve_of_its_group_or_of_a_typical_one():
    columns = fitted("orange", "")[0].to_dict("tree", "age", "circumference")
    more = zip(columns.items(), ([4, 6], [1000, 1000], [math.nan, math.nan]))
    columns = {name: np.append(values, new) for (name, values), new in more}
    session, _ = loaded(f"{ORANGE} $random (in=asym) tree {LOGISTIC}", **columns)
    np.testing.assert_allclose(session["%fv"][-2:], [159.73383, 132.06968], rtol=1e-6)


def test_a_model_for_the_scale_as_varident():
    session, _ = fitted("uptake", f"{UPTAKE} $random (in=asym) plant $dispersion treatment {SATURATING}")
    np.testing.assert_allclose(session["%pe"], [32.462769, -4.6232737, 49.593872], rtol=2e-5)
    assert session["%ll"] == pytest.approx(-203.74972, abs=1e-4)


def test_fits_with_one_expression_are_tested_as_by_anova():
    script = f"{UPTAKE} $random (in=asym) plant {SATURATING} $store one $random (in=asym+lrc correlated) plant"
    session, _ = fitted("uptake", f"{script} {SATURATING} $store two")
    assert last(session.run("$display e"), "correlations")["estimate"][0] == pytest.approx(-0.777, abs=5e-4)
    compared = last(session.run("$compare one two"), "comparison").rows[1]
    dropped = last(session.run("$anodev drop"), "anodev").rows[1]
    assert (dropped["term"], dropped["df"]) == ("LRC: PLANT", 2)
    assert compared["p"] == pytest.approx(dropped["p"], rel=1e-5)
    session.run(f"$random (in=asym) $random (in=lrc) plant {SATURATING} $store other")
    assert math.isnan(last(session.run("$compare one other"), "comparison")["p"][1])


@pytest.mark.parametrize("starts", ["asym=1 xmid=100 scal=100", "asym=5000 xmid=2000 scal=1000"])
def test_poor_starts(starts):
    session, _ = fitted("orange", f"$random (in=asym) tree {ORANGE} {starts} {LOGISTIC}")
    assert session["%ll"] == pytest.approx(-131.58458, abs=1e-4)


def counts(script):
    random = np.random.default_rng(3)
    g, x = np.repeat(np.arange(15), 6), np.round(random.uniform(0.2, 8, 90), 1)
    mean = 30 * np.exp(0.3 * random.normal(size=15))[g] * x / (x + 2 * np.exp(0.6 * random.normal(size=15))[g])
    columns = {"g": g + 1, "x": x, "y": random.poisson(mean * random.gamma(30, 1 / 30, 90)) + 1.0}
    return loaded(f"$factor g $yvar y {script}", **columns, w=random.integers(0, 3, 90))[0]


@pytest.mark.parametrize(
    ("setting", "method"),
    [
        ("$weight w", "reml"),
        ("$error p $offset x/9", "ml"),
        ("$error nb", "ml"),
        ("$weight (cases) w $error p", "pql ml"),
    ],
)
def test_a_linear_expression_gives_the_linear_mixed_model(setting, method):
    line = counts(f"{setting} $random ({method} correlated) g + g.x $fit x")
    curve = counts(f"{setting} $parameter a=2 b=0 $random (in=a,b {method} correlated) g $nlfit a + b*x")
    np.testing.assert_allclose(figures(curve), figures(line), rtol=5e-4)


@pytest.mark.parametrize("error", ["$error p", "$error g $link l"])
def test_the_fit_is_that_of_its_own_tangent(error):
    session = counts(f"{error} $parameter a=3 b=1 $random (in=a,b) g $nlfit a + %log(x / (%exp(b) + x))")
    found, (_, b) = figures(session), session["%pe"]
    effects = np.array(last(session.run("$display h"), "random")["estimate"])[15:]
    own, x = b + effects[session["g"].astype(int) - 1], session["x"]
    slope = -np.exp(own) / (np.exp(own) + x)
    session.load({"z": slope, "known": np.log(x / (np.exp(own) + x)) - slope * own})
    session.run("$random $offset known $random (ml) g + g.z $fit z")
    np.testing.assert_allclose(figures(session), found, rtol=5e-4)


def test_a_term_with_no_parameter_is_still_added_to_the_predictor():
    curve = "$nlfit c + a * x / (%exp(b) + x)"
    added = counts(f"$parameter a=30 b=1 c=0 $random (in=a) g $random g {curve}")
    in_constant = counts(f"$parameter a=30 b=1 c=0 $random (in='a c') g {curve}")
    np.testing.assert_allclose(figures(added), figures(in_constant), rtol=1e-5)


def test_cycles_that_run_away_are_not_taken_for_a_variance_of_zero():
    """The groups differ plainly, but the rate is so poorly determined that each cycle raises it further."""
    random = np.random.default_rng(0)
    g, x = np.repeat(np.arange(40), 5), random.uniform(-1, 1, 200)
    y = 3 + random.normal(1, 0.8, 40)[g] * np.exp(1.5 * x) + random.normal(size=200)
    session, _ = loaded("$factor g $yvar y $parameter c=3 a=1 b=1 $random (in=a) g", g=g + 1, x=x, y=y)
    assert "do not settle" in fault_of(session, "$nlfit c + a * %exp(b*x)").message


def test_the_distance_to_laplaces_method_is_that_to_nlmer():
    """lme4 1.1-31's XMID is 727.904, which is 0.159 standard errors away. One Newton step finds that roughly."""
    fit = fitted(*BY_NLME["one effect"][0])[0].workspace.last_fit()
    assert fit.approximation_error == pytest.approx(0.159, rel=0.1)


def test_a_restored_fit_has_the_same_limits():
    session, _ = fitted(*BY_NLME["correlated"][0])
    expected, restored = last(session.run("$dump 'w' $display p"), "estimates"), glimpy.Session()
    np.testing.assert_allclose(last(restored.run("$restore 'w' $display p"), "estimates")["df"], expected["df"], 1e-3)


def test_a_letter_that_is_not_yet_a_parameter_is_told_to_be_a_predictor():
    (note,) = sample().run("$random (in=d) b")
    assert "taken as DISPERSION" in note.message


def random_terms(script):
    model = sample(f"$parameter p=4 d=0.3 {script}").workspace.model
    return [random.text for random in model.random], len(model.dispersion_random), model.reml


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("$random (in=p) a $random (in=p) b", (["P: B"], 0, False)),
        ("$random (in=p) a $random (in=p) + b", (["P: A", "P: B"], 0, False)),
        ("$random (in=p reml) a $random (in=d) b", (["P: A", "D: B"], 0, True)),
        ("$random (in=p in=d) b $random (in=p)", (["D: B"], 0, False)),
        ("$random a $random (in=p) b", (["A", "P: B"], 0, False)),
        ("$random (in=p) b $random", ([], 0, True)),
        ("$random (in=di) b", ([], 1, True)),
    ],
)
def test_each_place_keeps_its_own_terms(script, expected):
    assert random_terms(script) == expected


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$random (in=x) b", "X is not a parameter"),
        ("$random (in=p,zeros) b", "ZEROS is not a parameter"),
        ("$random (in=zeroes) b", "ZEROES is no value of IN"),
        ("$random (in=p,c) b", "C could be the parameter, or the option CORRELATED"),
        ("$random (in=p) b $parameter u=4 $nlfit u*x", "P, which is not a parameter of this predictor"),
        ("$random (in=p) b $fit x", "only a parameter of $NLFIT"),
        ("$random (in=p points=5) b #curve", "not by quadrature"),
        ("$random (in=p) b gamma #curve", "must be Normal"),
        ("$parameter p=4>=0 c=0.3 $random (in=p) b #curve", "bounds cannot go with random effects"),
        ("$random (in=p) x #curve", "must be a factor"),
        ("$weight (sampling) r $random (in=p) b #curve", "sampling weights"),
        ("$random (in=p) b #curve $interval profile", "not the peak of one likelihood"),
    ],
)
def test_refusals(script, message):
    session = sample("$yvar y $parameter p=4 c=0.3 $macro curve $nlfit p * %exp(c*x) $endmac")
    assert message in fault_of(session, script).message


@pytest.mark.parametrize("random", ["", "$random (in=asym) tree"])
def test_the_terms_of_an_earlier_fit_are_not_tested(random):
    session, _ = fitted("orange", f"{ORANGE} $calc x = age / 365 $fit x {random} {LOGISTIC}")
    assert "a nonlinear predictor has no terms" in fault_of(session, "$anodev all").message
