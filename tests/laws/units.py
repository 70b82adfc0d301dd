"""A change of unit changes only what is measured in that unit."""

import math
import re
from dataclasses import replace

import numpy as np

from laws.readings import Nature
from laws.registry import (
    Change,
    Exempt,
    all_but,
    change,
    depends_on_coding,
    is_relative,
    needs_a_formula,
    variance_power,
)


@change
def units_and_origin_of_a_variate(subject, fit, generator):
    """Powers of 2 leave the ties among its values as they were."""
    needs_a_formula(fit)
    if fit.model.penalty and any(len(term) > 1 for term in fit.model.terms):
        raise Exempt("a penalty shrinks the differences between levels at the origin")
    unit = float(generator.choice([2.0**-30, 2.0**-10, 2.0**12, 2.0**30]))
    origin = unit * float(generator.choice([-40, 2000, 100_000]))
    if fit.model.error.name == "ordinal" and fit.model.dispersion:
        origin = 0.0  # SIGMA is 1 at the origin, so from a far one every estimate is multiplied out of range.
    after = replace(subject.having(x=subject.columns["x"] * unit + origin), x_unit=unit, x_origin=origin)

    def becomes(key, values):
        if key.nature in (Nature.ESTIMATE, Nature.DRAWN) or depends_on_coding(fit, key):
            return None
        if key.table in ("random", "likelihoods") and any(len(own.term) > 1 for own in fit.model.random):
            return None  # Beside a random slope, a random constant is that at the origin.
        if key.nature is Nature.DOSE:
            return values * unit + origin
        return values * unit if key.nature is Nature.DOSE_DIFFERENCE else values

    return Change(subject, after, becomes)


def _check_response_has_a_unit(fit):
    model = fit.model
    if variance_power(fit) is None:
        raise Exempt("a count, a share or a category has no unit")
    if model.penalty:
        raise Exempt("lambda is in the unit of the deviance")
    if model.offset and model.link.name != "log":
        raise Exempt("the offset is in the unit of the predictor")
    if model.scale:
        raise Exempt("a given scale is in the unit of the deviance")


def _is_test_of_a_slope(key):
    is_constant = any(str(label).split()[-1:] == ["1"] or str(label).startswith("MASS(") for label in key.row)
    return key.table == "estimates" and key.column in ("statistic", "p", "df") and not is_constant


@change
def unit_of_the_response(subject, fit, generator):
    needs_a_formula(fit)
    if not fit.takes_times:
        _check_response_has_a_unit(fit)
    power, unit = variance_power(fit), float(generator.choice([2.0**-30, 2.0**-12, 2.0**14, 2.0**30]))
    scaled = {name: subject.columns[name] * unit for name in ("y", "start") if name in subject.columns}
    is_cox, link = fit.model.error.name == "Cox", "log" if fit.takes_times else fit.model.link.name
    # A censored time has a probability and no density, and so has a Tweedie 0.
    has_density = fit.frame.statuses if fit.takes_times else (subject.columns["y"] > 0) | (power == 0)
    if fit.model.censoring:
        has_density = fit.frame.least_responses == fit.frame.greatest_responses
    is_counted = fit.model.weight and (fit.model.counts_cases or fit.takes_times)
    counts = has_density * (subject.columns[fit.model.weight.lower()] if is_counted else 1)
    shift = 0 if is_cox else 2 * math.log(unit) * np.sum(counts)
    is_standardised = fit.takes_times or fit.model.censoring or fit.model.truncation or fit.model.masses
    scale = 1 if is_standardised else unit ** (2 - power)

    def becomes(key, values):
        match key.nature:
            case Nature.MEAN:
                is_expected_events = is_cox and key.table == "unit" and key.column != "observed"
                return values if is_expected_events else values * unit
            case Nature.RESIDUAL:
                return values * math.sqrt(scale)
            case Nature.LIKELIHOOD:
                # The h-likelihoods hold the density of the effects too, and some searches have no likelihood.
                return None if key.table == "likelihoods" or math.isnan(fit.log_likelihood) else values + shift
            case Nature.DEVIANCE if key.column == "mse":
                return values * unit**2
            case Nature.DEVIANCE if key.follower in ("fit", "%x2") and not is_standardised:
                return values * scale
            case Nature.LINEAR if link == "identity":
                return values * unit ** (2 if key.follower == "%vl" else 1)
            case Nature.LINEAR if link == "log" and "base" not in key.row:
                return values
            case Nature.ESTIMATE if _is_test_of_a_slope(key):
                return values
            case Nature.PURE | Nature.AMOUNT | Nature.DOSE | Nature.DOSE_DIFFERENCE:
                return values * unit if key.column == "response" else values
        return None

    return Change(subject, replace(subject.having(**scaled), y_unit=unit), becomes)


@change
def unit_of_the_exposure(subject, fit, generator):
    """Only the constant changes, and what is given for an exposure of 1."""
    needs_a_formula(fit)
    if not fit.takes_times and fit.model.link.name in ("reciprocal", "inverse square"):
        raise Exempt("under this link an offset is no logarithm of an exposure")
    before = subject.stating("$offset %log(exposure)")
    after = before.having(exposure=subject.columns["exposure"] * float(generator.choice([1e-8, 1 / 365, 1000, 1e8])))

    def has_constant(key):
        if key.nature is Nature.ESTIMATE:
            return not any(re.search(r"\b(A\(|X$)", str(label)) for label in key.row)
        is_for_one = "base" in key.row or key.follower in ("doses", "curves")
        return is_for_one or key.column.lower() == "exposure" or is_relative(fit, key)

    return Change(before, after, all_but(Nature.DRAWN, where=has_constant))
