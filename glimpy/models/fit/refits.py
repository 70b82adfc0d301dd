"""Fits of other formulae, for the likelihood-ratio tests of $ANODEV and $STEP, and for the null deviance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Generic, TypeVar

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.fit.questions.residual_deviance import KEPT_PENALTIES, Residual
from glimpy.models.statement.model import Covariance, Model, Terms

AnyFit = TypeVar("AnyFit", bound=Fit)


def refit(frame: Frame, model: Model, kind: type[Fit] | None = None, earlier: Fit | None = None) -> Fit:
    """Fits another model to a frame's units, for its deviance or likelihood alone. It is a fault not to converge."""
    frame = replace(frame, model=model._replace(covariance=Covariance()))
    request = Request(frame, earlier=earlier, is_for_comparison=True)
    return (kind or kind_for(frame.features)).fit(request).checked_for_comparison()


class Refitter(Generic[AnyFit]):
    """The usual way to answer `Refits`. A kind overrides `deviance_of` where it has a quicker way."""

    def __init__(self, fit: AnyFit):
        self.fit = fit

    def deviance_of(self, terms: Terms) -> Residual:
        return self.fitted(self.fit.frame, terms, hold_shape=True).residual

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> Fit:
        model = frame.model._replace(terms=terms).holding_shape(self.fit.shape if hold_shape else None)
        return refit(frame, model, earlier=self.fit)

    def notes(self, digits: int) -> list[str]:
        error = self.fit.model.error
        name = "k" if error.estimates_k else "the power" if error.estimates_power else ""
        held_shape = [f"{name} is held at {significant(self.fit.shape or 0, digits)}"] if name else []
        return [*held_shape, KEPT_PENALTIES] if self.fit.smooth_terms else held_shape

    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        return iter(())
