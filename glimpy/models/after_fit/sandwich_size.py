"""A warning for a sandwich covariance that rests on few clusters or units, when it is biased downwards and
imprecise."""

from collections.abc import Iterator

import numpy as np

from glimpy.formatting import counted
from glimpy.models.fit.base import Fit
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice

_FEW = 50
"""Fewer equal terms than this in the sandwich get a warning. In benchmarks/simulation, 5% tests on counts reject about
8% of the time with 40 clusters."""
_LEAST_PER_PARAMETER = 11
"""Under sampling weights, HC0 and HC1 also need this many terms for each parameter, since they ignore the leverages. In
the same simulation HC0's tests reject 7% (Poisson) to 11% (Tweedie) of the time with 9, and 5% with 12."""
_UNEVEN = 1 / 3
"""A survey's PSUs are said to be uneven if they are worth less than this share of their number."""


def _sums_of_powers(weights: Floats) -> Floats:
    return np.array([np.sum(weights**2), np.sum(weights**4)])


def _notes_on_psus(fit: Fit) -> Iterator[Notice]:
    """The d.f. of a design allow for its PSUs being few, but not for a few of them having most of the weight."""
    design = fit.frame.survey_design
    assert design is not None
    squares, fourths = _sums_of_powers(np.asarray(np.bincount(design.psus, fit.frame.used(fit.frame.multiplicities))))
    count, worth = len(design.strata), round(squares**2 / fourths)
    if worth < min(_FEW, count * _UNEVEN):
        message = (
            f"the standard errors rest on {count} PSUs, whose unequal total weights make them worth about {worth}; "
            "limits may be too narrow and p too small"
        )
        yield Notice("few-clusters", message, {"effective": worth}, "note")


def notes(fit: Fit) -> Iterator[Notice]:
    """A unit's term is proportional to the square of its sampling weight w. By Satterthwaite's (1946) approximation,
    the effective number of terms is then (Σw²)²/Σw⁴."""
    frame, clusters = fit.frame, fit.cluster_count
    if (survey := fit.model.survey) and survey.psu:
        yield from _notes_on_psus(fit)
        return
    clusters = None if survey else clusters
    if fit.why_no_errors or not (clusters or fit.model.is_sampled):
        return
    count, noun, evenness = clusters or frame.count, "clusters" if clusters else "units", 1.0
    if fit.model.is_sampled:
        squares, fourths = total(_sums_of_powers, frame.used(frame.multiplicities))
        evenness = squares**2 / fourths / frame.count
    worth, parameters = max(round(count * evenness), 1), round(frame.count - fit.solution.df)
    ignores_leverages = not clusters and fit.model.covariance.kind in ("HC0", "HC1")
    is_crowded = ignores_leverages and worth < _LEAST_PER_PARAMETER * parameters
    if worth < _FEW or is_crowded:
        basis = f"{count} {noun}" + f", whose unequal weights make them worth about {worth}" * (worth < count)
        basis += f", for {counted(parameters, 'parameter')}" * is_crowded
        message = f"the robust standard errors rest on {basis}; with so few, limits are too narrow and p too small"
        yield Notice(f"few-{noun}", message, {"effective": worth}, "note")
