"""A GLM with multiplicative terms %MULT(a,b) = φ u(a) v(b), whose scores u and v are estimated (Goodman, 1979).

At the best scores the fit is represented by its linearisation: the GLM whose columns are the derivatives of the
predictor. The columns for the scores are hidden and have coefficients of 0, but they make the d.f. and every standard
error allow for the estimation of the scores.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.expressions.pairs import frozen_labels
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.refits import Refitter
from glimpy.models.methods.glm.plain import Glm, without_rounding
from glimpy.models.one_predictor.shapes import fit_with_shape
from glimpy.models.statement.expression_keys import function_name
from glimpy.models.statement.model import ELIMINATE, ESTIMATED_K, PRODUCTS, Atom, term_text
from glimpy.models.terms.coding import TermCoding, code
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import lacks
from glimpy.numeric.design.expansions import Products, split_pairs
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import negative_binomial
from glimpy.numeric.estimators.multiplicative_scores import Product, best_scores, evenly_spaced
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice, Table

_SIDES = ("rows", "columns")
_STATIONARY = 1e-8
"""The scores have converged if freeing them in the linearised model lowers the deviance by less than this share."""
_NOISE_ALLOWANCE = 1e3
"""That test also allows this many times the rounding error of a deviance, for a fit that is nearly exact."""


@register
class Multiplicative(Glm):
    name, title = "multiplicative", "a model with %MULT"
    chosen_by, goes_with = (PRODUCTS,), (ELIMINATE, ESTIMATED_K)
    example = "$calc c = 1 + (x > 2) $factor c $error p $fit a + %mult(b,c) + x"

    profile_limits = lacks("a profile would have to estimate the scores again")

    @classmethod
    def fit(cls, request: Request) -> Fit:
        search, shape = _Search(request.frame), None
        if request.frame.model.error.estimates_k:
            # Only the last fit, at the estimated k, reports its cycles.
            unwatched = request._replace(control=request.control._replace(watch=optimum.DEFAULTS.watch))
            _, shape = fit_with_shape(unwatched, search.linear, search.refit)
        problem = replace(search.linear, family=negative_binomial(shape.value)) if shape else search.linear
        predictor, solution = search.solve(problem, request.control)
        return cls(predictor.frame, predictor, replace(solution, gram=None), estimated_shape=shape)

    @property
    def is_iterative(self) -> bool:
        return True

    @property
    def refits(self) -> Refits:
        return _Refits(self)

    def _score_estimates(self, key: str) -> Iterator[tuple[str, float, float]]:
        """Each score's label, value and standard error. A hidden coefficient is φ times a change in the scores."""
        product, solution = self.frame.expansion_of(key), self.solution
        assert isinstance(product, Products)
        placed = zip(self.coding.terms, self.coding.slices(self.frame.data))
        *hidden, (_, own) = [(coded, columns) for coded, columns in placed if coded.term == (Atom(key),)]
        phi = solution.estimates[own.start]
        for side, (source, scores) in enumerate(zip(self.frame.sources_of(key), product)):
            errors = np.full(len(scores), np.nan)
            if hidden and math.isfinite(phi):
                coded, columns = hidden[side]
                ((_, changes),) = coded.variates
                assert isinstance(changes, Products)
                if np.isfinite(solution.estimates[columns]).all() and not solution.null_space[:, columns].any():
                    errors = np.linalg.norm(changes[side] @ self.root[columns], axis=1) / abs(phi)
            labels = frozen_labels(self.frame.derivations[key].frozen, _SIDES[side])
            yield from zip((f"{source}({label})" for label in labels), scores[:, 0], errors)

    def other_estimates(self, digits: int) -> list[Table]:
        tables = []
        for key in _product_keys(self.frame):
            labels, values, errors = zip(*self._score_estimates(key))
            title = f"scores of {key}; the squares of each factor's add up to 1"
            tables.append(Estimates(labels, np.array(values), np.array(errors)).table("scores", title, digits))
        return tables

    def warnings(self) -> Iterator[Notice]:
        for notice in super().warnings():
            if notice.code == "not-converged":
                message = "the scores head for a limit, as empty cells can make them; do not rely on these estimates"
                notice = Notice(notice.code, message)
            yield notice


class _Refits(Refitter[Multiplicative]):
    def notes(self, digits: int) -> list[str]:
        return [*super().notes(digits), "p for a %MULT term is too small, since without the term its scores are free"]


def _product_keys(frame: Frame) -> list[str]:
    keys = []
    for term in frame.model.all_terms:
        if any(function_name(atom.name) == PRODUCTS for atom in term):
            if term != (Atom(term[0].name),) or term in frame.model.eliminated:
                raise Fault(f"{term_text(term)} cannot be fitted", "%MULT(a,b) stands alone, as a term of $FIT.")
            keys.append(term[0].name)
    return keys


class _Search:
    """The search for the scores. It keeps the last scores found, to start from when k is changed."""

    def __init__(self, frame: Frame):
        self._frame, self._keys = frame, _product_keys(frame)
        others = tuple(term for term in frame.model.terms if not (term and term[0].name in self._keys))
        self.linear = frame.problem(Predictor.of(frame, others).design)
        self._products = [self._first_scores(key, self.linear.design) for key in self._keys]
        self._is_near = False

    def _first_scores(self, key: str, design: Design) -> Product:
        frame = self._frame
        rows, columns = (len(frozen_labels(frame.derivations[key].frozen, side)) for side in _SIDES)
        if min(rows, columns) < 2:
            raise Fault(f"each factor of {key} needs two or more levels")
        return evenly_spaced(design, *split_pairs(frame.used(frame.data[key].values), columns), (rows, columns))

    def refit(self, problem: Problem, control: optimum.Control, earlier: Solution | None) -> tuple[Solution, Floats]:
        predictor, solution = self.solve(problem, control)
        self._is_near = earlier is not None
        return solution, solution.linear_predictor(predictor.design) + problem.offsets

    def solve(self, problem: Problem, control: optimum.Control) -> tuple[Predictor, Solution]:
        """The linearised GLM at the best scores. If they have not converged, it is the GLM with the scores held
        fixed."""
        self._products = best_scores(problem, self._products, self._is_near)
        derivations, changes = dict(self._frame.derivations), []
        for key, (u, v) in zip(self._keys, self._products):
            derivations[key] = derivations[key]._replace(expansion=Products(u.values[:, None], v.values[:, None]))
            for rows, columns in ((u.directions, v.values[:, None]), (u.values[:, None], v.directions)):
                count = rows.shape[1] * columns.shape[1]
                change = Products(
                    np.broadcast_to(rows, (len(rows), count)), np.broadcast_to(columns, (len(columns), count))
                )
                changes.append(TermCoding((Atom(key),), (), ((key, change),), hidden=True))
        frame = replace(self._frame, derivations=derivations)
        coding = code(frame.model.terms, frame, frame.rows, frame.model.eliminated)
        held, free = Predictor(frame, coding), Predictor(frame, coding._replace(terms=(*changes, *coding.terms)))
        at_scores = optimum.fit(problem.on(held.design))
        solution = optimum.fit(problem.on(free.design), control)
        allowance = _STATIONARY * at_scores.deviance + _NOISE_ALLOWANCE * problem.noise(at_scores.deviance)
        if at_scores.deviance - solution.deviance > allowance:
            return held, replace(at_scores, df=solution.df, converged=False)
        return free, without_rounding(solution, problem)
