"""Times the models for categories, survival and extra zeros against R: python benchmarks/responses.py [--grouped]

Each has 20 variates. The programs take turns, each run in a process of its own after a small fit to warm it up. The
time is from data in memory to estimates with standard errors, and glimpy's includes making its own copy of the data.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from r_peer import run_r

import glimpy

VARIATES = [f"x{i}" for i in range(1, 21)]
TERMS = " + ".join(VARIATES)
MODELS = {
    "ordinal, 5 categories": ("$yvar grade $error ordinal", "ordinal::clm(factor(grade) ~ TERMS, data = d)", "m$beta"),
    "Cox": ("$yvar time $error cox event", "coxph(Surv(time, event) ~ TERMS, d, y = FALSE)", "coef(m)"),
    "Cox, with ties, strata and late entry": (
        "$yvar day $error (entry=entry) cox event $factor centre $eliminate centre",
        "coxph(Surv(entry, day, event) ~ TERMS + strata(centre), d, y = FALSE)",
        "coef(m)",
    ),
    "multinomial, 5 categories": (
        "$yvar choice $error multinomial",
        "nnet::multinom(factor(choice) ~ TERMS, d, trace = FALSE, Hess = TRUE)",
        "coef(m)[1, ]",
    ),
    "zero-inflated Poisson": (
        "$yvar count $error p $zeros x1 + x2",
        "pscl::zeroinfl(count ~ TERMS | x1 + x2, d)",
        "coef(m)",
    ),
    "the same, all variates in both parts": (
        f"$yvar count $error p $zeros {TERMS}",
        "pscl::zeroinfl(count ~ TERMS, d)",
        "coef(m)",
    ),
    "zero-inflated negative binomial": (
        "$yvar spread $error nb $zeros x1 + x2",
        "pscl::zeroinfl(spread ~ TERMS | x1 + x2, d, dist = 'negbin')",
        "coef(m)",
    ),
    "Weibull": ("$yvar time $error weibull event", "survreg(Surv(time, event) ~ TERMS, d)", "coef(m)"),
    "Tobit": (
        "$yvar spent $censor (at) 0",
        "survreg(Surv(spent, spent > 0, type = 'left') ~ TERMS, d, dist = 'gaussian')",
        "coef(m)",
    ),
    "interval-censored Weibull": (
        "$error weibull $censor before after",
        "survreg(Surv(before, after, type = 'interval2') ~ TERMS, d)",
        "coef(m)",
    ),
    "zero-truncated negative binomial": (
        "$yvar stays $error nb $truncate 0",
        "glmmTMB::glmmTMB(stays ~ TERMS, d, glmmTMB::truncated_nbinom2)",
        "glmmTMB::fixef(m)$cond",
    ),
}
COMPETING = {
    "Fine and Gray": (
        "$yvar time $calc other = (1 - event) * (centre > 10) $error (compete=other) cox event",
        "with(d, cmprsk::crr(time, event + 2 * (1 - event) * (centre > 10), model.matrix(~TERMS)[, -1]))",
        "m$coef",
    )
}
"""The peer's time grows as the square of the units, so this has 2,000."""
GROUPED = {
    "zero-inflated negative binomial, random intercept": (
        "$yvar clumped $error nb $zeros x1 $factor g $random g",
        "glmmTMB::glmmTMB(clumped ~ TERMS + (1 | g), d, glmmTMB::nbinom2, ziformula = ~x1)",
        "glmmTMB::fixef(m)$cond",
    ),
    "ordinal, random intercept": (
        "$yvar rating $error ordinal $factor g $random g",
        "ordinal::clmm(factor(rating) ~ TERMS + (1 | g), data = transform(d, g = factor(g)))",
        "m$beta",
    ),
    "Cox, log-Normal frailty": (
        "$yvar frail $error cox event $factor g $random g",
        "coxph(Surv(frail, event) ~ TERMS + frailty(g, distribution = 'gaussian'), d)",
        "coef(m)",
    ),
    "smooths of the mean and the dispersion": (
        "$yvar wavy $dispersion %smooth(x7) $terms %smooth(x6)",
        "mgcv::gam(list(wavy ~ TERMS + s(x6, bs = 'cr'), ~s(x7, bs = 'cr')), family = mgcv::gaulss(b = 0), data = d)",
        "coef(m)[1:6]",
    ),
}
"""These have five of the variates, and 30,000 units in 600 groups."""
IN_R = """library(survival)
whole <- as.data.frame(matrix(readBin('{file}', 'double', {size}), ncol = {width}, dimnames = list(NULL, c({names}))))
vcov.crr <- function(m) m$var
d <- head(whole, 2000); m <- {call}
d <- whole; seconds <- system.time({{ m <- {call}; v <- vcov(m) }})[['elapsed']]
cat(jsonlite::toJSON(list(seconds = seconds, estimates = unname({estimates})), digits = NA, auto_unbox = TRUE))"""


