"""Times penalised fits against glmnet and glum: python benchmarks/penalties.py [repeats]

Each time is the least of several. Loading the data is not timed. The peers have their default tolerances, which are
looser than ours, and the quickest of their methods. The last column is the greatest difference between the two sets of
estimates.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from problems import Problem, tariff

import glimpy

STRENGTH = 1e-4
GLMNET = """
suppressMessages(library(glmnet)); given <- commandArgs(TRUE); rows <- as.integer(given[2])
d <- matrix(readBin(given[1], "double", rows * 101), rows); x <- d[, 1:100]; y <- d[, 101]
glmnet.control(fdev = 0)
timed <- function(type) system.time(m <<- glmnet(x, y, "binomial", type.logistic = type))[["elapsed"]]
seconds <- min(replicate(as.integer(given[3]), c(timed("Newton"), timed("modified.Newton"))))
cat(seconds, as.matrix(coef(m)))
"""
CV_GLMNET = """
suppressMessages(library(glmnet)); given <- commandArgs(TRUE); d <- matrix(readBin(given[1], "double", 100 * 5002), 100)
fit <- function() m <<- cv.glmnet(d[, 1:5000], d[, 5001], foldid = d[, 5002], alpha = as.numeric(given[2]))
cat(min(replicate(as.integer(given[3]), system.time(fit())[["elapsed"]])), as.matrix(coef(m, s = "lambda.min")))
"""


def logistic(rows: int) -> Problem:
    """A fifth of the variates matter."""
    random = np.random.default_rng(1)
    columns = {f"x{j}": random.standard_normal(rows) for j in range(100)}
    eta = sum(column * slope for column, slope in zip(columns.values(), random.normal(0, 0.3, 20))) - 0.5
    return Problem(columns | {"y": (eta > random.logistic(size=rows)) * 1.0}, "binomial", "logit", [], list(columns))


def least(call, repeats: int):
    def timed():
        start, result = time.perf_counter(), call()
        return time.perf_counter() - start, result

    return min((timed() for _ in range(repeats)), key=lambda pair: pair[0])


def here(problem: Problem, penalty: str, script: str, repeats: int):
    session = glimpy.Session()
    session.load(problem.columns)
    session.run(f"{problem.statement} $penalty {penalty}")
    return least(lambda: session.run(script), repeats)


def in_r(script: str, problem: Problem, *arguments) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        np.array(list(problem.columns.values())).tofile(file := Path(folder, "data"))
        command = ["Rscript", "-e", script.strip().replace("\n", ";"), file, *map(str, arguments)]
        return list(map(float, subprocess.run(command, check=True, capture_output=True).stdout.split()))


def wide(alpha: float, repeats: int) -> tuple[float, float, float]:
    random = np.random.default_rng(2)
    x = random.standard_normal((5000, 100))
    columns = {f"x{j}": column for j, column in enumerate(x)}
    others = {"y": x[:5].sum(axis=0) + random.standard_normal(100), "fold": np.arange(100) % 10 + 1.0}
    problem = Problem(columns | others, "normal", "identity", [], list(columns))
    ours, results = here(problem, f"(folds=fold) net {alpha}", f"$fit {problem.formula} $display e", repeats)
    theirs, *estimates = in_r(CV_GLMNET, problem, alpha, repeats)
    return ours, theirs, np.abs(results[-1]["estimate"] - estimates).max()


def path(repeats: int) -> tuple[float, float, float]:
    problem = logistic(200_000)
    ours, (table,) = here(problem, "(steps=100) lasso", f"$path (estimates) {problem.formula}", repeats)
    theirs, *estimates = in_r(GLMNET, problem, 200_000, repeats)
    found = np.array([column.values for column in table.columns[1:]]).T
    return ours, theirs, np.abs(found.ravel() - estimates).max()


def on_the_tariff(repeats: int) -> tuple[float, float, float]:
    import pandas
    from glum import GeneralizedLinearRegressor

    problem = tariff(1_000_000)
    ours, results = here(problem, f"lasso {STRENGTH}", f"$fit {problem.formula} $display e", repeats)
    columns = problem.columns
    factors = {name: pandas.Categorical(columns[name]) for name in problem.factors}
    frame = pandas.DataFrame(factors | {name: columns[name] for name in problem.variates})

    def fit(**method):
        model = GeneralizedLinearRegressor(
            family="poisson", alpha=STRENGTH, l1_ratio=1, drop_first=True, scale_predictors=True, **method
        )
        return model.fit(frame, columns["y"], offset=columns["o"])

    tries = (least(partial(fit, check_input=False, hessian_approx=share), repeats) for share in (0, 0.1, 0.5))
    theirs, model = min(tries, key=lambda pair: pair[0])
    return ours, theirs, np.abs(results[-1]["estimate"] - [model.intercept_, *model.coef_]).max()


def main() -> None:
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 2
    print("| task | peer | glimpy | the peer | ratio | difference |\n|---|---|---|---|---|---|")
    for name, peer, task in (
        ("a logistic lasso path of 100 values, 200,000 × 100", "glmnet", path),
        ("a Poisson lasso on the tariff, 1,000,000 × 248", "glum", on_the_tariff),
        ("a lasso by 10-fold cross-validation, 100 × 5,000", "cv.glmnet", partial(wide, 1)),
        ("a ridge by 10-fold cross-validation, 100 × 5,000", "cv.glmnet", partial(wide, 0)),
    ):
        ours, theirs, difference = task(repeats)
        print(
            f"| {name} | {peer} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.1f} | {difference:.0e} |", flush=True
        )


if __name__ == "__main__":
    main()
