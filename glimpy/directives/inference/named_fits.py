"""$STORE, $RECALL and $COMPARE."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from glimpy.directives.inference.anodev import IGNORE_SANDWICH, blank
from glimpy.directives.inference.crude_fits import crude_column
from glimpy.directives.model.fitting import cautions, summary
from glimpy.directives.output.statement_text import statement
from glimpy.directives.papers.fit_columns import choices_of, doubts, fit_columns, warnings_of
from glimpy.directives.papers.side_by_side import side_by_side
from glimpy.faults import Fault
from glimpy.formatting import listed, significant
from glimpy.interpreter.arguments import Items, flag
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.comparison.comparable import check_likelihood_maximised, check_same_observations
from glimpy.models.data.frame import Frame, same_setting
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import Model
from glimpy.models.unavailable import Unavailable
from glimpy.results import Column, Notice, Table
from glimpy.values.vectors import Value, Vector, kind_of, written
from glimpy.workspace.history import Past, Step, chronicle, notes_on_tests, recorded, steps
from glimpy.workspace.workspace import Workspace

_NAME = "the name of a fit"


@directive("STORe", offers="", ours=True)
def store(glim: Interpreter, command: Command) -> None:
    """$STORE name

    Names the last fit, for $RECALL and $COMPARE. It keeps its own statement and data. $ENVIRONMENT lists the stored
    fits, $DUMP saves them and $DELETE forgets them.

    $yvar y $error p $fit a $store small $fit +x $store large $compare small large
    """
    items, workspace = Items(glim, command), glim.workspace
    at, key = items.at, items.key(_NAME)
    items.end()
    if not written(key).partition("[")[0].isidentifier():
        raise Fault(f"{written(key)} cannot name a fit", "Start the name with a letter.", at)
    if key in workspace.names:
        raise Fault(f"{key} is {kind_of(workspace.names[key])}, and cannot name a fit", "Choose another name.", at)
    workspace.store_fit(key, workspace.last_fit())


def _is_unchanged(then: Vector | float, now: Value | None, frame: Frame) -> bool:
    if not (isinstance(then, Vector) and isinstance(now, Vector)):
        return then == now
    if now.data is None or (len(then), then.columns, bool(then.factor)) != (len(now), now.columns, bool(now.factor)):
        return False
    if then.factor == now.factor or then.is_attached or now.is_attached:
        return then.has_values_of(now)
    # A fit may keep a factor with other levels than it has here, so only its own units' labels can tell.
    labels = [vector.shown()[frame.is_used].tolist() for vector in (then, now)]
    return bool(labels[0] == labels[1])


def _changed_since(fit: Fit, workspace: Workspace) -> list[str]:
    """Of the user's own vectors and scalars. A system vector changes with every fit."""
    used: dict[str, Vector | float] = {**fit.stated_data, **fit.frame.scalars}
    for derivation in fit.frame.derivations.values():
        used |= {key: value for key, value in derivation.frozen.items() if isinstance(value, float)}
    return [
        key
        for key, then in used.items()
        if key not in workspace.system
        and (key in workspace.names or key.isidentifier())
        and not _is_unchanged(then, workspace.names.get(key), fit.frame)
    ]


def _settings(models: Sequence[Model]) -> list[str]:
    """For each, the parts of its statement in which they are not all alike, apart from the formula."""
    statements = [statement(model._replace(terms=(), predictor="")) for model in models]
    return [
        "; ".join(
            f"{part}: {text}" for part, text in lines.items() if any(other.get(part) != text for other in statements)
        )
        for lines in statements
    ]


