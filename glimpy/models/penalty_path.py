"""What $PATH shows of a penalised model."""

from typing import TYPE_CHECKING, NamedTuple

from glimpy.numeric.arrays import Bools, Floats

if TYPE_CHECKING:
    from glimpy.numeric.penalised.path import Curve, Path


class PenaltyPath(NamedTuple):
    """Each column has a label, a standard deviation, and whether it is penalised."""

    path: "Path"
    curve: "Curve | None"
    labels: list[str]
    spreads: Floats
    penalised: Bools
    null_deviance: float
