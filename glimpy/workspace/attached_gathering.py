"""Collects the attached vectors that a model names, and finds the units that it can use."""

from collections.abc import Iterable

import numpy as np

from glimpy.language.syntax import Name
from glimpy.models.data.attached.census import take_census
from glimpy.models.data.attached.derivation import derive_attached
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.data.weights import check_takes_sampling_weights
from glimpy.models.fit.attached_refusals import check_attachable
from glimpy.models.fit.base import Warn
from glimpy.models.statement.expression_keys import is_expression
from glimpy.models.statement.model import Atom, Model, Terms, words_of
from glimpy.models.terms.coding import is_factor
from glimpy.numeric.partitions.pieces import Rows
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.attached.recoding import recoded
from glimpy.values.attached.units import check_attached_to, find_levels
from glimpy.values.levels import labels_of, level_counts
from glimpy.values.steps import Rule
from glimpy.values.vectors import Vector
from glimpy.workspace.selection import likelihood_input, scalar_or_vector
from glimpy.workspace.workspace import Workspace


class _Collection:
    """`needed` are the keys that the model itself names; the rest are only the sources of its expressions."""

    def __init__(self, workspace: Workspace, frame: Frame, rows: Rows):
        self._workspace, self._model, self._rows = workspace, frame.model, rows
        self.data, self.derivations, self.scalars = dict(frame.data), dict(frame.derivations), dict(frame.scalars)
        self._needed: dict[str, None] = {}
        self._invalid: dict[str, Bools] = {}
        self._chosen: Bools | None = None
        self._cases: Floats | None = None

    def add(self, keys: Iterable[str | None]) -> None:
        for key in sorted(filter(None, keys), key=is_expression):
            if key not in self.data:
                self.data[key] = self._derived(key) if is_expression(key) else self._workspace.vector(key)
            check_attached_to(self._rows, key, self.data[key])
            self._needed[key] = None
        find_levels(self.data)

    def _derived(self, key: str) -> Vector:
        read: dict[str, float | Vector] = {}

        def lookup(name: str) -> float | Vector:
            read[name] = self.data.get(name) or scalar_or_vector(self._workspace, name)
            return read[name]

        found, fit = derive_attached(key, lookup, self._rows, self._chosen, self._cases), self._workspace.state.fit
        self.data |= {name: source for name, source in found.sources.items() if name not in self._needed}
        self.derivations[key] = found.remembering(read)
        assert found.invalid is not None
        self._invalid[key] = found.invalid
        # By the last fit's own vector, the next can tell that it may start from that one.
        before = fit.frame.data.get(key) if fit and not found.derivation.expansion else None
        return before if before and before.has_values_of(found.vector) else found.vector

    def _choose(self, key: str | None) -> None:
        if key is not None:
            self.add([key])
            chosen = rowwise(is_true, self.data[key])
            self._chosen = chosen if self._chosen is None else chosen & self._chosen

    def frame(self, atoms: list[Atom], warn: Warn) -> Frame:
        model, names = self._model, [atom.name for atom in atoms]
        self.add(key for key in (model.response, *names) if key and not is_expression(key))
        self._choose(model.where)
        if (selected := self._chosen) is not None and model.response in self.data:
            self.data[model.response] = _with_selected_words(self.data[model.response], selected)
        self._choose(model.weight)
        if model.weight and model.counts_cases:
            self._cases = self.data[model.weight].numbers
        self.add([model.response])
        self.add([*names, model.offset, model.error.status, model.error.entry])
        self.add([model.penalty.fold_vector if model.penalty else None, *model.limit_keys])
        if (trials := model.error.trials) not in self.scalars:
            self.add([trials])
        self.add(key for key in model.likelihood_inputs if key not in self.scalars)
        factors = list(dict.fromkeys(atom.name for atom in atoms if is_factor(atom, self.data)))
        frame = Frame(model, self.data, self.scalars, None, self.derivations)
        if model.is_sampled:
            check_takes_sampling_weights(frame)
        return take_census(frame, self._rows, list(self._needed), factors, self._invalid, warn)


def _with_selected_words(response: Vector, selected: Bools) -> Vector:
    """A response of words has only those that $WHERE leaves, numbered afresh, so that two of three can be binary."""
    if not (response.factor and labels_of(response)) or response.factor.values or len(response.levels) < 3:
        return response
    fewer = response.keeping_levels(np.flatnonzero(level_counts(response, selected)))
    if fewer is response or not fewer.factor or (count := len(fewer.levels)) < 2:
        return response
    values = recoded(response, Rule(fewer.levels, np.arange(1.0, count + 1)))
    return Vector(values, fewer.factor._replace(levels=count, values=(), reference=None))


def _atoms(terms: Terms) -> list[Atom]:
    return [atom for term in terms for atom in term]


def gather(workspace: Workspace, model: Model, rows: Rows, warn: Warn) -> Frame:
    check_attachable(model)
    scalars, trials = {}, model.error.trials
    if trials and not is_expression(trials) and isinstance(value := workspace.get(trials), float):
        scalars[trials] = value
    words = words_of(model.error.text if model.error.name == "quasi" else "")
    scalars |= {word: workspace.scalar(Name(word)) for word in words if word != "%FV"}
    inputs = {word: workspace.get(likelihood_input(workspace, word)) for word in model.likelihood_inputs}
    scalars |= {word: value for word, value in inputs.items() if isinstance(value, float)}
    return _Collection(workspace, Frame(model, {}, scalars), rows).frame(_atoms(model.all_terms), warn)


def widen(workspace: Workspace, frame: Frame, terms: Terms, rows: Rows, warn: Warn) -> Frame:
    notices = list[Notice]()
    wider = _Collection(workspace, frame, rows).frame(_atoms((*frame.model.all_terms, *terms)), notices.append)
    for notice in notices if wider.count < frame.count else ():
        warn(notice)
    return wider
