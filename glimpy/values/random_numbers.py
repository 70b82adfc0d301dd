"""What %SR and %LR give."""

import numpy as np

from glimpy import limits
from glimpy.numeric.support.arrays import Floats
from glimpy.values.functions import Numbers


def random_numbers(generator: "np.random.Generator", top: Numbers, count: int) -> Floats:
    limits.LENGTH.check(count)
    uniform = np.maximum(generator.random(count), 2.0**-54)
    return np.asarray(np.where(top < 0, np.inf, np.where(top < 1, uniform, np.floor(uniform * (np.floor(top) + 1)))))
