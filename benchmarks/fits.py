"""Times glimpy and its peers on the same large problems, taking turns, each run in a process of its own.

python benchmarks/fits.py [--rows N] [--repeats N] [--peers glum ...] [problem ...]
"""

import argparse
import multiprocessing
import statistics
import warnings

import numpy as np
import peers
from problems import PROBLEMS

RIVALS = {
    "dense": ["glum", "sklearn", "statsmodels", "R"],
    "tariff": ["glum", "sklearn", "statsmodels", "R"],
    "uneven": ["glum"],
    "panel": ["pyfixest", "pyfixest-absorbing"],
    "probit": ["statsmodels", "R"],
    "gamma": ["glum", "sklearn"],
}
SLOW_SECONDS = 20
"""A contender that takes longer than this is run only once."""


def one_run(name: str, contender: str, rows: int) -> tuple[np.ndarray, float, float]:
    warnings.simplefilter("ignore")
    prepare = peers.CONTENDERS[contender]
    if contender != "R":
        # Imports and just-in-time compilation are not what is being measured.
        prepare(PROBLEMS[name](20_000))()
    return peers.measured(prepare(PROBLEMS[name](rows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--peers", nargs="*")
    options = parser.parse_args()
    print(
        "| problem | program | runs | median s | times glimpy's | peak MB | largest difference |\n"
        "|---|---|---|---|---|---|---|"
    )
    for name in options.problems:
        runs = {
            who: [] for who in ["glimpy", *RIVALS[name]] if options.peers is None or who in ["glimpy", *options.peers]
        }
        for _ in range(options.repeats):
            for who, done in runs.items():
                if not done or done[0][1] < SLOW_SECONDS:
                    with multiprocessing.get_context("spawn").Pool(1) as pool:
                        done.append(pool.apply(one_run, (name, who, options.rows)))
        ours = statistics.median(seconds for _, seconds, _ in runs["glimpy"])
        for who, done in runs.items():
            seconds, peak = (statistics.median(run[i] for run in done) for i in (1, 2))
            # Some leave out the constant or an absorbed factor, but all end with the same columns.
            theirs, own = done[0][0], runs["glimpy"][0][0]
            difference = np.abs(theirs - own[-len(theirs) :]).max()
            print(
                f"| {name} | {who} | {len(done)} | {seconds:.3g} | {seconds / ours:.1f} | {peak:.0f} | "
                f"{difference:.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
