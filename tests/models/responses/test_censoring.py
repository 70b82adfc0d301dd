"""$CENSOR and $TRUNCATE, on the library's sample. Its responses Y are 2 7 6 15 7 3 14 11 4 13 8 19."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample
from numpy.testing import assert_allclose
from scipy import stats

import glimpy
from glimpy.models.data.attached import frame as attached

DATA = (
    "$assign w = 1,2,1,3,1,1,2,1,1,1,2,1 : c = 1,1,6,15,3,1,4,2,1,9,1,19 "
    ": l = *,6,6,12,7,*,12,9,3,12,6,15 : u = 3,9,6,*,7,3,15,12,6,15,9,* "
)
IN_R = {
    # survreg(Surv(lower, upper, type = "interval2") ~ x), with the gaussian and then each other distribution.
    "$yvar y $censor (at) 5 15": ([-1.2777124, 4.059079], [3.648594, 1.324984], -22.8995656),
    "$yvar y $censor (at) 5 15 $weight (cases) w": ([-2.0585768, 4.5207787], [3.174699, 1.128064], -31.492242),
    "$error weibull $censor l u": ([1.2426468, 0.41234502], [0.3940635, 0.1591045], -19.631683),
    "$error exponential $censor l u": ([0.76077565, 0.60108962], [0.7369079, 0.3004482], -22.1185357),
    "$error lognormal $censor l u": ([0.84608047, 0.47685862], [0.4367812, 0.165157], -19.9413214),
    "$error loglogistic $censor l u": ([0.92487386, 0.44940539], [0.4564276, 0.1654364], -20.1651733),
    # glmmTMB(c ~ x), with truncated_poisson and truncated_nbinom2.
    "$yvar c $error p $truncate 0": ([-0.55872225, 0.74336053], [0.540672, 0.1551447], -35.2164164),
    "$yvar c $error nb $truncate 0": ([-1.2435369, 0.85978151], [1.294224, 0.3704488], -26.9412727),
}


def fitted(statement, formula="x"):
    return sample(f"{DATA} {statement} $fit {formula} $extract %pe %se")


def assert_same_fit(one, other):
    for name in ("%pe", "%se", "%ll"):
        assert_allclose(one[name], other[name], rtol=1e-6)


@pytest.mark.parametrize("statement", IN_R)
def test_estimates_errors_and_likelihood_are_those_of_r(statement):
    session = fitted(statement)
    for name, expected in zip(("%pe", "%se", "%ll"), IN_R[statement]):
        assert_allclose(session[name], expected, rtol=2e-5)


DISTRIBUTIONS = {
    "n $link l $weight w": lambda mean, scale, w: stats.norm(mean, np.sqrt(scale / w)),
    "g $weight w": lambda mean, scale, w: stats.gamma(w / scale, scale=mean * scale / w),
    "p $link s": lambda mean, scale, w: stats.poisson(mean),
    "nb 3": lambda mean, scale, w: stats.nbinom(3, 3 / (3 + mean)),
}


@pytest.mark.parametrize("error", DISTRIBUTIONS)
def test_the_likelihood_of_censoring_within_truncation_is_that_written_out(error):
    session = fitted(f"$error {error} $censor l u $truncate 1 25")
    own, is_count = DISTRIBUTIONS[error](session["%fv"], session["%sc"], session["w"]), error[:2] in ("p ", "nb")
    lower, upper = np.fmax(session["l"] - is_count, 1), np.fmin(session["u"], 25)
    inside = own.cdf(upper) - own.cdf(lower)
    inside = inside if is_count else np.where(lower == upper, own.pdf(upper), inside)
    assert_allclose(session["%ll"], np.log(inside / (own.cdf(25) - own.cdf(1))).sum(), rtol=1e-10)


@pytest.mark.parametrize("error", ["n $link l", "g", "p $link s", "nb", "weibull", "loglogistic"])
def test_the_score_and_information_are_the_derivatives_of_the_likelihood(error):
    objective, parameters, _ = (
        fit := fitted(f"$error {error} $censor l u $truncate 1 25 $yvar y").workspace.last_fit()
    ).setting
    point, steps = parameters.working(fit.solution.coefficients) * 1.05, 1e-6 * np.eye(objective.size)
    point[2:] = 1.0 if error == "nb" else point[2:]
    pairs = [(objective.at(point + step), objective.at(point - step)) for step in steps]
    assert_allclose(objective.at(point).score, [(b.deviance - a.deviance) / 4e-6 for a, b in pairs], 1e-5, 1e-6)
    assert_allclose(objective.at(point).information, [(b.score - a.score) / 2e-6 for a, b in pairs], 1e-5, 1e-5)


@pytest.mark.parametrize(
    "statement",
    [
        "$censor l u",
        "$yvar l $censor l, u",
        "$yvar u $censor l+0 u*1",
        "$yvar y $censor (l) -(-u)",
        "$yvar y $censor {l}, 2 * u - u",
        "$yvar y $censor %abs(l) u $truncate -1e9 *",
    ],
)
def test_limits_are_written_in_many_ways_and_the_response_need_not_be_known(statement):
    assert_same_fit(fitted(statement), fitted("$yvar y $censor l u"))


def test_a_status_and_an_entry_are_censoring_and_truncation():
    usual = fitted("$yvar y $error (entry='x/3') weibull y < 14")
    usual.run("$residual m = martingale")
    for statement in ("$error weibull y < 14", "$calc v = %if(y < 14, y, u(4)) $error weibull $censor y v"):
        session = fitted(f"$yvar y {statement} $truncate x/3")
        assert_same_fit(session, usual)
        session.run("$residual m = martingale")
        assert_allclose(session["m"], usual["m"], atol=1e-6)


def test_a_very_narrow_interval_is_all_but_exact():
    narrow, exact = fitted("$censor y y+1e-11"), fitted("$censor y y")
    assert_allclose(narrow["%pe"], sample("$yvar y $fit x")["%pe"], rtol=1e-8)
    assert_allclose(narrow["%se"], exact["%se"], rtol=1e-8)


def test_a_unit_with_both_ends_open_is_left_out_and_told():
    session = sample(f"{DATA} $calc u(1) = l(1) $censor l u")
    results = session.run("$fit x")
    assert last(results, "fit").units == 11
    assert "missing-units" in codes(results)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("$censor u l+1*(x/=2)-9*(x==2)", "at unit 2, the lower limit of $CENSOR, 9, is above the upper, -3"),
        ("$truncate x 3", "at unit 3, the lower limit of $TRUNCATE, 3, is not below the upper, 3"),
        ("$truncate 2", "at unit 1, Y is 2, but only responses above 2 could have been seen"),
        ("$error p $truncate * 15", "at unit 12, Y is 19, but only responses up to 15"),
        ("$censor l u $truncate 3", "at unit 1, Y is at most 3, but only responses above 3"),
        ("$censor l+1 u+1", "at unit 3, Y is 6, but $CENSOR says that it is 7"),
        ("$yvar $error p $censor y+0.2 y+0.8", "at unit 1, Y+0.2 is from 2.2 to 2.8"),
        ("$yvar y-5 $error g $censor l-5 u-5", "at unit 1, Y-5 is at most -2"),
        ("$censor (at) 20", "every response is left-censored"),
        ("$censor 0 20", "the same of every response"),
        ("$censor l", "needs two limits"),
        ("$truncate 5 2", "the lower limit, 5, is not below the upper, 2"),
        ("$error i $truncate 1", "inverse Gaussian error cannot be censored or truncated"),
        ("$error cox $censor l u", "cannot go with $CENSOR"),
        ("$error weibull y < 9 $censor l u", "both say which times are censored"),
    ],
)
def test_bad_limits_are_told(statement, words):
    assert words in fault_of(sample(f"{DATA} $yvar y"), f"{statement} $fit x").message


@pytest.mark.parametrize(
    ("statement", "estimate", "prediction"),
    [
        ("$yvar y*(a/=2) $censor (at) 0", -np.inf, -np.inf),
        ("$yvar y+30*(a==2) $error p $censor (at) * 25", np.inf, np.inf),
        ("$yvar %if(a==2,1,y) $error p $truncate 0", -np.inf, 0),
    ],
)
def test_a_group_at_its_limit_has_an_infinite_estimate(statement, estimate, prediction):
    results = sample(statement).run("$fit a + x $display e $predict a=2 x=1")
    warning = next(result for result in results if result.kind == "warning")
    assert (warning.code, list(warning.fields["units"])) == ("no-finite-estimate", [5, 6, 7, 8])
    assert last(results, "estimates")["estimate"][1] == estimate
    assert last(results, "derived")["estimate"][0] == prediction


def test_predictions_are_latent_and_residuals_are_about_the_mean_of_what_is_seen():
    session = fitted("$yvar c $error p $truncate 0")
    latent = np.exp(session["%pe"][0] + session["%pe"][1] * session["x"])
    seen = latent / -np.expm1(-latent)
    assert_allclose(session["%fv"], latent)
    assert_allclose(last(session.run("$display r"), "residuals")["expected"], seen)
    assert_allclose(session["%rs"], (session["c"] - seen) / np.sqrt(seen * (1 + latent - seen)))
    assert "latent C, before truncation" in str(last(session.run("$predict x=1"), "derived"))


@pytest.mark.parametrize("error", ["n", "g $link l", "nb 3"])
def test_a_censored_residual_is_a_difference_of_conditional_means(error):
    session = fitted(f"$yvar y $error {error} $censor (at) * 12 $truncate 1")
    session.run("$residual e = response")
    own = next(make for name, make in DISTRIBUTIONS.items() if name.startswith(error[:2].strip() + " "))
    own, is_count = own(session["%fv"][3], session["%sc"], 1), error == "nb 3"
    beyond, seen = (own.expect(lb=end, conditional=True) for end in (12, 1 + is_count))
    assert_allclose(session["e"][3], beyond - seen, rtol=1e-6)


def test_a_quantile_residual_keeps_its_digits_far_out():
    session, _ = loaded("$yvar y $scale 1 $censor (at) -99 $fit $residual e = quantile", y=np.array([-40.0, 40, 0, 0]))
    assert_allclose(session["e"], [-40, 40, 0, 0], atol=1e-9)


def test_simulated_responses_keep_within_their_limits_and_have_the_right_mean():
    session = fitted("$yvar c $error p $truncate 0 20")
    fit, generator = session.workspace.last_fit(), np.random.default_rng(1)
    draws, expected = np.array([fit.simulated(generator) for _ in range(60)]), fit.expectation()
    assert draws.min() == 1 and draws.max() <= 20
    assert abs(np.sum(draws - expected.expected)) < 3 * np.sqrt(60 * expected.variances.sum())
    draws = fitted("$yvar y $censor (at) 6 11").workspace.last_fit().simulated(generator)
    assert (draws.min(), draws.max()) == (6, 11)


@pytest.mark.parametrize("follower", ["$bootstrap (parametric) 40", "$check (simulated)", "$actual a", "$look %x2"])
def test_what_needs_the_responses_themselves_is_refused(follower):
    assert "censor" in fault_of(fitted("$censor l u"), follower).message


def test_validation_on_the_same_units_gives_the_deviance_and_no_squared_error():
    session = fitted("$yvar y $error weibull $censor l u")
    table = last(session.run("$export 'u.csv' $validate 'u.csv'"), "validation")
    assert_allclose(12 * table["deviance"][0], -2 * session["%ll"])
    assert np.isnan(table["mse"][0])


@pytest.mark.parametrize(("limits", "word"), [("$censor (at) 5", "censoring"), ("$truncate 1", "truncation")])
def test_fits_with_different_limits_are_not_compared(limits, word):
    results = sample("$yvar y $error p $fit x $store one").run(f"{limits} $fit x + a $store two $compare one two")
    assert last(results, "fit").change is None
    assert np.isnan(last(results, "comparison")["p"][1])
    assert f"their {word} differs" in " ".join(map(str, results))


def test_attached_data_give_the_fit_in_memory():
    statement = "$yvar l $error g $link l $censor l u $truncate x/4 $weight w"
    assert_same_fit(fitted(f"$export 'u.parquet' $attach 'u.parquet' {statement}"), fitted(statement))


def test_the_limits_are_shown_and_cleared():
    session = fitted("$yvar y $censor (at) * 15 $truncate x-1")
    lines = last(session.run("$display m"), "model").fields
    assert (lines["censoring"], lines["truncation"]) == ("on the right at 15", "seen only above X-1")
    assert last(session.run("$censor $truncate $fit x"), "fit").deviance == sample("$yvar y $fit x")["%dv"]


def test_the_lasso_of_exact_responses_is_that_of_the_glm_where_the_terms_explain_much():
    """A search in the coefficients and the scale together would have a saddle point as its answer."""
    session = sample("$yvar y $penalty lasso 3")
    expected = session.run("$fit a + x $display e")[-1]["estimate"]
    results = session.run("$censor y y $fit a + x $display e")
    assert last(results, "fit").converged
    assert_allclose(last(results, "estimates")["estimate"], expected, rtol=1e-5)


def test_a_tobit_lasso_balances_its_score_and_its_penalty():
    session = sample("$yvar y $censor (at) 6 $penalty lasso 3 $fit x $residual e = response")
    assert_allclose(np.mean(session["e"] * session["x"]), 3 * session["x"].std(), rtol=1e-4)


@pytest.mark.parametrize(
    ("error", "response", "limits", "mean"),
    [
        ("g", "%if(a == 1, 50, y)", "* 40", "infinite"),
        ("g", "%if(a == 1, 1e7, c**4)", "* 1e6", "infinite"),
        ("g $link i", "%if(a == 1, 0.1, y)", "0.5", "0"),
        ("p $link i", "%if(a == 1, 0, y)", "* 15", "0"),
    ],
)
def test_a_mean_at_the_edge_of_a_power_link_is_held_there(error, response, limits, mean):
    """With one factor, the other groups have the same fit under any link."""
    statement = f"$calc v = {response} $yvar v $censor (at) {limits} $error {error}"
    session, by_log = sample(f"{DATA} {statement}"), fitted(f"{statement} $link l", "a")
    (warning,) = (result for result in session.run("$fit a") if result.kind == "warning")
    assert warning.code == "boundary" and f"the latent mean is {mean} at units" in warning.message
    is_inside = session["a"] != 1
    assert_allclose(session["%fv"][is_inside], by_log["%fv"][is_inside], rtol=0.05 if "c**4" in response else 1e-6)
    assert "boundary" in fault_of(session, "$interval profile").message


def test_a_limit_that_crosses_the_pole_of_the_reciprocal_link_is_infinite():
    found = last(fitted("$yvar y $error g $censor (at) * 14").run("$predict x = 4.2"), "derived")
    assert 0 < found["lower"][0] < found["estimate"][0] and found["upper"][0] == np.inf


def test_attached_data_under_a_power_link_have_the_fit_of_those_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(attached, "FEW_UNITS", 0)
    statement, file = "$yvar y $error g $censor (at) * 14", tmp_path / "units.csv"
    in_memory, session = fitted(statement), glimpy.Session()
    np.savetxt(file, np.c_[in_memory["x"], in_memory["y"]], delimiter=",", header="x,y", comments="")
    session.run(f"$attach '{file}' {statement} $fit x $extract %pe %se")
    assert_same_fit(session, in_memory)
