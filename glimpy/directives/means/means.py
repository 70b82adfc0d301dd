"""$MEANS."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.directives.inference.cells import cell_columns, cells_of
from glimpy.directives.inference.outcomes import OPTIONS, outcome_text, times_option
from glimpy.directives.inference.predicting import predictable_fit
from glimpy.directives.means import named as given
from glimpy.directives.means.named import Named
from glimpy.directives.means.plots import panels_of
from glimpy.directives.means.tables import Summary, p_column, pair_tables, summary_table
from glimpy.directives.means.totals import totals
from glimpy.directives.means.wording import TERM, Wording, capitalised, quantity_of
from glimpy.directives.output.pictures import PICTURE_OPTIONS, asks_for_picture, picture
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.arguments import choice_option, flag, level_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.after_fit.means import slopes
from glimpy.models.after_fit.means.averages import Average, ReferenceGrid, Standardisation
from glimpy.models.after_fit.means.comparisons import DIFFERENCE, ODDS_RATIO, RATIO, Comparison
from glimpy.models.after_fit.means.estimates import Band, Estimates, Figures, Scale, figures_of, p_values, within_bands
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.statement.expression_keys import SMOOTHS, function_name
from glimpy.numeric.inference.multiple_comparisons import ADJUSTMENTS
from glimpy.results import Column, Notice

_PAIRS = ("PAIRS", "PAIRWISE", "DIFFERENCES")
_RELEASED_OPTIONS = f"LEVEL {' '.join(_PAIRS)} WEIGHTED ADJUST {OPTIONS}"
_FEW_TRIALS = 100
_EXCLUSIVE = [
    ("SLOPES", "TOTALS"),
    ("GRID", "TOTALS"),
    ("GRID", "WEIGHTED"),
    ("RATIOS", "DIFFERENCES"),
    ("ODDS", "DIFFERENCES"),
]


def _check_options(command: Command) -> None:
    for one, other in _EXCLUSIVE:
        if flag(command, one) and flag(command, other):
            message = f"the options {one} and {other} cannot be used together"
            raise Fault(message, "Leave one out.", command.options[other].at)


def _comparison(command: Command) -> Comparison:
    return ODDS_RATIO if flag(command, "ODDS") else RATIO if flag(command, "RATIOS") else DIFFERENCE


def _over_imputations(fit: Fit, of_one: Callable[[Fit], Average]) -> Average:
    if not fit.imputed_fits:
        return of_one(fit)
    from glimpy.models.pooled.averages import PooledAverage

    return PooledAverage(fit, np.zeros(0), of_one)


def _average(command: Command, fit: Fit, held: Sequence[str], sloping: Sequence[str] = ()) -> Average:
    """A grid leaves out the vectors that are `held` in each cell. It has the offset at its mean, unless that is made
    from a vector which the grid or the cells vary."""
    if not flag(command, "GRID"):
        return _over_imputations(fit, partial(Standardisation.of, is_weighted=flag(command, "WEIGHTED")))
    keys, offset = given.inputs_of(fit), fit.model.offset
    of_terms = [key for group in fit.predictor.inputs() for key in group]
    if offset and {*of_terms, *held, *sloping}.isdisjoint(fit.frame.sources_of(offset)):
        keys = [*of_terms, offset]
    free = [key for key in keys if key not in held]
    factors = [key for key in free if fit.frame.data[key].factor]
    grid = cells_of(fit, factors)
    count = max(map(len, grid.values()), default=1)
    grid |= {key: np.tile(fit.frame.mean_of(key), count) for key in free if key not in factors}
    return _over_imputations(fit, lambda own: ReferenceGrid(own, np.full(count, 1 / count), grid))


def _bands(average: Average, moved: Sequence[str], level: float) -> list[tuple[Average, float]]:
    """Only figures that follow a smooth along its variate need the fits that make its band."""
    fit = average.fit
    readers = [name for key in moved if not fit.frame.data[key].factor for name in fit.predictor.readers_of(key)]
    if not any(function_name(name) in SMOOTHS for name in readers):
        return []
    return [(replace(average, fit=other), own_level) for other, own_level in fit.bands(level)]


def _notes(average: Average, bands: Sequence[Band]) -> list[str]:
    return [*average.fit.prediction_notes, *average.fit.band_notes * bool(bands), *average.notes]


def _small_sample_notes(fit: Fit) -> list[str]:
    """The delta method's 95% limits for the slope of a probability cover about 90% at 40 trials, and 93% at 100."""
    frame = fit.frame
    if fit.model.error.name != "binomial" or fit.why_no_errors or frame.observations >= _FEW_TRIALS:
        return []
    note = f"with under {_FEW_TRIALS} trials, the limits for the slope of a probability are apt to be too narrow"
    return [note] if frame.used(frame.totals * frame.cases).sum() < _FEW_TRIALS else []


