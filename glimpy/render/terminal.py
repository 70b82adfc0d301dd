"""Results at a terminal. Text is handed to rich only as plain text, so nothing in it acts as markup.

The styles are bold, dim and the terminal's own red, magenta and blue, which show on light and dark alike.
"""

import os
from typing import TextIO

from rich.console import Console
from rich.text import Text as RichText

from glimpy.faults import Fault
from glimpy.render import text
from glimpy.render.cells import grid
from glimpy.render.table_lines import fitted_lines
from glimpy.results import Figure, FitSummary, Notice, Result, Table

MOST_ROWS = 60
_MOST_LINES = 200
_UNCUT = "$PAGE OFF shows everything"


class Terminal:
    def __init__(self, stream: TextIO):
        plain = bool(os.environ.get("NO_COLOR"))
        self.console = Console(
            file=stream, markup=False, highlight=False, emoji=False, color_system=None if plain else "auto"
        )

    def _say(self, words: str, style: str = "", wrap: bool = True) -> None:
        self.console.print(RichText(words, style=style), soft_wrap=not wrap)

    def show(self, result: Result | Fault, cut: bool) -> None:
        if isinstance(result, Fault):
            first, *rest = text.fault_text(result).split("\n")
            self._say(first, "bold red")
            for line in rest:
                # The text at fault and its marker must not be folded apart.
                self._say(line, wrap=not line.startswith("     "))
        elif isinstance(result, Table):
            self._table(result, cut)
        elif isinstance(result, Figure) and not result.file:
            from glimpy.render.plot_at_terminal import plot_text

            console = self.console
            console.print(
                RichText.from_ansi(plot_text(result, console.width, console.height, console.color_system is not None)),
                soft_wrap=True,
            )
        else:
            words = text.render(result)
            most = _MOST_LINES * self.console.width
            if cut and result.kind != "help" and (len(words) > most or words.count("\n") > _MOST_LINES):
                words = "\n".join(words[:most].split("\n")[:MOST_ROWS]) + f"\n... ({_UNCUT})"
            style = "bold" if isinstance(result, FitSummary) else "magenta" if isinstance(result, Notice) else ""
            self._say(words, style, wrap=isinstance(result, Notice) or result.kind == "import")

    def _table(self, table: Table, cut: bool) -> None:
        cells = grid(table, MOST_ROWS if cut else None)
        rule = "-" if self.console.options.ascii_only else "─"
        shown = RichText()
        for line in fitted_lines(cells, self.console.width, rule):
            shown.append(line.text + "\n", "bold" if line.is_heading else None)
        self.console.print(shown, soft_wrap=True, end="")
        if cells.omitted:
            self._say(f"{cells.omitted:,} rows are not shown; {_UNCUT}", "dim")
