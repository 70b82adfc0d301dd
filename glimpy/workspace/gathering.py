"""Collects from the workspace the vectors and scalars that a model names."""

from dataclasses import replace

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.language.syntax import Name
from glimpy.models.data import weights
from glimpy.models.data.cases import cases_among
from glimpy.models.data.expressions.derivation import check_condition, derive
from glimpy.models.data.expressions.evaluation import Chosen
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.data.units import choose_units
from glimpy.models.fit.base import Warn
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.expression_keys import is_expression
from glimpy.models.statement.model import Atom, Model, Terms, words_of
from glimpy.models.terms.coding import is_factor
from glimpy.numeric.support.arrays import Bools
from glimpy.results import Notice
from glimpy.values.attached.units import rows_of
from glimpy.values.vectors import Vector
from glimpy.workspace import held_terms
from glimpy.workspace.selection import attached_rows, likelihood_input, scalar_or_vector
from glimpy.workspace.workspace import Workspace


class _Collection:
    """The data of a frame, as they are collected. `needed` are the keys that the model itself names; the rest are
    only the sources of its expressions."""

    def __init__(self, workspace: Workspace, frame: Frame):
        self._workspace, self._frame = workspace, frame
        self.data, self.derivations, self.scalars = dict(frame.data), dict(frame.derivations), dict(frame.scalars)
        self.needed: dict[str, None] = {}
        self.invalid: dict[str, Bools] = {}
        self.chosen: Chosen | None = None

    def add(self, *keys: str | None) -> None:
        """Plain vectors first, so that no expression changes the levels of one that is itself a term."""
        for key in sorted(filter(None, keys), key=is_expression):
            if key not in self.data:
                self.data[key] = self._derived(key) if is_expression(key) else self._workspace.vector(key)
            self.needed[key] = None

    def add_design(self) -> None:
        """The vectors of $SURVEY are not `needed`, since a unit is not left out where they are missing."""
        needed, survey = dict(self.needed), self._frame.model.survey
        self.add(*(survey.keys if survey else ()))
        self.needed = needed

    def add_vector_or_scalar(self, word: str, key: str) -> None:
        if is_expression(key):
            self.add(key)
        elif isinstance(value := self._workspace.get(key), float):
            self.scalars[word] = value
        else:
            self.data[word], self.needed[word] = self._workspace.vector(key), None

    def _derived(self, key: str) -> Vector:
        read: dict[str, float | Vector] = {}

        def lookup(name: str) -> float | Vector:
            read[name] = self.data.get(name) or scalar_or_vector(self._workspace, name)
            return read[name]

        response = self.data.get(self._frame.model.response or "")
        found = derive(key, lookup, len(response) if response else self._workspace.length, self.chosen)
        self.data |= {name: source for name, source in found.sources.items() if name not in self.needed}
        self.derivations[key] = found.remembering(read)
        if found.invalid is not None:
            self.invalid[key] = found.invalid
        return self._as_before(key, found.vector)

    def _as_before(self, key: str, vector: Vector) -> Vector:
        """The last fit's own vector if it is the same, by which the next can tell that it may start from that one."""
        fit = self._workspace.state.fit
        before = fit.frame.data.get(key) if fit and not self.derivations[key].expansion else None
        is_same = before and before.factor == vector.factor and before.has_values_of(vector)
        return before if before and is_same else vector

    def choose(self, key: str | None) -> None:
        """Later expressions learn only from the units where this one is not 0."""
        if key is not None:
            self.add(key)
            chosen = is_true(self.data[key])
            is_first = self.chosen is None or len(chosen) != len(self.chosen)
            self.chosen = chosen if self.chosen is None or is_first else chosen & (self.chosen > 0)

    def count_cases(self, key: str) -> None:
        """Later expressions learn from each unit once for each of its cases."""
        assert self.chosen is not None
        self.chosen = cases_among(self.chosen > 0, self.data[key].values)

    def frame(self, atoms: list[Atom], warn: Warn) -> Frame:
        frame = replace(self._frame, data=self.data, derivations=self.derivations, scalars=self.scalars, rows=None)
        _check_shapes(frame, {atom.name for atom in atoms})
        if (where := frame.model.where) in self.invalid:
            check_condition(where, {name: self.data[name] for name in frame.sources_of(where)}, self.invalid[where])
        frame = _with_selected_response(frame)
        factors = dict.fromkeys(atom.name for atom in atoms if is_factor(atom, frame.data))
        rows = choose_units(frame, self.needed, factors, self.invalid, warn)
        if where is not None:
            frame = replace(frame, data=frame.data | {key: frame.data[key].with_levels_of(rows) for key in factors})
        return _with_its_weights(frame if rows is None else replace(frame, rows=rows))


def _with_its_weights(frame: Frame) -> Frame:
    model = frame.model
    if model.is_sampled:
        weights.check_takes_sampling_weights(frame)
        # A faulty design is refused before the fit is made.
        _ = frame.survey_design
    if not model.counts_cases:
        return frame
    is_tallied = frame.observations > weights.MOST_WRITTEN_OUT and kind_for(model.features).tallies_cases(model)
    return frame if is_tallied else weights.written_out(frame)


