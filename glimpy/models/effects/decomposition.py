"""Shares a predictor among its terms, so that the base and the effects add up to it whatever the contrasts.

With η(T) for its value when only the variables T are moved from the base, the part that belongs to a set S is
Σ (-1)^|S - T| η(T), over the subsets T of S. An effect has the part of its own variables, and that of each margin that
no earlier effect has. So terms in the same variables, such as X and {X*X}, make one effect.

A smooth is centred over the data already. Unless the user states its base, it is an effect as it stands.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

from glimpy.faults import Fault
from glimpy.models.coding import is_factor
from glimpy.models.effects.contrasts import Equation, Placed, Weights
from glimpy.models.effects.inputs import Variables
from glimpy.models.effects.variables import Variable
from glimpy.models.fit import Fit
from glimpy.models.statement import Term, has_smooth, term_text

Group = frozenset[Variable]
_MOST_VARIABLES = 8
"""In one term. Its effect is a sum over every subset of them."""


class Effect(NamedTuple):
    """`own` is its share of the sum of the `terms`, and `joint` is that with its margins. It depends on the bases of
    the variables that are `held`. A smooth has effective d.f."""

    equation: Equation
    name: str
    variables: Sequence[Variable]
    terms: Sequence[Placed]
    own: Weights
    joint: Weights
    held: Sequence[Variable] = ()
    edf: float | None = None

    @property
    def is_centred(self) -> bool:
        """Whether it is the terms' own value, and no difference from the base."""
        return len(self.own) == 1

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


def _is_centred(fit: Fit, term: Term, variables: Variables) -> bool:
    if not has_smooth(term):
        return False
    return all(own.has_levels or own.stated is None for group in _groups(term, variables) for own in group)


def anchored_terms(fit: Fit, equation: Equation, variables: Variables) -> list[Placed]:
    """Those that are measured from the base, and so make up its value."""
    return [term for term in equation.terms if not _is_centred(fit, term.coded.term, variables)]


def _of_inputs(equation: Equation, variables: Variables) -> list[Effect]:
    """A nonlinear predictor has no terms. Each of its vectors is moved in turn."""
    inputs = [own for group in variables.by_key.values() for own in group]
    changes = [_weights([frozenset([own])]) for own in inputs]
    return [
        Effect(equation, own.name, [own], (), change, change, [other for other in inputs if other is not own])
        for own, change in zip(inputs, changes)
    ]


def effects_of(fit: Fit, equation: Equation, variables: Variables) -> list[Effect]:
    if not fit.predictor.is_linear:
        return _of_inputs(equation, variables)
    anchored, effects = anchored_terms(fit, equation, variables), []
    readers: dict[str, dict[int, Placed]] = {key: {} for key in variables.by_key}
    for index, term in enumerate(anchored):
        for key in _keys(term.coded.term, variables):
            readers[key][index] = term
    unshown = _eliminated_groups(fit, variables)
    taken = set(unshown)
    shown = [(term, group) for term in equation.terms for group in _groups(term.coded.term, variables)]
    for term, group in sorted((pair for pair in shown if not pair[0].coded.hidden), key=lambda pair: len(pair[1])):
        if _is_centred(fit, term.coded.term, variables):
            whole, edf = {frozenset(group): 1}, _edf(fit, [term.coded.term])
            effects.append(Effect(equation, term_text(term.coded.term), group, [term], whole, whole, edf=edf))
        elif frozenset(group) not in taken:
            subsets = _subsets(group)
            own, joint = (_weights(subset for subset in subsets if subset not in gone) for gone in (taken, unshown))
            taken.update(subsets)
            terms = list({index: other for one in group for index, other in readers[one.key].items()}.values())
            keys = dict.fromkeys(key for other in terms for key in _keys(other.coded.term, variables))
            held = [other for key in keys if all(key != one.key for one in group) for other in variables.by_key[key]]
            edf = _edf(fit, (other.coded.term for other in terms if group in _groups(other.coded.term, variables)))
            effects.append(Effect(equation, _name(group), group, terms, own, joint, held, edf))
    return effects


def _eliminated_groups(fit: Fit, variables: Variables) -> set[Group]:
    """Those whose parts go to no effect: the base's, and those within an eliminated term of factors."""
    groups, data = {Group()}, fit.frame.data
    terms = [[atom.name for atom in term] for term in fit.model.eliminated if all(is_factor(a, data) for a in term)]
    for keys in (*terms, fit.coding.absorbed):
        groups.update(_subsets(own for key in keys for own in variables.by_key.get(key, ())))
    return groups
