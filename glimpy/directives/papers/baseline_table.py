"""A paper's first table: its numbers for programs, and its rows and footnotes for people."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.directives.papers.group_summaries import Variate, Weight
from glimpy.formatting import counted, decimals_for, fixed, listed, p_value, significant
from glimpy.numeric.inference.group_differences import Test
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Role, Style, Table
from glimpy.values.vectors import written
from glimpy.workspace.shown_names import ShownNames

MEAN, MEDIAN, COUNT = "mean", "median", "count"
MOST_SKEWNESS = 1.0
"""A variate that is more skew than this has its median shown."""
_FORMS = {COUNT: "n (%)", MEAN: "mean (SD)", MEDIAN: "median (lower to upper quartile)"}
_MOST_DECIMALS, _LARGEST = 8, 1e12
"""Anything finer or larger is given with a power of ten."""
_NONE = "-"
_FIELDS: dict[str, Style] = {
    **dict.fromkeys(("name", "level", "group", "summary"), "text"),
    **dict.fromkeys(("units", "missing", "count"), "integer"),
    **dict.fromkeys(("percent", "mean", "sd", "median", "lower_quartile", "upper_quartile"), "number"),
}


class Groups(NamedTuple):
    """`sizes` has one more entry than the `levels`, or than the one group that there is without them: the total."""

    by: str | None
    levels: list[str]
    sizes: Floats
    left_out: int
    weight: Weight | None
    where: str | None

    @property
    def columns(self) -> list[tuple[int, str | None]]:
        """The place and the level of each group that has units, and then of all together."""
        return [*((place, level) for place, level in enumerate(self.levels) if self.sizes[place]), (-1, None)]


class Described(NamedTuple):
    """One vector. It has `counts` and `percents` for each of its `levels`, or else the figures of a `variate`. The one
    level of a vector of zeros and ones is None."""

    key: str
    known: Floats
    test: Test
    standardised_difference: float
    levels: Sequence[str | None] = ()
    counts: Floats = np.zeros(0)
    percents: Floats = np.zeros(0)
    variate: Variate | None = None
    summary: str = COUNT
    is_by_rule: bool = False


def _records(own: Described, groups: Groups) -> Iterator[dict[str, Any]]:
    for row, level in enumerate([None] if own.variate else own.levels):
        for place, group in groups.columns:
            units, missing = int(groups.sizes[place]), int(groups.sizes[place] - own.known[place])
            record = {"name": written(own.key), "level": level, "group": group, "summary": own.summary}
            figures: dict[str, Any] = {"units": units, "missing": missing, "test": own.test.name or None}
            figures |= {"p": own.test.p, "smd": own.standardised_difference}
            if own.variate:
                figures |= {"mean": float(own.variate.mean[place]), "sd": math.sqrt(own.variate.variance[place])}
                figures |= zip(("lower_quartile", "median", "upper_quartile"), own.variate.quartiles[:, place].tolist())
            else:
                figures |= {"count": int(own.counts[row, place]), "percent": float(own.percents[row, place])}
            yield record | figures


def _variate_cells(own: Variate, summary: str, places: list[int]) -> list[str]:
    """A row's numbers share the decimal places that give the overall centre three figures, and its spread two."""
    lower, median, upper = own.quartiles
    centre, spread = (own.mean, np.sqrt(own.variance)) if summary == MEAN else (median, upper - lower)
    decimals = max(decimals_for(spread[-1], 2), decimals_for(max(abs(centre[-1]), spread[-1]), 3), 0)
    while summary == MEDIAN and decimals and _are_exact(own.quartiles[:, places], decimals - 1):
        decimals -= 1

    def text(value: float) -> str:
        if math.isnan(value):
            return _NONE
        return significant(value, 3) if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST else fixed(value, decimals)

    def cell(place: int) -> str:
        within = text(spread[place]) if summary == MEAN else f"{text(lower[place])} to {text(upper[place])}"
        return f"{text(centre[place])} ({within})" if own.known[place] else _NONE

    return [cell(place) for place in places]


def _are_exact(values: Floats, decimals: int) -> bool:
    return np.allclose(values, np.round(values, decimals), rtol=1e-12, atol=0, equal_nan=True)


def _count_cell(count: float, percent: float, decimals: int) -> str:
    """A percentage is not rounded to 0 or 100, unless it is exactly that."""
    if math.isnan(percent):
        return _NONE
    step = 10.0**-decimals
    text = fixed(percent, decimals)
    if 0 < percent < 100 and float(text) in (0, 100):
        text = f"<{step:g}" if percent < step else f">{100 - step:g}"
    return f"{count:.0f} ({text}%)"


