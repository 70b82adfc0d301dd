"""Every registered kind of model against every directive that follows a fit.

Each pair either gives a result that agrees with what other directives say of the same fit, or an `Unavailable` fault
that says why not. Whether the fit itself is right is for the tests of its kind.
"""

import itertools
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, directives_that_follow_a_fit, fault_of, last, sample, shown
from scipy import stats

import glimpy
from glimpy.models.fit import choosing
from glimpy.models.fit.base import Fit
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.models.likelihood.response_model import STRUCTURES, ResponseModel
from glimpy.models.responses.survival.cox import Cox
from glimpy.models.statement import model as statement
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.solution import Solution
from glimpy.workspace.system_names import NAMES

KINDS = choosing.all_kinds()
# The sample is too small for most structures of most responses. test_combinations.py has the rest.
EXAMPLES = {
    name: example
    for name, example in choosing.all_examples().items()
    if not issubclass(KINDS[name.partition(",")[0]], ResponseModel)
    or name in (*KINDS, "cox, smooth", "cox, penalised", "ordinal, smooth")
}
FOLLOWERS = {}
# The checks that take the place of those, where a fit is by a likelihood of its own.
OF_LIKELIHOODS = {}


def follows(*scripts, checks=FOLLOWERS):
    def register(check):
        checks.update(dict.fromkeys(scripts, check))
        return check

    return register


def close(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=tolerance, atol=1e-9)


def covariance(session):
    matrix = np.zeros((int(session["%pl"]),) * 2)
    matrix[np.tril_indices(len(matrix))] = session["%vc"]
    return matrix + np.tril(matrix, -1).T


def has_errors(session):
    return not session.workspace.last_fit().why_no_errors


def standard_errors(session):
    return np.sqrt(np.diag(covariance(session))) if has_errors(session) else np.nan


@follows("$display e", "$display u", "$display p")
def estimates(session, results):
    close(last(results, "estimates")["estimate"], session["%pe"])
    close(last(results, "estimates")["se"], standard_errors(session))


@follows("$display a")
def with_references(session, results):
    close([row["estimate"] for row in last(results, "estimates").rows if not row["aliased"]], session["%pe"])


@follows("$display v", "$display c", "$display s")
def triangles(session, results):
    whole, errors = covariance(session), session["%se"]
    expected = {
        "covariances": whole[1, 0],
        "correlations": whole[1, 0] / errors[0] / errors[1],
        "differences": math.sqrt(whole[0, 0] + whole[1, 1] - 2 * whole[1, 0]),
    }
    close(results[0].columns[1].values[1], expected[results[0].kind])


@follows("$display d")
def deviance(session, results):
    assert (results[0].fields["df"], results[0].fields["units"]) == (session["%df"], 12)


@follows("$display r", "$calc %re = 1 + 0*y $display w")
def fitted_values(session, results):
    close(results[0]["fitted"], session["%fv"])
    close(np.sum(results[0]["residual"] ** 2), session["%x2"])


@follows("$display l")
def linear_predictor(session, results):
    close(results[1]["eta"], session["%lp"])


@follows("$display h")
def random_effects(session, results):
    is_of_units = not session.workspace.last_fit().model.all_random
    assert [label.removeprefix("P: ")[0] for label in results[0]["parameter"]] == ["1" if is_of_units else "B"] * len(
        results[0]
    )
    assert np.all(results[0]["se"] > 0)


@follows("$display m", "$environment")
def the_statement(session, results):
    assert last(results, "model").fields["y-variate"] == "Y"


@follows(*(f"$look {key}" for key, name in NAMES.items() if name.of_fit))
def system_names(session, results):
    (column,) = results[0].columns
    may_be_missing = column.key in ("%AIC", "%BIC", "%LL", "%THETA")
    assert may_be_missing or np.isfinite(column.values).all()
    assert len(column.values) in (1, 12, session["%pl"], session["%ml"], session.workspace.last_fit().model.masses)


@follows("$extract %lv $calc %a = %sum(%lv)")
def leverages(session, results):
    assert np.all((session["%lv"] >= 0) & (session["%lv"] <= 1))
    assert session["%a"] > (session["%pl"] if has_errors(session) else 12 - session["%df"]) - 1e-3


