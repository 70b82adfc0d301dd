"""Parses the text of one directive with the grammar in grammar/*.lark."""

import math
import re
import sys
from functools import cache, lru_cache
from typing import Any, TypeVar

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from glimpy import limits, resources
from glimpy.faults import Fault
from glimpy.formatting import quoted
from glimpy.language import syntax
from glimpy.language.syntax import Expression, Formula, Name

Node = TypeVar("Node", syntax.Prefix, syntax.Chain, syntax.Assignment)
_STRING_OR_BRACKET = re.compile(r"'[^']*'|[()\[\]{}]")
_PLAIN_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_SUM_OF_NAMES = re.compile(rf"\s*{_PLAIN_NAME.pattern}(?:\s*\+\s*{_PLAIN_NAME.pattern})+\s*", re.ASCII)


def _start(token: Token) -> int:
    return token.start_pos or 0


def _unquoted(token: Token) -> str:
    return str(token)[1:-1].replace("''", "'")


def _shallow(node: Node) -> Node:
    """Operators that group to the right nest without brackets, so their depth is checked as they are built."""
    inner: Expression = node
    depth = 0
    while below := syntax.operands(inner):
        inner, depth = below[-1], depth + 1
    limits.BRACKETS.check(depth, "Split it into steps.", node.at)
    return node


@v_args(inline=True)
class _Build(Transformer[Token, Any]):
    """One method for each rule or alias of the grammar."""

    def first(self, *children: Any) -> Any:
        return children[0] if children else None

    nothing_form = first

    def sequence(self, *children: Any) -> tuple[Any, ...]:
        return children

    def swapped(self, left: Any, right: Any) -> tuple[Any, Any]:
        return right, left

    def name(self, token: Token, member: Expression | None = None) -> Name:
        return Name(syntax.canonical(token), _start(token), member)

    def number(self, token: Token) -> syntax.Number:
        value = float(token.lower().replace("d", "e"))
        if math.isinf(value):
            raise Fault(f"the number {quoted(token)} is too large", "The largest is 1.8e308.", _start(token))
        return syntax.Number(value, _start(token))

    def string(self, token: Token) -> syntax.String:
        return syntax.String(_unquoted(token), _start(token))

    def mark(self, token: Token) -> syntax.Mark:
        return syntax.Mark(str(token), _start(token))

    def call(self, name: Name, *arguments: Expression) -> syntax.Call:
        return syntax.Call(name, arguments, name.at)

    def prefix(self, operator: Token, operand: Expression) -> syntax.Prefix:
        return _shallow(syntax.Prefix(str(operator), operand, _start(operator)))

    def sum(self, first: Expression, *rest: Any) -> syntax.Chain:
        return syntax.Chain(first, tuple(zip(map(str, rest[::2]), rest[1::2])), first.at)

    disjunction = conjunction = comparison = product = sum

    def power(self, base: Expression, operator: Token, exponent: Expression) -> syntax.Chain:
        return _shallow(self.sum(base, operator, exponent))

    def assignment(self, target: Expression, equals: Token, value: Expression) -> syntax.Assignment:
        if not isinstance(target, Name | syntax.Call):
            raise Fault("only a name can stand to the left of =", "To compare, write ==.", _start(equals))
        return _shallow(syntax.Assignment(target, value, target.at))

    def joined(self, first: Formula, *rest: Any) -> Formula:
        if not rest:
            return first
        return syntax.Joined(first, tuple(zip(map(str, rest[::2]), rest[1::2])), first.at)

    def expanded(self, base: Formula, _: Token, order: Name | syntax.Number) -> syntax.Expanded:
        return syntax.Expanded(base, order, base.at)

    def calculated(self, expression: Expression) -> syntax.Calculated:
        return syntax.Calculated(expression, expression.at)

    def term_call(self, name: Name, *arguments: Expression) -> syntax.Calculated:
        return self.calculated(self.call(name, *arguments))

    def polynomial(self, vector: Name | syntax.Calculated, degree: Name | syntax.Number) -> syntax.Polynomial:
        return syntax.Polynomial(vector, degree, vector.at)

    def current(self) -> syntax.Current:
        return syntax.Current()

    def reference(self, level: Expression) -> syntax.Reference:
        return syntax.Reference(level, level.at)

    def binding(self, key: Token, *items: Any) -> syntax.Binding:
        return syntax.Binding(self.name(key), items)

    def sized_list(self, size: Name | syntax.Number, name: Name) -> syntax.SizedList:
        return syntax.SizedList(size, name)

    def option(self, word: Token, value: Token | None) -> syntax.Option:
        text = None if value is None else _unquoted(value) if value.type == "STRING" else str(value)
        return syntax.Option(word.upper(), text, _start(word))

    def fortran_group(self, repeat: Token | None, *fields: Any) -> syntax.FortranGroup:
        return syntax.FortranGroup(int(repeat[:9]) if repeat else 1, fields)

    def fortran_field(self, token: Token) -> syntax.FortranField:
        # TRn is nX, and BN only asks for blanks to be ignored, as they are.
        repeat, letter, size = re.split("([A-Z/])", re.sub(r"TR(\d+)", r"\1X", token.upper()).replace("BN", "0X"))
        width, _, decimals = size.partition(".")
        return syntax.FortranField(letter, int(repeat[:9] or 1), int(width[:9] or 0), int(decimals[:2] or 0))


