"""The cells of a table that follows a fit: every combination of some factors' levels, or of values given to vectors."""

from collections.abc import Sequence

from glimpy.directives.data.tabulating import level_column
from glimpy.directives.inference.typed_units import every_combination
from glimpy.formatting import brief
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column
from glimpy.values.vectors import Vector


def cells_of(fit: Fit, factors: Sequence[str]) -> dict[str, Floats]:
    return every_combination({key: new_units.seen_levels(fit, key).values for key in factors})


def value_column(key: str, vector: Vector) -> Column:
    return level_column(key, vector) if vector.factor else Column(key, key, vector.values, "data")


def cell_columns(fit: Fit, cells: dict[str, Floats]) -> list[Column]:
    return [value_column(key, Vector(values, fit.frame.data[key].frozen_factor())) for key, values in cells.items()]


def value_texts(column: Column) -> list[str]:
    return [value if isinstance(value, str) else brief(value) for value in column.as_list()]


def cell_names(columns: Sequence[Column]) -> list[str]:
    texts = [[f"{column.key}({text})" for text in value_texts(column)] for column in columns]
    return [".".join(parts) for parts in zip(*texts)]
