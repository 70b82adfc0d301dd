"""Censored and truncated responses."""

import numpy as np
from inputs import Case, kind
from responses import small

OPEN = 1e30
"""Stands for a missing end, which JSON cannot hold."""
_AS_MISSING = "$assign gap_ = * $calc lo = %if(lo < -1e29, gap_(1), lo) : hi = %if(hi > 1e29, gap_(1), hi)"


def _with_limits(random, d, y, is_count=False) -> None:
    """Each response is exact, or is known only to be between two of a few cut-points, or beyond the last."""
    cuts = np.unique(np.quantile(y, random.uniform(0.1, 0.9, random.integers(1, 5)), method="lower"))
    cuts = cuts if is_count else cuts * 1.0001
    place, is_exact = np.searchsorted(cuts, y), random.random(len(y)) < random.choice([0.1, 0.4, 0.8])
    is_exact[:3] = True
    lower, upper = np.append(-OPEN, cuts + is_count)[place], np.append(cuts, OPEN)[place]
    d["y"], d["lo"], d["hi"] = y, np.where(is_exact, y, lower), np.where(is_exact, y, upper)


@kind("Tobit and interval-censored times", "survreg")
def censored(random):
    d, eta, terms = small(random)
    law = random.choice(["gaussian", "gaussian", "weibull", "exponential", "lognormal", "loglogistic"])
    if law == "gaussian":
        # Under the Normal error a prior weight divides the variance, and survreg's counts cases.
        y, statement = (eta + random.normal(size=len(eta))) * random.choice([1, 1000]), "$weight (cases) w"
    else:
        y, statement = random.weibull(random.choice([0.7, 3]), len(eta)) * np.exp(eta / 2), f"$error {law} $weight w"
    _with_limits(random, d, y)
    script = f"{_AS_MISSING} {statement} $censor lo hi $offset o $fit {terms}"
    return Case(d, script, f"by_intervals(~ {terms} + offset(o), d, '{law}')")


@kind("zero-truncated counts", "glmmTMB")
def zero_truncated(random):
    d, eta, terms = small(random, (10, 30))
    error, family = [("p", "truncated_poisson"), ("nb", "truncated_nbinom2")][random.integers(2)]
    mean = np.exp(np.clip(eta / 2 + random.choice([0, 1, 2]), -9, 5)) * random.gamma(2, 0.5, len(eta))
    d["y"] = np.maximum(random.poisson(mean), 1)
    is_mixed = random.random() < 0.3
    script = f"$error {error} $truncate 0 $offset o {'$random g' * is_mixed} $fit {terms}"
    return Case(d, script, f"by_truncated(y ~ {terms} + offset(o){' + (1 | g)' * is_mixed}, {family}, d)")


@kind("censored and truncated together", "optim")
def together(random):
    d, eta, terms = small(random, (15, 30))
    name = random.choice(["norm", "gamma", "pois", "nbinom", "weibull"])
    mean = np.exp(np.clip(eta / 2 + 1.5, -9, 5))
    error, y = {
        "norm": ("n", eta + random.normal(size=len(eta))),
        "gamma": ("g $link l", random.gamma(3, mean / 3)),
        "pois": ("p", random.poisson(mean)),
        "nbinom": ("nb", random.poisson(random.gamma(2, mean / 2))),
        "weibull": ("weibull", mean * random.weibull(2, len(eta))),
    }[name]
    lowest, highest = np.quantile(y, [random.uniform(0, 0.15), random.uniform(0.95, 1)], method="lower")
    is_seen = (y > lowest) & (y <= highest)
    d = {key: values[is_seen] for key, values in d.items()}
    d["a"] = np.unique(d["a"], return_inverse=True)[1] + 1
    _with_limits(random, d, y[is_seen], name in ("pois", "nbinom"))
    limits = f"{float(lowest)!r}, {float(highest)!r}"
    script = f"{_AS_MISSING} $error {error} $censor lo hi $truncate {limits} $offset o $fit {terms}"
    return Case(d, script, f"by_optim(~ {terms}, d, '{name}', {limits})")
