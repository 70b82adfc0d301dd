"""The unit of resampling: clusters that must stay together, and rows that stand for several individuals."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import crossed
from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import are_whole
from glimpy.models.statement.model import Term
from glimpy.models.terms.coding import is_factor
from glimpy.numeric.support.arrays import Ints
from glimpy.values.vectors import written


class Groups(NamedTuple):
    """A grouping of the units in a fit, whose `codes` run from 0. It has no `name` if each unit is its own group."""

    name: str
    codes: Ints

    @classmethod
    def of(cls, frame: Frame, keys: Iterable[str]) -> "Groups":
        keys = list(keys)
        codes = crossed([frame.used(frame.data[key].values) for key in keys])
        return cls(".".join(map(written, keys)), codes)

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    def lie_within(self, others: "Groups") -> bool:
        return int(crossed([self.codes, others.codes]).max()) + 1 == self.size


def factors_in(frame: Frame, term: Term) -> list[str]:
    return [atom.name for atom in term if is_factor(atom, frame.data)]


def inseparable(frame: Frame) -> Groups | None:
    """The groups that the likelihood or the estimating equations take together: matched sets, a GEE's clusters, or
    series."""
    model = frame.model
    if model.serial:
        if not model.serial.groups or (series := Groups.of(frame, model.serial.groups)).size == 1:
            message = "the units are one series, so none can be resampled or left out apart from the others"
            raise Fault(message, "$BOOTSTRAP (parametric) draws new series, and $VALIDATE 'file' scores other data.")
        return series
    if model.gee:
        return Groups.of(frame, [model.gee.cluster])
    if model.conditional and model.eliminated:
        return Groups.of(frame, dict.fromkeys(atom.name for term in model.eliminated for atom in term))
    return None


def kept_together(frame: Frame, asked: Groups | None) -> Groups | None:
    """The groups that were `asked` for, which must not split the inseparable ones; or else those."""
    own = inseparable(frame)
    if own and asked and not own.lie_within(asked):
        message = f"{asked.name} splits the units of a level of {own.name}, which this fit takes together"
        raise Fault(message, "Leave out (by=...), or name larger groups.")
    return asked or own


def outermost_random(frame: Frame) -> Groups | None:
    """The grouping of the random term within which all the others are nested. Series count as such a term."""
    model = frame.model
    found = [Groups.of(frame, keys) for random in model.all_random if (keys := factors_in(frame, random.term))]
    found += filter(None, [inseparable(frame)] if model.serial else [])
    outermost = [groups for groups in found if all(other.lie_within(groups) for other in found)]
    if found and not outermost:
        message = "the random terms are crossed, so there are no independent units or clusters to resample"
        raise Fault(message, "Use (parametric); or (by=f) resamples one factor, and takes the others as they are.")
    return outermost[0] if found else None


def has_frequencies(fit: Fit) -> bool:
    """Whether the weights are frequencies. Prior weights are taken to be so only if they are whole numbers and the
    response is binary or categorical."""
    frame = fit.frame
    if not fit.model.has_prior_weights:
        return frame.is_tallied
    prior = frame.used(frame.prior)
    if not (prior.max() > 1 and are_whole(prior)):
        return False
    is_binary = frame.family.has_trials and np.all(frame.used(frame.totals) == 1) and are_whole(frame.used(frame.y))
    return bool(is_binary or fit.unit_counts.max() > 1)


def is_contingency_table(frame: Frame) -> bool:
    """Whether the data are a contingency table: one count for each combination of the factors, and no variate."""
    atoms = dict.fromkeys(atom for term in frame.model.all_terms for atom in term)
    has_counts = frame.model.error.name == "Poisson" or (frame.family.has_trials and frame.used(frame.totals).max() > 1)
    if not (has_counts and atoms and all(is_factor(atom, frame.data) for atom in atoms)):
        return False
    return Groups.of(frame, (atom.name for atom in atoms)).size == frame.count
