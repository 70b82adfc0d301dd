"""Chooses the rows of a pilot sample, from which a large fit takes its start and an approximate information."""

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats, Ints

_RUN = 8
"""Rows are sampled in runs, one cache line long."""
_RARE = 24
"""With fewer sampled rows a level's information would be out by over a fifth, so all its rows are taken."""
SAMPLED_ONE_IN = 24
"""Fitting this share of the rows costs about as much as one pass over them all."""
_ROWS_FOR_A_COLUMN = 60
"""With fewer rows for each column, the sample's information is too inexact to guide the steps."""
_FEWEST_ROWS = 4000
"""A smaller sample would save no time."""
LEAST_SAVING = 4
"""A sample is not worth taking unless the data are at least this many times its size."""


def least_sample_size(design: Design) -> int:
    return max(_ROWS_FOR_A_COLUMN * design.width, _FEWEST_ROWS)


def sampled_rows(design: Design) -> tuple[Ints, Floats] | None:
    """The rows of a systematic sample and their sampling weights; or None if it would hold too much of the data."""
    stride = design.rows // max(design.rows // SAMPLED_ONE_IN, least_sample_size(design)) * _RUN
    if stride < LEAST_SAVING * _RUN:
        return None
    starts = np.arange(0, design.rows - stride + 1, stride)
    starts += np.random.default_rng(0).integers(0, stride - _RUN + 1, len(starts))
    rows = (starts[:, None] + np.arange(_RUN)).ravel()
    rare = None
    for part in design.parts:
        if part.codes is not None:
            scarce = np.bincount(part.codes[rows], minlength=part.cells.number) < _RARE
            if scarce.any():
                rare = scarce.take(part.codes) if rare is None else rare | scarce.take(part.codes)
    shares = np.full(len(rows), stride / _RUN)
    if rare is None:
        return rows, shares
    common, all_rare = rows[~rare[rows]], np.flatnonzero(rare)
    if len(all_rare) > design.rows // 3:
        return None
    return np.concatenate([common, all_rare]), np.concatenate([shares[: len(common)], np.ones(len(all_rare))])
