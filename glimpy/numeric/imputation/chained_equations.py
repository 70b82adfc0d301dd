"""Imputation by chained equations (van Buuren and Groothuis-Oudshoorn, 2011).

A chain starts by filling each gap with an observed value at random. Each sweep then draws every incomplete variable
again, from its regression on all the others as they stand. Each imputation is the end of a chain of its own.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from glimpy.numeric.imputation import draws
from glimpy.numeric.support.arrays import Floats

Draw = Callable[[Floats, Floats, Floats, "np.random.Generator"], Floats]
_STUCK = 0.3
"""A chain has not left its start if the correlation of its last values with its first is above this, by more than..."""
_STANDARD_ERRORS = 3
"""...this many standard errors."""


class Variable(NamedTuple):
    """The `values` are NaN where missing. A passive variable is not drawn, but is given by `recalculated` from the
    present values of the others. It does not predict the `sources` that it is calculated from."""

    values: Floats
    is_factor: bool
    sources: tuple[str, ...] = ()
    recalculated: Callable[[Mapping[str, Floats]], Floats] | None = None


class Imputed(NamedTuple):
    """`values` has a row for each imputation, and a column for each missing unit. A variable `is_stuck` if they still
    depend on where the chains began."""

    values: Floats
    is_stuck: bool


class _Coding:
    """A variate's one column, or an indicator of each observed level but the first, standardised by the observed
    units."""

    def __init__(self, variable: Variable):
        observed = variable.values[~np.isnan(variable.values)]
        self._levels = np.unique(observed)[1:] if variable.is_factor else None
        columns = self._columns(observed)
        self._centres, spreads = columns.mean(axis=0), columns.std(axis=0)
        self._spreads = np.where(np.ptp(columns, axis=0) > 0, spreads, np.inf)
        self.width = columns.shape[1]

    def _columns(self, values: Floats) -> Floats:
        return values[:, None] if self._levels is None else (values[:, None] == self._levels).astype(float)

    def standardised(self, values: Floats) -> Floats:
        """A passive value that could not be calculated stands at the mean."""
        columns = (self._columns(values) - self._centres) / self._spreads
        return np.where(np.isfinite(columns), columns, 0.0)


def _is_stuck(first: Floats, last: Floats) -> bool:
    if not (np.ptp(first) and np.ptp(last)):
        return False
    return bool(np.corrcoef(first.ravel(), last.ravel())[0, 1] > _STUCK + _STANDARD_ERRORS / math.sqrt(first.size))


class Chains:
    """`of_variates` draws a variate. `predictors` gives the columns of the design that predict each drawn variable."""

    def __init__(self, variables: Mapping[str, Variable], of_variates: Draw):
        self._variables, self._of_variates = variables, of_variates
        self._codings = {name: _Coding(variable) for name, variable in variables.items()}
        self._missing = {name: np.flatnonzero(np.isnan(own.values)) for name, own in variables.items()}
        self._observed = {name: np.flatnonzero(~np.isnan(own.values)) for name, own in variables.items()}
        ends = np.cumsum([coding.width for coding in self._codings.values()])
        self._columns = {name: slice(end - self._codings[name].width, end) for name, end in zip(variables, ends)}
        self._values = {name: np.array(variable.values) for name, variable in variables.items()}
        self._design = np.hstack([self._codings[name].standardised(values) for name, values in self._values.items()])
        self.predictors = {
            name: np.delete(
                np.arange(ends[-1]), np.r_[tuple(self._columns[own] for own in (name, *self._following(name)))]
            )
            for name, variable in variables.items()
            if len(self._missing[name]) and not variable.recalculated
        }

    def _following(self, name: str) -> list[str]:
        return [other for other, variable in self._variables.items() if name in variable.sources]

    def _set(self, name: str, values: Floats) -> None:
        self._values[name][self._missing[name]] = values
        self._design[self._missing[name], self._columns[name]] = self._codings[name].standardised(values)

    def _fill(self, name: str, values: Floats) -> None:
        self._set(name, values)
        for other in self._following(name):
            recalculated = self._variables[other].recalculated
            assert recalculated is not None
            self._set(other, recalculated(self._values)[self._missing[other]])

    def run(self, count: int, sweeps: int, generator: "np.random.Generator") -> dict[str, Imputed]:
        """One sweep is enough where only one variable is drawn, since its predictors never change."""
        responses = {name: self._values[name][self._observed[name]] for name in self.predictors}
        methods: dict[str, Draw] = {
            name: draws.Logistic(y, len(self.predictors[name]))
            if self._variables[name].is_factor
            else self._of_variates
            for name, y in responses.items()
        }
        first = {name: generator.choice(y, (count, len(self._missing[name]))) for name, y in responses.items()}
        last = {name: np.empty_like(values) for name, values in first.items()}
        for chain in range(count):
            for name, values in first.items():
                self._fill(name, values[chain])
            for _ in range(sweeps if len(responses) > 1 else 1):
                for name, y in responses.items():
                    predictors = self._design.take(self.predictors[name], axis=1)
                    known, wanted = (predictors.take(rows[name], axis=0) for rows in (self._observed, self._missing))
                    last[name][chain] = methods[name](y, known, wanted, generator)
                    self._fill(name, last[name][chain])
        return {name: Imputed(values, _is_stuck(first[name], values)) for name, values in last.items()}
