"""$ERROR LIKELIHOOD, beside the built-in errors, closed forms and R (survival 3.5 and glmmTMB 1.1.5)."""

import re

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown
from scipy import optimize, stats

import glimpy
from glimpy.models.data.attached import frame as attached

UNIT = np.arange(1, 41)
X, G = UNIT % 7 / 2, UNIT % 5 + 1
Y = np.round(3 + X + np.tan(UNIT * 17 % 41 / 41 * 2.6 - 1.3) + (G - 3) / 2, 2)
COUNT = 1 + (UNIT * UNIT + 3 * UNIT) % 5 + np.floor(X * G / 2)
DATA = {
    "x": X,
    "g": G,
    "y": Y,
    "count": COUNT,
    "spread": COUNT * (UNIT % 4) ** 2,
    "share": (Y + 3) / 15,
    "w": 1 + UNIT % 3,
}

Z = "((%yv-%lp)/s)"
NORMAL = f"-{Z}**2/2 - %log(s*%sqrt(2*%pi))"
POISSON = "%yv*%lp - %exp(%lp) - %lga(%yv+1)"
NB = "%lga(%yv+k) - %lga(k) - %lga(%yv+1) + k*%log(k/(k+%fv)) + %yv*%log(%fv/(k+%fv)) $link log"
BETA = "%lga(k) - %lga(%fv*k) - %lga((1-%fv)*k) + (%fv*k-1)*%log(%yv) + ((1-%fv)*k-1)*%log(1-%yv) $link logit"
STUDENT = f"%lga((nu+1)/2) - %lga(nu/2) - %log(s*%sqrt(nu*%pi)) - (nu+1)/2*%log(1 + {Z}**2/nu)"
CAUCHY = f"-%log(s*%pi) - %log(1 + {Z}**2)"
BY_LOG_K, BY_ALPHA = (re.sub(r"\bk\b", k, NB) for k in ("%exp(k)", "(1/k)"))
RESIDUAL_SQUARES = np.polyfit(X, Y, 1, full=True)[1][0]


def data(script=""):
    return loaded(f"$factor g $yvar y $parameter s = 1 k = 1 >= 0 {script}", **DATA)[0]


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize(
    "structure",
    [
        "$fit x",
        "$weight w $offset x/3 $where g > 1 $fit x",
        "$weight (cases) w $fit x",
        "$weight (sampling) w $fit x",
        "$random (ml) g $fit x",
        "$penalty lasso 0.02 $fit x + g",
        "$eliminate g $fit x",
    ],
)
@pytest.mark.parametrize(
    ("response", "built_in", "written"),
    [("count", "p", f"{POISSON} $link log"), ("spread", "nb", NB), ("share", "beta", BETA)],
)
def test_written_out_errors_give_the_built_in_results(response, built_in, written, structure):
    own, other = (data(f"$yvar {response} $error {error} {structure}") for error in (f"likelihood {written}", built_in))
    count = len(other["%pe"])
    close(own["%pe"][:count], other["%pe"], 1e-4)
    close(own["%fv"], other["%fv"], 1e-4)
    if "sampling" not in structure and "penalty" not in structure:
        close([own["%ll"], own["%aic"]], [other["%ll"], other["%aic"]])
    # The built-in negative binomial's errors are from the expected information.
    if built_in != "nb" and "penalty" not in structure and "random" not in structure:
        close(own["%se"][:count], other["%se"], 1e-5)


@pytest.mark.parametrize(
    ("likelihood", "estimates", "errors", "deviance"),
    [
        # survreg(Surv(pmax(y, 3), y > 3, type = "left") ~ x, dist = "gaussian")
        (
            f"%if(%yv > 3, {NORMAL}, %log(1 - %np((%lp-3)/s)))",
            [3.128215988, 0.894142397, 1.535137226],
            [0.476962540, 0.259673379, 0.205007188],
            131.426258067,
        ),
        # survreg(Surv(y) ~ x, dist = "extreme")
        (
            f"{Z} - %exp({Z}) - %log(s)",
            [3.771434361, 0.984178674, 1.475598071],
            [0.449093196, 0.253583116, 0.169335984],
            151.661982745,
        ),
        # survreg(Surv(y) ~ x, dist = "t", parms = 3)
        (STUDENT, [3.237971956, 0.803167957, 1.176006467], [0.440135939, 0.233259859, 0.176789775], 148.034396145),
    ],
)
@pytest.mark.parametrize("start", [1, 1e4])
def test_likelihoods_that_are_not_built_in(likelihood, estimates, errors, deviance, start):
    session = data(f"$number nu = 3 $parameter s = {start} $error likelihood {likelihood} $fit x")
    close([*session["%pe"], *session["%se"], session["%dv"]], [*estimates, *errors, deviance], 1e-5)
    row = last(session.run("$estimate s**2"), "derived").rows[0]
    close([row["estimate"], row["se"]], [estimates[2] ** 2, 2 * estimates[2] * errors[2]], 1e-5)


