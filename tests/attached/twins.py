"""Runs one script on data that are attached and on the same data in memory, whose results other tests hold to R's."""

import json
import re
from itertools import pairwise

import numpy as np
import polars
import pytest

import glimpy
from glimpy.render.json_lines import json_line


def claims(rows, seed=1):
    """Sorted by region, of which 'west' comes only at the very end. No unit of the kind 4 has a claim."""
    random = np.random.default_rng(seed)
    region = np.sort(random.choice(4, rows, p=[0.4, 0.3, 0.25, 0.05]))
    kind, x, exposure = random.integers(1, 5, rows), random.normal(size=rows), random.uniform(0.2, 1, rows)
    mean = np.exp(0.2 * region + 0.1 * kind + 0.3 * x)
    counts, trials = random.poisson(mean * exposure), random.integers(1, 6, rows)
    return polars.DataFrame(
        {
            "region": np.array(["north", "east", "south", "west"])[region],
            "kind": kind,
            "x": x,
            "age": random.integers(18, 80, rows),
            "z": np.where(random.random(rows) < 0.1, np.nan, random.normal(size=rows)),
            "e": exposure,
            "w": random.choice([0, 1, 2.5], rows, p=[0.1, 0.6, 0.3]),
            "y": counts,
            "none": counts * (kind < 4),
            "wide": random.negative_binomial(2, 2 / (2 + mean)),
            "cost": random.gamma(3, mean / 3),
            "n": trials,
            "r": random.binomial(trials, mean / (1 + mean)),
            "firm": random.integers(1, 40, rows),
        }
    ).fill_nan(None)


def responses(rows):
    """The claims with responses of other kinds. Only the west, and so only the last partition, has the grade 4."""
    table, random = claims(rows), np.random.default_rng(2)
    grade = np.digitize(table["x"].to_numpy() + random.logistic(size=rows), [-1, 0.8]) + 1
    grade[(table["region"] == "west").to_numpy() & (random.random(rows) < 0.5)] = 4
    return table.with_columns(
        share=table["cost"] / (1 + table["cost"]),
        catch=table["wide"] * (random.random(rows) < 0.7),
        grade=grade,
        word=np.array(["car", "bus", "train", "boat"])[grade - 1],
        dead=1 * (random.random(rows) < 0.7),
    )


def write_parts(table, folder, shares=(0, 0.3, 0.3, 0.8, 1)):
    ends = [int(share * len(table)) for share in shares]
    for number, (start, end) in enumerate(pairwise(ends)):
        table[start:end].write_parquet(folder / f"part{number}.parquet")
    table.write_parquet(folder / "whole.parquet")
    return str(folder / "part*.parquet"), str(folder / "whole.parquet")


def twins(files):
    attached, in_memory = glimpy.Session(), glimpy.Session()
    attached.run(f"$attach '{files[0]}'")
    in_memory.run(f"$import '{files[1]}'")
    return attached, in_memory


def _flat(item, path=""):
    if isinstance(item, dict | list):
        for key, own in item.items() if isinstance(item, dict) else enumerate(item):
            if key != "cycles":
                yield from _flat(own, f"{path}/{key}")
    else:
        yield path, re.sub(r"after \d+ cycles", "", item) if isinstance(item, str) else item


def figures(results):
    return dict(_flat([json.loads(json_line(result)) for result in results]))


def assert_alike(sessions, script, tolerance=1e-6):
    found, expected = (figures(session.run(script)) for session in sessions)
    assert expected
    near = {
        k: pytest.approx(v, rel=tolerance, abs=tolerance / 10) if type(v) is float else v for k, v in expected.items()
    }
    assert {key: (found.get(key), own) for key, own in near.items() if found.get(key) != own} == {}
    assert found.keys() == expected.keys()
