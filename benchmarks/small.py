"""Times every kind of model on 500 units against its peer in R: python benchmarks/small.py [names]

Both programs are warm and have the data in memory. A time is from the formula to estimates with standard errors. The
programs take turns, and each is credited with the median of its best round. Each of glimpy's fits is in a new session,
so that none starts from the last one's estimates.
"""

import argparse
import math
import statistics
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
from r_peer import RSession

import glimpy

TERMS = "a + x1 + x2 + x3"
FACTORS = ["a", "b", "g", "h"]


class Case(NamedTuple):
    """`kind` is the registered kind that the statement chooses. In R, `errors` gives the standard errors of `m`."""

    kind: str
    statement: str
    peer: str = ""
    call: str = ""
    fit: str = f"$fit {TERMS}"
    errors: str = "vcov(m)"


LME4 = "control = lme4::lmerControl(calc.derivs = FALSE)"
GLMER = "control = lme4::glmerControl('nloptwrap', calc.derivs = FALSE)"
AR1 = "correlation = nlme::corAR1(form = ~ 1 | g)"
CASES = {
    "Normal": Case("glm", "$yvar y", "glm", "glm(y ~ TERMS, data = d)"),
    "logistic": Case("glm", "$yvar event $error b", "glm", "glm(event ~ TERMS, binomial, d)"),
    "Poisson": Case("glm", "$yvar count $error p", "glm", "glm(count ~ TERMS, poisson, d)"),
    "gamma": Case("glm", "$yvar time $error g $link l", "glm", "glm(time ~ TERMS, Gamma('log'), d)"),
    "GLIM's rule": Case("classic", "$yvar count $error p $cycle 10 0 1e-8", "glm", "glm(count ~ TERMS, poisson, d)"),
    "OWN macros": Case(
        "own",
        "$yvar spread $input %plc geometric $use geometric",
        "glm",
        "glm(spread ~ TERMS, MASS::negative.binomial(1), d)",
    ),
    "negative binomial": Case("glm", "$yvar spread $error nb", "glm.nb", "MASS::glm.nb(spread ~ TERMS, d)"),
    "Tweedie": Case("glm", "$yvar cost $error tweedie", "tw", "gam(cost ~ TERMS, tw(), d)"),
    "Firth": Case(
        "firth",
        "$yvar event $error b $method firth",
        "brglmFit",
        "glm(event ~ TERMS, binomial, d, method = brglm2::brglmFit)",
    ),
    "Huber": Case("huber", "$yvar y $method huber", "rlm", "MASS::rlm(y ~ TERMS, d)"),
    "GEE": Case(
        "gee",
        "$yvar clumped $error p $gee g",
        "geeglm",
        "geepack::geeglm(clumped ~ TERMS, poisson, d, id = g, corstr = 'exchangeable')",
    ),
    "nonlinear": Case(
        "nonlinear",
        "$yvar growth $parameter p=3 q=0.2 s=0",
        "nls",
        "nls(growth ~ p * exp(q * x1) + s * x2, d, list(p = 3, q = 0.2, s = 0))",
        fit="$nlfit p * %exp(q * x1) + s * x2",
    ),
    "nonlinear mixed": Case(
        "nonlinear mixed",
        "$yvar curves $parameter p=3 q=0.2 s=0 $random (in=p) g",
        "nlme",
        "nlme::nlme(curves ~ p * exp(q * x1) + s * x2, d, p + q + s ~ 1, p ~ 1 | g, start = c(3, 0.2, 0))",
        fit="$nlfit p * %exp(q * x1) + s * x2",
    ),
    "nonlinear mixed, correlated": Case(
        "nonlinear mixed",
        "$yvar curves $parameter p=3 q=0.2 s=0 $random (in=p,q correlated) g",
        "nlme",
        "nlme::nlme(curves ~ p * exp(q * x1) + s * x2, d, p + q + s ~ 1, p + q ~ 1 | g, start = c(3, 0.2, 0))",
        fit="$nlfit p * %exp(q * x1) + s * x2",
    ),
    "multiplicative": Case(
        "multiplicative",
        "$yvar table $error p",
        "gnm",
        "gnm(table ~ a + b + x1 + Mult(a, b), family = poisson, data = d, verbose = FALSE)",
        fit="$fit a + b + x1 + %mult(a, b)",
    ),
    "two large factors": Case(
        "several factors",
        "$yvar clumped $error p $factor g 900 h 800 $eliminate g + h",
        "gnm",
        "gnm(clumped ~ TERMS + h, eliminate = g, family = poisson, data = d, verbose = FALSE)",
    ),
    "lasso at one penalty": Case(
        "penalised",
        "$yvar count $error p $penalty lasso 0.05",
        "glmnet",
        "glmnet::glmnet(model.matrix(~TERMS, d)[, -1], d$count, 'poisson', lambda = 0.05)",
        errors="coef(m)",
    ),
    "smooth, Normal": Case(
        "smooth",
        "$yvar wavy",
        "gam",
        "gam(wavy ~ TERMS + s(x4, bs = 'cr'), data = d, method = 'REML')",
        fit=f"$fit {TERMS} + %smooth(x4)",
    ),
    "two smooths, Poisson": Case(
        "smooth",
        "$yvar waves $error p",
        "gam",
        "gam(waves ~ TERMS + s(x4, bs = 'cr') + s(x5, bs = 'cr'), poisson, d, method = 'REML')",
        fit=f"$fit {TERMS} + %smooth(x4) + %smooth(x5)",
    ),
    "random intercept": Case(
        "mixed", "$yvar level $random g", "lmer", f"lme4::lmer(level ~ TERMS + (1 | g), d, {LME4})"
    ),
    "correlated slopes": Case(
        "mixed", "$yvar slope $random (correlated) g + g.x1", "lmer", f"lme4::lmer(slope ~ TERMS + (x1 | g), d, {LME4})"
    ),
    "crossed intercepts": Case(
        "mixed", "$yvar level $random g + h", "lmer", f"lme4::lmer(level ~ TERMS + (1 | g) + (1 | h), d, {LME4})"
    ),
    "serial": Case("serial", "$yvar level $serial g ar1", "gls", f"nlme::gls(level ~ TERMS, d, {AR1})"),
    "serial, random intercept": Case(
        "serial", "$yvar level $random g $serial g ar1", "lme", f"nlme::lme(level ~ TERMS, d, ~ 1 | g, {AR1})"
    ),
    "serial, correlated slopes": Case(
        "serial",
        "$yvar slope $random (correlated) g + g.x1 $serial g ar1",
        "lme",
        f"nlme::lme(slope ~ TERMS, d, ~ x1 | g, {AR1})",
    ),
    "random intercept, Poisson": Case(
        "mixed",
        "$yvar clumped $error p $random (ML) g",
        "glmer",
        f"lme4::glmer(clumped ~ TERMS + (1 | g), d, poisson, {GLMER})",
    ),
    "random intercept, logistic": Case(
        "mixed",
        "$yvar passed $error b $random (ML) g",
        "glmer",
        f"lme4::glmer(passed ~ TERMS + (1 | g), d, binomial, {GLMER})",
    ),
    "gamma effects": Case("hierarchical", "$yvar clumped $error p $random g gamma"),
    "mass points, ten starts in R": Case(
        "mass points",
        "$yvar clumped $error p $random (masses=3) g",
        "flexmix",
        "flexmix::stepFlexmix(clumped ~ 1 | g, data = d, k = 3, nrep = 10, verbose = FALSE, "
        "model = flexmix::FLXMRglmfix(fixed = ~TERMS, family = 'poisson'))",
        errors="flexmix::prior(m)",
    ),
    "ordinal": Case("ordinal", "$yvar grade $error ordinal", "clm", "ordinal::clm(factor(grade) ~ TERMS, data = d)"),
    "multinomial": Case(
        "multinomial",
        "$yvar grade $error multinomial",
        "multinom",
        "nnet::multinom(factor(grade) ~ TERMS, d, trace = FALSE, Hess = TRUE)",
    ),
    "Cox": Case("cox", "$yvar time $error cox event", "coxph", "coxph(Surv(time, event) ~ TERMS, d, y = FALSE)"),
    "Fine and Gray": Case(
        "fine-gray",
        "$yvar time $error (compete=other) cox event",
        "crr",
        "with(d, cmprsk::crr(time, event + 2 * other, model.matrix(~TERMS)[, -1]))",
        errors="m$var",
    ),
    "matched sets": Case(
        "conditional",
        "$yvar passed $error b $eliminate (conditional) g",
        "clogit",
        "clogit(passed ~ TERMS + strata(g), d)",
    ),
    "Weibull": Case(
        "accelerated", "$yvar time $error weibull event", "survreg", "survreg(Surv(time, event) ~ TERMS, d)"
    ),
    "Tobit": Case(
        "censored",
        "$yvar spent $censor (at) 0",
        "survreg",
        "survreg(Surv(spent, spent > 0, type = 'left') ~ TERMS, d, dist = 'gaussian')",
    ),
    "interval-censored": Case(
        "censored times",
        "$error weibull $censor before after",
        "survreg",
        "survreg(Surv(before, after, type = 'interval2') ~ TERMS, d)",
    ),
    "own likelihood": Case(
        "own likelihood",
        "$yvar y $parameter s = 1 >= 0 $error likelihood (%yv - %lp)/s - 2 * %log(1 + %exp((%yv - %lp)/s)) - %log(s)",
        "survreg",
        "survreg(Surv(y) ~ TERMS, d, dist = 'logistic')",
    ),
    "beta": Case("beta", "$yvar share $error beta", "betar", "gam(share ~ TERMS, betar(), d)"),
    "beta-binomial": Case(
        "beta-binomial",
        "$yvar successes $error betabinomial trials",
        "glmmTMB",
        "glmmTMB::glmmTMB(cbind(successes, trials - successes) ~ TERMS, d, glmmTMB::betabinomial)",
    ),
    "zero-inflated": Case(
        "excess zeros", "$yvar sparse $error p $zeros x1", "zeroinfl", "pscl::zeroinfl(sparse ~ TERMS | x1, d)"
    ),
    "modelled dispersion": Case(
        "hierarchical", "$yvar y $dispersion x1", "gaulss", "gam(list(y ~ TERMS, ~x1), gaulss(b = 0), d)"
    ),
    "modelled k": Case(
        "exponential family",
        "$yvar spread $error nb $dispersion x1",
        "glmmTMB",
        "glmmTMB::glmmTMB(spread ~ TERMS, d, glmmTMB::nbinom2, dispformula = ~x1)",
    ),
}

