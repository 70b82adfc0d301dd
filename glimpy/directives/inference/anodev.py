"""$ANODEV."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.directives.inference import wald_tables
from glimpy.directives.output.pictures import PICTURE_OPTIONS, asks_for_picture, picture
from glimpy.faults import Fault
from glimpy.formatting import degrees, significant
from glimpy.interpreter.arguments import Items, text_option
from glimpy.interpreter.formulae import terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Formula
from glimpy.models.comparison import every_term
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.residual_deviance import OF_SMOOTHS, Residual
from glimpy.models.statement.formula import addable, droppable, with_term, without_term
from glimpy.models.statement.model import Terms, term_text
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance
from glimpy.results import Column, Panel, Result, Series, Table
from glimpy.workspace import sorted_labels
from glimpy.workspace.gathering import widen
from glimpy.workspace.history import chronicle, notes_on_tests, steps

IGNORE_SANDWICH = "these tests trust the variance function; $TEST uses the robust covariance"
_FORMS = ("DROP", "ADD", "ALL", "HISTORY")
"""A alone stands for ADD."""


class _Line(NamedTuple):
    """A term's share of the deviance, and what is left in the model that it was tested by."""

    term: str | None
    df: float | None
    deviance: float
    statistic: float = math.nan
    p: float = math.nan
    residual_df: float | None = None
    residual_deviance: float = math.nan
    shown: str = ""
    is_smoothed: bool = False


def _tested(term: str, smaller: Residual, larger: Residual, left: Residual, judge: Fit) -> _Line:
    df = smaller.test_df(larger)
    share = max(smaller.change_from(larger.deviance), 0.0) if df > 0 else 0.0
    statistic, p = significance.upper_tail(np.float64(share) / judge.scale, df, judge.scale_df)
    return _Line(term, smaller.df - larger.df, share, statistic, p, left.df, left.deviance, "", bool(larger.other_dfs))


def _whole(name: str, found: Residual) -> _Line:
    return _Line(None, found.df, found.deviance, shown=name)


def blank(values: Sequence[float]) -> dict[int, str]:
    return {row: "" for row, value in enumerate(values) if math.isnan(value)}


def _table(glim: Interpreter, title: str, lines: list[_Line], fit: Fit, heading: str = "term") -> Table:
    terms, dfs, deviances, statistics, ps, left_dfs, lefts, names, _ = zip(*lines)
    is_f = math.isfinite(fit.scale_df)
    notes = (
        [f"F tests, on the scale {significant(fit.scale, glim.digits)} with {degrees(fit.df)} d.f."]
        if is_f and heading == "term"
        else []
    )
    if heading == "term":
        notes += fit.refits.notes(glim.digits) + [OF_SMOOTHS] * any(line.is_smoothed for line in lines)
    if fit.model.covariance.is_robust:
        notes.append(IGNORE_SANDWICH)
    columns = [
        Column("term", heading, terms, "text", {row: name for row, name in enumerate(names) if name}),
        Column("df", "d.f.", dfs, "df"),
        Column("deviance", "deviance", deviances, "deviance", blank(deviances)),
        Column(
            "statistic", "F" if is_f else None if fit.scale == 1 else "chi-square", statistics, shown=blank(statistics)
        ),
        Column("p", "p", ps, "p", blank(ps)),
        Column("residual_df", "res. d.f.", left_dfs, "df"),
        Column("residual_deviance", "res. deviance", lefts, "deviance", blank(lefts)),
    ]
    return Table("anodev", columns, title, notes, digits=glim.digits, fields={"test": "F" if is_f else "chi-square"})


def refittable_fit(glim: Interpreter, what: str) -> Fit:
    fit = glim.workspace.last_fit()
    try:
        _ = fit.refits
    except Unavailable as lack:
        raise Unavailable(f"{what} cannot follow this fit: {lack.message}", lack.hint) from None
    return fit


def _sequential(glim: Interpreter) -> Table:
    if (fit := glim.workspace.last_fit()).imputed_fits:
        from glimpy.directives.inference import pooled_tests

        return pooled_tests.sequential(glim, fit)
    fit = refittable_fit(glim, "$ANODEV")
    if fit.model.why_no_likelihood:
        return wald_tables.sequential(glim, fit)
    terms = fit.model.terms
    first = sum(not term for term in terms)
    found = [*(fit.refits.deviance_of(terms[:count]) for count in range(first, len(terms))), fit.residual]
    lines = [
        _tested(term_text(term), before, after, after, fit)
        for term, before, after in zip(terms[first:], found, found[1:])
    ]
    return _table(glim, "terms added in turn", [_whole("null", found[0]), *lines, _whole("residual", found[-1])], fit)


