"""The size of 5% tests and the coverage of 95% limits, for every kind of model and every meaning of a weight."""
