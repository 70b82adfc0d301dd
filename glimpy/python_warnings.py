"""Our warnings as Python's."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from glimpy.results import Notice, Result


class GlimWarning(UserWarning):
    """`code` and `fields` are those of the warning's JSON object."""

    code: str = ""
    fields: Mapping[str, Any] = {}


def _level_of_caller() -> int:
    """The `stacklevel` at which `issue` reaches the first frame that is not glimpy's."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("glimpy", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level


def issue(results: Iterable[Result]) -> None:
    """Issues each warning among the results. A note is only advice, and is passed over."""
    for notice in results:
        if isinstance(notice, Notice) and notice.kind == "warning":
            warning = GlimWarning(notice.message)
            warning.code, warning.fields = notice.code, notice.fields
            warnings.warn(warning, stacklevel=_level_of_caller())