def test_a_truncated_count_with_a_random_term():
    """glmmTMB(count ~ x + (1 | g), family = truncated_poisson)"""
    session = data(f"$yvar count $error likelihood {POISSON} - %log(1 - %pp(0, %exp(%lp))) $random g $fit x")
    close([*session["%pe"], *session["%se"], session["%dv"]], [0.834409, 0.317942, 0.381138, 0.078920, 145.25285], 1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_unit_of_the_response_changes_only_the_unit_of_the_estimates(unit):
    """The support of the generalized extreme value distribution depends on all its parameters."""
    extreme = f"$parameter s = 1 xi = 0.1 $error likelihood -%log(s) - (1+1/xi)*%log(1+xi*{Z}) - (1+xi*{Z})**(-1/xi)"
    one, other = (data(f"$yvar (y - 4) * {each} {extreme} $random g $fit x") for each in (1, unit))
    close([other["%pe"], other["%se"]], np.array([one["%pe"], one["%se"]]) * [unit, unit, unit, 1], 1e-3)


def normal_deviance(s):
    return 40 * np.log(2 * np.pi * s * s) + RESIDUAL_SQUARES / s**2


@pytest.mark.parametrize(
    ("statement", "estimate"),
    [
        ("s = 1", np.sqrt(RESIDUAL_SQUARES / 40)),
        ("s = 1.1 >= 1.1 <= 9", np.sqrt(RESIDUAL_SQUARES / 40)),
        ("s = 1 <= 1e30", np.sqrt(RESIDUAL_SQUARES / 40)),
        ("s = 1 <= 1.3", 1.3),
        ("s = 3 >= 2", 2),
        ("s = 3 >= 2 <= 4", 2),
    ],
)
def test_bounds_and_profile_limits(statement, estimate):
    session = data(f"$parameter {statement} $error likelihood {NORMAL}")
    results, is_held = session.run("$fit x"), estimate in (1.3, 2)
    assert ("boundary" in codes(results)) == is_held == bool(np.isnan(session["%se"][2]))
    close([session["%pe"][2], session["%dv"]], [estimate, normal_deviance(estimate)])
    close(session["%se"][1], estimate / np.sqrt(40 * X.var()))

    def limit(far):
        return optimize.brentq(lambda s: normal_deviance(s) - session["%dv"] - stats.chi2.ppf(0.95, 1), estimate, far)

    row = last(session.run("$dump 'w' $restore 'w' $interval"), "intervals").rows[2]
    close(
        [row["lower"], row["upper"]], [2 if estimate == 2 else limit(0.5), 1.3 if estimate == 1.3 else limit(9)], 1e-5
    )


def test_a_parameter_that_goes_to_infinity_gives_the_limiting_fit():
    session, poisson = data(f"$yvar w $error likelihood {NB}"), data("$yvar w $error p $fit x")
    assert "no top in K" in shown(session.run("$fit x"))
    assert session["%pe"][2] == np.inf
    close([*session["%pe"][:2], *session["%se"][:2]], [*poisson["%pe"], *poisson["%se"]], 1e-4)
    row = last(session.run("$dump 'w' $restore 'w' $interval"), "intervals").rows[2]
    assert row["upper"] == np.inf
    close(-2 * data(f"$yvar w $error nb {row['lower']} $fit x")["%ll"] - session["%dv"], stats.chi2.ppf(0.95, 1), 1e-4)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (f"$parameter s $error likelihood {NORMAL}", ["(S = 0)", "not finite at every unit", "Another start for S"]),
        ("$where g > 1 $error likelihood %log(x) - %lp**2", ["not finite at units 7, 14, 21, 28"]),
        (f"$parameter s = 1 k = 0 $error likelihood {NORMAL} + %sqrt(k)", ["no finite derivatives in K"]),
        (f"$yvar 1 + 2*x $error likelihood {NORMAL}", ["no top", "S goes to 0"]),
        (f"$error likelihood -{Z}**2 + %log(s)", ["no top", "S goes to +infinity"]),
        (f"$yvar w $error likelihood {BY_LOG_K}", ["no top", "K goes to +infinity"]),
        (f"$yvar w $parameter k = 1 $error likelihood {BY_ALPHA}", ["no top", "K goes to 0"]),
        ("$yvar count $error likelihood %yv * %lp", ["no top", "%LP goes to infinity at every unit"]),
        ("$error likelihood -%abs(%yv-%lp-s*w)", ["a kink", "no parameter moves it"]),
        ("$error likelihood %if(%yv < %lp, -%log(%lp), %log(0)) $fit", [f"support, at unit {Y.argmax() + 1},"]),
        ("$error likelihood -(%yv-%lp)**2/t", ["reads T, which is not defined", "$PARAMETER T"]),
        ("$error likelihood", ["the log-likelihood of one unit"]),
        ("$error likelihood -(%yv-s)**2", ["neither %LP nor %FV"]),
        ("$error likelihood -(%mean(y)-%lp)**2", ["%MEAN cannot be used here"]),
        ("$error likelihood -(y(1)-%lp)**2", ["cannot index"]),
        ("$error likelihood log(%lp)", ["Did you mean %LOG"]),
        ("$fit x $error likelihood -(%rs-%lp)**2", ["%RS belongs to the last fit"]),
        (f"$error likelihood {NORMAL} $fit $check (simulated)", ["no distribution", "$RESIDUAL r = RESPONSE"]),
        (f"$error likelihood {NORMAL} $dispersion x", ["one linear predictor"]),
        (f"$error likelihood {NORMAL} $fit $residual r = pearson", ["no pearson residuals"]),
    ],
)
def test_it_says_where_it_goes_wrong(script, words):
    fault = fault_of(data(), f"{script} $fit x")
    assert [own for own in words if own not in f"{fault.message} {fault.hint}"] == []


