"""A line of R as directives."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from glimpy.language.habits.expressions import Dialect, quoted
from glimpy.language.habits.formulae import Formula
from glimpy.language.habits.r_syntax import Call, Node, NoEquivalent, Operation, String, Word, is_true, parse, text_of

STILL_HOLDS = "Clear any earlier $WEIGHT, $OFFSET, $RANDOM or $WHERE."
_ASSIGNMENT = re.compile(r"\s*([^\W\d][\w.]*)\s*(?:<-|=(?!=))(.*)", re.DOTALL)
# A data frame's or a package's name, which have no counterpart; strings are passed over, and a comment is dropped.
_QUALIFIER = re.compile(r"""("[^"]*"|'[^']*')|[^\W\d][\w.]*(?:\$|::)(?=\w)|#.*""")

# R estimates a scale from Pearson's statistic. For a Normal error that is the deviance.
ERRORS = {
    "gaussian": ("n", ""),
    "binomial": ("b", ""),
    "poisson": ("p", ""),
    "gamma": ("g", "$scale pearson"),
    "inverse.gaussian": ("i", "$scale pearson"),
    "quasibinomial": ("b", "$scale pearson"),
    "quasipoisson": ("p", "$scale pearson"),
}
LINKS = {
    **{link: link for link in ("identity", "log", "logit", "probit", "cauchit", "loglog")},
    "cloglog": "c",
    "inverse": "r",
    "sqrt": "s",
    "1/mu^2": "q",
}
_OF_A_FIT = {
    **dict.fromkeys(("summary", "tidy"), "$display p"),
    **dict.fromkeys(("coef", "coefficients", "fixef", "varcorr"), "$display e"),
    **dict.fromkeys(("resid", "residuals"), "$residual e = deviance $look e"),
    "anova": "$anodev",
    "drop1": "$anodev drop",
    "step": "$step",
    "vcov": "$display v",
    "ranef": "$display h",
    "confint": "$interval",
    "confint.default": "$interval wald",
    "plot": "$check",
    "fitted": "$look %fv",
    "predict": "$look %lp",
    "deviance": "$look %dv",
    "df.residual": "$look %df",
    "loglik": "$look %ll",
    "aic": "$look %aic",
    "bic": "$look %bic",
    "hatvalues": "$look %lv",
    "cooks.distance": "$look %cd",
    "rstandard": "$residual (standardised) e = deviance $look e",
}
_FITS = {
    "lm": "formula data subset weights",
    "aov": "formula data",
    "glm": "formula family data weights subset",
    "gam": "formula family data weights subset",
    "glm.nb": "formula data weights subset",
    "lmer": "formula data REML",
    "glmer": "formula data family",
}


class Equivalent(NamedTuple):
    directives: Sequence[str]
    remarks: Sequence[str] = ()


def _error(family: Node) -> str:
    link = family.matched("link").get("link") if isinstance(family, Call) else None
    name = (family.name if isinstance(family, Call) else text_of(family)).lower()
    if name not in ERRORS or (link and text_of(link) not in LINKS):
        raise NoEquivalent
    letter, scale = ERRORS[name]
    return " ".join(filter(None, [f"$error {letter}", link and f"$link {LINKS[text_of(link)]}", scale]))


def _random_options(name: str, given: Mapping[str, Node]) -> str:
    if "nAGQ" in given and (points := text_of(given["nAGQ"])) != "1":
        if not points.isdigit() or points == "0":
            raise NoEquivalent
        return f"points={points}"
    return "ml" if name == "glmer" or ("REML" in given and not is_true(given["REML"])) else ""


def _fit(call: Call, dialect: Dialect) -> Equivalent:
    own = {"glmer": "nAGQ", "gam": "method"}.get(call.name, "")
    given = call.matched(_FITS[call.name], ignored=f"offset weights subset {own}")
    node = given.get("formula")
    if not (isinstance(node, Operation) and node.operator == "~" and node.left):
        raise NoEquivalent
    formula = Formula(node, dialect)
    if "offset" in given:
        formula.offsets.append(dialect.expression(given["offset"]))
    error = "$error nb" if call.name == "glm.nb" else _error(given.get("family", Word("gaussian")))
    if (formula.correlated or formula.independent) and "$scale" in error:
        raise NoEquivalent
    statement = formula.statement(error, _random_options(call.name, given))
    for parameter, directive in (("weights", "$weight"), ("subset", "$where")):
        statement += [f"{directive} {dialect.expression(given[parameter])}"] if parameter in given else []
    return Equivalent([*statement, f"$fit {formula.terms}"], [*formula.remarks, STILL_HOLDS])


