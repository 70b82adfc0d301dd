"""The table of quantities derived from the estimates, with their standard errors and limits."""

from collections.abc import Sequence

import numpy as np

from glimpy.interpreter.interpreter import Interpreter
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Table


def derived_table(
    glim: Interpreter,
    leading: Sequence[Column],
    figures: Sequence[Floats],
    level: float,
    title: str = "",
    notes: Sequence[str] = (),
    kind: str = "derived",
) -> Table:
    """`figures` are the estimates, standard errors and limits. A NaN estimate is shown as not estimable."""
    lost = np.isnan(figures[0])
    rows = np.flatnonzero(lost).tolist()
    headings = ("estimate", "s.e.", f"lower {100 * level:g}%", f"upper {100 * level:g}%")
    columns = [
        Column(
            key,
            heading,
            np.where(lost, np.nan, values),
            shown=dict.fromkeys(rows, "not estimable" if key == "estimate" else ""),
        )
        for key, heading, values in zip(("estimate", "se", "lower", "upper"), headings, figures)
    ]
    if reason := glim.workspace.last_fit().why_no_errors:
        columns[1:], notes = [column._replace(heading=None) for column in columns[1:]], [*notes, reason]
    if rows:
        glim.warn(
            Notice(
                "not-estimable",
                f"{len(rows)} of these cannot be estimated from this fit: a value is missing, "
                "or a parameter is aliased or infinite"
                + ", or the data end too soon"
                * glim.workspace.last_fit().takes_times,
            )
        )
    if unsure := int(
        np.sum(
            np.isfinite(figures[0]) & np.isnan(figures[1]) & (glim.workspace.last_fit().model_covariance is not None)
        )
    ):
        glim.warn(Notice("singular-covariance", f"the robust covariance gives no standard error for {unsure} of these"))
    return Table(kind, [*leading, *columns, Column("estimable", None, ~lost)], title, notes, digits=glim.digits)
