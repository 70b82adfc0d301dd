"""Parquet files."""

import io

from glimpy import limits
from glimpy.files.tables.formats import library
from glimpy.files.tables.grids import Grid, Options, Stored

MARK = b"PAR1"
ENCRYPTED_MARK = b"PARE"


def read(data: bytes, options: Options, file: str) -> Grid:
    import polars

    with library.reading(file, "Parquet"):
        scan = polars.scan_parquet(io.BytesIO(data))
        scan = scan if options.rows is None else scan.head(options.rows)
        rows, names = scan.select(polars.len()).collect().item(), scan.collect_schema().names()
    limits.LENGTH.check(rows)

    def fetch(places: list[int]) -> list[Stored]:
        limits.UNPACKED_BYTES.check(8 * rows * len(places))
        with library.reading(file, "Parquet"):
            return [Stored(series) for series in scan.select(polars.nth(place) for place in places).collect()]

    return Grid(names, fetch)
