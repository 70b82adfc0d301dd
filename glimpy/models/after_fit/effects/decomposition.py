"""An anchored ANOVA decomposition of a predictor, in which the base and the effects sum to it under any contrasts.

Let η(T) be the predictor when only the variables in T are moved from the base. The component for a set of variables S
is Σ (-1)^|S - T| η(T), summed over the subsets T of S. A term's effect is the component for its variables, plus that of
each margin which no earlier effect has taken. So terms in the same variables, such as X and {X*X}, make one effect.

A smooth is already centred over the data, so it is measured from its average unless the user states a base for it. The
terms that share a smooth are then decomposed in the same way, over the variables that multiply it.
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
from glimpy.models.statement.model import Atom, Term, has_smooth, term_text, words_of
from glimpy.models.terms.coding import Coding, TermCoding, is_factor

Group = frozenset[Variable]
_MOST_VARIABLES = 8
"""The limit for one term, since its effect is a sum over every subset of its variables."""


class Joint(NamedTuple):
    """The total effect of an interaction and its margins, as a contrast of the sum of some terms."""

    terms: Sequence[Placed]
    weights: Weights


class Effect(NamedTuple):
    """The effect is the contrast `own` of the sum of the `terms`. It is conditional on the variables that are `held` at
    their bases. `edf` is the effective d.f. of a smooth."""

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
    def is_partly_held(self) -> bool:
        """Whether a term of $HOLD is in just these variables."""
        return any(term.held and term.reads == set(self.variables) for term in self.terms)

    @property
    def is_wholly_held(self) -> bool:
        return self.is_partly_held and all(term.held for term in self.terms)

    @property
    def drawn(self) -> Joint:
        return self.joint or Joint(self.terms, self.own)

    @property
    def anchored(self) -> list[Variable]:
        """The variables whose bases affect the values."""
        if not self.is_centred:
            return [*self.variables, *self.held]
        measured = {own for term in self.drawn.terms if not term.centred_in for own in term.reads}
        multipliers = set(self.variables) - self.terms[0].centred_in if len(self.own) > 1 else set()
        return [*(own for own in self.variables if own in measured | multipliers), *self.held]

    @property
    def sources(self) -> set[str]:
        """The names of the user's vectors on which it depends."""
        return {source for own in self.variables for source in own.frame.sources_of(own.key)}


def _subsets(variables: Iterable[Variable]) -> list[Group]:
    members = list(variables)
    return [frozenset(chosen) for size in range(len(members) + 1) for chosen in combinations(members, size)]


def _weights(groups: Iterable[Group]) -> Weights:
    """The contrast that sums the components for these sets of variables, by inclusion and exclusion."""
    weights = Counter[Group]()
    for group in groups:
        for subset in _subsets(group):
            weights[subset] += (-1) ** len(group - subset)
    return {group: weight for group, weight in weights.items() if weight}


def _keys(term: Term, variables: Variables) -> list[str]:
    return list(dict.fromkeys(key for atom in term for key in variables.read_by[atom.name]))


def _groups(term: Term, variables: Variables) -> Iterator[tuple[Variable, ...]]:
    """The variables of a term. A term with an array has a separate group for each of its columns."""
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
    """The total effective d.f. of the smooths in these terms, or None if they have none."""
    wanted = set(terms)
    dfs = [curve.edf for curve in fit.smooth_terms if curve.term in wanted]
    return sum(dfs) if dfs else None


def _edf_at_base(fit: Fit, terms: Sequence[Placed], variables: Variables) -> float:
    """The effective d.f. of those smooths in the terms that apply to a unit at the base."""
    coding = Coding(tuple(term.coded for term in terms))
    row = coding.design(variables.data(coding.names, {}, 1), 1).dense()[0]
    used = np.concatenate([term.places for term in terms])[row != 0]
    return sum(curve.edf for curve in fit.smooth_terms if np.isin(curve.places, used).any())


def _smooths(term: Term) -> frozenset[Atom]:
    return frozenset(atom for atom in term if has_smooth((atom,)))


def _variables(atoms: Iterable[Atom], variables: Variables) -> Group:
    return frozenset(own for key in _keys(tuple(atoms), variables) for own in variables.by_key[key])


