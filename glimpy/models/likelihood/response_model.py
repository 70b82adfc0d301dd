"""Fits any likelihood with the structure that its statement asks for: random terms, smooths, a penalty."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.attached_vectors import SystemVectorOfFit
from glimpy.models.fit.base import Fit, Request
from glimpy.models.likelihood import attached_fits
from glimpy.models.likelihood.attached_fits import KEPT_SUMS, KeptSums
from glimpy.models.likelihood.predicting import Predicting
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.statement.model import (
    ATTACHED,
    CATEGORIES,
    CORRELATED,
    ELIMINATE,
    HIERARCHY,
    IN_MEAN,
    PENALTY,
    QUADRATURE,
    RANDOM,
    SMOOTH,
    Covariance,
    Model,
)
from glimpy.models.structures.penalised_terms import folds_of
from glimpy.models.structures.with_penalty import NetSetting, WithPenalty
from glimpy.models.structures.with_smooths import LogLambdas, WithSmooths, penalties_of, smoothness_of
from glimpy.models.terms.random.by_predictor import RandomTerms
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.models.terms.smooths.curves import Curve
from glimpy.models.terms.smooths.knots import with_knots
from glimpy.models.unavailable import NOT_IN_MEMORY, SAMPLE_HINT, UnitsAttached
from glimpy.numeric.design.partitioned import PartitionedDesign
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.marginal_maximum import maximise_marginal
from glimpy.numeric.likelihood.maximum import Maximum, maximise
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.partitioned import PartitionedLikelihood
from glimpy.numeric.partitions.pieces import Pieces, total
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.penalties.elastic_net import ElasticNet
from glimpy.numeric.penalties.likelihood_net import LikelihoodNet, Penalisable, Reweighable
from glimpy.numeric.smoothing.likelihoods import smooth_likelihood, smooth_marginal
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import one_blas_thread
from glimpy.results import Notice
from glimpy.schema import Field, optional

STRUCTURES: tuple[str, ...] = (RANDOM, CORRELATED, QUADRATURE, HIERARCHY, SMOOTH, PENALTY, ELIMINATE, ATTACHED)
"""The features that go with any likelihood that is a sum over the units."""
_EXAMPLES = {
    "random": ((RANDOM,), "$random b", "x"),
    "smooth": ((SMOOTH,), "", "%smooth(x,4)"),
    "smooth and random": ((RANDOM, SMOOTH), "$random b", "%smooth(x,4)"),
    "penalised": ((PENALTY,), "$penalty lasso 0.05", "x"),
    "eliminated": ((ELIMINATE,), "$eliminate b", "x"),
}
"""For each structure: its features, the directives that go before an example's $FIT, and what replaces its X."""
_SMALL_SETTING = 5000
"""A fit of up to this many units keeps its likelihood, which takes about as long to set up again as to maximise."""
_FEW_IN_A_LEVEL = 15
"""With m units in each eliminated level, a maximum-likelihood variance is too small by about 1/m of itself."""


