"""What a fit's likelihood is of, and what its deviance is measured from. comparison.py judges two fits by these."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Ints


class Measure(NamedTuple):
    """What a likelihood gives to the responses, in `words`. Where it is conditional on what happened within matched
    sets or strata, `sets` has that of each row of the fit. One that `is_quasi` is the extended quasi-likelihood, which
    stands in for it and is far from it where responses are small."""

    words: str
    sets: Ints | None = None
    is_quasi: bool = False

    def has_the_sets_of(self, other: "Measure") -> bool:
        """However they are numbered or named."""
        if self.sets is None or other.sets is None:
            return self.sets is other.sets
        crossed = self.sets.astype(np.int64) * (int(other.sets.max()) + 1) + other.sets
        return len({len(np.unique(sets)) for sets in (self.sets, other.sets, crossed)}) == 1


PROBABILITY, DENSITY = Measure("a probability"), Measure("a density")
DENSITY_AND_ZEROS = Measure("a density with a probability for each zero")

FROM_SATURATED, FROM_ZERO = "twice the log-likelihood ratio to the saturated model", "-2 log likelihood"


class DevianceBasis(NamedTuple):
    """What must be the same in two fits, besides their data and error, for their deviances to be subtracted.

    The saturated model depends on the negative binomial's `k`. A hurdle and extra zeros are different `mixture`s. A
    `held_scale` is one that the deviance depends on, and that was not estimated.
    """

    origin: str
    k: float | None = None
    mixture: str = ""
    held_scale: float | None = None

    def agrees_with(self, other: "DevianceBasis") -> bool:
        """Two estimates of one k can differ by rounding. A scale that is held is a special case of a free one."""
        return (
            (self.origin, self.mixture) == (other.origin, other.mixture)
            and math.isclose(self.k or 0, other.k or 0, rel_tol=1e-8)
            and len({self.held_scale, other.held_scale} - {None}) < 2
        )