def test_only_a_true_kink_is_warned_of():
    huber = "%if(%abs(%yv-%lp) < 1, -(%yv-%lp)**2/2, 0.5 - %abs(%yv-%lp))"
    assert codes(data().run(f"$error likelihood {huber} $fit x")) == []
    assert codes(data().run("$error likelihood -(%yv-%lp)**2 - %abs(%yv-%lp)/1000 $fit x")) == ["kink"]


@pytest.mark.parametrize("unit", [1, 1e5])
@pytest.mark.parametrize(
    "written",
    [
        "-(%yv-%lp) * (0.3 - (%yv < %lp))",
        "%if(%yv > %lp, 0.3*(%lp-%yv), 0.7*(%yv-%lp))/k - %log(k)",
        "-(%abs(%yv-%fv)/2 - 0.2*(%yv-%fv))/s - %log(s)",
    ],
)
def test_the_quantile_loss_has_the_least_value_that_a_linear_programme_finds(written, unit):
    session, weights = data(f"$calc y = y*{unit} $weight w $error likelihood {written}"), DATA["w"]
    assert codes(session.run("$fit x")) == ["kink"]
    costs, rows = np.r_[0, 0, 0.3 * weights, 0.7 * weights], np.c_[X**0, X, np.eye(40), -np.eye(40)]
    best = optimize.linprog(costs, A_eq=rows, b_eq=Y, bounds=[(None, None)] * 2 + [(0, None)] * 80)
    close(session["%pe"][:2] / unit, best.x[:2])


def test_a_level_top_gives_a_median_and_says_so():
    session = data("$error likelihood -%abs(%yv-%lp)/s - %log(2*s)")
    assert last(session.run("$fit"), "note").code == "level-top"
    assert np.sort(Y)[19] < session["%pe"][0] < np.sort(Y)[20]
    close(session["%pe"][1], np.abs(Y - np.median(Y)).mean())
    assert "no smooth profile" in fault_of(session, "$interval profile").message


@pytest.mark.parametrize("covariance", ["", "$covariance robust"])
def test_the_error_of_a_median_is_near_its_asymptotic_value(covariance):
    """That is 1/(2f√n), for density f. Responses that are uniform on (-1, 1) make Laplace's information right too."""
    session = loaded("$yvar y $parameter s = 1", y=np.linspace(-1, 1, 401))[0]
    session.run(f"$error likelihood -%abs(%yv-%lp) {covariance} $fit $extract %se")
    close(session["%se"], 1 / np.sqrt(401), 0.01)


