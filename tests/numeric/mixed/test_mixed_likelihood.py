import numpy as np
import pytest

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.distributions.families import FAMILIES
from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.laplace.effects import Grouping
from glimpy.numeric.mixed.likelihood import Likelihood, Method, Mixed


@pytest.mark.parametrize(
    ("family", "link", "method", "estimates_k"),
    [
        ("Normal", "identity", Method(restricted=True), False),
        ("Normal", "identity", Method(restricted=False), False),
        ("Normal", "log", Method(restricted=False), False),
        ("gamma", "log", Method(restricted=False), False),
        ("gamma", "log", Method(restricted=False, points=3), False),
        ("binomial", "probit", Method(restricted=False, points=2), False),
        ("Poisson", "log", Method(restricted=False), True),
        ("Poisson", "log", Method(restricted=False, points=4), True),
    ],
)
def test_the_gradient_is_that_of_the_value(family, link, method, estimates_k):
    random, rows = np.random.default_rng(1), 60
    x, z = random.normal(size=(2, rows))
    y = random.integers(0, 2, rows) if family == "binomial" else random.poisson(2, rows) + (family == "gamma")
    design = Design([Part(), Part(variate=x)], rows)
    problem = Problem(design, FAMILIES[family], LINKS[link], y * 1.0, random.integers(1, 3, rows) * 1.0)
    groupings = [Grouping(np.arange(rows) % 12, 12, np.array([np.ones(rows), z]), np.ones(2, bool))]
    if method.points == 1:
        groupings.append(Grouping(random.integers(0, 4, rows), 4, np.array([np.ones(rows), x]), np.ones(2, bool)))
    scale = 1.0 if FAMILIES[family].fixed_scale else design
    likelihood = Likelihood(Mixed(problem, groupings, scale, estimates_k), method, 1.0)
    point = random.uniform(0.2, 0.5, likelihood.size)
    with np.errstate(all="ignore"):
        moves = 1e-5 * np.eye(len(point))
        slopes = [(likelihood.at(point + move).value - likelihood.at(point - move).value) / 2e-5 for move in moves]
        np.testing.assert_allclose(likelihood.at(point).gradient, slopes, rtol=1e-5, atol=1e-5)
