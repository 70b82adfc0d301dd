"""Inputs that once took for ever, or gave an internal error."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import fault_of, sample

import glimpy
from glimpy.values.vectors import Vector


def test_a_dump_that_was_packed_again_and_damaged_is_called_damaged():
    session = sample("$dump 'plain.dump'")
    with zipfile.ZipFile("plain.dump") as plain, zipfile.ZipFile("packed.dump", "w", zipfile.ZIP_LZMA) as packed:
        for name in plain.namelist():
            packed.writestr(name, plain.read(name))
    session.run("$restore 'packed.dump'")
    data = Path("packed.dump").read_bytes()
    Path("packed.dump").write_bytes(data[:60] + b"\xff" * 40 + data[100:])
    assert "is damaged" in fault_of(session, "$restore 'packed.dump'").message


@pytest.mark.parametrize("term", ["%symm(a,b)", "%versus(a,b)"])
def test_a_term_in_pairs_labels_only_the_levels_that_occur(term, monkeypatch):
    def fitted(levels):
        session = glimpy.Session()
        session.load({"a": [1, 2, 3, 1, 2, 3], "b": [2, 3, 1, 3, 1, 2], "y": [3, 1, 4, 1, 5, 9]})
        session.run(f"$factor a {levels} b {levels} $yvar y $fit {term} $extract %pe")
        return session["%pe"]

    expected, labels, counts = fitted(3), Vector.labels, []
    monkeypatch.setattr(Vector, "labels", lambda self, levels: counts.append(len(levels)) or labels(self, levels))
    np.testing.assert_allclose(fitted(100_000), expected)
    assert max(counts) < 10


def test_more_folds_than_units_leave_out_one_at_a_time_only_for_few_units():
    script = "$yvar y $penalty (folds={} steps=4) lasso $fit x"
    assert sample(script.format("1e30"))["%lambda"] == sample(script.format(12))["%lambda"]
    session = glimpy.Session()
    session.load({"x": np.arange(3000), "y": np.arange(3000) % 7})
    assert "folds need as many units, and the fit has 3000" in fault_of(session, script.format("1e9")).message