def test_a_random_effect_under_heavy_tails_is_integrated_exactly():
    """The last two groups have responses in two clumps, so their effects have two modes."""
    y, effects = Y + 4 * (G > 3) * (UNIT % 2), np.linspace(-9, 9, 1801)[:, None]
    session = data("$calc y = y + 4 * (g > 3) * (%gl(2,1) == 1) $error likelihood " + CAUCHY)
    assert "trapezoidal" in shown(session.run("$random g $fit x $display e $extract %se"))
    variance = last(session.run("$display e"), "dispersion")["antilog"][0]

    def log_likelihood(at):
        logs = stats.cauchy.logpdf(y, at[0] + at[1] * X + at[3] * effects, at[2]) @ (G[:, None] == np.unique(G))
        return np.log((np.exp(logs) * stats.norm.pdf(effects)).sum(axis=0) / 100).sum()

    best, steps = np.append(session["%pe"], np.sqrt(variance)), 1e-3 * np.eye(4)
    close(session["%ll"], log_likelihood(best), 1e-9)
    assert max(abs(log_likelihood(best + a) - log_likelihood(best - a)) for a in steps) < 1e-6
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    second = [[sum(i * j * log_likelihood(best + i * a + j * b) for i, j in signs) for a in steps] for b in steps]
    close(session["%se"], np.sqrt(np.diag(np.linalg.inv(-np.array(second) / 4e-6)))[:3], 1e-3)
    assert "not-converged" not in codes(session.run("$fit %smooth(x,5)"))


def test_it_reads_labels_missing_values_and_the_arguments_of_a_macro():
    session = glimpy.Session()
    session.load(DATA | {"kind": np.where(G > 2, "high", "low"), "v": np.where(UNIT == 3, np.nan, DATA["w"])})
    session.run("$macro state $error likelihood -(1 + (%1 == 'high')) * %2 * (%yv-%lp)**2 $endmac")
    assert "missing-units" in codes(session.run("$yvar y $use state kind v $fit x"))
    close(session["%pe"], np.polyfit(X, Y, 1, w=np.sqrt((1 + (G > 2)) * DATA["w"] * (UNIT != 3)))[::-1])


def test_fits_are_tested_against_each_other_only_if_their_likelihoods_are_the_same():
    session = data(f"$calc nu = 3 + 0*x $error likelihood {STUDENT} $fit $store m0 $fit x $store m1")
    session.run(f"$calc nu = nu + 1 $fit x $store m2 $error likelihood {NORMAL} $fit x $store own")
    tested, untested = (last(session.run(f"$compare m0 {other}"), "comparison").rows[1] for other in ("m1", "m2"))
    assert tested["p"] < 0.05 and np.isnan(untested["p"])
    close(*last(session.run("$error n $fit x $store usual $compare own usual"), "comparison")["aic"])


@pytest.mark.parametrize("statement", ["s = 1", "s = 1 <= 1.2"])
def test_attached_data(statement, monkeypatch):
    monkeypatch.setattr(attached, "FEW_UNITS", 0)
    script = f"$parameter {statement} $number c = 2 $error likelihood w/c * ({NORMAL}) $covariance robust $fit x"
    own, other = data(script), data(f"$export 'units.parquet' $attach 'units.parquet' {script}")
    close([own["%pe"], own["%se"]], [other["%pe"], other["%se"]])
    assert "units 7, 14" in fault_of(other, "$error likelihood %log(x) - %lp**2 $fit x").message


@pytest.mark.parametrize(
    "structure", ["$fit %smooth(x,4)", "$random g $fit x", "$penalty (folds=g steps=3) lasso $fit x"]
)
def test_a_bound_holds_under_any_structure(structure):
    """Beyond its bound, this likelihood has no top."""
    inflated = f"$yvar count $error likelihood %log(1-q) + {POISSON}"
    session, plain = data(f"$parameter q = 0.5 >= 0 <= 1 {inflated}"), data(f"$yvar count $error likelihood {POISSON}")
    assert codes(session.run(structure)) == [*codes(plain.run(structure)), "boundary"]
    close(session["%pe"], [*plain["%pe"], 0], 1e-3)
    assert "Q: " not in shown(session.run("$compare (estimates intercepts)"))
