"""$KAPLAN."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.directives.inference import incidence_tables
from glimpy.directives.inference.outcomes import OPTIONS, times_option
from glimpy.directives.output.pictures import PICTURE_OPTIONS, picture
from glimpy.directives.output.plotted_units import MOST_GROUPS, Named, legend_of, titled
from glimpy.directives.papers.survival_tables import (
    Names,
    curves_for_paper,
    incidence_for_paper,
    medians_for_paper,
    outcomes_for_paper,
    p_text,
)
from glimpy.faults import Fault
from glimpy.formatting import counted, unit_list
from glimpy.interpreter.arguments import Items, flag, level_option, number_option, same_lengths, text_option
from glimpy.interpreter.formulae import expression_key, expression_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Chain, Expression, Prefix
from glimpy.models.data.units import check_cases, refuse
from glimpy.models.responses.survival.survival_times import check_competing, check_times, warnings_of_split
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import CASES, PRIOR, SAMPLING
from glimpy.numeric.inference.significance import chi_square_p, critical_value
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.survival import sampled
from glimpy.numeric.survival.incidence import Incidence, gray_test
from glimpy.numeric.survival.product_limit import Curve, Tally, counts_between, log_rank, median_time, places_of, tally
from glimpy.numeric.survival.risk_sets import SAME_TIME
from glimpy.numeric.survival.sampled import Sample
from glimpy.render.plot_in_characters import round_ticks
from glimpy.results import AtRisk, Column, Notice, Panel, Series, Table
from glimpy.values.bands import shown_levels
from glimpy.values.levels import check_in_range
from glimpy.workspace.selection import selected, stated_vector

_MOST_BANDS, _MOST_LISTED = 4, 12
"""Unless they are asked for: more bands would hide the curves, and more rows of numbers at risk would dwarf them."""
_USUAL_TICKS, _MOST_TICKS = 7, 40
_MARGIN = 0.02
"""At each end of the time axis, as a share of it."""
_HEADROOM = 1.25
"""The axis of incidence goes to this multiple of the highest curve or band, or to 1."""
_OF_SAMPLES = "the sampling weights are scaled to a mean of 1; the errors and any test are from the sandwich"


class _Test(NamedTuple):
    """The log-rank test, or Gray's. With one group, or no events to compare, it has no d.f."""

    expected: Floats
    chi_square: float
    df: int

    @property
    def p(self) -> float:
        return float(chi_square_p(self.chi_square, self.df)) if self.df else math.nan


class _Groups(NamedTuple):
    """`name` is that of the factor, if there is one. There is a `sample` where the weights are sampling weights.

    Each curve `starts` at 0, or at its first entry. `units` are those of all the groups. Where events compete, the
    `curves` are of being free of them all, and there are `incidences` of the one of interest."""

    name: str
    labels: list[str]
    curves: list[Curve]
    sizes: Floats
    sample: Sample | None
    starts: list[float]
    units: Sample
    incidences: tuple[Incidence, ...] = ()

    def at_risk(self, times: Floats) -> Floats:
        """Has a row for each group."""
        origin = min(self.starts)
        return np.array([self.units.of_group(place).at_risk(times, origin) for place in range(len(self.labels))])

    def column(self, repeats: list[int] | int) -> list[Column]:
        return [Column(self.name, self.name, np.repeat(self.labels, repeats), "text")] if self.name else []


def _is_comparison(node: Expression) -> bool:
    return isinstance(node, Chain) and node.rest[0][0] in ("==", "/=", "<=", ">=", "<", ">", "&", "?")


def _vector(glim: Interpreter, items: Items, what: str) -> Named:
    if isinstance(item := items.peek(), Call | Chain | Prefix):
        items.take()
        if isinstance(item, Call) and item.name.word[0] != "%" and _is_comparison(item.arguments[0]):
            message = f"these brackets would index {item.name.word} by a comparison"
            raise Fault(message, "Write the status with no brackets, as in $KAPLAN time status==2.", item.at)
        return (key := expression_key(glim.workspace, item)), stated_vector(glim.workspace, key)
    return items.vector(what)


def _weight_in_force(glim: Interpreter, command: Command) -> tuple[str | None, str | None]:
    """With its meaning, if it is $WEIGHT's. A prior weight divides a scale, and these curves have none."""
    model, key = glim.workspace.model.as_fitted(), expression_option(glim, command, "WEIGHT")
    if model.survey:
        message = "the limits and test of these curves ignore the design of $SURVEY; those after $ERROR COX keep to it"
        glim.warn(Notice("design-unused", message))
    if model.has_prior_weights and not key:
        message = f"these curves leave out the prior weight {model.weight}; they keep to $WEIGHT (cases) or (sampling)"
        glim.warn(Notice("weight-unused", message, kind="note"))
    return (key, None) if key or model.weighting == PRIOR or not model.weight else (model.weight, model.weighting)


