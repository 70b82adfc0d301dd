"""What a list of labels means in $FACTOR: an order for the labels that there are, or names for numbered levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed, quoted
from glimpy.language.syntax import String
from glimpy.results import Notice
from glimpy.values.label_order import label_list
from glimpy.values.levels import check_in_range, labels_of, level_counts, renumbered
from glimpy.values.matching import by_number, has_misleading_labels
from glimpy.values.steps import parted_from_column, with_same_numbers
from glimpy.values.vectors import Factor, Vector

Warn = Callable[[Notice], None]


def check_not_blank(label: String) -> None:
    if not label.text.strip():
        raise Fault("a label cannot be blank", at=label.at)


def _check_distinct(labels: Sequence[str], given: Sequence[String]) -> None:
    seen = set()
    for text, label in zip(labels, given):
        check_not_blank(label)
        if text in seen:
            raise Fault(f"the label {quoted(text)} is given twice", "$MAP merges levels.", label.at)
        seen.add(text)


def with_labels(key: str, vector: Vector, count: int | None, given: Sequence[String], warn: Warn) -> Vector:
    """`count` is the number of levels, if that was given too."""
    labels = tuple(label.text for label in given)
    _check_distinct(labels, given)
    if count not in (None, len(labels)):
        raise Fault(f"there are {len(labels)} labels for {counted(count or 0, 'level')}", at=given[0].at)
    contrast = (vector.factor or Factor()).contrast
    factor = Factor(len(labels), labels=labels, contrast=contrast)
    if vector.data is not None:
        # ('20','10','5') for those very numbers is an order, and must not call 5 '20'.
        is_of_own_numbers = len(vector.levels) == len(labels) and set(map(brief, vector.levels)) == set(labels)
        if not labels_of(vector) and has_misleading_labels(Vector(None, factor)):
            _tell_reading(key, vector, factor, is_of_own_numbers, warn)
        if labels_of(vector) or is_of_own_numbers:
            return _reordered(key, vector, factor, given, warn)
    if count is None:
        factor = _for_levels(key, vector, factor, given[0].at, warn)
    return with_same_numbers(key, vector, replace(vector, factor=factor, columns=0))


def _tell_reading(key: str, vector: Vector, factor: Factor, as_labels: bool, warn: Warn) -> None:
    """Where every value is one of the labels, and the number of a level too."""
    labelled, values = Vector(None, factor), vector.levels
    if np.isin(values, labelled.levels).all() and (doubts := by_number(key, labelled, "", Vector(values), True).doubts):
        message = f"the values of {key} are read as its labels, not as the numbers of its levels, and keep their names"
        warn(replace(doubts[0], message=message if as_labels else doubts[0].message.partition("; ")[0]))


def _for_levels(key: str, vector: Vector, factor: Factor, at: int, warn: Warn) -> Factor:
    count, before = len(factor.labels), vector.factor
    levels = vector.levels if vector.data is not None or (before and before.levels) else np.empty(0)
    if np.isin(levels, np.arange(1, count + 1)).all() and (not before or before.levels in (None, count)):
        return factor
    if before is None:
        message = f"the labels are for levels 1 to {count}, but {key} has the values {listed(map(brief, levels[:99]))}"
        raise Fault(message, f"$FACTOR {key} makes those values its levels, which can then be labelled.", at)
    if len(levels) != count:
        raise Fault(f"there are {count} labels for the {counted(len(levels), 'level')} of {key}", at=at)
    pairs = [f"{brief(level)} is {quoted(label)}" for level, label in zip(levels, factor.labels)]
    warn(Notice("labelled-values", f"in {key}, {listed(pairs)}", kind="note"))
    return factor._replace(levels=None, values=tuple(levels.tolist()))


def _reordered(key: str, vector: Vector, factor: Factor, given: Sequence[String], warn: Warn) -> Vector:
    check_in_range(key, vector, given[0].at)
    own = vector.labels(np.arange(len(vector.levels)))
    # Letter case counts only where it must.
    spellings = {label.casefold(): label for label in set(own) - set(factor.labels)} | {label: label for label in own}
    is_clear = len({label.casefold() for label in own}) == len(own)
    labels = tuple(
        spellings.get(text, spellings.get(text.casefold(), text)) if is_clear else text for text in factor.labels
    )
    _check_distinct(labels, given)
    numbers = {label: number for number, label in enumerate(labels, 1)}
    if left_out := [label for label, count in zip(own, level_counts(vector)) if count and label not in numbers]:
        message = f"the order leaves out {label_list(left_out)}, which {key} has"
        raise Fault(message, "Give all its labels; $MAP renames or merges them.", given[0].at)
    if new := sorted(set(labels) - set(own), key=numbers.__getitem__):
        warn(Notice("empty-levels", f"{key} has no unit at {label_list(new)}", kind="note"))
    if vector.factor and labels == vector.factor.labels:
        return replace(vector, factor=vector.factor._replace(reference=None, is_sorted=False))
    if not labels_of(vector) or (vector.factor and vector.factor.values):
        # Its raw column holds numbers, or codes that may come without their labels, so their meaning must be kept.
        vector = parted_from_column(key, vector)
    return renumbered(vector, [numbers.get(label, np.nan) for label in own], factor._replace(labels=labels))