@dataclass(frozen=True, eq=False, repr=False)
class ResponseModel(WithPenalty, WithSmooths, Predicting):
    """The base of every response. A subclass states its likelihood, and gains each structure from here."""

    predictor: SeveralPredictors
    kept: KeptSums | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.kept and self.kept.null_spaces:
            vars(self.predictor)["null_spaces"] = self.kept.null_spaces
        elif self.kept is None and self.frame.census is not None:
            null_spaces = self.predictor.null_spaces if self.solution.aliased.any() else ()
            object.__setattr__(self, "kept", KeptSums(null_spaces, self.count_of(self.frame)))

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("kept", optional(KEPT_SUMS))]

    @classmethod
    def examples(cls) -> dict[str, str]:
        found, (statement, _, formula) = super().examples(), cls.example.partition("$fit")
        for name, (features, before, variate) in _EXAMPLES.items():
            if not cls.refused(frozenset(features)) and not (ELIMINATE in features and "$eliminate" in statement):
                found[f"{cls.name}, {name}"] = f"{statement}{before} $fit{formula.removesuffix('x')}{variate}"
        return found

    @classmethod
    def check_all(cls, request: Request) -> None:
        model = request.frame.model
        if model.penalty and (model.all_random or SMOOTH in model.features):
            other = "$RANDOM" if model.all_random else "a smooth"
            raise Fault(f"a penalised fit cannot go with {other}", "Use %NS for a curve, and $ELIMINATE for groups.")
        super().check_all(request)

    @classmethod
    def fit(cls, request: Request) -> Self:
        fitted = cls._maximised(request)
        fitted.check_maximum_exists()
        return fitted

    def check_maximum_exists(self) -> None:
        """Refuses a fit whose likelihood is unbounded, as it is when a scale goes to 0."""

    @classmethod
    def _maximised(cls, request: Request) -> Self:
        if request.frame.model.penalty:
            return cls.with_penalty(request)
        cls.check_all(request := request._replace(frame=with_knots(request.frame)))
        if SMOOTH in request.frame.features:
            return cls.with_smoothness_chosen(request)
        frame, units = request.frame, cls.count_of(request.frame)
        objective, parameters, starts = setting = cls.setting_of(predictor := cls.lay_out(frame))
        if not frame.model.all_random:
            tell_of_rivals(peak := cls.peak_of(frame, setting, request.control), request)
            return cls(frame, predictor, parameters.solution(objective, peak, starts[0], units))._keeping(setting)
        terms = RandomTerms(predictor)
        marginal = terms.marginal(objective, has_exact_information=not request.is_for_comparison)
        peak, start = maximise_marginal(marginal, starts, request.control)
        tell_of_rivals(peak, request)
        solution = parameters.solution(marginal, peak, start, units)
        return cls(frame, predictor, solution, random=terms.estimates(marginal, peak))._keeping(setting)

    @classmethod
    def peak_of(cls, frame: Frame, setting: LikelihoodSetting, control: Control) -> Maximum:
        """Maximises a likelihood that has no random terms, smooths or penalty."""
        return maximise(setting.objective, setting.starts, control)

    def _keeping(self, setting: LikelihoodSetting) -> Self:
        if self.frame.count <= _SMALL_SETTING:
            vars(self)["setting"] = setting
        return self

    @classmethod
    def smoothed(cls, request: Request, held: LogLambdas) -> Self:
        frame, predictor, units = request.frame, cls.lay_out(request.frame), cls.count_of(request.frame)
        curves, size, random = predictor.curves(), predictor.size, None
        with np.errstate(all="ignore"), one_blas_thread():
            objective, parameters, starts = cls.setting_of(predictor)
            penalties = penalties_of(curves, predictor.monotone_curves(), size, size, held)
            if frame.model.all_random:
                marginal = (terms := RandomTerms(predictor)).marginal(objective)
                found, peak = smooth_marginal(marginal, parameters, starts, penalties, request.control, units)
                random = terms.estimates(marginal, peak)
            else:
                found = smooth_likelihood(objective, parameters, starts, penalties, request.control, units)
        return cls(frame, predictor, found.solution, smoothness=smoothness_of(curves, found), random=random)

    @classmethod
    def penalisable(cls, request: Request) -> NetSetting:
        cls.check_all(request)
        likelihood, parameters, starts = cls.setting_of(predictor := cls.lay_out(frame := request.frame))
        design = predictor.own_designs[0]
        # A few attached units are fetched, and their likelihood is then in memory.
        if isinstance(design, PartitionedDesign) and not isinstance(likelihood, PartitionedLikelihood):
            design = design.in_memory()

        def beside_likelihood(values: Any) -> Any:
            return values.first(len(values)) if isinstance(values, RowValues) and design.is_in_memory else values

        penalisable = Penalisable(
            cast(Reweighable, likelihood),
            parameters,
            starts,
            design,
            [block.places for block in predictor.blocks if block.role == IN_MEAN],
            beside_likelihood(frame.used(frame.prior)),
            cls.count_of(frame),
            is_probability=cls.has_probabilities(frame),
            scale_at=cls.scale_in_penalty(frame, likelihood),
        )

        def in_folds(net: ElasticNet) -> tuple[ElasticNet, Ints]:
            return net, beside_likelihood(folds_of(frame, cls.sets_in_folds(predictor)))

        return NetSetting(predictor, penalisable.design, lambda mixture: LikelihoodNet(penalisable, mixture), in_folds)

    @classmethod
    def has_probabilities(cls, frame: Frame) -> bool:
        """Whether the likelihood is made of probabilities, and not of densities."""
        return frame.family.discrete or frame.model.error.name in CATEGORIES or cls.has_trials

    @classmethod
    def scale_in_penalty(cls, frame: Frame, likelihood: Objective) -> Callable[[Floats], float]:
        """Returns the scale φ as a function of the coefficients, so that λ can mean what it does beside a deviance."""
        return lambda coefficients: 1.0

    @classmethod
    def sets_in_folds(cls, predictor: SeveralPredictors) -> Ints | None:
        """Returns any sets whose units cross-validation must leave out together."""
        return None

    @property
    def parameter_count(self) -> float:
        is_effective = self.smoothness or self.model.penalty
        if not is_effective:
            return super().parameter_count
        return (self.kept.observations if self.kept else self.count_of(self.frame)) - self.solution.df

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        eliminated = self.predictor.blocks[0].formula.eliminated
        if eliminated > 1 and (each := self.count_of(self.frame) / eliminated) < _FEW_IN_A_LEVEL:
            message = (
                f"the eliminated levels have only {significant(each, 2)} units each, so the other estimates and their "
                "errors are biased, however many levels there are; try $RANDOM"
            )
            yield Notice("incidental-parameters", message)

    @lazy
    def _sampling_root(self) -> Floats:
        return self._sandwich_root()

    def scores_along(self, curve: Curve) -> tuple[Floats, Floats]:
        """Returns each unit's score in a curve's predictor, with its variance, for the test that the basis is large
        enough. With random terms the scores are not independent, so there is no test."""
        objective, parameters, _ = self.setting
        if self.random or not isinstance(objective, UnitLikelihood):
            return np.zeros(self.frame.count), np.zeros(self.frame.count)
        objective = self.predictor.attached_setting.partitioned if self.kept else objective
        working, place = parameters.working(self.solution.coefficients), self.predictor.place_in_likelihood(curve.block)
        slopes = rowwise(lambda own: own.densities_at(working).slopes[place], objective)
        return objective.weights * slopes, objective.weights * self._score_variances(slopes, objective.weights)

    def _score_variances(self, slopes: Floats, weights: Floats) -> Floats:
        return slopes**2

    def refitted_to(self, model: Model) -> Self:
        return cast(Self, self.with_smoothing_parameters_held(model)) if self.smoothness else super().refitted_to(model)

    def typical_eta(self, block: int) -> float:
        """Returns the mean of one predictor over the observations. That of a constant needs no pass over the data."""
        own, frame = self.predictor.blocks[block], self.frame
        if not (own.formula.coding.names or own.has_offset or self.random):
            return float(self.solution.coefficients[own.places].sum())
        weights = frame.used(frame.multiplicities)
        return float(weights @ self.used_etas[block] / weights.sum())

    # Attached data. Each partition has an ordinary fit of its own units, with the estimates of the whole.

    def whole_fits(self) -> Pieces:
        return attached_fits.in_partitions(self)

    @lazy
    def used_fits(self) -> Any:
        return self if self.frame.census is None else self.whole_fits().on(self.frame.used_pieces.rows)

    def unit_vector(self, key: str, work: Callable[[Fit], Any]) -> Any:
        return super().unit_vector(key, work) if self.frame.census is None else SystemVectorOfFit(self, key, work)

    @lazy
    def eta(self) -> Floats:
        if self.frame.census is not None:
            raise UnitsAttached(f"this {NOT_IN_MEMORY}", SAMPLE_HINT)
        return super().eta

    @lazy
    def used_etas(self) -> list[Floats]:
        if self.frame.census is None:
            return super().used_etas
        return attached_fits.used_etas(self.used_fits, len(self.predictor.blocks))

    def _sum_of_pearson_squares(self) -> float:
        def own_sum(fit: Fit) -> float:
            return float(np.sum(fit.frame.used(fit.frame.multiplicities * fit.pearson_residuals**2)))

        return total(own_sum, self.used_fits)

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        """For attached data, `clusters` are the labels of the units in the fit, and the sandwich is summed at once."""
        if self.kept is None:
            return super().with_covariance(choice, clusters)
        fit, kept = super().with_covariance(choice, None), self.kept._replace(sandwich_root=None, cluster_count=None)
        if choice.is_robust:
            meat = attached_fits.meat_of(fit, clusters)
            self._check_enough_clusters(count := meat.cluster_count)
            kept = kept._replace(sandwich_root=fit._root_with(meat, count), cluster_count=count)
        return replace(fit, kept=kept)

    def _sandwich_root(self) -> Floats:
        return super()._sandwich_root() if not self.kept or self.kept.sandwich_root is None else self.kept.sandwich_root

    @property
    def cluster_count(self) -> int | None:
        return self.kept.cluster_count if self.kept else super().cluster_count


def tell_of_rivals(peak: Maximum, request: Request) -> None:
    if math.isfinite(peak.rival) and peak.converged:
        message = (
            f"the likelihood has more than one peak: this is the highest found, and another has a deviance "
            f"{significant(peak.rival - peak.deviance, 3)} greater"
        )
        request.warn(Notice("several-peaks", message, kind="note"))