def _collected(workspace: Workspace, frame: Frame, atoms: list[Atom]) -> _Collection:
    model, collection = frame.model, _Collection(workspace, frame)
    collection.add(*(key for key in (model.response, *(atom.name for atom in atoms)) if key and not is_expression(key)))
    collection.add_design()
    collection.choose(model.where)
    collection.choose(model.weight)
    if model.weight and model.counts_cases:
        collection.count_cases(model.weight)
    gee = (model.gee.cluster, model.gee.time) if model.gee else ()
    collection.add(model.response)
    collection.add(*(atom.name for atom in atoms), model.offset, model.error.status, model.error.entry, *gee)
    collection.add(model.error.competing, model.penalty.fold_vector if model.penalty else None)
    collection.add(*model.limit_keys, *(model.serial.keys if model.serial else ()))
    return collection


def gather(workspace: Workspace, model: Model, warn: Warn) -> Frame:
    held_terms.check_defined(workspace, model.held)
    frame = held_terms.checked(workspace, _gathered(workspace, model.as_fitted(), warn))
    for notice in held_terms.absorbed_warnings(frame):
        warn(notice)
    return frame


def _gathered(workspace: Workspace, model: Model, warn: Warn) -> Frame:
    if model.response is None:
        raise Fault("there is no response to fit", "Name it with $YVARIATE.")
    atoms = [atom for term in model.all_terms for atom in term]
    if rows := attached_rows(workspace, [model.response, *(atom.name for atom in atoms)]):
        from glimpy.workspace import attached_gathering

        return attached_gathering.gather(workspace, model, rows, warn)
    collection, parameters = _collected(workspace, Frame(model, {}, {}), atoms), dict(model.parameters)
    if model.error.trials:
        collection.add_vector_or_scalar(model.error.trials, model.error.trials)
    for word in words_of(model.predictor):
        if word not in parameters:
            collection.add_vector_or_scalar(word, workspace.key(Name(word)))
    for word in model.likelihood_inputs:
        collection.add_vector_or_scalar(word, likelihood_input(workspace, word))
    for word in words_of(model.error.text if model.error.name == "quasi" else ""):
        if word != "%FV":
            collection.scalars[word] = workspace.scalar(Name(word))
    frame, before = collection.frame(atoms, warn), workspace.state.fit.frame.rows if workspace.state.fit else None
    is_same = before is not None and frame.rows is not None and np.array_equal(before, frame.rows)
    return replace(frame, rows=before) if is_same else frame


def widen(workspace: Workspace, frame: Frame, terms: Terms, warn: Warn) -> Frame:
    """A fit's own data with the vectors of further terms, on the units that have values for all."""
    if rows := rows_of(frame.data):
        from glimpy.workspace import attached_gathering

        return attached_gathering.widen(workspace, frame, terms, rows, warn)
    atoms = [atom for term in (*frame.model.all_terms, *terms) for atom in term]
    collection, notices = _collected(workspace, frame, atoms), list[Notice]()
    collection.add(*(key for key in (frame.model.error.trials, *frame.model.likelihood_inputs) if key in frame.data))
    wider = collection.frame(atoms, notices.append)
    if np.array_equal(wider.is_used, frame.is_used):
        return replace(wider, rows=frame.rows)
    for notice in notices:
        warn(notice)
    return wider


def _check_shapes(frame: Frame, in_terms: set[str]) -> None:
    model = frame.model
    for key, vector in frame.data.items():
        if vector.units != frame.length or (vector.columns and key not in in_terms):
            fault = unequal_lengths(key, len(vector), f"the response {model.response}", frame.length)
            if model.where and key in (model.where, *frame.sources_of(model.where)):
                fault.hint = "It is in the condition of $WHERE, which $WHERE alone clears."
            raise fault


def _with_selected_response(frame: Frame) -> Frame:
    """A response of words has only those that $WHERE leaves, numbered afresh, so that two of three can be binary."""
    key = frame.model.response or ""
    response, selected = frame.data[key], frame.selected
    if selected is None or not (response.factor and response.factor.labels) or response.factor.values:
        return frame
    strays = response.coding[1]
    fewer = response.with_levels_of(np.flatnonzero(selected if strays is None else selected & ~strays))
    if fewer is response or not fewer.factor or len(fewer.levels) < 2:
        return frame
    codes, strays = fewer.coding
    reference = fewer.factor.reference and float(np.searchsorted(fewer.levels, fewer.factor.reference) + 1)
    factor = fewer.factor._replace(levels=len(fewer.levels), values=(), reference=reference)
    renumbered = Vector(np.where(False if strays is None else strays, np.nan, codes + 1.0), factor)
    return replace(frame, data=frame.data | {key: renumbered})


def probable_factors(frame: Frame) -> list[tuple[str, int]]:
    """The variates of the formula that look like codes for a few groups, and how many each has."""
    found = []
    for name in dict.fromkeys(atom.name for term in frame.model.terms for atom in term if not atom.degree):
        if is_expression(name):
            continue
        vector: Vector | None = frame.data.get(name)
        if vector and vector.data is not None and not (vector.factor or vector.columns or vector.is_attached):
            head = np.unique(vector.data[:2000])
            head = head[np.isfinite(head)]
            if (
                3 <= len(head) <= 8
                and frame.length >= 2 * len(head)
                and not (head % 1).any()
                and len(vector.levels) <= 8
            ):
                found.append((name, len(vector.levels)))
    return found
