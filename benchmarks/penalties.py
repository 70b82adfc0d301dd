"""Times penalised fits against glmnet and glum: python benchmarks/penalties.py [repeats] [part of a name] [--cpu]

Each time is the least of several. Loading the data is not timed. The peers have their default tolerances, which are
looser than ours, and the quickest of their methods. The last column is the greatest difference between the two sets of
estimates. With --cpu the times are those of the processor, which vary less on a busy machine.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import Problem, tariff
from r_peer import run_r

import glimpy

STRENGTH = 1e-4
GLMNET = """
suppressMessages(library(glmnet)); given <- commandArgs(TRUE); rows <- as.integer(given[2])
d <- matrix(readBin(given[1], "double", rows * 101), rows); x <- d[, 1:100]; y <- d[, 101]
glmnet.control(fdev = 0)
timed <- function(type) seconds_of(m <<- glmnet(x, y, "binomial", type.logistic = type))
seconds <- min(replicate(as.integer(given[3]), c(timed("Newton"), timed("modified.Newton"))))
cat(seconds, as.matrix(coef(m)))
"""
CV_GLMNET = """
suppressMessages(library(glmnet)); given <- commandArgs(TRUE); rows <- as.integer(given[2]); p <- as.integer(given[3])
d <- matrix(readBin(given[1], "double", rows * (p + 3)), rows); x <- d[, 1:p]; y <- d[, p + 1]; family <- given[4]
if (family == "cox") y <- survival::Surv(y, d[, p + 3])
fit <- function() m <<- cv.glmnet(x, y, family = family, foldid = d[, p + 2], alpha = as.numeric(given[5]))
cat(min(replicate(as.integer(given[6]), seconds_of(fit()))), as.matrix(coef(m, s = "lambda.min")))
"""
ERRORS = {"gaussian": "n", "binomial": "b one", "poisson": "p", "cox": "(ties=breslow) cox one"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("repeats", nargs="?", type=int, default=3)
parser.add_argument("part", nargs="?", default="")
parser.add_argument("--cpu", action="store_true")
OPTIONS = parser.parse_args()
clock = time.process_time if OPTIONS.cpu else time.perf_counter


class Validated(NamedTuple):
    """A choice of lambda by 10-fold cross-validation, in which the first five variates matter."""

    rows: int
    variates: int
    family: str = "gaussian"
    alpha: float = 1
    correlation: float = 0

    def __str__(self) -> str:
        penalty = {0: "ridge", 1: "lasso"}.get(self.alpha, "elastic net")
        shape = f"{self.rows:,} × {self.variates:,}" + ", correlated" * bool(self.correlation)
        return f"{self.family} {penalty} by cross-validation, {shape}"

    def columns(self) -> dict[str, np.ndarray]:
        random = np.random.default_rng(2)
        x = np.sqrt(1 - self.correlation) * random.standard_normal((self.variates, self.rows))
        x += np.sqrt(self.correlation) * random.standard_normal(self.rows)
        eta = x[:5].sum(axis=0)
        y = {
            "gaussian": eta + random.standard_normal(self.rows),
            "binomial": 1.0 * (eta > random.logistic(size=self.rows)),
            "poisson": 1.0 * random.poisson(np.exp(0.5 + 0.3 * eta)),
            "cox": random.exponential(size=self.rows) * np.exp(-0.5 * eta),
        }[self.family]
        others = {"y": y, "fold": np.arange(self.rows) % 10 + 1.0, "one": np.ones(self.rows)}
        return {f"x{j}": column for j, column in enumerate(x)} | others

    def __call__(self, repeats: int) -> tuple[float, float, float]:
        columns, session = self.columns(), glimpy.Session()
        session.load(columns)
        session.run(f"$yvariate y $error {ERRORS[self.family]} $penalty (folds=fold) net {self.alpha}")
        script = f"$fit {' + '.join(list(columns)[: self.variates])} $display e"
        ours, results = least(lambda: session.run(script), repeats)
        theirs, *estimates = in_r(CV_GLMNET, columns, self.rows, self.variates, self.family, self.alpha, repeats)
        return ours, theirs, np.abs(results[-1]["estimate"] - estimates).max()


VALIDATED = [
    *(Validated(*shape, family) for shape in ((120, 3000), (500, 2), (500, 50), (200, 500)) for family in ERRORS),
    Validated(120, 3000, alpha=0.5),
    Validated(120, 3000, correlation=0.5),
    Validated(5000, 50),
    Validated(100, 5000),
    Validated(100, 5000, alpha=0),
]


def logistic(rows: int) -> Problem:
    """A fifth of the variates matter."""
    random = np.random.default_rng(1)
    columns = {f"x{j}": random.standard_normal(rows) for j in range(100)}
    eta = sum(column * slope for column, slope in zip(columns.values(), random.normal(0, 0.3, 20))) - 0.5
    return Problem(columns | {"y": (eta > random.logistic(size=rows)) * 1.0}, "binomial", "logit", [], list(columns))


def least(call, repeats: int):
    def timed():
        start, result = clock(), call()
        return clock() - start, result

    return min((timed() for _ in range(repeats)), key=lambda pair: pair[0])


def here(problem: Problem, penalty: str, script: str, repeats: int):
    session = glimpy.Session()
    session.load(problem.columns)
    session.run(f"{problem.statement} $penalty {penalty}")
    return least(lambda: session.run(script), repeats)


def in_r(script: str, columns: dict[str, np.ndarray], *arguments) -> list[float]:
    seconds_of = f"seconds_of <- function(work) sum(system.time(work)[{'1:2' if OPTIONS.cpu else '3'}])"
    with tempfile.TemporaryDirectory() as folder:
        np.array(list(columns.values())).tofile(file := Path(folder, "data"))
        return list(map(float, run_r(seconds_of + script, file, *arguments).split()))


def path(repeats: int) -> tuple[float, float, float]:
    problem = logistic(200_000)
    ours, (table,) = here(problem, "(steps=100) lasso", f"$path (estimates) {problem.formula}", repeats)
    theirs, *estimates = in_r(GLMNET, problem.columns, 200_000, repeats)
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
    print("| task | peer | glimpy | the peer | ratio | difference |\n|---|---|---|---|---|---|")
    for name, peer, task in (
        ("a logistic lasso path of 100 values, 200,000 × 100", "glmnet", path),
        ("a Poisson lasso on the tariff, 1,000,000 × 248", "glum", on_the_tariff),
        *((str(task), "cv.glmnet", task) for task in VALIDATED),
    ):
        if OPTIONS.part not in name:
            continue
        ours, theirs, difference = task(OPTIONS.repeats)
        print(
            f"| {name} | {peer} | {ours:.3f} s | {theirs:.3f} s | {theirs / ours:.1f} | {difference:.0e} |", flush=True
        )


if __name__ == "__main__":
    main()
