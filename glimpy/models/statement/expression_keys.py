"""The key of an expression among a model's data, which is its canonical text, such as %LOG(DOSE+1) or {X*X}."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from glimpy.language.parser import parse
from glimpy.language.syntax import Call, Chain, Expression, Name, Number, Prefix, String, operands, walk
from glimpy.language.writing import text_of
from glimpy.values.functions import function_of

SPLINES = ("%NS", "%BS")
MONOTONE = ("%RISING", "%FALLING")
SMOOTHS = ("%SMOOTH", "%CYCLIC", "%TENSOR", *MONOTONE)
IN_A_TOTAL = "in a total: "
"""The prefix under which a derivation freezes a value that is read only within totals."""
HELD = "held"
"""A derivation with this among its frozen values keeps its smooth's knots, whatever units it is fitted to."""
_FOR_AT_SIGN = "__AT__"
"""The key of a macro's local name contains @, which the grammar does not allow. This replaces it during parsing."""


def is_expression(key: str) -> bool:
    return key[-1] in ")}"


def key_of(expression: Expression, key_of_name: Callable[[Name], str]) -> str:
    def spell(name: Name) -> str:
        """A macro's argument may be a number, which needs brackets if it has a sign."""
        key = key_of_name(name).removesuffix(".0")
        return f"({key})" if key[0] in "+-" else key

    text = text_of(expression, spell)
    return text if isinstance(expression, Call) and function_of(expression, as_term=True) else f"{{{text}}}"


def bare(key: str) -> str:
    """The key without its braces."""
    return key[1:-1] if key[0] == "{" else key


@lru_cache(maxsize=64)
def words_in(key: str) -> tuple[str, ...]:
    """The names that an expression reads, each once."""
    return tuple(dict.fromkeys(node.word for node in walk(expression_of(key)) if isinstance(node, Name)))


@lru_cache(maxsize=1024)
def expression_of(key: str) -> Expression:
    """Parses a key. Each name in the result is a key of the workspace."""
    return _restored(parse("expression", key.replace("@", _FOR_AT_SIGN)))


def _restored_name(name: Name) -> Name:
    place = f"[{name.member.value:.0f}]" if isinstance(name.member, Number) else ""
    return Name(name.word.replace(_FOR_AT_SIGN, "@") + place)


def _restored(node: Expression) -> Expression:
    match node:
        case Name():
            return _restored_name(node)
        case String():
            return String(node.text.replace(_FOR_AT_SIGN, "@"))
        case Call():
            return Call(_restored_name(node.name), tuple(map(_restored, node.arguments)), 0)
        case Prefix():
            return Prefix(node.operator, _restored(node.operand), 0)
        case Chain():
            return Chain(_restored(node.first), tuple((symbol, _restored(operand)) for symbol, operand in node.rest), 0)
    return node


def function_name(key: str) -> str:
    """The name of the outermost function, or "" if the expression is not a call."""
    return key.partition("(")[0] if key[-1] == ")" else ""


def unit_names(node: Expression) -> Iterator[Name]:
    """The names that an expression reads unit by unit. That excludes those within a total, a vector that is
    indexed, and a spline's knots."""
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Call) and node.name.word in SPLINES and function_of(node, as_term=True):
        yield from unit_names(node.arguments[0])
    elif not (isinstance(node, Call) and (function := function_of(node, as_term=True)) and function.kind == "total"):
        for operand in operands(node):
            yield from unit_names(operand)