@follows("$residual e = response")
def response_residuals(session, results):
    close(session["e"], session["%yv"] - session["%fv"])


@follows("$residual e = deviance")
def deviance_residuals(session, results):
    close(session["e"] ** 2, session["%di"])


@follows(*(f"$residual e = {kind}" for kind in ("pearson", "working", "wald", "modified")))
@follows("$residual (standardised) e = deviance")
def other_residuals(session, results):
    # A response of 0 has no Wald residual.
    has_one = ~np.isnan(session["e"]) | (session["%yv"] != 0)
    assert np.corrcoef(session["e"][has_one], session["%rs"][has_one])[0, 1] > 0.6


@follows("$residual e = quantile")
def quantile_residuals(session, results):
    """Each of a Poisson count is drawn from within its step. In a close fit, that draw is most of it."""
    model = session.workspace.last_fit().model
    if model.error.name != "Poisson" or model.zeros is not None:
        return other_residuals(session, results)
    below, up_to = (stats.poisson.cdf(session["%yv"] - less, session["%fv"]) for less in (1, 0))
    assert ((below <= stats.norm.cdf(session["e"])) & (stats.norm.cdf(session["e"]) <= up_to)).all()


@follows("$interval wald 0.9")
def wald_limits(session, results):
    table = last(results, "intervals")
    close(table["lower"] + table["upper"], 2 * session["%pe"])
    assert np.all((table["upper"] - session["%pe"]) / session["%se"] > stats.norm.ppf(0.95) - 1e-9)


@follows("$interval", "$interval profile")
def limits(session, results):
    table = last(results, "intervals")
    assert np.all(table["lower"] < session["%pe"] - session["%se"])
    assert np.all(table["upper"] > session["%pe"] + session["%se"])


@follows("$estimate %pe(1) - 2*%pe(2)")
def a_combination(session, results):
    weights = np.array([1, -2])
    close(results[0]["estimate"], weights @ session["%pe"][:2])
    close(results[0]["se"] ** 2, weights @ covariance(session)[:2, :2] @ weights if has_errors(session) else np.nan)


@follows("$test %pe(2)")
def a_wald_test(session, results):
    close(results[0]["chi_square"], (session["%pe"][1] / session["%se"][1]) ** 2)
    close(results[0]["p"], last(session.run("$display p"), "estimates")["p"][1])


@follows("$predict a = a x = x #own")
def predictions(session, results):
    table = last(results, "derived")
    is_inside = (table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])
    assert np.all(is_inside if has_errors(session) else np.isnan([table["lower"], table["upper"]]))
    if any("random" in note for note in table.notes) and has_errors(session):
        effects = session.run("$display h")[0]["estimate"]
        # In the nonlinear example, the effects are on the multiplier of exp(Q x).
        column = np.exp(session["%pe"][1] * session["x"]) if session.workspace.last_fit().model.predictor else 1
        close(session["%plp"] + effects[session["b"].astype(int) - 1] * column, session["%lp"])
    else:
        close(table["estimate"], session["%fv"], 1e-6)


@follows("$means (pairs) a")
def standardised_means(session, results):
    averages = [np.mean(session.run(f"$predict a = {level} x = x #own")[-1]["estimate"]) for level in (1, 2, 3)]
    close(results[0]["estimate"], averages)
    close(results[1]["estimate"][0], averages[1] - averages[0])


@follows("$effects a")
def effects(session, results):
    labels = session.workspace.last_fit().labels
    place = next(place for place, label in enumerate(labels) if label.endswith("A(2)") or label == "S")
    close(last(results, "effects")["estimate"][:2], [0, session["%pe"][place]])


@follows("$actual a")
def actual_against_expected(session, results):
    fit, rows = session.workspace.last_fit(), last(results, "actual_expected").rows
    if "category" in rows[0]:
        close(sum(row["expected"] for row in rows), np.sum(session["%pw"]))
        return
    expected = session["%fv"]
    if fit.takes_times and not fit.model.error.competing:
        session.run("$residual e_ = coxsnell")
        expected = session["e_"]
    close([row["expected"] for row in rows], np.bincount(session["a"].astype(int), session["%pw"] * expected)[1:])


@follows("$ld x %q")
def effective_doses(session, results):
    close(predictions_at(session, 1, last(results, "derived")["estimate"][0]), session["%q"])


