"""Two routes from one fit lead to the same figure."""

import math
import re
from dataclasses import replace

import numpy as np
from helpers import last
from scipy import stats

import glimpy
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from laws.readings import placeholders
from laws.registry import ANOTHER_FIT, Exempt, identity, needs_a_formula


def _inputs(fit):
    keys = [key for group in fit.predictor.inputs() for key in group]
    return list(dict.fromkeys(keys + (fit.frame.sources_of(fit.model.offset) if fit.model.offset else [])))


def _random_part(subject, session, fit):
    """A prediction takes each random effect as 0."""
    total = np.zeros(len(subject))
    for row in session.run("$display h")[0].rows if fit.model.random else ():
        in_p, name, level, is_slope = re.fullmatch(r"(P: )?(\w+)\((\d+)\)(\.X)?", row["parameter"]).groups()
        x = subject.columns["x"]
        # In the nonlinear example, P multiplies exp(Q x).
        column = np.exp(session["%pe"][1] * x) if in_p else x if is_slope else 1
        total += row["estimate"] * (subject.columns[name.lower()] == int(level)) * column
    return total


def _is_of_events(fit):
    """Its fitted values are expected events, which depend on the other units of a set."""
    return fit.model.error.name == "Cox" or fit.model.conditional


def _as_fitted(subject, fit, predictions):
    """The chance of the unit's own category, or a count for a share."""
    table = np.reshape(predictions, (len(subject), -1))
    if table.shape[1] > 1:
        return table[np.arange(len(subject)), np.searchsorted(np.unique(subject.columns["y"]), subject.columns["y"])]
    return table[:, 0] * (subject.columns["n"] if fit.model.error.trials else 1)


@identity
def own_rows_predict_the_fitted_values(subject, session, fit):
    names, has_one = _inputs(fit), len(fit.outcomes()) == 1
    fitted, eta, random = session["%fv"], session["%lp"], _random_part(subject, session, fit)
    bindings = " ".join(f"{name}={name}" for name in names)
    session.run(f"$export 'own.csv' {' '.join(names)} $dump 'own.dump' $store kept")
    restored = glimpy.Session()
    restored.run("$restore 'own.dump'")
    restored.load({f"new_{name}": values[::-1] for name, values in session.to_dict(*names).items()})
    routes = {
        "vectors": (session, f"$predict {bindings}", 1),
        "a file": (session, "$predict 'own.csv'", 1),
        "$RECALL": (session, f"{ANOTHER_FIT} $recall kept $predict {bindings}", 1),
        "$RESTORE": (restored, "$predict 'own.csv'", 1),
        "Python": (restored, "$predict " + " ".join(f"{name}=new_{name}" for name in names), -1),
    }
    for route, (own, script, step) in routes.items():
        own.run(script)
        if has_one:
            yield f"%PLP by {route}", eta, own["%plp"][::step] + random
        if not (fit.model.random or _is_of_events(fit)):
            yield f"%PFV by {route}", fitted, _as_fitted(subject, fit, own["%pfv"].reshape(len(subject), -1)[::step])
        if has_one and not (fit.model.random or fit.why_no_errors):
            yield f"%PVL by {route}", session["%vl"], own["%pvl"][::step]


@identity
def a_prediction_is_the_same_alone(subject, session, fit):
    """Nothing is learnt from the new units: no mean, knot, polynomial or list of levels."""
    names = _inputs(fit)
    together = last(session.run("$predict " + " ".join(f"{name}={name}" for name in names)), "derived")
    for unit in (0, len(subject) - 1):
        values = " ".join(f"{name}={float(subject.columns[name.lower()][unit])!r}" for name in names)
        alone = last(session.run(f"$predict {values}"), "derived")
        for column in ("estimate", "se", "lower", "upper"):
            yield f"{column} at unit {unit + 1}", np.reshape(together[column], (len(subject), -1))[unit], alone[column]


