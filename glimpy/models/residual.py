"""What a model leaves unexplained."""

from typing import NamedTuple

OF_SMOOTHS = "d.f. are effective ones; since the data chose the smoothness, p is on somewhat more, and is approximate"


class Residual(NamedTuple):
    """With smooths, `other_dfs` are the d.f. that a test allows, and those that would be left if all were straight."""

    deviance: float
    df: float
    other_dfs: tuple[float, float] | None = None

    def test_df(self, larger: "Residual") -> float:
        """Of the test against a model that holds this one. A curve that has shrunk to nothing was still a chance to
        fit better, and a term does not cost less because it lets the other curves be straighter."""
        if self.other_dfs is None and larger.other_dfs is None:
            return self.df - larger.df
        own, other = (fit.other_dfs or (fit.df, fit.df) for fit in (self, larger))
        df = max(own[0] - other[0], own[1] - other[1])
        # With no change at all, a smooth has taken over the term that went.
        return max(df, 1.0) if abs(df) > 1e-3 else 0.0
