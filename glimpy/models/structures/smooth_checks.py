"""Warnings about a fit's smooths: too few knots, near separation, and formulae that may not mean what was intended."""

from collections.abc import Iterator, Sequence

import numpy as np

from glimpy.formatting import listed, significant
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import Model, term_text
from glimpy.models.terms.coding import variate_columns
from glimpy.models.terms.smooths.curves import Curve
from glimpy.models.terms.smooths.in_partitions import rows_of_cases
from glimpy.models.terms.smooths.terms import Smoothness
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.smoothing.lack_of_fit import pattern_p
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.results import Notice
from glimpy.values.attached.units import brought
from glimpy.values.vectors import written

_MOST_UNITS_JUDGED = 30_000
"""A pattern that a sample this large does not show is too slight to matter."""
_SIGNIFICANT = 0.001
"""A pattern in the residuals is reported only below this p-value, so that false alarms are rare."""
_SLIGHT = 1e-4
"""Data whose residual sum of squares is below this share of a curve's show any spline's error, which does not
matter."""
_SEPARATED = 10.0
"""On the log or logit scale, penalised coefficients and standard errors this large show near separation."""


def _informative_sums(scores: Floats, weights: Floats, cases: Floats) -> tuple[float, float, float]:
    if not (is_informative := weights > 0).all():
        scores, weights, cases = (values[is_informative] for values in (scores, weights, cases))
    squares, weight = np.einsum("i,i,i->", cases, scores, scores), np.einsum("i,i->", cases, weights)
    return float(squares), float(weight), float(cases.sum())


def too_few_knots(
    fit: Fit, curves: Sequence[Curve], smoothness: Sequence[Smoothness], scores: Floats, weights: Floats
) -> Iterator[Notice]:
    """Looks for a pattern along each curve in the units' `scores`, whose variances are the `weights`."""
    frame = fit.frame
    stride, cases = frame.observations // _MOST_UNITS_JUDGED | 1, frame.used(frame.cases)
    sample = rows_of_cases(frame, stride) if frame.is_tallied else np.arange(0, frame.count, stride)
    is_discrete = frame.family.discrete or fit.always_maximises_likelihood
    if frame.is_tallied:
        scores, weights = scores / cases, weights / cases
    squares, weight, count = total(_informative_sums, scores, weights, cases)
    unexplained, data, units = squares * count / weight if count else 0.0, frame.data, frame.units_of(sample)
    if frame.census is not None:
        distinct, units = np.unique(units, return_inverse=True)
        data = brought(data, distinct)
    scores, weights = scores[sample], weights[sample]
    for curve, own in zip(curves, smoothness):
        smooths, coefficients = curve.smooths.values(), fit.solution.coefficients[curve.places]
        if not fit.solution.deviance or unexplained < _SLIGHT * coefficients @ own.information @ coefficients:
            continue
        if len(smooths) > 1 or any(s.direction or max(len(m.knots) for m in s.margins) < s.size for s in smooths):
            continue
        ((key, smooth),) = curve.smooths.items()
        by = Design(curve.by.parts(data, units), len(sample))
        multiplier = by.predict(np.eye(1, by.size, curve.column)[0])
        x = np.array(variate_columns(data[key], None, units))
        x = x % smooth.period if smooth.period else x
        p = pattern_p(x, scores * multiplier, weights * multiplier**2, smooth.size, own.edf, is_discrete)
        if p < _SIGNIFICANT and max(len(np.unique(row)) for row in x) > smooth.size:
            message = (
                f"the residuals still have a pattern along {curve.label} (p = {significant(max(p, TINY), 2)}), so "
                f"k = {smooth.size} may be too small; try {2 * smooth.size}, or a term for what neighbours share"
            )
            yield Notice("small-k", message, {"term": curve.label, "k": smooth.size})


def _is_nearly_separated(fit: Fit, curve: Curve) -> bool:
    penalised = curve.places[np.any(curve.penalties, axis=0)] if curve.penalties else curve.places[:0]
    if fit.frame.link.has_units or curve.by.variates or not len(penalised):
        return False
    estimates, root = fit.solution.coefficients[penalised], fit.solution.root[penalised] * fit.scale**0.5
    return bool(min(np.linalg.norm(estimates), np.linalg.norm(root)) > _SEPARATED * len(penalised) ** 0.5)


def warnings(fit: Fit, curves: Sequence[Curve]) -> Iterator[Notice]:
    solution = fit.solution
    for curve in curves:
        if not np.isfinite(solution.estimates[curve.places]).all():
            message = f"the slope of {curve.label} has no finite estimate"
            yield Notice("no-finite-estimate", message, {"parameters": [curve.label]})
        elif solution.aliased[curve.places].any():
            message = f"the straight part of {curve.label} is aliased with earlier terms, so it has only the bends"
            yield Notice("aliased", message, {"parameters": [curve.label]}, "note")
        if _is_nearly_separated(fit, curve):
            message = (
                f"{curve.label} bends so far that some fitted values are all but at their limit; its size, standard "
                "errors and test mean little"
            )
            yield Notice("nearly-separated", message, {"term": curve.label})


def margin_notes(model: Model, curves: Sequence[Curve]) -> Iterator[Notice]:
    """A curve has mean 0, so it cannot stand in for the main effect of the term that multiplies it."""
    stated = {frozenset(term) for term in (*model.terms, *model.eliminated, *(random.term for random in model.random))}
    margins = dict.fromkeys(tuple(atom for atom in curve.term if atom.name not in curve.smooths) for curve in curves)
    if lacking := [term_text(term) for term in margins if frozenset(term) not in stated]:
        message = f"each curve has mean 0 over the data, so the model probably needs {listed(lacking)} as a term too"
        yield Notice("centred-smooth", message, {"terms": lacking}, "note")


def reference_notes(curves: Sequence[Curve]) -> Iterator[Notice]:
    """A level's difference from the reference has its own penalty, so the levels are not treated alike."""
    differences = [curve for curve in curves if curve.penalties and not all(full for _, full in curve.by.factors)]
    if terms := list(dict.fromkeys(term_text(curve.term) for curve in differences)):
        smooths = differences[0].smooths
        names = dict.fromkeys(
            name for curve in curves if curve.smooths.keys() == smooths.keys() for name, _ in curve.by.factors
        )
        message = (
            f"in {listed(terms)} it is the differences between levels that are smoothed, so the fit depends on the "
            f"reference level; with {'.'.join(map(written, [*names, *smooths]))} as the only such term it would not"
        )
        yield Notice("reference-level", message, {"terms": terms}, "note")
