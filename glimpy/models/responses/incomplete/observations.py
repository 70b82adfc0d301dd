"""What a frame's limits say of each response, and the checks on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, first_of
from glimpy.models.data.cases import is_fraction
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.limits import End, Limits
from glimpy.numeric.responses.censoring import Intervals, Observed
from glimpy.numeric.support.arrays import Bools, Floats

_ROUNDING = 1e-9
"""A response may be outside its limits by this share of its size, as when they were calculated in another way."""


def _whole_part(values: Floats) -> Floats:
    """Rounds down, unless a value is whole but for rounding error."""
    return np.where(is_fraction(values), np.floor(values), np.rint(values))


def _within_range(frame: Frame, lower: Floats, upper: Floats) -> Intervals:
    """Opens a lower end that excludes no possible response, and makes the ends of counts whole."""
    if frame.family.discrete:
        lower, upper = _whole_part(lower), _whole_part(upper)
        return Intervals(np.where(lower < 0, -np.inf, lower), np.where(upper < 0, -np.inf, upper))
    if frame.model.error.name == "Normal":
        return Intervals(lower, upper)
    return Intervals(np.where(lower <= 0, -np.inf, lower), np.where(upper <= 0, -np.inf, upper))


def _truncated_below(frame: Frame) -> Floats:
    """Late entry is truncation too."""
    return np.maximum(frame.truncated_below, frame.entries) if frame.model.error.entry else frame.truncated_below


def greatest_responses(frame: Frame) -> Floats:
    """A status of 0 is censoring too."""
    return np.where(frame.statuses == 0, np.inf, frame.greatest_responses)


def visible_in(frame: Frame) -> Intervals:
    return _within_range(frame, _truncated_below(frame), frame.truncated_above)


def observed_in(frame: Frame, chosen: Callable[[Floats], Floats] = np.asarray) -> Observed:
    """Describes the units that `chosen` picks. The ends of $CENSOR are possible values, so the interval of a count
    starts from the whole number before its lower end."""
    is_discrete, visible = frame.family.discrete, visible_in(frame)
    least, most = frame.least_responses, greatest_responses(frame)
    lower, upper = _within_range(frame, -_whole_part(-least) - 1 if is_discrete else least, most)
    lower, upper = np.maximum(lower, visible.lower), np.minimum(upper, visible.upper)
    if is_discrete:
        is_exact = upper - np.maximum(lower, -1) == 1
        point = np.where(is_exact, upper, np.maximum(frame.response, 0))
    else:
        is_exact, point = least == most, np.where(np.isfinite(upper - lower), (lower + upper) / 2, frame.response)
    known, seen = (Intervals(*map(chosen, ends)) for ends in ((lower, upper), visible))
    return Observed(chosen(point), chosen(1.0 * is_exact) > 0, known, seen, is_discrete)


def _refuse_unit(frame: Frame, bad: Bools, describe: Callable[[int], str], hint: str) -> None:
    if len(units := np.flatnonzero(bad & frame.is_used)):
        raise Fault(f"at unit {units[0] + 1}, {describe(units[0])}{first_of(len(units))}", hint)


def _check_order(frame: Frame, directive: str, lower: Floats, upper: Floats, may_be_equal: bool) -> None:
    def describe(unit: int) -> str:
        relation = "above" if may_be_equal else "not below"
        return f"the lower limit of {directive}, {brief(lower[unit])}, is {relation} the upper, {brief(upper[unit])}"

    is_wrong = (lower > upper) if may_be_equal else (lower >= upper)
    _refuse_unit(frame, is_wrong | (lower == np.inf) | (upper == -np.inf), describe, "The lower limit comes first.")


def _check_censoring(frame: Frame) -> None:
    censoring, name = frame.model.censoring, bare(frame.model.response or "")
    if censoring is None:
        return
    lower, upper = frame.values_of(censoring)
    _check_order(frame, "$CENSOR", lower, upper, may_be_equal=not censoring.are_thresholds)
    if not censoring.are_thresholds:
        given = frame.data[frame.model.response or ""].values
        slack = _ROUNDING * np.abs(given)
        _refuse_unit(
            frame,
            (given < lower - slack) | (given > upper + slack),
            lambda i: f"{name} is {brief(given[i])}, but $CENSOR says that it is {_limits_text(lower[i], upper[i])}",
            "The response must be missing, or within its limits. To censor it at fixed limits, use $CENSOR (AT).",
        )


def _limits_text(lower: float, upper: float) -> str:
    if lower == upper:
        return brief(lower)
    if np.isfinite(upper - lower):
        return f"from {brief(lower)} to {brief(upper)}"
    return f"at least {brief(lower)}" if lower > -np.inf else f"at most {brief(upper)}"


def _check_possible(frame: Frame) -> None:
    least, most, name = frame.least_responses, frame.greatest_responses, bare(frame.model.response or "")
    if frame.family.discrete:
        is_impossible, support = _whole_part(most) < np.maximum(-_whole_part(-least), 0), "a whole number, 0 or more"
    else:
        is_impossible, support = (most <= 0) & (frame.model.error.name != "Normal"), "above 0"
    hint = f"With the {frame.model.error.name} error it must be {support}."
    _refuse_unit(frame, is_impossible, lambda unit: f"{name} is {_limits_text(least[unit], most[unit])}", hint)


def _check_truncation(frame: Frame, observed: Observed) -> None:
    if frame.model.truncation:
        _check_order(frame, "$TRUNCATE", frame.truncated_below, frame.truncated_above, may_be_equal=False)
    lower, upper = _truncated_below(frame), frame.truncated_above
    least, most = frame.least_responses, greatest_responses(frame)

    def describe(unit: int) -> str:
        response = f"{bare(frame.model.response or '')} is {_limits_text(least[unit], most[unit])}"
        seen = Limits(End(number=lower[unit]), End(number=upper[unit])).text("above", "up to")
        return f"{response}, but only responses {seen} could have been seen"

    is_empty = observed.known.lower >= observed.known.upper
    is_point = observed.is_exact & (not observed.is_discrete)
    is_outside = np.where(is_point, (most <= lower) | (least > upper), is_empty)
    _refuse_unit(frame, is_outside, describe, "Correct the limits, or leave such units out with $WHERE.")


class Tally(NamedTuple):
    """The numbers of observations that are known exactly, or are censored in each way."""

    exact: float
    left: float
    right: float
    interval: float

    def text(self) -> str:
        words = "exact", "left-censored", "right-censored", "interval-censored"
        parts = [f"{round(count)} {word}" for count, word in zip(self, words) if count]
        return f"{counted(round(sum(self)), 'response')}: {', '.join(parts)}"


def tally(frame: Frame) -> Floats:
    """Returns the fields of a `Tally`, as an array that can be summed over partitions."""
    with np.errstate(invalid="ignore"):
        observed = observed_in(frame, frame.used)
    is_right = observed.known.upper == observed.visible.upper
    is_left = observed.known.lower == observed.visible.lower
    kinds = np.select([observed.is_exact, is_left, is_right], [0, 1, 2], 3)
    return np.bincount(kinds, frame.used(frame.cases), len(Tally._fields)).astype(float)


def check_values(frame: Frame) -> None:
    """Checks the units of a frame in memory, or of one partition."""
    for key in frame.model.limit_keys:
        if (factor := frame.data[key].factor) and factor.labels and not factor.values:
            raise Fault(f"the limit {key} holds words, not numbers", "An open end must be a missing value.")
    if entry := frame.model.error.entry:
        refuse(frame.is_used & (frame.entries < 0), frame.entries, f"the entry {entry}", "A time cannot be negative.")
    with np.errstate(invalid="ignore"):
        _check_censoring(frame)
        _check_possible(frame)
        _check_truncation(frame, observed_in(frame))
