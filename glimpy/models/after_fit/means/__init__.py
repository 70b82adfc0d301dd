"""Averages and sums of a fit's predictions, their slopes, and comparisons between them."""
