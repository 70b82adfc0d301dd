"""What can be asked of a fitted model, whatever its kind. Each group of questions has a module in questions/.

A kind of model is a subclass in methods/ or responses/. It must say how it is fitted; from that `Fit` gives its
estimates, their covariance, and the warnings that go with them. Any other question raises `Unavailable` until the kind
answers it. Nothing here supposes one linear predictor, or reads a value for each unit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.questions.each_unit import Diagnostics
from glimpy.models.fit.questions.guards import Guards
from glimpy.models.fit.questions.measure import DENSITY, DENSITY_AND_ZEROS, PROBABILITY, Measure
from glimpy.models.fit.questions.prediction import Forecasting
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.statement.model import GLIM_RULE, Covariance, Model, Terms
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor, fitted_predictor
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.optimum import DEFAULTS, Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice, Table
from glimpy.schema import Field
from glimpy.values.vectors import Value, Vector

Warn = Callable[[Notice], None]


def ignore(notice: Notice) -> None:
    pass


class Host(Protocol):
    """The session in which a model is fitted."""

    def gather(self, model: Model, warn: Warn) -> Frame: ...
    def vector(self, key: str) -> Vector | None: ...
    def set(self, key: str, values: Floats) -> None: ...
    def run(self, macro: str) -> None: ...
    def hide_estimates(self, hidden: bool) -> None: ...
    def seed(self) -> int: ...


class Request(NamedTuple):
    """What a kind is asked to fit. `tolerance` asks for GLIM's stopping rule, and `earlier` is a fit that a large one
    may start from. A fit that `is_for_comparison` needs no standard errors. `tell` reports a long fit's progress."""

    frame: Frame
    control: Control = DEFAULTS
    earlier: "Fit | None" = None
    warn: Warn = ignore
    tolerance: float | None = None
    host: Host | None = None
    is_for_comparison: bool = False
    tell: Callable[[str], None] = lambda stage: None


class Refits(Protocol):
    """Other formulae, fitted so that their deviances can be compared with the fit's."""

    def deviance_of(self, terms: Terms) -> Residual:
        """Returns the deviance and d.f. of other terms, on the same units, and with any shape parameter held."""

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> "Fit": ...
    def notes(self, digits: int) -> list[str]: ...
    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        """Yields each term that can be dropped from the other formulae, with the deviance and d.f. without it."""


