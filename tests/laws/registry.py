"""The two forms of a law, and what their statements share.

A *change* takes a subject, its fit and a random generator. It says what altering the data or the statement does to
every figure. An *identity* takes a subject, a session that holds its fit, and that fit. It yields a name with two
arrays that were reached by different routes, and must agree.
"""

from collections.abc import Callable
from typing import NamedTuple

from laws.subjects import Subject

CHANGES, IDENTITIES = {}, {}
ANOTHER_FIT = (
    "$weight w $offset $error n $random $gee $serial $zeros $dispersion $eliminate $penalty $method fisher "
    "$cycle $fit b"
)


class Exempt(Exception):
    """The law does not hold for this model, for the statistical reason given."""


class Change(NamedTuple):
    """`becomes` takes a figure's key and values, and gives those after the change, or None if the law is silent."""

    before: Subject
    after: Subject
    becomes: Callable = lambda key, values: values


def change(function):
    CHANGES[function.__name__] = function
    return function


def identity(function):
    IDENTITIES[function.__name__] = function
    return function


def all_but(*natures, where=lambda key: False):
    return lambda key, values: None if key.nature in natures or where(key) else values


def needs_a_formula(fit):
    if fit.model.predictor:
        raise Exempt("a nonlinear predictor has no terms, and its starting values are in the units of its data")


def variance_power(fit):
    """None unless the responses have a unit."""
    error = fit.model.error
    if error.name == "Tweedie":
        return error.parameter or fit.shape
    if error.name == "quasi":
        return float(error.text.split("**")[1])
    return {"Normal": 0, "gamma": 2, "inverse Gaussian": 3}.get(error.name)


def is_relative(fit, key):
    """A conditional fit predicts only odds ratios, against a unit whose columns and offset are all 0."""
    return fit.model.conditional and key.table.startswith(("derived", "figure", "notice")) and key.follower != "effects"


def depends_on_coding(fit, key):
    """Of the figures that are not estimates, those that rightly move with a reference level or an origin."""
    model = fit.model
    if key.row == ("p_bv(h)",):
        return True  # The restricted likelihood holds log det X'WX, as it does in R.
    if key.column in ("df_denominator", "p_f"):
        return True  # Satterthwaite's d.f. for several contrasts depend on their basis, as lmerTest's do.
    if key.follower == "effects" and fit.aliased.any():
        return True  # The tariff takes aliased estimates as 0, which is one choice of many.
    if key.table in ("proportional_hazards", "smooths") and fit.solution.limit:
        return True  # These tests leave out the infinite estimates, and the coding says which those are.
    if key.follower == "%vl":
        # With no constant, the predictor is measured from a unit whose columns are all 0.
        return model.error.name in ("Cox", "ordinal") or model.conditional
    if key.follower == "curves" and len(fit.predictor.inputs()[0]) > 1:
        return True  # $GRAPH holds any other factor at its reference level.
    if any(len(term) > 1 for term in model.terms):
        # Beside an interaction, a main effect is that at the reference level and the origin.
        is_split = model.nominal and key.follower == "effects"
        if is_split or key.table in ("parallel", "proportional_hazards", "smooths") or key.follower == "comparison":
            return True
    return is_relative(fit, key)
