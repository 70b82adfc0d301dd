"""Warnings for a monotone smooth, %RISING or %FALLING, that has not done what the user is likely to have meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from glimpy.formatting import listed
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import Term, term_text
from glimpy.models.terms.smooths.curves import Curve
from glimpy.models.terms.smooths.monotone import MonotoneCurve
from glimpy.models.terms.smooths.terms import Smoothness
from glimpy.results import Notice
from glimpy.values.vectors import written

_FLAT = 0.01
"""A curve is flat if its slope is nowhere more than this share of its standard error."""
_ESTIMABLE = 1e-6
"""A slope is estimable if no null vector changes it by more than this share of the terms that cancel in the change."""
_WAYS, _FUNCTIONS = {1: "rise", -1: "fall"}, {1: "%RISING", -1: "%FALLING"}


def _is_flat(fit: Fit, held: MonotoneCurve) -> bool:
    slopes, errors = held.rows @ fit.solution.coefficients[held.places], held.rows @ fit.solution.root[held.places]
    return bool(np.all(np.abs(slopes) <= _FLAT * np.linalg.norm(errors, axis=1) * np.sqrt(np.nan_to_num(fit.scale))))


def _is_determined(fit: Fit, held: MonotoneCurve) -> bool:
    """Whether the curve's slope is estimable, and not aliased with other terms."""
    moves, slope = fit.solution.null_space[:, held.places], held.rows[0]
    return bool(np.all(np.abs(moves @ slope) <= _ESTIMABLE * np.abs(moves) @ np.abs(slope)))


def _has_falling_link(fit: Fit) -> bool:
    link = fit.frame.link
    return bool(link.means(link.predictor(np.array([0.5]))).slope[0] < 0)


def _sharing_terms(fit: Fit, key: str, held: Sequence[MonotoneCurve]) -> list[Term]:
    """The terms that change with a smooth's variate, but are not constrained along with it."""
    frame, own = fit.frame, {term for curve in held for term in curve.terms}
    sources = set(frame.sources_of(key))
    terms = (coded.term for coded in fit.coding.terms if coded.term not in own)
    return [term for term in terms if any(sources.intersection(frame.sources_of(atom.name)) for atom in term)]


def _why_flat(fit: Fit, flat: MonotoneCurve, sharing: Sequence[Term]) -> str:
    way = _WAYS[flat.direction]
    if sharing:
        others = listed([term_text(term) for term in sharing])
        return f"; only what it adds to {others} is held to {way}, so to hold the whole curve, fit it alone"
    if flat.multipliers:
        return f"; it is the coefficient of {'.'.join(map(written, flat.multipliers))} that is held to {way}"
    given = " once the other terms are allowed for" * any(_other_terms(fit, flat))
    if fit.model.error.name == "Cox":
        opposite = _FUNCTIONS[-flat.direction]
        return f", since the hazard does not {way}{given}; for survival times that {way}, use {opposite}"
    return f", since the data do not {way}{given}"


def _other_terms(fit: Fit, flat: MonotoneCurve) -> Iterator[Term]:
    """The model's terms other than those of the factors that define the curve's group."""
    model, own = fit.model, {atom for term in flat.terms for atom in term}
    terms = (*model.terms, *model.eliminated, *(random.term for random in model.random))
    return (term for term in terms if not own.issuperset(term))


def _of_one_smooth(fit: Fit, key: str, held: Sequence[MonotoneCurve], is_bound: bool) -> Iterator[Notice]:
    name, direction, sharing = written(key), held[0].direction, _sharing_terms(fit, key, held)
    is_crossed = any(key == atom.name for term in sharing for atom in term)
    if is_crossed or not all(_is_determined(fit, curve) for curve in held):
        others = listed([term_text(term) for term in sharing]) or "other terms"
        message = (
            f"the fit is not held to {_WAYS[direction]}, since {others} can change the slope of {name}; leave "
            f"{'that' if len(sharing) == 1 else 'those'} out, or use %SMOOTH"
        )
        yield Notice("not-monotone", message, {"term": name})
        return
    flat = [curve for curve in held if is_bound and _is_flat(fit, curve)]
    groups = list(dict.fromkeys(curve.group for curve in flat if curve.group))
    where = f" at {listed([f'({group})' if ',' in group else group for group in groups])}" * bool(groups)
    fields = {"term": name} | ({"groups": groups} if groups else {})
    if is_bound and _has_falling_link(fit):
        message = f"{name} is flat{where}: " * bool(flat) + (
            f"under the {fit.frame.link.name} link the mean falls as the predictor rises, so {_FUNCTIONS[direction]} "
            f"holds the mean to {_WAYS[-direction]}; for a mean that {_WAYS[direction]}s, use "
            f"{_FUNCTIONS[-direction]} or the log link"
        )
        yield Notice("flat-smooth", message, fields) if flat else Notice("falling-link", message, fields, "note")
    elif flat:
        yield Notice("flat-smooth", f"{name} is flat{where}{_why_flat(fit, flat[0], sharing)}", fields)


def warnings(
    fit: Fit, held: Sequence[MonotoneCurve], curves: Sequence[Curve], smoothness: Sequence[Smoothness]
) -> Iterator[Notice]:
    for key in dict.fromkeys(curve.key for curve in held):
        is_bound = any(own.is_held for curve, own in zip(curves, smoothness) if key in curve.smooths)
        yield from _of_one_smooth(fit, key, [curve for curve in held if curve.key == key], is_bound)