def _lines(own: Described, groups: Groups, name: str) -> Iterator[tuple[str, Role | None, list[str]]]:
    places = [place for place, _ in groups.columns]
    decimals, missing = int(groups.sizes[-1] >= 100), groups.sizes - own.known
    by_level = [
        [_count_cell(counts[place], percents[place], decimals) for place in places]
        for counts, percents in zip(own.counts, own.percents)
    ]
    if own.variate or list(own.levels) == [None]:
        yield name, None, _variate_cells(own.variate, own.summary, places) if own.variate else by_level[0]
    else:
        yield name, "group", [""] * len(places)
        yield from ((level or "", "level", cells) for level, cells in zip(own.levels, by_level))
    if missing[-1]:
        yield "Missing", "level", [f"{missing[place]:.0f}" for place in places]


def _note_on_tests(described: Sequence[Described], shown: ShownNames) -> str:
    names: dict[str, list[str]] = {}
    for own in (own for own in described if own.test.name):
        names.setdefault(own.test.name, []).append(shown(own.key))
    if len(names) < 2:
        return "".join(f"By {test}." for test in names)
    return "By " + "; ".join(f"{test} for {listed(own, 100)}" for test, own in names.items()) + "."


def _layout(described: Sequence[Described], groups: Groups, shown: ShownNames, with_p: bool, with_smd: bool) -> Table:
    lines, ps, differences = [], [], []
    for own in described:
        first, *rest = _lines(own, groups, shown(own.key))
        lines += [first, *rest]
        ps += [p_value(own.test.p), *[""] * len(rest)]
        difference = own.standardised_difference
        differences += ["" if math.isnan(difference) else fixed(difference, 2).lstrip("+"), *[""] * len(rest)]
    names, roles, cells = zip(*lines)
    columns = [Column("name", "", names, "text")]
    for (place, level), own_cells in zip(groups.columns, zip(*cells)):
        heading = f"{'Overall' if level is None else level} (N = {groups.sizes[place]:.0f})"
        spanner = "" if level is None else shown(groups.by or "")
        columns.append(Column(f"group_{len(columns)}", heading, own_cells, "formatted", spanner=spanner))
    if with_smd and any(differences):
        note = (
            "The absolute standardised mean difference" + ", averaged over pairs of groups" * (len(columns) > 4) + "."
        )
        columns.append(Column("smd", "SMD", differences, "formatted", footnote=note))
    if with_p and any(ps):
        columns.append(Column("p", "p", ps, "formatted", footnote=_note_on_tests(described, shown)))
    return Table("baseline", columns, roles={row: role for row, role in enumerate(roles) if role})


def _notes(described: Sequence[Described], groups: Groups, shown: ShownNames) -> Iterator[str]:
    forms = [form for summary, form in _FORMS.items() if any(own.summary == summary for own in described)]
    yield f"Values are {', '.join(forms[:-1])}{' or ' * (len(forms) > 1)}{forms[-1]}."
    if any(own.is_by_rule and own.summary == MEDIAN for own in described):
        yield f"The median is given where the skewness is beyond ±{MOST_SKEWNESS:g}."
    if any(own.summary == COUNT and own.known[-1] < groups.sizes[-1] for own in described):
        yield "Percentages are of the known values."
    weight = groups.weight
    if weight and not weight.counts_cases:
        yield f"N and n count the sample; the other figures are weighted by {shown(weight.key)}."
    if groups.where:
        yield f"Only where {shown(groups.where)}."
    if groups.left_out:
        lacking = " or ".join(shown(key) for key in (groups.by, weight and weight.key) if key)
        yield f"Left out: {counted(groups.left_out, 'row' if weight else 'observation')} with no value for {lacking}."


def baseline_table(
    described: Sequence[Described], groups: Groups, shown: ShownNames, with_p: bool, with_smd: bool, digits: int
) -> Table:
    """Programs get a row for each level and group, in which the overall figures have no group."""
    records = [record for own in described for record in _records(own, groups)]
    styles = dict(_FIELDS)
    styles.update({"smd": "number"} if with_smd else {})
    styles.update({"test": "text", "p": "p"} if with_p else {})
    sizes = [{"group": level, "units": int(groups.sizes[place])} for place, level in groups.columns]
    return Table(
        "baseline",
        [Column(key, key, [record.get(key) for record in records], style) for key, style in styles.items()],
        "Characteristics" + (f" by {shown(groups.by)}" if groups.by else ""),
        list(_notes(described, groups, shown)),
        digits=digits,
        fields={"by": groups.by and written(groups.by), "groups": sizes, "selected": bool(groups.where)},
        layout=_layout(described, groups, shown, with_p, with_smd),
    )
