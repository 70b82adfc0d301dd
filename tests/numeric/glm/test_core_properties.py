"""Seeded properties of the fitting core, and its large-data path against its small one."""

import numpy as np
import pytest
from helpers import codes, last, loaded

import glimpy
from glimpy.numeric.design import matrix
from glimpy.numeric.design.blockwise import scatter
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.design.polynomials import contrast_matrix
from glimpy.numeric.glm import descent, optimum, start
from glimpy.numeric.glm.solution import row_variances

MODELS = [
    "n $link i",
    "n $link l",
    "p $link l",
    "p $link s",
    "g $link r",
    "g $link l",
    "g $link i",
    "i $link l",
    "b n $link g",
    "b n $link p",
    "b n $link c",
]


def made(model, seed, rows=80):
    random = np.random.default_rng(seed)
    a, x, z = random.integers(1, 5, rows), random.uniform(0, 2, rows), random.normal(size=rows)
    n, mean = random.integers(1, 9, rows), np.exp(0.2 * a + 0.4 * x + 0.1 * z)
    y = {"b": random.binomial(n, mean / (3 + mean)), "p": random.poisson(2 * mean)}.get(
        model[0], random.gamma(6, mean / 6)
    )
    return {"a": a, "x": x, "z": z, "n": n, "y": y, "w": random.uniform(0.5, 2, rows)}


