import numpy as np
import pytest

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.distributions.families import FAMILIES
from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.laplace.effects import Grouping
from glimpy.numeric.mixed.cross_products import CrossProducts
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


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("others", [0, 1, 2])
def test_sums_formed_once_give_the_criterion_of_a_linear_model(restricted, others):
    """The expected values are from the dense covariance V = W⁻¹ + TT'. The last two levels have one row and none."""
    random, rows = np.random.default_rng(2), 41
    x, z, y, offsets = random.normal(size=(4, rows))
    weights, design = random.uniform(0.5, 2, rows), Design([Part(), Part(variate=x)], rows)
    problem = Problem(design, FAMILIES["Normal"], LINKS["identity"], y, weights, offsets)
    groupings = [
        Grouping(np.arange(rows) // 4, 12, np.array([np.ones(rows), z]), np.ones(2, int)),
        Grouping(random.integers(0, 3, rows), 3, np.array([np.ones(rows), x]), np.ones(2, int)),
        Grouping(random.integers(0, 2, rows), 2, np.ones((1, rows)), np.zeros(1, int)),
    ][: others + 1]
    likelihood = Likelihood(Mixed(problem, groupings, 1.0), Method(restricted), 1.0)
    factors = [np.tril(random.normal(size=(3, grouping.width, grouping.width))) for grouping in groupings]
    sums = CrossProducts(likelihood, np.zeros(likelihood.size))
    found, effects, columns = sums.at(factors), likelihood.effects, design.dense()
    for point in range(3):
        loadings = np.zeros((effects.size, rows))
        loadings[effects.places, np.arange(rows)] = effects.loadings([own[point] for own in factors])
        inverse = np.linalg.inv(np.diag(1 / weights) + loadings.T @ loadings)
        information = columns.T @ inverse @ columns
        residuals = y - offsets - columns @ np.linalg.solve(information, columns.T @ inverse @ (y - offsets))
        determinants = np.log(weights).sum() - np.linalg.slogdet(inverse)[1]
        determinants += restricted * np.linalg.slogdet(information)[1]
        assert found.determinants[point] == pytest.approx(determinants, rel=1e-10)
        assert found.squares[point] == pytest.approx(residuals @ inverse @ residuals, rel=1e-10)
