"""Finding, reading and safely writing files."""

import errno
import io
import mmap
import os
import re
import shutil
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, TextIO

from glimpy import limits
from glimpy.faults import Fault, near_names
from glimpy.language.decoding import decode
from glimpy.language.sources import Source

_SMALL_UNPACKED = 200_000_000
_PACKED = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh[1-9]1AY&SY)|(?P<lzma>\xfd7zXZ\0)")
"""Each group is named for the module that unpacks it."""
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d{1,9})")
_MOST_LINKS = 40
_WRITING_HINTS = {
    errno.EFBIG: "This disk, or a limit that is set for you, allows no file so large.",
    errno.EISDIR: "That is a folder; name a file.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


def in_any_case(base: Path, name: str) -> Path | None:
    """Files from DOS are named in whatever letter case, and with backslashes."""
    with suppress(OSError, ValueError):
        return _in_any_case(base, name)
    return None


def _in_any_case(base: Path, name: str) -> Path | None:
    wanted = Path(os.path.expanduser(name))
    if (base / wanted).exists():
        return base / wanted
    path = base
    for part in Path(os.path.expanduser(name.replace("\\", "/"))).parts:
        if (path / part).exists():
            path = path / part
        elif path.is_dir() and (same := sorted(p for p in path.iterdir() if p.name.casefold() == part.casefold())):
            path = same[0]
        else:
            return None
    return path


def find(name: str, beside: Path | None = None, at: int | None = None, suffix: str = "") -> Path:
    """Looks beside the file that names it, then in the working folder."""
    bases = [beside, Path()] if beside else [Path()]
    is_folder = False
    for candidate in dict.fromkeys([name, name + suffix]):
        for path in filter(None, (in_any_case(base, candidate) for base in bases)):
            if not path.is_dir():
                return path
            is_folder = True
    if is_folder and name:
        raise Fault(f"cannot find the file '{name}': that is a folder", "Name a file in it.", at)
    near = ""
    with suppress(OSError, ValueError):
        near = near_names(Path(name).name, os.listdir(((beside or Path()) / name).parent))
    raise Fault(
        f"cannot find the file '{name}'", near or "It is looked for beside the script, then in the working folder.", at
    )


def check_unpacked(size: int, packed: int) -> None:
    limits.UNPACKED_BYTES.check(size)
    if size > _SMALL_UNPACKED:
        limits.PACKING_RATIO.check(size / max(packed, 1), "If the file is sound, unpack it first.")


def read_bytes(path: Path) -> bytes:
    """Unpacked, if it is gzip, bzip2 or xz."""
    try:
        status = path.stat()
        if stat.S_ISCHR(status.st_mode) and path.name not in ("stdin", "null"):
            raise Fault(f"'{path}' is a device, not a file")
        limits.UNPACKED_BYTES.check(status.st_size)
        data = path.read_bytes()
    except OSError as error:
        raise Fault(f"cannot read '{path}': {error.strerror}") from None
    return unpacked(data, str(path))


def start_of(path: str, size: int, unpack: bool = True) -> bytes:
    """A plain file's first bytes. A packed one that is damaged gives them as they are, and is a fault when read."""
    try:
        with open(path, "rb") as stream:
            start = stream.read(size)
    except OSError as error:
        raise Fault(f"cannot read '{path}': {error.strerror}") from None
    if unpack and (mark := _PACKED.match(start)):
        module = import_module(str(mark.lastgroup))
        with suppress(OSError, EOFError, getattr(module, "LZMAError", zlib.error)), module.open(path) as packed:
            start = packed.read(size)
    return start


def mapped(path: Path, least: int) -> mmap.mmap | None:
    """A plain file that is not packed and has at least so many bytes, without the time that copying it would take."""
    with suppress(OSError, ValueError):
        if path.is_file() and least <= path.stat().st_size <= limits.UNPACKED_BYTES.most:
            with path.open("rb") as stream:
                if not _PACKED.match(stream.read(16)):
                    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def unpacked(data: bytes, name: str) -> bytes:
    if not (mark := _PACKED.match(data)):
        return data
    packing = str(mark.lastgroup)
    module = import_module(packing)
    pieces, size, packed = [], 0, io.BytesIO(data)
    try:
        with module.open(packed) as stream:
            while piece := stream.read(2**24):
                pieces.append(piece)
                size += len(piece)
                check_unpacked(size, packed.tell())
    except (OSError, EOFError, getattr(module, "LZMAError", zlib.error)):
        raise Fault(f"'{name}' is a damaged {packing} file", "Pack it again from the original.") from None
    return b"".join(pieces)


def read_source(path: Path) -> Source:
    return Source(str(path), decode(read_bytes(path), f"'{path}'")[0], folder=path.parent)


def cannot_write(name: object, error: OSError | ValueError, at: int | None = None) -> Fault:
    reason = error.strerror if isinstance(error, OSError) and error.strerror else error
    hint = next((own for number, own in _WRITING_HINTS.items() if os.strerror(number) in str(reason)), None)
    return Fault(
        f"cannot write '{name}': {reason}", hint or "Check the folder, its permissions and the free space.", at
    )


def _descriptor(name: str) -> re.Match[str] | None:
    """Whether a name such as /dev/stdout leads to a file that is already open, whatever that file is called."""
    for _ in range(_MOST_LINKS):
        name = os.path.join(os.path.realpath(os.path.dirname(name)), os.path.basename(name))
        if (found := _DESCRIPTOR.fullmatch(name)) or not os.path.islink(name):
            return found
        name = os.path.join(os.path.dirname(name), os.readlink(name))
    return None


def _written_through(name: str, descriptor: re.Match[str] | None) -> BinaryIO:
    for earlier in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            earlier.flush()
    # Our own descriptor is shared, not opened again, so that what is printed next comes after this.
    own = descriptor and descriptor["process"] in (None, os.path.basename(os.path.realpath("/proc/self")))
    return open(os.dup(int(descriptor["number"])), "wb") if descriptor and own else open(name, "ab")


def started_afresh(name: str) -> TextIO:
    """A text file that is emptied first, unless it is an open descriptor, which keeps what it held."""
    target = os.path.expanduser(name)
    descriptor = _descriptor(target)
    stream = _written_through(target, descriptor) if descriptor else open(target, "wb")  # noqa: SIM115
    return io.TextIOWrapper(stream, encoding="utf-8", errors="replace")


def flush_folder(folder: str) -> None:
    """Its list of names, to the disk. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _flush(stream: BinaryIO) -> None:
    stream.flush()
    os.fsync(stream.fileno())


@contextmanager
def _named_when_whole(path: Path) -> Iterator[BinaryIO]:
    """A new file. On Linux it has no name while it is written, so that a process that is killed leaves nothing."""
    try:
        nameless = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (AttributeError, OSError):
        nameless = None
    with path.open("xb") if nameless is None else open(nameless, "w+b") as stream:
        yield stream
        _flush(stream)
        if nameless is not None:
            try:
                # Only when it is given some descriptor does Python make the call that follows the link in /proc.
                os.link(f"/proc/self/fd/{nameless}", path, src_dir_fd=nameless)
            except OSError:
                stream.seek(0)
                with path.open("xb") as copy:
                    shutil.copyfileobj(stream, copy)
                    _flush(copy)


@contextmanager
def replacing(name: str, at: int | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `name` only once it is whole and on the disk.

    A device, a pipe or an open descriptor is written to instead, and keeps what it held.
    """
    if "\0" in name:
        raise cannot_write(name, ValueError("the name holds a null character"), at)
    temporary = None
    try:
        target = os.path.expanduser(name)
        descriptor, path = _descriptor(target), Path(os.path.realpath(target))
        if descriptor or (os.path.lexists(path) and not path.is_file()):
            whole = io.BytesIO()
            yield whole
            with _written_through(target, descriptor) as through:
                through.write(whole.getvalue())
            return
        temporary = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.part")
        with _named_when_whole(temporary) as stream:
            yield stream
        if path.exists():
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        temporary.replace(path)
        flush_folder(str(path.parent))
    except OSError as error:
        raise cannot_write(name, error, at) from None
    finally:
        if temporary:
            with suppress(OSError):
                temporary.unlink()
