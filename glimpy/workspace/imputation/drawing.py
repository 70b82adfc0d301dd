"""Draws the imputations that are stated, and draws them again if their data have changed."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.formatting import counted, listed
from glimpy.models.data.units import refuse, refuse_stray_levels
from glimpy.models.fit.base import Warn
from glimpy.models.fit.choosing import response_kinds
from glimpy.models.pooled.imputed_values import Fillings, ImputedValues, chosen_units
from glimpy.models.statement.imputation import MATCHING, FollowUp, Imputation
from glimpy.models.statement.model import Model
from glimpy.numeric.imputation import draws
from glimpy.numeric.imputation.chained_equations import Chains, Variable
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.survival.product_limit import places_of, tally
from glimpy.results import Notice
from glimpy.values.steps import is_split
from glimpy.values.vectors import Vector, written
from glimpy.workspace.imputation.completing import Calculations
from glimpy.workspace.selection import stated_vector
from glimpy.workspace.workspace import Workspace

MOST_LEVELS = 50
"""A factor with more levels is not imputed, as in R's mice."""
MOST_COEFFICIENTS = 1000
"""Each regression is fitted in every sweep of every chain, so a larger one would take too long."""
AGAIN = "Give $IMPUTE again, or clear it by $IMPUTE alone."


def _inputs(workspace: Workspace, stated: Imputation) -> dict[str, Vector]:
    inputs = {key: workspace.vector(key) for key in stated.names}
    inputs |= {key: stated_vector(workspace, key) for key in stated.other_inputs}
    first = stated.names[0]
    for key, vector in inputs.items():
        if vector.is_attached:
            raise NeedsMemory
        if vector.columns:
            raise Fault(f"{written(key)} is an array, and only vectors can be imputed")
        if len(vector) != len(inputs[first]):
            raise unequal_lengths(written(key), len(vector), written(first), len(inputs[first]))
    return inputs


def _check_values(key: str, vector: Vector, chosen: Bools) -> None:
    name, is_observed = written(key), chosen & ~np.isnan(vector.values)
    refuse(chosen & np.isinf(vector.values), vector.values, name, "Make that value missing, and it will be imputed.")
    if (count := int(is_observed.sum())) < 2:
        message = f"{name} has {'only one value' if count else 'no values'}, so it cannot be imputed"
        raise Fault(message, "Leave it out of $IMPUTE.")
    if not vector.factor:
        return
    refuse_stray_levels(name, vector, is_observed)
    levels = len(np.unique(vector.values[is_observed]))
    if levels > (most := MOST_LEVELS if count < chosen.sum() else MOST_COEFFICIENTS):
        message = f"{name} has {levels} levels, and $IMPUTE can take only {most}"
        raise Fault(message, "Merge some by $MAP, or leave it out.")


def _hazards(follow_up: FollowUp, inputs: Mapping[str, Vector], chosen: Bools) -> dict[str, Variable]:
    """For each sort of event, its indicator and its Nelson-Aalen cumulative hazard over each unit's follow-up. Under
    proportional hazards, these are what a covariate depends on (White and Royston, 2009)."""
    time, status, entry, competing = (inputs[key].values[chosen] if key else None for key in follow_up)
    assert time is not None
    found = {}
    for number, marks in enumerate([np.ones(len(time)) if status is None else status, competing]):
        if marks is not None:
            counts = tally(time, marks != 0, np.ones(len(time)), entry)
            jumps = counts.events[0] / np.maximum(counts.at_risk[0], 1)
            cumulative = np.append(0, np.cumsum(jumps))
            before = 0 if entry is None else cumulative[places_of(entry, counts.times)[0]]
            found[f"hazard {number}"] = Variable(cumulative[places_of(time, counts.times)[0]] - before, False)
            found[f"event {number}"] = Variable((marks != 0).astype(float), False)
    return found


def _variables(workspace: Workspace, stated: Imputation, chosen: Bools) -> dict[str, Variable]:
    """A named vector is passive if it was calculated from others that are named, and has no gaps of its own."""
    calculations = Calculations(workspace, len(chosen))
    vectors = {key: calculations.vectors[key] for key in stated.names}
    variables = {key: Variable(vector.values[chosen], vector.factor is not None) for key, vector in vectors.items()}
    incomplete = [key for key, variable in variables.items() if np.isnan(variable.values).any()]
    following, drawn = calculations.following(incomplete), list(incomplete)

    def recalculated(key: str, present: Mapping[str, Floats]) -> Floats:
        whole = {name: np.array(vectors[name].values) for name in drawn if name != key}
        for name, values in whole.items():
            values[chosen] = present[name]
        needed = [name for name in calculations.sources_among(key, following) if name not in drawn]
        return calculations.filled(whole, [*needed, key])[key][chosen]

    trial = {key: np.nan_to_num(own.values, nan=float(np.nanmax(own.values))) for key, own in variables.items()}
    for key in following:
        if key in incomplete and not np.isnan(recalculated(key, trial)).any():
            drawn.remove(key)
            sources = calculations.sources_among(key, drawn)
            variables[key] = variables[key]._replace(sources=sources, recalculated=partial(recalculated, key))
    return variables


