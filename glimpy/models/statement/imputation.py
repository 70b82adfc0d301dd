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
    """The `names` are completed in so many `data_sets`, among the units that `where` selects and whose `weight` is
    not 0. With the data, the `seed` fixes every draw. Any `follow_up` adds its cumulative hazard as a predictor."""

    data_sets: int
    names: tuple[str, ...]
    seed: tuple[int, ...]
    sweeps: int = USUAL_SWEEPS
    method: str = MATCHING
    where: str | None = None
    weight: str | None = None
    follow_up: FollowUp | None = None

    @property
    def other_inputs(self) -> list[str]:
        """The keys of all that the draws depend on, besides the `names`."""
        return [key for key in (self.where, self.weight, *(self.follow_up or ())) if key]

    @property
    def selection_text(self) -> str:
        conditions = [written(bare(self.where))] if self.where else []
        conditions += [f"{written(bare(self.weight))} is not 0"] if self.weight else []
        return f" where {' and '.join(conditions)}" if conditions else ""

    @property
    def text(self) -> str:
        return f"{self.data_sets} of {', '.join(map(written, self.names))}{self.selection_text}"
