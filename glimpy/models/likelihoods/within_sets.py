"""The answers shared by the kinds whose likelihood compares units only within sets: strata, or matched sets."""

from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.choosing import kind_for
from glimpy.models.coding import Data, is_factor
from glimpy.models.fit import Request
from glimpy.models.forecast import Forecast
from glimpy.models.frame import Frame
from glimpy.models.likelihoods.by_likelihood import ByLikelihood
from glimpy.models.likelihoods.several_predictors import Formula, Layout, SeveralPredictors
from glimpy.models.new_units import at_unseen_levels
from glimpy.models.statement import NULL_MODEL, Covariance
from glimpy.numeric.arrays import Bools, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.likelihood.parameters import Columns, independent
from glimpy.values.vectors import Factor, Vector


def sets_of(predictor: SeveralPredictors, data: Data, count: int, rows: Ints | None = None) -> Ints:
    """Each unit's set, from 0."""
    groups = predictor.coding._replace(terms=()).design(data, count, rows).groups
    return np.zeros(count, np.intp) if groups is None else groups.astype(np.intp)


def independent_within(design: Design, groups: Ints, is_penalised: Bools | None = None) -> Columns:
    """A column is aliased if it is a combination of earlier ones and something constant within each group."""
    limits.DENSE_VALUES.check(design.rows * design.width, "Put a large factor in $ELIMINATE, or use fewer units.")
    if not groups.any():
        return independent(design, lead=Design([Part()], design.rows), is_penalised=is_penalised)
    return independent(
        Design(design.parts, design.rows, Part(groups, Cells.every(int(groups.max()) + 1))), is_penalised=is_penalised
    )


class WithinSets(ByLikelihood):
    """The sets are the cells of all the eliminated factors together."""

    allows_for_few_clusters = False

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        crossed = tuple(dict.fromkeys(atom for term in frame.model.eliminated for atom in term))
        for atom in (atom for atom in crossed if not is_factor(atom, frame.data)):
            raise Fault(
                f"{atom} is a variate, and in {cls.title} only factors can be eliminated", f"Use $FACTOR {atom.name}."
            )
        formula = Formula.beside_the_constant(frame, frame.model.terms, (crossed,) if crossed else ())
        return SeveralPredictors(frame, [Layout().block(formula, formula.coding.labels(frame.data), has_offset=True)])

    @lazy
    def sets(self) -> Ints:
        return sets_of(self.predictor, self.frame.data, self.frame.count, self.frame.rows)

    def forecast(self, new: Frame) -> Forecast:
        """Only the risks, about the mean of its own units'; the rest waits for the other units of each set."""
        own, coding = self.predictor.own_designs[0], self.coding._replace(absorbed=(), occupied=None)
        design, coefficients = coding.design(new.data, new.length), self.solution.coefficients
        is_empty = 1.0 * (own.absolute().project(np.ones(own.rows)).score == 0)
        unknown = coding.uncodable(new.data, new.length) | (design.absolute().predict(is_empty) > 0)
        for name in {name for coded in coding.terms for name, _ in coded.factors}:
            unknown |= at_unseen_levels(self, name, new.data)
        eta = design.predict(coefficients) - own.predict(coefficients).mean() + new.offsets
        risks = np.where(unknown | (self.solution.limit is not None), np.nan, eta)
        return Forecast.of_means(risks, risks, np.zeros(new.length))

    def pooled(self, new: Frame, forecast: Forecast) -> Forecast:
        """By the likelihood within sets, with the risks as an offset and nothing to estimate."""
        key, model = "the risks", new.model
        sets = {atom.name: Vector(new.data[atom.name].data, Factor()) for term in model.eliminated for atom in term}
        model = model._replace(terms=NULL_MODEL, offset=key, covariance=Covariance(), penalty=None)
        frame = replace(new, model=model, data=new.data | sets | {key: Vector(forecast.risks)})
        null = kind_for(model.features).fit(Request(frame))
        observed = new.statuses if self.takes_times else new.y
        deviances = np.full(new.length, null.solution.deviance / new.prior.sum())
        return Forecast(forecast.risks, (null.fitted_values / new.totals)[:, None], observed[:, None], deviances)

    @property
    def _within(self) -> str:
        return f" within {'.'.join(self.coding.absorbed)}" * bool(self.coding.absorbed)
