"""A mixed model in the terms of the numeric core."""

from glimpy import limits
from glimpy.models.fit.base import Request
from glimpy.models.one_predictor.ordinary_start import Start, ordinary_start
from glimpy.models.terms.random.groupings import Groupings
from glimpy.models.terms.random.levels import scale_model
from glimpy.numeric.mixed.likelihood import Method, Mixed


class Setting:
    def __init__(self, request: Request):
        self.start: Start = ordinary_start(request)
        frame, model = self.start.frame, request.frame.model
        self.terms = Groupings(frame)
        scale, self.scale_labels = scale_model(frame, self.terms.levels)
        effects = sum(grouping.levels * grouping.width for grouping in self.terms.groupings)
        limits.ELIMINATED_CELLS.check(effects * self.start.problem.design.width, "Use fewer fixed terms.")
        self.model = Mixed(
            self.start.problem, self.terms.groupings, scale, model.error.estimates_k, self.start.linearised
        )
        is_exact = self.start.problem.is_linear
        self.method = Method(model.reml, model.laplace or is_exact, 1 if is_exact else model.points)
