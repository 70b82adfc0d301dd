"""What is predicted for a unit, and the figures that a prediction gives."""

from typing import NamedTuple

from glimpy.numeric.support.arrays import Floats


class Outcome(NamedTuple):
    """What is predicted, if not the mean: the probability of the `category` that has this place among the response's
    levels, or of surviving beyond a `time`, which may differ from unit to unit."""

    category: int | None = None
    time: Floats | float | None = None


MEAN = Outcome()


class Prediction(NamedTuple):
    """The first four are on the scale of the response. All are NaN where a unit is not estimable.

    The limits are `critical` standard errors from `eta`, except for those of a smooth.
    """

    mean: Floats
    error: Floats
    lower: Floats
    upper: Floats
    eta: Floats
    variance: Floats
    critical: Floats


class WeightedSums(NamedTuple):
    """A weighted sum of predictions and its gradient in the coefficients, with the numbers of units whose predictions
    are `finite` on the scale of the link, and `unknown`. All four add up over the parts of a table."""

    total: float
    gradient: Floats
    finite: int
    unknown: int
