"""Smooths beside random terms. Each random term is one more penalty, on the squares of its effects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from glimpy import limits
from glimpy.models.comparison.term_tests import curve_tests, wald_table, wald_test
from glimpy.models.data.frame import Frame
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.measure import Measure
from glimpy.models.methods.glm.additive import Additive, smoothed_with_shape
from glimpy.models.methods.glm.plain import set_up
from glimpy.models.statement.formula import droppable
from glimpy.models.statement.model import (
    CORRELATED,
    ELIMINATE,
    ESTIMATED_K,
    ESTIMATED_POWER,
    HIERARCHY,
    QUADRATURE,
    RANDOM,
    SMOOTH,
    has_smooth,
    term_text,
)
from glimpy.models.structures.with_smooths import Sizes, WithSmooths, penalties_of, smoothness_of
from glimpy.models.terms.coding import Data
from glimpy.models.terms.other_estimates import ESTIMATES, Estimates
from glimpy.models.terms.random.groupings import vanished_warnings
from glimpy.models.terms.random.known_effects import random_part
from glimpy.models.terms.random.levels import Levels, levels_of, scale_model
from glimpy.models.terms.smooths.curves import placed
from glimpy.models.unavailable import lacks
from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.solution import Solution, row_variances
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice, Table
from glimpy.schema import NUMBERS, Field, fields

_VANISHED = 1e-4
"""The effective d.f. of a random term whose variance is 0 for all purposes."""


def _with_effects(frame: Frame, fixed: Design, terms: list[Levels]) -> tuple[Design, list[Ints]]:
    """The design with a column for each random effect, and the places of each term's. The intercepts of the largest
    factor are absorbed, unless eliminated levels are."""
    parts = [
        Part(term.codes, Cells.every(len(term.labels)), None if term.variate is None else frame.used(term.variate))
        for term in terms
    ]
    intercepts = [index for index, part in enumerate(parts) if part.variate is None and not fixed.absorbed]
    last = max(intercepts, key=lambda index: parts[index].cells.number, default=None)
    order = sorted(range(len(parts)), key=lambda index: index == last)
    ends = fixed.width + np.cumsum([parts[index].cells.number for index in order])
    places = {index: np.arange(end - parts[index].cells.number, end) for index, end in zip(order, ends)}
    dense = [parts[index] for index in order if index != last]
    design = Design([*fixed.parts, *dense], fixed.rows, fixed.absorbed if last is None else parts[last])
    limits.SMOOTHED.check(design.width, "Beside a smooth, only the intercepts of the largest random factor are free.")
    limits.ELIMINATED_CELLS.check(design.levels * design.width, "Use fewer terms.")
    return design, [places[index] for index in range(len(parts))]


def _of_the_fixed(solution: Solution, effects: Ints, width: int) -> Solution:
    """Without the random `effects`. `width` counts the ordinary fixed columns."""

    def without(values: Floats) -> Floats:
        return np.delete(values, effects, axis=-1)

    coefficients, limit = without(solution.coefficients), solution.limit
    root = without(solution.root.T)
    return replace(
        solution,
        coefficients=coefficients,
        root=root.T if len(coefficients) > width else triangle_of(root).T,
        level_variances=solution.level_variances[: len(coefficients) - width],
        aliased=solution.aliased[:width],
        null_space=without(solution.null_space),
        limit=limit
        and replace(
            limit,
            direction=without(limit.direction),
            null_space=without(limit.null_space),
            unidentified=limit.unidentified[:width],
            signs=limit.signs[:width],
        ),
    )


@register
@dataclass(frozen=True, eq=False, repr=False)
class AdditiveMixed(Additive):
    """`variances` are the logarithms of the random terms'. `random_eta` and `unit_variances`, of the whole predictor
    with scale 1, are for every unit. `dispersion_errors` are those of log φ and the `variances`; a dump lacks them."""

    variances: Estimates = field(kw_only=True)
    random: Estimates = field(kw_only=True)
    random_eta: Floats = field(kw_only=True)
    unit_variances: Floats = field(kw_only=True)
    dispersion_errors: Floats | None = field(default=None, kw_only=True)

    name, title = "smooth mixed", "a mixed model with a smooth"
    chosen_by, goes_with = (SMOOTH, RANDOM), (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER)
    refusals = (
        (
            "beside a smooth, random terms must be Normal and independent, each with one variance, and without POINTS",
            (CORRELATED, QUADRATURE, HIERARCHY),
        ),
    )
    example = "$random b $fit a + %smooth(x,4)"

    compares_by_deviance = False
    refits = lacks("its deviance is not a likelihood to compare", "$ANODEV DROP tests its terms.")
    null_deviance = None
    with_covariance, with_scale = Fit.with_covariance, Fit.with_scale  # type: ignore[assignment]

    @classmethod
    def smoothed(cls, request: Request, held: Sizes) -> Self:
        (predictor, problem), frame, model = set_up(request), request.frame, request.frame.model
        if not (model.reml and model.laplace):
            request.warn(Notice("reml", "beside a smooth, random terms are fitted by REML and Laplace's method"))
        terms, curves = [levels_of(frame, term) for term in model.random], predictor.curves()
        scale_model(frame, terms)
        design, places = _with_effects(frame, predictor.design, terms)
        penalties = penalties_of(curves, predictor.monotone_curves(), design.size, design.width, {})
        squares = placed([(own, np.ones(len(own))) for own in places], design.size)
        penalties = penalties._replace(diagonals=np.vstack([penalties.diagonals, squares]))
        found, shape = smoothed_with_shape(request, problem.on(design), penalties)
        whole, effects = found.solution, np.concatenate(places)
        dfs = np.array([found.effective.df[own].sum() for own in places])
        assert found.log_variance_errors is not None
        dispersion_errors = found.log_variance_errors()[[0, *range(-len(terms), 0)]]
        variances = Estimates(
            tuple(f"LAMBDA {term_text(term.term)}" for term in model.random),
            np.where(dfs > _VANISHED, math.log(found.scale) - found.log_sizes[-len(terms) :], -np.inf),
            np.where(dfs > _VANISHED, dispersion_errors[1:], np.nan),
        )
        errors = np.sqrt(np.sum(whole.root**2, axis=1) + np.pad(whole.level_variances, (design.width, 0)))
        is_left = np.repeat(dfs > _VANISHED, [len(own) for own in places])
        labels = tuple(label for term in terms for label in term.labels)
        return cls(
            frame,
            predictor,
            _of_the_fixed(whole, effects, predictor.design.width),
            smoothness=smoothness_of(curves, found),
            variances=variances,
            dispersion_errors=dispersion_errors,
            random=Estimates(
                labels, whole.coefficients[effects] * is_left, errors[effects] * is_left * math.sqrt(found.scale)
            ),
            random_eta=np.sum([term.predictor(whole.coefficients[own]) for term, own in zip(terms, places)], axis=0),
            unit_variances=frame.everywhere(row_variances(design, whole.root, whole.level_variances), np.nan),
            **shape,
        )

    @classmethod
    def dumped(cls) -> list[Field]:
        own = fields(variances=ESTIMATES, random=ESTIMATES, random_eta=NUMBERS, unit_variances=NUMBERS)
        return [*super().dumped(), *own]

    @lazy
    def eta(self) -> Floats:
        return self._fixed_eta() + self.random_eta

    @lazy
    def predictor_variances(self) -> Floats:
        return np.where(np.isfinite(self.eta), self.unit_variances * self.scale, np.nan)

    @lazy
    def leverages(self) -> Floats:
        return np.nan_to_num(self.unit_variances * self.iterative_weights)

    @property
    def measure(self) -> Measure:
        return Measure(f"{super().measure.words} given the random effects")

    @property
    def criterion_notes(self) -> list[str]:
        return ["the AIC is conditional: it is of the likelihood given the random effects, with the effective d.f."]

    @property
    def prediction_notes(self) -> list[str]:
        return ["random effects are at 0 on the scale of the linear predictor"]

    @lazy
    def _slopes(self) -> list[list[str]]:
        """The variates of each random term."""
        return [[a.name for a in random.term if not self.frame.data[a.name].factor] for random in self.model.random]

    @property
    def dispersion_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._slopes for name in names))

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        slopes = (math.prod((data[name].values for name in names), start=np.ones(count)) for names in self._slopes)
        return self.scale, sum(slope**2 * variance for slope, variance in zip(slopes, np.exp(self.variances.values)))

    def _eta_of(self, new: Frame) -> Floats:
        return super()._eta_of(new) + random_part(self.frame, self.random, new)

    def simulated(self, generator: "np.random.Generator") -> Floats:
        eta = self._fixed_eta()
        for random, spread in zip(self.model.random, np.exp(self.variances.values / 2)):
            levels = levels_of(self.frame, random)
            eta = eta + levels.predictor(generator.normal(0, spread, len(levels.labels)))
        return simulation.responses_at(self, self.frame.used(eta), generator)

    def term_tests(self, digits: int) -> Table:
        terms = droppable(self.model.terms)
        tests = [wald_test(self, term) for term in terms if not has_smooth(term)]
        tests += [test for term in terms for test in curve_tests(self, term)]
        return wald_table(tests, digits)

    def other_estimates(self, digits: int) -> list[Table]:
        labels, values, _ = self.variances
        errors = self.dispersion_errors
        if errors is None:
            errors = self.smoothed(Request(self.frame), {}).dispersion_errors
        assert errors is not None
        is_estimated = np.append(not self.is_scaled, np.isfinite(values))
        dispersions = Estimates(
            ("PHI", *labels), np.append(np.log(self.scale), values), np.where(is_estimated, errors, np.nan)
        )
        return [*super().other_estimates(digits), dispersions.as_dispersions(digits)]

    def random_effects(self, digits: int) -> Table:
        return self.random.table("random", "random effects, on the scale of the linear predictor", digits)

    def advice(self) -> Iterator[Notice]:
        return WithSmooths.advice(self)

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        labels, values, _ = self.variances
        yield from vanished_warnings([label for label, value in zip(labels, values) if math.isinf(value)])
