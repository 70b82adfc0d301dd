"""Generalized estimating equations (Liang and Zeger, 1986): $GEE."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, unit_list
from glimpy.models.comparison.term_tests import wald_table, wald_test
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import occasions_in_clusters
from glimpy.models.fit.base import Fit, Request, Warn
from glimpy.models.fit.choosing import register
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.one_predictor.ordinary_start import ordinary_start
from glimpy.models.statement.formula import droppable
from glimpy.models.statement.model import DISPERSION, ELIMINATE, ESTIMATED_K, GEE, NLFIT, RANDOM, Gee
from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.unavailable import lacks
from glimpy.numeric.estimators.estimating_equations import fit_gee
from glimpy.numeric.inference import covariance
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice, Table
from glimpy.schema import MATRIX, NUMBERS, Field, optional

_ON_THE_GRID = 1e-6
"""A time this near a whole number of steps differs from it only by rounding."""


@register
@dataclass(frozen=True, eq=False, repr=False)
class EstimatingEquations(OnePredictor):
    """Its solution's covariance is the robust one, and `model_root` is for the one that trusts the correlation."""

    unit_scales: Floats
    correlations: Estimates | None
    model_root: Floats | None = None

    name, title = "gee", "a GEE"
    chosen_by = (GEE,)
    refusals = (
        ("a GEE cannot have $RANDOM, $DISPERSION or a nonlinear predictor", (RANDOM, DISPERSION, NLFIT)),
        ("$ELIMINATE cannot go with a GEE", (ELIMINATE,)),
        ("a GEE needs the negative binomial's k to be given", (ESTIMATED_K,)),
    )
    example = "$error p $gee b $fit a + x"

    leverages = lacks("a GEE has no leverages, since its units are not independent", "Clear $GEE and fit again.")
    simulated = lacks("a GEE gives no distribution to draw responses from", "Leave out (parametric).")
    refits = lacks("its deviance is not a likelihood to compare", "$ANODEV DROP tests its terms.")

    @classmethod
    def dumped(cls) -> list[Field]:
        return [
            Field("scales", NUMBERS, "unit_scales"),
            Field("correlations", optional(ESTIMATES)),
            Field("model_root", optional(MATRIX)),
        ]

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, gee = request.frame, request.frame.model.gee
        assert gee is not None
        start = ordinary_start(request)
        codes, times, stamps = _clusters_and_times(start.frame, gee, request.warn)
        eta = start.problem.eta(start.solution.coefficients)
        found = fit_gee(start.problem, eta, codes, times, gee.correlation, request.control)
        if np.min(found.working.signs) < 0:
            message = "the working correlation is not positive definite; a simpler one may be more efficient"
            request.warn(Notice("working-correlation", message))
        alphas, labels = found.working.correlations, ["ALPHA"]
        if gee.correlation == "UNSTRUCTURED":
            labels = [f"ALPHA({brief(a)},{brief(b)})" for a, b in combinations(stamps, 2)]
        correlations = Estimates(tuple(labels), alphas, np.full(len(alphas), np.nan)) if len(alphas) else None
        solution, scales = start.for_all_units(found.solution), np.full(frame.length, found.scale)
        return cls(frame, start.predictor, solution, scales, correlations, found.model_root)

    @lazy
    def scale(self) -> float:
        return float(self.unit_scales[0])

    @lazy
    def model_covariance(self) -> ModelCovariance:
        if self.model_root is not None:
            return ModelCovariance(self.model_root)
        # The first dumps lack it. For telling rounding from a variance, that of independent units does as well.
        weights = self.frame.used(self.iterative_weights) / self.scale
        return ModelCovariance(covariance.observed(self.predictor.design, weights))

    @property
    def cluster_count(self) -> int:
        assert self.model.gee is not None
        return len(np.unique(self.frame.used(self.frame.data[self.model.gee.cluster].values)))

    def term_tests(self, digits: int) -> Table:
        return wald_table([wald_test(self, term) for term in droppable(self.predictor.terms)], digits)

    def notes(self, digits: int) -> list[str]:
        assert self.model.gee is not None
        return [*super().notes(digits), f"robust standard errors, clustered by {self.model.gee.cluster}"]

    def other_estimates(self, digits: int) -> list[Table]:
        scale = Estimates(("PHI",), np.log([self.scale]), np.full(1, np.nan)).as_dispersions(digits)
        if self.correlations is None:
            return [scale]
        return [scale, self.correlations.table("correlation", "working correlation", digits)]


def _occasions(frame: Frame, key: str, correlation: str, warn: Warn) -> tuple[Ints, Floats]:
    """Each unit's occasion, and the distinct times. Only under AR1 does a time that no unit has leave a gap."""
    vector = frame.data[key]
    values = frame.used(vector.values)
    stamps = np.unique(vector.values[np.isfinite(vector.values)] if correlation == "AR1" else values)
    places = np.arange(len(stamps))
    if correlation == "AR1" and len(stamps) > 2:
        step = float(np.diff(stamps).min())
        steps = (stamps - stamps[0]) / step
        # A grid that is more than half empty is not one of occasions.
        if not (np.abs(steps - np.rint(steps)).max() < _ON_THE_GRID and steps[-1] < 2 * len(stamps)):
            message = f"the values of {key} are not evenly spaced, so each is taken to be one step from the next"
            warn(Notice("uneven-times", message))
        elif np.rint(steps[-1]) > places[-1]:
            places = np.rint(steps).astype(np.intp)
            message = f"{key} has gaps, which count as occasions that were missed; a step is {brief(step)}"
            warn(Notice("missed-occasions", message, kind="note"))
    times = places[np.searchsorted(stamps, values)]
    return times - times.min(), stamps


def _clusters_and_times(frame: Frame, gee: Gee, warn: Warn) -> tuple[Ints, Ints, Floats]:
    """Each unit's cluster and occasion, counted from 0, and the time of each occasion."""
    if gee.time:
        times, stamps = _occasions(frame, gee.time, gee.correlation, warn)
    else:
        times = occasions_in_clusters(frame, [gee.cluster])
        stamps = np.arange(1.0, times.max() + 2)
    codes = np.unique(frame.used(frame.data[gee.cluster].values), return_inverse=True)[1]
    if not codes.max():
        raise Fault(f"{gee.cluster} makes only one cluster", "A robust covariance needs many.")
    if gee.correlation in ("AR1", "UNSTRUCTURED"):
        order = np.lexsort([times, codes])
        if len(tied := np.flatnonzero((np.diff(codes[order]) == 0) & (np.diff(times[order]) == 0))):
            rows = np.unique(frame.units_of(order[tied[0] : tied[0] + 2]))
            raise Fault(
                f"{'the cases of ' * (len(rows) == 1)}{unit_list(rows)} have the same {gee.cluster} and {gee.time}",
                "Each time can occur once in a cluster.",
            )
    return codes, times, stamps
