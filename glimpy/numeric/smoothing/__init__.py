"""Penalised splines, and the choice of their smoothness by REML."""
