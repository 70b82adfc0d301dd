"""Terms in a pair of factors: %SYMM for symmetry, %VERSUS for Bradley-Terry models and %MULT for RC association.

The levels of the two factors are matched by their labels, and frozen at the fit.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.language.syntax import Call, Name
from glimpy.models.data.expressions.evaluation import Evaluation
from glimpy.numeric.design.expansions import Contests
from glimpy.numeric.support.arrays import Floats
from glimpy.values.label_order import natural_key
from glimpy.values.levels import labels_of
from glimpy.values.matching import Named, level_names, places_among
from glimpy.values.vectors import Factor, Vector


def factors_of(call: Call, evaluation: Evaluation) -> tuple[Named, Named]:
    found = []
    for argument in call.arguments:
        key = argument.word if isinstance(argument, Name) else ""
        vector = evaluation.lookup(key) if key else None
        if not (isinstance(vector, Vector) and vector.factor):
            hint = f"Declare it with $FACTOR {key}." if key else "Give two names."
            raise Fault(f"{call.name.word} takes two factors, and {key or 'an expression'} is not one", hint)
        found.append((key, vector))
    if found[0][0] == found[1][0]:
        raise Fault(f"{call.name.word} takes two different factors")
    return found[0], found[1]


def _levels(evaluation: Evaluation, vector: Vector) -> Floats:
    """Each unit's level, numbered from 0. A value that is not a level is marked as invalid."""
    codes, strays = vector.coding
    if strays is None:
        return codes.astype(float)
    evaluation.invalid = evaluation.invalid | (strays & ~np.isnan(vector.values))
    return np.where(strays, np.nan, codes)


def _present(evaluation: Evaluation, *factors: Vector) -> list[list[str]]:
    """For each factor, the labels that occur among the chosen units."""
    levels = evaluation.known(*(_levels(evaluation, vector) for vector in factors))
    return [vector.labels(np.unique(own).astype(np.intp)) for vector, own in zip(factors, levels)]


def _freeze(evaluation: Evaluation, name: str, labels: list[str]) -> None:
    evaluation.frozen[name] = Vector(None, Factor(len(labels), labels=tuple(labels)))


def frozen_labels(frozen: dict[str, float | Vector], name: str) -> tuple[str, ...]:
    vector = frozen[name]
    assert isinstance(vector, Vector) and vector.factor
    return vector.factor.labels


def _places(evaluation: Evaluation, vector: Vector, labels: tuple[str, ...]) -> Floats:
    """The index of each unit's label among `labels`, or NaN if it is not one of them."""
    # Only the levels that occur are labelled, since millions may be declared.
    levels = _levels(evaluation, vector)
    occurring = np.unique(levels[~np.isnan(levels)])
    table = np.append(places_among(labels, vector.labels(occurring.astype(np.intp))), np.nan)
    return np.asarray(table[np.searchsorted(occurring, levels)])


def _declared(vector: Vector, labels: Collection[str]) -> list[str]:
    """Those of the labels that are among a factor's levels, in its order."""
    names: Sequence[str] = labels_of(vector)
    if not names:
        numbers = []
        for label in labels:
            with suppress(ValueError):
                numbers.append(float(label))
        # A label is rounded, so its level may be on either side of it.
        places = np.add.outer(np.searchsorted(vector.levels, numbers), [-1, 0])
        names = vector.labels(np.unique(places[(places >= 0) & (places < len(vector.levels))]))
    return [name for name in names if name in labels]


def _have_a_level_in_common(first: Vector, second: Vector) -> bool:
    if labels_of(first) or labels_of(second):
        labelled, other = (first, second) if labels_of(first) else (second, first)
        return bool(_declared(other, set(labels_of(labelled))))
    fewer, more = sorted((first, second), key=lambda vector: len(vector.levels))
    return bool(np.isin(fewer.levels[:1], more.levels).any() or _declared(more, set(level_names(fewer))))


