"""$RANDOM (MASSES): Aitkin's nonparametric random effects, and finite mixtures.

"The vignette" is that of R's npmlreg, by Einbeck and Hinde, whose EM stops with about three digits right.
"""

from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample
from scipy import special, stats

import glimpy
from glimpy.models.unavailable import Unavailable

DATA = Path(__file__).parent.parent / "reference" / "data"
TOXOPLASMOSIS = {
    "n": "4 10 5 10 2 5 8 19 6 10 24 1 30 22 1 11 1 54 9 18 12 1 11 77 51 16 82 13 43 75 13 10 6 37",
    "y": "2 3 1 3 2 3 2 7 3 8 7 0 15 4 0 6 0 33 4 5 2 0 8 41 24 7 46 9 23 53 8 3 1 23",
}
"""The numbers tested and positive in 34 cities of El Salvador (Efron, 1986)."""


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=0, atol=tolerance)


def imported(name, script):
    session = glimpy.Session()
    return session, session.run(f"$import '{DATA / name}.csv' {script}")


def drawn(script):
    """Twelve groups of five, at two masses."""
    random, g = np.random.default_rng(3), np.arange(60) // 5
    x = random.uniform(-1, 1, 60)
    eta = 0.5 * x + np.where(g % 3, -0.8, 0.8)
    chance = special.expit(eta)
    return loaded(
        f"$factor g {script}",
        g=g + 1,
        x=x,
        v=eta + 0.4 * random.normal(size=60),
        c=random.poisson(np.exp(eta + 1.5) * random.gamma(4, 0.25, 60)),
        t=random.weibull(3, 60) * np.exp(eta),
        p=random.beta(20 * chance, 20 * (1 - chance)),
        k=random.binomial(20, random.beta(8 * chance, 8 * (1 - chance))),
        s=1.0 * (random.random(60) < 0.8),
        w=random.integers(1, 4, 60),
    )


def test_the_galaxy_velocities_reach_the_vignettes_peaks_without_tuning():
    session, results = imported("galaxies", "$yvar v $random (masses=4) $fit $display e")
    masses = last(results, "masses")
    # These are from 3,000 further cycles of EM in R, started at the vignette's estimates.
    close(masses["location"], [9.710308, 20.008587, 23.505848, 33.043994], 1e-5)
    close([*masses["probability"], np.sqrt(session["%sc"])], [0.085368, 0.527745, 0.350300, 0.036587, 1.317334], 1e-5)
    close(last(results, "mixing")["sd"], 4.345, 0.001)
    close(session["%dv"], 416.5, 0.05)
    results = session.run("$random (masses=7) $fit")
    close(session["%dv"], 388.8639, 0.005)
    assert "several-peaks" in [result.code for result in results if result.kind == "note"]


def test_the_fabric_faults_need_only_two_masses():
    script = "$yvar faults $error p $random (masses=2) $fit %log(length) $store two $random (masses=3)"
    session, _ = imported("fabric", script)
    results = session.run("$fit . $store three $compare two three")
    close(session["%dv"], 172.7, 0.05)
    close(session["%mass"], [0.1319 + 0.6667, 0.2014], 0.005)
    assert codes(results)[0] == "fewer-masses"
    table = last(results, "comparison")
    close(np.diff(table["aic"]), 4)
    assert np.isnan(table["p"][1]) and "not chi-square" in table["untested"][1]


def test_the_toxoplasmosis_cities_have_the_vignettes_posteriors():
    columns = {name: np.array(text.split(), float) for name, text in TOXOPLASMOSIS.items()}
    session, _ = loaded("$yvar y $error b n $random (masses=3) $fit", **columns)
    close(session["%dv"], 146.8668, 0.002)
    close(session["%pe"], [-0.9793, 0.1492, 0.7615], 0.005)
    close(np.reshape(session["%post"], (34, 3))[[0, 29]], [[0.25, 0.67, 0.09], [0, 0.07, 0.93]], 0.01)
    close(session["%pmean"][[0, 1, 29]], [-0.079, -0.566, 0.719], 0.005)


