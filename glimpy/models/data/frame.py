"""A model's data as they were at the fit, checked, with the units that the fit uses."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.data.held import held_sum, level_effects
from glimpy.models.data.quasi_variance import family_of_variance_function
from glimpy.models.data.survey import design_of
from glimpy.models.statement.limits import End, Limits
from glimpy.models.statement.model import PRIOR, Held, Model
from glimpy.numeric.design.expansions import Expansion
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions import families, links
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.partitions.pieces import reduced, total
from glimpy.numeric.support.arrays import Bools, Floats, Ints, repeated
from glimpy.numeric.support.deferred import lazy
from glimpy.values.matching import have_same_labels
from glimpy.values.vectors import Vector

MEAN_WEIGHT = "the mean weight"
"""A key among the scalars of attached data, since one partition cannot find it from its own units."""


@dataclass(frozen=True, eq=False)
class Frame:
    """`scalars` are those that the model's expressions read. `rows` are the units in the fit; None is all. Where cases
    are written out (see weights.py), a unit comes among them once for each.

    The `data` hold each expression under its key, and its sources too; `derivations` say how the one gave the other.
    """

    model: Model
    data: dict[str, Vector]
    scalars: dict[str, float]
    rows: Ints | None = None
    derivations: dict[str, Derivation] = field(default_factory=dict)

    @property
    def census(self) -> Any:
        """For attached data, this takes the place of `rows` in saying which units are in the fit."""
        return None

    @property
    def used_pieces(self) -> Any:
        """What `total` and `rowwise` work on, for the units in the fit: the frame itself, or those of its
        partitions."""
        return self

    @property
    def features(self) -> frozenset[str]:
        """The model's features, and $ATTACH if the data are attached."""
        return self.model.features

    def sources_of(self, key: str) -> list[str]:
        """A vector that is no expression is its own source."""
        return list(self.derivations[key].sources) if key in self.derivations else [key]

    def expansion_of(self, key: str) -> Expansion | None:
        return self.derivations[key].expansion if key in self.derivations else None

    @lazy
    def selected(self) -> Bools | None:
        """The units that $WHERE selects; None is all."""
        return None if self.model.where is None else is_true(self.data[self.model.where])

    def _role(self, key: str | None, default: float) -> Floats:
        if key in self.data:
            return self.data[key].values
        return repeated(default, self.length) if key is None else np.broadcast_to(self.scalars[key], self.length)

    @lazy
    def response(self) -> Floats:
        """A censored response has a stand-in, for starts and plots: the middle of its limits, or the one it has."""
        if self.model.censoring:
            return self._within_limits()
        vector = self.data[self.model.response or ""]
        if is_yes_or_no(vector) and self.model.error.name == "binomial":
            return vector.values - 1
        return vector.values

    @property
    def length(self) -> int:
        return len(self.data[self.model.response or ""])

    @property
    def count(self) -> int:
        return self.length if self.rows is None else len(self.rows)

    # The weights. Whatever they mean, `prior` is the product of `precisions` and `multiplicities`.

    @lazy
    def stated_weights(self) -> Floats:
        return self._role(self.model.weight, 1.0)

    @lazy
    def mean_weight(self) -> float:
        return self.scalars.get(MEAN_WEIGHT) or float(self.stated_weights[self.is_used].mean())

    @lazy
    def observations(self) -> int:
        """The number of observations: the units in the fit, or the cases that they count."""
        return round(float(self.stated_weights[self.is_used].sum())) if self.model.counts_cases else self.count

    @property
    def is_written_out(self) -> bool:
        """Whether its weights count cases, and each case has a row."""
        return self.model.counts_cases and self.observations == self.count

    @property
    def is_tallied(self) -> bool:
        """Whether a row may be several cases."""
        return self.observations > self.count

    @lazy
    def cases(self) -> Floats:
        """The number of observations that one row of each unit stands for."""
        return np.rint(self.stated_weights) if self.is_tallied else self._role(None, 1.0)

    @property
    def tallies(self) -> Floats | None:
        """The cases in each row of the fit, or None where every row is one."""
        return self.used(self.cases) if self.is_tallied else None

    @lazy
    def multiplicities(self) -> Floats:
        """How many times one row of each unit counts in a sum or an average. Sampling weights are scaled to have a
        mean of 1, so that nothing depends on their unit."""
        return self.stated_weights / self.mean_weight if self.model.is_sampled else self.cases

    @lazy
    def precisions(self) -> Floats:
        """The prior weight w, which makes an observation's scale φ/w. It is 0 wherever the stated weight is."""
        return self.stated_weights if self.model.weighting == PRIOR else np.sign(self.stated_weights)

    @lazy
    def has_unequal_precisions(self) -> bool:
        """Whether the prior weights differ among the units in the fit."""
        return self.model.has_prior_weights and len(reduced(np.union1d, _extremes, self.used(self.precisions))) > 1

    @lazy
    def prior(self) -> Floats:
        """The weight that multiplies each row's deviance."""
        return self.precisions if self.model.weighting == PRIOR else self.precisions * self.multiplicities

    @lazy
    def weights(self) -> Floats:
        """`prior` times the binomial's trials, and 0 outside the fit."""
        return np.where(self.is_used, self.prior * self.totals, 0)

    @lazy
    def residual_weights(self) -> Floats:
        """The weight in a residual, which does not depend on how many observations its unit stands for."""
        if self.model.weighting == PRIOR:
            return self.weights
        return np.where(self.is_used, self.precisions * self.totals, 0)

    @lazy
    def stated_multiplicities(self) -> Floats:
        """How many observations each unit stands for, whether its cases are written out or tallied."""
        return self._role(None, 1.0) if self.model.weighting == PRIOR else self.stated_weights

    @property
    def weights_divide_scale(self) -> bool:
        """Whether a prior weight divides the scale. Under an error with no scale, it multiplies the log-likelihood."""
        return not (self.model.error.has_own_likelihood or self.family.discrete)

    @lazy
    def likelihood_counts(self) -> Floats:
        """How many times each unit's log-likelihood is counted."""
        return self.stated_multiplicities if self.weights_divide_scale else self.stated_weights

    @lazy
    def survey_design(self) -> SurveyDesign | None:
        return design_of(self.model.survey, self.data, self.is_used) if self.model.survey else None

    def with_inference(self, **changes: object) -> "Frame":
        """With another scale or covariance. The units are the same, so a survey's design is not worked out again."""
        frame = replace(self, model=self.model._replace(**changes))  # type: ignore[arg-type]
        object.__setattr__(frame, "survey_design", self.survey_design)
        return frame

    # The other roles

    @lazy
    def stated_offsets(self) -> Floats:
        """Those of $OFFSET alone, such as the log of an exposure."""
        return self._role(self.model.offset, 0.0)

    @lazy
    def offsets(self) -> Floats:
        """The known part of the predictor: the offset, and the effects of any held terms."""
        held = self.model.held
        return self.stated_offsets + held_sum(held, self.data, self.length) if held else self.stated_offsets

    @lazy
    def totals(self) -> Floats:
        """The binomial denominators; 1 for other errors."""
        return self._role(self.model.error.trials, 1.0)

    @lazy
    def statuses(self) -> Floats:
        """1 for an event, which is every unit where there is no status."""
        return self._role(self.model.error.status, 1.0)

    @lazy
    def competing(self) -> Floats:
        """1 for a competing event."""
        return self._role(self.model.error.competing, 0.0)

    @lazy
    def entries(self) -> Floats:
        return self._role(self.model.error.entry, 0.0)

    def values_of(self, limits: Limits | None) -> tuple[Floats, Floats]:
        """Returns each unit's lower and upper limits. An open end is infinite."""

        def values(end: End, if_open: float) -> Floats:
            if end.key is None:
                return np.broadcast_to(if_open if end.is_open else end.number, self.length)
            return np.where(np.isnan(own := self.data[end.key].values), if_open, own)

        lower, upper, _ = limits or Limits()
        return values(lower, -np.inf), values(upper, np.inf)

    @lazy
    def _known_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest that each response can be, by $CENSOR."""
        if self.model.censoring is None:
            return self.response, self.response
        lower, upper = self.values_of(self.model.censoring)
        if self.model.intervals:
            return lower, upper
        given = self.data[self.model.response or ""].values
        return (
            np.where(given <= lower, -np.inf, np.minimum(given, upper)),
            np.where(given >= upper, np.inf, np.maximum(given, lower)),
        )

    least_responses: ClassVar[lazy[Floats]] = lazy(lambda frame: frame._known_range[0])
    greatest_responses: ClassVar[lazy[Floats]] = lazy(lambda frame: frame._known_range[1])
    truncated_below: ClassVar[lazy[Floats]] = lazy(lambda frame: frame.values_of(frame.model.truncation)[0])
    truncated_above: ClassVar[lazy[Floats]] = lazy(lambda frame: frame.values_of(frame.model.truncation)[1])

    def _within_limits(self) -> Floats:
        """It is missing where the limits say nothing. Only a Normal response can be below 0."""
        (lower, upper), bottom = self._known_range, -np.inf if self.model.error.name == "Normal" else 0.0
        has_lower, has_upper = lower > bottom, upper < np.inf
        with np.errstate(invalid="ignore"):
            return np.select([has_lower & has_upper, has_lower, has_upper], [(lower + upper) / 2, lower, upper], np.nan)

    @lazy
    def y(self) -> Floats:
        """The response as the numeric core takes it: for a binomial, a proportion."""
        return self.response if self.model.error.trials is None else self.response / self.totals

    @lazy
    def is_used(self) -> Bools:
        used = np.full(self.length, self.rows is None)
        if self.rows is not None:
            used[self.rows] = True
        return used

    def used(self, values: Floats) -> Floats:
        return values if self.rows is None else values[self.rows]

    def units_of(self, rows: Ints) -> Ints:
        """Turns row numbers within the fit into those of the data."""
        return rows if self.rows is None else self.rows[rows]

    def seen_levels(self, key: str) -> Floats:
        """The values of a factor among the units in the fit."""
        vector = self.data[key]
        codes, strays = vector.codes_of(self.rows), vector.coding[1]
        if strays is not None:
            codes = codes[~(strays if self.rows is None else strays[self.rows])]
        return vector.levels[np.flatnonzero(np.bincount(codes))]

    def known_levels(self, key: str) -> Floats:
        """The values of a factor at which the fit can predict. One that is only held needs no units at a level."""
        if key not in self.model.only_held:
            return self.seen_levels(key)
        vector, held = self.data[key], self.model.held[self.model.held_names.index(key)]
        return vector.levels[~np.isnan(level_effects(held, vector))]

    def mean_of(self, key: str) -> Floats:
        """Returns the mean of each column of a variate, among the units in the fit."""
        values = self.used(self.data[key].values.reshape(self.length, -1))
        if self.model.weighting == PRIOR:
            return np.asarray(np.nanmean(values, axis=0))
        times = self.used(self.multiplicities)
        return np.asarray(times @ np.nan_to_num(values) / (times @ ~np.isnan(values)))

    def has_units_of(self, other: "Frame") -> bool:
        if type(self) is not type(other) or self.length != other.length:
            return False
        return self.rows is other.rows or np.array_equal(self.is_used, other.is_used)

    def has_categories_of(self, other: "Frame") -> bool:
        """Whether the responses of the same units have the same labels, in whatever order."""
        one, two = (frame.data[frame.model.response or ""] for frame in (self, other))
        return not one.is_attached and have_same_labels(one, two, self.is_used)

    def agrees_with(self, other: "Frame", role: str) -> bool:
        """Says whether an attribute, such as the response, is the same at the units in the two fits."""
        return np.array_equal(getattr(self, role)[self.is_used], getattr(other, role)[other.is_used])

    @lazy
    def has_zeros(self) -> bool:
        """Whether any response in the fit is 0."""
        return bool(total(_count_zeros, self.used(self.response)))

    def everywhere(self, values: Floats, elsewhere: float) -> Floats:
        spread = np.full(self.length, elsewhere, dtype=float)
        spread[slice(None) if self.rows is None else self.rows] = values
        return spread

    @lazy
    def link(self) -> links.Link:
        choice = self.model.link
        if choice.power is not None:
            return links.power_link(choice.power)
        return links.LINKS.get(choice.name, links.LINKS["identity"])

    @lazy
    def family(self) -> families.Family:
        """The GLM's error. It is only a start if k or the power is to be estimated, and a stand-in if the error is OWN
        or has its own likelihood."""
        error = self.model.error
        if error.name == "negative binomial":
            return families.negative_binomial(error.parameter or np.inf)
        if error.name == "Tweedie":
            return families.tweedie(1.5 if error.parameter is None else error.parameter)
        if error.name == "quasi":
            return family_of_variance_function(error.text, self.scalars)
        return families.FAMILIES.get(error.name, families.NORMAL)

    def problem(self, design: Design) -> Problem:
        model = self.model
        trials = None if model.error.trials is None else self.used(self.totals)
        weight = None if model.weight is None or self.is_written_out else self.used(self.prior)
        if trials is not None:
            weight = trials * (1.0 if weight is None else weight)
        offset = self.used(self.offsets) if model.offset or model.held else None
        vectors = (self.used(self.y), weight, offset, trials)
        return Problem(design, self.family, self.link, *vectors, weights_are_counts=model.weighting != PRIOR)


def _count_zeros(values: Floats) -> int:
    return int(np.sum(values == 0))


def _extremes(values: Floats) -> Floats:
    return np.unique([values.min(), values.max()]) if len(values) else values


def is_true(condition: Vector) -> Bools:
    """A missing value counts as false."""
    return np.abs(condition.values) > 0


def is_yes_or_no(vector: Vector) -> bool:
    """Says whether the vector is a factor with exactly two labels."""
    return vector.factor is not None and vector.factor.levels == len(vector.factor.labels) == 2


def same_vector(one: Frame, other: Frame, key: str) -> bool:
    """Whether two frames of the same units have the same values of a vector, or the same labels for them."""
    if key not in one.data or key not in other.data:
        return False
    first, second = one.data[key], other.data[key]
    return first.has_values_of(second) or have_same_labels(first, second, one.is_used)


def held_differently(one: Frame, other: Frame) -> list[Held]:
    """The terms that only one of two frames holds, or that they hold at different effects."""
    either = dict.fromkeys((*one.model.held, *other.model.held))
    alike = {held for held in one.model.held if held in other.model.held and same_vector(one, other, held.name)}
    return [held for held in either if held not in alike]


def limits_that_differ(one: Frame, other: Frame) -> str:
    """For frames of the same units, returns "censoring" or "truncation" if that differs, and else nothing."""
    for name, roles in (
        ("censoring", ("least_responses", "greatest_responses")),
        ("truncation", ("truncated_below", "truncated_above")),
    ):
        is_stated = getattr(one.model, name) or getattr(other.model, name)
        if is_stated and not all(one.agrees_with(other, role) for role in roles):
            return name
    return ""


def _same_likelihood(one: Frame, other: Frame) -> bool:
    """Whether the same text of a user's likelihood means the same in two frames: in its data, and in its bounds."""

    def named(frame: Frame) -> tuple[object, ...]:
        names, inputs = dict(frame.model.likelihood_parameters), frame.model.likelihood_inputs
        return {own for own in frame.model.bounds if own[0] in names}, {key: frame.scalars.get(key) for key in inputs}

    vectors = (key for key in one.model.likelihood_inputs if key not in one.scalars)
    return named(one) == named(other) and all(same_vector(one, other, key) for key in vectors)


