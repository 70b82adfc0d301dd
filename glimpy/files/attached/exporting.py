"""Writes attached vectors as Parquet. Each partition writes its own rows, so that none travel."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars

from glimpy.faults import Fault
from glimpy.files import paths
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


def _copied(name: str, series: polars.Series) -> polars.Series:
    """Each partition would have categories of its own."""
    return (series.cast(polars.String) if series.dtype in (polars.Categorical, polars.Enum) else series).alias(name)


def _write_own(columns: dict[str, Any], fractions: dict[str, int], folder: str, name: str) -> str:
    # A task that is run again, after a worker has died, writes a file of its own.
    path = os.path.join(folder, os.urandom(8).hex())
    series = [_series(k, c, not fractions[k]) if k in fractions else _copied(k, c) for k, c in columns.items()]
    try:
        polars.DataFrame(series).write_parquet(path)
    except (OSError, polars.exceptions.ComputeError) as error:
        raise Fault(f"a worker cannot write '{name}': {error}", "Every worker must see that folder.") from None
    return path


def _scanned(files: list[str], may_differ: bool) -> polars.LazyFrame:
    """A copied column may be of a narrower type in some partitions, as where it is all missing."""
    scan = partial(polars.scan_parquet, glob=False, hive_partitioning=False)
    return polars.concat(map(scan, files), how="vertical_relaxed", parallel=False) if may_differ else scan(files)


def left_out(rows: Rows) -> list[str]:
    """The columns of the table that are not vectors, but can be copied."""
    assert isinstance(rows.partitions, Table)
    return list(rows.partitions.left_out)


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
    if is_several and (others := sorted(set(target.parent.glob(target.name)) - set(targets))):
        raise Fault(f"'{others[0]}' fits '{name}' too, and would pass for part of this table", "Remove it first.", at)
    try:
        with tempfile.TemporaryDirectory(prefix=".glimpy-", dir=target.parent, ignore_cleanup_errors=True) as folder:
            columns = {key: vectors[key] if key in vectors else table.copy_of(key) for key in keys}
            written = collected(_write_own, columns, total(_fractions, vectors), folder, name)
            if is_several:
                for own, final in zip(written, targets):
                    os.replace(own, final)
                return [f"in {counted(count, 'file')}"]
            with paths.replacing(name, at) as stream:
                _scanned(written, len(keys) > len(vectors)).sink_parquet(stream)
    except (OSError, polars.exceptions.PolarsError) as error:
        raise paths.cannot_write(name, error if isinstance(error, OSError) else ValueError(error), at) from None
    return []