def _drop(glim: Interpreter, fit: Fit) -> Table:
    if fit.model.why_no_likelihood:
        return wald_tables.dropped(glim, fit)
    terms = fit.model.terms
    drops = [(term_text(term), fit.refits.deviance_of(without_term(terms, term))) for term in droppable(terms)]
    lines = [_tested(name, left, fit.residual, left, fit) for name, left in (*drops, *fit.refits.other_drops())]
    return _table(glim, "each term dropped", [*lines, _whole("residual", fit.residual)], fit)


def _by_best_test(glim: Interpreter, fit: Fit) -> Table:
    """The tests of DROP, or Wald's where those are refused or would ignore a sandwich."""
    if fit.imputed_fits:
        return wald_tables.dropped(glim, fit, wald_tables.BY_D1)
    if fit.model.why_no_likelihood:
        return wald_tables.dropped(glim, fit)
    if fit.model.covariance.is_robust and not fit.model.gee:
        table = wald_tables.dropped(glim, fit, "Wald tests, by the robust covariance")
        of_drop = [
            Column(key, None, [math.nan] * len(table)) for key in ("deviance", "residual_df", "residual_deviance")
        ]
        return replace(table, columns=[*table.columns, *of_drop])
    if own := fit.term_tests(glim.digits):
        return own
    try:
        _ = fit.refits
    except Unavailable as lack:
        return wald_tables.dropped(glim, fit, f"Wald tests, since {lack.message}")
    table = _drop(glim, fit)
    return table if table.fields["test"] == "F" else replace(table, notes=["likelihood-ratio tests", *table.notes])


def _every_term(glim: Interpreter, fit: Fit) -> Table:
    try:
        fit.check_has_errors("tests")
        if fit.model.predictor:
            raise Unavailable("a nonlinear predictor has no terms", "$TEST tests its parameters.")
        notes = list(every_term.notes_on_meaning(fit))
        if any(every_term.inner_terms(fit.model)):
            fit = fit.from_each(
                lambda own: wald_tables.with_covariance_of(glim.workspace, every_term.under_sum_contrasts(own), own)
            )
    except Unavailable as lack:
        raise Unavailable(f"$ANODEV ALL cannot follow this fit: {lack.message}", lack.hint) from None
    table = _by_best_test(glim, fit)
    notes += every_term.notes_on_aliasing(fit, table)
    return replace(table, title="every term, by type III tests", notes=[*table.notes, *notes])


def scope_of(glim: Interpreter, command: Command, formula: Formula | None, fit: Fit) -> tuple[Terms, Frame]:
    """The terms to choose among, and the units that have values for them all."""
    if formula is None:
        raise Items(glim, command, ()).expected("a formula")
    if fit.model.imputation:
        raise Unavailable("terms cannot be chosen by deviance or AIC after $IMPUTE", "$ANODEV ADD gives pooled tests.")
    scope = terms_of(glim, formula, fit.model.terms)
    frame = widen(glim.workspace, fit.frame, scope, glim.warn)
    for notice in sorted_labels.warnings(replace(frame, model=fit.model._replace(terms=scope))):
        glim.warn(notice)
    return scope, frame


def _add(glim: Interpreter, command: Command, formula: Formula | None) -> Table:
    if formula is not None and (fit := glim.workspace.last_fit()).model.imputation:
        from glimpy.directives.inference import pooled_tests

        return pooled_tests.added(glim, command, fit, terms_of(glim, formula, fit.model.terms))
    fit = refittable_fit(glim, "$ANODEV ADD")
    scope, frame = scope_of(glim, command, formula, fit)
    if fit.model.why_no_likelihood:
        return wald_tables.added(glim, fit, frame, scope)
    base = fit if frame.count == fit.frame.count else fit.refits.fitted(frame, fit.model.terms, hold_shape=True)
    lines = []
    for term in addable(fit.model.terms, scope):
        larger = base.refits.fitted(frame, with_term(fit.model.terms, term), hold_shape=True)
        lines.append(_tested(term_text(term), base.residual, larger.residual, larger.residual, larger))
    if not lines:
        raise Fault("no term of this formula can be added", "Each is in the model already.")
    table = _table(glim, "each term added", [*lines, _whole("residual", base.residual)], fit)
    return replace(table, notes=[note for note in table.notes if not note.startswith("F tests")])