@follows("$graph (fit) y x a")
def curves(session, results):
    line = next(series for series in last(results, "figure").panels[0].series if series.style == "line")
    session["%d"] = float(line.x[-1])
    close(line.y[-1], session.run("$predict a = 1 x = %d #first")[-1]["estimate"])


@follows("$path")
def the_path(session, results):
    table = last(results, "path")
    above = table["lambda"] > session["%lambda"]
    assert table["deviance"][above].min() > session["%dv"] > table["deviance"][~above].max()


@follows("$check")
def checking_plots(session, results):
    panels = last(results, "figure").panels
    close(panels[0].series[0].x, session["%fv"])
    assert len(panels) == (4 if "%lv" in session or session.workspace.model.serial else 3)


@follows("$anodev")
def terms_in_turn(session, results):
    if session.workspace.last_fit().model.why_no_likelihood:
        close(results[0]["statistic"][-1], (session["%pe"][-1] / session["%se"][-1]) ** 2)
        return
    null, *shares = results[0]["deviance"]
    close(null, sum(shares))
    if not session.workspace.last_fit().model.masses:
        close(null, last(session.run("$display p"), "estimates").fields["null_deviance"])


def slopes_in_x(session):
    return [f"%pe('{label}')" for label in session.workspace.last_fit().labels if label.split()[-1] == "X"]


@follows("$anodev drop")
def each_term_dropped(session, results):
    rows = {row["term"]: row for row in last(results, "anodev").rows}
    if smooths := session.workspace.last_fit().smooth_terms:
        assert rows["A"]["df"] == pytest.approx(2, abs=0.3)
        assert rows[smooths[0].label]["df"] == pytest.approx(smooths[0].edf, abs=0.6)
        return
    if session.workspace.last_fit().model.predictor:
        assert {term: row["df"] for term, row in rows.items()} == {"P: B": 1}
        return
    slopes = slopes_in_x(session)
    assert (rows["A"]["df"], rows["X"]["df"]) == (2 * len(slopes), len(slopes))
    wald = last(session.run(f"$test {', '.join(slopes)}"), "test")["chi_square"][0]
    assert 0.3 < rows["X"]["statistic" if "statistic" in rows["X"] else "deviance"] / wald < 3


@follows("$anodev add a.x")
def a_term_added(session, results):
    if session.workspace.last_fit().model.why_no_likelihood:
        assert list(results[0]["df"]) == [2]
        return
    added, residual = results[0].rows
    assert added["df"] == session["%df"] - added["residual_df"]
    # The straight part of a smooth is one of the three slopes.
    assert round(added["df"]) == (2 if session.workspace.last_fit().smooth_terms else 2 * len(slopes_in_x(session)))
    close(added["deviance"] + added["residual_deviance"], residual["deviance"])


@follows("$anodev (plot) history")
def history(session, results):
    assert last(results, "anodev").rows[-1]["df"] == session["%df"]


@follows("$store m $compare m m")
def side_by_side(session, results):
    first, second = last(results, "comparison").rows
    assert (first["model"], first["df"]) == ("M", session["%df"])
    close(first["aic"], session["%aic"])
    assert math.isnan(second["p"]) and second["untested"]


@follows("$compare (estimates intercepts)")
def estimates_for_a_paper(session, results):
    found = {row["parameter"]: row["estimate"] for row in last(results, "side_by_side").rows}
    fit = session.workspace.last_fit()
    close([found[label] for label in np.array(fit.labels)[~fit.aliased]], fit.estimates[~fit.aliased])


@follows("$store m $fit . $store again $fit -x $store less $compare less again")
def as_the_history(session, results):
    compared, in_turn = last(results, "comparison").rows[1], last(session.run("$anodev history"), "anodev").rows[-2]
    close(compared["p"], in_turn["p"])


@follows(
    "$assign before = %pe $store m $weight n $error n $random $gee $serial $zeros $eliminate $penalty $method fisher "
    "$cycle $fit b $recall m"
)
def recalled(session, results):
    close(session["%pe"], session["before"])
    assert "changed-data" not in codes(results)
    stored = session.workspace.stored_fit("M")
    assert shown(session.run("$display m")) == shown(fitted(session["example"].strip()).run("$display m"))
    again = f"$nlfit {stored.model.predictor}" if stored.model.predictor else "$fit ."
    close(last(session.run(again), "fit").deviance, stored.solution.deviance, 1e-5)


