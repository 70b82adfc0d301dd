"""A GLM with a lasso, ridge or elastic-net penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.methods.glm.plain import ATTACH_SAMPLE, set_up
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.statement.model import ATTACHED, PENALTY
from glimpy.models.structures.with_penalty import NetSetting, WithPenalty
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats


@register
@dataclass(frozen=True, eq=False, repr=False)
class Penalised(WithPenalty, IndependentUnits):
    name, title = "penalised", "a penalised fit"
    chosen_by, goes_with = (PENALTY,), (ATTACHED,)
    example = "$error p $penalty lasso 0.05 $fit a + x"

    @classmethod
    def examples(cls) -> dict[str, str]:
        return super().examples() | {"penalised, attached": f"{ATTACH_SAMPLE} {cls.example}"}

    @classmethod
    def penalisable(cls, request: Request) -> NetSetting:
        return NetSetting.of_problem(*set_up(request))

    @classmethod
    def fit(cls, request: Request) -> Self:
        fit = cls.with_penalty(request)
        return replace(fit, solution=with_df_of_cases(fit.solution, fit.frame)).with_kept_sums()

    def unit_vector(self, key: str, work: Callable[[Fit], Any]) -> Any:
        """An attached vector is not worked out until it is used, so one that does not exist is refused here."""
        if key == "%VL":
            self.check_has_errors("standard errors")
        return super().unit_vector(key, work)

    @property
    def _variances_need_data(self) -> bool:
        return True

    def _row_variances(self, design: Design) -> Floats:
        return np.full(design.rows, np.nan)
