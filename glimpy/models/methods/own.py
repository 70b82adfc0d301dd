"""GLIM's OWN models, whose link or error is defined by the user's macros, and which are fitted by plain IRLS."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.formatting import brief
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import USE_HISTORY, Fit, Host, Request, Warn, ignore
from glimpy.models.fit.choosing import register
from glimpy.models.one_predictor.independent_units import NO_OBSERVED_INFORMATION, IndependentUnits
from glimpy.models.statement.model import DISPERSION, ELIMINATE, ESTIMATED_K, GEE, METHOD, NLFIT, OWN, RANDOM, Model
from glimpy.models.terms.coding import code
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.estimators import irls
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.unit_values import GivenUnits
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.schema import NUMBER, NUMBERS, Field, optional, record

_GLIM_CYCLES = 10
"""GLIM's default limit, which goes with its stopping rule."""
_OWN_ERROR_CODE, _OWN_LINK_CODE = 9, 0
"""The values of %ERR and %LIN."""
_UNITS = record(
    GivenUnits, *(Field(key, NUMBERS) for key in ("mean", "slope", "variance", "deviance", "score", "weight"))
)


@register
@dataclass(frozen=True, eq=False, repr=False)
class Own(IndependentUnits):
    """The macros cannot be run after the fit, so it keeps the linear predictor and unit values from their last
    cycle."""

    last_eta: Floats
    last_units: GivenUnits
    tolerance: float | None

    name, title = "own", "an OWN model"
    chosen_by, goes_with = (OWN,), (ELIMINATE,)
    refusals = (
        (
            "an OWN link or error goes only with a plain $FIT",
            (METHOD + "FIRTH", RANDOM, DISPERSION, GEE, NLFIT, ESTIMATED_K),
        ),
    )
    example = "$input %plc geometric $use geometric $fit a + x"

    takes_two_clusterings = True
    refits = lacks("its macros define just one model", USE_HISTORY)
    profile_limits = lacks("its macros give no likelihood to profile")
    check_refittable = lacks(
        "the macros of an OWN model work on the vectors of the workspace, and cannot be taken to other units",
        "Give some units weight 0 and $FIT again, in a macro of your own.",
    )
    _observed_root = lacks(*NO_OBSERVED_INFORMATION)

    @classmethod
    def dumped(cls) -> list[Field]:
        own = [Field("eta", NUMBERS, "last_eta"), Field("units", _UNITS, "last_units")]
        return [*super().dumped(), *own, Field("tolerance", optional(NUMBER))]

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        """The vectors of the terms may not exist until the macros have run."""
        return replace(host.gather(model._replace(terms=()), ignore), model=model)

    @classmethod
    def fit(cls, request: Request) -> Fit:
        cycles, control, tolerance = _Cycles(request), request.control, request.tolerance
        try:
            limit = control.cycles or (_GLIM_CYCLES if tolerance else MOST_CYCLES)
            solution = irls.iterate(cycles.update, limit, tolerance, control.watch)
        finally:
            cycles.host.hide_estimates(False)
        return cls(cycles.frame, Predictor(cycles.frame, cycles.coding), solution, cycles.eta, cycles.units, tolerance)

    @lazy
    def eta(self) -> Floats:
        return self.last_eta

    @lazy
    def units(self) -> GivenUnits:
        return self.last_units

    @lazy
    def error_code(self) -> int:
        return _OWN_ERROR_CODE if self.model.error.macros else self.family.code

    @lazy
    def link_code(self) -> int:
        return _OWN_LINK_CODE if self.model.link.macros else self.link.code

    @property
    def stopping_rule(self) -> float | None:
        return self.tolerance

    @property
    def log_likelihood(self) -> float:
        return math.nan

    @property
    def ratio_name(self) -> str:
        return ""

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind in ("WALD", "MODIFIED", "QUANTILE"):
            raise Unavailable(f"{kind.lower()} residuals need a built-in error and link", "Use DEVIANCE or PEARSON.")
        return super().residuals(kind)

    def check_predictable(self) -> None:
        if self.model.link.macros:
            raise Unavailable(
                "a model with an OWN link cannot predict, since only its macros know the mean",
                "Use $ESTIMATE, or add units of weight 0.",
            )


