"""A fit with a lasso, ridge or elastic-net penalty, whatever its response: $PENALTY."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, degrees, listed, significant, unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Host, Refits, Request, Warn
from glimpy.models.fit.questions.deviance import Likelihoods
from glimpy.models.fit.questions.estimates import BIASED
from glimpy.models.fit.questions.penalty_path import PenaltyPath
from glimpy.models.statement.model import Covariance, Model
from glimpy.models.structures import penalised_terms
from glimpy.models.structures.penalised_terms import mixture_of, penalty_of
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.elastic_net import ElasticNet, Mixture, Search
from glimpy.numeric.penalties.glm_net import GlmNet
from glimpy.numeric.penalties.path import STEPS, Path, ValidationCurve, regularisation_path, validated_path
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import MATRIX, NUMBER, NUMBERS, TRUTH, TRUTHS, WHOLE, Field, fields, optional, record

_TOLERANCE_IF_SMALL = 1e-9
"""Where a pass over the data is cheap, so are the last digits."""
_FINEST_TOLERANCE = 1e-10
"""A large fit's sums have too much rounding error for a finer tolerance to be met."""

_PATH = record(Path, *fields(strengths=NUMBERS, coefficients=MATRIX, deviances=NUMBERS, converged=TRUTHS))
_CURVE = record(ValidationCurve, *fields(deviances=NUMBERS, errors=NUMBERS, folds=WHOLE, converged=TRUTHS))


class NetSetting(NamedTuple):
    """What a kind of fit gives in order to be penalised. `net_for` makes its elastic net, on the columns of `design`.
    From that net, `in_folds` gives the one to cross-validate and the fold of each of its rows."""

    predictor: Predictor
    design: Design
    net_for: Callable[[Mixture], ElasticNet]
    in_folds: Callable[[ElasticNet], tuple[ElasticNet, Ints]]

    @classmethod
    def of_problem(cls, predictor: Predictor, problem: Problem, net_type: type[GlmNet] = GlmNet) -> "NetSetting":
        def in_folds(net: ElasticNet) -> tuple[ElasticNet, Ints]:
            shared, folds = penalised_terms.in_folds(predictor.frame, problem)
            return net if shared is problem else net_type(shared, net.mixture), folds

        return cls(predictor, problem.design, partial(net_type, problem), in_folds)


