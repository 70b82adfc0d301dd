"""Nonparametric random effects, on a few mass points."""
