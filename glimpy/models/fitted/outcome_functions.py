"""How each response with several linear predictors turns them into a mean, a probability or a median."""

import math
from dataclasses import dataclass

import numpy as np

from glimpy.models.fitted.outcomes import Outcome
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.mixtures.likelihood import log_sum_exp
from glimpy.numeric.responses.categories import Interval, log_shares
from glimpy.numeric.responses.excess_zeros import Counts
from glimpy.numeric.responses.lifetimes import LAWS
from glimpy.numeric.support.arrays import Floats

_LOWEST_Z = -1e100
"""A time of 0 has this standardised residual, since the links take only finite values."""
_STEP = 1e-5
"""A central difference with this step in a linear predictor has about ten correct digits."""


class OutcomeFunction:
    @property
    def is_linear(self) -> bool:
        """Whether the outcome is a linear predictor itself."""
        return False

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        raise NotImplementedError

    def slopes(self, etas: list[Floats], outcome: Outcome) -> list[Floats]:
        """Returns the derivative of an outcome in each predictor, by central differences."""

        def moved(block: int, step: float) -> Floats:
            return self.value([eta + step * (index == block) for index, eta in enumerate(etas)], outcome)

        return [(moved(block, _STEP) - moved(block, -_STEP)) / (2 * _STEP) for block in range(len(etas))]

    def limit_link(self, outcome: Outcome) -> Link:
        """Returns the link on whose scale an outcome's confidence limits are symmetric."""
        raise NotImplementedError

    def outcome_range(self, outcome: Outcome) -> tuple[float, float]:
        return self.limit_link(outcome).mean_range

    def main_block(self, outcome: Outcome) -> int | None:
        """Returns the block whose predictor goes with an outcome, or None for the reference category, whose logit is
        0."""
        return 0


@dataclass(frozen=True)
class InverseLink(OutcomeFunction):
    """The mean depends on the first predictor alone."""

    link: Link
    mean_range: tuple[float, float] = (-math.inf, math.inf)

    @property
    def is_linear(self) -> bool:
        return self.link.name == "identity"

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        return self.link.means(etas[0]).mean

    def slopes(self, etas: list[Floats], outcome: Outcome) -> list[Floats]:
        """They are exact, since η may be in any unit."""
        return [np.array(self.link.means(etas[0]).slope), *(np.zeros(len(eta)) for eta in etas[1:])]

    def limit_link(self, outcome: Outcome) -> Link:
        return self.link

    def outcome_range(self, outcome: Outcome) -> tuple[float, float]:
        return max(self.mean_range[0], self.link.mean_range[0]), min(self.mean_range[1], self.link.mean_range[1])


@dataclass(frozen=True)
class CountWithZeros(OutcomeFunction):
    """The predictors are the count's log mean, the logit of a structural zero, and log k if that was estimated."""

    hurdle: bool
    given_k: float | None = None

    def with_k(self, etas: list[Floats]) -> list[Floats]:
        return [*etas, np.full(len(etas[0]), math.log(self.given_k))] if self.given_k else etas

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        return Counts(self.hurdle, self.with_k(etas)).mean

    def limit_link(self, outcome: Outcome) -> Link:
        return LINKS["log"]


@dataclass(frozen=True)
class CategoryProbabilities(OutcomeFunction):
    """`levels` are the places, among the response's levels, of the categories that the fit had units in."""

    levels: tuple[int, ...]

    def probabilities(self, etas: list[Floats]) -> Floats:
        """Returns the probabilities, with a row for each category and a column for each unit."""
        raise NotImplementedError

    def _place(self, outcome: Outcome) -> int:
        assert outcome.category is not None
        return self.levels.index(outcome.category)

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        return np.asarray(self.probabilities(etas)[self._place(outcome)])

    def limit_link(self, outcome: Outcome) -> Link:
        return LINKS["logit"]


@dataclass(frozen=True)
class OrderedCategories(CategoryProbabilities):
    """P(Y ≤ j) = F((θ_j - η) / σ). The predictors are η, each cut-point θ_j, and log σ."""

    link: Link

    @staticmethod
    def standardised(etas: list[Floats]) -> Floats:
        return np.asarray((np.array(etas[1:-1]) - etas[0]) / np.exp(etas[-1]))

    def probabilities(self, etas: list[Floats]) -> Floats:
        points = self.standardised(etas)
        places = np.arange(len(points) + 1)[:, None]
        upper, lower = np.vstack([points, points[-1:]]), np.vstack([points[:1], points])
        chances = np.exp(Interval(self.link, upper, lower, places == 0, places == len(points)).log)
        return np.where(np.isnan(chances).any(axis=0), np.nan, chances)


@dataclass(frozen=True)
class UnorderedCategories(CategoryProbabilities):
    """`order` lists the categories with the reference first. Each of the others has a predictor, its logit."""

    order: tuple[int, ...]

    def probabilities(self, etas: list[Floats]) -> Floats:
        return np.exp(log_shares(etas))[np.argsort(self.order)]

    def main_block(self, outcome: Outcome) -> int | None:
        place = self.order.index(self._place(outcome))
        return place - 1 if place else None


@dataclass(frozen=True)
class Lifetime(OutcomeFunction):
    """log T = η + σε, where ε has the `law` of this name. The predictors are η, and what is added to a fixed log σ."""

    law: str
    fixed_log_sigma: float = 0.0

    def sigma(self, etas: list[Floats]) -> Floats:
        return np.asarray(np.exp(etas[1] + self.fixed_log_sigma))

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        law = LAWS[self.law]
        if outcome.time is None:
            return np.exp(etas[0] + self.sigma(etas) * law.median)
        z = np.maximum((np.log(outcome.time) - etas[0]) / self.sigma(etas), _LOWEST_Z)
        return np.asarray(law.link.means(z).complement)

    def limit_link(self, outcome: Outcome) -> Link:
        return LINKS["log" if outcome.time is None else "loglog"]


def at_each_mass(etas: list[Floats], count: int) -> tuple[Floats, list[list[Floats]]]:
    """Returns the log probabilities of a mixture's masses, in rows, and its component's predictors at each of them."""
    (first, *others), logits = etas[: -2 * count], np.array(etas[-count:])
    return logits - log_sum_exp(logits), [[first + location, *others] for location in etas[-2 * count : -count]]


@dataclass(frozen=True)
class Mixture(OutcomeFunction):
    """The mean over `count` mass points. The predictors are the `component`'s; what each mass adds to the first of
    those; and the logit of each mass."""

    component: OutcomeFunction
    count: int

    @property
    def is_linear(self) -> bool:
        return self.component.is_linear

    def value(self, etas: list[Floats], outcome: Outcome) -> Floats:
        log_masses, each = at_each_mass(etas, self.count)
        return np.asarray(np.sum(np.exp(log_masses) * [self.component.value(own, outcome) for own in each], axis=0))

    def slopes(self, etas: list[Floats], outcome: Outcome) -> list[Floats]:
        log_masses, each = at_each_mass(etas, self.count)
        masses, values = np.exp(log_masses), np.array([self.component.value(own, outcome) for own in each])
        slopes = masses[:, None] * [self.component.slopes(own, outcome) for own in each]
        return [*slopes.sum(axis=0), *slopes[:, 0], *masses * (values - np.sum(masses * values, axis=0))]

    def limit_link(self, outcome: Outcome) -> Link:
        return self.component.limit_link(outcome)

    def outcome_range(self, outcome: Outcome) -> tuple[float, float]:
        return self.component.outcome_range(outcome)
