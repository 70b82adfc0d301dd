"""What $ACTUAL totals by: the names that it is given, and their values at the units of the fit's own data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glimpy.directives.resampling.options import response_has_changed
from glimpy.faults import Fault, unequal_lengths
from glimpy.formatting import listed
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.syntax import Calculated, Call, Formula, Name
from glimpy.models.data.attached.derivation import derive_attached
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.expressions.derivation import derive
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import is_expression, key_of
from glimpy.models.statement.model import CATEGORIES
from glimpy.results import Notice
from glimpy.values.attached.units import rows_of
from glimpy.values.functions import function_of
from glimpy.values.vectors import Vector, kind_of, written
from glimpy.workspace.selection import scalar_or_vector

LIFT = "%FV"
"""As a name to total by, this stands for the predicted rate."""
Named = dict[str, int]
"""Keys, each with the place where it was written."""


class Asked(NamedTuple):
    """What to total `by`. The options may name one `exposure`, and for a file one condition `where` rows are taken."""

    by: Named
    exposure: Named
    where: Named


def _has_lift(fit: Fit) -> bool:
    """The expected events of a survival time depend on that time, so groups of like rates would be biased."""
    return not fit.takes_times and fit.model.error.name not in CATEGORIES


def _models_own(fit: Fit) -> Named:
    keys = [key for group in fit.predictor.inputs() for key in group if not fit.frame.data[key].columns]
    if not (keys or _has_lift(fit)):
        raise Fault("the fit has no vectors to total by", "Name some.")
    return dict.fromkeys(keys or [LIFT], 0)


def _keys(glim: Interpreter, term: Formula) -> Sequence[str]:
    if isinstance(term, Name):
        return glim.workspace.keys(term)
    if isinstance(term, Calculated):
        if isinstance(term.expression, Call):
            # This refuses a function that is only a term, such as a spline.
            function_of(term.expression)
        return [key_of(term.expression, glim.workspace.key)]
    hint = "For the levels of one factor within another, select each level of that with $WHERE in turn."
    raise Fault("$ACTUAL totals by one vector or expression at a time", hint, getattr(term, "at", None))


def named_keys(glim: Interpreter, fit: Fit, terms: Sequence[Formula]) -> Named:
    """A name need not be defined yet, since it may be a column of a file."""
    named: Named = {key: term.at for term in terms for key in _keys(glim, term)} if terms else _models_own(fit)
    if LIFT in named and not _has_lift(fit):
        raise Fault(f"{fit.title} has no one predicted rate for each unit", "%LP may rank the units.", named[LIFT])
    return named


class OwnVectors:
    """A vector is taken as it is now. But if the response has changed since the fit, as it has if the units were
    sorted, then a vector of the model is taken as it was."""

    def __init__(self, glim: Interpreter, fit: Fit):
        self._glim, self._frame, self._has_changed = glim, fit.frame, response_has_changed(glim, fit)
        self._doubted: dict[str, None] = {}

    def _value(self, key: str) -> float | Vector:
        now, then = self._glim.workspace.names.get(key), self._frame.data.get(key)
        is_usable = isinstance(now, Vector) and now.data is not None and len(now) == self._frame.length
        if then and (self._has_changed or not is_usable):
            return then
        value = scalar_or_vector(self._glim.workspace, key)
        if self._has_changed and isinstance(value, Vector) and key[0] != "%":
            self._doubted[key] = None
        return value

    def vector(self, key: str) -> Vector:
        frame, name = self._frame, written(key)
        if not is_expression(key):
            vector = self._value(key)
        elif isinstance(frame, AttachedFrame):
            vector = derive_attached(key, self._value, frame.all_rows).vector
        else:
            vector = derive(key, self._value, frame.length).vector
        if not isinstance(vector, Vector) or vector.columns:
            raise Fault(f"{name} is {kind_of(vector)}, and one value for each unit is needed here")
        if len(vector) != frame.length:
            raise unequal_lengths(name, len(vector), "the fit", frame.length)
        rows_of({**frame.data, key: vector})
        return vector

    def notices(self) -> Iterator[Notice]:
        if names := listed(map(written, self._doubted)):
            message = (
                f"the data have changed since the fit, so {names} may no longer go with its units; if so, fit again"
            )
            yield Notice("changed-data", message)
        elif self._has_changed:
            message = "the data have changed since the fit, and these are its own units; (file='name') scores others"
            yield Notice("changed-data", message, kind="note")
