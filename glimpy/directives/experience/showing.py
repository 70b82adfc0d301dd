"""The table and the chart of actual against expected."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from glimpy.directives.experience.groupings import LIFT
from glimpy.directives.experience.rows import Report, Rows
from glimpy.formatting import fixed, significant
from glimpy.models.after_fit.experience import limits
from glimpy.models.statement.expression_keys import bare
from glimpy.models.terms.random.mass_terms import has_random_levels
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Limits, Panel, Role, Series, Spread, Table
from glimpy.values.vectors import written
from glimpy.workspace.shown_names import ShownNames

_KIND = "actual_expected"
_RATIOS = ("ratio", "lower", "upper")
_LARGEST_FIXED, _MOST_DECIMALS = 1e13, 8
_MOST_REACH = 1.5
"""A chart's axis goes beyond the rates by at most this many times their range, or the typical width of their limits."""


def _typed(key: str) -> str:
    return written(bare(key))


def _columns(report: Report, blocks: Sequence[Rows]) -> list[Column]:
    def joined(figures: Sequence[Floats]) -> Floats:
        return np.concatenate([own[list(report.categories)].T.ravel() for own in figures])

    labels = report.categories.values()
    rows = [(_typed(block.key), level, category) for block in blocks for level in block.levels for category in labels]
    terms, levels, categories = zip(*rows)
    ratios = map(joined, zip(*(block.ratios for block in blocks)))
    return [
        Column("term", "term", list(terms), "text"),
        Column("level", "level", list(levels), "text"),
        *([Column("category", "category", list(categories), "text")] if report.has_categories else []),
        Column("exposure", report.exposure_name, joined([block.totals.exposure for block in blocks])),
        Column("actual", "actual", joined([block.totals.actual for block in blocks])),
        Column("expected", "expected", joined([block.totals.expected for block in blocks])),
        *(Column(key, key, values) for key, values in zip(_RATIOS, ratios)),
    ]


def _texts(column: Column, digits: int) -> list[str]:
    """The numbers of a column share the decimal places that give a typical one its digits."""
    if column.style == "text":
        return list(column.values)
    values = np.asarray(column.values)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if column.key in _RATIOS:
        decimals = digits - 1
    else:
        decimals = max(digits - 1 - math.floor(math.log10(np.median(sizes))), 0) if (sizes % 1).any() else 0
    is_fixed = decimals <= _MOST_DECIMALS
    return [
        fixed(v, decimals) if is_fixed and abs(v) < _LARGEST_FIXED else significant(v, digits) for v in values.tolist()
    ]


def _layout(report: Report, name: Callable[[str], str], digits: int) -> Table:
    """Each vector's name stands above its levels. The totals come last, and are the same for every vector."""
    _, *columns = _columns(report, [*report.blocks, report.whole])
    columns = columns[: -2 if limits.are_dependent(report.fit) else None]
    figures, size = zip(*(_texts(column, digits) for column in columns)), len(report.categories)
    rows, roles = list[Sequence[str]](), list[Role]()
    for block in (*report.blocks, report.whole):
        if block is not report.whole:
            rows.append([name(block.key), *[""] * (len(columns) - 1)])
            roles.append("group")
        for place in range(len(block.levels) * size):
            level, *rest = next(figures)
            rows.append([level * (place % size == 0), *rest])
            roles.append("summary" if block is report.whole else "level")
    shown = [
        own._replace(values=list(texts), style="text" if own.style == "text" else "formatted")
        for own, texts in zip(columns, zip(*rows))
    ]
    return Table(_KIND, [shown[0]._replace(heading=""), *shown[1:]], roles=dict(enumerate(roles)))


def _notes(report: Report) -> Iterator[str]:
    if limits.are_dependent(report.fit):
        why = "they would ignore the design of $SURVEY" if report.fit.model.survey else ""
        group = "series" if report.fit.model.serial else "cluster"
        yield f"there are no limits, since {why or f'the units of a {group} are not independent'}"
        return
    yield f"the ratio's {100 * report.confidence:g}% limits allow for chance in the actual total"
    if limits.uses_residuals(report.fit):
        yield "its variance is from the residuals, where they give more than the model does"
    if report.fit.model.masses:
        if has_random_levels(report.fit.frame):
            yield "they take a group's units as independent, at its posterior probabilities or else the masses' own"
    elif report.fit.model.all_random:
        yield "they take the random effects as known: as estimated, or 0 at a new level"


def _shown(name: ShownNames, key: str) -> str:
    return "predicted rate" if key == LIFT else name(key)


def table(report: Report, units: str, unscored: float, name: ShownNames, digits: int) -> Table:
    """`units` are the words for those that were scored."""
    fit, whole = report.fit, Table(_KIND, _columns(report, [report.whole])[2:])
    what = "events" if fit.takes_times else _typed(fit.model.response or "")
    return Table(
        _KIND,
        _columns(report, report.blocks),
        f"actual against expected {what}{units}",
        list(_notes(report)),
        digits=digits,
        fields={"confidence": report.confidence, "unscored": round(unscored), "totals": whole.rows},
        layout=_layout(report, lambda key: "predicted rate" if key == LIFT else _typed(key), digits),
        paper=_layout(report, lambda key: _shown(name, key), digits),
    )


def _rate_name(report: Report, name: ShownNames) -> str:
    response, per = name(report.fit.model.response or ""), report.exposure_name
    if report.fit.takes_times:
        return "rate of events"
    if report.has_categories:
        return f"share of {response}"
    return f"mean {response}" if per in ("units", "weight") else f"{response} / {per}"


def _axis_limits(rates: Floats, lower: Floats, upper: Floats) -> Limits:
    """A level with hardly any exposure has limits so wide that they would flatten the rest."""
    if not (is_known := np.isfinite(upper - lower)).any():
        return None
    low, high = np.nanmin(rates), np.nanmax(rates)
    reach = _MOST_REACH * max(high - low, np.median((upper - lower)[is_known]))
    least, most = min(low, lower[is_known].min()), max(high, upper[is_known].max())
    if least >= low - reach and most <= high + reach:
        return None
    least, most = max(least, low - reach), min(most, high + reach)
    return float(least - (most - least) / 20), float(most)


def _panel(report: Report, block: Rows, place: int, name: ShownNames) -> Panel:
    x, exposures = np.arange(1.0, len(block.levels) + 1), block.totals.exposure[place]
    figures = np.array([block.totals.actual, block.totals.expected, block.lower, block.upper])[:, place]
    actual, expected, lower, upper = figures / np.where(exposures > 0, exposures, np.nan)
    series = [
        Series(x, lower, "intervals", upper=upper),
        Series(x, actual, "points", "actual"),
        Series(x, expected, "line" if len(x) > 1 else "points", "expected", 1),
    ]
    by, category = _shown(name, block.key), report.categories[place]
    return Panel(
        series,
        by,
        _rate_name(report, name),
        "Lift" if block.key == LIFT else by + f": {category}" * report.has_categories,
        x_ticks=list(zip(x.tolist(), block.levels)),
        y_limits=_axis_limits(np.append(actual, expected), lower, upper),
        spread=Spread(x, exposures, report.exposure_name),
    )


def panels(report: Report, name: ShownNames) -> list[Panel]:
    """One for each vector and category, with the totals as rates."""
    return [_panel(report, block, place, name) for block in report.blocks for place in report.categories]
