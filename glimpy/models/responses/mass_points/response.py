"""Aitkin's nonparametric random effects, as a wrapper of a response. With no groups it is a finite mixture of units.

A prediction averages over the masses. For the fit's own figures, and for those of validation, a unit in a known group
has that group's posterior probabilities in place of the masses' own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Host, Refits, Request, Warn
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Posterior
from glimpy.models.fit.questions.forecast import Expectation
from glimpy.models.fit.questions.measure import DevianceBasis, Measure
from glimpy.models.fit.questions.prediction import Prediction
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.fitted.outcome_functions import Mixture, at_each_mass
from glimpy.models.likelihood.by_likelihood import LikelihoodRefits
from glimpy.models.likelihood.check_panels import is_binary
from glimpy.models.likelihood.numeric_response import Distribution, NumericResponse
from glimpy.models.likelihood.response_model import ResponseModel, tell_of_rivals
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.mass_points import layout
from glimpy.models.responses.mass_points.layout import Component, MixturePredictors
from glimpy.models.responses.mass_points.tables import Mixing, posterior_means
from glimpy.models.statement.model import (
    CENSOR,
    CONSTANT,
    DISPERSION,
    ELIMINATE,
    ERROR,
    ESTIMATED_K,
    ESTIMATED_POWER,
    MASSES,
    TRUNCATE,
    ZEROS,
    Covariance,
    Model,
    Terms,
    term_text,
)
from glimpy.models.terms.coding import Coding, Data
from glimpy.models.terms.random.mass_terms import grouping_of, varying_terms, without_slopes_outside
from glimpy.models.terms.several_predictors import Formula, SeveralPredictors
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.mixtures.likelihood import MixtureEvaluation, log_sum_exp
from glimpy.numeric.mixtures.search import highest_peak
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice, Table

_OTHER_ERRORS = ("BETA", "BETA-BINOMIAL", "WEIBULL", "EXPONENTIAL", "LOGNORMAL", "LOGLOGISTIC")
_NO_ONE_PREDICTOR = "with mass points the mean is no function of one linear predictor"
_USE_PREDICTIONS = "Use $PREDICT or $MEANS; or $ESTIMATE, for one mass."
_LEAST_LOG = -700.0
"""The exponential of anything less would underflow."""


class _Mixed(NamedTuple):
    """A mixture of distributions. Its variance is `precisions` times that of a unit with that prior weight."""

    shares: Floats
    parts: list[Distribution]
    precisions: Floats | float = 1.0

    @property
    def mean(self) -> Floats:
        return np.asarray(np.sum(self.shares * [part.mean for part in self.parts], axis=0))

    @property
    def variance(self) -> Floats:
        mean = self.mean
        each = [part.variance + self.precisions * (part.mean - mean) ** 2 for part in self.parts]
        return np.asarray(np.sum(self.shares * each, axis=0))

    def cumulative(self, y: Floats) -> Floats:
        return np.asarray(np.minimum(np.sum(self.shares * [part.cumulative(y) for part in self.parts], axis=0), 1))


@register
class MassPoints(NumericResponse):
    name, title = "mass points", "a model with mass points"
    chosen_by = (MASSES,)
    goes_with = (
        *(ESTIMATED_K, ESTIMATED_POWER, DISPERSION, ELIMINATE, ZEROS, CENSOR, TRUNCATE),
        *(ERROR + name for name in _OTHER_ERRORS),
    )
    example = "$calc y = y + 30*(b == 2) $random (masses=2) $fit a + x"
    predictor: MixturePredictors

    @classmethod
    def examples(cls) -> dict[str, str]:
        in_groups = "$calc y = y + 12*(b == 2) $error p $random (masses=2) b $fit a + x"
        return {cls.name: cls.example, f"{cls.name}, in groups": in_groups}

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        """A term that differs between the masses is in the formula, even if $FIT did not name it."""
        frame = host.gather(model, warn)
        terms = layout.terms_with_varying(frame)
        return (
            frame if set(terms) == set(frame.model.terms) else replace(frame, model=frame.model._replace(terms=terms))
        )

    @classmethod
    def fit(cls, request: Request) -> Self:
        frame = request.frame
        layout.component_kind(frame).check_all(request._replace(frame=layout.component_frame(frame)))
        component = Component(frame)
        mixture, peak = highest_peak(
            component.mixture(1), component.setting.starts, frame.model.masses, request.control
        )
        predictor = MixturePredictors(component, mixture.count)
        units, start = (
            cls.count_of(frame) - _idle_parameters(predictor),
            mixture.at_every_mass(component.setting.starts[0]),
        )
        fitted = cls(frame, predictor, component.parameters(predictor, mixture).solution(mixture, peak, start, units))
        fitted.check_maximum_exists()
        tell_of_rivals(peak, request)
        return fitted

    def check_maximum_exists(self) -> None:
        try:
            self.component.check_maximum_exists()
        except Fault as fault:
            raise Fault(fault.message, "Use fewer masses, or fewer terms.") from None

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> SeveralPredictors:
        """The size of the solution says how many masses were distinct."""
        component = Component(frame)
        further = (len(solution.coefficients) - component.predictor.size) // (len(component.varying_places) + 1)
        return MixturePredictors(component, 1 + further)

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        assert isinstance(predictor, MixturePredictors)
        component = predictor.component
        mixture = component.mixture(predictor.count)
        starts = [mixture.at_every_mass(start) for start in component.setting.starts]
        return LikelihoodSetting(mixture, component.parameters(predictor, mixture), starts)

    # The component, which answers whatever does not depend on the masses

    @lazy
    def component(self) -> ResponseModel:
        """The fit that the response would have if every unit were at the first mass."""
        own, places, solution = self.predictor.component, self.predictor.places_at(0), self.solution
        at_first = replace(
            solution,
            coefficients=solution.coefficients[places],
            root=self.root[places],
            aliased=solution.aliased[places],
            null_space=solution.null_space[:, places],
            limit=None,
        )
        return own.kind(own.predictor.frame, own.predictor, at_first)

    @property
    def _numeric(self) -> NumericResponse:
        if not isinstance(self.component, NumericResponse) or self.model.censoring or self.model.truncation:
            message = "with mass points, a survival time or a response with limits has no fitted values or predictions"
            raise Unavailable(
                message, "$DISPLAY E H shows the masses and the posterior; $ESTIMATE takes the estimates."
            )
        return self.component

    family = lazy(lambda self: self.component.family)
    link = lacks(_NO_ONE_PREDICTOR, _USE_PREDICTIONS)
    error_code = lazy(lambda self: self.component.error_code)

    @property
    def shown_scale(self) -> float:
        return self.component.shown_scale

    @property
    def shape(self) -> float | None:
        return self.component.shape if self.model.error.estimates_power else self.k

    @property
    def measure(self) -> Measure:
        return self.component.measure

    @property
    def _is_discrete(self) -> bool:
        return self.component.has_probabilities(self.frame)

    @property
    def is_rate(self) -> bool:
        return self.component.is_rate

    @property
    def ratio_name(self) -> str:
        return self.component.ratio_name

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        self.component.check_scale(scale, pearson)
        return self

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if self._is_grouped and choice.is_robust:
            raise Unavailable(
                "a model with mass points for groups has its own covariance", "Clear $COVARIANCE, or $RANDOM."
            )
        return super().with_covariance(choice, clusters)

    # Comparison with other models

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + _idle_parameters(self.predictor)

    def _deviance_basis(self) -> DevianceBasis:
        own = self.component._deviance_basis()
        return own._replace(mixture=f"{own.mixture} on {self.model.masses} masses")

    @property
    def spanned_designs(self) -> list[Design]:
        return self.component.spanned_designs

    @property
    def refits(self) -> Refits:
        return _Refits(self)

    @property
    def null_deviance(self) -> None:
        return None

    @property
    def default_limits(self) -> str:
        return "a mixture's profile may pass from one peak to another; $INTERVAL PROFILE follows it"

    # The posterior

    @property
    def _is_grouped(self) -> bool:
        return self.predictor.component.levels is not None

    @lazy
    def _at(self) -> MixtureEvaluation:
        with np.errstate(all="ignore"):
            assert isinstance(self.at_maximum, MixtureEvaluation)
            return self.at_maximum

    @lazy
    def _mixing(self) -> Mixing:
        return Mixing(self, self.predictor, self._at.masses)

    @lazy
    def posterior(self) -> Posterior:
        frame, component, found = self.frame, self.predictor.component, self._at.posterior
        if component.levels:
            shares = np.pad(found, ((0, 0), (0, 1)), constant_values=np.nan)[:, component.levels.places]
        else:
            shares = np.array([frame.everywhere(own, np.nan) for own in found])
        with np.errstate(invalid="ignore"):
            parts = self._mixing.locations @ Formula(component.varying).design(frame.data, frame.length).dense().T
        return Posterior(self._at.masses, shares.T, posterior_means(shares, parts))

    def _random_parts(self, units: Frame) -> Sequence[Floats]:
        """Adding a group's log-likelihoods to the logits turns the masses into its posterior probabilities."""
        if not (levels := self.predictor.component.levels):
            return ()
        logs = np.maximum(self._at.log_likelihoods - self._at.log_likelihoods.max(axis=0), _LEAST_LOG)
        others = [np.zeros(units.length)] * (len(self.predictor.blocks) - len(logs))
        return [*others, *(levels.predictor_for(units, own) for own in logs)]

    def random_effects(self, digits: int) -> Table:
        if levels := self.predictor.component.levels:
            return self._mixing.of_groups(
                Column("parameter", "parameter", levels.labels, "text"), self._at.posterior, digits
            )
        units, rows = np.unique(self.frame.units_of(np.arange(self.frame.count)), return_index=True)
        return self._mixing.of_groups(Column("unit", "unit", units + 1, "integer"), self._at.posterior[:, rows], digits)

    # The distribution of a response

    @property
    def outcome_function(self) -> Mixture:
        return Mixture(self._numeric.outcome_function, self.predictor.count)

    def check_predictable(self) -> None:
        _ = self._numeric

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        raise Unavailable(_NO_ONE_PREDICTOR, _USE_PREDICTIONS)

    def _distribution(self, etas: list[Floats], trials: Floats) -> _Mixed:
        log_shares, each = at_each_mass(etas, self.predictor.count)
        return _Mixed(np.exp(log_shares), [self._numeric._distribution(own, trials) for own in each])

    def _distribution_in_fit(self, etas: list[Floats]) -> _Mixed:
        log_shares, each = at_each_mass(etas, self.predictor.count)
        return _Mixed(np.exp(log_shares), [self._numeric._distribution_in_fit(own) for own in each])

    def _precisions(self, units: Frame) -> Floats | float:
        return units.precisions if layout.is_precision(self.frame) else 1.0

    @lazy
    def _fitted_distribution(self) -> _Mixed:
        return self._distribution(self.etas, self.frame.totals)._replace(precisions=self._precisions(self.frame))

    def expectation(self, new: Frame | None = None) -> Expectation:
        if new is None:
            return super().expectation()
        own = self._distribution(self._etas_of(new), new.totals)._replace(precisions=self._precisions(new))
        return super().expectation(new)._replace(variances=own.variance)

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        (log_shares, each), precisions = at_each_mass(etas, self.predictor.count), self._precisions(new)
        logs = np.array([self._numeric._log_densities(new, own) for own in each])
        return log_sum_exp(log_shares + precisions * logs) / precisions

    @lazy
    def residual_columns(self) -> list[Column]:
        self.check_predictable()
        return super().residual_columns

    @lazy
    def predictor_variances(self) -> Floats:
        if self._is_grouped:
            raise Unavailable(f"{self.title} has no variances of its predictors within groups", "Use $PREDICT.")
        return super().predictor_variances

    def observation_variances(self, data: Data, offsets: Floats) -> Floats | None:
        """A prior weight that divides the scale leaves the variance between the masses as it is."""
        if self._is_grouped:
            return None
        predictor, count, key = self.predictor, len(offsets), self.model.weight or ""
        etas = predictor.etas(predictor.designs(data, count), self.solution.coefficients, offsets)
        divides = self.model.has_prior_weights and self.frame.weights_divide_scale and key in data
        weights = data[key].values if divides else 1.0
        return self._distribution(etas, self._trials(data, count))._replace(precisions=weights).variance / weights

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        raise Unavailable(f"{self.title} has no limits for a new observation", "Leave out INTERVAL=NEW.")

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws a mass for each group, and then the component's responses there."""
        drawn = np.asarray(generator.choice(self.predictor.count, self._at.posterior.shape[1], p=self._at.masses))
        masses = drawn[levels.codes] if (levels := self.predictor.component.levels) else drawn
        each, component = at_each_mass(self.used_etas, self.predictor.count)[1], replace(self._numeric)
        vars(component)["used_etas"] = list(np.take_along_axis(np.array(each), masses[None, None, :], axis=0)[0])
        return component.simulated(generator)

    # What is shown with it

    @property
    def _tabulates_dispersions(self) -> bool:
        return bool(self.model.error.estimates_k) or self.component._tabulates_dispersions

    def other_estimates(self, digits: int) -> list[Table]:
        return [self._mixing.of_masses(digits), self._mixing.of_moments(digits), *super().other_estimates(digits)]

    def _notes_on_estimates(self, digits: int) -> list[str]:
        grouping = grouping_of(self.frame)
        each = f"level of {term_text(grouping)}" if grouping else "unit"
        return [
            *self.component._notes_on_estimates(digits),
            f"each {each} is at one of the masses; by maximum likelihood",
        ]

    @property
    def prediction_notes(self) -> list[str]:
        return ["predictions are averaged over the masses" + " of the random effects" * self._is_grouped]

    def advice(self) -> Iterator[Notice]:
        return self.component.advice() if self.model.censoring or self.model.truncation else iter(())

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if not self._is_grouped and is_binary(self.frame):
            message = (
                "a mixture of binary responses is binary too, so these masses rest only on the shape of the link; "
                "name a factor whose units share a mass"
            )
            yield Notice("unidentified", message, {"parameters": [block.name for block in self.predictor.locations]})
        if (found := self.predictor.count) < self.model.masses:
            message = (
                f"the best fit found has only {counted(found, 'distinct mass point')}, not {self.model.masses}: any "
                "other coincides with one of these, or its mass vanishes; the d.f. and AIC still count them all"
            )
            yield Notice("fewer-masses", message, {"masses": found})

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        for notice, places in self.component._boundary_warnings():
            yield notice, self.predictor.places_at(0)[places]
        is_infinite: Bools = np.isinf(self._mixing.locations).any(axis=1)
        # Where every location is infinite, the cause is in the common terms, and the usual warning names them.
        if is_infinite.any() and not is_infinite.all():
            blocks = [block for block, own in zip(self.predictor.locations, is_infinite) if own]
            names = [block.name for block in blocks]
            message = (
                f"the location of {listed(names)} runs to infinity: the responses there are all at an end of their "
                "range, so the masses have no finite mean or spread"
            )
            places = np.concatenate([block.places for block in blocks])
            yield Notice("infinite-location", message, {"parameters": names}), places


class _Refits(LikelihoodRefits):
    """A term with a slope for each mass is tested by leaving out all those slopes."""

    def deviance_of(self, terms: Terms) -> Residual:
        return self.fit.refitted_to(without_slopes_outside(self.fit.frame, terms)).residual

    def notes(self, digits: int) -> list[str]:
        varying = varying_terms(self.fit.frame)
        if not (slopes := [term_text(term) for term in varying if term]):
            return []
        if CONSTANT in varying:
            return [f"a test of {listed(slopes)} is of the slopes at all the masses"]
        return [f"there is no test of {listed(slopes)}, since the masses differ in nothing else"]


def _idle_parameters(predictor: MixturePredictors) -> int:
    """Counts those of the masses that were asked for and add nothing, so that the d.f. do not depend on the data."""
    return (predictor.frame.model.masses - predictor.count) * (len(predictor.component.varying_places) + 1)
