"""Writes a fitted model as one SELECT statement."""