def fit(model, columns, formula="a*x+z", before=""):
    return loaded(f"$factor a {before} $yvar y $error {model} $weight w $fit {formula}", **columns)[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_the_score_is_zero_and_the_fit_is_invariant(model, seed):
    columns = made(model, seed)
    session = fit(model, columns)
    terms = session["%wt"] * (session["%wv"] - session["%lp"])
    for column in (columns["z"], *((columns["a"] == level) * v for level in range(1, 5) for v in (1, columns["x"]))):
        assert abs(terms @ column) < 1e-9 * np.abs(terms).sum()
    order = np.random.default_rng(seed).permutation(80)
    reordered = fit(model, {name: column[order] for name, column in columns.items()})
    np.testing.assert_allclose(reordered["%pe"], session["%pe"], 1e-7)
    rescaled = columns | {"x": columns["x"] * 1e9 + 3e11, "z": columns["z"] * 1e-12}
    for other in (fit(model, rescaled), fit(model, columns, before="(3)")):
        np.testing.assert_allclose(other["%fv"], session["%fv"], 1e-8)
        np.testing.assert_allclose(other["%vl"], session["%vl"], 1e-6)


@pytest.mark.parametrize("units", [1e-12, 1e12])
@pytest.mark.parametrize("model", [model for model in MODELS if model[0] in "ngi"])
def test_the_units_of_the_response_do_not_matter(model, units):
    columns = made(model, 0)
    np.testing.assert_allclose(
        fit(model, columns | {"y": columns["y"] * units})["%fv"], fit(model, columns)["%fv"] * units, 1e-8
    )


@pytest.mark.parametrize("link", "gpcl")
def test_grouping_binary_data(link):
    columns = made("b", 1) | {"w": np.ones(80)}
    binary = {name: np.repeat(column, columns["n"]) for name, column in columns.items()}
    binary["y"] = np.concatenate([np.arange(n) < y for n, y in zip(columns["n"], columns["y"])])
    grouped, single = fit(f"b n $link {link}", columns), fit(f"b $link {link}", binary)
    np.testing.assert_allclose(single["%pe"], grouped["%pe"], 1e-7)
    np.testing.assert_allclose(single["%se"], grouped["%se"], 1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_the_deviance_never_rises_on_untidy_data(seed):
    random = np.random.default_rng(seed)
    model = [
        "b n $link l",
        "b n $link i",
        "p $link i",
        "g $link i",
        "g $link r",
        "g $link q",
        "n $link l",
        "b n $link cauchit",
    ][seed % 8]
    columns = made(model, seed, 15)
    if model[0] in "gn":
        columns["y"] = random.gamma(0.6, columns["y"])
    _, results = loaded(f"$yvar y $error {model} $cycle 0 1 $fit x+z", **columns)
    deviances = np.array([result.fields["deviance"] for result in results if result.kind == "cycle"])
    assert last(results, "fit").converged
    assert len(deviances) < 40
    assert np.all(np.diff(deviances) <= 1e-11 * deviances[0])


@pytest.mark.parametrize("kernels", [True, False])
@pytest.mark.parametrize("absorbed", [True, False])
def test_the_coded_design_equals_the_dense_one(monkeypatch, kernels, absorbed):
    if not kernels:
        monkeypatch.setattr(scatter, "kernels", lambda: None)
    random, rows = np.random.default_rng(0), 140_000 if kernels else 9000
    a, b, c, g = (random.integers(0, count, rows).astype(np.uint16) for count in (3, 4, 300 if not kernels else 9, 11))
    x, z, weights = random.normal(size=(3, rows))
    parts = [
        Part(),
        Part(a, Cells(3, np.array([0, 2]))),
        Part(b, Cells.coded(contrast_matrix("HELMERT", 4))),
        Part(variate=x),
        Part(c, Cells.every(int(c.max()) + 1), z),
        Part(a, Cells.every(3), x),
    ]
    dense = np.column_stack(
        [
            np.ones(rows),
            a == 0,
            a == 2,
            contrast_matrix("HELMERT", 4)[b],
            x,
            np.eye(int(c.max()) + 1)[c] * z[:, None],
            np.eye(3)[a] * x[:, None],
        ]
    )
    coded, width = matrix.Design(parts, rows, Part(g, Cells.every(11)) if absorbed else None), dense.shape[1]
    dense = np.hstack([dense, np.eye(11)[g]]) if absorbed else dense
    beta, root = random.normal(size=coded.size), random.normal(size=(coded.size, 5))
    sums, full = coded.project(z, weights), dense.T @ (dense * weights[:, None])
    for found, expected in [
        (coded.predict(beta), dense @ beta),
        (sums.score, z @ dense),
        (sums.gram.matrix, full[:width, :width]),
        (sums.gram.cross, full[width:, :width]),
        (sums.gram.diagonal, np.diag(full)[width:]),
        (row_variances(coded, root, np.zeros(coded.levels)), np.sum((dense @ root) ** 2, axis=1)),
    ]:
        np.testing.assert_allclose(found, expected, 1e-9, 1e-8)


def test_the_sparse_kernels_are_found():
    assert scatter.kernels() is not None


def sorted_with_rare_levels(model, rows=70_000):
    columns = made(model, 5, rows)
    columns["a"][:12], columns["a"][12:50] = 5, 6
    columns["g"] = np.arange(rows) % 15 + 1
    order = np.lexsort([columns["x"], columns["a"]])
    return {name: column[order] for name, column in columns.items()}


def as_if_small(monkeypatch):
    monkeypatch.setattr(matrix, "SMALL", 10**9)
    for module in (descent, optimum, start):
        monkeypatch.setattr(module, "LARGE", 10**9)


@pytest.mark.parametrize("model", [*MODELS, "b n $link l", "p $link i"])
def test_the_large_path_agrees_with_the_small(monkeypatch, model):
    columns = sorted_with_rare_levels(model)
    large = fit(model, columns, "a*x : +z")
    as_if_small(monkeypatch)
    small = fit(model, columns)
    assert large["%dv"] == pytest.approx(small["%dv"], rel=1e-11)
    np.testing.assert_allclose(large["%pe"], small["%pe"], 1e-6, 1e-8)
    np.testing.assert_allclose(large["%se"], small["%se"], 2e-6)


@pytest.mark.parametrize(
    "script",
    [
        "$calc u=x+2*z : v=a==2 $fit a+x+z+u+v",
        "$calc t=2000+10*x : t2=t*t : t3=t2*t $fit a+t+t2+t3",
        "$calc y=y*(a/=5) $fit a+x",
        "$calc y=y*(g/=3) $factor g $eliminate g $fit a+x",
        "$calc y=y*(g/=3)*(a/=6) : h=g/2 $factor g $eliminate g $fit a+x+h",
        "$calc w=w*(z<2) $fit a+x",
    ],
)
def test_irregular_large_fits_agree_with_small(monkeypatch, script):
    columns = sorted_with_rare_levels("p")

    def run():
        session, results = loaded(f"$factor a $yvar y $error p $weight w {script} $anodev drop", **columns)
        fitted, table = last(results, "fit"), last(results, "anodev")
        return (codes(results), fitted.df, fitted.df_adjusted, table["df"]), [
            session["%pe"],
            session["%se"],
            session["%fv"],
            session["%lv"],
            table["deviance"],
        ]

    large = run()
    as_if_small(monkeypatch)
    small = run()
    assert large[0] == small[0]
    for found, expected in zip(large[1], small[1]):
        np.testing.assert_allclose(found, expected, 1e-5, 1e-7)


def test_separation_in_a_large_binary_fit():
    random = np.random.default_rng(2)
    x, z = random.normal(size=(2, 60_000))
    _, results = loaded("$yvar y $error b $fit x+z", x=x, z=z, y=x + z > 0.3)
    assert (results[0].deviance, results[0].df_adjusted, codes(results)) == (0, 0, ["no-finite-estimate"])


def test_a_huge_factor_is_refused_with_a_pointer_or_eliminated():
    session, _ = loaded("$factor g $yvar y", g=np.arange(100_000) // 2, y=np.arange(100_000) % 2)
    with pytest.raises(Exception, match=r"\$ELIMINATE G"):
        session.run("$fit g")
    (result,) = session.run("$eliminate g $fit")
    assert (result.deviance, result.df) == (pytest.approx(25_000), 50_000)


@pytest.mark.parametrize(
    "order", [range(20), range(19, -1, -1), [*range(9), 15, *range(9, 12)], [*range(8), *range(10, 20)]]
)
def test_variates_read_in_place_give_the_fit_of_variates_gathered(order):
    random = np.random.default_rng(0)
    columns = {f"x{j}": random.normal(size=100_000) for j in range(20)}
    columns |= {"a": random.integers(1, 4, 100_000), "y": random.poisson(np.exp(0.2 * columns["x3"]))}
    together, apart = glimpy.Session(), glimpy.Session()
    together.load(columns)
    for name, column in columns.items():
        apart[name] = column
    columns["x0"][:] = 0
    for session in (together, apart):
        session.run(f"$factor a $yvar y $error p $fit a+{'+'.join(f'x{j}' for j in order)}")
    for name in ("%pe", "%se", "%lv"):
        np.testing.assert_allclose(together[name], apart[name], rtol=1e-8)
