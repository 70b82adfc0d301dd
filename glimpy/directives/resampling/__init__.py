"""Directives that fit a model again to other units."""
