"""Every registered kind of model obeys every law. benchmarks/laws.py tries more models, data and directives."""

from contextlib import suppress

import pytest
from helpers import directives_that_follow_a_fit

from glimpy.models.fit import choosing
from laws.readings import FOLLOWERS, OF_UNITS, QUICK, Reading
from laws.registry import Exempt
from laws.subjects import FURTHER_MODELS, Subject, drawn, examples, kind_of
from laws.trials import LAWS, Trial, breaches

STRUCTURED = [name for name in examples() if "," in name and choosing.named(kind_of(name)).always_maximises_likelihood]
KINDS = [name for name in examples() if name not in STRUCTURED]
"""With the further examples of the GLM's kinds, each of which has a method of its own."""
SHARES = 10
"""A kind and a law take one of so many shares of the followers. The shares rotate with both."""
SLOW = ("multiplicative", "several factors, tweedie", "glm, tweedie")
"""Each of their fits is a search over many others, so here they take no follower that refits."""
FOR_EVERY_KIND = [
    "order_of_rows",
    "names_and_order_of_labels",
    "reference_level",
    "units_and_origin_of_a_variate",
    "unit_of_the_response",
    "unit_of_the_exposure",
    "cases_are_rows_written_out",
    "multiple_of_sampling_weights",
    "multiple_of_prior_weights",
    "weight_zero_leaves_out",
    "own_rows_predict_the_fitted_values",
    "a_tariff_gives_the_fitted_values",
    "a_comparison_mirrors",
    "a_straight_smooth_is_the_line",
]
"""Each of the other laws takes every fourth kind, of those that are not slow."""


def subject_of(name):
    return Subject.of(name, (examples() | FURTHER_MODELS)[name], drawn(1, 30))


def laws_of(kind):
    others = [law for law in LAWS if law not in FOR_EVERY_KIND]
    return FOR_EVERY_KIND + ([] if kind in SLOW else others[KINDS.index(kind) % 4 :: 4])


def followers_of(kind, law):
    share = list(FOLLOWERS)[(KINDS.index(kind) + LAWS.index(law)) % SHARES :: SHARES]
    return [name for name in share if name in QUICK or kind not in SLOW]


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_obeys_the_laws(kind):
    trial, lines, tried = Trial(subject_of(kind), KINDS.index(kind)), [], 0
    assert trial.reading.fit.name == kind_of(kind)
    for law in laws_of(kind):
        with suppress(Exempt):
            lines += [f"{law}: {line}" for line in trial.breaches_of(law, followers_of(kind, law))]
            tried += 1
    assert not lines, "\n".join(lines)
    assert tried > len(FOR_EVERY_KIND) / 2


@pytest.mark.sweep
@pytest.mark.parametrize("name", STRUCTURED)
def test_each_structure_of_a_response_obeys_them(name):
    """Each takes a seventh of the laws, so that each structure meets them all."""
    place = STRUCTURED.index(name)
    trial, lines = Trial(subject_of(name), place), []
    assert trial.reading.fit.name == kind_of(name)
    for law in FOR_EVERY_KIND[place % 7 :: 7]:
        with suppress(Exempt):
            lines += [f"{law}: {line}" for line in trial.breaches_of(law, list(QUICK)[place % 3 :: 3])]
    assert not lines, "\n".join(lines)


def test_every_directive_that_follows_a_fit_is_a_follower(monkeypatch):
    asking = directives_that_follow_a_fit(monkeypatch)
    assert "PREDICT" in asking
    words = " ".join([*(follower.script for follower in FOLLOWERS.values()), *OF_UNITS]).split()
    # $EXPORT (MODEL) shows no figures. tests/taking_away/ holds its files equal to $PREDICT, which is a follower.
    assert {name for name in asking - {"EXPORT"} if f"${name.lower()}" not in words} == set()


def test_every_follower_gives_figures_for_some_kind():
    """One that is always refused, as a mistyped one would be, obeys every law."""
    wanting = {*FOLLOWERS, *OF_UNITS}
    for kind in ("glm", "accelerated", "hierarchical", "penalised"):
        wanting -= {key.follower for key in Reading(subject_of(kind), wanting.intersection(FOLLOWERS) | {"each unit"})}
    assert wanting == set()


@pytest.mark.parametrize("follower", ["predictions", "means", "effects", "each unit", "terms dropped", "curves"])
def test_a_small_change_in_one_response_is_a_breach(follower):
    subject = subject_of("normal")
    changed = subject.having(y=subject.columns["y"] + 0.1 * (subject.columns["id"] == 7))
    lines = breaches(Reading(subject, [follower]), Reading(changed, [follower]), lambda key, values: values)
    assert any(line.startswith(follower) for line in lines)