def _means(glim: Interpreter, command: Command, fit: Fit, names: list[Named], outcomes: list[Outcome]) -> Summary:
    names = [given.with_indicator_values(fit, named) for named in names]
    names = given.with_curve(fit, names) if asks_for_picture(command) else names
    cells, level = given.cells_named(glim, fit, names, len(outcomes)), level_option(glim.workspace, command)
    average, scale = _average(command, fit, list(cells)), Scale.of(fit, outcomes[0])
    asked = [(fixed, outcome) for fixed in given.each_cell(cells) for outcome in outcomes]

    def found_by(average: Average, level: float) -> tuple[Band, Figures]:
        estimates = Estimates.of(average.at(*question) for question in asked)
        figures = figures_of(average.fit, estimates, level, scale)
        for row, question in enumerate(asked):
            if own_limits := average.own_limits(*question, level):
                figures.lower[row], figures.upper[row] = own_limits
        return Band(average.fit, level, estimates), figures

    (own, figures), *others = (found_by(*each) for each in [(average, level), *_bands(average, list(cells), level)])
    estimates, bands = own.estimates, [band for band, _ in others]
    figures = within_bands(figures, [of_band for _, of_band in others])
    what, wording = fit.outcome_name(outcomes[0]), Wording(glim.workspace.shown_name, fit.frame.data)
    return Summary(
        cell_columns(fit, cells),
        outcomes,
        estimates,
        figures,
        ranges=np.tile([scale.low, scale.high], (len(asked), 1)),
        wording=wording,
        title=f"{average.adjective} {'means' if what == 'mean' else what} of {fit.model.response}",
        caption=capitalised(wording.subject(fit, outcomes[0])),
        quantity=quantity_of(fit, outcomes[0]),
        notes=_notes(average, bands),
        bands=bands,
    )


def _sloping_variates(fit: Fit, names: list[Named]) -> list[str]:
    """They are the variates that are named without values; or if there are none, the first that has values."""
    for key, at, _ in names:
        given.check_is_input(fit, key, at)
    variates = [named for named in names if not fit.frame.data[named.key].factor]
    if not variates:
        own = [key for key in fit.predictor.inputs()[1] if not fit.frame.data[key].factor]
        hint = f"The model has {listed(own) or 'none'}. The effects of a factor are its (pairs)."
        raise Fault("a slope needs a variate of the model", hint, names[0].at if names else None)
    return [named.key for named in variates if named.values is None] or [variates[0].key]


def _slopes(glim: Interpreter, command: Command, fit: Fit, names: list[Named], outcomes: list[Outcome]) -> Summary:
    if fit.takes_times and outcomes[0].time is None:
        hint = "Give times, as in (slope times=5), for the slope of the chance of surviving."
        raise Fault("$MEANS gives no slope for a median", hint)
    within = {named.key for named in given.within_option(glim, command)}
    names = [given.with_indicator_values(fit, named) if named.key in within else named for named in names]
    keys, level = _sloping_variates(fit, names), level_option(glim.workspace, command)
    others = [named for named in names if named.key not in keys or named.values is not None]
    cells = given.cells_named(glim, fit, others, len(outcomes) * len(keys), also_moved=keys)
    average, each_cell = _average(command, fit, list(cells), keys), given.each_cell(cells)
    steps = [slopes.Steps.of(fit, key, outcomes[0]) for key in keys]
    for notice in (notice for key in keys for notice in slopes.jump_warnings(fit, key)):
        glim.warn(notice)
    asked = [(own, fixed, outcome) for own in steps for fixed in each_cell for outcome in outcomes]

    def found_by(average: Average) -> Estimates:
        each = (partial(slopes.slope, steps=own, fixed=fixed, outcome=outcome) for own, fixed, outcome in asked)
        return Estimates.of(map(average.answer, each), noise=slopes.AGREEMENT)

    estimates = found_by(average)
    bands = [Band(other.fit, own, found_by(other)) for other, own in _bands(average, [*keys, *cells], level)]
    of_bands = [figures_of(band.fit, band.estimates, band.level, Scale()) for band in bands]
    figures = within_bands(figures_of(fit, estimates, level, Scale()), of_bands)
    p = p_values(bands[0].fit, bands[0].estimates) if bands else p_values(fit, estimates)
    columns = cell_columns(fit, {key: np.tile(values, len(keys)) for key, values in cells.items()})
    wording = Wording(glim.workspace.shown_name, fit.frame.data)
    of_variate = f" of {wording.name(keys[0])}" * (len(keys) == 1)
    return Summary(
        [Column(TERM, "slope in", np.repeat(keys, len(each_cell)), "text"), *columns],
        outcomes,
        estimates,
        figures,
        ranges=np.tile([-np.inf, np.inf], (len(asked), 1)),
        wording=wording,
        title=f"slopes of the {average.adjective} {outcome_text(fit, outcomes[0])}",
        caption=f"Change in {wording.subject(fit, outcomes[0])} per unit{of_variate}",
        quantity="slope",
        notes=[*_notes(average, bands), *_small_sample_notes(fit)],
        bands=bands,
        more=[p_column(fit, p)],
    )