class _Cycles:
    """Runs the macros in each cycle and reads back what they set. That includes the terms' vectors, which a macro may
    rewrite in order to linearise a nonlinear model."""

    def __init__(self, request: Request):
        assert request.host is not None
        self.host, self.request, self.model = request.host, request, request.frame.model
        self.frame = self.host.gather(self.model._replace(terms=(), eliminated=()), ignore)
        self.design: Design | None = None

    def _start(self) -> Floats:
        """The first linear predictor: the user's %LP, or the usual start for a built-in link, or the last fit's."""
        frame, control, before = self.frame, self.request.control, self.request.earlier
        for key in ("%LP", "%ETA"):
            if self.host.vector(key):
                return self._read(key)
        if self.model.link.name != "OWN":
            problem = frame.problem(Design([], frame.count))
            return frame.everywhere(problem.starting_eta() if control.eta is None else control.eta, problem.typical_eta)
        return before.eta if before and before.frame.length == frame.length else np.zeros(frame.length)

    def _read(self, key: str, valid: Callable[[Floats], object] | None = None) -> Floats:
        vector = self.host.vector(key)
        if vector is None:
            raise Fault(f"the macros of this model did not set {key}", "$HELP OWN says which sets what.")
        if len(vector) != self.frame.length:
            raise unequal_lengths(key, len(vector), "the response", self.frame.length)
        values = vector.values
        bad = self.frame.is_used & ~(np.isfinite(values) & (valid(values) if valid else True))
        if valid and bad.any():
            unit = int(np.argmax(bad))
            raise Fault(
                f"{key} is {brief(values[unit])} at unit {unit + 1}, so the fit cannot go on",
                "Check the macros, or start from a better %LP.",
            )
        return values

    def _set(self, **vectors: Floats) -> None:
        for name, values in vectors.items():
            self.host.set(f"%{name}", values)

    def _run(self, macros: tuple[str, ...]) -> None:
        for macro in macros:
            self.host.run(macro)

    def update(self, coefficients: Floats | None) -> irls.Working:
        """One cycle. It sets the vectors that a built-in link or error supplies, and the macros set the rest."""
        model, frame = self.model, self.frame
        self.host.hide_estimates(coefficients is None)
        if coefficients is None:
            eta = self._start()
        else:
            design = self.coding.design(frame.data, frame.length)
            eta = design.predict(coefficients) + frame.offsets
            self._set(PE=coefficients[self.coding.hidden_width(frame.data) : design.width])
        self._set(LP=eta, ETA=eta)
        if model.link.name != "OWN":
            means = frame.link.means(eta)
            self._set(FV=means.mean * frame.totals, DR=1 / (means.slope * frame.totals))
        self._run(model.link.macros)
        if model.error.name != "OWN":
            means = Identity(self._read("%FV") / frame.totals)
            self._set(
                VA=frame.family.variance(means) * frame.totals, DI=frame.family.deviance(frame.y, means) * frame.totals
            )
        self._run(model.error.macros)
        return self._working()

    def _working(self) -> irls.Working:
        """The working response z = η + (y - μ) dη/dμ, and the iterative weights 1 / (V (dη/dμ)²)."""
        before = self.frame
        self.frame = frame = self.host.gather(self.model, self.request.warn if self.design is None else ignore)
        if self.design is None or not _same_data(before, frame):
            self.coding = code(self.model.terms, frame, frame.rows, self.model.eliminated)
            self.design = self.coding.design(frame.data, frame.count, frame.rows)
        self.eta, fitted, deviances = (self._read(key, np.isfinite) for key in ("%LP", "%FV", "%DI"))
        derivative, variance = self._read("%DR", lambda v: v != 0), self._read("%VA", lambda v: v > 0)
        weight, residual = 1 / (variance * derivative**2), (frame.response - fitted) * derivative
        # The macros work with a binomial's counts, and the rest of the program with its proportions.
        of_counts = (fitted, 1 / derivative, variance, deviances, weight * residual, weight)
        self.units = GivenUnits(*(values / frame.totals for values in of_counts))
        deviance = float(frame.used(frame.prior) @ frame.used(deviances))
        return irls.Working(
            self.design, frame.used(self.eta - frame.offsets + residual), frame.used(weight * frame.prior), deviance
        )


def _same_data(one: Frame, other: Frame) -> bool:
    return one.data == other.data and np.array_equal(one.is_used, other.is_used)
