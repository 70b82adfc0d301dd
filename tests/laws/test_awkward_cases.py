"""Cases in which benchmarks/laws.py once found a law broken."""

import numpy as np
import pytest
from helpers import codes, last, loaded, sample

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
        ("smooth mixed", "$weight times", "a level of one unit", "order_of_rows", "each unit"),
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