@identity
def a_standardised_mean_is_the_average_prediction(subject, session, fit):
    needs_a_formula(fit)
    times = "(times=7.5)" * fit.takes_times
    others = " ".join(f"{name}={name}" for name in _inputs(fit) if name != "A")
    means = session.run(f"$means {times} a")
    stands_for_others = fit.model.weight and not fit.model.has_prior_weights
    weights = subject.columns[fit.model.weight.lower()] if stands_for_others else fit.unit_counts
    averages = []
    for level in (1, 2, 3):
        predictions = last(session.run(f"$predict {times} a={level} {others}"), "derived")["estimate"]
        averages.append(np.average(np.reshape(predictions, (len(subject), -1)), 0, weights))
    yield "the means", averages, last(means, "derived")["estimate"]


def _has_level(subject, term, row):
    names = re.findall(r"\b[A-Z]\b", term)
    levels = [row[key] for key in ("level", "level_2", "level_3") if row.get(key) is not None]
    chosen = [
        np.isclose(subject.columns[name.lower()], float(level)) for name, level in zip(dict.fromkeys(names), levels)
    ]
    return np.all([np.ones(len(subject), bool), *chosen], axis=0)


@identity
def a_tariff_gives_the_fitted_values(subject, session, fit):
    needs_a_formula(fit)
    if fit.solution.limit:
        raise Exempt("infinite effects of opposite signs have no sum")
    table = last(session.run("$effects (points=99)"), "effects")
    parts = {}
    for row in table.rows:
        part = parts.setdefault(row.get("part"), np.zeros(len(subject)))
        part += np.where(_has_level(subject, row["term"], row), row["estimate"], 0)
    offsets = np.log(subject.columns["exposure"]) if fit.model.offset else 0
    fitted, (first, *others) = session["%fv"], parts.values()
    if fit.model.error.name == "multinomial":
        odds = np.exp([0 * first, first + offsets, *(other + offsets for other in others)])
        yield "chances", fitted, _as_fitted(subject, fit, (odds / odds.sum(axis=0)).T)
    elif fit.model.zeros is not None and not fit.model.hurdle:
        yield "means", fitted, np.exp(first + offsets + _random_part(subject, session, fit)) / (1 + np.exp(others[0]))
    elif not fit.model.nominal:
        eta = session["%lp"] - _random_part(subject, session, fit)
        if "base" in table["term"]:
            yield "predictors", eta, first + offsets
        else:
            # Without a base, the effects give the differences between the units of a stratum.
            strata = [subject.columns[term[0].name.lower()] for term in fit.model.eliminated if term] or [0 * eta]
            _, firsts, codes = np.unique(strata, axis=1, return_index=True, return_inverse=True)
            yield "differences", eta - eta[firsts][codes], (first + offsets) - (first + offsets)[firsts][codes]
    if table.fields["scale"] == "relativity" and "base" in table["term"] and not fit.model.random:
        factors = [np.where(_has_level(subject, row["term"], row), row["ratio"], 1) for row in table.rows]
        yield "relativities", fitted, _as_fitted(subject, fit, np.prod(factors, axis=0) * np.exp(offsets))


_TEST_COLUMNS = ("test_df", "statistic", "p")


def _compared(session, first, second):
    rows = last(session.run(f"$compare {first} {second}"), "comparison").rows
    figures = [rows[1][column] for column in _TEST_COLUMNS]
    return np.abs(np.array(figures, float)), np.array([[row["aic"], row["bic"]] for row in rows], float)


@identity
def a_comparison_mirrors(subject, session, fit):
    session.run("$store own")
    plain = "$random $gee $serial $zeros $dispersion $penalty $method fisher"
    for other in ("$fit -a", f"{plain} $fit .", f"{plain} $error nb $fit +fold", "$error n $weight times $fit a"):
        try:
            session.run(f"$recall own {other} $store other")
        except glimpy.Fault:
            continue
        (test, criteria), (mirrored, swapped) = _compared(session, "own", "other"), _compared(session, "other", "own")
        yield f"the test against {other}", test, mirrored
        yield f"the criteria beside {other}", criteria, swapped[::-1]


