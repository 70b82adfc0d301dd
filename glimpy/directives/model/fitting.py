"""$FIT."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from glimpy.directives.model.methods import with_covariance
from glimpy.faults import Fault
from glimpy.formatting import listed, significant
from glimpy.interpreter.formulae import terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.after_fit import sandwich_size
from glimpy.models.comparison.comparable import other_change
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import covariance_in_force
from glimpy.models.fit.base import Fit, Request, Warn
from glimpy.models.fit.choosing import kind_for
from glimpy.models.responses.survival.survival_times import warnings_of_split, warnings_of_split_rates
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import GLIM_RULE, Covariance, Model
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.support.arrays import Floats
from glimpy.results import FitSummary, Notice, Result, Text
from glimpy.values.vectors import Vector, written
from glimpy.workspace import response_in_terms, sorted_labels
from glimpy.workspace.gathering import gather, probable_factors
from glimpy.workspace.history import Past, change
from glimpy.workspace.modes import CLASSIC_TOLERANCE
from glimpy.workspace.workspace import Workspace


@directive("Fit", "formula", slow=True)
def fit(glim: Interpreter, command: Command) -> Results:
    """$FIT [formula]

    Fits a model, and prints its deviance and degrees of freedom. With nothing it fits the constant alone, and
    with . the current formula again. A leading operator changes the current formula: +x adds a term and -x
    drops one. $HELP FORMULAE gives the operators, and $DISPLAY shows the results.

    $yvar y $error p $fit a : +x : -a $display e
    """
    workspace = glim.workspace
    workspace.declare(terms=terms_of(glim, command.arguments, workspace.model.terms), predictor="")
    return fit_current(glim, command)


def _earlier(workspace: Workspace) -> Fit | None:
    """The fit that the next may start from."""
    fit = workspace.state.fit
    return None if fit is None or fit.imputed_fits else fit


def _starting_eta(workspace: Workspace, frame: Frame) -> Floats | None:
    cycling, before = frame.model.cycling, _earlier(workspace)
    key = cycling.initial or ("%FV" if cycling.recycle and (before or "%FV" in workspace.names) else None)
    if key is None:
        return None
    given = workspace.vector(key).values
    means = frame.used(given / frame.totals) if len(given) == frame.length else np.array([np.nan])
    if np.isfinite(means).all():
        return frame.problem(Design([], frame.count)).starting_eta(means=means)
    if cycling.initial:
        raise Fault(
            f"the initial values {key} must have a value for each unit of the fit", "$INITIAL with nothing clears them."
        )
    return None


class _Progress:
    """Prints the cycles that $CYCLE asks for. In GLIM the last cycle's line is the fit's own, so where that is
    followed each line is held until the fit is seen to go on."""

    def __init__(self, glim: Interpreter, model: Model):
        self._glim, self._model = glim, model
        self._held: Text | None = None

    def watch(self, cycle: int, deviance: float) -> None:
        glim, model = self._glim, self._model
        self.release()
        shown = significant(deviance / (model.scale or 1), glim.digits + 1)
        glim.outlets.display.status = f", cycle {cycle}, deviance {shown}"
        if model.cycling.print_every and cycle % model.cycling.print_every == 0:
            text = f"{'scaled ' * bool(model.scale)}deviance = {shown} at cycle {cycle}"
            self._held = Text(text, "cycle", {"cycle": cycle, "deviance": deviance})
        if not glim.modes.release:
            self.release()

    def release(self, unless_cycle: int | None = None) -> None:
        held, self._held = self._held, None
        if held and held.fields["cycle"] != unless_cycle:
            self._glim.emit(held)


def _control(model: Model, digits: int, progress: _Progress) -> Control:
    precision = 10.0 ** -min(max(digits + 2, 6), 11)
    return Control(model.cycling.limit, model.method == "NEWTON", precision, None, progress.watch)


class _Host:
    """The session, as a kind of model sees it."""

    def __init__(self, glim: Interpreter, command: Command, progress: _Progress):
        self._glim, self._command, self._workspace, self._progress = glim, command, glim.workspace, progress

    def gather(self, model: Model, warn: Warn) -> Frame:
        return gather(self._workspace, model, warn)

    def vector(self, key: str) -> Vector | None:
        value = self._workspace.names.get(key)
        return value if isinstance(value, Vector) else None

    def set(self, key: str, values: Floats) -> None:
        self._workspace.set(key, Vector(values))

    def run(self, macro: str) -> None:
        self._progress.release()
        self._glim.call(macro, self._command)

    def hide_estimates(self, hidden: bool) -> None:
        self._workspace.estimates_pending = hidden

    def seed(self) -> int:
        return self._workspace.settings.draws[0][0]


def check_random_parameters(model: Model) -> None:
    """$RANDOM (IN=name) may come before $PARAMETER, and outlasts it, so its names are checked at each fit."""
    for name in (random.parameter for random in model.random if random.parameter):
        clearing = f"$RANDOM (IN={name}) with nothing clears its terms."
        if not model.predictor:
            message = f"$RANDOM has terms in {name}, but only a parameter of $NLFIT can have random effects"
            raise Unavailable(message, f"With $FIT, IN is MEAN, DISPERSION or ZEROS. {clearing}")
        if name not in (known := dict(model.parameters)):
            message = f"$RANDOM has terms in {name}, which is not a parameter of this predictor"
            raise Fault(message, f"Choose from {', '.join(known)}. {clearing}")


def _fitted(
    glim: Interpreter, command: Command, model: Model, warn: Warn, changed: Callable[[Frame], Frame] | None = None
) -> Fit:
    workspace = glim.workspace
    tolerance = model.cycling.tolerance or (CLASSIC_TOLERANCE if glim.modes.classic else None)
    progress = _Progress(glim, model)
    check_random_parameters(model)
    rule, host = {GLIM_RULE} if tolerance else set(), _Host(glim, command, progress)
    frame = kind_for(model.features | rule).gather(host, model, warn)
    frame = changed(frame) if changed else frame
    kind = kind_for(frame.features | rule)
    control = _control(model, glim.digits, progress)._replace(eta=_starting_eta(workspace, frame))
    try:
        new = kind.fit(
            Request(frame, control, _earlier(workspace), warn, tolerance, host, tell=glim.outlets.display.tell)
        )
        progress.release(unless_cycle=new.solution.cycles)
    finally:
        progress.release()
    if (covariance := covariance_in_force(model, model.covariance)) != Covariance():
        new = with_covariance(workspace, new, covariance)
    return new


def fitted_as_stated(glim: Interpreter, command: Command, model: Model) -> Fit:
    """Fits a model to the workspace's data, or to each of its imputations."""
    if model.imputation is None:
        return _fitted(glim, command, model, glim.warn)
    from glimpy.directives.model.pooled_fitting import fit_to_imputations

    return fit_to_imputations(glim, model, partial(_fitted, glim, command))