def _used(glim: Interpreter, vectors: list[Named], weight: Named | None) -> Bools:
    length = same_lengths(vectors)
    chosen = np.ones(length, bool) if (selection := selected(glim.workspace, length)) is None else selection
    if weight:
        refuse(chosen & (weight[1].values < 0), weight[1].values, f"the weight {weight[0]}", "It cannot be negative.")
        chosen = chosen & (weight[1].values != 0)
    missing = chosen & ~np.isfinite([vector.values for _, vector in vectors]).all(axis=0)
    if len(rows := np.flatnonzero(missing)):
        message = f"{counted(len(rows), 'unit')} left out for missing values: {unit_list(rows)}"
        glim.warn(Notice("missing-units", message, {"units": rows + 1}))
    if not (chosen & ~missing).any():
        raise Fault("no unit is left", "Each is outside $WHERE, or has weight 0 or a missing value.")
    return np.asarray(chosen & ~missing)


def _at_times(curve: Curve, times: Floats) -> Curve:
    """With the events and losses since the time before. Past its end a curve is unknown, unless it has reached 0."""
    done, waiting = places_of(times, curve.times)
    events, censored = (counts_between(counts, done) for counts in (curve.events, curve.censored))
    survival, errors = np.append(1, curve.survival)[done], np.append(0, curve.log_error)[done]
    survival = np.where((waiting == len(curve.times)) & (survival > 0), np.nan, survival)
    return Curve(times, np.append(curve.at_risk, 0)[waiting], events, censored, survival, errors)


def _curve_table(groups: _Groups, times: list[float], level: float, digits: int) -> Table:
    curves = [
        _at_times(curve, np.unique(times)) if times else Curve(*(values[curve.events > 0] for values in curve))
        for curve in groups.curves
    ]
    whole = Curve(*map(np.concatenate, zip(*curves)))
    lower, upper = whole.limits(critical_value(level, math.inf))
    columns = [
        *groups.column([len(curve.times) for curve in curves]),
        Column("time", "time", whole.times, "data"),
        Column("at_risk", "at risk", whole.at_risk, "data"),
        Column("events", "events", whole.events, "data"),
        Column("survival", "survival", whole.survival),
        Column("se", "s.e.", whole.survival * whole.log_error),
        Column("lower", f"lower {100 * level:g}%", lower),
        Column("upper", f"upper {100 * level:g}%", upper),
    ]
    return _with_notes(Table("survival", columns, digits=digits), groups, times)


def _with_notes(table: Table, groups: _Groups, times: list[float]) -> Table:
    """With late entry, a table of curves at given times also gains the numbers at risk at those times."""
    columns, notes = list(table.columns), [_OF_SAMPLES] * bool(groups.sample)
    if times and groups.units.entries is not None:
        columns.append(Column("at_risk_then", "at risk then", groups.at_risk(np.unique(times)).ravel(), "data"))
        notes.append("'at risk' is the number at the next exit, as in R; 'at risk then' is that at the time listed")
    return replace(table, columns=columns, notes=notes)


def _log_rank(counts: Tally, sample: Sample | None) -> _Test:
    test = _Test(*log_rank(counts))
    return _Test(test.expected, *sampled.log_rank(counts, sample)) if sample else test


def _median_table(groups: _Groups, counts: Tally, expected: Floats, title: str, level: float, digits: int) -> Table:
    critical = critical_value(level, math.inf)
    medians = np.array(
        [[median_time(c.times, heights) for heights in (c.survival, *c.limits(critical))] for c in groups.curves]
    )
    headings = {"median": "median", "lower": f"lower {100 * level:g}%", "upper": f"upper {100 * level:g}%"}
    columns = [
        *groups.column(1),
        Column("units", "units", groups.sizes, "data"),
        Column("events", "events", counts.events.sum(axis=1), "data"),
        *([Column("expected", "expected", expected)] if groups.name else []),
        *(Column(key, heading, values, "data") for (key, heading), values in zip(headings.items(), medians.T)),
    ]
    notes = ["* is a median or a limit that the curve does not reach"] * bool(np.isnan(medians).any())
    return Table("medians", columns, title, notes, digits=digits)


def _test_table(test: _Test, title: str, factor: str, names: Names, digits: int) -> Table:
    columns = [
        Column("statistic", "chi-square", [test.chi_square]),
        Column("df", "d.f.", [test.df], "integer"),
        Column("p", "p", [test.p], "p"),
        Column("chi_square", None, [test.chi_square]),
    ]
    paper = Table("test", columns, title + names.factor, digits=digits) if names.factor != factor else None
    return Table("test", columns, title + factor, digits=digits, paper=paper)


