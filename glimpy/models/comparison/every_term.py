"""Type III tests (Yates, 1934). The model is fitted again under sum contrasts, where any term can be dropped."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.balanced import Balanced
from glimpy.models.statement.formula import outer_terms
from glimpy.models.statement.model import IN_MEAN, Atom, Covariance, Model, Term, Terms, has_smooth, term_text
from glimpy.models.terms.coding import cell_codes, is_factor
from glimpy.numeric.design.expansions import Spline
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Table
from glimpy.values.vectors import written

_SAME_DEVIANCE = 1e-3
"""Two fits of one model differ by less than this share of the scaled deviance, even if they choose a smoothness."""
_NO_DF = 1e-3
"""Beside a smooth, d.f. are effective ones, and are 0 only to about this accuracy."""


def formulae(model: Model) -> dict[str, Terms]:
    return {role: terms for role, terms in ({IN_MEAN: model.terms} | model.other_formulae).items() if terms}


def inner_terms(model: Model) -> Iterator[tuple[str, Term]]:
    """Yields each term that lies within another, with the role of its formula."""
    for role, terms in formulae(model).items():
        yield from ((role, term) for term in terms if term and outer_terms(term, terms))


def _cells_in(names: list[str], frame: Frame) -> Ints:
    return np.unique(cell_codes(names, frame.data, frame.rows))


def _added_atoms(term: Term, terms: Terms) -> list[Atom]:
    """The vectors with which a term interacts."""
    return list(dict.fromkeys(atom for outer in outer_terms(term, terms) for atom in outer if atom not in term))


def _is_untestable(term: Term, terms: Terms, frame: Frame) -> bool:
    """A smooth keeps its factors' contrasts, since its penalty would change with them. So a curve within its
    interaction with a factor is no average over the levels."""
    return has_smooth(term) and any(is_factor(atom, frame.data) for atom in _added_atoms(term, terms))


def _balanced(term: Term, terms: Terms, frame: Frame) -> Term:
    if not term or _is_untestable(term, terms, frame):
        return term
    if has_smooth(term) or not (names := [atom.name for atom in term if is_factor(atom, frame.data)]):
        return Balanced(term)
    return Balanced(term, tuple(reduced(np.union1d, partial(_cells_in, names), frame.used_pieces).tolist()))


def under_sum_contrasts(fit: Fit) -> Fit:
    """Returns the same fit with `Balanced` terms, and with the covariance of the model and not a sandwich."""
    fit.check_refittable()
    frame, model = fit.frame, fit.model._replace(covariance=Covariance())
    for role in {role for role, _ in inner_terms(model)}:
        terms = tuple(_balanced(term, formulae(model)[role], frame) for term in formulae(model)[role])
        model = model._replace(terms=terms) if role == IN_MEAN else model.with_formula(role, terms)
    frame = replace(frame, model=model)
    control = Control(None if model.cycling.tolerance else model.cycling.limit, model.method == "NEWTON")
    again = kind_for(frame.features).fit(Request(frame, control)).checked_for_comparison()
    before, after = fit.solution.deviance, again.solution.deviance
    if fit.stopping_rule is None and not math.isclose(before, after, rel_tol=_SAME_DEVIANCE, abs_tol=_SAME_DEVIANCE):
        message = "under sum contrasts the model reaches another deviance, so its inner terms cannot be tested"
        raise Fault(message, "Its likelihood may have several peaks. $ANODEV DROP tests the outer terms.")
    return again


def _name(role: str, term: Term) -> str:
    return term_text(term) if role == IN_MEAN else f"{role}: {term_text(term)}"


def _origin(atom: Atom, frame: Frame) -> str:
    """Says where the columns of a variate are 0, which is where the terms within its interactions are tested."""
    name, sources = written(atom.name), listed([written(key) for key in frame.sources_of(atom.name)])
    if atom.degree:
        return f"on average over the units' values of {name}"
    if has_smooth((atom,)):
        return f"on average over the units' values of {sources}"
    if isinstance(frame.expansion_of(atom.name), Spline):
        return f"at the lower boundary knot of {name}"
    return f"at {name} = 0"


def notes_on_meaning(fit: Fit) -> Iterator[str]:
    """Yields what a reader must know of the hypotheses."""
    frame, model = fit.frame, fit.model
    averaged = []
    for role, term in inner_terms(model):
        terms, name = formulae(model)[role], _name(role, term)
        if _is_untestable(term, terms, frame):
            yield f"{name} has no test, since it is no average over the levels; $DISPLAY E tests each curve"
            continue
        others = _added_atoms(term, terms)
        averaged += [written(atom.name) for atom in others if is_factor(atom, frame.data)]
        if origins := [_origin(atom, frame) for atom in others if not is_factor(atom, frame.data)]:
            yield f"{name} is tested {listed(origins)}"
    if averaged:
        yield "a term within an interaction is averaged equally over the other factors' levels"
    factors = [term for term in model.terms if all(is_factor(atom, frame.data) for atom in term)]
    # Cut-points, a baseline hazard or eliminated levels may take the place of the constant.
    if factors and any(
        coded.term == factors[0] and coded.factors and coded.factors[0][1] for coded in fit.coding.terms
    ):
        yield f"with no constant, the test of {term_text(factors[0])} is that every level's predictor is 0"


def notes_on_aliasing(fit: Fit, table: Table) -> Iterator[str]:
    """Yields a note for each row of the tests that has no d.f., and for each inner term that has lost some."""
    widths = {name: len(places) for name, places in fit.predictor.other_droppable_terms()}
    widths |= {term_text(term): len(fit.predictor.places_of(term)) for term in fit.model.terms}
    inner = {_name(role, term) for role, term in inner_terms(fit.model)}
    for row in table.rows:
        role, df = row.get("role", "fixed"), row["df"]
        name = row["term"] if role == "fixed" else f"{role}: {row['term']}"
        if name is not None and abs(df) < _NO_DF:
            yield f"{name} has no test: empty cells, or other terms, leave none of its effects estimable"
        elif name in inner and fit.solution.aliased.any() and round(df) < widths.get(name, 0):
            yield (
                f"{name} is tested on only {round(df)} of its {widths[name]} d.f.: "
                "empty cells, or other terms, leave its other effects inestimable"
            )
