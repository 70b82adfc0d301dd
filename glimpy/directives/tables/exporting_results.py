"""$EXPORT (TABLE)."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from glimpy.directives.tables.text_options import decimal_option, separator_option
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import counted, quoted
from glimpy.interpreter.arguments import Items, number_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.render.cells import grid
from glimpy.render.documents.standalone import Namer, as_data, for_reader, has_paper_form
from glimpy.results import Table, Text
from glimpy.workspace.workspace import whole_number

_LATEX, _MARKDOWN, _HTML = (".tex", ".latex"), (".md", ".markdown"), (".html", ".htm")
_DOCUMENTS = (".docx", *_LATEX, *_MARKDOWN, *_HTML)


def _chosen_tables(glim: Interpreter, command: Command) -> list[Table]:
    tables, option = glim.last_tables, command.options["TABLE"]
    if not tables:
        raise Fault("no table has been shown yet", "Show one first, as with $DISPLAY P or $ANODEV.", option.at)
    if option.value is None:
        return tables
    number = number_option(glim.workspace, command, "TABLE") or 0
    return [tables[whole_number(number, "the number of the table", 1, len(tables), option.at) - 1]]


def _described(table: Table) -> str:
    return f"{quoted(table.title or table.kind, 60)} ({counted(len(table.layout or table), 'row')})"


def _retitled(table: Table, title: str) -> Table:
    layout, paper = (own and replace(own, title="") for own in (table.layout, table.paper))
    return replace(table, title=title, layout=layout, paper=paper)


def _workbook(tables: list[Table], name: Namer) -> bytes:
    """A table that was shown as for a paper has that form first. Any other has its numbers first."""
    from glimpy.files.tables.shown_tables import Typeset, workbook
    from glimpy.render.documents import worksheet

    first: list[Table | Typeset] = []
    second: list[Table | Typeset] = []
    for number, table in enumerate(tables, 1):
        which = f" {number}" * (number > 1)
        if not has_paper_form(table):
            first.append(as_data(table))
            continue
        fill = partial(worksheet.fill, cells=grid(for_reader(table, name)))
        if table.paper is None:
            first.append(Typeset(table.kind, fill))
            second.append(replace(as_data(table), kind="numbers" + which, title="", notes=()))
        else:
            first.append(as_data(table))
            second.append(Typeset("for a paper" + which, fill))
    return workbook(first + second)


def _document(tables: list[Table], suffix: str) -> tuple[bytes, list[str]]:
    """With notes on what it takes to use it."""
    from glimpy.render.documents import contents, html, latex, latex_text, markdown

    if suffix in (*_LATEX, *_MARKDOWN):
        source = "\n\n".join((latex if suffix in _LATEX else markdown).written(grid(table)) for table in tables) + "\n"
        return source.encode(), latex_text.needs(source) if suffix in _LATEX else []
    document = contents.Document("", [contents.Exhibit(table) for table in tables])
    if suffix in _HTML:
        return html.written(document), []
    from glimpy.render.documents import word

    return word.written(document), []


def shown_tables(glim: Interpreter, command: Command) -> Results:
    from glimpy.files.tables.exporting import text_separator
    from glimpy.files.tables.shown_tables import text

    items = Items(glim, command)
    name = items.string()
    if items:
        raise Fault("$EXPORT (TABLE) takes no vectors", "Leave out either TABLE or the vectors.", items.at)
    chosen, path, shown_name = list(_chosen_tables(glim, command)), Path(name.text), glim.workspace.shown_name
    suffix, separator, decimal = path.suffix.lower(), separator_option(command), decimal_option(command)
    if (title := text_option(command, "TITLE")) is not None:
        chosen[0] = _retitled(chosen[0], title)
    if suffix in (".xlsx", *_DOCUMENTS) and (separator or decimal):
        option = "sep" if separator else "decimal"
        raise Fault(f"the option {option} does not apply to a {suffix} file", "Leave it out, or write .csv.")
    if suffix == ".xlsx":
        data, notes = _workbook(chosen, shown_name), list[str]()
    elif suffix in _DOCUMENTS:
        chosen = [for_reader(table, shown_name) for table in chosen]
        data, notes = _document(chosen, suffix)
    elif separator := text_separator(path, suffix, separator, decimal):
        first, *others = map(as_data, chosen)
        data, chosen = text(first, separator, decimal or "."), [first]
        notes = ["the notes under it are not kept, as .xlsx would keep them"] * bool(first.notes)
        notes += [f"(table={number}) would write {_described(table)}" for number, table in enumerate(others, 2)]
    else:
        hint = "End its name with .csv, .tsv, .txt, .xlsx, .docx, .html, .md or .tex."
        raise Fault(f"'{path}' does not say what kind of table to write", hint, name.at)
    with paths.replacing(name.text, name.at) as stream:
        stream.write(data)
    wrote = f"wrote the table{'s' * (len(chosen) > 1)} {' and '.join(map(_described, chosen))} to '{name.text}'"
    yield Text("\n  ".join([wrote, *notes]), "saved", {"file": name.text, "tables": [table.kind for table in chosen]})
