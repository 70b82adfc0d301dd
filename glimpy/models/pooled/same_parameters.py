"""Estimates can be pooled only if each has the same meaning in every imputation."""

from collections.abc import Sequence
from dataclasses import replace

from glimpy.formatting import listed
from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.new_units import derived_like
from glimpy.models.statement.expression_keys import HELD
from glimpy.models.statement.model import PRODUCTS
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.polynomials import Recurrence


def _totals(derivation: Derivation) -> dict[str, float]:
    return {text: value for text, value in derivation.frozen.items() if isinstance(value, float) and text != HELD}


def coded_like(first: Frame, frame: Frame) -> Frame:
    """The frame of a later imputation, with the knots, polynomials and totals that the `first` has learnt."""
    data, derivations = dict(frame.data), dict(frame.derivations)
    for key, own in first.derivations.items():
        if key in derivations and key != frame.model.where:
            if _totals(own) != _totals(derivations[key]):
                data[key] = derived_like(first, key, frame.data, frame.length).vector
            derivations[key] = own._replace(frozen=own.frozen | {HELD: 1.0})
    for atom in {atom for term in first.model.all_terms for atom in term if atom.degree}:
        basis = Recurrence.orthogonal_on(first.used(first.data[atom.name].values), atom.degree)
        derivations[str(atom)] = Derivation({}, {}, basis)
    return replace(frame, data=data, derivations=derivations)


def _levels(fit: Fit) -> list[list[float]]:
    """Those of each factor, and the combinations that are eliminated. They show what the labels do not: a baseline."""
    frame, occupied, response = fit.frame, fit.coding.occupied, fit.model.response or ""
    factors = [frame.data[key] for key in (*fit.predictor.names, response) if frame.data[key].factor]
    return [*(vector.levels.tolist() for vector in factors), [] if occupied is None else occupied.tolist()]


def check_same_parameters(fits: Sequence[Fit]) -> None:
    first, hint = fits[0], "Merge the rare levels, or leave out the term."
    first.check_has_errors("covariance to pool")
    if PRODUCTS in first.model.features:
        raise Unavailable(f"the scores of {PRODUCTS} have no fixed sign or scale, so they cannot be pooled")
    for number, fit in enumerate(fits[1:], 2):
        names, other_names = ([*own.hidden_labels, *own.labels] for own in (first, fit))
        is_alike = names == other_names and fit.solution.coefficients.shape == first.solution.coefficients.shape
        if not is_alike or _levels(fit) != _levels(first):
            odd = listed(sorted({*names} ^ {*other_names})) or "their levels"
            raise Unavailable(f"imputations 1 and {number} cannot be pooled, since they differ in {odd}", hint)
        if (fit.solution.aliased != first.solution.aliased).any():
            odd = listed([label for label, one, two in zip(fit.labels, fit.aliased, first.aliased) if one != two])
            message = f"{odd or 'an estimate'} is aliased in some imputations but not in all, so it cannot be pooled"
            raise Unavailable(message, hint)
