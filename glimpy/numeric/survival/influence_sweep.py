"""The infinitesimal jackknife variance of a Cox model's cumulative baseline hazard at every event time, in one sweep.

A cluster's influence on the hazard up to time t is α - ρ G(t), where G is the model's variance of that hazard and ρ is
the cluster's weighted risk. Both α and ρ change only when one of its units enters or leaves, and so do their sums of
squares and products over the clusters. Where the risk sets have several kinds of spell, each has its own ρ and G.
"""

from itertools import combinations_with_replacement

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.survival.baseline import Baseline
from glimpy.numeric.survival.risk_sets import running_totals

LEAST_SHARE = 1e-8
"""A variance keeps about seven digits if it is this share of the terms whose difference it is."""


def swept_moments(baseline: Baseline, clusters: Ints, others: Floats, factors: Floats | None = None) -> Floats:
    """A row for each event time: the sum of the squared influences on the log of the hazard, then the sums of their
    products with each column of `others`, which has a row for each cluster. A row that rounding spoils is NaN.
    Any `factors` multiply the units' influences."""
    sets, strata, at, spells = baseline.sets, baseline.sets.strata, baseline.at, baseline.sets.spells
    # Each stratum's hazard is scaled to end at 1.
    scales = baseline.log_hazards[baseline.runs_of(strata)[1] - 1]
    steps, jumps = np.exp(baseline.log_steps - scales), np.zeros(len(sets.units))
    jumps[sets.deaths] = steps[sets.last[sets.deaths] - 1] * at.death_influences
    # Each spell makes two changes, at its start and at its end. They have a row for α, and one for each kind's ρ.
    multipliers, changes = [np.ones(sets.count)], []
    for kind, spell in enumerate(spells):
        growth, exits = (steps * baseline.step_errors) ** 2 * np.exp(spell.log_factors), spell.last - 1
        variances = np.concatenate([np.cumsum(growth[run]) for run in sets.runs])
        risks = at.likelihood.weights[spell.units] * np.exp(at.eta[spell.units] + spell.log_weights + scales[exits])
        at_exit = (jumps[spell.units] if kind == 0 else 0) - risks * variances[exits]
        own = np.zeros((1 + len(spells), 2 * len(risks)))
        own[0], own[1 + kind] = np.append(risks * (variances - growth)[spell.first], at_exit), np.append(risks, -risks)
        multipliers.append(-variances)
        changes.append(own if factors is None else own * np.tile(factors[spell.units], 2))
    places = np.concatenate([np.append(spell.first, spell.last - 1) for spell in spells])
    owners = np.concatenate([np.tile(clusters[spell.units], 2) for spell in spells])
    # The changes are sorted by cluster, stratum and time.
    keys = owners.astype(np.int64) * (strata[-1] + 1) + strata[places]
    order = np.lexsort((places, keys))
    places, owners, keys, moves = places[order], owners[order], keys[order], np.hstack(changes)[:, order]
    totals = [running_totals(own, keys) for own in moves]

    def so_far(values: Floats) -> Floats:
        return running_totals(np.asarray(np.bincount(places, values, sets.count), float), strata)

    squares, sizes = np.zeros(sets.count), np.zeros(sets.count)
    for i, j in combinations_with_replacement(range(len(moves)), 2):
        factor = (1 if i == j else 2) * multipliers[i] * multipliers[j]
        in_product = moves[i] * totals[j] + (totals[i] - moves[i]) * moves[j]
        squares += factor * so_far(in_product)
        sizes += np.abs(factor) * np.abs(in_product).sum()
    products = [
        sum(multiplier * so_far(own * other) for multiplier, own in zip(multipliers, moves))
        for other in others[owners].T
    ]
    hazards = np.exp(baseline.log_hazards - scales)
    moments = np.column_stack([squares / hazards, *products]) / hazards[:, None]
    return np.where(np.asarray(squares > LEAST_SHARE * sizes)[:, None], moments, np.nan)
