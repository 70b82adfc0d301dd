"""The SELECT statement: a model's prediction equation, with the checks that leave a row without a prediction."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.models.sql import text
from glimpy.files.models.sql.columns import Columns
from glimpy.files.models.sql.links import mean_at, one_less_exp
from glimpy.files.models.sql.terms import Terms
from glimpy.files.models.sql.text import NULL, ONE, ZERO, case, number, product, total
from glimpy.models.fitted import outcome_functions as functions
from glimpy.models.fitted.link_equation import LinkEquation
from glimpy.models.fitted.model import FittedModel
from glimpy.models.fitted.several_equation import UNCHANGED, SeveralEquation, trial_points
from glimpy.models.pooled.equation import PooledEquation
from glimpy.models.scoring.table_reader import raw_headings
from glimpy.models.statement.expression_keys import expression_of
from glimpy.models.terms.absorbed_predictor import CrossedTerms
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import LinearTerms, NonlinearTerms
from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.glm.solution import CANCELLED
from glimpy.numeric.responses.lifetimes import LAWS
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector

_NEW_LINE = "\n    "
_SOLVED = 1e-7
"""Null vectors of several absorbed terms are found by iteration, and are accurate only to about this."""


class Query(NamedTuple):
    """`columns` are the headings of those that it reads, and `predictions` the names of those that it adds."""

    sql: str
    columns: list[str]
    predictions: list[str]


def _move(terms: Terms, codings: Sequence[Coding], direction: Floats, share: float) -> tuple[str, str]:
    """The change in the predictor along a direction, and the least change that is more than rounding error."""
    parts = terms.linear(codings, direction / (np.abs(direction).max(initial=0) or 1), is_sparse=True)
    floor = sum(part.size for part in parts) + (share == _SOLVED)
    sizes = total([*(f"ABS({part.sql})" for part in parts), *[number(floor)] * bool(floor)])
    return total([part.sql for part in parts]), product(number(share), sizes)


def _is_moved(terms: Terms, codings: Sequence[Coding], changes: Floats, share: float = CANCELLED) -> list[str]:
    """The conditions under which some of these changes alter a row's predictor. Two random mixtures show that."""
    if not changes.any():
        return []
    mixtures = np.random.default_rng(0).uniform(1, 2, (min(len(changes), 2), len(changes))) @ changes
    return [f"ABS({move}) > {least}" for move, least in (_move(terms, codings, own, share) for own in mixtures)]


def _by_link(terms: Terms, model: FittedModel, equation: LinkEquation) -> str:
    fixed, coefficients, offsets = equation.terms, equation.coefficients, list(terms.offsets())
    if isinstance(fixed, NonlinearTerms):
        frozen = {**fixed.scalars, **dict(zip(fixed.parameters, coefficients.values.tolist()))}
        eta = terms.translator(model.inputs.needed, frozen).sql(expression_of(fixed.expression))
        if len(coefficients.null_space):
            raise Fault("the data cannot tell some parameters apart, so SQL cannot say which rows have a prediction")
        return case([(own, NULL) for own in terms.unsound()], mean_at(equation.link, total([eta, *offsets])))
    values, share, never, free = coefficients.values.copy(), CANCELLED, [coefficients.null_space], [coefficients.flat]
    if isinstance(fixed, CrossedTerms):
        codings, share = [Coding(fixed.coding.terms), *fixed.absorbed], _SOLVED
        never, free = [*never, fixed.unconnected], [*free, fixed.unconnected_at_limit]
    else:
        assert isinstance(fixed, LinearTerms)
        codings = [fixed.coding]
        values[len(values) - len(coefficients.empty) :][coefficients.empty] = np.nan
    eta = total([*(term.sql for term in terms.linear(codings, values)), *offsets], _NEW_LINE)
    unknown = [*terms.unsound(), *(own for changes in never for own in _is_moved(terms, codings, changes, share))]
    branches = [(condition, NULL) for condition in unknown]
    if coefficients.direction is not None:
        known = total([*(term.sql for term in terms.linear(codings, 0 * coefficients.values)), *offsets])
        move, least = _move(terms, codings, coefficients.direction, CANCELLED)
        lowest, highest = map(number, equation.means(np.array([-math.inf, math.inf])))
        at_limit = [(f"{move} > {least}", highest), (f"{move} < -{least}", lowest)]
        is_free = [own for changes in free if changes is not None for own in _is_moved(terms, codings, changes, share)]
        branches += [(f"{known} IS NULL", NULL), *((condition, case(at_limit)) for condition in is_free)]
    return case(branches, mean_at(equation.link, eta))


def _count_with_zeros(function: functions.CountWithZeros, etas: list[str]) -> str:
    count, mean = f"EXP({etas[0]})", product(mean_at(LINKS["logit"], f"(-{etas[1]})"), f"EXP({etas[0]})")
    if not function.hurdle:
        return mean
    k = number(function.given_k) if function.given_k else f"EXP({etas[2]})" if len(etas) > 2 else None
    # This is minus the logarithm of the count's probability of 0. The series keeps the digits of log(1 + r).
    ratio = f"({count} / {k})"
    series = f"{count} * (1E0 - {ratio} / 2E0 + POWER({ratio}, 2) / 3E0)"
    hazard = count if k is None else case([(f"{ratio} < 1E-4", series)], f"{k} * LN(1E0 + {ratio})")
    return f"({mean} / {one_less_exp(hazard)})"


