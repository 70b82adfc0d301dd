"""Whether the effects in a Cox model change with time (Grambsch and Therneau, 1994).

Each is let drift in proportion to the share of the units that have died, and the drift has a score test.
"""

import math

import numpy as np

from glimpy.models.fit.base import Checks, Fit
from glimpy.models.likelihood import check_panels
from glimpy.models.statement.model import term_text
from glimpy.numeric.inference.significance import chi_square_p
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.survival.curve_errors import FrailtyErrors
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood
from glimpy.numeric.survival.product_limit import Curve, tally
from glimpy.results import Column, Panel, Series, Table


def _shares_dead(fit: Fit, times: Floats) -> Floats:
    """Just before each of these times, by Kaplan and Meier's curve for all the units."""
    frame = fit.frame
    entry = frame.used(frame.entries) if fit.model.error.entry else None
    curve = Curve.of(tally(frame.used(frame.response), frame.used(frame.statuses) == 1, fit.unit_counts, entry))
    return np.asarray(1 - np.append(1, curve.survival)[np.searchsorted(curve.times, times)])


def _score_test(score: Floats, information: Floats, unadjusted: Floats, columns: Ints) -> tuple[float, int]:
    sizes = np.sqrt(np.maximum(np.diag(unadjusted)[columns], 1e-300))
    values, vectors = np.linalg.eigh(information[np.ix_(columns, columns)] / np.outer(sizes, sizes))
    along = (score[columns] / sizes) @ vectors[:, values > 1e-9]
    return (float(np.sum(along**2 / values[values > 1e-9])) if len(along) else math.nan), len(along)


def _generalised_inverse(information: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    return np.asarray(np.linalg.pinv(information / np.outer(sizes, sizes), 1e-9) / np.outer(sizes, sizes))


def checks(
    fit: Fit,
    likelihood: PartialLikelihood,
    at: CoxEvaluation,
    clusters: Ints,
    frailty: FrailtyErrors | None,
    digits: int,
) -> Checks:
    """Under sampling weights the scores' variance is the sandwich, over the `clusters`. With a `frailty`, it allows for
    the effects having been estimated."""
    is_tested = np.isfinite(fit.solution.estimates) & ~fit.solution.aliased
    if not is_tested.any():
        return Checks([])
    root, deaths, weights = fit.solution.root, likelihood.death_times, likelihood.weights[likelihood.sets.deaths]
    shares, residuals = _shares_dead(fit, likelihood.sets.times), at.schoenfeld_residuals()
    drift = shares - shares[deaths].mean()
    score, own, shared = (
        (weights * drift[deaths]) @ residuals,
        at.weighted_information(drift**2),
        at.weighted_information(drift) @ root,
    )
    covariance = root @ root.T
    if frailty:
        with_coefficients, independent = frailty.through_effects(at.curvature_times_x(drift).T)
        shared = np.hstack([shared + with_coefficients, independent])
        # The residuals are given the effects, and so must their scaling be.
        tested_cells = np.ix_(is_tested, is_tested)
        covariance = np.zeros_like(covariance)
        covariance[tested_cells] = _generalised_inverse(at.information[tested_cells])
    variance = own - shared @ shared.T
    if fit.model.is_sampled:
        adjusted = at.weighted_scores(drift) - at.weighted_scores(np.ones(len(drift))) @ root @ shared.T
        totals = np.zeros((int(clusters.max()) + 1, len(score)))
        np.add.at(totals, clusters[likelihood.sets.units], adjusted)
        variance = totals.T @ totals
    places = {
        term_text(term): np.arange(len(is_tested))[span] for term, span in fit.coding.columns(fit.frame.data).items()
    }
    tested = {name: columns[is_tested[columns]] for name, columns in places.items() if is_tested[columns].any()}
    tests = [_score_test(score, variance, own, columns) for columns in (*tested.values(), np.flatnonzero(is_tested))]
    columns = [
        Column("term", "term", [*tested, None], "text", {len(tested): "all"}),
        Column("df", "d.f.", [df for _, df in tests], "integer"),
        Column("statistic", "chi-square", [statistic for statistic, _ in tests]),
        Column("p", "p", [chi_square_p(*test) for test in tests], "p"),
    ]
    notes = ["a small p says that a hazard ratio changes with time; for a factor, $ELIMINATE gives strata instead"]
    table = Table("proportional_hazards", columns, "score tests of proportional hazards", notes, digits=digits)
    scaled, x = residuals @ covariance * weights.sum() + fit.solution.coefficients, shares[deaths]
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
    return Checks(panels, [table])
