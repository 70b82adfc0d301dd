"""The estimates of some fits as the rows of one table or forest plot, matched by term and by label."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from glimpy.formatting import p_value, reference_cell, with_limits
from glimpy.models.data.held import level_effects
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import (
    CONSTANT,
    IN_CUTS,
    IN_LIKELIHOOD,
    IN_LOCATION,
    IN_MEAN,
    IN_ZEROS,
    Atom,
    Term,
    term_text,
)
from glimpy.models.terms.coding import reference_level
from glimpy.models.terms.parameters import Parameter, named_parameters, parameters_of
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Role
from glimpy.values.bands import shown_levels
from glimpy.workspace.shown_names import INTERCEPT, TIMES, ShownNames

_CELLS = "CELLS"


class Status(StrEnum):
    ESTIMATED = "estimated"
    REFERENCE = "reference"
    ALIASED = "aliased"
    EMPTY = "no units"
    INFINITE = "infinite"
    UNDETERMINED = "undetermined"
    HELD = "held"
    SMOOTH = "smooth"
    ELIMINATED = "eliminated"


class Cell(NamedTuple):
    """One fit's entry in a row. The numbers are on the scale of the linear predictor; `shown` has them as ratios if
    the cell `is_ratio`. `parameter` is the label in $DISPLAY E, and `df` the effective d.f. of a smooth."""

    status: Status
    is_ratio: bool = False
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p: float = math.nan
    parameter: str | None = None
    df: float = math.nan

    @property
    def shown(self) -> tuple[float, float, float]:
        values = np.array([self.estimate, self.lower, self.upper])
        estimate, lower, upper = (np.exp(values) if self.is_ratio else values).tolist()
        return estimate, lower, upper

    @property
    def text(self) -> str:
        """As in "1.33 (1.11 to 1.60)"."""
        match self.status:
            case Status.REFERENCE:
                return reference_cell(self.is_ratio)
            case Status.SMOOTH:
                return f"curve, {self.df:.1f} d.f."
            case Status.HELD:
                return f"{self.shown[0]:.4g} (held)"
            case Status.INFINITE if math.isnan(self.lower):
                return f"{self.shown[0]:g} (at its limit)"
            case Status.ESTIMATED | Status.INFINITE:
                return with_limits(*self.shown, is_ratio=self.is_ratio)
        return self.status.value

    @property
    def p_text(self) -> str:
        return p_value(self.p)


class Group(NamedTuple):
    """The rows of one term in one predictor. Fits share them only if they measure the same thing, so the factors that
    have an effect `within` each level, and any `contrasts` but the usual ones, tell groups apart."""

    predictor: str
    atoms: frozenset[Atom]
    within: frozenset[Atom] = frozenset()
    contrasts: frozenset[tuple[Atom, str]] = frozenset()
    role: str = IN_MEAN

    @property
    def is_intercept(self) -> bool:
        """A cut-point is one too."""
        return self.atoms == self.within


_Level = frozenset[tuple[Atom, str]]
"""What tells apart the rows of a group: a level or a column of each of its vectors."""


class _Entry(NamedTuple):
    group: Group
    term: Term
    level: _Level
    cell: Cell


class Row(NamedTuple):
    """`name` is for the reader. A row whose `role` is "group" names the term, and its "level" rows follow it. There is
    one of the `cells` for each column, which is None where that has no entry."""

    name: str
    role: Role | None
    cells: list[Cell | None]
    group: Group
    term: str
    level: str | None = None


class FitColumn(NamedTuple):
    """`name` is the one that can be typed. The column's rows come from one fit, or from a fit for each term."""

    name: str
    heading: str
    fit: Fit
    by_term: Sequence[tuple[Term, Fit]] = ()

    @property
    def fits(self) -> list[Fit]:
        return [fit for _, fit in self.by_term] or [self.fit]


class Choices(NamedTuple):
    """Unless `intercepts` is given, they are left out of a table that has only ratios."""

    level: float = 0.95
    ratios: bool = True
    intercepts: bool | None = None
    profile: bool = False

    def measure_of(self, fit: Fit) -> str:
        """Such as "hazard ratio", or else "estimate"."""
        return fit.ratio_name if self.ratios and fit.ratio_name else "estimate"


def _predictor_name(fit: Fit, name: str, role: str, shown: ShownNames) -> str:
    """Says enough that two fits' predictors have the same name only if they mean the same."""
    response = fit.model.response or ""
    if role == IN_ZEROS:
        return "Zero (hurdle)" if fit.model.hurdle else "Extra zero"
    if role == IN_CUTS:
        return f"Cut-point {name}"
    if role == IN_MEAN and name:
        categories = fit.frame.data[response]
        seen = np.flatnonzero(np.isin(categories.levels, fit.frame.seen_levels(response)))
        is_reference = categories.levels[seen] == (categories.factor.reference if categories.factor else None)
        baseline = categories.label(seen[np.argmax(is_reference)])
        return f"{shown(response)} {name.removeprefix(response)[1:-1]} vs {baseline}"
    return name


