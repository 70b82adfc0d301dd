"""$GRAPH."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from glimpy.directives.output.pictures import PICTURE_OPTIONS, picture
from glimpy.directives.output.plotted_units import (
    GLIM_OPTIONS,
    Named,
    drawable,
    legend_of,
    members_by_level,
    nothing_to_draw,
    plotted_vectors,
    scale_of,
    titled,
)
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, choice_option, flag, level_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import LIMITS, Command
from glimpy.models.data.expressions.derivation import derive, derive_for_new_units
from glimpy.models.data.frame import Frame
from glimpy.models.data.held import held_sum
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import expression_of, function_name, is_expression, unit_names
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Drawing, Notice, Panel, Series
from glimpy.values.bands import shown_levels
from glimpy.values.vectors import Vector
from glimpy.workspace.selection import scalar_or_vector
from glimpy.workspace.shown_names import ShownNames

_STYLES: dict[str, Drawing] = {"LINES": "line", "POINTS": "points"}
_MOST_NAMED_LEVELS = 30
_POINTS = 200
"""Along a fitted curve: one for every few pixels."""


def _moving_variate(fit: Fit, x_name: str) -> str:
    """The variate of the fit that the x axis shows, as it is or through a function."""
    variates = fit.predictor.inputs()[1]
    sources = [name.word for name in unit_names(expression_of(x_name))] if is_expression(x_name) else [x_name]
    moving = {key for key in sources if key in fit.frame.data}
    if len(moving) != 1 or (key := moving.pop()) not in variates or fit.frame.data[key].columns:
        hint = f"Draw against {listed(variates)}." if variates else "It has only factors; $MEANS summarises those."
        raise Fault(
            f"{x_name} is not a variate of the fit, so there is no curve to draw against it",
            new_units.hint_on_origins(fit, x_name) or hint,
        )
    return key


def _values_seen(frame: Frame, key: str, by: str | None, level: float) -> Floats:
    """The values of a variate in the fit, at one level of a factor if it is drawn `by` one."""
    x = frame.data[key].values
    return x[frame.is_used & np.isfinite(x) & (frame.data[by].values == level if by else True)]


def _curves(glim: Interpreter, x_name: str, is_log: bool, group: Named | None, level: float) -> Iterator[Series]:
    """The fitted mean and its band. Each vector that is held still is noted."""
    fit = glim.workspace.last_fit()
    fit.check_predictable()
    frame, key, (factors, variates) = fit.frame, _moving_variate(fit, x_name), fit.predictor.inputs()
    frames, by = [own.frame for own in fit.unpooled_fits], group[0] if group and group[0] in factors else None
    mean_offsets = [np.average(own.used(own.stated_offsets), weights=own.used(own.multiplicities)) for own in frames]
    is_rate, outcomes = fit.is_rate, fit.outcomes()
    for value in new_units.seen_levels(fit, by).values if by else [0.0]:
        seen = np.concatenate([_values_seen(own, key, by, value) for own in frames])
        along = _points_along(seen, is_log or key != x_name)
        given = new_units.typical_values(fit, len(along)) | {key: along}
        given |= {by: np.full(len(along), value)} if by else {}
        data = new_units.new_data(fit, given, [None if is_rate else frame.model.offset])
        offsets = np.full(len(along), 0.0 if is_rate else np.mean(mean_offsets))
        if not is_rate and frame.model.offset and frame.model.offset in data:
            offsets = data[frame.model.offset].values
        offsets = offsets + held_sum(frame.model.held, data, len(along))
        if key != x_name:
            shown = derive(x_name, partial(scalar_or_vector, glim.workspace), None, frame.selected).derivation
            along = derive_for_new_units(x_name, shown, data, len(along)).vector.values
        colour = int(np.searchsorted(group[1].levels, value)) if by and group else 0
        for place, outcome in enumerate(outcomes):
            found, label = fit.predict(data, offsets, level, outcome), ""
            if outcome.category is not None:
                label = frame.data[frame.model.response or ""].label(outcome.category)
                if by:
                    section = shown_levels(frame.data[by])[np.searchsorted(frame.data[by].levels, value)]
                    label += f", {glim.workspace.shown_name(by)} {section}"
            own = colour * len(outcomes) + place
            if not fit.why_no_errors:
                yield Series(along, found.lower, "band", colour=own, upper=found.upper)
            yield Series(along, found.mean, "line", label, own)
    for notice in new_units.related_vector_warnings(fit, [key, *filter(None, [by])]):
        glim.warn(notice)
    if fit.model.censoring or fit.model.truncation:
        drawn = "; a censored response is drawn at its limit, or midway between two" * bool(fit.model.censoring)
        glim.warn(Notice("latent-curve", fit.unpooled_fits[0].prediction_notes[0] + drawn, kind="note"))
    for note in fit.pooling_notes:
        glim.warn(
            Notice("pooled-picture", f"the curve is {note}; only observed values are drawn as points", kind="note")
        )
    if fit.takes_times:
        glim.warn(
            Notice("median-curve", "the curve is the median time; a censored time is drawn as it stands", kind="note")
        )
    held = [f"{name} at its reference level" for name in factors if name != by]
    if held := held + [f"{name} at its mean" for name in variates if name != key]:
        glim.warn(Notice("held", f"the curve has {listed(held)}", kind="note"))


def _points_along(seen: Floats, is_transformed: bool) -> Floats:
    """Evenly spaced; and on a transformed axis, evenly in their logarithms too."""
    even = np.linspace(seen.min(), seen.max(), _POINTS)
    positive = seen[seen > 0]
    return (
        np.union1d(even, np.geomspace(positive.min(), positive.max(), _POINTS))
        if is_transformed and len(positive)
        else even
    )


def _observed_responses(fit: Fit) -> Floats:
    """A response is missing here if it was imputed, or if the total or the exposure that divides it was."""
    frame, model, y = fit.frame, fit.model, fit.frame.y
    keys = (model.response, model.error.trials, model.offset if fit.is_rate else None) if fit.imputed_fits else ()
    for source in (source for key in keys if key in frame.data for source in frame.sources_of(key)):
        if (stated := fit.stated_data[source]) is not frame.data[source]:
            y = np.where(np.isnan(stated.values), np.nan, y)
    return y


def _as_mean(fit: Fit, name: str, vector: Vector, shown: ShownNames) -> Named:
    """The response on the scale of the fitted curve: a proportion, a rate, or the function of it that was fitted."""
    model, response = fit.model, fit.model.response or ""
    if name not in (response, *fit.frame.sources_of(response)) or len(vector) != fit.frame.length:
        return shown(name), vector
    y = _observed_responses(fit)
    if model.offset and fit.is_rate:
        exposure = model.offset[5:-1] if function_name(model.offset) == "%LOG" else ""
        divisor = shown(exposure) if exposure in fit.frame.data else f"exp({shown(model.offset)})"
        return f"{shown(response)} / {divisor}", Vector(y / np.exp(fit.frame.stated_offsets))
    has_totals = model.error.trials not in (None, "", "1.0")
    totals = f" / {shown(model.error.trials or '')}" if has_totals else ""
    return shown(response) + totals, Vector(y)


_FOR_VECTORS = "LOG LOGX LOGY XLOG YLOG LINES POINTS FIT"
_FOR_FOREST = "CRUDE ONLY PROFILE RATIOS INTERCEPTS"
_FIRST_OPTIONS = f"FILE LEVEL {_FOR_VECTORS} {GLIM_OPTIONS}"


@directive(
    "GRAph",
    "plot",
    options=f"{_FIRST_OPTIONS} FOREST {_FOR_FOREST} {PICTURE_OPTIONS}",
    first_options=_FIRST_OPTIONS,
    offers="vectors fits",
    slow=True,
)
def graph(glim: Interpreter, command: Command) -> Results:
    """$GRAPH [(options)] y1 [y2 ...] x [factor]
    $GRAPH (forest [options]) [fits]

    Draws each y against x, by the levels of a factor if one is given: at the terminal, or with file='name' as
    PNG, SVG or PDF. %FV is drawn as a line and other vectors as points, unless you say LINES, POINTS or both.
    FIT adds the fitted curve with its confidence band. The other options are LOGX, LOGY and level. Weights and the
    limits of the axes are given as to $PLOT. A function, such as %LOG(x), may stand for a vector.

    (forest) draws the estimates or ratios of the last fit, or of the stored fits named, with their limits and reference
    levels. It has the options crude, level, profile, ratios=no and intercepts of $COMPARE (estimates); only='a x' keeps
    the terms in those vectors, and x=0.5,4 sets the ends of the axis. An arrow is a limit beyond them.

    Every picture takes title, xlabel, ylabel, width, height and dpi. Sizes are in inches, or such as '85mm' or '8.5cm'.

    $yvar r $error b n $fit a + x $graph (fit title='Dose and response' file='doses.png') r x a $graph (forest)
    """
    is_forest = flag(command, "FOREST")
    unsuited = [*_FOR_VECTORS.split(), *LIMITS["Y"]] if is_forest else _FOR_FOREST.split()
    for name in (name for name in command.options if name in unsuited):
        message = f"the option {name} is {'not' if is_forest else 'only'} for a forest plot"
        raise Fault(message, "Leave it out." if is_forest else "Add the option FOREST.", command.options[name].at)
    if not is_forest:
        return _of_vectors(glim, command)
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.graphs.forest import forest_plot

    return forest_plot(glim, command)


def _of_vectors(glim: Interpreter, command: Command) -> Results:
    ys, across, _, group = plotted_vectors(Items(glim, command))
    x_name, x, _ = across
    both = choice_option(command, "LOG", ("X", "Y", "XY")) or ""
    log_x, log_y = (axis in both or flag(command, f"LOG{axis}") or flag(command, f"{axis}LOG") for axis in "XY")
    series, curves_name, shown = list[Series](), "", glim.workspace.shown_name
    names = [shown(y.name) for y in ys]
    if flag(command, "FIT"):
        fit = glim.workspace.last_fit()
        means = [_as_mean(fit, y.name, y.vector, shown) for y in ys]
        names, ys = [name for name, _ in means], [y._replace(vector=mean) for y, (_, mean) in zip(ys, means)]
        series = list(_curves(glim, x_name, log_x, group, level_option(glim.workspace, command)))
        if fit.outcomes()[0].category is not None:
            # Categories have no place on an axis of their probabilities.
            ys, curves_name = [], f"probability of {shown(fit.model.response or '')}"
    x_scale, y_scale = scale_of(glim, command, "X", [across], log_x), scale_of(glim, command, "Y", ys, log_y)
    legend_title, keys = legend_of(shown(group[0]), shown_levels(group[1])) if group else ("", [""])
    groups = [(key, members) for key, (_, members) in zip(keys, members_by_level(group, len(x)))]
    for index, up in enumerate(ys):
        y_name, y, _ = up
        styles = [style for option, style in _STYLES.items() if flag(command, option)]
        styles = styles or [_STYLES["LINES" if y_name in ("%FV", "%PFV") else "POINTS"]]
        is_drawn = drawable(glim, (across, x_scale), (up, y_scale), as_line="line" in styles)
        for place, (label, members) in enumerate(groups):
            rows = np.flatnonzero(is_drawn & members)
            rows = rows[np.argsort(x.values[rows], kind="stable")]
            for style in styles if len(rows) else ():
                name = f"{names[index] if len(ys) > 1 else ''} {label}".strip()
                colour = index if not group else place if y_name in ("%FV", "%PFV") else place + index * len(groups)
                series.append(Series(x.values[rows], y.values[rows], style, name, colour))
    if not series:
        raise nothing_to_draw()
    has_ticks = x.factor and len(x.levels) <= _MOST_NAMED_LEVELS
    ticks = list(zip(x.levels.astype(float).tolist(), shown_levels(x))) if has_ticks else []
    x_limits, y_limits = x_scale.limits([s.x for s in series]), y_scale.limits([s.y for s in series])
    y_label, title = curves_name or listed(names), titled(glim, "", len(x))
    panel = Panel(
        series,
        shown(x_name),
        y_label,
        title,
        log_x,
        log_y,
        x_ticks=ticks,
        x_limits=x_limits,
        y_limits=y_limits,
        legend_title=legend_title if ys else "",
    )
    yield picture(glim, command, [panel], text_option(command, "FILE"))
