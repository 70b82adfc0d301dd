"""Calling on the libraries that read other programs' files."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from glimpy.faults import Fault

_LONGEST_REASON = 100


def reason(error: BaseException) -> str:
    """The start of what a library says went wrong, without any bytes of the file that cannot be printed."""
    return "".join(filter(str.isprintable, str(error).partition("\n")[0][:_LONGEST_REASON])) or type(error).__name__


def is_unsupported(error: BaseException) -> bool:
    """Whether the file is sound, but the library cannot read it."""
    return isinstance(error, NotImplementedError) or bool(re.search("(?i)not (yet )?(support|implement)", str(error)))


def _hint(error: BaseException, kind: str) -> str:
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return "Check the file, its permissions and the disk that it is on."
    if isinstance(error, UnicodeError) or re.search("utf-?8|encoding", str(error), re.IGNORECASE):
        return "It may be in another encoding, or damaged." if "text" not in kind else "Save it as UTF-8."
    if is_unsupported(error):
        return "It uses a feature that cannot be read. Save it again in a plainer form."
    # Of the kinds that are read, only these can have a password.
    has_passwords = re.search("workbook|zip|SAS", kind)
    return "Is it damaged, or protected by a password?" if has_passwords else "Is it damaged, or cut short?"


@contextmanager
def reading(file: str, kind: str) -> Iterator[None]:
    """These readers raise errors of many types, and a Rust panic is not even an Exception."""
    try:
        yield
    except (Fault, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise Fault(f"'{file}' cannot be read as {kind}: {reason(error)}", _hint(error, kind)) from None


def from_stats_extra(package: str, files: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        hint = f"In glimpy's source folder run: pip install '.[stats]'; or just: pip install {package}"
        raise Fault(f"{files} files need the stats extra", hint) from None