def _is_stated(term: Term, others: Sequence[Term], variables: Variables) -> bool:
    """Whether the user has given a base for a smooth's variate. If no other term shares the smooth, a base for a
    variate that multiplies it counts too."""
    is_shared = any(other != term and _smooths(other) & _smooths(term) for other in others)
    read = _variables(_smooths(term) if is_shared else term, variables)
    return any(own.stated is not None and not own.has_levels for own in read)


def _marked(equation: Equation, variables: Variables) -> list[Placed]:
    """The terms with `reads` and `centred_in` filled in. Terms that share a smooth are all centred, or all anchored."""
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
    """The terms that are measured from the base, and whose sum is therefore the predictor's value there."""
    return [term for term in _marked(equation, variables) if not term.centred_in]


def _of_inputs(equation: Equation, variables: Variables) -> list[Effect]:
    """The effects of a nonlinear predictor, which has no terms. Each vector is moved in turn, with the others held."""
    inputs = [own for group in variables.by_key.values() for own in group]
    changes = [_weights([frozenset([own])]) for own in inputs]
    terms, written = _marked(equation, variables), words_of(variables.frame.model.predictor)
    effects = []
    for own, change in zip(inputs, changes):
        # The expression has no terms to list, so a stand-in says that it reads this vector.
        read = [Placed(TermCoding((), (), ()), np.zeros(0, np.intp))] * (own.key in written)
        others = [other for other in inputs if other is not own]
        effects.append(Effect(equation, own.name, [own], [*read, *terms], change, None, others))
    return effects


def _shown_terms(fit: Fit, equation: Equation) -> list[Term]:
    """The terms that have effects. These include a monotone smooth that is the margin of an interaction, although it
    has no columns."""
    coded = [term.coded.term for term in equation.terms if not term.coded.hidden]
    smooths = {_smooths(term) for term in coded if has_smooth(term)}
    margins = [term for term in fit.model.terms if term not in coded and _smooths(term) in smooths]
    order = [*fit.model.terms, *(held.term for held in fit.model.held)]
    return sorted([*coded, *margins], key=order.index) if margins else coded


def _curve_name(term: Term, group: Sequence[Variable]) -> str:
    """The name of a smooth's effect, which gives the column of any array that multiplies it."""
    columns = {own.key: own.name for own in group if own.column is not None}
    return ".".join(columns.get(atom.name) or term_text((atom,)) for atom in term)


class _Decomposition:
    """Makes the effects of one predictor in turn, each from the components that earlier effects have not taken."""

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
        """The effect of a term in these variables, or None if earlier effects have taken all its components."""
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
        """The effect of a centred smooth. `own` indexes the terms that have exactly its smooths, and `moving` all the
        terms that change with its variables."""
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
        """The other variables that these terms read."""
        keys = dict.fromkeys(key for index in places for key in _keys(self._terms[index].coded.term, self._variables))
        return [own for key in keys if all(key != one.key for one in group) for own in self._variables.by_key[key]]


def effects_of(fit: Fit, equation: Equation, variables: Variables) -> list[Effect]:
    if not fit.predictor.is_linear:
        return _of_inputs(equation, variables)
    return _decomposed(fit, equation, variables, _shown_terms(fit, equation))


def effects_of_terms(lead: Fit, equation: Equation, variables: Variables) -> list[Effect]:
    """The effects of an equation that has the terms of several fits. Each variable has a main effect, since the fits
    may differ in which margins they have."""
    terms = [term.coded.term for term in equation.terms]
    margins = [(atom,) for term in terms for atom in term]
    return [effect._replace(edf=None) for effect in _decomposed(lead, equation, variables, [*margins, *terms])]


def _decomposed(fit: Fit, equation: Equation, variables: Variables, terms: list[Term]) -> list[Effect]:
    decomposition = _Decomposition(fit, equation, variables)
    shown = [(term, group) for term in terms for group in _groups(term, variables)]
    return list(filter(None, (decomposition.effect(*pair) for pair in sorted(shown, key=lambda pair: len(pair[1])))))


def _eliminated_groups(fit: Fit, variables: Variables) -> set[Group]:
    """The sets of variables whose components belong to no effect: the empty set, and those within an eliminated
    term."""
    groups, data = {Group()}, fit.frame.data
    terms = [[atom.name for atom in term] for term in fit.model.eliminated if all(is_factor(a, data) for a in term)]
    for keys in (*terms, fit.coding.absorbed):
        groups.update(_subsets(own for key in keys for own in variables.by_key.get(key, ())))
    return groups
