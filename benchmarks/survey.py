"""Measures the coverage of 95% limits under $SURVEY, and its CPU time beside R's survey package.

python benchmarks/survey.py coverage [samples]
python benchmarks/survey.py speed [small]
"""

import sys
import tempfile
import time

import numpy as np
from r_peer import run_r

import glimpy

SLOPE = 0.5
DESIGNS = {"5 x 2": (5, 2), "15 x 2": (15, 2), "50 x 2": (50, 2), "1 x 15": (1, 15), "5 x 8": (5, 8)}
"""The number of strata, and of PSUs in each."""
MODELS = {
    "Normal": ("$yvar y $error n", "svyglm(y ~ x + z, design)"),
    "binary": ("$yvar b $error b", "svyglm(b ~ x + z, design, family = quasibinomial)"),
    "Cox": ("$yvar t $error cox", "svycoxph(Surv(t) ~ x + z, design)"),
    "ordinal": ("$yvar o $error ordinal", "svyolr(factor(o) ~ x + z, design)"),
}


def sample(random: np.random.Generator, strata: int, psus: int, size: int) -> dict[str, np.ndarray]:
    """The idle variate z and the errors are both correlated within a PSU, so errors that ignore the PSUs are far too
    small. The weights vary between PSUs and within them."""
    psu = np.repeat(np.arange(strata * psus), size)

    def clustered() -> np.ndarray:
        return 0.5 * random.normal(size=strata * psus)[psu] + random.normal(size=len(psu))

    x, z = random.normal(size=len(psu)), clustered()
    y = SLOPE * x + clustered()
    weights = random.uniform(1, 3, strata * psus)[psu] * random.uniform(1, 3, len(psu))
    responses = {"y": y, "b": 1.0 * (y > 0), "t": np.exp(-y), "o": np.digitize(y, [-0.5, 0.5]) + 1.0}
    return {"s": psu // psus + 1.0, "psu": psu % psus + 1.0, "w": weights, "x": x, "z": z, **responses}


def coverage(samples: int) -> None:
    print(f"| strata x PSUs | {' | '.join(MODELS)} |\n|{'---|' * (len(MODELS) + 1)}")
    for name, shape in DESIGNS.items():
        random, covered = np.random.default_rng(shape), np.zeros(len(MODELS))
        for _ in range(samples):
            session = glimpy.Session()
            session.load(sample(random, *shape, 20))
            session.run("$weight w $survey (strata=s) psu")
            for place, (script, _) in enumerate(MODELS.values()):
                table = next(own for own in session.run(f"{script} $fit x + z $display p") if own.kind == "estimates")
                covered[place] += table["p"][list(table["parameter"]).index("Z")] > 0.05
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in covered / samples)} |", flush=True)


def speed(is_small: bool) -> None:
    """R's time leaves out the making of its design, which ours includes. A small fit is too quick for R's clock, so
    both programs repeat it, after one fit that is not timed."""
    for shape, repeats in (((5, 5, 20), 30), ((100, 10, 100), 1))[: 1 if is_small else 2]:
        session = glimpy.Session()
        session.load(sample(np.random.default_rng(0), *shape))
        with tempfile.TemporaryDirectory() as folder:
            session.run(f"$export '{folder}/units.csv' $weight w $survey (strata=s) psu")
            setting = (
                f"suppressMessages(library(survey)); d <- read.csv('{folder}/units.csv'); "
                "names(d) <- tolower(names(d)); "
                "design <- svydesign(~psu, strata = ~s, weights = ~w, nest = TRUE, data = d); "
            )
            for name, (script, in_r) in MODELS.items():
                session.run(f"{script} $fit x $display e")
                start = time.process_time()
                for _ in range(repeats):
                    session.run(f"{script} $fit x + z $display e")
                ours = (time.process_time() - start) / repeats
                first = f"m <- {in_r};" * (repeats > 1)
                timed = f"{setting} {first} cat(sum(system.time(for (i in 1:{repeats}) {in_r})[1:2]) / {repeats})"
                theirs = run_r(timed)
                print(f"{np.prod(shape)} units, {name}: {ours:.4f} s here, {float(theirs):.4f} s in R", flush=True)


if __name__ == "__main__":
    speed("small" in sys.argv) if sys.argv[1:2] == ["speed"] else coverage(int(sys.argv[2]) if sys.argv[2:] else 1000)
