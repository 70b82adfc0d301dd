"""The marginal likelihood of a heavy-tailed response with one random effect for each level, by the trapezoidal rule.

Under Student's t a level's posterior can have a flat top or several modes. Laplace's approximation then has spurious
peaks and jumps, and adaptive quadrature misses modes. The trapezoidal rule needs no mode, and for a smooth integrand
each halving of its spacing at least squares its error (Trefethen and Weideman, 2014).

The score is the posterior mean of the score given the effects. The information is the posterior mean of theirs, less
the posterior variance of that score (Louis, 1982).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from glimpy.numeric.laplace.effects import Effects, sums_by
from glimpy.numeric.likelihood.independent_units import Densities, UnitLikelihood
from glimpy.numeric.likelihood.marginal import Marginal, Posterior, with_variances_determined
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse

_FIRST_SPACING, _FIRST_NODES = 0.5, np.arange(-24, 25)
"""The first grid reaches 12 standard deviations of the effects."""
_MOST_HALVINGS = 14
_SETTLED = 1e-6
"""A log integral that a halving changes by less than this is then right to about 12 digits."""
_NEGLIGIBLE = 30.0
"""A node is dropped if its log integrand is this far below the greatest of its level."""
_UNITS_IN_A_BATCH = 2000
"""Whole levels are taken about this many units at a time, since each unit is repeated at each node."""


@runtime_checkable
class OfAnyRows(Protocol):
    """Densities that can be found for any rows, which may be repeated. Only the first predictor varies among them."""

    has_heavy_tails: bool

    def logs_of(self, rows: Ints, eta: Floats, others: list[Floats]) -> Floats: ...

    def densities_of(self, rows: Ints, eta: Floats, others: list[Floats]) -> Densities: ...


class _Nodes(NamedTuple):
    """Values of the standardised effect, in the order of their `levels`, with their posterior probabilities."""

    levels: Ints
    effects: Floats
    probabilities: Floats


class _Moments(NamedTuple):
    """The score and information; and each level's posterior mean, its variance, and its covariance with the score."""

    score: Floats
    information: Floats
    means: Floats
    variances: Floats
    covariances: Floats


