"""$HELP, $MANUAL and $ENVIRONMENT."""

import shutil

from glimpy.directives.output.statement_text import model_text
from glimpy.formatting import brief, counted, listed
from glimpy.interpreter import manual
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.reader import without_comments
from glimpy.results import Column, Table, Text
from glimpy.values.vectors import Macro, NameList, Value, Vector, kind_of


@directive("Help", "topic", closes="prompt", offers="topics")
def show_help(glim: Interpreter, command: Command) -> Results:
    """$HELP [topic]

    With nothing, how to start. A topic is a directive, a function, a system name, a library macro, or one of
    DIRECTIVES, FORMULAE, EXPRESSIONS, FUNCTIONS, SYSTEM, LIBRARY, SYNTAX and LIMITS. It may also be what a thing is
    called in statistics, R or Stata, such as odds ratio, lmer or margins; the answer is then what to type.

    $help fit
    """
    width = min(shutil.get_terminal_size().columns, 80) if glim.interactive else 80
    yield Text(manual.page(command.text.strip().upper(), max(width, 40) - 1), "help")


@directive("MANual", "topic", closes="prompt", offers="topics")
def show_manual(glim: Interpreter, command: Command) -> Results:
    """$MANUAL [topic]

    As $HELP; with nothing, it lists every directive.

    $manual formulae
    """
    command.text = command.text.strip() or "DIRECTIVES"
    return show_help(glim, command) or ()


def describe(value: Value) -> str:
    if isinstance(value, Macro):
        text = " ".join(without_comments(value.source.text[:400]).split())
        return text if len(text) <= 36 else f"{text[:33]}..."
    if isinstance(value, NameList):
        return listed(value.names, 6)
    if not isinstance(value, Vector):
        return brief(value)
    if value.data is None:
        return "no values yet"
    if value.is_attached:
        return "attached"
    missing = f"; {int(value.gaps.sum())} missing" if value.gaps is not None else ""
    if value.factor:
        count = len(value.levels)
        first_few = listed(map(value.label, range(min(count, 4)))) + ", ..." * (count > 4)
        return f"{counted(count, 'level')}: {first_few}{missing}"
    known = value.values if value.gaps is None or value.columns else value.values[~value.gaps]
    return (f"{known.min():.6g} to {known.max():.6g}" if len(known) else "no values") + missing


@directive("ENVironment", "topic", closes="prompt", offers="")
def environment(glim: Interpreter, command: Command) -> Results:
    """$ENVIRONMENT

    Lists the vectors, scalars, lists, macros and stored fits that are defined, the channels, and the model.
    GLIM's letters may follow, and are ignored.

    $yvar y $environment
    """
    workspace = glim.workspace
    names = {key: value for key, value in workspace.names.items() if not (key[0] == "%" and value == 0)}
    rows = [
        (key, kind_of(value).split()[1], len(value) if isinstance(value, Vector) else None, describe(value))
        for key, value in names.items()
    ]
    rows += [
        (key, "fit", fit.frame.count, f"{fit.model.response} on {fit.model.formula_text}")
        for key, fit in workspace.state.stored.items()
    ]
    columns = [
        Column("name", "name", [row[0] for row in rows], "text"),
        Column("type", "kind", [row[1] for row in rows], "text"),
        Column("length", "length", [row[2] for row in rows], "integer"),
        Column("holds", "holds", [row[3] for row in rows], "text"),
    ]
    notes = [
        f"standard length {workspace.length or 'not set'}",
        *(f"channel {number}: {channel.name}" for number, channel in glim.outlets.channels.items()),
    ]
    yield Table("environment", columns, notes=notes, fields={"length": workspace.length})
    if workspace.model.response:
        yield model_text(workspace.model)
