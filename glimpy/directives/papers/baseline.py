"""$DESCRIBE (BY=): what is asked for, and the figures for each vector of a paper's first table."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.directives.papers import group_summaries
from glimpy.directives.papers.baseline_table import MEAN, MEDIAN, MOST_SKEWNESS, Described, Groups, baseline_table
from glimpy.directives.papers.group_summaries import Counts, Variate, Weight
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import Items, flag, same_lengths
from glimpy.interpreter.formulae import expression_key, expression_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Chain, Name, Prefix, canonical
from glimpy.models.data.survey import design_of
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import Survey
from glimpy.numeric.inference import design_tests, group_differences
from glimpy.numeric.inference.group_differences import NO_TEST, Test
from glimpy.numeric.partitions.pieces import each, total
from glimpy.results import Notice
from glimpy.values.attached.units import find_levels, rows_of
from glimpy.values.bands import shown_levels
from glimpy.values.levels import as_factor, check_in_range
from glimpy.values.vectors import Vector, written
from glimpy.workspace.selection import selected, stated_vector
from glimpy.workspace.workspace import Workspace

_MOST_GROUPS = 50
_DESIGN_TESTS = {MEAN: design_tests.of_means, MEDIAN: design_tests.by_ranks}


def _keys(items: Items) -> Iterator[str]:
    while items:
        if isinstance(item := items.peek(), Call | Chain | Prefix):
            items.take()
            yield expression_key(items.workspace, item)
        elif names := items.names():
            for key, at in names:
                if items.workspace.vector(key, at).columns:
                    raise Fault(f"{written(key)} is an array, and this table needs a value for each unit", at=at)
                yield key
        else:
            items.end()


def _all_keys(workspace: Workspace, length: int, others: set[str | None]) -> list[str]:
    return [
        key
        for key, value in workspace.names.items()
        if isinstance(value, Vector) and value.data is not None and len(value) == length and not value.columns
        if key[0] != "%" and key not in others
    ]


def _summaries_asked(workspace: Workspace, command: Command, variates: dict[str, Vector]) -> dict[str, str]:
    """Either option may name some variates. With no names it is for all the others, under the key ""."""
    asked: dict[str, str] = {}
    for summary in (MEAN, MEDIAN):
        if option := command.options.get(summary.upper()):
            words = (option.value or "").replace(",", " ").split()
            for key in [key for word in words for key in workspace.keys(Name(canonical(word), option.at))] or [""]:
                if key and key not in variates:
                    raise Fault(f"{written(key)} is not one of the variates in this table", at=option.at)
                if asked.setdefault(key, summary) != summary:
                    raise Fault(f"{written(key) or 'a variate'} cannot have both MEAN and MEDIAN", at=option.at)
    return asked


def _of_counts(key: str, levels: list[str | None], counts: Counts, with_test: bool) -> Described:
    test = group_differences.of_counts(counts.cases[:, :-1]) if with_test else NO_TEST
    difference = group_differences.standardised_difference_of_counts(counts.weights[:, :-1])
    percents = 100 * counts.weights / counts.weights.sum(axis=0)
    shown = slice(len(percents) - len(levels), None)
    return Described(key, counts.known, test, difference, levels, counts.cases[shown], percents[shown])


def _rank_test(key: str, vector: Vector, units: Any) -> Test:
    if vector.is_attached:
        hint = f"Ask for (mean='{written(key).lower()}'), or for (smd) in place of (tests)."
        raise Fault(f"a test by the ranks of {written(key)} needs the data in memory", hint)
    return group_differences.by_ranks(group_summaries.value_counts(units, vector))


def _of_variate(
    key: str, vector: Vector, own: Variate, asked: dict[str, str], units: Any, with_test: bool
) -> Described:
    if own.as_indicator and key not in asked:
        return _of_counts(key, [None], own.as_indicator, with_test)
    summary = asked.get(key) or asked.get("")
    is_by_rule, summary = not summary, summary or (MEAN if abs(own.skewness) <= MOST_SKEWNESS else MEDIAN)
    figures, test = (own.known[:-1], own.mean[:-1], own.variance[:-1]), NO_TEST
    if with_test:
        test = group_differences.welch(*figures) if summary == MEAN else _rank_test(key, vector, units)
    difference = group_differences.standardised_difference(*figures)
    return Described(key, own.known, test, difference, variate=own, summary=summary, is_by_rule=is_by_rule)


def _with_design_tests(
    workspace: Workspace, survey: Survey, described: dict[str, Described], vectors: dict[str, Vector], units: Any
) -> dict[str, Described]:
    """Each test has for its domain the units in the table that have a value of that vector."""
    data, found = {key: stated_vector(workspace, key) for key in survey.keys}, {}
    if rows_of(vectors | data):
        raise Fault("tests under $SURVEY need the data in memory", "Ask for (smd) in place of (tests).")
    length = same_lengths([*vectors.items(), *data.items()])
    for key, own in described.items():
        values = vectors[key].values[units.rows]
        is_known, used = ~np.isnan(values), np.zeros(length, bool)
        used[units.rows[is_known]] = True
        if used.any():
            test, design = _DESIGN_TESTS.get(own.summary, design_tests.of_counts), design_of(survey, data, used)
            cells = len(own.levels) * units.size
            limits.LENGTH.check(cells * max(cells, len(design.strata)), "Test a factor with fewer levels.")
            own = own._replace(test=test(design, values[is_known], units.groups[is_known], units.weights[is_known]))
        found[key] = own
    return found


def _check_comparisons(workspace: Workspace, command: Command, by: str | None) -> None:
    for option in ("TESTS", "SMD"):
        if flag(command, option) and not by:
            raise Fault(f"{option} compares groups, and there are none", "Add by=f.", command.options[option].at)
    if flag(command, "TESTS") and workspace.model.is_sampled and not workspace.model.survey:
        hint = "(SMD) compares the weighted groups. For tests, state the design with $SURVEY."
        raise Fault("these tests do not hold under sampling weights", hint, command.options["TESTS"].at)


def baseline(glim: Interpreter, command: Command) -> Results:
    workspace, model = glim.workspace, glim.workspace.model
    by, keys = expression_option(glim, command, "BY"), list(_keys(Items(glim, command)))
    _check_comparisons(workspace, command, by)
    weight = Weight(model.weight, model.counts_cases) if model.weight and not model.has_prior_weights else None
    roles = {key: stated_vector(workspace, key) for key in (by, weight and weight.key) if key}
    if not command.arguments:
        keys = _all_keys(workspace, len(roles[by]) if by else workspace.standard_length(), {by, model.weight})
    if not keys:
        raise Fault("there is no vector to describe", "$IMPORT reads a table.")
    vectors = {key: stated_vector(workspace, key) for key in keys}
    length = same_lengths([*roles.items(), *vectors.items()])
    rows_of(roles | vectors)
    find_levels(roles | vectors)
    factors = {key: vector for key, vector in vectors.items() if vector.factor}
    variates = {key: vector for key, vector in vectors.items() if not vector.factor}
    asked, with_tests = _summaries_asked(workspace, command, variates), flag(command, "TESTS")
    grouping = as_factor(roles[by]) if by else None
    if grouping and len(grouping.levels) > _MOST_GROUPS:
        message = (
            f"{written(by or '')} has {len(grouping.levels)} values, and this table has at most {_MOST_GROUPS} groups"
        )
        raise Fault(message, "$GROUP cuts a variate into a few.", command.options["BY"].at)
    for key, vector in (factors | ({by: grouping} if by and grouping else {})).items():
        check_in_range(written(key), vector)

    selection, weights = selected(workspace, length), roles[weight.key] if weight else None
    units = each(group_summaries.units_in_hand, vectors[keys[0]], grouping, weights, weight, selection)
    sizes, ungrouped = total(group_summaries.group_sizes, units)
    if not sizes[-1]:
        raise Fault("no unit is left to describe", "Each is outside $WHERE, or has weight 0 or no group.")
    size, with_usual_tests = len(sizes) - 1, with_tests and not model.survey
    described = {
        key: _of_counts(key, list(shown_levels(factors[key])), counts, with_usual_tests)
        for key, counts in group_summaries.level_counts_by_group(units, size, factors).items()
    } | {
        key: _of_variate(key, variates[key], own, asked, units, with_usual_tests)
        for key, own in group_summaries.variates_by_group(units, size, variates).items()
    }
    if with_tests and model.survey:
        described = _with_design_tests(workspace, model.survey, described, vectors, units)
    where = model.where if selection is not None else None
    groups = Groups(by, shown_levels(grouping) if grouping else [], sizes, ungrouped, weight, where)
    comparisons = with_tests, flag(command, "SMD")
    yield baseline_table([described[key] for key in vectors], groups, workspace.shown_name, *comparisons, glim.digits)
    if ungrouped:
        message = f"{counted(ungrouped, 'unit')} left out for missing values of {' or '.join(map(bare, roles))}"
        yield Notice("missing-units", message)
    if model.has_prior_weights:
        message = f"this table leaves out the prior weight {model.weight}; it keeps to $WEIGHT (cases) or (sampling)"
        yield Notice("weight-unused", message, kind="note")
    if with_tests and (untested := [written(key) for key in vectors if math.isnan(described[key].test.p)]):
        yield Notice("no-test", f"too few values differ to test {listed(untested)}", {"names": untested}, "note")
