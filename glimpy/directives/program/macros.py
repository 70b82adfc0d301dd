"""Macros and control."""

import math

from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter, Leave, Stop
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Name
from glimpy.results import Notice
from glimpy.values.vectors import Macro
from glimpy.workspace.workspace import ORDINARY_SCALARS, State, UnsetArgument, Workspace

_MOST_ARGUMENTS = 9


@directive("COMment", "comment", offers="")
def comment(glim: Interpreter, command: Command) -> None:
    """$C text

    A comment, up to the next $. A ! comments out the rest of its line, anywhere outside a string.

    $c Nothing here is run $calc 1 + 1 ! nor here
    """


@directive("Macro", "macro", offers="")
def macro(glim: Interpreter, command: Command) -> None:
    """$MACRO [(local=names arguments=names)] name text $ENDMACRO

    Stores any text: directives to run with $USE, or a formula or some names to put in with #name. The text
    may name things that do not exist yet. %1 to %9 stand for its arguments, which the option ARGUMENTS
    gives names as well. The option LOCAL does as $LOCAL would at its start.

    $macro terms a + x $endmac $yvar y $fit #terms
    """
    name, source, options = command.arguments
    workspace = glim.workspace
    named: dict[str, list[str]] = {"LOCAL": [], "ARGUMENTS": []}
    for option in options:
        words = named[keyword(option.name.word, named, "option of $MACRO", option.name.at)]
        for item in option.items:
            if (word := _local_word(workspace, item)) in (*named["LOCAL"], *named["ARGUMENTS"]):
                raise Fault(f"{word} is named twice", at=item.at)
            words.append(word)
    if len(named["ARGUMENTS"]) > _MOST_ARGUMENTS:
        raise Fault(f"a macro takes at most {_MOST_ARGUMENTS} arguments")
    key = workspace.key(name)
    before = workspace.names.get(key)
    kept = before.arguments if isinstance(before, Macro) else ()
    workspace.define(key, Macro(source, kept, tuple(named["LOCAL"]), tuple(named["ARGUMENTS"])))


def _local_word(workspace: Workspace, name: Name) -> str:
    word = workspace.shortened(name.word)
    if word[0] == "%" and word not in ORDINARY_SCALARS:
        raise Fault(f"{word} cannot be local", at=name.at)
    return word


@directive("Endmacro", "nothing", closes="line", offers="")
def end_macro(glim: Interpreter, command: Command) -> None:
    """$ENDMACRO

    Ends a macro's text. There, any start of the word will do, even $END.

    $macro hello $print 'hello' $endmacro $use hello
    """
    raise Fault("no macro is being defined", "$ENDMACRO closes a $MACRO; $STOP leaves glimpy.")


def _bind(glim: Interpreter, items: Items, key: str) -> None:
    """Sets the arguments that are given, by name, and keeps the others."""
    if not items:
        return
    stored = items.workspace.macro(key)
    arguments = [*stored.arguments, *[None] * (_MOST_ARGUMENTS - len(stored.arguments))]
    for place in range(_MOST_ARGUMENTS):
        if items and not items.skip("*"):
            arguments[place] = _handed_on(glim, items.name()) if isinstance(items.peek(), Name) else _literal(items)
    if items:
        raise items.wrong(f"a macro takes at most {_MOST_ARGUMENTS} arguments")
    items.workspace.set(key, stored._replace(arguments=tuple(arguments)))


def _handed_on(glim: Interpreter, name: Name) -> str | None:
    """A macro's own argument that is not set stays so for the macro that it calls."""
    try:
        return glim.workspace.key(name)
    except UnsetArgument:
        if not glim.in_macro or name.member:
            raise
        return None


def _literal(items: Items) -> str:
    value = items.number("a name or a number")
    return repr(value) if math.isfinite(value) else f"{value:+}"


@directive("Use", offers="macros vectors", runs_others=True)
def use(glim: Interpreter, command: Command) -> None:
    """$USE macro [arguments]

    Runs a macro. Up to 9 arguments are passed by name, as %1 to %9, and stay set for later calls; * keeps
    one as it was. In the macro, %A3 is 1 if the third is set, and %%s is argument number %s. One that is
    not set may be handed on, and is then unset there too. A macro that has $LOCAL %ARG keeps none.

    $macro centre $calc %2 = %1 - %mean(%1) $endmac $use centre x cx $look 1 3 cx
    """
    items = Items(glim, command)
    key = items.macro()
    with glim.workspace.transaction():
        _bind(glim, items, key)
    glim.call(key, command)


@directive("Argument", offers="macros vectors")
def argument(glim: Interpreter, command: Command) -> None:
    """$ARGUMENT macro arguments

    Sets a macro's arguments as $USE does, without running it.

    $macro total $calc %sum(%1) $endmac $argument total y $use total
    """
    items = Items(glim, command)
    _bind(glim, items, items.macro())


@directive("WHile", offers="macros", runs_others=True)
def repeat_while(glim: Interpreter, command: Command) -> None:
    """$WHILE scalar macro

    Runs the macro again and again while the scalar is not 0. Ctrl-C stops it and keeps the workspace.

    $macro down $print *i %i $calc %i = %i - 1 $endmac $calc %i = 3 $while %i down
    """
    items, workspace = Items(glim, command), glim.workspace
    name = items.name("a scalar")
    scalar, names = workspace.key(name), workspace.names
    workspace.scalar(name)
    key = items.macro()
    with glim.workspace.transaction():
        _bind(glim, items, key)

    def again() -> float:
        value = names.get(scalar)
        if type(value) is not float:
            renames, workspace.renames = workspace.renames, outer
            value, workspace.renames = workspace.scalar(name), renames
        if value != value:
            raise Fault(f"{scalar} is missing, so the loop can neither go on nor stop", at=name.at)
        return value

    outer = workspace.renames
    glim.call(key, command, again)


