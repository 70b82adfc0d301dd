"""Writes a table a batch of rows at a time, as delimited text or Parquet."""

import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import polars

from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables.exporting import text_separator

Append = Callable[[polars.DataFrame], None]


def _to_text(stream: IO[bytes], separator: str) -> Append:
    is_first = True

    def append(rows: polars.DataFrame) -> None:
        nonlocal is_first
        stream.write(rows.write_csv(separator=separator, include_header=is_first).encode())
        is_first = False

    return append


def _to_parquet(stream: IO[bytes], stack: ExitStack) -> Append:
    import pyarrow.parquet

    writer: Any = None

    def append(rows: polars.DataFrame) -> None:
        nonlocal writer
        # Each batch would have categories of its own.
        labelled = (name for name, kind in rows.schema.items() if kind in (polars.Categorical, polars.Enum))
        table = rows.cast(dict.fromkeys(labelled, polars.String)).to_arrow(compat_level=polars.CompatLevel.oldest())
        writer = writer or stack.enter_context(pyarrow.parquet.ParquetWriter(stream, table.schema))
        try:
            writer.write_table(table.cast(writer.schema))
        except pyarrow.ArrowException:
            raise Fault("a kept column does not have the same type in every file", "Write a .csv file.") from None

    return append


@contextmanager
def appending(name: str, at: int | None) -> Iterator[Append]:
    """The file takes the place of an old one only once it is whole."""
    path = Path(name)
    is_packed = path.suffix.lower() == ".gz"
    suffix = (Path(path.stem) if is_packed else path).suffix.lower()
    separator = text_separator(path, suffix, None, None)
    if not separator and (suffix != ".parquet" or is_packed):
        hint = "End its name with .csv, .tsv, .txt, .csv.gz or .parquet."
        raise Fault(f"'{name}' is not a kind of table that can be written as it is scored", hint, at)
    with paths.replacing(name, at) as file, ExitStack() as stack:
        packed = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)) if is_packed else file
        yield _to_text(cast(IO[bytes], packed), separator) if separator else _to_parquet(file, stack)
