"""$DESCRIBE (BY=). The figures for pbc.csv are from R 4.2.2 and its package survey."""

import math

import numpy as np
import pytest
from helpers import ROOT, codes, fault_of, last, loaded, sample, shown, squeezed
from pytest import approx

import glimpy
from glimpy.numeric.inference import group_differences


def pbc(script, read="import"):
    return glimpy.Session().run(f"${read} '{ROOT / 'sessions' / 'pbc.csv'}' $factor trt stage {script}")


def row(results, name, group, level=None):
    rows = last(results, "baseline").rows
    (found,) = [own for own in rows if (own["name"], own["group"], own["level"]) == (name, group, level)]
    return found


def test_two_groups():
    results = pbc("$describe (by=trt tests smd) age bili chol stage ascites")
    age, chol = row(results, "AGE", "1"), row(results, "CHOL", "1")
    assert (age["summary"], age["units"], age["mean"], age["sd"]) == ("mean", 158, approx(51.421519), approx(11.00424))
    assert [chol[key] for key in ("lower_quartile", "median", "upper_quartile", "missing")] == [247.5, 315.5, 418, 18]
    ps = [row(results, *place)["p"] for place in (("AGE", None), ("BILI", None), ("STAGE", None, "1"))]
    assert ps == approx([0.01759104, 0.84217589, 0.20129629])
    first, second = 14 / 158, 10 / 154
    smd = (first - second) / math.sqrt((first * (1 - first) + second * (1 - second)) / 2)
    assert [row(results, "ASCITES", "1")[key] for key in ("count", "percent", "smd")] == approx([14, 100 * first, smd])


def test_four_groups():
    results = pbc("$describe (by=stage tests) albumin bili sex")
    ps = [row(results, *place)["p"] for place in (("ALBUMIN", None), ("BILI", None), ("SEX", None, "f"))]
    assert ps == approx([1.6615143e-08, 1.8803076e-10, 0.51692953], rel=1e-6, abs=0)


def test_what_a_reader_sees():
    text = squeezed(shown(pbc("$label age 'Age (years)' $describe (by=trt) age sex chol bili > 2")))
    for line in (
        "1 (N = 158) 2 (N = 154) Overall (N = 312)",
        "Age (years) 51.4 (11.0) 48.6 (10.0) 50.0 (10.6)",
        "SEX f 137 (86.7%) 139 (90.3%) 276 (88.5%)",
        "CHOL 316 (248 to 418) 304 (254 to 379) 310 (249 to 400) Missing 18 10 28",
        "BILI > 2 61 (38.6%)",
        "The median is given where the skewness is beyond ±1.",
    ):
        assert line in text


def test_a_condition_is_missing_where_its_vector_is():
    found = row(pbc("$describe (baseline) chol > 300"), "{CHOL>300}", None)
    assert (found["missing"], found["percent"]) == (28, approx(100 * found["count"] / 284))


def test_the_rule_can_be_overridden():
    results = pbc("$describe (baseline median mean='bili ascites') age bili ascites")
    assert last(results, "baseline")["summary"] == ["median", "mean", "mean"]


def test_sampling_weights():
    results = pbc("$weight (sampling) age $describe (by=trt) albumin sex")
    albumin, men = row(results, "ALBUMIN", "1"), row(results, "SEX", "1", "m")
    figures = [albumin[key] for key in ("units", "mean", "sd", "lower_quartile", "median", "upper_quartile")]
    assert figures == approx([158, 3.49633557, 0.45364647, 3.18, 3.54, 3.83])
    assert (men["count"], men["percent"]) == (21, approx(14.365015))


def same_rows(one, other):
    return last(one, "baseline").rows == [approx(own, nan_ok=True) for own in last(other, "baseline").rows]


def test_cases_are_rows_written_out():
    data = {"g": [1, 1, 1, 2, 2, 2, np.nan], "x": [1, 4, np.nan, 2, 9, 4, 5], "f": [1, 2, 2, 1, np.nan, 2, 1]}
    w, describe = [2, 3, 2, 4, 1, 0, 0], "$factor f $calc z = x $describe (by=g tests smd median=z mean=x) x z f"
    written_out = {name: np.repeat(values, w) for name, values in data.items()}
    assert same_rows(loaded(f"$weight (cases) w {describe}", w=w, **data)[1], loaded(describe, **written_out)[1])


def test_attached_data_and_where():
    script = "$where age > 40 $weight (cases) trt $describe (by=sex smd) age chol stage ascites"
    assert same_rows(pbc(script, "attach"), pbc(script))
    assert same_rows(pbc(script), pbc(script.replace("$where", "$keep")))


def test_units_with_no_group_are_left_out_of_every_column():
    _, results = loaded("$describe (by=g) x", g=[1, 1, 2, np.nan], x=[2, 4, np.nan, 100])
    assert codes(results) == ["missing-units"]
    assert [row(results, "X", None)[key] for key in ("units", "missing", "mean")] == [3, 1, 3]
    assert math.isnan(row(results, "X", "2")["mean"])


def test_wilcoxons_test_is_exact_for_few_untied_values():
    is_second = np.array([0, 0, 0, 1, 0, 1, 1, 1, 0, 1, 1.0])
    assert group_differences.by_ranks(np.column_stack([1 - is_second, is_second])).p == approx(0.082251082)


def test_random_tables_agree_with_the_list_of_all(monkeypatch):
    counts = np.array([[3, 1, 4], [1, 5, 2], [6, 2, 1.0]])
    exact = group_differences.of_counts(counts)
    monkeypatch.setattr(group_differences, "_log_weights_of_all", lambda counts: None)
    drawn = group_differences.of_counts(counts)
    assert "random" in drawn.name and drawn.p == approx(exact.p, abs=0.004)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$describe (tests) x", "TESTS compares groups"),
        ("$describe (by=a mean=b) x b", "B is not one of the variates"),
        ("$describe (by=a mean=x median=x) x", "both MEAN and MEDIAN"),
        ("$weight (sampling) r $describe (by=a tests) x", "do not hold under sampling weights"),
        ("$weight (cases) x / 2 $describe (by=a) x", "the weight"),
        ("$assign v = 1, 2 $describe (by=a) v", "V has 2"),
        ("$factor x 2 $describe (by=a) x", "out of range"),
    ],
)
def test_refusals(script, message):
    assert message in fault_of(sample(), script).message


def test_tabulate_calls_a_median_a_median():
    results = sample("$label y 'Yield'").run("$tabulate the y fifty for a")
    assert squeezed(shown(results)).startswith("median of Yield A MEDIAN")
    assert (results[0].title, list(results[0].to_dict())) == ("fifty of Y", ["A", "FIFTY"])
