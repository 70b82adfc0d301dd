"""Any response under any structure. The data are those of docs/make_combinations.py."""

import importlib.util
import math

import numpy as np
import pytest
from helpers import ROOT, codes, fault_of, last, loaded, shown
from scipy import optimize, special, stats

import glimpy

_SPECIFICATION = importlib.util.spec_from_file_location("combinations", ROOT / "docs" / "make_combinations.py")
combinations = importlib.util.module_from_spec(_SPECIFICATION)
_SPECIFICATION.loader.exec_module(combinations)
DATA = combinations.sample()
PAGE = (ROOT / "docs" / "combining.md").read_text(encoding="utf-8").splitlines()


def run(script, **changed):
    return loaded(f"$factor g set {script}", **DATA | changed)


def variances(results):
    return [row["antilog"] for row in last(results, "dispersion").rows if row["parameter"].startswith("LAMBDA")]


@pytest.mark.sweep
@pytest.mark.parametrize("response", combinations.RESPONSES)
def test_the_manual_says_which_pairs_fit(response):
    found = ["yes" if combinations.fits(response, own) else "no" for own in combinations.STRUCTURES]
    assert combinations.row([response, *found]).strip() in PAGE


@pytest.mark.parametrize(
    ("script", "deviance", "estimates", "errors", "expected_variances"),
    [
        (
            "catch $error nb $zeros 1 $random g",
            847.7328,
            [1.205154, 1.295948, -0.9059719],
            [0.1830853, 0.1693836, 0.2468093],
            [0.4414742],
        ),
        (
            "catch $error p $zeros (hurdle) x $random g $random (in=zeros) g",
            1004.144,
            [1.312998, 1.129336, -0.2957352, -0.205235],
            [0.1710227, 0.08433495, 0.143439, 0.2531536],
            [0.5048687, 0],
        ),
        (
            "share $error beta $random (correlated) g + g.z",
            -155.6026,
            [0.1366188, 1.248516],
            [0.1729356, 0.1081314],
            [0.5536176, 0.1190917],
        ),
        (
            "wins $error betabinomial 10 $dispersion z $random g + set",
            845.2379,
            [0.008519937, 1.221258],
            [0.1902343, 0.1321384],
            [0.5926115, 0.06770046],
        ),
        ("cost $error tweedie $random g", 868.0045, [0.7447254, 0.6522726], [0.1703779, 0.1537911], [0.4072006]),
        (
            "claims $error nb $dispersion z $random g",
            998.7286,
            [1.212699, 1.387519],
            [0.1724638, 0.1319303],
            [0.4877903],
        ),
        (
            "grade $error ordinal $random (points=15) g",
            401.0031,
            [1.168726, -0.6329007, 0.7476189],
            [0.2724948, 0.2767943, 0.2782731],
            [0.9807882],
        ),
    ],
)
def test_random_terms_agree_with_r(script, deviance, estimates, errors, expected_variances):
    """glmmTMB, and for the ordinal response clmm. Their searches stop at about five digits."""
    session, results = run(f"$yvar {script} $fit x $display e")
    assert -2 * session["%ll"] == pytest.approx(deviance, rel=5e-7)
    assert [*session["%pe"], *session["%se"]] == pytest.approx([*estimates, *errors], abs=5e-5)
    assert variances(results) == pytest.approx(expected_variances, abs=1e-4)
    assert codes(results) == ["boundary"] * (0 in expected_variances)


def test_smooths_agree_with_mgcv():
    """gaulss(b = 0) and multinom, with cubic regression splines."""
    session, _ = run("$yvar measure $dispersion %smooth(z,5) $fit %smooth(x,6)")
    assert [session["%edf"], *session["%lp"][:3]] == pytest.approx([7.2061, 1.192747, 1.076694, -0.09536383], abs=1e-4)
    session.run("$dispersion $yvar grade $error multinomial $fit %smooth(x,6)")
    assert [session["%edf"], *session["%fv"][:3]] == pytest.approx([4, 0.4741718, 0.2584523, 0.2106025], abs=1e-4)


def test_a_smooth_beside_random_terms_is_near_mgcv_s():
    """betar with s(g, bs = 're'), whose variances are by REML and so a little larger."""
    session, results = run("$yvar share $error beta $random g $fit %smooth(x,6) $display e")
    theirs, errors = [0.2686, 0.2548, 0.0854, -1.3163, -1.0411], np.array([0.2365, 0.2399, 0.2822, 0.2815, 0.2464])
    assert np.all(np.abs(session["%lp"][:5] - theirs) < 0.1 * errors)
    assert variances(results) == pytest.approx([0.5555], rel=0.07)


