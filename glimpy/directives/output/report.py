"""$REPORT."""

from collections.abc import Iterable
from pathlib import Path

from glimpy.files import paths
from glimpy.interpreter.arguments import Items, flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.outlets import MOST_REMEMBERED, echoed
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.results import Figure, Notice, Result, Text

_OTHER_DOCUMENTS = (".doc", ".odt", ".rtf", ".pdf", ".md", ".tex")


def _reported(shown: Iterable[Result | Command]) -> list[Result]:
    """Help and earlier reports are no part of the analysis."""
    return [
        echoed(item, whole=False) if isinstance(item, Command) else item
        for item in shown
        if (item.shape.name != "REPORT" if isinstance(item, Command) else item.kind not in ("help", "command"))
        and not (isinstance(item, Text) and item.kind == "saved" and "report" in item.fields)
    ]


@directive("REPort", options="TITLE CLEAR CODE", first_options="CLEAR", offers="files", ours=True, slow=True)
def report(glim: Interpreter, command: Command) -> Results:
    """$REPORT [(title='text' code=no)] 'file.html'
    $REPORT (CLEAR)

    Writes the directives, tables, warnings and plots shown so far as one page that needs no other file, or as a Word
    file if the name ends in .docx. CLEAR forgets them, so that the next report starts from there.

    Comments that start with !> are set among them, as Markdown. A paragraph that starts with Table: or Figure: is the
    caption of the next one, which gets a number. CODE=NO gives a paper: it leaves out the directives and the messages
    about files, and lays out the tables as $EXPORT (TABLE) does. If some tables have such captions it has only those,
    and likewise for figures.

    $yvar y $fit a + x $display p $check $report (title='A first model') 'model.html'
    """
    from glimpy.render import fonts
    from glimpy.render.documents import contents, html

    items, shown = Items(glim, command), glim.outlets.shown
    if flag(command, "CLEAR"):
        items.end()
        shown.clear()
        return
    name = items.string()
    items.end()
    results, suffix = _reported(shown), Path(name.text).suffix.lower()
    if len(shown) == MOST_REMEMBERED:
        results.insert(0, Notice("cut", f"only the last {MOST_REMEMBERED:,} items are kept"))
    title, has_code = text_option(command, "TITLE") or "", flag(command, "CODE", default=True)
    document = contents.report(results, title, has_code, glim.workspace.shown_name)
    if suffix == ".docx":
        from glimpy.render.documents import word

        data = word.written(document)
    else:
        data = html.written(document)
    with paths.replacing(name.text, name.at) as stream:
        stream.write(data)
    caution = ["it is HTML, in spite of its name; a report is .html or .docx"] * (suffix in _OTHER_DOCUMENTS)
    fields = {"file": name.text, "report": "docx" if suffix == ".docx" else "html"}
    yield Text("\n  ".join([f"wrote '{name.text}'", *caution, *document.remarks]), "saved", fields)
    warnings = (warning for result in results if isinstance(result, Figure) for warning in fonts.glyph_warnings(result))
    yield from {warning.message: warning for warning in warnings}.values()
