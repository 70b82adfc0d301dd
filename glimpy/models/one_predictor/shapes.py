"""Fits a model along with its error's shape parameter: the negative binomial's k, or the Tweedie power."""

from collections.abc import Iterator

from glimpy.faults import Fault
from glimpy.models.fit.base import Request
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER, MULTIMODAL_BELOW
from glimpy.numeric.estimators.estimating_k import fit_with_k
from glimpy.numeric.estimators.estimating_power import fit_with_power
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.estimators.shape_refits import Fitter, linear_fit
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.results import Notice

_NO_VARIATION = "these data leave no variation from which to estimate the power", "Give it: $ERROR TWEEDIE 1.5."


def fit_with_shape(
    request: Request, problem: Problem, fitter: Fitter = linear_fit
) -> tuple[Solution, ShapeEstimate | None]:
    """By maximum likelihood, with the `fitter` for each value of the shape. With none to estimate, it fits once."""
    frame, model = request.frame, request.frame.model
    if model.error.estimates_k:
        return fit_with_k(problem, request.control, fitter)
    if not model.error.estimates_power:
        return fitter(problem, request.control, None)[0], None
    further_df = frame.observations - frame.count
    if not (problem.y.any() and (found := fit_with_power(problem, request.control, model.scale, fitter, further_df))):
        raise Fault(*_NO_VARIATION)
    return found


def power_warnings(power: float) -> Iterator[Notice]:
    if power in (LOWEST_POWER, HIGHEST_POWER):
        other = "the Poisson error, with a scale," if power == LOWEST_POWER else "the gamma error, or a power above 2,"
        yield Notice("boundary", f"the power is at the end of its range, {power}; {other} may suit these data")
    elif power < MULTIMODAL_BELOW:
        message = (
            "so near the power 1 the likelihood has many peaks, and the highest may be a chance of how the data "
            "are spaced; compare a fit with the power given"
        )
        yield Notice("several-peaks", message, kind="note")
