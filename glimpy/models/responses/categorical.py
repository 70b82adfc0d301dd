"""Probabilities, residuals and calibration plots for a response that is one of several categories."""

from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse_stray_levels
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Request
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.questions.measure import PROBABILITY, Measure
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.fitted.model import Response
from glimpy.models.fitted.outcome_functions import CategoryProbabilities
from glimpy.models.likelihood.check_panels import equal_bins
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice, Panel, Series
from glimpy.values.vectors import Factor

_MOST_BINS = 10
_OBSERVATIONS_IN_A_BIN = 20
_AT_ZERO = 1e-12
"""Where some estimate is infinite, a probability below this is on its way to 0."""


class Categories(NamedTuple):
    """The categories that the fit has units in. `levels` are their places among the response's levels, and `codes` give
    each unit in the fit its category, from 0."""

    levels: Ints
    labels: list[str]
    codes: Ints

    @classmethod
    def of(cls, frame: Frame) -> "Categories":
        key = frame.model.response or ""
        is_seen = np.isin(frame.data[key].levels, frame.seen_levels(key))
        places = np.cumsum(is_seen) - 1
        codes = rowwise(lambda own: places[own.data[key].codes_of(own.rows)], frame.used_pieces)
        return cls(np.flatnonzero(is_seen), frame.data[key].labels(np.flatnonzero(is_seen)), codes)


class Categorical(ResponseModel):
    weights_are_counts = True

    @classmethod
    def check(cls, request: Request) -> None:
        frame, key = request.frame, request.frame.model.response or ""
        response = frame.data[key]
        total(lambda own: refuse_stray_levels(key, own.data[key], own.is_used), frame.used_pieces)
        found = Categories.of(frame)
        if len(found.levels) < 2:
            first = frame.units_of(np.zeros(1, np.intp))[0] + 1
            message = (
                f"the response {key} has one category only: it is {found.labels[0]} at unit {first} and all the rest"
            )
            raise Fault(message, "There must be two or more.")
        limits.CATEGORIES.check(len(found.levels), f"If {key} is a measurement, $GROUP cuts it into categories.")
        if response.factor and len(empty := np.setdiff1d(np.arange(len(response.levels)), found.levels)):
            labels = response.labels(empty)
            message = f"no unit in the fit has {key} at {listed(labels)}, so the model is for the other categories"
            request.warn(Notice("empty-categories", message, {"labels": labels}))

    @lazy
    def categories(self) -> Categories:
        return Categories.of(self.frame)

    @property
    def outcome_function(self) -> CategoryProbabilities:
        raise NotImplementedError

    def _probabilities(self, etas: list[Floats]) -> Floats:
        return self.outcome_function.probabilities(etas)

    @lazy
    def predicted_response(self) -> Response:
        key = self.model.response or ""
        vector, places = self.frame.data[key], tuple(self.categories.levels.tolist())
        factor = vector.frozen_factor() or Factor(values=tuple(vector.levels.tolist()))
        return Response(key, self.outcome_name(Outcome()), factor, places)

    def outcome_name(self, outcome: Outcome) -> str:
        return "probability of each category"

    @property
    def measure(self) -> Measure:
        return PROBABILITY

    def forecast(self, new: Frame) -> Forecast:
        """There is a column for each level of the response. A category that the fit never saw has no deviance."""
        levels, seen = self.frame.data[self.model.response or ""].levels, self.categories.levels
        observed, expected = 1.0 * (new.response[:, None] == levels), np.zeros((new.length, len(levels)))
        expected[:, seen] = self._probabilities(self._etas_of(new)).T
        places = observed[:, seen].argmax(axis=1), np.arange(new.length)
        deviances = self._deviances_of(new, lambda etas: np.log(self._probabilities(etas)[places]))
        risks = np.where(observed[:, seen].any(axis=1), expected[:, -1], np.nan)
        return Forecast(risks, expected, observed, deviances)

    def expectation(self, new: Frame | None = None) -> Expectation:
        forecast = self.forecast(new or self.frame)
        shares = np.where((forecast.expected < _AT_ZERO) & bool(self.solution.limit), 0, forecast.expected)
        return Expectation(forecast.observed, shares, shares * (1 - shares))

    def simulated(self, generator: "np.random.Generator") -> Floats:
        simulation.check_unweighted(self)
        below = np.cumsum(self._probabilities(self._etas_for_drawing(generator)), axis=0)[:-1]
        places = np.sum(below < generator.random(self.frame.count), axis=0)
        return np.asarray(self.frame.data[self.model.response or ""].levels[self.categories.levels[places]])

    @lazy
    def _own_figures(self) -> Floats:
        """For each unit, these are the figures of the category that it is in."""
        codes, strays = self.frame.data[self.model.response or ""].coding
        values = np.full((3, self.frame.length), np.nan)
        for outcome in self.outcomes():
            values = np.where(codes == outcome.category, self._figures_for(outcome), values)
        return values if strays is None else np.where(strays, np.nan, values)

    @lazy
    def fitted_values(self) -> Floats:
        return self._own_means

    @lazy
    def _signs(self) -> Floats:
        return np.ones(self.frame.length)

    @lazy
    def pearson_residuals(self) -> Floats:
        """Their squares are Pearson's statistic for each unit's own table of categories."""
        return self._signs * np.sqrt(self.frame.residual_weights * (1 - self.fitted_values) / self.fitted_values)

    @lazy
    def pearson(self) -> float:
        return self._sum_of_pearson_squares()

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind == "DEVIANCE":
            return self._signs * np.sqrt(-2 * self.frame.residual_weights * np.log(self.fitted_values) + 0)
        if kind in ("PEARSON", "RESPONSE"):
            return self.pearson_residuals if kind == "PEARSON" else 1 - self.fitted_values
        raise Unavailable(f"{self.title} has no {kind.lower()} residuals", "Use DEVIANCE, PEARSON or RESPONSE.")

    @lazy
    def residual_columns(self) -> list[Column]:
        shown = self.frame.data[self.model.response or ""].shown()
        return [
            Column("observed", "observed", shown, "text" if shown.dtype == object else "data"),
            Column("fitted", "its probability", self.fitted_values),
            Column("residual", "residual", self.pearson_residuals),
        ]

    def _calibration(self) -> Panel:
        """Plots each category's observed share against its fitted probability, in bins of equal weight."""
        weights, series = self.frame.used(self.frame.prior), [Series(np.array([0, 1]), np.array([0, 1]), "guide")]
        for place, chances in enumerate(self._probabilities(self.used_etas)):
            bins = equal_bins(
                chances.round(10), weights, min(_MOST_BINS, 1 + round(weights.sum()) // _OBSERVATIONS_IN_A_BIN)
            )
            totals, expected, observed = (
                np.bincount(bins, weights * v) for v in (1, chances, self.categories.codes == place)
            )
            series.append(Series(expected / totals, observed / totals, "points", self.categories.labels[place], place))
        return Panel(series, "fitted probability", "observed share", "Calibration")
