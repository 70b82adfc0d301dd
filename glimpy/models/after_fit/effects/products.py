"""One tariff from several log-link fits, such as those of the frequency and the severity of claims.

The log of the product is the sum of the predictors, so it is decomposed like one predictor that has the terms of them
all. Each fit works out its share of a contrast in its own coding, at the same labels and from the same base.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.effects.contrasts import Contrasts, Equation, Figures, Placed, Weights, equations_of
from glimpy.models.after_fit.effects.decomposition import Effect, effects_of_terms
from glimpy.models.after_fit.effects.inputs import Variables, names_read
from glimpy.models.after_fit.effects.tabulation import exposures_of
from glimpy.models.after_fit.effects.variables import Players, Variable
from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.data.frame import Frame, same_vector
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import IN_A_TOTAL
from glimpy.models.statement.model import term_text
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.attached.units import rows_of
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.further_levels import changed_bands, with_labels
from glimpy.values.label_order import label_list
from glimpy.values.levels import labels_of
from glimpy.values.matching import level_names, places_among
from glimpy.values.vectors import Vector, written

_NEEDS = "(times=...) multiplies fits whose means are a base times a relativity for each term"


def _check_multiplicative(name: str, fit: Fit) -> None:
    if not fit.is_rate:
        reason = f"it is {fit.title}" if fit.model.error.has_own_likelihood or fit.model.hurdle else ""
        raise Fault(
            f"{name} has no log link for its mean: {reason or f'its link is {fit.model.link.name}'}", f"{_NEEDS}."
        )
    if not fit.predictor.is_linear or len(equations_of(fit)) > 1:
        raise Fault(f"the mean of {name}, {fit.title}, is not a product of its terms' effects", f"{_NEEDS}.")
    if fit.model.eliminated:
        terms = " + ".join(map(term_text, fit.model.eliminated))
        raise Fault(f"{name} eliminates {terms}, so it has no base rate", "Fit that as an ordinary term.")


def _claim_to_exposure(fit: Fit) -> tuple[bool, bool, int]:
    """A tariff's exposure is that of its frequency: a fit to counts, or else one with an offset, or the largest."""
    return fit.frame.family.discrete, fit.model.offset is not None, fit.frame.count


def _translated(values: Floats, source: Variable, target: Variable) -> Floats:
    """The same labels in another fit's coding. One that the other lacks becomes missing."""
    if source.vector is target.vector or not labels_of(source.vector):
        return values
    places = places_among(level_names(target.vector), level_names(source.vector))
    levels = np.append(target.vector.levels, np.nan)[np.nan_to_num(places, nan=-1).astype(np.intp)]
    codes, strays = Vector(values, source.vector.frozen_factor()).coding
    return levels[codes] if strays is None else np.where(strays, np.nan, levels[codes])


def _constants(derivation: Derivation) -> dict[str, float | bytes]:
    """What an expression reads other than a unit's own values."""
    frozen = {name: value for name, value in derivation.frozen.items() if not name.startswith(IN_A_TOTAL)}
    return {name: value.values.tobytes() if isinstance(value, Vector) else value for name, value in frozen.items()}


def _check_alike(key: str, having: Mapping[str, Variables]) -> None:
    """A name must stand for the same sort of thing in each fit that reads it."""
    (first, one), *others = ((name, own.by_key[key][0]) for name, own in having.items())
    if isinstance(one, Players):
        raise Fault(f"the effects of {written(key)} in {first} are those of contests, not of a tariff", f"{_NEEDS}.")
    for second, other in others:
        name, hint = written(key), "Give it another name in one of them, and fit that again."
        if bool(labels_of(one.vector)) != bool(labels_of(other.vector)):
            labelled, plain = (first, second) if labels_of(one.vector) else (second, first)
            raise Fault(f"{name} has labels in {labelled}, but only numbers in {plain}", hint)
        bands = dict(zip(level_names(one.vector), shown_levels(one.vector))) if has_bands(one.vector) else {}
        if has_bands(other.vector) and (moved := changed_bands(bands, other.vector)):
            raise Fault(f"{name} was cut at other limits for {second} than for {first}: {moved}", hint)
        if one.vector.columns != other.vector.columns:
            raise Fault(f"{name} has different numbers of columns in {first} and {second}", hint)
        if key in one.frame.derivations and _constants(one.frame.derivations[key]) != _constants(
            other.frame.derivations[key]
        ):
            raise Fault(f"{name} was worked out with different constants in {first} and {second}", hint)


