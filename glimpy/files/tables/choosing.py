"""What the user's options choose from a table: its columns, by name, and only such options as fit its kind of file."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from glimpy.faults import Fault, near_names
from glimpy.files.tables import naming
from glimpy.files.tables.grids import Options
from glimpy.formatting import listed

Shortener = Callable[[str], str]
TEXT, WORKBOOK, PARQUET = "a text file", "a workbook", "a Parquet file"
STATISTICAL, R_DATA = "a Stata, SPSS or SAS file", "an R file"
_FOR_CELLS = ("decimal", "skip", "header", "dates", "century")
_UNNAMED_INDEX = re.compile(r"__INDEX_LEVEL_\d+__")
_OPTIONS = {
    TEXT: ("separator", "encoding", *_FOR_CELLS),
    WORKBOOK: ("sheet", *_FOR_CELLS),
    PARQUET: (),
    STATISTICAL: ("encoding",),
    R_DATA: ("sheet", "encoding"),
}
"""The options that each kind of file takes, besides rows, missing and text, which all do."""


def check_options(options: Options, kind: str, file: str) -> None:
    if options.sheet is not None and "sheet" not in _OPTIONS[kind]:
        raise Fault(f"'{file}' is not a workbook, so it has no sheets")
    # These two say what holds of any file.
    given = options._replace(skip=options.skip or None, header=None if options.header == 1 else options.header)
    for option in _OPTIONS[TEXT]:
        if getattr(given, option) is not None and option not in _OPTIONS[kind]:
            name = {"separator": "sep", "decimal": "decimal or thousands"}.get(option, option)
            takes = listed([*_OPTIONS[kind], *["thousands"] * ("decimal" in _OPTIONS[kind]), "rows", "missing", "text"])
            raise Fault(f"'{file}' is {kind}, to which the option {name} does not apply", f"It takes {takes}.")


class Heads(NamedTuple):
    """A file's own `headings`, and those of the `constants` that its place in a folder gives it."""

    file: str
    headings: Sequence[str]
    constants: Sequence[str] = ()


class Chosen(NamedTuple):
    """`places` has, for each file, the place among its own columns of each of the `wanted` names that it holds.

    `constants` has the heading of each of the others. `renamed` is a note of the headings that had to change, and
    `headings` has that of every name, as the first file spells it.
    """

    wanted: list[str]
    places: list[dict[str, int]]
    constants: dict[str, str]
    as_text: list[str]
    renamed: list[str]
    headings: dict[str, str]


def _named(given: Sequence[str], keys: list[str], options: Options, file: str, shortened: Shortener) -> list[str]:
    names = [shortened(naming.name_for(name) or "_") for name in given]
    for name in () if options.lenient else names:
        if name not in keys:
            raise Fault(f"'{file}' has no column {name}", near_names(name, keys) or f"It has {listed(keys, 30)}.")
    return [name for name in dict.fromkeys(names) if name in keys]


def _in_one(heads: Heads, options: Options, shortened: Shortener) -> Chosen:
    file, headings = heads.file, list(heads.headings)
    gives_names = options.header == 0 and bool(options.only) and not options.lenient
    if gives_names:
        if len(options.only) != len(headings):
            raise Fault(f"'{file}' has {len(headings)} columns, but {len(options.only)} names were given")
        headings = list(options.only)
    own_names = set(map(naming.name_for, headings))
    added = [heading for heading in heads.constants if naming.name_for(heading) not in own_names]
    keys, renamed = naming.keys_for([*headings, *added], shortened, options.earlier_names)
    as_text = _named(options.text, keys, options, file, shortened)
    wanted = _named(options.only, keys, options, file, shortened) if options.only and not gives_names else keys
    if not wanted and not options.lenient:
        raise Fault(f"'{file}' has no columns")
    place_of = dict(zip(keys, range(len(headings))))
    places = {key: place_of[key] for key in wanted if key in place_of}
    constants = {key: heading for key, heading in zip(keys[len(headings) :], added) if key in wanted}
    return Chosen(wanted, [places], constants, as_text, renamed, dict(zip(keys, [*headings, *added])))


def _without_unnamed_index(own: Chosen) -> Chosen:
    """pandas stores one in only those parts of a table whose rows were filtered, and numbers each part afresh."""
    wanted = [key for key in own.wanted if not _UNNAMED_INDEX.fullmatch(key)]
    return own._replace(wanted=wanted, places=[{key: place for key, place in own.places[0].items() if key in wanted}])


def chosen(files: Sequence[Heads], options: Options, shortened: Shortener) -> Chosen:
    """The files of one table must all have the wanted columns, in any order."""
    each = [_in_one(heads, options, shortened) for heads in files]
    first, *others = each = list(map(_without_unnamed_index, each)) if len(files) > 1 and not options.only else each
    for other, heads in zip(others, files[1:]):
        places = f"'{files[0].file}'", f"'{heads.file}'"
        check_same_columns(first.wanted, places[0], other.wanted, places[1])
        check_same_columns(list(first.places[0]), places[0], list(other.places[0]), places[1])
    return first._replace(places=[own.places[0] for own in each])


def check_same_columns(first: Sequence[str], one: str, second: Sequence[str], other: str) -> None:
    for has, lacks, having, lacking in ((first, set(second), one, other), (second, set(first), other, one)):
        if extra := [heading for heading in has if heading not in lacks]:
            message = f"the partitions disagree in their columns: {having} has {listed(extra)}, which {lacking} lacks"
            raise Fault(message, "Name only the columns that all have, after the files' name.")