def _check_sizes(variables: Mapping[str, Variable], chains: Chains) -> None:
    for key, columns in chains.predictors.items():
        observed = variables[key].values[~np.isnan(variables[key].values)]
        equations = len(np.unique(observed)) - 1 if variables[key].is_factor else 1
        hint = "Name fewer vectors, or merge the levels of factors."
        if (size := equations * (len(columns) + 1)) > MOST_COEFFICIENTS:
            message = f"imputing {written(key)} needs {size} coefficients, and the most is {MOST_COEFFICIENTS}"
            raise Fault(message, hint)
        if len(observed) <= size and not variables[key].is_factor:
            message = f"{written(key)} has {len(observed)} values, too few for the {size} coefficients that impute it"
            raise Fault(message, hint)


def draw(workspace: Workspace, stated: Imputation, warn: Warn) -> ImputedValues:
    inputs = _inputs(workspace, stated)
    length = len(inputs[stated.names[0]])
    if any(isinstance(own, Vector) and is_split(own) and len(own) == length for own in workspace.names.values()):
        raise Fault(
            "after $SPLIT each interval of one person would get a different imputed value",
            "Impute data that are not split, and fit them by $ERROR COX or WEIBULL.",
        )
    chosen = chosen_units(stated, inputs)
    for key in stated.names:
        _check_values(key, inputs[key], chosen)
    variables = _variables(workspace, stated, chosen)
    variables |= _hazards(stated.follow_up, inputs, chosen) if stated.follow_up else {}
    chains = Chains(variables, draws.matched if stated.method == MATCHING else draws.normal)
    _check_sizes(variables, chains)
    found = chains.run(stated.data_sets, stated.sweeps, np.random.default_rng(stated.seed))
    if stuck := [written(key) for key, own in found.items() if own.is_stuck]:
        message = (
            f"after {counted(stated.sweeps, 'sweep')} the imputed values of {listed(stuck)} still follow their random "
            "starts; leave out any vector that others almost determine, or give more, as in (sweeps=100)"
        )
        warn(Notice("not-converged", message, {"names": stuck}))
    units = {key: np.flatnonzero(chosen & np.isnan(inputs[key].values)) for key in found}
    return ImputedValues(stated, inputs, {key: Fillings(units[key], own.values) for key, own in found.items()})


def with_follow_up(workspace: Workspace, stated: Imputation, model: Model) -> Imputation:
    """If the model's response is a named survival time, its hazard joins the predictors. It is known only if the times
    and the events are complete."""
    error = model.error
    if not (model.response in stated.names and error.has_own_likelihood and response_kinds()[error.name].takes_times):
        return stated
    follow_up = FollowUp(model.response or "", error.status, error.entry, error.competing)
    is_complete = all(stated_vector(workspace, key).gaps is None for key in follow_up if key)
    return stated._replace(follow_up=follow_up if is_complete and not model.censoring else None)


def _is_same(then: Vector, now: Vector) -> bool:
    return bool(then.factor) == bool(now.factor) and then.has_values_of(now)


def up_to_date(workspace: Workspace, stated: Imputation, warn: Warn) -> ImputedValues:
    """The stated imputations of the data as they are now. They are kept in the workspace."""
    kept = workspace.state.imputed
    try:
        inputs = _inputs(workspace, stated)
    except NeedsMemory:
        raise
    except Fault as fault:
        raise Fault(f"the imputations no longer go with the data: {fault.message}", AGAIN) from None
    if kept is None or kept.stated != stated:
        is_for_hazard = kept and stated.follow_up and kept.stated._replace(follow_up=stated.follow_up) == stated
        reason = "the cumulative hazard must predict them" if is_for_hazard else "others have been drawn in between"
    elif changed := [written(key) for key, vector in inputs.items() if not _is_same(kept.inputs[key], vector)]:
        if len(inputs[stated.names[0]]) > len(kept.inputs[stated.names[0]]):
            # Rows that were repeated, as by $STACK, must not be imputed apart unless the user means that.
            raise Fault("there are more units than there were at $IMPUTE", AGAIN)
        reason = f"{listed(changed)} {'has' if len(changed) == 1 else 'have'} changed"
    else:
        return kept
    warn(Notice("imputed-again", f"the imputations were drawn again, since {reason}", kind="note"))
    workspace.state = workspace.state._replace(imputed=(imputed := draw(workspace, stated, warn)))
    return imputed
