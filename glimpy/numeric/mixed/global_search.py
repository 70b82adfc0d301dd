"""The best optimum of a mixed model's criterion from all its starts, leaving out those that are artefacts."""

from contextlib import suppress

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import ON_EDGE
from glimpy.numeric.laplace.mode import NoMode
from glimpy.numeric.mixed.cross_products import condensed
from glimpy.numeric.mixed.estimates import boundary_error
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood, Method, Near
from glimpy.numeric.mixed.quasi_newton import LEAST_SCALE, MOST_CYCLES, NEAR_AN_EDGE, Optimum, Search
from glimpy.numeric.mixed.serial_starts import SerialStarts
from glimpy.numeric.mixed.starts import Starts
from glimpy.numeric.optimise.several_starts import best_of_starts
from glimpy.numeric.support.arrays import Bools, Floats

_TIE = 1e-7
"""Optima whose criteria differ by less than this are the same one."""
_CLEARLY_BETTER = 1e-6
"""A later optimum is worth checking by quadrature only if its criterion is lower by this much."""
_SPANNED = 1e-9
"""The fixed terms span a random term if they leave it less than this share of its effective d.f."""
_VANISHED_SCALE = 100 * LEAST_SCALE
"""A search stops moving the scale at `LEAST_SCALE`, so one that is this near it has gone to zero."""
_STILL_FALLING = 0.1
"""A criterion with this gradient in log φ, where φ has vanished, falls without bound."""
_UNTRUSTED = 5.0
"""At this standard deviation of logits, over half of the groups are all but certain to be all 0 or all 1."""
_CHECKING_POINTS = 11
"""This many nodes tell how far Laplace's approximation is out, though they may not put it right."""


def scale_has_vanished(at: Evaluation) -> bool:
    return bool(at.responses.scales.max() < _VANISHED_SCALE * at.likelihood.typical_scale)


def checking_method(likelihood: Likelihood) -> Method:
    """Returns quadrature where that is cheap enough to check a fit by, and otherwise Laplace's method."""
    first, *others = likelihood.model.groupings
    return Method(restricted=False, points=1 if others or first.width > 2 else _CHECKING_POINTS)


def effective_df(at: Evaluation, restricted: bool) -> list[Floats]:
    """Returns I - var(u | y) summed over each grouping's levels. Its diagonal has the effective d.f. of each column."""
    blocks = at.expected.level_covariances()
    if restricted:
        blocks = [block + more for block, more in zip(blocks, at.information.level_covariances())]
    return [(np.eye(len(block))[:, :, None] - block).sum(axis=2) for block in blocks]


def _spanned(likelihood: Likelihood, point: Floats) -> Bools:
    """Marks the parameters of effects that the fixed terms span, about which a restricted likelihood says nothing."""
    spanned, model = np.zeros(likelihood.size, bool), likelihood.model
    is_possible = model.problem.design.width >= min(grouping.levels for grouping in model.groupings) / 2
    if is_possible and likelihood.effects.entries and likelihood.method.restricted and (at := likelihood.at(point)):
        without, given = effective_df(at, restricted=False), effective_df(at, restricted=True)
        for place, (index, _, column) in enumerate(at.effects.entries):
            spanned[place] = given[index][column, column] < _SPANNED * without[index][column, column]
    return spanned


def best_optimum(likelihood: Likelihood, fixed: Floats, control: Control) -> tuple[Optimum, Bools]:
    """Also returns the parameters that were held at 0 because the fixed terms span their effects."""
    if short := condensed(likelihood):
        optimum, spanned = best_optimum(short, fixed, control)
        if whole := likelihood.at(optimum.at.point, Near(optimum.at.mode, optimum.at.fixed)):
            return optimum._replace(at=whole), spanned
    starts, found = (SerialStarts if likelihood.model.series else Starts)(likelihood, fixed), list[Optimum]()
    spanned = _spanned(likelihood, starts.plain())

    def watch(cycle: int, at: Evaluation) -> None:
        control.watch(cycle, at.deviance)

    def search_from(point: Floats) -> None:
        with suppress(NoMode):
            search = Search.from_point(likelihood, np.where(spanned, 0, point), ~spanned)
            optimum = search.run(control.cycles or MOST_CYCLES, watch=None if found else watch, known=found)
            if any(optimum is earlier for earlier in found):
                return
            if _nears_an_edge(optimum) and not any(earlier.converged for earlier in found):
                raise boundary_error()
            if not (found and _is_artefact_of_laplace(optimum, found[0])):
                found.append(optimum)

    def is_comparable(optimum: Optimum) -> bool:
        """An unbounded likelihood does not count. Nor does a value that is no objective, unless its equations hold."""
        at = optimum.at
        is_collapsed = not starts.has_residual_df and scale_has_vanished(at)
        if is_collapsed and np.abs(at.gradient[likelihood.of_scale]).max() > _STILL_FALLING:
            return False
        return optimum.converged or likelihood.is_objective

    def best() -> Optimum:
        optima = list(filter(is_comparable, found)) or found
        return best_of_starts(optima, lambda optimum: optimum.at.value, lambda optimum: optimum.converged, _TIE)[0]

    for point in ([starts.plain()] if spanned.any() else starts.points())[: 1 if control.cycles else None]:
        search_from(point)
    if not found:
        raise boundary_error()
    with suppress(NotPositive):
        if not control.cycles and (within := starts.within_groups(best().at)) is not None:
            search_from(within)
    if _nears_an_edge(best()):
        raise boundary_error()
    return best(), spanned


def _is_artefact_of_laplace(other: Optimum, first: Optimum) -> bool:
    """At a very large variance, Laplace's approximation for binary groups has maxima that the likelihood has not."""
    likelihood = first.at.likelihood
    is_at_risk = likelihood.model.problem.family.has_trials and likelihood.method.points == 1
    if not (is_at_risk and first.converged and other.at.value < first.at.value - _CLEARLY_BETTER):
        return False
    if (method := checking_method(likelihood)).points == 1:
        return bool(np.abs(other.at.point[likelihood.of_factors]).max() > _UNTRUSTED)
    exact = likelihood.by(method)
    here, there = (exact.at(optimum.at.point, optimum.at) for optimum in (first, other))
    return here is not None and (there is None or there.value > here.value)


def _nears_an_edge(optimum: Optimum) -> bool:
    at = optimum.at
    return at.responses.problem.is_near_an_edge(at.rows.eta, ON_EDGE if optimum.converged else NEAR_AN_EDGE)
