"""How series are told apart, in colour and in grey, and how large the type is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
# There are more of these than of colours, so that no two of the first 56 series are alike.
_MARKERS = "os^DvPX*"
_DASHES = ((), (4, 1.6), (1, 1.3), (5, 1.4, 1, 1.4), (9, 2), (4, 1.3, 1, 1.3, 1, 1.3), (2, 2.6), (8, 1.4, 2.5, 1.4))
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "dashes": (4, 3)}
SMALLEST_TYPE, _LARGEST_TYPE = 7, 10
_COLUMN, _ROOMY = 3.35, 4.75
"""In inches: a journal's column, which has the smallest type, and a panel that has room for the largest."""
LINE_SPACING = 1.25
"""As a multiple of the size of the type."""


def colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def marker(place: int) -> dict[str, Any]:
    """Every other one is hollow, since small shapes of one grey look alike."""
    return {"marker": _MARKERS[place % len(_MARKERS)], "markerfacecolor": "white" if place % 2 else colour(place)}


def dashes(place: int) -> dict[str, Any]:
    return {"linestyle": (0, _DASHES[place % len(_DASHES)]) if place % len(_DASHES) else "-"}


def settings(panel_inches: float, families: Sequence[str]) -> Any:
    """matplotlib's settings for panels of that width."""

    def between(in_column: float, when_roomy: float) -> float:
        return round(float(np.interp(panel_inches, (_COLUMN, _ROOMY), (in_column, when_roomy))), 2)

    small, rule = between(SMALLEST_TYPE, _LARGEST_TYPE - 1), between(0.6, 0.8)
    return {
        "font.family": list(families),
        "font.size": small,
        "axes.labelsize": between(SMALLEST_TYPE + 0.5, _LARGEST_TYPE),
        "axes.titlesize": between(SMALLEST_TYPE + 1, _LARGEST_TYPE + 1),
        "figure.titlesize": between(SMALLEST_TYPE + 2, _LARGEST_TYPE + 3),
        "axes.labelpad": between(2.5, 4),
        "axes.linewidth": rule,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 7),
        "grid.color": "0.92",
        "grid.linewidth": rule,
        "lines.linewidth": between(1.1, 1.5),
        "lines.markersize": between(3.4, 5),
        "lines.markeredgewidth": between(0.7, 0.9),
        **{f"{axis}tick.major.width": rule for axis in "xy"},
        **{f"{axis}tick.major.{part}": between(2.5, 3.5) for axis in "xy" for part in ("size", "pad")},
    }
