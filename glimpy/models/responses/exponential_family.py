"""The errors of a GLM, fitted by their whole likelihood in the mean and the dispersion together.

This serves the structures that no special method does, such as a smooth in the dispersion, or random terms beside an
estimated Tweedie power. As for any likelihood, the deviance is -2 log likelihood and the tests are chi-square.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.new_units import conservative_limit_notes, offsets_in
from glimpy.models.fit.questions.measure import DENSITY_AND_ZEROS, Measure
from glimpy.models.fit.questions.prediction import Prediction
from glimpy.models.fitted.outcome_functions import InverseLink
from glimpy.models.likelihood.numeric_response import NumericResponse
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.statement.model import (
    DISPERSION,
    ESTIMATED_K,
    ESTIMATED_POWER,
    IN_POWER,
    NULL_MODEL,
    PENALTY,
    RANDOM,
    SMOOTH,
)
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions import families
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER
from glimpy.numeric.inference.new_observations import NewObservations
from glimpy.numeric.likelihood.independent_units import Densities, Linear, UnitLikelihood
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.resampling import random_responses
from glimpy.numeric.responses.exponential_family import MeanAndK, MeanAndScale, TweediePowers, power_at, saturating
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, special
from glimpy.results import Notice

_VANISHED_LOG_SCALE = -36.0
"""When log φ has fallen this far from its start, the terms fit some responses to eight digits."""
_INFINITE_LOG_K = 18.0
"""Beyond this log k no data could show any overdispersion."""
_WHOLE = 1e-9
"""A count that was made by multiplying a proportion by its weight is whole to within this."""
_LEAST_SCALE = 1e-300
"""A starting scale is positive even where the responses are constant."""


def _estimates_scale(frame: Frame) -> bool:
    return not frame.family.discrete and (frame.model.scale is None or DISPERSION in frame.model.features)


def densities_at(frame: Frame, rows: Callable[[Floats], Floats], y: Floats) -> Callable[[list[Floats]], Densities]:
    """Returns the densities at y of the units that `rows` picks. They apply a prior weight only where it divides the
    scale."""
    error, trials = frame.model.error, rows(frame.totals)
    weights = rows(frame.precisions) if frame.weights_divide_scale else trials
    if error.estimates_k:
        return partial(MeanAndK, frame.link, y, special.gammaln(y + 1))
    if error.estimates_power:
        return TweediePowers(frame.link, y, weights)
    return partial(
        MeanAndScale, frame.family, frame.link, y, weights, saturating(frame.family, y, trials, error.parameter)
    )


class _Distribution(NamedTuple):
    """The distribution of the responses, which under the binomial error are counts."""

    family: Family
    link: Link
    eta: Floats
    scales: Floats
    trials: Floats

    @property
    def mean(self) -> Floats:
        return self.link.means(self.eta).mean * self.trials

    @property
    def variance(self) -> Floats:
        return self.scales * self.trials * self.family.variance(self.link.means(self.eta))

    def cumulative(self, y: Floats) -> Floats:
        if self.family.cumulative is None:
            raise Unavailable("this Tweedie power has no distribution function here", "Use PEARSON residuals.")
        return self.family.cumulative(y, self.link.means(self.eta).mean, self.trials, self.scales)


@register
class ExponentialFamily(NumericResponse):
    """Its blocks are η; log φ, or log k where that is estimated; and the logit of any estimated power."""

    name, title = "exponential family", "a GLM with this structure"
    chosen_by: ClassVar[tuple[str, ...]] = (DISPERSION, RANDOM, SMOOTH, PENALTY)
    goes_with = (ESTIMATED_K, ESTIMATED_POWER, *STRUCTURES)
    example = "$calc y = y * (1 + 3*(x==2)) $error nb $dispersion 1 $fit a + x"
    is_last_resort = True

    @classmethod
    def takes_link(cls, link: Link) -> bool:
        return True

    @classmethod
    def check_scale(cls, scale: float | None, pearson: bool) -> None:
        """The scale is the likeliest unless it is fixed. Pearson's, which a Tweedie starts with, is not used."""

    def with_scale(self, scale: float | None, pearson: bool) -> "ExponentialFamily":
        """The estimates depend on it, so it holds only from the next fit."""
        return self

    @classmethod
    def check(cls, request: Request) -> None:
        frame, model, family = request.frame, request.frame.model, request.frame.family
        if family.density is None and not (model.error.name == "Tweedie" and (model.error.parameter or 1.5) > 1):
            raise Fault(f"this model needs a likelihood, and this {model.error.name} error has none", _WITH_NONE)
        if family.discrete and not model.error.estimates_k and (DISPERSION in model.features or model.scale != 1):
            message = f"this model needs a likelihood, and the {model.error.name} error has none with a scale"
            raise Fault(message, "Use $ERROR NB or BETABINOMIAL; or $SCALE 1, with no $DISPERSION.")
        if family.discrete and not model.censoring:
            counts = frame.response if model.error.trials or not family.has_trials else frame.y * frame.precisions
            hint = "This model needs a likelihood, so it must be a whole number."
            is_fraction = np.abs(counts - np.rint(counts)) > _WHOLE
            refuse(frame.is_used & is_fraction, counts, f"the count {model.response}", hint)
        weighted, weight = total(_response_sums, frame.used_pieces)
        with np.errstate(all="ignore"):
            if not np.isfinite(frame.link.predictor(np.array([weighted / weight]))).all():
                message = f"the mean response is outside the range of the {frame.link.name} link"
                raise Fault(message, "Choose another link.")

    def check_maximum_exists(self) -> None:
        if _estimates_scale(self.frame) and self._least_log_scale < self._first_log_scale + _VANISHED_LOG_SCALE:
            message = "the terms fit some responses exactly, so the scale goes to 0 and the likelihood has no top"
            raise Fault(message, "Use fewer terms.")

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        error, name = frame.model.error, "K" if frame.family.discrete else "PHI"
        dispersion = Block.of_dispersion(frame, name, error.estimates_k or _estimates_scale(frame))
        power = [Block.of(frame, Formula.of(frame, NULL_MODEL), IN_POWER, "POWER")] if error.estimates_power else []
        return SeveralPredictors(frame, [Block.of(frame, Formula.of_mean(frame)), dispersion, *power])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        linears = predictor.linears(parameters)
        etas, scale = _first_guesses(frame, linears[0])
        if frame.link.has_units:
            overall = frame.link.means(etas[-1][:1])
            spreads = np.sqrt(scale * frame.family.variance(overall) / frame.used(frame.precisions))
            middle = np.partition(spreads, len(spreads) // 2)[len(spreads) // 2]
            linears[0] = linears[0]._replace(unit=float(middle / abs(overall.slope[0])))
        if not linears[1].design.width:
            linears[1] = linears[1]._replace(offset=math.log(frame.model.scale or 1))
        others = [least_squares_start(linears[1].design, 0.0 if frame.family.discrete else math.log(scale))]
        others += [np.zeros(1)] * frame.model.error.estimates_power
        etas = etas[:1] if cls.has_one_peak(frame) else etas
        starts = [
            np.concatenate([least_squares_start(linears[0].design, eta - linears[0].offset), *others]) for eta in etas
        ]
        counts = frame.multiplicities if frame.weights_divide_scale else frame.prior
        densities = densities_at(frame, frame.used, frame.used(frame.y))
        return LikelihoodSetting(UnitLikelihood(linears, densities, frame.used(counts)), parameters, starts)

    @classmethod
    def has_one_peak(cls, frame: Frame) -> bool:
        """Whether the likelihood is known to have no other local maximum, so that one start is enough."""
        return False

    @classmethod
    def scale_in_penalty(cls, frame: Frame, likelihood: Objective) -> Callable[[Floats], float]:
        assert isinstance(likelihood, UnitLikelihood)
        design, own, offset, _ = likelihood.predictors[1]
        if frame.family.discrete:
            return super().scale_in_penalty(frame, likelihood)
        return lambda coefficients: math.exp(float(np.mean(design.predict(coefficients[own]) + offset)))

    @property
    def _least_log_scale(self) -> float:
        is_constant = not (DISPERSION in self.frame.features or self.random)
        return self.typical_eta(1) if is_constant else float(self.used_etas[1].min())

    @property
    def _first_log_scale(self) -> float:
        objective, _, starts = self.setting
        assert isinstance(objective, UnitLikelihood)
        return float(objective.etas(starts[0])[1].mean())

    # The distribution

    @lazy
    def link(self) -> Link:
        return self.frame.link

    @property
    def _power(self) -> float | None:
        if not self.model.error.estimates_power:
            return None
        return float(power_at(self.solution.coefficients[self.predictor.blocks[2].places[0]]))

    @property
    def shape(self) -> float | None:
        return self._power or self.k

    @lazy
    def family(self) -> Family:
        """Where k differs between units, this has that of a typical one."""
        return self._family_at([np.zeros(1), np.array([self.typical_eta(1)])])

    def _family_at(self, etas: list[Floats]) -> Family:
        if self.model.error.estimates_k:
            return families.negative_binomial(np.exp(np.minimum(etas[1], 2 * _INFINITE_LOG_K)))
        return families.tweedie(self._power) if self._power else self.frame.family

    def _scales(self, etas: list[Floats]) -> Floats:
        if self.frame.family.discrete:
            return np.ones(len(etas[1]))
        return np.asarray(np.exp(etas[1]) * (1 if _estimates_scale(self.frame) else self.model.scale or 1))

    @lazy
    def scales(self) -> Floats:
        return self._scales(self.etas)

    @property
    def shown_scale(self) -> float:
        return float(self._scales([np.zeros(1), np.array([self.typical_eta(1)])])[0])

    def _distribution(self, etas: list[Floats], trials: Floats) -> _Distribution:
        return _Distribution(self._family_at(etas), self.link, etas[0], self._scales(etas), trials)

    def _distribution_in_fit(self, etas: list[Floats]) -> _Distribution:
        own = self._distribution(etas, self.frame.used(self.frame.totals))
        return own._replace(scales=own.scales / self.frame.used(self.frame.precisions)) if self._has_scale else own

    @property
    def _has_scale(self) -> bool:
        return self.frame.weights_divide_scale

    @property
    def measure(self) -> Measure:
        return DENSITY_AND_ZEROS if self.model.error.name == "Tweedie" and self.frame.has_zeros else super().measure

    @property
    def _fixed_log_scale(self) -> float:
        return 0.0 if _estimates_scale(self.frame) else math.log(self.model.scale or 1)

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        logs = densities_at(new, np.asarray, new.y)([etas[0], etas[1] + self._fixed_log_scale, *etas[2:]]).log
        return np.where(self.frame.family.accepts(new.y), logs / (new.precisions if self._has_scale else 1), np.nan)

    @property
    def outcome_function(self) -> InverseLink:
        return InverseLink(self.link, self.family.mean_range)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind != "DEVIANCE":
            return super().residuals(kind, uniforms)
        frame, means = self.frame, self.link.means(self.etas[0])
        shares = frame.residual_weights * self._family_at(self.etas).deviance(frame.y, means) / self._scales(self.etas)
        return np.asarray(np.sign(frame.y - means.mean) * np.sqrt(np.maximum(shares, 0)))

    def simulated(self, generator: "np.random.Generator") -> Floats:
        error, etas = self.model.error, self._etas_for_drawing(generator)
        shape = np.exp(np.minimum(etas[1], 2 * _INFINITE_LOG_K)) if error.estimates_k else self.shape or error.parameter
        if not random_responses.can_draw(error.name, self._power or error.parameter):
            raise Unavailable("responses cannot be drawn at this Tweedie power", simulation.INSTEAD)
        if not self._has_scale:
            simulation.check_unweighted(self)
        own = self._distribution_in_fit(etas)
        means, sizes = self.link.means(own.eta).mean, own.trials / own.scales
        return random_responses.draw(generator, error.name, shape, means, sizes) * own.trials

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        model, count, variances = self.model, len(found.eta), found.variance
        if model.dispersion_random:
            raise Unavailable("random terms in the dispersion leave no limits for a new observation", _NO_LIMITS)
        designs, offsets = self.predictor.designs(data, count), offsets_in(self, data, count)
        etas = self.predictor.etas(designs, self.solution.coefficients, offsets)
        if self.random:
            variances = variances + self.random_terms.unit_covariances(self.random, data, count)[:, 0, 0]
        has_weights = self._has_scale and model.has_prior_weights and model.weight in data
        scales = self._scales(etas) / (data[model.weight or ""].values if has_weights else 1)
        new = NewObservations(self._family_at(etas), self.link, found.eta, variances, scales, self._trials(data, count))
        lower, upper, misses = new.limits(found.critical)
        notes = ["each new unit is in a new level of the random terms"] * bool(self.random)
        return lower, upper, [*notes, *conservative_limit_notes(misses)]

    # What is shown with it

    @property
    def is_rate(self) -> bool:
        return self.link.name == "log"

    @property
    def ratio_name(self) -> str:
        is_count = self._is_discrete and not self.frame.family.has_trials
        return "rate ratio" if self.is_rate and is_count else self.link.ratio

    def _notes_on_estimates(self, digits: int) -> list[str]:
        if self._power is None:
            return []
        logit = self.solution.coefficients[self.predictor.blocks[2].places[0]]
        slope = (self._power - LOWEST_POWER) * special.expit(-logit)
        error = slope * float(np.linalg.norm(self.root[self.predictor.blocks[2].places[0]]))
        has_error = LOWEST_POWER < round(self._power, 6) < HIGHEST_POWER
        return [
            f"Tweedie power {significant(self._power, digits)}" + f" (s.e. {significant(error, digits)})" * has_error
        ]

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        blocks = self.predictor.blocks
        if self.model.error.estimates_k and self.used_etas[1].min() > _INFINITE_LOG_K:
            message = "k runs to infinity: there is no overdispersion, and the Poisson error will do"
            yield Notice("no-overdispersion", message), blocks[1].places
        if self._power and not LOWEST_POWER < round(self._power, 6) < HIGHEST_POWER:
            message = f"the Tweedie power is at the end of its range, {self._power:.2f}; another error may suit better"
            yield Notice("boundary", message, {"parameters": ["POWER"]}), blocks[2].places


_WITH_NONE = "Give the Tweedie a power above 1; or use %NS for a smooth, which goes with any error."
_NO_LIMITS = "Leave out INTERVAL=NEW."


def _response_sums(frame: Frame) -> tuple[float, float]:
    """Returns Σ w y and Σ w, with each response moved just inside the range of the means."""
    weights, trials = frame.used(frame.prior * frame.totals), frame.used(frame.totals)
    inside = frame.family.start(frame.used(frame.y), trials if frame.family.has_trials else None)
    return float(weights @ inside), float(weights.sum())


def _first_guesses(frame: Frame, mean: Linear) -> tuple[list[Floats], float]:
    """Returns valid starting predictors, the last being that of the overall mean, and a starting scale."""
    family, link, y, weights = frame.family, frame.link, frame.used(frame.y), frame.used(frame.prior * frame.totals)
    trials = frame.used(frame.totals) if family.has_trials else None
    overall = np.full(len(y), np.divide(*_response_sums(frame)))
    with np.errstate(all="ignore"):
        near = link.predictor(y if link.name == "identity" else (family.start(y, trials) + overall / 9) * 0.9)
        level = link.predictor(overall)
        fitted = mean.offset + mean.design.predict(
            least_squares_start(mean.design, np.nan_to_num(near - mean.offset), weights)
        )
        deviances = [np.mean(weights * family.deviance(y, link.means(eta))) for eta in (fitted, level)]
    if not deviances[0] < deviances[1]:
        return [level], max(float(deviances[1]), _LEAST_SCALE)
    # Many columns can all but fit the responses, and leave too small a scale to start from.
    return [fitted, level], float(max(deviances[0], deviances[1] * (mean.design.width / len(y)) ** 2, _LEAST_SCALE))
