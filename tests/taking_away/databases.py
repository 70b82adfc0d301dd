"""Runs a model's SQL on a table, in SQLite and in DuckDB."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas


def _added(cursor, frame):
    return np.array([row[frame.shape[1] :] for row in cursor.fetchall()], dtype=float)


def in_sqlite(sql, frame, table="units"):
    with closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql(table, database, index=False)
        return _added(database.execute(sql), frame)


def in_duckdb(sql, frame, table="units"):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register(table, frame)
        return _added(database.execute(sql), frame)


def check_sql(sql, table, expected, name="units"):
    """Both databases give what is expected, to nine digits, with NULL where that is missing."""
    frame = pandas.DataFrame(table)
    expected = np.reshape(np.where(np.isinf(expected), np.nan, expected), (len(frame), -1))
    for run in (in_sqlite, in_duckdb):
        np.testing.assert_allclose(run(sql, frame, name), expected, rtol=1e-9, atol=1e-15, err_msg=run.__name__)
