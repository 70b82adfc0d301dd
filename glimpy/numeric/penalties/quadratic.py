"""A quadratic penalty: β'Sβ is added to the deviance, for any symmetric S with no negative eigenvalue."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.support.arrays import Floats


class Quadratic(NamedTuple):
    """`matrix` is S for the ordinary columns, and `of_levels` its diagonal for any absorbed levels."""

    matrix: Floats
    of_levels: Floats | float = 0.0

    @classmethod
    def diagonal(cls, values: Floats, width: int) -> "Quadratic":
        """The first `width` values are of the ordinary columns."""
        return cls(np.diag(values[:width]), values[width:])

    def gradient(self, coefficients: Floats) -> Floats:
        """Sβ, which is half of it."""
        width = len(self.matrix)
        return np.append(self.matrix @ coefficients[:width], self.of_levels * coefficients[width:])

    def value(self, coefficients: Floats) -> float:
        return float(coefficients @ self.gradient(coefficients))

    def added_to(self, sums: Sums, coefficients: Floats) -> Sums:
        """The deviance gains β'Sβ, the score loses Sβ, and the information gains S.

        The rows' weights are dropped, since they alone no longer give the information.
        """
        pull = self.gradient(coefficients)
        return Sums(
            sums.deviance + float(coefficients @ pull), sums.score - pull, sums.gram and self.stiffened(sums.gram)
        )

    def stiffened(self, gram: Gram) -> Gram:
        return gram._replace(matrix=gram.matrix + self.matrix, diagonal=gram.diagonal + self.of_levels)

    def effective_parameters(self, root: Floats) -> float:
        """The trace of (X'WX + S)⁻¹ X'WX over the ordinary columns, where that inverse is `root @ root.T`."""
        ordinary = root[: len(self.matrix)]
        return float(root.shape[1] - np.sum(ordinary * (self.matrix @ ordinary)))
