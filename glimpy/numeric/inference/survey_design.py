"""The variance of a total under stratified sampling of clusters (Cochran, 1977), which is the meat of a design-based
sandwich (Binder, 1983).

It is Σ c Σ (t - t̄)(t - t̄)′, where t is the total score of a primary sampling unit (PSU), and t̄ is the mean of the n
PSUs in its stratum. The stratum's factor c is (1 - f) n / (n - 1), where f is the sampling fraction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints


class SquaredSums(NamedTuple):
    """One part of a variance: `sign` times the sum of the squares of the groups' totals. Each unit has the code of its
    group in `groups`, and counts in the total by its entry in `factors`."""

    sign: int
    groups: Ints
    factors: Floats


class SurveyDesign(NamedTuple):
    """`psus` has a code for each unit in the fit, and `strata` one for each of those PSUs.

    For each stratum, `sizes` has n and `factors` has c. A PSU with no unit in the fit has a total of 0, and still
    counts in n. The total of a PSU that is alone in its stratum is compared with 0, which is the scores' mean.
    """

    psus: Ints
    strata: Ints
    sizes: Ints
    factors: Floats

    @property
    def df(self) -> int:
        """The PSUs less the strata, among those that have units in the fit."""
        return len(self.strata) - len(self.sizes)

    @property
    def _shares_of_mean(self) -> Floats:
        return np.where(self.sizes > 1, 1 / self.sizes, 0)

    @property
    def _absent(self) -> Ints:
        """How many PSUs of each stratum have no unit in the fit."""
        return self.sizes - np.bincount(self.strata)

    def deviations(self, totals: Floats) -> Floats:
        """Turns a row of totals for each PSU into a matrix D, such that their variance is D′D."""
        means = np.zeros((len(self.sizes), totals.shape[1]))
        for sums, column in zip(means.T, totals.T):
            sums[:] = np.bincount(self.strata, column) * self._shares_of_mean
        present = (totals - means[self.strata]) * np.sqrt(self.factors)[self.strata, None]
        return np.vstack([present, means * np.sqrt(self.factors * self._absent)[:, None]])

    def squared_sums(self) -> Iterator[SquaredSums]:
        """The same variance as Σ c t² - Σ c n t̄², for totals that are too many to be held and centred."""
        strata = self.strata[self.psus]
        yield SquaredSums(1, self.psus, np.sqrt(self.factors)[strata])
        yield SquaredSums(-1, strata, np.sqrt(self.factors * self._shares_of_mean)[strata])

    def bootstrap_factors(self, generator: "np.random.Generator") -> Floats:
        """What multiplies each PSU's weights in one resample of the rescaled bootstrap (Rao, Wu and Yue, 1992), which
        draws n - 1 of the n PSUs in each stratum."""
        sizes, order = self.sizes, np.argsort(self.strata, kind="stable")
        drawn_from = np.repeat(np.arange(len(sizes)), sizes - 1)
        places, present = generator.integers(sizes[drawn_from]), sizes - self._absent
        chosen = (np.cumsum(present) - present)[drawn_from] + places
        copies = np.bincount(order[chosen[places < present[drawn_from]]], minlength=len(order))
        shrinkage = np.sqrt(np.minimum(self.factors * (sizes - 1) / sizes, 1))[self.strata]
        return np.asarray(1 - shrinkage + shrinkage * copies * (sizes / np.maximum(sizes - 1, 1))[self.strata])
