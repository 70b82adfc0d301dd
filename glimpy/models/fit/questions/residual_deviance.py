"""The residual deviance with its degrees of freedom, and the difference between two of them."""

import math
from typing import NamedTuple

KEPT_PENALTIES = "where a term is left out, the other curves keep their penalties"
OF_SMOOTHS = "d.f. are effective ones; since the data chose the smoothness, p is on somewhat more, and is approximate"
_SEARCH_ERROR = 1e-7
"""A search for a shape parameter stops within about 10⁻⁹ of the least scaled deviance, so this has a margin."""
_RELATIVE_ERROR = 1e-12
_NO_CHANGE_IN_DF = 1e-3


def beyond_rounding(new: float, old: float, scale: float) -> float:
    """Returns the change in a deviance or -2 log likelihood, or 0 if that is only the error of computing the two."""
    change, error = new - old, _SEARCH_ERROR * scale + _RELATIVE_ERROR * min(abs(new), abs(old))
    return 0.0 if math.isfinite(change) and abs(change) <= error else change


class Residual(NamedTuple):
    """With smooths, `other_dfs` are the residual d.f. that a test uses, and those left if every curve were straight."""

    deviance: float
    df: float
    other_dfs: tuple[float, float] | None = None

    def change_from(self, deviance: float) -> float:
        """The mean deviance stands for the scale, which may not be known."""
        mean_deviance = min(abs(self.deviance), abs(deviance)) / max(self.df, 1)
        return beyond_rounding(self.deviance, deviance, mean_deviance if math.isfinite(mean_deviance) else 0.0)

    def test_df(self, larger: "Residual") -> float:
        """Returns the d.f. of the test against a model in which this one is nested.

        With smooths it is the greater of two differences. A curve that has shrunk to nothing was still a chance to fit
        better, and a term must not cost less because it lets the other curves be straighter.
        """
        if self.other_dfs is None and larger.other_dfs is None:
            return self.df - larger.df
        own, other = (fit.other_dfs or (fit.df, fit.df) for fit in (self, larger))
        df = max(own[0] - other[0], own[1] - other[1])
        # With no change at all, a smooth has taken over the term that went.
        return max(df, 1.0) if abs(df) > _NO_CHANGE_IN_DF else 0.0
