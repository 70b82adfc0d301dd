"""Out-of-sample predictions beside the observed responses, which is what cross-validation scores."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.support.arrays import Bools, Floats, Ints


class Forecast(NamedTuple):
    """Each array has a row for each unit. `expected` and `observed` have one column, or one for each category; for a
    survival time they are numbers of events. The `risks` rank the units, and the `deviances` are for a prior weight of
    1.

    A risk is missing where the fit cannot predict. A deviance is infinite where the response was predicted to be
    impossible.
    """

    risks: Floats
    expected: Floats
    observed: Floats
    deviances: Floats

    @classmethod
    def of_means(cls, means: Floats, y: Floats, deviances: Floats) -> "Forecast":
        return cls(means, means[:, None], y[:, None], deviances)

    @classmethod
    def at(cls, family: Family, link: Link, eta: Floats, y: Floats, totals: Floats) -> "Forecast":
        """The forecast of a GLM whose linear predictor is `eta`."""
        units, (lowest, highest) = FittedUnits(family, link, y, eta), family.mean_range
        is_ruled_out = (units.mean < lowest) | (units.mean > highest) | ((units.variance == 0) & (y != units.mean))
        return cls.of_means(units.mean, y, np.where(is_ruled_out, np.inf, units.deviance * totals))

    @property
    def is_known(self) -> Bools:
        return ~(np.isnan(self.risks) | np.isnan(self.deviances))

    def take(self, rows: Ints) -> "Forecast":
        return Forecast(*(values[rows] for values in self))


class Expectation(NamedTuple):
    """What was `observed` at each unit, with its mean and variance under the fit at a prior weight of 1.

    A binomial's are numbers of successes, and a survival time's are numbers of events. Categories have a column each.
    The mean is missing where the fit cannot predict.
    """

    observed: Floats
    expected: Floats
    variances: Floats
