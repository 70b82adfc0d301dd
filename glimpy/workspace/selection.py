"""The vectors and expressions of the model statement as they stand now, and the units that $WHERE selects."""

from collections.abc import Iterable
from functools import partial

from glimpy.faults import Fault
from glimpy.language.syntax import Name
from glimpy.models.data.expressions.derivation import Derived, check_condition, derive
from glimpy.models.data.frame import is_true
from glimpy.models.statement.expression_keys import bare, expression_of, is_expression, unit_names
from glimpy.numeric.partitions.pieces import Rows, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools
from glimpy.values.attachment import Attached
from glimpy.values.vectors import Vector, written
from glimpy.workspace.workspace import Workspace


def scalar_or_vector(workspace: Workspace, key: str) -> float | Vector:
    value = workspace.get(key)
    return value if isinstance(value, float) else workspace.vector(key)


def attached_rows(workspace: Workspace, keys: Iterable[str]) -> Rows | None:
    """Those of the first attached vector that any of these keys is, or reads unit by unit."""
    for key in keys:
        for name in [name.word for name in unit_names(expression_of(key))] if is_expression(key) else [key]:
            value = workspace.find(name) if name[0] == "%" else workspace.names.get(name)
            if isinstance(value, Vector) and isinstance(value.data, Attached):
                return value.data.rows
    return None


def _derived(workspace: Workspace, key: str, chosen: Bools | None = None) -> Derived:
    lookup = partial(scalar_or_vector, workspace)
    has_vectors = any(isinstance(workspace.find(name.word), Vector) for name in unit_names(expression_of(key)))
    if rows := attached_rows(workspace, [key]) if has_vectors else workspace.standard_rows():
        from glimpy.models.data.attached.derivation import derive_attached

        return derive_attached(key, lookup, rows, chosen)
    return derive(key, lookup, workspace.length, chosen)


def stated_vector(workspace: Workspace, key: str, chosen: Bools | None = None) -> Vector:
    """An expression is missing where it is invalid."""
    if not is_expression(key):
        return workspace.vector(key)
    return _derived(workspace, key, chosen).vector


def condition(workspace: Workspace, key: str) -> Vector:
    if not is_expression(key):
        return workspace.vector(key)
    found = _derived(workspace, key)
    total(check_condition, key, found.sources, found.invalid)
    return found.vector


def selected(workspace: Workspace, length: int) -> Bools | None:
    """Which units of a vector this long are to be used. None is all of them: $WHERE says nothing of a vector that is
    not as long as its condition, such as a table or the estimates."""
    if (key := workspace.model.where) is None:
        return None
    try:
        values = condition(workspace, key)
    except Fault as fault:
        fault.hint = f"It is in $WHERE {written(bare(key))}, which $WHERE alone clears."
        raise
    return rowwise(is_true, values) if len(values) == length else None


def selection_text(workspace: Workspace, length: int) -> str:
    """To put beside a result; empty if it is of all the units."""
    key = workspace.model.where
    return "" if key is None or selected(workspace, length) is None else f"where {written(bare(key))}"


def likelihood_input(workspace: Workspace, word: str) -> str:
    """The key of a name that the user's likelihood reads, and that is not one of its parameters."""
    if workspace.find(key := workspace.key(Name(word))) is None:
        hint = f"If it is to be estimated, give it a start, as in $PARAMETER {word} = 1."
        raise Fault(f"the likelihood reads {word}, which is not defined", hint)
    return key
