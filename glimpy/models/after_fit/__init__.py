"""Analyses that follow any fit: effects, effective doses, cross-validation and the bootstrap."""
