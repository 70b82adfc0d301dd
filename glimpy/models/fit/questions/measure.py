"""What a fit's likelihood is of, and what its deviance is measured from. Comparable fits agree in these."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Ints

_SAME_K = 1e-8
"""Two estimates of one k can have this relative difference, from rounding."""


class Measure(NamedTuple):
    """The dominating measure: whether the likelihood is a probability, a density or a mixture, said in `words`.

    A likelihood that is conditional within matched sets or strata has the set of each row in `sets`. One that
    `is_quasi` is the extended quasi-likelihood (Nelder and Pregibon, 1987), which is inaccurate for small responses.
    """

    words: str
    sets: Ints | None = None
    is_quasi: bool = False

    def has_the_sets_of(self, other: "Measure") -> bool:
        """Says whether the rows are grouped in the same way, however the groups are numbered."""
        if self.sets is None or other.sets is None:
            return self.sets is other.sets
        crossed = self.sets.astype(np.int64) * (int(other.sets.max()) + 1) + other.sets
        return len({len(np.unique(sets)) for sets in (self.sets, other.sets, crossed)}) == 1


PROBABILITY, DENSITY = Measure("a probability"), Measure("a density")
DENSITY_AND_ZEROS = Measure("a density with a probability for each zero")
UNSTATED = Measure("the user's own")
"""Only its author knows what a written likelihood is of, so it may be compared with any that is a sum over units."""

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
        """A scale that is held is a special case of a free one."""
        return (
            (self.origin, self.mixture) == (other.origin, other.mixture)
            and math.isclose(self.k or 0, other.k or 0, rel_tol=_SAME_K)
            and len({self.held_scale, other.held_scale} - {None}) < 2
        )
