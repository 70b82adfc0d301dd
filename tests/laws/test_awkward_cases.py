"""Cases in which benchmarks/laws.py once found a law broken."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample

from laws.subjects import AWKWARD, FURTHER_MODELS, Subject, drawn, examples
from laws.trials import Trial

MODELS = examples() | FURTHER_MODELS


@pytest.mark.parametrize(
    ("model", "more", "data", "law", "follower"),
    [
        ("normal", "", "plain", "reference_level", "checks"),
        ("glm", "", "plain", "cases_are_rows_written_out", "checks"),
        ("curved dispersion", "", "plain", "cases_are_rows_written_out", "new observations"),
        ("classic", "", "plain", "tallied_cases_are_rows_written_out", "limits"),
        ("beta", "$offset %log(exposure)", "plain", "tallied_cases_are_rows_written_out", "curves"),
        ("multinomial", "", "plain", "tallied_cases_are_rows_written_out", "each unit"),
        ("lognormal", "", "plain", "tallied_cases_are_rows_written_out", "each unit"),
        ("gamma dispersion", "", "plain", "a_level_with_no_units", "estimates"),
        ("mixed dispersion", "", "plain", "a_level_with_no_units", "estimates"),
        ("smooth, mixed", "$weight times", "a level of one unit", "order_of_rows", "each unit"),
        ("log binomial", "", "plain", "eliminating_a_factor", "means"),
        ("ordinal", "", "a level at the top", "order_of_rows", "checks"),
    ],
)
def test_a_law_holds(model, more, data, law, follower):
    subject = Subject.of(model, MODELS[model], AWKWARD[data](drawn(18, 60))).stating(more)
    assert Trial(subject, 18).breaches_of(law, [follower]) == []


def test_a_saddle_beside_an_endless_direction():
    subject = Subject.of("ordinal", MODELS["ordinal"], AWKWARD["a level at the top"](drawn(18, 60)))
    session, _ = subject.stating("$factor a(3)").fitted()
    assert last(session.run("$check"), "parallel")["term"] == ["A", "X"]


def test_an_empty_level_is_no_parameter_of_a_dispersion():
    results = sample("$factor a 4 $yvar y").run("$dispersion a $fit x $anodev drop")
    assert "aliased" in codes(results)
    assert last(results, "anodev").rows[-1]["df"] == 2


def test_a_random_term_that_is_also_fixed_is_correlated_with_nothing():
    """From lmerTest, with lmer(y ~ a + b + x + (0 + x | b))."""
    columns = AWKWARD["a level at the top"](drawn(48, 16))
    _, results = loaded("$factor a b $yvar y $random (correlated) b + b.x $fit a + b + x $display p", **columns)
    row = last(results, "estimates").rows[-1]
    assert [row["estimate"], row["se"], row["df"]] == pytest.approx([0.8355, 0.8266, 2.8745], abs=1e-4)
    assert "boundary" in codes(results)


def test_under_sampling_weights_parallel_odds_are_tested_by_the_sandwich():
    session, results = loaded("$yvar y $weight (sampling) w $error ordinal $fit x $check", **_three_categories())
    wald = session.run("$error (nominal='x') ordinal $fit 1 $test %pe('1|2: X') - %pe('2|3: X')")
    assert last(results, "parallel")["statistic"] == pytest.approx(list(last(wald, "test")["chi_square"]))


def _three_categories():
    columns = drawn(1, 60)
    return columns | {"y": np.digitize(columns["y"], [6, 11]) + 1.0}


@pytest.mark.parametrize("method", ["reml", "eql"])
def test_a_dispersion_that_collapses_is_refused(method):
    fault = fault_of(sample("$calc y = %if(a == 3, 5, y) $yvar y"), f"$dispersion ({method}) a $fit a")
    assert "exact at units 9, 10, 11, 12" in fault.message


@pytest.mark.parametrize("reference", [1, 3])
@pytest.mark.parametrize(("zeros", "mean"), [("x", np.nan), ("a", 0)])
def test_a_hurdle_knows_nothing_of_the_counts_of_a_level_that_has_none(zeros, mean, reference):
    columns = AWKWARD["the reference at the bottom"](drawn(246, 36))
    session, _ = loaded(f"$factor a 3 ({reference}) $yvar y $error nb $zeros (hurdle) {zeros} $fit a + x", **columns)
    without, with_counts = last(session.run("$predict a = 1, 2 x = 2"), "derived")["estimate"]
    assert without == pytest.approx(mean, nan_ok=True)
    assert 1 < with_counts < 20
