"""The likelihood of random effects on a few mass points (Laird, 1978; Aitkin, 1996, 1999).

With probability πₖ a group is at mass k, which adds Zmₖ to the first predictor of its units. If Lₖ is the group's log
likelihood there, it contributes log Σₖ πₖ exp(Lₖ). By Louis's (1982) formula, the observed information is the posterior
mean of the complete-data information, less the posterior covariance of the complete-data score.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy


def log_sum_exp(logs: Floats) -> Floats:
    """Sums over the first axis."""
    largest = np.nan_to_num(logs.max(axis=0), neginf=0)
    return np.asarray(largest + np.log(np.exp(logs - largest).sum(axis=0)))


class Groups:
    """The units that share a mass. With no `codes`, each unit is a group.

    A unit's log-likelihood is multiplied by its weight `within` its group, and a group's by its entry in `counts`.
    """

    def __init__(self, codes: Ints | None, within: Floats, counts: Floats):
        self.codes, self.within, self.counts = codes, within, counts
        if codes is not None:
            self._order = np.argsort(codes, kind="stable")
            self._firsts = np.flatnonzero(np.diff(codes[self._order], prepend=-1))

    def totals(self, values: Floats) -> Floats:
        """Sums each row of values within the groups, with the units' weights."""
        weighted = values * self.within
        if self.codes is None:
            return weighted
        return np.add.reduceat(np.take(weighted, self._order, axis=-1), self._firsts, axis=-1)

    def at_units(self, values: Floats) -> Floats:
        return values if self.codes is None else np.take(values, self.codes, axis=-1)


class Point(NamedTuple):
    """The `common` coefficients are all those of the component likelihood. The masses have a row of `locations` each,
    and the first of their `logits` is 0."""

    common: Floats
    locations: Floats
    logits: Floats


class MixtureLikelihood:
    """A mixture of `count` copies of the `component` likelihood. The rows of `varying` are the columns of Z, and are
    orthonormal. They take the place of the component's coefficients that are `replaced`, which stay at 0.

    Its coefficients are the component's others, the locations mass by mass, and the logits of all masses but the first.
    Given `memberships`, it is the expected complete-data likelihood, which the M step of the EM algorithm maximises.
    """

    def __init__(self, component: UnitLikelihood, groups: Groups, varying: Floats, replaced: Ints, count: int):
        self.component, self.groups, self.varying, self.replaced = component, groups, varying, replaced
        self.rows, self.typical_weight = component.rows, component.typical_weight
        self.columns = [np.ascontiguousarray(linear.design.dense().T) for linear in component.predictors]
        self.memberships: Floats | None = None
        self._lay_out(count)

    def _lay_out(self, count: int) -> None:
        """Derivatives are first found for every entry of a `Point`, and the coefficients are those that are `free`."""
        common, width = self.component.size, len(self.varying)
        self.count, self.whole_size = count, common + count * (width + 1)
        self.location_places = common + np.arange(count * width).reshape(count, width)
        self.logit_places = np.arange(self.whole_size - count, self.whole_size)
        self.free = np.delete(np.arange(self.whole_size), [*self.replaced, self.logit_places[0]])
        self.size = len(self.free)
        weighted = self.varying * self.component.weights / self.component.predictors[0].unit ** 2
        own, metric = self.component.predictors[0].coefficients, np.zeros((self.whole_size,) * 2)
        metric[:common, :common] = self.component.metric
        for places in self.location_places:
            metric[places, own] = weighted @ self.columns[0].T / count
            metric[own, places] = metric[places, own].T
            metric[np.ix_(places, places)] = weighted @ self.varying.T / count
        metric[self.logit_places, self.logit_places] = self.groups.counts.sum() / count
        self.metric = metric[np.ix_(self.free, self.free)]

    def with_count(self, count: int) -> "MixtureLikelihood":
        other = copy(self)
        other._lay_out(count)
        return other

    def given(self, memberships: Floats) -> "MixtureLikelihood":
        other = copy(self)
        other.memberships = memberships
        return other

    def point(self, coefficients: Floats) -> Point:
        whole = np.zeros(self.whole_size)
        whole[self.free] = coefficients
        return Point(whole[: self.component.size], whole[self.location_places], whole[self.logit_places])

    def coefficients(self, point: Point) -> Floats:
        whole: Floats = np.concatenate([point.common, point.locations.ravel(), point.logits - point.logits[0]])
        return np.take(whole, self.free)

    def at_every_mass(self, start: Floats) -> Floats:
        """Returns the coefficients that give every mass the predictors of the component at its own `start`."""
        common, mean, weights = start.copy(), self.component.predictors[0], self.component.weights
        common[self.replaced] = 0
        left = mean.design.predict((start - common)[mean.coefficients])
        location = self.varying @ (weights * left) / weights.sum()
        return self.coefficients(Point(common, np.tile(location, (self.count, 1)), np.zeros(self.count)))

    def at(self, coefficients: Floats) -> "MixtureEvaluation":
        return MixtureEvaluation(self, self.point(coefficients))

    def moves(self, step: Floats) -> Floats:
        common, locations, logits = self.point(step)
        first, *others = (common[own.coefficients] @ x for own, x in zip(self.component.predictors, self.columns))
        moves = [np.abs(first + locations @ self.varying).max(axis=0), *map(np.abs, others)]
        scaled = [move / linear.unit for move, linear in zip(moves, self.component.predictors)]
        return np.asarray(np.maximum(np.max(scaled, axis=0), np.abs(logits).max()))


