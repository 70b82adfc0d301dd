"""The chain rule for a location-scale model, whose log-likelihood depends on two values of z = (point - η) / σ.

The points are an ordinal response's two cut-points, or a survival time's exit and entry.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats


class AtTwoPoints(NamedTuple):
    """The two z, the log-likelihood's first derivatives in them, and minus its three second derivatives."""

    upper: Floats
    lower: Floats | float
    sigma: Floats | float
    by_upper: Floats
    by_lower: Floats | float
    upper_upper: Floats
    upper_lower: Floats | float
    lower_lower: Floats | float

    def slopes(self) -> dict[str, Floats]:
        """Returns the first derivatives in each point, in η (the location) and in log σ (the scale)."""
        return {
            "upper": self.by_upper / self.sigma,
            "lower": np.asarray(self.by_lower / self.sigma),
            "location": -(self.by_upper + self.by_lower) / self.sigma,
            "scale": -(self.by_upper * self.upper + self.by_lower * self.lower),
        }

    def curvatures(self, has_scale: bool) -> dict[tuple[str, str], Floats]:
        variance = self.sigma**2
        with_upper, with_lower = self.upper_upper + self.upper_lower, self.upper_lower + self.lower_lower
        found = {
            ("upper", "upper"): self.upper_upper / variance,
            ("upper", "lower"): np.asarray(self.upper_lower / variance),
            ("lower", "lower"): np.asarray(self.lower_lower / variance),
            ("upper", "location"): -with_upper / variance,
            ("lower", "location"): np.asarray(-with_lower / variance),
            ("location", "location"): (with_upper + with_lower) / variance,
        }
        if not has_scale:
            return found
        upper = self.by_upper - self.upper_upper * self.upper - self.upper_lower * self.lower
        lower = self.by_lower - self.upper_lower * self.upper - self.lower_lower * self.lower
        return found | {
            ("upper", "scale"): upper / self.sigma,
            ("lower", "scale"): lower / self.sigma,
            ("location", "scale"): -(upper + lower) / self.sigma,
            ("scale", "scale"): -(upper * self.upper + lower * self.lower),
        }

    def slopes_in(self, predictors: tuple[str, ...]) -> list[Floats]:
        slopes = self.slopes()
        return [slopes[name] for name in predictors]

    def curvatures_in(self, predictors: tuple[str, ...]) -> list[tuple[int, int, Floats]]:
        pairs = self.curvatures("scale" in predictors).items()
        return [
            (predictors.index(a), predictors.index(b), values) for (a, b), values in pairs if {a, b} <= {*predictors}
        ]
