"""Fits hundreds of small, awkward inputs of each kind here and in R, and counts how they compare.

python benchmarks/agreement [--cases N] [--seed N] [--keep FOLDER] [--show VERDICT ...] [part of a kind's name ...]
"""

import argparse
import hashlib
import json
import math
import multiprocessing
import os
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

# Each process has a core to itself. This must precede numpy.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import absorbing  # noqa: F401
import censoring  # noqa: F401
import every_term  # noqa: F401
import glms_and_mixed
import library_macros  # noqa: F401
import means  # noqa: F401
import mixtures  # noqa: F401
import nonlinear_mixed  # noqa: F401
import numpy as np
import own_likelihoods  # noqa: F401
import penalties  # noqa: F401
import responses  # noqa: F401
import smooths
import structures  # noqa: F401
import surveys  # noqa: F401
import terms  # noqa: F401
from inputs import KINDS, Case

import glimpy

PEERS = Path(__file__).resolve().with_name("peers.R")
VERDICTS = ("agree", "ours higher", "R's higher", "R refuses", "we refuse", "both refuse", "told", "silent")
SAME_CRITERION = 2e-4
"""In -2 log likelihood: about the accuracy of the peers' own searches."""
SAME_SHARE = 0.02
"""Of a standard error, for estimates and errors alike; a criterion out by the above moves an estimate this far."""
FIGURE_UNIT = 1e-3
"""Stands for the standard error of a figure that has none, so that two must agree to about five digits."""


class Answer(NamedTuple):
    estimates: list[float] = []  # noqa: RUF012
    errors: list[float] = []  # noqa: RUF012
    criterion: float | None = None
    df: list[float] = []  # noqa: RUF012
    warnings: list[str] = []  # noqa: RUF012
    refusal: str = ""
    variances: str = ""


def here(case: Case) -> Answer:
    session = glimpy.Session()
    session.load(case.columns)
    factors = [name for name in "aghs" if name in case.columns]
    try:
        results = session.run(f"{'$factor' * bool(factors)} {' '.join(factors)} $yvar y {case.glim} $display p d")
    except glimpy.Fault as fault:
        if fault.message.startswith("internal error"):
            raise RuntimeError(f"{case.glim}: {fault}") from None
        return Answer(refusal=fault.message)
    tables = {result.kind: result for result in results}
    criterion = tables["fit"].deviance if case.r.startswith(("by_glm(", "by_bradley_terry(")) else -2 * session["%ll"]
    if "reml" in case.glim:
        criterion = tables["likelihoods"]["value"][-1]
    estimates = tables["estimates"].to_dict()
    warnings = [result.code for result in results if result.kind == "warning"]
    if case.figures == glms_and_mixed.LOG_DISPERSIONS:
        rows = [row for row in tables["dispersion"].rows if row["estimate"] != 0]
        return Answer([row["estimate"] for row in rows], [row["se"] for row in rows], criterion, [], warnings)
    if case.figures == smooths.CURVE:
        return Answer(*smooths.curve_of(session), 0.0, [], warnings)
    if case.figures.startswith("%"):
        figures = np.hstack([session[name] for name in case.figures.split()])
        return Answer(list(figures), list(FIGURE_UNIT * (1 + np.abs(figures))), math.nan, [], warnings)
    if case.figures and case.table not in tables:
        return Answer(refusal=f"there is no table {case.table}, after the warnings {warnings}")
    if case.figures:
        table = tables[case.table]
        figures = np.array([tables["fit"].df, *(value for key in case.figures.split() for value in table[key])])
        return Answer(list(figures), list(FIGURE_UNIT * (1 + np.abs(figures))), tables["fit"].deviance, [], warnings)
    figures = list(estimates["estimate"]), list(estimates["se"]), criterion, list(estimates.get("df", []))
    return Answer(*figures, warnings, variances=variances_for_r(tables) if "VARIANCES" in case.r else "")


def variances_for_r(tables: dict) -> str:
    """The variances of the random terms and then any correlation, each just inside its range."""
    variances = [max(row["antilog"], 1e-9) for row in tables["dispersion"].rows]
    correlations = tables["correlations"]["estimate"] if "correlations" in tables else []
    correlations = np.clip(np.nan_to_num(np.array(correlations, dtype=float)), -0.999999, 0.999999)
    return f"c({', '.join(f'{value:.10g}' for value in (*variances, *correlations))})"