@directive("RECAll", offers="fits", ours=True)
def recall(glim: Interpreter, command: Command) -> Results:
    """$RECALL name

    Makes a stored fit the last fit again, without refitting, and puts back its whole model statement, so that
    $DISPLAY, %FV and $FIT +x go on from it. No vector is put back: if any of its data have changed since, a warning
    names them.

    $yvar y $error p $fit a $store m $error n $fit x $recall m $fit +x
    """
    items, workspace = Items(glim, command), glim.workspace
    at, key = items.at, items.key(_NAME)
    items.end()
    fit, before = workspace.stored_fit(key, at), workspace.model
    workspace.adopt(fit, fit.model)
    yield summary(fit, None, glim.digits)
    cleared = [f"{part}: cleared" for part in statement(before) if part not in statement(fit.model)]
    if restated := "; ".join(filter(None, [_settings([before, fit.model])[1], *cleared])):
        yield Notice("restated", f"the model now has {restated}", kind="note")
    yield from cautions(glim, fit)
    if changed := _changed_since(fit, workspace):
        message = (
            f"{listed(changed)} {'has' if len(changed) == 1 else 'have'} changed or gone since {key} was fitted: "
            "its results are for the data as they were, but the next $FIT will use them as they are"
        )
        yield Notice("changed-data", message, {"names": changed})


def _as_history(fits: Sequence[Fit]) -> list[Past]:
    latest = recorded(fits[0], None, None)
    for before, fit in pairwise(fits):
        latest = recorded(fit, before, latest)
    return chronicle(latest)


def _statistic_name(step: Step) -> str:
    return "F" if step.judge and math.isfinite(step.judge.scale_df) else "chi-square"


def _scale_notes(names: Sequence[str], history: Sequence[Past], tested: Sequence[Step], digits: int) -> Iterator[str]:
    for name, past in zip(names, history):
        if any(step.judge is past for step in tested):
            if math.isfinite(past.scale_df):
                yield f"F tests, on the scale of {name}, {significant(past.scale, digits)} with {past.scale_df:g} d.f."
            elif past.scale != 1:
                yield f"chi-square tests, on the scale of {name}, {significant(past.scale, digits)}"


def _comparison(names: Sequence[str], fits: Sequence[Fit], digits: int) -> Table:
    history = _as_history(fits)
    tested = steps(history)
    statistics, ps = [step.statistic for step in tested], [step.p for step in tested]
    tests = [None if math.isnan(step.p) else _statistic_name(step) for step in tested]
    kinds, aics = set(filter(None, tests)), [fit.criterion(2) for fit in fits]
    columns = [
        Column("model", "model", names, "text"),
        Column("df", "res. d.f.", [past.df for past in history], "df"),
        Column("deviance", "deviance", [past.deviance for past in history], "deviance"),
        Column("aic", "AIC", aics, "deviance"),
        Column("bic", None, [fit.bic for fit in fits]),
        Column("test", None, tests, "text"),
        Column("test_df", "d.f.", [step.df if test else None for step, test in zip(tested, tests)], "df"),
        Column("statistic", min(kinds) if len(kinds) == 1 else "statistic", statistics, shown=blank(statistics)),
        Column("p", "p", ps, "p", blank(ps)),
        Column("formula", "terms", [past.formula for past in history], "text"),
        Column("untested", None, [step.untested or None for step in tested], "text"),
    ]
    notes = [f"{name} has {text}" for name, text in zip(names, _settings([fit.model for fit in fits])) if text]
    notes += [*_scale_notes(names, history, tested, digits), *notes_on_tests(history, tested, names)]
    if kinds and any(fit.model.covariance.is_robust for fit in fits):
        notes.append(IGNORE_SANDWICH)
    whole = [name for name, fit in zip(names, fits) if fit.always_maximises_likelihood]
    if 0 < len(whole) < len(names):
        notes.append(f"for {listed(whole)} the deviance is -2 log likelihood, which is not on the others' scale")
    for note in dict.fromkeys(note for fit in fits for note in fit.criterion_notes):
        notes.append(f"for {listed([name for name, fit in zip(names, fits) if note in fit.criterion_notes])} {note}")
    if not all(same_setting(fits[0].frame, fit.frame) for fit in fits):
        notes += [
            f"the AIC of {name} is R's; at the likeliest scale it would be {significant(aic - 2 * short, digits + 1)}"
            for name, fit, aic in zip(names, fits, aics)
            if (short := fit.likelihood_shortfall) > 0.25
        ]
    if without := [name for name, aic in zip(names, aics) if math.isnan(aic)]:
        notes.append(f"there is no likelihood, and so no AIC, for {listed(without)}")
    return Table("comparison", columns, "each fit against the one before", notes, digits=digits)


