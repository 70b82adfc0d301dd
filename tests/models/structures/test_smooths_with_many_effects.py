"""Beside a smooth, the blocked factorisation of the random effects gives the results of the dense one."""

import numpy as np
import pytest
from helpers import loaded

from glimpy.numeric.smoothing import factors, random_effects

MODELS = {
    "crossed": "$yvar y $random g + h $fit a + %smooth(x,6)",
    "nested": "$yvar y $weight w $random g + outer $fit %smooth(x,6)",
    "slopes": "$yvar y $random g + g.z + h $fit z + %smooth(x,6)",
    "slopes alone": "$yvar y $scale 1 $random g.z $fit %smooth(x,6)",
    "a variance of 0": "$yvar y $random g + idle $fit %smooth(x,6) + %smooth(z,4)",
    "aliased": "$yvar y $random g + h $fit x + %smooth(x,6)",
    "poisson": "$yvar count $error p $random g + h $fit %smooth(x,6)",
    "infinite": "$yvar count * (a < 3) $error p $random g + h $fit a + %smooth(x,6)",
    "not canonical": "$yvar y > 0 $error b $link c $random g + h $fit %smooth(x,6)",
    "gamma": "$yvar %exp(y/3) $error g $random g + h $fit %smooth(x,6)",
}


def figures(script):
    random, count = np.random.default_rng(3), 500
    g, h, x, z = random.integers(40, size=count), random.integers(15, size=count), *random.random((2, count))
    eta = (
        np.sin(5 * x) / 2 + random.normal(0, 0.6, 40)[g] + random.normal(0, 0.4, 15)[h] + random.normal(size=40)[g] * z
    )
    data = {"g": g + 1, "h": h + 1, "outer": g // 5 + 1, "a": np.arange(count) % 3 + 1, "x": x, "z": z}
    data |= {"y": eta + random.normal(size=count), "count": random.poisson(np.exp(eta)), "w": 1 + x}
    data["idle"] = np.argsort(np.argsort(data["y"])) % 7 + 1
    fit = loaded(f"$factor g h outer a idle {script} $", **data)[0].workspace.last_fit()
    assert fit.solution.converged
    tables = [*fit.other_estimates(4), fit.random_effects(4)]
    columns = [column.values for table in tables for column in table.columns if column.key not in ("term", "parameter")]
    return np.concatenate([fit.estimates, fit.standard_errors, fit.fitted_values, fit.leverages, [fit.df], *columns])


@pytest.mark.parametrize("name", MODELS)
def test_both_factorisations_agree(name, monkeypatch):
    dense = figures(MODELS[name])
    monkeypatch.setattr(random_effects, "MOST_DENSE_EFFECTS", 0)
    monkeypatch.delattr(factors.Factor, "quadratic_form")
    np.testing.assert_allclose(figures(MODELS[name]), dense, rtol=1e-4, atol=1e-7)


def test_the_effects_do_not_count_towards_the_limit_on_columns():
    random, count = np.random.default_rng(1), 9000
    g, x, z = np.arange(count) % 2200, *random.random((2, count))
    y = np.sin(5 * x) + random.normal(size=2200)[g] + 2 * random.normal(size=2200)[g] * z + random.normal(size=count)
    session, _ = loaded("$factor g $yvar y $random g + g.z $fit z + %smooth(x) $", g=g + 1, x=x, y=y, z=z)
    np.testing.assert_allclose(np.exp(session.workspace.last_fit().random.variances.values), [1, 4], rtol=0.15)