def same_setting(one: Frame, other: Frame) -> bool:
    """Whether two frames have the same response, error, link, weight, offset and units. Their terms may differ, and
    so may those that they hold."""
    a, b = one.model, other.model
    first, second = (model.error._replace(trials=None, status=None, entry=None, competing=None) for model in (a, b))
    if (first, a.link) != (second, b.link):
        return False
    if not one.has_units_of(other) or limits_that_differ(one, other) or not _same_likelihood(one, other):
        return False
    if bool(a.censoring) != bool(b.censoring):
        return False
    if a.why_no_likelihood != b.why_no_likelihood or (a.error.name == "quasi" and one.scalars != other.scalars):
        return False
    if (a.weighting, b.weighting) != (PRIOR, PRIOR) and not (
        one.agrees_with(other, "precisions") and one.agrees_with(other, "stated_multiplicities")
    ):
        return False
    roles = {
        "response": (a.response, b.response),
        "precisions": (a.weight, b.weight),
        "stated_offsets": (a.offset, b.offset),
        "totals": (a.error.trials, b.error.trials),
        "statuses": (a.error.status, b.error.status),
        "competing": (a.error.competing, b.error.competing),
        "entries": (a.error.entry, b.error.entry),
    }
    return all(
        (first is None and second is None)
        or (first in one.data and one.data[first] is other.data.get(second or ""))
        or one.agrees_with(other, role)
        or (role == "response" and a.error.name == "multinomial" and one.has_categories_of(other))
        for role, (first, second) in roles.items()
    )
