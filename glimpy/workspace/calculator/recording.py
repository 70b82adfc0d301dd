"""Gives the vectors that a calculation assigns the steps that made them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from glimpy.language.syntax import Assignment, Call, Expression, Name, walk
from glimpy.values.functions import Numbers
from glimpy.values.levels import labels_of
from glimpy.values.steps import TOO_MANY_STEPS, Calculated, Unrepeatable, made_by, origins_of, step_of
from glimpy.values.vectors import Step, Value, Vector
from glimpy.workspace.calculator.label_matching import labelled, labels_in
from glimpy.workspace.calculator.scope import Scope
from glimpy.workspace.calculator.translation import CannotRepeat, Totals, Translation, total_text
from glimpy.workspace.workspace import Workspace

_BY_INDEX = "was assigned by an index"
_MOST_FORMS = 200
"""How many assignments are kept translated, for the loops that they may be in."""

Before = Mapping[str, Value | None]
"""What each name that is assigned stood for until then."""


class _Form(NamedTuple):
    """An assignment as it was translated, for use while its names stand for the same keys."""

    expression: Expression
    renames: Mapping[str, str]
    text: str
    vectors: tuple[str, ...]
    numbers: tuple[str, ...]


def _targets(node: Expression) -> tuple[list[Name | Call], Expression]:
    """A and B, and the value, in a = b = value."""
    targets = []
    while isinstance(node, Assignment):
        targets.append(node.target)
        node = node.value
    return targets, node


def _has_fixed_keys(expression: Expression) -> bool:
    """It has not if it picks a list's member or a macro's argument by a number, which may change."""
    names = (node for node in walk(expression) if isinstance(node, Name))
    return not any(name.member or name.word.startswith("%%") for name in names)


class Recorder:
    def __init__(self, workspace: Workspace):
        self._workspace = workspace
        self._totals: dict[str, float | None] | None = None
        self._forms: dict[int, _Form] = {}

    def note_total(self, call: Call, total: float) -> None:
        """For the assignment that is being worked out, if one is."""
        if self._totals is not None:
            earlier = self._totals.setdefault(text := total_text(self._workspace, call), total)
            if earlier is not total and (earlier is None or not np.array_equal(earlier, total, equal_nan=True)):
                self._totals[text] = None

    def recorded(
        self, work_out: Callable[[Expression, Scope], Numbers], expression: Expression, scope: Scope
    ) -> Numbers:
        """Works the expression out, and then gives each vector that it has assigned its step."""
        names = self._workspace.names
        before = {key: value for key in scope.writes if key[0] != "%" and type(value := names.get(key)) is not float}
        if not before:
            return work_out(expression, scope)
        outer, totals = self._totals, dict[str, float | None]()
        self._totals = totals
        try:
            result = work_out(expression, scope)
        finally:
            self._totals = outer
        steps = self._as_last_time(expression, scope, before, totals) or self._steps(expression, scope, before, totals)
        for key, step in steps.items():
            if isinstance(vector := names[key], Vector):
                self._workspace.set(key, made_by(vector, step))
        return result

    def _as_last_time(self, expression: Expression, scope: Scope, before: Before, totals: Totals) -> dict[str, Step]:
        """A quick way for the usual assignment in a loop; nothing for any other."""
        workspace, key = self._workspace, scope.writes[0]
        if len(scope.writes) > 1 or not isinstance(old := before[key], Vector):
            return {}
        if isinstance(step := old.step, Unrepeatable):
            is_still_too_long = step.reason == TOO_MANY_STEPS and key in scope.reads
            if is_still_too_long or (step.reason == _BY_INDEX and scope.length is None and not step.other_origins):
                return {key: Unrepeatable(name=key, other_origins=step.other_origins, reason=step.reason)}
        form = self._forms.get(id(expression))
        if form is None or form.renames != workspace.renames or labels_of(old):
            return {}
        sources, frozen = {}, {}
        for name in form.vectors:
            vector = old if name == key else workspace.names.get(name)
            if not isinstance(vector, Vector) or vector.columns or labels_of(vector):
                return {}
            sources[name] = step_of(name, vector)
        for text in form.numbers:
            if not isinstance(number := totals[text] if text in totals else workspace.find(text), float):
                return {}
            frozen[text] = number
        return {key: Calculated(name=key, text=form.text, sources=sources, frozen=frozen)}

    def _steps(self, expression: Expression, scope: Scope, before: Before, totals: Totals) -> dict[str, Step]:
        names = self._workspace.names
        after = {key: names[key] for key in before}
        # For a moment the names stand for what the expression read.
        names.update((key, value) for key, value in before.items() if value is not None)
        try:
            return self._translated(expression, scope, before, totals)
        except CannotRepeat as cannot:
            return self._unrepeatable(expression, scope, before, cannot.args[0])
        finally:
            names.update(after)

    def _translated(self, expression: Expression, scope: Scope, before: Before, totals: Totals) -> dict[str, Step]:
        """In a = b = value, each has the same step under its own name."""
        workspace, (targets, value) = self._workspace, _targets(expression)
        if any(isinstance(node, Assignment) for node in walk(value)):
            raise CannotRepeat("was calculated with an assignment inside the expression")
        if any(isinstance(target, Call) for target in targets):
            raise CannotRepeat(_BY_INDEX)
        if scope.units_interact:
            raise CannotRepeat("was calculated from what earlier units had assigned")
        factors = [factor for target in targets for factor in labels_in(workspace).factors(target)]
        if factors and len(targets) > 1:
            raise CannotRepeat("was assigned along with a labelled factor")
        translation = Translation(workspace, scope.length or 1, totals)
        plain = translation.as_levels(factors[0], value) if factors else translation.plain(value)
        steps = {key: translation.step(key, plain) for key in before}
        if len(targets) == 1 and not factors:
            self._keep_form(expression, scope, steps[scope.writes[0]], totals)
        return dict(steps)

    def _keep_form(self, expression: Expression, scope: Scope, step: Calculated, totals: Totals) -> None:
        """Only if its meaning cannot change with the labels or the length of what it reads."""
        names = self._workspace.names
        has_labels = any(isinstance(vector := names.get(key), Vector) and labels_of(vector) for key in scope.reads)
        is_plain = step.sources.keys() <= scope.reads and step.frozen.keys() <= scope.reads | totals.keys()
        if is_plain and not has_labels and _has_fixed_keys(expression):
            if len(self._forms) >= _MOST_FORMS:
                self._forms.clear()
            renames = dict(self._workspace.renames)
            self._forms[id(expression)] = _Form(expression, renames, step.text, (*step.sources,), (*step.frozen,))

    def _unrepeatable(self, expression: Expression, scope: Scope, before: Before, reason: str) -> dict[str, Step]:
        workspace = self._workspace
        read = {key: vector for key in scope.reads if isinstance(vector := workspace.names.get(key), Vector)}
        steps: dict[str, Step] = {
            key: Unrepeatable(name=key, other_origins=origins_of(read), reason=reason) for key in before
        }
        for target in _targets(expression)[0]:
            if isinstance(target, Call) and workspace.key(target.name) in steps:
                # A table that is indexed by a labelled factor goes by that factor's order of levels.
                key, index = workspace.key(target.name), target.arguments[0]
                is_by_factor = scope.length and isinstance(index, Name) and labelled(workspace, index)
                by = (workspace.key(index),) if is_by_factor and isinstance(index, Name) else ()
                steps[key] = Unrepeatable(name=key, other_origins=by, reason=_BY_INDEX)
        return steps