def _doubts_about_aic(named: Sequence[tuple[str, Fit]]) -> Iterator[Notice]:
    having = [(name, fit) for name, fit in named if not math.isnan(fit.criterion(2))]
    for (first, one), (second, other) in pairwise(having):
        try:
            check_same_observations(one, other)
        except Unavailable as lack:
            message = f"the AICs of {first} and {second} cannot be compared: {lack.message}"
            yield Notice("incomparable-aic", message, {"models": [first, second]})
    reasons: dict[str, list[str]] = {}
    for name, fit in dict(having).items() if len(having) > 1 else ():
        try:
            check_likelihood_maximised(fit)
        except Unavailable as lack:
            reasons.setdefault(lack.message, []).append(name)
    for reason, names in reasons.items():
        message = f"for {listed(names)} the AIC cannot be compared exactly: {reason}"
        yield Notice("incomparable-aic", message, {"models": names})


def _estimates_side_by_side(glim: Interpreter, command: Command) -> Results:
    workspace = glim.workspace
    columns, choices = fit_columns(Items(glim, command)), choices_of(workspace, command)
    if flag(command, "CRUDE"):
        columns = [
            crude_column(workspace, columns),
            *(own._replace(heading=own.heading or "Adjusted") for own in columns),
        ]
    yield side_by_side(columns, workspace.shown_name, choices, flag(command, "P", len(columns) == 1), glim.digits)
    yield from doubts(workspace, columns)


@directive("COMPare", options="ESTIMATES CRUDE LEVEL P PROFILE RATIOS INTERCEPTS", offers="fits", ours=True, slow=True)
def compare(glim: Interpreter, command: Command) -> Results:
    """$COMPARE [names]
    $COMPARE (estimates [crude] [options]) [names]

    Sets stored fits side by side, or with no names all of them: deviance, d.f. and AIC, and a test of each against
    the one before if either spans the other. The tests are those of $ANODEV HISTORY. Where there is no test, or the
    AICs cannot be compared, it says why. After $IMPUTE there are only pooled Wald tests.

    With (estimates) it gives a paper's table: a column of estimates or ratios with their limits for each fit named,
    or for the last fit. Rows are matched by term and by label, and have the names of $LABEL. (crude) adds a column in
    which each term is fitted alone, to the units of the last fit named. $EXPORT (TABLE) writes it to a file.

    Its other options are level=0.95; profile, for those limits in place of Wald's; p, which a single column has
    unless p=no; ratios=no, for the scale of the linear predictor; and intercepts, which a table of ratios leaves out.

    $yvar y $fit a $store m1 $fit +x $store m2 $compare m1 m2 $compare (estimates crude) m1 m2
    """
    if flag(command, "ESTIMATES", default=any(option != "ESTIMATES" for option in command.options)):
        yield from _estimates_side_by_side(glim, command)
        return
    items, workspace = Items(glim, command), glim.workspace
    keys = items.names() if items else [(key, 0) for key in workspace.state.stored]
    items.end()
    if not keys:
        raise Fault("there are no stored fits to compare", "After each $FIT, $STORE gives it a name.")
    named = [(written(key), workspace.stored_fit(key, at)) for key, at in keys]
    compared = _comparison
    if any(fit.imputed_fits for _, fit in named):
        from glimpy.directives.inference.pooled_tests import comparison as compared
    yield compared([name for name, _ in named], [fit for _, fit in named], glim.digits)
    yield from _doubts_about_aic(named)
    for name, fit in dict(named).items():
        yield from warnings_of(name, fit)
