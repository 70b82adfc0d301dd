"""Reading data."""

import math
import re

from glimpy.directives.data.declaring import declared_vector
from glimpy.directives.data.given_levels import stored_in
from glimpy.faults import Fault, miscount
from glimpy.files.channels import Channel
from glimpy.formatting import counted, listed, quoted
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language import data
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.syntax import FortranGroup, Name
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.label_order import order_warnings
from glimpy.values.vectors import Vector, compact
from glimpy.workspace.workspace import Workspace


@directive("UNits", closes="fixed", offers="")
def units(glim: Interpreter, command: Command) -> None:
    """$UNITS n

    Sets the standard length: the number of values that new vectors get. Without one, the first data read
    set it.

    $units 4 $calc u = %cu(1) $look u
    """
    items = Items(glim, command)
    glim.workspace.configure(length=items.length())
    items.end()


@directive("SLength", closes="fixed", offers="")
def standard_length(glim: Interpreter, command: Command) -> None:
    """$SLENGTH n

    GLIM 4's name for $UNITS.

    $slength 4 $calc %sl
    """
    units(glim, command)


@directive("DAta")
def data_names(glim: Interpreter, command: Command) -> None:
    """$DATA [n] names

    Names the vectors that $READ or $DINPUT will fill, each with n values if not the standard length.

    $data 2 u v $read 1 10 2 20 $look u v
    """
    items = Items(glim, command)
    length, keys = items.optional_length(), items.names()
    if not keys:
        raise items.expected("the names of vectors")
    items.end()
    words = {item.word for item in command.arguments if isinstance(item, Name)}
    if len({glim.workspace.shortened(word) for word in words}) < len(words):
        message = (
            f"some of these names are the same in their first {glim.workspace.name_length} characters, "
            "so only the last is kept"
        )
        glim.warn(Notice("same-name", message))
    for key, at in keys:
        glim.workspace.define(key, declared_vector(glim.workspace, key), at)
    glim.workspace.configure(pending=tuple(key for key, _ in keys), pending_length=length)


def _wanted(workspace: Workspace) -> tuple[tuple[str, ...], int | None]:
    settings = workspace.settings
    if not settings.pending:
        raise Fault("there are no vectors to read into", "Name them first with $DATA.")
    declared = {declared_vector(workspace, key).declared for key in settings.pending} - {None}
    if settings.pending_length is None and len(declared) > 1:
        raise Fault(f"{listed(settings.pending)} were declared with unequal lengths", "Read them one at a time.")
    return settings.pending, settings.pending_length or next(iter(declared), None) or settings.length


def _parse_data(glim: Interpreter, text: str, wanted: int | None) -> tuple[Floats, int]:
    """The values, and where they end. With `wanted`, it stops at the end of the line that completes them."""
    workspace = glim.workspace
    if workspace.settings.data_format:
        reader = data.FixedFormat(parse("fortran", workspace.settings.data_format), text)
        values = reader.read(len(workspace.settings.pending), wanted)
        if reader.blanks:
            glim.warn(Notice("blank-fields", f"{counted(reader.blanks, 'blank field')} read as 0, as in Fortran"))
        return values, reader.end

    def scalar(name: Name) -> float | None:
        known = name.word[0] == "%" or name.word.isidentifier()
        value = workspace.find(workspace.key(name), name.at) if known else None
        return value if isinstance(value, float) else None

    end = len(text) if wanted is None else data.item_end(text, wanted)
    return data.free_format(text[:end], scalar), end


def _check_commas(glim: Interpreter, text: str, refuse: bool) -> None:
    """A comma parts values here, so one that was meant as a decimal mark would shift all that follows."""
    keys, length = _wanted(glim.workspace)
    doubt = None if glim.workspace.settings.data_format else data.comma_doubt(text, len(keys))
    if not doubt or (length is not None and (doubt.whole_units or not refuse)):
        return
    message = f"{quoted(doubt.word)} looks like one number, but a comma parts values here"
    remedy = (
        "$IMPORT (header=no) reads decimal commas and thousands marks; if they do part values, put a space after each"
    )
    if refuse and not doubt.word_is_unit:
        raise Fault(message, f"{remedy}.", doubt.at)
    glim.warn(Notice("ambiguous-number", f"{message}; {remedy}"))


