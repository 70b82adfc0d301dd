"""Which level of a factor a label, a number or another vector's value stands for.

Wherever two vectors meet, this is the one rule. A label matches the same label. A number is a level's number, unless
the factor's labels look like numbers too; then it is whichever it can be, and a doubt is told.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed, quoted
from glimpy.language.syntax import String
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.functions import Numbers
from glimpy.values.label_order import is_only_sorted, label_list
from glimpy.values.levels import labels_of
from glimpy.values.steps import Rule
from glimpy.values.vectors import Vector, written

NO_LEVEL = -math.inf
"""What a label gives where the factor lacks it: equal to no level, yet not missing."""
_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

Named = tuple[str, Vector]


class Match(NamedTuple):
    """The `rule` turns another vector's values into a factor's levels; with none, they are those already."""

    rule: Rule | None = None
    doubts: tuple[Notice, ...] = ()

    def __call__(self, values: Numbers) -> Numbers:
        if self.rule is None:
            return values
        levels = self.rule.apply(np.atleast_1d(values)).astype(float).reshape(np.shape(values))
        return np.where(np.isnan(levels) & ~np.isnan(values), NO_LEVEL, levels)


def level_names(vector: Vector) -> Sequence[str]:
    """Its labels; or if it has none, its levels as text."""
    return labels_of(vector) or vector.labels(np.arange(len(vector.levels)))


def are_coded_alike(one: Vector, other: Vector) -> bool:
    """Whether each number stands for the same label in both."""
    return labels_of(one) == labels_of(other) and np.array_equal(one.levels, other.levels)


def _numerals(labels: Sequence[str]) -> Floats:
    return np.array([float(label) if _NUMERAL.fullmatch(label) else np.nan for label in labels])


def has_misleading_labels(vector: Vector) -> bool:
    """Whether some label reads as a number that is not its level's."""
    return any(
        _NUMERAL.fullmatch(label) and float(label) != vector.levels[place]
        for place, label in enumerate(labels_of(vector))
    )


def _has_codes(vector: Vector) -> bool:
    """The codes under value labels, such as Stata's, are numbers in their own right."""
    return bool(vector.factor and vector.factor.values and not vector.factor.levels)


# Labels


def places_among(names: Sequence[str], labels: Sequence[str]) -> Floats:
    """Where each label stands among the names, from 0; missing if it is not one of them."""
    places = {name: place for place, name in enumerate(names)}
    return np.array([places.get(label, np.nan) for label in labels], dtype=float)


def _gist(label: str) -> str | float:
    # Long ids that differ can round to one number.
    return float(label) if len(label) < 16 and _NUMERAL.fullmatch(label) else label.casefold()


def nearest_places(names: Sequence[str], labels: Sequence[str]) -> Floats:
    """The same, for labels that are meant to be among the names. One that is not may be spelt otherwise, as 'North'
    for 'north' or '5.0' for '5', if just one name answers to it."""
    places = places_among(names, labels)
    if len(lost := np.flatnonzero(np.isnan(places))):
        by_gist: dict[str | float, float] = {}
        for place, gist in enumerate(map(_gist, names)):
            by_gist[gist] = np.nan if gist in by_gist else place
        places[lost] = [by_gist.get(_gist(labels[index]), np.nan) for index in lost.tolist()]
    return places


def level_value(key: str, vector: Vector, label: String) -> float:
    """The level that a typed label names."""
    names = level_names(vector) if vector.factor else ()
    if np.isnan(place := nearest_places(names, [label.text])[0]):
        hint = f"Its levels are {listed(names)}." if names else "Only a factor has labels."
        raise Fault(f"{key} has no level '{label.text}'", hint, label.at)
    return float(vector.levels[int(place)])


def typed_level(key: str, vector: Vector, label: String) -> float:
    """The same in a directive's list of values, where a band may be named by its limits too."""
    if has_bands(vector) and label.text in (limits := shown_levels(vector)):
        return float(vector.levels[limits.index(label.text)])
    return level_value(key, vector, label)


def by_label(own: Vector, other: Vector, is_lenient: bool = False) -> Match:
    """Between two labelled factors."""
    if are_coded_alike(own, other):
        return Match()
    places = (nearest_places if is_lenient else places_among)(labels_of(own), labels_of(other))
    return Match(Rule(other.levels, np.append(own.levels, NO_LEVEL)[np.nan_to_num(places, nan=-1).astype(np.intp)]))