def columns(units: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(15)
    x = random.normal(size=(len(VARIATES), units))
    eta = random.normal(0, 0.2, len(x)) @ x
    logits = random.normal(0, 0.2, (5, len(x))) @ x + random.gumbel(size=(5, units))
    life, end = random.weibull(1.5, units) * np.exp(-eta / 1.5), random.exponential(2.5, units)
    day = np.ceil(365 * np.minimum(life, end))
    is_counted = random.random(units) > 1 / (1 + np.exp(1 - 0.5 * x[0]))
    found = dict(zip(VARIATES, x)) | {
        "grade": np.digitize(eta + random.logistic(size=units), [-1.5, -0.5, 0.5, 1.5]) + 1.0,
        "choice": logits.argmax(axis=0) + 1.0,
        "time": np.minimum(life, end),
        "event": (life < end) * 1.0,
        "day": day,
        "entry": np.floor(day * random.random(units) ** 3),
        "centre": random.integers(1, 21, units) * 1.0,
        "count": random.poisson(np.exp(0.5 + eta / 2)) * is_counted * 1.0,
        "spread": random.poisson(np.exp(0.5 + eta / 2) * random.gamma(2, 0.5, units)) * is_counted * 1.0,
    }
    g = random.integers(600, size=units)
    eta = np.array([0.3, -0.2, 0.1, 0, 0.2]) @ x[:5] + random.normal(0, 0.6, 600)[g]
    visit = np.ceil(4 * found["time"]) / 4
    return found | {
        "g": g + 1.0,
        "clumped": random.poisson(np.exp(0.5 + eta) * random.gamma(2, 0.5, units)) * is_counted * 1.0,
        "rating": np.digitize(eta + random.logistic(size=units), [-1.5, -0.5, 0.5, 1.5]) + 1.0,
        "frail": random.exponential(np.exp(-eta)),
        "wavy": x[0] + np.sin(2 * x[5]) + np.exp(np.cos(x[6]) / 2) * random.normal(size=units),
        "spent": np.maximum(eta + random.normal(size=units), 0),
        "before": np.where(visit > 0.25, visit - 0.25, np.nan),
        "after": np.where((life < end) | (visit == 0.25), visit, np.nan),
        "stays": 1.0 + random.poisson(np.exp(0.5 + eta / 2) * random.gamma(2, 0.5, units)),
    }


def terms_of(name: str) -> str:
    return " + ".join(VARIATES[:5]) if name in GROUPED else TERMS


def fitted(data: dict[str, np.ndarray], name: str) -> list[float]:
    session = glimpy.Session()
    session.load(data)
    results = session.run(f"{(MODELS | GROUPED | COMPETING)[name][0]} $fit + {terms_of(name)} $display e")
    return list(next(result for result in results if result.kind == "estimates")["estimate"])


def time_here(name: str, units: int) -> None:
    data = columns(units)
    fitted({key: values[:2000] for key, values in data.items()}, name)
    start = time.perf_counter()
    estimates = fitted(data, name)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    fitted(data, name)
    print(json.dumps({"seconds": seconds, "estimates": estimates, "mb": tracemalloc.get_traced_memory()[1] / 2**20}))


def output_of(*command: str) -> dict:
    return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[""], help="parts of their names")
    parser.add_argument("--grouped", action="store_true", help="the models with random terms and smooths instead")
    parser.add_argument("--competing", action="store_true", help="Fine and Gray's model instead")
    parser.add_argument("--units", type=int)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    models, units = (
        (COMPETING, 2000) if options.competing else (GROUPED, 30_000) if options.grouped else (MODELS, 200_000)
    )
    options.units = options.units or units
    if options.child:
        return time_here(options.child, options.units)
    print("| model | median s | peak MB | R's median s | times glimpy's | largest difference |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        data, file = columns(options.units), Path(folder) / "data"
        np.array(list(data.values())).tofile(file)
        shape = {"file": file, "size": len(data) * options.units, "width": len(data), "names": str(list(data))[1:-1]}
        for name in (name for name in models if any(part in name for part in options.models)):
            _, call, estimates = models[name]
            script, ours, theirs = (
                IN_R.format(call=call.replace("TERMS", terms_of(name)), estimates=estimates, **shape),
                [],
                [],
            )
            for _ in range(options.runs):
                ours.append(output_of(sys.executable, __file__, "--child", name, "--units", str(options.units)))
                theirs += [] if options.no_peers else [json.loads(run_r(script))]
            seconds = np.median([run["seconds"] for run in ours])
            line = f"| {name} | {seconds:.2f} | {ours[0]['mb']:.0f} |"
            if theirs:
                peer, known = np.median([run["seconds"] for run in theirs]), theirs[0]["estimates"]
                difference = np.abs(np.array(ours[0]["estimates"][: len(known)]) - known).max()
                line += f" {peer:.1f} | {peer / seconds:.1f} | {difference:.0e} |"
            print(line, flush=True)


if __name__ == "__main__":
    main()
