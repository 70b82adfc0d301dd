"""What Cox's model and conditional logistic regression share: they compare units only within strata or matched sets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import written_out
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.fit.new_units import at_unseen_levels
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.models.statement.model import NULL_MODEL, Covariance
from glimpy.models.terms.coding import is_factor
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.solution import Limit
from glimpy.numeric.likelihood.parameters import Parameters, independent
from glimpy.numeric.likelihood.tiers import in_main_tier, tiers_of, within
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.values.vectors import Factor, Vector

_ROUNDING = 1e-12
"""A difference of linear predictors that is this share of their terms' sizes is only rounding error."""


def own_sets(predictor: SeveralPredictors) -> Ints:
    """The set of each unit in the fit, numbered from 0."""
    return predictor.coding.absorbed_levels(predictor.frame.data, predictor.frame.count, predictor.frame.rows)


def check_fits_in_memory(design: Design) -> None:
    limits.DENSE_VALUES.check(design.rows * design.width, "Put a large factor in $ELIMINATE, or use fewer units.")


def working_columns(predictor: SeveralPredictors, rows: Ints, groups: Ints) -> tuple[Design, Parameters]:
    """The independent columns for the `rows` that are compared, and their relation to the model's coefficients.

    A column is aliased if it is a combination of earlier ones and something constant within each of the `groups`.
    """
    design, parameters = predictor.own_designs[0].take(rows), Parameters(predictor.size)
    check_fits_in_memory(design)
    if groups.any():
        absorbing = Design(design.parts, design.rows, Part(groups, Cells.every(int(groups.max()) + 1)))
        columns = independent(absorbing, is_penalised=predictor.is_penalised)
    else:
        columns = independent(design, lead=Design([Part()], design.rows), is_penalised=predictor.is_penalised)
    parameters.add(columns, predictor.blocks[0].places)
    return columns.design, parameters


def _about_means(x: Floats, coefficients: Floats, sets: Ints, weights: Floats) -> Floats:
    """The linear predictors less their mean in each set. One that differs from it only by rounding is 0."""
    eta = x @ coefficients
    centred = eta - np.bincount(sets, weights * eta)[sets] / np.bincount(sets, weights)[sets]
    return np.where(np.abs(centred) < _ROUNDING * (np.abs(x) @ np.abs(coefficients)), 0, centred)