def _steps(groups: _Groups, labels: list[str], level: float, has_bands: bool) -> Iterator[Series]:
    for colour, (label, start) in enumerate(zip(labels, groups.starts)):
        curve = (groups.incidences or groups.curves)[colour]
        first, height = (1, curve.survival) if isinstance(curve, Curve) else (0, curve.incidence)
        x, heights = (
            np.append(start, np.repeat(curve.times, 2)),
            (height, *curve.limits(critical_value(level, math.inf))),
        )
        y, lower, upper = (np.repeat(np.append(first, np.nan_to_num(values)), 2)[:-1] for values in heights)
        if has_bands:
            yield Series(x, lower, "band", colour=colour, upper=upper)
        yield Series(x, y, "line", label, colour)
        if (censored := curve.censored > 0).any():
            yield Series(curve.times[censored], height[censored], "ticks", colour=colour)


def _ticks(glim: Interpreter, command: Command, start: float, end: float) -> Floats:
    """Evenly spaced times that cover the curves."""
    if (every := number_option(glim.workspace, command, "EVERY")) is None:
        return round_ticks(start, end if end > start else start + 1, _USUAL_TICKS)
    if not (end - start) / _MOST_TICKS <= every <= end - start or every <= 0:
        message = f"the times run from {start:.4g} to {end:.4g}, so there cannot be a tick every {every:g}"
        raise Fault(message, f"Choose a step that gives from 2 to {_MOST_TICKS} ticks.", command.options["EVERY"].at)
    return np.arange(math.floor(start / every), math.ceil(end / every * (1 - SAME_TIME)) + 1) * every


def _panel(glim: Interpreter, command: Command, groups: _Groups, names: Names, title: str, test: _Test) -> Panel:
    start, end = min(groups.starts), max(curve.times[-1] for curve in groups.curves)
    ticks, labels = _ticks(glim, command, start, end), [names.levels[label] for label in groups.labels]
    has_bands, is_listed = (
        flag(command, "BANDS", len(labels) <= _MOST_BANDS),
        flag(command, "RISK", len(labels) <= _MOST_LISTED),
    )
    counts = groups.at_risk(ticks) if is_listed else np.array([])
    margin, (legend_title, keys) = _MARGIN * (ticks[-1] - ticks[0]), legend_of(names.factor, labels)
    series = list(_steps(groups, keys, level_option(glim.workspace, command), has_bands))
    highest = max(float(np.max(own.y if own.upper is None else own.upper)) for own in series)
    return Panel(
        series,
        names.time,
        "Cumulative incidence" if groups.incidences else "Survival probability",
        title,
        x_limits=(ticks[0] - margin, min(ticks[-1], end + 4 * margin) + margin),
        y_limits=(0, min(_HEADROOM * highest or 1, 1.02)),
        legend_title=legend_title,
        note=p_text("Gray's test" if groups.incidences else "Log-rank", test.p),
        at_risk=AtRisk(ticks, labels if is_listed else [], counts),
    )


def _incidence_results(
    glim: Interpreter, command: Command, groups: _Groups, names: Names, titles: tuple[str, str], test: _Test
) -> Results:
    """The `titles` are those of the totals and of the picture."""
    level, times, curves = level_option(glim.workspace, command), times_option(glim, command), groups.incidences
    table = incidence_tables.curve_table(curves, groups.column, times, level, glim.digits)
    panel = _panel(glim, command, groups, names, titles[1], test)
    yield incidence_for_paper(_with_notes(table, groups, times), names, level)
    yield picture(glim, command, [panel], text_option(command, "FILE"))
    untested = "Gray's test takes no sampling weights; Fine and Gray's model, by $ERROR (compete=...) COX, does"
    notes = [untested] * bool(groups.sample and len(curves) > 1)
    yield outcomes_for_paper(
        incidence_tables.totals_table(curves, groups.column, titles[0], notes, glim.digits), names, test.p
    )
    if test.df:
        title = "Gray's test that the cumulative incidence does not differ by "
        yield _test_table(test, title, groups.name, names, glim.digits)


