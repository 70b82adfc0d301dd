"""Each kind of weight keeps to its meaning, and a unit that is left out has no say."""

import math
import re
from dataclasses import replace

import numpy as np

from laws.readings import TOTALS, Nature, Reading
from laws.registry import Change, Exempt, all_but, change, variance_power

_STRAYS = 1000
"""Added to the id of a unit that is to be left out."""


def _weighted(subject, statement):
    """In the place of any weight that its example has."""
    return replace(subject, statement=re.sub(r"\$weight [^$]*", "", subject.statement)).stating(statement)


def _is_of_rows(key):
    """A unit is drawn as one point, and takes one random number, however many cases it counts."""
    return "points" in key.row or (key.nature is Nature.DRAWN and key.table in ("unit", "figure"))


@change
def cases_are_rows_written_out(subject, fit, generator):
    if fit.model.survey:
        raise Exempt("a design makes any weights sampling weights")
    rows = np.repeat(np.arange(len(subject)), subject.columns["times"].astype(int))
    before, after = _weighted(subject, "").rows(rows), _weighted(subject, "$weight (cases) times")
    return Change(before, after, all_but(where=_is_of_rows))


@change
def tallied_cases_are_rows_written_out(subject, fit, generator):
    """Cases that are too many to write out are fitted in another way."""
    if not type(fit).tallies_cases(fit.model):
        raise Exempt("its cases are always written out")
    before, after, _ = cases_are_rows_written_out(subject, fit, generator)
    return Change(before, replace(after, is_tallied=True), all_but(Nature.DRAWN, where=_is_of_rows))


def _sampled(subject, weight):
    sampled = _weighted(subject, f"$weight (sampling) {weight}")
    if Reading(sampled, ()).fit is None:
        raise Exempt("it has no sandwich")
    return sampled


@change
def multiple_of_sampling_weights(subject, fit, generator):
    before = _sampled(subject, "w")
    after = before.having(w=subject.columns["w"] * float(generator.choice([1e-8, 1e-3, 3000, 1e8])))
    return Change(before, after, all_but(where=lambda key: key.column == "exposure"))


@change
def sampling_weights_estimate_what_cases_do(subject, fit, generator):
    model = fit.model
    if fit.smooth_terms or model.method == "FIRTH" or (model.penalty and model.penalty.strength is None):
        raise Exempt("how far it shrinks depends on the number of observations")
    if model.gee or model.conditional or (model.error.name == "Cox" and model.error.ties == "EFRON"):
        raise Exempt("a unit's cases are correlated, matched or tied with each other")
    if re.search("%ns|<", subject.fitting + subject.statement):
        raise Exempt("knots and orthogonal polynomials are those of the observations, which in a sample are its units")

    def is_estimate(key):
        is_point = key.column in ("estimate", "fitted") or key.follower in ("%fv", "%theta")
        if key.follower in TOTALS:
            return False  # A total counts each case, but a sampled unit only once.
        return is_point and key.nature is not Nature.DRAWN and key.table != "variance_intervals"

    before = _weighted(subject, "$weight (cases) times")
    return Change(before, _sampled(subject, "times"), all_but(where=lambda key: not is_estimate(key)))


@change
def multiple_of_prior_weights(subject, fit, generator):
    """Only the scale changes, and what is given for a weight of 1."""
    if fit.model.scale or (variance_power(fit) is None and not fit.model.pearson):
        raise Exempt("where the scale is known, more weight is more information")
    before, multiple = _weighted(subject, "$weight w"), float(generator.choice([1e-8, 1 / 365, 1000, 1e8]))
    # With limits or mass points, the deviance is -2 log likelihood, and the residuals are divided by the scale.
    growth = 1 if fit.model.censoring or fit.model.truncation or fit.model.masses else multiple

    def becomes(key, values):
        if key.nature is Nature.DEVIANCE:
            factor = multiple if key.column == "scale" else growth
            return values * factor if key.follower in ("fit", "%x2") else None
        is_for_one = key.follower == "new observations" or key.table.startswith(("dispersion", "variance_intervals"))
        if is_for_one or key.column == "exposure" or key.follower == "rootogram":
            return None
        return values * math.sqrt(growth) if key.nature is Nature.RESIDUAL else values

    return Change(before, before.having(w=subject.columns["w"] * multiple), becomes)


@change
def weights_of_one(subject, fit, generator):
    return Change(_weighted(subject, ""), _weighted(subject.having(w=np.ones(len(subject))), "$weight w"))


def _with_strays(subject, fit, generator):
    """More units among the subject's own, which would move any knot, mean or range, or add a group; and which units
    are its own."""
    if fit.model.survey:
        raise Exempt("a unit that is left out stays in the design")
    count = len(subject)
    order = np.sort(np.append(np.arange(count), generator.choice(count, 5, replace=False)))
    is_own, more = np.append(np.diff(order) > 0, True), subject.rows(order)
    strays = {"id": more.columns["id"] + _STRAYS, "x": more.columns["x"] * 1.7 - 1.1, "y": more.columns["y"].max()}
    if "B" not in fit.predictor.inputs()[0]:
        strays["b"] = more.columns["b"].max() + 1
    return more.having(**{name: np.where(is_own, more.columns[name], strays[name]) for name in strays}), is_own


def _is_of_strays(key):
    """$GRAPH draws every unit that has its values, and its curves go as far."""
    return key.follower == "curves" or (key.table == "unit" and key.row[0] > _STRAYS)


_OF_THE_SELECTION = all_but(Nature.DRAWN, where=_is_of_strays)
_OF_THE_FIT = all_but(Nature.DRAWN, where=lambda key: _is_of_strays(key) or key.follower in TOTALS)


@change
def weight_zero_leaves_out(subject, fit, generator):
    more, is_own = _with_strays(subject, fit, generator)
    if weight := (fit.model.weight or "").lower():
        return Change(subject, more.having(**{weight: more.columns[weight] * is_own}), _OF_THE_FIT)
    return Change(subject, more.having(w=is_own * 1.0).stating("$weight w"), _OF_THE_FIT)


@change
def where_leaves_out(subject, fit, generator):
    more, is_own = _with_strays(subject, fit, generator)
    return Change(subject, more.having(chosen=is_own * 1.0).stating("$where chosen"), _OF_THE_SELECTION)


@change
def a_missing_value_leaves_out(subject, fit, generator):
    more, is_own = _with_strays(subject, fit, generator)
    # As in R, the knots of %NS are those of all the units that have a value of X.
    name = "x" if "%ns" in subject.fitting else str(generator.choice(["x", "y"]))
    return Change(subject, more.having(**{name: np.where(is_own, more.columns[name], np.nan)}), _OF_THE_FIT)
