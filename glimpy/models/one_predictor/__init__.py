"""The base classes of the fits in which each unit has one mean, given by a link from one predictor."""
