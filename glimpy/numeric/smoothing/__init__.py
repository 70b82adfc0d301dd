"""Penalised regression splines, and the choice of their smoothing parameters by REML."""
