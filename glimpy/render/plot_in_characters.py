"""GLIM's line-printer plots, in plain characters."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glimpy.results import Limits

Array = NDArray[Any]
_NEARLY_LINEAR, _MOST_RATIO_TICKS, _SLACK = 4, 10, 1 - 1e-9
_STEPS_IN_DECADE = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


def round_ticks(low: float, high: float, about: int) -> Array:
    """Evenly spaced round numbers that cover the range."""
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        low, high = low - max(abs(low) / 10, 0.5), high + max(abs(high) / 10, 0.5)
    rough = high / about - low / about
    power = 10.0 ** math.floor(math.log10(max(rough, 1e-300)))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    return np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * step


def ratio_ticks(low: float, high: float) -> Iterator[list[float]]:
    """Sets of round numbers for a log axis between these ends, from the fullest to the sparest."""
    powers = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
    choices: list[Iterable[float]] = []
    if high < _NEARLY_LINEAR * low:
        choices += [round_ticks(low, high, about) for about in (10, 5, 3)]
    choices += [[step * 10.0**power for power in powers for step in steps] for steps in _STEPS_IN_DECADE]
    choices.insert(-1, [2.0**power for power in range(-3, 5)] if low > 1 / 16 and high < 32 else [])
    choices += [[10.0**power for power in powers if power % stride == 0] for stride in (2, 3, 5, 10, 20, 50, 100)]
    within = [[float(f"{tick:.12g}") for tick in ticks if low * _SLACK <= tick <= high / _SLACK] for ticks in choices]
    yield from [ticks for ticks in within if 2 <= len(ticks) <= _MOST_RATIO_TICKS] or [[low, high]]


def tick_label(tick: float) -> str:
    """A very large or small one has its own power of ten, as in 2.5e7."""
    if tick == 0 or 1e-4 <= abs(tick) < 1e6:
        return f"{tick + 0.0:.12g}"
    figures, _, power = f"{tick:.9e}".partition("e")
    return f"{figures.rstrip('0').rstrip('.')}e{int(power)}"


def _ticks_between(low: float, high: float, most: int) -> Array:
    """Evenly spaced from end to end, with the shortest labels that can be had."""
    choices = [np.linspace(low, high, count + 1) for count in (5, 4, 6, 8, 3, 7, 9, 2) if count <= most]
    cleaned = [np.where(np.abs(ticks) < 1e-12 * (high - low), 0, ticks) for ticks in choices]
    return min(cleaned, key=lambda ticks: max(map(len, _labels(ticks))))


def _labels(ticks: Array) -> list[str]:
    return [f"{tick + 0.0:.12g}" for tick in ticks]


class Axis(NamedTuple):
    """Round `ticks`, each at the middle of a character and `step` characters from the next."""

    ticks: Array
    step: int
    is_log: bool

    @classmethod
    def covering(
        cls, values: Sequence[Array], cells: int, is_log: bool = False, limits: Limits = None, about: int = 7
    ) -> "Axis":
        """In about that many steps, and at most one character more than `cells`."""
        if limits:
            low, high = np.log10(limits) if is_log else limits
            ticks = _ticks_between(low, high, min(9, cells // 2))
        else:
            ticks = round_ticks(min(v.min() for v in values), max(v.max() for v in values), min(about, cells // 2))
        return cls(ticks, max(cells // (len(ticks) - 1), 1), is_log)

    @classmethod
    def by_rows(cls, values: Sequence[Array], rows: int, is_log: bool) -> "Axis":
        """Where rows are few, each has a tick, so that none is spent on reaching a rounder number."""
        low, high = min(v.min() for v in values), max(v.max() for v in values)
        if high - low <= 1e-12 * max(abs(low), abs(high)):
            return cls.covering(values, rows - 1, is_log)
        power = 10.0 ** math.floor(math.log10(max(high / rows - low / rows, 1e-300)))
        steps = (factor * power for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20))
        step = next(step for step in steps if round(high / step) - round(low / step) < rows)
        first = round(low / step)
        return cls(np.arange(first, max(round(high / step), first + 1) + 1) * step, 1, is_log)

    @property
    def cells(self) -> int:
        return self.step * (len(self.ticks) - 1) + 1

    @property
    def edges(self) -> tuple[float, float]:
        half = (self.ticks[1] - self.ticks[0]) / self.step / 2
        return float(self.ticks[0] - half), float(self.ticks[-1] + half)

    @property
    def labels(self) -> list[str]:
        return [f"{10**tick:.3g}" for tick in self.ticks] if self.is_log else _labels(self.ticks)

    def place(self, values: Array) -> Array:
        return np.asarray(np.rint((values - self.ticks[0]) / (self.ticks[1] - self.ticks[0]) * self.step), dtype=int)

    def frame(self, up: "Axis", rows: Sequence[str]) -> str:
        """Rows of marks, from the top, with this axis below them and `up` to their left."""
        margin = max(map(len, up.labels)) + 1
        lines = [
            (f"{up.labels[-1 - index // up.step]:>{margin}} +" if index % up.step == 0 else " " * margin + " |") + row
            for index, row in enumerate(rows)
        ]
        return "\n".join(line.rstrip() for line in [*lines, *self.ruler(margin + 2)])

    def ruler(self, indent: int) -> list[str]:
        """Its line, and its labels below that."""
        below = ""
        for index, label in enumerate(self.labels):
            start = max(indent + index * self.step - len(label) // 2, 0)
            if start > len(below) or not below:
                below = below.ljust(start) + label
        return [" " * indent + ("+" + "-" * (self.step - 1)) * (len(self.ticks) - 1) + "+", below]


def scatter(
    series: Sequence[tuple[Array, Array, str]], x_limits: Limits, y_limits: Limits, columns: int = 60, rows: int = 18
) -> str:
    """Each series is x, y and a symbol. Where points fall together their number is shown, up to 9."""
    across = Axis.covering([s[0] for s in series], columns, limits=x_limits)
    up = Axis.covering([s[1] for s in series], rows, limits=y_limits)
    counts, marks = np.zeros((up.cells, across.cells), int), np.full((up.cells, across.cells), " ")
    for x, y, symbol in series:
        np.add.at(counts, (up.place(y), across.place(x)), 1)
        marks[up.place(y), across.place(x)] = symbol
    marks = np.where(counts > 1, np.minimum(counts, 9).astype(str), marks)
    return across.frame(up, ["".join(row) for row in marks[::-1]])


def histogram(values: Array, columns: int = 50) -> str:
    """Classes are closed on the left."""
    edges = round_ticks(values.min(), values.max(), max(5, min(20, round(math.log2(len(values)) * 1.6))))
    step = edges[1] - edges[0]
    classes = np.floor((values - edges[0]) / step + 1e-9).astype(int).clip(0)
    counts = np.bincount(classes)
    labels = _labels(
        edges[0] + step * np.arange(len(counts) + 1)
        if edges[0] > 0
        else np.round(edges[0] / step + np.arange(len(counts) + 1)) * step
    )
    each, most = math.ceil(counts.max() / columns), max(map(len, labels))
    lines = [
        f"  [{low:>{most}}, {high:>{most}}) {count:>{len(str(counts.max()))}}  {'*' * math.ceil(count / each)}".rstrip()
        for low, high, count in zip(labels, labels[1:], counts)
    ]
    return "\n".join(lines + [f"  each * stands for up to {each} units"] * (each > 1))
