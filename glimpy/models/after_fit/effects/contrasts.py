"""Contrasts of a predictor's values at several settings of its variables, with their standard errors and limits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.models.after_fit.effects.inputs import Variables
from glimpy.models.after_fit.effects.variables import Variable
from glimpy.models.data.held import unit_effects
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import IN_LIKELIHOOD, Held
from glimpy.models.terms.coding import Coding, TermCoding
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.numeric.design.matrix import SMALL, Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.solution import is_estimable
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.support.arrays import Bools, Floats, Ints

Weights = Mapping[frozenset[Variable], int]
"""A contrast. It gives a weight to the predictor's value with each set of variables moved from the base."""


_CANCELLED = 1e-14
"""A sum below this share of the absolute values of its terms is rounding error."""


class Placed(NamedTuple):
    """A term, the places of its coefficients, and the variables that it `reads`. A term with centred smooths is
    measured from their average, and so counts as 0 unless their variables, `centred_in`, are moved.

    A `held` term has no coefficients. In a product of fits, `of_fit` names the one that the term belongs to.
    """

    coded: TermCoding
    places: Ints
    reads: frozenset[Variable] = frozenset()
    centred_in: frozenset[Variable] = frozenset()
    held: Held | None = None
    of_fit: str = ""


class Equation(NamedTuple):
    """One linear predictor of a fit. It has no base if cut-points, a baseline hazard or eliminated terms replace its
    intercept. It `has_ratio` if exp(effect) has a meaning, such as an odds ratio."""

    name: str
    terms: Sequence[Placed]
    has_base: bool
    has_ratio: bool

    @property
    def names(self) -> list[str]:
        """The keys of the vectors and expressions in its terms."""
        return list(dict.fromkeys(atom.name for term in self.terms for atom in term.coded.term))


def _placed(fit: Fit, coding: Coding, places: Ints, has_offset: bool = True) -> list[Placed]:
    """The held terms are in each predictor that has the offset."""
    terms = [Placed(coded, places[own]) for coded, own in zip(coding.terms, coding.slices(fit.frame.data))]
    held = [Placed(TermCoding(own.term, (), ()), places[:0], held=own) for own in fit.model.held if has_offset]
    return terms + held


def equations_of(fit: Fit) -> list[Equation]:
    """The linear predictors of a fit, except those of dispersions."""
    predictor, is_whole = fit.predictor, not fit.model.eliminated
    if not isinstance(predictor, SeveralPredictors):
        terms = _placed(fit, fit.coding, np.arange(len(fit.solution.aliased)))
        return [Equation("", terms, is_whole, predictor.is_linear)]
    equations, has_base = [], is_whole and predictor.blocks[0].formula.given is None
    for index, block in enumerate(predictor.blocks):
        formula, places, labels = block.formula, block.places, block.labels
        has_terms = any(coded.term for coded in formula.coding.terms)
        if block.role == IN_LIKELIHOOD:
            continue
        if index == 0 or (len(places) and places[0] >= predictor.hidden and (has_base or has_terms)):
            name = labels[-1].removesuffix(formula.coding.labels(fit.frame.data)[-1]).rstrip(": ") if labels else ""
            has_ratio = not np.isin(places, fit.places[~fit.has_ratio]).any()
            terms = _placed(fit, formula.coding, places, block.has_offset)
            equations.append(Equation(name, terms, has_base, has_ratio))
    return equations


class Figures(NamedTuple):
    """Contrasts on the scale of the predictor. One that `is_aliased` is not estimable, and takes the aliased
    coefficients as 0. One that `lacks_data` is missing, because nothing is known of its levels."""

    estimate: Floats
    error: Floats
    lower: Floats
    upper: Floats
    is_aliased: Bools
    lacks_data: Bools

    @classmethod
    def zeros(cls, count: int) -> "Figures":
        zeros, never = np.zeros(count), np.zeros(count, bool)
        return cls(zeros, zeros, zeros, zeros, never, never)

    def without(self, unknown: Bools) -> "Figures":
        estimate, error, lower, upper = (np.where(unknown, np.nan, figure) for figure in self[:4])
        return Figures(estimate, error, lower, upper, self.is_aliased, self.lacks_data | unknown)


