"""What the Newton-Raphson iteration asks of a likelihood, and the scale-free linear algebra that it uses."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from glimpy.numeric.design.information import triangular_inverse
from glimpy.numeric.support.arrays import Floats, Ints

LEAST_INFORMATION = 1e-290
"""A diagonal entry below this has underflowed."""
_ROUNDING = 1e-13
"""The relative error of a long sum in double precision, with a margin."""
_METRIC_RIDGE = 1e-10
"""A column that is 0 at every unit would otherwise leave the metric singular."""


class Evaluation(Protocol):
    """A likelihood at one set of coefficients. Its derivatives are exact, and are computed only when asked for."""

    @property
    def deviance(self) -> float:
        """-2 log likelihood; infinite where the coefficients are not valid."""

    @property
    def score(self) -> Floats: ...

    @property
    def information(self) -> Floats:
        """The observed information: minus the second derivatives of the log-likelihood."""

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        """Yields blocks of units, with each one's contribution to the score as a row."""


class Objective(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def rows(self) -> int: ...

    @property
    def typical_weight(self) -> float: ...

    @property
    def metric(self) -> Floats:
        """X'WX with the prior weights alone. It measures a step by how far it moves the linear predictors."""

    def at(self, coefficients: Floats) -> Evaluation: ...

    def moves(self, step: Floats) -> Floats:
        """Returns, for each unit, the largest change that a step makes in any of its linear predictors."""


def approximate_information(at: Evaluation) -> Floats:
    """Returns a cheap approximation to the information if the evaluation offers one, and otherwise the exact one."""
    rough: Floats | None = getattr(at, "approximate_information", None)
    return at.information if rough is None else rough


def reach(objective: Objective, step: Floats) -> float:
    """Returns the largest change that a step makes in any linear predictor."""
    return float(objective.moves(step).max(initial=0))


def rounding(objective: Objective, deviance: float) -> float:
    """Returns a bound that is well above the rounding error of a deviance, and far below any change that matters."""
    return _ROUNDING * (abs(deviance) + (100 + objective.rows) * objective.typical_weight)


def _scaled_inverse_root(matrix: Floats, diagonal: Floats, ridge: float) -> Floats:
    """Factorises the matrix with its `diagonal` scaled to 1, and then the `ridge` added."""
    scales = np.sqrt(diagonal)[:, None]
    scaled = matrix / scales / scales.T
    scaled.flat[:: len(scales) + 1] += ridge
    return triangular_inverse(np.linalg.cholesky(scaled).T) / scales


def spectrum(information: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """Solves the generalized eigenproblem information × v = λ × metric × v, with the least eigenvalue first.

    Each λ is the information for a unit of weight along its v, and so does not depend on the units of a variate.
    """
    diagonal = metric.diagonal()
    whitening = _scaled_inverse_root(metric, np.where(diagonal > 0, diagonal, 1), _METRIC_RIDGE)
    values, vectors = np.linalg.eigh(whitening.T @ information @ whitening)
    return values, whitening @ vectors


def inverse_root(information: Floats, ridge: float = 0.0) -> Floats | None:
    """Returns F with F F' the inverse of the information, by Cholesky's method; or None unless it is positive
    definite."""
    diagonal = information.diagonal()
    if not (diagonal > LEAST_INFORMATION).all():
        return None
    try:
        return _scaled_inverse_root(information, diagonal, ridge)
    except np.linalg.LinAlgError:
        return None
