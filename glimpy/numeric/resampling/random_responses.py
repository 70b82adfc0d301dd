"""Random responses from a GLM's error distribution, with variance φ V(μ) / w."""

import numpy as np

from glimpy.numeric.support.arrays import Floats

_AS_TWEEDIE = {"Normal": 0.0, "Poisson": 1.0, "gamma": 2.0, "inverse Gaussian": 3.0}


def can_draw(error: str, shape: float | None) -> bool:
    """`shape` is the negative binomial's k, or the Tweedie power."""
    if error == "Tweedie":
        return shape is not None and (1 <= shape <= 2 or shape in (0, 3))
    return error in (*_AS_TWEEDIE, "binomial", "negative binomial")


def draw(
    generator: "np.random.Generator", error: str, shape: Floats | float | None, means: Floats, sizes: Floats
) -> Floats:
    """`sizes` are w/φ. Each response is distributed as the mean of that many responses of size 1."""
    if error == "binomial":
        return np.asarray(generator.binomial(np.rint(sizes).astype(np.int64), np.clip(means, 0, 1)) / np.rint(sizes))
    if error == "negative binomial":
        assert shape is not None
        mixed = means if np.isinf(shape).all() else generator.gamma(shape * sizes, means / (shape * sizes))
        return _tweedie(generator, 1.0, mixed, sizes)
    return _tweedie(generator, _AS_TWEEDIE[error] if shape is None else float(shape), means, sizes)


def _tweedie(generator: "np.random.Generator", power: float, means: Floats, sizes: Floats) -> Floats:
    if power == 0:
        return generator.normal(means, 1 / np.sqrt(sizes))
    if power == 1:
        return np.asarray(generator.poisson(means * sizes) / sizes)
    if power == 2:
        return generator.gamma(sizes, means / sizes)
    if power == 3:
        return generator.wald(means, sizes)
    # For a power between 1 and 2 the distribution is compound Poisson: the sum of a Poisson number of gamma variables.
    counts = generator.poisson(sizes * means ** (2 - power) / (2 - power))
    return generator.gamma(counts * (2 - power) / (power - 1), (power - 1) * means ** (power - 1) / sizes)