def lacking(match: Match, other: Vector) -> dict[float, str]:
    """The values that some unit has and that match no level, each with its label."""
    if match.rule is None:
        return {}
    values = np.unique(other.values[match(other.values) == NO_LEVEL])
    return dict(zip(values.tolist(), level_texts(other, values)))


def level_texts(vector: Vector, values: Floats) -> list[str]:
    shown = Vector(values, vector.factor).shown()
    return [text if isinstance(text, str) else brief(value) for text, value in zip(shown, values)]


def no_such_level(key: str, own: Vector, labels: Sequence[str], at: int | None) -> Fault:
    """For labels that were to be stored in a factor."""
    hint = f"Its levels are {label_list(labels_of(own))}; $FACTOR {written(key)} with a longer list adds to them."
    return Fault(f"{written(key)} has no level {label_list(labels)}", hint, at)


def have_same_labels(one: Vector, other: Vector, chosen: Bools) -> bool:
    """Whether each chosen unit has the same label in two labelled factors, however their levels are numbered."""
    if one.is_attached or other.is_attached or not (labels_of(one) and labels_of(other)):
        return False
    return np.array_equal(one.values[chosen], by_label(one, other)(other.values[chosen]), equal_nan=True)


# Numbers


def _doubt(key: str, message: str) -> tuple[Notice, ...]:
    return (Notice("label-or-number", message, {"name": written(key)}),)


def taken_as_levels(key: str, own: Vector, subject: str, numbers: Floats | None = None) -> tuple[Notice, ...]:
    """The doubt where `subject` is read as level numbers, although the labels look like numbers too."""
    levels = own.levels if numbers is None else numbers[np.isin(numbers, own.levels)]
    levels = (levels if len(levels) else own.levels)[:99]
    pairs = [f"{brief(level)} is {quoted(label)}" for level, label in zip(levels, level_texts(own, levels))]
    return _doubt(
        key,
        f"{subject} is read as the number of a level of {written(key)}, not as a label: {listed(pairs, 4)}; "
        "put a label in quotes to be sure",
    )


def _taken_as_labels(key: str, subject: str) -> tuple[Notice, ...]:
    message = f"{subject} is read as a label of {written(key)}, not as the number of a level"
    return _doubt(key, f"{message}; put a label in quotes to be sure")


def numbered_differently(factors: Iterable[Named]) -> Iterator[Notice]:
    """For a use of the level numbers of several factors: f - g is not 0 where their labels agree."""
    for (first, one), (second, other) in combinations({k: v for k, v in factors if labels_of(v)}.items(), 2):
        levels = by_label(one, other)(other.levels)
        if len(moved := np.flatnonzero((levels != other.levels) & (levels != NO_LEVEL))):
            yield from _doubt(
                second,
                f"this uses the level numbers of {written(first)} and {written(second)}, which number the label "
                f"{quoted(other.label(moved[0]))} differently; give both the same list of labels, with $FACTOR",
            )


def _label_rule(own: Vector) -> Rule:
    """From the number that a label reads as to its level. Labels such as '1' and '01' leave that number out."""
    numerals = _numerals(labels_of(own))
    points, first, counts = np.unique(numerals, return_index=True, return_counts=True)
    is_clear = ~np.isnan(points) & (counts == 1)
    return Rule(points[is_clear], own.levels[first[is_clear]])


def _subject(name: str, numbers: Floats) -> str:
    return written(name) or ("each of " * (len(numbers) > 1) + listed(map(brief, numbers[:99]), 4))


def by_number(key: str, own: Vector, name: str, other: Vector, is_stored: bool = False) -> Match:
    """Of a variate or an unlabelled factor, beside a labelled factor. All its values are read in one way: as labels if
    any can only be a label, and as level numbers if any can only be that. Where they can be either, they are level
    numbers only if the user numbered those levels and gave no factor.

    A value that `is_stored` in the factor cannot be a label that it lacks, which leaves less to doubt.
    """
    if not has_misleading_labels(own):
        return Match()
    numbers, rule = other.levels, _label_rule(own)
    is_label, is_level = np.isin(numbers, rule.points), np.isin(numbers, own.levels)
    subject = _subject(name, numbers)
    if (is_label & ~is_level).any():
        return Match(rule, _taken_as_labels(key, subject) if (is_level & ~is_label).any() else ())
    if np.array_equal(Match(rule)(numbers[is_level]), numbers[is_level]):
        return Match()
    if (is_level & ~is_label).any():
        return Match(None, () if is_stored else taken_as_levels(key, own, subject, numbers))
    if is_only_sorted(own) or other.factor:
        return Match(rule, _taken_as_labels(key, subject))
    return Match(None, taken_as_levels(key, own, subject, numbers))


