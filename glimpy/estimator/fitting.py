"""Runs a model's script on a table, in a session of its own."""

import re
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from glimpy.directives.tables.exporting_models import model_without_data
from glimpy.estimator import tables
from glimpy.faults import Fault
from glimpy.files.tables import memory
from glimpy.interpreter.registry import lookup
from glimpy.language.syntax import canonical
from glimpy.models.fitted.model import FittedModel
from glimpy.results import Notice
from glimpy.session import Session
from glimpy.values.vectors import Vector

WEIGHTS = "SAMPLE_WEIGHT"
_STRING_OR_COMMENT = re.compile(r"'[^'\n]*'|![^\n]*")
_DIRECTIVE = re.compile(r"\$([A-Za-z]+)([^$]*)")
_OF_CATEGORIES = re.compile(r"(\([^)]*\)\s*)?(b\w*(\s+1)?|(ord|mul)\w*)", re.IGNORECASE)


def _last_arguments(script: str, directive: str) -> str | None:
    """A glance at the text, for what has to be known before it is run. It does not look inside any macro."""
    found = None
    for word, arguments in _DIRECTIVE.findall(_STRING_OR_COMMENT.sub("", script)):
        with suppress(Fault):
            found = arguments.strip() if lookup(word.upper()).shape.name == directive else found
    return found


def states_response(script: object) -> bool:
    return isinstance(script, str) and _last_arguments(script, "YVARIATE") is not None


def predicts_classes(script: object) -> bool:
    """Says whether a script states a binary response, or one of categories."""
    error = _last_arguments(script, "ERROR") if isinstance(script, str) else None
    return bool(error and _OF_CATEGORIES.fullmatch(error) and error.lower() != "beta")


class Outcome(NamedTuple):
    """`headings` are those of the table's columns, where it is in memory."""

    model: FittedModel
    warnings: list[Notice]
    headings: list[str] | None


def _add_column(session: Session, key: str, values: Any, argument: str) -> Vector:
    workspace, vector = session.workspace, memory.vector_of(argument, tables.one_column(values, argument))
    if any(isinstance(own, Vector) and own.is_attached for own in workspace.names.values()):
        raise Fault(f"a Dask frame cannot take {argument} beside it", "Make that a column, and name it in the script.")
    if vector.units != workspace.length:
        raise Fault(f"unequal lengths: {argument} has {vector.units} values but X has {workspace.length} rows")
    if key not in workspace.names:
        with workspace.transaction():
            workspace.define(key, vector)
    return vector


def _name_for_y(session: Session, stated: str | None) -> str:
    if stated is not None and stated.isidentifier():
        return canonical(stated)
    return next(
        key for key in ("Y", "RESPONSE", *(f"Y{n}" for n in range(10**6))) if key not in session.workspace.names
    )


def _fit_every_column(session: Session, columns: list[str]) -> list[Any]:
    """The columns that have a role, or that a vector with a role was made from, are left out."""
    workspace = session.workspace
    model = workspace.model
    roles = [model.response, model.offset, model.weight, model.where, model.error.trials, model.error.status]
    roles += (
        model.error.entry,
        model.error.competing,
        model.covariance.cluster,
        *(model.survey.keys if model.survey else ()),
        *(model.serial.keys if model.serial else ()),
        *(atom.name for own in model.all_random for atom in own.term),
    )
    used = {word for role in roles if role for word in re.findall(r"\w+", role)}
    used |= {name for key in used if isinstance(own := workspace.names.get(key), Vector) for name in own.origins}
    return session.run(f"$fit {' + '.join(key for key in columns if key not in used and key in workspace.names) or 1}")


def fitted(script: str, table: Any, y: Any, sample_weight: Any) -> Outcome:
    session, stated = Session(), _last_arguments(script, "YVARIATE")
    table = table if tables.is_named(table) else tables.columns_of_matrix(table)
    results, columns = session.load(table), memory.standard_vectors(session.workspace)
    response = None
    if y is not None:
        response = _add_column(session, key := _name_for_y(session, stated), y, "y")
        session.run(f"$yvar {key}")
    if sample_weight is not None:
        if WEIGHTS in session.workspace.names:
            raise Fault("X has a column sample_weight already", f"Leave out the argument, and write $WEIGHT {WEIGHTS}.")
        if not _add_column(session, WEIGHTS, sample_weight, "sample_weight").values.any():
            raise Fault("sample_weight is zero for every unit", "There is no unit to fit.")
        session.run(f"$weight {WEIGHTS}")
    try:
        results += session.run(script)
        if session.workspace.state.fit is None:
            results += _fit_every_column(session, columns)
    except Fault as fault:
        if y is None and stated is None and session.workspace.model.response is None and "YVAR" in str(fault):
            raise Fault("this script requires y to be passed, but the target y is None", "Give y, or $YVAR.") from None
        raise
    notices, fit = [own for own in results if isinstance(own, Notice)], session.workspace.last_fit()
    weights = [fit.frame.data[key] for key in fit.inputs.sources_of([fit.model.weight])]
    if sample_weight is not None and WEIGHTS not in (*fit.frame.data, *(n for own in weights for n in own.origins)):
        hint = f"Leave one out, or use it there, as in $WEIGHT (cases) {WEIGHTS}."
        raise Fault("the script's $WEIGHT would take the place of sample_weight", hint)
    if (
        response is not None
        and stated is not None
        and not _is_response(response, fit.frame.data[fit.model.response or ""])
    ):
        notices.append(
            Notice("y-unused", f"the response is the script's {fit.model.response}, and y differs from that")
        )
    is_in_memory = not (isinstance(table, str | PathLike) or tables.is_attached(table))
    headings = [str(heading) for heading, _ in memory.column_pairs(table)] if is_in_memory else None
    with session.running():
        return Outcome(model_without_data(session.interpreter), notices, headings)


def _is_response(y: Vector, response: Vector) -> bool:
    if len(y) != len(response):
        return False
    return bool(np.allclose(y.values, response.values, equal_nan=True) or np.array_equal(y.shown(), response.shown()))
