"""The values that $IMPUTE has drawn, which are kept beside the user's vectors and never in them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glimpy.models.data.frame import is_true
from glimpy.models.statement.imputation import Imputation
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import Vector


class Fillings(NamedTuple):
    """`values` has a row for each imputation, and a column for each of the `units`."""

    units: Ints
    values: Floats


def chosen_units(stated: Imputation, inputs: Mapping[str, Vector]) -> Bools:
    """The units that take part in the imputation."""
    chosen = is_true(inputs[stated.where]) if stated.where else np.ones(len(inputs[stated.names[0]]), bool)
    return chosen & (inputs[stated.weight].values != 0) if stated.weight else chosen


class ImputedValues(NamedTuple):
    """`inputs` are all the vectors and expressions that the draws depended on, as they were then."""

    stated: Imputation
    inputs: Mapping[str, Vector]
    fillings: Mapping[str, Fillings]

    def filled(self, key: str, number: int) -> Floats:
        """The values of a vector in one imputation, counting from 0."""
        values, (units, drawn) = np.array(self.inputs[key].values), self.fillings[key]
        values[units] = drawn[number]
        return values
