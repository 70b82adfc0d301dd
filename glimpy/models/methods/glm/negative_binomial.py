"""The negative binomial GLM with k estimated. With k given it is a plain GLM."""

from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import Glm, set_up, without_rounding
from glimpy.models.statement.model import ESTIMATED_K, GEE
from glimpy.models.terms.eliminated import absorbs_several
from glimpy.numeric.estimators.estimating_k import fit_with_k


@register
class NegativeBinomial(Glm):
    name, title = "negative binomial", "a negative binomial with k estimated"
    chosen_by = (ESTIMATED_K,)
    refusals = (("a GEE needs the negative binomial's k to be given", (GEE,)),)
    example = "$calc y = y * (1 + 3*(x==2)) $error nb $fit a + x"

    @classmethod
    def fit(cls, request: Request) -> Fit:
        if absorbs_several(request.frame):
            return super().fit(request)
        predictor, problem = set_up(request)
        solution, k, error = fit_with_k(problem, request.control)
        solution = with_df_of_cases(without_rounding(solution, problem), request.frame)
        return cls(request.frame, predictor, solution, estimated_k=k, k_error=error)
