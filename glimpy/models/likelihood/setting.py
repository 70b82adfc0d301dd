"""What a response hands to the optimiser."""

from typing import NamedTuple

from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.support.arrays import Floats


class LikelihoodSetting(NamedTuple):
    """The likelihood in working coefficients, their map to the model's own, and one or more starting values."""

    objective: Objective
    parameters: Parameters
    starts: list[Floats]