def _count(items: Items, what: str) -> int:
    at, value = items.at, items.number(what)
    if not math.isfinite(value):
        raise Fault(f"{what} is missing or infinite", at=at)
    return math.floor(value + 0.5)


@directive("SWitch", offers="macros", runs_others=True)
def switch(glim: Interpreter, command: Command) -> None:
    """$SWITCH scalar macros

    Runs the first macro if the scalar is 1, the second if it is 2, and so on; otherwise none.

    $macro many $print 'over ten units' $endmac $calc %a = %nu > 10 $switch %a many
    """
    items = Items(glim, command)
    with glim.workspace.transaction():
        chosen, macros = _count(items, "the scalar"), items.names()
        if not macros:
            raise items.expected("a macro")
        items.end()
    if 1 <= chosen <= len(macros):
        glim.workspace.macro(*macros[chosen - 1])
        glim.call(macros[chosen - 1][0], command)


def _leave(glim: Interpreter, command: Command, skip: bool) -> None:
    items = Items(glim, command)
    with glim.workspace.transaction():
        levels = _count(items, "the number of levels") if items else 1
        items.end()
    if levels > 0 and glim.levels:
        raise Leave(min(levels, len(glim.levels)), skip)
    if levels > 0 and glim.interactive:
        glim.warn(Notice("no-effect", "there is no macro or file to leave; $STOP leaves glimpy"))


@directive("EXit", offers="", runs_others=True)
def exit_levels(glim: Interpreter, command: Command) -> None:
    """$EXIT [n]

    Leaves n levels of macros and files, ending any $WHILE on them. With 0 it does nothing.

    $macro up $calc %i = %i + 1 : %e = %i == 3 $exit %e $endmac
    $calc %w = 1 $while %w up $look %i
    """
    _leave(glim, command, skip=False)


@directive("SKip", offers="", runs_others=True)
def skip_levels(glim: Interpreter, command: Command) -> None:
    """$SKIP [n]

    As $EXIT, but a $WHILE on the last level that it leaves goes on to its next turn.

    $macro odd $calc %i = %i - 1 : %e = %i == 2 $skip %e $print *i %i $endmac
    $calc %i = 4 $while %i odd
    """
    _leave(glim, command, skip=True)


@directive("LOCal", offers="%MODEL %FIT %OUTPUT %WAR %ARG", ours=True)
def local(glim: Interpreter, command: Command) -> None:
    """$LOCAL names

    In a macro, makes names its own until it ends, for it and the macros that it calls; the user's vectors and
    scalars of those names are untouched. %MODEL, %FIT, %OUTPUT and %WAR put back, when it ends, the model
    statement, the last fit, where output goes, and whether $WARN is on. %ARG unsets the macro's arguments when it
    ends, so that its next call has only those that it is given.

    $macro spread $local d $calc d = %1 - %mean(%1) : %sqrt(%mean(d*d)) $endmac $use spread y
    """
    if not (glim.levels and glim.levels[-1].is_macro):
        raise Fault("$LOCAL belongs inside a macro")
    items, workspace, undo = Items(glim, command), glim.workspace, glim.levels[-1].undo
    state, output, warnings, words = workspace.state, workspace.output_channel, glim.modes.warnings, []
    restorers = {
        "%MODEL": lambda: setattr(workspace, "state", workspace.state._replace(model=state.model)),
        "%FIT": lambda: setattr(workspace, "state", workspace.state._replace(fit=state.fit, history=state.history)),
        "%OUTPUT": lambda: setattr(workspace, "output_channel", output),
        "%WAR": lambda: setattr(glim.modes, "warnings", warnings),
    }
    while items:
        name = items.name()
        if name.word in restorers:
            undo.append(restorers[name.word])
        elif name.word == "%ARG":
            glim.levels[-1].unsets_arguments = True
        else:
            words.append(_local_word(workspace, name))
    glim.make_local(words)


@directive("FAUlt", offers="")
def fault(glim: Interpreter, command: Command) -> None:
    """$FAULT [scalar] 'text'

    Raises a fault with your own message, unless a scalar is given and is 0.

    $macro refuse $fault 'weights cannot be negative' $endmac
    $calc %a = %min(n) < 0 $switch %a refuse
    """
    items = Items(glim, command)
    if items.has_number() and len(items) > 1 and not items.number("a scalar"):
        return
    raise Fault(items.string("a message in single quotes").text if items else "the program raised a fault")


@directive("STop", "topic", closes="line", offers="", runs_others=True)
def stop(glim: Interpreter, command: Command) -> None:
    """$STOP

    Leaves glimpy. At the prompt, Ctrl-D does too.

    $stop
    """
    raise Stop


@directive("END", "nothing", closes="line", offers="")
def end_job(glim: Interpreter, command: Command) -> None:
    """$END

    Clears the workspace for a new job: data, macros, model and fit.

    $end $environment
    """
    glim.workspace.replace_all({}, State())


@directive("NEWjob", "nothing", closes="line", offers="")
def new_job(glim: Interpreter, command: Command) -> None:
    """$NEWJOB

    GLIM 4's name for $END.

    $newjob $environment
    """
    end_job(glim, command)