def _group_of(fit: Fit, parameter: Parameter, shown: ShownNames) -> Group:
    factors = parameter.coding.factors if parameter.coding else ()
    kinds = {
        Atom(name): own.contrast for name, is_full in factors if not is_full and (own := fit.frame.data[name].factor)
    }
    within = frozenset(Atom(name) for name, is_full in factors if is_full)
    if len(within) == len(parameter.term) > 1 and CONSTANT in fit.model.terms:
        # In A.B with no margins, each cell is compared with the one that the constant makes aliased.
        within, kinds = frozenset(), dict.fromkeys(within, _CELLS)
    return Group(
        _predictor_name(fit, parameter.predictor, parameter.role, shown),
        frozenset(parameter.term),
        within,
        frozenset((atom, kind) for atom, kind in kinds.items() if kind != "TREATMENT"),
        parameter.role,
    )


def _profile(fit: Fit, level: float) -> tuple[Floats, Floats]:
    try:
        return fit.profile_limits(level)
    except Unavailable as lack:
        raise Unavailable(f"a fit has no profile limits: {lack.message}", "Leave out PROFILE.") from None


def _cells(fit: Fit, choices: Choices) -> Iterator[Cell]:
    """One for each of the fit's labels."""
    estimates = fit.estimates
    errors = lower = upper = ps = np.full(len(estimates), np.nan)
    if not fit.why_no_errors:
        errors = fit.standard_errors
        reach = significance.critical_values(choices.level, fit.estimate_dfs) * errors
        lower, upper = _profile(fit, choices.level) if choices.profile else (estimates - reach, estimates + reach)
        ps = significance.two_sided(estimates / errors, fit.estimate_dfs)
    are_ratios = fit.has_ratio & bool(choices.ratios and fit.ratio_name)
    figures = np.column_stack([estimates, errors, lower, upper, ps]).tolist()
    for label, is_aliased, is_ratio, own in zip(fit.labels, fit.aliased, are_ratios.tolist(), figures):
        if is_aliased:
            yield Cell(Status.ALIASED, is_ratio, parameter=label)
        else:
            status = Status.INFINITE if math.isinf(own[0]) else Status.ESTIMATED
            estimate, se, low, high, p = own
            yield Cell(
                Status.UNDETERMINED if math.isnan(estimate) else status, is_ratio, estimate, se, low, high, p, label
            )


def _level(term: Term, parts: Sequence[str]) -> _Level:
    return frozenset((atom, part) for atom, part in zip(term, parts) if part)


def _with_reference(fit: Fit, entries: list[_Entry]) -> list[_Entry]:
    """A factor's main effect gains its reference level, and its empty levels are marked."""
    group, term, _, first = entries[0]
    vector = fit.frame.data[term[0].name]
    place, reference = reference_level(term[0].name, vector), Cell(Status.REFERENCE, first.is_ratio, 0.0)
    entries.insert(place, _Entry(group, term, _level(term, [shown_levels(vector)[place]]), reference))
    is_seen = np.isin(vector.levels, fit.frame.seen_levels(term[0].name))
    aliased = [index for index, entry in enumerate(entries) if entry.cell.status == Status.ALIASED and is_seen[index]]
    changes = {index: Cell(Status.EMPTY, first.is_ratio) for index in np.flatnonzero(~is_seen).tolist()}
    if not is_seen[place] and aliased:
        # With no unit at the stated reference, the level that is set to 0 is the one that the others are compared with.
        changes[aliased[-1]] = reference
    return [entry._replace(cell=changes.get(index, entry.cell)) for index, entry in enumerate(entries)]


def _parameters_at(fit: Fit, places: list[int]) -> list[Parameter]:
    """A kind may name estimates of its own, which belong to no term of its predictor."""
    parameters = parameters_of(fit.predictor) or named_parameters(fit.labels)
    return [parameters[place - len(fit.solution.aliased)] for place in places]


def _coefficients(fit: Fit, choices: Choices, shown: ShownNames) -> Iterator[_Entry]:
    by_term: dict[tuple[str, Term], list[tuple[Parameter, Cell]]] = {}
    for parameter, cell in zip(_parameters_at(fit, fit.places.tolist()), _cells(fit, choices)):
        by_term.setdefault((parameter.predictor, parameter.term), []).append((parameter, cell))
    for own in by_term.values():
        first = own[0][0]
        group = _group_of(fit, first, shown)
        entries = [_Entry(group, one.term, _level(one.term, one.parts), cell) for one, cell in own]
        is_main_effect = len(first.term) == 1 and first.coding and first.coding.factors
        yield from (
            _with_reference(fit, entries) if is_main_effect and not (group.within or group.contrasts) else entries
        )


