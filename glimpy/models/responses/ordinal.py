"""Cumulative link models for ordered categories, such as proportional odds (McCullagh, 1980).

g(P(Y ≤ j)) = (θⱼ - η) / σ
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fitted.outcome_functions import OrderedCategories
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.categorical import Categorical, Categories
from glimpy.models.responses.proportional_odds import parallel_checks
from glimpy.models.statement.model import CONSTANT, DISPERSION, IN_CUTS, IN_DISPERSION
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import side_by_side
from glimpy.numeric.design.parts import Cells, Part, joint_codes
from glimpy.numeric.distributions.links import OF_PROPORTIONS
from glimpy.numeric.glm.solution import is_estimable
from glimpy.numeric.likelihood.independent_units import Linear, UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses.categories import Cumulative
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.values.attached.units import Found, units_where
from glimpy.values.label_order import order_warnings

_NO_CHANCE = 1e-7
"""A probability that tends to 0 is below this when the iteration stops."""


def _at_own_cut(nominal: Design, codes: Ints, count: int, first: int) -> Design:
    """Returns the design of each unit's upper cut-point (`first` is 0) or its lower one (1). It has a copy of the
    nominal columns for each cut-point, and a unit has entries in only one of the copies."""
    parts = []
    for cut in range(count - 1) if nominal.width > 1 else ():
        own = Cells(count, np.array([cut + first]))
        for part in nominal.parts:
            joint = codes if part.codes is None else joint_codes([codes, part.codes], [count, part.cells.number])
            parts.append(Part(joint, own.crossed(part.cells), part.variate))
    return Design(parts or [Part(codes, Cells(count, np.arange(first, count - 1 + first)))], nominal.rows)


@register
class Ordinal(Categorical):
    """Its blocks are η, then each cut-point, then log σ."""

    name, title = "ordinal", "an ordinal model"
    error_codes, links, goes_with = {"ordinal": 11}, OF_PROPORTIONS, (DISPERSION, *STRUCTURES)
    example = "$group y = y intervals *, 5, 12, * $weight r $error ordinal $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        super().check(request)
        key = request.frame.model.response or ""
        for notice in order_warnings(key, request.frame.data[key], "the ordinal response"):
            request.warn(notice)

    def check_maximum_exists(self) -> None:
        nominal = self.estimates[~self.has_ratio][len(self.categories.levels) - 1 :]
        if self._crossed.number and not (self.solution.converged and np.isfinite(nominal).all()):
            message = f"the cut-points cross without limit at {self._crossed.text}, so there is no valid fit"
            hint = "Part of a NOMINAL term's range lacks a middle category. Merge categories, or keep it parallel."
            raise Fault(message, hint)

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        location = Block.of(frame, Formula.of_mean(frame, has_constant=False))
        nominal = Formula.of(frame, (CONSTANT, *frame.model.nominal))
        names = [f"{low}|{high}" for low, high in pairwise(Categories.of(frame).labels)]
        cuts = [Block.of(frame, nominal, IN_CUTS, name)._replace(name="") for name in names]
        scale = Formula.beside_the_constant(frame, frame.model.dispersion or ())
        return SeveralPredictors(frame, [location, *cuts, Block.of(frame, scale, IN_DISPERSION, "SIGMA")])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, (main, *cuts, hidden) = predictor.frame, predictor.blocks
        codes, count, parameters = Categories.of(frame).codes, len(cuts) + 1, Parameters(predictor.size)
        weights, offsets = frame.used(frame.prior), frame.used(frame.offsets)
        location, nominal = predictor.columns(0, lead=1), predictor.columns(1)
        linears = [
            Linear(location.design, parameters.add(location, main.places, [cut.places for cut in cuts]), offsets)
        ]
        places = [parameters.add(nominal, cut.places) for cut in cuts]
        linears += [
            Linear(_at_own_cut(nominal.design, codes, count, side), slice(places[0].start, places[-1].stop))
            for side in (0, 1)
        ]
        if len(hidden.places) or frame.model.dispersion_random:
            scale = predictor.columns(-1, beside_constant=True)
            linears.append(Linear(scale.design, parameters.add(scale, hidden.places)))
        objective = UnitLikelihood(linears, partial(Cumulative, frame.link, codes == 0, codes == count - 1), weights)
        shares = np.cumsum(np.bincount(codes, weights, count))[:-1] / weights.sum()
        thresholds = frame.link.predictor(shares) + offsets.mean()
        start = np.zeros(objective.size)
        start[[place.start for place in places]] = thresholds
        starts = [start]
        if frame.link.name == "cauchit" or len(hidden.places):
            # This likelihood is not concave: it may be greatest where most units are fitted well, and a few not at
            # all. So further starts exaggerate a regression of the categories' midpoints.
            midpoints = np.pad(thresholds, 1, "edge")[np.array([codes, codes + 1])].mean(axis=0)
            scores = midpoints + (codes == count - 1) - (codes == 0)
            slopes = least_squares_start(
                Design([Part(), *location.design.parts], frame.count), scores - offsets, weights
            )
            for steepness in (2, 8):
                starts.append(np.zeros(objective.size))
                starts[-1][linears[0].coefficients] = steepness * slopes[1:]
                starts[-1][[place.start for place in places]] = steepness * (thresholds - slopes[0])
        return LikelihoodSetting(objective, parameters, starts)

    def _score_variances(self, slopes: Floats, weights: Floats) -> Floats:
        """The scores' variances differ little from unit to unit, so their mean is used."""
        return 0 * weights + float(weights @ slopes**2 / weights.sum())

    @property
    def outcome_function(self) -> OrderedCategories:
        return OrderedCategories(tuple(self.categories.levels.tolist()), self.frame.link)

    @lazy
    def _crossed(self) -> Found:
        """The units at which NOMINAL terms put the cut-points out of order. Two that are infinite together have no
        order, and nor has one that is not estimable."""
        if not self.model.nominal:
            return Found(0, np.zeros(0, np.intp))
        cuts = range(len(self.categories.levels) - 1) if self.solution.limit else ()
        found = units_where(rowwise(Ordinal._is_crossed, self.used_fits, [self._undetermined(cut) for cut in cuts]))
        units = np.unique(self.frame.units_of(found.rows))
        return Found(found.number - len(found.rows) + len(units), units)

    def _is_crossed(self, undetermined: list[Floats]) -> Bools:
        """Says, for each unit in the fit, whether its cumulative probabilities ever fall."""
        shares = self.frame.link.means(OrderedCategories.standardised(self.used_etas)).mean
        if undetermined:
            shares = np.where(
                [is_estimable(self.predictor.own_designs[1], free) for free in undetermined], shares, np.nan
            )
        return np.asarray((shares < np.fmax.accumulate(shares) - _NO_CHANCE).any(axis=0))

    def _undetermined(self, cut: int) -> Floats:
        """Returns the null space of a cut-point's columns, which only units in the two categories beside it
        estimate."""
        design, codes = self.predictor.own_designs[1], self.categories.codes
        return find_aliasing(design.take(np.flatnonzero((codes == cut) | (codes == cut + 1)))).null_space

    @property
    def spanned_designs(self) -> list[Design]:
        location, nominal, *_, scale = super().spanned_designs
        return [side_by_side(location, nominal), nominal, scale]

    @lazy
    def _own_range(self) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y ≤ y), for each unit in the fit."""
        shares, codes = (
            self.frame.link.means(OrderedCategories.standardised(self.used_etas)).mean,
            self.categories.codes,
        )
        cumulative = np.vstack([np.zeros(len(codes)), shares, np.ones(len(codes))])
        return cumulative[codes, np.arange(len(codes))], cumulative[codes + 1, np.arange(len(codes))]

    @lazy
    def _signs(self) -> Floats:
        """A residual is negative if a higher category is likelier than a lower."""
        return self.frame.everywhere(np.where(sum(self._own_range) < 1, -1, 1), 1)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind != "QUANTILE":
            return super().residuals(kind)
        uniforms = None if uniforms is None else self.frame.used(uniforms)
        return self.frame.everywhere(check_panels.quantile_residuals(*self._own_range, uniforms), np.nan)

    @property
    def ratio_name(self) -> str:
        return "odds ratio" if self.frame.link.name == "logit" and not self.predictor.dispersion_labels else ""

    @property
    def has_ratio(self) -> Bools:
        return np.isin(self.places, self.predictor.blocks[0].places)

    def _notes_on_estimates(self, digits: int) -> list[str]:
        over = " over SIGMA" * bool(self.predictor.dispersion_labels)
        return [f"{self.frame.link.name} P({self.model.response} <= j) is cut-point j less the predictor{over}"]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self._crossed.number:
            message = f"the cut-points cross at {self._crossed.text}, where a category has a negative probability"
            yield Notice("crossed-cut-points", message, {"units": self._crossed.rows + 1})

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        residuals = self.residuals("QUANTILE", uniforms())
        x, x_label = self.eta, "linear predictor"
        if self.random:
            x, x_label = check_panels.predictions(self), check_panels.name_of_predictions(self)
        against = check_panels.against(self, x, residuals, x_label, check_panels.QUANTILE_RESIDUAL)
        panels, (slopes, tables) = [*against, self._calibration()], parallel_checks(self, digits)
        return Checks([*slopes[: check_panels.MOST_PANELS - len(panels)], *panels], tables)
