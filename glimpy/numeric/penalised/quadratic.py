"""A quadratic penalty: β'Sβ is added to the deviance, for any symmetric S with no negative eigenvalue."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.passes import Sums


class Quadratic(NamedTuple):
    """`matrix` is S, for the ordinary columns. Absorbed levels are never penalised."""

    matrix: Floats

    def value(self, coefficients: Floats) -> float:
        ordinary = coefficients[: len(self.matrix)]
        return float(ordinary @ self.matrix @ ordinary)

    def added_to(self, sums: Sums, coefficients: Floats) -> Sums:
        """The deviance gains β'Sβ, the score loses Sβ, and the information gains S.

        The rows' weights are dropped, since they alone no longer give the information.
        """
        width, score = len(self.matrix), sums.score.copy()
        score[:width] -= self.matrix @ coefficients[:width]
        return Sums(sums.deviance + self.value(coefficients), score, sums.gram and self.stiffened(sums.gram))

    def stiffened(self, gram: Gram) -> Gram:
        return gram._replace(matrix=gram.matrix + self.matrix)

    def effective_parameters(self, root: Floats) -> float:
        """The trace of (X'WX + S)⁻¹ X'WX over the ordinary columns, where that inverse is `root @ root.T`."""
        ordinary = root[: len(self.matrix)]
        return float(root.shape[1] - np.sum(ordinary * (self.matrix @ ordinary)))
