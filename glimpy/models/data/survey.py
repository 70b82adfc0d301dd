"""The sampling design of a fit, from the vectors that $SURVEY names.

The design is that of all the units. Those in the fit are a domain of it, whether the others are left out by $WHERE, by
a weight of 0 or by a missing value.
"""

from collections.abc import Mapping

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import ADJUST, AVERAGE, Model, Survey
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import Vector, written

_SAME_POPULATION = 1e-7
"""Populations or sampling fractions are equal if their relative difference is below this, as it is after rounding to
single precision."""


def _name(key: str | None) -> str:
    return written(bare(key or ""))


def check_takes_design(model: Model) -> None:
    if model.gee:
        raise Fault("a GEE has its own covariance, and cannot take that of $SURVEY", "Clear $GEE, or $SURVEY.")
    if model.penalty:
        hint = "Clear $SURVEY, and use $WEIGHT (SAMPLING); or clear $PENALTY."
        raise Fault("a penalised fit has no standard errors for the design of $SURVEY to change", hint)
    if model.all_random or (model.dispersion is not None and not model.error.has_own_likelihood):
        message = "$SURVEY needs a sandwich, and a model with random terms or a model for its dispersion has none"
        raise Fault(message, "Clear $RANDOM and $DISPERSION. The design already allows for its own clusters.")


def _values(key: str | None, role: str, data: Mapping[str, Vector], used: Bools, default: Floats) -> Floats:
    if key is None:
        return default
    values = data[key].values
    if len(gaps := np.flatnonzero(used & np.isnan(values))):
        message = f"the {role} {_name(key)} is missing at unit {gaps[0] + 1}, which is in the fit"
        raise Fault(message, f"Give it a {role}, or leave it out with $WHERE.")
    return values


class _Strata:
    """The strata that have units in the fit. `of_units` has the code of each such unit's stratum."""

    def __init__(self, key: str | None, data: Mapping[str, Vector], values: Floats):
        self._key, self._data = key, data
        self.values, self.first_rows, self.of_units = np.unique(values, return_index=True, return_inverse=True)

    def named(self, codes: Ints) -> str:
        if self._key is None:
            return "the sample"
        vector = self._data[self._key]
        labels = dict(zip(vector.levels.tolist(), vector.factor.labels)) if vector.factor else {}
        names = [f"'{labels[value]}'" if value in labels else brief(value) for value in self.values[codes].tolist()]
        return f"{'stratum' if len(names) == 1 else 'strata'} {listed(names)} of {_name(self._key)}"


def _sampling_fractions(key: str, given: Floats, strata: _Strata, sizes: Ints, noun: str) -> Floats:
    """`given` has a value for each unit in the fit. As in R, they are counts of PSUs if any is above 1."""
    name, own = _name(key), given[strata.first_rows]
    if len(uneven := np.flatnonzero(~np.isclose(given, own[strata.of_units], _SAME_POPULATION, 0))):
        stratum = strata.of_units[uneven[:1]]
        both = f"{brief(own[stratum[0]])} and {brief(given[uneven[0]])}"
        hint = (
            f"It is the number of {noun} in the population of each stratum, or the fraction of them that was sampled."
        )
        raise Fault(f"the population {name} has the values {both} within {strata.named(stratum)}", hint)
    are_counts = bool((own > 1).any())
    if len(wrong := np.flatnonzero(own < sizes * (1 - _SAME_POPULATION) if are_counts else own <= 0)):
        place = f"the population is {brief(own[wrong[0]])} in {strata.named(wrong[:1])}"
        hint = (
            f"Give either counts of {noun} or sampling fractions, which are above 0 and at most 1, and do not mix them."
        )
        raise Fault(f"{place}, which has {sizes[wrong[0]]} sampled {noun}", hint)
    fractions = sizes / own if are_counts else own
    return np.where(fractions > 1 - _SAME_POPULATION, 1, fractions)


def _variance_factors(survey: Survey, strata: _Strata, sizes: Ints, fractions: Floats) -> Floats:
    """A stratum whose population was all sampled has no variance, so it may have just one PSU."""
    is_lone, noun = (sizes == 1) & (fractions < 1), "PSU" if survey.psu else "unit"
    if is_lone.any() and not (survey.lonely and survey.strata):
        lone = np.flatnonzero(is_lone)
        message = f"{strata.named(lone)} {'has' if len(lone) == 1 else 'each have'} only one {noun}"
        hint = (
            "Merge such a stratum with a similar one by $MAP. Or give $SURVEY (lonely=certainty) if it was sure to be "
            "sampled, or (lonely=adjust) for cautious errors."
        )
        raise Fault(f"{message}, which gives no estimate of a variance", hint * bool(survey.strata))
    factors = (1 - fractions) * sizes / np.maximum(sizes - 1, 1)
    if survey.lonely != ADJUST:
        factors[is_lone] = 0
    if not factors.any():
        message = f"there is no sampling variance, since every {noun} in the fit was sure to be sampled"
        raise Fault(message, "Give $SURVEY without POPULATION or LONELY, or with larger strata.")
    return np.asarray(factors / np.mean(~is_lone) if survey.lonely == AVERAGE else factors)


def design_of(survey: Survey, data: Mapping[str, Vector], used: Bools) -> SurveyDesign:
    """A PSU is a label within a stratum. A unit outside the fit that lacks either one is outside the design too."""
    stratum = _values(survey.strata, "stratum", data, used, np.zeros(len(used)))
    label = _values(survey.psu, "PSU", data, used, np.arange(len(used), dtype=float))
    strata = _Strata(survey.strata, data, stratum[used])
    places = np.searchsorted(strata.values, stratum).astype(np.int64)
    rows = np.flatnonzero((strata.values.take(places, mode="clip") == stratum) & ~np.isnan(label))
    labels, codes = np.unique(label[rows], return_inverse=True)
    nested = places[rows] * len(labels) + codes
    in_fit, psus = np.unique(nested[used[rows]], return_inverse=True)
    sizes = np.bincount((in_fit if used.all() else np.unique(nested)) // len(labels))
    fractions: Floats = np.zeros(len(sizes))
    if survey.population:
        given = _values(survey.population, "population", data, used, fractions)[used]
        fractions = _sampling_fractions(survey.population, given, strata, sizes, "PSUs" if survey.psu else "units")
    return SurveyDesign(psus, in_fit // len(labels), sizes, _variance_factors(survey, strata, sizes, fractions))
