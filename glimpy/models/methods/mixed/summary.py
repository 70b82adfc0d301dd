"""The dispersions and correlations of a mixed fit as they are shown, and what must be said of them."""

import math
from collections.abc import Iterator

import numpy as np

from glimpy.formatting import listed
from glimpy.models.methods.mixed.setting import Setting
from glimpy.models.statement.model import CORRELATED
from glimpy.models.terms.other_estimates import Estimates
from glimpy.numeric.mixed.dispersion_errors import dispersion_errors
from glimpy.numeric.mixed.estimation import Estimation, Variances, Working
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice


def dispersions_of(setting: Setting, found: Estimation, variances: list[Variances]) -> Estimates:
    scale = found.scale_coefficients() or (np.log(found.at.responses.scales[:1]), np.full(1, np.nan))
    places = setting.terms.places
    values = np.log([variances[grouping].covariance[column, column] for grouping, column in places])
    errors = np.array([variances[grouping].errors[column] for grouping, column in places])
    labels = (*setting.scale_labels, *setting.terms.labels)
    return Estimates(labels, np.concatenate([scale[0], values]), np.concatenate([scale[1], errors]))


def observed_errors(setting: Setting, working: Working, at: Evaluation, hessian: Floats) -> Floats:
    """Of the log dispersions, from the `hessian` of the criterion."""
    found = dispersion_errors(at, hessian, working.scale_basis)
    of_scale = found.scale if working.scale_basis else np.full(1, np.nan)
    return np.append(of_scale, [found.variances[grouping][column] for grouping, column in setting.terms.places])


def warnings_of(
    setting: Setting, found: Estimation, variances: list[Variances], dispersions: Estimates
) -> Iterator[Notice]:
    terms = setting.terms
    if found.fell_back:
        message = "the restricted likelihood's equations have no solution here, so this fit is by maximum likelihood"
        yield Notice("maximum-likelihood", message)
    if CORRELATED in setting.start.frame.model.features and not terms.pairs:
        yield Notice(
            "uncorrelated",
            "no two correlated terms are on the same factor, as g and g.x would be, so all are independent",
        )
    spanned = [label for label, (g, column) in zip(terms.labels, terms.places) if variances[g].spanned[column]]
    if spanned:
        message = f"the fixed terms leave nothing from which to estimate {listed(spanned)}, so it is taken as zero"
        yield Notice("boundary", message, {"parameters": spanned})
    vanished = [label for label, value in zip(dispersions.labels, dispersions.values) if math.isinf(value)]
    is_singular = [own.singular for own in variances]
    notices = list(terms.boundary_warnings([label for label in vanished if label not in spanned], is_singular))
    yield from notices
    if found.optimum.converged and not (vanished or notices) and found.is_flat():
        message = "the data cannot tell these dispersions apart, so the values shown are one choice of many"
        yield Notice("unidentified", message)
