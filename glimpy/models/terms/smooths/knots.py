"""Gives each smooth of a frame its knots, from the units in the fit."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.statement.expression_keys import HELD
from glimpy.models.statement.model import has_smooth, term_text
from glimpy.models.terms.coding import variate_columns
from glimpy.models.terms.smooths.in_partitions import distinct_values, mean_over_cases
from glimpy.numeric.glm.descent import LARGE
from glimpy.numeric.smoothing.bases import Margin, Smooth
from glimpy.numeric.support.threads import over_blocks
from glimpy.results import Notice
from glimpy.values.vectors import written

_CONSTANT = 1e-14
"""A variate whose range is this share of its size differs only by rounding error."""


def smooths_of(frame: Frame) -> dict[str, Smooth]:
    keys = (atom.name for term in frame.model.all_terms for atom in term)
    return {key: smooth for key in keys if isinstance(smooth := frame.expansion_of(key), Smooth)}


def _learnt(frame: Frame, key: str, smooth: Smooth) -> Smooth:
    is_attached = frame.census is not None
    variates = (
        [distinct_values(frame, key, smooth.period)]
        if is_attached
        else variate_columns(frame.data[key], None, frame.rows)
    )
    for x in (x % smooth.period if smooth.period else x for x in variates):
        if (high := x.max()) - (low := x.min()) <= _CONSTANT * max(high, -low):
            within = " in its period" * bool(smooth.period)
            raise Fault(f"{written(key)} needs a variate with more than one value{within}")
    if is_attached:
        mean_of = partial(mean_over_cases, frame, key, smooth.period)
        return smooth._replace(margins=(Margin.of(variates[0], smooth.size, smooth.period, mean_of=mean_of),))
    return smooth.learnt(variates[0] if len(variates) == 1 else np.array(variates))


def with_knots(frame: Frame) -> Frame:
    for term in filter(has_smooth, frame.model._replace(terms=(), zeros=None, dispersion=None).all_terms):
        message = f"the smooth {term_text(term)} can stand only in the formula of $FIT, $DISPERSION or $ZEROS"
        raise Fault(message, "%NS can stand in any.")
    wanted = [(key, smooth) for key, smooth in smooths_of(frame).items() if HELD not in frame.derivations[key].frozen]

    if not wanted:
        return frame

    def learn(shares: Iterable[slice]) -> list[tuple[str, Smooth]]:
        return [(key, _learnt(frame, key, smooth)) for share in shares for key, smooth in wanted[share]]

    # Each smooth needs a sort, so a large fit shares them among the cores.
    is_shared = frame.count >= LARGE and frame.census is None
    found = over_blocks(learn, len(wanted), 1) if is_shared else [learn([slice(None)])]
    learnt = {key: frame.derivations[key]._replace(expansion=smooth) for share in found for key, smooth in share}
    return replace(frame, derivations=frame.derivations | learnt)


def few_values_warnings(frame: Frame) -> Iterator[Notice]:
    for key, smooth in smooths_of(frame).items():
        counts = [len(margin.knots) for margin in smooth.margins]
        if (fewest := min(counts)) < smooth.size:
            values = "the variate and the ends of its period have" if smooth.period else "the variate has"
            if len(counts) > 1:
                values = f"its {('first', 'second')[counts.index(fewest)]} variate has"
            result = "is a straight line" if max(counts) == 2 else f"has {' by '.join(map(str, counts))} knots"
            message = (
                f"{written(key)} {result}, since {values} only {fewest} distinct values, fewer than k = {smooth.size}"
            )
            yield Notice("few-distinct-values", message, {"term": written(key), "knots": counts})
