"""The units that $VALIDATE scores, where $WHERE has changed since the fit."""

from typing import NamedTuple

import numpy as np

from glimpy.directives.resampling import options
from glimpy.faults import Fault
from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.after_fit.resampling import other_units
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.statement.expression_keys import bare
from glimpy.numeric.support.arrays import Bools
from glimpy.results import Notice
from glimpy.values.vectors import written
from glimpy.workspace.selection import selected


class Selection(NamedTuple):
    """The units `where` a condition holds. Those `inside` the fit are predicted by cross-validation. Any others make up
    the frame `outside`, and are predicted by the fit itself."""

    where: str
    inside: Bools
    outside: Frame | None


def _chosen(glim: Interpreter, fit: Fit) -> Bools | None:
    """The fit's own condition may have moved with its residuals, or with a sort. So it counts as a new one only if it
    has come to select none of the units that it did."""
    frame, is_own = fit.frame, glim.workspace.model.where == fit.model.where
    try:
        chosen = selected(glim.workspace, frame.length)
    except Fault:
        if is_own:
            return None
        raise
    if chosen is None or type(chosen) is not type(frame.is_used):
        return None
    before = True if frame.selected is None else frame.selected
    if is_own and (not chosen.any() or (chosen & before).any() or options.response_has_changed(glim, fit)):
        return None
    return None if (chosen == before).all() else chosen


def selection_for(glim: Interpreter, fit: Fit) -> Selection | None:
    """None stands for the units of the fit."""
    if (chosen := _chosen(glim, fit)) is None:
        return None
    frame, where = fit.frame, f"where {written(bare(glim.workspace.model.where or ''))}"
    if options.response_has_changed(glim, fit):
        message = "the data have changed since the fit, so $WHERE may no longer go with its units; if so, fit again"
        glim.warn(Notice("changed-data", message))
    inside, weights = chosen & frame.is_used, frame.stated_weights
    # Weights of 0 and 1 are the other way to hold units out of a fit.
    are_held_out = not (chosen & (weights != 0)).any() and bool((frame.used(weights) == 1).all())
    others = chosen if are_held_out else chosen & np.logical_not(True if frame.selected is None else frame.selected)
    outside = other_units.held_out_frame(fit, others, not are_held_out, glim.warn) if others.any() else None
    if outside is None and not inside.any():
        raise Fault(f"no unit {where} can be scored", "Each has weight 0 or a missing value; $WHERE alone clears it.")
    return Selection(where, inside, outside)