def in_r(cases: list[Case], folder: Path) -> list[Answer]:
    """R's answers are kept under a digest of the cases and of its script."""
    text = json.dumps([{"columns": {k: v.tolist() for k, v in case.columns.items()}, "r": case.r} for case in cases])
    scripts = b"".join(script.read_bytes() for script in sorted(PEERS.parent.glob("*.R")))
    asked = folder / f"{hashlib.sha1(text.encode() + scripts).hexdigest()}.json"
    if not (answers := asked.with_suffix(".jsonl")).exists():
        asked.write_text(text)
        subprocess.run(["Rscript", PEERS, asked, answers], check=True, capture_output=True, cwd=PEERS.parent)
    return [Answer(**json.loads(line)) for line in answers.read_text().splitlines()]


def are_alike(ours: Answer, theirs: Answer) -> bool:
    estimates, errors, other_estimates, other_errors, df, other_df = (
        np.array(values, dtype=float) for values in (*ours[:2], *theirs[:2], ours.df, theirs.df)
    )
    known = ~np.isnan(other_estimates)
    if estimates.shape != other_estimates.shape or other_errors.shape not in (known.shape, (known.sum(),)):
        return False
    other_errors = other_errors[known] if other_errors.shape == known.shape else other_errors
    allowed = SAME_SHARE * errors[known]
    alike = (np.abs(estimates - other_estimates)[known] <= allowed) & (np.abs(errors[known] - other_errors) <= allowed)
    return bool(alike.all()) and (np.isnan(other_df).all() or np.allclose(df, other_df, rtol=2.5 * SAME_SHARE))


def verdict(ours: Answer, theirs: Answer) -> str:
    """`told` is a difference that one of the two warned of, and `silent` one that neither did."""
    if ours.refusal or theirs.refusal:
        return "both refuse" if ours.refusal and theirs.refusal else "we refuse" if ours.refusal else "R refuses"
    lead = 0.0 if theirs.criterion is None or math.isnan(ours.criterion) else theirs.criterion - ours.criterion
    if abs(lead) > SAME_CRITERION:
        return "ours higher" if lead > 0 else "R's higher"
    return "agree" if are_alike(ours, theirs) else "told" if ours.warnings or theirs.warnings else "silent"


def compared(name: str, seeds: range, folder: Path) -> list[tuple[int, Case, Answer, Answer]]:
    cases = [KINDS[name][1](np.random.default_rng([seed, *name.encode()])) for seed in seeds]
    ours = list(map(here, cases))
    # A peer may be told our first figure, or our variances, so that it can look for a peak of its own there.
    asked = [
        case._replace(r=case.r.replace("OURS", f"{(*own.estimates, 0)[0]:.2f}").replace("VARIANCES", own.variances))
        for case, own in zip(cases, ours)
    ]
    return list(zip(seeds, cases, ours, in_r(asked, folder)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[""])
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="of the first case")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep R's answers for the next run")
    parser.add_argument("--show", nargs="*", default=[], choices=VERDICTS, help="print the cases with these verdicts")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.cases)
    print(f"| kind | peer | {' | '.join(VERDICTS)} |\n|{'---|' * (len(VERDICTS) + 2)}")
    with tempfile.TemporaryDirectory() as scratch, multiprocessing.Pool() as pool:
        (folder := (options.keep or Path(scratch)).resolve()).mkdir(exist_ok=True)
        for name in (name for name in KINDS if any(part in name for part in options.kinds)):
            shares = [(name, seeds[start : start + 50], folder) for start in range(0, len(seeds), 50)]
            rows = [row for share in pool.starmap(compared, shares, 1) for row in share]
            counts = Counter(verdict(ours, theirs) for *_, ours, theirs in rows)
            print(f"| {name} | `{KINDS[name][0]}` | {' | '.join(str(counts[v]) for v in VERDICTS)} |", flush=True)
            for seed, case, ours, theirs in rows:
                if (found := verdict(ours, theirs)) in options.show:
                    print(f"\n{found}, seed {seed}: {case.glim}\n  here: {_brief(ours)}\n  in R: {_brief(theirs)}")


def _brief(answer: Answer) -> str:
    def numbers(values) -> str:
        return " ".join(f"{value:.6g}" for value in np.array(values, dtype=float, ndmin=1)[:12])

    figures = " | ".join(numbers(values) for values in answer[:4])
    return answer.refusal[:120] or f"{figures} {sorted({warning[:40] for warning in answer.warnings})}"


if __name__ == "__main__":
    main()