class WithinSets(ByLikelihood):
    """The sets are the cells of all the eliminated factors together."""

    allows_for_few_clusters = False

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        atoms = tuple(dict.fromkeys(atom for term in frame.model.eliminated for atom in term))
        for atom in (atom for atom in atoms if not is_factor(atom, frame.data)):
            raise Fault(
                f"{atom} is a variate, and in {cls.title} only factors can be eliminated", f"Use $FACTOR {atom.name}."
            )
        formula = Formula.beside_the_constant(frame, frame.model.terms, (atoms,) if atoms else ())
        return SeveralPredictors(frame, [Block.of(frame, formula)])

    @lazy
    def sets(self) -> Ints:
        return own_sets(self.predictor)

    @property
    def _compared_rows(self) -> Ints:
        """The rows of the fit that enter its likelihood."""
        raise NotImplementedError

    @property
    def _is_event(self) -> Bools:
        return self.frame.used(self.frame.statuses if self.takes_times else self.frame.response) > 0

    def _limit_warnings(self, limit: Limit) -> Iterator[Notice]:
        """Only differences within a set matter, so the units at a limit are those that part from the rest of theirs."""
        tiers = tiers_of(self.predictor.own_designs[0].dense(), self.sets, limit.direction)
        stays = in_main_tier(tiers, self.sets, np.ones(len(tiers), bool), self._is_event)
        rows = np.flatnonzero(~stays & np.isin(self.sets, self.sets[self._compared_rows]))
        return super()._limit_warnings(replace(limit, rows=rows))

    def _flat_direction(self, x: Floats) -> Floats | None:
        """A random mixture of the changes to the coefficients that leave the likelihood as it is. One that is aliased
        with the time, through late entry, is left out: it never parts two units that are compared."""
        solution, rows = self.solution, self._compared_rows
        sets, flat = self.sets[rows], [] if solution.limit is None else list(solution.limit.null_space)
        spreads = np.abs(within(x, self.sets)).max(axis=0)
        for null in solution.null_space:
            if len(np.unique(tiers_of(x, self.sets, null)[rows])) == len(np.unique(sets)):
                flat.append(null / (spreads @ np.abs(null) or 1))
        return np.random.default_rng(0).uniform(0.5, 1.5, len(flat)) @ np.array(flat) if flat else None

    def forecast(self, new: Frame) -> Forecast:
        """Gives only the risk scores. The rest is `pooled`, since other folds may predict the other units of a set.

        So that the folds agree on its origin, a score is taken about the mean of the fit's own units in the set. A unit
        has none if its difference from them is infinite or undetermined.
        """
        frame, coding = self.frame, self.coding._replace(absorbed=(), occupied=None)
        is_coded = ~coding.uncodable(new.data, new.length)
        for name in {name for coded in coding.terms for name, _ in coded.factors}:
            is_coded &= ~at_unseen_levels(self, name, new.data)
        rows, risks = np.flatnonzero(is_coded), np.full(new.length, np.nan)
        x = np.vstack([self.predictor.own_designs[0].dense(), coding.design(new.data, new.length).dense()[rows]])
        levels = [
            np.append(frame.used(frame.data[key].values), new.data[key].values[rows]) for key in self.coding.absorbed
        ]
        sets = np.unique(np.column_stack([np.zeros(len(x)), *levels]), axis=0, return_inverse=True)[1].ravel()
        stays = np.ones(len(x), bool)
        if (direction := self._flat_direction(x[: frame.count])) is not None:
            is_own, is_event = np.arange(len(x)) < frame.count, np.pad(self._is_event, (0, len(rows)))
            stays = in_main_tier(tiers_of(x, sets, direction), sets, is_own, is_event)
        weights = stays * np.pad(self.unit_counts, (0, len(rows)))
        # A set that the fit has not seen is all predicted by this one fit, so any origin serves.
        weights = np.where(np.bincount(sets, weights)[sets] > 0, weights, stays)
        eta = _about_means(x, self.solution.coefficients, sets, weights)
        risks[rows] = np.where(stays, eta, np.nan)[frame.count :] + new.offsets[rows]
        return Forecast.of_means(risks, risks, np.zeros(new.length))

    def expectation(self, new: Frame | None = None) -> Expectation:
        if new:
            message = f"{self.title} expects events only among the units that it was fitted to"
            raise Unavailable(message, "$VALIDATE scores how well it ranks others.")
        frame, events = self.frame, self.fitted_values
        if self.takes_times:
            return Expectation(frame.statuses, events, events)
        return Expectation(frame.response, events, events * (1 - events / frame.totals))

    def pooled(self, new: Frame, forecast: Forecast) -> Forecast:
        """Scores the predictions by the likelihood within sets, with the risks as an offset and nothing to estimate."""
        key, model = "the risks", new.model
        sets = {atom.name: Vector(new.data[atom.name].data, Factor()) for term in model.eliminated for atom in term}
        model = model._replace(terms=NULL_MODEL, offset=key, covariance=Covariance(), penalty=None, random=())
        frame = replace(new, model=model._replace(held=()), data=new.data | sets | {key: Vector(forecast.risks)})
        try:
            null = kind_for(model.features).fit(Request(written_out(frame) if model.counts_cases else frame))
        except Fault as fault:
            raise type(fault)(f"among the units that can be scored, {fault.message}") from None
        observed = new.statuses if self.takes_times else new.y
        deviances = np.full(new.length, null.solution.deviance / new.prior.sum())
        return Forecast(forecast.risks, (null.fitted_values / new.totals)[:, None], observed[:, None], deviances)

    @property
    def _within(self) -> str:
        return f" within {'.'.join(self.coding.absorbed)}" * bool(self.coding.absorbed)
