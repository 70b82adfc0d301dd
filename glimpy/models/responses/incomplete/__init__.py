"""Responses that are censored or truncated."""
