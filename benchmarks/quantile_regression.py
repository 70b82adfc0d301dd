"""Measures the coverage of the macro QUANTREG's 95% limits, and its CPU time beside R's quantreg.

python benchmarks/quantile_regression.py coverage [samples]
python benchmarks/quantile_regression.py speed
"""

import sys
import tempfile
import time

import numpy as np
from r_peer import run_r
from scipy.stats import expon

import glimpy

SETTINGS = ((30, 0.5), (30, 0.9), (150, 0.5), (150, 0.9))
"""The number of units, and the quantile."""


def loaded(random: np.random.Generator, units: int) -> glimpy.Session:
    """The errors are skew, and their spread grows with x."""
    session, x = glimpy.Session(), random.uniform(0, 2, units)
    session.load({"x": x, "y": x + (1 + x) * random.exponential(size=units)})
    session.run(f"$input %plc quantreg $yvar y $terms x $sseed {random.integers(1, 4000)}")
    return session


def coverage(samples: int) -> None:
    print("| units | quantile | constant | slope |\n|---|---|---|---|")
    for place, (units, tau) in enumerate(SETTINGS):
        random, covered, truth = np.random.default_rng(place), np.zeros(2), expon.ppf(tau) + np.array([0, 1])
        for _ in range(samples):
            table = loaded(random, units).run(f"$use quantreg {tau}")[-1]
            covered += (table["LOWER"] <= truth) & (truth <= table["UPPER"])
        print(f"| {units} | {tau} | {' | '.join(f'{100 * share:.1f}' for share in covered / samples)} |", flush=True)


def speed() -> None:
    for units, resamples in ((500, 200), (100_000, 0)):
        session = loaded(np.random.default_rng(0), units)
        session.run("$use quantreg 0.5 0")
        start = time.process_time()
        session.run(f"$use quantreg 0.4 {resamples}")
        ours = time.process_time() - start
        with tempfile.TemporaryDirectory() as folder:
            session.run(f"$export '{folder}/units.csv'")
            fit = (
                f"summary(rq(y ~ x, 0.4, d), 'boot', bsmethod = 'wxy', R = {resamples})"
                if resamples
                else "rq(y ~ x, 0.4, d)"
            )
            timed = (
                f"suppressMessages(library(quantreg)); d <- read.csv('{folder}/units.csv'); "
                f"names(d) <- tolower(names(d)); cat(sum(system.time({fit})[1:2]))"
            )
            theirs = run_r(timed)
        print(f"{units} units, {resamples} resamples: {ours:.3f} s here, {theirs} s in R", flush=True)


if __name__ == "__main__":
    speed() if sys.argv[1:] == ["speed"] else coverage(int(sys.argv[2]) if sys.argv[2:] else 400)
