"""Times $BOOTSTRAP and $VALIDATE against R's boot: python benchmarks/resampling.py [repeats]

Each time is the least of several, and R's is the better of one core and all. It is given glm.fit on a ready model
matrix, started from the estimates. The last column is the greatest relative difference between the two results, which
for the bootstrap is chance.

python benchmarks/resampling.py coverage [samples] instead counts how often 95% limits hold the truth.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from penalties import least
from r_peer import run_r

import glimpy
from glimpy.numeric.support.threads import cores

IN_R = """
suppressMessages(library(boot)); given <- commandArgs(TRUE); rows <- as.integer(given[2]); cores <- as.integer(given[4])
d <- matrix(readBin(given[1], "double", 1e7), rows); x <- cbind(1, d[, -1]); y <- d[, 1]; family <- binomial()
start <- glm.fit(x, y, family = family)$coefficients
refit <- function(k) glm.fit(x[k, ], y[k], start = start, family = family)$coefficients
resampled <- function(n) apply(boot(1:rows, function(i, k) refit(k), 1000, parallel = "multicore", ncpus = n)$t, 2, sd)
error <- function(k) y[k] - plogis(sum(x[k, ] * refit(-k)))
left_out <- function(n) mean(unlist(parallel::mclapply(1:rows, error, mc.cores = n))^2)
timed <- function(n) system.time(found <<- get(given[5])(n))[["elapsed"]]
cat(min(replicate(as.integer(given[3]), c(timed(1), timed(cores)))), found)
"""
TASKS = (
    ("1,000 resamples of a logistic fit", 100, 2, "resampled"),
    ("1,000 resamples of a logistic fit", 200, 5, "resampled"),
    ("1,000 resamples of a logistic fit", 2000, 10, "resampled"),
    ("leaving one out of a logistic fit", 1000, 5, "left_out"),
)


def session_of(script: str, **columns: np.ndarray) -> glimpy.Session:
    session = glimpy.Session()
    session.load(columns)
    session.run(f"$yvar y {script}")
    return session


def compare(rows: int, width: int, task: str, repeats: int) -> tuple[float, float, float]:
    random = np.random.default_rng(1)
    columns = {f"x{j}": random.standard_normal(rows) for j in range(width)}
    y = (0.4 * sum(columns.values()) - 0.5 > random.logistic(size=rows)) * 1.0
    session = session_of(f"$error b $fit {' + '.join(columns)}", y=y, **columns)
    script, key = ("$bootstrap 1000", "se") if task == "resampled" else (f"$validate {rows}", "mse")
    ours, results = least(lambda: session.run(script), repeats)
    with tempfile.TemporaryDirectory() as folder:
        np.array([y, *columns.values()]).tofile(file := Path(folder, "data"))
        theirs, *figures = map(float, run_r(IN_R, file, rows, repeats, cores(), task).split())
    return ours, theirs, np.abs(np.divide(results[-1][key], figures) - 1).max()


def logistic(random):
    x = random.standard_normal(300)
    return session_of("$error b $fit x", x=x, y=(0.5 * x > random.logistic(size=300)) * 1.0)


def overdispersed(random):
    x = random.standard_normal(300)
    return session_of("$error p $fit x", x=x, y=random.poisson(np.exp(1 + 0.5 * x) * random.gamma(3, 1 / 3, 300)))


def clustered(random):
    g = np.repeat(np.arange(60), 5)
    x = random.standard_normal(60)[g]
    return session_of("$fit x", x=x, g=g, y=0.5 * x + random.standard_normal(60)[g] + random.standard_normal(300))


def doses(random):
    x = np.arange(-3.0, 4)
    return session_of("$error b n $fit x", x=x, n=40 + 0 * x, y=random.binomial(40, 1 / (1 + np.exp(-0.5 * x))))


def coverage(samples: int) -> None:
    """The true slope is 0.5 in each."""
    print("| data | options | covered | Wald's covered |\n|---|---|---|---|")
    for name, draw, options in (
        ("300 binary units", logistic, ""),
        ("300 overdispersed counts, fitted as Poisson", overdispersed, ""),
        ("60 clusters of 5, fitted as independent", clustered, "(by=g)"),
        ("7 doses of 40 trials", doses, "(individuals)"),
        ("7 doses of 40 trials", doses, "(parametric)"),
    ):
        random, covered = np.random.default_rng(1), np.zeros(2)
        for seed in range(samples):
            results = draw(random).run(f"$sseed {seed + 1} $bootstrap {options} 399 $interval wald")
            covered += [table["lower"][1] < 0.5 < table["upper"][1] for table in results if table.kind == "intervals"]
        print(f"| {name} | {options} | {covered[0] / samples:.1%} | {covered[1] / samples:.1%} |", flush=True)


def main() -> None:
    if sys.argv[1:2] == ["coverage"]:
        return coverage(int(sys.argv[2]) if len(sys.argv) > 2 else 500)
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    print("| task | units × variates | glimpy | R | ratio | difference |\n|---|---|---|---|---|---|")
    for name, rows, width, task in TASKS:
        ours, theirs, difference = compare(rows, width, task, repeats)
        figures = f"{ours:.3f} s | {theirs:.2f} s | {theirs / ours:.1f} | {difference:.0e}"
        print(f"| {name} | {rows:,} × {width} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
