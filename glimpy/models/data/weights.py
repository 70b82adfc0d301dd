"""What a model's weights ask of its data and of its kind. `Frame` says how each meaning enters the fit.

Cases are written out: the frame's rows name each unit as often as its weight says, so that any kind, and anything that
follows a fit, treats them as it would the longer table. Only where they are very many, and the kind `tallies_cases`,
does a unit stay one row whose weight multiplies its log-likelihood.
"""

from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.cases import repeated
from glimpy.models.data.frame import Frame
from glimpy.models.data.survey import check_takes_design
from glimpy.models.statement.model import Covariance, Model
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.solution import Solution

MOST_WRITTEN_OUT = 100_000
"""Beyond this many cases, a kind that can tally them does so. This many rows are fitted in a fraction of a second."""
_SAME_WEIGHT = 1e-12
"""Two calculated weights are equal if their relative difference is below this."""


def written_out(frame: Frame) -> Frame:
    """Returns the frame with a row for each case."""
    rows = np.flatnonzero(frame.is_used)
    all_rows = repeated(rows, frame.stated_weights[rows], "this kind of model")
    return frame if len(all_rows) == frame.count else replace(frame, rows=all_rows)


def with_df_of_cases(solution: Solution, frame: Frame) -> Solution:
    """The solver counts rows, and a row of tallied cases is several observations."""
    if not frame.is_tallied:
        return solution
    extra, limit = frame.observations - frame.count, solution.limit
    if limit:
        set_aside = round(float(frame.used(frame.cases)[limit.rows].sum())) - len(limit.rows)
        limit = replace(limit, df=limit.df + extra - set_aside)
    return replace(solution, df=solution.df + extra, limit=limit)


def check_takes_sampling_weights(frame: Frame) -> None:
    model = frame.model
    if model.survey:
        check_takes_design(model)
    if model.serial:
        message = "sampling weights need a sandwich, and a model with serial correlation has none"
        raise Fault(message, "Clear $SERIAL; $COVARIANCE CLUSTER allows for any correlation within groups.")
    if model.all_random or (model.dispersion is not None and not model.error.has_own_likelihood):
        raise Fault(
            "sampling weights need a sandwich, and a model with random terms or a model for its dispersion has none",
            "Clear $RANDOM and $DISPERSION; $COVARIANCE CLUSTER allows for groups.",
        )
    if model.gee and model.gee.correlation != "INDEPENDENT":
        clusters, weights = frame.used(frame.data[model.gee.cluster].values), frame.used(frame.prior)
        _, firsts, codes = np.unique(clusters, return_index=True, return_inverse=True)
        if not np.allclose(weights, weights[firsts][codes], rtol=_SAME_WEIGHT, atol=0):
            message = (
                f"the sampling weights differ within a level of {model.gee.cluster}, "
                "so a working correlation would bias the estimates"
            )
            raise Fault(message, f"Use $GEE {model.gee.cluster} INDEPENDENT.")


def covariance_in_force(model: Model, choice: Covariance) -> Covariance:
    """With no likelihood it is a sandwich, which a GEE has already. A penalised fit has no covariance."""
    if not model.why_no_likelihood or choice.is_robust or model.gee or model.penalty:
        return choice
    if choice != Covariance():
        cause = "sampling weights" if model.is_sampled else "competing risks"
        raise Unavailable(f"with {cause} the covariance must be a sandwich", "Clear $COVARIANCE.")
    return Covariance("HC0")
