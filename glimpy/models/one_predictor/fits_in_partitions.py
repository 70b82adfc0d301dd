"""What a GLM holds when its data are attached, and the ordinary fit that stands for it in each partition."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from glimpy.formatting import unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.glm.problem import ON_EDGE, Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Notice
from glimpy.schema import AMOUNT, COUNT, MATRIX, NUMBER, WHOLE, fields, optional, record
from glimpy.values.attached.units import MOST_NAMED, Found

Kind = TypeVar("Kind", bound=OnePredictor)


class KeptSums(NamedTuple):
    """What takes passes over the partitions to find, so that a dump can show its estimates without the files.

    `signal` and `typical_mean` are the problem's. `at_limit` and `on_edge` count units, of which the solution lists
    only the first few. Pearson's statistic and a Tweedie's maximum likelihood `scale` are kept once they are found.
    `root` is that of a sandwich, or of the inverse observed information, and `unseen` is from `unseen_influence`.
    """

    signal: float
    typical_mean: float
    at_limit: int = 0
    on_edge: int = 0
    pearson: float | None = None
    scale: float | None = None
    root: Floats | None = None
    unseen: Floats | None = None
    cluster_count: int | None = None

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> tuple["KeptSums", Solution]:
        """Also gives the solution with its lists of rows cut short and brought into memory."""
        limit, edge_rows = solution.limit, solution.edge_rows
        kept = cls(problem.signal, problem.typical_mean, len(limit.rows) if limit else 0, len(edge_rows))
        limit = limit and replace(limit, rows=_first(limit.rows))
        return kept, replace(solution, edge_rows=_first(edge_rows), limit=limit)

    def with_unit_count(self, notice: Notice) -> Notice:
        """Makes a warning that names the first few units say how many there are in all."""
        count = {"no-finite-estimate": self.at_limit, "boundary": self.on_edge}.get(notice.code, 0)
        if count <= MOST_NAMED or "units" not in notice.fields:
            return notice
        rows = notice.fields["units"] - 1
        return replace(notice, message=notice.message.replace(unit_list(rows), Found(count, rows).text))


KEPT_SUMS = record(
    KeptSums,
    *fields(signal=NUMBER, typical_mean=NUMBER, at_limit=WHOLE, on_edge=WHOLE, pearson=AMOUNT, scale=AMOUNT),
    *fields(root=optional(MATRIX), unseen=optional(MATRIX), cluster_count=COUNT),
)


def _first(rows: Any) -> Ints:
    first: Ints = rows.first(MOST_NAMED) if isinstance(rows, RowValues) else rows[:MOST_NAMED]
    return first


def own_fit(frame: Frame, whole: Kind, rank: float, typical_mean: float, known: dict[str, Any]) -> Kind:
    """The `whole` fit on the units of one partition. Its `known` attributes are not worked out from those units."""
    edge_rows = whole.solution.edge_rows
    solution = replace(whole.solution, df=frame.observations - rank, edge_rows=edge_rows[:0])
    fit = replace(whole, frame=frame, predictor=Predictor(frame, whole.coding), solution=solution)
    if len(edge_rows):
        problem, eta = fit.problem, fit.eta
        vars(problem)["typical_mean"] = typical_mean
        # A partition whose units are all on an edge could not tell their rounding error from a real distance.
        for end in problem.ends:
            eta = np.where(np.abs(eta - end.eta) < ON_EDGE * problem.unit, end.eta, eta)
        fit = replace(fit, solution=replace(solution, edge_rows=np.flatnonzero(problem.on_edge(frame.used(eta)))))
        known = known | {"eta": eta}
    vars(fit).update(known)
    return fit
