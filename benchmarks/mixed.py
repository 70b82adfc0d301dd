"""Times mixed models against lme4, taking turns, each run in a process of its own.

python benchmarks/mixed.py [--repeats N] [model ...]
"""

import argparse
import importlib
import io
import multiprocessing
import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import peers
from problems import Problem
from r_peer import run_r

import glimpy

FASTEST = "calc.derivs = FALSE"
"""It spares lme4 the differences by which it checks its own optimum."""


class Model(NamedTuple):
    """`data` takes a share of the full size, for warming up."""

    data: Callable[[float], Problem]
    glim: str
    r: str


def lecturers(share: float) -> Problem:
    """lme4's InstEval: 73,421 ratings by 2,972 students of 1,128 lecturers in 14 departments."""
    script = "write.csv(sapply(lme4::InstEval[c('y', 's', 'd', 'dept', 'service')], as.integer), row.names = FALSE)"
    text = run_r(script)
    table = np.loadtxt(io.StringIO(text), int, delimiter=",", skiprows=1)
    columns = dict(zip(("y", "s", "l", "dept", "service"), table[: int(share * len(table))].T.copy()))
    return Problem(columns, "gaussian", "identity", ["s", "l", "dept", "service"], [])


def slopes(share: float) -> Problem:
    random, groups = np.random.default_rng(1), int(5000 * share)
    g, x = np.repeat(np.arange(groups), 10), np.tile(np.arange(10.0), groups)
    effects = random.multivariate_normal([0, 0], [[4, 0.3], [0.3, 0.25]], groups)[g]
    y = 1 + effects[:, 0] + (0.5 + effects[:, 1]) * x + random.standard_normal(len(g))
    return Problem({"g": g + 1, "x": x, "y": y}, "gaussian", "identity", ["g"], ["x"])


def counts(share: float, nested: bool = False) -> Problem:
    random, rows = np.random.default_rng(1), int(100_000 * share)
    g, x = random.integers(0, rows // 20, rows), random.standard_normal(rows)
    h = g % 50 if nested else random.integers(0, 50, rows)
    eta = 0.2 + 0.3 * x + random.normal(0, 0.5, rows // 20)[g] + random.normal(0, 0.3, 50)[h]
    return Problem(
        {"g": g + 1, "h": h + 1, "x": x, "y": random.poisson(np.exp(eta))}, "poisson", "log", ["g", "h"], ["x"]
    )


def nested_counts(share: float) -> Problem:
    return counts(share, nested=True)


GLMER = f"lme4::glmer(y ~ x + (1 | g) + (1 | h), d, poisson, lme4::glmerControl('nloptwrap', {FASTEST}))"
MODELS = {
    "InstEval": Model(
        lecturers,
        "$random s + l + dept $fit service",
        f"lme4::lmer(y ~ service + (1 | s) + (1 | l) + (1 | dept), d, control = lme4::lmerControl({FASTEST}))",
    ),
    "slopes": Model(
        slopes,
        "$random (correlated) g + g.x $fit x",
        f"lme4::lmer(y ~ x + (x | g), d, control = lme4::lmerControl({FASTEST}))",
    ),
    "nested": Model(nested_counts, "$error p $random g + h $fit x", GLMER),
    "crossed": Model(counts, "$error p $random (ml) g + h $fit x", GLMER),
}


def here(name: str, share: float = 1.0) -> tuple[np.ndarray, float, float]:
    model = MODELS[name]

    def prepared(problem: Problem):
        def fit():
            session = glimpy.Session()
            session.load(problem.columns)
            session.run(f"$factor {' '.join(problem.factors)} $yvar y {model.glim}")
            return session["%pe"], session["%se"]

        return fit

    # Imports are not what is being measured, here or in R, and only a large fit needs these.
    for module in ("scipy.linalg", "scipy.sparse"):
        importlib.import_module(module)
    prepared(model.data(0.02))()
    return peers.measured(prepared(model.data(share)))


def in_own_process(name: str, share: float = 1.0) -> tuple[np.ndarray, float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(here, (name, share))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| model | median s | peak MB | lme4's median s | times glimpy's | largest difference |\n" + "|---" * 6 + "|")
    for name in options.models:
        lme4 = peers.in_r(MODELS[name].data(1.0), MODELS[name].r, "lme4::fixef(m)", "lme4")
        ours, theirs = zip(*((in_own_process(name), peers.measured(lme4)) for _ in range(options.repeats)))
        own, other = (statistics.median(run[1] for run in runs) for runs in (ours, theirs))
        difference = np.abs(ours[0][0] - theirs[0][0]).max()
        print(
            f"| {name} | {own:.3g} | {ours[0][2]:.0f} | {other:.3g} | {other / own:.1f} | {difference:.0e} |",
            flush=True,
        )
    if "nested" in options.models:
        _, seconds, peak = in_own_process("nested", 10.0)
        print(f"\nAt ten times its size, the nested model takes {seconds:.3g} s and {peak:.0f} MB.")


if __name__ == "__main__":
    main()
