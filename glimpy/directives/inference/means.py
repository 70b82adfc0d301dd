"""$MEANS."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from glimpy import limits
from glimpy.directives.data.tabulating import level_column
from glimpy.directives.inference.derived_table import derived_table, wald_figures
from glimpy.directives.inference.outcomes import OPTIONS, outcome_columns, outcome_text, repeated, times_option
from glimpy.directives.inference.predicting import every_combination, predictable_fit
from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.interpreter.arguments import Items, choice_option, flag, level_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.numeric.inference.multiple_comparisons import ADJUSTMENTS, adjusted_p, simultaneous_critical_values
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table
from glimpy.values.vectors import Vector


def cells_of(fit: Fit, keys: list[str]) -> dict[str, Floats]:
    return every_combination({key: new_units.seen_levels(fit, key).values for key in keys})


def cell_columns(fit: Fit, cells: dict[str, Floats]) -> list[Column]:
    return [level_column(key, Vector(values, fit.frame.data[key].frozen_factor())) for key, values in cells.items()]


def cell_names(columns: list[Column]) -> list[str]:
    texts = [
        [f"{column.key}({value if isinstance(value, str) else brief(value)})" for value in column.as_list()]
        for column in columns
    ]
    return [".".join(parts) for parts in zip(*texts)]


_ALLOWANCES = {
    "TUKEY": "limits and p allow for comparing {means} means, by Tukey's method",
    "HOLM": "p allows for {pairs} comparisons by Holm's method, and the limits by Bonferroni's",
    "BONFERRONI": "limits and p allow for {pairs} comparisons, by Bonferroni's method",
}


def _differences(
    glim: Interpreter, fit: Fit, names: list[str], values: Floats, gradients: Floats, level: float, method: str
) -> Table:
    limits.NAMES.check(math.comb(len(values), 2), "Compare fewer means.")
    first, second = np.array(list(combinations(range(len(values)), 2))).T
    if fit.model_covariance:
        # A difference is judged afresh, since a robust covariance may give errors for two means and none for it.
        roots = fit.gradient_root(gradients[second] - gradients[first])
    else:
        roots = fit.gradient_root(gradients)
        roots = roots[second] - roots[first]
    differences, errors, df = values[second] - values[first], np.linalg.norm(roots, axis=1), fit.df_of_each(roots)
    tested = ~np.isnan(differences / errors)
    counts = {"means": len({*first[tested], *second[tested]}), "pairs": int(tested.sum())}
    reach = errors * simultaneous_critical_values(level, df, counts["means"], counts["pairs"], method)
    labels = Column("difference", "", [f"{names[j]} - {names[i]}" for i, j in zip(first, second)], "text")
    figures = [differences, errors, differences - reach, differences + reach]
    notes = [_ALLOWANCES[method].format(**counts)] if method in _ALLOWANCES and not fit.why_no_errors else []
    table = derived_table(glim, [labels], figures, level, "differences", notes)
    p = Column(
        "p", None if fit.why_no_errors else "p", adjusted_p(differences / errors, df, counts["means"], method), "p"
    )
    return replace(table, columns=[*table.columns, p], fields={"adjust": method.lower()})


@directive(
    "MEAns",
    options="LEVEL PAIRS PAIRWISE DIFFERENCES WEIGHTED ADJUST " + OPTIONS,
    offers="factors",
    ours=True,
    slow=True,
)
def means(glim: Interpreter, command: Command) -> Results:
    """$MEANS [(pairs) (adjust=tukey) (weighted) (times=1,2) (level=0.95)] a;b

    Standardised means (Lane and Nelder, 1982): for each cell, the average prediction if every unit of the fit
    were in that cell, keeping its other values and its offset. They are on the scale of the response.
    (weighted) averages by prior weight and binomial total. (pairs) adds the difference between each two, and
    adjust=TUKEY, HOLM or BONFERRONI makes their limits and p allow for their number.

    A response of categories has the probability of each. A survival time has the median of its standardised curve,
    or with (times=...) the chance of surviving that long. After a Cox fit, a median's limits are the times at which
    those of the curve come down to one half.

    $yvar y $error p $fit a + x $means (pairs adjust=tukey) a
    """
    fit, items, level = predictable_fit(glim), Items(glim, command), level_option(glim.workspace, command)
    keys, method = items.names(), choice_option(command, "ADJUST", ADJUSTMENTS)
    # A factor that is only in a polynomial, such as a<2>, is among the variates.
    factors = [key for group in fit.predictor.inputs() for key in group if fit.frame.data[key].factor]
    items.end()
    for key, at in keys:
        if key not in factors:
            hint = f"It has {listed(factors) or 'no factor'}; $PREDICT takes variates."
            raise Fault(f"{key} is not a factor of the fixed model", new_units.hint_on_origins(fit, key) or hint, at)
    cells = cells_of(fit, [key for key, _ in keys])
    yield from new_units.related_vector_warnings(fit, cells)
    weights = fit.frame.used(fit.frame.weights) if flag(command, "WEIGHTED") else fit.unit_counts
    outcomes, each_cell = fit.outcomes(times_option(glim, command)), list(zip(*cells.values())) or [()]
    shares = weights / weights.sum()
    asked = [(dict(zip(cells, cell)), shares, outcome) for cell in each_cell for outcome in outcomes]
    found = [fit.standardised_mean(*question) for question in asked]
    values, gradients = np.array([value for value, _ in found]), np.array([gradient for _, gradient in found])
    leading = [*repeated(cell_columns(fit, cells), len(outcomes)), *outcome_columns(fit, outcomes, len(each_cell))]
    figures, name = wald_figures(fit, values, fit.gradient_root(gradients), level), outcome_text(fit, outcomes[0])
    for row, question in enumerate(asked):
        if own_limits := fit.standardised_limits(*question, level):
            figures[2][row], figures[3][row] = own_limits
    title = f"standardised {name.replace('mean of', 'means of', 1)}"
    yield derived_table(glim, leading, figures, level, title, fit.prediction_notes)
    if (method or any(flag(command, option) for option in ("PAIRS", "PAIRWISE", "DIFFERENCES"))) and len(each_cell) > 1:
        names = cell_names(cell_columns(fit, cells))
        for place, outcome in enumerate(outcomes):
            own = slice(place, None, len(outcomes))
            table = _differences(glim, fit, names, values[own], gradients[own], level, method or "NONE")
            yield replace(table, columns=[*outcome_columns(fit, [outcome], len(table)), *table.columns])
