"""Cumulative models for ordered categories (McCullagh, 1980): g(P(Y ≤ j)) = (θj - η) / σ."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Checks, Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import Setting
from glimpy.models.responses.categorical import Categorical, Categories
from glimpy.models.statement.model import (
    CONSTANT,
    DISPERSION,
    ERROR,
    IN_CUTS,
    IN_DISPERSION,
    Term,
    has_smooth,
    term_text,
)
from glimpy.models.terms.several_predictors import Block, Formula, Layout, SeveralPredictors, labelled
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import side_by_side
from glimpy.numeric.design.parts import Cells, Part, joint_codes
from glimpy.numeric.distributions.links import OF_PROPORTIONS
from glimpy.numeric.glm.solution import is_estimable
from glimpy.numeric.inference.significance import chi_square_p, critical_value
from glimpy.numeric.likelihood.independent_units import Linear, UnitByUnit
from glimpy.numeric.likelihood.parameters import Parameters, regressed
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses.categories import Cumulative, Interval
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Column, Notice, Panel, Series, Table
from glimpy.values.attached.units import Found, units_where
from glimpy.values.label_order import order_warnings

_NO_CHANCE = 1e-7
"""Above what is left of a probability when a descent towards 0 stops gaining."""


def _at_own_cut(nominal: Design, codes: Ints, count: int, first: int) -> Design:
    """A copy of the nominal columns for each cut-point in turn, in which a unit has entries only at the one above it
    (`first` 0) or below it (1)."""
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
    chosen_by: ClassVar[tuple[str, ...]] = (ERROR + "ORDINAL",)
    goes_with, links = (DISPERSION, *STRUCTURES), OF_PROPORTIONS
    example = "$group y = y intervals *, 5, 12, * $weight r $error ordinal $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        super().check(request)
        key = request.frame.model.response or ""
        for notice in order_warnings(key, request.frame.data[key], "the ordinal response"):
            request.warn(notice)

    @classmethod
    def fit(cls, request: Request) -> Self:
        fitted = super().fit(request)
        nominal = fitted.estimates[~fitted.has_ratio][len(fitted.categories.levels) - 1 :]
        if fitted._crossed.number and not (fitted.solution.converged and np.isfinite(nominal).all()):
            message = f"the cut-points cross without limit at {fitted._crossed.text}, so there is no valid fit"
            raise Fault(
                message,
                "Part of a NOMINAL term's range lacks a middle category. Merge categories, or keep it parallel.",
            )
        return fitted

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        model, data, layout = frame.model, frame.data, Layout()
        location, scale = Formula.of_mean(frame, False), Formula.beside_the_constant(frame, model.dispersion or ())
        nominal = Formula.of(frame, (CONSTANT, *model.nominal))
        hidden, main = (
            layout.block(scale, labelled("SIGMA", scale, data), IN_DISPERSION, "SIGMA"),
            layout.block(location, labelled("", location, data)),
        )
        names, columns = (
            [f"{low}|{high}" for low, high in pairwise(Categories.of(frame).labels)],
            nominal.coding.labels(data),
        )
        places = layout.block(nominal, names * len(columns)).places
        cuts = [
            Block(nominal, places[cut :: len(names)], [name, *labelled(name, nominal, data)[1:]], IN_CUTS)
            for cut, name in enumerate(names)
        ]
        return SeveralPredictors(frame, [main, *cuts, hidden], len(hidden.places))

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> Setting:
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
        objective = UnitByUnit(linears, partial(Cumulative, frame.link, codes == 0, codes == count - 1), weights)
        shares = np.cumsum(np.bincount(codes, weights, count))[:-1] / weights.sum()
        thresholds = frame.link.predictor(shares) + offsets.mean()
        start = np.zeros(objective.size)
        start[[place.start for place in places]] = thresholds
        starts = [start]
        if frame.link.name == "cauchit" or len(hidden.places):
            # This likelihood is not concave: it may peak where most units are fitted well, and a few not at all.
            scores = (
                np.pad(thresholds, 1, "edge")[np.array([codes, codes + 1])].mean(axis=0)
                + (codes == count - 1)
                - (codes == 0)
            )
            slopes = regressed(Design([Part(), *location.design.parts], frame.count), scores - offsets, weights)
            for steepness in (2, 8):
                starts.append(np.zeros(objective.size))
                starts[-1][linears[0].coefficients] = steepness * slopes[1:]
                starts[-1][[place.start for place in places]] = steepness * (thresholds - slopes[0])
        return Setting(objective, parameters, starts)

    def _score_variances(self, slopes: Floats, weights: Floats) -> Floats:
        """They differ little from unit to unit."""
        return 0 * weights + float(weights @ slopes**2 / weights.sum())

    def _standardised(self, etas: list[Floats]) -> Floats:
        return np.asarray((np.array(etas[1:-1]) - etas[0]) / np.exp(etas[-1]))

    def _probabilities(self, etas: list[Floats]) -> Floats:
        points = self._standardised(etas)
        places = np.arange(len(points) + 1)[:, None]
        upper, lower = np.vstack([points, points[-1:]]), np.vstack([points[:1], points])
        chances = np.exp(Interval(self.frame.link, upper, lower, places == 0, places == len(points)).log)
        return np.where(np.isnan(chances).any(axis=0), np.nan, chances)

    @lazy
    def _crossed(self) -> Found:
        """The units at which NOMINAL terms put the cut-points out of order. Two that run off together have no order,
        and nor has one that the data do not determine."""
        if not self.model.nominal:
            return Found(0, np.zeros(0, np.intp))
        cuts = range(len(self.categories.levels) - 1) if self.solution.limit else ()
        found = units_where(rowwise(Ordinal._is_crossed, self.used_fits, [self._undetermined(cut) for cut in cuts]))
        units = np.unique(self.frame.units_of(found.rows))
        return Found(found.number - len(found.rows) + len(units), units)

    def _is_crossed(self, undetermined: list[Floats]) -> Bools:
        """For each unit in the fit."""
        shares = self.frame.link.means(self._standardised(self.used_etas)).mean
        if undetermined:
            shares = np.where(
                [is_estimable(self.predictor.own_designs[1], free) for free in undetermined], shares, np.nan
            )
        return np.asarray((shares < np.fmax.accumulate(shares) - _NO_CHANCE).any(axis=0))

    def _undetermined(self, cut: int) -> Floats:
        """The null space of a cut-point's columns. Only units in the two categories beside it say anything of it."""
        design, codes = self.predictor.own_designs[1], self.categories.codes
        return examine(design.take(np.flatnonzero((codes == cut) | (codes == cut + 1)))).null_space

    @property
    def spanned_designs(self) -> list[Design]:
        location, nominal, *_, scale = super().spanned_designs
        return [side_by_side(location, nominal), nominal, scale]

    @lazy
    def _own_range(self) -> tuple[Floats, Floats]:
        """For each unit in the fit, the chances of a lower category, and of no higher one."""
        shares, codes = self.frame.link.means(self._standardised(self.used_etas)).mean, self.categories.codes
        cumulative = np.vstack([np.zeros(len(codes)), shares, np.ones(len(codes))])
        return cumulative[codes, np.arange(len(codes))], cumulative[codes + 1, np.arange(len(codes))]

    @lazy
    def _signs(self) -> Floats:
        """Whether a lower category is likelier than a higher."""
        return self.frame.everywhere(np.where(sum(self._own_range) < 1, -1, 1), 1)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind != "QUANTILE":
            return super().residuals(kind)
        found = check_panels.quantile_residuals(
            *self._own_range, None if uniforms is None else self.frame.used(uniforms)
        )
        return self.frame.everywhere(found, np.nan)

    @property
    def ratio_name(self) -> str:
        return "odds ratio" if self.frame.link.name == "logit" and not self.predictor.dispersion_labels else ""

    @property
    def has_ratio(self) -> Bools:
        return np.isin(self.places, self.predictor.blocks[0].places)

    def _meaning(self, digits: int) -> list[str]:
        over = " over SIGMA" * bool(self.predictor.dispersion_labels)
        return [f"{self.frame.link.name} P({self.model.response} <= j) is cut-point j less the predictor{over}"]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self._crossed.number:
            message = f"the cut-points cross at {self._crossed.text}, where a category has a negative probability"
            yield Notice("crossed-cut-points", message, {"units": self._crossed.rows + 1})

    def _freed(self, term: Term) -> Fit | None:
        try:
            freed = self.refitted_to(self.model._replace(nominal=(*self.model.nominal, term)))
        except (Fault, FitError):
            return None
        return freed.with_covariance(self.model.covariance, self.clusters) if self.model.is_sampled else freed

    @property
    def _cut_names(self) -> list[str]:
        return [block.labels[0] for block in self.predictor.blocks[1:-1]]

    def _columns_by_cut(self, freed: Fit, term: Term) -> Iterator[tuple[int, list[int]]]:
        """Each of the term's finite estimates, with those that take its place at the cut-points of a freed fit."""
        own = self.predictor.blocks[0].places[self.coding.columns(self.frame.data).get(term, slice(0))]
        for column in np.flatnonzero(np.isin(self.places, own) & np.isfinite(self.estimates) & ~self.aliased):
            labels = [f"{name}: {self.labels[column]}" for name in self._cut_names]
            if labels[0] in freed.labels:
                yield int(column), [freed.labels.index(label) for label in labels]

    def _parallel_test(self, freed: Fit | None, term: Term) -> tuple[float, int | None]:
        """The likelihood ratio and its d.f.; or Wald's statistic under sampling weights, which give no likelihood."""
        if freed is None:
            return math.nan, None
        if not self.model.is_sampled:
            return max(self.solution.deviance - freed.solution.deviance, 0), round(self.solution.df - freed.solution.df)
        pairs = [pair for _, columns in self._columns_by_cut(freed, term) for pair in pairwise(columns)]
        if not (pairs and np.isfinite(freed.estimates[np.array(pairs)]).all()):
            return math.nan, None
        rows = np.eye(len(freed.solution.coefficients))[freed.places]
        gradients = np.array([rows[first] - rows[second] for first, second in pairs])
        try:
            return freed.wald(gradients @ freed.solution.coefficients, gradients)[:2]
        except Unavailable:
            return math.nan, None

    def _slopes_by_cut(self, freed: Fit, term: Term) -> Iterator[Panel]:
        """Each of the term's estimates, as it is at each cut-point when it is free to differ."""
        x = np.arange(1.0, len(self._cut_names) + 1)
        for column, places in self._columns_by_cut(freed, term):
            slopes, reach = -freed.estimates[places], critical_value(0.95, math.inf) * freed.standard_errors[places]
            seen = np.isfinite(slopes + reach)
            bars = [
                Series(np.full(2, x[cut]), slopes[cut] + np.array([-1, 1]) * reach[cut], "line")
                for cut in np.flatnonzero(seen)
            ]
            level = check_panels.level_line(np.array([0.5, x[-1] + 0.5]), self.estimates[column])
            title, ticks = f"Is {self.labels[column]} parallel?", list(zip(x.tolist(), self._cut_names))
            yield Panel([level, *bars, Series(x[seen], slopes[seen])], "cut-point", "estimate", title, x_ticks=ticks)

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        residuals = self.residuals("QUANTILE", uniforms())
        panels = [
            *check_panels.against(self, self.eta, residuals, "linear predictor", "quantile residual"),
            self._calibration(),
        ]
        terms = [term for term in self.model.terms if term and term not in self.model.nominal and not has_smooth(term)]
        if not terms or self.model.penalty or len(self.categories.levels) < 3:
            return Checks(panels)
        freed = [self._freed(term) for term in terms]
        ratios, dfs = zip(*map(self._parallel_test, freed, terms))
        columns = [
            Column("term", "term", [term_text(term) for term in terms], "text"),
            Column("df", "d.f.", list(dfs), "integer"),
            Column("statistic", "Wald" if self.model.is_sampled else "deviance", list(ratios), "deviance"),
            Column("p", "p", [chi_square_p(ratio, df or 0) for ratio, df in zip(ratios, dfs)], "p"),
        ]
        notes = [
            f"{term_text(term)} has no test: freed, its cut-points cross or do not settle"
            for term, fit in zip(terms, freed)
            if not fit
        ]
        notes.append("a small p says that a term's effect differs between cut-points; (nominal='term') lets it")
        slopes = [panel for term, fit in zip(terms, freed) if fit for panel in self._slopes_by_cut(fit, term)]
        table = Table("parallel", columns, "each term freed from being parallel", notes, digits=digits)
        return Checks([*slopes[: check_panels.MOST_PANELS - len(panels)], *panels], [table])
