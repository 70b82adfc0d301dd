"""The answers shared by the kinds that have a lasso, ridge or elastic-net penalty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, degrees, listed, significant, unit_list
from glimpy.models.fit import Fit, Host, Request, Warn
from glimpy.models.frame import Frame
from glimpy.models.kinds.penalised import penalised_terms
from glimpy.models.kinds.penalised.penalised_terms import mixture_of, penalty_of
from glimpy.models.penalty_path import PenaltyPath
from glimpy.models.predictors import Predictor
from glimpy.models.statement import Covariance, Model
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.arrays import Floats, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.penalised.descent import Search
from glimpy.numeric.penalised.elastic_net import ElasticNet
from glimpy.numeric.penalised.path import STEPS, Curve, Path, Tell, cross_validate, follow, strengths_for
from glimpy.numeric.solver.optimum import MOST_CYCLES
from glimpy.numeric.solver.problem import Problem
from glimpy.results import Notice
from glimpy.schema import MATRIX, NUMBER, NUMBERS, TRUTH, TRUTHS, WHOLE, Field, fields, optional, record

_BIASED = "the penalty shrinks the estimates by an unknown amount"
_INSTEAD = "For inference, clear $PENALTY and fit terms that these data did not choose."
_PATH = record(Path, *fields(strengths=NUMBERS, coefficients=MATRIX, deviances=NUMBERS, converged=TRUTHS))
_CURVE = record(Curve, *fields(deviances=NUMBERS, errors=NUMBERS, folds=WHOLE, converged=TRUTHS))


def _path_of(net: ElasticNet, frame: Frame, tell: Tell) -> Path:
    penalty = penalty_of(frame)
    return follow(net, strengths_for(net, penalty.steps, penalty.ratio), tell, may_end=penalty.steps is None)


@dataclass(frozen=True, eq=False, repr=False)
class Shrunk(Fit):
    """`strength` is λ. Where that was chosen, `path` and `curve` are what it was chosen from."""

    strength: float = field(default=0.0, kw_only=True)
    is_unique: bool = field(default=True, kw_only=True)
    path: Path | None = field(default=None, kw_only=True)
    curve: Curve | None = field(default=None, kw_only=True)

    net_type: ClassVar[type[ElasticNet]] = ElasticNet
    left_out: ClassVar[str] = "the mean deviance of the units left out"

    compares_by_deviance = always_maximises_likelihood = False
    why_no_errors = f"no standard errors, tests or limits: {_BIASED}"
    standard_errors = covariance = predictor_variances = lacks(f"{{kind}} has no standard errors: {_BIASED}", _INSTEAD)
    wald = default_limits = profile_limits = observation_limits = lacks(
        f"{{kind}} has no tests or limits: {_BIASED}", _INSTEAD
    )
    refits = comparable_likelihoods = lacks(
        "penalised estimates do not minimise the deviance", "$PATH shows the terms as they enter."
    )

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        """The frame keeps the seed, so that a refit with no session draws its folds reproducibly."""
        return host.gather(model._replace(penalty=model.penalty and model.penalty._replace(seed=host.seed())), warn)

    @classmethod
    def posed(cls, request: Request) -> tuple[Predictor, Problem]:
        """It refuses the data that it cannot fit."""
        raise NotImplementedError

    @classmethod
    def fit(cls, request: Request) -> Self:
        frame, control, penalty = request.frame, request.control, penalty_of(request.frame)
        predictor, problem = cls.posed(request)
        penalised_terms.warn_of_stray_terms(frame, request.warn)
        mixture, strength, path, curve = mixture_of(predictor), penalty.strength, None, None
        if strength == 0:
            mixture = mixture._replace(penalised=np.zeros_like(mixture.penalised))
        with penalised_terms.solving(predictor, problem.design):
            net = cls.net_type(problem, mixture)
            if strength is None and net.greatest_strength:
                shared, folds = penalised_terms.in_folds(frame, problem)
                path = _path_of(net, frame, request.tell)
                curve = cross_validate(
                    net if shared is problem else cls.net_type(shared, mixture), path.strengths, folds, request.tell
                )
                strength = float(path.strengths[curve.within_one_error if penalty.one_se else curve.least])
                net.restart()
            elif strength is None and net.penalised.any():
                # They explain nothing, so any λ gives the same fit.
                strength = 1.0
            strength = strength or 0.0
            # Where passes are cheap, so are the last digits.
            tolerance = 1e-9 if net.problem.design.is_small else max(control.tolerance, 1e-10)
            search = Search(tolerance, control.cycles or MOST_CYCLES, control.watch)
            solution, is_unique = net.solution(strength, search)
        if solution.deviance - net.least_deviance <= problem.rounding_floor:
            solution = replace(solution, deviance=net.least_deviance)
        return cls(frame, predictor, solution, strength=strength, is_unique=is_unique, path=path, curve=curve)

    @classmethod
    def traced(cls, request: Request, path: Path | None = None) -> PenaltyPath:
        """`path` is its path, if that is known."""
        predictor, problem = cls.posed(request)
        with penalised_terms.solving(predictor, problem.design):
            net = cls.net_type(problem, mixture_of(predictor))
            if not net.greatest_strength:
                hint = "No penalised term varies, or the others leave nothing for one to explain."
                raise Fault("the estimates are the same at every lambda, so there is no path", hint)
            path = path or _path_of(net, request.frame, request.tell)
            explained = 1 - (path.deviances - net.least_deviance) / net.null_deviance
        return PenaltyPath(path, None, predictor.labels, net.spreads, net.mixture.penalised, explained, cls.left_out)

    @classmethod
    def dumped(cls) -> list[Field]:
        own = fields(strength=NUMBER, is_unique=TRUTH, path=optional(_PATH), curve=optional(_CURVE))
        return [*super().dumped(), *own]

    @property
    def penalty_strength(self) -> float:
        return self.strength

    @property
    def penalty_path(self) -> PenaltyPath:
        return self._traced

    @lazy
    def _traced(self) -> PenaltyPath:
        return self.traced(Request(self.frame), self.path)._replace(curve=self.curve)

    @lazy
    def root(self) -> Floats:
        """Missing, and so is every standard error that would come from it."""
        return np.full((len(self.labels), 1), np.nan)

    @property
    def test_df(self) -> float:
        return math.inf

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if choice != Covariance():
            message = f"{self.title} has no standard errors, from its own covariance or any other"
            raise Unavailable(message, "Clear $COVARIANCE, or $PENALTY.")
        return self

    def _summary(self, digits: int) -> str:
        penalty, penalised = penalty_of(self.frame), mixture_of(self.predictor).penalised
        text = f"{penalty.name}, lambda {significant(self.strength, digits)}"
        if self.curve:
            choice = "within one s.e. of the best" if penalty.one_se else "the best"
            text += f" ({choice} in {self.curve.folds}-fold cross-validation)"
        elif penalty.strength is None:
            text += " (any would give this fit)"
        zeros = f"; {np.sum(self.estimates[penalised] == 0)} of {penalised.sum()} penalised estimates at 0"
        return text + (zeros if penalty.alpha else "")

    def notes(self, digits: int) -> list[str]:
        effective = f"effective number of parameters {degrees(self.frame.count - self.solution.df)}"
        return [*super().notes(digits), self._summary(digits), effective, self.why_no_errors]

    def advice(self) -> Iterator[Notice]:
        yield Notice("penalty", self._summary(4), {"lambda": self.strength}, "note")

    def warnings(self) -> Iterator[Notice]:
        solution, penalty = self.solution, penalty_of(self.frame)
        if aliased := [self.labels[column] for column in np.flatnonzero(self.aliased)]:
            verb = "is" if len(aliased) == 1 else "are"
            message = f"{listed(aliased)} {verb} constant, or aliased with earlier terms, and set to 0"
            yield Notice("aliased", message, {"parameters": aliased})
        if len(solution.edge_rows):
            rows = self.frame.units_of(solution.edge_rows)
            message = f"the best fit lies on the boundary of the valid means, at {unit_list(rows)}"
            yield Notice("boundary", message, {"units": rows + 1})
        yield from (notice for notice in super().warnings() if notice.code not in ("aliased", "boundary"))
        if not self.is_unique:
            message = "some columns depend on others, so other estimates may fit as well; NET has only one answer"
            yield Notice("not-unique", message)
        if self.path and self.curve:
            if failures := int(np.sum(~(self.curve.converged & self.path.converged))):
                message = f"in cross-validation, no convergence at {counted(failures, 'value')} of lambda"
                yield Notice("not-converged", f"{message}; do not rely on the choice")
            if self.curve.least + 1 == (penalty.steps or STEPS):
                message = "cross-validation did best at the last lambda of the path, so a smaller may do better still"
                yield Notice("end-of-path", f"{message}; $PENALTY (ratio=1e-6) goes further")
