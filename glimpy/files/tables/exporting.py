"""Writes vectors as a table, in the format that the file's name ends in, such that $IMPORT reads the same back."""

import io
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars

from glimpy.faults import Fault
from glimpy.files.tables.columns import guarding, guessing
from glimpy.files.tables.formats import statistical, workbooks
from glimpy.files.tables.labels import Cells, natural_key
from glimpy.formatting import listed
from glimpy.values.vectors import Vector

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t", ".dat": "\t"}
_BINARY = (".xlsx", ".parquet", ".dta", ".sav")
_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def write(
    stream: BinaryIO, path: Path, vectors: dict[str, Vector], separator: str | None, decimal: str | None
) -> list[str]:
    """Gives notes on what the file does not keep."""
    packer = _PACKERS.get(path.suffix.lower())
    suffix = (Path(path.stem) if packer else path).suffix.lower()
    if suffix in _BINARY and (separator or decimal):
        option = "sep" if separator else "decimal"
        raise Fault(f"the option {option} does not apply to a {suffix} file", "Leave it out, or write .csv.")
    if suffix == ".parquet":
        buffer = io.BytesIO()
        polars.DataFrame([series_of(key, vector) for key, vector in vectors.items()]).write_parquet(buffer)
        data = buffer.getvalue()
    elif suffix == ".xlsx":
        data = workbooks.written(vectors)
    elif suffix in (".dta", ".sav"):
        data = statistical.written(suffix[1:], vectors)
    elif separator := text_separator(path, suffix, separator, decimal):
        data = _text(vectors, separator, decimal or ".")
    else:
        raise Fault(
            f"'{path}' does not say what kind of table to write",
            "End its name with .csv, .tsv, .txt, .xlsx, .parquet, .dta or .sav.",
        )
    if packer:
        settings = {"compresslevel": 6, "mtime": 0} if packer == "gzip" else {}
        data = import_module(packer).compress(data, **settings)
    stream.write(data)
    unsorted = [key for key, vector in vectors.items() if suffix not in _BINARY[1:] and not _is_sorted(vector)]
    return [f"the order of the levels is not kept, as .parquet would keep it: {listed(unsorted)}"] * bool(unsorted)


def text_separator(path: Path, suffix: str, given: str | None, decimal: str | None) -> str | None:
    """None if nothing says that the file is to be text."""
    if given and (not given.isascii() or given.isalnum() or given in "'.-+"):
        raise Fault("the separator must be a plain character, and no part of a number")
    if suffix in _SEPARATORS or given or str(path).startswith(("/dev/", "/proc/")):
        return given or (";" if decimal == "," else _SEPARATORS.get(suffix, ","))
    return None


def _is_sorted(vector: Vector) -> bool:
    labels = list(vector.factor.labels) if vector.factor else []
    return labels == sorted(labels, key=natural_key)


def series_of(name: str, vector: Vector) -> polars.Series:
    shown = vector.shown()
    if shown.dtype != object:
        known = shown[~np.isnan(shown)]
        whole = np.all((known == np.floor(known)) & (np.abs(known) < 2**53))
        return polars.Series(name, shown, nan_to_null=True).cast(polars.Int64 if whole else polars.Float64)
    cells = shown.tolist()
    labels = dict.fromkeys([*map(vector.label, range(len(vector.levels))), *cells])
    return polars.Series(name, cells, dtype=polars.String).cast(
        polars.Enum([text for text in labels if text is not None])
    )


def _text_series(name: str, vector: Vector, separator: str, decimal: str) -> polars.Series:
    series = series_of(name, vector)
    if series.dtype == polars.Enum:
        cells = Cells.of(series.to_list())
        marked = [cell if cell is None else guarding.guarded(cell, False) for cell in cells.distinct]
        if guessing.holds_values(cells._replace(distinct=marked)):
            marked = [cell if cell is None else guarding.guarded(cell, True) for cell in cells.distinct]
        return polars.Series(name, marked, dtype=polars.String).gather(cells.codes)
    if series.dtype == polars.Float64 and (separator == ";" or decimal == ","):
        # 1.125 could be over a thousand here, but 1.1250 cannot.
        known = series.drop_nulls()
        if known.head(1000).cast(polars.String).str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$").all():
            return (
                series.cast(polars.String).str.replace(r"\.(\d{3})$", ".${1}0").str.replace(".", decimal, literal=True)
            )
    return series


def _text(vectors: dict[str, Vector], separator: str, decimal: str) -> bytes:
    frame = polars.DataFrame([_text_series(key, vector, separator, decimal) for key, vector in vectors.items()])
    labels = [label for vector in vectors.values() if vector.factor for label in vector.factor.labels]
    # With one column, or with spaces, no separator shows where a label ends.
    loose = any(
        mark in label for label in labels for mark in (" ,;|\t" if frame.width == 1 else "\t" * (separator == " "))
    )
    written = io.BytesIO()
    frame.write_csv(
        written,
        separator=separator,
        null_value="NA",
        decimal_comma=decimal == ",",
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        include_bom=not all(map(str.isascii, [*vectors, *labels])),
        quote_style="non_numeric" if loose else "necessary",
    )
    return written.getvalue()
