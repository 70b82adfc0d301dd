"""Translates an expression of the workspace into a step."""

from collections.abc import Mapping

import numpy as np

from glimpy.language.syntax import Call, Chain, Expression, Name, Number, Prefix
from glimpy.language.writing import text_of
from glimpy.models.statement.expression_keys import bare, key_of
from glimpy.values import labels
from glimpy.values.functions import function_of
from glimpy.values.matching import NO_LEVEL, Match, Named
from glimpy.values.steps import Calculated, Recoded, Rule, in_order, origins_of, step_of
from glimpy.values.vectors import Step, Vector, written
from glimpy.workspace.calculator.label_matching import labelled, labels_in
from glimpy.workspace.workspace import Workspace

MOST_LOOKED_UP = 100_000
"""The longest look-up table that a step keeps."""
_FEWEST_IN_A_GROUP = 2
"""An index that has fewer units than this to each value, on average, picks out units and not groups."""
_UNREPEATABLE_FUNCTIONS = {
    "%CU": "counts along the units, by %CU",
    "%GL": "counts along the units, by %GL",
    "%SR": "holds random numbers",
    "%LR": "holds random numbers",
}
_EQUAL_TO_NO_LEVEL = -1e300
"""Stands for NO_LEVEL, which is infinite, in steps that SQL must be able to repeat."""
_IS_EQUAL = {"==": 1.0, "%EQ": 1.0, "/=": 0.0, "%NE": 0.0}
"""What each test of equality gives for equal operands."""

Totals = Mapping[str, float | None]
"""The value of each total by its text. None marks one that had two values, as %SUM(%SR(0)) may."""


def total_text(workspace: Workspace, call: Call) -> str:
    return bare(key_of(call, workspace.key))


class CannotRepeat(Exception):
    """Its argument is the reason."""


def _constant(value: float) -> Expression:
    return Prefix("-", Number(-value), 0) if value < 0 else Number(float(value))


def _as_rule(match: Match, lacking: float) -> Rule:
    """A rule that gives what the match does, with `lacking` in place of NO_LEVEL."""
    assert match.rule is not None
    table = match.rule.table
    return match.rule._replace(table=np.where(np.isfinite(table), table, lacking), others=lacking)


