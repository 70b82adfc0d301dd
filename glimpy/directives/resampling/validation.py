"""The work of $VALIDATE, and its report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.directives.output.pictures import picture
from glimpy.directives.resampling import options
from glimpy.directives.resampling.calibration import calibration_panel
from glimpy.directives.resampling.selection import Selection, selection_for
from glimpy.directives.scoring.file_units import faults_at, open_file, steps_of, values_with_new_levels
from glimpy.faults import Fault
from glimpy.formatting import counted, listed, significant
from glimpy.interpreter.arguments import flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.models.after_fit.resampling import attached_folds, folds, other_units
from glimpy.models.after_fit.resampling.groups import Groups, has_frequencies
from glimpy.models.after_fit.resampling.scores import Scores, has_concordance
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import crossed
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import are_whole
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import CENSOR, CONDITIONAL, MASSES, TRUNCATE, ZEROS
from glimpy.models.unavailable import NOT_IN_MEMORY
from glimpy.numeric.support.arrays import Bools
from glimpy.results import Column, Notice, Table
from glimpy.values.vectors import written

_USUAL_FOLDS = 10
_FEW_IN_A_STRATUM = 5
"""A unit is n/(n - 1) times as far from the mean of the other units of its stratum as from the mean of all n."""
_NEAR_CHANCE = {"auc": 0.55, "gini": 0.02}
_HEADINGS = {"auc": "AUC", "gini": "Gini", "concordance": "concordance"}


class _Plan(NamedTuple):
    """The `size` units, individuals or groups, which `noun` names, are assigned to this many `folds`."""

    singly: bool
    size: int
    noun: str
    folds: int

    @property
    def text(self) -> str:
        each = f"{self.size} {self.noun}"
        return f"leaving out each of {each}" if self.folds == self.size else f"in {self.folds} folds of {each}"


def _plan(command: Command, fit: Fit, groups: Groups | None, asked: int | None, at: int) -> _Plan:
    frame, model = fit.frame, fit.model
    singly, prior = options.individuals_option(command, fit, groups), frame.used(frame.prior)
    if singly and model.is_sampled:
        raise Fault("sampling weights do not count individuals that were observed", "Leave out (individuals).")
    # Cases that are written out have a row each already.
    singly = singly and not frame.is_written_out
    if singly and not (are_whole(prior) and prior.max() > 1):
        raise Fault("individuals are counted by whole weights, and this fit has none", "Leave out (individuals).")
    size = round(prior.sum()) if singly else groups.size if groups else frame.count
    noun = "cases" if model.counts_cases and size == frame.observations else "individuals" if singly else "units"
    noun = f"levels of {groups.name}" if groups and groups.name else noun
    count = asked or min(_USUAL_FOLDS, size)
    if not 2 <= count <= size:
        message = f"{max(count, 2)} folds need as many {noun}, and the fit has {size}"
        raise Fault(message, f"{size} folds leave out one at a time." * (size > 1), at)
    return _Plan(singly, size, noun, count)


class _Outcome(NamedTuple):
    """There is no `plan` if no unit to be scored is in the fit."""

    plan: _Plan | None
    trials: list[folds.Trial]
    scored: folds.Scored


def _are_frequencies(command: Command, fit: Fit, plan: _Plan | None) -> bool:
    if fit.model.counts_cases or fit.model.is_sampled:
        return fit.model.counts_cases
    return plan.singly if plan else flag(command, "INDIVIDUALS", has_frequencies(fit))


def _dealt(glim: Interpreter, command: Command, fit: Fit, asked: int | None, at: int) -> tuple[_Plan, list[folds.Fold]]:
    frame, groups = fit.frame, options.groups_option(glim, command, fit)
    if groups is None and frame.is_written_out and not flag(command, "INDIVIDUALS", True):
        groups = Groups("", crossed([frame.units_of(np.arange(frame.count))]))
    plan, generator = _plan(command, fit, groups, asked, at), glim.workspace.generator(0)
    if plan.singly:
        return plan, folds.folds_of_individuals(frame, plan.folds, generator)
    return plan, folds.folds_of_groups(frame, groups.codes if groups else np.arange(plan.size), plan.folds, generator)


def _in_memory(
    glim: Interpreter, command: Command, fit: Fit, selection: Selection | None, asked: int | None, at: int
) -> _Outcome:
    frame, plan, dealt, trials, beyond = fit.frame, None, list[folds.Fold](), list[folds.Trial](), list[folds.Trial]()
    chosen = None if selection is None else selection.inside
    if chosen is None or chosen.any():
        plan, dealt = _dealt(glim, command, fit, asked, at)
        dealt = [fold for fold in dealt if chosen is None or chosen[fold.rows].any()]
        trials = folds.cross_validate(fit, dealt, options.progress_of(glim, len(dealt), "folds"))
        _check_not_all_failed(trials)
    if selection and selection.outside:
        dealt.append(folds.fold_outside(frame, selection.outside))
        beyond, chosen = [folds.trial_of(fit, dealt[-1].rows)], selection.inside | selection.outside.is_used
    are_frequencies = _are_frequencies(command, fit, plan)
    return _Outcome(plan, trials, folds.scored(fit, dealt, trials + beyond, chosen, are_frequencies))


def _attached(
    glim: Interpreter, command: Command, fit: Fit, selection: Selection | None, asked: int | None, at: int
) -> _Outcome:
    frame, plan, scored, trials = fit.frame, None, folds.Scored(), list[folds.Trial]()
    chosen = None if selection is None else selection.inside
    if chosen is None or chosen.any():
        groups, vector, labels = options.attached_groups_option(glim, command, fit) or (None, None, None)
        plan, generator = _plan(command, fit, groups, asked, at), glim.workspace.generator(0)
        if vector is None or labels is None:
            held = attached_folds.folds_of_units(frame, plan.singly, plan.folds, generator)
        else:
            held = attached_folds.folds_of_groups(frame, vector, labels, plan.folds, generator)
        progress, are_frequencies = options.progress_of(glim, plan.folds, "folds"), _are_frequencies(command, fit, plan)
        scored, trials = attached_folds.cross_validate(frame, held, chosen, are_frequencies, progress)
        _check_not_all_failed(trials)
    if selection and (outside := selection.outside):
        weights = np.where(outside.is_used, frame.prior if outside.model.is_sampled else outside.stated_weights, 0.0)
        scored = scored.joined(attached_folds.scored_by(fit, weights, _are_frequencies(command, fit, plan)))
    return _Outcome(plan, trials, scored)


def _check_not_all_failed(trials: list[folds.Trial]) -> None:
    if all(failures := [trial.failure for trial in trials]):
        raise Fault(f"every fold failed: {options.commonest(failures)}", "More folds leave more units to fit to.")


def _size(frame: Frame, chosen: Bools, are_frequencies: bool) -> float:
    return float(np.where(chosen, frame.stated_weights if are_frequencies else 1.0, 0.0).sum())


def _remarks(fit: Fit, plan: _Plan, scores: Scores) -> Iterator[Notice]:
    for key, value in scores.rankings.items():
        if value < _NEAR_CHANCE.get(key, 0):
            message = (
                f"the {_HEADINGS[key]} of so weak a model is too low, perhaps far below chance, since leaving out high "
                "responses lowers their own predictions; judge it by the deviance"
            )
            yield Notice("pooled-ranking", message, kind="note")
    if fit.takes_times and fit.coding.absorbed and not plan.noun.startswith("levels"):
        strata = Groups.of(fit.frame, fit.coding.absorbed)
        if np.median(np.bincount(strata.codes)[strata.codes]) < _FEW_IN_A_STRATUM:
            message = (
                "most units are in strata so small that splitting them between folds exaggerates the differences "
                f"within them; keep them whole, as with (by={fit.coding.absorbed[0]})"
            )
            yield Notice("small-strata", message)


def by_folds(glim: Interpreter, command: Command, asked: int | None, at: int) -> Results:
    fit = options.refittable_fit(glim)
    validate, selection = _in_memory if fit.frame.census is None else _attached, selection_for(glim, fit)
    plan, trials, (scores, lost, unseen) = validate(glim, command, fit, selection, asked, at)
    failures, separated = [t.failure for t in trials if t.failure], sum(t.is_separated for t in trials)
    why = _why_unknown(unseen, "the fit to the other folds" if plan else "the fit")
    if scores is None:
        raise Fault(f"no unit can be scored: {why}")
    if failures:
        message = f"{len(failures)} of {len(trials)} folds failed, so their units are not scored: "
        yield Notice("failed-folds", message + options.commonest(failures), {"folds": len(failures)})
    if separated:
        message = f"in {separated} of {len(trials)} folds some estimate is infinite, as in separation"
        yield Notice("separated-folds", message, {"folds": separated})
    if lost.number:
        message = f"{counted(lost.number, 'unit')} cannot be scored ({lost.text}): {why}"
        yield Notice("unseen-levels", message, {"units": lost.rows + 1, "levels": list(unseen)})
    are_frequencies = _are_frequencies(command, fit, plan)
    total = _size(fit.frame, selection.inside if selection else fit.frame.is_used, are_frequencies)
    if selection and selection.outside:
        total += _size(selection.outside, selection.outside.is_used, are_frequencies)
    counts = {"unscored": total - scores.sums.units}
    if plan:
        yield from _remarks(fit, plan, scores)
        counts = {"folds": plan.folds, "failed": len(failures), "separated": separated} | counts
    elif asked or "BY" in command.options:
        yield Notice("where", "the fit has seen none of the units selected, so it needs no folds", kind="note")
    yield from _report(glim, command, fit, scores, _title(plan, selection), counts)


def _title(plan: _Plan | None, selection: Selection | None) -> str:
    where = f"the units {selection.where}" if selection else ""
    if plan is None:
        return f"validation on {where}, which are outside the fit"
    others = "; those outside the fit are predicted by the fit itself" if selection and selection.outside else ""
    return f"cross-validation, {plan.text}" + f", scoring {where}{others}" * bool(where)


def _why_unknown(unseen: Sequence[str], fit: str) -> str:
    if unseen:
        return f"{fit} never saw {listed(unseen)}"
    return f"{fit} has no such combination of levels, or no finite estimates to go by"


def on_a_file(glim: Interpreter, command: Command, name: String) -> Results:
    fit = options.refittable_fit(glim)
    model, (needed, wanted) = fit.model, other_units.vectors_wanted(fit)
    if option := command.options.get("BY"):
        raise Fault("a file is scored whole, so it has no folds to keep groups in", "Leave out (by=...).", option.at)
    with faults_at(name):
        reader, (rows,), _ = open_file(glim, command, name, steps_of(fit, wanted))
        if absent := [key for key in needed if key not in reader.available]:
            hint = reader.why_absent(absent) or "It needs the response, and every other vector of the model."
            raise Fault(f"'{name.text}' has no column {listed(list(map(written, absent)))}", hint)
        given, unseen = values_with_new_levels(reader, rows, [key for key in wanted if key != model.response])
    yield from reader.tally.notices()
    try:
        units = other_units.frame_of_test_set(fit, given, glim.warn)
        forecast = folds.forecast_for(fit, units)
    except Fault as fault:
        message = fault.message.replace("left to fit", "left to score")
        raise type(fault)(
            f"in '{name.text}', {message}", "" if "$WHERE" in fault.hint else fault.hint, name.at
        ) from None
    # A new level of a random term is no obstacle.
    unseen = {key: labels for key, labels in unseen.items() if key in needed or key not in wanted}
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
    yield from new_units.extrapolation_warnings(fit, units.data)
    scores = Scores.of(fit, units, forecast, _are_frequencies(command, fit, None) and are_whole(units.prior))
    lost = round(float(units.cases[~forecast.is_known].sum()))
    yield from _report(glim, command, fit, scores, f"validation on '{name.text}'", {"unscored": lost})


def _notes(fit: Fit, scores: Scores) -> Iterator[str]:
    model = fit.model
    if has_concordance(fit) and scores.lifetimes is None:
        yield f"the concordance {NOT_IN_MEMORY}"
    if model.masses:
        yield "predictions average over the masses, with a group's posterior probabilities if the fit saw it"
    elif model.all_random:
        yield "a level of a random term has its estimated effect if the fit saw it, and else 0"
    if not fit.scores_means:
        yield "with these limits on the response, only the deviance can be scored"
    elif model.truncation:
        yield "each response is set beside the mean of those that could have been seen"
    if model.error.has_own_likelihood or model.features & {ZEROS, CONDITIONAL, CENSOR, TRUNCATE, MASSES}:
        yield "the deviance is -2 log likelihood"
    elif model.error.estimates_k or model.error.estimates_power:
        yield f"the deviance depends on {'k' if model.error.estimates_k else 'the power'}; compare fits with that given"


def _report(
    glim: Interpreter, command: Command, fit: Fit, scores: Scores, title: str, counts: Mapping[str, Any]
) -> Results:
    fields, file = {key: round(count) for key, count in counts.items()}, text_option(command, "FILE")
    if ruled_out := round(scores.sums.ruled_out):
        rest, where = scores.deviance_of_the_rest, counted(ruled_out, "unit")
        message = f"the deviance is infinite, since at {where} the prediction ruled out what happened"
        message += "" if np.isnan(rest) else f"; that of the rest is {significant(rest, glim.digits)}"
        yield Notice("infinite-deviance", message, {"count": ruled_out, "deviance_of_the_rest": rest})
    panel = calibration_panel(fit, scores) if file is not None or flag(command, "PLOT", True) else None
    if panel and file is None:
        yield picture(glim, command, [panel], None)
    columns = [
        Column("units", "units", [round(scores.sums.units)], "integer"),
        Column("deviance", "mean deviance", [scores.deviance]),
        Column("mse", None if fit.takes_times or not fit.scores_means else "mean squared error", [scores.mse]),
        *(Column(key, _HEADINGS[key], [value]) for key, value in scores.rankings.items()),
    ]
    yield Table("validation", columns, title, list(_notes(fit, scores)), digits=glim.digits, fields=fields)
    # A file that cannot be written must not cost the scores.
    if file is not None:
        if panel is None:
            reason = "some predictions are infinite" if fit.scores_means else "only the deviance can be scored"
            raise Fault(f"{reason}, so there is no plot")
        yield picture(glim, command, [panel], file)
