"""Puts several new files in the place of old ones: all of them, or none.

The new files are written in a hidden folder beside their places. This module is also run as a small process of its
own, which waits for glimpy to end and tidies up if glimpy was killed. So it imports nothing of glimpy's.
"""

import json
import os
import shutil
import stat
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

_MOVES = "moves.json"
"""Lists the new files and their places, and exists only while they are being moved there."""
_REMOVALS = 5
"""The folder is removed so many times at most, since a worker may still be adding a file to it."""


def _tidy(folder: str) -> None:
    """Undoes any moves that were not finished, then removes the folder. It stays if an old file cannot be put back."""
    with suppress(FileNotFoundError, ValueError), open(os.path.join(folder, _MOVES), encoding="utf-8") as stream:
        for new, place, had_file in json.load(stream):
            if os.path.exists(new + ".old"):
                os.replace(new + ".old", place)
            elif not had_file and not os.path.exists(new) and os.path.exists(place):
                os.remove(place)
    for _ in range(_REMOVALS):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _watched(folder: str) -> Iterator[None]:
    watcher = None
    # In an embedded or frozen Python, the executable is some other program.
    if os.path.basename(sys.executable or "").lower().startswith("python") and not getattr(sys, "frozen", False):
        with suppress(OSError):
            watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
    try:
        yield
    finally:
        if watcher:
            with watcher:
                watcher.kill()


@contextmanager
def hidden_folder(parent: str) -> Iterator[str]:
    """One that whoever may write in `parent` may write in, as a worker of another user must. It does not last."""
    folder = os.path.join(parent, f".glimpy-{os.urandom(8).hex()}")
    with _watched(folder):
        os.mkdir(folder, 0o700)
        try:
            with suppress(OSError):
                # Others cannot list it, so they cannot find the files before those have their own modes.
                os.chmod(folder, (stat.S_IMODE(os.stat(parent).st_mode) | stat.S_IRWXU) & ~0o044)
            yield folder
        finally:
            _tidy(folder)


def move_all(folder: str, files: Sequence[str], names: Sequence[str]) -> None:
    """Gives the `files` of a hidden folder these `names`. If this fails, the folder's end brings the old ones back.

    Each takes the mode of the file that it replaces, or else of the first that is replaced.
    """
    places = [os.path.realpath(name) for name in names]
    modes = {place: stat.S_IMODE(os.stat(place).st_mode) for place in places if os.path.exists(place)}
    for file, place in zip(files, places):
        mode = modes.get(place, next(iter(modes.values()), None))
        if mode is not None and mode != stat.S_IMODE(os.stat(file).st_mode):
            os.chmod(file, mode)
    moves = [(file, place, place in modes) for file, place in zip(files, places)]
    with open(os.path.join(folder, _MOVES), "x", encoding="utf-8") as stream:
        json.dump(moves, stream)
    # All the old files go first, so that old and new are never there together.
    for file, place, had_file in moves:
        if had_file:
            os.replace(place, file + ".old")
    for file, place, _ in moves:
        os.replace(file, place)
    os.remove(os.path.join(folder, _MOVES))


if __name__ == "__main__":
    sys.stdin.buffer.read()
    _tidy(sys.argv[1])
