"""The text of $HELP and of docs/reference.md, both made from the records that the interpreter itself uses."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

from glimpy import limits, resources
from glimpy.faults import Fault, near_names
from glimpy.formatting import listed, quoted
from glimpy.interpreter import glossary
from glimpy.interpreter.registry import DIRECTIVES, Directive, Help, lookup
from glimpy.language.spelling import ELSEWHERE
from glimpy.values.functions import FUNCTIONS
from glimpy.workspace import system_names

SAMPLE = "$input %plc sample"

START = """\
glimpy fits generalized linear models. A directive
starts with $ and runs at the next $ or an empty line.

  $import 'trial.csv' $    read a spreadsheet
  $environment $           see what it holds
  $factor site $           numbers that name groups
  $yvar dead $             the response
  $error binomial n $      or normal, poisson, gamma
  $fit site + dose $       fit a model
  $fit + site.dose $       add a term; see the change
  $display p $             estimates, tests and limits
  $anodev drop $           test each term
  $check $                 plot the residuals
  $report 'trial.html' $   all of it, as a page
  $stop                    leave (or Ctrl-D)

$help fit explains a directive, and $help logistic or lmer
finds one. Also: $help directives, formulae, expressions,
functions, system, library, syntax, limits. Tab completes."""


_ALIASES = {
    "FORMULA": "FORMULAE",
    "FORMULAS": "FORMULAE",
    "SCALARS": "SYSTEM",
    "VECTORS": "SYSTEM",
    "MACROS": "LIBRARY",
    "%GM": "FORMULAE",
    "COMMANDS": "DIRECTIVES",
}


class Essay(NamedTuple):
    text: str
    rows: tuple[tuple[str, str], ...]


ESSAYS = {
    "SYNTAX": Essay(
        "A directive starts at $name and runs, over any number of lines, to the next $ or :. Letter case matters only "
        "in strings. Names hold letters, digits and _. Items are parted by spaces or commas, and a scalar may stand "
        "for a number. A directive's name may be cut to the shortest form that its help gives. After a fault, the "
        "workspace is as it was before that directive.",
        (
            ("$", "alone, ends a directive; at the prompt an empty line does too"),
            (":", "repeats the directive before it"),
            ("!", "starts a comment, to the end of the line"),
            ("!>", "starts a comment that $REPORT sets as text"),
            ("#name", "is replaced by the text of a macro"),
            ("'text'", "a string; '' is a quote within it"),
            ("(name=value)", "options, straight after the directive's name"),
        ),
    ),
    "FORMULAE": Essay(
        "A formula lists the terms of a model. The constant, 1 or %GM, is there unless it is removed. A leading "
        "operator changes the current formula. A factor leaves out its reference level where the terms before it span "
        "the margin. A column that depends on earlier ones is aliased. The operators, from the tightest:",
        (
            ("%log(x), {x*x}", "a function, or any expression in braces; $PREDICT and the rest then work in x"),
            ("x<3>", "orthogonal polynomials in x, up to the cubic"),
            ("(a+b+c)**2", "the terms, and their interactions up to that order"),
            ("a.b", "the interaction; with a variate, a slope for each level"),
            ("a/b", "a + a.b: b nested in a"),
            ("a*b", "a + b + a.b"),
            ("+ b, - b", "adds or removes a term"),
            ("-* b", "removes b and every term that holds it"),
            ("-/ b", "removes the terms that hold b, and keeps b"),
        ),
    ),
    "EXPRESSIONS": Essay(
        "An expression means what it would if worked out for one unit after another, so t(g) = t(g) + y adds up by "
        "group, and %s = %cu(x) leaves the total. Of the two branches of %IF, only the one that is taken assigns "
        "anything, but a %CU in either runs over every unit. Scalars spread over vectors. A missing operand gives "
        "missing. An invalid operation gives 0 and a warning. The operators, from the tightest:",
        (
            ("v(i), m(i,j)", "an element; index 0 gives 0"),
            ("**", "power; -2**2 is -4"),
            ("* /", "multiply, divide"),
            ("+ -", "add, subtract"),
            ("== /= < <= > >=", "1 if true, else 0; a factor may be compared with a label, as in drug=='Amidone'"),
            ("/x", "not"),
            ("&", "and"),
            ("?", "or"),
            ("=", "assigns, and gives the value: a = b = 0"),
        ),
    ),
}


def library() -> dict[str, Help]:
    """Each library file opens with comments: a headline, then the usage, text and an example."""
    entries = {}
    for name, path in resources.scripts("macros").items():
        comments = [
            line[2:]
            for line in takewhile(lambda line: line.startswith("!"), path.read_text(encoding="utf-8").splitlines())
        ]
        headline, usage, *text, example = "\n".join(comments).split("\n\n")
        entries[name.upper()] = Help(
            usage, "\n\n".join(" ".join(part.split()) for part in (f"{headline}.", *text)), example
        )
    return entries


def system_help(key: str) -> Help:
    name = system_names.NAMES[key]
    setting = {"%RE": "$calc %re = y > 8 $display w", "%THETA": "$error nb 5 $fit x $look %theta"}.get(
        key, f"$look {key.lower()}"
    )
    fitted = "$yvar y $error p $fit x " * bool(name.of_fit or name.is_vector) + "$predict x = 2 " * (
        name.set_by == "$PREDICT"
    )
    fitted = "$yvar y $error p $random (masses=2) $fit " if name.set_by == system_names.FIT_OF_MASSES else fitted
    return Help(key, f"A system {'vector' if name.is_vector else 'scalar'}: {name.meaning}.", fitted + setting)


def function_help(key: str) -> Help:
    function = FUNCTIONS[key]
    use = "$yvar y $error p $fit" if function.kind == "term" else "$calc"
    return Help(function.form, f"A function: {function.meaning}.", f"{use} {function.example}")


def _listings() -> dict[str, Essay]:
    scalars = (
        "%A to %Z and %Z1 to %Z9 are yours, and start at 0. Those that a fit sets keep their values until the next "
        "fit. Assigning to %YV, %PW, %OS or %BD changes the vector that the model names."
    )
    return {
        **ESSAYS,
        "FUNCTIONS": Essay(
            "$HELP %LOG, say, gives an example.", tuple((f.form, f.meaning) for f in FUNCTIONS.values())
        ),
        "SYSTEM": Essay(scalars, tuple((key, name.meaning) for key, name in system_names.NAMES.items())),
        "LIBRARY": Essay(
            "Macros written in GLIM's own language. $INPUT %PLC name loads one, and $HELP name explains it.",
            tuple((name, entry.text.partition("\n")[0].rstrip(".")) for name, entry in library().items()),
        ),
        "LIMITS": Essay(
            "Past one of these, a directive is refused at once.",
            tuple((f"{limit.most:,}", limit.what) for limit in limits.ALL),
        ),
    }


def topics() -> list[str]:
    return ["DIRECTIVES", *_listings(), *DIRECTIVES, *library(), *FUNCTIONS, *system_names.NAMES]


def _by_topic() -> Iterator[tuple[str, list[Directive]]]:
    for heading, modules in DIRECTIVES.topics.items():
        yield heading, [known for module in modules for known in DIRECTIVES.values() if known.run.__module__ == module]


def _shortest(known: Directive) -> str:
    return "$C" if known.name == "COMMENT" else f"${known.spelling.shortest}"


def _paragraphs(text: str, width: int) -> str:
    return "\n\n".join(textwrap.fill(paragraph, width) for paragraph in text.split("\n\n"))


def _entry(entry: Help, width: int, remark: str = "") -> str:
    example = SAMPLE if entry.example == SAMPLE else f"{SAMPLE}\n{entry.example}"
    return f"{entry.usage}\n\n{_paragraphs(entry.text + remark, width)}\n\nExample:\n{example}"


def _essay(essay: Essay, width: int) -> str:
    margin = max(len(name) for name, _ in essay.rows) + 4
    rows = [
        textwrap.fill(text, width, initial_indent=f"  {name}".ljust(margin), subsequent_indent=" " * margin)
        for name, text in essay.rows
    ]
    return "\n".join([_paragraphs(essay.text, width), "", *rows])


def _own_page(word: str, width: int, loosely: bool) -> str | None:
    """That of a directive, listing, library macro or system name. Only `loosely` does a directive answer to its first
    four letters, since VARIANCE is not VARIATE."""
    listings, macros = _listings(), library()
    word = (ELSEWHERE | _ALIASES).get(word, word)
    if word == "DIRECTIVES":
        groups = (
            textwrap.fill(" ".join(f"${d.name}" for d in group), width, initial_indent="  ", subsequent_indent="  ")
            for _, group in _by_topic()
        )
        return "\n".join(f"{heading}\n{names}" for (heading, _), names in zip(_by_topic(), groups))
    if word in listings:
        return _essay(listings[word], width)
    if word in macros:
        if word not in DIRECTIVES:
            return _entry(macros[word], width)
        namesake = f"\n\nThe library has a namesake, {macros[word].usage}: {macros[word].text}"
        return _entry(DIRECTIVES[word].help, width, namesake)
    with suppress(Fault):
        known = lookup(word)
        is_system = f"%{word}" in (*FUNCTIONS, *system_names.NAMES) and f"%{word}" not in system_names.MODES
        is_meant = loosely or known.name.startswith(word) or word == f"{known.name}S"
        if is_meant and (not is_system or word == known.name):
            return _entry(known.help, width, f"\n\nShortest form: {_shortest(known)}.")
    key = word if word[0] == "%" else f"%{word}"
    if key in FUNCTIONS or key in system_names.NAMES:
        return _entry(function_help(key) if key in FUNCTIONS else system_help(key), width)
    if begun := [name for name in listings if name.startswith(word)] or ["SYSTEM"] * (
        word[0] == "%" and len(word) == 2
    ):
        return _essay(listings[begun[0]], width)
    return None


def _answers(entries: Iterable[glossary.Entry], width: int) -> str:
    return "\n\n".join(
        "\n".join([textwrap.fill(entry.text, width), *(f"  {line}" for line in entry.directives)]) for entry in entries
    )


def _search(topic: str, word: str, width: int) -> str:
    """Whatever is not just what was asked for says so, lest an ordinal logit be answered with a binary one."""
    from difflib import get_close_matches

    asked = " ".join(topic.lower().split())[:60]
    opening = textwrap.fill(f"Nothing is called {quoted(asked, 60)}. The nearest:", width) + "\n\n"
    if entries := glossary.nearest(topic):
        return opening + _answers(entries, width)
    if (near := get_close_matches(word[:100], topics(), 1, 0.75)) and (found := _own_page(near[0], width, False)):
        return opening + found
    if len(asked) > 2 and (mentions := [f"${d.name}" for d in DIRECTIVES.values() if asked in d.help.text.lower()]):
        return textwrap.fill(f"{quoted(asked, 60)} is mentioned under {listed(mentions, 8)}.", width)
    raise Fault(
        f"there is no help on {asked.upper()}", near_names(word, topics()) or "$HELP DIRECTIVES lists what there is."
    )


def page(topic: str, width: int) -> str:
    """A topic of our own, or what a thing is called in statistics, R or Stata. What follows a directive's name is
    passed over, as in $HELP FIT a + x, unless the words together mean something."""
    topic = topic.strip("'\" ")
    word, *others = re.split(r"[\s(]+", topic.rstrip("()"))
    if not topic:
        return START
    exact = [] if topic[0] == "%" else glossary.called(topic)
    entries = exact or (glossary.named_in(topic) if others else [])
    own = None if not word or (entries and others) else _own_page(word, width, loosely=not entries)
    if own and (word in DIRECTIVES or not entries):
        return own
    if not exact:
        return _search(topic, word, width)
    return "\n\n".join(filter(None, [_answers(entries, width), own]))


def _markdown_entry(title: str, entry: Help, remark: str = "") -> str:
    text = _paragraphs(entry.text.replace("*", r"\*").replace("<", "&lt;") + remark, 120).replace("$", r"\$")
    return f"### `{title}`\n\n```\n{entry.usage}\n```\n\n{text}\n\n```glim\n{entry.example}\n```"


def reference() -> str:
    """docs/reference.md."""
    parts = [
        "# Language reference",
        "`python docs/make_reference.py` makes this page from the records behind `$HELP`.\n"
        f"Each example runs after `{SAMPLE}`.",
    ]
    for name, essay in _listings().items():
        rows = "\n".join(f"| `{key}` | {text} |" for key, text in essay.rows)
        parts.append(
            f"## {name.capitalize()}\n\n{_paragraphs(essay.text, 120)}\n\n| | |\n|---|---|\n{rows}".replace(
                "$", r"\$"
            ).replace(r"`\$`", "`$`")
        )
    for heading, group in _by_topic():
        parts += [
            f"## {heading}",
            *(_markdown_entry(f"${d.name}", d.help, f" Shortest form: {_shortest(d)}.") for d in group),
        ]
    parts += ["## The macro library", *(_markdown_entry(name, entry) for name, entry in library().items())]
    return "\n\n".join(parts) + "\n"
