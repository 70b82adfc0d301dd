"""The tables of a mixing distribution: its masses, its mean and spread, and each group's posterior."""

import numpy as np

from glimpy.formatting import fixed
from glimpy.models.fit.base import Fit
from glimpy.models.responses.mass_points.layout import MixturePredictors
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table

_IMPOSSIBLE = 1e-8
"""A location that runs to infinity is left where the groups that cannot be there have a probability below this."""


class Mixing:
    """The `masses`, and their `locations` with a column for each of the varying coefficients, whose `labels` these are.
    Standard errors are by the delta method."""

    def __init__(self, fit: Fit, predictor: MixturePredictors, masses: Floats):
        self._fit, self._logits, self.masses = fit, predictor.logit_places, masses
        self._places = np.array([block.places for block in predictor.locations])
        self.locations, self.labels = (
            fit.solution.estimates[self._places],
            predictor.component.varying.labels(fit.frame.data),
        )

    @property
    def _mass_gradients(self) -> Floats:
        gradients = np.zeros((len(self.masses), len(self._fit.root)))
        gradients[:, self._logits] = (np.diag(self.masses) - np.outer(self.masses, self.masses))[:, 1:]
        return gradients

    def _errors(self, gradients: Floats, values: Floats) -> Floats:
        return np.where(np.isfinite(values), np.linalg.norm(self._fit.gradient_root(gradients), axis=1), np.nan)

    def of_masses(self, digits: int) -> Table:
        is_known = np.isfinite(self._fit.solution.estimates[self._logits]).all()
        columns = [
            Column("mass", "mass", np.arange(1, len(self.masses) + 1), "integer"),
            Column("probability", "probability", self.masses),
            Column(
                "probability_se", "s.e.", self._errors(self._mass_gradients, self.masses * (1 if is_known else np.nan))
            ),
        ]
        for label, places, values in zip(self.labels, self._places.T, self.locations.T):
            key, errors = (
                "location" if label == "1" else label,
                self._errors(np.eye(len(self._fit.root))[places], values),
            )
            columns += [Column(key, key, values), Column(f"{key}_se", "s.e.", errors)]
        return Table("masses", columns, "mass points, on the scale of the linear predictor", digits=digits)

    @np.errstate(invalid="ignore")
    def of_moments(self, digits: int) -> Table:
        means = self.masses @ self.locations
        gradients = np.where(np.isfinite(self.locations), self.locations - means, 0).T @ self._mass_gradients
        gradients[np.arange(len(means)), self._places] += self.masses[:, None]
        deviations = np.where(np.isinf(means), np.inf, np.sqrt(self.masses @ (self.locations - means) ** 2))
        columns = [
            Column("parameter", "parameter", self.labels, "text"),
            Column("mean", "mean", means),
            Column("se", "s.e.", self._errors(np.where(np.isfinite(gradients), gradients, 0), means)),
            Column("sd", "s.d.", deviations),
        ]
        return Table("mixing", columns, "the mean and spread over the masses", digits=digits)

    @np.errstate(invalid="ignore")
    def of_groups(self, groups: Column, posterior: Floats, digits: int) -> Table:
        """Has a row for each group and varying coefficient. The `groups` are labels or the numbers of units, and the
        `posterior` has a row for each mass. An effect is measured from the mean, as a Normal one is."""
        posterior = np.tile(posterior, len(self.labels))
        locations, labels = (
            np.repeat(self.locations, len(groups.values), axis=1),
            np.repeat(self.labels, len(groups.values)),
        )
        means, names = posterior_means(posterior, locations), np.tile(groups.values, len(self.labels))
        columns = [
            Column("location", "location", means),
            Column("estimate", "effect", means - self.masses @ locations),
            Column("se", "s.d.", np.sqrt(posterior_means(posterior, (locations - means) ** 2))),
        ]
        for number, own in enumerate(posterior, 1):
            shown = {row: fixed(value, digits) for row, value in enumerate(own)}
            columns.append(Column(f"posterior_{number}", f"mass {number}", own, shown=shown))
        if groups.key == "unit":
            columns = [
                groups._replace(values=names),
                *columns,
                Column("parameter", "parameter", labels.tolist(), "text"),
            ]
        else:
            columns.append(
                groups._replace(
                    values=[str(name) + f".{own}" * (own != "1") for name, own in zip(names, labels.tolist())]
                )
            )
        notes = ["an effect is a location less the mean of the masses; all take the estimates as known"]
        return Table("random", columns, "posterior means and probabilities", notes, digits=digits)


@np.errstate(invalid="ignore")
def posterior_means(posterior: Floats, values: Floats) -> Floats:
    """Averages the rows, one for each mass. A group that cannot be at an infinite location has a finite mean."""
    return np.asarray(np.where(np.isfinite(values) | ~(posterior < _IMPOSSIBLE), posterior * values, 0).sum(axis=0))
