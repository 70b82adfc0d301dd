"""Tests of proportional hazards from the Schoenfeld residuals (Grambsch and Therneau, 1994), as R's cox.zph has them.

Each coefficient may drift in proportion to 1 less the Kaplan-Meier curve, and the drift has a score test.
"""

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.likelihood import check_panels
from glimpy.models.statement.model import term_text
from glimpy.numeric.inference.meat import Meat
from glimpy.numeric.inference.significance import chi_square_p, score_test
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.curve_errors import FrailtyErrors
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation
from glimpy.numeric.survival.product_limit import Curve, tally
from glimpy.results import Column, Panel, Series, Table

_DEPENDENT = 1e-9
"""An eigenvalue of a variance, scaled by its unadjusted diagonal, is only rounding error below this."""


def _shares_dead(fit: Fit, times: Floats) -> Floats:
    """1 less the Kaplan-Meier curve of all the units, just before each of these times."""
    frame = fit.frame
    entry = frame.used(frame.entries) if fit.model.error.entry else None
    curve = Curve.of(tally(frame.used(frame.response), frame.used(frame.statuses) == 1, fit.unit_counts, entry))
    return np.asarray(1 - np.append(1, curve.survival)[np.searchsorted(curve.times, times)])


def _scales(information: Floats) -> Floats:
    return np.sqrt(np.maximum(information.diagonal(), np.finfo(float).tiny))


def _drift_score(
    fit: Fit, at: CoxEvaluation, drift: Floats, residuals: Floats, clusters: Ints, frailty: FrailtyErrors | None
) -> tuple[Floats, Floats]:
    """The score for the drifts and its variance, both scaled by their unadjusted standard errors.

    The variance allows for the coefficients and any random effects having been estimated. Where there is no likelihood,
    it is the sandwich over the `clusters`.
    """
    data, root = at.likelihood, fit.solution.root
    score = (data.weights[data.sets.deaths] * drift[data.death_times]) @ residuals
    unadjusted, shared = at.weighted_information(drift**2), at.weighted_information(drift) @ root
    if frailty:
        with_coefficients, independent = frailty.through_effects(at.curvature_times_x(drift).T)
        shared = np.hstack([shared + with_coefficients, independent])
    variance: Floats = unadjusted - shared @ shared.T
    if fit.model.why_no_likelihood:
        adjusted = at.score_residuals(drift) - at.score_residuals(np.ones(len(drift))) @ root @ shared.T
        variance = Meat.of([(data.sets.units, adjusted)], len(score), 1.0, clusters, fit.frame.survey_design).matrix
    scales = _scales(unadjusted)
    return score / scales, variance / np.outer(scales, scales)


def _table(fit: Fit, score: Floats, variance: Floats, is_tested: Bools, digits: int) -> Table:
    places = {term_text(term): np.arange(len(score))[at] for term, at in fit.coding.columns(fit.frame.data).items()}
    tested = {name: own[is_tested[own]] for name, own in places.items() if is_tested[own].any()}
    groups = [*tested.values(), np.flatnonzero(is_tested)]
    tests = [score_test(score[own], variance[np.ix_(own, own)], _DEPENDENT) for own in groups]
    columns = [
        Column("term", "term", [*tested, None], "text", {len(tested): "all"}),
        Column("df", "d.f.", [df for _, df in tests], "integer"),
        Column("statistic", "chi-square", [statistic for statistic, _ in tests]),
        Column("p", "p", [chi_square_p(*test) for test in tests], "p"),
    ]
    notes = [f"a small p says that a {fit.ratio_name} changes with time; for a factor, $ELIMINATE gives strata instead"]
    return Table("proportional_hazards", columns, "score tests of proportional hazards", notes, digits=digits)


def _covariance_given_effects(at: CoxEvaluation, is_tested: Bools) -> Floats:
    """With a frailty the residuals are given the random effects, and so must their scaling be."""
    cells, covariance = np.ix_(is_tested, is_tested), np.zeros_like(at.information)
    scales = np.outer(_scales(at.information), _scales(at.information))[cells]
    covariance[cells] = np.linalg.pinv(at.information[cells] / scales, _DEPENDENT) / scales
    return covariance


def checks(fit: Fit, at: CoxEvaluation, clusters: Ints, frailty: FrailtyErrors | None, digits: int) -> Checks:
    """The table of tests, and a plot of the scaled Schoenfeld residuals against time for each coefficient."""
    data, solution = at.likelihood, fit.solution
    is_tested = np.isfinite(solution.estimates) & ~solution.aliased
    if not is_tested.any():
        return Checks([])
    shares, residuals = _shares_dead(fit, data.sets.times), at.schoenfeld_residuals()
    x, weights = shares[data.death_times], data.weights[data.sets.deaths]
    score, variance = _drift_score(fit, at, shares - x.mean(), residuals, clusters, frailty)
    covariance = _covariance_given_effects(at, is_tested) if frailty else solution.root @ solution.root.T
    scaled = residuals @ covariance * weights.sum() + solution.coefficients
    panels = [
        Panel(
            [Series(x, y), check_panels.level_line(x, fit.estimates[row]), *check_panels.trend(x, y, weights, len(x))],
            "time, as 1 - survival",
            "scaled Schoenfeld residual",
            f"Is {fit.labels[row]} constant?",
        )
        for row, y in enumerate(scaled.T[fit.shown])
        if is_tested[fit.shown][row]
    ]
    return Checks(panels, [_table(fit, score, variance, is_tested, digits)])
