"""Whether one fit is nested in another, and the likelihood-ratio test between them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.models.comparison.comparable import ONLY_ONE_EXACT, check_same_mixture, check_same_setting
from glimpy.models.data.frame import Frame, held_differently, same_vector
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.fit.questions.residual_deviance import beyond_rounding
from glimpy.models.statement.model import DISPERSION, RANDOM, SERIAL, Model, term_text, words_of
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.aliasing import spans

_CONVERGENCE_ERROR = 1e-3
"""An iterative fit may leave -2 log likelihood this far above its minimum."""


def likelihood_ratio(smaller: float, larger: float, excess_deviance: float = 0.0) -> float:
    """The statistic, from -2 log likelihood of each model. The larger model can fit worse only by its error of
    convergence and its `Fit.excess_deviance`. Any more shows a local maximum."""
    if smaller - larger < -_CONVERGENCE_ERROR - excess_deviance:
        raise Unavailable("the larger model's fit stopped at a lower peak of its likelihood")
    return max(beyond_rounding(smaller, larger, 1.0), 0.0)


class RatioTest(NamedTuple):
    """A likelihood-ratio test. It holds either the `ratio`, or the `frames` of the smaller and the larger model, which
    are refitted by maximum likelihood when the statistic is needed. It is `on_boundary` if it tests one variance."""

    df: int
    on_boundary: bool
    ratio: float | None = None
    frames: tuple[Frame, Frame] | None = None

    def statistic(self) -> float:
        if self.frames is None:
            return self.ratio or 0.0
        # A plain GLM is fitted by the larger model's method, so that its scale too is estimated by maximum likelihood.
        features = (frame.model.features for frame in self.frames)
        kinds = [
            kind_for(own if own & {RANDOM, DISPERSION, SERIAL} else self.frames[1].model.features) for own in features
        ]
        fits = [kind.fit(Request(frame, is_for_comparison=True)) for kind, frame in zip(kinds, self.frames)]
        if not all(fit.solution.converged for fit in fits):
            raise Unavailable("a refit by maximum likelihood did not converge")
        return likelihood_ratio(-2 * fits[0].log_likelihood, -2 * fits[1].log_likelihood)


def _has_the_terms_of(larger: Fit, smaller: Fit) -> bool:
    one, other = ({frozenset(term) for term in (*f.model.terms, *f.model.eliminated)} for f in (larger, smaller))
    shared = larger.frame.data.keys() & smaller.frame.data.keys()
    return other <= one and all(larger.frame.data[key].data is smaller.frame.data[key].data for key in shared)


def _check_estimates_held_terms(larger: Fit, smaller: Fit) -> None:
    """A fit that holds a term is nested in one that estimates it, and in no other that does not hold it alike."""
    for held in held_differently(larger.frame, smaller.frame):
        is_estimated = held.term in (*larger.model.terms, *larger.model.eliminated)
        if not (is_estimated and same_vector(larger.frame, smaller.frame, held.name)) or (
            bool(held.labels) != bool(larger.frame.data[held.name].factor)
        ):
            raise Unavailable(f"they do not hold {term_text(held.term)} alike, and the larger does not estimate it")


def check_spans(larger: Fit, smaller: Fit) -> None:
    """Checks that the columns of the larger fit span those of the smaller. Both must be fitted to the same units."""
    if not (larger.predictor.is_linear and smaller.predictor.is_linear):
        raise Unavailable("whether a nonlinear predictor holds another cannot be told")
    _check_estimates_held_terms(larger, smaller)
    if larger.spanned_designs and smaller.spanned_designs:
        is_spanned = all(map(spans, larger.spanned_designs, smaller.spanned_designs))
    else:
        is_spanned = _has_the_terms_of(larger, smaller) or larger.predictor.spans(smaller.predictor)
    if not is_spanned:
        raise Unavailable("the columns of neither model span those of the other")


def _have_one_expression(one: Fit, other: Fit) -> bool:
    """Whether both have the same nonlinear predictor, so that only their random terms and dispersions can differ."""
    first, second = one.frame, other.frame
    texts = {"".join(fit.model.predictor.split()) for fit in (one, other)}
    if len(texts) > 1 or "" in texts or one.model.bounds or other.model.bounds or one.model.held != other.model.held:
        return False
    inputs = set(words_of(one.model.predictor)) - set(one.labels)
    return set(one.labels) == set(other.labels) and all(
        first.scalars[word] == second.scalars.get(word) if word in first.scalars else same_vector(first, second, word)
        for word in inputs
    )


def _variances(model: Model) -> set[object]:
    return {
        (role, random.parameter, frozenset(random.term), random.distribution)
        for role, terms in model.random_by_role.items()
        for random in terms
    }


def _dispersions(model: Model) -> set[object]:
    """A key for each variance, correlation and dispersion term that a model estimates."""
    randoms = model.all_random
    return {
        *_variances(model),
        *([(SERIAL, frozenset(serial.groups), serial.structure, serial.time)] if (serial := model.serial) else []),
        *(("correlated", random.parameter, frozenset(random.term)) for random in randoms if random.correlated),
        *((frozenset(random.term), frozenset(term)) for random in randoms for term in random.dispersion),
        *(frozenset(term) for term in model.dispersion or (() if model.scale else ((),))),
    }


def ratio_test(one: Fit, other: Fit) -> RatioTest:
    """The test between two fits, in either order. It raises `Unavailable`, with the reason, if there is none."""
    check_same_setting(one, other)
    smaller, larger = sorted((one, other), key=lambda fit: (fit.parameter_count, fit.name))
    check_same_mixture(smaller, larger)
    (small, small_restricted), (large, large_restricted) = smaller.comparable_likelihoods, larger.comparable_likelihoods
    if not _have_one_expression(larger, smaller):
        check_spans(larger, smaller)
    if not (_dispersions(smaller.model) <= _dispersions(larger.model) and _same_groups(smaller, larger)):
        raise Unavailable("the random terms and dispersions of neither model hold those of the other")
    if smaller.model.all_random and smaller.model.points != larger.model.points:
        raise Unavailable("the two likelihoods are approximated in different ways")
    if None not in (smaller.model.scale, larger.model.scale) and smaller.model.scale != larger.model.scale:
        raise Unavailable("the two have different scales")
    if not (df := larger.parameter_count - smaller.parameter_count):
        raise Unavailable("the two have the same number of parameters")
    is_one_variance = len(_variances(larger.model) - _variances(smaller.model)) == 1 and not larger.model.masses
    test = RatioTest(int(df), is_one_variance)
    is_alike = smaller.measure.is_quasi == larger.measure.is_quasi
    # A Tweedie GLM can be refitted by the extended quasi-likelihood, but a count's scale of 1 makes it exact again.
    if not is_alike and smaller.family.discrete:
        raise Unavailable(ONLY_ONE_EXACT)
    if is_alike and small is not None and large is not None:
        return test._replace(ratio=likelihood_ratio(small, large, larger.excess_deviance))
    # REML likelihoods can be compared only if the fixed terms, and their coding, are identical.
    is_same = _has_the_terms_of(larger, smaller) and _has_the_terms_of(smaller, larger)
    if small_restricted is not None and large_restricted is not None and is_same and _same_coding(smaller, larger):
        return test._replace(ratio=max(beyond_rounding(small_restricted, large_restricted, 1.0), 0.0))
    if smaller.model.eliminated and (larger.model.random or larger.model.serial):
        beside = "random terms" if larger.model.random else "serial correlation"
        raise Unavailable(f"an eliminated factor cannot be refitted beside {beside}")
    first, second = (replace(fit.frame, model=fit.model.by_likelihood()) for fit in (smaller, larger))
    return test._replace(frames=(first, second))


def _same_groups(smaller: Fit, larger: Fit) -> bool:
    """Whether the vectors in the smaller fit's random terms, dispersion terms and series are the same in the larger."""
    terms = smaller.model._replace(terms=(), eliminated=(), held=()).all_terms
    keys = [*(atom.name for term in terms for atom in term), *(serial.keys if (serial := smaller.model.serial) else ())]
    return all(same_vector(smaller.frame, larger.frame, key) for key in keys)


def _same_coding(one: Fit, other: Fit) -> bool:
    return one.labels == other.labels and np.array_equal(one.aliased, other.aliased)
