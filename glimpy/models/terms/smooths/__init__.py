"""Smooth terms: their knots and penalties, and what a fit keeps of each."""
