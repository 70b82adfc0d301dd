"""What a directive has to say, as frozen records. `kind` is the name that --json prints."""

from glimpy.results.pictures import Drawing, Figure, Limits, Panel, Series, Size, Spread, Surface
from glimpy.results.records import Column, FitSummary, Notice, Result, Role, Style, Table, Text, Values

__all__ = [
    "Column",
    "Drawing",
    "Figure",
    "FitSummary",
    "Limits",
    "Notice",
    "Panel",
    "Result",
    "Role",
    "Series",
    "Size",
    "Spread",
    "Style",
    "Surface",
    "Table",
    "Text",
    "Values",
]
