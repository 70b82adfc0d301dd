"""$GROUP and $MAP."""

from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.directives.data.declaring import declared_vector
from glimpy.directives.data.given_levels import Given, as_levels, given_values, gives_numbers
from glimpy.directives.data.labelling import check_not_blank
from glimpy.directives.data.recoding_pairs import Pair, note_on_order, rule_of_pairs, taken_pairs
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import Items, flag, is_mark
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.syntax import Binding, Name, String
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.attached.recoding import recoded
from glimpy.values.attached.units import units_where
from glimpy.values.bands import labels_by_limits
from glimpy.values.label_order import is_only_sorted, order_warnings
from glimpy.values.levels import check_in_range
from glimpy.values.matching import Named, has_misleading_labels
from glimpy.values.steps import Recoded, Rule, is_raw, made_by, step_of
from glimpy.values.vectors import Factor, Vector
from glimpy.workspace.calculator.label_matching import labels_in
from glimpy.workspace.workspace import whole_number


class _Recoding(NamedTuple):
    """`target` is to be set from `vector`, whose name is `key`. Where the VALUES are `labels`, the phrase holds
    their level numbers. Where they come in `pairs`, it holds the new value of each."""

    target: str
    at: int
    key: str
    vector: Vector
    phrases: dict[str, Floats]
    labels: tuple[str, ...]
    pairs: list[Pair]


def _label_values(items: Items) -> tuple[Floats, tuple[str, ...]]:
    """The level of each label, numbered as they first come, and the distinct labels. * is missing."""
    levels, numbers = dict[str, int](), list[float]()
    while (item := items.peek()) and (isinstance(item, String) or is_mark(item, "*")):
        items.take()
        if isinstance(item, String):
            check_not_blank(item)
        numbers.append(levels.setdefault(item.text, len(levels) + 1) if isinstance(item, String) else np.nan)
    if items.has_number():
        raise Fault("the values must be all labels or all numbers", at=items.at)
    return np.array(numbers, dtype=float), tuple(levels)


def _has_labels(items: Items) -> bool:
    ahead = 0
    while (item := items.peek(ahead)) and is_mark(item, "*"):
        ahead += 1
    return isinstance(item, String)


def _number_values(glim: Interpreter, parts: list[Given], source: Named, target: str | None) -> Floats:
    """Another factor's labels are matched with any that the `target` keeps."""
    own, pieces = glim.workspace.names.get(target or ""), []
    for part in parts:
        if part.label:
            raise Fault("the values must be all labels or all numbers", at=part.at)
        for doubt in labels_in(glim.workspace).doubts_about_table((part.name, part.vector), source):
            glim.warn(doubt)
        if target and isinstance(own, Vector) and not gives_numbers(part):
            pieces.append(as_levels(glim, target, own, [part]))
        else:
            pieces.append(part.vector.values)
    return np.hstack(pieces)


def _has_labels_of_file(vector: Vector) -> bool:
    """Labels that the script has listed, or that have codes, keep their numbers in any file."""
    factor = vector.factor
    return bool(factor and factor.labels and factor.is_sorted and is_raw(vector))


def _paired_values(glim: Interpreter, command: Command, pairs: list[Pair]) -> tuple[Floats, tuple[str, ...]]:
    """The new value of each pair, and their labels if they have any."""
    new = Items(glim, command, [pair.new for pair in pairs])
    if _has_labels(new):
        values, labels = _label_values(new)
        new.end()
        return values, labels
    if label := next((pair.new for pair in pairs if isinstance(pair.new, String)), None):
        raise Fault("the values must be all labels or all numbers", at=label.at)
    return np.array([np.nan if new.skip("*") else new.number("a number, a label or *") for _ in pairs]), ()