def _history(glim: Interpreter, command: Command) -> Iterator[Result]:
    fit, fits = glim.workspace.last_fit(), chronicle(glim.workspace.state.history)
    fit.check_not_pooled("changes in deviance", "$ANODEV DROP tests each term, and $COMPARE tests stored fits.")
    tested = steps(fits)
    lines = [
        _Line(past.formula, step.df, step.deviance, step.statistic, step.p, past.df, past.deviance)
        for past, step in zip(fits, tested)
    ]
    if len({past.random for past in fits} - {None}) > 1:
        names = (f"{past.formula}, random {past.random}" if past.random else "" for past in fits)
        lines = [line._replace(shown=name) for line, name in zip(lines, names)]
    title = "the fits so far, each against the one before"
    table = _table(glim, title, [*lines, _whole("residual", fit.residual)], fit, "model")
    notes = notes_on_tests(fits, tested, [str(number + 1) for number in range(len(fits))])
    notes += [note for note in table.notes if note == IGNORE_SANDWICH]
    untested = Column("untested", None, [*(step.untested or None for step in tested), None], "text")
    has_ratios = any(past.ratio_test for past in fits)
    columns = [c._replace(heading="statistic") if has_ratios and c.key == "statistic" else c for c in table.columns]
    yield replace(table, columns=[*columns, untested], notes=notes)
    if asks_for_picture(command):
        latest = [past for past in fits if past.series == fits[-1].series]
        dfs, deviances = np.array([(past.df, past.deviance) for past in latest], dtype=float).T
        guide = Series(np.array([0, dfs.max()]), np.array([0, dfs.max() * fit.scale]), "guide")
        marks = [(past.df, past.deviance, past.formula) for past in latest[-12:]]
        labels = "residual d.f.", "deviance", "Models that fit lie near the dashed line"
        panel = Panel([guide, Series(dfs, deviances)], *labels, marks=marks)
        yield picture(glim, command, [panel], text_option(command, "FILE"))


@directive(
    "ANodev",
    "word_formula",
    options=f"PLOT FILE {PICTURE_OPTIONS}",
    offers="vectors DROP ALL ADD HISTORY",
    ours=True,
    slow=True,
)
def anodev(glim: Interpreter, command: Command) -> Results:
    """$ANODEV
    $ANODEV DROP
    $ANODEV ALL
    $ANODEV ADD formula
    $ANODEV [(plot) or (file='name')] HISTORY

    An analysis of deviance for the last fit: its terms added in turn, each term that can be dropped, each term
    of a formula that can be added, or all the fits so far, with a plot of deviance against d.f. if you ask.
    The tests are chi-square where the scale is fixed, else F. Models are compared on the same units.

    After $RANDOM or $DISPERSION, DROP gives likelihood ratios from refits, with Satterthwaite's F for a Normal
    response; after $GEE, Wald tests. Under sampling weights or competing risks, or after $IMPUTE, all the tests are
    Wald's. HISTORY tests a fit against the one before if either spans the other, and otherwise says why not.

    ALL also tests the terms within interactions, by type III tests. Whatever the contrasts, such a term is averaged
    equally over the levels of the other factors, and is taken at 0 of any variate. The tests are those of DROP;
    or Wald's, under a sandwich or with no likelihood. Where cells are empty, it tests what can be estimated, and
    says so.

    $yvar y $error p $fit a + x $anodev $anodev drop $anodev add a.x $fit a*x $anodev all
    """
    word, formula = command.arguments
    kind = "" if word is None else "ADD" if word.word == "A" else keyword(word.word, _FORMS, "form of $ANODEV", word.at)
    if formula is not None and kind != "ADD":
        raise Fault("only $ANODEV ADD takes a formula", at=formula.at)
    if command.options and kind != "HISTORY":
        raise Fault("only $ANODEV HISTORY has a plot")
    fit = glim.workspace.last_fit()
    if kind == "HISTORY":
        return _history(glim, command)
    if kind == "ALL":
        return [_every_term(glim, fit)]
    if kind == "DROP" and fit.imputed_fits:
        return [_by_best_test(glim, fit)]
    if kind == "DROP":
        return [fit.term_tests(glim.digits) or _drop(glim, refittable_fit(glim, "$ANODEV DROP"))]
    return [_add(glim, command, formula) if kind else _sequential(glim)]