IN_R = """suppressMessages({{ library(survival); library(mgcv); library(gnm) }})
d <- read.csv('{file}'); d[{factors}] <- lapply(d[{factors}], factor)
timed <- function(fit, seconds) {{
    times <- c()
    while (sum(times) < seconds) {{ start <- {clock}; fit(); times <- c(times, {clock} - start) }}
    {average}(times)
}}"""


def columns(units: int) -> dict[str, np.ndarray]:
    """There are 20 units in each group of G."""
    random = np.random.default_rng(500)
    x = random.normal(size=(5, units))
    a, b, h = (random.integers(levels, size=units) for levels in (4, 5, 12))
    g = np.arange(units) // 20
    eta = np.array([0, 0.3, -0.2, 0.1])[a] + np.array([0.3, -0.2, 0.1]) @ x[:3]
    intercepts, slopes = random.normal(0, [[0.6], [0.4]], (2, g[-1] + 1))[:, g]
    life, end = random.weibull(1.5, units) * np.exp(-eta / 1.5), random.exponential(2.5, units)
    visit = np.ceil(4 * np.minimum(life, end)) / 4
    chance = 1 / (1 + np.exp(-eta))
    share = random.beta(8 * chance, 8 * (1 - chance))
    found = {
        "y": eta + random.normal(size=units),
        "count": random.poisson(np.exp(0.5 + eta)),
        "spread": random.poisson(np.exp(0.5 + eta) * random.gamma(2, 0.5, units)),
        "sparse": random.poisson(np.exp(1 + eta)) * (random.random(units) > 0.3),
        "cost": random.gamma(2 * random.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
        "growth": 4 * np.exp(0.3 * x[0]) + 0.5 * x[1] + random.normal(size=units),
        "table": random.poisson(np.exp(1 + 0.2 * x[0] + 0.25 * (a - 1.5) * (b - 2))),
        "wavy": eta + np.sin(2 * x[3]) + random.normal(size=units),
        "waves": random.poisson(np.exp(0.5 + eta + np.sin(2 * x[3]) / 2 + np.cos(x[4]) / 2)),
        "level": eta + intercepts + random.normal(0, 0.4, 12)[h] + random.normal(size=units),
        "slope": eta + intercepts + slopes * x[0] + random.normal(size=units),
        "clumped": random.poisson(np.exp(0.5 + eta + intercepts)),
        "passed": eta + intercepts > random.logistic(size=units),
        "grade": np.digitize(eta + random.logistic(size=units), [-1.5, -0.5, 0.5, 1.5]) + 1,
        "time": np.minimum(life, end),
        "event": life < end,
        "other": (life >= end) & (random.random(units) < 0.5),
        "spent": np.maximum(eta + random.normal(size=units), 0),
        "before": np.where(visit > 0.25, visit - 0.25, np.nan),
        "after": np.where((life < end) | (visit == 0.25), visit, np.nan),
        "share": share,
        "trials": np.full(units, 12),
        "successes": random.binomial(12, share),
        "curves": (4 + intercepts) * np.exp((0.3 + slopes / 4) * x[0]) + 0.5 * x[1] + random.normal(size=units),
    }
    found |= {f"x{number}": values for number, values in enumerate(x, 1)}
    found |= {name: levels + 1 for name, levels in zip(FACTORS, (a, b, g, h))}
    return {name: values.astype(float) for name, values in found.items()}


def session_for(case: Case, data: dict[str, np.ndarray]) -> glimpy.Session:
    session = glimpy.Session()
    session.load(data)
    session.run(f"$factor {' '.join(FACTORS)} {case.statement}")
    return session


def fit_with_errors(session: glimpy.Session, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Like R's `vcov`, this makes no table of tests. A penalised fit has no standard errors in either program."""
    session.run(case.fit)
    return session["%pe"], session["%pe" if case.kind == "penalised" else "%se"]


def seconds_here(case: Case, data: dict[str, np.ndarray], count: int, by_cpu: bool) -> float:
    """Returns the median time of `count` fits."""
    clock, times = time.process_time if by_cpu else time.perf_counter, []
    for session in [session_for(case, data) for _ in range(count)]:
        start = clock()
        fit_with_errors(session, case)
        times.append(clock() - start)
    return statistics.median(times)


def start_r(r: RSession, data: dict[str, np.ndarray], by_cpu: bool) -> None:
    """R counts CPU time in whole milliseconds, so the mean of those stands for their median."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "units.csv")
        np.savetxt(file, np.transpose([*data.values()]), delimiter=",", header=",".join(data), comments="")
        clock, average = ("sum(proc.time()[1:2])", "mean") if by_cpu else ("as.numeric(Sys.time())", "median")
        r.run(IN_R.format(file=file, factors=f"c({str(FACTORS)[1:-1]})", clock=clock, average=average))


def compared(case: Case, data: dict[str, np.ndarray], r: RSession | None, options: argparse.Namespace) -> str:
    seconds_here(case, data, 1, options.cpu)
    count, ours, theirs = math.ceil(options.seconds / seconds_here(case, data, 1, options.cpu)), [], []
    if r:
        r.run(f"fit <- function() {{ m <- {case.call.replace('TERMS', TERMS)}; {case.errors} }}; m <- fit()")
    for _ in range(options.rounds):
        ours.append(seconds_here(case, data, count, options.cpu))
        if r:
            theirs.append(float(r.run(f"cat(timed(fit, {options.seconds}))")))
    peer = f"`{case.peer}` | {1000 * min(theirs):.1f} | {min(theirs) / min(ours):.1f}" if r else "| |"
    return f"{1000 * min(ours):.1f} | {peer}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the models' names")
    parser.add_argument("--units", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=float, default=0.1, help="how long each program repeats a fit in a round")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is not idle")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    data = columns(options.units)
    with nullcontext() if options.no_peers else RSession() as r:
        if r:
            start_r(r, data, options.cpu)
        print("| model | glimpy, ms | peer | its ms | ratio |\n" + "|---" * 5 + "|")
        for name, case in CASES.items():
            if any(part in name for part in options.names):
                print(f"| {name} | {compared(case, data, r if case.peer else None, options)} |", flush=True)


if __name__ == "__main__":
    main()
