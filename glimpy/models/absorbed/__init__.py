"""Several large eliminated terms: which are absorbed, their predictor, and the variances that involve them."""
