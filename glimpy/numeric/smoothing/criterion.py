"""The restricted likelihood of some penalties, under a quadratic approximation to the deviance.

With H the information and S the sum of the penalties, -2 log of it is, by Laplace's method (Wood, 2011),

    (D + β'Sβ) / φ + log det (H + S) - log det S + the terms in φ alone,

at the β that minimises D + β'Sβ. Its arguments ρ are the logarithms of the penalties' sizes. It reads no data.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information, NotPositive
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy

_LONGEST_STEP = 4.0
"""In ρ. The effective d.f. go from a tenth of their range to nine tenths over about this much."""
_MOST_STEPS = 100
_FLAT = 1e-7
"""A slope in ρ. On the way to a straight line, it is about the d.f. that the curve still has."""


class Local(NamedTuple):
    """The deviance, with no penalty, and its derivatives at some coefficients. `on_edge` if those rest on the
    boundary of the valid means, where the score is not that of a free minimum."""

    coefficients: Floats
    deviance: float
    score: Floats
    gram: Gram
    on_edge: bool = False


class Bend(NamedTuple):
    """Curvature in ρ, about a `centre`, that the approximation has been found to lack."""

    centre: Floats
    hessian: Floats

    def learnt(self, moved_to: Floats, missed: Floats) -> "Bend":
        """The least change that accounts for a `missed` part of the gradient there (Powell's symmetric update)."""
        move = moved_to - self.centre
        along = move / (move @ move)
        change = np.outer(missed, along) + np.outer(along, missed) - (missed @ move) * np.outer(along, along)
        return Bend(moved_to, self.hessian + change)


class Approximation(NamedTuple):
    """Each row of `penalties` is the diagonal of one. `pull` is the gradient of log det (H + S) in the coefficients.

    The scale is fixed at `scale`, unless there are `scale_df`; then it moves with the penalised deviance.
    """

    local: Local
    penalties: Floats
    scale: float = 1.0
    scale_df: float = 0.0
    pull: Floats | None = None
    bend: Bend | None = None

    def at(self, log_sizes: Floats) -> "Point | None":
        try:
            point = Point(self, log_sizes)
        except NotPositive:
            return None
        return point if math.isfinite(point.value) else None


def _form(gram: Gram, step: Floats) -> float:
    ordinary, absorbed = step[: len(gram.matrix)], step[len(gram.matrix) :]
    return float(ordinary @ gram.matrix @ ordinary + absorbed @ (2 * gram.cross @ ordinary + gram.diagonal * absorbed))


class Point:
    """The criterion at one ρ. `parts` are the diagonals of the penalties at their sizes."""

    def __init__(self, approximation: Approximation, log_sizes: Floats):
        self.approximation, self.log_sizes, local = approximation, log_sizes, approximation.local
        self.parts = approximation.penalties * np.exp(log_sizes)[:, None]
        self.total = self.parts.sum(axis=0)
        self.penalty = Quadratic.diagonal(self.total, len(local.gram.matrix))
        self.information: Information = self.penalty.stiffened(local.gram).factorise()
        score = local.score - self.total * local.coefficients
        self.step = self.information.solve(score)
        self.decrement = float(score @ self.step)
        self.coefficients = local.coefficients + self.step
        self.deviance = local.deviance - 2 * float(local.score @ self.step) + _form(local.gram, self.step)
        self.penalised_deviance = self.deviance + float(self.total @ self.coefficients**2)

    def information_with(self, gram: Gram) -> Information:
        """The penalised information under other weights; this point's own where that is not positive definite."""
        try:
            return self.penalty.stiffened(gram).factorise()
        except NotPositive:
            return self.information

    @lazy
    def determinants(self) -> float:
        root, variances = self.information.root, self.information.variances
        of_inverse = 2 * np.log(np.abs(root.diagonal())).sum() + np.log(variances[variances > 0]).sum()
        moved = 0.0 if self.approximation.pull is None else self.approximation.pull @ self.step
        if bend := self.approximation.bend:
            moved += (self.log_sizes - bend.centre) @ bend.hessian @ (self.log_sizes - bend.centre) / 2
        return float(moved - of_inverse - np.log(self.total[self.total > 0]).sum())

    @lazy
    def value(self) -> float:
        if not (df := self.approximation.scale_df):
            return self.penalised_deviance / self.approximation.scale + self.determinants
        return df * math.log(self.penalised_deviance) + self.determinants if self.penalised_deviance > 0 else math.inf

    @lazy
    def moves(self) -> Floats:
        """The derivatives of the coefficients, in a row for each ρ."""
        return -np.array([self.information.solve(part * self.coefficients) for part in self.parts])

    def _traces(self) -> tuple[Floats, Floats]:
        """tr(A Sj) and tr(A Sj A Sk), for A the inverse of H + S. At most one penalty is on the absorbed levels."""
        root, own = self.information.root, self.information.variances
        ordinary, inverse = self.parts[:, : len(root)], root @ root.T
        single, double = ordinary @ inverse.diagonal(), ordinary @ inverse**2 @ ordinary.T
        for index in np.flatnonzero(self.parts[:, len(root) :].any(axis=1)):
            sizes, levels = self.parts[index, len(root) :], full_root(self.information)[len(root) :]
            inner, shared = levels.T @ (levels * sizes[:, None]), np.sum(levels**2, axis=1)
            between = ordinary @ np.sum((root @ inner) * root, axis=1)
            single[index] += sizes @ (own + shared)
            double[index] += between
            double[:, index] += between
            double[index, index] += np.sum(inner**2) + sizes**2 @ (own * (own + 2 * shared))
        return single, double

    @lazy
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""
        approximation, parts, moves = self.approximation, self.parts, self.moves
        df, (single, double) = approximation.scale_df, self._traces()
        scale = self.penalised_deviance / df if df else approximation.scale
        shares = parts / np.where(self.total > 0, self.total, 1)
        squares = parts @ self.coefficients**2 / scale
        gradient = squares + single - shares.sum(axis=1)
        hessian = 2 * (parts * self.coefficients) @ moves.T / scale - double + shares @ shares.T
        if df:
            hessian -= np.outer(squares, squares) / df
        if approximation.pull is not None:
            gradient += moves @ approximation.pull
            turned = (parts * self.information.solve(approximation.pull)) @ moves.T
            hessian -= turned + turned.T
        hessian += np.diag(gradient)
        if bend := approximation.bend:
            return gradient + bend.hessian @ (self.log_sizes - bend.centre), hessian + bend.hessian
        return gradient, hessian


def minimised(start: Point, lowest: Floats, highest: Floats) -> Point:
    """By Newton's method, within bounds on ρ. Where the criterion curves the wrong way, the step is still downhill."""
    here = start
    for _ in range(_MOST_STEPS):
        gradient, hessian = here.derivatives
        has_room = np.where(gradient > 0, here.log_sizes > lowest, here.log_sizes < highest)
        if not (free := has_room & (np.abs(gradient) > _FLAT)).any():
            break
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        along = gradient[free] @ vectors
        step = np.zeros(len(gradient))
        step[free] = -vectors @ (along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + 1e-300))
        noise = 1e-14 * (abs(here.value) + 1e3)
        for halvings in range(20):
            trial = here.approximation.at(np.clip(here.log_sizes + step / 2**halvings, lowest, highest))
            if trial and trial.value <= here.value + noise:
                break
        else:
            break
        if halvings and trial.value > here.value - noise:
            break
        here = trial
    return here
