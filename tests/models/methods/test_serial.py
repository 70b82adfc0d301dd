"""$SERIAL. The figures from nlme 3.1-162 are printed by tests/models/reference/serial.R."""

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample, shown, squeezed
from scipy import stats

import glimpy
from glimpy.numeric.mixed import hessians

BY_DAY = "$serial (time=day) mare ar1"
# -2 log likelihood; the lower limit, estimate and upper limit of ρ; the scale; the slope and its standard error; and
# the sum of the cubes of the normalised residuals.
NLME = {
    BY_DAY: (973.855, 0.6430364, 0.7518167, 0.8308601, 22.56114, -2.774043, 0.7935436, 57.67641),
    "$serial (time=time) mare ar1": (
        974.7962,
        0.00015296,
        0.0021772,
        0.030183,
        22.65828,
        -2.785858,
        0.7966336,
        58.31909,
    ),
    f"$dispersion late {BY_DAY}": (973.2894, 0.6358763, 0.7467107, 0.8273687, 20.58468, -2.768178, 0.7877638, 58.46379),
    "$where mare == 1 $serial (time=day) ar1": (
        *(120.7094, -0.04231214, 0.4427614, 0.7589179, 11.39704, -0.7251064, 1.432224, 8.03958),
    ),
    f"$random mare {BY_DAY}": (963.8119, 0.4341507, 0.5847586, 0.703566, 13.67761, -2.993812, 0.6004194, 54.52902),
    f"$weight w $random (ml) mare {BY_DAY}": (
        *(1004.961, 0.3551443, 0.5053801, 0.6301669, 26.85719, -2.717026, 0.5282696, 71.28564),
    ),
    f"$random (correlated) mare + mare.time {BY_DAY}": (
        *(957.2193, 0.2805771, 0.4565688, 0.6028595, 10.45815, -3.089555, 0.4876218, 35.10918),
    ),
}


def ovaries(script):
    """The rows are shuffled, and some days are missing."""
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / "ovary.csv")
    setting = "$factor mare $calc s = %sin(2 * %pi * time) : late = time > 0.5 $yvar follicles"
    return session, session.run(f"{setting} {script}")


def rho(results):
    return last(results, "correlation").rows[0]


def panel(correlation=0.6, groups=8, length=10, seed=3):
    """Series g, crossed with h and holding halves; times t with gaps; and responses y with effects of all three."""
    random = np.random.default_rng(seed)
    g, t = np.repeat(np.arange(groups), length), random.choice([1, 1, 2], (groups, length)).cumsum(axis=1).ravel()
    h, x, w = random.integers(4, size=len(g)), random.normal(size=len(g)), random.uniform(0.5, 2, len(g))
    half = 2 * g + (t > length / 2)
    errors = np.linalg.cholesky((g[:, None] == g) * correlation ** np.abs(t[:, None] - t)) @ random.normal(size=len(g))
    effects = sum(random.normal(size=own.max() + 1)[own] for own in (g, h, half)) + x * random.normal(size=4)[h]
    columns = {"g": g + 1, "h": h + 1, "half": half + 1, "t": t, "x": x, "w": w}
    return columns | {"e": errors, "y": x + effects + errors}


@pytest.mark.parametrize("script", NLME)
def test_it_agrees_with_gls_and_lme(script):
    session, results = ovaries(f"{script} $fit s $display e $residual r = normalised")
    fit, found = session.workspace.last_fit(), rho(results)
    criterion, lower, estimate, upper, *others = NLME[script]
    assert fit.likelihoods.of_dispersions(fit.model.reml) == pytest.approx(criterion, rel=1e-6)
    assert found["estimate"] == pytest.approx(estimate, rel=2e-4)
    # nlme's Hessian is by forward differences.
    assert (found["lower"], found["upper"]) == pytest.approx((lower, upper), abs=2e-3)
    scale = last(results, "dispersion")["antilog"][0]
    ours = scale, session["%pe"][1], session["%se"][1], np.nansum(session["r"] ** 3)
    assert ours == pytest.approx(others, rel=5e-4)


