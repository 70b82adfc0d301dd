"""What an additive model holds of its random terms."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.terms.random.groupings import Groupings
from glimpy.numeric.smoothing.random_effects import RandomFit
from glimpy.numeric.support.arrays import Floats
from glimpy.schema import NUMBERS, fields, record


class RandomPart(NamedTuple):
    """`variances` are on the log scale. For every unit, `eta` is the random part of its linear predictor, and
    `unit_variances` the variance of the whole predictor for a scale of 1.

    `dispersion_errors` are the standard errors of log φ and of the `variances`. A dump does not hold them.
    """

    variances: Estimates
    effects: Estimates
    eta: Floats
    unit_variances: Floats
    dispersion_errors: Floats | None = None

    @classmethod
    def of(cls, terms: Groupings, found: RandomFit, scale: float) -> "RandomPart":
        """A term whose variance has gone to 0 is shown with effects of exactly 0."""
        is_positive = np.isfinite(found.log_variances)
        errors = np.where(is_positive, found.dispersion_errors[1:], np.nan)
        is_kept = np.repeat(is_positive, [len(effects) for effects in found.effects])
        effects, effect_errors = np.concatenate(found.effects) * is_kept, np.concatenate(found.errors) * is_kept
        return cls(
            Estimates(tuple(terms.labels), found.log_variances, errors),
            Estimates(tuple(terms.effect_labels), effects, effect_errors * math.sqrt(scale)),
            np.sum([levels.predictor(own) for levels, own in zip(terms.levels, found.effects)], axis=0),
            terms.frame.everywhere(found.row_variances, np.nan),
            found.dispersion_errors,
        )


RANDOM_PART = record(RandomPart, *fields(variances=ESTIMATES, effects=ESTIMATES, eta=NUMBERS, unit_variances=NUMBERS))
