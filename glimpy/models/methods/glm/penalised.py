"""A GLM with a lasso, ridge or elastic-net penalty."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import set_up
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.statement.model import PENALTY
from glimpy.models.structures.with_penalty import Penalising, WithPenalty
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats


@register
@dataclass(frozen=True, eq=False, repr=False)
class Penalised(WithPenalty, IndependentUnits):
    name, title = "penalised", "a penalised fit"
    chosen_by = (PENALTY,)
    example = "$error p $penalty lasso 0.05 $fit a + x"

    @classmethod
    def posed(cls, request: Request) -> Penalising:
        return Penalising.of_problem(*set_up(request))

    @classmethod
    def fit(cls, request: Request) -> Self:
        return cls.with_penalty(request)

    def _row_variances(self, design: Design) -> Floats:
        return np.full(design.rows, np.nan)
