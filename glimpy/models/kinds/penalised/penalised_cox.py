"""Cox's model with a lasso, ridge or elastic-net penalty."""

from collections.abc import Callable
from dataclasses import dataclass

from glimpy import limits
from glimpy.models.choosing import register
from glimpy.models.fit import Checks, Request
from glimpy.models.kinds.penalised.shrunk import Shrunk
from glimpy.models.kinds.responses.cox import Cox
from glimpy.models.likelihoods import check_panels
from glimpy.models.likelihoods.within_sets import sets_of
from glimpy.models.predictors import Predictor
from glimpy.models.statement import ELIMINATE, ERROR, PENALTY
from glimpy.numeric.arrays import Floats
from glimpy.numeric.distributions.families import FAMILIES
from glimpy.numeric.distributions.links import LINKS
from glimpy.numeric.penalised.cox import CoxNet, CoxProblem, Lifetimes
from glimpy.numeric.solver.problem import Problem


@register
@dataclass(frozen=True, eq=False, repr=False)
class PenalisedCox(Shrunk, Cox):
    name, title = "penalised cox", "a penalised Cox model"
    chosen_by, goes_with = (ERROR + "COX", PENALTY), (ELIMINATE,)
    example = "$calc y = y + 8*(b == 1) $error cox y < 19 $penalty lasso 0.05 $fit a + x"
    net_type, left_out = CoxNet, "what the units left out add to the deviance of the rest, per event"

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        return features.issuperset(cls.chosen_by)

    @classmethod
    def posed(cls, request: Request) -> tuple[Predictor, Problem]:
        frame, error = request.frame, request.frame.model.error
        cls.check_all(request)
        predictor = cls.lay_out(frame)
        limits.DENSE_VALUES.check(frame.count * predictor.size, "Put a large factor in $ELIMINATE, or use fewer units.")
        events, weights, offsets = map(frame.used, (frame.statuses, frame.prior, frame.offsets))
        entries = frame.used(frame.entries) if error.entry else None
        strata = sets_of(predictor, frame.data, frame.count, frame.rows)
        lifetimes = Lifetimes(frame.used(frame.response), events == 1, entries, strata, error.ties == "EFRON")
        design = predictor.own_designs[0]
        return predictor, CoxProblem(
            design, FAMILIES["Poisson"], LINKS["log"], events, weights, offsets, lifetimes=lifetimes
        )

    @property
    def parameter_count(self) -> float:
        return self.frame.count - self.solution.df

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        """The score tests of proportional hazards hold only at the greatest likelihood."""
        panels = [
            panel
            for kind in ("deviance", "martingale")
            for panel in check_panels.against(
                self, self.eta, self.residuals(kind.upper()), "linear predictor", f"{kind} residual"
            )
        ]
        return Checks(panels)
