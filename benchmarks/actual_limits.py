"""How often the 95% limits of $ACTUAL hold a group's true mean over its expected total.

python benchmarks/actual_limits.py

Each model is right for the units that it is fitted to. It is scored on small groups of other units, for which it is
right too, or whose means are half as much again.
"""

import numpy as np

import glimpy

GROUPS, SIZE, FITTED = 2000, 30, 20_000
RANDOM = np.random.default_rng(1)
MODELS = {
    "Poisson": ("$error p", lambda mean, w: RANDOM.poisson(mean * w) / w),
    "negative binomial": ("$weight $error nb", lambda mean, w: RANDOM.negative_binomial(1, 1 / (1 + mean))),
    "zero-inflated": (
        "$weight $error p $zeros 1",
        lambda mean, w: RANDOM.poisson(2 * mean) * RANDOM.integers(2, size=len(w)),
    ),
    "binomial": ("$error b $link l", lambda mean, w: RANDOM.binomial(w, mean) / w),
    "gamma": ("$error g $link l", lambda mean, w: RANDOM.gamma(w / 2, 2 * mean / w)),
    "Tweedie": (
        "$error tweedie 1.5 $scale pearson",
        lambda mean, w: RANDOM.gamma(RANDOM.poisson(w * np.sqrt(mean) / 4), 4 * np.sqrt(mean) / w),
    ),
    "Normal": ("$link l", lambda mean, w: RANDOM.normal(mean, 0.3 / np.sqrt(w))),
    "sampled counts": ("$weight (sampling) w $error p", lambda mean, w: RANDOM.negative_binomial(1, 1 / (1 + mean))),
}


def coverage(name: str, ratio: float) -> float:
    statement, draw = MODELS[name]
    group = np.append(np.zeros(FITTED), np.repeat(np.arange(1, GROUPS + 1), SIZE)).astype(int)
    x, w = RANDOM.uniform(-1, 1, len(group)), RANDOM.integers(1, 4, len(group))
    mean = 0.3 * np.exp(x / 2) * np.where(group, ratio, 1)
    session = glimpy.Session()
    session.load({"g": group, "x": x, "w": w, "y": draw(mean, w)})
    session.run(f"$factor g $yvar y $weight w {statement} $where g==0 $fit x $where g>0")
    table = session.run("$actual (plot=no) g")[-1]
    true = np.bincount(group, mean * session["%pw"])[1:] / table["expected"]
    return float(np.mean((table["lower"] <= true) & (true <= table["upper"])))


if __name__ == "__main__":
    print(f"{'':20}{'right':>8}{'1.5 times':>12}")
    for name in MODELS:
        print(f"{name:20}{coverage(name, 1):8.3f}{coverage(name, 1.5):12.3f}")
