"""What $PATH shows of a penalised model."""

from typing import TYPE_CHECKING, NamedTuple

from glimpy.numeric.support.arrays import Bools, Floats

if TYPE_CHECKING:
    from glimpy.numeric.penalties.path import Path, ValidationCurve


class PenaltyPath(NamedTuple):
    """Each column has a label, a standard deviation, and whether it is penalised. Each λ has the share of the null
    deviance that is `explained`, and `left_out` says what the curve measures."""

    path: "Path"
    curve: "ValidationCurve | None"
    labels: list[str]
    spreads: Floats
    penalised: Bools
    explained: Floats
    left_out: str
