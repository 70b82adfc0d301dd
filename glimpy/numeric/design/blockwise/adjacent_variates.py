"""Variates that lie side by side in one array, so that BLAS can read them where they are."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from glimpy.numeric.support.arrays import Floats

FEWEST = 4
"""Fewer adjacent variates than this are copied as fast as they are read in place."""


def _row_in_base(variate: Floats) -> int | None:
    base = variate.base
    if not (isinstance(base, np.ndarray) and base.shape[1:] == variate.shape and base.dtype == variate.dtype):
        return None
    if not (base.flags.c_contiguous and variate.flags.c_contiguous and variate.size):
        return None
    row, within = divmod(variate.ctypes.data - base.ctypes.data, variate.nbytes)
    return None if within else row


def adjacent_runs(variates: Sequence[Floats]) -> tuple[list[Floats], list[int]]:
    """Returns a matrix view of each run of adjacent variates, and the order that puts the variates in runs first."""
    rows = [_row_in_base(variate) for variate in variates]
    views, gathered, loose = [], [], []
    for _, group in groupby(
        range(len(rows)), lambda i: None if (row := rows[i]) is None else (id(variates[i].base), row - i)
    ):
        run = list(group)
        first, base = rows[run[0]], variates[run[0]].base
        if first is None or base is None or len(run) < FEWEST:
            loose += run
        else:
            views.append(base[first : first + len(run)])
            gathered += run
    return views, gathered + loose