class Contrasting(Protocol):
    """What tables and panels need of one fit, or of a product of fits."""

    @property
    def variables(self) -> Variables: ...
    @property
    def level(self) -> float: ...
    @property
    def as_given(self) -> frozenset[str]: ...
    def of(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> Figures: ...
    def shares(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> dict[str, Figures]:
        """The contrast in each fit of a product."""


class Contrasts(NamedTuple):
    """A held factor that is among `as_given` is measured from 0, and so shows the effects that it was given."""

    fit: Fit
    variables: Variables
    level: float
    as_given: frozenset[str]

    def shares(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> dict[str, Figures]:
        return {}

    def of(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> Figures:
        """A contrast of the sum of some terms, at each of the settings in `moved`. It works in blocks, to limit
        memory."""
        count = len(next(iter(moved.values()), [0]))
        step = max(SMALL // max(len(self.fit.solution.aliased), 1), 1)
        estimated = [term for term in terms if term.held is None]
        blocks = [
            self._block(estimated, weights, {own: values[start : start + step] for own, values in moved.items()})
            for start in range(0, count, step)
        ]
        figures = Figures(*map(np.concatenate, zip(*blocks)))
        for held in (term.held for term in terms if term.held):
            known = self._of_held(held, weights, moved, count)
            figures = figures._replace(
                estimate=figures.estimate + known, lower=figures.lower + known, upper=figures.upper + known
            ).without(np.isnan(known) & bool(held.labels))
        return figures

    def _of_held(self, held: Held, weights: Weights, moved: Mapping[Variable, Floats], count: int) -> Floats:
        # The weights are summed first, so that a term which cancels adds exactly 0.
        keys, sums = self.variables.read_by[held.name], Counter[frozenset[Variable]]()
        for chosen, weight in weights.items():
            sums[frozenset(own for own in chosen if own.key in keys)] += weight
        contrast = np.zeros(count)
        for chosen, weight in sums.items():
            if weight and (chosen or held.name not in self.as_given):
                data = self.variables.data([held.name], {own: moved[own] for own in chosen}, count)
                contrast += weight * unit_effects(held, data[held.name])
        return contrast

    def _at(self, terms: Sequence[Placed], moved: Mapping[Variable, Floats], count: int) -> tuple[Floats, Floats]:
        """The sum of the terms at each setting, missing where it is invalid, and its gradients in the coefficients."""
        fit, variables = self.fit, self.variables
        if not fit.predictor.is_linear:
            values, design = fit.predictor.at(variables.data(variables.read_by, moved, count), count, fit.reported)
            return values, design.dense()
        terms = [term for term in terms if term.centred_in <= moved.keys()]
        coding, gradients = Coding(tuple(term.coded for term in terms)), np.zeros((count, len(fit.solution.aliased)))
        data = variables.data(coding.names, moved, count)
        if terms:
            gradients[:, np.concatenate([term.places for term in terms])] = coding.design(data, count).dense()
        values = gradients @ fit.reported.coefficients[: gradients.shape[1]]
        return np.where(coding.uncodable(data, count), np.nan, values), gradients

    def _block(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> Figures:
        fit, count = self.fit, len(next(iter(moved.values()), [0]))
        totals, magnitudes = np.zeros((2, count, 1 + len(fit.solution.aliased)))
        for chosen, weight in weights.items():
            addend = weight * np.column_stack(self._at(terms, {own: moved[own] for own in chosen}, count))
            totals, magnitudes = totals + addend, magnitudes + np.abs(addend)
        is_invalid = np.asarray(~np.isfinite(totals).all(axis=1))
        # A gradient that cancels must be exactly 0, or the contrast would seem to use an aliased or infinite estimate.
        totals = np.where((np.abs(totals) > _CANCELLED * magnitudes) & ~is_invalid[:, None], totals, 0)
        values: Floats = totals[:, 0]
        gradients = totals[:, 1:]
        design = Design([Part(np.arange(count), Cells.coded(gradients))], count)
        if fit.predictor.is_linear:
            values = fit.reported.linear_predictor(design)
            # An undetermined coefficient could tend to either infinity, so the sign of such a contrast is arbitrary.
            values[np.isinf(values) & gradients[:, np.isnan(fit.reported.estimates)].any(axis=1)] = np.nan
        values = np.where(is_invalid, np.nan, values)
        is_aliased = ~is_estimable(design, fit.solution.null_space)
        errors, below, above = spreads = np.full((3, count), np.nan)
        if not fit.why_no_errors:
            # A smooth keeps its standard errors even if its linear part is aliased with another term.
            is_curve = bool(terms) and all(term.centred_in for term in terms)
            known = np.isfinite(values) & (~is_aliased | is_curve)
            spreads[:, known] = 0
            if (varies := known & gradients.any(axis=1)).any():
                spreads[:, varies] = self._errors(gradients[varies])
        return Figures(values, errors, values - below, values + above, is_aliased, np.zeros(count, bool))

    def _errors(self, gradients: Floats) -> Floats:
        """Three rows: the standard errors, and the distances down to the lower limits and up to the upper. The limits
        of a smooth span those of the fit's `bands`."""
        fit = self.fit
        errors, half_widths = _wald_errors(fit, gradients, self.level)
        spreads = np.array([errors, half_widths, half_widths])
        if bands := fit.bands(self.level):
            is_curved = gradients[:, np.concatenate([curve.places for curve in fit.smooth_terms])].any(axis=1)
            curved, ends = gradients[is_curved], []
            for other, level in bands:
                shift = curved @ (other.solution.coefficients - fit.solution.coefficients)[: curved.shape[1]]
                ends.append(_wald_errors(other, curved, level)[1] + [-shift, shift])
            spreads[1:, is_curved] = np.max(ends, axis=0)
        return spreads


def _wald_errors(fit: Fit, gradients: Floats, level: float) -> tuple[Floats, Floats]:
    """The standard errors, and the half-widths of the Wald intervals."""
    roots = fit.gradient_root(np.pad(gradients, ((0, 0), (0, len(fit.level_variances)))))
    errors = np.linalg.norm(roots, axis=1)
    return errors, np.where(errors == 0, 0, critical_values(level, fit.df_of_each(roots)) * errors)
