"""The system vectors of a fit to attached data, such as %FV, which each partition computes for its own units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.numeric.partitions.pieces import Pieces, Rows, each
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attached.units import attached_among
from glimpy.values.attachment import Attached


@runtime_checkable
class FitInPartitions(Protocol):
    @property
    def frame(self) -> Frame: ...

    def whole_fits(self) -> Pieces:
        """For each partition, an in-memory fit of its units that has the estimates and covariance of all the data."""


@dataclass(frozen=True, eq=False)
class SystemVectorOfFit(Attached):
    """The system vector called `key`, which `work` computes from an in-memory fit."""

    fit: FitInPartitions
    key: str
    work: Callable[[Fit], Any]

    @lazy
    def rows(self) -> Rows:
        assert isinstance(self.fit.frame, AttachedFrame)
        return self.fit.frame.all_rows

    @lazy
    def pieces(self) -> Pieces:
        pieces: Pieces = each(partial(np.array, dtype=float), each(self.work, self.fit.whole_fits()), is_kept=True)
        return pieces

    @property
    def inputs(self) -> Iterable[Attached]:
        return attached_among(self.fit.frame.data.values())