class TrapezoidalMarginal(Marginal):
    conditional: UnitLikelihood
    densities: OfAnyRows
    batches: list[Ints]
    _order: Ints
    _sizes: Ints
    _firsts: Ints
    method = "the trapezoidal rule, since the tails are heavy"

    def __init__(self, conditional: UnitLikelihood, effects: Effects):
        super().__init__(conditional, effects)
        self.densities, codes = cast(OfAnyRows, conditional.densities), effects.places[0]
        self._order, self._sizes = np.argsort(codes, kind="stable"), np.bincount(codes, minlength=effects.size)
        self._firsts = np.cumsum(self._sizes) - self._sizes
        ends = np.flatnonzero(np.diff(self._firsts // _UNITS_IN_A_BATCH)) + 1
        self.batches = np.split(np.arange(effects.size), ends)

    @staticmethod
    def suits(likelihood: UnitLikelihood, effects: Effects) -> bool:
        densities: object = likelihood.densities
        return len(effects.columns) == 1 and isinstance(densities, OfAnyRows) and densities.has_heavy_tails

    def units_in(self, levels: Ints) -> tuple[Ints, Ints]:
        """Returns the rows of each of these levels in turn, and for each row the place of its level among them."""
        sizes = self._sizes[levels]
        places = np.repeat(np.arange(len(levels)), sizes)
        return self._order[np.arange(len(places)) + (self._firsts[levels] - np.cumsum(sizes) + sizes)[places]], places

    def at(self, coefficients: Floats) -> "_Evaluation":
        return _Evaluation(self, coefficients)

    def posterior(self, coefficients: Floats) -> Posterior:
        """The posterior mean stands for the mode."""
        at = self.at(coefficients)
        moments, own = at.moments, self.conditional.size
        return Posterior(moments.means, -moments.covariances[:, :own], [moments.variances[None, None]], at.deviance)


def _halved(levels: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Returns the nodes at half the spacing, as far as the neighbours of these. A node is so many steps from 0."""
    near = (2 * steps[:, None] + np.arange(-2, 3)).ravel()
    span = 2 * int(np.abs(near).max()) + 1
    levels, shifted = np.divmod(np.unique(np.repeat(levels, 5) * span + near + span // 2), span)
    return levels, shifted - span // 2


class _Evaluation:
    def __init__(self, marginal: TrapezoidalMarginal, coefficients: Floats):
        own, entries = np.split(coefficients, [marginal.conditional.size])
        self._marginal, (self._eta, *self._others) = marginal, marginal.conditional.etas(own)
        self._deviation = float((entries if marginal.held is None else marginal.held)[0])
        self._nodes: list[_Nodes] = []
        deviance = -2 * sum(self._log_integral(batch) for batch in marginal.batches)
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    def _log_integrands(self, levels: Ints, effects: Floats) -> Floats:
        marginal, (rows, nodes) = self._marginal, self._marginal.units_in(levels)
        eta = self._eta[rows] + self._deviation * marginal.effects.columns[0, rows] * effects[nodes]
        logs = marginal.conditional.weights[rows] * marginal.densities.logs_of(rows, eta, self._others)
        totals = sums_by(nodes, logs, len(levels)) - (effects**2 + math.log(2 * math.pi)) / 2
        return np.where(np.isnan(totals), -np.inf, totals)

    def _log_integral(self, batch: Ints) -> float:
        """Halves the spacing for each level until its integral has settled, and keeps those last nodes."""
        levels: Ints = np.repeat(batch, len(_FIRST_NODES))
        steps: Ints = np.tile(_FIRST_NODES, len(batch))
        integrals, spacing, kept = np.full(len(batch), np.inf), _FIRST_SPACING, []
        for halvings in range(_MOST_HALVINGS + 1):
            logs, places = self._log_integrands(levels, spacing * steps), levels - batch[0]
            firsts = np.flatnonzero(np.diff(places, prepend=-1))
            found = np.logaddexp.reduceat(logs, firsts)
            if not np.isfinite(found).all():
                return math.nan
            before, integrals = integrals, integrals.copy()
            integrals[places[firsts]] = found + math.log(spacing)
            shares = logs + math.log(spacing) - integrals[places]
            is_settled: Bools = (np.abs(integrals - before) < _SETTLED)[places] | (halvings == _MOST_HALVINGS)
            done, unsettled = (shares > -_NEGLIGIBLE) & is_settled, (shares > -_NEGLIGIBLE) & ~is_settled
            kept.append((levels[done], spacing * steps[done], np.exp(shares[done])))
            if not unsettled.any():
                break
            (levels, steps), spacing = _halved(levels[unsettled], steps[unsettled]), spacing / 2
        self._nodes.append(_Nodes(*map(np.concatenate, zip(*kept))))
        return float(integrals.sum())

    def _moments_of(self, batch: Ints, nodes: _Nodes) -> _Moments:
        marginal, likelihood = self._marginal, self._marginal.conditional
        (rows, places), levels = marginal.units_in(nodes.levels), nodes.levels - batch[0]
        units, copies = np.unique(rows, return_inverse=True)
        # The entry of Λ is a last coefficient in the first predictor, and this is its column.
        column = marginal.effects.columns[0, rows] * nodes.effects[places]
        densities = marginal.densities.densities_of(rows, self._eta[rows] + self._deviation * column, self._others)
        weights, size = likelihood.weights[rows], likelihood.size + 1
        designs = [(design.dense(units), own) for design, own, *_ in likelihood.predictors]

        scores = np.zeros((len(levels), size))
        for (x, own), slopes in zip(designs, densities.slopes):
            scores[:, own] += sparse.coo_matrix((weights * slopes, (places, copies)), (len(levels), len(units))) @ x
        scores[:, -1] = sums_by(places, weights * densities.slopes[0] * column, len(levels))

        half = np.zeros((size, size))
        for first, second, curvature in densities.curvatures():
            (one, of_one), (other, of_other) = designs[first], designs[second]
            shares = weights * nodes.probabilities[places] * curvature
            half[of_one, of_other] += (one.T * sums_by(copies, shares, len(units))) @ other / (1 + (first == second))
            if first == 0:
                half[-1, of_other] += sums_by(copies, shares * column, len(units)) @ other
                half[-1, -1] += (second == 0) * (shares @ column**2) / 2

        averaging = sparse.csr_matrix(
            (nodes.probabilities, (levels, np.arange(len(levels)))), (len(batch), len(levels))
        )
        mean_scores, means = averaging @ scores, averaging @ nodes.effects
        scores, effects = scores - mean_scores[levels], nodes.effects - means[levels]
        information = half + half.T - (scores.T * nodes.probabilities) @ scores
        variances, covariances = averaging @ effects**2, averaging @ (scores * effects[:, None])
        return _Moments(mean_scores.sum(axis=0), information, means, variances, covariances)

    @lazy
    def moments(self) -> _Moments:
        scores, informations, *of_levels = zip(*map(self._moments_of, self._marginal.batches, self._nodes))
        return _Moments(np.sum(scores, axis=0), np.sum(informations, axis=0), *map(np.concatenate, of_levels))

    @property
    def score(self) -> Floats:
        return self.moments.score[: self._marginal.size]

    @lazy
    def information(self) -> Floats:
        own = slice(self._marginal.size)
        return with_variances_determined(self.moments.information[own, own].copy(), self._marginal.conditional.size)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        raise NotImplementedError("units that share a random effect have no scores of their own")
