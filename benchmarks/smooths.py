"""Times a Poisson model with a factor and four smooths against mgcv's bam: python benchmarks/smooths.py [units ...]

Each time is the least of three, from data in memory to estimates with standard errors. bam has discrete=TRUE, which
rounds each variate to 1,000 values, and is given its better number of threads. Ours rounds nothing.

`python benchmarks/smooths.py crossed` times crossed random terms beside %SMOOTH and beside %NS, in seconds of CPU.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from r_peer import run_r

import glimpy

FIT = "$factor a $yvar y $error p $fit a + %smooth(x1) + %smooth(x2) + %smooth(x3) + %smooth(x4) $display e"
BAM = """
suppressMessages(library(mgcv)); given <- commandArgs(TRUE); rows <- as.integer(given[2])
d <- as.data.frame(matrix(readBin(given[1], "double", rows * 6), rows)); names(d) <- c("y", "a", paste0("x", 1:4))
d$a <- factor(d$a); f <- y ~ a + s(x1, bs = "cr") + s(x2, bs = "cr") + s(x3, bs = "cr") + s(x4, bs = "cr")
timed <- function(threads) system.time(m <<- bam(f, poisson, d, discrete = TRUE, nthreads = threads))[["elapsed"]]
cat(min(sapply(rep(c(1, as.integer(given[3])), 2), timed)), sum(m$edf), head(m$linear.predictors, 1000))
"""


def claims(rows: int) -> dict[str, np.ndarray]:
    """A wave, a convex rise, a sharp peak, and a variate with no effect."""
    random = np.random.default_rng(1)
    a, x = random.integers(1, 11, rows), random.random((4, rows))
    eta = np.sin(2 * np.pi * x[0]) / 2 + np.exp(2 * x[1]) / 10 + np.exp(-30 * (x[2] - 0.3) ** 2) + a / 20 - 1
    return {"y": random.poisson(np.exp(eta)), "a": a} | {f"x{place + 1}": values for place, values in enumerate(x)}


def here(columns) -> tuple[float, glimpy.Session]:
    session = glimpy.Session()
    session.load(columns)
    start = time.perf_counter()
    session.run(FIT)
    return time.perf_counter() - start, session


def peak_megabytes(columns) -> float:
    tracemalloc.start()
    here(columns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def by_bam(columns) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        np.array(list(columns.values()), dtype=float).tofile(file := Path(folder, "data"))
        return list(map(float, run_r(BAM, file, len(columns["y"]), os.cpu_count()).split()))


def crossed(rows: int, first: int, second: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(1)
    g, h, x = random.integers(first, size=rows), random.integers(second, size=rows), random.random(rows)
    eta = np.sin(2 * np.pi * x) / 2 + random.normal(0, 0.5, first)[g] + random.normal(0, 0.3, second)[h]
    y, count, event = eta + random.normal(size=rows), random.poisson(np.exp(eta)), random.logistic(size=rows) < eta
    return {"g": g + 1, "h": h + 1, "x": x, "y": y, "count": count, "event": 1.0 * event}


def cpu_seconds(columns, script: str) -> float:
    session = glimpy.Session()
    session.load(columns)
    start = time.process_time()
    session.run(script)
    return time.process_time() - start


def time_crossed_terms() -> None:
    print("| levels | error | `%NS(x,9)` | `%SMOOTH(x)` | ratio |")
    print("|---" * 5 + "|")
    for first, second in ((2000, 500), (5000, 1000)):
        columns = crossed(50_000, first, second)
        for name, response in (("Normal", "y"), ("Poisson", "count $error p"), ("binary", "event $error b")):
            start = f"$factor g h $yvar {response} $random g + h $fit"
            spline, smooth = (
                min(cpu_seconds(columns, f"{start} {term} $") for _ in range(3)) for term in ("%ns(x,9)", "%smooth(x)")
            )
            print(f"| {first:,} × {second:,} | {name} | {spline:.2f} s | {smooth:.2f} s | {smooth / spline:.1f} |")


def time_against_bam(sizes: list[int]) -> None:
    print("| units | glimpy | bam | ratio | our peak memory | effective d.f., ours and bam's | greatest gap in η |")
    print("|---" * 7 + "|")
    for rows in sizes:
        columns = claims(rows)
        ours, session = min((here(columns) for _ in range(3)), key=lambda pair: pair[0])
        theirs, edf, *eta = by_bam(columns)
        print(
            f"| {rows:,} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.1f}× | {peak_megabytes(columns):.0f} MB | "
            f"{session['%edf']:.2f}, {edf:.2f} | {np.abs(session['%lp'][:1000] - eta).max():.3f} |"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["crossed"]:
        time_crossed_terms()
    else:
        time_against_bam(list(map(int, sys.argv[1:])) or [200_000, 1_000_000])
