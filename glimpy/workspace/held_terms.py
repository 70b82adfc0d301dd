"""Checks that the effects given by $HOLD suit the data and the formula of a fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call, Name
from glimpy.models.data.frame import Frame
from glimpy.models.data.held import level_effects
from glimpy.models.statement.expression_keys import SMOOTHS, SPLINES, bare, expression_of, function_name, key_of
from glimpy.models.statement.model import Atom, Held, Term, term_text
from glimpy.models.terms.coding import is_factor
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
