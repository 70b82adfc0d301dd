"""Inputs on which other programs stop or go wrong. The answers in cases.json were found without IRLS."""

import json
import math
import re

import numpy as np
import pytest
from helpers import ROOT, TESTS, codes, fault_of, last, loaded

import glimpy

FOLDER = TESTS / "numeric" / "hard-cases"
CASES = {case["name"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
NIST = ROOT.parent / "shared" / "data" / "nist"


def fitted(case, **options):
    session = glimpy.Session(**options)
    session.load(FOLDER / case["csv"])
    error = "nb" if case["family"] == "negative_binomial" else case["family"]
    factors = "".join(f"$factor {name} " for name in case["factors"])
    roles = f"$weight {case['weight'] or ''} $offset {case['offset'] or ''}"
    script = (
        f"{factors} $yvar y $error {error} {case['trials'] or ''} $link {case['link']} {roles} $fit {case['terms']}"
    )
    return session, session.run(f"{script} $display e")


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    expect = CASES[name]["expect"]
    session, results = fitted(CASES[name])
    fit, rows = last(results, "fit"), last(results, "estimates").rows
    assert fit.converged
    assert fit.deviance == pytest.approx(expect["deviance"], rel=1e-9, abs=0)
    assert (fit.df, fit.units, fit.df_adjusted) == (expect["df"], expect["rows_used"], expect.get("df_adjusted"))
    assert codes(results) == ([expect["warning"]] if expect["warning"] else [])
    if expect["estimates"] is None:
        assert any(math.isinf(row["estimate"]) for row in rows)
    else:
        found = {
            re.sub(r"[()]", "", row["parameter"]).replace(".", ":").lower(): None if row["aliased"] else row["estimate"]
            for row in rows
        }
        found["(Intercept)"] = found.pop("1")
        assert found == {k: v and pytest.approx(v, rel=1e-9) for k, v in expect["estimates"].items()}
    if units := expect.get("rows_at_limit") or expect.get("rows_on_boundary"):
        assert list(last(results, "warning").fields["units"]) == units
    if "scale" in expect:
        assert fit.scale == pytest.approx(expect["scale"])
    if "null_deviance" in expect:
        assert last(session.run("$display p"), "estimates").fields["null_deviance"] == pytest.approx(
            expect["null_deviance"]
        )
    if smaller := expect.get("submodel_same_rows"):
        row = last(session.run("$anodev"), "anodev").rows[1]
        assert (row["residual_deviance"], row["residual_df"]) == pytest.approx((smaller["deviance"], smaller["df"]))
    if "theta" in expect:
        assert session["%theta"] == math.inf
    prediction = "$predict " + " ".join(f"{key}={value}" for key, value in CASES[name].get("predict", {}).items())
    if expect.get("predict") == "new_level":
        assert "was not seen" in fault_of(session, prediction).message
    elif "predict" in expect:
        assert math.isnan(last(session.run(prediction), "derived").rows[0]["estimate"])


def test_classic_prints_large_numbers_with_the_warning():
    session, results = fitted(CASES["poisson_zero_level"], classic=True)
    assert "no-finite-estimate" in codes(results)
    assert -30 < session["%pe"][2] < -5


def test_classic_falls_back_where_glim_would_have_failed():
    case = CASES["logbin_no_start"]
    session, results = fitted(case, classic=True)
    assert codes(results) == ["classic-failed"]
    assert session["%dv"] == pytest.approx(case["expect"]["deviance"])


def test_zeros_with_positive_margins():
    """Haberman's (1974) table: no three-way interaction, with zeros in two opposite corners."""
    _, results = loaded("$gfactor a 2 b 2 c 2 $yvar y $error p $fit (a+b+c)**2", y=[0, 3, 4, 5, 6, 7, 8, 0])
    assert list(last(results, "warning").fields["units"]) == [1, 8]
    assert (results[0].deviance, results[0].df, results[0].df_adjusted) == (0, 1, 0)


def test_quasi_complete_separation_leaves_the_tied_units():
    _, results = loaded("$yvar y $error b $fit x", x=[1, 2, 3, 3, 3, 4], y=[0, 0, 0, 1, 1, 1])
    assert results[0].deviance == pytest.approx(-2 * (math.log(1 / 3) + 2 * math.log(2 / 3)))
    assert list(last(results, "warning").fields["units"]) == [1, 2, 6]


@pytest.mark.parametrize("link", ["g", "p", "c"])
@pytest.mark.parametrize("far", [1e2, 1e5, 1e9])
def test_a_far_out_point_is_no_separation(link, far):
    script, x, y = f"$yvar y $error b $link {link} $fit x", [1, 2, 3, 4, 5, 6], [0, 0, 1, 0, 1, 1]
    session, results = loaded(script, x=[*x, far], y=[*y, 1])
    assert not codes(results)
    np.testing.assert_allclose(session["%pe"], loaded(script, x=x, y=y)[0]["%pe"], 1e-7)


def test_a_normal_mean_below_a_log_link_goes_to_the_limit():
    _, results = loaded("$factor a $yvar y $link l $fit a", a=[1, 1, 2, 2], y=[3, 5, 1, -2])
    assert codes(results) == ["no-finite-estimate"]
    assert results[0].deviance == pytest.approx(2 + 5)


@pytest.mark.parametrize("link", ["i", "s"])
def test_a_level_of_zeros_rests_on_the_boundary(link):
    session, results = loaded(f"$factor a $yvar y $error p $link {link} $fit a", a=[1, 1, 2, 2], y=[3, 5, 0, 0])
    assert codes(results) == ["boundary"]
    np.testing.assert_allclose(session["%fv"], [4, 4, 0, 0], atol=1e-12)


def test_an_awkward_offset_without_a_constant():
    """Only slopes from 5 up are valid, and the deviance rises from there."""
    session, results = loaded("$yvar y $error p $link i $offset o $fit x-1", x=[1, 2, 3], o=[-5, 0, 0], y=[0, 1, 2])
    assert codes(results) == ["boundary"]
    assert session["%pe"] == pytest.approx([5])


def test_a_count_in_line_with_two_zeros_is_not_dragged_onto_the_edge():
    """The last unit's mean is 0 if the third's and fourth's both are. The deviance is from R's constrOptim."""
    data = {"x": [5, 2, -1, 1, 2, -2], "z": [3, -2, 0, 2, 0, -1], "y": [14, 48, 0, 0, 9, 1]}
    session, results = loaded("$yvar y $error p $link i $fit x+z", **data)
    assert "not-converged" not in codes(results)
    assert session["%dv"] == pytest.approx(15.755884, rel=1e-6)


def test_an_exact_fit_on_the_edge_converges():
    data = {"x": [1, 0, -2, 0, 0, 2], "z": [2, 1, -2, 2, 1, 1], "v": [1, 2, -2, 2, 2, 0], "y": [0, 0, 156, 0, 0, 0]}
    session, results = loaded("$yvar y $error p $link i $fit x+z+v", **data)
    assert codes(results) == ["boundary"]
    np.testing.assert_allclose(session["%fv"], data["y"], atol=1e-9)


def test_a_model_with_no_valid_means():
    session, _ = loaded("$yvar y $error g $link i", x=[-1, 1], y=[1, 2])
    assert "no values of the parameters" in fault_of(session, "$fit x-1").message


@pytest.mark.skipif(not NIST.is_dir(), reason="the NIST StRD sets are not beside the checkout")
@pytest.mark.parametrize(
    "name", ["Norris", "Pontius", "NoInt1", "NoInt2", "Filip", "Longley", *(f"Wampler{i}" for i in range(1, 6))]
)
def test_nist(name):
    certified, session = json.loads((NIST / "certified.json").read_text())[name], glimpy.Session()
    session.load(NIST / certified["csv"])
    terms = [column.replace("^", "") for column in certified["columns"]]
    powers = "".join(f"$calc x{k}=x**{k} " for k in range(2, (certified["degree"] or 0) + 1))
    results = session.run(f"{powers} $yvar y $fit {'+'.join(terms)}{'' if certified['intercept'] else '-1'}")
    assert not codes(results)
    np.testing.assert_allclose(session["%pe"], certified["estimates"], 1e-12)
    np.testing.assert_allclose(session["%se"], certified["standard_errors"], 1e-12 if name == "Filip" else 1e-6, 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_errors_on_a_boundary_are_the_same_with_a_factor_eliminated(seed):
    random = np.random.default_rng(seed)
    x, z, g = random.random(40), random.normal(size=40), np.arange(40) % 5 + 1
    data = {"x": x, "z": z, "g": g, "y": random.poisson(np.maximum(4 * x + g - 3.5, 0.01))}
    whole, results = loaded("$factor g $yvar y $error p $link i $fit g + x + z", **data)
    absorbed, _ = loaded("$factor g $yvar y $error p $link i $eliminate g $fit x + z", **data)
    assert "boundary" in codes(results)
    np.testing.assert_allclose(absorbed["%se"], whole["%se"][-2:], rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(absorbed["%vl"], whole["%vl"], rtol=1e-5, atol=1e-9)


def test_the_deviance_of_a_count_whose_mean_underflows():
    x = np.append(np.linspace(-2, 2, 5000), -2000)
    y = np.append(np.round(20 * np.exp(x[:-1])), 1)
    session, _ = loaded("$yvar y $error p $fit x", x=x, y=y)
    eta = session["%pe"][0] + session["%pe"][1] * x
    assert eta[-1] < -1000
    assert session["%dv"] == pytest.approx(2 * np.sum(y * (np.log(y) - eta) - y + np.exp(eta)), rel=1e-10)


def test_the_signs_of_a_large_sorted_separation():
    x = np.linspace(0.01, 1, 30_000)
    session, _ = loaded("$yvar y $error b $fit x", x=x, y=1.0 * (x > 0.5))
    assert list(session["%pe"]) == [-np.inf, np.inf]
