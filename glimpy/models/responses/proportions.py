"""Beta regression (Ferrari and Cribari-Neto, 2004) and the beta-binomial, with a log-linear model for the precision."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.likelihood.mean_and_dispersion import MeanAndDispersion
from glimpy.numeric.distributions.families import BINOMIAL
from glimpy.numeric.distributions.links import OF_PROPORTIONS
from glimpy.numeric.likelihood.independent_units import Densities
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses import proportions
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, special
from glimpy.results import Notice

_INFINITE_LOG_PRECISION = 18.0
"""Beyond this no data could show any overdispersion."""
_MOST_SHAPE = 1e9
"""With both shapes beyond this, a beta density is lost in rounding, and a proportion is fitted to five digits."""
_START_MARGIN = 0.01
"""Starting means are kept this far from 0 and 1, unless the responses are all closer than that."""


@register
class Beta(MeanAndDispersion):
    name, title, error_codes = "beta", "beta regression", {"beta": 17}
    links, dispersion_name, family = OF_PROPORTIONS, "PRECISION", lazy(lambda self: BINOMIAL)
    example = "$calc y = y / 25 $error beta $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame, y = request.frame, request.frame.response
        hint = (
            "Under the beta it must lie between 0 and 1, and be neither. $ERROR B with $SCALE PEARSON takes those too."
        )
        refuse(frame.is_used & ((y <= 0) | (y >= 1)), y, f"the response {frame.model.response}", hint)

    @classmethod
    def densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        return partial(proportions.Beta, frame.link, frame.used(frame.response))

    @classmethod
    def first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        y = frame.used(frame.response)
        return np.clip(y, min(y.mean() / 10, _START_MARGIN), 1 - min((1 - y.mean()) / 10, _START_MARGIN)), [1.0]

    def _distribution(self, etas: list[Floats], trials: Floats) -> proportions.Shapes:
        return proportions.Shapes(self.link, None, etas)

    def check_maximum_exists(self) -> None:
        if rowwise(Beta._lesser_shapes, self.used_fits).max() > _MOST_SHAPE:
            message = (
                "the terms fit some proportions exactly, so the precision is infinite and the likelihood has no top"
            )
            raise Fault(message, "Use fewer terms.")

    def _lesser_shapes(self) -> Floats:
        shapes = self._distribution(self.used_etas, np.ones(0))
        return np.minimum(shapes.a, shapes.b)

    def _notes_on_estimates(self, digits: int) -> list[str]:
        return ["the variance is mu (1 - mu) / (1 + PRECISION)"]


@register
class BetaBinomial(MeanAndDispersion):
    name, title = "beta-binomial", "beta-binomial regression"
    error_codes, has_trials = {"beta-binomial": 18}, True
    links, dispersion_name, family = OF_PROPORTIONS, "PRECISION", lazy(lambda self: BINOMIAL)
    example = "$calc n = 25 $error betabinomial n $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame, y, totals = request.frame, request.frame.response, request.frame.totals
        subject = f"the total {frame.model.error.trials}"
        refuse(frame.is_used & (totals % 1 != 0), totals, subject, "It must be a whole number.")
        hint = "It must be a whole number, from 0 to the number of trials."
        refuse(frame.is_used & ((y < 0) | (y > totals) | (y % 1 != 0)), y, f"the response {frame.model.response}", hint)
        if frame.used(totals).max() < 2:
            raise Fault("with one trial for each unit there is no overdispersion to be seen", "Use $ERROR B.")

    @classmethod
    def densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        y, trials = frame.used(frame.response), frame.used(frame.totals)
        log_choose = special.gammaln(trials + 1) - special.gammaln(y + 1) - special.gammaln(trials - y + 1)
        log_choose = np.where((y >= 0) & (y <= trials), log_choose, np.nan)
        return partial(proportions.BetaBinomial, frame.link, y, trials, log_choose)

    @classmethod
    def first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        """Large totals can agree closely while small ones do not, which gives the precision two local maxima."""
        trials = frame.used(frame.totals)
        return (frame.used(frame.response) + 0.5) / (trials + 1), [1.0, float(np.log(10 * trials.max()))]

    def _distribution(self, etas: list[Floats], trials: Floats) -> proportions.Shapes:
        return proportions.Shapes(self.link, trials, etas)

    def _notes_on_estimates(self, digits: int) -> list[str]:
        return ["the correlation between the trials of a unit is 1 / (1 + PRECISION)"]

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        if self.used_etas[1].min() > _INFINITE_LOG_PRECISION:
            message = "the precision runs to infinity: there is no overdispersion, and the binomial error will do"
            yield Notice("no-overdispersion", message), self.predictor.blocks[1].places
