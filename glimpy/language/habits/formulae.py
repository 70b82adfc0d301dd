"""R's formulae, whose response, offsets, factors and random terms each have a directive of their own here."""

import re
from collections.abc import Iterator

from glimpy.language.habits.expressions import Dialect
from glimpy.language.habits.r_syntax import Bracketed, Call, Node, NoEquivalent, Operation, Word, is_true, text_of

_STATA_PREFIX = re.compile(r"(?i)(?<![\w.])(i|c|ib(\d+))\.(\w+)")


def _summands(node: Node, sign: str = "+") -> Iterator[tuple[str, Node]]:
    if not (isinstance(node, Operation) and node.operator in "+-"):
        yield sign, node
        return
    if node.left is not None:
        yield from _summands(node.left, sign)
    yield node.operator, node.right


def _joined(summands: list[tuple[str, str]]) -> str:
    return " ".join(f"{sign} {term}" for sign, term in summands)


class Formula:
    """Its parts in our notation. With a `leading` operator it changes the current formula."""

    def __init__(self, node: Node, dialect: Dialect, leading: str = ""):
        self._dialect, self._leading = dialect, leading
        self._has_tilde = isinstance(node, Operation) and node.operator == "~"
        self._variates: set[str] = set()
        self.response = self.totals = self.terms = ""
        self.factors: dict[str, str] = {}
        self.offsets: list[str] = []
        self.correlated: list[str] = []
        self.independent: list[str] = []
        self.remarks: list[str] = []
        if isinstance(node, Operation) and self._has_tilde:
            self._read_response(node.left)
            node = node.right
        self._read_terms(node)
        # $FACTOR would change it in both places.
        if self._variates & self.factors.keys():
            raise NoEquivalent

    def declarations(self) -> list[str]:
        return ["$factor " + " ".join(self.factors.values())] * bool(self.factors)

    def random(self, options: str = "") -> list[str]:
        """Terms that are added to correlated ones stay independent of them."""
        found, more = [], "+ " * bool(self._leading)
        for terms, own in ((self.correlated, "correlated"), (self.independent, "")):
            if terms:
                given = f"{own} {options}".strip()
                found.append(f"$random {f'({given}) ' * bool(given)}{more}{' + '.join(terms)}")
                more, options = "+ ", ""
        return found

    def statement(self, error: str = "", random_options: str = "") -> list[str]:
        """All that goes before $FIT."""
        if self.totals and error and not error.startswith("$error b"):
            raise NoEquivalent
        error = (error or "$error b").replace("$error b", f"$error b {self.totals}") if self.totals else error
        response = [f"$yvar {self.response}"] * bool(self.response)
        offset = ["$offset " + " + ".join(self.offsets)] * bool(self.offsets)
        return [*self.declarations(), *response, *[error] * bool(error), *offset, *self.random(random_options)]

    def _read_response(self, node: Node | None) -> None:
        expression = self._dialect.expression
        match node:
            case Call("cbind", (successes, Operation(totals, "-", taken))) if totals and taken == successes:
                self.response, self.totals = expression(successes), expression(totals)
            case Call("cbind", (successes, failures)):
                self.response, self.totals = expression(successes), expression(Operation(successes, "+", failures))
            case _ if node is not None:
                self.response = expression(node)

    def _read_terms(self, node: Node) -> None:
        kept, has_constant = [], True
        for sign, summand in _summands(node, self._leading or "+"):
            match sign, summand:
                case "+", Word("0"):
                    has_constant = False
                case "-", Word("1") if self._has_tilde:
                    has_constant = False
                case "+", Call("offset", (offset,)):
                    self.offsets.append(self._dialect.expression(offset))
                case "+", Bracketed(Operation(slopes, "|" | "||" as bar, group)) if slopes:
                    self._read_random(slopes, bar, group)
                case _:
                    kept.append((sign, self._term(summand)))
        if self._leading:
            self.terms = _joined(kept + [("-", "1")] * (not has_constant)) or "."
            return
        if not kept or kept[0][0] == "-":
            kept.insert(0, ("+", "1"))
        self.terms = _joined(kept + [("-", "1")] * (not has_constant)).removeprefix("+ ")

    def _read_random(self, slopes: Node, bar: str, group: Node) -> None:
        groups, summands = self._term(group), list(_summands(slopes))
        has_constant = not any(summand in (("+", Word("0")), ("-", Word("1"))) for summand in summands)
        variates = [(sign, node) for sign, node in summands if node not in (Word("0"), Word("1"))]
        if any(sign == "-" for sign, _ in variates) or (variates and re.search(r"[/*+]", groups)):
            raise NoEquivalent
        terms = [groups] * has_constant + [f"{groups}.{self._term(node, within=True)}" for _, node in variates]
        is_correlated = bar == "|" and len(terms) > 1
        # One factor has only one covariance matrix.
        if is_correlated and any(f"{term}.".startswith(f"{groups}.") for term in self.correlated):
            raise NoEquivalent
        (self.correlated if is_correlated else self.independent).extend(terms)

    def _term(self, node: Node, within: bool = False) -> str:
        """`within` an interaction, a looser operator needs brackets."""
        match node:
            case Word("1"):
                return "1"
            case Word(text) if text[0] == "{":
                return text
            case Word():
                return self._vectors(self._dialect.name(node))
            case Bracketed(inner):
                return f"({self._term(inner)})"
            case Call():
                return self._call(node)
            case Operation(Word() as base, "^", power):
                self.remarks.append(f"In R's formulae {base.text}^{text_of(power)} is only {base.text}.")
                return self._calculated(node)
            case Operation(Bracketed() | Word() as base, "^" | "**", power):
                return f"{self._term(base)}**{text_of(power)}"
            case Operation(left, ":" | "%in%", right) if left:
                return f"{self._term(left, True)}.{self._term(right, True)}"
            case Operation(left, "+" | "-" | "*" | "/" as operator, right) if left:
                # R reads a*b/c from the left, where / binds more tightly here.
                is_r = self._has_tilde and operator == "/" and isinstance(left, Operation) and left.operator == "*"
                text = self._term(left, is_r) + (f" {operator} " if operator in "+-" else operator) + self._term(right)
                return f"({text})" if within else text
        raise NoEquivalent

    def _vectors(self, text: str) -> str:
        """A name, or an interaction as we write one, or Stata's i.a, ib2.a or c.x."""
        match = _STATA_PREFIX.fullmatch(text)
        if not match or self._dialect.is_defined(match[1]):
            self._variates.add(text)
            return text
        if match[1].lower() != "c":
            self.factors[match[3]] = match[3] + f" ({match[2]})" * bool(match[2])
        return match[3]

    def _calculated(self, node: Node) -> str:
        text = self._dialect.expression(node)
        self._variates.update(re.findall(r"\w+", text))
        return text if isinstance(node, Call) and text[0] == "%" else "{" + text + "}"

    def _call(self, call: Call) -> str:
        name = call.name.lower()
        if name in ("factor", "as.factor"):
            factor = self._dialect.name(call.matched("x").get("x"))
            self.factors.setdefault(factor, factor)
            return factor
        if name == "poly":
            given = call.matched("x degree", ignored="raw")
            x, degree = self._dialect.name(given.get("x")), text_of(given.get("degree", Word("1")))
            self._variates.add(x)
            if not ("raw" in given and is_true(given["raw"])):
                return f"{x}<{degree}>"
            if not re.fullmatch("[1-9]", degree):
                raise NoEquivalent
            return "(" + " + ".join([x, *(f"{{{x}**{power}}}" for power in range(2, int(degree) + 1))]) + ")"
        if name in ("ns", "bs"):
            given = call.matched("x df")
            return self._calculated(Call(f"%{name}", (given.get("x", Word(".")), given.get("df", Word("."))), {}))
        if name in ("s", "te"):
            given = call.matched("x" if name == "s" else "x z", ignored="k by bs")
            if text_of(given.get("bs", Word("cr"))) not in ("cr", "tp"):
                raise NoEquivalent
            arguments = tuple(given[key] for key in ("x", "z", "k") if key in given)
            by = f"{self._dialect.name(given['by'])}." if "by" in given else ""
            return by + self._calculated(Call("%smooth" if name == "s" else "%tensor", arguments, {}))
        if name == "i" and len(call.arguments) == 1:
            return self._calculated(call.arguments[0])
        if name in ("symm", "mult"):
            return self._calculated(call._replace(name=f"%{name}"))
        return self._calculated(call)
