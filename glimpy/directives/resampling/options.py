"""What $VALIDATE and $BOOTSTRAP ask in the same way."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.interpreter.arguments import flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Name, canonical
from glimpy.models.after_fit.resampling.groups import Groups, has_frequencies, kept_together
from glimpy.models.data.occasions import crossed
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.attached.units import rows_of, units_where
from glimpy.values.levels import as_factor, level_counts
from glimpy.values.vectors import Vector, written


def refittable_fit(glim: Interpreter) -> Fit:
    fit = glim.workspace.last_fit()
    fit.check_refittable()
    return fit


def _named_groups(glim: Interpreter, fit: Fit, key: str, at: int | None) -> Groups:
    """A vector of the model has the values that it had at the fit."""
    frame, name = fit.frame, written(key)
    vector = frame.data.get(key) or glim.workspace.vector(key, at)
    if len(vector) != frame.length:
        raise unequal_lengths(name, len(vector), "the fit", frame.length, at)
    values = frame.used(vector.values)
    if np.isnan(values).any():
        unit = frame.units_of(np.flatnonzero(np.isnan(values)))[0] + 1
        raise Fault(f"{name} is missing at unit {unit}, which is in the fit", "Each unit needs a group.", at)
    if (groups := Groups(name, crossed([values]))).size < 2:
        raise Fault(f"{name} puts all the units of the fit in one group", "There must be two or more.", at)
    if key not in frame.data and response_has_changed(glim, fit):
        message = f"the data have changed since the fit, so {name} may no longer go with its units; if so, fit again"
        glim.warn(Notice("changed-data", message))
    return groups


def response_has_changed(glim: Interpreter, fit: Fit) -> bool:
    """As it has if the units were sorted. A response of words is passed over, since $WHERE renumbers it."""
    for key in fit.frame.sources_of(fit.model.response or ""):
        old, now = fit.frame.data[key], glim.workspace.names.get(key)
        if isinstance(now, Vector) and now.factor == old.factor and fit.frame.census is None:
            return not np.array_equal(now.values, old.values, equal_nan=True)
    return False


def _grouping_key(glim: Interpreter, command: Command, fit: Fit) -> tuple[str | None, int | None]:
    if (word := text_option(command, "BY")) is None:
        if fit.model.covariance.second_cluster:
            hint = "Choose one of the clusterings, with (by=f)."
            raise Fault("units cannot be kept together in two ways at once", hint)
        return fit.model.covariance.cluster, None
    at = command.options["BY"].at
    if not word.isidentifier() and not word[1:].isalnum():
        raise Fault("the option BY takes the name of one vector", "Write (by=f).", at)
    return glim.workspace.key(Name(canonical(word), at)), at


def groups_option(glim: Interpreter, command: Command, fit: Fit) -> Groups | None:
    """Those of (by=...); or else those that the fit or its covariance takes together."""
    key, at = _grouping_key(glim, command, fit)
    if (survey := fit.model.survey) and survey.psu and (design := fit.frame.survey_design):
        psus = Groups(".".join(written(bare(own)) for own in (survey.strata, survey.psu) if own), design.psus)
        if key and not psus.lie_within(_named_groups(glim, fit, key, at)):
            raise Fault(f"{written(key)} splits a PSU of the design", "Leave out (by=...), or name larger groups.", at)
        if not key:
            return kept_together(fit.frame, psus)
    return kept_together(fit.frame, _named_groups(glim, fit, key, at) if key else None)


def attached_groups_option(glim: Interpreter, command: Command, fit: Fit) -> tuple[Groups, Vector, Floats] | None:
    """The same for attached data, with a code for each group. It also gives their vector and its distinct values."""
    frame, (key, at) = fit.frame, _grouping_key(glim, command, fit)
    if key is None:
        return None
    vector, name = frame.data.get(key) or glim.workspace.vector(key, at), written(key)
    rows_of({**frame.data, key: vector})
    if (missing := units_where(frame.is_used & np.isnan(vector.numbers))).number:
        message = f"{name} is missing at unit {missing.rows[0] + 1}, which is in the fit"
        raise Fault(message, "Each unit needs a group.", at)
    whole = as_factor(Vector(vector.data))
    if len(labels := whole.levels[level_counts(whole, frame.is_used) > 0]) < 2:
        raise Fault(f"{name} puts all the units of the fit in one group", "There must be two or more.", at)
    return Groups(name, np.arange(len(labels))), vector, labels


def individuals_option(command: Command, fit: Fit, groups: Groups | None) -> bool:
    if groups and flag(command, "INDIVIDUALS"):
        message = f"the units of each level of {groups.name} go together, so their individuals cannot be parted"
        raise Fault(message, "Leave out (individuals).", command.options["INDIVIDUALS"].at)
    return not groups and flag(command, "INDIVIDUALS", has_frequencies(fit))


def progress_of(glim: Interpreter, count: int, noun: str) -> Callable[[int], None]:
    def show(done: int) -> None:
        glim.outlets.display.status = f", {done} of {count} {noun}"

    return show


def commonest(reasons: list[str]) -> str:
    (reason, times), *others = Counter(reasons).most_common()
    return f"in {times}, {reason}" if others else reason
