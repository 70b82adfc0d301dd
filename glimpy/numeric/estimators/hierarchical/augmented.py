"""Random effects as extra observations (Lee and Nelder, 2001).

Each effect v is a pseudo-observation ψ from an ordinary family, with linear predictor v and scale λ. Its
row of the design is an indicator, so it adds only to the diagonal of the information.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.distributions import families
from glimpy.numeric.distributions.links import LINKS, Link, Means
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special

_STIRLING = 1e-4
"""Below this λ, the series in λ is more accurate than the difference of gamma functions."""


def _gamma_constant(scale: Floats) -> tuple[Floats, Floats]:
    shape = 1 / scale
    exact = (
        shape * np.log(shape) - shape - special.gammaln(shape),
        1 + 2 * shape * (special.digamma(shape) - np.log(shape)),
    )
    series = _normal_constant(scale)[0] - scale / 12, -scale / 6
    return np.where(scale < _STIRLING, series[0], exact[0]), np.where(scale < _STIRLING, series[1], exact[1])


def _normal_constant(scale: Floats) -> tuple[Floats, Floats]:
    return -np.log(2 * math.pi * scale) / 2, np.zeros_like(scale)


def _beta_constant(scale: Floats) -> tuple[Floats, Floats]:
    a = 0.5 / scale
    exact = (
        -special.betaln(a, a) - a * math.log(4),
        1 + 4 * a * (special.digamma(a) - special.digamma(2 * a) + math.log(2)),
    )
    series = _normal_constant(4 * scale)[0] - scale / 4, -scale / 2
    return np.where(scale < _STIRLING, series[0], exact[0]), np.where(scale < _STIRLING, series[1], exact[1])


class Distribution(NamedTuple):
    """The log density of v is c(λ) - d(ψ, v) / 2λ. `constant` gives c, and 1 + 2λc′, which is what the
    exact likelihood adds to the leverage in the dispersion's equation."""

    family: families.Family
    link: Link
    psi: float
    constant: Callable[[Floats], tuple[Floats, Floats]]


DISTRIBUTIONS = {
    "NORMAL": Distribution(families.NORMAL, LINKS["identity"], 0.0, _normal_constant),
    "GAMMA": Distribution(families.POISSON, LINKS["log"], 1.0, _gamma_constant),
    "BETA": Distribution(families.BINOMIAL, LINKS["logit"], 0.5, _beta_constant),
    "INVERSE": Distribution(families.GAMMA, LINKS["log"], 1.0, _gamma_constant),
}
CONJUGATES = {"Normal": "NORMAL", "Poisson": "GAMMA", "binomial": "BETA", "gamma": "INVERSE"}


class RandomPart(NamedTuple):
    """A random term's columns, one for each level, and the design over those levels for its log dispersion."""

    part: Part
    distribution: Distribution
    dispersion: Design


class Rows(NamedTuple):
    """Observations of either kind, with weights and scales applied to all but the `deviance`'s scale.

    `weight_slope` is d log(expected weight) / dη.
    """

    deviance: Floats
    score: Floats
    expected: Floats
    observed: Floats
    weight_slope: Floats

    @classmethod
    def of(
        cls,
        family: families.Family,
        link: Link,
        y: Floats,
        eta: Floats,
        prior: Floats | float,
        scale: Floats,
        unit: float = 1.0,
    ) -> "Rows":
        def log_weight(means: Means) -> Floats:
            return np.log(np.maximum(family.scoring(y, means)[1], 1e-300))

        means, precision = link.means(eta), prior / scale
        score, expected = family.scoring(y, means)
        nudge = 1e-5 * (np.maximum(np.abs(eta), 1e-9 * unit) if link.has_units else 1.0)
        slope = (log_weight(link.means(eta + nudge)) - log_weight(link.means(eta - nudge))) / (2 * nudge)
        slope = np.where(np.abs(slope * nudge) < 1e-14, 0, slope)
        return cls(
            prior * family.deviance(y, means),
            score * precision,
            expected * precision,
            family.observed(y, means) * precision,
            slope,
        )


class Layout:
    """The design with the random terms' columns first, then the fixed; the largest plain one is absorbed.

    With that order, the leading block of the information's triangular root is the root for the random
    effects alone.
    """

    def __init__(self, fixed: Design, randoms: Sequence[RandomPart], like: "Layout | None" = None):
        self.randoms = randoms
        plain = [random for random in randoms if random.part.variate is None]
        largest = max(plain, key=lambda random: random.part.cells.number, default=None)
        others = [random.part for random in randoms if random is not largest]
        absorbed = largest.part if largest else fixed.absorbed
        self.design: Design = Design([*others, *fixed.parts], fixed.rows, absorbed, like.design if like else fixed)
        self.leading = sum(part.cells.number for part in others)
        self.fixed = np.arange(self.leading, self.design.width if largest else self.design.size)
        self.places: list[Ints] = []
        start = 0
        for random in randoms:
            count = random.part.cells.number
            self.places.append(np.arange(count) + (self.design.width if random is largest else start))
            start += 0 if random is largest else count

    def pseudo_rows(self, coefficients: Floats, scales: Sequence[Floats]) -> list[Rows]:
        return [
            Rows.of(d.family, d.link, np.full(len(place), d.psi), coefficients[place], 1.0, scale)
            for d, place, scale in zip((random.distribution for random in self.randoms), self.places, scales)
        ]

    def scatter(self, pieces: Sequence[Floats]) -> Floats:
        """Values for each term's levels, as one vector over all the parameters."""
        whole = np.zeros(self.design.size)
        for place, piece in zip(self.places, pieces):
            whole[place] = piece
        return whole

    def penalised(self, gram: Gram, weights: Sequence[Floats]) -> Gram:
        diagonal, width = self.scatter(weights), self.design.width
        return Gram(gram.matrix + np.diag(diagonal[:width]), gram.cross, gram.diagonal + diagonal[width:])

    def random_block(self, information: Information) -> Information:
        """The information for the random effects with the fixed ones held; its solves leave those at 0."""
        return information._replace(root=information.root[:, : self.leading])


@dataclass(frozen=True, eq=False)
class Augmented(Problem):
    """-2h, as a deviance for the ordinary descent. `scales` are those of the random terms."""

    layout: Layout | None = None
    scales: Sequence[Floats] = ()

    @classmethod
    def of(cls, problem: Problem, layout: Layout, offset: Floats, scales: Sequence[Floats]) -> "Augmented":
        """Here `scales` starts with the data's."""
        weight = problem.weights / scales[0]
        return cls(
            layout.design, problem.family, problem.link, problem.y, weight, offset, problem.trials, layout, scales[1:]
        )

    @property
    def is_linear(self) -> bool:
        return False

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        assert self.layout is not None
        sums, pseudo = (super().evaluate(coefficients, curvature), self.layout.pseudo_rows(coefficients, self.scales))
        deviance = sums.deviance + sum(float(np.sum(rows.deviance / scale)) for rows, scale in zip(pseudo, self.scales))
        if not math.isfinite(deviance):
            return Sums(math.inf, sums.score)
        score = sums.score + self.layout.scatter([rows.score for rows in pseudo])
        weights = [rows.expected if curvature == "expected" else rows.observed for rows in pseudo]
        return Sums(deviance, score, sums.gram and self.layout.penalised(sums.gram, weights))
