"""Actual against expected: the experience of groups of units, beside what a fit expects of them."""
