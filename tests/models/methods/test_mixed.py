import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample
from scipy import optimize, special

import glimpy
from glimpy.models.fit.base import Request
from glimpy.models.methods.hierarchical import Hierarchical
from glimpy.numeric.design import matrix
from glimpy.numeric.laplace import precision, shared_levels
from glimpy.numeric.mixed import cross_products, global_search


def reference(name, script):
    session = glimpy.Session()
    session.load(TESTS / "models" / "reference" / "data" / f"{name}.csv")
    return session, session.run(script)


def two_peaked(seed):
    """The slope within groups has the opposite sign to that between them."""
    random = np.random.default_rng(seed)
    g = np.repeat(np.arange(6), random.integers(1, 4, 6) + np.array([2, 1, 0, 0, 0, 0]))
    means = 3 * random.normal(size=6)
    x = means[g] + random.normal(0, 0.6, len(g))
    return g, x, 1.3 * x - 2 * means[g] + random.normal(0, 0.3, 6)[g] + random.normal(0, 0.4, len(g))


@pytest.mark.parametrize("restricted", [False, True])
def test_one_variance_always_reaches_the_top(restricted):
    """Against the textbook formula on a fine grid of ratios."""
    with_two_peaks = 0
    for seed in range(25):
        g, x, y = two_peaked(seed)
        df, profile = len(y) - 2 * restricted, []
        for ratio in np.exp(np.linspace(-12, 14, 300)):
            lower = np.linalg.cholesky(np.eye(len(y)) + ratio * (g[:, None] == g))
            pivots = np.abs(np.linalg.qr(np.linalg.solve(lower, np.c_[np.ones(len(y)), x, y]), mode="r").diagonal())
            logs = np.log(lower.diagonal()).sum() + restricted * np.log(pivots[:2]).sum()
            profile.append(2 * logs + df * (1 + math.log(2 * math.pi * pivots[2] ** 2 / df)))
        with_two_peaks += np.count_nonzero(np.diff(np.diff(profile, prepend=math.inf) > 0)) > 2
        script = f"$factor g $yvar y $random ({'reml' if restricted else 'ml'}) g $fit x $display d"
        found = last(loaded(script, g=g, x=x, y=y)[1], "likelihoods")["value"][2 + restricted]
        assert min(profile) - 0.01 < found < min(profile) + 1e-6
    assert with_two_peaks > 5


@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e7, 1e12)])
@pytest.mark.parametrize("between", [1, 1e5])
def test_a_balanced_layout_gives_the_analysis_of_variance(unit, origin, between):
    random, g = np.random.default_rng(3), np.repeat(np.arange(8), 3)
    y = 2 * between * random.normal(size=8)[g] + random.normal(size=24)
    within, means = y.reshape(8, 3).var(axis=1, ddof=1).mean(), y.reshape(8, 3).mean(axis=1).var(ddof=1)
    _, results = loaded("$factor g $yvar y $random g $fit $display p", g=g, y=origin + unit * y)
    assert last(results, "dispersion")["antilog"] / unit**2 == pytest.approx([within, means - within / 3], rel=1e-5)
    assert last(results, "estimates")["df"] == pytest.approx([7], rel=1e-4)


def test_correlated_slopes_do_not_depend_on_the_origin_of_the_variate():
    script = "$factor subject $yvar reaction $random (correlated) subject + subject.days $fit days"
    plain, shifted = (reference("sleep", f"$calc days = days + {origin} {script}")[0] for origin in (0, 2000))
    np.testing.assert_allclose(shifted["%fv"], plain["%fv"], rtol=1e-6)


@pytest.mark.parametrize(
    "script",
    [
        "$yvar c $error p $random g + b",
        "$yvar r $error b n $link p $random g + g.z",
        "$yvar r $error b n $random (pql) g",
        "$yvar k $error p $scale $random (pql ml) g",
        "$yvar y $error g $link l $dispersion z $random g",
        "$yvar k $error nb $random g",
        "$yvar r $error b n $random (ml) g",
    ],
)
def test_the_linked_glms_solve_the_same_equations(script):
    """Two methods with no step in common. After (ML), each has its own way to allow for the dispersions."""
    fit = reference("made", f"$factor g {script} $fit a + x")[0].workspace.last_fit()
    with np.errstate(all="ignore"):
        linked = Hierarchical.fit(Request(replace(fit.frame)))
    tolerance = 2e-2 if fit.estimated_shape else 2e-4
    np.testing.assert_allclose(fit.estimates, linked.estimates, tolerance)
    np.testing.assert_allclose(fit.standard_errors, linked.standard_errors, tolerance)
    np.testing.assert_allclose(np.exp(fit.dispersions.values), np.exp(linked.dispersions.values), 10 * tolerance, 1e-6)


@pytest.mark.parametrize("are_few", [True, False])
def test_the_sparse_routes_agree_with_the_dense(monkeypatch, are_few):
    script = "$factor g $calc h=%gl(7,1) $factor h $yvar y $random (correlated) g + g.z + h + h.x + b $fit a + x"
    dense, _ = reference("made", script)
    for name, value in {"_DENSE_CELLS": 0, "_DENSE_SHARE": 2, "_CHUNK_CELLS": 50, "LARGE_MATRIX": 1}.items():
        monkeypatch.setattr(precision, name, value)
    monkeypatch.setattr(precision, "_STRIP", 4)
    monkeypatch.setattr(shared_levels, "_PRODUCTS_IN_CACHE", 300)
    monkeypatch.setattr(precision, "are_few", lambda *_: are_few)
    monkeypatch.setattr(matrix, "SMALL", 0)
    sparse, _ = reference("made", script)
    for name in ("%pe", "%se", "%ll", "%lv"):
        np.testing.assert_allclose(sparse[name], dense[name], rtol=1e-4)


