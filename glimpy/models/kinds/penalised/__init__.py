"""Smooths, and the lasso with its relatives."""