def _store(glim: Interpreter, values: Floats) -> None:
    workspace = glim.workspace
    keys, length = _wanted(workspace)
    count, width = len(values), len(keys)
    if length is not None and count != length * width:
        raise miscount(count, length * width, f"{counted(length, 'unit')} of {listed(keys)} need {length * width}.")
    if not count or count % width:
        raise miscount(
            count,
            width * max(1, math.ceil(count / width)),
            f"Each unit needs {counted(width, 'value')}, for {listed(keys)}.",
        )
    for key, column in zip(keys, values.reshape(-1, width).T):
        workspace.put(key, compact(stored_in(glim, key, Vector(column))))
        for warning in order_warnings(key, workspace.vector(key), "reading level numbers"):
            glim.warn(warning)
    if length is None:
        workspace.configure(length=count // width)
    elif workspace.length is None:
        workspace.configure(implied_length=length)


@directive("Read", "data", offers="")
def read(glim: Interpreter, command: Command) -> None:
    """$READ values

    Reads the vectors of the last $DATA unit by unit, with any number of units on a line. * or NA is a
    missing value.

    $data 3 u v $read 1 10  2 *  3 30 $look u v
    """
    _wanted(glim.workspace)
    text = command.text
    if glim.workspace.settings.data_format and "\n" not in text.rstrip():
        text = text.removeprefix(" ")
    values = _parse_data(glim, text, None)[0]
    if "\n" in text.strip():
        _check_commas(glim, text, refuse=False)
    _store(glim, values)


_NOT_DATA = re.compile(r"![^\n]*")


@directive("DINput", offers="files")
def data_input(glim: Interpreter, command: Command) -> None:
    """$DINPUT 'file' [width]
    $DINPUT channel [width]

    As $READ, from a file. Comments after ! are skipped, and so is anything past column `width`. A channel
    keeps its place, so that the next $DINPUT reads on. A comma parts values, so a file that seems to have
    decimal commas is refused; $IMPORT reads those.

    $output 'numbers.dat' $print *i x $output %poc
    $data u $dinput 'numbers.dat' $look u
    """
    items = Items(glim, command)
    at = items.at
    keys, length = _wanted(glim.workspace)
    named = not items.has_number()
    channel = (
        Channel(items.string().text, command.source.folder)
        if named
        else glim.outlets.channels.attached(items.whole("a channel"), at)
    )
    width = items.whole("a width") if items else None
    items.end()
    source, start = channel.source(at), channel.position
    # Blanks stand in for what is skipped, so that offsets still point into the file.
    text = source.text[start:]
    text = _NOT_DATA.sub(lambda match: " " * len(match[0]), text) if "!" in text else text
    text = text.partition("$")[0]
    try:
        text = _within(text, width, fixed=bool(glim.workspace.settings.data_format)) if width else text
        values, end = _parse_data(glim, text, None if named or length is None else length * len(keys))
        _check_commas(glim, text[:end], refuse=True)
    except Fault as fault:
        fault.place = source.place(start + (fault.at or 0))
        raise
    _store(glim, values)
    channel.position = start + end
    if rest := text[end:].split():
        glim.warn(
            Notice("unread-data", f"'{source.name}' has {counted(len(rest), 'more value')}, left for the next $DINPUT")
        )


def _within(text: str, width: int, fixed: bool) -> str:
    lines, offset = text.split("\n"), 0
    for line in lines:
        if not fixed and len(line) > width and re.fullmatch(r"[^\s,]{2}", line[width - 1 : width + 1]):
            raise Fault(f"a width of {width} cuts this value in two", "Give a greater width, or none.", offset + width)
        offset += len(line) + 1
    return "\n".join(line[:width].ljust(len(line)) for line in lines)


@directive("FOrmat", "fortran", closes="fixed", offers="FREE")
def data_format(glim: Interpreter, command: Command) -> None:
    """$FORMAT FREE
    $FORMAT (fields)

    Sets how $READ and $DINPUT find their values. A Fortran format has the fields Fw.d, Ew.d, Dw.d, Gw.d and
    Iw, with nX to skip, Tn to go to a column, / for a new line, and repeat counts. A field with no decimal
    point has d decimals, and a blank one is 0.

    $data 2 u v $format (F2.0,1X,F4.2) $read
    12 3456
    78 9012
    $format free $look u v
    """
    given = command.arguments
    if isinstance(given, FortranGroup):
        data.check_format(given)
    elif given and not "FREE".startswith(given.word):
        raise Fault(f"{given.word} is not a format", "Write FREE, or Fortran fields in brackets.", given.at)
    glim.workspace.configure(data_format=command.text.strip() if isinstance(given, FortranGroup) else "")
