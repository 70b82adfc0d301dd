"""The augmented GLM, in which random effects are extra observations (Lee and Nelder, 2001).

Each effect v is a pseudo-observation ψ from an ordinary family, with linear predictor v and scale λ. Its row of the
design is an indicator, so it adds only to the diagonal of the information.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import Gram, Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.distributions import families
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.mixed.responses import SERIES_SCALE, Normaliser, Responses, Rows, gamma_normaliser
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special


def _normal_normaliser(scale: Floats) -> Normaliser:
    return Normaliser(-np.log(2 * math.pi * scale) / 2, np.zeros_like(scale))


def _beta_normaliser(scale: Floats) -> Normaliser:
    shape = 0.5 / scale
    log = -special.betaln(shape, shape) - shape * math.log(4)
    excess = 1 + 4 * shape * (special.digamma(shape) - special.digamma(2 * shape) + math.log(2))
    series = _normal_normaliser(4 * scale).log - scale / 4, -scale / 2
    return Normaliser(*np.where(scale < SERIES_SCALE, series, (log, excess)))


class Distribution(NamedTuple):
    """The log density of an effect v is c(λ) - d(ψ, v)/2λ, for the `family`'s deviance d and the `normaliser` c."""

    family: families.Family
    link: Link
    psi: float
    normaliser: Callable[[Floats], Normaliser]


DISTRIBUTIONS = {
    "NORMAL": Distribution(families.NORMAL, LINKS["identity"], 0.0, _normal_normaliser),
    "GAMMA": Distribution(families.POISSON, LINKS["log"], 1.0, gamma_normaliser),
    "BETA": Distribution(families.BINOMIAL, LINKS["logit"], 0.5, _beta_normaliser),
    "INVERSE": Distribution(families.GAMMA, LINKS["log"], 1.0, gamma_normaliser),
}
CONJUGATES = {"Normal": "NORMAL", "Poisson": "GAMMA", "binomial": "BETA", "gamma": "INVERSE"}


class RandomPart:
    """A random term: the `part` of the design with a column for each level, and the design over those for log λ."""

    def __init__(self, part: Part, distribution: Distribution, dispersion: Design):
        self.part, self.distribution, self.dispersion, self.levels = part, distribution, dispersion, part.cells.number
        psi = np.full(self.levels, distribution.psi)
        self.pseudo = Problem(dispersion, distribution.family, distribution.link, psi)


class Layout:
    """The augmented design: the random terms' columns and then the fixed ones, with the largest random factor absorbed.

    In that order, the leading block of the information's triangular root is the root for the random effects alone.
    `places` are the positions of each term's effects among the coefficients, and `fixed` those of the fixed effects.
    """

    def __init__(self, fixed: Design, randoms: Sequence[RandomPart], like: "Layout | None" = None):
        self.randoms = randoms
        plain = [random for random in randoms if random.part.variate is None]
        largest = max(plain, key=lambda random: random.levels, default=None)
        others = [random.part for random in randoms if random is not largest]
        absorbed = largest.part if largest else fixed.absorbed
        self.design: Design = Design([*others, *fixed.parts], fixed.rows, absorbed, like.design if like else fixed)
        self.leading = sum(part.cells.number for part in others)
        self.fixed = np.arange(self.leading, self.design.width if largest else self.design.size)
        self.places: list[Ints] = []
        start = 0
        for random in randoms:
            self.places.append(np.arange(random.levels) + (self.design.width if random is largest else start))
            start += 0 if random is largest else random.levels

    def pseudo_rows(self, coefficients: Floats, scales: Sequence[Floats]) -> list[Rows]:
        terms = zip(self.randoms, self.places, scales)
        return [Responses(random.pseudo, scale).at(coefficients[place]) for random, place, scale in terms]

    def scatter(self, pieces: Sequence[Floats]) -> Floats:
        """Puts values for each term's levels into one vector over all the coefficients."""
        whole = np.zeros(self.design.size)
        for place, piece in zip(self.places, pieces):
            whole[place] = piece
        return whole

    def penalised(self, gram: Gram, weights: Sequence[Floats]) -> Gram:
        """Adds the pseudo-observations' `weights` to the data's X'WX."""
        diagonal, width = self.scatter(weights), self.design.width
        return Gram(gram.matrix + np.diag(diagonal[:width]), gram.cross, gram.diagonal + diagonal[width:])

    def expected_information(self, gram: Gram, pseudo: Sequence[Rows]) -> Information:
        penalised = self.penalised(gram, [rows.expected for rows in pseudo])
        return ridged_information(self.design, Sums(0.0, np.zeros(0), penalised))

    def random_block(self, information: Information) -> Information:
        """Returns the information for the random effects with the fixed ones held. Its solves leave those at 0."""
        return information._replace(root=information.root[:, : self.leading])

    def log_density(self, pseudo: Sequence[Rows]) -> float:
        """Returns the log density of the random effects."""
        return sum(
            float(np.sum(random.distribution.normaliser(rows.responses.scales).log - rows.deviance / 2))
            for random, rows in zip(self.randoms, pseudo)
        )


def coefficient_variances(information: Information) -> Floats:
    of_levels = np.concatenate([np.zeros(len(information.root)), information.variances])
    return np.asarray(np.sum(full_root(information) ** 2, axis=1) + of_levels)


def half_log_determinant(information: Information) -> float:
    """Returns ½ log det(H/2π), by which Laplace's approximation adjusts a profile likelihood."""
    pivots = np.concatenate([np.diag(information.root) ** 2, information.variances[information.variances > 0]])
    return float(-np.sum(np.log(2 * np.pi * pivots)) / 2)


@dataclass(frozen=True, eq=False)
class Augmented(Problem):
    """The augmented GLM, whose deviance is -2h but for a constant. `scales` are those of the random terms."""

    layout: Layout | None = None
    scales: Sequence[Floats] = ()

    @classmethod
    def of(cls, problem: Problem, layout: Layout, offset: Floats, scales: Sequence[Floats]) -> "Augmented":
        """Here `scales` begins with those of the data."""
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
        deviance = sums.deviance + sum(float(rows.deviance.sum()) for rows in pseudo)
        if not math.isfinite(deviance):
            return Sums(math.inf, sums.score)
        score = sums.score + self.layout.scatter([rows.score for rows in pseudo])
        weights = [rows.weights(observed=curvature != "expected") for rows in pseudo]
        return Sums(deviance, score, sums.gram and self.layout.penalised(sums.gram, weights))
