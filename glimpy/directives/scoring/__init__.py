"""Scoring a file with a fit, and taking the model away as JSON or SQL."""