@cache
def _parser() -> Lark:
    files = sorted(resources.shipped("grammar").glob("*.lark"))
    grammar = "\n".join(file.read_text(encoding="utf-8") for file in files)
    # Lark's own default is a shared temporary folder, where another user could plant the pickle it loads.
    folder = resources.user_folder("XDG_CACHE_HOME", ".cache")
    return Lark(
        grammar,
        parser="lalr",
        start=re.findall(r"^(\w+_form):", grammar, re.MULTILINE),
        transformer=_Build(),
        cache=str(folder / f"parser-{sys.implementation.cache_tag}") if folder else False,
    )


def closing_bracket(text: str) -> int | None:
    """The offset just past the bracket that closes the first one."""
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(text):
        depth += (match[0] == "(") - (match[0] == ")")
        if depth == 0:
            return match.end()
    return None


def _check_brackets(text: str) -> None:
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        limits.BRACKETS.check(depth, "Split it into steps.", match.start())


def _sum_of_names(text: str) -> syntax.Joined:
    """What the grammar makes of `a + b + c`. For a lasso's thousands of terms, it would take as long as the fit."""
    first, *rest = (Name(match[0].upper(), match.start()) for match in _PLAIN_NAME.finditer(text))
    return syntax.Joined(first, tuple(("+", name) for name in rest), first.at)


def _parse(form: str, text: str) -> Any:
    if form == "formula" and _SUM_OF_NAMES.fullmatch(text):
        return _sum_of_names(text)
    if len(text) > limits.BRACKETS.most:
        _check_brackets(text)
    try:
        return _parser().parse(text, start=f"{form}_form")
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            unclosed = text.count("(") + text.count("{") > text.count(")") + text.count("}")
            message = "a bracket is not closed" if unclosed else "the directive ends too soon"
            raise Fault(message, at=len(text.rstrip())) from None
        at = error.pos_in_stream or 0
        found = text[at : at + 100].split()[0]
        applies = {"(": "formula" in form, "|": "formula" not in form, ".": form in ("items", "plot", "recode")}.get(
            found[0], True
        )
        raise Fault(f"unexpected {quoted(found)}", _ADVICE.get(found[0], "") if applies else "", at) from None


_ADVICE = {
    '"': "Strings go in single quotes.",
    "^": "A power is written x**2 in an expression, and a polynomial x<2> in a formula.",
    "(": "A function's name starts with %, as in %LOG(x); $HELP FUNCTIONS lists them.",
    ".": "A file's name goes in single quotes.",
    "~": "Name the response with $YVARIATE, and give $FIT only the terms.",
    "|": "'Or' is written ?.",
    "\u2018": "Strings go in plain single quotes.",
}
_parse_short = lru_cache(maxsize=4096)(_parse)


def parse(form: str, text: str) -> Any:
    """The typed arguments in `text`, which has the grammar's `<form>_form`."""
    return _parse_short(form, text) if len(text) < 2000 else _parse(form, text)
