"""The work of $BOOTSTRAP, and its report."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.directives.inference.functions_of_estimates import at_estimates, functions_of, texts_of
from glimpy.directives.resampling import options
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.arguments import flag, level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Expression, Name, walk
from glimpy.models.after_fit.resampling import groups, schemes
from glimpy.models.after_fit.resampling.replicates import (
    SYSTEM_NAMES,
    Replicates,
    named_columns,
    other_parameters,
    replicate,
)
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import ADJUST, AVERAGE, PENALTY, PRODUCTS, SMOOTH
from glimpy.numeric.resampling.percentiles import PercentileSummary, fewest_resamples, percentile_summary
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Table
from glimpy.workspace.system_names import NAMES

_FEW = 20
"""With fewer units or clusters than this, 95% percentile limits cover under 92% even for a Normal mean."""
_NO_BIAS = 1e-12
"""A relative bias below this is only the rounding of the mean, and is shown as 0."""
_NOTES = {
    PENALTY: "these show how the shrunken estimates vary; they are not confidence limits for the true effects",
    SMOOTH: "each resample keeps the knots of a smooth, and chooses its smoothness afresh",
    PRODUCTS: "each resample has its own scores, and the estimate of a %MULT changes sign if they are reversed",
}


class _Statistic(NamedTuple):
    """One with no finite estimate has no spread, and `shown` says why."""

    label: str
    estimate: float
    spread: PercentileSummary
    shown: str = ""

    @classmethod
    def of(cls, label: str, estimate: float, values: Floats, level: float, shown: str = "") -> "_Statistic":
        return cls(
            label, estimate, percentile_summary(values[: 0 if shown or math.isinf(estimate) else None], level), shown
        )

    @property
    def has_limits(self) -> bool:
        return math.isfinite(self.estimate) and not self.shown


def _by_design(glim: Interpreter, command: Command, fit: Fit) -> tuple[schemes.Scheme, str]:
    survey, design = fit.model.survey, fit.frame.survey_design
    assert survey and design
    for name in ("BY", "INDIVIDUALS", "PARAMETRIC"):
        if option := command.options.get(name):
            raise Fault(f"{name} would ignore the design of $SURVEY", "Leave it out, to resample the PSUs.", option.at)
    if survey.lonely in (ADJUST, AVERAGE) and (design.sizes == 1).any():
        raise Fault("a stratum with only one PSU cannot be resampled", "Merge it with a similar one by $MAP.")
    if design.df < _FEW:
        glim.warn(Notice("few-resampled", f"limits from a design with only {design.df} d.f. are not reliable"))
    what = f"of the {design.sizes.sum()} {'PSUs' if survey.psu else 'units'}"
    within = f" within {len(design.sizes)} strata" * (len(design.sizes) > 1)
    return schemes.DesignBootstrap(schemes.with_fixed_coding(fit.frame), design), what + within


def _scheme(glim: Interpreter, command: Command, fit: Fit) -> tuple[schemes.Scheme, str]:
    """With what it draws, in words."""
    frame = fit.frame
    if frame.model.survey:
        return _by_design(glim, command, fit)
    if flag(command, "PARAMETRIC"):
        if option := command.options.get("BY") or command.options.get("INDIVIDUALS"):
            raise Fault("(parametric) draws from the model, and resamples nothing", "Leave one option out.", option.at)
        return schemes.ParametricBootstrap.of(fit), "from the fitted model"
    together = options.groups_option(glim, command, fit)
    if together is None or (frame.model.serial and "BY" not in command.options):
        together = groups.outermost_random(frame)
    if options.individuals_option(command, fit, together):
        scheme, what = schemes.of_individuals(fit)
        if frame.model.has_prior_weights and frame.weights_divide_scale:
            message = (
                "(individuals) takes each weight to count that many units, but in the fit it divides the scale, so "
                "these limits are not the fit's; if the weights are counts, fit with $WEIGHT (cases)"
            )
            glim.warn(Notice("weights-as-counts", message))
        return scheme, f"of the {what}"
    size, noun = (together.size, f"levels of {together.name}") if together else (frame.count, "units")
    if size < 2:
        raise Fault("the fit has only one unit to resample", "Try (individuals) or (parametric).")
    if not together and groups.is_contingency_table(frame):
        message = (
            f"this resamples the {size} cells of a table, as if they were a sample of cells; "
            "to resample what they count, use (individuals) or (parametric)"
        )
        glim.warn(Notice("resampled-cells", message))
    elif size < _FEW:
        has_trials = not together and frame.family.has_trials and frame.used(frame.totals).max() > 1
        instead = "; (individuals) resamples their trials" if has_trials else ""
        glim.warn(Notice("few-resampled", f"limits from only {size} {noun} are not reliable{instead}"))
    return schemes.ClusterBootstrap.of(fit, together), f"of the {size} {noun}"


def _of_estimates(fit: Fit, found: Replicates, level: float) -> list[_Statistic]:
    columns = found.estimates.T[len(fit.hidden_labels) :]
    return [
        _Statistic.of(label, estimate, values, level, "aliased" if aliased else "undetermined" * math.isnan(estimate))
        for label, estimate, values, aliased in zip(fit.labels, fit.estimates, columns, fit.aliased)
    ]


def _of_others(fit: Fit, found: Replicates, level: float) -> list[_Statistic]:
    """Without any that is fixed."""
    return [
        _Statistic.of(label, estimate, values, level, "undetermined" * math.isnan(estimate))
        for (label, estimate), values in zip(other_parameters(fit).items(), found.others.T)
        if not (label == "PHI" and np.all(np.isnan(values) | (values == estimate)))
    ]


def _names_of_the_fit(glim: Interpreter, expression: Expression) -> set[str]:
    """The system names in it that change from one resample to the next, besides %PE."""
    found = set()
    for node in walk(expression):
        name = node.name if isinstance(node, Call) else node
        if isinstance(name, Name) and (key := glim.workspace.key(name)) in NAMES and NAMES[key].of_fit:
            if key not in (*SYSTEM_NAMES, "%PE", "%PL"):
                hint = f"It can use %PE, {listed(SYSTEM_NAMES)}. To hold a value fixed, $CALCULATE a scalar from it."
                raise Fault(f"the resamples do not keep their own values of {key}", hint, name.at)
            found.add(key)
    return found & SYSTEM_NAMES.keys()


def _value(glim: Interpreter, expression: Expression) -> float:
    estimates = np.zeros(len(named_columns(glim.workspace.last_fit())))
    found = at_estimates(glim, expression, estimates)
    is_of_names = _names_of_the_fit(glim, expression) and not found.slopes
    return float(found.value if is_of_names else functions_of(glim, [expression])[0][0])


def _of_expression(glim: Interpreter, expression: Expression, found: Replicates, labels: list[str]) -> Floats:
    given = {label: values for label, values in zip(labels, found.others.T) if label in SYSTEM_NAMES}
    return found.values_of(lambda estimates: np.asarray(at_estimates(glim, expression, estimates, given).value))


def report(glim: Interpreter, command: Command, count: int, expressions: Sequence[Expression]) -> Results:
    fit, level = options.refittable_fit(glim), level_option(glim.workspace, command)
    if not fit.solution.converged:
        raise Fault("the fit did not converge, so it has no estimates to resample", "$CYCLE allows more cycles.")
    if not (fit.labels or fit.hidden_labels):
        raise Fault(
            "the fit has no estimates to give limits for", "$EFFECTS gives a smooth's." * bool(fit.smooth_terms)
        )
    limits.LENGTH.check(count * (len(fit.labels) + len(fit.hidden_labels)), "Ask for fewer resamples.")
    names = {key for expression in expressions for key in _names_of_the_fit(glim, expression)}
    values, labels = [_value(glim, expression) for expression in expressions], list(other_parameters(fit, names))
    (scheme, what), seed = _scheme(glim, command, fit), int(glim.workspace.generator(0).integers(2**63))
    found = replicate(fit, scheme, count, seed, options.progress_of(glim, count, "resamples"), names)
    failed, separated = len(found.failures), int(found.is_separated.sum())
    if failed == count:
        raise Fault(f"every resample failed: {options.commonest(found.failures)}")
    texts = texts_of(re.sub(r"^(%*\w[\w.]*|\.\d+)\s*,?", "", command.body()))
    statistics = [
        _Statistic.of(
            text, value, _of_expression(glim, expression, found, labels), level, "not estimable" * math.isnan(value)
        )
        for text, value, expression in zip(texts, values, expressions)
    ] or _of_estimates(fit, found, level)
    others = [] if expressions else _of_others(fit, found, level)
    yield from _warnings(found, statistics, others, level)
    title = f"{100 * level:g}% percentile limits from {count} resamples {what}"
    fields = {"method": "bootstrap", "level": level, "resamples": count, "failed": failed, "separated": separated}
    kind, key = ("derived", "expression") if expressions else ("intervals", "parameter")
    notes = [note for feature, note in _NOTES.items() if feature in fit.model.features]
    yield Table(kind, _columns(key, statistics, count), title, notes, digits=glim.digits, fields=fields)
    if others:
        table = Table("variance_intervals", _columns(key, others, count), digits=glim.digits, fields=fields)
        yield replace(table, title="the other parameters; a dispersion is not on the log scale")


def _columns(key: str, statistics: list[_Statistic], count: int) -> list[Column]:
    labels, estimates = [own.label for own in statistics], np.array([own.estimate for own in statistics])
    means, errors, lower, upper, counts, infinite = np.array([own.spread for own in statistics]).reshape(-1, 6).T
    blank = {row: "" for row, own in enumerate(statistics) if not own.has_limits}
    has_lost = any(own.has_limits and own.spread.known < count for own in statistics)
    return [
        Column(key, key if key == "parameter" else "", labels, "text"),
        Column(
            "estimate", "estimate", estimates, shown={i: own.shown for i, own in enumerate(statistics) if own.shown}
        ),
        Column("bias", "bias", np.where(np.isclose(means, estimates, _NO_BIAS, 0), 0, means - estimates), shown=blank),
        Column("se", "s.e.", errors, shown=blank),
        Column("lower", "lower", lower, shown=blank),
        Column("upper", "upper", upper, shown=blank),
        Column("resamples", "resamples" if has_lost else None, counts.astype(int), "integer", blank),
        Column("infinite", "infinite" if infinite.any() else None, infinite.astype(int), "integer", blank),
    ]


def _warnings(found: Replicates, main: list[_Statistic], others: list[_Statistic], level: float) -> Iterator[Notice]:
    count, failed = len(found.estimates), len(found.failures)
    doubt = "the limits are those of the rest, and may be too narrow or off centre"
    if failed:
        message = f"{failed} of {count} resamples failed ({options.commonest(found.failures)}); {doubt}"
        yield Notice("failed-resamples", message, {"resamples": failed})
    if separated := int(found.is_separated.sum()):
        message = (
            f"in {separated} of {count} resamples some estimate is infinite, as in separation; "
            "they keep their place in the order, so a limit or s.e. may be infinite"
        )
        yield Notice("separated-resamples", message, {"resamples": separated})
    given = [own for own in (*main, *others) if own.has_limits]
    if lost := {own.label: missed for own in given if (missed := count - failed - own.spread.known)}:
        names = listed(f"{label} in {missed}" for label, missed in lost.items())
        message = f"some resamples give no value, as when they lack a level: {names}; {doubt}"
        yield Notice("undetermined-resamples", message, {"parameters": list(lost)})
    if without := [own.label for own in main if not own.has_limits and own.shown != "aliased"]:
        message = f"the fit itself has no finite value for {listed(without)}, so resampling gives no limits"
        yield Notice("not-estimable", message, {"parameters": without})
    if min((own.spread.known for own in given), default=count) < fewest_resamples(level):
        message = (
            f"{100 * level:g}% limits need {fewest_resamples(level)} resamples or more; these are only the extremes"
        )
        yield Notice("few-resamples", message)
