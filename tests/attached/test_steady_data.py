"""Values that were cached in one pass are never paired with other data in the next."""

import os

import dask.dataframe
import numpy as np
import pandas
import pytest
from helpers import fault_of, last

import glimpy
from glimpy.models.unavailable import UnitsAttached
from glimpy.numeric.partitions.pieces import total


def _line(rows=400):
    random = np.random.default_rng(1)
    x = random.normal(size=rows)
    return pandas.DataFrame({"x": x, "y": 2 * x + random.normal(size=rows) / 100, "key": np.arange(rows) % 7})


def _loaded(frame):
    session = glimpy.Session()
    session.load(frame)
    return session


def _slope(session):
    session.run("$yvar y $fit x")
    return session["%pe"][1]


def test_rows_in_another_order_are_a_fault_whose_hint_mends_it():
    frame = dask.dataframe.from_pandas(_line(), npartitions=4).map_partitions(lambda own: own.sample(frac=1))
    session = _loaded(frame)
    session.run("$describe x")
    fault = fault_of(session, "$yvar y $fit x")
    assert "column y of the Dask frame has changed its values or their order" in fault.message
    assert "persist()" in fault.hint
    session.load(frame.persist())
    session.run("$describe x")
    assert _slope(session) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("kind", ["float64", "bool", "Int64", "category", "object", "string", "datetime64[ns]"])
def test_two_values_that_change_places_are_found_in_a_column_of_any_type(kind):
    values = pandas.Series(np.arange(400) % 2)
    table = _line().assign(z=(values.astype(str) + "a" if kind in ("object", "string") else values).astype(kind))
    order = list(range(400))
    session = _loaded(dask.dataframe.from_map(lambda _: table.iloc[order], [0], meta=table[:0]))
    session.run("$describe x")
    order[200:202] = 201, 200
    assert "column z" in fault_of(session, "$calc %sum(x * z)").message


def test_a_failed_pass_leaves_nothing_to_be_paired_with_later_rows():
    frame = dask.dataframe.from_pandas(_line(), npartitions=4).map_partitions(lambda own: own.sample(frac=1))
    session = _loaded(frame)

    def refuse(x):
        raise UnitsAttached("not at unit 1")

    with pytest.raises(UnitsAttached, match="not at unit 1"):
        total(refuse, session.workspace.names["X"])
    assert last(session.run("$look %sum((y - 2*x)**2)"), "values").rows[0].popitem()[1] < 0.1


@pytest.mark.sweep
def test_dasks_own_rearrangements_and_an_unused_random_column_are_taken():
    frame = dask.dataframe.from_pandas(_line(), npartitions=4)
    keys = dask.dataframe.from_pandas(pandas.DataFrame({"key": range(7), "w": range(7)}), npartitions=2)
    noisy = frame.map_partitions(lambda own: own.assign(noise=np.random.default_rng().random(len(own))))
    for own in (frame.shuffle("key"), frame.merge(keys), frame.set_index("key"), noisy):
        session = _loaded(own)
        session.run("$describe x")
        assert _slope(session) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("is_attached_again", [True, False])
def test_a_file_rewritten_with_the_same_size_and_time_gives_no_stale_values(tmp_path, is_attached_again):
    path, session = tmp_path / "d.csv", glimpy.Session()
    path.write_text("x\n1\n2\n")
    session.run(f"$attach '{path}' $calc %a = %sum(x)")
    before = path.stat()
    path.write_text("x\n7\n8\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    session.run(f"$attach '{path}'" * is_attached_again + " $calc %b = %sum(x)")
    assert (session["%a"], session["%b"]) == (3, 15)


def test_rows_that_move_between_partitions_of_one_size_are_a_fault():
    table = _line()
    shuffled = dask.delayed(table.sample, pure=False)(frac=1)
    session = _loaded(dask.dataframe.from_delayed([shuffled.head(200), shuffled.tail(200)], meta=table[:0]))
    assert "has changed its values or their order" in fault_of(session, "$calc %sum(x)").message
