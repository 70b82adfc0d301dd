"""A model's Normal random terms, gathered by the factors that they are on."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import Model, RandomTerm, term_text
from glimpy.models.terms.coding import Data
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.levels import levels_of
from glimpy.numeric.laplace.effects import Grouping
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Notice

_DEPENDENT = 1e-7
"""Columns of length 1 are linearly dependent if they have a singular value below this."""


class Place(NamedTuple):
    """The grouping that holds a term, and the term's column in it."""

    grouping: int
    column: int


class Slot(NamedTuple):
    """One term's effects in one linear predictor, which is the model's `block` and may have a `name`.

    Slots on the same factors are correlated if they have the same `family`. `variance` labels their variance.
    """

    term: RandomTerm
    family: Hashable | None = None
    block: int = 0
    name: str = ""
    variance: str = "LAMBDA"

    def named(self, text: str) -> str:
        return f"{self.name}: {text}" if self.name else text

    @property
    def text(self) -> str:
        return self.named(term_text(self.term.term))


def _slots_of(model: Model) -> list[Slot]:
    """Block 0 is the predictor itself, and the parameters of a nonlinear one follow in their order."""
    blocks = ["", *dict(model.parameters)]
    return [Slot(term, term.correlated or None, blocks.index(term.parameter), term.parameter) for term in model.random]


