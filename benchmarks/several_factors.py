"""Times a Poisson fit with two large absorbed factors against pyfixest: python benchmarks/several_factors.py [repeats]

Each time is the least of several, after a small fit to warm up. Loading the data is not timed. pyfixest keeps no copy
of the data, runs with each of its two ways of demeaning, and is credited with the quicker that agrees with the fit
here. A run of it that takes over 20 s is stopped. The last column is the greatest difference between the two sets of
estimates, in standard errors.
"""

import multiprocessing
import sys
import time
import warnings

import numpy as np
from penalties import least

import glimpy

ROWS, WORKERS, FIRMS = 1_000_000, 50_000, 10_000
VARIATES = [f"x{j}" for j in range(5)]
PATIENCE = 20
SAME = 0.01
"""Of a standard error."""


def panel(layout: str, share: float = 1.0) -> dict[str, np.ndarray]:
    """Each worker has 20 rows. In a `chain`, three in ten spend half of them at the next firm along, and the others
    never move; with `few movers`, as many go to any other firm."""
    random, (rows, workers, firms) = np.random.default_rng(4), (int(share * n) for n in (ROWS, WORKERS, FIRMS))
    places = random.permutation(rows)
    worker, is_later = places % workers, places >= rows // 2
    home = worker % firms
    has_moved = is_later & (worker < 0.3 * workers)
    firm = {
        "at random": random.integers(0, firms, rows),
        "few movers": np.where(has_moved, random.integers(0, firms, workers)[worker], home),
        "chain": np.where(has_moved, np.minimum(home + 1, firms - 1), home),
    }[layout]
    effects = random.normal(0, 0.5, workers)[worker] + random.normal(0, 0.3, firms)[firm]
    columns = {name: random.standard_normal(rows) + 0.3 * effects for name in VARIATES}
    counts = random.poisson(np.exp(effects + 0.1 * sum(columns.values())))
    return columns | {"worker": worker + 1, "firm": firm + 1, "y": counts * 1.0}


def here(columns: dict[str, np.ndarray], is_clustered: bool, repeats: int):
    session = glimpy.Session()
    session.load(columns)
    session.run(f"$factor worker {columns['worker'].max()} firm {columns['firm'].max()} $yvar y $error p")
    session.run(f"$eliminate worker + firm {'$covariance cluster worker firm' * is_clustered}")
    seconds, results = least(lambda: session.run(f"$fit {'+'.join(VARIATES)} $display e"), repeats)
    assert results[0].converged
    return seconds, results[-1]["estimate"], results[-1]["se"]


def in_pyfixest(layout: str, is_clustered: bool, demeaner: str, repeats: int, answers) -> None:
    import pandas
    import pyfixest

    warnings.simplefilter("ignore")
    options = {"vcov": {"CRV1": "worker+firm"} if is_clustered else "iid", "copy_data": False}
    options |= {"store_data": False, "demeaner": getattr(pyfixest, demeaner)()}
    try:
        for share in (0.01, *[1.0] * repeats):
            frame = pandas.DataFrame(panel(layout, share))
            start = time.perf_counter()
            model = pyfixest.fepois(f"y ~ {'+'.join(VARIATES)} | worker + firm", frame, **options)
            answers.send((time.perf_counter() - start, model.coef().to_numpy()))
    except Exception as failure:
        answers.send((np.inf, str(failure)))


def peer(layout: str, is_clustered: bool, demeaner: str, repeats: int) -> list[tuple[float, np.ndarray]]:
    """The runs that ended in time."""
    context, runs = multiprocessing.get_context("spawn"), []
    ours, theirs = context.Pipe()
    process = context.Process(target=in_pyfixest, args=(layout, is_clustered, demeaner, repeats, theirs))
    process.start()
    while len(runs) <= repeats and ours.poll(PATIENCE if runs else 3 * PATIENCE):
        if (run := ours.recv())[0] == np.inf:
            print(f"{demeaner}, {layout}: {run[1]}", file=sys.stderr)
            break
        runs.append(run)
    process.kill()
    process.join()
    return runs[1:]


def main() -> None:
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 2
    here(panel("chain", 0.1), False, 1)
    print("| firms of a worker | errors | glimpy | pyfixest | its demeaner | ratio | difference |\n" + "|---" * 7 + "|")
    for layout, is_clustered in (("at random", False), ("at random", True), ("few movers", False), ("chain", False)):
        ours, estimates, errors = here(panel(layout), is_clustered, repeats)
        runs = [
            (seconds, demeaner, np.abs((found - estimates) / errors).max())
            for demeaner in ("MapDemeaner", "LsmrDemeaner")
            for seconds, found in peer(layout, is_clustered, demeaner, repeats)
        ]
        line = f"| {layout} | {'two-way' if is_clustered else 'plain'} | {ours:.2f} s |"
        if runs:
            theirs, demeaner, difference = min([run for run in runs if run[2] < SAME] or runs)
            print(f"{line} {theirs:.2f} s | {demeaner} | {theirs / ours:.1f} | {difference:.0e} |", flush=True)
        else:
            print(f"{line} no answer in {PATIENCE} s | | | |", flush=True)


if __name__ == "__main__":
    main()
