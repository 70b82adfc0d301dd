"""Translates a mixed model into the terms of the numeric core, and its dispersions and warnings back."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from glimpy import limits
from glimpy.formatting import listed
from glimpy.models.data.series import series_of
from glimpy.models.fit.base import Request
from glimpy.models.one_predictor.ordinary_start import ordinary_start
from glimpy.models.statement.model import CORRELATED
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.groupings import Groupings
from glimpy.models.terms.random.levels import scale_model
from glimpy.numeric.mixed.estimation import Estimation, Variances, Working
from glimpy.numeric.mixed.likelihood import Evaluation, Method, Mixed
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice


class Setting:
    def __init__(self, request: Request):
        self.start = start = ordinary_start(request)
        model, problem, series = request.frame.model, start.problem, series_of(start.frame)
        self.terms = Groupings(start.frame, previous=series.previous if series else None)
        if series:
            limits.SERIAL_VALUES.check(problem.design.rows * problem.design.width, "Make the largest factor random.")
        scale, self.scale_labels = scale_model(start.frame, self.terms.levels)
        effects = sum(grouping.levels * grouping.width for grouping in self.terms.groupings)
        limits.ELIMINATED_CELLS.check(effects * problem.design.width, "Use fewer fixed terms.")
        mixed = Mixed(problem, self.terms.groupings, scale, model.error.estimates_k, start.linearised, series)
        self.prepare(mixed)
        self.method = Method(model.reml, model.laplace or problem.is_linear, 1 if problem.is_linear else model.points)

    def prepare(self, mixed: Mixed) -> None:
        self.working = Working(mixed, self.start.solution)

    def dispersions(self, found: Estimation, variances: list[Variances]) -> Estimates:
        """Returns the log dispersions, with Lee and Nelder's standard errors."""
        scale, terms = found.log_scale(), self.terms
        values = np.log(terms.by_slot([own.covariance.diagonal() for own in variances]))
        errors = terms.by_slot([own.errors for own in variances])
        labels = (*self.scale_labels, *terms.labels)
        return Estimates(labels, np.append(scale.values, values), np.append(scale.errors, errors))

    def observed_errors(self, at: Evaluation, hessian: Floats) -> Floats:
        """Returns their standard errors from the `hessian` of the criterion."""
        of_scale, of_variances = self.working.dispersion_errors(at, hessian)
        return np.append(of_scale, self.terms.by_slot(of_variances))

    def warnings(self, found: Estimation, variances: list[Variances], dispersions: Estimates) -> Iterator[Notice]:
        terms = self.terms
        if found.fell_back:
            message = (
                "the restricted likelihood's equations have no solution here, so this fit is by maximum likelihood"
            )
            yield Notice("maximum-likelihood", message)
        if CORRELATED in self.start.frame.model.features and not terms.pairs:
            message = "no two correlated terms are on the same factor, as g and g.x would be, so all are independent"
            yield Notice("uncorrelated", message)
        if spanned := list(compress(terms.labels, terms.by_slot([own.spanned for own in variances]))):
            message = f"the fixed terms leave nothing from which to estimate {listed(spanned)}, so it is taken as zero"
            yield Notice("boundary", message, {"parameters": spanned})
        vanished, is_singular = dispersions.infinite, [own.singular for own in variances]
        notices = list(terms.boundary_warnings([label for label in vanished if label not in spanned], is_singular))
        notices += self._serial_warnings(found.at)
        yield from notices
        if found.optimum.converged and not (vanished or notices) and found.is_unidentified():
            message = "the data cannot tell these dispersions apart, so the values shown are one choice of many"
            yield Notice("unidentified", message)

    def _serial_warnings(self, at: Evaluation) -> Iterator[Notice]:
        series = at.likelihood.model.series
        if series is None or not series.is_on_a_boundary(parameter := at.point[at.likelihood.of_serial.start]):
            return
        if rho := series.correlation(parameter):
            message = (
                f"RHO has gone to {rho:g}, so the residuals are not stationary, and neither the scale nor a term that "
                "is constant in a series can be trusted; consider modelling the changes from one time to the next"
            )
        else:
            message = "RHO has gone to zero; it can be negative only under AR1, with times such as 1, 2, 3"
        yield Notice("boundary", message, {"parameters": ["RHO"]})
