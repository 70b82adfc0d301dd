"""Parquet files."""

from glimpy import limits
from glimpy.files.tables.grids import Grid, Options, Stored, Unreadable

MARK = b"PAR1"
ENCRYPTED_MARK = b"PARE"


def read(data: bytes, options: Options, file: str) -> Grid:
    from glimpy.files.tables.formats.parquet_file import opened, unreadable

    parquet = opened(data, file)
    rows = parquet.rows if options.rows is None else min(options.rows, parquet.rows)
    limits.LENGTH.check(rows)

    def fetch(places: list[int]) -> list[Stored | Unreadable]:
        limits.UNPACKED_BYTES.check(8 * rows * len(places))
        columns = parquet.columns(places, rows=rows)
        # Without its heading, which polars would take for a pattern if it were like ^this$.
        return [unreadable(column) or Stored(column.alias("")) for column in columns]

    return Grid(list(parquet.headings), fetch, rows=rows)
