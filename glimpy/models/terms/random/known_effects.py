"""The random effects that a fit with one linear predictor has estimated, at other units."""

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.levels import levels_of
from glimpy.numeric.support.arrays import Floats


def random_part(own: Frame, estimated: Estimates | None, new: Frame) -> Floats:
    eta, by_label = np.zeros(new.length), dict(zip(estimated.labels, estimated.values)) if estimated else {}
    for levels in (levels_of(own, random) for random in own.model.random):
        eta += levels.predictor_for(new, np.array([by_label.get(label, 0.0) for label in levels.labels]))
    return eta
