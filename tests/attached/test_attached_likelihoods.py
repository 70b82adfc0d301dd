"""A response with a likelihood of its own gives the same on attached data as in memory."""

import os
from functools import partial

import numpy as np
import pytest
from helpers import fault_of, last
from twins import assert_alike, figures, responses, twins, write_parts

import glimpy
from glimpy.models.after_fit.resampling import scores
from glimpy.models.data.attached import frame
from glimpy.models.likelihood import attached_setting
from glimpy.models.terms.smooths import in_partitions
from glimpy.numeric.partitions.evaluation import Kept

BETA, HURDLE = "$yvar share $error beta", "$yvar catch $error nb $zeros (hurdle) z"
ORDINAL, MULTINOMIAL, WEIBULL = (
    "$yvar grade $error ordinal",
    "$yvar word $error multinomial",
    "$yvar cost $error weibull dead",
)
FITS = {
    "beta": f"{BETA} $dispersion age $weight w $fit region + x $display p v $look %x2 %aic %bic $anodev drop",
    "beta-binomial": "$yvar r $error betabinomial n+2 $weight (cases) n $fit x<2> $display e $predict x = 0, 2",
    "zero-inflated": "$yvar catch $error p $zeros 1 $offset %log(e) $fit region $display e $means (pairs) region",
    "hurdle": f"{HURDLE} $offset %log(e) $fit region + x $effects $look 175 185 %fv %lp %vl %rs $test %pe(2)",
    "ordinal": f"{ORDINAL} $weight w $fit x $display e $look %x2 : 175 185 %fv %rs $predict x = 1 $anodev",
    "ordinal with a scale": f"{ORDINAL} $dispersion x $factor kind $fit kind + x $display e $means kind",
    "crossed cut-points": "$yvar %if(grade==2 & x>0.2 & age>19, 3, grade) $error (nominal='x') ordinal $fit age",
    "multinomial": f"{MULTINOMIAL} $fit x $store small $fit + age $store large $compare small large $display e",
    "a category left out": f"{MULTINOMIAL} $weight region /= 'west' $fit x $display e $look 590 600 %fv",
    "a value left out": f"{ORDINAL} $where region /= 'west' $fit x $display e $look 590 600 %fv",
    "weibull": f"{WEIBULL} $where region /= 'north' $fit region + z $display e $means region $means (times=1) region",
    "late entry": "$calc t = cost*e/3 $yvar cost $error (entry=t) lognormal dead $dispersion z $fit x $look %sc",
    "a model for k": "$yvar wide $error nb $dispersion x $weight (cases) n $fit x $display e",
    "a model for the scale": "$yvar cost * y $error tweedie $dispersion x $weight w $fit x $display e $look %sc",
    "sandwiches": f"{ORDINAL} $weight w $fit x $covariance robust $display e $look 1 3 %vl "
    "$covariance (hc1) cluster firm $display p $fit + z $display e",
    "sampling weights": f"{WEIBULL} $weight (sampling) 7 * w $fit x $display p",
    "profile": f"{BETA} $fit x - 1 $interval",
    "aliased": f"$calc u = 2*x + 1 : v = region=='west' : t = age + 2000 {BETA} $fit region + x + u + v + t + "
    "{t**2} $look %pe %se $look 1 3 %fv",
    "aliased with the cut-points": f"$calc u = 3 + 0*x {ORDINAL} $dispersion u $fit u + x $display e",
    "infinite": "$factor kind $yvar none $error p $zeros (hurdle) kind $fit x $display e $look 1 9 %fv",
    "no overdispersion": "$yvar n > 2 $error nb $dispersion 1 $fit x",
    "eliminated": f"{HURDLE} $eliminate region $fit x $display e",
    "smooths": f"{BETA} $dispersion %smooth(z,4) $where age > 20 $fit %smooth(x,5) $display e $predict x = 1 $effects",
    "smooths of cases": f"{ORDINAL} $weight (cases) n $covariance cluster firm $fit %cyclic(age,30,5) $display e",
    "lasso": f"{HURDLE} $weight w $penalty lasso 0.02 $fit region + x + age $display e $look 1 3 %fv",
    "folds": f"{MULTINOMIAL} $weight w $penalty (folds=2 steps=3) ridge $fit region + x $display e",
    "given folds": f"$calc half = age > 40 {WEIBULL} $penalty (folds=half steps=3) lasso $fit x + z $display e",
    "validation of categories": f"{MULTINOMIAL} $fit x $validate 2",
    "validation of lifetimes": f"{WEIBULL} $weight (cases) n $fit x $validate 2",
    "validation of counts": f"{HURDLE} $fit x $validate (by=kind) 2",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_parts(responses(600), tmp_path_factory.mktemp("responses"))


@pytest.mark.sweep
@pytest.mark.parametrize("name", FITS)
def test_results_equal_those_in_memory(files, name):
    assert_alike(twins(files), FITS[name], 1e-5)


@pytest.mark.parametrize("name", ["beta", "zero-inflated", "ordinal with a scale", "aliased", "infinite"])
def test_a_sample_gives_only_the_starts(files, monkeypatch, name):
    monkeypatch.setattr(attached_setting, "SAMPLE_SIZE", 30)
    assert_alike(twins(files), FITS[name], 1e-5)


@pytest.mark.parametrize("name", ["sandwiches", "smooths of cases", "folds"])
def test_a_few_units_are_fetched_and_fitted_in_memory(files, monkeypatch, name):
    monkeypatch.setattr(frame, "FEW_UNITS", 4000)
    assert_alike(twins(files), FITS[name], 1e-6)


def test_one_unit_among_many_has_its_own_category_and_keeps_an_estimate_finite(tmp_path, monkeypatch):
    monkeypatch.setattr(attached_setting, "SAMPLE_SIZE", 1000)
    sessions = twins(write_parts(responses(30_000), tmp_path))
    traffic = sessions[0].interpreter.cluster.traffic
    received = traffic.received
    assert_alike(sessions, f"$calc grade = %if(%cu(1) == 9, 7, grade) {ORDINAL} $fit x $display e")
    assert traffic.received - received < 30_000 * 8 / 2
    counts = "$calc c = %if(age < 70, wide, 2 * (%cu(age >= 70) == 5)) $yvar c $error p $zeros (hurdle) {age >= 70}"
    assert_alike(sessions, f"{counts} $fit x $display e")
    assert np.isfinite(sessions[0]["%pe"]).all()


def test_knots_from_a_sample_of_the_values_do_not_depend_on_the_partitions(files, monkeypatch):
    monkeypatch.setattr(in_partitions, "MOST_DISTINCT", 100)
    (in_parts, in_memory), whole, script = twins(files), glimpy.Session(), f"{BETA} $fit %smooth(x,5)"
    whole.run(f"$attach '{files[1]}'")
    assert_alike((in_parts, whole), script)
    assert last(in_memory.run(script), "fit").deviance == pytest.approx(whole["%dv"], abs=0.1)


def test_what_is_kept_between_passes_counts_the_arrays_in_a_likelihood():
    y, logs, kept = np.ones(10_000), np.ones(20_000), Kept()
    kept.offer(("densities", 0), partial(max, y, lambda: logs), 0)
    assert kept.size > y.nbytes + logs.nbytes


def test_a_warning_counts_all_the_units_at_a_limit(tmp_path):
    sessions, script = twins(write_parts(responses(5000), tmp_path)), FITS["infinite"].partition("$display")[0]
    found, expected = ([own.message for own in session.run(script) if own.kind == "warning"] for session in sessions)
    assert found == expected and "more" in found[0]


def test_a_concordance_is_taken_within_strata(files):
    assert_alike(twins(files), f"$factor kind {WEIBULL} $eliminate kind $fit x $validate 2")


def test_a_concordance_of_many_units_is_left_out(files, monkeypatch):
    monkeypatch.setattr(scores, "MOST_GROUPS", 500)
    found, expected = (last(session.run(f"{WEIBULL} $fit x $validate 2"), "validation") for session in twins(files))
    assert "concordance" not in found.rows[0] and "the concordance needs the data in memory" in found.notes[0]
    assert found.rows[0]["deviance"] == pytest.approx(expected.rows[0]["deviance"])


def test_a_dump_shows_its_estimates_and_predicts_without_the_files(tmp_path):
    pattern, _ = write_parts(responses(300), tmp_path)
    session, restored, shown = glimpy.Session(), glimpy.Session(), "$display e $predict x = 1 u = 2 age = 30"
    session.run(
        f"$attach '{pattern}' {WEIBULL} $fit x $calc d = cost - %fv : u = 2*x "
        f"{ORDINAL} $weight w $covariance cluster firm $fit x<2> + u + %smooth(age,4) $dump 'work.dump'"
    )
    assert os.path.getsize("work.dump") < 30_000
    restored.run("$restore 'work.dump'")
    assert_alike((restored, session), "$look 80 85 d %fv", 1e-9)
    expected = figures(restored.run(shown))
    os.remove("part3.parquet")
    restored.run("$restore 'work.dump'")
    assert figures(restored.run(shown)) == expected


@pytest.mark.parametrize(
    "script",
    [
        f"$calc share = share + (%cu(1) == 555) {BETA} $fit x",
        f"$calc catch = catch + (%cu(1) == 555) / 2 {HURDLE} $fit x",
        f"$calc catch = 0 * x {HURDLE} $fit x",
        f"$calc cost = cost * (%cu(1) /= 555) {WEIBULL} $fit x",
        f"$calc dead = dead + 2 * (%cu(1) == 555) {WEIBULL} $fit x",
        f"$calc dead = 0 * x {WEIBULL} $fit x",
        f"$factor grade 3 {ORDINAL} $fit x",
        f"$where grade == 2 {ORDINAL} $fit x",
        f"$calc share = 0.3 + 0.2 * (x > 0) {BETA} $fit {{x > 0}}",
        f"{BETA} $fit x $covariance cluster z",
    ],
)
def test_faults_are_those_of_all_the_rows(files, script):
    found, expected = (fault_of(session, script).message.partition(" (the first of")[0] for session in twins(files))
    assert found == expected


@pytest.mark.parametrize(
    ("script", "way"),
    [
        (f"{BETA} $random region $fit x", "$COVARIANCE CLUSTER"),
        ("$yvar cost $error cox dead $fit x", "$ERROR WEIBULL"),
        ("$yvar dead $error b $eliminate (conditional) region $fit x", "$SAMPLE"),
        (f"{BETA} $fit %rising(x)", "$SAMPLE"),
        (f"{BETA} $weight (cases) n $penalty lasso $fit x", "$SAMPLE"),
        ("$yvar cost $dispersion z $fit x", "$SAMPLE"),
        (f"{ORDINAL} $fit x $check", "$SAMPLE"),
        (f"{BETA} $fit x $display r", "$SAMPLE"),
    ],
)
def test_a_refusal_names_a_way_that_works(files, script, way):
    fault = fault_of(twins(files)[0], script)
    assert "needs the data in memory" in fault.message and way in fault.hint
