"""Results as lines of JSON."""

import json
import math
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.results import Figure, FitSummary, Notice, Result, Table, Text


def _plain(value: Any) -> Any:
    """JSON has no infinity, so that is null too; where one can arise, another field says so."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _fields(result: Result | Fault) -> dict[str, Any]:
    if isinstance(result, Fault):
        place = {"file": result.file, "line": result.line, "column": result.column}
        return {"message": result.message, **place, "hint": result.hint, "chain": result.chain}
    if isinstance(result, Table):
        return {**result.fields, **({"title": result.title} if result.title else {}), "rows": result.rows}
    if isinstance(result, FitSummary):
        unprinted = ("digits", "iterative", "df_name")
        return {key: value for key, value in vars(result).items() if value is not None and key not in unprinted}
    if isinstance(result, Notice):
        return {"code": result.code, "message": result.message, **result.fields}
    if isinstance(result, Figure):
        return {
            "file": result.file,
            "titles": [panel.title for panel in result.panels],
            **({"title": result.title} if result.title else {}),
        }
    assert isinstance(result, Text)
    return {"text": result.text, **result.fields}


def json_line(result: Result | Fault) -> str:
    return json.dumps(_plain({"kind": result.kind, **_fields(result)}))