def test_the_multinomial_lasso_is_glmnet_s_whatever_the_reference():
    session, _ = run("$yvar grade $error multinomial $penalty lasso 0.02 $fit x + z")
    assert session["%pe"] == pytest.approx([-0.3223981, 0.2091319, 0, -0.06565221, 0.9525537, -0.1245079], abs=1e-6)
    other, _ = run("$factor grade (2) $yvar grade $error multinomial $penalty lasso 0.02 $fit x + z")
    assert other["%fv"] == pytest.approx(session["%fv"])


def by_quadrature(log_density, covariance, nodes=30):
    """-2 log of the product over the groups of a Gauss-Hermite integral. `log_density` takes a vector of effects."""
    line, weights = special.roots_hermitenorm(nodes)
    places = np.indices([nodes] * len(covariance)).reshape(len(covariance), -1).T
    effects = line[places] @ np.linalg.cholesky(covariance).T
    totals = np.array([np.bincount(DATA["g"] - 1, log_density(effect)) for effect in effects])
    return -2 * special.logsumexp(totals, axis=0, b=np.prod(weights[places] / weights.sum(), axis=1)[:, None]).sum()


def test_a_weibull_model_with_random_effects_is_at_the_top_of_its_integral():
    def deviance(constant, slope, log_sigma, log_variance):
        def log_density(effect):
            law = stats.weibull_min(math.exp(-log_sigma), scale=np.exp(constant + slope * DATA["x"] + effect))
            return np.where(DATA["dead"], law.logpdf(DATA["time"]), law.logsf(DATA["time"]))

        return by_quadrature(log_density, [[math.exp(log_variance)]], 120)

    session, results = run("$yvar time $error weibull dead $random (points=25) g $fit x $display e")
    found = np.append(session["%pe"], last(results, "dispersion")["estimate"])
    assert deviance(*found) == pytest.approx(session["%dv"], abs=1e-6)
    slopes = [(deviance(*found + step) - deviance(*found - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
    assert slopes == pytest.approx(np.zeros(4), abs=1e-3)


def test_multinomial_effects_are_correlated_so_that_the_reference_does_not_matter():
    effects = np.random.default_rng(1).normal(size=(20, 3))[DATA["g"] - 1]
    grade = np.argmax(effects + np.random.default_rng(2).gumbel(size=(200, 3)), axis=1) + 1
    session, results = run("$yvar grade $error multinomial $random (points=15) g $fit x $display e", grade=grade)
    logits = np.vstack([0 * DATA["x"], session["%pe"].reshape(2, 2) @ [np.ones(200), DATA["x"]]])
    deviations, correlation = np.sqrt(variances(results)), last(results, "correlations")["estimate"][0]

    def log_density(effect):
        return special.log_softmax(logits + np.append(0, effect)[:, None], axis=0)[grade - 1, np.arange(200)]

    covariance = np.outer(deviations, deviations) * [[1, correlation], [correlation, 1]]
    assert by_quadrature(log_density, covariance, 50) == pytest.approx(session["%dv"], abs=1e-3)
    by_laplace = "$yvar grade $error multinomial $random g $fit x"
    one, other = (run(f"$factor grade ({reference}) {by_laplace}", grade=grade)[0] for reference in (1, 3))
    assert other["%fv"] == pytest.approx(one["%fv"], rel=1e-5)


def test_a_beta_lasso_minimises_its_objective():
    x = np.column_stack([DATA["x"], DATA["z"]])

    def objective(values):
        mean, precision = special.expit(values[0] + x @ values[1:3]), math.exp(values[3])
        log_likelihood = stats.beta.logpdf(DATA["share"], mean * precision, (1 - mean) * precision).mean()
        return 0.15 * np.abs(values[1:3]) @ x.std(axis=0) - log_likelihood

    best = optimize.minimize(objective, [0, 1, 0.1, 1], method="Powell", options={"xtol": 1e-10, "ftol": 1e-14})
    session, _ = run("$yvar share $error beta $penalty lasso 0.15 $fit x + z")
    assert session["%pe"] == pytest.approx(best.x[:3], abs=1e-4)
    assert session["%pe"][2] == 0


@pytest.mark.parametrize(("response", "error"), [("claims", "nb"), ("cost", "tweedie")])
def test_a_lasso_with_the_shape_estimated_is_the_glm_s_at_that_shape(response, error):
    session, _ = run(f"$yvar {response} $error {error} $penalty net 0.5 0.1 $fit x + z")
    estimates = session["%pe"]
    session.run(f"$error {error} {session['%theta']!r} $fit x + z")
    assert estimates == pytest.approx(session["%pe"], abs=1e-6)


@pytest.mark.parametrize("response", ["beta", "hurdle", "ordinal", "multinomial", "Weibull"])
def test_an_eliminated_factor_is_fitted_and_not_shown(response):
    setting = combinations.RESPONSES[response]
    (eliminated, results), (whole, _) = (run(f"{setting} {how} x") for how in ("$eliminate g $fit", "$fit g +"))
    assert (eliminated["%dv"], eliminated["%df"]) == pytest.approx((whole["%dv"], whole["%df"]))
    assert "G(" not in shown(eliminated.run("$display e")[:1]).partition("--")[0]
    assert "incidental-parameters" in codes(results)


def test_a_random_term_is_tested_on_its_boundary_by_every_route():
    script = "$yvar share $error beta $fit x $store plain $random set $fit . $store mixed"
    _, results = run(f"{script} $anodev drop $compare mixed plain")
    dropped, compared = last(results, "anodev").rows[-1], last(results, "comparison").rows[-1]
    ratio = -last(results, "fit").change
    assert [dropped["p_likelihood_ratio"], compared["p"]] == pytest.approx([stats.chi2.sf(ratio, 1) / 2] * 2)


def test_the_profile_limits_of_a_variance():
    """From TMB's tmbroot, on glmmTMB's fit."""
    table = last(run("$yvar catch $error nb $zeros 1 $random g $fit x $interval")[1], "variance_intervals")
    assert (table["lower"][-1], table["upper"][-1]) == pytest.approx((0.168498, 1.06449), rel=1e-3)


@pytest.mark.parametrize("structure", ["$random g $fit rare + x", "$random g $fit rare + %smooth(x,4)"])
def test_an_infinite_estimate_is_told(structure):
    rare = 1.0 * ((DATA["grade"] == 3) & (np.arange(200) % 5 == 0))
    session, results = run(f"$yvar grade $error ordinal {structure}", rare=rare)
    assert (session["%pe"][0], codes(results)) == (math.inf, ["no-finite-estimate"])
    assert np.isfinite(session["%se"][1:]).all()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("share $error beta $random g gamma $fit x", "must be Normal"),
        ("count $error p $random (in=zeros) g $fit x", "needs a model with extra zeros"),
        ("grade $error multinomial $random (in=dispersion) g $fit x", "cannot go with"),
        ("share $error beta $random g $penalty ridge $fit x", "cannot go with $RANDOM"),
        ("share $error beta $random g $fit x $covariance robust", "no sandwich"),
        ("count $error p $dispersion %smooth(z) $fit x", "Use $ERROR NB"),
        ("grade $error (nominal='%smooth(z)') ordinal $fit x", "%NS can stand in any"),
    ],
)
def test_a_refusal_gives_its_reason(script, words):
    session = glimpy.Session()
    session.load(DATA)
    fault = fault_of(session, f"$factor g $yvar {script}")
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    ("response", "structure", "advice", "instead"),
    [
        ("Weibull", "Firth", "$PENALTY RIDGE", "$penalty ridge 0.1"),
        ("hurdle", "Firth", "$PENALTY RIDGE", "$penalty ridge 0.1"),
        ("Cox", "dispersion", "$ERROR WEIBULL", "$error weibull dead $dispersion z"),
        ("Cox", "smooth dispersion", "without $DISPERSION", ""),
        ("multinomial", "dispersion", "$ERROR ORDINAL", "$error ordinal $dispersion z"),
        ("conditional logistic", "correlated slopes", "$COVARIANCE CLUSTER", "$covariance cluster g"),
        ("conditional logistic", "dispersion", "$COVARIANCE ROBUST", "$covariance robust"),
    ],
)
def test_a_refusal_names_a_way_that_works(response, structure, advice, instead):
    session, _ = run(combinations.RESPONSES[response])
    assert advice in fault_of(session, combinations.STRUCTURES[structure]).hint
    assert last(run(f"{combinations.RESPONSES[response]} {instead} $fit x")[1], "fit").converged


@pytest.mark.parametrize("response", ["negative binomial", "beta-binomial", "ordinal", "multinomial", "Weibull"])
def test_a_free_term_that_separates_is_infinite_beside_a_lasso(response):
    a = np.arange(200) % 7 == 0
    lowest = {
        key: np.where(a, value, DATA[key]) for key, value in {"claims": 0, "wins": 0, "grade": 1, "dead": 0}.items()
    }
    script = f"$factor a {combinations.RESPONSES[response]} $penalty (free='a') lasso 0.02 $fit x + z + a"
    session, results = run(script, a=1 + a, **lowest)
    assert "no-finite-estimate" in codes(results)
    table = last(session.run("$dump 'w' $restore 'w' $predict x=0 z=0 a=2 $path $display e"), "estimates")
    assert [math.isinf(row["estimate"]) for row in table.rows] == ["A(2)" in label for label in table["parameter"]]
