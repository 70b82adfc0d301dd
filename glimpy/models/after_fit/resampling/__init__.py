"""Fits a model again to other units, for cross-validation and the bootstrap."""
