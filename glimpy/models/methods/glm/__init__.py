"""The generalized linear model, which has a faster solver of its own."""