def test_the_beta_blocker_trials_agree_with_flexmix():
    """The values are from stepFlexmix, and the standard errors from its refit."""
    script = "$factor center $calc t = treatment == 'Treated' $yvar deaths $error b total"
    session, results = imported("betablockers", f"{script} $random (masses=3) center $fit t $store common $display h")
    close(session["%ll"], -159.36052, 1e-5)
    close(session["%pe"], [-0.258176, -2.833691, -2.250163, -1.609710], 1e-5)
    close(session["%se"], [0.049901, 0.075079, 0.040529, 0.055734], 1e-5)
    close(session["%mass"], [0.239212, 0.511745, 0.249043], 1e-5)
    close([last(results, "random")[f"posterior_{mass}"][0] for mass in (1, 2, 3)], [0.202531, 0.740385, 0.057084], 1e-5)
    results = session.run("$random + center.t $fit $store slopes $compare common slopes")
    close(session["%pe"], [-2.916349, -0.080476, -2.247684, -0.262994, -1.579937, -0.324851], 1e-4)
    close(session["%se"], [0.099210, 0.141037, 0.045181, 0.065598, 0.065995, 0.092882], 1e-4)
    close(last(results, "comparison")["p"][1], stats.chi2.sf(2 * (159.36052 - 158.30948), 2), 1e-5)


def _log_zero_inflated(d, eta, zero):
    return np.log(
        special.expit(zero) * (d["c"] * d["s"] == 0)
        + special.expit(-zero) * stats.poisson.pmf(d["c"] * d["s"], np.exp(eta))
    )


def _shapes(eta, log_precision):
    return np.exp(log_precision) * special.expit(eta), np.exp(log_precision) * special.expit(-eta)


def _log_weibull(d, eta, log_sigma):
    law = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(eta))
    return np.where(d["s"] == 1, law.logpdf(d["t"]), law.logsf(d["t"]))


def _log_tobit(d, eta, log_phi):
    law = stats.norm(eta, np.exp(log_phi / 2))
    return np.where(d["v"] <= -1, law.logcdf(-1), law.logpdf(d["v"]))


RESPONSES = {
    "$yvar v $weight w": lambda d, eta, s: stats.norm.logpdf(d["v"], eta, np.sqrt(np.exp(s) / d["w"])),
    "$yvar t $error g": lambda d, eta, s: stats.gamma.logpdf(d["t"], np.exp(-s), scale=np.exp(s) / eta),
    "$yvar c $error nb": lambda d, eta, s: stats.nbinom.logpmf(d["c"], np.exp(s), special.expit(s - eta)),
    "$yvar p $error beta": lambda d, eta, s: stats.beta.logpdf(d["p"], *_shapes(eta, s)),
    "$yvar k $error betabinomial 20": lambda d, eta, s: stats.betabinom.logpmf(d["k"], 20, *_shapes(eta, s)),
    "$yvar c*s $error p $zeros 1": _log_zero_inflated,
    "$yvar t $error weibull s": _log_weibull,
    "$yvar v $censor (at) -1 *": _log_tobit,
}


@pytest.mark.parametrize("statement", RESPONSES)
def test_each_response_has_the_peak_and_curvature_of_its_likelihood_written_out(statement):
    session, results = drawn(f"{statement} $random (masses=2) g $fit x $display e")
    d, masses = {name: session[name] for name in "xvctpksw"}, last(results, "masses")

    def log_likelihood(point):
        slope, first, second, mass, other = point
        logs = [
            RESPONSES[statement](d, slope * d["x"] + own, other).reshape(12, 5).sum(axis=1) for own in (first, second)
        ]
        return np.logaddexp(logs[0] + np.log(mass), logs[1] + np.log1p(-mass)).sum()

    other = last(results, "estimates").rows[1] if "zeros" in statement else last(results, "dispersion").rows[0]
    point = np.array([session["%pe"][0], *masses["location"], masses["probability"][0], other["estimate"]])
    errors = np.array([session["%se"][0], *masses["location_se"], masses["probability_se"][0], other["se"]])
    steps = np.diag(errors / 200)

    def gradient(at):
        return np.array([log_likelihood(at + step) - log_likelihood(at - step) for step in steps]) * 100

    information = np.array([gradient(point - step) - gradient(point + step) for step in steps]) * 100
    close(log_likelihood(point), session["%ll"])
    close(gradient(point), 0, 1e-4)
    close(np.diag(np.linalg.inv(information)), 1, 1e-3)


