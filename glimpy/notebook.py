"""The %%glim cell magic. All cells share one Session, which is `glim` in the notebook."""

import argparse
import re
import shlex
import sys
from typing import Any, NoReturn

from glimpy.faults import Fault
from glimpy.language.reader import Reader
from glimpy.language.sources import Source
from glimpy.render import text
from glimpy.render.console import Display
from glimpy.render.documents import html
from glimpy.render.documents.contents import MOST_ROWS
from glimpy.render.plot_in_file import plot_bytes
from glimpy.results import Figure, Notice, Result, Table
from glimpy.session import Session

_FORM = "The form is %%glim [-i names] [-o names] [-r name]."


class _Cells(Display):
    draws_pictures = True

    def __init__(self, shell: Any):
        super().__init__()
        self._shell = shell

    def show(self, result: Result) -> None:
        super().show(result)
        if isinstance(result, Figure):
            self._shell.display_pub.publish(
                {"image/png": html.encoded(plot_bytes(result, "png")), "text/plain": "<figure>"}
            )
        elif isinstance(result, Table):
            plain = text.render(result) if len(result) < MOST_ROWS else "<table>"
            self._shell.display_pub.publish({"text/html": html.fragment(result), "text/plain": plain})
        else:
            print(text.render(result), file=sys.stderr if isinstance(result, Notice) else sys.stdout, flush=True)


class _Arguments(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Fault(message, _FORM)


class GlimFault(Exception):
    """Stops the cell, and shows the fault in place of a traceback."""

    def _render_traceback_(self) -> list[str]:
        return str(self).splitlines()


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        cause = "a quote that is not closed" if "quotation" in str(error) else "a \\ at its end"
        raise Fault(f"the %%glim line has {cause}: {line}", f"{_FORM} Directives go on the lines below.") from None


def _offer(shell: Any, session: Session) -> None:
    """`glim` is the cells' session, also after %reload_ext or %reset, unless the user has taken the name."""
    holder = shell.user_ns.setdefault("glim", session)
    if isinstance(holder, Session) and isinstance(holder.interpreter.outlets.display, _Cells):
        shell.user_ns["glim"] = session


def _names(values: list[str]) -> list[str]:
    return [name for value in values for name in re.split("[, ]", value) if name]


def register(shell: Any) -> None:
    from IPython.core.magic import no_var_expand

    display = _Cells(shell)
    session = Session(display=display)
    parser = _Arguments(add_help=False)
    for flags in (("-i", "--input"), ("-o", "--output")):
        parser.add_argument(*flags, action="extend", nargs="+", default=[])
    parser.add_argument("-r", "--results")

    def run(line: str, cell: str) -> None:
        _offer(shell, session)
        options, space = parser.parse_args(_words(line)), shell.user_ns
        for name in _names(options.input):
            if name not in space:
                raise Fault(f"the notebook has no variable {name}")
            if isinstance(space[name], dict) or hasattr(space[name], "columns"):
                session.load(space[name])
            else:
                session[name] = space[name]
        display.results = []
        session.read(Reader(Source("<cell>", cell), session.interpreter))
        space.update({name.lstrip("%"): session[name] for name in _names(options.output)})
        if options.results:
            space[options.results] = display.results

    def glim(line: str, cell: str | None = None) -> None:
        """Runs GLIM. -i passes in variables or tables, -o passes out vectors or scalars, -r keeps the results."""
        try:
            run(*(("", line) if cell is None else (line, cell)))
        except Fault as fault:
            raise GlimFault(text.fault_text(fault)) from None

    shell.register_magic_function(no_var_expand(glim), "line_cell")
    _offer(shell, session)