def _check_no_shape_is_held(fit):
    if fit.shape is not None and fit.model.error.parameter is None:
        raise Exempt("its refits hold k or the power, as MASS's do, where a new fit estimates it again")


@identity
def dropping_a_term_is_comparing_two_fits(subject, session, fit):
    if fit.smooth_terms:
        raise Exempt("$ANODEV keeps the other curves' penalties, where a new fit chooses them again")
    _check_no_shape_is_held(fit)
    rows = last(session.run("$anodev drop"), "anodev").rows
    session.run("$store own")
    for row in rows:
        if row["term"] and ":" not in row["term"] and row.get("role", "fixed") == "fixed":
            session.run(f"$recall own $fit -{row['term']} $store less")
            p = _compared(session, "less", "own")[0][-1]
            if not math.isnan(p):
                yield f"p for {row['term']}", p, row.get("p_likelihood_ratio", row["p"])
                yield f"p for {row['term']} in the history", p, last(session.run("$anodev history"), "anodev")["p"][-2]
            session.run("$recall own $fit .")


@identity
def adding_a_term_is_dropping_it_again(subject, session, fit):
    _check_no_shape_is_held(fit)
    if fit.smooth_terms or fit.model.method == "HUBER":
        raise Exempt("$ANODEV holds the penalties or the robust scale of the fit in hand, which is then another")
    added = last(session.run("$anodev add visit"), "anodev").rows[0]
    results = session.run("$fit +visit $anodev drop $anodev")
    for table in (result for result in results if result.kind == "anodev"):
        row = next((row for row in table.rows if row["term"] == "VISIT"), None)
        if row and (table.title == "each term dropped" or all(len(term) < 2 for term in fit.model.terms)):
            yield table.title, [added["df"], added["p"]], [row["df"], row["p"]]


@identity
def a_search_ends_at_an_ordinary_fit(subject, session, fit):
    if why := fit.model.why_no_likelihood:
        raise Exempt(f"{why} to step by")
    path = last(session.run("$step a + x + visit + fold"), "step")
    fitted, _ = replace(subject, fitting=f"$fit {path.fields['formula']}").fitted()
    for name in ("%dv", "%df", "%aic", "%fv"):
        yield name, fitted[name], session[name]


