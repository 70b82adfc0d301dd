"""$EXPORT."""

from pathlib import Path

from glimpy.directives.tables.exporting_models import export_model
from glimpy.directives.tables.exporting_results import shown_tables
from glimpy.directives.tables.text_options import decimal_option, separator_option
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import Items, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.results import Text
from glimpy.values.attached.units import rows_of
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


@directive(
    "EXPort",
    options="SEP DELIMITER DECIMAL TABLE TITLE MODEL FROM",
    first_options="TABLE",
    offers="files vectors",
    ours=True,
    slow=True,
)
def export_table(glim: Interpreter, command: Command) -> Results:
    """$EXPORT [(sep=';' decimal=',')] 'file' [vectors]
    $EXPORT (TABLE [title='caption']) 'file'
    $EXPORT (MODEL [from='table']) 'file'

    Writes the vectors, or all those of the standard length, as a table of the kind that the name ends in: .csv,
    .tsv, .txt, .xlsx, .parquet, and with the stats extra .dta or .sav; .gz may follow any of them. Labelled
    factors are written as their labels. $IMPORT reads the same values back, and what a format cannot hold is a
    fault. An old file is replaced only once the new one is whole. Attached vectors go only to .parquet; with a * in
    the name, to a file for each partition, which replace all the old files or none.

    TABLE writes the last table that was shown. For a paper, end the name in .docx, .html, .tex or .md: the table then
    has its caption, which TITLE replaces, its notes and the names of $LABEL, and it fits the page. For its numbers at
    full precision, write .csv, .tsv or .txt. An .xlsx file has both. If the directive showed several tables, all are
    written, except that a text file takes only the first; (table=2) picks the second. The LaTeX needs no package.

    MODEL writes the last fit without its data, with the steps that made its vectors from the raw columns. A .json file
    is for glimpy.Model.load in Python. A .sql file is one SELECT that adds what $PREDICT estimates, as the column
    prediction, to the table units or the one that FROM names. A level that the fit never saw gives NULL there.

    $yvar y $fit x $export (model) 'model.sql' $export 'fitted.xlsx' x y %fv
    $display p $export (table title='Estimates') 'estimates.docx'
    """
    if "MODEL" in command.options:
        return export_model(glim, command)
    if table := command.options.get("FROM"):
        raise Fault("only a model's SQL reads from a table", "Write (model from='...'), or leave it out.", table.at)
    if "TABLE" in command.options:
        return shown_tables(glim, command)
    if title := command.options.get("TITLE"):
        raise Fault("only a table of results has a title", "Write (table title='...'), or leave it out.", title.at)
    return _vectors(glim, command)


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