@directive(
    "KAPlan",
    "conditions",
    options=f"ENTRY WEIGHT LEVEL FILE BANDS RISK EVERY COMPETE {OPTIONS} {PICTURE_OPTIONS}",
    first_options="ENTRY",
    ours=True,
    slow=True,
)
def kaplan_meier(glim: Interpreter, command: Command) -> Results:
    """$KAPLAN [(options)] time [status [factor]]

    Kaplan and Meier's survival curve, for each level of the factor: its table, its picture, its median, and the
    log-rank test. The status is 1 for an event and 0 for a censored time; a comparison such as s==2 may stand for it,
    as may a function or an expression in braces. The limits are symmetric in the logarithm of survival.

    The options: times=1,2 to list only those; entry=t0 for late entry; weight=n for frequencies; and level=0.95.
    Without weight=n it keeps to $WEIGHT (cases) or (sampling); under the second, its errors and test are from the
    sandwich.

    With compete=other, where `other` is 1 for a competing event, it gives Aalen and Johansen's cumulative incidence of
    the event in place of survival, and Gray's test in place of the log-rank.

    The picture has confidence bands for up to four curves, a tick at each censored time, the numbers at risk and the
    log-rank p. bands=yes or no and risk=no overrule that, and every=12 sets the step between the times on its axis.
    file='name' saves it, with the options of any picture; see $HELP PICTURES.

    $kaplan y y<15 a $calc other = y > 20 $kaplan (compete=other) y y<15 a
    """
    items, workspace = Items(glim, command), glim.workspace
    time = _vector(glim, items, "the times")
    status, group = (_vector(glim, items, what) if items else None for what in ("the status", "a factor"))
    items.end()
    weight_key, weighting = _weight_in_force(glim, command)
    keys = (expression_option(glim, command, "ENTRY"), expression_option(glim, command, "COMPETE"), weight_key)
    entry, other, weight = ((key, stated_vector(workspace, key)) if key else None for key in keys)
    used, level = (
        _used(glim, [named for named in (time, status, group, entry, other, weight) if named], weight),
        level_option(workspace, command),
    )
    check_times(time, status, entry, used, may_be_zero=True)
    if other:
        check_competing(other, status, used)
    yield from warnings_of_split(time, bool(entry), [named[0] for named in (status, other) if named], workspace.names)
    if weight and weighting == CASES:
        check_cases(weight[0], weight[1].values, used)
    is_event, weights = (named[1].values[used] if named else np.ones(used.sum()) for named in (status, weight))
    labels, codes = [""], np.zeros(used.sum(), np.intp)
    if group:
        check_in_range(*group)
        levels, codes = np.unique(group[1].coding[0][used], return_inverse=True)
        if len(labels := group[1].labels(levels)) > MOST_GROUPS:
            raise Fault(
                f"{group[0]} has too many levels for a curve each", f"The most is {MOST_GROUPS}; $GROUP makes fewer."
            )
    weights = weights / weights.mean() if weighting == SAMPLING else weights
    has_any_event = (is_event + other[1].values[used] if other else is_event) == 1
    units = Sample(time[1].values[used], has_any_event, weights, entry[1].values[used] if entry else None, codes)
    counts, sample = tally(*units), units if weighting == SAMPLING else None
    curves = [Curve.of(counts, place) for place in range(len(labels))]
    if sample:
        curves = [sampled.with_robust_errors(curve, sample.of_group(place)) for place, curve in enumerate(curves)]
    starts = [float(entry[1].values[used][codes == place].min()) if entry else 0.0 for place in range(len(labels))]
    groups = _Groups(group[0] if group else "", labels, curves, counts.exits.sum(axis=1), sample, starts, units)
    subject = f"cumulative incidence of {bare(status[0])}" if other and status else f"survival of {time[0]}"
    title = titled(glim, subject, len(used))
    shown = np.take(shown_levels(group[1]), levels).tolist() if group else labels
    name, condition = workspace.shown_name, titled(glim, "", len(used))
    names = Names(name(time[0]), name(group[0]) if group else "", dict(zip(labels, shown)), condition)
    heading = condition if time[0] in workspace.state.labels else title
    if other:
        events = tally(*units._replace(is_event=is_event == 1)).events
        incidences = (
            Incidence.of(counts, events, place, units.of_group(place), is_event[codes == place] == 1, bool(sample))
            for place in range(len(labels))
        )
        test = _Test(np.zeros(0), math.nan, 0) if sample else _Test(*gray_test(counts, events))
        groups = groups._replace(incidences=tuple(incidences))
        yield from _incidence_results(glim, command, groups, names, (title, heading), test)
        return
    test = _log_rank(counts, sample)
    panel = _panel(glim, command, groups, names, heading, test)
    yield curves_for_paper(_curve_table(groups, times_option(glim, command), level, glim.digits), names, level)
    yield picture(glim, command, [panel], text_option(command, "FILE"))
    yield medians_for_paper(
        _median_table(groups, counts, test.expected, title, level, glim.digits), names, level, test.p
    )
    if test.df:
        yield _test_table(test, "log-rank test that survival does not differ by ", groups.name, names, glim.digits)
