"""What $IMPUTE states."""

from typing import NamedTuple

from glimpy.models.statement.expression_keys import bare
from glimpy.values.vectors import written

MATCHING, NORMAL = METHODS = ("PMM", "NORMAL")
"""How a variate is drawn: by predictive mean matching, or from a Normal regression."""
USUAL_SWEEPS = 10
MOST_IMPUTATIONS = 1000


class FollowUp(NamedTuple):
    """The keys of a survival time, and of what says how each unit's follow-up began and ended."""

    time: str
    status: str | None = None
    entry: str | None = None
    competing: str | None = None


class Imputation(NamedTuple):
    """The `names` are completed in so many `data_sets`, among the units that `where` selects. With the data, the `seed`
    fixes every draw. If there is a `follow_up`, its cumulative hazard is one more predictor."""

    data_sets: int
    names: tuple[str, ...]
    seed: tuple[int, ...]
    sweeps: int = USUAL_SWEEPS
    method: str = MATCHING
    where: str | None = None
    follow_up: FollowUp | None = None

    @property
    def text(self) -> str:
        among = f", where {written(bare(self.where))}" if self.where else ""
        return f"{self.data_sets} of {', '.join(map(written, self.names))}{among}"