def _has_same_rows(one: Frame, other: Frame, now: Mapping[str, object]) -> bool:
    """Whether two fits took their units from one table. They did if they share a vector, or if both responses are still
    among the vectors that there are `now`."""

    def is_current(frame: Frame) -> bool:
        pairs = [(frame.data[key], now.get(key)) for key in frame.sources_of(frame.model.response or "")]
        return all(isinstance(vector, Vector) and own.has_values_of(vector) for own, vector in pairs)

    first, second = rows_of(one.data), rows_of(other.data)
    if one.length != other.length or not (first is second or (first and second and first.is_same_as(second))):
        return False
    shared = one.data.keys() & other.data.keys()
    return any(same_vector(one, other, key) for key in shared) or (is_current(one) and is_current(other))


class Product:
    """It answers as `Contrasts` does. The `variables` are those of all the fits, with all their levels.

    Exposure is that of one fit, the `lead`. A variable that only other fits read is laid over the lead's units if they
    came from one table, and otherwise has no exposure.
    """

    def __init__(self, fits: Mapping[str, Fit], now: Mapping[str, object], points: int | None, level: float):
        for name, fit in fits.items():
            _check_multiplicative(name, fit)
        self.fits, self.level = fits, level
        self.lead = max(fits, key=lambda name: _claim_to_exposure(fits[name]))
        lead = fits[self.lead]
        frames = [lead.frame, *(fit.frame for fit in fits.values() if fit is not lead)]
        data = {key: vector for frame in frames[::-1] for key, vector in frame.data.items()}
        derivations = {key: own for frame in frames[::-1] for key, own in frame.derivations.items()}
        self.frame = Frame(lead.model, data, {}, None, derivations)
        terms = {
            name: [term._replace(of_fit=name) for term in equations_of(fit)[0].terms] for name, fit in fits.items()
        }
        self.equation = Equation("", [term for own in terms.values() for term in own], True, True)
        read_by = names_read(self.frame, self.equation.names)
        self._parts = {
            name: Variables(fit, {key: read_by[key] for key in self.equation._replace(terms=terms[name]).names}, points)
            for name, fit in fits.items()
        }
        self.on_same_rows = [name for name, fit in fits.items() if _has_same_rows(lead.frame, fit.frame, now)]
        self.variables = self._shared_variables(read_by, now, points)
        self.as_given = frozenset[str]()

    def _readers(self, key: str) -> dict[str, Variables]:
        """The variables of each fit that reads this key, with the lead's first."""
        names = sorted(self._parts, key=lambda name: (name != self.lead, name not in self.on_same_rows))
        return {name: self._parts[name] for name in names if key in self._parts[name].by_key}

    def _with_every_level(self, key: str, vector: Vector) -> Vector:
        owns = (part.by_key[key][0] for part in self._readers(key).values())
        return reduce(with_labels, (level_names(own.vector) for own in owns if own.has_levels), vector)

    def _shared_variables(
        self, read_by: dict[str, list[str]], now: Mapping[str, object], points: int | None
    ) -> Variables:
        lead, keys = self.fits[self.lead], dict.fromkeys(key for keys in read_by.values() for key in keys)
        over_lead, apart = dict[str, Vector](), dict[str, list[Variable]]()
        for key in keys:
            _check_alike(key, readers := self._readers(key))
            name, part = next(iter(readers.items()))
            vector, current = part.frame.data[key], now.get(key)
            if name != self.lead and isinstance(current, Vector) and vector.factor and current.factor:
                # $WHERE left out the levels that the fit has no units at, and the lead may have some.
                is_same = vector.has_values_of(current) and set(level_names(vector)) <= set(level_names(current))
                vector = current if is_same and _are_numbered_alike(vector, current) else vector
            vector = self._with_every_level(key, vector)
            if name in self.on_same_rows and (name == self.lead or _covers(part.by_key[key][0], vector, lead.frame)):
                over_lead[key] = vector
            else:
                frame = replace(part.frame, data=part.frame.data | {key: vector})
                apart[key] = [replace(own, frame=frame) for own in part.by_key[key]]
        frame = replace(lead.frame, data=lead.frame.data | over_lead, derivations=self.frame.derivations)
        variables = Variables(lead, {key: [key] for key in over_lead}, points, frame)
        variables.read_by, variables.by_key = read_by, {key: (variables.by_key | apart)[key] for key in keys}
        variables.frame = self.frame
        return variables

    def _own(self, name: str, variable: Variable) -> Variable | None:
        """The same variable in one fit, if that reads it."""
        found = self._parts[name].by_key.get(variable.key)
        return found[variable.column or 0] if found else None

    def _unseen_in(self, variable: Variable, values: Floats) -> dict[str, Bools]:
        """For each fit in which a variable is a factor, the values at which it cannot predict."""
        unseen = {}
        for name, fit in self.fits.items():
            if (own := self._own(name, variable)) and variable.key in fit.predictor.inputs()[0]:
                unseen[name] = ~np.isin(_translated(values, variable, own), fit.frame.known_levels(variable.key))
        return unseen

    def may_be_base(self, variable: Variable, values: Floats) -> Bools:
        return ~reduce(np.logical_or, self._unseen_in(variable, values).values(), np.zeros(len(values), bool))

    def _base_of(self, variable: Variable) -> float:
        """The usual base if every fit knows it, and otherwise the largest level that they all know."""
        if self.may_be_base(variable, np.array([variable.base]))[0]:
            return variable.base
        name, values = written(variable.key), variable.values
        if not (is_known := self.may_be_base(variable, values)).any():
            lists = [
                f"{fit} has {label_list(level_names(part.frame.data[variable.key]), 4)}"
                for fit, part in self._readers(variable.key).items()
            ]
            raise Fault(f"the fits have no level of {name} in common", f"{'; '.join(lists)}.")
        if variable.stated is not None:
            fits = [fit for fit, bad in self._unseen_in(variable, np.array([variable.base])).items() if bad[0]]
            message = (
                f"{fits[0]} has no data at level {variable.level(variable.base)} of {name}, so that cannot be the base"
            )
            raise Fault(message, "Give another, or (base=largest).")
        return float(values[is_known][np.argmax(variable.exposure_at(values)[is_known])])

    def share_bases(self) -> None:
        """Gives every fit the same base. That anchors the smooths too, which each fit would centre on its own data."""
        self.as_given = self.variables.unstated(key for fit in self.fits.values() for key in fit.model.held_names)
        for key, group in self.variables.by_key.items():
            self.variables.by_key[key] = group = [replace(own, stated=self._base_of(own)) for own in group]
            for part in self._readers(key).values():
                part.by_key[key] = [
                    replace(own, stated=float(_translated(np.array([shared.base]), shared, own)[0]))
                    for shared, own in zip(group, part.by_key[key])
                ]
        for part in self._parts.values():
            part.check_bases()

    def effects(self) -> list[Effect]:
        return effects_of_terms(self.fits[self.lead], self.equation, self.variables)

    def has_exposure(self, effect: Effect) -> bool:
        return all(own.exposures is self.variables.exposures for own in effect.variables)

    def for_drawing(self, effect: Effect) -> tuple[Effect, str]:
        """A panel shows where the data lie, so its variables must be on the units of one fit. The text names what the
        bars are of."""
        if self.has_exposure(effect):
            return effect, self.variables.exposure_name
        name = next(name for name in self.fits if all(self._own(name, own) for own in effect.variables))
        variables = [self._own(name, own) or own for own in effect.variables]
        return effect._replace(variables=variables), f"{self._parts[name].exposure_name} in {name}"

    def _share(self, name: str, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> Figures:
        count = len(next(iter(moved.values()), [0]))
        own_moved = {
            own: _translated(values, variable, own)
            for variable, values in moved.items()
            if (own := self._own(name, variable))
        }
        own_weights = Counter[frozenset[Variable]]()
        for chosen, weight in weights.items():
            own_weights[frozenset(filter(None, (self._own(name, variable) for variable in chosen)))] += weight
        own_terms, kept = [t for t in terms if t.of_fit == name], {k: w for k, w in own_weights.items() if w}
        if not (own_terms and kept):
            return Figures.zeros(count)
        contrasts = Contrasts(self.fits[name], self._parts[name], self.level, self.as_given)
        figures = contrasts.of(own_terms, kept, own_moved)
        if not own_moved:
            return figures
        is_unseen = [self._unseen_in(variable, values).get(name, False) for variable, values in moved.items()]
        is_lost = figures.is_aliased | np.isnan(figures.estimate)
        lacks_data = figures.lacks_data | (is_lost & reduce(np.logical_or, is_unseen, _is_empty(own_moved)))
        return figures.without(lacks_data)

    def shares(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> dict[str, Figures]:
        return {name: self._share(name, terms, weights, moved) for name in self.fits}

    def of(self, terms: Sequence[Placed], weights: Weights, moved: Mapping[Variable, Floats]) -> Figures:
        """The fits are taken as independent, so variances add. So do the squared distances to each limit (Zou and
        Donner, 2008), which allows for each fit's own d.f., and for the lopsided limits of a smooth."""
        each = Figures(*map(np.array, zip(*self.shares(terms, weights, moved).values())))
        estimate = each.estimate.sum(axis=0)
        error, below, above = (
            np.linalg.norm(spread, axis=0)
            for spread in (each.error, each.estimate - each.lower, each.upper - each.estimate)
        )
        is_aliased, lacks_data = np.any([each.is_aliased, each.lacks_data], axis=1).reshape(2, -1)
        return Figures(estimate, error, estimate - below, estimate + above, is_aliased, lacks_data)

    def changed_between_fits(self) -> Iterator[tuple[str, str, str]]:
        """Each variable that two fits to one table read with different values, and the names of those fits."""
        for key in self.variables.by_key:
            first, *others = self._readers(key)
            for second in others:
                one, other = self.fits[first].frame, self.fits[second].frame
                if {first, second} <= set(self.on_same_rows) and not same_vector(other, one, key):
                    yield key, first, second


def _are_numbered_alike(fewer: Vector, whole: Vector) -> bool:
    places = places_among(level_names(whole), level_names(fewer)).astype(np.intp)
    return np.array_equal(whole.levels[places], fewer.levels)


def _covers(own: Variable, vector: Vector, frame: Frame) -> bool:
    """Whether each unit of another fit has one of a factor's levels, or none."""
    if not own.has_levels:
        return True
    over = Variable(replace(frame, data=frame.data | {own.key: vector}), own.key, own.exposures)
    return bool(np.isin(over.distinct, vector.levels).all())


def _is_empty(moved: Mapping[Variable, Floats]) -> Bools:
    """Whether a fit has no units in the cell of each setting's levels."""
    factors = [own for own in moved if own.has_levels]
    if not factors:
        return np.zeros(len(next(iter(moved.values()))), bool)
    exposures = exposures_of(factors, [own.values for own in factors])
    places = (np.minimum(np.searchsorted(own.values, moved[own]), len(own.values) - 1) for own in factors)
    return np.asarray(exposures[tuple(places)] == 0)
