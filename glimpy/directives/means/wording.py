"""The words for the cells of $MEANS in documents and pictures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from glimpy.directives.inference.cells import value_texts
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.results import Column
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.vectors import Vector
from glimpy.workspace.shown_names import ShownNames

TERM = "term"
"""The key of the column that names the variate of each slope."""


class Wording(NamedTuple):
    """`vectors` are those that the columns stand for, which know the limits of any bands."""

    name: ShownNames
    vectors: Mapping[str, Vector]

    def heading(self, column: Column) -> str:
        return "Variable" if column.key == TERM else self.name(column.heading or "")

    def texts(self, column: Column) -> list[str]:
        if (vector := self.vectors.get(column.key)) and has_bands(vector):
            bands = dict(zip(vector.levels.tolist(), shown_levels(vector)))
            return [bands.get(level, text) for level, text in zip(column.as_list(), value_texts(column))]
        return list(map(self.name, value_texts(column))) if column.key == TERM else value_texts(column)

    def phrases(self, columns: Sequence[Column]) -> list[str]:
        """Describes each row. A label can stand alone, but a number needs its vector's name."""
        parts = [
            [f"{self.heading(column)} " * (column.style != "text") + text for text in self.texts(column)]
            for column in columns
        ]
        return [", ".join(row) for row in zip(*parts)]

    def subject(self, fit: Fit, outcome: Outcome) -> str:
        """What is predicted, as in "mean of Claims"."""
        if outcome.time is not None:
            return "cumulative incidence" if fit.model.error.competing else "probability of survival"
        return f"{quantity_of(fit, outcome)} of {self.name(fit.model.response or '')}"


def quantity_of(fit: Fit, outcome: Outcome) -> str:
    is_probability = outcome is not MEAN or fit.model.error.name in ("binomial", "beta-binomial")
    return "probability" if is_probability else fit.outcome_name(outcome)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the user's own capitals."""
    return text[:1].upper() + text[1:]
