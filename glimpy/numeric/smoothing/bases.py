"""Cubic regression splines, written so that the penalty on their curvature is diagonal.

A spline is given by its values at the knots, and its roughness is the integral of its squared second derivative. The
basis is an orthogonal rotation of those values: the straight line, then the eigenvectors of the roughness. Any sum of
such penalties is diagonal too, so its determinant is exact however much the smoothing parameters differ.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.expansions import piecewise_cubics
from glimpy.numeric.support.arrays import Floats

_GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
"""The two Gauss-Legendre nodes on (0, 1), which integrate a squared second derivative exactly."""
_SAME = 1e-9
"""Values within this share of the range count as one, since two knots so close would leave no correct digits."""
MeanOf = Callable[[Callable[[Floats], Floats]], Floats]
"""Takes a function of the variate, and gives its mean over the units."""


class Margin(NamedTuple):
    """The marginal basis of one variate. Each column of `mixtures` has one basis function's values at the knots, and
    `roughness` is the diagonal of the penalty. The spline is periodic if it `is_cyclic`, and otherwise natural."""

    knots: tuple[float, ...]
    is_cyclic: bool
    mixtures: Floats
    roughness: Floats

    @classmethod
    def of(
        cls, x: Floats, size: int, period: float = 0.0, centred: bool = True, mean_of: MeanOf | None = None
    ) -> "Margin":
        """Its knots are at quantiles of the distinct values. If it is not `centred`, the constant comes first.

        Where `x` holds only the distinct values, `mean_of` gives means over the units.
        """
        ordered = np.sort(x % period if period else x)
        ends = np.concatenate([[0], ordered, [period]]) if period else ordered
        distinct = ends[np.append(True, np.diff(ends) > _SAME * (ends[-1] - ends[0]))]
        knots = np.interp(
            np.linspace(0, len(distinct) - 1, min(size, len(distinct))), np.arange(len(distinct)), distinct
        )
        knots[-1] = ends[-1]
        values = np.eye(len(knots) - bool(period))
        plain = cls(tuple(knots.tolist()), bool(period), np.vstack([values, values[:1]]) if period else values, knots)
        # The rotation's first columns span the centring constraint and the straight line.
        lead = [np.ones(len(knots)) if not centred else mean_of(plain.columns) if mean_of else plain._means(ordered)]
        if not period:
            lead.append(plain._scaled(knots) - (mean_of(plain._scaled) if mean_of else plain._scaled(ordered.mean())))
        rotation = np.linalg.qr(np.array(lead).T, mode="complete")[0]
        straight, others = rotation[:, int(centred) : len(lead)], rotation[:, len(lead) :]
        _, singular_values, directions = np.linalg.svd(plain._curvatures() @ others, full_matrices=False)
        mixtures = plain.mixtures @ np.hstack([straight, others @ directions[::-1].T])
        return plain._replace(
            mixtures=mixtures, roughness=np.append(np.zeros(straight.shape[1]), singular_values[::-1] ** 2)
        )

    def _scaled(self, x: Floats) -> Floats:
        return (x - self.knots[0]) / (self.knots[-1] - self.knots[0])

    @property
    def _unit_knots(self) -> Floats:
        return self._scaled(np.array(self.knots))

    def _pieces(self) -> Floats:
        """The coefficients of 1, t, t² and t³, where t is the distance from the knot before; by interval and column.

        The second derivatives γ at the knots solve Bγ = the changes in the chords' slopes (Green and Silverman, 1994,
        section 2.1). They are 0 at the ends of a natural spline, and the same at both ends of a periodic one.
        """
        gaps, identity = np.diff(self._unit_knots)[:, None], np.eye(len(self.knots))
        left, right = identity[:-1], identity[1:]
        chords = np.diff(self.mixtures, axis=0) / gaps
        band = (left.T @ (gaps * (2 * left + right)) + right.T @ (gaps * (left + 2 * right))) / 6
        free = np.vstack([identity[:-1, :-1], identity[0, :-1]]) if self.is_cyclic else identity[:, 1:-1]
        second = free @ np.linalg.solve(free.T @ band @ free, free.T @ (left - right).T @ chords)
        slopes = chords - gaps * (2 * second[:-1] + second[1:]) / 6
        return np.array([self.mixtures[:-1], slopes, second[:-1] / 2, np.diff(second, axis=0) / (6 * gaps)])

    def _slopes_at_knots(self, pieces: Floats) -> Floats:
        gap, (_, linear, quadratic, cubic) = 1 - self._unit_knots[-2], pieces[:, -1]
        return np.vstack([pieces[1], linear + gap * (2 * quadratic + 3 * gap * cubic)])

    def _curvatures(self) -> Floats:
        """A matrix C of weighted second derivatives, such that the penalty is C'C."""
        gaps, (*_, quadratic, cubic) = np.diff(self._unit_knots)[:, None], self._pieces()
        return np.vstack([(2 * quadratic + 6 * cubic * node * gaps) * np.sqrt(gaps / 2) for node in _GAUSS])

    def _means(self, ordered: Floats) -> Floats:
        """The mean of each basis function over the sorted data, from the sums of powers within each interval."""
        knots, x = self._unit_knots, self._scaled(ordered)
        bounds = [0, *np.searchsorted(x, knots[1:-1]), len(x)]
        gaps = (x[start:end] - knot for (start, end), knot in zip(pairwise(bounds), knots))
        powers = np.array([(len(gap), gap.sum(), gap @ gap, (gap * gap) @ gap) for gap in gaps])
        return np.asarray(np.einsum("pic,ip->c", self._pieces(), powers) / len(x))

    @property
    def cubics(self) -> Floats:
        """The basis as `piecewise_cubics` takes it, for a variate that is scaled to run from 0 to 1 over the knots."""
        pieces, lines = self._pieces(), np.zeros((4, 2, self.mixtures.shape[1]))
        lines[0], lines[1] = self.mixtures[[0, -1]], self._slopes_at_knots(pieces)[[0, -1]]
        return np.concatenate([lines[:, :1], pieces, lines[:, 1:]], axis=1).transpose(2, 0, 1)

    def columns(self, x: Floats) -> Floats:
        return piecewise_cubics(
            self._unit_knots, self.cubics, self._scaled(x % self.knots[-1] if self.is_cyclic else x)
        )

    def rising(self) -> Floats:
        """The matrix A for which Aβ ≥ 0 makes the spline non-decreasing: at both ends of each interval, the slope lies
        between 0 and three times the chord's (Hyman, 1983)."""
        slopes = self._slopes_at_knots(self._pieces())
        chords = np.diff(self.mixtures, axis=0) / np.diff(self._unit_knots)[:, None]
        return np.vstack([slopes, 3 * chords - slopes[:-1], 3 * chords - slopes[1:]])


