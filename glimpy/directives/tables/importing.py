"""$IMPORT, whose options and way of reading a table are shared by every directive that reads one."""

import math
from collections.abc import Sequence

from glimpy.directives.tables.text_options import READING_OPTIONS, decimal_option, separator_option
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables import naming
from glimpy.files.tables.grids import Options
from glimpy.interpreter.arguments import Items, choice_option, flag, number_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.workspace.workspace import whole_number

OPTIONS = READING_OPTIONS + " PREFIX"
_MOST_ROWS = 2**62
"""The libraries count rows in 64 bits."""
_THOUSANDS = {"POINT": ".", "DOT": ".", "COMMA": ",", "SPACE": " "}


def _decimal_by_thousands(command: Command) -> str | None:
    """Spaces and apostrophes are always read as thousands marks, and leave the decimal mark open."""
    given, decimal = text_option(command, "THOUSANDS"), decimal_option(command)
    mark = None if given is None else _THOUSANDS.get(given.upper(), given)
    if mark not in (None, "", ".", ",", " ", "'", "\u2019", "\xa0", "\u202f") or (mark and mark == decimal):
        raise Fault("the thousands mark must be a point, a comma, a space or an apostrophe, and not the decimal mark")
    return decimal or {".": ",", ",": "."}.get(mark or "")


def _header_rows(command: Command) -> int | None:
    if "HEADER" not in command.options:
        return None
    return 2 if command.options["HEADER"].value == "2" else int(flag(command, "HEADER"))


@directive("IMport", options=OPTIONS, offers="files", ours=True, slow=True)
def import_table(glim: Interpreter, command: Command) -> Results:
    """$IMPORT [(options)] 'file' [names]

    Reads a table with a header: CSV, TSV or aligned text, Excel, Parquet, and with the stats extra Stata, SPSS,
    SAS and R; any of them may be zipped or gzipped. A folder of CSV or Parquet files, or a pattern such as
    'claims/*.csv', is read as one table. It takes all the columns, or those named, and sets the standard length.
    Text becomes a labelled factor, a date the days since 1970, and a time a fraction of a day.
    It says what it guessed and which names it replaced, and warns or stops where a guess could change the data.
    With prefix='new_' before each name, a second table stands beside the first, and the standard length stays.

    An option overrides each guess: sheet='name' or number, which also picks from a zip or .RData file; sep=';',
    TAB or SPACE; decimal=','; thousands='.'; encoding='cp1252'; skip=n lines above the header; rows=n to read;
    header=no, when the names are yours, or header=2 for two rows; missing='<5|-99', further marks for a missing
    value; dates=DMY, MDY or YMD; century=1900, the first of the hundred years that two digits stand for;
    text='a b', columns to keep as labels. An option that does not apply to the kind of file is a fault.

    $export 'trial.csv' x y $delete x y $import 'trial.csv'
    """
    from glimpy.files.tables import admitting

    items = Items(glim, command)
    name = items.string()
    table = with_prefix(glim, command, read_table(glim, command, name, column_names(items)))
    return admitting.admit(
        glim.workspace, table, f"read {{}} from '{name.text}'", is_beside="PREFIX" in command.options
    )


def column_names(items: Items) -> list[str]:
    return [items.string().text if isinstance(items.peek(), String) else items.name().word for _ in range(len(items))]


def with_prefix(glim: Interpreter, command: Command, table: naming.Loaded) -> naming.Loaded:
    prefix = text_option(command, "PREFIX")
    if prefix is None:
        return table
    return naming.prefixed(table, prefix, glim.workspace.shortened, command.options["PREFIX"].at)


def read_table(
    glim: Interpreter, command: Command, name: String, wanted: Sequence[str], also: Sequence[str] = ()
) -> naming.Loaded:
    """All the columns, or those `wanted` and `also` some others. With no header, `wanted` names them all."""
    only = (*wanted, *also) if wanted and _header_rows(command) != 0 else tuple(wanted)
    return read_with(glim, command, name, reading_options(glim, command)._replace(only=only))


def read_with(glim: Interpreter, command: Command, name: String, options: Options) -> naming.Loaded:
    """From a file, a folder, or the files that fit a pattern."""
    from glimpy.files.tables import folders, importing

    beside, shortened = command.source.folder, glim.workspace.shortened
    if listing := folders.find(name.text, beside, name.at):
        return importing.read_several(listing, name.text, options, shortened)
    return importing.read(paths.find(name.text, beside, name.at), options, shortened)


def reading_options(glim: Interpreter, command: Command) -> Options:
    workspace = glim.workspace
    skip, rows, century = (
        None
        if (value := number_option(workspace, command, option)) is None
        else whole_number(value, option.lower(), least, most)
        for option, least, most in (("SKIP", 0, math.inf), ("ROWS", 1, math.inf), ("CENTURY", 1000, 9000))
    )
    missing = next((text for option in ("MISSING", "NA") if (text := text_option(command, option)) is not None), None)
    return Options(
        sheet=text_option(command, "SHEET"),
        separator=separator_option(command),
        decimal=_decimal_by_thousands(command),
        encoding=text_option(command, "ENCODING"),
        skip=skip,
        rows=rows and min(rows, _MOST_ROWS),
        header=_header_rows(command),
        century=century,
        missing=None if missing is None else tuple(mark.strip() for mark in missing.split("|")),
        dates=choice_option(command, "DATES", ("DMY", "MDY", "YMD")),
        text=tuple((text_option(command, "TEXT") or "").replace(",", " ").split()),
    )
