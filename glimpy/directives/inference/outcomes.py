"""What $PREDICT and $MEANS give for each unit or cell: a mean, each category's probability, or survival."""

import math

import numpy as np

from glimpy.directives.data.tabulating import level_column
from glimpy.faults import Fault
from glimpy.interpreter.arguments import text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Name, canonical
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column
from glimpy.values.vectors import Vector

OPTIONS = "TIMES TIME"


def check_times(times: Floats, at: int | None) -> None:
    if not np.all((times >= 0) & (times < math.inf)):
        raise Fault("a time cannot be negative or missing", at=at)


def times_option(glim: Interpreter, command: Command) -> list[float]:
    """Numbers, or the name of a scalar or a vector."""
    name = "TIME" if "TIME" in command.options else "TIMES"
    if (text := text_option(command, name)) is None:
        return []
    times, at = list[float](), command.options[name].at
    for word in text.replace(",", " ").split():
        try:
            times.append(float(word))
        except ValueError:
            key = glim.workspace.key(Name(canonical(word), at))
            value = glim.workspace.get(key, at)
            times += [value] if isinstance(value, float) else glim.workspace.vector(key, at).values.tolist()
    check_times(np.array(times or [math.nan]), at)
    return times


def outcome_columns(fit: Fit, outcomes: list[Outcome], count: int) -> list[Column]:
    """For a table with the outcomes of each of `count` units in turn."""
    key = fit.model.response or ""
    if outcomes[0].category is not None:
        response = fit.frame.data[key]
        levels = np.tile(response.levels[[outcome.category or 0 for outcome in outcomes]], count)
        return [level_column(key, Vector(levels, response.frozen_factor()))]
    if outcomes[0].time is None:
        return []
    times = np.array([np.zeros(count) + np.asarray(outcome.time) for outcome in outcomes])
    return [Column("time", key, times.T.ravel(), "data")]


def repeated(columns: list[Column], times: int) -> list[Column]:
    return [column._replace(values=np.repeat(np.asarray(column.values), times)) for column in columns]


def outcome_text(fit: Fit, outcome: Outcome = MEAN) -> str:
    return f"{fit.outcome_name(outcome)} of {fit.model.response}"
