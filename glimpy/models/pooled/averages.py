"""Means and slopes that are found in each completed data set, and pooled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glimpy.models.after_fit.means.averages import Average, Fixed
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.pooled.equation import OnLinkScale, pooling_link
from glimpy.models.pooled.fit import joined_gradient
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy


@dataclass(frozen=True, eq=False)
class PooledAverage(Average):
    """`of_one` gives the average that is wanted of the fit to one imputation."""

    of_one: Callable[[Fit], Average]

    @lazy
    def _averages(self) -> list[Average]:
        return [self.of_one(fit) for fit in self.fit.imputed_fits]

    @property
    def adjective(self) -> str:  # type: ignore[override]
        return self._averages[0].adjective

    @property
    def notes(self) -> list[str]:
        return self._averages[0].notes

    def answer(
        self, question: Callable[[Average], tuple[float, Floats]], link: Link = LINKS["identity"]
    ) -> tuple[float, Floats]:
        values, gradients = zip(*map(question, self._averages))
        pooled = OnLinkScale.of(np.array(values)[:, None], link)
        stretched = [gradient * stretch for gradient, stretch in zip(gradients, pooled.stretches[:, 0])]
        return float(pooled.values[0]), joined_gradient(stretched, pooled.linearised[:, 0])

    def at(self, fixed: Fixed, outcome: Outcome) -> tuple[float, Floats]:
        return self.answer(lambda own: own.at(fixed, outcome), pooling_link(self.fit.equation, outcome))

    def own_limits(self, fixed: Fixed, outcome: Outcome, level: float) -> tuple[float, float] | None:
        return None
