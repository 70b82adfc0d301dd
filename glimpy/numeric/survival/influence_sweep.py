"""The infinitesimal jackknife variance of a Cox model's cumulative baseline hazard at every event time, in one sweep.

A cluster's influence on the hazard up to time t is α - ρ G(t), where G is the model's variance of that hazard and ρ is
the cluster's weighted risk. Both α and ρ change only when one of its units enters or leaves, and so do their sums of
squares and products over the clusters.
"""

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.survival.baseline import Baseline

_LEAST_SHARE = 1e-8
"""A variance keeps about seven digits if it is this share of the terms whose difference it is."""


def _running_totals(values: Floats, keys: Ints) -> Floats:
    """Cumulative sums, which start again at each new value of the ascending `keys`."""
    totals = np.append(0, np.cumsum(values))
    return np.asarray(totals[1:] - totals[np.searchsorted(keys, keys)])


def swept_moments(baseline: Baseline, clusters: Ints, others: Floats) -> Floats:
    """A row for each event time: the sum of the squared influences on the log of the hazard, then the sums of their
    products with each column of `others`, which has a row for each cluster. A row that rounding spoils is NaN."""
    sets, strata, at = baseline.sets, baseline.sets.strata, baseline.at
    # Each stratum's hazard is scaled to end at 1.
    scales = baseline.log_hazards[baseline.runs_of(strata)[1] - 1]
    steps, exits = np.exp(baseline.log_steps - scales), sets.last - 1
    growth = (steps * baseline.step_errors) ** 2
    variances = np.concatenate([np.cumsum(growth[run]) for run in sets.runs])
    risks, jumps = at.likelihood.weights * np.exp(at.eta + scales[exits]), np.zeros(len(exits))
    jumps[sets.deaths] = steps[exits[sets.deaths]] * at.death_influences
    # Each unit makes two changes, on entering and on leaving. These are sorted by cluster, stratum and time.
    places, owners = np.append(sets.first, exits), np.tile(clusters, 2)
    keys = owners.astype(np.int64) * (strata[-1] + 1) + strata[places]
    order = np.lexsort((places, keys))
    places, owners, keys = places[order], owners[order], keys[order]
    alpha_steps = np.append(risks * (variances - growth)[sets.first], jumps - risks * variances[exits])[order]
    rho_steps = np.append(risks, -risks)[order]
    alpha, rho = _running_totals(alpha_steps, keys), _running_totals(rho_steps, keys)

    def so_far(changes: Floats) -> Floats:
        return _running_totals(np.asarray(np.bincount(places, changes, sets.count), float), strata)

    terms = (
        (1.0, alpha_steps * (2 * alpha - alpha_steps)),
        (-2 * variances, alpha * rho - (alpha - alpha_steps) * (rho - rho_steps)),
        (variances**2, rho_steps * (2 * rho - rho_steps)),
    )
    squares = sum(factor * so_far(changes) for factor, changes in terms)
    sizes = sum(np.abs(factor) * np.abs(changes).sum() for factor, changes in terms)
    products = [so_far(alpha_steps * own) - variances * so_far(rho_steps * own) for own in others[owners].T]
    hazards = np.exp(baseline.log_hazards - scales)
    moments = np.column_stack([squares / hazards, *products]) / hazards[:, None]
    return np.where(np.asarray(squares > _LEAST_SHARE * sizes)[:, None], moments, np.nan)
