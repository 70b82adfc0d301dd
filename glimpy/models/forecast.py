"""What a fit says of units that it has not seen, beside what happened at them."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.arrays import Bools, Floats, Ints


class Forecast(NamedTuple):
    """A row for each unit. `expected` and `observed` have one column, or one for each category; for a survival time
    they are numbers of events. `risks` put the units in order, and `deviances` are for a prior weight of 1.

    A risk is missing where the fit cannot say, and a deviance is infinite where it ruled out what happened.
    """

    risks: Floats
    expected: Floats
    observed: Floats
    deviances: Floats

    @classmethod
    def of_means(cls, means: Floats, y: Floats, deviances: Floats) -> "Forecast":
        return cls(means, means[:, None], y[:, None], deviances)

    @property
    def is_known(self) -> Bools:
        return ~(np.isnan(self.risks) | np.isnan(self.deviances))

    def take(self, rows: Ints) -> "Forecast":
        return Forecast(*(values[rows] for values in self))
