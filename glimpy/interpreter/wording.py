"""Changes to the words of results: those in which GLIM 3.77 differed from GLIM 4, and a macro's local names."""

import re
from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, TypeVar

from glimpy.results import FitSummary, Result, Table
from glimpy.values.vectors import written

_Shown = TypeVar("_Shown", bound=Result | str)
_LOCAL_KEY = re.compile(r"%?\w+@\d+")


def as_in_glim_3(result: Result) -> Result:
    if isinstance(result, FitSummary):
        return replace(result, df_name="d.f.")
    if isinstance(result, Table) and result.notes:
        notes = [re.sub(r"^scale parameter (?=\S+$)", "scale parameter taken as ", note) for note in result.notes]
        return replace(result, notes=notes)
    return result


def with_names_as_typed(shown: _Shown, local_keys: Collection[str]) -> _Shown:
    """The same result or message, in which the key of a local name, such as SE@1, has become that name."""

    def reworded(part: Any) -> Any:
        if isinstance(part, str) and "@" in part:
            return _LOCAL_KEY.sub(lambda key: written(key[0]) if key[0] in local_keys else key[0], part)
        if isinstance(part, Table):
            keys = {column.key for column in part.columns}
            if len(set(map(reworded, keys))) < len(keys):
                # A local name and the user's own both head a column, and programs must be able to tell them apart.
                return part
        if isinstance(part, Result):
            return replace(part, **{own.name: reworded(getattr(part, own.name)) for own in fields(part)})  # type: ignore[type-var,arg-type]
        if isinstance(part, dict):
            return {reworded(key): reworded(value) for key, value in part.items()}
        if isinstance(part, list | tuple):
            return getattr(part, "_make", type(part))(map(reworded, part))
        return part

    return reworded(shown) if local_keys else shown
