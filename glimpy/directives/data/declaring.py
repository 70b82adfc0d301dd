"""Factors, variates, arrays and lists."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.directives.data.given_levels import Given, as_levels
from glimpy.directives.data.labelling import with_labels
from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.syntax import Mark, Reference, SizedList, String
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.results import Notice
from glimpy.values.label_order import order_warnings
from glimpy.values.matching import typed_level
from glimpy.values.steps import Calculated, made_by, unrepeatable, with_same_numbers
from glimpy.values.vectors import Factor, NameList, Vector, compact, written
from glimpy.workspace.workspace import ORDINARY_SCALARS, Workspace


def declared_vector(workspace: Workspace, key: str) -> Vector:
    vector = workspace.names.get(key)
    return vector if isinstance(vector, Vector) else Vector(None)


def _redeclared(workspace: Workspace, key: str, length: int | None, at: int) -> Vector:
    vector = declared_vector(workspace, key)
    if length is None:
        return vector
    if vector.data is not None and len(vector) != length:
        raise Fault(f"{key} already has {counted(len(vector), 'value')}, not {length}", f"$DELETE {key} first.", at)
    return replace(vector, declared=length)


def _level_count(items: Items) -> int:
    at, count = items.at, items.whole("the number of levels")
    limits.LEVELS.check(count, at=at)
    return count


def _with_reference(glim: Interpreter, command: Command, items: Items, key: str, vector: Vector) -> Vector:
    reference = items.peek()
    if not isinstance(reference, Reference):
        return vector
    items.take()
    assert vector.factor is not None
    if isinstance(reference.level, String):
        level = typed_level(key, vector, reference.level)
    else:
        number = Items(glim, command, [reference.level]).number("a level")
        level = float(as_levels(glim, key, vector, [Given(Vector(np.array([number])), reference.at)])[0])
    if (vector.factor.levels or vector.data is not None) and level not in vector.levels:
        raise Fault(
            f"the reference level {brief(level)} is out of range",
            f"{key} has the levels {listed(map(brief, vector.levels[:99]))}.",
            reference.at,
        )
    return replace(vector, factor=vector.factor._replace(reference=level))


def _with_levels(glim: Interpreter, key: str, vector: Vector, count: int | None, has_reference: bool) -> Vector:
    before = vector.factor
    if before and (count == before.levels or (count is None and (before.labels or has_reference))):
        return replace(vector, factor=before._replace(reference=None), columns=0)
    for warning in order_warnings(key, vector, "numbering its levels"):
        glim.warn(warning)
    return with_same_numbers(key, vector, replace(vector, factor=Factor(count), columns=0))


@directive("FActor", "factors")
def factor(glim: Interpreter, command: Command) -> None:
    """$FACTOR [n] name [levels] [(labels)] [(reference)] ...

    Declares factors with levels 1 to `levels`, before or after they have values. Without a count, the
    distinct values become the levels and name them. The reference level, a number or a label in quotes, is
    the one that the others are compared with; it is the first unless you say. Values are checked when a
    model or a table uses them.

    Two or more labels, as in ('low','mid','high'), put a factor's own labels in that order, or else label its
    levels 1, 2, 3. Labels read from text are only sorted until then, and whatever relies on their order says so.

    $factor a 3 (2) b ('north','east','south','west') $yvar y $fit a $display e
    """
    items, workspace = Items(glim, command), glim.workspace
    length = items.optional_length()
    while True:
        name = items.name("the name of a factor")
        count = _level_count(items) if items.has_number() else None
        key = workspace.key(name)
        vector = _redeclared(workspace, key, length, name.at)
        if isinstance(vector.data, np.ndarray) and vector.data.dtype.kind == "f":
            vector = replace(vector, data=compact(vector.data))
        labels = []
        while isinstance(items.peek(), String):
            labels.append(items.string())
        if labels:
            vector = with_labels(key, vector, count, labels, glim.warn)
        else:
            vector = _with_levels(glim, key, vector, count, isinstance(items.peek(), Reference))
        workspace.define(key, _with_reference(glim, command, items, key, vector), name.at)
        if not items:
            return


@directive("GFactor", "factors")
def generated_factors(glim: Interpreter, command: Command) -> None:
    """$GFACTOR [n] name levels [(reference)] ...

    Declares factors and gives them values in the order of a table, the last changing fastest. The pattern
    repeats to fill the length.

    $gfactor 6 row 2 col 3 $look row col
    """
    items, workspace = Items(glim, command), glim.workspace
    length, declared = items.optional_length(), list[tuple[str, Vector, int]]()
    while items or not declared:
        name = items.name("the name of a factor")
        key, vector = workspace.key(name), Vector(None, Factor(_level_count(items)), length)
        declared.append((key, _with_reference(glim, command, items, key, vector), name.at))
    block = math.prod(len(vector.levels) for _, vector, _ in declared)
    limits.LENGTH.check(block)
    length = length or workspace.length or block
    if length == workspace.length and workspace.standard_rows():
        raise NeedsMemory
    if length % block:
        raise Fault(
            f"these factors make {block} cells, which do not divide {length} units",
            "Check the numbers of levels and $UNITS.",
        )
    for key, vector, at in declared:
        block //= len(vector.levels)
        generated = vector.holding(compact(np.arange(length) // block % len(vector.levels) + 1))
        workspace.define(key, unrepeatable(key, generated, "counts along the units, by $GFACTOR"), at)
    if workspace.length is None:
        workspace.configure(implied_length=length)


def _zeros(workspace: Workspace, size: int) -> Any:
    """Attached, if the vectors of that length are."""
    if size == workspace.length and (rows := workspace.standard_rows()):
        from glimpy.models.data.attached.calculation import Calculation

        return Calculation(rows, {}, text="0")
    limits.LENGTH.check(size)
    return np.zeros(size)


@directive("Variate")
def variate(glim: Interpreter, command: Command) -> None:
    """$VARIATE [n] names

    Declares variates, which start as zeros, or turns factors back into variates.

    $variate 3 total $calc total(a) = total(a) + y $look total
    """
    items, workspace = Items(glim, command), glim.workspace
    while True:
        length, name = items.optional_length(), items.name("the name of a variate")
        names = [name]
        while items and not items.has_number():
            names.append(items.name())
        for key, at in ((key, name.at) for name in names for key in workspace.keys(name)):
            vector = _redeclared(workspace, key, length, at)
            if vector.data is None and (size := length or vector.declared or workspace.length):
                vector = made_by(vector.holding(_zeros(workspace, size)), Calculated(name=key, text="0"))
            for warning in order_warnings(key, vector, "turning it into numbers"):
                glim.warn(warning)
            workspace.define(key, with_same_numbers(key, vector, replace(vector, factor=None)), at)
        if not items:
            return


@directive("ARRay")
def array(glim: Interpreter, command: Command) -> None:
    """$ARRAY name rows,columns

    Makes a vector a matrix, stored and read row by row and indexed as m(i,j). In a formula it gives one
    column of the model for each of its own.

    $array m 2,3 $data m $read 1 2 3 4 5 6 $calc m(2,1)
    """
    items, workspace = Items(glim, command), glim.workspace
    while True:
        name, rows, columns = items.name(), items.length(), items.length()
        limits.LENGTH.check(rows * columns, at=name.at)
        vector = _redeclared(workspace, workspace.key(name), rows * columns, name.at)
        workspace.define(workspace.key(name), Vector(vector.values, None, rows * columns, columns), name.at)
        if not items:
            return


def _counted_members(workspace: Workspace, key: str, count: int) -> list[str]:
    """GLIM's names, unless a shorter name length would run them together or the list is local."""
    last = f"{key}{count}"
    as_in_glim = (workspace.modes.release or key.endswith("_")) and workspace.shortened(last) == last == written(last)
    return [f"{key}{place}" if as_in_glim else f"{key}[{place}]" for place in range(1, count + 1)]