class Smooth(NamedTuple):
    """`size` knots are asked for. It is cyclic if it has a `period`, and monotone if it has a `direction`.

    It has no columns until it has `learnt` its margins. With two, it is their tensor product, less the `centres`.
    """

    size: int
    period: float = 0.0
    direction: int = 0
    margins: tuple[Margin, ...] = ()
    centres: Floats = np.zeros(0)

    def learnt(self, x: Floats) -> "Smooth":
        """Places the knots, and centres each column over these values."""
        if x.ndim == 1:
            return self._replace(margins=(Margin.of(x, self.size, self.period),))
        first, second = margins = tuple(Margin.of(row, self.size, centred=False) for row in x)
        means = first.columns(x[0]) @ second.columns(x[1]).T / x.shape[1]
        return self._replace(margins=margins, centres=means.ravel()[1:])

    @property
    def penalties(self) -> list[Floats]:
        """The diagonal of the penalty for each margin."""
        if len(self.margins) == 1:
            return [self.margins[0].roughness]
        first, second = (margin.roughness for margin in self.margins)
        return [np.repeat(first, len(second))[1:], np.tile(second, len(first))[1:]]

    @property
    def suffixes(self) -> list[str]:
        return [f"({column + 1})" for column in range(len(self.penalties[0]))]

    def columns(self, x: Floats) -> list[Floats]:
        if len(self.margins) == 1:
            return list(self.margins[0].columns(x))
        first, second = (margin.columns(row) for margin, row in zip(self.margins, x))
        products = (first[:, None] * second).reshape(-1, x.shape[1])[1:]
        products -= self.centres[:, None]
        return list(products)