def _of_a_fit(call: Call, dialect: Dialect) -> Equivalent:
    directives, named = _OF_A_FIT[call.name], {key: text_of(node) for key, node in call.named.items() if key != "test"}
    fits = [dialect.name(argument) for argument in call.arguments]
    if len(fits) > 1 and call.name in ("anova", "aic") and not named:
        return Equivalent([f"$compare {' '.join(fits)}"], ["$STORE names each fit."])
    if call.name.startswith("confint") and "level" in named:
        directives += " " + named.pop("level")
    elif call.name.startswith("resid") and named.get("type") in ("deviance", "pearson", "response", "working"):
        directives = directives.replace("deviance", named.pop("type"))
    elif call.name == "predict" and named.get("type") == "response":
        directives = "$calc %fv/%bd"
        del named["type"]
    elif call.name == "fitted":
        return Equivalent([directives], ["For a binomial these are counts."])
    if named or len(fits) > 1:
        raise NoEquivalent
    return Equivalent([directives], ["This is for the last fit; $RECALL brings back another."] * len(fits))


def _summary(call: Call, dialect: Dialect) -> Equivalent:
    names = [dialect.name(argument) for argument in call.arguments]
    if names and all(map(dialect.is_defined, names)):
        return Equivalent([f"$describe {' '.join(names)}"])
    return Equivalent(_of_a_fit(call, dialect).directives, ["For the data, use $DESCRIBE; this is for the last fit."])


def _update(call: Call, dialect: Dialect) -> Equivalent:
    node = call.matched("object formula").get("formula")
    if not (isinstance(node, Operation) and node.operator == "~" and node.left in (None, Word("."))):
        raise NoEquivalent
    change, sign = _after_the_dot(node.right)
    formula = Formula(change, dialect, sign)
    remarks = [*formula.remarks, "This changes the last fit; $RECALL brings back another."]
    return Equivalent([*formula.statement(), f"$fit {formula.terms}"], remarks)


def _after_the_dot(node: Node | None) -> tuple[Node, str]:
    """What follows the . of `. + x - z`, and its first sign."""
    if not (isinstance(node, Operation) and node.operator in "+-"):
        raise NoEquivalent
    if node.left == Word("."):
        return node.right, node.operator
    left, sign = _after_the_dot(node.left)
    return Operation(left, node.operator, node.right), sign


def _subset(call: Call, dialect: Dialect) -> Equivalent:
    if call.named or not 1 <= len(call.arguments) <= 2:
        raise NoEquivalent
    condition = dialect.expression(call.arguments[-1])
    return Equivalent([f"$where {condition}"], ["$KEEP would drop the other units for good."])


def _merge(call: Call, dialect: Dialect) -> Equivalent:
    files = [quoted(argument.text) for argument in call.arguments if isinstance(argument, String)]
    by = call.named.get("by")
    nodes = by.arguments if isinstance(by, Call) else [by] if by else call.arguments[1:] if files else []
    keys = " ".join(text_of(node).replace(".", "_") for node in nodes)
    remark = "$JOIN adds the columns of a file, and keeps every unit that is here."
    return Equivalent([f"$join {files[0] if files else quoted('file')} {keys or 'key'}"], [remark])


def _head(call: Call, dialect: Dialect) -> Equivalent:
    words = [text_of(node) for node in (*call.arguments, *call.named.values())]
    count = next((word for word in words if word.isdigit()), "6")
    names = " ".join(filter(dialect.is_defined, words))
    return Equivalent([f"$look 1 {count} {names or 'vectors'}"], ["$ENVIRONMENT lists the vectors."] * (not names))


def _plot(call: Call, dialect: Dialect) -> Equivalent:
    given = call.matched("x y", ignored="data")
    x, y = given.get("x"), given.get("y")
    if isinstance(x, Operation) and x.operator == "~":
        return Equivalent([f"$graph {dialect.name(x.left)} {dialect.name(x.right)}"])
    if y is None and not (x and dialect.is_defined(text_of(x))):
        return _of_a_fit(call, dialect)
    return Equivalent([f"$graph {dialect.name(y)} {dialect.name(x)}"])


