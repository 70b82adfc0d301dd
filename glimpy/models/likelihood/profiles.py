"""Profile limits after a fit by likelihood, for its coefficients, dispersions and variances."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy.formatting import listed
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.by_predictor import RandomEstimates, RandomTerms
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference import significance
from glimpy.numeric.likelihood.marginal import Marginal
from glimpy.numeric.likelihood.profile import Profile
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Column, Table


class Mixed(NamedTuple):
    """A fit's random terms, their estimates, and the likelihood with their effects integrated out."""

    terms: RandomTerms
    estimates: RandomEstimates
    marginal: Marginal


@dataclass(frozen=True)
class Profiles:
    setting: LikelihoodSetting
    solution: Solution
    level: float
    mixed: Mixed | None

    @property
    def _critical(self) -> float:
        return significance.critical_value(self.level, math.inf)

    def _along(self, combination: Floats) -> Profile:
        """Returns the profile of a combination of the working coefficients. Any variance parameters are maximised over
        too."""
        (objective, parameters, starts), solution = self.setting, self.solution
        best, root = parameters.working(solution.coefficients), parameters.working(solution.root)
        if self.mixed:
            _, random, marginal = self.mixed
            objective, starts = marginal, [np.append(start, marginal.entries_for(1)) for start in starts]
            best, root = np.append(best, random.entries), np.vstack([root, random.root])
        combination = np.pad(combination, (0, objective.size - len(combination)))
        return Profile(objective, combination, best, root, starts if solution.limit else [], self._critical)

    def limits(
        self, place: int, bounds: tuple[float, float] = (-math.inf, math.inf), reach: float = 1.0
    ) -> tuple[float, float]:
        """The coefficient keeps within its `bounds`. Its profile is followed `reach` times as far as is usual."""
        parameters, solution = self.setting.parameters, self.solution
        estimate, spread = solution.estimates[place], parameters.spreads[place]
        if solution.aliased[place]:
            return math.nan, math.nan
        step = self._critical * float(np.linalg.norm(solution.root[place])) if math.isfinite(estimate) else 1 / spread
        infinite_side = np.sign(estimate) if math.isinf(estimate) else 0
        profile = self._along(parameters.to_own[place])
        return profile.limits(solution.coefficients[place], step, infinite_side, spread / reach, *bounds)

    def of_dispersions(self, logs: Estimates, places: Ints, digits: int) -> Table:
        """Tabulates limits for the antilogs of `logs`: the coefficients at `places`, and then any log variances."""
        found = [np.exp(self.limits(place)) for place in places]
        by_wald: list[str] = []
        if self.mixed:
            terms, random, marginal = self.mixed
            of_variances, by_wald = terms.variance_limits(random, marginal, self._along, self._critical)
            found += of_variances
        lower, upper = np.array(found).T
        columns = [
            Column("parameter", "parameter", logs.labels, "text"),
            Column("estimate", "estimate", np.exp(logs.values)),
            Column("lower", "lower", lower),
            Column("upper", "upper", upper),
        ]
        title = f"{100 * self.level:g}% profile limits of the antilogs"
        notes = ["* is a limit that the profile could not be followed to"] * bool(np.isnan([lower, upper]).any())
        if by_wald:
            notes.append(f"those of the correlated {listed(by_wald)} are Wald limits, on the log scale")
        return Table("variance_intervals", columns, title, notes, digits=digits)
