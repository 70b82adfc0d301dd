"""What a directive has to say, as frozen records. `kind` is the name that --json prints."""

from glimpy.results.pictures import (
    AtRisk,
    Drawing,
    Estimate,
    Figure,
    Forest,
    ForestRow,
    Limits,
    Panel,
    Series,
    Size,
    Spread,
    Surface,
)
from glimpy.results.records import Column, FitSummary, Notice, Result, Role, Style, Table, Text, Values

__all__ = [
    "AtRisk",
    "Column",
    "Drawing",
    "Estimate",
    "Figure",
    "FitSummary",
    "Forest",
    "ForestRow",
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
