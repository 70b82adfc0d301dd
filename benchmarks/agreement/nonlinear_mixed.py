"""Curves whose parameters vary between groups, beside R's nlme."""

import numpy as np
from inputs import Case, kind

TRUTHS = {"top": 20.0, "mid": 4.0, "rate": 0.0}
SPREADS = {"top": 3.0, "mid": 0.6, "rate": 0.25}
CURVES = ("top/(1+exp((mid-x)*exp(rate)))", "top-(top-mid)*exp(-exp(rate)*x/3)", "top*x**exp(rate)/(mid+x**exp(rate))")
STRUCTURES = [
    (["top"], "$random (in=top) g", "top ~ 1 | g"),
    (["mid"], "$random (in=mid) g", "mid ~ 1 | g"),
    (["top", "rate"], "$random (in=top,rate) g", "list(g = nlme::pdDiag(top + rate ~ 1))"),
    (["top", "mid", "rate"], "$random (in=top,mid,rate) g", "list(g = nlme::pdDiag(top + mid + rate ~ 1))"),
    (["top", "mid"], "$random (in=top,mid correlated) g", "top + mid ~ 1 | g"),
    (["top", "mid"], "$random (in=top) g/s $random (in=mid) g", "list(g = nlme::pdDiag(top + mid ~ 1), s = top ~ 1)"),
]


@kind("nonlinear mixed", "nlme")
def nonlinear_mixed(random):
    """Some groups have only one or two units, some variances are 0, and the starts are out by up to a half."""
    count = random.integers(5, 16)
    sizes = random.integers(random.choice([1, 5]), 10, count)
    sizes[:3] += 4
    g = np.repeat(np.arange(count), sizes)
    s, x = random.integers(2, size=len(g)), np.round(random.uniform(0.2, 10, len(g)), 1)
    curve, (varying, ours, theirs) = random.choice(CURVES), STRUCTURES[random.integers(len(STRUCTURES))]
    values = dict(TRUTHS)
    for name in varying:
        values[name] += random.choice([0, 0.5, 1, 1.5]) * SPREADS[name] * random.normal(size=count)[g]
    values["top"] += ("g/s" in ours) * random.normal(size=(count, 2))[g, s]
    mean = eval(curve, {"exp": np.exp, "x": x, **values})
    y = np.round(mean + random.choice([0.2, 0.5, 1.5]) * random.normal(size=len(g)), 2)
    top, mid, rate = np.round(random.uniform([15, 2, -0.5], [30, 6, 0.5]), 1)
    script = f"$parameter top={top} mid={mid} rate={rate} {ours} $nlfit {curve.replace('exp', '%exp')}"
    return Case({"g": g + 1, "s": s + 1, "x": x, "y": y}, script, f"by_nlme(y ~ {curve}, d, {theirs})")
