"""$DISPLAY, $EXTRACT and $RESIDUAL."""

from collections.abc import Callable

import numpy as np

from glimpy.directives.output.estimate_tables import (
    plain_estimates,
    random_effects,
    unaliased,
    with_references,
    with_tests,
)
from glimpy.directives.output.statement_text import listing_as_in_glim, model_text
from glimpy.faults import Fault, unequal_lengths
from glimpy.formatting import degrees, fixed, significant
from glimpy.interpreter.arguments import Items, flag, level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Name
from glimpy.models.fit.base import Fit
from glimpy.models.one_predictor.residuals import OF_SURVIVAL, RESIDUALS, standardised
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Notice, Table, Text
from glimpy.values.vectors import Vector
from glimpy.workspace.history import change
from glimpy.workspace.system_names import NAMES


def _deviance(glim: Interpreter, fit: Fit, level: float) -> Results:
    past, divisor = glim.workspace.state.history, fit.scale if fit.is_scaled else 1
    difference, deviance = change(past), fit.printed_deviance
    # As in GLIM 4, the deviance and its change share the decimals of the larger.
    largest = significant(max(abs(deviance), abs(difference[0] / divisor) if difference else 0), glim.digits)

    def shown(value: float) -> str:
        return significant(value, glim.digits) if "e" in largest else fixed(value, len(largest.partition(".")[2]))

    name, units = "Scaled deviance" if fit.is_scaled else "Deviance", fit.frame.observations
    lines = [f"{name} is {shown(deviance)} on {degrees(fit.solution.df)} d.f. from {units} observations"]
    if difference:
        lines.append(f"change is {shown(difference[0] / divisor)} for {degrees(difference[1])} d.f.")
    if past and fit.compares_by_deviance and not (past.nested or fit.model.penalty):
        lines.append("n.b. current and previous models are not necessarily nested")
    yield Text("\n".join(lines), "deviance", {"deviance": fit.solution.deviance, "df": fit.solution.df, "units": units})
    yield from fit.likelihood_tables(glim.digits)


def _lower_triangle(glim: Interpreter, fit: Fit, kind: str, title: str, matrix: Floats) -> Table:
    columns = [
        Column(label, str(j + 1), matrix[:, j], shown=dict.fromkeys(range(j), "")) for j, label in enumerate(fit.labels)
    ]
    parameters = Column("parameter", "parameter", fit.labels, "text")
    return Table(kind, [parameters, *columns], title, fit.notes(glim.digits)[:1], 1, glim.digits)


def _without_rounding(covariance: Floats, errors: Floats) -> Floats:
    return np.where(np.abs(covariance) < 1e-13 * np.outer(errors, errors), 0, covariance)


def _triangle(
    kind: str, title: str, matrix_of: Callable[[Floats], Floats]
) -> Callable[[Interpreter, Fit, float], Results]:
    def show(glim: Interpreter, fit: Fit, level: float) -> Results:
        matrix = matrix_of(_without_rounding(fit.covariance, np.nan_to_num(fit.standard_errors)))
        yield _lower_triangle(glim, fit, kind, title, matrix)

    return show


def _generalized_inverse(glim: Interpreter, fit: Fit, level: float) -> Results:
    if fit.model.penalty or not fit.compares_by_deviance:
        message = f"{fit.title} is not one weighted regression, so it has no inverse to show; V gives its covariances"
        yield Notice("no-inverse", message, kind="note")
        return
    root = np.where(np.isfinite(fit.estimates)[:, None], fit.solution.root[fit.shown], np.nan)
    matrix = _without_rounding(root @ root.T, np.linalg.norm(root, axis=1))
    yield _lower_triangle(glim, fit, "inverse", "generalized inverse of the information, for a scale of 1", matrix)


def _correlations(covariance: Floats) -> Floats:
    return np.asarray(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))


def _differences(covariance: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.add.outer(np.diag(covariance), np.diag(covariance)) - 2 * covariance, 0)))


def _residuals(glim: Interpreter, fit: Fit, level: float, rows: np.ndarray | None = None) -> Results:
    frame = fit.frame
    rows = np.arange(frame.length) if rows is None else rows
    rows = rows if frame.selected is None else rows[frame.selected[rows]]
    own = [column._replace(values=np.asarray(column.values)[rows]) for column in fit.residual_columns]
    columns = [Column("unit", "unit", rows + 1, "integer"), *own]
    yield Table("residuals", columns, digits=glim.digits)


def _picked_residuals(glim: Interpreter, fit: Fit, level: float) -> Results:
    picked = glim.workspace.vector("%RE").values
    if len(picked) != fit.frame.length:
        raise unequal_lengths("%RE", len(picked), "the fit", fit.frame.length)
    return _residuals(glim, fit, level, np.flatnonzero(np.abs(picked) > 0))


