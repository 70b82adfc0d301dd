"""A fitted model as one JSON document. Reading it builds records of numbers and text, and runs nothing."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glimpy import __version__
from glimpy.faults import Fault
from glimpy.files.dumps.consistency import is_consistent
from glimpy.files.models.checking import check_model
from glimpy.files.models.layout import FITTED_MODEL, VERSION
from glimpy.models.fitted.model import FittedModel

FORMAT = "glimpy model"
_TYPES = {"float": float, "whole": np.intp, "truth": bool}
_NOT_FINITE = ("inf", "-inf", "nan")
_SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
)


class _InlineArrays:
    """An array is its type, its shape, and its values row by row. JSON has no infinity or NaN, so those are text."""

    def put(self, array: NDArray[Any]) -> Any:
        kind = {"f": "float", "b": "truth"}.get(array.dtype.kind, "whole")
        values = array.ravel().tolist()
        for place in np.flatnonzero(~np.isfinite(array.ravel())).tolist():
            values[place] = str(values[place])
        return {"type": kind, "shape": list(array.shape), "values": values}

    def get(self, reference: Any) -> NDArray[Any]:
        kind, shape, values = reference["type"], reference["shape"], reference["values"]
        allowed: set[type] = {float, int} if kind == "float" else {int} if kind == "whole" else {bool}
        others = [value for value in values if type(value) not in allowed]
        if any(kind != "float" or value not in _NOT_FINITE for value in others) or min(shape, default=0) < 0:
            raise ValueError("an array holds something else")
        return np.array([float(value) for value in values] if others else values, _TYPES[kind]).reshape(shape)

    def check(self, record: Any) -> None:
        if not is_consistent(record):
            raise ValueError("a record contradicts itself")


class _OwnArrays:
    """Arrays are left as they are, for a pickle."""

    def put(self, array: NDArray[Any]) -> Any:
        return array

    def get(self, reference: Any) -> NDArray[Any]:
        return np.asarray(reference)

    def check(self, record: Any) -> None:
        pass


def as_state(model: FittedModel) -> dict[str, Any]:
    return {"version": VERSION, "model": FITTED_MODEL.write(model, _OwnArrays())}


def from_state(state: dict[str, Any]) -> FittedModel:
    _check_version(state["version"], "this pickled Model")
    model: FittedModel = FITTED_MODEL.read(state["model"], _OwnArrays())
    return model


def _check_version(version: object, subject: str) -> None:
    if isinstance(version, int) and version > VERSION:
        message = f"{subject} is from a newer glimpy: its format is version {version}, and this reads up to {VERSION}"
        raise Fault(message, "Upgrade glimpy to open it.")


def _checksum(model: Any) -> str:
    """It does not depend on spacing, on the order of keys, or on whether a whole number has a decimal point."""
    as_floats = json.loads(
        json.dumps(model), parse_int=lambda text: float(text), parse_float=lambda text: float(text) + 0
    )
    return hashlib.sha256(json.dumps(as_floats, sort_keys=True).encode()).hexdigest()


def written(model: FittedModel) -> str:
    body = FITTED_MODEL.write(model, _InlineArrays())
    head = {"format": FORMAT, "version": VERSION, "written_by": f"glimpy {__version__}", "sha256": _checksum(body)}
    # Each part has a line of its own, so that the head of the file can be read at a glance.
    parts = ",\n".join(f"  {json.dumps(key)}: {json.dumps(own, allow_nan=False)}" for key, own in body.items())
    return f'{json.dumps(head)[:-1]},\n "model": {{\n{parts}\n}}}}\n'


def _document(data: bytes | str, name: str) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        place = f" at line {error.lineno}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
        raise Fault(f"'{name}' is damaged, or is not JSON{place}", "Write it again with $EXPORT (MODEL).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Fault(f"'{name}' is not a glimpy model", "$EXPORT (MODEL) 'name.json' writes one.")
    _check_version(document.get("version"), f"'{name}'")
    return document


def read(data: bytes | str, name: str) -> FittedModel:
    document, hint = _document(data, name), "Write it again with $EXPORT (MODEL)."
    try:
        if document["version"] != VERSION or document["sha256"] != _checksum(document["model"]):
            why = (
                "its contents do not agree with its checksum"
                if document["version"] == VERSION
                else "it has no such version"
            )
            raise ValueError(why)
        model: FittedModel = FITTED_MODEL.read(document["model"], _InlineArrays())
        with np.errstate(all="ignore"):
            check_model(model)
    except (Fault, *_SIGNS_OF_DAMAGE) as error:
        is_explained = type(error) is ValueError or isinstance(error, Fault)
        why = f"the key {error} is absent or unknown" if isinstance(error, KeyError) else str(error) * is_explained
        raise Fault(f"'{name}' is damaged: {why[:200] or 'its parts do not fit together'}", hint) from None
    return model