def test_gls_by_maximum_likelihood_inflates_its_errors_and_we_do_not():
    session, results = ovaries("$weight w $serial (time=day ml) mare ar1 $fit s $display e")
    count = len(session["s"])
    assert rho(results)["estimate"] == pytest.approx(0.6748531, rel=1e-5)
    assert session["%se"][1] == pytest.approx(0.690826 * np.sqrt(1 - 2 / count), rel=1e-5)


@pytest.mark.parametrize(
    "terms", [["g", "h"], ["h"], ["g", "half"], ["half", "h", "h.x"]], ids=["crossed", "other", "nested", "slopes"]
)
def test_terms_that_change_within_a_series_maximise_the_likelihood_written_in_full(terms):
    d = panel()
    script = f"$factor g h half $yvar y $weight w $dispersion x $random {'+'.join(terms)} $serial (time=t) g ar1"
    session, results = loaded(f"{script} $fit x $display e $extract %vl", **d)
    design = np.column_stack([np.ones(len(d["x"])), d["x"]])
    loadings = [np.eye(d[name].max())[d[name] - 1] for name in (term.partition(".")[0] for term in terms)]
    loadings = [z * d["x"][:, None] if "." in term else z for z, term in zip(loadings, terms)]

    def written_in_full(point):
        deviations = np.sqrt(np.exp(design @ point[:2]) / d["w"])
        within = (d["g"][:, None] == d["g"]) * point[-1] ** np.abs(d["t"][:, None] - d["t"])
        residual = within * np.outer(deviations, deviations)
        whole = residual + sum(np.exp(own) * z @ z.T for own, z in zip(point[2:-1], loadings))
        inverse = np.linalg.inv(whole)
        information = design.T @ inverse @ design
        projection = inverse - inverse @ design @ np.linalg.solve(information, design.T @ inverse)
        value = np.linalg.slogdet(whole)[1] + np.linalg.slogdet(information)[1] + d["y"] @ projection @ d["y"]
        return value + (len(whole) - 2) * np.log(2 * np.pi), np.diag(residual - residual @ projection @ residual)

    point = np.append(last(results, "dispersion")["estimate"], rho(results)["estimate"])
    value, variances = written_in_full(point)
    assert session.workspace.last_fit().likelihoods.restricted == pytest.approx(value, abs=1e-7)
    assert session["%vl"] == pytest.approx(variances, rel=1e-6)
    slopes = [written_in_full(point + move)[0] - written_in_full(point - move)[0] for move in 1e-5 * np.eye(len(point))]
    assert np.abs(slopes).max() / 2e-5 < 1e-4


@pytest.mark.parametrize("correlation", [-0.95, 0.9999])
def test_negative_and_near_unit_correlations(correlation):
    _, results = loaded("$yvar e $serial (time=t) g $fit $display e", **panel(correlation, groups=30))
    assert rho(results)["lower"] < correlation < rho(results)["upper"]
    assert not codes(results)


def test_a_series_that_is_not_stationary_is_told():
    t = np.arange(40.0)
    _, results = loaded("$yvar y $serial ar1 $fit $display e $interval", y=t**2 / 50 + np.sin(t))
    assert codes(results)[0] == "boundary"
    assert rho(results)["estimate"] == last(results, "variance_intervals")["upper"][-1] == 1


@pytest.mark.parametrize("script", ["$random g $fit", "$fit g", "$where g == 1 $fit"])
def test_pairs_cannot_tell_rho_from_the_effects_of_their_groups(script):
    d = panel(length=2) | {"t": np.arange(16)}
    assert "unidentified" in codes(loaded(f"$factor g $yvar y $serial g ar1 {script}", **d)[1])


@pytest.mark.parametrize("script", ["(time=t) g car1", "(time='t/4') g ar1", "(time='2*t') g ar1"])
def test_off_a_whole_grid_the_correlation_cannot_be_negative(script):
    d = panel(-0.5) | {"t": np.arange(80)}
    session, results = loaded(f"$yvar e $serial {script} $fit x $display e", **d)
    assert (rho(results)["estimate"], codes(results)) == (0, ["boundary"])
    assert session["%se"] == pytest.approx(loaded("$yvar e $fit x", **d)[0]["%se"])


