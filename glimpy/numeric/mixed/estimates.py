"""The records in which mixed models and hierarchical GLMs both give their results."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError

VANISHED = 1e-8
"""A variance has gone to zero at this share of its effects' sampling variance, where it moves no printed digit."""
UNDETERMINED = 100.0
"""A log dispersion with a standard error above this rests on no degrees of freedom, and is taken to be infinite."""
LEAST_DF = 1e-14
"""This floor on a row's 1 - leverage keeps the weights of a dispersion model positive."""


class Estimated(NamedTuple):
    values: Floats
    errors: Floats

    def as_log_dispersions(self, is_infinite: Bools, is_aliased: Bools) -> "Estimated":
        """An infinite or aliased coefficient has no standard error. A single one can go only to -∞."""
        limits = np.copysign(np.inf, self.values if len(self.values) > 1 else -1)
        values = np.where(is_infinite, limits, self.values)
        return Estimated(values, np.where(is_infinite | is_aliased, np.nan, self.errors))


def predicted_effects(root: Floats, mode: Floats, covariances: Floats) -> Estimated:
    """Returns one grouping's effects b = Ru, with a row for each column, from the mode and the covariances of u."""
    return Estimated(root @ mode, np.sqrt(np.einsum("ab,bcl,ac->al", root, covariances, root)))


class HLikelihoods(NamedTuple):
    """These are -2 times Lee and Nelder's (2001) log-likelihoods h(y|v), h, p_v(h) and p_βv(h)."""

    conditional: float
    joint: float
    marginal: float
    restricted: float

    def of_dispersions(self, is_restricted: bool) -> float:
        """Returns the one that the dispersions minimise."""
        return self.restricted if is_restricted else self.marginal


def least_squares(design: Design, values: Floats) -> Floats:
    sums = design.project(values, np.ones(design.rows))
    return ridged_information(design, sums).solve(sums.score) if design.size else np.zeros(0)


def exact_fit_error() -> FitError:
    return FitError("the fixed terms fit exactly, so there is no dispersion to model", "Use fewer terms.")


def boundary_error() -> FitError:
    message = "the fitted values reach the boundary of the valid means"
    return FitError(message, "Choose a link that has none, such as the logit or the log.")
