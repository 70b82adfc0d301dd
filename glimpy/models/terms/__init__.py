"""The terms of the linear predictors: how each is coded as columns, and what shrinks it. They know no response."""
