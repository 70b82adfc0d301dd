"""The laws of a fit that is pooled over imputations.

Draws follow the order of the rows and of the levels, so only the laws that keep both can hold under one seed.
"""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from glimpy.numeric.imputation.chained_equations import Chains
from laws.readings import Nature, Reading
from laws.registry import CHANGES, all_but
from laws.subjects import FURTHER_MODELS, Subject, drawn, examples
from laws.trials import breaches

POOLED = ("estimates", "predictions", "means", "ratios on a grid", "slopes", "curves", "terms dropped")
MODELS = ("normal", "binomial", "cox", "mixed by ml", "survey", "dispersion")
_RUN = Chains.run


def whole(name):
    return Subject.of(name, (examples() | FURTHER_MODELS)[name], drawn(1, 36))


def imputing(subject, options=""):
    return replace(subject, fitting=f"$sseed 3 $impute (sweeps=1 {options}) 2 y x a {subject.fitting}")


def with_gaps(subject, options=""):
    """X lacks its extremes, so that its range differs between imputations."""
    a, x, units = (subject.columns[name] for name in ("a", "x", "id"))
    gaps = {"a": np.where(units % 11 == 0, np.nan, a), "x": np.where((x == 1) | (x == 4), np.nan, x)}
    return imputing(subject.having(**gaps), options)


def reading_with(change_of_draws, subject, followers):
    def run(*arguments):
        return {key: own._replace(values=change_of_draws(key, own.values)) for key, own in _RUN(*arguments).items()}

    with mock.patch.object(Chains, "run", run):
        return Reading(subject, followers)


@pytest.mark.parametrize("name", MODELS)
def test_with_nothing_missing_the_fit_is_the_plain_one(name):
    subject, followers = whole(name), ("estimates", "each unit", "deviance")
    before, after = Reading(subject, followers), Reading(imputing(subject), followers)
    assert not breaches(before, after, all_but(where=lambda key: key.column == "nothing-missing"))


@pytest.mark.parametrize("name", MODELS)
def test_imputations_that_are_all_right_give_the_estimates_of_the_whole_data(name):
    """Limits and tests differ a little, since Barnard and Rubin's d.f. are fewer than those of complete data."""
    subject, followers = whole(name), ("estimates", "predictions", "means")
    incomplete = with_gaps(subject)

    def true_values(key, values):
        return 0 * values + subject.columns[key.lower()][np.isnan(incomplete.columns[key.lower()])]

    before, after = Reading(subject, followers), reading_with(true_values, incomplete, followers)
    assert after.fit.imputed_fits
    assert not breaches(before, after, all_but(where=lambda key: key.column not in ("estimate", "se")))


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_the_imputations_changes_nothing(name):
    """So no figure is that of the first alone."""
    subject = with_gaps(whole(name), "method=normal")
    before, after = Reading(subject, POOLED), reading_with(lambda key, values: values[::-1], subject, POOLED)
    assert "curves" not in before.refusals
    assert not breaches(before, after, all_but())


def test_the_names_of_labels_change_nothing():
    subject = with_gaps(whole("normal"))
    labelled = replace(subject, labels={"a": ["first", "second", "third"]})
    assert not breaches(Reading(subject, POOLED), Reading(labelled, POOLED), all_but())


@pytest.mark.parametrize(
    ("law", "name"),
    [
        ("reference_level", "binomial"),
        ("contrasts", "cox"),
        ("order_of_terms", "normal"),
        ("units_and_origin_of_a_variate", "binomial"),
        ("unit_of_the_response", "normal"),
        ("multiple_of_sampling_weights", "normal"),
        ("where_leaves_out", "cox"),
        ("weight_zero_leaves_out", "normal"),
        ("store_and_recall", "normal"),
        ("dump_and_restore", "cox"),
        ("a_fit_keeps_its_data", "normal"),
    ],
)
def test_a_pooled_fit_obeys_the_laws_of_any_other(law, name):
    subject = with_gaps(whole(name))
    before, after, becomes = CHANGES[law](subject, Reading(subject, ()).fit, np.random.default_rng(1))

    def of_the_fit(key, values):
        return None if key.table == "imputation" or key.nature is Nature.LIKELIHOOD else becomes(key, values)

    assert not breaches(Reading(before, POOLED), Reading(after, POOLED), of_the_fit)
