"""The CPU quota of a Linux control group, which is how a container or a service is given fewer cores than it sees."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def _words(file: Path) -> list[list[str]]:
    try:
        return [line.split() for line in file.read_text(encoding="utf-8", errors="replace").splitlines()]
    except OSError:
        return []


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's group and of those above it, whose quotas bind it too. See cgroups(7)."""
    memberships = [" ".join(line).split(":", 2) for line in _words(root / "proc/self/cgroup")]
    for mount in _words(root / "proc/self/mountinfo"):
        with suppress(ValueError):
            _, _, _, top, mounted_at, *_, kind, _, options = mount
            if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(",")):
                controller = "cpu" if kind == "cgroup" else ""
                for group in (PurePosixPath(path) for _, names, path in memberships if controller in names.split(",")):
                    below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
                    yield from (root / mounted_at.lstrip("/") / own for own in (below, *below.parents))


def _quotas(root: Path) -> Iterator[float]:
    for group in _groups(root):
        # Version 2 has both numbers in one file. No quota is written as "max" there, and as -1 in version 1.
        lines = (line for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for line in _words(group / name))
        with suppress(ValueError):
            quota, period = (int(word) for line in lines for word in line)
            if quota > 0 and period > 0:
                yield quota / period


def allowed_cores(root: Path = Path("/")) -> int | None:
    """The tightest quota, rounded up to whole cores; or None where there is none."""
    return min(map(math.ceil, _quotas(root)), default=None)
