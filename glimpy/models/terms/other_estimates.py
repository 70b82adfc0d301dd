"""Labelled estimates other than the coefficients of the fixed terms: dispersions, correlations and random effects."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table
from glimpy.schema import NUMBERS, TEXT, Field, record, several


class Estimates(NamedTuple):
    labels: tuple[str, ...]
    values: Floats
    errors: Floats

    @property
    def infinite(self) -> list[str]:
        return [label for label, value in zip(self.labels, self.values) if np.isinf(value)]

    def with_errors(self, errors: Floats) -> "Estimates":
        """An estimate that had no standard error, being fixed, aliased or infinite, still has none."""
        return self._replace(errors=np.where(np.isfinite(self.values + self.errors) & (errors > 0), errors, np.nan))

    def followed_by(self, other: "Estimates") -> "Estimates":
        values, errors = np.append(self.values, other.values), np.append(self.errors, other.errors)
        return Estimates(self.labels + other.labels, values, errors)

    def table(self, kind: str, title: str, digits: int) -> Table:
        errors = [] if np.isnan(self.errors).all() else [Column("se", "s.e.", self.errors)]
        return self._table(kind, title, digits, errors)

    def as_dispersions(self, digits: int) -> Table:
        columns = [Column("se", "s.e.", self.errors), Column("antilog", "antilog", np.exp(self.values))]
        return self._table("dispersion", "dispersions, on the log scale", digits, columns)

    def _table(self, kind: str, title: str, digits: int, middle: list[Column]) -> Table:
        estimates = Column("estimate", "estimate", self.values)
        labels = Column("parameter", "parameter", self.labels, "text")
        return Table(kind, [estimates, *middle, labels], title, numbered=1, digits=digits)


ESTIMATES = record(Estimates, Field("labels", several(TEXT)), Field("values", NUMBERS), Field("errors", NUMBERS))
