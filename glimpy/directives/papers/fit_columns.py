"""The fits and the options that a table or a plot of estimates is asked for, and the doubts that go with it."""

from collections.abc import Iterator, Sequence

from glimpy.directives.papers.estimate_rows import Choices, FitColumn
from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, flag, level_option
from glimpy.language.command import Command
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import term_text
from glimpy.results import Notice
from glimpy.values.vectors import Vector, written
from glimpy.workspace.workspace import Workspace


def fit_columns(items: Items) -> list[FitColumn]:
    """The stored fits that are named; or the last fit, which has no name or heading."""
    workspace, keys = items.workspace, items.names()
    items.end()
    named = [FitColumn(written(key), workspace.shown_name(key), workspace.stored_fit(key, at)) for key, at in keys]
    return named or [FitColumn("", "", workspace.last_fit())]


def choices_of(workspace: Workspace, command: Command) -> Choices:
    intercepts = flag(command, "INTERCEPTS") if "INTERCEPTS" in command.options else None
    return Choices(
        level_option(workspace, command), flag(command, "RATIOS", True), intercepts, flag(command, "PROFILE")
    )


def warnings_of(name: str, fit: Fit) -> Iterator[Notice]:
    """Those that cast doubt on a fit's numbers, said again where it is shown beside others."""
    for warning in fit.warnings():
        if warning.code in ("not-converged", "no-finite-estimate", "boundary"):
            yield Notice(warning.code, f"in {name}, {warning.message}", {**warning.fields, "model": name})


def _is_recalculated(one: Vector, other: object) -> bool:
    """A factor's rows are matched by label, so only a variate can change unseen, as from years to decades."""
    if not isinstance(other, Vector) or other.data is None or one.factor or other.factor:
        return False
    return len(one) == len(other) and one.is_attached == other.is_attached and not one.has_values_of(other)


def _recalculated(workspace: Workspace, columns: Sequence[FitColumn]) -> Iterator[Notice]:
    first: dict[str, Vector] = {}
    between, since = dict[str, bool](), dict[str, bool]()
    for fit in (column.fit for column in columns):
        for key in (source for name in fit.predictor.names for source in fit.frame.sources_of(name)):
            vector = fit.stated_data[key]
            between[key] = between.get(key) or _is_recalculated(vector, first.setdefault(key, vector))
            since[key] = key in workspace.state.labels and _is_recalculated(vector, workspace.names.get(key))
    if names := [written(key) for key, differs in between.items() if differs]:
        message = f"the fits had different values of {listed(names)}, so one row may hold effects in different units"
        yield Notice("changed-data", message, {"names": names})
    if names := [written(key) for key, differs in since.items() if differs and not between[key]]:
        message = f"the values of {listed(names)} have changed since the fit, so check that the label still suits it"
        yield Notice("changed-data", message, {"names": names})


def doubts(workspace: Workspace, columns: Sequence[FitColumn]) -> Iterator[Notice]:
    for column in columns:
        for term, fit in column.by_term:
            yield from warnings_of(f"the fit of {term_text(term)} alone", fit)
        if not column.by_term:
            yield from warnings_of(column.name or "the fit", column.fit)
    yield from _recalculated(workspace, columns)
