"""The data of the benchmarks, made from a seed."""

from typing import NamedTuple

import numpy as np

TARIFF_LEVELS = (2, 3, 4, 5, 8, 12, 20, 30, 50, 120)
UNEVEN_LEVELS = (2, 3, 5, 6, 10, 12, 20, 40, 60, 150)


class Problem(NamedTuple):
    """Factors are columns of whole numbers from 1. The response is `y`, and any offset `o`."""

    columns: dict[str, np.ndarray]
    family: str
    link: str
    factors: list[str]
    variates: list[str]
    absorbed: str | None = None

    @property
    def statement(self) -> str:
        factors = [*self.factors, *([self.absorbed] if self.absorbed else [])]
        declared = " ".join(f"{name} {self.columns[name].max()}" for name in factors)
        return " ".join(
            [
                f"$factor {declared}" if factors else "",
                f"$yvar y $error {self.family} $link {self.link}",
                "$offset o" if "o" in self.columns else "",
                f"$eliminate {self.absorbed}" if self.absorbed else "",
            ]
        )

    @property
    def formula(self) -> str:
        return "+".join(self.factors + self.variates)


def dense(rows: int, link: str = "logit") -> Problem:
    random = np.random.default_rng(1)
    columns = {f"x{j}": random.standard_normal(rows) for j in range(50)}
    eta = sum(column * slope for column, slope in zip(columns.values(), random.normal(0, 0.15, 50))) - 0.5
    noise = random.logistic(size=rows) if link == "logit" else random.standard_normal(rows)
    return Problem(columns | {"y": (eta > noise) * 1.0}, "binomial", link, [], list(columns))


def tariff(rows: int, family: str = "poisson") -> Problem:
    """The levels are uneven, the commonest about ten times the rarest. `extra` is a variate to add later."""
    random = np.random.default_rng(2)
    columns, eta = {}, np.full(rows, -1.5)
    for j, levels in enumerate(TARIFF_LEVELS):
        shares = random.uniform(0.1, 1, levels)
        codes = random.choice(levels, rows, p=shares / shares.sum())
        columns[f"f{j}"] = codes + 1
        eta += random.normal(0, 0.2, levels)[codes]
    factors, variates = list(columns), ["x0", "x1", "x2"]
    for name, slope in zip([*variates, "extra"], (0.2, -0.1, 0.05, 0.05)):
        columns[name] = random.standard_normal(rows)
        eta += slope * columns[name]
    if family == "gamma":
        return Problem(columns | {"y": random.gamma(2, np.exp(eta + 8) / 2)}, family, "log", factors, variates)
    columns["o"] = np.log(random.uniform(0.1, 1, rows))
    return Problem(columns | {"y": random.poisson(np.exp(eta + columns["o"])) * 1.0}, family, "log", factors, variates)


def uneven_tariff(rows: int) -> Problem:
    """The levels' shares are Dirichlet(3), so that some are rare, and the file is sorted by the largest factor."""
    random = np.random.default_rng(4)
    columns, eta = {}, np.full(rows, -2.0)
    for j, levels in enumerate(UNEVEN_LEVELS):
        codes = random.choice(levels, rows, p=random.dirichlet(np.full(levels, 3)))
        codes = np.sort(codes) if levels == max(UNEVEN_LEVELS) else codes
        columns[f"f{j}"] = codes + 1
        eta += random.normal(0, 0.25, levels)[codes]
    factors, offsets = list(columns), np.log(random.uniform(0.1, 1, rows))
    return Problem(
        columns | {"o": offsets, "y": random.poisson(np.exp(eta + offsets)) * 1.0}, "poisson", "log", factors, []
    )


def panel(rows: int) -> Problem:
    random = np.random.default_rng(3)
    firm, year = random.permutation(rows) % (rows // 20), random.integers(0, 20, rows)
    effects = random.normal(0, 0.5, rows // 20)[firm]
    columns = {f"x{j}": random.standard_normal(rows) + 0.3 * effects for j in range(5)}
    eta = effects + random.normal(0, 0.2, 20)[year] + sum(columns.values()) * 0.1
    extra = {"firm": firm + 1, "year": year + 1, "y": random.poisson(np.exp(eta)) * 1.0}
    return Problem(columns | extra, "poisson", "log", ["year"], list(columns), "firm")


PROBLEMS = {
    "dense": dense,
    "tariff": tariff,
    "uneven": uneven_tariff,
    "panel": panel,
    "probit": lambda rows: dense(rows, "probit"),
    "gamma": lambda rows: tariff(rows, "gamma"),
}
