"""The Tweedie GLM with its power estimated. With the power given it is a plain GLM."""

from dataclasses import dataclass
from typing import ClassVar

from glimpy.models.absorbed.terms import absorbs_several
from glimpy.models.choosing import register
from glimpy.models.fit import Fit, Request
from glimpy.models.kinds.glms.glm import Glm, set_up
from glimpy.models.shared.estimated_power import WithPower, check_variation
from glimpy.models.statement import ESTIMATED_POWER
from glimpy.models.weights import with_df_of_cases
from glimpy.numeric.estimators.estimating_power import fit_with_power


@register
@dataclass(frozen=True, eq=False, repr=False)
class Tweedie(WithPower, Glm):
    name, title = "tweedie", "a Tweedie model with its power estimated"
    chosen_by: ClassVar[tuple[str, ...]] = (ESTIMATED_POWER,)
    example = "$calc y = (y + x/7) * (y > 3) $error tweedie $fit a + x"

    @classmethod
    def fit(cls, request: Request) -> Fit:
        if absorbs_several(request.frame):
            return super().fit(request)
        predictor, problem = set_up(request)
        check_variation(problem, request.frame.observations - problem.design.rank)
        solution, power, error = fit_with_power(problem, request.control, request.frame.model.scale)
        return cls(request.frame, predictor, with_df_of_cases(solution, request.frame), power=power, power_error=error)