USE_HISTORY = "Use $TEST, or fit each model and use $ANODEV HISTORY."


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Guards, Diagnostics, Forecasting):
    """A fit keeps its own data, and works out anything costly when it is first asked for.

    A kind has a `name` in dumps and a `title` in messages. Any feature in `chosen_by` selects it, and it refuses every
    other that is not in `goes_with`; `refusals` may say so in better words. A kind that `is_last_resort` takes only
    what no other will. Its `example` is a script for the library's sample, on which every kind is tested.

    A response adds names to $ERROR, with their `error_codes` for %ERR. It takes the `links`, of which the first is its
    default, and it `has_trials` if $ERROR must name the totals.
    """

    name: ClassVar[str]
    example: ClassVar[str]
    chosen_by: ClassVar[tuple[str, ...]] = ()
    goes_with: ClassVar[tuple[str, ...]] = ()
    error_codes: ClassVar[Mapping[str, int]] = {}
    links: ClassVar[tuple[str, ...]] = ()
    has_trials: ClassVar[bool] = False
    is_last_resort: ClassVar[bool] = False
    refusals: ClassVar[tuple[tuple[str, tuple[str, ...]], ...]] = ()

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        return not features.isdisjoint(cls.chosen_by)

    @classmethod
    def examples(cls) -> dict[str, str]:
        """Returns its example, and one under each structure that it takes, by names that start with its own."""
        return {cls.name: cls.example}

    @classmethod
    def refused(cls, features: frozenset[str]) -> frozenset[str]:
        """GLIM's stopping rule is passed over where it has no meaning."""
        return features - {*cls.chosen_by, *cls.goes_with, GLIM_RULE}

    @classmethod
    def tallies_cases(cls, model: Model) -> bool:
        """Says whether it can fit a row that stands for several cases, so that they need not be written out."""
        return False

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        return host.gather(model, warn)

    @classmethod
    def fit(cls, request: Request) -> "Fit":
        raise NotImplementedError

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        """Rebuilds the predictor of a fit that is read from a dump."""
        return fitted_predictor(frame, coding, solution)

    @classmethod
    def dumped(cls) -> list[Field]:
        """Lists the fields that a dump holds, beyond the frame, the coding and the solution."""
        return []

    # Imputations

    @property
    def imputed_fits(self) -> "Sequence[Fit]":
        """The fit to each imputation, if this one pools them."""
        return ()

    @property
    def unpooled_fits(self) -> "Sequence[Fit]":
        """The fit to each imputation; or this one alone, if it is not pooled."""
        return self.imputed_fits or [self]

    def from_each(self, change: "Callable[[Fit], Fit]") -> "Fit":
        """Returns the fit that `change` makes from this one. If it is pooled, each of its fits is changed."""
        return change(self)

    def check_not_pooled(self, what: str, hint: str) -> None:
        if self.imputed_fits:
            raise Unavailable(f"{what} cannot be pooled over imputations", hint)

    @property
    def pooling_notes(self) -> list[str]:
        return [f"pooled over {len(self.imputed_fits)} imputations, by Rubin's rules"] if self.imputed_fits else []

    @property
    def stated_data(self) -> Mapping[str, Vector]:
        """The frame's data, with any imputed values missing again."""
        return self.frame.data

    @property
    def missing_information(self) -> Floats:
        """For each estimate, the fraction of the information that is lost with the values that were imputed."""
        return np.zeros(len(self.labels))

    # Other fits

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> "Fit":
        if choice != Covariance():
            hint = "Clear $SURVEY." if self.model.survey else "Clear $COVARIANCE."
            raise Unavailable(f"{self.title} has its own covariance", hint)
        return self

    def with_two_clusterings(self, choice: Covariance, first: Ints, second: Ints) -> "Fit":
        raise Unavailable(f"{self.title} cannot be clustered in two ways", "Give $COVARIANCE CLUSTER one vector.")

    def with_scale(self, scale: float | None, pearson: bool) -> "Fit":
        """Returns the fit under another choice of the scale, if its estimates do not depend on that."""
        return self

    def change_from(self, before: "Fit") -> tuple[float, str] | None:
        """Without a `deviance_basis`, returns some other change from the fit before, and what it is a change in."""
        return None

    @property
    def null_deviance(self) -> Residual | None:
        """The deviance and d.f. of the constant alone, or None if that model cannot be fitted and compared."""
        try:
            return self.refits.deviance_of(self.model.null_terms)
        except (Fault, FitError):
            return None

    @property
    def refits(self) -> Refits:
        raise Unavailable(f"{self.title} has no deviance to compare", USE_HISTORY)

    def unit_vector(self, key: str, work: "Callable[[Fit], Any]") -> Any:
        """The data of the system vector `key`, which `work` finds from a fit whose units are in memory."""
        return np.array(work(self), dtype=float)

    def bands(self, level: float) -> Sequence[tuple["Fit", float]]:
        """Returns other fits, each with a level, whose Wald limits together make the confidence band of a curve. There
        are none if the fit's own limits serve."""
        return ()

    @lazy
    def memo(self) -> dict[str, Value]:
        """The values of the system names, such as %FV, that have been asked for."""
        return {}

    @property
    def measure(self) -> Measure:
        if self.family.discrete:
            return PROBABILITY
        return DENSITY_AND_ZEROS if self.model.error.name == "Tweedie" and self.frame.has_zeros else DENSITY

    # What is shown with it

    @property
    def ratio_name(self) -> str:
        """The name of exp(estimate), such as "odds ratio", if it has one."""
        return ""

    @property
    def has_ratio(self) -> Bools:
        return np.ones(len(self.labels), bool)

    def notes(self, digits: int) -> list[str]:
        """The lines under a table of estimates."""
        return [f"scale parameter {significant(self.scale, digits)}"]

    def other_estimates(self, digits: int) -> list[Table]:
        """Tables of the parameters that are not coefficients."""
        return []

    def likelihood_tables(self, digits: int) -> list[Table]:
        return []

    def random_effects(self, digits: int) -> Table:
        raise Unavailable("this fit has no random effects", "$RANDOM adds some.")
