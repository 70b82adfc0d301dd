"""Tries the laws of tests/laws on many seeds, on small and awkward data, and on models with more added to them.

python benchmarks/laws.py [--seeds 0:200] [--models 'glm;cox, smooth'] [--laws order_of_rows] [--quick]

A seed decides the model, what is added to it, and the data. It prints each breach, then the counts.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from laws.readings import FOLLOWERS, QUICK
from laws.registry import Exempt
from laws.subjects import AWKWARD, FURTHER_MODELS, VARIATIONS, Subject, drawn, examples
from laws.trials import LAWS, Trial

MODELS = examples() | FURTHER_MODELS


def subject_of(seed: int, names: list[str]) -> tuple[Subject, str]:
    """The models take turns. With it comes a description."""
    generator, name = np.random.default_rng(seed), names[seed % len(names)]
    count, awkward = int(generator.choice([16, 24, 36, 60])), str(generator.choice([*AWKWARD, "plain"]))
    subject = Subject.of(name, MODELS[name], AWKWARD[awkward](drawn(seed, count)))
    added = [str(own) for own in generator.choice(list(VARIATIONS), generator.integers(3), replace=False)]
    for variation in added:
        subject = VARIATIONS[variation](subject)
    return subject, f"{name}, {count} units, {awkward}: {subject.statement.strip()} {subject.fitting}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default=f"0:{len(MODELS)}", help="the first, and one beyond the last")
    parser.add_argument("--models", default=";".join(MODELS))
    parser.add_argument("--laws", default=",".join(LAWS))
    parser.add_argument("--quick", action="store_true", help="leave out the directives that refit")
    parser.add_argument("--lines", type=int, default=3, help="how many to print of each breach")
    options, counts = parser.parse_args(), Counter[str]()
    # An internal error is then a breach with its traceback, and does not pass for a refusal.
    os.environ["GLIMPY_DEBUG"] = "1"
    warnings.simplefilter("error", RuntimeWarning)
    for seed in range(*map(int, options.seeds.split(":"))):
        subject, description = subject_of(seed, options.models.split(";"))
        trial = Trial(subject, seed)
        for law in options.laws.split(","):
            try:
                lines = trial.breaches_of(law, QUICK if options.quick else FOLLOWERS)
            except Exempt:
                counts["exempt"] += 1
                continue
            except Exception:
                lines = traceback.format_exc().splitlines()[::-1]
            counts["broken" if lines else "held"] += 1
            if lines:
                print(
                    f"seed {seed}, {law} ({len(lines)}), {description}",
                    *lines[: options.lines],
                    sep="\n    ",
                    flush=True,
                )
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in ("held", "broken", "exempt")))
    return int(counts["broken"] > 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(main())