@follows("$step a*x")
def a_search(session, results):
    path = last(results, "step")
    assert list(path["criterion"]) == sorted(path["criterion"], reverse=True)
    assert path["df"][-1] == last(results, "fit").df
    # Huber's search holds the scale, which the chosen model then estimates afresh.
    if session.workspace.last_fit().name != "huber":
        close(path["deviance"][-1], last(results, "fit").deviance, 1e-6)


@follows(*(f"$assign before = %pe $covariance {choice}" for choice in ("observed", "robust", "cluster x")))
@follows("$assign before = %pe $covariance expected", "$assign before = %pe $scale 2")
def restatements(session, results):
    close(session["%pe"], session["before"])
    estimates_again = last(session.run("$display e"), "estimates")
    close(estimates_again["se"], standard_errors(session))


@follows("$display e $report 'r.html'")
def a_report(session, results):
    assert all(label in Path("r.html").read_text() for label in results[0]["parameter"])


@follows("$dump 'w'")
def a_dump(session, results, without=()):
    restored = glimpy.Session()
    restored.run("$restore 'w'")
    for script in FOLLOWERS:
        if not script.startswith(("$dump", "$display e $report", *without)):
            assert outcome(restored, script) == outcome(session, script), script


@follows("$display r", "$calc %re = 1 + 0*y $display w", checks=OF_LIKELIHOODS)
def listed_units(session, results):
    close(results[0]["fitted"], session["%fv"])
    kind = "response" if session.workspace.last_fit().name == "own likelihood" else "pearson"
    session.run(f"$residual e = {'deviance' if 'status' in results[0].to_dict() else kind}")
    close(results[0]["residual"], session["e"])


@follows("$residual e = response", checks=OF_LIKELIHOODS)
def response_residuals_by_likelihood(session, results):
    fit = session.workspace.last_fit()
    if fit.model.censoring or fit.model.truncation:
        # These are generalised residuals, and so are scores.
        assert abs(session["e"].sum()) < 1e-6
        return
    observed = {"multinomial": 1, "ordinal": 1}.get(
        fit.name, fit.frame.statuses if isinstance(fit, Cox) else session["%yv"]
    )
    close(session["e"], observed - session["%fv"])


@follows("$residual e = deviance", checks=OF_LIKELIHOODS)
@follows(*(f"$residual e = {kind}" for kind in ("pearson", "quantile")), checks=OF_LIKELIHOODS)
def signed_residuals(session, results):
    assert abs(stats.spearmanr(session["e"], session["%rs"]).statistic) > 0.5


def predictions_at(session, a="a", x="x"):
    """With a row for each unit, and a column for each outcome."""
    table = session.run(f"$predict a = {a} x = {x} #{'own' if x == 'x' else 'first'}")[-1]
    return np.reshape(table["estimate"], (-1, len(session.workspace.last_fit().outcomes())))


@follows("$predict a = a x = x #own", checks=OF_LIKELIHOODS)
def predictions_by_likelihood(session, results):
    table, found, fit = last(results, "derived"), predictions_at(session), session.workspace.last_fit()
    assert not np.any((table["lower"] > table["estimate"]) | (table["estimate"] > table["upper"]))
    if found.shape[1] > 1:
        close(found.sum(axis=1), 1)
        close(found[np.arange(12), session["y"].astype(int) - 1], session["%fv"])
    elif isinstance(fit, Cox) or fit.name == "conditional":
        close(session["%plp"], session["%lp"])
        assert abs(stats.spearmanr(found[:, 0], session["%lp"], nan_policy="omit").statistic) > 0.9
    else:
        close(found[:, 0] * session["%bd"], session["%fv"])


@follows("$means (pairs) a", checks=OF_LIKELIHOODS)
def standardised_outcomes(session, results):
    fit, found = session.workspace.last_fit(), last(results[:1], "derived")["estimate"]
    if fit.takes_times:
        # The standardised curve comes down to one half at its median, and not before.
        shares = session.run(f"$means (times={found[0] * (1 - 1e-6)},{found[0]}) a")[0]["estimate"]
        shares = 1 - shares if fit.model.error.competing else shares
        assert shares[0] > 0.5 >= shares[1] - 1e-9
    else:
        close(found, np.ravel([np.average(predictions_at(session, a), 0, fit.unit_counts) for a in (1, 2, 3)]))


