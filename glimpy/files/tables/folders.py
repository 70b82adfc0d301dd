"""The files that make up one table, in a folder or by a pattern.

The rules are those of pyarrow's datasets: a name that starts with _ or . is not data, a file needs no ending, and a
folder called year=2024 gives a column. Whatever is passed over is named.
"""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables import delta
from glimpy.files.tables.formats import parquet
from glimpy.formatting import listed
from glimpy.results import Notice
from glimpy.values.label_order import natural_key

_WILDCARD = re.compile(r"[*?[]")
_PACKED_MARKS = (b"\x1f\x8b", b"\xfd7zXZ", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", *(b"BZh%d1AY" % n for n in range(1, 10)))
_PACKED_ENDING = re.compile(r"\.(gz|gzip|bz2|xz|zip|zst)$", re.IGNORECASE)
_PARQUET_ENDINGS = (".parquet", ".parq", ".pq")
_CSV_ENDINGS = (".csv", ".tsv")
_OTHER_TEXT_ENDINGS = ("", ".txt", ".tab", ".dat", ".psv")
_COPY = re.compile(r"~\$.*|.*(~|\.(bak|old|orig|tmp|temp|part|partial|inprogress|crdownload|_COPYING_))", re.IGNORECASE)
"""A backup, or a file that is still being written."""
_NEVER_DATA = re.compile(
    r"_SUCCESS|_temporary|_(common_)?metadata|_delta_log|_change_data|_(started|committed)_.*|.*\.crc|.*_\$folder\$"
    r"|\.DS_Store|\._.*|__MACOSX|\.git.*|\.ipynb_checkpoints|Thumbs\.db|desktop\.ini|(README|LICEN[CS]E)(\.\w+)?",
    re.IGNORECASE,
)
"""These are passed over with a note, and anything else with a warning."""
_MISSING_VALUE = "__HIVE_DEFAULT_PARTITION__"
_GLANCE = 4096
"""So many bytes at the start of a file tell what it is."""


class DataFile(NamedTuple):
    """`constants` are the columns that its place in the folder gives it, as text. None is a missing value."""

    path: str
    is_parquet: bool
    is_packed: bool
    constants: Mapping[str, str | None] = {}


class Listing(NamedTuple):
    """The `files` are in the order of their names, with 2 before 10. All are Parquet or none is."""

    files: list[DataFile]
    notes: list[str]
    warnings: list[Notice]


def data_file(path: str) -> DataFile:
    """A plain file, as its content shows it to be."""
    is_parquet = paths.start_of(path, _GLANCE).startswith((parquet.MARK, parquet.ENCRYPTED_MARK))
    is_packed = paths.start_of(path, _GLANCE, unpack=False).startswith(_PACKED_MARKS)
    return DataFile(os.path.abspath(path), is_parquet, is_packed)


def find(name: str, beside: Path | None, at: int | None) -> Listing | None:
    """Looks beside the script, then in the working folder. None if the name is of neither a folder nor a pattern."""
    if "\0" in name or not name:
        return None
    wanted = os.path.expanduser(name)
    for base in [beside, Path()] if beside else [Path()]:
        path = paths.in_any_case(base, name)
        try:
            if path and path.is_dir():
                return _Search(name, os.path.abspath(path), at).in_folder()
            if path:
                return None
            parts = Path(wanted).parts
            fixed = next((place for place, part in enumerate(parts) if _WILDCARD.search(part)), None)
            if fixed is not None:
                search = _Search(name, os.path.abspath(base.joinpath(*parts[:fixed])), at)
                if listing := search.by_pattern(parts[fixed:]):
                    return listing
        except OSError as error:
            raise Fault(f"cannot read '{error.filename or name}': {error.strerror}", at=at) from None
    if _WILDCARD.search(name):
        raise Fault(f"no file fits '{name}'", "They are looked for beside the script, then in the working folder.", at)
    return None


def _ending(path: str) -> str:
    """In lower case, and before any that says how the file is packed."""
    return os.path.splitext(_PACKED_ENDING.sub("", path))[1].lower()


def _first_line(path: str) -> bytes:
    return b"".join(paths.start_of(path, _GLANCE).removeprefix(b"\xef\xbb\xbf").splitlines()[:1])


def _with_ending_in_any_case(pattern: str) -> str:
    stem, ending = os.path.splitext(pattern)
    return (
        stem + re.sub("[a-z]", lambda c: f"[{c[0]}{c[0].upper()}]", ending.lower()) if ending[1:].isalnum() else pattern
    )


def _delta_table_around(folder: str) -> str | None:
    """Also refuses the other kinds of table that keep files which are no longer theirs."""
    for own in map(str, (Path(folder), *Path(folder).parents)):
        if os.path.isdir(os.path.join(own, delta.LOG)):
            return own
        for kind, mark in (("an Iceberg", "metadata/*.metadata.json"), ("a Hudi", ".hoodie")):
            if glob.glob(mark, root_dir=own):
                raise Fault(f"'{own}' is {kind} table, whose current files only its log can tell", delta.REWRITE)
    return None


class _Search:
    """One search at or below the folder `root`, which keeps a list of what it passes over."""

    def __init__(self, name: str, root: str, at: int | None):
        self._name, self._root, self._at = name, root, at
        self._notes: list[str] = []
        self._harmless: list[str] = []
        self._doubtful: list[str] = []

    def in_folder(self) -> Listing:
        if os.path.isdir(os.path.join(self._root, delta.LOG)):
            return self._listing(self._current([], [self._root]))
        return self._listing(self._tables(self._current(self._files(list(self._below(self._root))))))

    def by_pattern(self, parts: tuple[str, ...]) -> Listing | None:
        pattern = os.path.join(*parts[:-1], _with_ending_in_any_case(parts[-1]))
        if not (matches := glob.glob(pattern, root_dir=self._root, recursive=True)):
            return None
        shown = [os.path.join(self._root, own) for own in sorted(matches) if not self._is_hidden(own, parts)]
        folders = [os.path.normpath(own) for own in shown if os.path.isdir(own)]
        named = [own for own in shown if not os.path.isdir(own)]
        has_files = any(not _NEVER_DATA.fullmatch(os.path.basename(own)) for own in named)
        within: list[str] = []
        for folder in folders if parts[-1] != "**" else ():
            # Spark writes a table as a folder with a file's name.
            if not has_files or _ending(folder) in (*_PARQUET_ENDINGS, *_CSV_ENDINGS) or "=" in Path(folder).name:
                within += self._below(folder)
            elif "**" not in parts:
                self._pass_over(folder, "a folder")
        files, asked = self._current(self._files([*named, *within])), set(named)
        if parts[-1] in ("*", "**"):
            # This says nothing of which files are the data, so they are told as in a folder.
            return self._listing(self._tables(files, any_ending=True))
        others = self._tables([file for file in files if file.path not in asked])
        return self._listing([file for file in files if file.path in asked] + others)

    def _pass_over(self, path: str, reason: str, is_harmless: bool = False) -> None:
        shown = os.path.relpath(path, self._root) + "/" * os.path.isdir(path)
        if _NEVER_DATA.fullmatch(os.path.basename(path)):
            self._harmless.append(shown)
        else:
            (self._harmless if is_harmless else self._doubtful).append(f"{shown} ({reason})")

    def _is_hidden(self, match: str, pattern: tuple[str, ...]) -> bool:
        """A pattern that itself has the _ asks for such names."""
        parts = Path(match).parts
        for depth, part in enumerate(parts, 1):
            if part.startswith("_") and not any(own.startswith("_") and fnmatch(part, own) for own in pattern):
                self._pass_over(os.path.join(self._root, *parts[:depth]), "its name starts with _")
                return True
        return False

    def _below(self, folder: str, above: tuple[str, ...] = ()) -> Iterator[str]:
        real = os.path.realpath(folder)
        if any(Path(own).is_relative_to(real) for own in above):
            self._pass_over(folder, "a link to a folder that it is in", is_harmless=True)
            return
        for name in sorted(os.listdir(folder)):
            path = os.path.join(folder, name)
            if name.startswith(("_", ".")):
                self._pass_over(path, f"its name starts with {name[0]}", is_harmless=name[0] == ".")
            elif os.path.isdir(path):
                yield from self._below(path, (*above, real))
            else:
                yield path

    def _files(self, found: list[str]) -> list[DataFile]:
        """Those that have something in them, each once, and by its own name rather than a link's."""
        real = {path: os.path.realpath(path) for path in found}
        root, present = os.path.realpath(self._root), set(found)
        files: dict[str, DataFile] = {}
        for path in sorted(real, key=lambda own: os.path.relpath(real[own], root) != os.path.relpath(own, self._root)):
            if real[path] in files:
                self._pass_over(path, "a link to a file that is read", is_harmless=True)
            elif not os.path.isfile(path):
                self._pass_over(path, "not a plain file" if os.path.exists(path) else "a broken link")
            elif not os.path.getsize(path):
                # Spark writes a part of no rows as an empty text file, but never as an empty Parquet file.
                self._pass_over(path, "empty", is_harmless=_ending(path) not in _PARQUET_ENDINGS)
            elif (unpacked := _PACKED_ENDING.sub("", path)) != path and unpacked in present:
                self._pass_over(path, f"{os.path.basename(unpacked)} is read instead")
            else:
                files[real[path]] = data_file(path)._replace(constants=self._constants(path))
        return list(files.values())

    def _constants(self, path: str) -> dict[str, str | None]:
        pairs = (part.partition("=") for part in Path(os.path.relpath(path, self._root)).parts[:-1])
        return {
            unquote(key): None if value in ("", _MISSING_VALUE) else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }

    def _current(self, files: list[DataFile], whole_tables: list[str] | None = None) -> list[DataFile]:
        """Without the files that a Delta table has replaced, and with all the files of the `whole_tables`."""
        table_around, snapshot = cache(_delta_table_around), cache(self._snapshot)
        kept = []
        for file in files:
            if (table := table_around(os.path.dirname(file.path))) is None:
                kept.append(file)
            elif file.path in snapshot(table):
                kept.append(file._replace(constants={**file.constants, **snapshot(table)[file.path]}))
            else:
                self._pass_over(file.path, "not in that version", is_harmless=True)
        for table in whole_tables or ():
            kept += [data_file(path)._replace(constants=own) for path, own in snapshot(table).items()]
        return kept

    def _snapshot(self, table: str) -> dict[str, dict[str, str | None]]:
        version, files = delta.snapshot(table)
        if lost := [path for path in files if not os.path.isfile(path)]:
            raise Fault(f"the Delta table '{table}' lacks its file '{os.path.relpath(lost[0], table)}'", at=self._at)
        self._notes.append(f"the current files of the Delta table '{os.path.basename(table)}', at version {version}")
        return files

    def _tables(self, files: list[DataFile], any_ending: bool = False) -> list[DataFile]:
        """Those that hold the table. Text with another ending must have a CSV file's header, if there is one."""
        candidates = []
        for file in files:
            if _COPY.fullmatch(name := os.path.basename(file.path)) or _NEVER_DATA.fullmatch(name):
                self._pass_over(file.path, "a backup, or unfinished")
            else:
                candidates.append(file)
        sure = {file.path for file in candidates if file.is_parquet or _ending(file.path) in _PARQUET_ENDINGS}
        csv = {file.path for file in candidates if not file.is_parquet and _ending(file.path) in _CSV_ENDINGS}
        has_others = len(sure | csv) < len(candidates)
        headers = {_first_line(path) for path in csv} if has_others else set()

        def is_text_table(path: str) -> bool:
            if sure or csv:
                return _first_line(path) in headers
            return any_ending or (_ending(path) in _OTHER_TEXT_ENDINGS and b"\0" not in paths.start_of(path, _GLANCE))

        kept = []
        for file in candidates:
            if file.path in sure or file.path in csv or is_text_table(file.path):
                kept.append(file)
            else:
                self._pass_over(file.path, "not like the other files" if sure or csv else "neither Parquet nor CSV")
        return kept

    def _listing(self, files: list[DataFile]) -> Listing:
        harmless, doubtful = (list(dict.fromkeys(own)) for own in (self._harmless, self._doubtful))
        if not files:
            hint = f"Passed over: {listed([*doubtful, *harmless])}." if doubtful or harmless else "It is empty."
            raise Fault(f"'{self._name}' has no Parquet or CSV files with data", hint, self._at)
        files = sorted(files, key=lambda file: natural_key(file.path))
        if len(kinds := {file.is_parquet: file.path for file in files}) > 1:
            is_damaged = _ending(kinds[False]) in _PARQUET_ENDINGS
            hint = "Is it damaged?" if is_damaged else "Choose files of one kind, by a pattern such as '*.parquet'."
            raise Fault(f"'{kinds[True]}' is a Parquet file, but '{kinds[False]}' is not", hint, self._at)
        headings = dict.fromkeys(heading for file in files for heading in file.constants)
        files = [file._replace(constants={key: file.constants.get(key) for key in headings}) for file in files]
        notes = self._notes + [f"from the folders' names: {listed(list(headings))}"] * bool(headings)
        notes += [f"passed over: {listed(harmless, 6)}"] * bool(harmless)
        message = f"in '{self._name}', these were not read: {listed(doubtful)}"
        return Listing(files, notes, [Notice("files-passed-over", message, {"files": doubtful})] * bool(doubtful))