def _curves(fit: Fit, shown: ShownNames) -> Iterator[_Entry]:
    if not fit.smooth_terms:
        return
    tests = next(table for table in fit.other_estimates(digits=4) if table.kind == "smooths")
    firsts = _parameters_at(fit, [int(smooth.places[0]) for smooth in fit.smooth_terms])
    for smooth, first, p in zip(fit.smooth_terms, firsts, tests["p"]):
        factors = dict(first.coding.factors if first.coding else ())
        parts = [part if atom.name in factors else "" for atom, part in zip(first.term, first.parts)]
        cell = Cell(Status.SMOOTH, p=float(p), parameter=smooth.label, df=smooth.edf)
        yield _Entry(_group_of(fit, first, shown), first.term, _level(first.term, parts), cell)


def _held(fit: Fit, choices: Choices) -> Iterator[_Entry]:
    is_ratio = choices.measure_of(fit) != "estimate"
    for held in fit.model.held:
        vector, group = fit.frame.data[held.name], Group("", frozenset(held.term))
        levels = shown_levels(vector) if held.labels else [""]
        for level, effect in zip(levels, level_effects(held, vector).tolist() if held.labels else held.effects):
            if not math.isnan(effect):
                yield _Entry(group, held.term, _level(held.term, [level]), Cell(Status.HELD, is_ratio, effect))


def _entries_of(fit: Fit, choices: Choices, shown: ShownNames) -> list[_Entry]:
    """In the order of the formula, predictor by predictor."""
    entries = [*_coefficients(fit, choices, shown), *_curves(fit, shown), *_held(fit, choices)]
    places = {term: place for place, term in enumerate(dict.fromkeys(fit.model.all_terms))}
    entries.sort(key=lambda entry: places.get(entry.term, -1))
    eliminated = (term for term in fit.model.eliminated if term)
    return entries + [
        _Entry(Group("", frozenset(own)), own, frozenset(), Cell(Status.ELIMINATED)) for own in eliminated
    ]


def _entries(column: FitColumn, choices: Choices, shown: ShownNames) -> list[_Entry]:
    if not column.by_term:
        return _entries_of(column.fit, choices, shown)
    return [
        entry
        for term, fit in column.by_term
        for entry in _entries_of(fit, choices, shown)
        if entry.group.atoms == frozenset(term) or entry.cell.status == Status.ELIMINATED
    ]


def _merged(orders: Sequence[Sequence[_Level]]) -> list[_Level]:
    """The first order, with each level that only a later one has put before the level that follows it there."""
    merged: list[_Level] = []
    for order in orders:
        known, place = set(merged), len(merged)
        for level in reversed(order) if not known.issuperset(order) else ():
            if level in known:
                place = merged.index(level)
            else:
                merged.insert(place, level)
    return merged


def _group_name(group: Group, term: Term, shown: ShownNames) -> str:
    def name(atom: Atom) -> str:
        return shown(atom) + " (less the mean of its levels)" * ((atom, "SUM") in group.contrasts)

    own = TIMES.join(name(atom) for atom in term if atom not in group.within)
    own += " (against the aliased cell)" * any(kind == _CELLS for _, kind in group.contrasts)
    within = TIMES.join(shown(atom) for atom in term if atom in group.within)
    if group.role in (IN_CUTS, IN_LIKELIHOOD, IN_LOCATION) and not term:
        return group.predictor
    return f"{group.predictor}: " * bool(group.predictor) + (own or INTERCEPT) + f", by {within}" * bool(within)


def _rows_of(group: Group, term: Term, columns: list[dict[_Level, Cell]], shown: ShownNames) -> Iterator[Row]:
    levels = [level for level in _merged([list(cells) for cells in columns]) if level]
    own = [cells.get(frozenset()) for cells in columns]
    yield Row(_group_name(group, term, shown), "group" if levels else None, own, group, term_text(term))
    for level in levels:
        name = TIMES.join(part for atom in term if (part := dict(level).get(atom)))
        yield Row(name, "level", [cells.get(level) for cells in columns], group, term_text(term), name)


def estimate_rows(columns: Sequence[FitColumn], shown: ShownNames, choices: Choices) -> list[Row]:
    """The predictors stand in their own order, and in each the interactions come last."""
    terms: dict[Group, Term] = {}
    cells: dict[Group, list[dict[_Level, Cell]]] = {}
    # A column of terms fitted alone takes its order from the others.
    for place, column in sorted(enumerate(columns), key=lambda pair: bool(pair[1].by_term)):
        for group, term, level, cell in _entries(column, choices, shown):
            terms.setdefault(group, term)
            cells.setdefault(group, [{} for _ in columns])[place][level] = cell
    has_intercepts = choices.intercepts
    if has_intercepts is None:
        has_estimates = any(choices.measure_of(column.fit) == "estimate" for column in columns)
        has_intercepts = has_estimates or not any(group.atoms for group in terms)
    predictors = list(dict.fromkeys(group.predictor for group in sorted(terms, key=lambda own: own.role != IN_MEAN)))
    groups = sorted(terms, key=lambda group: (predictors.index(group.predictor), len(group.atoms)))
    return [
        row
        for group in groups
        if has_intercepts or group.atoms
        for row in _rows_of(group, terms[group], cells[group], shown)
    ]
