"""A GLM by Firth's (1993) bias-reduced estimation."""

from collections.abc import Iterator

from glimpy.faults import Fault
from glimpy.models.fit.base import USE_HISTORY, Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.methods.glm.plain import Glm, GlmRefits, set_up, without_rounding
from glimpy.models.statement.model import DISPERSION, ELIMINATE, ESTIMATED_K, GEE, METHOD, NLFIT, RANDOM
from glimpy.models.unavailable import lacks
from glimpy.numeric.estimators.bias_reduction import fit_firth
from glimpy.results import Notice

_ERRORS = "Firth's method is for the binomial, the Poisson, and the negative binomial with k given"


@register
class Firth(Glm):
    name, title = "firth", "Firth's method"
    chosen_by, goes_with = (METHOD + "FIRTH",), (ELIMINATE,)
    refusals = (("Firth's method is for a plain $FIT", (RANDOM, DISPERSION, GEE, NLFIT)), (_ERRORS, (ESTIMATED_K,)))
    example = "$error p $method firth $fit a + x"

    minimises_deviance = False
    refits = profile_limits = comparable_likelihoods = lacks(
        "Firth's estimates do not minimise the deviance", USE_HISTORY
    )

    @property
    def null_deviance(self) -> Residual:
        """The constant alone is fitted by maximum likelihood."""
        return GlmRefits(self).deviance_of(self.model.null_terms)

    def _incidental_warnings(self) -> Iterator[Notice]:
        """This method removes the bias that incidental parameters bring."""
        return iter(())

    @classmethod
    def fit(cls, request: Request) -> Fit:
        predictor, problem = set_up(request)
        if not problem.family.fixed_scale:
            raise Fault(_ERRORS, "Use $METHOD FISHER.")
        solution = without_rounding(fit_firth(problem, request.control), problem)
        return cls(request.frame, predictor, solution, solved=problem)
