"""A dump as a file: a zip of one JSON document and plain arrays."""

import io
import json
import zipfile
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.dumps.consistency import is_consistent
from glimpy.files.dumps.layout import VERSION, Dump, dump_shape
from glimpy.files.dumps.migrations import MIGRATIONS
from glimpy.values.vectors import Value
from glimpy.workspace.workspace import State

FORMAT = "glimpy dump"
_DOCUMENT = "workspace.json"
_DTYPES = ("<f8", "|b1", "|u1", "<u2", "<u4", "<u8", "<i4", "<i8")
_SIGNS_OF_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
# A dump may have been packed again by any method that zipfile reads, and not every Python has them all.
for _module, _error in (("lzma", "LZMAError"), ("compression.zstd", "ZstdError")):
    with suppress(ImportError):
        _SIGNS_OF_DAMAGE += (getattr(import_module(_module), _error),)


class _Members:
    """The arrays of an archive. One that is shared is kept once, and is shared again when read."""

    def __init__(self, archive: zipfile.ZipFile):
        self._archive = archive
        self._names: dict[int, str] = {}
        self.arrays: dict[str, NDArray[Any]] = {}

    def put(self, array: NDArray[Any]) -> Any:
        member = self._names.setdefault(id(array), f"arrays/{len(self._names)}")
        self.arrays[member] = array
        return {"array": member, "dtype": array.dtype.newbyteorder("<").str, "shape": array.shape}

    def get(self, reference: Any) -> NDArray[Any]:
        member, dtype = reference["array"], _DTYPES[_DTYPES.index(reference["dtype"])]
        if member not in self.arrays:
            self.arrays[member] = np.frombuffer(self._archive.read(member), dtype).reshape(reference["shape"])
        return self.arrays[member]

    def check(self, record: Any) -> None:
        if not is_consistent(record):
            raise ValueError("a record contradicts itself")


def write(stream: BinaryIO, names: dict[str, Value], state: State) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        members = _Members(archive)
        document = {"format": FORMAT, "version": VERSION, **dump_shape().write(Dump.of(names, state), members)}
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document))
        for member, array in members.arrays.items():
            archive.writestr(zipfile.ZipInfo(member), array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())


def read(path: Path) -> tuple[dict[str, Value], State]:
    return from_bytes(paths.read_bytes(path), str(path))


def from_bytes(data: bytes, name: str) -> tuple[dict[str, Value], State]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            paths.check_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
            document = json.loads(archive.read(_DOCUMENT))
            version = document.pop("version")
            if document.pop("format") != FORMAT or version < 1:
                raise ValueError("it has another format")
            if version > VERSION:
                message = (
                    f"'{name}' is from a newer glimpy: its format is version {version}, and this reads up to {VERSION}"
                )
                raise Fault(message, "Upgrade glimpy to open it.")
            for older in range(version, VERSION):
                document = MIGRATIONS[older](document)
            dump: Dump = dump_shape().read(document, _Members(archive))
        if not all((*dump.names, *dump.stored)):
            raise ValueError("a name is empty")
        return dump.names, dump.state()
    except _SIGNS_OF_DAMAGE:
        raise Fault(f"'{name}' is damaged, or was not written by $DUMP", "The workspace is unchanged.") from None
