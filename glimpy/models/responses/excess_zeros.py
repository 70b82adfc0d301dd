"""Zero-inflated and hurdle models for counts."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.measure import FROM_ZERO, DevianceBasis
from glimpy.models.fitted.outcome_functions import CountWithZeros
from glimpy.models.likelihood.numeric_response import NumericResponse
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.statement.model import DISPERSION, ESTIMATED_K, IN_ZEROS, ZEROS
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.likelihood.independent_units import Linear, UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start, sloping_starts
from glimpy.numeric.responses.excess_zeros import Counts, Hurdle, ZeroInflated
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special
from glimpy.results import Notice

_AT_A_LIMIT = 18.0
"""Beyond a logit of minus this, or a log k of plus this, no data could tell the parameter from its limit."""
_WEIGHT_OF_A_ZERO = 1e-6
"""A start that ignores the zeros gives them this weight, so that a level with only zeros still has an estimate."""


@register
class ExcessZeros(NumericResponse):
    name, title = "excess zeros", "a model with extra zeros"
    chosen_by, goes_with, links = (ZEROS,), (ESTIMATED_K, DISPERSION, *STRUCTURES), ("log",)
    example = "$calc y = y * (b /= 3 ? a == 2) $error p $zeros 1 $fit a + x"

    @classmethod
    def check(cls, request: Request) -> None:
        frame = request.frame
        if frame.model.error.name not in ("Poisson", "negative binomial"):
            raise Fault("$ZEROS needs the error P or NB", "$ZEROS alone clears it.")
        if frame.model.zeros is None:
            raise Fault("$RANDOM (IN=ZEROS) needs a model with extra zeros", "Give $ZEROS 1 as well.")
        if frame.model.dispersion is not None and not frame.model.error.estimates_k:
            raise Fault("with $ZEROS, $DISPERSION models k, and there is none to estimate", "Use $ERROR NB.")
        y, subject = frame.response, f"the response {frame.model.response}"
        refuse(frame.is_used & (y % 1 != 0), y, subject, "With $ZEROS it must be a whole number.")
        if not frame.used(y).any():
            raise Fault(f"{subject} is 0 at every unit", "There is no count to model.")

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        model, zeros = frame.model, Formula.of(frame, frame.model.zeros or ())
        blocks = [Block.of(frame, Formula.of_mean(frame)), Block.of(frame, zeros, IN_ZEROS, "ZERO")]
        if model.error.estimates_k:
            # Under a hurdle k changes the mean, through the probability of 0 that is cut off.
            blocks.append(
                Block.of_dispersion(frame, "K", affects_only_variance=not model.hurdle and model.dispersion is not None)
            )
        return SeveralPredictors(frame, blocks)

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, model, parameters = predictor.frame, predictor.frame.model, Parameters(predictor.size)
        y, offsets, linears = frame.used(frame.response), frame.used(frame.offsets), predictor.linears(parameters)
        if k := model.error.given_k:
            # Its logarithm is then a predictor with an offset and no coefficients.
            linears.append(Linear(Design([], len(y)), slice(0, 0), math.log(k)))
        densities = partial(Hurdle if model.hurdle else ZeroInflated, y, special.gammaln(y + 1))
        objective = UnitLikelihood(linears, densities, frame.used(frame.prior))

        def start(count_weights: Floats, zero_logits: Floats | float, log_k: float) -> Floats:
            count = least_squares_start(linears[0].design, np.log(y + 0.5) - offsets, count_weights)
            of_k = least_squares_start(linears[2].design, log_k) if model.error.estimates_k else np.zeros(0)
            return np.concatenate([count, least_squares_start(linears[1].design, zero_logits), of_k])

        # The likelihood can have several maxima. The zeros may be mostly structural, or mostly from a low or very
        # variable count; so the starts give them a high logit, and then a low one.
        starts = [
            start((y > 0) + _WEIGHT_OF_A_ZERO, np.where(y == 0, 1.5, -2.5), 1.0),
            start(np.ones(len(y)), -2.5, 0.0),
        ]
        if all(linear.design.is_small for linear in linears) and linears[1].design.width > 1:
            starts.append(start(np.ones(len(y)), np.where(y == 0, 8.0, -8.0), 0.0))
            # The structural zeros may also all lie at one end of a variate.
            starts += [start(np.ones(len(y)), logits, 0.0) for logits in sloping_starts(linears[1].design, -12.0, 8.0)]
        return LikelihoodSetting(objective, parameters, starts[: 1 if model.hurdle else None])

    def _distribution(self, etas: list[Floats], trials: Floats) -> Counts:
        return Counts(self.model.hurdle, self.outcome_function.with_k(etas))

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        y, densities = new.response, Hurdle if self.model.hurdle else ZeroInflated
        return np.where(
            (y >= 0) & (y % 1 == 0),
            densities(y, special.gammaln(y + 1), self.outcome_function.with_k(etas)).log,
            np.nan,
        )

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        """The mean depends on two predictors."""
        raise self._no_predictions()

    @property
    def outcome_function(self) -> CountWithZeros:
        return CountWithZeros(self.model.hurdle, self.model.error.given_k)

    @property
    def is_rate(self) -> bool:
        return not self.model.hurdle

    def _deviance_basis(self) -> DevianceBasis:
        return DevianceBasis(FROM_ZERO, mixture="hurdle" if self.model.hurdle else "extra zeros")

    @property
    def ratio_name(self) -> str:
        return "ratio"

    @property
    def _tabulates_dispersions(self) -> bool:
        """A k that is the same for all units is in a note."""
        return self.k is None or self.random is not None

    def _notes_on_estimates(self, digits: int) -> list[str]:
        zeros = "a zero, and the count is cut off at 0" if self.model.hurdle else "an extra zero"
        notes = [f"ZERO is the logit of {zeros}; its ratios are of odds, and the count's are of rates"]
        if self.k is not None:
            error = self.k * self.dispersions.errors[0] if self.predictor.dispersion_labels else math.nan
            notes.append(
                f"negative binomial k {significant(self.k, digits)}"
                + f" (s.e. {significant(error, digits)})" * math.isfinite(error)
            )
        return notes

    def _boundary_warnings(self) -> Iterator[tuple[Notice, Ints]]:
        blocks = self.predictor.blocks
        if not self.model.hurdle and self.used_etas[1].max() < -_AT_A_LIMIT:
            message = "there is no excess of zeros: their chance is on its boundary, 0, so $ZEROS adds nothing"
            yield Notice("boundary", message, {"parameters": blocks[1].labels}), blocks[1].places
        if (
            self.predictor.dispersion_labels
            and self.used_etas[2].min() > _AT_A_LIMIT
            and not np.isfinite(self.dispersions.values).all()
        ):
            message = "k runs to infinity: there is no overdispersion, and the Poisson error will do"
            yield Notice("no-overdispersion", message), blocks[2].places
