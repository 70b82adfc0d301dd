"""The lasso, ridge and the elastic net."""

import numpy as np
from inputs import Case, effects, kind, layout, respond, slope
from responses import small

FORMULAE = [
    ("x + z + a", "x + z + a"),
    ("x + z + a + g", "x + z + a + g"),
    ("x + z + a - 1", "x + z + a - 1"),
    ("x + %log(z) + a + a.x", "x + log(z) + a + x:a"),
    ("x + z + flat + year", "x + z + flat + year"),
]
BUILT_IN = {"binomial('logit')": "'binomial'", "poisson": "'poisson'", "gaussian": "'gaussian'"}


def penalised(random, groups, is_awkward: bool) -> tuple[dict[str, np.ndarray], str, str, str, str, float]:
    """The data; the directives before $PENALTY, its options and the formula; R's arguments; and alpha."""
    d, alpha = layout(random, groups), random.choice([1, 1, 0.5, 0.05, 0] if is_awkward else [1, 0.5])
    rows, (ours, theirs) = len(d["x"]), FORMULAE[random.integers(len(FORMULAE))]
    d |= {"z": random.gamma(2, 30, rows), "flat": np.full(rows, 3.0), "year": 2000 + 10 * random.random(rows)}
    d["o"] = random.choice([0, 0.3]) * random.normal(size=rows)
    errors = ["Normal", "Poisson", "binomial", *["gamma"] * is_awkward]
    error, response, family = respond(
        random, d, slope(random, d) + effects(random, d["g"], (0, 0.5)), random.choice(errors)
    )
    if is_awkward and random.random() < 0.3:
        more = {
            f"v{j}": random.normal(size=rows)
            for j in range(random.choice([3, rows + 5, rows + 200], p=[0.4, 0.4, 0.2]))
        }
        # Only where there is some ridge do copies have one answer.
        more |= {"copy": -2 * more["v0"]} if alpha < 1 else {}
        d, ours, theirs = d | more, " + ".join([*more, ours]), " + ".join([*more, theirs])
    free = random.random() < 0.25
    in_r = f"{response} ~ {theirs}, {BUILT_IN.get(family, family)}, d, {alpha}, free = {repr('x') if free else 'NULL'}"
    return d, f"{error} $weight w $offset o", "free='x'" * free, ours, in_r, alpha


def at_a_given_lambda(random, d, before, free, formula, in_r, alpha) -> Case:
    strength = random.choice([0.003, 0.03, 0.3])
    script = f"{before} $penalty {f'({free})' if free else ''} net {alpha} {strength} $fit {formula}"
    return Case(d, script, f"by_glmnet({in_r}, lambda = {strength})", "%pe")


def by_cross_validation(d, before, free, formula, in_r, alpha) -> Case:
    fits = (
        f"$penalty ({free} folds=fold steps=20 ratio=0.01 choose={choice}) net {alpha} "
        f"$fit {formula} $calc {name} = %log(%lambda)"
        for choice, name in (("minimum", "%a"), ("1se", "%b"))
    )
    return Case(d, f"{before} {' '.join(fits)}", f"by_cv_glmnet({in_r})", "%a %b")


@kind("penalties at a given lambda", "glmnet")
def given(random):
    return at_a_given_lambda(random, *penalised(random, (3, 12), True))


@kind("penalties by cross-validation", "cv.glmnet")
def chosen(random):
    d, *model = penalised(random, (8, 16), False)
    return by_cross_validation(d | {"fold": random.permutation(len(d["x"])) % 4 + 1}, *model)


def penalised_cox(random, groups, is_chosen: bool) -> tuple[dict[str, np.ndarray], str, str, str, str, float]:
    """As above. glmnet has only Breslow's method for ties.

    Three of its ways are avoided. It puts a censored time after a tied event by adding 2e-14, which is lost on a time
    over about 200. It scales unequal weights differently for a fold and for the whole, and then subtracts the two
    deviances. And a ridge's first lambda is not from the fit of the free terms.
    """
    d, eta, _ = small(random, groups)
    rows, alpha, terms = len(eta), random.choice([1, 1, 0.5, 0]), "x + z + a + year"
    d |= {"z": random.gamma(2, 30, rows), "year": 2000 + 10 * random.random(rows)}
    d["y"] = np.ceil(random.exponential(size=rows) * np.exp(-eta / 2) * random.choice([3, 1000]))
    d["e"], d["fold"] = 1 * (random.random(rows) < random.choice([0.5, 1])), random.permutation(rows) % 4 + 1
    d["e"][[np.flatnonzero(d["fold"] == fold)[0] for fold in range(1, 5)]] = 1
    free = random.random() < 0.25 and not (is_chosen and alpha == 0)
    d["w"] = np.ones(rows) if is_chosen else d["w"]
    in_r = f"survival::Surv(y / max(y), e) ~ {terms}, 'cox', d, {alpha}, free = {repr('x') if free else 'NULL'}"
    return d, "$error (ties=breslow) cox e $weight w $offset o", "free='x'" * free, terms, in_r, alpha


@kind("penalties in Cox's model", "glmnet")
def cox_given(random):
    return at_a_given_lambda(random, *penalised_cox(random, (5, 20), False))


@kind("penalties in Cox's model by cross-validation", "cv.glmnet")
def cox_chosen(random):
    return by_cross_validation(*penalised_cox(random, (12, 20), True))
