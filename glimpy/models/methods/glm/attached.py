"""A GLM for data that stay in partitions: the same solver, with each answer summed from the partitions' own fits."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import unit_list
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.attached_vectors import OfFit
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.model_covariance import ModelCovariance
from glimpy.models.methods.glm.plain import Glm, _warm, without_rounding
from glimpy.models.methods.glm.tweedie import Tweedie
from glimpy.models.one_predictor import fits_in_partitions as own
from glimpy.models.one_predictor.estimated_power import WithPower, check_variation
from glimpy.models.one_predictor.independent_units import NO_OBSERVED_INFORMATION
from glimpy.models.statement.model import ATTACHED, ESTIMATED_K, ESTIMATED_POWER, Covariance
from glimpy.models.terms.attached_predictor import AttachedPredictor
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import NOT_IN_MEMORY, SAMPLE_HINT, Unavailable, UnitsAttached, lacks
from glimpy.numeric.estimators.estimating_k import fit_with_k
from glimpy.numeric.estimators.estimating_power import fit_with_power
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference import covariance, partitioned_sandwich
from glimpy.numeric.partitions.pieces import Pieces, each, total
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import AMOUNT, COUNT, MATRIX, NUMBER, WHOLE, Field, fields, optional
from glimpy.values.attached.units import MOST_NAMED, Found

_IN_MEMORY = lacks(f"this {NOT_IN_MEMORY}", SAMPLE_HINT, UnitsAttached)


def _first(rows: Any) -> Ints:
    first: Ints = rows.first(MOST_NAMED) if isinstance(rows, RowValues) else rows[:MOST_NAMED]
    return first


@register
@dataclass(frozen=True, eq=False, repr=False)
class AttachedGlm(WithPower, Glm):
    """Its solution names only the first of the `at_limit` and `on_edge` units.

    It keeps all that its table of estimates needs, so that a dump can show that without the files: the problem's
    `signal`, Pearson's statistic and the Tweedie's likeliest scale once found, and the root of a chosen covariance (the
    observed one for scale 1).
    """

    frame: AttachedFrame
    signal: float = field(kw_only=True)
    typical_mean: float = field(kw_only=True)
    at_limit: int = field(default=0, kw_only=True)
    on_edge: int = field(default=0, kw_only=True)
    found_pearson: float | None = field(default=None, kw_only=True)
    found_scale: float | None = field(default=None, kw_only=True)
    chosen_root: Floats | None = field(default=None, kw_only=True)
    unseen: Floats | None = field(default=None, kw_only=True)
    cluster_count: int | None = field(default=None, kw_only=True)

    name, title = "attached", "a GLM of attached data"
    chosen_by, goes_with = (ATTACHED,), (ESTIMATED_K, ESTIMATED_POWER)
    example = "$export 'units.parquet' $attach 'units.parquet' $factor a b $error p $fit a + x"

    eta = units = fitted_values = residual_columns = iterative_weights = pearson_residuals = _IN_MEMORY
    predictor_variances = leverages = scales = residuals = cumulative = checks = _IN_MEMORY
    with_two_clusterings = _IN_MEMORY

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, shape = request.frame, dict[str, Any]()
        assert isinstance(frame, AttachedFrame)
        if request.tolerance:
            message = "GLIM's stopping rule is not followed for attached data, so the fit goes to full accuracy"
            request.warn(Notice("full-accuracy", message, kind="note"))
        predictor = AttachedPredictor.of(frame, frame.model.terms)
        problem = frame.problem(predictor.design)
        if frame.model.error.estimates_k:
            solution, shape["estimated_k"], shape["k_error"] = fit_with_k(problem, request.control)
        elif frame.model.error.estimates_power:
            check_variation(problem, frame.observations - problem.design.rank)
            solution, shape["power"], shape["power_error"] = fit_with_power(problem, request.control, frame.model.scale)
        else:
            solution = optimum.fit(problem, request.control, _warm(predictor, request.earlier))
        solution = with_df_of_cases(solution, frame)
        limit, edge_rows = solution.limit, solution.edge_rows
        solution = replace(
            without_rounding(solution, problem),
            edge_rows=_first(edge_rows),
            limit=limit and replace(limit, rows=_first(limit.rows)),
        )
        fit = cls(
            frame,
            predictor,
            solution,
            solved=None if shape else problem,
            signal=problem.signal,
            typical_mean=problem.typical_mean,
            at_limit=len(limit.rows) if limit else 0,
            on_edge=len(edge_rows),
            **shape,
        )
        return fit.with_scale(frame.model.scale, frame.model.pearson) if frame.model.pearson or fit.power else fit

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        return AttachedPredictor(frame, coding)

    @classmethod
    def dumped(cls) -> list[Field]:
        roots = fields(signal=NUMBER, typical_mean=NUMBER) + fields(
            chosen_root=optional(MATRIX), unseen=optional(MATRIX), cluster_count=COUNT
        )
        found = fields(at_limit=WHOLE, on_edge=WHOLE, found_pearson=AMOUNT, found_scale=AMOUNT)
        return [*super().dumped(), *found, *roots]

    # The partitions' own fits

    def own_fits(self, **known: Any) -> Pieces:
        """For all the units."""
        solution = replace(self.solution, gram=None)
        known |= {"rank": self.frame.observations - solution.df, "typical_mean": self.typical_mean}
        kind, shape = (Tweedie, {"power": self.power}) if self.power else (Glm, {"estimated_k": self.estimated_k})
        pieces: Pieces = each(own.own_fit, kind, self.frame, self.coding, solution, shape, known)
        return pieces

    def whole_fits(self) -> Pieces:
        return self.own_fits(scale=self.scale, root=self.root, model_covariance=self.model_covariance)

    @lazy
    def used_fits(self) -> Pieces:
        """For the units in the fit. They know nothing of the scale, or of a chosen covariance."""
        return self.own_fits().on(self.frame.used_rows)

    def _of_used(self, work: Callable[[Glm], Floats]) -> Any:
        """In memory if the design is."""
        values = rowwise(work, self.used_fits)
        return values.first(len(values)) if self.predictor.design.is_in_memory else values

    def unit_vector(self, key: str, work: Callable[[Fit], Any]) -> Any:
        return OfFit(self, key, work)

    # Sums over them

    def _rounding(self) -> float:
        return super(Glm, self)._rounding() + 3e-16 * math.sqrt(self.signal)

    @lazy
    def pearson(self) -> float:
        return total(lambda fit: fit.pearson, self.used_fits) if self.found_pearson is None else self.found_pearson

    @lazy
    def log_likelihood(self) -> float:
        family, model = self.family, self.model
        if model.is_sampled or family.density is None or (family.discrete and model.scale != 1):
            return super().log_likelihood
        scale = self._scale_in_likelihood
        return total(lambda fit: fit.with_scale(scale, False).log_likelihood, self.used_fits) if scale else math.inf

    def summed_deviance(self) -> float:
        return total(Glm.summed_deviance, self.used_fits)

    def _likeliest_scale(self) -> float:
        return super()._likeliest_scale() if self.found_scale is None else self.found_scale

    def standardised_sums(self, fixed: Mapping[str, float], weights: Floats) -> tuple[float, Floats, int, int]:
        return total(Glm.standardised_sums, self.used_fits, dict(fixed), weights)

    # The scale and the covariance

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        fit = Glm.with_scale(replace(self, found_pearson=self.pearson) if pearson else self, scale, pearson)
        return replace(fit, found_scale=fit.scale) if fit.power and scale is None and not pearson else fit

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        """`clusters` are the labels of the units in the fit."""
        fit = replace(self._restated(covariance=choice), chosen_root=None, unseen=None, cluster_count=None)
        if choice.kind == "OBSERVED":
            if self.solution.limit or self.on_edge:
                raise Unavailable(*NO_OBSERVED_INFORMATION)
            return replace(
                fit, chosen_root=covariance.observed(self.predictor.design, self._of_used(own.observed_weights))
            )
        return replace(fit, found_pearson=self.pearson, **self._robust(choice, clusters)) if choice.is_robust else fit

    def _robust(self, choice: Covariance, clusters: Any) -> dict[str, Any]:
        design, root, scores = self.predictor.design, self.solution.root, self._of_used(own.scores)
        if not self.on_edge:
            weights = self._of_used(lambda fit: np.nan_to_num(fit.frame.used(fit.iterative_weights)))
            scores = partitioned_sandwich.settled(design, root, scores, weights)
        count, df, found = self.frame.observations - (clusters is not None), self.solution.df, dict[str, Any]()
        inflation = 1.0 if choice.kind != "HC1" else math.sqrt(count / df) if df else math.nan
        if choice.kind in ("HC2", "HC3"):
            spare = 1 - self._of_used(lambda fit: fit.frame.used(fit.leverages))
            scores = scores * np.where(spare > 0, 1 / spare ** (0.5 if choice.kind == "HC2" else 1), 0)
            found["unseen"] = partitioned_sandwich.influence_of(design, root, spare == 0)
        if clusters is None:
            if self.frame.is_tallied:
                scores = scores / np.sqrt(self._of_used(lambda fit: fit.frame.used(fit.frame.cases)))
            return found | {"chosen_root": inflation * partitioned_sandwich.by_unit(design, root, scores)}
        clusters = clusters.first(len(clusters)) if design.is_in_memory else clusters
        sandwich, labels = partitioned_sandwich.by_cluster(design, root, scores, clusters)
        if np.isnan(labels).any() or len(labels) < 2:
            message = f"{choice.cluster} must put every unit of the fit in one of two or more clusters"
            raise Fault(message, "Give units with no cluster weight 0.")
        inflation *= math.sqrt(len(labels) / (len(labels) - 1))
        return {"chosen_root": inflation * sandwich, "cluster_count": len(labels)}

    @lazy
    def root(self) -> Floats:
        root = self.solution.root if self.chosen_root is None else self.chosen_root
        return (
            root if self.model.covariance.is_robust and self.chosen_root is not None else root * math.sqrt(self.scale)
        )

    @property
    def test_df(self) -> float:
        return self.scale_df if self.cluster_count is None or self.is_scaled else self.cluster_count - 1

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        if not self.model.covariance.is_robust:
            return None
        usual, unseen = self.solution.root * math.sqrt(self.pearson / self.frame.observations or math.nan), self.unseen
        return ModelCovariance(
            usual, None if unseen is None else usual @ unseen.T / (np.abs(unseen).max(initial=0) or 1)
        )

    def warnings(self) -> Iterator[Notice]:
        counts = {"no-finite-estimate": self.at_limit, "boundary": self.on_edge}
        for notice in super().warnings():
            if counts.get(notice.code, 0) > MOST_NAMED:
                rows = notice.fields["units"] - 1
                text = Found(counts[notice.code], rows).text
                notice = replace(notice, message=notice.message.replace(unit_list(rows), text))
            yield notice
