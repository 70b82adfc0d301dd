"""Which units a fit uses, and the checks on their values."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, first_of, listed
from glimpy.models.data.cases import is_fraction
from glimpy.models.data.expressions.derivation import conditions_of_validity, invalid_message
from glimpy.models.data.frame import Frame, is_yes_or_no
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import CATEGORIES, Model
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.results import Notice
from glimpy.values.attached.units import Found, units_where
from glimpy.values.vectors import Vector, written


def choose_units(
    frame: Frame,
    needed: Iterable[str],
    factors: Iterable[str],
    invalid: dict[str, Bools],
    warn: Callable[[Notice], None],
) -> Ints | None:
    """Leaves out the units that $WHERE does, those of weight 0, and those with a missing value in a vector that is
    `needed`. It checks the rest: none may be one at which an expression is `invalid`."""
    used, missing, culprits = sift(frame, needed, invalid)
    check_used(frame, used, factors, invalid, warn)
    if not used.any():
        raise none_left(frame.model, culprits)
    if culprits:
        warn(left_out(units_where(missing), culprits))
    return None if used.all() else np.flatnonzero(used)


class Sifted(NamedTuple):
    """Some units are `missing` because of missing values in the vectors that are the `culprits`."""

    used: Bools
    missing: Bools
    culprits: list[str]


def sift(frame: Frame, needed: Iterable[str], invalid: dict[str, Bools]) -> Sifted:
    model = frame.model
    excluded = np.zeros(frame.length, bool) if frame.selected is None else ~frame.selected
    for key, values, what in (
        (model.weight, frame.stated_weights, "weight"),
        (model.error.trials, frame.totals, "binomial denominator"),
    ):
        if key is not None and not values.min() > 0:
            refuse(~excluded & (values < 0), values, f"the {what} {key}", f"A {what} cannot be negative.")
            if what != "weight":
                is_impossible = ~excluded & (values == 0) & (np.abs(frame.response) > 0)
                refuse(is_impossible, frame.response, f"{model.response}, out of 0 trials,", "Check the denominators.")
            excluded |= values == 0
    missing, culprits = np.zeros(frame.length, bool), []
    may_be_missing = model.may_be_missing
    for key in needed:
        vector = frame.data[key]
        if key in may_be_missing or vector.gaps is None:
            continue
        if (gaps := vector.gaps & ~(excluded | invalid.get(key, False))).any():
            if not vector.columns:
                refuse(~excluded & np.isinf(vector.values), vector.values, key, "Give that unit weight 0.")
            missing |= gaps
            culprits += [name for name in frame.sources_of(key) if frame.data[name].gaps is not None] or [key]
    if model.censoring and (unknown := np.isnan(frame.response) & ~(excluded | missing)).any():
        for key in model.limit_keys:
            unknown &= ~invalid.get(key, np.False_)
        missing |= unknown
        culprits += [name for key in model.censoring.keys for name in frame.sources_of(key)] * bool(unknown.any())
    return Sifted(~(excluded | missing), missing, culprits)


def check_used(
    frame: Frame, used: Bools, factors: Iterable[str], invalid: dict[str, Bools], warn: Callable[[Notice], None]
) -> None:
    for key, units in invalid.items():
        _refuse_invalid(frame, key, units & used)
    if frame.model.counts_cases:
        check_cases(frame.model.weight or "", frame.stated_weights, used)
    if used.any():
        for key in factors:
            refuse_stray_levels(key, frame.data[key], used)
        _check_response(frame, used, warn)


def check_cases(key: str, cases: Floats, used: Bools) -> None:
    hint = "Cases are whole. For a survey's weights, use $WEIGHT (SAMPLING)."
    refuse(used & is_fraction(cases), cases, f"the weight {key}", hint)


def none_left(model: Model, culprits: Sequence[str] = ()) -> Fault:
    outside = " is outside $WHERE, or" if model.where else ""
    named = f" of {listed(dict.fromkeys(culprits))}" if culprits else ""
    return Fault("no unit is left to fit", f"Each{outside} has weight 0 or a missing value{named}.")


def left_out(missing: Found, culprits: Iterable[str]) -> Notice:
    names = listed(dict.fromkeys(culprits))
    message = f"{counted(missing.number, 'unit')} left out for missing values of {names}: {missing.text}"
    return Notice("missing-units", message, {"units": missing.rows + 1})


def _refuse_invalid(frame: Frame, key: str, units: Bools) -> None:
    if units.any():
        sources, needs = {name: frame.data[name] for name in frame.sources_of(key)}, conditions_of_validity(key)
        earlier = [f"({written(bare(frame.model.where))})"] if frame.model.where else []
        hint = f"To leave such units out, use $WHERE {' & '.join(earlier + needs) if needs else 'and a condition'}."
        raise Fault(invalid_message(key, sources, units), hint)


def level_range(vector: Vector) -> str:
    if vector.factor and vector.factor.levels and not vector.factor.values:
        return f"1 to {vector.factor.levels}"
    return listed(brief(level) for level in vector.levels)


def refuse_stray_levels(key: str, vector: Vector, used: Bools) -> None:
    if (strays := vector.coding[1]) is not None:
        hint = f"Its levels are {level_range(vector)}; $FACTOR changes that."
        refuse(used & strays, vector.values, f"a level is out of range: {key}", hint)


def _check_response(frame: Frame, used: Bools, warn: Callable[[Notice], None]) -> None:
    model, family = frame.model, frame.family
    key = model.response or ""
    vector = frame.data[key]
    if model.error.name in CATEGORIES:
        return
    if vector.factor and vector.factor.labels and not vector.factor.values:
        if not (is_yes_or_no(vector) and family.has_trials):
            hint = f"Use $ERROR MULTINOMIAL or ORDINAL; or make a variate, as in $YVAR {key}=='{vector.label(0)}'."
            raise Fault(f"the response {key} holds words, not numbers", hint)
        warn(Notice("response-level", f"the response is 1 where {key} is '{vector.label(1)}', else 0"))
    if model.error.name != "OWN" and not (model.error.has_own_likelihood or model.censoring):
        is_binary = family.has_trials and not model.error.trials
        support = "0 or 1, unless $ERROR B names the totals" if is_binary else family.support
        hint = f"With the {family.name} error it must be {support}."
        refuse(used & ~family.accepts(frame.y), frame.response, f"the response {key}", hint)
        may_hold_fractions = vector.data is not None and vector.data.dtype.kind == "f"
        if is_binary and may_hold_fractions and not model.has_prior_weights:
            refuse(used & (frame.y > 0) & (frame.y < 1), frame.response, f"the response {key}", hint)


def refuse(bad: Bools, values: Floats, subject: str, hint: str) -> None:
    """Raises a fault that names the first bad unit and its value, if there is any."""
    if bad.any():
        count, rows = units_where(bad)
        raise Fault(f"{subject} is {brief(values[rows[:1]][0])} at unit {rows[0] + 1}{first_of(count)}", hint)