@follows("$graph (fit) y x a", checks=OF_LIKELIHOODS)
def curves_of_outcomes(session, results):
    line = next(series for series in last(results, "figure").panels[0].series if series.style == "line")
    close(line.y[-1], predictions_at(session, 1, line.x[-1])[0, 0])


@follows("$check", checks=OF_LIKELIHOODS)
def own_checks(session, results):
    panels = last(results, "figure").panels
    assert len(panels) > 1
    assert all(np.isfinite(series.y).all() for panel in panels for series in panel.series)


def check(script, session, results):
    is_own = isinstance(session.workspace.last_fit(), ByLikelihood) and script in OF_LIKELIHOODS
    (OF_LIKELIHOODS if is_own else FOLLOWERS)[script](session, results)


def is_unavailable(session, script):
    """Only the residuals of a fit by likelihood may be, and what shows every unit of attached data."""
    if session.workspace.last_fit().frame.census is not None:
        return "needs the data in memory" in outcome(session, script)
    return isinstance(session.workspace.last_fit(), ByLikelihood) and " has no deviance res" in outcome(session, script)


def outcome(session, script):
    try:
        return shown(session.run(script))
    except glimpy.Fault as fault:
        return fault.message


@cache
def fitted_once(name):
    session = sample(f"$yvar y {EXAMPLES[name]} $calc %q = {0.3 if 'beta' in name else 8} $macro example {name}$endmac")
    fit = session.workspace.last_fit()
    assert fit.name == name.partition(",")[0]
    others = [key for group in fit.predictor.inputs() for key in group if key not in ("A", "X")]
    session.run(f"$macro own {' '.join(f'{key} = {key}' for key in others)} $endmac")
    session.run(f"$macro first {' '.join(f'{key} = 1' for key in others)} $endmac")
    return session.workspace


def fitted(name):
    """The macros OWN and FIRST give a prediction any other vectors that it needs: as they are, or at 1."""
    session = glimpy.Session()
    session.workspace.replace_all(fitted_once(name).names, fitted_once(name).state)
    return session


def is_answered(name, script):
    session = fitted(name)
    try:
        results = session.run(script)
    except Unavailable as lack:
        assert len(lack.message.split()) > 4 and lack.hint
        return False
    try:
        check(script, session, results)
    except Unavailable:
        # A check may want every unit at once. tests/attached holds these results to those in memory.
        assert name.endswith("attached")
    return True


@pytest.mark.sweep
@pytest.mark.parametrize("script", FOLLOWERS)
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_checked_result_or_a_reason(name, script):
    is_for_every_kind = script in ("$display e", "$display p", "$interval", "$test %pe(2)", "$dump 'w'")
    is_for_this_kind = name == "glm" and script not in ("$display h", "$path", "$look %MASS", "$look %PMEAN")
    is_for_every_kind &= not ("penalised" in name and script in ("$interval", "$test %pe(2)"))
    assert is_answered(name, script) or not (is_for_every_kind or is_for_this_kind)


