"""Parquet files."""

from glimpy import limits
from glimpy.files.tables import naming
from glimpy.files.tables.grids import Grid, Options, Stored, Unreadable

MARK = b"PAR1"
ENCRYPTED_MARK = b"PARE"


def read(data: bytes, options: Options, file: str) -> Grid:
    from glimpy.files.tables.formats.parquet_file import opened, unreadable

    parquet = opened(data, file)
    rows = parquet.rows if options.rows is None else min(options.rows, parquet.rows)
    limits.LENGTH.check(rows)
    named = set(map(naming.name_for, options.only))
    unwanted = [place for place in parquet.row_numbers if naming.name_for(parquet.headings[place]) not in named]
    kept = [place for place in range(len(parquet.headings)) if place not in unwanted]

    def fetch(places: list[int]) -> list[Stored | Unreadable]:
        limits.UNPACKED_BYTES.check(8 * rows * len(places))
        columns = parquet.columns([kept[place] for place in places], rows=rows)
        # Without its heading, which polars would take for a pattern if it were like ^this$.
        return [unreadable(column) or Stored(column.alias("")) for column in columns]

    notes = [f"left out pandas' row numbers, {parquet.headings[place]}" for place in unwanted]
    return Grid([parquet.headings[place] for place in kept], fetch, notes, rows=rows)