@pytest.mark.parametrize("unit", [1e-6, 7, 86400])
def test_the_unit_of_time_changes_only_rho(unit):
    before, results = loaded("$yvar e $serial (time=t) g $fit x $display e", **panel())
    after, others = loaded(f"$yvar e $calc u = t * {unit} $serial (time=u) g $fit x $display e", **panel())
    assert after["%se"] == pytest.approx(before["%se"], rel=1e-6)
    assert f"the correlation is {rho(results)['estimate']:.4f}" in last(others, "correlation").notes[0]
    assert not codes(others)


@pytest.mark.parametrize("leaving", ["$where x < 1", "$weight x < 1", "$calc e = e + %if(x < 1, 0, %log(0))"])
def test_a_row_that_is_left_out_leaves_a_gap_even_in_a_resample(leaving):
    d = panel() | {"t": np.tile(np.arange(10), 8)}
    if "calc" in leaving:
        leaving, d = "", d | {"e": np.where(d["x"] < 1, d["e"], np.nan)}
    kept = {name: values[d["x"] < 1] for name, values in d.items()}
    script = "g ar1 $fit $display e $sseed 1 $bootstrap 3"
    _, results = loaded(f"$yvar e {leaving} $serial {script}", **d)
    _, expected = loaded(f"$yvar e $serial (time=t) {script}", **kept)
    assert rho(results) == pytest.approx(rho(expected))
    assert last(results, "variance_intervals")["se"] == pytest.approx(last(expected, "variance_intervals")["se"])
    assert "make 9 gaps in the series" in squeezed(shown(results))


def test_series_may_be_the_levels_of_an_interaction():
    d = panel()
    d |= {"a": (d["g"] - 1) % 2 + 1, "b": (d["g"] - 1) // 2 + 1}
    found = [rho(loaded(f"$yvar e $serial {groups} ar1 $fit $display e", **d)[1]) for groups in ("g", "a.b", "a/b")]
    assert found[1] == found[2] == pytest.approx(found[0])


def test_comparisons_test_rho():
    script = f"$random mare $fit s $store none {BY_DAY} $fit s $store ar1 $anodev drop $compare none ar1"
    session, results = ovaries(script)
    without = ovaries("$random mare $fit s")[0].workspace.last_fit().likelihoods.restricted
    ratio, dropped = without - 963.8119, last(results, "anodev").rows[-1]
    assert (dropped["term"], dropped["df"]) == ("RHO", 1)
    assert (dropped["likelihood_ratio"], last(results, "comparison")["statistic"][1]) == pytest.approx([ratio] * 2)
    assert dropped["p_likelihood_ratio"] == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-3)
    # Other times are another model, and not a larger one.
    results = session.run("$serial (time=time) mare $fit s + late $store other $compare ar1 other")
    assert np.isnan(last(results, "comparison")["statistic"][1])


def test_against_a_plain_fit_the_test_is_by_maximum_likelihood():
    session, results = ovaries(
        "$weight w $fit s $store none $serial (time=day) mare $fit s $store ar1 $compare none ar1"
    )
    session.run("$recall none")
    ratio = -2 * session.workspace.last_fit().log_likelihood - 1032.334
    assert last(results, "comparison")["statistic"][1] == pytest.approx(ratio, abs=1e-3)


@pytest.mark.parametrize(
    ("script", "is_reml"),
    [
        ("$serial (ml) b $random b", False),
        ("$random (ml) b $serial b", False),
        ("$serial (ml) b $dispersion x", False),
        ("$serial (ml) b $random (reml) b", True),
        ("$serial (ml) b $random b $serial b", True),
        ("$random (ml) b $serial b $random b", True),
    ],
)
def test_either_directive_chooses_the_method(script, is_reml):
    assert sample(script).workspace.model.reml == is_reml


def test_simulated_responses_have_the_fitted_covariance():
    d = panel(0.9, groups=2, length=6)
    session, results = loaded("$yvar e $weight w $serial (time=t) g $fit $display e", **d)
    fit, generator = session.workspace.last_fit(), np.random.default_rng(0)
    within = (d["g"][:, None] == d["g"]) * rho(results)["estimate"] ** np.abs(d["t"][:, None] - d["t"])
    root = np.linalg.cholesky(fit.scale * within / np.sqrt(np.outer(d["w"], d["w"])))
    innovations = np.linalg.solve(root, np.transpose([fit.simulated(generator) - session["%fv"] for _ in range(1000)]))
    assert rho(results)["estimate"] > 0.5
    assert innovations @ innovations.T / 1000 == pytest.approx(np.eye(12), abs=0.15)


