"""The bytes of an attached text file, a block of whole rows at a time, however it is packed or encoded."""

import atexit
import codecs
import threading
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from importlib import import_module
from typing import IO, NamedTuple

from glimpy.faults import Fault
from glimpy.files.attached.parts import Stamp
from glimpy.files.tables.formats import archives, library

LONGEST_LINE = 2**22
_PIECE = 2**20
_QUOTED_LINES = 1000
"""A block's end is moved back by up to so many lines with quotation marks, to fall outside a quoted field."""
_MOST_PAUSED = 4
_PACKINGS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", **{b"BZh%d1AY&SY" % n: "bz2" for n in range(1, 10)}}
"""The module that unpacks a file that starts so."""
USE_IMPORT = "$IMPORT reads it, and $EXPORT can then write it as Parquet."


def is_wide(encoding: str) -> bool:
    """Whether, as in UTF-16, a byte cannot be taken for a line end or a quotation mark just by its value."""
    name = codecs.lookup(encoding).name if encoding else ""
    return name.startswith(("iso2022", "hz", "utf-7")) or bool(name and b'\n"'.decode(name, "replace") != '\n"')


def _unpacked(path: str, stack: ExitStack) -> IO[bytes]:
    stream: IO[bytes] = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    start = stream.read(16)
    stream.seek(0)
    if start.startswith(archives.MARK):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if len(names := [name for name in archive.namelist() if not name.endswith("/")]) != 1:
            raise Fault(f"'{path}' is a workbook or an archive of several files, which cannot be attached", USE_IMPORT)
        return stack.enter_context(archive.open(names[0]))
    packing = next((module for mark, module in _PACKINGS.items() if start.startswith(mark)), None)
    return stack.enter_context(import_module(packing).open(stream)) if packing else stream


def pieces(path: str, wide_encoding: str = "") -> Generator[bytes, None, None]:
    """All of a file, unpacked; and in UTF-8 if it has a wide encoding."""
    with library.reading(path, "text"), ExitStack() as stack:
        stream = _unpacked(path, stack)
        decoder = codecs.getincrementaldecoder(wide_encoding)() if wide_encoding else None
        try:
            while piece := stream.read(_PIECE):
                yield decoder.decode(piece).encode() if decoder else piece
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError as error:
            reason = getattr(error, "reason", error)
            raise Fault(f"'{path}' is not valid {wide_encoding} text ({reason})", "Save it again as UTF-8.") from None
        except GeneratorExit:
            return


class Block(NamedTuple):
    """The bytes from `start` up to `end`, which begin with the file's `line`, counted from 1."""

    start: int
    end: int
    line: int


def _line_end_before(data: bytearray, limit: int) -> int:
    """Where the last whole line before the limit ends, or 0. A return at the limit may be half of a line end."""
    return data.rfind(b"\n", 0, limit) + 1 or data.rfind(b"\r", 0, max(limit - 1, 0)) + 1


def _row_end(data: bytearray, limit: int) -> int:
    """The same, outside quoted fields. Inch marks do not come in pairs, but then any line ends a row."""
    end = last = _line_end_before(data, limit)
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(_QUOTED_LINES):
        if quotes % 2 == 0:
            return end if end or limit < LONGEST_LINE else last
        earlier = _line_end_before(data, data.rfind(b'"', 0, end) + 1)
        end, quotes = earlier, quotes - data.count(b'"', earlier, end)
    return last


def blocks(source: Iterable[bytes], size: int, path: str) -> Iterator[tuple[Block, bytes]]:
    """Each has about `size` bytes, or more if one row has."""
    held, start, line, limit = bytearray(), 0, 1, size

    def taken(count: int) -> tuple[Block, bytes]:
        nonlocal start, line
        block, data = Block(start, start + count, line), bytes(memoryview(held)[:count])
        del held[:count]
        start, line = block.end, line + data.count(b"\n")
        if b"\r" in data:
            line += data.count(b"\r") - data.count(b"\r\n")
        return block, data

    for piece in source:
        held += piece
        while len(held) > limit:
            if end := _row_end(held, limit):
                yield taken(end)
            elif limit >= LONGEST_LINE:
                raise Fault(f"'{path}' has a line of more than {limit:,} bytes", USE_IMPORT)
            limit = size if end else 2 * limit
    if held:
        yield taken(len(held))


class _Forward:
    """A file that can be read only from its start."""

    def __init__(self, file: Stamp, wide_encoding: str):
        self.source, self.position, self._held = (file, wide_encoding), 0, b""
        self._pieces = pieces(file.path, wide_encoding)

    def take(self, start: int, end: int) -> bytes:
        found = []
        while self.position < end and (piece := self._held or next(self._pieces, b"")):
            used = min(len(piece), end - self.position)
            found.append(piece[max(start - self.position, 0) : used])
            self._held, self.position = piece[used:], self.position + used
        return b"".join(found)

    def has_more(self) -> bool:
        self._held = self._held or next(self._pieces, b"")
        return bool(self._held)

    def close(self) -> None:
        self._pieces.close()


_PAUSED: list[_Forward] = []
"""A process takes its partitions in order, so by going on from the last it unpacks a file just once in a pass."""
_LOCK = threading.Lock()


@atexit.register
def _close_paused(kept: int = 0) -> None:
    with _LOCK:
        while len(_PAUSED) > kept:
            _PAUSED.pop(0).close()


def read_forward(file: Stamp, wide_encoding: str, start: int, end: int) -> bytes:
    """Some of what `pieces` gives."""
    with _LOCK:
        before = [own for own in _PAUSED if own.source == (file, wide_encoding) and own.position <= start]
        reader = max(before, key=lambda own: own.position, default=None) or _Forward(file, wide_encoding)
        if before:
            _PAUSED.remove(reader)
    data = reader.take(start, end)
    if reader.has_more():
        with _LOCK:
            _PAUSED.append(reader)
        _close_paused(kept=_MOST_PAUSED)
    return data
