"""A cell is one model under one meaning of the weights. Its samples are kept in files, a line for each."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .scenarios import SCENARIOS
from .trial import PARTS, Outcome, outcome

_SIZES, _COVERAGES = (3, 8), (92, 98)
BOUNDS = {"wald": _SIZES, "ratio": _SIZES, **dict.fromkeys(("estimates", "means", "profile", "new"), _COVERAGES)}
_SLOW_SHARE = 4
"""The slow part starts with this many times fewer samples."""
_TRIES = 5
"""A cell that has given no figure in so many samples is one that is refused, or that has no tests or limits."""
_CERTAIN = 3.0
"""Standard errors beyond a bound, at which more samples would not bring a figure back."""


class Figure(NamedTuple):
    """A percentage, its Monte Carlo standard error, and how far it lies outside its bounds."""

    value: float
    error: float
    excess: float

    @classmethod
    def of(cls, measure: str, shares: list[float]) -> "Figure":
        value, (lowest, highest) = round(100 * float(np.mean(shares)), 1), BOUNDS[measure]
        return cls(value, 100 * np.std(shares) / np.sqrt(len(shares)), max(lowest - value, value - highest, 0))

    @property
    def is_in_doubt(self) -> bool:
        """Samples that all agree have an error of 0, which settles nothing."""
        return 0 < self.excess <= _CERTAIN * (self.error or np.inf)

    def __str__(self) -> str:
        return f"**{self.value}**" if self.excess else str(self.value)


class Series:
    """The samples of one part of a cell. They are seeded by their number, so a longer run repeats a shorter one."""

    def __init__(self, name: str, weighting: str, part: str, folder: Path):
        self.key = name, weighting, part
        self.file = folder / f"{'-'.join(re.findall('[a-z0-9]+', name.lower()))}.{weighting}.{part}.jsonl"
        lines = self.file.read_text().splitlines() if self.file.exists() else []
        self.outcomes = [Outcome(*json.loads(line)) for line in lines]

    def extend(self, count: int) -> None:
        for seed in range(len(self.outcomes), count):
            self.outcomes.append(outcome(*self.key, seed))
            with self.file.open("a") as file:
                print(json.dumps(self.outcomes[-1]), file=file)

    def figures(self) -> dict[str, Figure]:
        shares = {key: [each.shares[key] for each in self.outcomes if key in each.shares] for key in BOUNDS}
        return {key: Figure.of(key, found) for key, found in shares.items() if found}

    def measure(self, least: int, most: int) -> None:
        self.extend(min(_TRIES, least))
        if self.figures():
            self.extend(least)
        while len(self.outcomes) < most and any(figure.is_in_doubt for figure in self.figures().values()):
            self.extend(min(2 * len(self.outcomes), most))

    @property
    def count(self) -> int:
        return sum(bool(each.shares) for each in self.outcomes)


class Cell:
    def __init__(self, name: str, weighting: str, folder: Path):
        self.name, self.weighting = name, weighting
        self.quick, self.slow = (Series(name, weighting, part, folder) for part in PARTS)

    def measure(self, samples: int, most: int) -> None:
        least, most = (count // SCENARIOS[self.name].cost for count in (samples, most))
        self.quick.measure(least, most)
        self.slow.measure(least // _SLOW_SHARE, most)

    def row(self) -> str:
        """Empty if there is nothing to show."""
        figures = self.quick.figures() | self.slow.figures()
        counts = ", ".join(str(series.count) for series in (self.quick, self.slow) if series.count)
        cells = [self.name, self.weighting, counts, *(str(figures.get(key, "")) for key in BOUNDS)]
        return f"| {' | '.join(cells)} |" if figures else ""

    def remarks(self) -> str:
        outcomes = self.quick.outcomes + self.slow.outcomes
        counts = Counter(code for each in outcomes for code in (*each.told, each.refusal) if code)
        return ", ".join(f"{code} ({count})" for code, count in counts.most_common())
