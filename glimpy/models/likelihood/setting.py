"""What a response hands to the search for its estimates."""

from typing import NamedTuple

from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.support.arrays import Floats


class Setting(NamedTuple):
    """The likelihood in working coefficients, with one start or more."""

    objective: Objective
    parameters: Parameters
    starts: list[Floats]
