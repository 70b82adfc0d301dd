"""What does the fit say of each unit? Fitted values, residuals and diagnostic checks."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from glimpy.models.fit.questions.estimates import Estimation
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.unit_values import Units
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Panel, Table

_NO_UNITS = lacks("{kind} has no one fitted value for each unit")


class Checks(NamedTuple):
    panels: list[Panel]
    tables: Sequence[Table] = ()


class Posterior(NamedTuple):
    """The probabilities of the `masses`; each unit's posterior `probabilities` of them, as a row; and the posterior
    `means` of what they add to the units' linear predictors."""

    masses: Floats
    probabilities: Floats
    means: Floats


class Diagnostics(Estimation):
    """Each of these attributes is refused, unless a kind replaces it. The arrays have a value for every unit."""

    family: ClassVar[lazy[Family]] = _NO_UNITS
    link: ClassVar[lazy[Link]] = _NO_UNITS
    eta: ClassVar[lazy[Floats]] = _NO_UNITS
    units: ClassVar[lazy[Units]] = _NO_UNITS
    fitted_values: ClassVar[lazy[Floats]] = _NO_UNITS
    residual_columns: ClassVar[lazy[list[Column]]] = _NO_UNITS
    scales: ClassVar[lazy[Floats]] = _NO_UNITS
    iterative_weights: ClassVar[lazy[Floats]] = _NO_UNITS
    pearson_residuals: ClassVar[lazy[Floats]] = _NO_UNITS
    pearson: ClassVar[lazy[float]] = _NO_UNITS
    predictor_variances: ClassVar[lazy[Floats]] = _NO_UNITS
    error_code: ClassVar[lazy[int]] = _NO_UNITS
    link_code: ClassVar[lazy[int]] = _NO_UNITS
    normalised_residuals: ClassVar[lazy[Floats]] = lacks("{kind} has no normalised residuals", "Use QUANTILE.")
    posterior: ClassVar[lazy[Posterior]] = lacks("this fit has no mass points", "$RANDOM (MASSES=3) gives it three.")
    leverages: ClassVar[lazy[Floats]] = lacks("{kind} has no leverages")

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        """`uniforms` randomise the quantile residuals of a discrete response."""
        raise Unavailable(f"{self.title} has no residuals", "$DISPLAY E shows its estimates.")

    def cumulative(self, y: Floats) -> Floats:
        """For a count, returns P(Y ≤ y) at each unit in the fit."""
        raise Unavailable(f"{self.title} gives no probabilities of counts", "Use plain $CHECK.")

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks | None:
        """Returns its own plots and tests, if a GLM's do not suit it. `uniforms` draws a number for each unit."""
        return None