class Translation:
    """Rewrites an expression as plain arithmetic in keys, and gathers what it reads. Labels are matched as the
    calculator matches them, once and for all, so that no later data can change what the expression means."""

    def __init__(self, workspace: Workspace, length: int, totals: Totals):
        self._workspace, self._length, self._totals = workspace, length, totals
        self._labels = labels_in(workspace)
        self._sources: dict[str, Step] = {}
        self._frozen: dict[str, float | Vector] = {}
        self._tables: dict[str, Vector] = {}

    def step(self, key: str, plain: Expression) -> Calculated:
        tables = origins_of(self._tables) if self._tables else ()
        return Calculated(
            name=key, text=text_of(plain), sources=self._sources, frozen=self._frozen, other_origins=tables
        )

    def plain(self, node: Expression) -> Expression:
        if isinstance(node, Name):
            return self._name(node)
        if isinstance(node, Number):
            return node if np.isfinite(node.value) else self._frozen_number(node.value)
        if isinstance(node, Prefix):
            return Prefix(node.operator, self.plain(node.operand), 0)
        if isinstance(node, Chain):
            (symbol, second), *rest = node.rest
            later = tuple((symbol, self._operand(node, operand)) for symbol, operand in rest)
            if test := self._level_test(node, symbol, node.first, second):
                return Chain(test, later, 0) if later else test
            return Chain(self._operand(node, node.first), ((symbol, self._operand(node, second)), *later), 0)
        assert isinstance(node, Call)
        return self._call(node)

    def as_levels(self, factor: Named, node: Expression) -> Expression:
        """For what is assigned to a labelled factor."""
        if isinstance(node, Call) and (choices := labels.branches(node)):
            return Call(node.name, (self.plain(node.arguments[0]), *(self.as_levels(factor, c) for c in choices)), 0)
        return self._matched(self._labels.stored(factor, node), node, lacking=np.nan)

    def _unused_word(self, stem: str) -> str:
        """A local name ends in its macro's depth, which never starts with 0."""
        return f"{stem}@0{len(self._sources) + len(self._frozen)}"

    def _frozen_number(self, value: float) -> Name:
        self._frozen[word := self._unused_word("NUMBER")] = value
        return Name(word)

    def _name(self, name: Name) -> Expression:
        key = self._workspace.key(name)
        value = self._workspace.get(key)
        if isinstance(value, float) and key[0] in "+-.0123456789":
            return _constant(value) if np.isfinite(value) else self._frozen_number(value)
        if isinstance(value, float):
            self._frozen[key] = value
        elif isinstance(value, Vector):
            if key[0] == "%" or value.columns:
                raise CannotRepeat(f"was calculated from the {'array' if value.columns else 'system vector'} {key}")
            self._sources[key] = step_of(key, value)
        return Name(key)

    def _call(self, call: Call) -> Expression:
        function = function_of(call)
        if function is None:
            return self._look_up(call)
        if function.name in _UNREPEATABLE_FUNCTIONS:
            raise CannotRepeat(_UNREPEATABLE_FUNCTIONS[function.name])
        if function.kind == "total":
            if (total := self._totals.get(text := total_text(self._workspace, call))) is None:
                raise CannotRepeat(_UNREPEATABLE_FUNCTIONS["%SR"])
            self._frozen[text] = total
            return Name(text)
        if len(call.arguments) == 2 and (test := self._level_test(call, function.name, *call.arguments)):
            return test
        return Call(Name(function.name), tuple(self._operand(call, argument) for argument in call.arguments), 0)

    def _count_looked_up(self, key: str, table: Vector, call: Call) -> int:
        """Old scripts keep a value for each group at the start of a vector as long as the data. That part is a table
        if the groups are few, and unless it was worked out from a file's columns, when it holds the data of units."""
        node = call.arguments[0]
        index = self._workspace.find(self._workspace.key(node)) if isinstance(node, Name) else None
        is_data = any(step.version.heading for step in in_order([step_of(key, table)]))
        if isinstance(index, Vector) and not (is_data or table.columns or table.is_attached or index.is_attached):
            largest = np.nanmax(index.levels if index.factor else index.values, initial=0)
            if 1 <= largest <= self._length / _FEWEST_IN_A_GROUP:
                return int(largest)
        raise CannotRepeat(f"was looked up in {written(key)}, which has a value for each unit")

    def _look_up(self, call: Call) -> Call:
        key = self._workspace.key(call.name)
        table = self._workspace.get(key)
        assert isinstance(table, Vector)
        is_as_long_as_data = table.units == self._length or table.is_attached
        count = self._count_looked_up(key, table, call) if is_as_long_as_data else len(table)
        if count > MOST_LOOKED_UP:
            raise CannotRepeat(f"was looked up in {written(key)}, which has more than {MOST_LOOKED_UP:,} values")
        if not isinstance(earlier := self._frozen.get(f"{key}()"), Vector) or len(earlier) < count:
            self._frozen[f"{key}()"] = Vector(table.values[:count].copy(), columns=table.columns)
        self._tables[key] = table
        return Call(Name(key), tuple(map(self.plain, call.arguments)), 0)

    def _operand(self, parent: Chain | Call, node: Expression) -> Expression:
        return self._matched(self._labels.operand(parent, node), node, lacking=_EQUAL_TO_NO_LEVEL)

    def _level(self, match: float | Match, node: Expression) -> float | None:
        """The level that a label or a constant stands for; None for any other operand."""
        if not isinstance(match, Match):
            return match
        return None if (constant := self._labels.constant(node)) is None else float(match(constant))

    def _matched(self, match: float | Match, node: Expression, lacking: float) -> Expression:
        if isinstance(match, Match) and match.rule is None:
            return self.plain(node)
        if (level := self._level(match, node)) is not None:
            level = lacking if level == NO_LEVEL else level
            return _constant(level) if np.isfinite(level) else self._frozen_number(level)
        assert isinstance(match, Match)
        return self._recoded(node, _as_rule(match, lacking))

    def _level_test(self, parent: Chain | Call, operator: str, *sides: Expression) -> Name | None:
        """f=='north' as a recoding of f, in which any other label is unequal, even one that has not been seen yet."""
        for factor, other in (sides, sides[::-1]) if operator in _IS_EQUAL else ():
            if labelled(self._workspace, factor):
                level = self._level(self._labels.operand(parent, other), other)
                if level is not None and np.isfinite(level):
                    equal = _IS_EQUAL[operator]
                    return self._recoded(factor, Rule(np.array([level]), np.array([equal]), others=1 - equal))
        return None

    def _recoded(self, node: Expression, rule: Rule) -> Name:
        inner = Translation(self._workspace, self._length, self._totals)
        plain = inner.plain(node)
        is_vector = isinstance(plain, Name) and plain.word in inner._sources
        source = next(iter(inner._sources.values())) if is_vector else inner.step("", plain)
        self._sources[word := self._unused_word("LEVEL")] = Recoded(source=source, rule=rule)
        return Name(word)
