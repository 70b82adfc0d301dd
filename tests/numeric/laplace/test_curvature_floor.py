"""Extra zeros and a group that is all zeros, whose posterior has a flat top."""

import numpy as np
import pytest
from helpers import codes, last, loaded
from scipy import optimize, special, stats

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.laplace import curvature_floor
from glimpy.numeric.laplace.effects import Grouping
from glimpy.numeric.likelihood.independent_units import Linear, UnitLikelihood
from glimpy.numeric.likelihood.marginal import MarginalLikelihood
from glimpy.numeric.likelihood.stacked_effects import RandomDesign
from glimpy.numeric.responses.excess_zeros import ZeroInflated

GROUPS = np.arange(200) // 5


def counts(seed):
    random = np.random.default_rng(seed)
    y = random.poisson(np.exp(1.5 + 0.6 * random.normal(size=40)[GROUPS])) * (random.random(200) > 0.3)
    return y * (GROUPS > 0) * 1.0


def exact_deviance(y, constant, logit, deviation):
    grid, zero = np.linspace(-7, 7, 281), special.expit(logit)
    chances = zero * (y[:, None] == 0) + (1 - zero) * stats.poisson.pmf(y[:, None], np.exp(constant + deviation * grid))
    return -2 * np.log(chances.reshape(40, 5, -1).prod(axis=1) @ stats.norm.pdf(grid) * (grid[1] - grid[0])).sum()


@pytest.mark.parametrize(("option", "tolerance"), [("", 0.3), ("(points=15)", 0.01)])
def test_the_fit_converges_near_the_maximum_of_the_exact_likelihood(option, tolerance):
    y = counts(6)
    script = f"$factor g $yvar y $error p $zeros 1 $random {option} g $fit $display e"
    session, results = loaded(script, y=y, g=GROUPS + 1)
    found = [*session["%pe"], np.exp(last(results, "dispersion")["estimate"][-1] / 2)]
    assert codes(results) == []
    assert exact_deviance(y, *found) < optimize.minimize(lambda at: exact_deviance(y, *at), found).fun + tolerance


@pytest.mark.parametrize(("points", "is_crossed"), [(1, False), (3, False), (1, True)])
def test_the_score_is_exact_under_the_floor(points, is_crossed, monkeypatch):
    monkeypatch.setattr(curvature_floor, "_FLAT", 1.0)
    monkeypatch.setattr(curvature_floor, "_UNCHANGED", 4.0)
    y, ones, constant = counts(0), np.ones(200), Design([Part()], 200)
    predictors = [Linear(constant, slice(0, 1)), Linear(constant, slice(1, 2))]
    likelihood = UnitLikelihood(predictors, lambda etas: ZeroInflated(y, special.gammaln(y + 1), etas), ones)
    groupings = [Grouping(np.arange(200) % 83, 83, ones[None], np.zeros(1, int))] * is_crossed
    groupings.append(Grouping(GROUPS, 40, np.ones((2, 200)) + [[0], [1]] * np.cos(GROUPS + y), np.ones(2, int)))
    design = RandomDesign(likelihood, groupings, [np.array([0])] * is_crossed + [np.array([0, 1])])
    marginal, point = MarginalLikelihood(design, points), np.array([1.5, -0.8, *[0.1] * is_crossed, 0.5, 0.1, 0.2])
    at, moves = marginal.at(point), 1e-5 * np.eye(len(point))
    assert at.integral.precision is not at.integral.observed
    slopes = [(marginal.at(point - move).deviance - marginal.at(point + move).deviance) / 4e-5 for move in moves]
    np.testing.assert_allclose(at.score, slopes, rtol=1e-5, atol=1e-5)
