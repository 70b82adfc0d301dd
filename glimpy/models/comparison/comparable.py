"""The rules for which fits can be compared, as used by $FIT's change in deviance, $COMPARE and $ANODEV HISTORY.

Each rule asks more than the one before, and none depends on which fit came first.

1. Two AICs can be compared if the likelihoods are of the same observations, with respect to the same measure.
2. A change from one fit to the other has a meaning if they also have the same error, link, weights and offset.
3. That change is in the deviance if both deviances are measured from the same saturated model.
4. It can be tested if one model is nested in the other, which nesting.py decides.
"""

from glimpy.models.data.frame import limits_that_differ, same_setting
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.measure import DENSITY, DENSITY_AND_ZEROS, PROBABILITY, UNSTATED
from glimpy.models.statement.model import RANDOM
from glimpy.models.terms.random.mass_terms import grouping_of
from glimpy.models.unavailable import Unavailable

WALD_INSTEAD = "$ANODEV and $TEST give Wald tests"
_OF_RESPONSES = (PROBABILITY, DENSITY, DENSITY_AND_ZEROS)
ONLY_ONE_EXACT = "one likelihood is exact, and the other is the extended quasi-likelihood"


def check_same_observations(one: Fit, other: Fit) -> None:
    """The errors, links and offsets may differ, and so may weights that only divide a scale."""
    first, second = one.frame, other.frame
    if not first.has_units_of(second):
        raise Unavailable("they were fitted to different units")
    if what := limits_that_differ(first, second):
        raise Unavailable(f"their {what} differs, so their likelihoods are not of the same observations")
    if not (first.agrees_with(second, "response") or first.has_categories_of(second)):
        raise Unavailable("their responses differ")
    if not first.agrees_with(second, "likelihood_counts"):
        if first.agrees_with(second, "stated_weights"):
            raise Unavailable("the weights count units in one likelihood, and divide the scale in the other")
        raise Unavailable("their weights differ")
    if not (first.agrees_with(second, "statuses") and first.agrees_with(second, "competing")):
        raise Unavailable("their events differ")
    if not first.agrees_with(second, "entries"):
        raise Unavailable("their times of entry differ")
    _check_same_measure(one, other)
    if one.measure.is_quasi != other.measure.is_quasi:
        raise Unavailable(ONLY_ONE_EXACT)


def _check_same_measure(one: Fit, other: Fit) -> None:
    if {one.measure.words, other.measure.words} in ({UNSTATED.words, own.words} for own in _OF_RESPONSES):
        return
    if one.measure.words != other.measure.words:
        words = sorted((one.measure.words, other.measure.words), reverse=True)
        raise Unavailable(f"one likelihood is {words[0]}, and the other {words[1]}")
    if not one.measure.has_the_sets_of(other.measure):
        raise Unavailable(f"the likelihoods are {one.measure.words}, within different sets of units")


def check_same_setting(one: Fit, other: Fit) -> None:
    """The same setting implies the same observations, so only their measure is left to check."""
    if one.imputed_fits or other.imputed_fits:
        raise Unavailable("deviances cannot be pooled over imputations")
    if not same_setting(one.frame, other.frame):
        if one.frame.has_units_of(other.frame) and (what := limits_that_differ(one.frame, other.frame)):
            raise Unavailable(f"its {what} differs")
        raise Unavailable("its response, error, link, weight, offset or units differ")
    _check_same_measure(one, other)
    if why := one.model.why_no_likelihood:
        raise Unavailable(f"{why}; {WALD_INSTEAD}")


def _has_same_setting(one: Fit, other: Fit) -> bool:
    try:
        check_same_setting(one, other)
    except Unavailable:
        return False
    return True


def have_comparable_deviances(one: Fit, other: Fit) -> bool:
    first, second = one.deviance_basis, other.deviance_basis
    return bool(first and second and first.agrees_with(second)) and _has_same_setting(one, other)


def other_change(before: Fit, new: Fit) -> tuple[float, str] | None:
    """Where the deviances cannot be compared, the change in some other criterion, and the name of that criterion."""
    return new.change_from(before) if new.deviance_basis is None and _has_same_setting(before, new) else None


def check_same_mixture(one: Fit, other: Fit) -> None:
    """A count with no extra zeros lies on the boundary of a zero-inflated model, where the coefficients for the zeros
    are not identified. So the likelihood ratio is not chi-square. The same holds of a model with fewer mass points."""
    if one.model.masses != other.model.masses:
        if any(RANDOM in fit.model.features for fit in (one, other)):
            raise Unavailable("mass points and effects with a stated distribution are not nested; compare AICs")
        raise Unavailable(
            "between different numbers of mass points the likelihood ratio is not chi-square; compare AICs"
        )
    if one.model.masses and set(grouping_of(one.frame)) != set(grouping_of(other.frame)):
        raise Unavailable("their mass points are for different groups; compare the AICs")
    if len({(fit.model.zeros is None, fit.model.zeros is not None and fit.model.hurdle) for fit in (one, other)}) > 1:
        raise Unavailable("a model with extra zeros can be tested only against another of its kind; compare the AICs")


def check_same_method(one: Fit, other: Fit) -> None:
    """Refuses two fits whose deviances may differ only because one method does not minimise the deviance."""
    if one.minimises_deviance != other.minimises_deviance:
        raise Unavailable(f"only one of the two is by {(other if one.minimises_deviance else one).title}")


def check_likelihood_maximised(fit: Fit) -> None:
    """An AIC needs the maximised likelihood, or a penalised one with its effective d.f."""
    if fit.smooth_terms or (fit.always_maximises_likelihood and not fit.model.penalty):
        return
    greatest, restricted = fit.comparable_likelihoods
    if restricted is not None:
        raise Unavailable("the estimates maximise the restricted likelihood (REML), not the one in the AIC")
    if greatest is None and fit.model.random:
        raise Unavailable("the estimates do not maximise the likelihood")