def test_the_check_shows_the_autocorrelation_that_is_left():
    d = panel() | {"t": np.arange(80)}
    session, results = loaded("$yvar e $serial g ar1 $fit $check $residual r = normalised", **d)
    table, r = last(results, "autocorrelation"), session["r"].reshape(8, 10)
    assert list(table["pairs"]) == list(range(72, 0, -8))
    assert table["normalised"][1] == pytest.approx(np.mean(r[:, 2:] * r[:, :-2]) / np.mean(r**2))


def test_the_bootstrap_resamples_the_outermost_groups():
    d = panel(groups=12, length=5)
    d["school"] = (d["g"] + 1) // 2
    script = "$factor school g $yvar y $serial (time=t) g $fit x $bootstrap 2 $random school $fit x $bootstrap 2"
    tables = [result for result in loaded(script, **d)[1] if result.kind == "intervals"]
    assert [table.title.partition("of the ")[2] for table in tables] == ["12 levels of G", "6 levels of SCHOOL"]
    assert not any(table.fields["failed"] for table in tables)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$serial (time=n) b ar1 $fit", "units 2, 5 are at the same time in a series (B = 2, N = 20)"),
        ("$weight (cases) y $serial (time=x) a $fit", "the cases of unit 1 are at the same time"),
        ("$serial a.b $fit", "each level of A.B has only one unit"),
        ("$serial a + b", "one term"),
        ("$serial b ar2", "AR2"),
        ("$serial (ml reml) b", "not both"),
        ("$error p $serial b $fit", "$GEE g AR1"),
        ("$link l $serial b $fit", "$GEE g AR1"),
        ("$error nb $serial b $fit", "$GEE g AR1"),
        ("$error weibull $serial b $fit", "$GEE g AR1"),
        ("$weight (sampling) x $serial b $fit", "sandwich"),
        ("$eliminate a $serial b $fit", "put the factor in the formula"),
        ("$serial ar1 $fit $bootstrap", "(parametric)"),
        ("$serial b $fit $validate (by=a)", "splits the units of a level of B"),
    ],
)
def test_refusals(script, words):
    fault = fault_of(sample("$yvar y"), script)
    assert words in squeezed(f"{fault.message} {fault.hint}")


@pytest.mark.parametrize("script", ["", "$weight w $random mare", "$dispersion late $where mare > 2"])
def test_the_units_shares_add_up_to_the_deviance(script):
    session, _ = ovaries(f"{script} {BY_DAY} $fit s $residual d = deviance $calc shares = %di")
    deviance = session.workspace.last_fit().solution.deviance
    assert np.sum(session["shares"]) == pytest.approx(deviance)
    assert np.sum(session["d"] ** 2) == pytest.approx(deviance)


def test_the_scale_has_no_upper_limit_where_rho_may_be_one():
    _, results = ovaries("$where mare == 2 $dispersion late $serial (time=day) ar1 $fit day $interval")
    scale, ratio, correlation = last(results, "variance_intervals").rows
    assert correlation["estimate"] < correlation["upper"] == 1
    assert 0 < scale["lower"] < scale["estimate"] < scale["upper"] == np.inf
    assert np.isfinite(ratio["upper"])


@pytest.mark.parametrize("script", ["", "$weight w", "$dispersion two - 1", "$random (ml)"])
def test_the_exact_derivatives_in_the_scale_are_those_of_differences(script):
    session, _ = ovaries(f"$calc two = 2 + 0 * s {script} {BY_DAY} $fit s")
    fit = session.workspace.last_fit()
    at = fit._own_criterion[1]
    assert at.likelihood.is_generalised_least_squares
    assert fit._hessian == pytest.approx(hessians.differenced(at), rel=1e-5)


def test_one_residual_df_cannot_give_both_the_scale_and_rho():
    _, results = loaded("$yvar y $serial (time=t) ar1 $fit x", t=[0, 1.5, 9.5], x=[3, 1, 2.9], y=[1, 4, 2])
    assert "unidentified" in codes(results)
