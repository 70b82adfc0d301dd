"""A GLM stopped by GLIM's own rule, so that old output is matched digit for digit."""

from dataclasses import dataclass, replace

from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import Glm, set_up, without_rounding
from glimpy.models.statement.model import ELIMINATE, GLIM_RULE
from glimpy.numeric.estimators import irls
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.separation import can_be_separated
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import NUMBER, Field


@register
@dataclass(frozen=True, eq=False, repr=False)
class Classic(Glm):
    tolerance: float

    name = "classic"
    chosen_by, goes_with = (GLIM_RULE,), (ELIMINATE,)
    example = "$error p $cycle 10 0 1e-10 $fit a + x"

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("tolerance", NUMBER)]

    @classmethod
    def fit(cls, request: Request) -> Fit:
        (predictor, problem), tolerance = set_up(request), request.tolerance
        to_the_end = request._replace(control=request.control._replace(cycles=None))
        if problem.is_linear or tolerance is None:
            return Glm.fit(to_the_end)
        try:
            solution = irls.classic(problem, request.control, tolerance)
        except irls.InvalidMeans as error:
            request.warn(Notice("classic-failed", f"{error.message}, so this fit was made with safeguarded steps"))
            return Glm.fit(to_the_end)
        if can_be_separated(problem):
            # GLIM's numbers stand, but the user must still hear if the true estimates are infinite.
            solution = replace(solution, limit=optimum.fit(problem).limit)
        solution = with_df_of_cases(without_rounding(solution, problem), request.frame)
        return cls(request.frame, predictor, solution, tolerance, solved=problem)

    @property
    def stopping_rule(self) -> float:
        return self.tolerance

    @lazy
    def reported(self) -> Solution:
        """Where an estimate is infinite, the large number at which GLIM stopped is shown."""
        return replace(self.solution, limit=None)

    def _rounding(self) -> float:
        return 0.0 if self.solution.limit else super()._rounding()

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        """A profile must start from the exact minimum, which GLIM's rule stops short of."""
        solution = with_df_of_cases(optimum.fit(self.problem), self.frame)
        return Glm(self.frame, self.predictor, solution, solved=self.problem).profile_limits(level)