def _recoding(glim: Interpreter, command: Command, keywords: tuple[str, ...]) -> _Recoding:
    """With no `name =`, the vector is recoded in place."""
    arguments, workspace = command.arguments, glim.workspace
    items = Items(glim, command, arguments.items if isinstance(arguments, Binding) else arguments)
    name = arguments.name if isinstance(arguments, Binding) else items.peek()
    if not isinstance(name, Name):
        raise items.expected("a vector")
    target = workspace.target(workspace.key(name), name.at)
    (key, vector), phrases = items.vector(), {}
    # Among the values, a vector that is called FACTOR is that vector.
    ends = [word for word in keywords if word != "FACTOR" or word not in workspace.names]
    labels: tuple[str, ...] = ()
    pairs, is_typed = list[Pair](), True
    while items:
        word = items.keyword(keywords, "keyword")
        if word == "VALUES" and (pairs := taken_pairs(items, ends)):
            phrases[word], labels = _paired_values(glim, command, pairs)
        elif word == "VALUES" and _has_labels(items):
            phrases[word], labels = _label_values(items)
        elif word == "VALUES":
            parts = given_values(glim, command, items.take_until(ends))
            is_typed = not any(part.name for part in parts)
            keeps_labels = isinstance(arguments, Binding) and "FACTOR" not in keywords
            phrases[word] = _number_values(glim, parts, (key, vector), target if keeps_labels else None)
        else:
            phrases[word] = items.values(until=ends)
    if pairs and "INTERVALS" in phrases:
        raise Fault("pairs cannot go with INTERVALS", "Give one value for each interval, in order.", pairs[0].at)
    for warning in () if pairs else order_warnings(key, vector, f"${command.shape.name}"):
        glim.warn(warning)
    is_in_order = "VALUES" in phrases and not pairs and "INTERVALS" not in phrases
    if is_in_order and is_typed and _has_labels_of_file(vector) and len(phrases["VALUES"]) == len(vector.levels):
        glim.warn(note_on_order(key, vector, phrases["VALUES"], labels))
    if "INTERVALS" in phrases and has_misleading_labels(vector):
        message = f"the intervals cut the level numbers of {key}, not its labels; $MAP can give each level its number"
        glim.warn(Notice("label-or-number", message, {"name": key}))
    return _Recoding(target, name.at, key, vector, phrases, labels, pairs)


def _by_interval(glim: Interpreter, key: str, x: Floats, cuts: Floats) -> Rule:
    """It gives each value its interval, counted from 1."""
    cuts = np.array(cuts)
    cuts[0], cuts[-1] = np.nan_to_num(cuts[0], nan=-np.inf), np.nan_to_num(cuts[-1], nan=np.inf)
    if len(cuts) < 2 or not (np.diff(cuts) > 0).all():
        raise Fault("the intervals need two or more points, in ascending order", "Only an end may be *.")
    if (outside := units_where((x < cuts[0]) | (x >= cuts[-1]))).number:
        message = f"{key} is outside the intervals, and gives missing, at {outside.text}; * opens an end"
        glim.warn(Notice("outside-intervals", message))
    return Rule(cuts, np.arange(1.0, len(cuts)), by_interval=True)


def _rule(glim: Interpreter, command: Command, recoding: _Recoding, is_whole: bool = False) -> Rule:
    """It gives each unit the value for its interval, or else for its level."""
    key, vector, phrases = recoding.key, recoding.vector, recoding.phrases
    values = np.rint(phrases["VALUES"]) if is_whole else phrases["VALUES"]
    if recoding.pairs:
        return rule_of_pairs(glim, command, (key, vector), recoding.pairs, values)
    if "INTERVALS" in phrases:
        rule = _by_interval(glim, key, vector.numbers, phrases["INTERVALS"])
    else:
        check_in_range(key, vector)
        rule = Rule(vector.levels, vector.levels)
    if len(phrases["VALUES"]) != (count := len(rule.table)):
        raise Fault(
            f"there are {counted(len(phrases['VALUES']), 'value')} for {count} intervals or levels",
            "Give one for each.",
        )
    return rule._replace(table=values)


def _define(glim: Interpreter, recoding: _Recoding, rule: Rule, declared: Vector) -> None:
    """The new vector is `declared` as that one is."""
    step = Recoded(name=recoding.target, source=step_of(recoding.key, recoding.vector), rule=rule)
    vector = made_by(declared.holding(recoded(recoding.vector, rule)), step)
    glim.workspace.define(recoding.target, vector, recoding.at)


def _define_labelled(glim: Interpreter, command: Command, recoding: _Recoding) -> None:
    """Labels that follow a sorted order have had no order chosen for them either."""
    is_sorted = is_only_sorted(recoding.vector) and not recoding.pairs
    factor = Factor(len(recoding.labels), labels=recoding.labels, is_sorted=is_sorted)
    _define(glim, recoding, _rule(glim, command, recoding), Vector(None, factor))


def _highest_level(values: Floats, what: str) -> int:
    known = values[~np.isnan(values)].tolist() or [np.nan]
    return max(whole_number(value, what, 1, limits.LEVELS.most) for value in known)


