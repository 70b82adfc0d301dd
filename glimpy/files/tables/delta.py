"""Delta tables. Such a folder keeps the files that were replaced, and only its log says which are current."""

import json
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from glimpy.faults import Fault
from glimpy.files.tables.formats import library

LOG = "_delta_log"
REWRITE = "Read it with the program that made it, and write it out as plain Parquet."
_COMMIT = re.compile(r"(?P<version>\d{20})\.json")
_CHECKPOINT = re.compile(r"(?P<version>\d{20})\.checkpoint(?:\.\d{10}\.(?P<parts>\d{10}))?\.parquet")
_LATEST_PROTOCOL = 3
_KNOWN_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "vacuumProtocolCheck", "v2Checkpoint"}
_KNOWN_FEATURES |= {"typeWidening", "typeWidening-preview", "variantType", "variantType-preview"}
"""A table may declare these. Where the use of one would change what is read, that use is refused."""


class Snapshot(NamedTuple):
    """A table's latest `version`. `files` gives the values of the partition columns, by each current file's path."""

    version: int
    files: dict[str, dict[str, str | None]]


def _refusal(folder: str, reason: str) -> Fault:
    return Fault(f"'{folder}' is a Delta table that cannot be read: {reason}", REWRITE)


def _log_files(folder: str) -> tuple[int, list[str]]:
    """The latest version, and what leads to it: the last whole checkpoint, and every commit since."""
    names = sorted(os.listdir(os.path.join(folder, LOG)))
    commits = {int(found["version"]): name for name in names if (found := _COMMIT.fullmatch(name))}
    checkpoints: dict[tuple[int, int], list[str]] = {}
    for found in filter(None, map(_CHECKPOINT.fullmatch, names)):
        checkpoints.setdefault((int(found["version"]), int(found["parts"] or 1)), []).append(found[0])
    whole = [(version, own) for (version, parts), own in checkpoints.items() if len(own) == parts]
    start, checkpoint = max(whole, default=(-1, []))
    latest = max([0, start, *commits])
    if (lost := next((own for own in range(start + 1, latest + 1) if own not in commits), None)) is not None:
        raise _refusal(folder, f"its log lacks version {lost}")
    return latest, [*checkpoint, *(commits[version] for version in range(start + 1, latest + 1))]


def _actions(path: str) -> Iterator[dict[str, Any]]:
    if path.endswith(".json"):
        with open(path, "rb") as stream:
            actions = [json.loads(line) for line in stream if line.strip()]
        # A commit may remove a file and add it again, in either order.
        return iter(sorted(actions, key=lambda action: "add" in action))
    import polars

    scan = polars.scan_parquet(path, glob=False, hive_partitioning=False)
    wanted = {"add", "metaData", "protocol", "sidecar"} & set(scan.collect_schema())
    return scan.select(sorted(wanted)).collect().iter_rows(named=True)


def _mapping(stored: Any) -> dict[str, Any]:
    """A checkpoint may have it as a list of keys and values."""
    return stored if isinstance(stored, dict) else {pair["key"]: pair["value"] for pair in stored or ()}


def _check_readable(folder: str, latest: dict[str, Any], added: dict[str, Any]) -> None:
    protocol, settings = latest["protocol"], _mapping(latest["metaData"].get("configuration"))
    if unknown := sorted(set(protocol.get("readerFeatures") or ()) - _KNOWN_FEATURES):
        raise _refusal(folder, f"it needs the feature {unknown[0]}")
    if protocol["minReaderVersion"] > _LATEST_PROTOCOL:
        raise _refusal(folder, f"it needs a reader of version {protocol['minReaderVersion']}")
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise _refusal(folder, "it uses column mapping")
    if "sidecar" in latest:
        raise _refusal(folder, "its checkpoint has sidecar files")
    if any((add.get("deletionVector") or {}).get("storageType") for add in added.values()):
        raise _refusal(folder, "it marks deleted rows by deletion vectors")
    if elsewhere := [path for path in added if re.match(r"\w+:/|/|\.\./", path)]:
        raise _refusal(folder, f"its file '{elsewhere[0]}' lies outside it")


def snapshot(folder: str) -> Snapshot:
    added: dict[str, Any] = {}
    latest: dict[str, Any] = {}
    with library.reading(os.path.join(folder, LOG), "the log of a Delta table"):
        version, names = _log_files(folder)
        for action in (action for name in names for action in _actions(os.path.join(folder, LOG, name))):
            if removed := action.get("remove"):
                added.pop(unquote(removed["path"]), None)
            if (add := action.get("add")) and add["path"]:
                added[unquote(add["path"])] = add
            latest |= {kind: own for kind, own in action.items() if isinstance(own, dict) and any(own.values())}
        if lacking := sorted({"protocol", "metaData"} - latest.keys()):
            raise _refusal(folder, f"its log has no {lacking[0]}")
        _check_readable(folder, latest, added)
        headings = latest["metaData"].get("partitionColumns") or ()
        files = {}
        for path, add in added.items():
            values = _mapping(add.get("partitionValues"))
            files[os.path.normpath(os.path.join(folder, path))] = {key: values.get(key) or None for key in headings}
    return Snapshot(version, files)
