"""What the descent asks of a likelihood."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from glimpy.numeric.design.information import triangular_inverse
from glimpy.numeric.support.arrays import Floats, Ints


class Evaluation(Protocol):
    """At one set of coefficients. The derivatives are exact, and are worked out only if they are asked for."""

    @property
    def deviance(self) -> float:
        """-2 log likelihood; infinite where the coefficients are not valid."""

    @property
    def score(self) -> Floats: ...

    @property
    def information(self) -> Floats:
        """Minus the second derivatives of the log-likelihood."""

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        """Some units at a time, with each one's share of the score in a row."""


class Objective(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def rows(self) -> int: ...

    @property
    def typical_weight(self) -> float: ...

    @property
    def metric(self) -> Floats:
        """X'WX with the prior weights alone: the information if every unit were informative."""

    def at(self, coefficients: Floats) -> Evaluation: ...

    def moves(self, step: Floats) -> Floats:
        """For each unit, the most that a step changes any of its linear predictors."""


def rough_information(at: Evaluation) -> Floats:
    """An evaluation whose information is costly may have a rougher one by this name, which will do to step by."""
    rough: Floats | None = getattr(at, "rough_information", None)
    return at.information if rough is None else rough


def reach(objective: Objective, step: Floats) -> float:
    return float(objective.moves(step).max(initial=0))


def rounding(objective: Objective, deviance: float) -> float:
    """Well above the rounding error of a deviance, and far below any change in it that matters."""
    return 1e-13 * (abs(deviance) + (100 + objective.rows) * objective.typical_weight)


def spectrum(information: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """The information for each unit of weight, from the least, and its directions as columns of length 1 in the
    metric. Neither depends on the units of a variate."""
    sizes = np.sqrt(np.where(np.diag(metric) > 0, np.diag(metric), 1))
    # A column that no unit reads would leave the metric singular.
    upper = np.linalg.cholesky(metric / np.outer(sizes, sizes) + 1e-10 * np.eye(len(sizes))).T
    whitening = triangular_inverse(upper) / sizes[:, None]
    values, vectors = np.linalg.eigh(whitening.T @ information @ whitening)
    return values, whitening @ vectors


def inverse_root(information: Floats, ridge: float = 0.0) -> Floats | None:
    """F, where F F' is its inverse; None unless it is positive definite."""
    if not (np.diag(information) > 1e-290).all():
        return None
    sizes = np.sqrt(np.diag(information))
    try:
        upper = np.linalg.cholesky(information / np.outer(sizes, sizes) + ridge * np.eye(len(sizes))).T
    except np.linalg.LinAlgError:
        return None
    return np.asarray(triangular_inverse(upper) / sizes[:, None])
