"""What a model leaves unexplained."""

import math
from typing import NamedTuple

KEPT_PENALTIES = "where a term is left out, the other curves keep their penalties"
OF_SMOOTHS = "d.f. are effective ones; since the data chose the smoothness, p is on somewhat more, and is approximate"


def beyond_rounding(new: float, old: float, scale: float) -> float:
    """The change in a deviance or -2 log likelihood, or 0 if that is only the error of computing the two. A search for
    a shape parameter stops within about 10⁻⁹ of the best value, in units of the `scale`."""
    change = new - old
    return 0.0 if math.isfinite(change) and abs(change) <= 1e-7 * scale + 1e-12 * min(abs(new), abs(old)) else change


class Residual(NamedTuple):
    """With smooths, `other_dfs` are the d.f. that a test allows, and those that would be left if all were straight."""

    deviance: float
    df: float
    other_dfs: tuple[float, float] | None = None

    def change_from(self, deviance: float) -> float:
        """The mean deviance stands for the scale, which may not be known."""
        mean_deviance = min(abs(self.deviance), abs(deviance)) / max(self.df, 1)
        return beyond_rounding(self.deviance, deviance, mean_deviance if math.isfinite(mean_deviance) else 0.0)

    def test_df(self, larger: "Residual") -> float:
        """Of the test against a model that holds this one. A curve that has shrunk to nothing was still a chance to
        fit better, and a term does not cost less because it lets the other curves be straighter."""
        if self.other_dfs is None and larger.other_dfs is None:
            return self.df - larger.df
        own, other = (fit.other_dfs or (fit.df, fit.df) for fit in (self, larger))
        df = max(own[0] - other[0], own[1] - other[1])
        # With no change at all, a smooth has taken over the term that went.
        return max(df, 1.0) if abs(df) > 1e-3 else 0.0
