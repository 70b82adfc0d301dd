"""Gives each smooth of a frame its knots, from the units in the fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.coding import variate_columns
from glimpy.models.expressions.keys import HELD
from glimpy.models.frame import Frame
from glimpy.models.statement import has_smooth, term_text
from glimpy.numeric.arrays import Floats
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.results import Notice
from glimpy.values.vectors import written


def smooths_of(frame: Frame) -> dict[str, Smooth]:
    keys = (atom.name for term in frame.model.terms for atom in term)
    return {key: smooth for key in keys if isinstance(smooth := frame.expansion_of(key), Smooth)}


def variates_of(frame: Frame, key: str) -> list[Floats]:
    return variate_columns(frame.data[key], None, frame.rows)


def with_knots(frame: Frame) -> Frame:
    for term in filter(has_smooth, frame.model._replace(terms=()).all_terms):
        raise Fault(f"the smooth {term_text(term)} can stand only in the formula of $FIT", "%NS can stand in any.")
    derivations = dict(frame.derivations)
    for key, smooth in smooths_of(frame).items():
        if HELD in derivations[key].frozen:
            continue
        variates = variates_of(frame, key)
        wrapped = [x % smooth.period for x in variates] if smooth.period else variates
        if any(np.ptp(x) <= 1e-14 * np.abs(x).max() for x in wrapped):
            raise Fault(
                f"{written(key)} needs a variate with more than one value" + " in its period" * bool(smooth.period)
            )
        learnt = smooth.learnt(variates[0] if len(variates) == 1 else np.array(variates))
        derivations[key] = derivations[key]._replace(expansion=learnt)
    return replace(frame, derivations=derivations)


def few_values_warnings(frame: Frame) -> Iterator[Notice]:
    for key, smooth in smooths_of(frame).items():
        counts = [len(margin.knots) for margin in smooth.margins]
        if (fewest := min(counts)) < smooth.size:
            values = (
                "the variate has"
                if len(counts) == 1
                else f"its {('first', 'second')[counts.index(fewest)]} variate has"
            )
            values = "the variate and the ends of its period have" if smooth.period else values
            result = "is a straight line" if max(counts) == 2 else f"has {' by '.join(map(str, counts))} knots"
            message = (
                f"{written(key)} {result}, since {values} only {fewest} distinct values, fewer than k = {smooth.size}"
            )
            yield Notice("few-distinct-values", message, {"term": written(key), "knots": counts})