@directive("LISt", "list")
def name_list(glim: Interpreter, command: Command) -> None:
    """$LIST name = names
    $LIST n name

    Names a list, to use wherever names go, or in a formula as the sum of its members. Lists join with +, and
    - takes names out. l[i] is member i. A list may be empty.

    The second form makes a list of n members. Those of G_ are the vectors G_1, G_2 and so on. Under --glim
    those of L are likewise L1 and L2; otherwise they are new vectors, L[1] and L[2], though where only one of
    L1 and L[1] is defined, the other reads it.

    $list l = x, a $look l $yvar y $fit l
    """
    workspace = glim.workspace
    if isinstance(command.arguments, SizedList):
        size, name = command.arguments
        count = workspace.whole(size, "the length of a list", 0, limits.NAMES.most)
        members = _counted_members(workspace, workspace.key(name), count)
    else:
        name, *items = command.arguments
        members, removing = [], False
        for item in items:
            if isinstance(item, Mark):
                removing = item.symbol == "-"
            elif removing:
                members = [member for member in members if member not in workspace.keys(item)]
            else:
                members += workspace.keys(item)
                limits.NAMES.check(len(members), at=item.at)
    workspace.define(workspace.key(name), NameList(tuple(members)), name.at)


@directive("DElete", offers="vectors macros fits")
def delete(glim: Interpreter, command: Command) -> None:
    """$DELETE names

    Forgets vectors, scalars, lists, macros or stored fits. The last fit keeps its own copy of its data.

    $calc u = x $delete u
    """
    items, workspace = Items(glim, command), glim.workspace
    while True:
        key = items.key()
        if key in workspace.names:
            workspace.set(key, 0.0 if key in ORDINARY_SCALARS else None)
        elif key in workspace.state.stored:
            workspace.forget_fit(key)
        elif key[0] != "%":
            glim.warn(Notice("unknown-name", f"{key} is not defined, so there was nothing to delete"))
        if not items:
            return
