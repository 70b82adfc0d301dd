"""The multinomial (baseline-category) logit model: log[P(Y = j) / P(Y = reference)] = ηⱼ."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fitted.outcome_functions import UnorderedCategories
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.categorical import Categorical, Categories
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start
from glimpy.numeric.responses import categories
from glimpy.numeric.support.arrays import Floats, Ints


def _reference_first(frame: Frame, found: Categories) -> Ints:
    response = frame.data[frame.model.response or ""]
    reference = response.factor.reference if response.factor else None
    return np.argsort(response.levels[found.levels] != reference, kind="stable")


@register
class Multinomial(Categorical):
    name, title = "multinomial", "a multinomial model"
    error_codes, links, goes_with = {"multinomial": 10}, ("logit",), STRUCTURES
    example = "$calc y = %gl(3,1) $weight r $error multinomial $fit a + x"

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        found, formula = Categories.of(frame), Formula.of_mean(frame)
        names = [f"{frame.model.response}({found.labels[place]})" for place in _reference_first(frame, found)[1:]]
        return SeveralPredictors(frame, [Block.of(frame, formula, name=name) for name in names])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, found, parameters = predictor.frame, Categories.of(predictor.frame), Parameters(predictor.size)
        codes, linears = np.argsort(_reference_first(frame, found))[found.codes], predictor.linears(parameters)
        weights, offsets = frame.used(frame.prior), frame.used(frame.offsets)
        first, *others = np.log(np.bincount(codes, weights, len(found.levels)))
        constant = least_squares_start(linears[0].design, 1.0)
        start = np.concatenate([(log_count - first - offsets.mean()) * constant for log_count in others])
        return LikelihoodSetting(
            UnitLikelihood(linears, partial(categories.Multinomial, codes), weights), parameters, [start]
        )

    @property
    def _order(self) -> Ints:
        return _reference_first(self.frame, self.categories)

    @property
    def outcome_function(self) -> UnorderedCategories:
        return UnorderedCategories(tuple(self.categories.levels.tolist()), tuple(self._order.tolist()))

    @property
    def spanned_designs(self) -> list[Design]:
        return self.predictor.own_designs[:1]

    @property
    def ratio_name(self) -> str:
        return "odds ratio"

    def _notes_on_estimates(self, digits: int) -> list[str]:
        return [f"logits against {self.model.response}({self.categories.labels[self._order[0]]})"]

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        units, residuals = np.arange(1.0, self.frame.length + 1), self.residuals("DEVIANCE")
        return Checks([self._calibration(), *check_panels.against(self, units, residuals, "unit", "deviance residual")])
