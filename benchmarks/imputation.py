"""Checks $IMPUTE: python benchmarks/imputation.py agreement|coverage|speed [--cases N] [--units N]

`agreement` gives our completed data sets to R, and compares the pooled figures with those of mice's pool and D1.
`coverage` counts how often the 95% limits hold the truth. `speed` times imputing, fitting and pooling beside mice.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from r_peer import run_r
from scipy.special import expit

import glimpy

SLOPE = 0.5


class Scenario(NamedTuple):
    """The `names` are imputed. `in_r` fits the model to `d`, with TERMS for its terms."""

    statement: str
    in_r: str
    names: str = "y x z a"
    options: str = ""


SCENARIOS = {
    "Normal": Scenario("$error n", "lm(y ~ TERMS, d)"),
    "Normal, by method=normal": Scenario("$error n", "lm(y ~ TERMS, d)", options="(method=normal)"),
    "logistic": Scenario("$error b", "glm(y ~ TERMS, binomial, d, epsilon = 1e-14)"),
    "Poisson": Scenario("$error p", "glm(y ~ TERMS, poisson, d, epsilon = 1e-14)"),
    "Cox": Scenario("$error cox died", "survival::coxph(survival::Surv(y, died) ~ TERMS, d)", "y died x z a"),
}


def mean_of(statement: str, eta: np.ndarray) -> np.ndarray:
    """Under Cox's model it is the chance of surviving to time 1."""
    inverse = {"n": np.asarray, "b": expit, "p": np.exp, "cox": lambda eta: np.exp(-np.exp(eta))}
    return inverse[statement.split()[1]](eta)


