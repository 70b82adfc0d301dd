"""The Tweedie GLM with its power estimated. With the power given it is a plain GLM."""

from dataclasses import dataclass
from typing import ClassVar

from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import Glm, set_up
from glimpy.models.one_predictor.estimated_power import WithPower, check_variation
from glimpy.models.statement.model import ESTIMATED_POWER
from glimpy.models.terms.eliminated import absorbs_several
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
