"""Times this tree beside an earlier one, in turns: python benchmarks/against_release.py FOLDER [part of a name ...]

FOLDER holds the earlier tree, as from `git worktree add FOLDER COMMIT`. The problems are those of the other benchmarks.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import mixed
import peers
import penalties
import responses
import several_factors
import smooths
from problems import PROBLEMS

import glimpy


def glm(name: str) -> Callable[[], object]:
    return peers.glimpy(PROBLEMS[name](1_000_000))


def script(columns, directives: str) -> Callable[[], object]:
    def run():
        session = glimpy.Session()
        session.load(columns)
        return session.run(directives)

    return run


def mixed_model(name: str) -> Callable[[], object]:
    problem = mixed.MODELS[name].data(1.0)
    statement = f"$factor {' '.join(problem.factors)} $yvar y"
    return script(problem.columns, f"{statement} {mixed.MODELS[name].glim} $extract %se")


def response(name: str) -> Callable[[], object]:
    data = responses.columns(200_000)
    return lambda: responses.fitted(data, name)


def lasso_path(_: str) -> Callable[[], object]:
    problem = penalties.logistic(200_000)
    return script(problem.columns, f"{problem.statement} $penalty lasso $path {problem.formula}")


def two_factors(_: str) -> Callable[[], object]:
    fit = f"$fit {'+'.join(several_factors.VARIATES)} $display e"
    statement = "$factor worker firm $yvar y $error p $eliminate worker + firm"
    return script(several_factors.panel("at random"), f"{statement} {fit}")


TASKS = {
    **dict.fromkeys(PROBLEMS, glm),
    **dict.fromkeys(mixed.MODELS, mixed_model),
    **dict.fromkeys(responses.MODELS, response),
    "four smooths": lambda _: script(smooths.claims(200_000), smooths.FIT),
    "lasso path": lasso_path,
    "two large factors": two_factors,
}


def least_seconds(name: str, clock: Callable[[], float]) -> float:
    """The first run also pays for the imports, and so is seldom the least."""
    task, seconds = TASKS[name](name), []
    for _ in range(3):
        start = clock()
        task()
        seconds.append(clock() - start)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("tasks", nargs="*", default=[""])
    parser.add_argument("--turns", type=int, default=2)
    parser.add_argument("--cpu", action="store_true", help="count processor time, for a machine that is not idle")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return print(least_seconds(options.tasks[0], time.process_time if options.cpu else time.perf_counter))

    def timed(name: str, tree: Path) -> float:
        command = [sys.executable, __file__, tree, name, "--child", *["--cpu"] * options.cpu]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree.resolve())}))

    print("| task | earlier | now | now / earlier |\n|---|---|---|---|")
    for name in (name for name in TASKS if any(part in name for part in options.tasks)):
        trees = options.release, Path(__file__).parents[1]
        turns = [[timed(name, tree) for tree in trees] for _ in range(options.turns)]
        earlier, now = map(min, zip(*turns))
        print(f"| {name} | {earlier:.2f} s | {now:.2f} s | {now / earlier:.2f} |", flush=True)


if __name__ == "__main__":
    main()
