"""Smooth terms: their knots and penalties, and what a fit says of each."""
