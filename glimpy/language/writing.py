"""From an expression back to text, in one standard spelling."""

from collections.abc import Callable, Mapping

from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number, Prefix, String

_LOOSEST_FIRST = (
    ("=",),
    ("?",),
    ("&",),
    ("not",),
    ("==", "/=", "<", "<=", ">", ">="),
    ("+", "-"),
    ("*", "/"),
    ("sign",),
)
_BINDING = {operator: rank for rank, operators in enumerate((*_LOOSEST_FIRST, ("**",))) for operator in operators}
_OPERAND = max(_BINDING.values()) + 1


def _binding(node: Expression) -> int:
    if isinstance(node, Chain):
        return _BINDING[node.rest[0][0]]
    if isinstance(node, Prefix):
        return _BINDING["not" if node.operator == "/" else "sign"]
    return _BINDING["="] if isinstance(node, Assignment) else _OPERAND


def text_of(
    node: Expression, spell: Callable[[Name], str] = lambda name: name.word, symbols: Mapping[str, str] = {}
) -> str:
    """With no spaces, and no brackets but those that it needs. `spell` writes each name, and `symbols` has other
    spellings for the comma, for "not" and for the operators between operands."""

    def part(operand: Expression, least_binding: int) -> str:
        text = text_of(operand, spell, symbols)
        return f"({text})" if _binding(operand) < least_binding else text

    if isinstance(node, Name):
        return spell(node)
    if isinstance(node, Number):
        return repr(node.value).removesuffix(".0").upper()
    if isinstance(node, String):
        return "'" + node.text.replace("'", "''") + "'"
    if isinstance(node, Call):
        return f"{spell(node.name)}({symbols.get(',', ',').join(part(argument, 0) for argument in node.arguments)})"
    if isinstance(node, Assignment):
        return f"{part(node.target, 0)}={part(node.value, 0)}"
    own = _binding(node)
    if isinstance(node, Prefix):
        return (symbols.get("not", "/") if node.operator == "/" else node.operator) + part(node.operand, own + 1)
    return part(node.first, own + (own in (_BINDING["**"], _BINDING["=="]))) + "".join(
        symbols.get(symbol, symbol) + part(operand, own + 1) for symbol, operand in node.rest
    )
