"""Orthogonal polynomials, and contrasts for factors."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats


class Recurrence(NamedTuple):
    """Orthogonal polynomials by the three-term recurrence, as in R's poly:

    p(k+1) = ((x - centres[k]) p(k) - norms[k] p(k-1)) / norms[k+1], from p(0) = 1 / norms[0].
    """

    centres: tuple[float, ...]
    norms: tuple[float, ...]

    @classmethod
    def orthogonal_on(cls, x: Floats, degree: int, counts: Floats | None = None) -> "Recurrence":
        """Each polynomial has mean 0 and sum of squares 1 over `x`, whose values have the frequencies `counts`."""
        centres, norms = [], [float(np.sqrt(len(x) if counts is None else counts.sum()))]
        # Every column carries the roots of the counts, so that its plain sums of squares are the weighted ones.
        before, current = 0 * x, (0 * x + 1 if counts is None else np.sqrt(counts)) / norms[0]
        for _ in range(degree):
            centres.append(float(x @ current**2))
            following = (x - centres[-1]) * current - norms[-1] * before
            norms.append(float(np.linalg.norm(following)))
            before, current = current, following / norms[-1]
        return cls(tuple(centres), tuple(norms))

    @property
    def suffixes(self) -> list[str]:
        return [f"<{degree + 1}>" for degree in range(len(self.centres))]

    def columns(self, x: Floats) -> list[Floats]:
        columns: list[Floats] = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for centre, norm, following in zip(self.centres, self.norms, self.norms[1:]):
            columns.append(((x - centre) * columns[-1] - norm * columns[-2]) / following)
        return columns[2:]


def contrast_matrix(kind: str, levels: int) -> Floats:
    """The SUM, HELMERT or POLYNOMIAL contrasts, as R defines them."""
    if kind == "SUM" or levels < 2:
        return np.vstack([np.eye(levels - 1), -np.ones(levels - 1)])
    if kind == "HELMERT":
        return np.eye(levels, levels - 1, -1) * np.arange(1, levels) - np.triu(np.ones((levels, levels - 1)))
    # The three-term recurrence loses orthogonality at high degrees, so each column is made orthogonal anew.
    scores = np.linspace(-1, 1, levels)
    matrix = np.full((levels, levels), levels**-0.5)
    for degree in range(1, levels):
        column, earlier = scores * matrix[:, degree - 1], matrix[:, :degree]
        for _ in range(2):
            column = column - earlier @ (column @ earlier)
        matrix[:, degree] = column / np.linalg.norm(column)
    return matrix[:, 1:]
