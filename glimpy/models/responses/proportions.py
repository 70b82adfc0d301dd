"""Beta and beta-binomial regression, with a log-linear model for the precision."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.fit.base import Outcome, Request
from glimpy.models.fit.choosing import register
from glimpy.models.likelihood.numeric_response import OneResponse
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import Setting
from glimpy.models.statement.model import DISPERSION, ERROR, IN_DISPERSION, NULL_MODEL
from glimpy.models.terms.random.levels import dispersion_labels
from glimpy.models.terms.several_predictors import Formula, Layout, SeveralPredictors
from glimpy.numeric.distributions.families import BINOMIAL, Family
from glimpy.numeric.distributions.links import OF_PROPORTIONS, Link
from glimpy.numeric.likelihood.independent_units import Densities, UnitByUnit
from glimpy.numeric.likelihood.parameters import Parameters, regressed, tilted
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses import proportions
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, special
from glimpy.results import Notice

_EXACT = 18.0
"""A log precision at which no data could show any variation."""

_MOST_SHAPE = 1e9
"""Beyond it a beta density is lost in rounding, and a proportion is fitted to five digits."""


class _Proportions(OneResponse):
    goes_with, links = (DISPERSION, *STRUCTURES), OF_PROPORTIONS

    @classmethod
    def _densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        raise NotImplementedError

    @classmethod
    def _first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        """Each unit's mean, and some log precisions."""
        raise NotImplementedError

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        mean, precision, layout = (
            Formula.of_mean(frame),
            Formula.of(frame, frame.model.dispersion or NULL_MODEL),
            Layout(),
        )
        hidden = layout.block(
            precision,
            dispersion_labels("PRECISION", precision.coding.labels(frame.data)),
            IN_DISPERSION,
            "PRECISION",
            is_spread=True,
        )
        return SeveralPredictors(
            frame, [layout.block(mean, mean.coding.labels(frame.data)), hidden], len(hidden.places)
        )

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> Setting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        mean, precision = linears = predictor.linears(parameters)
        means, log_precisions = cls._first_guesses(frame)
        first = regressed(mean.design, frame.link.predictor(means) - mean.offset)
        precisions = [regressed(precision.design, value) for value in log_precisions]
        if mean.design.is_small and precision.design.is_small:
            precisions += [regressed(precision.design, logs) for logs in tilted(precision.design, 4.0, 3.0)]
        starts = [np.concatenate([first, start]) for start in precisions]
        return Setting(UnitByUnit(linears, cls._densities(frame), frame.used(frame.prior)), parameters, starts)

    @lazy
    def link(self) -> Link:
        return self.frame.link

    @lazy
    def family(self) -> Family:
        """For the range of its means."""
        return BINOMIAL

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        return np.where((new.y >= 0) & (new.y <= 1), self._densities(new)(etas).log, np.nan)

    def _limit_link(self, outcome: Outcome) -> Link:
        return self.link

    @property
    def ratio_name(self) -> str:
        return self.link.ratio


@register
class Beta(_Proportions):
    name, title, chosen_by = "beta", "beta regression", (ERROR + "BETA",)
    example = "$calc y = y / 25 $error beta $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame, y = request.frame, request.frame.response
        hint = (
            "Under the beta it must lie between 0 and 1, and be neither. $ERROR B with $SCALE PEARSON takes those too."
        )
        refuse(frame.is_used & ((y <= 0) | (y >= 1)), y, f"the response {frame.model.response}", hint)

    @classmethod
    def fit(cls, request: Request) -> "Beta":
        fitted = super().fit(request)
        if rowwise(Beta._lesser_shapes, fitted.used_fits).max() > _MOST_SHAPE:
            message = (
                "the terms fit some proportions exactly, so the precision is infinite and the likelihood has no top"
            )
            raise Fault(message, "Use fewer terms.")
        return fitted

    def _lesser_shapes(self) -> Floats:
        shapes = self._distribution(self.used_etas, np.ones(0))
        return np.minimum(shapes.a, shapes.b)

    @classmethod
    def _densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        return partial(proportions.Beta, frame.link, frame.used(frame.response))

    @classmethod
    def _first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        y = frame.used(frame.response)
        return np.clip(y, min(y.mean() / 10, 0.01), 1 - min((1 - y.mean()) / 10, 0.01)), [1.0]

    def _distribution(self, etas: list[Floats], trials: Floats) -> proportions.Shapes:
        return proportions.Shapes(self.link, None, etas)

    def _meaning(self, digits: int) -> list[str]:
        return ["the variance is mu (1 - mu) / (1 + PRECISION)"]


@register
class BetaBinomial(_Proportions):
    name, title, chosen_by = "beta-binomial", "beta-binomial regression", (ERROR + "BETA-BINOMIAL",)
    example = "$calc n = 25 $error betabinomial n $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame, y, totals = request.frame, request.frame.response, request.frame.totals
        refuse(
            frame.is_used & (totals % 1 != 0),
            totals,
            f"the total {frame.model.error.trials}",
            "It must be a whole number.",
        )
        hint = "It must be a whole number, from 0 to the number of trials."
        refuse(frame.is_used & ((y < 0) | (y > totals) | (y % 1 != 0)), y, f"the response {frame.model.response}", hint)
        if frame.used(totals).max() < 2:
            raise Fault("with one trial for each unit there is no overdispersion to be seen", "Use $ERROR B.")

    @classmethod
    def _densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        y, trials = frame.used(frame.response), frame.used(frame.totals)
        log_ways = special.gammaln(trials + 1) - special.gammaln(y + 1) - special.gammaln(trials - y + 1)
        return partial(proportions.BetaBinomial, frame.link, y, trials, log_ways)

    @classmethod
    def _first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        """Large totals can agree closely while small ones do not, which gives the precision two peaks."""
        trials = frame.used(frame.totals)
        return (frame.used(frame.response) + 0.5) / (trials + 1), [1.0, float(np.log(10 * trials.max()))]

    def _distribution(self, etas: list[Floats], trials: Floats) -> proportions.Shapes:
        return proportions.Shapes(self.link, trials, etas)

    def _meaning(self, digits: int) -> list[str]:
        return ["the correlation between the trials of a unit is 1 / (1 + PRECISION)"]

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        if self.used_etas[1].min() > _EXACT:
            message = "the precision runs to infinity: there is no overdispersion, and the binomial error will do"
            yield Notice("no-overdispersion", message), self.predictor.blocks[1].places
