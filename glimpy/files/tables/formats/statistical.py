"""The files of Stata, SPSS and SAS."""

import datetime
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables import naming
from glimpy.files.tables.formats import library
from glimpy.files.tables.grids import Grid, Options, Stored
from glimpy.files.tables.notation import SECONDS_A_DAY, days
from glimpy.formatting import quoted
from glimpy.results import Notice
from glimpy.values.vectors import Vector

_KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_LABEL_BYTES = {"dta": 32_000, "sav": 120}
_NAME_LENGTH = {"dta": 32, "sav": 64}
_LARGEST = {"dta": 2.0**1023, "sav": np.finfo(float).max}
"""From this size, a number is one of the format's codes for missing."""
_INSTEAD = "Write .csv or .parquet instead."


class _Clock(NamedTuple):
    """How the numbers of some display formats count time. A duration has no origin.

    The library's own conversion would wrap a duration at 24 hours, and fail at some missing dates.
    """

    styles: str
    ticks_a_day: int
    origin: datetime.date | None = None


_1960 = datetime.date(1960, 1, 1)
_STATA_CLOCKS = (
    _Clock(r"%-?t[cC][Hh]+:MM(:SS(\.s+)?)?$", 1000 * SECONDS_A_DAY),
    _Clock(r"%-?t[cC]", 1000 * SECONDS_A_DAY, _1960),
    _Clock(r"%-?t?d", 1, _1960),
)
_SPSS_CLOCKS = (
    _Clock(r"[DM]?TIME", SECONDS_A_DAY),
    _Clock(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", SECONDS_A_DAY, datetime.date(1582, 10, 14)),
)
_SAS_CLOCKS = (
    _Clock(r"(TIME|TIMEAMPM|HHMM|MMSS|TOD|(IS|E|B)8601TM)[\d.]*$", SECONDS_A_DAY),
    _Clock(r"(DATETIME|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN])[\d.]*$", SECONDS_A_DAY, _1960),
    _Clock(r"(DATE|(WEEK|WORD)DAT[EX]|MONYY|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA)[\d.]*$", 1, _1960),
)


def _module() -> Any:
    return library.from_stats_extra("pyreadstat", "Stata, SPSS and SAS")


def kind_of(path: Path) -> str | None:
    return _KINDS.get((Path(path.stem) if path.suffix.lower() in (".gz", ".bz2", ".xz") else path).suffix.lower())


def read(data: bytes, kind: str, path: Path, options: Options, file: str) -> Grid:
    """A SAS file's labels are looked for in a catalogue beside `path`."""
    module = _module()
    extras: dict[str, Any] = {"encoding": options.encoding} if options.encoding else {}
    if extras and kind == "por":
        raise Fault(f"'{file}' is an SPSS portable file, to which the option encoding does not apply")

    warnings = []
    if kind == "xport" and len(members := [found.start() for found in _XPORT_MEMBER.finditer(data)]) > 1:
        # The library would take the later ones for more rows of the first.
        data = data[: members[1]]
        warnings.append(Notice("unread-data", f"'{file}' holds {len(members)} data sets, and only the first was read"))

    def parse(**settings: Any) -> Any:
        with library.reading(file, "a Stata, SPSS or SAS file"), tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "table")).write_bytes(data)
            return getattr(module, f"read_{kind}")(str(copy), output_format="dict", **extras, **settings)

    contents = parse(metadataonly=True)[1]
    names = contents.column_names
    variable_labels = {place: text for place, text in enumerate(contents.column_labels) if text}

    def fetch(places: list[int]) -> list[Stored]:
        if not places:
            return []
        wanted = [names[place] for place in places]
        columns, about = parse(usecols=wanted, row_limit=options.rows or 0, disable_datetime_conversion=True)
        labels = _catalogued(path, about) if kind == "sas7bdat" else about.variable_value_labels
        styles = about.original_variable_types
        return [_column(columns[name], labels.get(name, {}), _clock(kind, styles.get(name) or "")) for name in wanted]

    return Grid([name or "" for name in names], fetch, warnings=warnings, variable_labels=variable_labels)


