"""The table of $DISPLAY P as a document has it: with labels, reference rows and one pair of limits."""

import math
from collections.abc import Sequence

from glimpy.directives.papers.estimate_notes import notes_on_rows
from glimpy.directives.papers.estimate_rows import Cell, Choices, FitColumn, Status, estimate_rows
from glimpy.directives.papers.side_by_side import cell_texts, heading_with_limits, outcome_of, roles_of
from glimpy.formatting import significant
from glimpy.models.fit.base import Fit
from glimpy.results import Column, Table
from glimpy.workspace.shown_names import ShownNames


def table_for_paper(fit: Fit, shown: ShownNames, level: float, digits: int, notes: Sequence[str]) -> Table:
    choices = Choices(level, intercepts=True)
    rows = estimate_rows([FitColumn("", "", fit)], shown, choices)

    def number(cell: Cell, value: float) -> str:
        return "" if math.isnan(value) or cell.status == Status.REFERENCE else significant(value, digits)

    estimates = cell_texts(rows, 0, lambda cell: number(cell, cell.estimate))
    columns = {
        "estimate": ("Estimate", estimates if fit.ratio_name else []),
        "limits": (heading_with_limits(fit, choices), cell_texts(rows, 0, lambda cell: cell.text)),
        "se": ("SE", cell_texts(rows, 0, lambda cell: number(cell, cell.se))),
        "p": ("p", cell_texts(rows, 0, lambda cell: cell.p_text)),
    }
    order = ("estimate", "se", "limits", "p") if fit.ratio_name else ("limits", "se", "p")
    return Table(
        "estimates",
        [
            Column("name", "", [row.name for row in rows], "text"),
            *(Column(key, *columns[key], "formatted") for key in order if any(columns[key][1])),
        ],
        f"Estimates for {outcome_of(fit, shown)}",
        [*notes, *notes_on_rows([fit], rows)],
        roles=roles_of(rows),
    )