def by_any_number(key: str, own: Vector, name: str, other: Vector) -> Match:
    """The same for a variate in a comparison, whose reading must not depend on its values: a model works the
    comparison out again for other units."""
    rule = _label_rule(own)
    if not (np.isin(rule.points, own.levels) & (rule.points != rule.table)).any():
        doubted = np.setdiff1d(own.levels, rule.points)
        is_doubted = other.is_attached or np.isin(other.values, doubted).any()
        return Match(rule._replace(keeps_others=True), taken_as_levels(key, own, written(name)) if is_doubted else ())
    if is_only_sorted(own):
        return Match(rule, _taken_as_labels(key, written(name)))
    return Match(None, taken_as_levels(key, own, written(name)))


def by_threshold(key: str, own: Vector, number: float) -> Match:
    """For f < number and its kind. Among labels that are ascending numbers, it may fall between two."""
    numerals, numbers = _numerals(labels_of(own)), np.array([number])
    subject, is_label = brief(number), number in numerals
    may_be_level = own.levels[0] <= number <= own.levels[-1]
    if may_be_level and not (is_label and is_only_sorted(own)):
        return Match(None, taken_as_levels(key, own, subject, numbers))
    if (np.diff(numerals) > 0).all() and not np.isnan(numerals[0]):
        level = np.interp(numbers, numerals, own.levels, own.levels[0] - 1, own.levels[-1] + 1)
        return Match(Rule(numbers, level), _taken_as_labels(key, subject) if may_be_level else ())
    if not is_label:
        return Match(None, taken_as_levels(key, own, subject))
    message = f"{subject} is read as a label of {written(key)}, whose order is {label_list(labels_of(own))}"
    return Match(Rule(numbers, own.levels[numerals == number][:1]), _doubt(key, message))


def _as_numbers(key: str, own: Vector, name: str, other: Vector) -> Match:
    """Labels for a vector that has none."""
    is_its_copy = name in own.origins or (own.data is other.data and not has_misleading_labels(other))
    if is_its_copy and own.has_values_of(other):
        return Match()
    numerals, is_sorted = _numerals(labels_of(other)), is_only_sorted(other)
    if is_sorted or not np.isnan(numerals).any():
        is_doubted = (
            not (is_sorted or np.array_equal(numerals, other.levels))
            and own.factor is not None
            and np.isin(other.levels, own.levels).all()
        )
        message = f"the labels of {written(name)}, not its level numbers, are read as values of {written(key)}"
        return Match(Rule(other.levels, numerals), _doubt(key, message) if is_doubted else ())
    if _has_codes(other):
        return Match()
    pairs = [f"{quoted(label)} is {brief(level)}" for label, level in zip(labels_of(other), other.levels[:99])]
    message = f"{written(key)} had no labels, so {written(name)} gives its level numbers: {listed(pairs, 4)}"
    return Match(None, _doubt(key, message))


def matched(key: str, own: Vector, name: str, other: Vector, is_stored: bool = False) -> Match:
    """For values that are meant as those of `own`. A `name` is empty for numbers that were typed."""
    if not labels_of(own):
        return _as_numbers(key, own, name, other) if labels_of(other) and not is_stored else Match()
    if labels_of(other):
        return by_label(own, other, is_lenient=not is_stored)
    return by_number(key, own, name, other, is_stored)


def column_for(own: Vector, column: Vector) -> Vector:
    """A file's column as it is to be matched. Whole numbers that were read as text are level numbers after all, if no
    label of `own` is a number; and labels are never more than text."""
    if not (column.factor and column.factor.labels) or _has_codes(column):
        return column
    labels = column.factor.labels
    if labels_of(own) and all(map(str.isdecimal, labels)) and np.isnan(_numerals(labels_of(own))).all():
        return Vector(Rule(column.levels, _numerals(labels)).apply(column.values))
    return Vector(column.data, column.factor._replace(is_sorted=True))