class Groupings:
    """`levels`, `places` and `labels` have an entry for each slot, and `pairs` are the slots that have a correlation.

    By default each random term of the model is a slot. The `groupings` are sorted from the largest. If the units are
    in series, each with a `previous` one, the first grouping is the largest that keeps its level throughout a series.
    """

    def __init__(self, frame: Frame, slots: list[Slot] | None = None, previous: Ints | None = None):
        self.frame = frame
        self.slots = slots = slots or _slots_of(frame.model)
        self.levels = [levels_of(frame, slot.term) for slot in slots]
        members: dict[frozenset[str], list[int]] = {}
        for index, levels in enumerate(self.levels):
            members.setdefault(frozenset(levels.factors), []).append(index)
        by_size = sorted(members.values(), key=lambda group: -len(group) * len(self.levels[group[0]].labels))
        if previous is not None:
            first = next((group for group in by_size if _is_constant(self.levels[group[0]].codes, previous)), [])
            by_size = [first, *(group for group in by_size if group is not first)]
        places = {index: Place(g, column) for g, group in enumerate(by_size) for column, index in enumerate(group)}
        self.places = [places[index] for index in range(len(slots))]
        self.labels = [f"{slot.variance} {slot.text}" for slot in slots]
        self.pairs = [
            (first, second)
            for first, second in combinations(range(len(slots)), 2)
            if places[first].grouping == places[second].grouping
            and slots[first].family is not None
            and slots[first].family == slots[second].family
        ]
        self.pair_labels = [f"RHO({slots[first].text},{slots[second].text})" for first, second in self.pairs]
        # Terms on the same factors may name them in another order, and so number their levels differently.
        for group in by_size:
            for index in group[1:]:
                self.levels[index] = self.levels[index].numbered_as(self.levels[group[0]])
        self.groupings = [
            self._grouping(frame, group) if group else _no_effects(frame.count) for group in by_size or [[]]
        ]
        self._check_size(frame)

    def _grouping(self, frame: Frame, group: list[int]) -> Grouping:
        variates = (self.levels[index].variate for index in group)
        columns = np.array([np.ones(frame.count) if v is None else frame.used(v) for v in variates])
        first, slots = self.levels[group[0]], [self.slots[index] for index in group]
        families = [None, *(slot.family for slot in slots)]
        correlated = np.array([families.index(slot.family) for slot in slots])
        for key in {(slot.family, slot.block) for slot in slots if slot.family is not None}:
            own = columns[[(slot.family, slot.block) == key for slot in slots]]
            if np.linalg.svd(own / np.linalg.norm(own, axis=1, keepdims=True), compute_uv=False)[-1] < _DEPENDENT:
                message = f"the correlated terms on {'.'.join(sorted(first.factors))} depend on each other"
                raise Fault(message, "Leave one out.")
        return Grouping(first.codes, len(first.labels), columns, correlated)

    def _check_size(self, frame: Frame) -> None:
        first, *others = self.groupings
        largest = "largest random factor" + " that is constant within each series" * bool(frame.model.serial)
        hint = f"The terms on the {largest} are free; the levels of the others count as parameters."
        limits.PARAMETERS.check(sum(grouping.levels * grouping.width for grouping in others), hint)
        if frame.model.points > 1:
            if others:
                hint = "Without (POINTS), Laplace's approximation takes any number."
                raise Fault("quadrature needs all the random terms to be on one factor", hint)
            nodes = frame.model.points**first.width
            limits.NODES.check(nodes, "It is the points to the power of the number of terms; ask for fewer.")
            limits.LENGTH.check(nodes * first.levels, "Each level has a value at each node; ask for fewer points.")

    @property
    def effect_labels(self) -> list[str]:
        return [slot.named(label) for slot, levels in zip(self.slots, self.levels) for label in levels.labels]

    def by_slot(self, by_grouping: Sequence[Any]) -> list[Any]:
        """Picks each slot's item from tables that have an item for each column of each grouping."""
        return [by_grouping[grouping][column] for grouping, column in self.places]

    def by_grouping(self, by_slot: Sequence[Any]) -> list[list[Any]]:
        """Does the reverse."""
        items = dict(zip(self.places, by_slot))
        return [[items[Place(g, column)] for column in range(own.width)] for g, own in enumerate(self.groupings)]

    def covariance(self, matrices: Sequence[Floats], first: int, second: int) -> float:
        """Picks that of two slots from a covariance matrix for each grouping."""
        grouping, row = self.places[first]
        return float(matrices[grouping][row, self.places[second].column])

    def correlation(self, matrices: Sequence[Floats], first: int, second: int) -> float:
        variances = self.covariance(matrices, first, first) * self.covariance(matrices, second, second)
        return float(np.clip(self.covariance(matrices, first, second) / np.sqrt(variances), -1, 1))

    def correlations_in(self, matrices: Sequence[Floats]) -> Estimates | None:
        values = [self.correlation(matrices, *pair) for pair in self.pairs]
        return Estimates(tuple(self.pair_labels), np.array(values), np.full(len(values), np.nan)) if values else None

    def covariances_from(self, log_variances: Floats, correlations: Estimates | None) -> list[Floats]:
        """Rebuilds each grouping's covariance matrix from the estimates that a fit shows."""
        matrices: list[Floats] = [np.zeros((grouping.width,) * 2) for grouping in self.groupings]
        deviations, values = np.exp(log_variances / 2), np.nan_to_num(correlations.values) if correlations else ()
        own = (((slot, slot), 1.0) for slot in range(len(deviations)))
        for (first, second), correlation in (*own, *zip(self.pairs, values)):
            (grouping, row), (_, column) = self.places[first], self.places[second]
            covariance = correlation * deviations[first] * deviations[second]
            matrices[grouping][row, column] = matrices[grouping][column, row] = covariance
        return matrices

    def drawn(self, matrices: Sequence[Floats], generator: "np.random.Generator") -> list[Floats]:
        """Draws new effects, and returns each slot's part of every unit's predictor."""
        effects = [
            generator.multivariate_normal(np.zeros(len(matrix)), matrix, grouping.levels, check_valid="ignore").T
            for matrix, grouping in zip(matrices, self.groupings)
        ]
        return [levels.predictor(own) for levels, own in zip(self.levels, self.by_slot(effects))]

    def unit_covariances(self, matrices: Sequence[Floats], data: Data, count: int, blocks: int = 1) -> Floats:
        """Returns the covariance that new effects give the linear predictors of each of `count` units."""
        loadings = [np.zeros((count, blocks, len(matrix))) for matrix in matrices]
        for slot, levels, (grouping, column) in zip(self.slots, self.levels, self.places):
            loadings[grouping][:, slot.block, column] = math.prod(data[name].values for name in levels.variates)
        return np.asarray(sum(z @ matrix @ z.transpose(0, 2, 1) for z, matrix in zip(loadings, matrices)))

    def boundary_warnings(self, vanished: list[str], is_singular: Sequence[bool]) -> Iterator[Notice]:
        """`is_singular` has an entry for each grouping."""
        yield from vanished_warnings(vanished)
        pairs = zip(self.pair_labels, self.pairs)
        if labels := [label for label, (slot, _) in pairs if is_singular[self.places[slot].grouping]]:
            message = "the covariance of the random effects is singular, so fewer terms would fit as well"
            yield Notice("boundary", f"{message}: {listed(labels)}", {"parameters": labels})


def vanished_warnings(labels: list[str]) -> Iterator[Notice]:
    if labels:
        message = f"a variance has gone to zero, so its term adds nothing: {listed(labels)}"
        yield Notice("boundary", message, {"parameters": labels})


def _is_constant(codes: Ints, previous: Ints) -> bool:
    return np.array_equal(codes, codes[previous])


def _no_effects(count: int) -> Grouping:
    """Returns a grouping that stands in where no random term can be the first."""
    return Grouping(np.zeros(count, np.intp), 1, np.zeros((1, count)), np.zeros(1, np.intp))