def _mixture(function: functions.Mixture, etas: list[str]) -> str:
    count = function.count
    (first, *others), locations, logits = etas[: -2 * count], etas[-2 * count : -count], etas[-count:]
    means = [_outcomes(function.component, [total([first, location]), *others])[0] for location in locations]
    weighted = total([product(f"EXP({logit})", mean) for logit, mean in zip(logits, means)], _NEW_LINE)
    return f"({weighted} / {total([f'EXP({logit})' for logit in logits])})"


def _outcomes(function: functions.OutcomeFunction, etas: list[str]) -> list[str]:
    """The mean or the median, or the probability of each category."""
    match function:
        case functions.InverseLink():
            return [mean_at(function.link, etas[0])]
        case functions.CountWithZeros():
            return [_count_with_zeros(function, etas)]
        case functions.Mixture():
            return [_mixture(function, etas)]
        case functions.Lifetime():
            sigma = f"EXP({etas[1]} + {number(function.fixed_log_sigma)})"
            return [f"EXP({etas[0]} + {sigma} * {number(LAWS[function.law].median)})"]
        case functions.OrderedCategories():
            points = [f"(({cut} - {etas[0]}) / EXP({etas[-1]}))" for cut in etas[1:-1]]
            below = [ZERO, *(mean_at(function.link, point) for point in points), ONE]
            are_crossed = [(f"{lower} > {upper}", NULL) for lower, upper in pairwise(etas[1:-1])]
            return [case(are_crossed, f"({upper} - {lower})") for lower, upper in pairwise(below)]
        case functions.UnorderedCategories():
            logits = dict(zip(function.order, [ZERO, *etas]))
            # Differences of logits keep the exponentials from all overflowing together.
            return [
                f"(1E0 / {total([f'EXP({other} - {logits[own]})' for other in logits.values()])})"
                for own in sorted(logits)
            ]
    raise Fault("this response has no form in SQL", "Write the model as .json.")


def _by_blocks(terms: Terms, equation: SeveralEquation) -> list[str]:
    blocks, offsets = equation.terms.blocks, list(terms.offsets())

    def etas_at(point: Floats) -> Iterator[str]:
        for block in blocks:
            own = [] if block.affects_only_variance else terms.linear([block.formula.coding], point[block.places])
            yield total([*(term.sql for term in own), *offsets * block.has_offset], _NEW_LINE)

    values, *moved = (
        _outcomes(equation.function, list(etas_at(point))) for point in trial_points(equation.coefficients)
    )
    if moved:
        values = [
            case(
                [
                    (f"ABS({beside} - {own}) <= {number(UNCHANGED)} * ABS({own})", own),
                    *[(f"{further} <= {own} / 2E0", ZERO)] * (not equation.function.is_linear),
                ]
            )
            for own, beside, further in zip(values, *moved)
        ]
    unknown = list(terms.unsound())
    for block, null_space in zip(blocks, equation.terms.null_spaces):
        if not block.affects_only_variance:
            coding, given = block.formula.coding, block.formula.given
            unknown += _is_moved(
                terms, [coding._replace(terms=(*given.terms, *coding.terms)) if given else coding], null_space
            )
    return [case([(condition, NULL) for condition in dict.fromkeys(unknown)], own) for own in values]


def _table_names(table: str) -> list[str]:
    if not all(names := table.split(".")):
        raise Fault(f"'{table}' is not the name of a table", "Give a name, or a schema and a name with a dot between.")
    return list(map(text.identifier, names))


def query(model: FittedModel, table: str | None = None) -> Query:
    """The `table` is called units, unless it is given."""
    inputs, equation, response = model.inputs, model.equation, model.response
    if isinstance(equation, PooledEquation):
        equation = equation.as_one()
    names = ["units"] if table is None else _table_names(table)
    expressions = list(inputs.derivations)
    if isinstance(equation, LinkEquation) and isinstance(equation.terms, NonlinearTerms):
        expressions.append(equation.terms.expression)
    columns = Columns(names[-1], [inputs.steps[key] for key in inputs.wanted], expressions)
    terms = Terms(inputs, columns)
    if isinstance(equation, LinkEquation):
        values = [_by_link(terms, model, equation)]
    elif isinstance(equation, SeveralEquation):
        values = _by_blocks(terms, equation)
    else:
        hint = "Write the model as .json; a Weibull model has a median that SQL can give."
        raise Fault(f"{model.title} predicts from a table of its baseline hazard, which has no form in SQL", hint)
    added = [f"prediction_{Vector(None, response.factor).label(place)}" for place in response.categories]
    aliases = list(map(text.identifier, added)) or ["prediction"]
    selected = "".join(f",\n  {value} AS {alias}" for value, alias in zip(values, aliases))
    headings = raw_headings(inputs.steps.values())
    return Query(text.bounded(f"SELECT *{selected}\nFROM {'.'.join(names)}\n"), headings, added or ["prediction"])


def is_too_deep_for_sqlite(own: Query) -> bool:
    """SQLite has the lowest limits on nesting of the usual databases. It finds them broken before it looks for a
    table."""
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            database.execute(f"EXPLAIN {own.sql}")
        except sqlite3.Error as error:
            return any(sign in str(error) for sign in ("stack overflow", "too large", "too big", "Recursion limit"))
    return False
