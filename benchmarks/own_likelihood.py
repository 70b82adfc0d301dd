"""Times written-out likelihoods against the built-in errors, and a Tobit model against R's survreg.

python benchmarks/own_likelihood.py [--units 500 100000] [--variates 5]

Each figure is the least CPU time of several fits, from data in memory to estimates with standard errors.
"""

import argparse
import tempfile
import time

import numpy as np
from r_peer import run_r

import glimpy

PAIRS = {
    "Poisson": ("$yvar count $error p", "$yvar count $error likelihood %yv*%lp - %exp(%lp) - %lga(%yv+1)"),
    "negative binomial": (
        "$yvar spread $error nb",
        "$yvar spread $parameter k = 1 $error likelihood "
        "%lga(%yv+k) - %lga(k) - %lga(%yv+1) + k*%log(k) + %yv*%lp - (%yv+k)*%log(k+%exp(%lp))",
    ),
    "beta": (
        "$yvar share $error beta",
        "$yvar share $parameter phi = 1 $error likelihood %lga(phi) - %lga(%fv*phi) - %lga((1-%fv)*phi) "
        "+ (%fv*phi-1)*%log(%yv) + ((1-%fv)*phi-1)*%log(1-%yv) $link logit",
    ),
}
TOBIT = (
    "$yvar floored $parameter s = 1 $error likelihood "
    "%if(%yv > 0, -((%yv-%lp)/s)**2/2 - %log(s*%sqrt(2*%pi)), %log(%np(-%lp/s)))"
)
IN_R = """library(survival); d <- read.csv('{file}')
fit <- function() for (i in 1:{repeats}) vcov(survreg(Surv(floored, floored > 0, type = 'left') ~ {terms}, d, dist = 'gaussian'))
cat(min(replicate(3, sum(system.time(fit())[1:2]))) / {repeats})"""  # noqa: E501


def drawn(units: int, variates: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(1972)
    x = random.normal(size=(variates, units))
    eta = 0.5 + 0.5 * x.sum(axis=0) / np.sqrt(variates)
    mean, chance = np.exp(eta), 1 / (1 + np.exp(-eta))
    return {f"x{place}": values for place, values in enumerate(x, 1)} | {
        "count": random.poisson(mean),
        "spread": random.poisson(random.gamma(2, mean / 2)),
        "share": np.clip(random.beta(8 * chance, 8 * (1 - chance)), 1e-9, 1 - 1e-9),
        "floored": np.maximum(eta + random.normal(size=units), 0),
    }


def seconds(columns: dict[str, np.ndarray], statement: str, terms: str) -> float:
    times = []
    for _ in range(5):
        session = glimpy.Session()
        session.load(columns)
        session.run(statement)
        start = time.process_time()
        session.run(f"$fit {terms} $display e")
        times.append(time.process_time() - start)
    return min(times)


def seconds_in_r(columns: dict[str, np.ndarray], terms: str) -> float:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        np.savetxt(file.name, np.transpose([*columns.values()]), delimiter=",", header=",".join(columns), comments="")
        script = IN_R.format(file=file.name, terms=terms, repeats=1 + 20_000 // len(columns["count"]))
        return float(run_r(script))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, nargs="+", default=[500, 100_000])
    parser.add_argument("--variates", type=int, default=5)
    options = parser.parse_args()
    terms = " + ".join(f"x{place + 1}" for place in range(options.variates))
    print("| model | units | written out, ms | peer, ms | ratio |\n|---|---|---|---|---|")
    for units in options.units:
        columns = drawn(units, options.variates)
        rows = {
            f"{name}, beside the built-in": (seconds(columns, written, terms), seconds(columns, built_in, terms))
            for name, (built_in, written) in PAIRS.items()
        }
        rows["Tobit, beside survreg"] = seconds(columns, TOBIT, terms), seconds_in_r(columns, terms)
        for name, (own, peer) in rows.items():
            print(f"| {name} | {units} | {1000 * own:.1f} | {1000 * peer:.1f} | {own / peer:.2f} |", flush=True)


if __name__ == "__main__":
    main()