class MixtureEvaluation:
    """`log_likelihoods` and the `posterior` probabilities have a row for each mass, and a column for each group."""

    def __init__(self, mixture: MixtureLikelihood, point: Point):
        self._mixture, self.point, groups = mixture, point, mixture.groups
        first, *others = mixture.component.etas(point.common)
        self._densities = [
            mixture.component.densities([eta, *others]) for eta in first + point.locations @ mixture.varying
        ]
        self.log_likelihoods = groups.totals(np.array([densities.log for densities in self._densities]))
        log_masses = point.logits - log_sum_exp(point.logits)
        self.masses, joint = np.exp(log_masses), self.log_likelihoods + log_masses[:, None]
        marginal = log_sum_exp(joint)
        self.posterior = np.exp(joint - marginal)
        given = mixture.memberships
        self._shares = self.posterior if given is None else given
        deviance = -2 * float(groups.counts @ (marginal if given is None else np.sum(given * joint, axis=0)))
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    @lazy
    def _unit_weights(self) -> Floats:
        return self._mixture.groups.at_units(self._shares) * self._mixture.component.weights

    @lazy
    def score(self) -> Floats:
        mixture, score = self._mixture, np.zeros(self._mixture.whole_size)
        for index, (linear, columns) in enumerate(zip(mixture.component.predictors, mixture.columns)):
            if index == 0 or len(columns):
                slopes = self._unit_weights * [densities.slopes[index] for densities in self._densities]
                score[linear.coefficients] += columns @ slopes.sum(axis=0)
            if index == 0:
                score[mixture.location_places] = slopes @ mixture.varying.T
        score[mixture.logit_places] = (self._shares - self.masses[:, None]) @ mixture.groups.counts
        return np.take(score, mixture.free)

    def _complete_information(self) -> Floats:
        mixture, z = self._mixture, self._mixture.varying
        slices, columns = [linear.coefficients for linear in mixture.component.predictors], mixture.columns
        # Each block off the diagonal is entered once, and each on it is halved, so adding the transpose completes them.
        half, summed = np.zeros((mixture.whole_size,) * 2), dict[tuple[int, int], Floats]()
        for densities, weights, places in zip(self._densities, self._unit_weights, mixture.location_places):
            for first, second, curvature in densities.curvatures():
                weighted = weights * curvature
                summed[first, second] = summed.get((first, second), 0) + weighted
                if 0 in (first, second):
                    other = first + second
                    half[places, slices[other]] += (z * weighted) @ columns[other].T
                if first == second == 0:
                    half[places[:, None], places] = (z * weighted) @ z.T / 2
        for (first, second), weighted in summed.items():
            block = (columns[first] * weighted) @ columns[second].T
            half[slices[first], slices[second]] += block / 2 if first == second else block
        logits, of_masses = mixture.logit_places, np.diag(self.masses) - np.outer(self.masses, self.masses)
        half[logits[:, None], logits] = mixture.groups.counts.sum() * of_masses / 2
        return half + half.T

    def _group_scores(self, mass: int) -> tuple[Ints, Floats]:
        """Returns the places that a group's complete-data score has at one mass, and a row of scores for each."""
        mixture, slopes = self._mixture, self._densities[mass].slopes
        common = mixture.component.size
        scores = np.zeros((common + len(mixture.varying), mixture.rows))
        for linear, columns, slope in zip(mixture.component.predictors, mixture.columns, slopes):
            scores[linear.coefficients] += columns * slope
        scores[common:] = mixture.varying * slopes[0]
        places = np.concatenate([np.arange(common), mixture.location_places[mass], mixture.logit_places[[mass]]])
        return places, np.vstack([mixture.groups.totals(scores), np.ones(len(mixture.groups.counts))])

    def _score_moments(self) -> tuple[Floats, Floats]:
        """Returns the posterior mean of each group's complete-data score, and the sum of their covariances."""
        size, counts = self._mixture.whole_size, self._mixture.groups.counts
        means, squares = np.zeros((size, len(counts))), np.zeros((size, size))
        for mass, posterior in enumerate(self.posterior):
            places, scores = self._group_scores(mass)
            weighted = scores * posterior
            means[places] += weighted
            squares[places[:, None], places] += (weighted * counts) @ scores.T
        return means, squares - (means * counts) @ means.T

    @lazy
    def information(self) -> Floats:
        mixture, information = self._mixture, self._complete_information()
        if mixture.memberships is None and mixture.count > 1:
            information -= self._score_moments()[1]
        return np.asarray(information[mixture.free[:, None], mixture.free])

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        """These are the units' only where each is a group."""
        mixture, means = self._mixture, self._score_moments()[0]
        means[mixture.logit_places] -= self.masses[:, None]
        yield np.arange(means.shape[1]), (means[mixture.free] * mixture.groups.counts).T

    def displacements(self, mass: int) -> Floats:
        """Returns roughly how far each group lies from a mass, with a row for each column of Z: its score, over its
        information plus that of a typical unit."""
        mixture, densities = self._mixture, self._densities[mass]
        curvature = np.abs(next(own for first, second, own in densities.curvatures() if first == second == 0))
        typical = np.average(curvature * mixture.groups.within, weights=mixture.component.weights)
        information = mixture.groups.totals(mixture.varying**2 * curvature) + typical
        return np.nan_to_num(mixture.groups.totals(mixture.varying * densities.slopes[0]) / information)