@directive(
    "MEAns",
    "means",
    options=f"{_RELEASED_OPTIONS} RATIOS ODDS WITHIN GRID SLOPES TOTALS PLOT FILE {PICTURE_OPTIONS}",
    first_options=_RELEASED_OPTIONS,
    offers="factors",
    ours=True,
    slow=True,
)
def means(glim: Interpreter, command: Command) -> Results:
    """$MEANS [(pairs ratios within=b adjust=tukey grid weighted times=1,2 level=0.95 plot)] a;b x=1,2
    $MEANS (slope) x [a]
    $MEANS (total) [f]

    Standardised means (Lane and Nelder, 1982): for each cell, the average prediction if every unit of the fit
    were in that cell, keeping its other values and its offset. A variate needs values, unless it holds only zeros
    and ones; a factor or the offset's vector may have them. The limits are found on the scale of the link, and keep
    within the range of the response.
    (weighted) averages by prior weight and binomial total. (grid) gives least-squares means instead, as R's emmeans
    does: every level of the other factors counts equally, on the scale of the link, and variates are at their means.

    (pairs) adds the difference between each two; (ratios) their ratio, and (odds) the odds ratio of two probabilities.
    within=b compares only cells at the same level of b. adjust=TUKEY, HOLM or BONFERRONI makes the limits and p allow
    for their number. (plot) draws the means, and file='name' saves the picture, with the options of $GRAPH.
    In a picture, a variate that comes first and has no values is drawn as a curve over its range.

    (slope) gives a variate's average marginal effect: the change in the mean for each unit that it rises. It is found
    in each cell of any factors that follow, or at the variate's own values if it is given some.

    (total) adds up the predictions, with their offsets and binomial totals, over the units that $WHERE now selects,
    by the levels of any factors. They may be outside the fit and have no response. The s.e. and limits are those of
    the expected total; where the model has a variance, the prediction s.e. adds that of the responses themselves.

    A response of categories has the probability of each. A survival time has the median of its standardised curve,
    or with (times=...) the chance of surviving that long. After a Cox fit, a median's limits are the times at which
    those of the curve come down to one half.

    $yvar y $error p $fit a + x $means (ratios adjust=tukey) a $means x=1,2 $means (slope) x $means (total) a
    """
    fit, method = predictable_fit(glim), choice_option(command, "ADJUST", ADJUSTMENTS)
    _check_options(command)
    within, outcomes = given.within_option(glim, command), fit.outcomes(times_option(glim, command))
    names = given.merged([*given.named_vectors(glim, command, fit), *within])
    summarise = totals if flag(command, "TOTALS") else _slopes if flag(command, "SLOPES") else _means
    summary, level = summarise(glim, command, fit, names, outcomes), level_option(glim.workspace, command)
    yield summary_table(glim, fit, summary, level)
    is_split = bool(within) and len(summary.cells) > len(within) + flag(command, "SLOPES")
    if method or is_split or any(flag(command, option) for option in (*_PAIRS, "RATIOS", "ODDS")):
        keys = [TERM, *(named.key for named in within)]
        yield from pair_tables(glim, fit, summary, keys, _comparison(command), method or "NONE", level)
    if asks_for_picture(command):
        panels = panels_of(fit, summary, has_guide=flag(command, "SLOPES"))
        if np.isinf([summary.figures.lower, summary.figures.upper]).any():
            yield Notice("infinite-limits", "an interval with an infinite limit is not drawn", kind="note")
        yield picture(glim, command, panels, text_option(command, "FILE"))
