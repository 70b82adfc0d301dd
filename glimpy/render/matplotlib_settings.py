"""Borrows matplotlib, whose settings belong to the whole process, and gives it back as it was."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from glimpy.faults import Fault

_IN_USE = threading.Lock()
_OURS = {"text.parse_math": False, "text.hinting": "no_hinting", "svg.hashsalt": "glimpy", "pdf.fonttype": 42}
"""Text stays text, and is as wide in every format. Journals ask for TrueType, which is type 42, and refuse type 3."""
_FOLDERS = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")


@contextmanager
def borrowed() -> Iterator[None]:
    """One thread at a time, with the defaults: a user's matplotlibrc may ask for TeX, or for fonts that are absent."""
    with _IN_USE, _quiet():
        if "matplotlib.font_manager" not in sys.modules:
            _load()
        import matplotlib

        defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
        with matplotlib.rc_context(defaults | _OURS):
            yield


@contextmanager
def _quiet() -> Iterator[None]:
    """A home folder that cannot be written only costs matplotlib its font cache, which it says at length.

    warnings.catch_warnings would also silence other threads, and drop any filter that they added meanwhile.
    """
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module=r"(matplotlib|glimpy\.render)\.")
    filters: Any = warnings.filters
    ours = next(entry for entry in filters if "glimpy" in getattr(entry[3], "pattern", ""))
    try:
        yield
    finally:
        logger.setLevel(level)
        with suppress(ValueError):
            filters.remove(ours)


def _load() -> None:
    """As it loads, matplotlib refuses an MPLBACKEND that is not installed, though writing a file needs none; and it
    would keep its cache under a relative XDG folder."""
    relative = [name for name in _FOLDERS if not os.path.isabs(os.environ.get(name, ""))]
    unwanted = relative if "matplotlib" in sys.modules else [*relative, "MPLBACKEND"]
    hidden = {name: os.environ.pop(name) for name in unwanted if name in os.environ}
    try:
        import matplotlib.font_manager
    except (OSError, ValueError) as error:
        raise Fault(f"matplotlib cannot start: {error}", "Check that any matplotlibrc is text in UTF-8.") from None
    finally:
        os.environ.update(hidden)
    if backend := hidden.get("MPLBACKEND"):
        # The host's own plots are still to have it.
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
