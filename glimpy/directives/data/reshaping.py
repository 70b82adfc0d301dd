"""$STACK and $UNSTACK."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import counted, listed, quoted
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Item, Name
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice, Text
from glimpy.values import keys as keyed
from glimpy.values.levels import check_in_range, concatenated, holds_numbers, labels_of, level_counts
from glimpy.values.rows import by_unit, padded, repeated, taken
from glimpy.values.steps import unrepeatable
from glimpy.values.vectors import Factor, Vector, Version, compact, kind_of, written
from glimpy.workspace.units import change_units, check_size, unit_vector, unit_vectors, width
from glimpy.workspace.workspace import Workspace

Placed = dict[str, int]


def _phrases(glim: Interpreter, command: Command, given: Sequence[Item], keywords: Sequence[str]) -> list[Placed]:
    """The names before the keywords, then those after each; with where each was written. None may come twice."""
    parts, current = dict[str, list[Item]]({"": []}), ""
    for item in given:
        if isinstance(item, Name) and item.word in keywords and item.word not in parts:
            parts[current := item.word] = []
        else:
            parts[current].append(item)
    phrases, seen = [], set[str]()
    for word in ("", *keywords):
        items = Items(glim, command, parts.get(word, ()))
        names = items.names()
        items.end()
        if not names:
            raise items.expected(f"{word} and a name" if word else "the names of vectors")
        if word == "BY" and len(names) > 1:
            raise Fault("BY takes one name", at=names[1][1])
        for key, at in names:
            if key in seen:
                raise Fault(f"{written(key)} is named twice", at=at)
            seen.add(key)
        phrases.append(dict(names))
    return phrases


def _stacked(sources: dict[str, Vector], places: Placed) -> Vector:
    labelled = [key for key, vector in sources.items() if labels_of(vector)]
    if labelled and (numeric := [key for key, vector in sources.items() if holds_numbers(vector)]):
        message = f"{labelled[0]} holds labels, but {numeric[0]} numbers"
        raise Fault(message, "One vector cannot hold both; $MAP recodes either.", places[numeric[0]])
    parts = list(sources.values())
    return concatenated(parts if labelled or all(part.factor for part in parts) else [Vector(p.data) for p in parts])


@directive("STAck", "assign", offers="vectors BY", ours=True)
def stack(glim: Interpreter, command: Command) -> Results:
    """$STACK y = vectors BY f

    From wide to long. y takes the place of the vectors, holding all the units of the first, then all those of
    the next; the factor f says which each came from. The other vectors of the standard length are repeated, so
    number the units first if none of them does. The last fit stays as it was.

    $calc id = %cu(1) : s = n - r $stack count = r s by outcome $look 11 14 id outcome count
    """
    workspace, name = glim.workspace, command.arguments.name
    places, by = _phrases(glim, command, command.arguments.items, ["BY"])
    target, ((classifier, at),) = workspace.key(name), by.items()
    if target == classifier:
        raise Fault(f"{written(target)} is named twice", at=at)
    sources = {key: unit_vector(workspace, key, at) for key, at in places.items()}
    length, times = workspace.standard_length(), len(sources)
    others = {key: v for key, v in unit_vectors(workspace).items() if key not in (*sources, target, classifier)}
    for key, vector in others.items():
        if reused := {target, classifier} & {*vector.origins}:
            others[key] = unrepeatable(key, vector, f"was made from the {min(reused)} that $STACK replaced")
    check_size(length * times, width(others) + 2)
    replaced = [key for key in (target, classifier) if key in workspace.names and key not in sources]
    labels = tuple(map(written, sources))
    made = {
        target: _stacked(sources, places),
        classifier: Vector(np.repeat(compact(np.arange(1, times + 1)), length), Factor(times, labels=labels)),
    }
    for key, place in ((target, name.at), (classifier, at)):
        check_definable(workspace, key, place)
    lines = [f"stacked {listed(labels)} as {written(target)}, making {counted(length * times, 'unit')}"]
    lines += [f"replaced: {listed(map(written, replaced))}"] * bool(replaced)
    report = Text("\n  ".join(lines), "stack", {"names": list(map(written, made)), "replaced": replaced})
    return change_units(workspace, repeated(others, times) | made, length * times, report)


def check_definable(workspace: Workspace, key: str, at: int) -> None:
    value = workspace.names.get(key)
    if key[0] == "%" or not isinstance(value, Vector | None):
        what = "a system name" if value is None else kind_of(value)
        raise Fault(f"{written(key)} is {what}, and cannot be set here", "Choose another name.", at)


def _check_complete(vectors: dict[str, Vector], places: Placed) -> None:
    for key, vector in vectors.items():
        if (missing := keyed.incomplete([vector])).any():
            message = f"{written(key)} is missing at unit {np.argmax(missing) + 1}, which therefore has no place"
            raise Fault(message, f"$KEEP /%MISSING({written(key)}) drops such units.", places[key])


def _wide_names(workspace: Workspace, stems: Placed, labels: list[str]) -> list[str]:
    from glimpy.files.tables import naming

    # A name cannot hold a sign, and -1 must not pass for 1.
    endings = [re.sub(r"^-(?=[\d.])", "minus ", label) for label in labels]
    headings = [f"{written(stem)} {ending}" for stem in stems for ending in endings]
    return naming.keys_for(headings, workspace.shortened)[0]


def _is_constant(vector: Vector, leaders: Ints) -> bool:
    return np.array_equal(by_unit(vector), by_unit(vector)[leaders], equal_nan=True)


@directive("UNStack", offers="vectors BY FOR", ours=True)
def unstack(glim: Interpreter, command: Command) -> Results:
    """$UNSTACK vectors BY f FOR ids

    From long to wide. There is a unit for each id, in the order that they first come, and each vector y becomes
    one for each level of f: Y_1, Y_2, or Y_LOW, Y_HIGH. A level that an id lacks is missing; one that it has
    twice is a fault. Other vectors are kept if they are constant for each id, and dropped with a warning if not.
    The last fit stays as it was.

    $unstack y r b by x for a $look a y_1 y_2 y_3 y_4
    """
    workspace = glim.workspace
    phrases = _phrases(glim, command, command.arguments, ["BY", "FOR"])
    sources, by, ids = ({key: unit_vector(workspace, key, at) for key, at in phrase.items()} for phrase in phrases)
    _check_complete(by | ids, phrases[1] | phrases[2])
    ((classifier, factor),) = by.items()
    check_in_range(classifier, factor, phrases[1][classifier])
    if repeat := keyed.first_repeat([*ids.values(), factor]):
        message = f"units {repeat[0] + 1} and {repeat[1] + 1} both have {keyed.key_text(ids | by, repeat[0])}"
        raise Fault(message, "Name more vectors after FOR, or summarise the repeats with $TABULATE.")
    (groups, firsts), length = keyed.grouped(list(ids.values())), len(factor)
    is_used = level_counts(factor) > 0
    others = {key: vector for key, vector in unit_vectors(workspace).items() if key not in sources | by}
    limits.NAMES.check(is_used.sum() * len(sources), f"{written(classifier)} has {is_used.sum():,} levels.")
    check_size(len(firsts), width(others) + int(is_used.sum()) * len(sources))
    labels, leaders = factor.labels(np.flatnonzero(is_used)), firsts[groups]
    kept = {key: taken(vector, firsts) for key, vector in others.items() if _is_constant(vector, leaders)}
    names = _wide_names(workspace, phrases[0], labels)
    for key in names:
        if key in workspace.names and key not in sources | by:
            raise Fault(
                f"this would make {key}, which is already {kind_of(workspace.names[key])}", f"$DELETE {key} first."
            )
    cells = np.full((len(labels), len(firsts)), length)
    cells[(np.cumsum(is_used) - 1)[factor.coding[0]], groups] = np.arange(length)
    gaps = cells.size - length
    columns = [padded(vector, after=1) if gaps else vector for vector in sources.values()]
    # The wide table's columns are raw, whatever made the long one's.
    made = dict(zip(names, (replace(taken(vector, rows), step=Version()) for vector in columns for rows in cells)))
    levels = [quoted(label) if labels_of(factor) else label for label in labels] * len(sources)
    lines = [
        f"unstacked {listed(map(written, sources))} by {written(classifier)}, making {counted(len(firsts), 'unit')}",
        listed([f"{key} for {level}" for key, level in zip(names, levels)], 30),
        *[f"missing: {counted(gaps, 'cell')} of {cells.size} had no unit"] * bool(gaps),
    ]
    yield from change_units(workspace, kept | made, len(firsts), Text("\n  ".join(lines), "unstack", {"names": names}))
    if varying := [written(key) for key in others if key not in kept]:
        message = (
            f"not constant for each {listed(map(written, ids))}, and so dropped: {listed(varying, 30)}; "
            "a vector that is named before BY is unstacked too"
        )
        yield Notice("varying-dropped", message, {"names": varying})
