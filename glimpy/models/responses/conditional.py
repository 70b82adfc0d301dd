"""Conditional logistic regression, for matched sets: $ELIMINATE (CONDITIONAL)."""

from collections.abc import Callable
from typing import Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.measure import Measure
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.fitted.outcome_functions import InverseLink
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.likelihood.within_sets import WithinSets, own_sets, working_columns
from glimpy.models.statement.model import CONDITIONAL, ELIMINATE, PENALTY, SMOOTH, Covariance
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.several_predictors import CodedBlocks, Formula, SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions.families import BINOMIAL
from glimpy.numeric.distributions.links import LINKS, Identity
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.responses.matched_sets import MatchedSets, informative_units
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice

_WHOLE_NUMBER = 1e-12
"""An expected count this near a whole number is that of a unit at its limit, but for rounding."""
_NOT_ESTIMABLE = 1e-9
"""A row that moves by more than this along a direction of aliasing has no estimable odds."""


@register
class Conditional(WithinSets, ResponseModel):
    name, title = "conditional", "conditional logistic regression"
    chosen_by, goes_with, links = (CONDITIONAL,), (ELIMINATE, SMOOTH, PENALTY), ("logit",)
    example = "$error b n $eliminate (conditional) b $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame, model = request.frame, request.frame.model
        if model.error.name != "binomial":
            raise Fault("$ELIMINATE (CONDITIONAL) needs the binomial error", "Use $ERROR B.")
        for key, values in ((model.response, frame.response), (model.error.trials, frame.totals)):
            refuse(frame.is_used & (values % 1 != 0), values, str(key), "A conditional likelihood needs whole numbers.")
        sets, weights = own_sets(cls.lay_out(frame)), frame.used(frame.prior)
        firsts = np.zeros(sets.max() + 1)
        firsts[sets[::-1]] = weights[::-1]
        hint = "A weight counts a whole set, so it is the same within one. To count units, use $ERROR B with totals."
        differs = frame.everywhere(weights != firsts[sets], 0) > 0
        refuse(differs, frame.stated_weights, f"unlike the rest of its set, the weight {model.weight}", hint)
        used = informative_units(sets, frame.used(frame.response), frame.used(frame.totals))
        if not len(used):
            raise Fault("no set has both a case and a control", "Check that $ELIMINATE names the matched sets.")
        if idle := len(np.unique(sets)) - len(np.unique(sets[used])):
            message = f"{counted(idle, 'set')} with only cases or only controls can say nothing of the estimates"
            request.warn(Notice("uninformative-sets", message, {"sets": idle}, "note"))

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, sets = predictor.frame, own_sets(predictor)
        y, trials, weights, offsets = map(frame.used, (frame.response, frame.totals, frame.prior, frame.offsets))
        units = informative_units(sets, y, trials)
        design, parameters = working_columns(predictor, units, sets[units])
        objective = MatchedSets(design, sets, y, trials, weights, offsets)
        return LikelihoodSetting(objective, parameters, [np.zeros(objective.size)])

    @classmethod
    def sets_in_folds(cls, predictor: SeveralPredictors) -> Ints:
        return own_sets(predictor)

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        return _WithoutSets(frame, super().lay_out(frame).blocks)

    @property
    def _compared_rows(self) -> Ints:
        return informative_units(self.sets, self.frame.used(self.frame.response), self.frame.used(self.frame.totals))

    @property
    def _independent_pieces(self) -> Ints:
        if self.clusters is None:
            return self.sets
        if len(np.unique(self.sets * (self.clusters.max() + 1) + self.clusters)) > len(np.unique(self.sets)):
            raise Unavailable("a matched set is split between clusters", "Each set must lie within one.")
        return self.clusters

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        restated = super().with_covariance(choice, clusters)
        # Clusters that split a set are refused now, not when the errors are first shown.
        _ = restated.root
        return restated

    @property
    def measure(self) -> Measure:
        return Measure("conditional", self.sets)

    @property
    def ratio_name(self) -> str:
        return "odds ratio"

    def _notes_on_estimates(self, digits: int) -> list[str]:
        return [f"log odds ratios{self._within}, given the number of cases in each set"]

    def outcome_name(self, outcome: Outcome) -> str:
        return "relative odds"

    @property
    def prediction_notes(self) -> list[str]:
        return ["these are relative to a unit of the same set with every variate 0 and every factor at its reference"]

    @property
    def outcome_function(self) -> InverseLink:
        return InverseLink(LINKS["log"])

    @lazy
    def fitted_values(self) -> Floats:
        """The expected numbers of cases, given each set's total."""
        objective, expected = self.setting.objective, np.array(self.frame.used(self.frame.response))
        assert isinstance(objective, MatchedSets)
        expected[objective.units] = objective.at(self.setting.parameters.working(self.solution.coefficients)).expected
        is_whole = np.abs(expected - expected.round()) < _WHOLE_NUMBER
        return self.frame.everywhere(np.where(is_whole, expected.round(), expected), np.nan)

    @lazy
    def pearson_residuals(self) -> Floats:
        fitted, differences = self.fitted_values, self.frame.response - self.fitted_values
        variances = fitted * (1 - fitted / self.frame.totals) / self.frame.precisions
        return np.where(differences == 0, 0, differences / np.sqrt(variances))

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        frame, differences = self.frame, self.frame.response - self.fitted_values
        if kind == "DEVIANCE":
            shares = frame.residual_weights * BINOMIAL.deviance(frame.y, Identity(self.fitted_values / frame.totals))
            return np.where(differences == 0, 0, np.sign(differences) * np.sqrt(np.abs(shares)))
        if kind in ("PEARSON", "RESPONSE"):
            return self.pearson_residuals if kind == "PEARSON" else differences
        raise Unavailable(f"{self.title} has no {kind.lower()} residuals", "Use DEVIANCE, PEARSON or RESPONSE.")

    @lazy
    def residual_columns(self) -> list[Column]:
        return [
            Column("observed", "observed", self.frame.response, "data"),
            Column("out_of", "out of", self.frame.totals, "data"),
            Column("fitted", "fitted", self.fitted_values),
            Column("residual", "residual", self.pearson_residuals),
        ]

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        shares, units = self.fitted_values / self.frame.totals, np.arange(1.0, self.frame.length + 1)
        by_fit, by_unit = (
            check_panels.against(self, x, self.pearson_residuals, name, "Pearson residual")
            for x, name in ((shares, "fitted value"), (units, "unit"))
        )
        if check_panels.is_sparse(self):
            by_fit = check_panels.binned_residuals(self, shares, self.fitted_values * (1 - shares), "fitted value")
        return Checks([*by_fit, *by_unit])


class _WithoutSets(SeveralPredictors):
    """Relative odds are the same in every set, so a new unit needs none."""

    def _codings(self, of_variance_blocks: bool) -> list[Coding]:
        return [coding._replace(absorbed=(), occupied=None) for coding in super()._codings(of_variance_blocks)]

    def fixed_blocks(self, solution: Solution) -> CodedBlocks:
        block = self.blocks[0]._replace(formula=Formula(self._codings(False)[0]))
        if not solution.aliased.any():
            return CodedBlocks((block,))
        directions = self.null_spaces[0][:, : self.size]
        return CodedBlocks((block,), (np.where(np.abs(directions) > _NOT_ESTIMABLE, directions, 0),))