def fit_current(glim: Interpreter, command: Command) -> Iterator[Result]:
    """Fits the model as it is stated, and makes that the fit in hand."""
    workspace, before = glim.workspace, glim.workspace.state.fit
    new = fitted_as_stated(glim, command, workspace.model.as_fitted())
    workspace.adopt(new, workspace.model)
    yield summary(new, workspace.state.history, glim.digits, before)
    yield from cautions(glim, new)
    if new.imputed_fits:
        from glimpy.workspace.imputation.cautions import notices

        yield from notices(workspace, new)
    elif not (glim.in_macro or GLIM_RULE in new.chosen_by):
        yield from new.advice()
        yield from sandwich_size.notes(new)
    for name, count in probable_factors(new.frame) if glim.interactive and not glim.in_macro else ():
        if glim.first_mention(f"factor {name}"):
            message = (
                f"{name} has just {count} whole values, and is fitted as a slope; if they are groups, use "
                f"$FACTOR {name}"
            )
            yield Notice("probable-factor", message, kind="note")


def cautions(glim: Interpreter, fitted: Fit) -> Iterator[Notice]:
    """What must be said whenever a fit is taken in hand."""
    yield from fitted.warnings()
    yield from sorted_labels.warnings(fitted.frame)
    yield from response_in_terms.warnings(fitted.frame)
    if fitted.takes_times and (time := fitted.model.response):
        data, error = fitted.frame.data, fitted.model.error
        yield from warnings_of_split((time, data[time]), bool(error.entry), (error.status, error.competing), data)
    yield from warnings_of_split_rates(fitted.frame, glim.workspace.names)
    if (held := [written(bare(key)) for key in fitted.model.held_names]) and not glim.in_macro:
        yield Notice("held-terms", f"the effects of {listed(held)} are held, not estimated", {"terms": held}, "note")
    if fitted.model.where and not glim.in_macro:
        count, noun = fitted.frame.observations, "cases" if fitted.model.counts_cases else "units"
        message = f"fitted to the {count} {noun} where {written(bare(fitted.model.where))}"
        yield Notice("where", message, {"selected": count}, "note")


def summary(fitted: Fit, past: Past | None, digits: int, before: Fit | None = None) -> FitSummary:
    solution, model = fitted.solution, fitted.model
    deviance_change, df_change = change(past) or (None, None)
    change_in = None
    if before and (other := other_change(before, fitted)):
        (deviance_change, change_in), df_change = other, solution.df - before.solution.df
    return FitSummary(
        deviance=solution.deviance,
        df=solution.df,
        scale=fitted.shown_scale,
        units=fitted.frame.observations,
        cycles=solution.cycles,
        converged=solution.converged,
        scaled=fitted.is_scaled,
        iterative=fitted.is_iterative,
        change=deviance_change,
        df_change=df_change,
        df_adjusted=fitted.adjusted_df,
        theta=fitted.k if model.error.estimates_k else None,
        power=fitted.shape if model.error.estimates_power else None,
        change_in=change_in,
        imputations=len(fitted.imputed_fits) or None,
        digits=digits,
    )