MANY_REFITS = ("$step", "$store m $fit", "$interval", "$anodev add")
"""They need nothing of a dump that $ANODEV DROP does not."""
FEATURES = {
    statement.ELIMINATE: "$calc c = %gl(2,2) $factor c $eliminate c",
    statement.DISPERSION: "$dispersion x",
    statement.ESTIMATED_K: "$error nb",
    statement.ESTIMATED_POWER: "$calc y = (y + x/7) * (y > 3) $error tweedie",
    statement.NLFIT: "$parameter p=1 q=0.3 $nlfit p + q*x**1.5",
    statement.BOUNDS: "$parameter p=4 q=0.3 <= 0.31 $nlfit p * %exp(q*x)",
    statement.CORRELATED: "$random (correlated) b + b.x",
    statement.QUADRATURE: "$error p $random (points=5) b",
    statement.RANDOM: "$random + a normal",
}


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "feature"),
    [
        (name, other)
        for name in EXAMPLES
        for kind in [KINDS[name.partition(",")[0]]]
        for other in kind.goes_with
        if not (issubclass(kind, ResponseModel) and other in STRUCTURES)
        and (name in KINDS or name == "smooth, mixed")
        and other != statement.ATTACHED
        # test_mass_points.py tries each response that the masses wrap.
        and (name != "mass points" or other in FEATURES)
    ],
)
def test_each_kind_with_each_feature_that_it_goes_with(name, feature):
    session, script = fitted(name), FEATURES[feature]
    if (name, feature) == ("nonlinear mixed", statement.CORRELATED):
        script = "$random (in=p,q correlated) b"
    try:
        again = f"$nlfit {session.workspace.model.predictor}" if name == "nonlinear mixed" else "$fit ."
        results = session.run(script if "$nlfit" in script else f"{script} {again}")
    except glimpy.Fault as fault:
        assert (name, feature) in (("hierarchical", statement.ELIMINATE), ("excess zeros", statement.DISPERSION)), fault
        return
    assert last(results, "fit").converged
    for follower in ("$display l", "$display r", "$residual e = deviance"):
        is_unavailable(session, follower) or check(follower, session, session.run(follower))
    a_dump(session, session.run("$dump 'w'"), without=MANY_REFITS)


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_kind_tests_more_than_its_clusters_allow(name):
    """Two clusters give a covariance of rank 1."""
    session = fitted(name)
    with pytest.raises(Unavailable, match=r"singular|its own covariance|split between clusters"):
        session.run("$calc c = x > 2 $covariance cluster c $test %pe(1), %pe(2)")


def test_every_directive_that_follows_a_fit_is_tried(monkeypatch):
    asking = directives_that_follow_a_fit(monkeypatch)
    assert "PREDICT" in asking
    # These are tried after every kind in test_resampling_every_kind.py and test_every_route.py.
    asking -= {"VALIDATE", "BOOTSTRAP", "EXPORT"}
    assert {name for name in asking if f"${name.lower()}" not in " ".join(FOLLOWERS).split()} == set()


def test_any_features_choose_one_kind_or_are_refused():
    features = {feature for kind in KINDS.values() for feature in (*kind.chosen_by, *kind.goes_with)}
    for chosen in map(frozenset, itertools.combinations(features, 3)):
        try:
            kind = choosing.kind_for(chosen)
        except glimpy.Fault as fault:
            assert fault.hint
        else:
            assert chosen <= {*kind.chosen_by, *kind.goes_with, statement.GLIM_RULE}


class TwoPredictors(Fit):
    """The least that a kind can be: here a Normal mean and a log variance, with nothing said of any unit."""

    name, title = "two predictors", "a model with two predictors"
    chosen_by, example = (statement.METHOD + "TWO",), "$method two $fit"
    labels = ("MEAN", "LOG VARIANCE")

    @classmethod
    def fit(cls, request):
        y = request.frame.y
        estimates, root = np.array([y.mean(), math.log(y.var())]), np.diag([y.std(), math.sqrt(2)]) / math.sqrt(len(y))
        solution = Solution(estimates, root, np.zeros(0), np.zeros(2, bool), np.zeros((0, 2)), 1.0, 10, 3, False)
        return cls(request.frame, Predictor.of(request.frame, ()), solution)


def test_a_bare_kind_has_the_guards_and_refuses_the_rest(monkeypatch):
    monkeypatch.setitem(choosing.KINDS, TwoPredictors.name, TwoPredictors)
    monkeypatch.setitem(EXAMPLES, TwoPredictors.name, TwoPredictors.example)
    answered = {script for script in FOLLOWERS if script != "$effects a" and is_answered(TwoPredictors.name, script)}
    assert {"$display p", "$interval", "$estimate %pe(1) - 2*%pe(2)", "$dump 'w'"} <= answered
    assert not answered & {"$display r", "$predict a = a x = x #own", "$anodev", "$check"}
    assert "The fit has no terms" in fault_of(fitted(TwoPredictors.name), "$effects a").hint
    assert "no convergence" in shown(sample().run(f"$yvar y {TwoPredictors.example}"))
    assert "cannot go with $ELIMINATE" in fault_of(fitted(TwoPredictors.name), "$eliminate b $fit").message
