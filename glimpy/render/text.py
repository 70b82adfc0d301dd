"""Results as plain text, in GLIM's words."""

from itertools import groupby

from glimpy.faults import Fault
from glimpy.formatting import degrees, significant
from glimpy.render.cells import grid, printable, width
from glimpy.render.table_lines import fitted_lines
from glimpy.results import Figure, FitSummary, Notice, Result, Table, Text

_GAP = "   "
# The columns and rows that a figure or table has where there is no screen.
_PAGE = 80, 38
_MOST_CALLS_SHOWN = 12


def render(result: Result) -> str:
    if isinstance(result, Table):
        return "\n".join(table_lines(result))
    if isinstance(result, FitSummary):
        return fit_text(result)
    if isinstance(result, Notice):
        return f"-- {printable(result.message)}"
    if isinstance(result, Figure):
        from glimpy.render.plot_at_terminal import plot_text

        return f"saved {printable(result.file)}" if result.file else plot_text(result, *_PAGE, colour=False)
    assert isinstance(result, Text)
    return printable(result.text, "\n\t")


def table_lines(table: Table) -> list[str]:
    """A listing keeps each row on one line, for other programs to read. A table for a paper is fitted to the page."""
    cells = grid(table)
    if cells.is_for_paper:
        return [line.text for line in fitted_lines(cells, _PAGE[0], "-")]
    padded = []
    for heading, column, is_text in zip(cells.headings, cells.columns, cells.is_text):
        texts = [heading, *column]
        most = max(map(width, texts)) if is_text or not heading else max(*map(width, texts), 8)
        padded.append([t + " " * (most - width(t)) if is_text else " " * (most - width(t)) + t for t in texts])
    lines = [("  " + _GAP.join(row)).rstrip() for row in zip(*padded)]
    return [*[cells.title] * bool(cells.title), *lines[0 if any(cells.headings) else 1 :], *cells.notes]


def fit_text(fit: FitSummary) -> str:
    label, divisor = ("scaled deviance", fit.scale) if fit.scaled else ("deviance", 1.0)
    deviance, df = significant(fit.deviance / divisor, fit.digits + 1), degrees(fit.df)
    if fit.change is not None and fit.df_change is not None:
        change = significant(fit.change / divisor, fit.digits)
        df = f"{df:<{len(deviance)}} (change = {'+' * (fit.df_change > 0)}{degrees(fit.df_change)})"
        deviance += f" (change{f' in {fit.change_in}' * bool(fit.change_in)} = {'+' * (fit.change > 0)}{change})"
    lines = [(label, deviance + (f" at cycle {fit.cycles}" if fit.iterative else "")), (fit.df_name, df)]
    if fit.imputations:
        lines = [("imputations", f"{fit.imputations}, pooled"), ("units", str(fit.units))]
    if fit.df_adjusted is not None:
        lines.append(("adjusted df", degrees(fit.df_adjusted)))
    if fit.theta is not None:
        lines.append(("k", significant(fit.theta, fit.digits)))
    if fit.power is not None:
        lines.append(("power", significant(fit.power, fit.digits)))
    most = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:>{most}} = {value}" for name, value in lines)


def fault_text(fault: Fault) -> str:
    place = fault.place
    lines = [f"** {printable(fault.message)}"]
    if place:
        before, rest = (
            printable(part.replace("\t", " ")) for part in (place.text[: place.marker], place.text[place.marker :])
        )
        lines.append(f"   at {printable(place.file)}, line {place.line}, column {place.column}:")
        lines += [f"     {before}{rest}", f"     {' ' * width(before)}^"]
    calls = [(call, len(list(same))) for call, same in groupby(fault.chain)]
    lines += [
        f"   in {printable(call)}" + (f" ({times} times)" if times > 1 else "")
        for call, times in calls[:_MOST_CALLS_SHOWN]
    ]
    if len(calls) > _MOST_CALLS_SHOWN:
        lines.append(f"   and {len(calls) - _MOST_CALLS_SHOWN} more, from {printable(calls[-1][0])}")
    return "\n".join([*lines, f"   {printable(fault.hint)}"] if fault.hint else lines)