def test_quadrature_over_two_effects_reaches_the_top_of_the_plain_integral():
    random, g, x = np.random.default_rng(5), np.repeat(np.arange(25), 6), np.tile(np.linspace(-1, 1, 6), 25)
    y = random.poisson(np.exp(0.3 + 0.7 * random.normal(size=25)[g] + (0.4 + 0.6 * random.normal(size=25)[g]) * x))
    script = "$factor g $yvar y $error p $random (correlated points=15) g + g.x $fit x $display e"
    session, results = loaded(script, g=g, x=x, y=y)
    first, second = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-6, 6, 61)] * 2))

    def log_likelihood(parameters):
        a, b, spread, other, rho = parameters
        eta = a + spread * first + np.outer(x, b + other * (rho * first + math.sqrt(1 - rho**2) * second))
        logs = (y[:, None] * eta - np.exp(eta) - special.gammaln(y + 1)[:, None]).reshape(25, 6, -1).sum(axis=1)
        return special.logsumexp(logs - (first**2 + second**2) / 2, b=0.04 / (2 * math.pi), axis=1).sum()

    spreads = np.sqrt(last(results, "dispersion")["antilog"][1:])
    found = [*session["%pe"], *spreads, *last(results, "correlations")["estimate"]]
    assert session["%ll"] == pytest.approx(log_likelihood(found), abs=1e-4)
    assert np.abs(optimize.approx_fprime(found, log_likelihood)).max() < 1e-2


def test_k_runs_to_infinity_where_the_random_term_takes_all_the_overdispersion():
    nb, poisson = (sample(f"$yvar y $error {error} $random (ml) b $fit a + x") for error in ("nb", "p"))
    assert nb["%theta"] == math.inf
    np.testing.assert_allclose([*nb["%pe"], nb["%ll"]], [*poisson["%pe"], poisson["%ll"]], rtol=1e-5)


@pytest.mark.parametrize("model", ["$random (ml) b", "$random b gamma", "$gee x", "$dispersion x"])
def test_a_level_of_zeros_is_as_if_it_were_left_out(model):
    zeros, left_out = (
        sample(f"$yvar y $error p {how} {model} $fit a") for how in ("$calc y=y*(a<3)", "$calc w=a<3 $weight w")
    )
    assert zeros["%pe"][2] == -math.inf
    np.testing.assert_allclose([zeros["%pe"][:2], zeros["%se"][:2]], [left_out["%pe"][:2], left_out["%se"][:2]], 1e-5)


@pytest.mark.parametrize(
    ("script", "phrase"),
    [
        ("$random a $fit a", "leave nothing from which to estimate LAMBDA A"),
        ("$calc c=b $factor c $random b + c $fit x", "cannot tell these dispersions apart"),
        ("$random (correlated) a + b $fit x", "all are independent"),
        ("$calc y=y+9*a*x $random (correlated) a + a.x $fit x", "singular"),
        ("$calc y=3*b*b+x $random b $fit x", "gone to zero, so its term adds nothing: PHI"),
    ],
)
def test_what_the_data_cannot_settle_is_told(script, phrase):
    results = sample().run(f"$yvar y {script}")
    assert [result for result in results if result.kind == "warning" and phrase in result.message]


def test_restricted_equations_with_no_solution_give_way_to_the_likelihood():
    columns = {"g": np.repeat(np.arange(12), 2), "y": [0, 0] * 8 + [1, 1] * 4}
    session, results = loaded("$factor g $yvar y $error b $random g $fit", **columns)
    assert codes(results) == ["maximum-likelihood"]
    assert session["%ll"] == pytest.approx(
        loaded("$factor g $yvar y $error b $random (ml) g $fit", **columns)[0]["%ll"]
    )


@pytest.mark.parametrize(
    ("script", "phrase"),
    [
        ("$random (points=0) b", "from 1 to 100"),
        ("$random (points=5 reml) b", "cannot go with REML"),
        ("$random (points=5) a + b $error p $fit", "on one factor"),
        ("$random (points=50) b + b.x + b.n $error p $fit", "number of nodes"),
        ("$random (correlated in=dispersion) b", "neither CORRELATED nor POINTS"),
        ("$random (correlated) b + b.x gamma $error p $fit", "must be Normal"),
        ("$calc z=2+0*x $random (correlated) b + b.z $fit", "depend on each other"),
        ("$calc z=0*x $random b.z $fit", "is 0 for every unit"),
        ("$error b $calc y=x>2 $random b $fit x", "no finite estimate"),
    ],
)
def test_faults(script, phrase):
    assert phrase in fault_of(sample("$yvar y"), script).message


@pytest.mark.parametrize(
    "statement",
    [
        "$random (correlated) g + g.z",
        "$weight 1 + x**2 $offset z/3 $random (ml) g + g.z",
        "$scale 2 $random (correlated) g + g.z",
    ],
)
def test_a_few_rows_for_each_level_stand_for_all_of_them(monkeypatch, statement):
    script = f"$factor g $yvar y {statement} $fit x"
    whole, _ = reference("made", script)
    monkeypatch.setattr(cross_products, "_FEW_ROWS", 0)
    made, condensed = [], cross_products.condensed
    monkeypatch.setattr(global_search, "condensed", lambda own: made.append(condensed(own)) or made[-1])
    short, _ = reference("made", script)
    assert made[0].model.empty_rows > 0
    for name in ("%pe", "%se", "%ll", "%lv"):
        np.testing.assert_allclose(short[name], whole[name], rtol=1e-5)
