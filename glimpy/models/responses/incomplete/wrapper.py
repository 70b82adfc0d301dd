"""The wrapper that censors or truncates a response. Its predictions are of the latent response, which is the one before
censoring and truncation; its likelihood and residuals are of what was seen."""

from collections.abc import Callable, Iterator

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.incomplete import observations
from glimpy.models.responses.incomplete.observations import Tally, observed_in
from glimpy.models.statement.expression_keys import bare
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.numeric.likelihood.independent_units import Densities, UnitLikelihood
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.responses.censoring import Incomplete, Latent, Observed, Shares
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice

Chosen = Callable[[Floats], Floats]
"""It picks some units' values from those of all: the units in the fit, or every one."""
OfPredictors = Callable[[list[Floats]], Densities]


class WithLimits(ResponseModel):
    """A subclass names this before the kind that it wraps, and gives that kind's densities and tails."""

    @classmethod
    def complete_densities(cls, frame: Frame, chosen: Chosen, points: Floats) -> OfPredictors:
        """Returns the densities that the chosen units would have if these were their responses, with no limits."""
        raise NotImplementedError

    @classmethod
    def latent(cls, frame: Frame, chosen: Chosen) -> Callable[[list[Floats]], Latent]:
        raise NotImplementedError

    def _whole_etas(self, etas: list[Floats]) -> list[Floats]:
        """Adds to the predictors any scale that is fixed."""
        raise NotImplementedError

    @classmethod
    def _densities_of(cls, frame: Frame, chosen: Chosen) -> OfPredictors:
        with np.errstate(invalid="ignore"):
            observed = observed_in(frame, chosen)
        complete = cls.complete_densities(frame, chosen, observed.point)
        return Incomplete(observed, complete, cls.latent(frame, chosen))

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        """The starts are the complete response's, with each censored value taken as exact."""
        frame, (likelihood, parameters, starts) = predictor.frame, super().set_up(predictor)
        assert isinstance(likelihood, UnitLikelihood)
        wrapped = UnitLikelihood(likelihood.predictors, cls._densities_of(frame, frame.used), likelihood.weights)
        return LikelihoodSetting(wrapped, parameters, starts)

    @classmethod
    def check(cls, request: Request) -> None:
        frame = request.frame
        total(observations.check_values, frame.used_pieces)
        counts = Tally(*total(observations.tally, frame.used_pieces))
        if sum(counts) in (counts.left, counts.right):
            side = "left" if counts.left else "right"
            message = f"every response is {side}-censored, so the likelihood has no top"
            raise Fault(message, "A response is exact where its two limits are equal.")
        super().check(request)

    @lazy
    def _tally(self) -> Tally:
        return Tally(*total(observations.tally, self.frame.used_pieces))

    # Each unit

    @lazy
    def _observed(self) -> Observed:
        with np.errstate(invalid="ignore"):
            return observed_in(self.frame, self.frame.used)

    def _latent_in_fit(self, etas: list[Floats]) -> Latent:
        return self.latent(self.frame, self.frame.used)(self._whole_etas(etas))

    @lazy
    def _shares(self) -> Shares:
        with np.errstate(all="ignore"):
            return Shares.of(self._latent_in_fit(self.used_etas).tails, self._observed)

    def _quantile_residuals(self, uniforms: Floats | None) -> Floats:
        """With no `uniforms`, each is at the middle of its range of probability."""
        with np.errstate(all="ignore"):
            found = self._shares.quantile_residuals(0.5 if uniforms is None else self.frame.used(uniforms))
        return self.frame.everywhere(found, np.nan)

    def _log_likelihoods(self, new: Frame, etas: list[Floats]) -> Floats:
        """Returns those of other units, whose limits are checked as the fit's were."""
        observations.check_values(new)
        with np.errstate(all="ignore"):
            return self._densities_of(new, np.asarray)(self._whole_etas(etas)).log

    @property
    def _limit_columns(self) -> list[Column]:
        """The least and the greatest that each response can be. An open end is shown as missing."""
        ends = {"lower": self.frame.least_responses, "upper": observations.greatest_responses(self.frame)}
        return [Column(name, name, np.where(np.isinf(own), np.nan, own), "data") for name, own in ends.items()]

    def _quantile_checks(self, uniforms: Floats) -> Checks:
        residuals = self._quantile_residuals(uniforms)
        labels = f"latent {self._centre}", check_panels.QUANTILE_RESIDUAL
        scatter = check_panels.against(self, self.fitted_values, residuals, *labels)
        return Checks([*scatter, *check_panels.normal_plot(self, residuals)])

    # What is shown with it

    @property
    def _centre(self) -> str:
        return "median" if self.takes_times else "mean"

    @property
    def _latent_text(self) -> str:
        causes = ["censoring"] * bool(self.model.censoring) + ["truncation"] * bool(self.model.truncation)
        is_a_limit = self.model.response in self.model.limit_keys
        return (
            f"the latent {'response' if is_a_limit else bare(self.model.response or '')}, before {' and '.join(causes)}"
        )

    @property
    def prediction_notes(self) -> list[str]:
        return [f"predictions are of {self._latent_text}", *super().prediction_notes]

    @property
    def _limit_notes(self) -> list[str]:
        notes = [self._tally.text()] if self.model.censoring else []
        if truncation := self.model.truncation:
            notes.append(f"only responses {truncation.text('above', 'up to')} could have been seen")
        return notes

    def _notes_on_estimates(self, digits: int) -> list[str]:
        return [*super()._notes_on_estimates(digits), f"the estimates are for {self._latent_text}", *self._limit_notes]

    def advice(self) -> Iterator[Notice]:
        """The limits stay in the statement until they are cleared, so each fit says that they are in force."""
        yield from super().advice()
        counts = {name: round(count) for name, count in self._tally._asdict().items()}
        yield Notice("limits", "; ".join(self._limit_notes), counts, "note")
