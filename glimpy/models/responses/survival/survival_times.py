"""The checks on survival data, and the martingale, deviance, Cox-Snell and quantile residuals of any survival model."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, first_of, listed
from glimpy.models.data.frame import Frame
from glimpy.models.data.units import refuse
from glimpy.models.likelihood import check_panels
from glimpy.models.statement.expression_keys import bare, expression_of, unit_names
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.survival.risk_sets import ranked
from glimpy.results import Column, Notice
from glimpy.values.steps import follows_split, is_split
from glimpy.values.vectors import Vector

Named = tuple[str, Vector]


def check_status(key: str, status: Vector, used: Bools, what: str = "status") -> None:
    values = status.values
    if status.factor and status.factor.labels and not status.factor.values:
        first, labels = np.argmax(used), listed(status.factor.labels)
        hint = f"Say which is the event, as in {key}=='{status.label(0)}'; its labels are {labels}."
        raise Fault(f"the {what} {key} holds words, such as '{status.shown()[first]}' at unit {first + 1}", hint)
    hint = "It must be 1 for an event, or 0."
    if np.isin(values[used], (1, 2)).all():
        hint += f" It looks like 1 and 2; if 2 is the event, use {key}==2."
    refuse(used & (values != 0) & (values != 1), values, f"the {what} {key}", hint)


def check_competing(other: Named, status: Named | None, used: Bools) -> None:
    key, hint = other[0], "It is 1 for a competing event, at which the status is 0."
    if status is None:
        raise Fault(f"with the competing event {key} there must be a status", "It is 1 for the event of interest.")
    check_status(*other, used, "competing event")
    if len(both := np.flatnonzero(used & (other[1].values == 1) & (status[1].values == 1))):
        raise Fault(f"the status {status[0]} and {key} are both 1 at unit {both[0] + 1}{first_of(len(both))}", hint)


def check_times(time: Named, status: Named | None, entry: Named | None, used: Bools, may_be_zero: bool) -> None:
    key, times = time[0], time[1].values
    hint = "A time cannot be negative." if may_be_zero else "It must be above 0, since its logarithm is modelled."
    refuse(used & ((times < 0) if may_be_zero else (times <= 0)), times, f"the time {key}", hint)
    if status:
        check_status(*status, used)
    if entry:
        entries = entry[1].values
        refuse(used & (entries < 0), entries, f"the entry {entry[0]}", "A time cannot be negative.")
        exit_ranks, entry_ranks = ranked(np.concatenate([times[used], entries[used]]))[1].reshape(2, -1)
        if len(late := np.flatnonzero(used)[entry_ranks >= exit_ranks]):
            values = f"{entry[0]} is {brief(entries[late[0]])} and {key} is {brief(times[late[0]])}"
            message = f"unit {late[0] + 1} does not enter before its exit: {values}{first_of(len(late))}"
            raise Fault(message, f"To leave such units out, use $WHERE {entry[0]}<{key}.")


def _repeated_events(time: str, events: Iterable[str | None], names: Mapping[str, object]) -> Iterator[Notice]:
    for key in filter(None, events):
        sources = [names.get(name.word) for name in unit_names(expression_of(key))]
        if not any(isinstance(source, Vector) and follows_split(source) for source in sources):
            message = (
                f"{time} was set by $SPLIT but {bare(key)} was not, so an event that was repeated counts in every "
                "interval of its unit; calculate each kind of event first, and name them all in $SPLIT"
            )
            yield Notice("event-not-split", message)


def warnings_of_split_rates(frame: Frame, names: Mapping[str, object]) -> Iterator[Notice]:
    """For a Poisson fit with an offset, whose units are intervals if `names` has a split vector of their length."""
    if frame.model.error.name == "Poisson" and frame.model.offset and (response := frame.model.response):
        for key, vector in names.items():
            if isinstance(vector, Vector) and is_split(vector) and len(vector) == len(frame.data[response]):
                yield from _repeated_events(key, [response], frame.data)
                return


def warnings_of_split(
    time: Named, has_entry: bool, events: Iterable[str | None], names: Mapping[str, object]
) -> Iterator[Notice]:
    """`events` are the keys of the status and any competing event, and `names` has the vectors that they read."""
    if not is_split(time[1]):
        return
    yield from _repeated_events(time[0], events, names)
    if not has_entry:
        message = (
            f"{time[0]} was set by $SPLIT, but no entry is given, so each interval is taken to start at 0; "
            "if it ends an interval, name that interval's start by (entry=...)"
        )
        yield Notice("split-without-entry", message)


def check_values(frame: Frame, may_be_zero: bool) -> None:
    key, error = frame.model.response or "", frame.model.error
    status, entry = ((name, frame.data[name]) if name else None for name in (error.status, error.entry))
    check_times((key, frame.data[key]), status, entry, frame.is_used, may_be_zero)


def check_frame(frame: Frame, may_be_zero: bool) -> None:
    total(check_values, frame.used_pieces, may_be_zero)
    if not frame.used(frame.statuses).any():
        raise Fault(
            f"there is no event: {frame.model.error.status} is 0 at every unit", "The status is 1 for an event."
        )


class Expected(NamedTuple):
    """Each unit's cumulative hazard while it was observed, which is its expected number of events."""

    frame: Frame
    events: Floats

    @property
    def pearson(self) -> Floats:
        martingale = self.residuals("MARTINGALE")
        return np.where(martingale == 0, 0, martingale * np.sqrt(self.frame.residual_weights / self.events))

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        status, events = self.frame.statuses, self.events
        if kind in ("MARTINGALE", "COXSNELL", "PEARSON"):
            return events if kind == "COXSNELL" else self.pearson if kind == "PEARSON" else status - events
        if kind == "DEVIANCE":
            shares = 2 * (events - status - np.where(status == 1, np.log(events), 0))
            return np.asarray(np.sign(status - events) * np.sqrt(np.maximum(shares, 0)))
        if kind == "QUANTILE":
            # A censored time stands for one drawn from those beyond it.
            failed = -np.expm1(-events)
            return check_panels.quantile_residuals(failed, np.where(status == 1, failed, 1), uniforms)
        raise Unavailable(
            f"a survival time has no {kind.lower()} residual", "Use MARTINGALE, DEVIANCE, COXSNELL or QUANTILE."
        )

    def columns(self, fitted: Column, residuals: Floats) -> list[Column]:
        observed = Column("observed", "time", self.frame.response, "data")
        status = Column("status", "status", self.frame.statuses, "data")
        return [observed, status, fitted, Column("residual", "deviance residual", residuals)]