def _import(call: Call, dialect: Dialect) -> Equivalent:
    file = call.matched("file", ignored="header stringsAsFactors sep dec").get("file")
    if not isinstance(file, String):
        raise NoEquivalent
    return Equivalent([f"$import {quoted(file.text)}"])


def _on_names(directive: str, separator: str = " ") -> Callable[[Call, Dialect], Equivalent]:
    def translate(call: Call, dialect: Dialect) -> Equivalent:
        if call.named or not call.arguments:
            raise NoEquivalent
        return Equivalent([f"{directive} {separator.join(map(dialect.name, call.arguments))}"])

    return translate


def _always(directives: str) -> Callable[[Call, Dialect], Equivalent]:
    return lambda call, dialect: Equivalent([directives])


CALLS: dict[str, Callable[[Call, Dialect], Equivalent]] = {
    **dict.fromkeys(_OF_A_FIT, _of_a_fit),
    **dict.fromkeys(_FITS, _fit),
    **dict.fromkeys(("subset", "filter"), _subset),
    **dict.fromkeys(("merge", "left_join"), _merge),
    **dict.fromkeys(("read.csv", "read.csv2", "read.delim", "read_csv", "read_excel", "read_dta", "readrds"), _import),
    **dict.fromkeys(("ls", "str", "names"), _always("$environment")),
    **dict.fromkeys(("q", "quit"), _always("$stop")),
    "summary": _summary,
    "update": _update,
    "head": _head,
    "plot": _plot,
    "table": _on_names("$tabulate for", ";"),
    "hist": _on_names("$histogram"),
    "rm": _on_names("$delete"),
    "help": _on_names("$help"),
}


def _assignment(name: str, value: Node, dialect: Dialect) -> Equivalent:
    match value:
        case Call("c", values, named) if values and not named and not any(isinstance(v, String) for v in values):
            if not all(isinstance(v, Word) or (isinstance(v, Operation) and v.left is None) for v in values):
                raise NoEquivalent
            listed = ", ".join("*" if v == Word("NA") else dialect.expression(v) for v in values)
            return Equivalent([f"$assign {name} = {listed}"])
        case Operation(Word(first), ":", Word(last)):
            return Equivalent([f"$assign {name} = {first}...{last}"])
        case Call("factor" | "as.factor", (source,), named) if not named:
            copied = [f"$calc {name} = {dialect.expression(source)}"] * (dialect.expression(source) != name)
            return Equivalent([*copied, f"$factor {name}"])
        case Call("relevel") if (given := value.matched("x ref")) and dialect.name(given.get("x")) == name:
            if isinstance(reference := given.get("ref"), String):
                return Equivalent([f"$factor {name} ({quoted(reference.text)})"])
        case Call(function) if function.lower() in CALLS:
            made = _call(value, dialect)
            is_fit = function.lower() in (*_FITS, "update")
            return made._replace(directives=[*made.directives, *[f"$store {name}"] * is_fit])
    remarks = [f"$NUMBER {name} would make it a scalar."] * (isinstance(value, Word) and value.text[0].isdigit())
    return Equivalent([f"$calc {name} = {dialect.expression(value)}"], remarks)


def _call(call: Call, dialect: Dialect) -> Equivalent:
    # car's Anova, which differs from anova only by its capital, drops each term.
    name = "drop1" if call.name == "Anova" else call.name.lower()
    return CALLS[name](call._replace(name=name), dialect)


def statement(line: str, dialect: Dialect) -> Equivalent:
    line = _QUALIFIER.sub(lambda match: match[1] or "", line).rstrip("; \t")
    if assigned := _ASSIGNMENT.match(line):
        return _assignment(dialect.name(Word(assigned[1])), parse(assigned[2]), dialect)
    node = parse(line)
    if isinstance(node, Call) and node.name.lower() in CALLS:
        return _call(node, dialect)
    if isinstance(node, Operation) and node.operator == "~":
        formula = Formula(node, dialect)
        return Equivalent([*formula.statement(), f"$fit {formula.terms}"], formula.remarks)
    if not isinstance(node, Call):
        raise NoEquivalent
    return Equivalent([f"$calc {dialect.expression(node)}"])