def _linear_predictor(glim: Interpreter, fit: Fit, level: float) -> Results:
    yield Text(f"linear predictor: {fit.model.formula_text}", "model")
    yield Table("predictor", [Column("eta", "linear predictor", fit.eta)], numbered=1, digits=glim.digits)


_LETTERS: dict[str, Callable[[Interpreter, Fit, float], Results]] = {
    "D": _deviance,
    "E": plain_estimates,
    "A": with_references,
    "U": unaliased,
    "P": with_tests,
    "V": _triangle("covariances", "covariances of the estimates", lambda covariance: covariance),
    "C": _triangle("correlations", "correlations of the estimates", _correlations),
    "S": _triangle("differences", "standard errors of differences between estimates", _differences),
    "T": _generalized_inverse,
    "R": _residuals,
    "W": _picked_residuals,
    "L": _linear_predictor,
    "H": random_effects,
}


@directive("Display", options="LEVEL", offers=" ".join([*_LETTERS, "M"]), slow=True)
def display(glim: Interpreter, command: Command) -> Results:
    """$DISPLAY [(level=0.95)] letters

    Shows the last fit. E estimates; P estimates with tests, limits, ratios, AIC and the null deviance; A with
    the reference levels too; U without the aliased; D the deviance, and any h-likelihoods; V covariances; C
    correlations; S standard errors of differences; T the generalized inverse of X'WX; R fitted values and
    Pearson residuals; W those where %RE is not 0; L the linear predictor; H random effects; M the model as
    now stated.

    $yvar y $error p $fit a + x $display d e
    """
    items, letters = Items(glim, command), ""
    while items or not letters:
        name = items.name("letters, such as E")
        if stray := [i for i, letter in enumerate(name.word) if letter not in (*_LETTERS, "M")]:
            raise Fault(
                f"{name.word[stray[0]]} is not a letter of $DISPLAY",
                f"Choose from {' '.join(_LETTERS)} M; $HELP DISPLAY explains them.",
                name.at + stray[0],
            )
        letters += name.word
    if letters.strip("M") or glim.workspace.model.response is None:
        glim.workspace.last_fit()
    level = level_option(glim.workspace, command)
    for letter in letters:
        if letter == "M":
            yield listing_as_in_glim(glim.workspace) if glim.modes.release else model_text(glim.workspace.model)
        else:
            yield from _LETTERS[letter](glim, glim.workspace.last_fit(), level)


@directive("EXTract")
def extract(glim: Interpreter, command: Command) -> None:
    """$EXTRACT system vectors

    Accepted for old programs, and never needed: each system vector is worked out when it is first used.

    $yvar y $fit x $extract %pe %vl $look %pe
    """
    items = Items(glim, command)
    for key, at in items.names():
        if key not in NAMES:
            glim.workspace.get(key, at)
    items.end()


@directive(
    "RESIdual",
    "assign",
    options="STANDARDISED STANDARDIZED STD",
    offers=" ".join((*RESIDUALS, *OF_SURVIVAL, "NORMALISED")),
    ours=True,
)
def residual(glim: Interpreter, command: Command) -> None:
    """$RESIDUAL [(standardised)] name = kind

    Keeps the last fit's residuals: DEVIANCE, PEARSON, RESPONSE, WORKING, WALD (on the canonical scale),
    MODIFIED (the deviance residual with its bias corrected) or QUANTILE (randomised for counts; see $SSEED).
    A survival time also has MARTINGALE and COXSNELL. Standardised ones are divided by the square root of the
    scale times one minus the leverage. NORMALISED residuals are Pearson's, freed of any correlation from $SERIAL
    and divided by the square root of the scale.

    $yvar y $error p $fit x $residual (standardised) d = deviance $look d %lv %cd
    """
    workspace, name = glim.workspace, command.arguments.name
    items, fit = Items(glim, command, command.arguments.items), workspace.last_fit()
    # The later kinds yield any abbreviation that they share.
    word = first.word if isinstance(first := items.peek(), Name) else ""
    normalised = "NORMALIZED" if "Z" in word else "NORMALISED"
    is_early = any(known.startswith(word) for known in RESIDUALS)
    kind = items.keyword(RESIDUALS if is_early else (*RESIDUALS, *OF_SURVIVAL, normalised), "kind of residual")
    items.end()
    uniforms = workspace.generator(0).random(fit.frame.length) if kind == "QUANTILE" else None
    values = fit.normalised_residuals if kind == normalised else fit.residuals(kind, uniforms)
    if any(flag(command, option) for option in command.shape.options):
        if kind in ("RESPONSE", "WORKING"):
            values = fit.pearson_residuals * (np.sign(fit.units.slope) if kind == "WORKING" else 1)
        values = standardised(fit, values * np.sqrt(fit.scales) if kind in ("QUANTILE", normalised) else values)
    workspace.define(workspace.key(name), Vector(np.asarray(values)), name.at)
