"""The predictors and the likelihood of a mixture, made from those of the response that it wraps: its component."""

from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.choosing import kind_for
from glimpy.models.fit.simulation import are_rates
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.exponential_family import ExponentialFamily
from glimpy.models.statement.model import IN_LOCATION, IN_MASS, NULL_MODEL, RandomTerm, Terms
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.random.levels import Levels, levels_of
from glimpy.models.terms.random.mass_terms import grouping_of, varying_terms
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.mixtures.likelihood import Groups, MixtureLikelihood
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy


def terms_with_varying(frame: Frame) -> Terms:
    """Returns the formula of $FIT, with the terms of the masses brought to the front, whether or not it had them."""
    varying = varying_terms(frame)
    others = [term for term in frame.model.terms if frozenset(term) not in map(frozenset, varying)]
    return tuple(sorted([*varying, *others], key=bool))


def component_frame(frame: Frame) -> Frame:
    return replace(frame, model=frame.model.without_random()._replace(terms=terms_with_varying(frame)))


def component_kind(frame: Frame) -> type[ResponseModel]:
    kind = kind_for(frame.model.without_random().features)
    return kind if issubclass(kind, ResponseModel) else ExponentialFamily


def is_precision(frame: Frame) -> bool:
    """Whether a prior weight says how precise its unit is, and not how many such units there are."""
    return frame.weights_divide_scale or are_rates(frame)


class Component:
    """The response's own predictors and likelihood. The `varying` terms of its first formula go to the masses."""

    def __init__(self, frame: Frame):
        self.frame, self.kind = frame, component_kind(frame)
        self.predictor = self.kind.lay_out(component_frame(frame))
        mean, terms = self.predictor.blocks[0], set(map(frozenset, varying_terms(frame)))
        coded = mean.formula.coding.terms
        is_varying = [frozenset(own.term) in terms for own in coded]
        self.varying = Coding(tuple(own for own, varies in zip(coded, is_varying) if varies))
        self.common = mean.formula.coding._replace(terms=tuple(own for own in coded if own not in self.varying.terms))
        self.is_varying = np.repeat(np.array(is_varying), [own.width(frame.data) for own in coded])

    @lazy
    def levels(self) -> Levels | None:
        grouping = grouping_of(self.frame)
        return levels_of(self.frame, RandomTerm(grouping)) if grouping else None

    @lazy
    def setting(self) -> LikelihoodSetting:
        return self.kind.set_up(self.predictor)

    @property
    def varying_places(self) -> Ints:
        return np.asarray(self.predictor.blocks[0].places[self.is_varying])

    @lazy
    def _orthonormal(self) -> tuple[Floats, Floats]:
        """Z R⁻¹, whose columns have a mean square of 1 and are uncorrelated; and R⁻¹."""
        if (aliased := self.varying_places[self.setting.parameters.aliased[self.varying_places]]).size:
            message = f"the random slope of {self.predictor.all_labels[aliased[0]]} is aliased with earlier terms"
            raise Fault(message, "Leave it out of $RANDOM.")
        frame, weights = self.frame, self._likelihood.weights
        columns = Formula(self.varying).design_in_fit(frame).dense()
        upper = qr_triangle(columns * np.sqrt(weights / weights.sum())[:, None])
        inverse = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])
        return columns @ inverse, inverse

    @property
    def _likelihood(self) -> UnitLikelihood:
        assert isinstance(self.setting.objective, UnitLikelihood)
        return self.setting.objective

    def _groups(self) -> Groups:
        """Within a group, a weight multiplies its unit's log-likelihood. With no groups it counts units, each of which
        has a mass of its own; unless it is the total of a proportion."""
        frame, weights = self.frame, self._likelihood.weights
        if self.levels:
            return Groups(self.levels.codes, weights, np.ones(len(self.levels.labels)))
        ones = np.ones(frame.count)
        return Groups(None, weights, ones) if are_rates(frame) else Groups(None, ones, weights)

    def mixture(self, count: int) -> MixtureLikelihood:
        limits.ELIMINATED_CELLS.check(self.frame.count * (self._likelihood.size + 2 * count), "Use fewer terms.")
        # A working column is the last of the model's own columns that it involves, less some of the earlier ones.
        lasts = [np.flatnonzero(column)[-1] for column in self.setting.parameters.to_own.T]
        replaced = np.flatnonzero(np.isin(lasts, self.varying_places))
        varying = np.ascontiguousarray(self._orthonormal[0].T)
        return MixtureLikelihood(self._likelihood, self._groups(), varying, replaced, count)

    def parameters(self, predictor: "MixturePredictors", mixture: MixtureLikelihood) -> Parameters:
        own, copies, parameters = self.setting.parameters, predictor.copies, Parameters(predictor.size)
        to_own = np.zeros((predictor.size, mixture.whole_size))
        to_own[:, : mixture.component.size] = copies @ own.to_own
        for block, working in zip(predictor.locations, mixture.location_places):
            to_own[np.ix_(block.places, working)] = self._orthonormal[1]
        to_own[predictor.logit_places, mixture.logit_places[1:]] = 1
        parameters.to_own, parameters.null_space = to_own[:, mixture.free], own.null_space @ copies.T
        parameters.aliased = copies @ own.aliased > 0
        parameters.spreads = np.where(copies.any(axis=1), copies @ own.spreads, 1)
        return parameters


class MixturePredictors(SeveralPredictors):
    """Its blocks are the component's, less the varying terms; then the location of each of `count` masses; then their
    logits, of which the first has no coefficient."""

    def __init__(self, component: Component, count: int):
        frame, (mean, *others) = component.frame, component.predictor.blocks
        eliminated = int(np.sum(~component.is_varying[: mean.formula.eliminated]))
        varying, constant, none = Formula(component.varying), Formula.of(frame, NULL_MODEL), Formula.of(frame, ())
        names = [f"MASS({number})" for number in range(1, count + 1)]
        blocks = [
            Block.of(frame, Formula(component.common, component.varying, eliminated)),
            *others,
            *(Block.of(frame, varying, IN_LOCATION, name) for name in names),
            *(Block.of(frame, constant if k else none, IN_MASS, f"LOGIT {name}") for k, name in enumerate(names)),
        ]
        super().__init__(frame, blocks)
        self.component, self.count = component, count
        self.locations = self.blocks[-2 * count : -count]
        self.logit_places = np.concatenate([block.places for block in self.blocks[-count:]])

    def places_at(self, mass: int) -> Ints:
        """Returns where each of the component's coefficients stands, for the units at one mass."""
        component, places = self.component, np.zeros(self.component.predictor.size, np.intp)
        mean, *others = component.predictor.blocks
        places[mean.places[~component.is_varying]] = self.blocks[0].places
        places[component.varying_places] = self.locations[mass].places
        for theirs, own in zip(others, self.blocks[1:]):
            places[theirs.places] = own.places
        return places

    @lazy
    def copies(self) -> Floats:
        """The matrix that gives every mass the same coefficients of the component."""
        copies = np.zeros((self.size, self.component.predictor.size))
        for mass in range(self.count):
            copies[self.places_at(mass), np.arange(copies.shape[1])] = 1
        return copies