def _labels_of_bands(rule: Rule, count: int) -> tuple[str, ...]:
    labels = labels_by_limits(rule)
    if unused := [str(level) for level in range(1, count + 1) if level not in labels]:
        raise Fault(f"no interval has level {listed(unused)}, so LABELS has no limits to label it with")
    if len(set(labels.values())) < count:
        raise Fault("these limits are too close to tell the bands apart by", "Give the labels after VALUES.")
    return tuple(labels[level] for level in range(1, count + 1))


@directive("GROup", "recode", options="LABELS", offers="vectors VALUES INTERVALS FACTOR")
def group(glim: Interpreter, command: Command) -> None:
    """$GROUP [(labels)] [factor =] x [INTERVALS points] [VALUES levels] [FACTOR count]

    Cuts a variate into a factor, or with no new name turns it into one. Each interval includes its lower
    point and not its upper; * leaves an end open, and a value outside them all gives missing. Without
    INTERVALS, each distinct value is a level. VALUES gives the level or label of each, so that several can share
    one, and FACTOR the number of levels where some are not used. It takes pairs too, as in $MAP.

    The levels are numbered, as in BAND(2), and tariffs, pictures and tables for a paper show their limits: under 2,
    2 to <4, 4+. With (labels) those are the factor's own labels, in estimates, listings and exported files too.

    $group band = x intervals *, 2, 4, * $look x band
    """
    recoding = _recoding(glim, command, ("VALUES", "INTERVALS", "FACTOR"))
    vector, phrases = recoding.vector, recoding.phrases
    if flag(command, "LABELS") and (recoding.labels or "INTERVALS" not in phrases):
        raise Fault("LABELS labels intervals by their limits", "It needs INTERVALS, and no labels after VALUES.")
    if recoding.labels:
        if "FACTOR" in phrases:
            raise Fault("FACTOR cannot go with labels", "There is a level for each distinct label.")
        _define_labelled(glim, command, recoding)
        return
    if "VALUES" in phrases:
        rule, count = _rule(glim, command, recoding, is_whole=True), _highest_level(phrases["VALUES"], "a level")
    else:
        cuts = phrases["INTERVALS"] if "INTERVALS" in phrases else np.append(Vector(vector.data).levels, np.inf)
        rule, count = _by_interval(glim, recoding.key, vector.numbers, cuts), len(cuts) - 1
        if "INTERVALS" not in phrases:
            # A new value between two of these is no level.
            rule = Rule(cuts[:-1], rule.table)
    if "FACTOR" in phrases:
        if len(phrases["FACTOR"]) != 1:
            raise Fault("FACTOR takes one number, the count of levels")
        count = whole_number(phrases["FACTOR"][0], "the number of levels", count, limits.LEVELS.most)
    labels = _labels_of_bands(rule, count) if flag(command, "LABELS") else ()
    _define(glim, recoding, rule, Vector(None, Factor(count, labels=labels)))


@directive("MAP", "recode", offers="vectors VALUES INTERVALS")
def recode(glim: Interpreter, command: Command) -> None:
    """$MAP [y =] x VALUES values [INTERVALS points]
    $MAP [y =] x VALUES old=new ... [*=new]

    Gives each unit the value for its interval of x, cut as by $GROUP; without INTERVALS, for its level. With
    no new name, x itself becomes a variate of those values. Labels in quotes make a factor instead, whose levels
    are in the order that they first come.

    Pairs, as in 'north'='A', 'south'='A', *='B', name each old label or number, and so stay right when another
    file has other labels. * before = is all the others, including any that first come in a file for $PREDICT.
    Without it, every level must be given. * after = is missing, and a missing value stays missing.

    $map cost = x values 10, 25 intervals *, 3, * : arm = a values 1='control', *='drug' $look x cost a arm
    """
    recoding = _recoding(glim, command, ("VALUES", "INTERVALS"))
    if "VALUES" not in recoding.phrases:
        raise Items(glim, command, ()).expected("VALUES")
    if recoding.labels:
        _define_labelled(glim, command, recoding)
    elif isinstance(command.arguments, Binding):
        _define(glim, recoding, _rule(glim, command, recoding), declared_vector(glim.workspace, recoding.target))
    else:
        _define(glim, recoding, _rule(glim, command, recoding), Vector(None))