@identity
def a_straight_smooth_is_the_line(subject, session, fit):
    """The same responses lie at each value of X, so beside an offset that is straight in X nothing bends."""
    if not fit.smooth_terms or "RISING" in fit.smooth_terms[0].label:
        raise Exempt("it has no smooth that is free to fall")
    if fit.shape is not None and fit.model.error.parameter is None:
        raise Exempt("beside a smooth, k or the power is by REML, as in mgcv")
    if fit.model.random and not isinstance(fit, ByLikelihood) and not fit.problem.is_linear:
        raise Exempt("beside a smooth the estimates are the joint mode with the random effects, as in mgcv")
    values = np.array([1, 2, 2.5, 3.25, 4])
    rows = np.tile(np.arange(min(len(subject), 24)), len(values))
    x = np.repeat(values, len(rows) // len(values))
    curved = subject.rows(rows).having(x=x, exposure=np.exp(0.03 * x)).stating("$offset %log(exposure)")
    curved = replace(curved, fitting=re.sub(r"\$fit .*(%smooth\(x,\d\)).*", r"$fit a + \1", curved.fitting))
    line = curved.with_terms(r"%smooth\(x,\d\)", "x")
    (smooth, _), (straight, _) = curved.fitted(), line.fitted()
    for name in ("%fv", "%dv", "%sc", "%theta"):
        yield name, straight[name], smooth[name]
    new = placeholders(curved, smooth.workspace.last_fit())["new"]
    for script in (f"$predict {new}", "$means (pairs) a", "$effects (base='x=2')"):
        tables = [
            [result for result in own.run(script) if result.kind in ("derived", "effects")]
            for own in (straight, smooth)
        ]
        for one, other in zip(*tables):
            # A smooth's limits are wider, since they allow for its having been free to bend.
            for column in ("estimate", "se"):
                yield f"{column} of {script}", one[column], other[column]


@identity
def an_effective_dose_gives_its_response(subject, session, fit):
    filling = placeholders(subject, fit)
    for row in last(session.run(f"$ld x {filling['response']}"), "derived").rows[:3]:
        factors = " ".join(f"{name}={row[name]}" for name in fit.predictor.inputs()[0])
        if np.isfinite(row["estimate"]) and fit.predictor.inputs()[1] == ["X"]:
            found = last(session.run(f"$predict {factors} x={row['estimate']!r}"), "derived")
            yield "the mean at the dose", row["response"], found["estimate"][0]


@identity
def a_profile_limit_is_where_the_test_rejects(subject, session, fit):
    if fit.model.offset or fit.scale_df < math.inf or fit.scale != 1 or not subject.fitting.endswith(" a + x"):
        raise Exempt("the test of a given slope is a likelihood ratio only where the scale is 1")
    if fit.model.random and fit.model.reml:
        raise Exempt("the profile is of the full likelihood, which REML estimates do not maximise")
    if fit.model.error.name == "multinomial" or fit.model.nominal:
        raise Exempt("an offset would hold several slopes at once")
    _check_no_shape_is_held(fit)
    results = session.run("$interval profile")
    row = next(row for row in last(results, "intervals").rows if row["parameter"] == "X")
    at = {}
    for column in ("estimate", "lower", "upper"):
        if np.isfinite(row[column]):
            session.run(f"$calc held = {row[column]!r} * x $offset held $fit a")
            at[column] = -2 * session["%ll"]
    for column in at.keys() - {"estimate"} if "estimate" in at else ():
        yield f"the rise at the {column} limit", stats.chi2.ppf(0.95, 1), at[column] - at["estimate"]


@identity
def validation_is_fitting_without_each_fold(subject, session, fit):
    if fit.takes_times or fit.model.conditional or len(fit.outcomes()) > 1:
        raise Exempt("it has no one mean, and so no squared error")
    if fit.model.random:
        raise Exempt("a fold is scored with its random effects, which $PREDICT takes as 0")
    if fit.model.survey and fit.model.survey.psu:
        raise Exempt("its folds must keep each PSU whole")
    by = placeholders(subject, fit)["folds"]
    for name in fit.predictor.inputs()[0]:
        pairs = np.unique([subject.columns[name.lower()], subject.columns[by]], axis=1)
        if np.unique(pairs[0], return_counts=True)[1].min() < 2:
            raise Exempt("a level lies wholly in one fold, which the others cannot predict")
    table = last(session.run(f"$validate (by={by} plot=no)"), "validation")
    predictions, folds = np.full(len(subject), np.nan), subject.columns[by]
    for fold in np.unique(folds):
        own, _ = subject.rows(folds != fold).fitted()
        own.load({f"new_{name}": subject.columns[name.lower()] for name in _inputs(fit)})
        own.run("$predict " + " ".join(f"{name}=new_{name}" for name in _inputs(fit)))
        predictions[folds == fold] = own["%pfv"][folds == fold]
    shares = subject.columns["y"] / (subject.columns["n"] if fit.model.error.trials else 1)
    weights = subject.columns[fit.model.weight.lower()] if fit.model.weight else np.ones(len(subject))
    if np.isfinite(predictions).all():
        yield "the squared error", np.average((shares - predictions) ** 2, weights=weights), table["mse"][0]


@identity
def validation_on_its_own_rows_is_the_fit(subject, session, fit):
    if fit.model.conditional or fit.takes_times or len(fit.outcomes()) > 1:
        raise Exempt("it has no one mean, and so no squared error")
    totals = subject.columns["n"] if fit.model.error.trials else 1
    errors = (subject.columns["y"] - session["%fv"]) / totals
    weights = subject.columns[fit.model.weight.lower()] if fit.model.weight else np.ones(len(subject))
    table, known = last(session.run("$export 'own.csv' $validate (plot=no) 'own.csv'"), "validation"), ~np.isnan(errors)
    yield "the squared error", np.average(errors[known] ** 2, weights=weights[known]), table["mse"][0]