def _shared_labels(call: Call, evaluation: Evaluation) -> tuple[str, ...]:
    """The union of the labels that occur in the two factors."""
    if "levels" not in evaluation.frozen:
        (first_key, first), (second_key, second) = factors_of(call, evaluation)
        if not _have_a_level_in_common(first, second):
            one, other = (listed(level_names(vector), 4) for vector in (first, second))
            hint = f"{first_key} has {one}, and {second_key} has {other}."
            raise Fault(f"the factors of {call.name.word} have no level in common", hint)
        present = {label for labels in _present(evaluation, first, second) for label in labels}
        labels = list(dict.fromkeys([*_declared(first, present), *_declared(second, present)]))
        factors = [vector.factor or Factor() for vector in (first, second)]
        if not any(factor.labels for factor in factors):
            labels.sort(key=float)
        elif all(factor.is_sorted for factor in factors):
            labels.sort(key=natural_key)
        _freeze(evaluation, "levels", labels)
    return frozen_labels(evaluation.frozen, "levels")


def _shared_places(call: Call, evaluation: Evaluation) -> list[Floats]:
    labels = _shared_labels(call, evaluation)
    return [_places(evaluation, vector, labels) for _, vector in factors_of(call, evaluation)]


def with_shared_levels(vector: Vector, other: Vector) -> Vector:
    """A factor with the levels of another added to its own, since in new data a player may be on either side."""
    if not (labels_of(vector) or labels_of(other)) and np.isin(other.levels, vector.levels).all():
        return vector
    factor, own = vector.factor or Factor(), set(level_names(vector))
    more = [label for label in level_names(other) if label not in own]
    if more and factor.labels and not factor.values:
        return replace(vector, factor=factor._replace(levels=len(own) + len(more), labels=(*factor.labels, *more)))
    if more and not (factor.labels or (other.factor and other.factor.labels)):
        return replace(vector, factor=factor._replace(values=tuple(np.union1d(vector.levels, other.levels).tolist())))
    return vector


def symmetry(call: Call, evaluation: Evaluation) -> Vector:
    """A factor with a level for each unordered pair that occurs."""
    labels, (first, second) = _shared_labels(call, evaluation), _shared_places(call, evaluation)
    pairs = np.minimum(first, second) * len(labels) + np.maximum(first, second)
    if "pairs" not in evaluation.frozen:
        evaluation.frozen["pairs"] = Vector(np.unique(evaluation.known(pairs)[0]))
    seen = evaluation.frozen["pairs"]
    assert isinstance(seen, Vector)
    names = tuple(f"{labels[int(pair) // len(labels)]},{labels[int(pair) % len(labels)]}" for pair in seen.values)
    levels = np.where(np.isin(pairs, seen.values), np.searchsorted(seen.values, pairs) + 1.0, np.nan)
    return Vector(levels, Factor(len(names), labels=names))


def contests(call: Call, evaluation: Evaluation) -> Vector:
    """Each unit's ordered pair of players, coded as one number."""
    first, second = _shared_places(call, evaluation)
    return Vector(first * len(_shared_labels(call, evaluation)) + second)


def players(call: Call, evaluation: Evaluation) -> Contests:
    """The reference player is the reference level of the first factor that declares one, or else the first player."""
    labels, references = _shared_labels(call, evaluation), []
    limits.PARAMETERS.check(len(labels))
    limits.ELIMINATED_CELLS.check(len(labels) * evaluation.length / 4, "Sum the contests of each pair, with $TABULATE.")
    for _, vector in factors_of(call, evaluation):
        if vector.factor and vector.factor.reference is not None:
            references += vector.labels(np.flatnonzero(vector.levels == vector.factor.reference))
    return Contests(labels, next((labels.index(label) for label in references if label in labels), 0))


def cells(call: Call, evaluation: Evaluation) -> Vector:
    """Each unit's cell in the two-way table. The table's labels are frozen as "rows" and "columns"."""
    (_, first), (_, second) = factors_of(call, evaluation)
    if "rows" not in evaluation.frozen:
        for name, labels in zip(("rows", "columns"), _present(evaluation, first, second)):
            _freeze(evaluation, name, labels)
    rows, columns = (frozen_labels(evaluation.frozen, name) for name in ("rows", "columns"))
    return Vector(_places(evaluation, first, rows) * len(columns) + _places(evaluation, second, columns))
