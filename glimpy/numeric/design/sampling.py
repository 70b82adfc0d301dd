"""The rows of a pilot sample."""

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats, Ints

_RUN = 8
"""Rows are sampled in runs, one cache line long."""
_RARE = 24
"""With fewer sampled rows than this, a level's information would be out by over a fifth, so all its rows are taken."""


def sampled_rows(design: Design) -> tuple[Ints, Floats] | None:
    """With the number of rows that each stands for; None if they would be too large a share of all."""
    wanted = max(design.rows // 24, 60 * design.width, 4000)
    stride = design.rows // wanted * _RUN
    if stride < 4 * _RUN:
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