def sample(random: np.random.Generator, statement: str, units: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns, and the whole of x. The factor A has no effect. X is more often missing where the response is
    large, in about 30% of the units, and A is missing in 20%."""
    z, a = random.normal(size=units), random.integers(1, 4, units).astype(float)
    x = 0.5 * z + random.normal(size=units)
    eta, error = SLOPE * (x - z), statement.split()[1]
    columns = {"z": z}
    if error == "cox":
        event, censoring = random.exponential(np.exp(-eta)), random.exponential(3, units)
        columns |= {"y": np.minimum(event, censoring), "died": 1.0 * (event < censoring)}
    elif error == "n":
        columns["y"] = eta + random.normal(size=units)
    else:
        mean = mean_of(statement, eta)
        columns["y"] = 1.0 * (random.random(units) < mean if error == "b" else random.poisson(mean))
    y = columns["y"]
    chance = np.where(y > y.mean(), 0.5, 0.15)
    columns["x"] = np.where(random.random(units) < chance, np.nan, x)
    columns["a"] = np.where(random.random(units) < 0.2, np.nan, a)
    return columns, x


def session_of(columns: dict[str, np.ndarray], scenario: Scenario, seed: int = 1) -> glimpy.Session:
    session = glimpy.Session()
    session.load(columns)
    session.run(f"$sseed {seed} $factor a $yvar y {scenario.statement}")
    return session


def pooled(session: glimpy.Session, scenario: Scenario, count: int, then: str) -> dict:
    script = f"$impute {scenario.options} {count} {scenario.names} $fit x + z + a {then}"
    return {result.kind: result for result in session.run(script)}


POOLED_IN_R = """
for (case in jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE, simplifyDataFrame = FALSE)) {
  fitted <- function(terms) mice::as.mira(lapply(case$sets, function(set) {
    d <- transform(as.data.frame(set), a = factor(a))
    eval(parse(text = sub("TERMS", terms, case$call)))
  }))
  large <- fitted("x + z + a"); small <- fitted("x + z")
  is_linear <- startsWith(case$call, "lm")
  found <- mice::pool(large, dfcom = if (is_linear) NULL else Inf)$pooled
  test <- if (is_linear) mice::D1(large, small)$result else mitml::testModels(large$analyses, small$analyses)$test
  figures <- list(estimate = found$estimate, se = sqrt(found$t), df = found$df, fmi = found$fmi,
                  F = test[1], df2 = test[3])
  cat(jsonlite::toJSON(figures, digits = NA, na = "null"), "\\n")
}
"""


def agreement(cases: int) -> None:
    """Reiter's d.f. are compared only where his formula holds; elsewhere R's are negative, missing or arbitrary."""
    asked, ours, left_out = [], [], 0
    for seed in range(cases):
        random = np.random.default_rng(seed)
        scenario, count = list(SCENARIOS.values())[seed % len(SCENARIOS)], int(random.choice([2, 3, 5, 8]))
        session = session_of(sample(random, scenario.statement, int(random.integers(20, 70)))[0], scenario)
        try:
            tables = pooled(session, scenario, count, "$display p $anodev drop")
        except glimpy.Fault:
            left_out += 1
            continue
        if not np.isfinite(tables["estimates"]["estimate"]).all():
            left_out += 1
            continue
        frames = [fit.frame for fit in session.workspace.last_fit().imputed_fits]
        sets = {str(n): {k.lower(): v.values.tolist() for k, v in own.data.items()} for n, own in enumerate(frames)}
        asked.append({"sets": sets, "call": scenario.in_r})
        test = tables["anodev"].rows[-1]
        ours.append(tables["estimates"].to_dict() | {"F": [test["statistic"]], "df2": [test["df_denominator"]]})
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "cases.json")).write_text(json.dumps(asked))
        theirs = [json.loads(line) for line in run_r(POOLED_IN_R, file).splitlines()]
    print(f"{left_out} cases were refused or had an infinite estimate\n")
    print("| figure | cases | greatest relative difference |\n|---|---|---|")
    for key in theirs[0]:
        differences = [
            np.max(np.abs(np.asarray(own[key]) / np.array(other[key], float) - 1))
            for case, own, other in zip(asked, ours, theirs)
            if key != "df2" or not case["call"].startswith("lm") or (len(case["sets"]) > 3 and other[key][0] > 4)
        ]
        print(f"| {key} | {len(differences)} | {max(differences):.0e} |")


def holds(row: dict, truth: float) -> bool:
    return row["lower"] <= truth <= row["upper"]


def coverage(cases: int, units: int) -> None:
    print("| model | mean slope | slope | prediction | mean | size of D1 | complete cases: prediction |")
    print("|---" * 7 + "|")
    for name, scenario in SCENARIOS.items():
        found, times = [], "(times=1)" * ("cox" in scenario.statement)
        predicting = f"$predict {times} x=1 z=0 a=1"
        for seed in range(cases):
            columns, x = sample(np.random.default_rng([seed, 1]), scenario.statement, units)
            session, truth = session_of(columns, scenario, seed + 1), mean_of(scenario.statement, SLOPE)
            complete = session.run(f"$fit x + z + a {predicting}")[-1]
            tables = pooled(session, scenario, 10, f"$display p $anodev drop {predicting}")
            slope = next(row for row in tables["estimates"].rows if row["parameter"] == "X")
            mean = session.run(f"$means {times} z=0")[0].rows[0]
            found.append(
                (
                    slope["estimate"],
                    holds(slope, SLOPE),
                    holds(tables["derived"].rows[0], truth),
                    holds(mean, mean_of(scenario.statement, SLOPE * x).mean()),
                    tables["anodev"]["p"][-1] < 0.05,
                    holds(complete.rows[0], truth),
                )
            )
        slope, *shares = np.mean(found, axis=0)
        print(f"| {name} | {slope:.3f} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


TIMED_IN_R = """
whole <- transform(read.csv(commandArgs(TRUE)[1]), a = factor(a))
work <- function(d, m) {
  imputed <- mice::mice(d, m = m, maxit = 10, printFlag = FALSE)
  mice::pool(lapply(mice::complete(imputed, "all"), function(d) lm(y ~ x + z + a, d)))
}
invisible(work(head(whole, 200), 2))
cat(sum(system.time(work(whole, 5))[1:2]))
"""


def speed(units: int) -> None:
    """Five imputations of ten sweeps, in CPU time, after each program has been warmed."""
    scenario = SCENARIOS["Normal"]
    columns = sample(np.random.default_rng(0), scenario.statement, units)[0]
    pooled(session_of({key: own[:200] for key, own in columns.items()}, scenario), scenario, 2, "$display p")
    session, start = session_of(columns, scenario), time.process_time()
    pooled(session, scenario, 5, "$display p")
    seconds = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        rows = (",".join(map(str, row)).replace("nan", "NA") for row in zip(*columns.values()))
        (file := Path(folder, "units.csv")).write_text("\n".join([",".join(columns), *rows, ""]))
        in_r = float(run_r(TIMED_IN_R, file))
    print(f"{units} units: glimpy {seconds:.3f} s, mice {in_r:.3f} s, ratio {in_r / seconds:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=("agreement", "coverage", "speed"))
    parser.add_argument("--cases", type=int)
    parser.add_argument("--units", type=int)
    options = parser.parse_args()
    if options.job == "agreement":
        agreement(options.cases or 200)
    elif options.job == "coverage":
        coverage(options.cases or 500, options.units or 200)
    else:
        speed(options.units or 500)


if __name__ == "__main__":
    main()
