"""Shares a predictor among its terms, so that the base and the effects add up to it whatever the contrasts.

With η(T) for its value when only the variables T are moved from the base, the part that belongs to a set S is
Σ (-1)^|S - T| η(T), over the subsets T of S. An effect has the part of its own variables, and that of each margin that
no earlier effect has. So terms in the same variables, such as X and {X*X}, make one effect.

A smooth is centred over the data already. Unless the user states a base for it, its base is its average, where it is 0.
The terms that have the same smooth are then shared in the same way, among the variables that multiply it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.effects.contrasts import Equation, Placed, Weights
from glimpy.models.after_fit.effects.inputs import Variables
from glimpy.models.after_fit.effects.variables import Variable
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import Atom, Term, has_smooth, term_text
from glimpy.models.terms.coding import Coding, is_factor

Group = frozenset[Variable]
_MOST_VARIABLES = 8
"""In one term. Its effect is a sum over every subset of them."""


class Joint(NamedTuple):
    """An interaction with its margins, as a contrast of the sum of some terms."""

    terms: Sequence[Placed]
    weights: Weights


class Effect(NamedTuple):
    """`own` is its share of the sum of the `terms`. It depends on the bases of the variables that are `held`. A smooth
    has effective d.f."""

    equation: Equation
    name: str
    variables: Sequence[Variable]
    terms: Sequence[Placed]
    own: Weights
    joint: Joint | None
    held: Sequence[Variable] = ()
    edf: float | None = None

    @property
    def is_centred(self) -> bool:
        """Whether it is measured from the average of a smooth."""
        return any(term.centred_in for term in self.terms)

    @property
    def drawn(self) -> Joint:
        return self.joint or Joint(self.terms, self.own)

    @property
    def anchored(self) -> list[Variable]:
        """The variables whose bases matter."""
        if not self.is_centred:
            return [*self.variables, *self.held]
        measured = {own for term in self.drawn.terms if not term.centred_in for own in term.reads}
        multipliers = set(self.variables) - self.terms[0].centred_in if len(self.own) > 1 else set()
        return [*(own for own in self.variables if own in measured | multipliers), *self.held]

    @property
    def sources(self) -> set[str]:
        """The user's vectors."""
        return {source for own in self.variables for source in own.frame.sources_of(own.key)}


def _subsets(variables: Iterable[Variable]) -> list[Group]:
    members = list(variables)
    return [frozenset(chosen) for size in range(len(members) + 1) for chosen in combinations(members, size)]


def _weights(groups: Iterable[Group]) -> Weights:
    weights = Counter[Group]()
    for group in groups:
        for subset in _subsets(group):
            weights[subset] += (-1) ** len(group - subset)
    return {group: weight for group, weight in weights.items() if weight}


def _keys(term: Term, variables: Variables) -> list[str]:
    return list(dict.fromkeys(key for atom in term for key in variables.read_by[atom.name]))


def _groups(term: Term, variables: Variables) -> Iterator[tuple[Variable, ...]]:
    """One; or with an array, one for each of its columns."""
    if len(keys := _keys(term, variables)) > _MOST_VARIABLES:
        message = f"{term_text(term)} has more than {_MOST_VARIABLES} variables, which is too many to lay out"
        raise Fault(message, "$PREDICT gives the fit at any values.")
    choices: list[list[Variable]] = []
    for key in keys:
        # The two columns of a surface go together.
        columns = variables.by_key[key]
        choices += [[own] for own in columns] if variables.frame.expansion_of(key) else [columns]
    return product(*choices)


def _name(group: Iterable[Variable]) -> str:
    return ".".join(variable.name for variable in group)


def _edf(fit: Fit, terms: Iterable[Term]) -> float | None:
    """Of all the curves of these terms, if they have any."""
    wanted = set(terms)
    dfs = [curve.edf for curve in fit.smooth_terms if curve.term in wanted]
    return sum(dfs) if dfs else None


def _edf_at_base(fit: Fit, terms: Sequence[Placed], variables: Variables) -> float:
    """Of those curves of some terms that a unit at the base has."""
    coding = Coding(tuple(term.coded for term in terms))
    row = coding.design(variables.data(coding.names, {}, 1), 1).dense()[0]
    used = np.concatenate([term.places for term in terms])[row != 0]
    return sum(curve.edf for curve in fit.smooth_terms if np.isin(curve.places, used).any())


def _smooths(term: Term) -> frozenset[Atom]:
    return frozenset(atom for atom in term if has_smooth((atom,)))


def _variables(atoms: Iterable[Atom], variables: Variables) -> Group:
    return frozenset(own for key in _keys(tuple(atoms), variables) for own in variables.by_key[key])


def _is_stated(term: Term, others: Sequence[Term], variables: Variables) -> bool:
    """Whether the user has given a base for a smooth's variate; or for one that multiplies it, if it stands alone."""
    is_shared = any(other != term and _smooths(other) & _smooths(term) for other in others)
    read = _variables(_smooths(term) if is_shared else term, variables)
    return any(own.stated is not None and not own.has_levels for own in read)


def _marked(equation: Equation, variables: Variables) -> list[Placed]:
    """Its terms, with those that are centred marked. Terms that share a smooth are all measured in the same way."""
    curves = [term.coded.term for term in equation.terms if has_smooth(term.coded.term)]
    anchored = {atom for term in curves if _is_stated(term, curves, variables) for atom in _smooths(term)}
    for _ in curves:
        anchored |= {atom for term in curves if anchored & _smooths(term) for atom in _smooths(term)}
    return [
        term._replace(
            reads=_variables(term.coded.term, variables),
            centred_in=_variables(_smooths(term.coded.term) - anchored, variables),
        )
        for term in equation.terms
    ]


