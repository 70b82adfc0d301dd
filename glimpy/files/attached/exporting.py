"""Writes attached vectors as Parquet. Each partition writes its own rows, so that none travel."""

import glob
import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import polars

from glimpy.faults import Fault
from glimpy.files import paths, staging
from glimpy.files.attached.table import Table
from glimpy.formatting import counted
from glimpy.numeric.partitions.pieces import NeedsMemory, Rows, collected, total
from glimpy.values.levels import check_in_range, labels_of
from glimpy.values.vectors import Vector


def _fractions(vectors: dict[str, Vector]) -> dict[str, int]:
    """How many values of each are not whole numbers."""
    return {key: int(np.sum((v.values % 1 > 0) | (np.abs(v.values) >= 2**53))) for key, v in vectors.items()}


def _series(name: str, vector: Vector, is_whole: bool) -> polars.Series:
    """Of one type in every partition."""
    if not (labels := labels_of(vector)):
        return polars.Series(name, vector.values, nan_to_null=True).cast(polars.Int64 if is_whole else polars.Float64)
    check_in_range(name, vector)
    codes, strays = vector.coding
    places = polars.Series(codes).cast(polars.UInt32)
    places = places if strays is None else places.set(polars.Series(strays), None)
    return polars.Series(name, labels, polars.Enum(labels)).gather(places)


def _types(copied: dict[str, polars.Series]) -> dict[str, list[Any]]:
    """Each partition would have categories of its own, so those go out as text."""
    plain = {
        key: polars.String if own.dtype in (polars.Categorical, polars.Enum) else own.dtype
        for key, own in copied.items()
    }
    return {key: [plain[key]] if own.count() else [] for key, own in copied.items()}


def _shared_type(types: list[Any]) -> Any:
    """One that holds the ids of every partition. pandas writes whole numbers as floats where some are missing."""
    if not types or polars.String in types:
        return polars.String
    if any(own.is_float() for own in types) and not all(own.is_float() for own in types):
        types = [polars.Int64 if own.is_float() else own for own in types]
    return polars.concat([polars.DataFrame(schema={"id": own}) for own in set(types)], how="vertical_relaxed").dtypes[0]


def _copied(name: str, series: polars.Series, wanted: Any) -> polars.Series:
    if not series.count():
        return polars.Series(name, [None] * len(series), wanted)
    if series.dtype.is_float() and not wanted.is_float():
        series = series.fill_nan(None)
        if ((series % 1 != 0) | (series.abs() > 2**53)).any():
            raise Fault(f"{name} has exact ids in some partitions, but fractions or rounded ones in others")
        series = series.cast(polars.Int64)
    return series.cast(wanted).alias(name)


def _write_own(
    columns: dict[str, Any], fractions: dict[str, int], types: dict[str, Any], folder: str, name: str
) -> str:
    # A task that is run again, after a worker has died, writes a file of its own.
    path = os.path.join(folder, os.urandom(8).hex())
    series = [
        _series(k, c, not fractions[k]) if k in fractions else _copied(k, c, types[k]) for k, c in columns.items()
    ]
    data = io.BytesIO()
    polars.DataFrame(series).write_parquet(data)
    try:
        with open(path, "xb") as stream:
            stream.write(data.getbuffer())
            if "*" in os.path.basename(name):
                stream.flush()
                os.fsync(stream.fileno())
    except (FileNotFoundError, PermissionError) as error:
        # The folder has just been made, so whoever cannot write in it is on another machine or is another user.
        hint = "Every worker must see that folder at the same path, and be allowed to write in it."
        raise Fault(f"a worker cannot write '{name}': {error.strerror}", hint) from None
    except OSError as error:
        raise paths.cannot_write(name, error) from None
    return path


def _check_places(pattern: Path, targets: list[Path], name: str, at: int) -> None:
    fitting = pattern.parent.glob(re.sub(r"\*+", "*", "*".join(map(glob.escape, pattern.name.split("*")))))
    if others := sorted(set(fitting) - set(targets)):
        raise Fault(f"'{others[0]}' fits '{name}' too, and would pass for part of this table", "Remove it first.", at)
    if unfit := [own for own in targets if os.path.exists(own) and not own.is_file()]:
        raise Fault(
            f"cannot write '{name}': '{unfit[0]}' is not a plain file", "Remove it, or choose another name.", at
        )
    if len({os.path.realpath(own) for own in targets}) < len(targets):
        raise Fault(f"cannot write '{name}': some of its files are links to one file", "Remove the links.", at)


def write(name: str, at: int, keys: list[str], vectors: dict[str, Vector], rows: Rows) -> list[str]:
    """One file; or where the name has a *, one for each partition, with its number there. Gives notes.

    Any of the `keys` that is not among the `vectors` is a column that was left out.
    """
    target = Path(os.path.abspath(os.path.expanduser(name.replace("\0", "?"))))
    if target.suffix.lower() != ".parquet":
        raise NeedsMemory("writing anything but a .parquet file")
    is_several, count = "*" in target.name, int((rows.sizes > 0).sum())
    numbers = (f"{number:0{len(str(count))}}" for number in range(1, count + 1))
    targets = [target.with_name(target.name.replace("*", number)) for number in numbers] if is_several else [target]
    table = rows.partitions
    assert isinstance(table, Table)
    if {os.path.realpath(own) for own in targets} & {os.path.realpath(file.path) for file in table.files}:
        raise Fault(f"writing '{name}' would replace a file that is attached", "Choose another name.", at)
    if is_several:
        _check_places(target, targets, name, at)
    try:
        with staging.hidden_folder(str(target.parent)) as folder:
            copied = {key: table.copy_of(key) for key in keys if key not in vectors}
            types = {key: _shared_type(own) for key, own in total(_types, copied).items()}
            columns = {key: vectors[key] if key in vectors else copied[key] for key in keys}
            written = collected(_write_own, columns, total(_fractions, vectors), types, folder, name)
            if is_several:
                staging.move_all(folder, written, list(map(str, targets)))
                paths.flush_folder(str(target.parent))
                return [f"in {counted(count, 'file')}"]
            with paths.replacing(name, at) as stream:
                polars.scan_parquet(written, glob=False, hive_partitioning=False).sink_parquet(stream)
    except (OSError, polars.exceptions.PolarsError) as error:
        raise paths.cannot_write(name, error if isinstance(error, OSError) else ValueError(error), at) from None
    return []
