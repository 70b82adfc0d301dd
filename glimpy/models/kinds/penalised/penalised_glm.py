"""A GLM with a lasso, ridge or elastic-net penalty."""

from dataclasses import dataclass

import numpy as np

from glimpy.models.choosing import register
from glimpy.models.fit import Request
from glimpy.models.kinds.glms.glm import set_up
from glimpy.models.kinds.penalised.shrunk import Shrunk
from glimpy.models.predictors import Predictor
from glimpy.models.shared.independent_units import IndependentUnits
from glimpy.models.statement import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, PENALTY
from glimpy.numeric.arrays import Floats
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.solver.problem import Problem


@register
@dataclass(frozen=True, eq=False, repr=False)
class Penalised(Shrunk, IndependentUnits):
    name, title = "penalised", "a penalised fit"
    chosen_by = (PENALTY,)
    refusals = (
        ("a penalised fit cannot go with $ELIMINATE; fit those terms, and spare them by (free=...)", (ELIMINATE,)),
        ("a penalised fit needs the negative binomial's k to be given, as in $ERROR NB 2", (ESTIMATED_K,)),
        ("a penalised fit needs the Tweedie power to be given, as in $ERROR TWEEDIE 1.5", (ESTIMATED_POWER,)),
    )
    example = "$error p $penalty lasso 0.05 $fit a + x"

    @classmethod
    def posed(cls, request: Request) -> tuple[Predictor, Problem]:
        return set_up(request)

    def _row_variances(self, design: Design) -> Floats:
        return np.full(design.rows, np.nan)