def test_a_prediction_averages_over_the_masses_and_a_fitted_value_over_the_posterior():
    session, results = drawn("$yvar c $error p $random (masses=2) g $fit x $predict x = 0")
    slope, *locations = session["%pe"]
    close(last(results, "derived")["estimate"], session["%mass"] @ np.exp(locations))
    posterior = np.reshape(session["%post"], (60, 2))
    close(session["%fv"], np.exp(slope * session["x"]) * (posterior @ np.exp(locations)))
    close(session["%lp"], slope * session["x"] + session["%pmean"])
    session.run("$random (masses=2) $fit x $residual q = quantile $predict x = x")
    close(session["%fv"], session["%pfv"])


def test_the_mean_of_a_normal_mixture_is_the_sample_mean_with_its_error():
    session, results = drawn("$yvar v $random (masses=2) $fit $display e $predict")
    for table, key in ((last(results, "mixing"), "mean"), (last(results, "derived"), "estimate")):
        close([table[key][0], table["se"][0]], [session["v"].mean(), session["v"].std() / np.sqrt(60)])


def test_a_location_at_minus_infinity_gives_the_zero_inflated_model():
    counts = {"y": np.arange(8), "w": np.array([40, 2, 6, 10, 10, 7, 4, 2])}
    session, results = loaded("$yvar y $weight w $error p $random (masses=2) $fit $display e h $predict", **counts)
    inflated, _ = loaded("$yvar y $weight w $error p $zeros 1 $fit $predict", **counts)
    assert codes(results) == ["infinite-location"] and session["%pe"][0] == -np.inf
    close(
        [session["%ll"], session["%pe"][1], session["%se"][1]],
        [inflated["%ll"], inflated["%pe"][0], inflated["%se"][0]],
    )
    close([session["%mass"][0], session["%pfv"][0]], [special.expit(inflated["%pe"][1]), inflated["%pfv"][0]])
    close(session["%pmean"], [-np.inf, *[session["%pe"][1]] * 7])


def test_a_proportion_with_its_total_as_weight_is_the_binomial_count():
    session, _ = drawn("$yvar k $error b 20 $random (masses=2) $fit x")
    weighted, _ = drawn("$calc q = k/20 : n = 20 + 0*k $yvar q $error b $weight n $random (masses=2) $fit x")
    close([*weighted["%pe"], *weighted["%se"]], [*session["%pe"], *session["%se"]])


def test_one_mass_is_the_plain_model_and_the_random_stream_is_left_alone():
    one, plain = (sample(f"$yvar y $error p {own} $fit x") for own in ("$random (masses=1) b", ""))
    close([*one["%se"], one["%dv"]], [*plain["%se"], plain["%dv"]], 0)
    one.run("$random (masses=2) b $fit x $calc %a = %sr(0)")
    plain.run("$calc %a = %sr(0)")
    assert one["%a"] == plain["%a"]


@pytest.mark.parametrize(
    ("other", "reason"),
    [("$random", "numbers of mass"), ("$random g", "not nested"), ("$random (masses=2)", "different groups")],
)
def test_no_chi_square_test_is_given_between_mixing_distributions(other, reason):
    _, results = drawn(f"$yvar p $error beta {other} $fit x $random (masses=2) g $fit x $anodev history")
    assert reason in last(results, "anodev")["untested"][1] and np.isnan(last(results, "anodev")["p"][1])


@pytest.mark.parametrize("form", ["", "drop", "all"])
def test_a_variate_with_a_random_slope_is_tested_by_leaving_it_out_at_every_mass(form):
    session, results = drawn(f"$yvar c $error p $random (masses=2) g + g.x $fit x $anodev {form}")
    without, _ = drawn("$yvar c $error p $random (masses=2) g $fit 1")
    (row,) = (row for row in last(results, "anodev").rows if row["term"] == "X")
    close([row["df"], row["deviance"]], [2, without["%dv"] - session["%dv"]])


