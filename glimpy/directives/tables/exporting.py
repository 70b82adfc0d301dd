"""$EXPORT."""

from pathlib import Path

from glimpy.directives.tables.text_options import decimal_option, separator_option
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import counted, listed, quoted
from glimpy.interpreter.arguments import Items, number_option, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.results import Table, Text
from glimpy.values.attached.units import rows_of
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace, whole_number


@directive("EXPort", options="SEP DELIMITER DECIMAL TABLE", offers="files vectors", ours=True, slow=True)
def export_table(glim: Interpreter, command: Command) -> Results:
    """$EXPORT [(sep=';' decimal=',')] 'file' [vectors]
    $EXPORT (TABLE) 'file'

    Writes the vectors, or all those of the standard length, as a table of the kind that the name ends in: .csv,
    .tsv, .txt, .xlsx, .parquet, and with the stats extra .dta or .sav; .gz may follow any of them. Labelled
    factors are written as their labels. $IMPORT reads the same values back, and what a format cannot hold is a
    fault. An old file is replaced only once the new one is whole. Attached vectors go only to .parquet; with a * in
    the name, to a file for each partition, which replace all the old files or none.

    TABLE writes the last table that was shown, with its labels: as .csv, .tsv, .txt or .xlsx at full precision, or as
    Markdown (.md) or LaTeX (.tex) with the digits that were printed. If that directive showed several, all are
    written, except that a text file takes only the first; (table=2) picks the second. In LaTeX, a table too long
    or wide for a page is continued in further ones, and a note tells of any characters that pdflatex cannot set.

    $yvar y $fit x $export 'fitted.xlsx' x y %fv $display p $export (table) 'estimates.tex'
    """
    return _shown_tables(glim, command) if "TABLE" in command.options else _vectors(glim, command)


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


def _shown_tables(glim: Interpreter, command: Command) -> Results:
    from glimpy.files.tables import exporting, shown_tables
    from glimpy.render import documents

    items = Items(glim, command)
    name = items.string()
    if items:
        raise Fault("$EXPORT (TABLE) takes no vectors", "Leave out either TABLE or the vectors.", items.at)
    chosen, path = _chosen_tables(glim, command), Path(name.text)
    suffix, separator, decimal = path.suffix.lower(), separator_option(command), decimal_option(command)
    tables, notes = [documents.labelled(table) for table in chosen], []
    if suffix in (".xlsx", *documents.WRITERS):
        if separator or decimal:
            option = "sep" if separator else "decimal"
            raise Fault(f"the option {option} does not apply to a {suffix} file", "Leave it out, or write .csv.")
        data = shown_tables.workbook(tables) if suffix == ".xlsx" else documents.written(tables, suffix)
        notes += documents.needs(data, suffix)
    elif separator := exporting.text_separator(path, suffix, separator, decimal):
        data = shown_tables.text(tables[0], separator, decimal or ".")
        notes += ["the notes under it are not kept, as .xlsx would keep them"] * bool(tables[0].notes)
        notes += [f"(table={number}) would write {_described(table)}" for number, table in enumerate(chosen[1:], 2)]
        chosen = chosen[:1]
    else:
        hint = "End its name with .csv, .tsv, .txt, .xlsx, .md or .tex."
        raise Fault(f"'{path}' does not say what kind of table to write", hint, name.at)
    with paths.replacing(name.text, name.at) as stream:
        stream.write(data)
    wrote = f"wrote the table{'s' * (len(chosen) > 1)} {' and '.join(map(_described, chosen))} to '{name.text}'"
    yield Text("\n  ".join([wrote, *notes]), "saved", {"file": name.text, "tables": [table.kind for table in chosen]})


def _copied(workspace: Workspace, keys: dict[str, int], is_all: bool) -> list[str]:
    """The columns that $ATTACH left out, among the `keys` or all of them, of the table that the other keys are of."""
    attached = {
        key: own for key, at in keys.items() if isinstance(own := workspace.find(key, at), Vector) and own.is_attached
    }
    if not (rows := rows_of(attached)):
        return []
    return [key for key in rows.partitions.left_out if (is_all or key in keys) and key not in workspace.names]


def _vectors(glim: Interpreter, command: Command) -> Results:
    from glimpy.files.tables import exporting, memory

    items, workspace = Items(glim, command), glim.workspace
    name, keys = items.string(), items.names()
    items.end()
    standard = [(key, 0) for key in memory.standard_vectors(workspace)]
    copied = _copied(workspace, dict(keys or standard), is_all=not keys)
    vectors = [(key, workspace.vector(key, at)) for key, at in keys or standard if key not in copied]
    if not vectors:
        raise Fault("there are no vectors of the standard length to write", "Name some.")
    length = same_lengths(vectors)
    if rows := rows_of(dict(vectors)):
        from glimpy.files.attached import exporting as attached

        if command.options:
            raise Fault("attached vectors are written only as Parquet, which takes no options", "Leave them out.")
        order = [key for key, _ in keys] or [*copied, *dict(vectors)]
        notes = attached.write(name.text, name.at, list(dict.fromkeys(order)), dict(vectors), rows)
        notes += [f"copied beside them: {listed(copied)}"] * bool(copied)
    else:
        with paths.replacing(name.text, name.at) as stream:
            notes = exporting.write(
                stream, Path(name.text), dict(vectors), separator_option(command), decimal_option(command)
            )
    wrote = f"wrote {counted(length, 'unit')} of {counted(len(dict(vectors)), 'vector')} to '{name.text}'"
    yield Text("\n  ".join([wrote, *notes]), "saved", {"file": name.text})