def _clock(kind: str, style: str) -> _Clock | None:
    clocks = _STATA_CLOCKS if kind == "dta" else _SPSS_CLOCKS if kind in ("sav", "por") else _SAS_CLOCKS
    return next((clock for clock in clocks if re.match(clock.styles, style)), None)


def _column(values: Any, labels: dict[Any, str], clock: _Clock | None) -> Stored:
    cells = [None if cell == "" else cell for cell in np.asarray(values, object).tolist()]
    if clock is None or any(isinstance(cell, str) for cell in cells):
        return Stored(cells, labels)
    start = 0 if clock.origin is None else clock.ticks_a_day * days(clock.origin)
    counted = [None if cell is None else (cell + start) / clock.ticks_a_day for cell in cells]
    return Stored(counted, example=clock.origin or datetime.timedelta())


def _catalogued(path: Path, about: Any) -> dict[str, Any]:
    for catalogue in (
        path.with_name(path.name.partition(".sas7bdat")[0] + ".sas7bcat"),
        path.with_suffix(".sas7bcat"),
        path.with_name("formats.sas7bcat"),
    ):
        if catalogue.exists():
            with library.reading(str(catalogue), "a SAS catalogue"):
                formats = _module().read_sas7bcat(str(catalogue), output_format="dict")[1].value_labels
            return {name: formats.get(style, {}) for name, style in about.variable_to_label.items()}
    return {}


def _value_labels(key: str, vector: Vector, kind: str) -> dict[float, str]:
    """The library would cut a long label in silence."""
    labels = {level: vector.label(i) for i, level in enumerate(vector.levels.tolist())}
    for level, label in labels.items():
        if len(label.encode()) > _LABEL_BYTES[kind] or "\0" in label or not label.strip():
            limit = f"1 to {_LABEL_BYTES[kind]:,} bytes of text"
            raise Fault(
                f"the label {quoted(label)} of {key} does not fit a .{kind} file, whose labels are {limit}", _INSTEAD
            )
        if kind == "dta" and not (level.is_integer() and abs(level) < 2**31 - 28):
            raise Fault(f"{key} has a label for {level}, but a .dta file labels only whole numbers", _INSTEAD)
    return {int(level) if level.is_integer() else level: label for level, label in labels.items()}


def written(kind: str, vectors: dict[str, Vector]) -> bytes:
    import polars

    module = _module()
    named = dict(zip(naming.keys_for(list(vectors), str)[0], vectors.values()))
    columns = []
    for key, vector in named.items():
        if len(key) > _NAME_LENGTH[kind]:
            message = f"{key} cannot be written as .{kind}, whose names have at most {_NAME_LENGTH[kind]} characters"
            raise Fault(message, _INSTEAD)
        if (large := np.abs(vector.values) >= _LARGEST[kind]).any():
            unit = int(np.argmax(large))
            raise Fault(
                f"{key} is {vector.values[unit]} at unit {unit + 1}, which a .{kind} file cannot hold", _INSTEAD
            )
        series = polars.Series(key, vector.values, nan_to_null=True)
        whole = not np.any(vector.values % 1 > 0) and not np.any(np.abs(vector.values) > 2**30)
        columns.append(series.cast(polars.Int32) if whole and series.null_count() < len(series) else series)
    labels = {
        key: _value_labels(key, vector, kind) for key, vector in named.items() if vector.factor and vector.factor.labels
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"table.{kind}")
        try:
            getattr(module, f"write_{kind}")(polars.DataFrame(columns), str(file), variable_value_labels=labels)
        except (module.ReadstatError, module.PyreadstatError) as error:
            raise Fault(f"these vectors cannot be written as .{kind}: {error}", _INSTEAD) from None
        return file.read_bytes()
