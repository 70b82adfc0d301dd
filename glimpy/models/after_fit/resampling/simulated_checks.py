"""Tests of a fit against responses simulated from it: the parametric bootstrap of goodness of fit.

A fit lies closer to its data than the true model does. Each simulated response is therefore fitted afresh, and
measured against its own fit. Measuring them all against the original fit would make the tests far too cautious.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.after_fit.resampling import frames
from glimpy.models.after_fit.resampling.schemes import with_fixed_coding
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import are_rates, are_whole
from glimpy.models.likelihood.check_panels import is_binary, predictions, quantile_residuals, tied_ranks
from glimpy.models.statement.model import CATEGORIES
from glimpy.models.terms.random.mass_terms import has_random_levels
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.resampling import discrepancies
from glimpy.numeric.resampling.processes import map_in_processes
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, special
from glimpy.values.steps import is_split
from glimpy.values.vectors import Vector

DISPERSION, ZEROS, UNIFORMITY, OUTLIERS, TREND = TESTS = ("dispersion", "zeros", "uniformity", "outliers", "trend")
_TWO_SIDED = (DISPERSION, ZEROS)
_USUAL_COUNT, _COUNT_WHEN_SLOW, _COUNT_WHEN_LARGE = 240, 120, 40
"""Numbers of simulations with which a two-sided test at 5% has a size between 4.8% and 5%."""
_MANY_UNITS, _VERY_MANY_UNITS = 5_000, 50_000
_DRAWS_FOR_RESIDUALS = 250
"""A residual by simulation is exactly Normal with any number of draws. More only make its tails less random."""
_LOG_EXPOSURE = "the log exposure"
_PLAIN_CHECK = "Use plain $CHECK."


class Test(NamedTuple):
    """`simulated` are the values that the model gives, on the scale of the `observed` one."""

    name: str
    observed: float
    simulated: Floats
    p: float

    @property
    def expected(self) -> float:
        return max(float(self.simulated.mean()), 0.0)


class SimulatedChecks(NamedTuple):
    """`omitted` has the reason for each test that was left out, and `failures` that of each refit that failed. The
    arrays have a value for each observation, and `units` say which unit of the data it is from."""

    tests: list[Test]
    omitted: dict[str, str]
    failures: list[str]
    units: Ints
    predictions: Floats
    residuals: Floats


def usual_count(fit: Fit) -> int:
    """The number of simulations is smaller where each refit is slow."""
    if (observations := fit.frame.observations) > _VERY_MANY_UNITS:
        return _COUNT_WHEN_LARGE
    model = fit.model
    has_structure = model.all_random or model.masses or model.serial or fit.smooth_terms or model.penalty
    is_slow = has_structure or observations > _MANY_UNITS
    return _COUNT_WHEN_SLOW if is_slow else _USUAL_COUNT


def _as_counts(frame: Frame) -> Frame:
    """Restates proportions or rates, with their totals or exposures as weights, as counts with no weights."""
    model, counts = frame.model, np.rint(frame.response * frame.precisions)
    if frame.family.has_trials:
        return frames.with_trials(frame, counts, frame.totals * frame.precisions)
    if (model.error.name, model.link.name) != ("Poisson", "log"):
        raise Unavailable("its weights make the response a rate", "Fit the counts, with the log exposure as $OFFSET.")
    data = frame.data | {_LOG_EXPOSURE: Vector(frame.stated_offsets + np.log(frame.precisions))}
    return frames.with_response(
        replace(frame, model=model._replace(weight=None, offset=_LOG_EXPOSURE), data=data), counts
    )


def _observations(fit: Fit) -> tuple[Frame, Ints]:
    """Returns a frame with a row for each observation, whose only weights are those that divide a scale; and the unit
    of each row."""
    frame, units = with_fixed_coding(fit.frame), fit.frame.units_of(np.arange(fit.frame.count))
    if frame.model.is_sampled:
        raise Unavailable("under sampling weights, the model is not the distribution of the sample", _PLAIN_CHECK)
    if is_split(fit.frame.data[frame.model.response or ""]):
        message = "in split follow-up an event ends the time at risk, so the counts cannot be drawn again with it held"
        raise Unavailable(message, "Use $ACTUAL, or $ANODEV ADD for interactions with the band.")
    if are_rates(frame):
        return _as_counts(frame), units
    counts = frame.likelihood_counts
    if not are_whole(counts):
        raise Unavailable("its weights are neither whole numbers of cases nor the exposures of rates", _PLAIN_CHECK)
    if counts.max() == 1:
        return frame, units
    limits.LENGTH.check(counts.sum(), "Each individual that the weights count needs a response of its own.")
    rows = np.repeat(np.arange(frame.count), np.rint(counts).astype(np.intp))
    return frames.with_weights(frames.taken(frame, rows), np.ones(len(rows))), units[rows]


def _probability_range(fit: Fit) -> tuple[Floats, Floats]:
    """P(Y < y) and P(Y ≤ y), given any random effects: the two ends of a randomised quantile residual."""
    below, up_to = (special.ndtr(fit.residuals("QUANTILE", np.full(fit.frame.length, end))) for end in (0.0, 1.0))
    return below, up_to


def _lack_of_plain_checks(fit: Fit) -> str:
    """If plain $CHECK would be refused too, this is its hint."""
    try:
        fit.checks(lambda: np.full(fit.frame.length, 0.5), digits=4)
    except Unavailable as lack:
        return lack.hint
    return ""


def _check_has_distribution(fit: Fit) -> None:
    frame, error = fit.frame, fit.model.error
    if frame.family.discrete and not are_whole(frame.response):
        raise Unavailable(f"a {error.name} count is a whole number, and some of these are not", _PLAIN_CHECK)
    try:
        fit.simulated(np.random.default_rng(0))
        is_known = np.isfinite(_probability_range(fit)).all()
    except Unavailable as lack:
        is_quasi = frame.family.discrete and fit.model.scale != 1
        hint = "Fit with $SCALE 1, or $ERROR NB or BETABINOMIAL; or use plain $CHECK." if is_quasi else _PLAIN_CHECK
        raise Unavailable(lack.message, hint) from None
    if not is_known:
        raise Unavailable("the data do not determine every fitted value", "$DISPLAY E shows which estimates are not.")
    if fit.df < 1:
        raise Unavailable("it leaves no residual degrees of freedom", "Use fewer terms.")


def _zero_probabilities(fit: Fit) -> Floats:
    frame, zeros = fit.frame, np.zeros(fit.frame.length)
    if frame.family.discrete or frame.model.error.trials:
        return fit.cumulative(zeros)
    assert fit.family.cumulative is not None
    return fit.family.cumulative(zeros, fit.fitted_values, frame.totals, fit.scales / frame.precisions)


def _meaningless_tests(fit: Fit, ranks: Ints) -> dict[str, str]:
    """Returns the tests that could tell nothing of this fit, each with the reason."""
    model, frame, found = fit.model, fit.frame, dict[str, str]()
    if model.error.name in CATEGORIES:
        found = dict.fromkeys((DISPERSION, ZEROS), "the response is a category")
    elif is_binary(frame):
        reason = "the mean of a binary response fixes its distribution"
        found = dict.fromkeys((DISPERSION, ZEROS, UNIFORMITY, OUTLIERS), reason)
    elif model.censoring:
        found = dict.fromkeys((DISPERSION, ZEROS), "the response is censored")
    elif model.truncation and frame.family.discrete:
        found[ZEROS] = "the response is truncated"
    elif model.hurdle:
        found[ZEROS] = "a hurdle model fits their number exactly"
    elif not (frame.family.discrete or model.error.trials):
        if model.scale is None or model.dispersion is not None or model.error.has_own_likelihood:
            found[DISPERSION] = "the scale was estimated from these residuals"
        if model.error.name != "Tweedie" or not 1 < (fit.shape or model.error.parameter or 0) < 2:
            found[ZEROS] = "the response is continuous"
        elif model.masses:
            found[ZEROS] = "it is not made for a mixture of Tweedie distributions"
    if not ranks.any():
        found[TREND] = "every unit has the same prediction"
    return found


class _Measure(NamedTuple):
    """A `value` to show, and the `statistic` that is tested, whose distribution depends less on the parameters."""

    value: float
    statistic: float


def _measures(fit: Fit, names: list[str], ranks: Ints) -> list[_Measure]:
    below, up_to = _probability_range(fit)
    values = {
        DISPERSION: lambda: fit.pearson / fit.scale / max(fit.df, 1),
        UNIFORMITY: lambda: discrepancies.distance_from_uniform(below, up_to),
        OUTLIERS: lambda: discrepancies.largest_residual(below, up_to),
        TREND: lambda: discrepancies.largest_running_total((below + up_to) / 2, ranks),
    }

    def measure(name: str) -> _Measure:
        if name == ZEROS:
            chances = _zero_probabilities(fit)
            excess = float(np.sum(fit.frame.response == 0) - chances.sum())
            # The 1 keeps the statistic steady where hardly any zeros are expected.
            return _Measure(excess, excess / math.sqrt(1 + chances @ (1 - chances)))
        value = values[name]()
        return _Measure(value, math.log(value + discrepancies.TIED) if name == DISPERSION else value)

    return [measure(name) for name in names]


@dataclass(frozen=True, eq=False)
class _Simulation:
    """The job that processes share. Each task has its own random stream, so that it may run in any of them."""

    frame: Frame
    seed: int
    names: list[str]
    ranks: Ints

    @lazy
    def _fit(self) -> Fit:
        return frames.refitted(self.frame)

    def __call__(self, task: int) -> list[_Measure] | str:
        """Returns the measures of one simulated response, or the reason why it has none."""
        try:
            response = self._fit.simulated(np.random.default_rng([self.seed, 1, task]))
            if self.frame.family.discrete:
                response = np.rint(response)
            found = _measures(frames.refitted(frames.with_response(self.frame, response)), self.names, self.ranks)
        except frames.FAILURES as failure:
            return frames.reason_for(failure)
        return found if np.isfinite(found).all() else "the data do not determine every fitted value"


def _residuals(fit: Fit, generator: "np.random.Generator") -> Floats:
    """With random terms, a residual is from the rank of the response among others drawn with new random effects."""
    uniforms, response = generator.random(fit.frame.length), fit.frame.response
    if not has_random_levels(fit.frame):
        return quantile_residuals(*_probability_range(fit), uniforms)
    below, up_to = np.zeros(len(response)), np.ones(len(response))
    for _ in range(_DRAWS_FOR_RESIDUALS):
        drawn = fit.simulated(generator)
        drawn = np.rint(drawn) if fit.frame.family.discrete else drawn
        below, up_to = below + (drawn < response), up_to + (drawn <= response)
    return quantile_residuals(below / (_DRAWS_FOR_RESIDUALS + 1), up_to / (_DRAWS_FOR_RESIDUALS + 1), uniforms)


def _tested(name: str, own: _Measure, others: Floats, zeros: int) -> Test:
    values, statistics = others.T
    p = (discrepancies.two_sided_p if name in _TWO_SIDED else discrepancies.upper_p)(own.statistic, statistics)
    if name != ZEROS:
        return Test(name, own.value, values, p)
    # What was measured is the excess over each fit's own expectation. Where under one zero is expected, to find none is
    # the likeliest outcome, however that expectation compares with the refits'.
    expected = zeros - own.value
    return Test(name, zeros, values + expected, 1.0 if zeros == 0 and expected < 1 else p)


def simulated_checks(original: Fit, count: int, seed: int, progress: Callable[[int], None]) -> SimulatedChecks:
    original.check_refittable()
    if not original.solution.converged:
        raise Unavailable("it did not converge", "$CYCLE allows more cycles.")
    try:
        frame, units = _observations(original)
        _check_has_distribution(fit := frames.refitted(frame))
    except Unavailable as lack:
        if lack.hint == _PLAIN_CHECK and (hint := _lack_of_plain_checks(original)):
            raise Unavailable(lack.message, hint) from None
        raise
    predicted = predictions(original)[units]
    omitted = _meaningless_tests(fit, ranks := tied_ranks(predicted))
    names = [name for name in TESTS if name not in omitted]
    # Copying the frame drops its cached functions, which cannot be pickled for another process.
    outcomes = map_in_processes(_Simulation(replace(frame), seed, names, ranks), count, progress)
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if 2 * len(failures) > count:
        raise Fault(f"{len(failures)} of the {count} simulated responses could not be fitted: {failures[0]}")
    simulated = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    tests, zeros = [], int(np.sum(frame.response == 0))
    for name, own, others in zip(names, _measures(fit, names, ranks), simulated.swapaxes(0, 1)):
        if name == TREND and max(own.statistic, np.median(others[:, 1])) < discrepancies.TIED:
            omitted[name] = "the model fits the mean at each value of the prediction"
        else:
            tests.append(_tested(name, own, others, zeros))
    return SimulatedChecks(
        tests, omitted, failures, units, predicted, _residuals(fit, np.random.default_rng([seed, 0]))
    )
