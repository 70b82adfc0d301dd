"""Finite mixtures of any likelihood that is a sum over units."""
