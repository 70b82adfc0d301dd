"""$ESTIMATE and $TEST."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from glimpy.directives.inference.derived_table import derived_table
from glimpy.faults import Fault, near_names
from glimpy.formatting import listed
from glimpy.interpreter.arguments import level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Expression, Name, String
from glimpy.models.after_fit.means.estimates import wald_figures
from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table
from glimpy.values.derivatives import Dual, differentiate
from glimpy.values.matching import nearest_places
from glimpy.workspace.workspace import whole_number


def _by_level_case(name: String, alike: list[str], labels: Sequence[str]) -> int:
    """Among parameters whose levels differ only in letter case. That of a vector's name still does not count."""
    levels = re.findall(r"\(.*?\)", name.text)
    if not (same := [label for label in alike if re.findall(r"\(.*?\)", label) == levels]):
        raise Fault(f"'{name.text}' could be any of {listed(alike)}", "Write the label's letters as they are.", name.at)
    return labels.index(same[0])


def at_estimates(
    glim: Interpreter, expression: Expression, estimates: Floats, given: Mapping[str, Floats] = {}
) -> Dual:
    """An expression at these values of the estimates, and of any `given` names, with its derivatives in the first."""
    fit, workspace = glim.workspace.last_fit(), glim.workspace
    first, labels = len(fit.hidden_labels), (*fit.hidden_labels, *fit.labels)
    places = {label.upper(): index for index, label in enumerate(labels)}

    def parameter(index: int) -> Dual:
        return Dual(np.float64(estimates[index]), {index: np.float64(1)})

    def leaf(node: Name | Call | String) -> Dual:
        if isinstance(node, Call) and workspace.key(node.name) == "%PE" and len(node.arguments) == 1:
            node = node.arguments[0] if isinstance(node.arguments[0], String) else node
            if isinstance(node, Call):
                index = glim.calculator.evaluate(node.arguments[0])
                return parameter(
                    whole_number(float(np.ravel(index)[-1]), "the index of %PE", 1, len(fit.labels), node.at)
                    - 1
                    + first
                )
        if isinstance(node, String):
            if np.isnan(place := nearest_places(labels, [node.text])[0]):
                if alike := [label for label in labels if label.upper() == node.text.upper()]:
                    place = _by_level_case(node, alike, labels)
                else:
                    hint = near_names(node.text.upper(), places)
                    raise Fault(f"the fit has no parameter '{node.text}'", hint, node.at)
            return parameter(int(place))
        if isinstance(node, Name) and node.word in fit.predictor.parameter_names:
            return parameter(places[node.word])
        if isinstance(node, Name) and (key := workspace.key(node)) in given:
            return Dual(given[key])
        value = glim.calculator.evaluate(node)
        if not isinstance(value, float):
            raise Fault("a vector cannot be used here", "Write the estimates as %PE(1), %PE(2) and so on.", node.at)
        return Dual(np.float64(value))

    return differentiate(expression, leaf)


def functions_of(glim: Interpreter, expressions: Sequence[Expression]) -> tuple[Floats, Floats]:
    """Each expression at the estimates, NaN if it is not estimable; and its derivatives in the coefficients."""
    fit = glim.workspace.last_fit()
    named = np.append(np.arange(len(fit.hidden_labels)), fit.places)
    finite = np.array(fit.reported.coefficients[named])
    finite[len(fit.hidden_labels) :][np.isfinite(fit.estimates)] = fit.estimates[np.isfinite(fit.estimates)]
    values, gradients = np.zeros(len(expressions)), np.zeros((len(expressions), len(fit.solution.coefficients)))
    for row, expression in enumerate(expressions):
        value, slopes, _ = at_estimates(glim, expression, finite)
        if not slopes:
            raise Fault(
                "this does not depend on the estimates", "Write them as %PE(1), %PE(2) and so on.", expression.at
            )
        values[row], gradients[row, named[list(slopes)]] = value, list(slopes.values())
        # A function is estimable if it stays the same along every move that leaves the fit the same.
        for move in fit.undetermined_moves(named[list(slopes)].tolist()):
            rounding = 1e-8 * (np.abs(gradients[row]) @ np.abs(move)) + 1e-13 * abs(value)
            if not abs(at_estimates(glim, expression, finite + move[named]).value - value) <= rounding:
                values[row] = math.nan
    return np.where(np.isfinite(values), values, np.nan), gradients


def texts_of(body: str) -> list[str]:
    """The text of each expression in a list of them."""
    texts, depth, quoted = [""], 0, False
    for character in " ".join(body.split()):
        quoted ^= character == "'"
        depth += 0 if quoted else (character == "(") - (character == ")")
        if character == "," and not depth and not quoted:
            texts.append("")
        else:
            texts[-1] += character if quoted else character.upper()
    return [text.strip() for text in texts]


@directive("EStimate", "expressions", options="LEVEL", ours=True)
def estimate(glim: Interpreter, command: Command) -> Results:
    """$ESTIMATE [(level=0.95)] expression, ...

    Any function of the estimates, with its standard error by the delta method, and limits. Write an estimate
    as %PE(2), or by its label as %PE('A(2)'), or by its name in $PARAMETER; %PE('SIGMA') is the log of a
    survival model's scale. Aliased or infinite estimates may be used in a combination that the data determine, such
    as the difference of two that run off together.

    $yvar r $error b n $fit x $estimate -%pe(1) / %pe(2), %exp(%pe('X'))
    """
    level = level_option(glim.workspace, command)
    fit, (values, gradients) = glim.workspace.last_fit(), functions_of(glim, command.arguments)
    figures = wald_figures(fit, values, fit.gradient_root(gradients), level)
    expressions = [Column("expression", "", texts_of(command.body()), "text")]
    yield derived_table(glim, expressions, figures, level, notes=fit.pooling_notes)


@directive("TESt", "expressions", ours=True)
def test(glim: Interpreter, command: Command) -> Results:
    """$TEST expression, ...

    Wald's test that functions of the estimates, written as for $ESTIMATE, are all 0: chi-square, or F where
    the scale is estimated. It uses the covariance that $COVARIANCE chose.

    $yvar y $error p $fit a + x $test %pe(2), %pe(3) $test %pe(2) - %pe(3)
    """
    fit = glim.workspace.last_fit()
    chi_square, df, denominator = fit.wald(*functions_of(glim, command.arguments))
    if math.isnan(chi_square) or not df:
        raise Fault(
            "this cannot be tested",
            "It depends on an aliased or infinite estimate, or contradicts itself, or the fit has no scale.",
        )
    statistic, p = significance.upper_tail(chi_square, df, denominator)
    is_f = math.isfinite(denominator)
    columns = [
        Column("statistic", "F" if is_f else "chi-square", [statistic]),
        Column("df", "d.f.", [df], "integer"),
        *(
            [Column("residual_df", "res. d.f.", [denominator], "integer" if denominator % 1 == 0 else "number")]
            if is_f
            else []
        ),
        Column("p", "p", [p], "p"),
        Column("chi_square", None, [chi_square]),
    ]
    title, count = f"Wald test that {' = '.join(texts_of(command.body()))} = 0", len(fit.imputed_fits)
    yield Table(
        "test", columns, title, [f"pooled over {count} imputations by the D1 method"] * bool(count), digits=glim.digits
    )