@dataclass(frozen=True, eq=False, repr=False)
class WithPenalty(Fit):
    """`strength` is λ. Where that was chosen, `path` and `curve` are what it was chosen from. Where the model
    has no penalty, this class changes nothing."""

    strength: float = field(default=0.0, kw_only=True)
    is_unique: bool = field(default=True, kw_only=True)
    path: Path | None = field(default=None, kw_only=True)
    curve: ValidationCurve | None = field(default=None, kw_only=True)

    left_out: ClassVar[str] = "the mean deviance of the units left out"

    @classmethod
    def gather(cls, host: Host, model: Model, warn: Warn) -> Frame:
        """The frame keeps the seed, so that a refit with no session draws its folds reproducibly."""
        return host.gather(model._replace(penalty=model.penalty and model.penalty._replace(seed=host.seed())), warn)

    @classmethod
    def penalisable(cls, request: Request) -> NetSetting:
        """Sets up the model to be penalised, and refuses data that it cannot fit."""
        raise NotImplementedError

    @classmethod
    def with_penalty(cls, request: Request) -> Self:
        frame, control, penalty = request.frame, request.control, penalty_of(request.frame)
        predictor, design, net_for, in_folds = cls.penalisable(request)
        penalised_terms.warn_of_stray_terms(frame, request.warn)
        mixture, strength, path, curve = mixture_of(predictor), penalty.strength, None, None
        if strength == 0:
            mixture = mixture._replace(penalised=np.zeros_like(mixture.penalised))
        with penalised_terms.solving(predictor, design):
            net = net_for(mixture)
            if strength is None and net.lambda_max:
                shared, folds = in_folds(net)
                path, curve = validated_path(net, shared, folds, penalty.steps, penalty.ratio, request.tell)
                strength = float(path.strengths[curve.within_one_error if penalty.one_se else curve.least])
                net.restart()
            elif strength is None and net.penalised.any():
                # The penalised terms explain nothing, so any λ gives the same fit.
                strength = 1.0
            strength = strength or 0.0
            tolerance = _TOLERANCE_IF_SMALL if net.is_small else max(control.tolerance, _FINEST_TOLERANCE)
            search = Search(tolerance, control.cycles or MOST_CYCLES, control.watch)
            solution, is_unique = net.solution(strength, search)
        return cls(frame, predictor, solution, strength=strength, is_unique=is_unique, path=path, curve=curve)

    @classmethod
    def path_of(cls, request: Request, path: Path | None = None) -> PenaltyPath:
        """The regularisation path, as $PATH shows it. It is not found again if it is given."""
        predictor, design, net_for, _ = cls.penalisable(request)
        penalty = penalty_of(request.frame)
        with penalised_terms.solving(predictor, design):
            net = net_for(mixture_of(predictor))
            if not net.lambda_max:
                hint = "No penalised term varies, or the others leave nothing for one to explain."
                raise Fault("the estimates are the same at every lambda, so there is no path", hint)
            path = path or regularisation_path(net, penalty.steps, penalty.ratio, request.tell)
            explained = net.explained(path.deviances - net.least_deviance)
        shown = slice(len(net.spreads) - len(predictor.labels), None)
        path, penalised = path._replace(coefficients=path.coefficients[:, shown]), net.mixture.penalised[shown]
        return PenaltyPath(path, None, predictor.labels, net.spreads[shown], penalised, explained, cls.left_out)

    @classmethod
    def dumped(cls) -> list[Field]:
        own = fields(strength=NUMBER, is_unique=TRUTH, path=optional(_PATH), curve=optional(_CURVE))
        return [*super().dumped(), *own]

    @property
    def penalty_strength(self) -> float:
        return self.strength

    @property
    def penalty_path(self) -> PenaltyPath:
        return self._traced if self.model.penalty else super().penalty_path

    @lazy
    def _traced(self) -> PenaltyPath:
        return self.path_of(Request(self.frame), self.path)._replace(curve=self.curve)

    # What a penalty rules out

    @property
    def why_no_errors(self) -> str:
        return f"no standard errors, tests or limits: {BIASED}" * bool(self.model.penalty)

    @lazy
    def root(self) -> Floats:
        """A penalised fit's covariance is NaN, and so is every standard error that would come from it."""
        return np.full((len(self.solution.aliased), 1), np.nan) if self.model.penalty else super().root

    @property
    def test_df(self) -> float:
        return math.inf if self.model.penalty else super().test_df

    def _check_minimises_deviance(self) -> None:
        if self.model.penalty:
            raise Unavailable(
                "penalised estimates do not minimise the deviance", "$PATH shows the terms as they enter."
            )

    @property
    def refits(self) -> Refits:
        self._check_minimises_deviance()
        return super().refits

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        self._check_minimises_deviance()
        return super().comparable_likelihoods

    @property
    def default_limits(self) -> str:
        self.check_has_errors("tests or limits")
        return super().default_limits

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        self.check_has_errors("tests or limits")
        return super().profile_limits(level)

    @lazy
    def predictor_variances(self) -> Floats:
        self.check_has_errors("standard errors")
        return super().predictor_variances

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if not self.model.penalty:
            return cast(Self, super().with_covariance(choice, clusters))
        if choice != Covariance():
            message = "a penalised fit has no standard errors, from its own covariance or any other"
            raise Unavailable(message, "Clear $COVARIANCE, or $PENALTY.")
        return self

    @lazy
    def _is_penalised(self) -> Bools:
        return mixture_of(self.predictor).penalised

    def _summary(self, digits: int) -> str:
        penalty, penalised = penalty_of(self.frame), self._is_penalised[self.shown]
        text = f"{penalty.name}, lambda {significant(self.strength, digits)}"
        if self.curve:
            choice = "within one s.e. of the best" if penalty.one_se else "the best"
            text += f" ({choice} in {self.curve.folds}-fold cross-validation)"
        elif penalty.strength is None:
            text += " (any would give this fit)"
        zeros = f"; {np.sum(self.estimates[penalised] == 0)} of {penalised.sum()} penalised estimates at 0"
        return text + (zeros if penalty.alpha else "")

    def notes(self, digits: int) -> list[str]:
        if not self.model.penalty:
            return super().notes(digits)
        effective = f"effective number of parameters {degrees(self.effective_parameters)}"
        return [*super().notes(digits), self._summary(digits), effective, self.why_no_errors]

    def advice(self) -> Iterator[Notice]:
        if self.model.penalty:
            yield Notice("penalty", self._summary(4), {"lambda": self.strength}, "note")
        else:
            yield from super().advice()

    def warnings(self) -> Iterator[Notice]:
        return self._penalty_warnings() if self.model.penalty else super().warnings()

    def _penalty_warnings(self) -> Iterator[Notice]:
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
