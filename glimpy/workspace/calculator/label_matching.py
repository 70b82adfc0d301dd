"""The labels of the workspace's factors, as a calculation meets them."""

from dataclasses import replace
from functools import partial

from glimpy.language.syntax import Assignment, Call, Expression, Name
from glimpy.results import Notice
from glimpy.values.label_order import is_only_sorted, order_warnings, used_as_numbers
from glimpy.values.labels import Labels
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


def labelled(workspace: Workspace, node: object) -> Vector | None:
    """The labelled factor that a name stands for, if it does."""
    vector = workspace.names.get(workspace.key(node)) if isinstance(node, Name) else None
    return vector if isinstance(vector, Vector) and vector.factor and vector.factor.labels else None


def compared(workspace: Workspace, node: Name | Call) -> tuple[str, Vector | None]:
    key = workspace.key(node.name if isinstance(node, Call) else node)
    value = workspace.names.get(key)
    return key, value if isinstance(value, Vector) else None


def _scalar(workspace: Workspace, name: Name) -> float | None:
    value = workspace.find(workspace.key(name), name.at)
    return value if isinstance(value, float) else None


def labels_in(workspace: Workspace) -> Labels:
    return Labels(partial(compared, workspace), partial(_scalar, workspace))


def sorted_labels(workspace: Workspace, expression: Expression, keys: set[str]) -> list[Notice]:
    """Warnings where the expression relies on the sorted order of a factor among its `keys`, or on which of two
    things a number means."""
    vectors = [value for key in keys if isinstance(value := workspace.names.get(key), Vector) and labels_of(value)]
    doubts = labels_in(workspace).doubts(expression) if vectors else []
    if not any(map(is_only_sorted, vectors)):
        return doubts
    names = used_as_numbers(expression, lambda name: labels_of(labelled(workspace, name) or Vector(None)))
    used = {workspace.key(name): labelled(workspace, name) for name in names}
    return [*doubts, *(notice for pair in used.items() for notice in order_warnings(*pair, "this calculation"))]


def copy_labels(workspace: Workspace, node: Expression) -> None:
    """In a = b between labelled factors, a takes b's labels along with its values."""
    if isinstance(node, Assignment) and isinstance(node.target, Name):
        target, source = labelled(workspace, node.target), labelled(workspace, node.value)
        if target and source:
            workspace.set(workspace.key(node.target), replace(target, factor=source.factor))
