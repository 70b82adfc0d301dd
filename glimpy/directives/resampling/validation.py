"""The work of $VALIDATE, and its report."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from glimpy.directives.inference.predicting import units_in_file
from glimpy.directives.output.plots import deliver
from glimpy.directives.resampling import options
from glimpy.directives.resampling.calibration import calibration_panel
from glimpy.faults import Fault
from glimpy.formatting import counted, listed, significant
from glimpy.interpreter.arguments import flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.models import new_units
from glimpy.models.expressions.keys import bare
from glimpy.models.fit import Fit
from glimpy.models.resampling import folds, other_units
from glimpy.models.resampling.groups import Groups, are_whole, has_frequencies
from glimpy.models.resampling.scores import Scores
from glimpy.models.statement import CONDITIONAL, OTHER_ERRORS, ZEROS
from glimpy.results import Column, Notice, Table
from glimpy.values.attached.units import Found
from glimpy.values.vectors import written

_USUAL_FOLDS = 10
_OTHERS = "the fit to the other folds"
_NEAR_CHANCE = {"auc": 0.55, "gini": 0.02}
_HEADINGS = {"auc": "AUC", "gini": "Gini", "concordance": "concordance"}


class _Plan(NamedTuple):
    """`size` of the things called `noun` are dealt into `folds`."""

    singly: bool
    size: int
    noun: str
    folds: int


def _plan(command: Command, fit: Fit, groups: Groups | None, asked: int | None, at: int) -> _Plan:
    frame = fit.frame
    singly, prior = options.individuals_option(command, fit, groups), frame.used(frame.prior)
    if singly and not (are_whole(prior) and prior.max() > 1):
        raise Fault("individuals are counted by whole weights, and this fit has none", "Leave out (individuals).")
    size = round(prior.sum()) if singly else groups.size if groups else frame.count
    noun = "individuals" if singly else f"levels of {groups.name}" if groups else "units"
    count = asked or min(_USUAL_FOLDS, size)
    if not 2 <= count <= size:
        message = f"{max(count, 2)} folds need as many {noun}, and the fit has {size}"
        raise Fault(message, f"{size} folds leave out one at a time." * (size > 1), at)
    return _Plan(singly, size, noun, count)


class _Outcome(NamedTuple):
    """`scores` are None if no unit has a forecast. `lost` are those that have none, for want of `unseen` levels."""

    plan: _Plan
    trials: list[folds.Trial]
    scores: Scores | None
    lost: Found
    unseen: list[str]


def _in_memory(glim: Interpreter, command: Command, fit: Fit, asked: int | None, at: int) -> _Outcome:
    frame, groups = fit.frame, options.groups_option(glim, command, fit)
    plan, generator = _plan(command, fit, groups, asked, at), glim.workspace.generator(0)
    if plan.singly:
        dealt = folds.folds_of_individuals(frame, plan.folds, generator)
    else:
        dealt = folds.folds_of_groups(frame, groups.codes if groups else np.arange(plan.size), plan.folds, generator)
    trials = folds.cross_validate(fit, dealt, options.progress_of(glim, plan.folds, "folds"))
    _check_not_all_failed(trials)
    rows, units, forecast = folds.joined(frame, dealt, trials)
    unseen = list(dict.fromkeys(label for trial in trials for label in trial.unseen))
    scores = Scores.of(fit, units, forecast, plan.singly) if forecast.is_known.any() else None
    lost = np.unique(rows[~forecast.is_known])
    return _Outcome(plan, trials, scores, Found(len(lost), lost), unseen)


def _attached(glim: Interpreter, command: Command, fit: Fit, asked: int | None, at: int) -> _Outcome:
    from glimpy.models.resampling import attached_folds

    groups, vector, labels = options.attached_groups_option(glim, command, fit) or (None, None, None)
    plan = _plan(command, fit, groups, asked, at)
    deal = attached_folds.Deal.of(fit.frame, plan.size, plan.folds, plan.singly, labels, glim.workspace.generator(0))
    scored, trials = attached_folds.cross_validate(fit, deal, vector, options.progress_of(glim, plan.folds, "folds"))
    _check_not_all_failed(trials)
    scores = scored.tally.scores(fit, plan.singly) if scored.tally else None
    return _Outcome(plan, trials, scores, scored.lost, list(scored.unseen))


def _check_not_all_failed(trials: list[folds.Trial]) -> None:
    if all(failures := [trial.failure for trial in trials]):
        raise Fault(f"every fold failed: {options.commonest(failures)}", "More folds leave more units to fit to.")


def by_folds(glim: Interpreter, command: Command, asked: int | None, at: int) -> Results:
    fit = options.refittable_fit(glim)
    validate = _in_memory if fit.frame.census is None else _attached
    (singly, size, noun, count), trials, scores, lost, unseen = validate(glim, command, fit, asked, at)
    failures, separated = [t.failure for t in trials if t.failure], sum(t.is_separated for t in trials)
    if scores is None:
        raise Fault(f"no unit can be scored: {_why_unknown(unseen, _OTHERS)}")
    if failures:
        message = f"{len(failures)} of {count} folds failed, so their units are not scored: "
        yield Notice("failed-folds", message + options.commonest(failures), {"folds": len(failures)})
    if separated:
        message = f"in {separated} of {count} folds some estimate is infinite, as in separation"
        yield Notice("separated-folds", message, {"folds": separated})
    if lost.number:
        message = f"{counted(lost.number, 'unit')} cannot be scored ({lost.text}): "
        fields = {"units": lost.rows + 1, "levels": unseen}
        yield Notice("unseen-levels", message + _why_unknown(unseen, _OTHERS), fields)
    for key, value in scores.rankings.items():
        if value < _NEAR_CHANCE.get(key, 0):
            message = (
                f"the {_HEADINGS[key]} of so weak a model is too low, perhaps far below chance, since leaving out high "
                "responses lowers their own predictions; judge it by the deviance"
            )
            yield Notice("pooled-ranking", message, kind="note")
    way = f"leaving out each of {size} {noun}" if count == size else f"in {count} folds of {size} {noun}"
    total = size if singly else fit.frame.count
    counts = {"folds": count, "failed": len(failures), "separated": separated, "unscored": total - scores.sums.units}
    yield from _report(glim, command, scores, f"cross-validation, {way}", counts)


def _why_unknown(unseen: list[str], fit: str) -> str:
    if unseen:
        return f"{fit} never saw {listed(unseen)}"
    return f"{fit} has no such combination of levels, or no finite estimates to go by"


def on_a_file(glim: Interpreter, command: Command, name: String) -> Results:
    fit = options.refittable_fit(glim)
    model, (needed, wanted) = fit.model, other_units.vectors_wanted(fit)
    if option := command.options.get("BY"):
        raise Fault("a file is scored whole, so it has no folds to keep groups in", "Leave out (by=...).", option.at)
    if arrays := [key for key in needed if fit.frame.data[key].columns]:
        raise Fault(f"{listed(arrays)} is an array, which a table cannot hold", "Fit its columns as vectors.")
    given, unseen = units_in_file(glim, command, fit, wanted, [key for key in wanted if key != model.response])
    if absent := [written(key) for key in needed if key not in given]:
        hint = "It needs the response, and every other vector of the model."
        raise Fault(f"'{name.text}' has no column {listed(absent)}", hint, name.at)
    try:
        units = other_units.frame_for(fit, given, glim.warn)
        forecast = folds.forecast_for(fit, units)
    except Fault as fault:
        message = fault.message.replace("left to fit", "left to score")
        raise type(fault)(
            f"in '{name.text}', {message}", "" if "$WHERE" in fault.hint else fault.hint, name.at
        ) from None
    # A new level of a random term is no obstacle.
    unseen = {key: labels for key, labels in unseen.items() if key in needed}
    new = [*(f"{key}({label})" for key in unseen for label in unseen[key]), *folds.unseen_levels(fit, units, forecast)]
    why = _why_unknown(new, "the fit") + ", or the response is out of range" * (not new)
    if not forecast.is_known.any():
        raise Fault(f"no unit of '{name.text}' can be scored: {why}", at=name.at)
    if lost := int(np.sum(~forecast.is_known)):
        yield Notice("unseen-levels", f"{counted(lost, 'unit')} of the file cannot be scored: {why}", {"levels": new})
    elif new:
        yield Notice("unseen-levels", why, {"levels": new})
    if left := [written(key) for key in wanted if key not in given]:
        message = f"the file has no {listed(left)}; any weight that needs it is taken as 1, and any random effect as 0"
        yield Notice("absent-columns", message)
    if model.where:
        message = f"every unit of the file is scored, not only those where {written(bare(model.where))}"
        yield Notice("where", message, kind="note")
    yield from new_units.beyond_the_knots(fit, units.data)
    singly = flag(command, "INDIVIDUALS", has_frequencies(fit)) and are_whole(units.prior)
    scores = Scores.of(fit, units, forecast, singly)
    yield from _report(glim, command, scores, f"validation on '{name.text}'", {"unscored": lost})


def _notes(scores: Scores) -> Iterator[str]:
    model = scores.fit.model
    if model.random:
        yield "a level of a random term has its estimated effect if the fit saw it, and else 0"
    if model.error.name in OTHER_ERRORS or model.features & {ZEROS, CONDITIONAL}:
        yield "the deviance is -2 log likelihood"
    elif model.error.estimates_k or model.error.estimates_power:
        yield f"the deviance depends on {'k' if model.error.estimates_k else 'the power'}; compare fits with that given"


def _report(glim: Interpreter, command: Command, scores: Scores, title: str, counts: Mapping[str, Any]) -> Results:
    fields, file = {key: round(count) for key, count in counts.items()}, text_option(command, "FILE")
    if ruled_out := round(scores.sums.ruled_out):
        rest, where = scores.deviance_of_the_rest, counted(ruled_out, "unit")
        message = f"the deviance is infinite, since at {where} the prediction ruled out what happened"
        message += "" if np.isnan(rest) else f"; that of the rest is {significant(rest, glim.digits)}"
        yield Notice("infinite-deviance", message, {"count": ruled_out, "deviance_of_the_rest": rest})
    panel = calibration_panel(scores) if file is not None or flag(command, "PLOT", True) else None
    if panel and file is None:
        yield deliver([panel], None)
    columns = [
        Column("units", "units", [round(scores.sums.units)], "integer"),
        Column("deviance", "mean deviance", [scores.deviance]),
        Column("mse", None if scores.fit.takes_times else "mean squared error", [scores.mse]),
        *(Column(key, _HEADINGS[key], [value]) for key, value in scores.rankings.items()),
    ]
    yield Table("validation", columns, title, list(_notes(scores)), digits=glim.digits, fields=fields)
    # A file that cannot be written must not cost the scores.
    if file is not None:
        if panel is None:
            raise Fault("some predictions are infinite, so there is no plot")
        yield deliver([panel], file)
