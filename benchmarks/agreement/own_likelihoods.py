"""Likelihoods that are not built in, written out for $ERROR LIKELIHOOD. Every parameter has a careless start."""

import numpy as np
from inputs import Case, effects, kind
from responses import small

Z = "((%yv-%lp)/sd)"
NORMAL = f"-{Z}**2/2 - %log(sd*%sqrt(2*%pi))"


def measured(random, noise):
    """A response in units from thousandths to thousands."""
    d, eta, terms = small(random, (8, 25))
    unit = random.choice([1e-3, 1, 1, 1e3])
    d["y"], d["o"] = unit * (random.choice([0, 20]) + eta + noise(len(eta))), unit * d["o"]
    return d, terms


def written(parameters: str, likelihood: str, terms: str) -> str:
    return f"$parameter {parameters} $error likelihood {likelihood} $weight w $offset o $fit {terms}"


@kind("own likelihood: Tobit", "survreg")
def tobit(random):
    d, terms = measured(random, lambda count: random.normal(size=count))
    d["c"] = np.full(len(d["y"]), np.quantile(d["y"], random.choice([0.1, 0.3, 0.6])))
    d["y"] = np.maximum(d["y"], d["c"])
    script = written("sd = 1", f"%if(%yv > c, {NORMAL}, %log(%np({Z})))", terms)
    return Case(d, script, f"with_scale(Surv(y, y > c, type = 'left') ~ {terms} + offset(o), d, 'gaussian')")


@kind("own likelihood: Gumbel", "survreg")
def gumbel(random):
    d, terms = measured(random, lambda count: -random.gumbel(size=count))
    script = written("sd = 1 >= 0", f"{Z} - %exp({Z}) - %log(sd)", terms)
    return Case(d, script, f"with_scale(Surv(y) ~ {terms} + offset(o), d, 'extreme')")


@kind("own likelihood: Student's t", "nlminb")
def student(random):
    d, terms = measured(random, lambda count: random.standard_t(random.choice([1.5, 3, 6]), count))
    likelihood = f"%lga((nu+1)/2) - %lga(nu/2) - %log(sd*%sqrt(nu*%pi)) - (nu+1)/2*%log(1 + {Z}**2/nu)"
    density = "function(z, nu) dt(z, nu, log = TRUE)"
    return Case(d, written("sd = 1 nu = 5", likelihood, terms), f"by_nlminb(y ~ {terms}, d, {density}, 4)")


@kind("own likelihood: generalized extreme value", "nlminb")
def extreme_value(random):
    """Its support depends on all its parameters."""
    shape = random.choice([-0.2, 0.1, 0.3])
    d, terms = measured(random, lambda count: (random.exponential(size=count) ** -shape - 1) / shape)
    likelihood = f"-%log(sd) - (1 + 1/xi)*%log(1 + xi*{Z}) - (1 + xi*{Z})**(-1/xi)"
    density = "function(z, xi) -(1 + 1/xi) * log1p(xi * z) - (1 + xi * z)^(-1/xi)"
    return Case(d, written("sd = 1 xi = 0.1", likelihood, terms), f"by_nlminb(y ~ {terms}, d, {density}, 0.1)")


@kind("own likelihood: zero-truncated Poisson, with a random term", "glmmTMB")
def truncated(random):
    d, eta, terms = small(random)
    d["y"] = np.maximum(random.poisson(np.exp(np.clip(1 + eta + effects(random, d["g"], (0.3, 0.7)), -9, 7))), 1)
    likelihood = "%yv*%lp - %exp(%lp) - %lga(%yv+1) - %log(1 - %exp(-%exp(%lp)))"
    script = f"$error likelihood {likelihood} $offset o $random g $fit {terms}"
    return Case(d, script, f"by_tmb(y ~ {terms} + offset(o) + (1 | g), truncated_poisson, d)")
