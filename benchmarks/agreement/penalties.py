"""The lasso, ridge and the elastic net."""

import numpy as np
from inputs import Case, effects, kind, layout, respond, slope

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
        more = {f"v{j}": random.normal(size=rows) for j in range(random.choice([3, rows + 5]))}
        # Only where there is some ridge do copies have one answer.
        more |= {"copy": -2 * more["v0"]} if alpha < 1 else {}
        d, ours, theirs = d | more, " + ".join([*more, ours]), " + ".join([*more, theirs])
    free = random.random() < 0.25
    in_r = f"{response} ~ {theirs}, {BUILT_IN.get(family, family)}, d, {alpha}, free = {repr('x') if free else 'NULL'}"
    return d, f"{error} $weight w $offset o", "free='x'" * free, ours, in_r, alpha


@kind("penalties at a given lambda", "glmnet")
def given(random):
    d, before, free, formula, in_r, alpha = penalised(random, (3, 12), True)
    strength = random.choice([0.003, 0.03, 0.3])
    script = f"{before} $penalty {f'({free})' if free else ''} net {alpha} {strength} $fit {formula}"
    return Case(d, script, f"by_glmnet({in_r}, lambda = {strength})", "%pe")


@kind("penalties by cross-validation", "cv.glmnet")
def chosen(random):
    d, before, free, formula, in_r, alpha = penalised(random, (8, 16), False)
    d["fold"] = random.permutation(len(d["x"])) % 4 + 1
    fits = (
        f"$penalty ({free} folds=fold steps=20 ratio=0.01 choose={choice}) net {alpha} "
        f"$fit {formula} $calc {name} = %log(%lambda)"
        for choice, name in (("minimum", "%a"), ("1se", "%b"))
    )
    return Case(d, f"{before} {' '.join(fits)}", f"by_cv_glmnet({in_r})", "%a %b")
