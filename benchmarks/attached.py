"""Times fits to attached data on local Dask workers. The files are made in a temporary folder, and removed.

python benchmarks/attached.py [--workers N] [--folder PATH] tariff [ROWS ...]
python benchmarks/attached.py [--workers N] [--repeats N] dense [ROWS]

The tariff's memory is the largest sum of the resident sizes of this process and its workers, seen every 50 ms.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import threading
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from problems import TARIFF_LEVELS

import glimpy

ROWS_A_FILE = 2**20
FACTORS = [f"f{j}" for j in range(len(TARIFF_LEVELS))]
VARIATES = 20


def write_tariff(folder: str, rows: int) -> None:
    """As the tariff of problems.py, with the same shares and effects in every file."""
    import polars

    random = np.random.default_rng(2)
    laws = [(random.uniform(0.1, 1, levels), random.normal(0, 0.2, levels)) for levels in TARIFF_LEVELS]
    for number, start in enumerate(range(0, rows, ROWS_A_FILE)):
        count = min(ROWS_A_FILE, rows - start)
        columns, eta = {}, np.full(count, -1.5)
        for name, (shares, effects) in zip(FACTORS, laws):
            codes = random.choice(len(shares), count, p=shares / shares.sum())
            columns[name] = (codes + 1).astype(np.int16)
            eta += effects[codes]
        for name, slope in (("x0", 0.2), ("x1", -0.1), ("x2", 0.05)):
            columns[name] = random.standard_normal(count)
            eta += slope * columns[name]
        columns["exposure"] = random.uniform(0.1, 1, count)
        columns["y"] = random.poisson(np.exp(eta) * columns["exposure"]).astype(np.int16)
        polars.DataFrame(columns).write_parquet(f"{folder}/{number}.parquet")


@contextmanager
def watching_memory():
    peak, done, own = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.05):
            peak[0] = max(peak[0], sum(process.memory_info().rss for process in (own, *own.children())))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def fit_tariff(folder: str, rows: int, workers: int) -> str:
    session = glimpy.Session()
    session.run(f"$cluster {workers or ''}")
    traffic, declared = session.interpreter.cluster.traffic, " ".join(map("{} {}".format, FACTORS, TARIFF_LEVELS))
    with watching_memory() as peak:
        began = time.perf_counter()
        session.run(f"$attach '{folder}' $factor {declared} $yvar y $error p $offset %log(exposure)")
        session.run(f"$fit {'+'.join(FACTORS)} + x0 + x1 + x2 $display e")
        seconds = time.perf_counter() - began
    session.run("$cluster")
    stored = sum(path.stat().st_size for path in Path(folder).iterdir())
    errors = np.abs(session["%pe"][-3:] - [0.2, -0.1, 0.05]) / session["%se"][-3:]
    return (
        f"| {rows:,} | {stored / 1e6:,.0f} | {seconds:.1f} | {seconds / rows * 1e6:.2f} | {peak[0] / 1e6:,.0f} | "
        f"{traffic.passes} | {traffic.sent / traffic.passes / 1e6:.2f} | "
        f"{traffic.received / traffic.passes / 1e6:.2f} | {errors.max():.1f} |"
    )


def in_own_process(work, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def tariff(options: argparse.Namespace) -> None:
    print(
        "| rows | files MB | s | s a million rows | peak MB | passes | MB sent a pass | MB received a pass | "
        "slopes' largest z from the truth |\n|---|---|---|---|---|---|---|---|---|"
    )
    for rows in options.rows or [2_000_000, 8_000_000]:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            in_own_process(write_tariff, folder, rows)
            print(in_own_process(fit_tariff, folder, rows, options.workers), flush=True)


def dense_block(number: int, rows: int):
    import pandas

    random, slopes = np.random.default_rng([1, number]), np.random.default_rng(1).normal(0, 0.2, VARIATES)
    columns = {f"x{j}": random.standard_normal(rows) for j in range(VARIATES)}
    eta = sum(column * slope for column, slope in zip(columns.values(), slopes)) - 0.5
    return pandas.DataFrame(columns | {"y": (eta > random.logistic(size=rows)) * 1.0})


def dense(options: argparse.Namespace) -> None:
    """A logistic fit. Both start from data that the same workers hold, each in the form that it likes best."""
    import dask
    import dask.dataframe
    from dask_glm import algorithms, families
    from distributed import Client, LocalCluster, wait

    warnings.simplefilter("ignore")
    rows, blocks = (options.rows or [4_000_000])[0], 4 * options.workers
    names = [f"x{j}" for j in range(VARIATES)]

    def ours(frame, x, y):
        session = glimpy.Session()
        session.load(frame)
        session.run(f"$yvar y $error b $fit {'+'.join(names)} $display e")
        return session["%pe"]

    contenders = {
        "glimpy": ours,
        "dask-glm, L-BFGS": lambda frame, x, y: algorithms.lbfgs(x, y, family=families.Logistic),
        "dask-glm, Newton": lambda frame, x, y: algorithms.newton(x, y, family=families.Logistic),
    }
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=options.workers, **settings) as cluster, Client(cluster):

        def held(count: int):
            frame = dask.dataframe.from_map(dense_block, range(blocks), rows=count // blocks).persist()
            x, y = frame.assign(one=1.0)[["one", *names]].to_dask_array(lengths=True), frame["y"].to_dask_array(True)
            data = (frame, *dask.persist(x, y))
            wait(data)
            return data

        # Imports and compilation are not what is being measured.
        for contender in contenders.values():
            contender(*held(40_000))
        data, runs = held(rows), {who: [] for who in contenders}
        for _ in range(options.repeats):
            for who, contender in contenders.items():
                began = time.perf_counter()
                runs[who].append((np.asarray(contender(*data)), time.perf_counter() - began))
    medians = {who: statistics.median(seconds for _, seconds in done) for who, done in runs.items()}
    print("| program | median s | times glimpy's | largest difference |\n|---|---|---|---|")
    for who, seconds in medians.items():
        difference = np.abs(runs[who][0][0] - runs["glimpy"][0][0]).max()
        print(f"| {who} | {seconds:.3g} | {seconds / medians['glimpy']:.1f} | {difference:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", choices=("tariff", "dense"))
    parser.add_argument("rows", nargs="*", type=int)
    parser.add_argument("--workers", type=int, default=2, help="for the tariff, 0 is this process")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", help="where to make the files, which take about 35 bytes a row")
    options = parser.parse_args()
    {"tariff": tariff, "dense": dense}[options.problem](options)


if __name__ == "__main__":
    main()
