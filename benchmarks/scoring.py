"""Times Model.predict beside glum's on the tariff, and measures the memory that scoring a file takes.

python benchmarks/scoring.py [--rows N] [--repeats N] [predict] [files]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
import polars
from problems import tariff

import glimpy


def labelled_frame(rows: int) -> tuple[pandas.DataFrame, str]:
    """The tariff with its factors as categoricals of text, which is the form that glum takes; and the script for it."""
    problem = tariff(rows)
    frame = pandas.DataFrame(problem.columns)
    for name in problem.factors:
        labels = [f"level {level:03d}" for level in range(1, frame[name].max() + 1)]
        frame[name] = pandas.Categorical.from_codes(frame[name] - 1, labels)
    script = f"$yvar y $error p $offset o $fit {' + '.join(problem.factors + problem.variates)}"
    return frame.drop(columns="extra"), script


def predict(rows: int, repeats: int) -> None:
    from glum import GeneralizedLinearRegressor

    frame, script = labelled_frame(rows)
    features, offsets = frame.drop(columns=["y", "o"]), frame.o.to_numpy()
    ours = glimpy.Model(script).fit(frame)
    theirs = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True).fit(
        features, frame.y, offset=offsets
    )
    print("| rows | glimpy ms | glum ms | glum's time over ours | largest relative difference |\n|---|---|---|---|---|")
    for count in (rows, 1000, 1):
        new, their_new = frame[:count], features[:count]
        runs = {"ours": [], "theirs": []}
        for _ in range(repeats):
            start = time.perf_counter()
            own = ours.predict(new)
            middle = time.perf_counter()
            other = theirs.predict(their_new, offset=offsets[:count])
            runs["ours"].append(middle - start)
            runs["theirs"].append(time.perf_counter() - middle)
        one, two = (1000 * statistics.median(seconds) for seconds in runs.values())
        print(f"| {count:,} | {one:.3g} | {two:.3g} | {two / one:.1f} | {np.abs(own / other - 1).max():.0e} |")


def scored(script: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of a process that runs the script."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "glimpy", "-c", script], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def write_files(folder: Path, rows: int) -> None:
    frame, script = labelled_frame(rows)
    (folder / "script").write_text(script)
    table = polars.from_pandas(frame.round(4)).with_columns(polars.col(polars.Categorical).cast(polars.String))
    table[:20_000].write_csv(folder / "fit.csv")
    for times in (1, 10):
        ids = polars.format("P{}", polars.int_range(polars.len())).alias("id")
        whole = polars.concat([table] * times).with_columns(ids)
        whole.write_csv(folder / f"{times}.csv")
        whole.write_parquet(folder / f"{times}.parquet")


def files(rows: int, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child starts with the peak memory of its parent, so the files are made elsewhere.
        subprocess.run([sys.executable, __file__, "--rows", str(rows), "--write", name], check=True)
        fit = f"$import 'fit.csv' {(folder / 'script').read_text()}"
        print("| file | rows | seconds | peak MB |\n|---|---|---|---|")
        for suffix in ("csv", "parquet"):
            for times in (1, 10):
                seconds, peak = scored(f"{fit} $predict (into='out.{suffix}' keep='id') '{times}.{suffix}'", folder)
                print(f"| {suffix} | {rows * times:,} | {seconds:.1f} | {peak:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=["files", "predict"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        write_files(options.write, options.rows)
    for task in () if options.write else options.tasks:
        {"predict": predict, "files": files}[task](options.rows, options.repeats)


if __name__ == "__main__":
    main()
