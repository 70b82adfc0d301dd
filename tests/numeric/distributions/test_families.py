"""Identities that every registered link and family must satisfy."""

import numpy as np
import pytest
from helpers import loaded

from glimpy.numeric.distributions import families
from glimpy.numeric.distributions.links import LINKS, Identity, power_link
from glimpy.numeric.distributions.quasi import quasi_family

ALL_LINKS = [*LINKS.values(), power_link(0.3), power_link(2)]
ALL_FAMILIES = [
    *families.FAMILIES.values(),
    families.negative_binomial(2.5),
    families.tweedie(1.4),
    families.tweedie(2.5),
    quasi_family(lambda mean: (mean**2 * (1 - mean) ** 2, 2 * mean * (1 - mean) * (1 - 2 * mean))),
]
MEANS = np.array([0.02, 0.3, 0.45, 0.8, 0.97])
Y = np.array([0.1, 0.25, 0.9, 0.5, 0.6])
each_link = pytest.mark.parametrize("link", ALL_LINKS, ids=lambda link: link.name)
each_family = pytest.mark.parametrize("family", ALL_FAMILIES, ids=lambda family: family.name)


def derivative(function, x):
    step = 1e-6 * np.abs(x)
    return (function(x + step) - function(x - step)) / (2 * step)


@each_link
def test_link_identities(link):
    eta = link.predictor(MEANS)
    means = link.means(eta)
    for found, expected in [
        (means.mean, MEANS),
        (means.complement, 1 - MEANS),
        (means.log_mean, np.log(MEANS)),
        (means.log_complement, np.log1p(-MEANS)),
        (means.slope, derivative(lambda e: link.means(e).mean, eta)),
        (means.link_curvature, derivative(lambda e: np.log(np.abs(link.means(e).slope)), eta)),
        (means.slope_by_mean, means.slope / MEANS),
        (means.slope_by_complement, means.slope / (1 - MEANS)),
    ]:
        np.testing.assert_allclose(found, expected, 1e-6, 1e-8)


@each_family
@each_link
def test_score_and_curvatures_are_derivatives_of_the_deviance(family, link):
    eta = link.predictor(MEANS)
    means = link.means(eta)
    score, expected = family.scoring(Y, means)
    np.testing.assert_allclose(score, derivative(lambda e: -family.deviance(Y, link.means(e)) / 2, eta), 1e-5)
    np.testing.assert_allclose(expected, means.slope**2 / family.variance(means))
    curvature = derivative(lambda e: -family.scoring(Y, link.means(e))[0], eta)
    np.testing.assert_allclose(family.observed(Y, means), curvature, 1e-5, 1e-6)


@each_family
def test_deviance_is_zero_at_the_data_and_follows_the_density(family):
    np.testing.assert_allclose(family.deviance(Y, Identity(Y)), 0, atol=1e-14)
    if family.density:
        saturated, fitted = (family.density(Y, Identity(mean), np.ones(5), 1.0) for mean in (Y, MEANS))
        np.testing.assert_allclose(family.deviance(Y, Identity(MEANS)), 2 * (saturated - fitted))


def test_tails_keep_their_logs():
    # R: pnorm(-40, log.p = TRUE)
    assert LINKS["probit"].means(np.array([-40.0])).log_mean == pytest.approx(-804.608442013754)
    assert LINKS["logit"].means(np.array([900.0])).log_complement == -900


@pytest.mark.parametrize("error", ["n", "p", "b 10", "g", "i", "nb 2", "tweedie 1.5"])
@pytest.mark.parametrize("link", [*"ilgpcrsq", "e 2", "loglog", "cauchit"])
def test_any_link_goes_with_any_error(error, link):
    """Whatever the link, a factor's fitted values are the means of its levels."""
    session, _ = loaded(f"$factor a $yvar y $error {error} $link {link} $fit a", y=[0.2, 0.4, 0.5, 0.9], a=[1, 1, 2, 2])
    np.testing.assert_allclose(session["%fv"], [0.3, 0.3, 0.7, 0.7])
