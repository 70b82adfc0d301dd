"""Checks that the effects given by $HOLD suit the data and the formula of a fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call, Name
from glimpy.models.data.frame import Frame
from glimpy.models.data.held import level_effects, unit_effects
from glimpy.models.statement.expression_keys import SMOOTHS, SPLINES, bare, expression_of, function_name, key_of
from glimpy.models.statement.model import Atom, Held, Term, term_text
from glimpy.models.terms.coding import cell_codes, is_factor
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.bands import has_bands
from glimpy.values.further_levels import changed_bands, with_labels
from glimpy.values.label_order import label_list
from glimpy.values.matching import level_texts
from glimpy.values.vectors import Vector, kind_of, written
from glimpy.workspace.workspace import Workspace

_HAS_A_LINE = {*SPLINES, *SMOOTHS} - {"%CYCLIC"}
"""The curves whose bases include a straight line in their variate."""


def _includes(atom: Atom, held: Held) -> bool:
    if function_name(atom.name) in _HAS_A_LINE and isinstance(curve := expression_of(atom.name), Call):
        variates = curve.arguments[: 2 if curve.name.word == "%TENSOR" else 1]
        keys = [node.word if isinstance(node, Name) else key_of(node, lambda name: name.word) for node in variates]
        return not held.labels and held.name in keys
    return atom.name == held.name and not (held.labels and atom.degree)


def would_estimate(term: Term, held: Held, data: Mapping[str, Vector]) -> bool:
    """Whether the columns of a term span a held one, as those of A.B span A, and those of %SMOOTH(X) span X."""
    others = [atom for atom in term if not _includes(atom, held)]
    return len(others) < len(term) and all(is_factor(atom, data) for atom in others)


def _release(held: Held) -> str:
    return f"$HOLD {written(held.name)} releases it"


def _check_values(frame: Frame, held: Held) -> None:
    name, vector = written(bare(held.name)), frame.data[held.name]
    hint = f"Give its effects again with $HOLD, or {_release(held)}."
    if vector.columns or bool(vector.factor) != bool(held.labels):
        was = "a factor" if held.labels else "a variate"
        raise Fault(f"{name} was {was} when it was held, and is now {kind_of(vector)}", hint)
    if held.bands and has_bands(vector) and (moved := changed_bands(dict(zip(held.labels, held.bands)), vector)):
        raise Fault(f"{name} has been cut at other limits since it was held: {moved}", hint)
    if held.labels:
        lacking = np.intersect1d(frame.seen_levels(held.name), vector.levels[np.isnan(level_effects(held, vector))])
        if len(lacking):
            labels = label_list(level_texts(vector, lacking))
            raise Fault(f"{name} is held, but has no effect for {labels}", f"It has {label_list(held.labels)}. {hint}")


def _check_not_estimated(frame: Frame, held: Held) -> None:
    model = frame.model
    for term in (*model.eliminated, *(() if model.predictor else model.terms)):
        if would_estimate(term, held, frame.data):
            how = "the eliminated term" if term in model.eliminated else "the term"
            raise Fault(
                f"{written(bare(held.name))} is held, but {how} {term_text(term)} would estimate its effects again",
                f"Leave that term out, or {_release(held)}. A single cell can be a term, as in {{a==2 & b==3}}.",
            )


def _ranges_in_cells(frame: Frame, held: Held, names: list[str], cells: int) -> Floats:
    """Two rows: the greatest held effect in each cell of these factors, and minus the least."""
    effects = frame.used(unit_effects(held, frame.data[held.name]))
    codes, ends = cell_codes(names, frame.data, frame.rows), np.full((2, cells), -np.inf)
    np.maximum.at(ends[0], codes, effects)
    np.maximum.at(ends[1], codes, -effects)
    return ends


def _greater(one: Floats, other: Floats) -> Floats:
    return np.maximum(one, other)


def _is_absorbed(frame: Frame, held: Held, term: Term) -> bool:
    """Whether the held effects differ between the cells of a term of factors, but never within one."""
    names = [atom.name for atom in term]
    if not names or not all(is_factor(atom, frame.data) and not function_name(atom.name) for atom in term):
        return False
    if (cells := math.prod(len(frame.data[name].levels) for name in names)) > frame.count:
        return False
    greatest, minus_least = reduced(_greater, _ranges_in_cells, frame.used_pieces, held, names, cells)
    is_seen = np.isfinite(greatest)
    return np.array_equal(greatest[is_seen], -minus_least[is_seen]) and len(np.unique(greatest[is_seen])) > 1


def absorbed_warnings(frame: Frame) -> Iterator[Notice]:
    """A fitted factor that is nested in a held one, as zones are in regions, can undo its effects."""
    model = frame.model
    for held in () if model.predictor else model.held:
        if term := next((own for own in (*model.eliminated, *model.terms) if _is_absorbed(frame, held, own)), None):
            name, fitted = written(bare(held.name)), term_text(term)
            message = (
                f"{name} is held, but has the same effect throughout each level of {fitted}, "
                f"so the estimates of {fitted} make up for whatever is held"
            )
            yield Notice("held-absorbed", message, {"name": name, "term": fitted})


def check_defined(workspace: Workspace, terms: tuple[Held, ...]) -> None:
    for held in terms:
        if held.name.isidentifier() and workspace.find(held.name) is None:
            raise Fault(f"{held.name} is held, but is no longer defined", f"{_release(held)}.")


def checked(workspace: Workspace, frame: Frame) -> Frame:
    """A factor that is only held keeps every level that has an effect, whether or not the fit has units there."""
    model, data = frame.model, dict(frame.data)
    for held in model.held:
        _check_values(frame, held)
        _check_not_estimated(frame, held)
        if held.labels and held.name in model.only_held and held.name != model.response:
            data[held.name] = with_labels(workspace.vector(held.name), held.labels)
    return replace(frame, data=data) if model.held else frame