def test_a_random_slope_within_an_interaction_has_a_type_three_test():
    _, results = drawn("$calc a = 1 + (w > 1) $factor a $yvar v $random (masses=2) g + g.x $fit a*x $anodev all")
    assert last(results, "anodev")["df"][1] == 2


def test_slopes_stay_in_the_tests_if_the_masses_differ_in_nothing_else():
    table = last(drawn("$yvar c $error p $random (masses=2) g.x $fit x $anodev drop")[1], "anodev")
    assert np.isnan(table["p"][0]) and "no test of X" in table.notes[0]


def test_a_search_does_not_claim_to_drop_a_random_slope():
    _, results = drawn("$yvar c $error p $random (masses=2) g + g.x $fit x $step")
    assert last(results, "step").fields["formula"] == "1 + X"


def test_a_total_over_a_mixture_of_regressions_has_the_mixtures_variance():
    session, results = drawn("$yvar c $error p $random (masses=2) x $fit x $means (total)")
    means = np.exp(np.reshape(session["%pe"], (2, 2)) @ [np.ones(60), session["x"]])
    mean = session["%mass"] @ means
    variance = np.sum(mean + session["%mass"] @ (means - mean) ** 2)
    (row,) = next(own for own in results if "expected total" in getattr(own, "title", "")).rows
    close(row["prediction_se"] ** 2, row["se"] ** 2 + variance)


def test_no_note_or_hint_puts_the_effects_at_zero():
    session, results = drawn("$yvar c $error p $random (masses=2) g $fit x $actual (plot=no) x")
    assert "posterior probabilities" in results[-1].notes[-1]
    assert "averaged over their masses" in fault_of(session, "$means g").hint


def test_a_steep_line_through_a_few_units_is_found():
    x = """-1.656 0.656 1.143 -0.453 0.43 0.251 -0.394 -0.862 -2.033 1.41
        -0.048 2.522 0.826 0.278 -0.657 1.392 -0.506 1.57 -0.398 0.186"""
    y = """-0.248 2.465 -0.044 -0.967 1.151 -0.89 1.138 -1.407 -0.506 -1.597
        -2.289 -1.003 -1.151 1.047 -0.864 0.915 0.448 1.027 -0.864 1.356"""
    x, y = (np.array(own.split(), dtype=float) for own in (x, y))
    session, _ = loaded("$yvar y $random (masses=3) x $fit x", x=x, y=y)
    densities = stats.norm.pdf(y, np.reshape(session["%pe"], (3, 2)) @ [np.ones(20), x], np.sqrt(session["%sc"]))
    # This is the least deviance in 2,000 runs of the EM algorithm from random starts.
    assert -2 * np.log(session["%mass"] @ densities).sum() < 50.19


def test_a_mixture_of_binary_units_is_said_to_be_unidentified():
    assert "unidentified" in codes(drawn("$yvar s $error b $random (masses=2) $fit")[1])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$random (masses=2.5) b", "whole number from 1 to 30"),
        ("$random (masses=2 pql) b", "cannot go with PQL"),
        ("$random (masses=2 in=zeros) b", "cannot go with IN"),
        ("$random (masses=2) b gamma", "take the place of a distribution"),
        ("$random (masses=2) a + b $fit", "need one grouping"),
        ("$calc z = 2*x $random (masses=2) x + z $fit", "slope of Z is aliased"),
        ("$error ordinal $random (masses=2) b $fit", "cannot go with $RANDOM (MASSES)"),
        ("$calc y = y > 8 $random (masses=2) $fit", "has no top"),
    ],
)
def test_what_cannot_be_fitted_is_refused(script, words):
    assert words in fault_of(sample("$yvar y"), script).message


def test_a_dose_is_refused_since_the_mean_is_not_that_at_the_mean_predictor():
    session, _ = drawn("$yvar k $error b 20 $random (masses=2) g $fit x<2>")
    assert "one linear predictor" in fault_of(session, "$ld x 0.5").message


def test_a_survival_time_has_masses_but_no_predictions():
    session, _ = drawn("$yvar t $error weibull s $random (masses=2) g $fit x")
    for script in ("$predict x = 0", "$display r", "$check", "$look %fv"):
        assert isinstance(fault_of(session, script), Unavailable)