def anchored_terms(equation: Equation, variables: Variables) -> list[Placed]:
    """Those that are measured from the base, and so make up its value."""
    return [term for term in _marked(equation, variables) if not term.centred_in]


def _of_inputs(equation: Equation, variables: Variables) -> list[Effect]:
    """A nonlinear predictor has no terms. Each of its vectors is moved in turn."""
    inputs = [own for group in variables.by_key.values() for own in group]
    changes = [_weights([frozenset([own])]) for own in inputs]
    return [
        Effect(equation, own.name, [own], (), change, None, [other for other in inputs if other is not own])
        for own, change in zip(inputs, changes)
    ]


def _shown_terms(fit: Fit, equation: Equation) -> list[Term]:
    """A monotone smooth that is a margin has no columns, since each level has its own curve; but it has an effect."""
    coded = [term.coded.term for term in equation.terms if not term.coded.hidden]
    smooths = {_smooths(term) for term in coded if has_smooth(term)}
    margins = [term for term in fit.model.terms if term not in coded and _smooths(term) in smooths]
    return sorted([*coded, *margins], key=fit.model.terms.index) if margins else coded


def _curve_name(term: Term, group: Sequence[Variable]) -> str:
    """An array that multiplies a smooth is named with its column."""
    columns = {own.key: own.name for own in group if own.column is not None}
    return ".".join(columns.get(atom.name) or term_text((atom,)) for atom in term)


class _Sharing:
    """Makes the effects of one predictor, each from the parts that earlier ones have left."""

    def __init__(self, fit: Fit, equation: Equation, variables: Variables):
        self._fit, self._equation, self._variables = fit, equation, variables
        self._terms = _marked(equation, variables)
        self._readers: dict[Variable, list[int]] = defaultdict(list)
        for index, term in enumerate(self._terms):
            for own in term.reads:
                self._readers[own].append(index)
        self._unshown = _eliminated_groups(fit, variables)
        self._taken = set(self._unshown)
        self._taken_of_curves: dict[frozenset[Atom], set[Group]] = defaultdict(set)

    def effect(self, term: Term, group: Sequence[Variable]) -> Effect | None:
        """None if nothing is left for it."""
        places = sorted({index for own in group for index in self._readers[own]})
        moving = [index for index in places if self._terms[index].centred_in <= set(group)]
        curves = [index for index in moving if self._terms[index].centred_in]
        if own := [index for index in curves if _smooths(self._terms[index].coded.term) == _smooths(term)]:
            return self._centred(term, group, own, moving)
        if frozenset(group) in self._taken:
            return None
        anchored, subsets = [index for index in moving if index not in curves], _subsets(group)
        terms, weights = (
            [self._terms[index] for index in anchored],
            _weights(s for s in subsets if s not in self._taken),
        )
        has_margins = len(group) > 1 and (bool(curves) or weights != self._joint(group, moving).weights)
        self._taken.update(subsets)
        within = (other.coded.term for other in terms if tuple(group) in _groups(other.coded.term, self._variables))
        joint, edf = self._joint(group, moving) if has_margins else None, _edf(self._fit, within)
        return Effect(self._equation, _name(group), group, terms, weights, joint, self._held(group, anchored), edf)

    def _centred(self, term: Term, group: Sequence[Variable], own: list[int], moving: list[int]) -> Effect | None:
        """`own` are the terms that have just its smooths, and `moving` all those that change with its variables."""
        terms, taken = [self._terms[index] for index in own], self._taken_of_curves[_smooths(term)]
        along, whole = terms[0].centred_in, frozenset(group)
        if whole in taken:
            return None
        subsets = [subset for subset in _subsets(group) if along <= subset]
        left = _weights(subset for subset in subsets if subset not in taken)
        weights = {subset: weight for subset, weight in left.items() if along <= subset}
        taken.update(subsets)
        has_margins = len(weights) > 1 or any(
            self._terms[i].centred_in and self._terms[i].reads < whole for i in moving
        )
        joint = self._joint(group, moving) if has_margins else None
        edf = _edf_at_base(self._fit, terms, self._variables) if whole == along else _edf(self._fit, [term])
        name, held = _curve_name(term, group), self._held(group, moving if joint else own)
        return Effect(self._equation, name, group, terms, weights, joint, held, edf)

    def _joint(self, group: Sequence[Variable], places: list[int]) -> Joint:
        weights = _weights(subset for subset in _subsets(group) if subset not in self._unshown)
        return Joint([self._terms[index] for index in places], weights)

    def _held(self, group: Sequence[Variable], places: list[int]) -> list[Variable]:
        keys = dict.fromkeys(key for index in places for key in _keys(self._terms[index].coded.term, self._variables))
        return [own for key in keys if all(key != one.key for one in group) for own in self._variables.by_key[key]]


def effects_of(fit: Fit, equation: Equation, variables: Variables) -> list[Effect]:
    if not fit.predictor.is_linear:
        return _of_inputs(equation, variables)
    sharing = _Sharing(fit, equation, variables)
    shown = [(term, group) for term in _shown_terms(fit, equation) for group in _groups(term, variables)]
    return list(filter(None, (sharing.effect(*pair) for pair in sorted(shown, key=lambda pair: len(pair[1])))))


def _eliminated_groups(fit: Fit, variables: Variables) -> set[Group]:
    """Those whose parts go to no effect: the base's, and those within an eliminated term of factors."""
    groups, data = {Group()}, fit.frame.data
    terms = [[atom.name for atom in term] for term in fit.model.eliminated if all(is_factor(a, data) for a in term)]
    for keys in (*terms, fit.coding.absorbed):
        groups.update(_subsets(own for key in keys for own in variables.by_key.get(key, ())))
    return groups
