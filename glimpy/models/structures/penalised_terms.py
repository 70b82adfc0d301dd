"""What a $PENALTY statement means for a model: which columns are penalised, and the folds of cross-validation."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Warn
from glimpy.models.statement.model import Penalty, term_text
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.partitions.pieces import NeedsMemory, reduced
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.penalties.columns import constant_of
from glimpy.numeric.penalties.elastic_net import Mixture, NoFiniteEstimate
from glimpy.numeric.support.arrays import Ints
from glimpy.numeric.support.threads import one_blas_thread
from glimpy.results import Notice

_MOST_SHARED_FOLDS = 100
"""Where a row's cases are shared among the folds, each fold takes memory for a count of every row."""
_MOST_LEFT_OUT_UNASKED = 500
"""More folds than units leave out one at a time. With more units than this, that is so slow that it must be meant."""
_GREATEST_COUNT = 2**53
"""A float beyond this is always a whole number, and so need not be a count."""
_MOST_DEALT = 100_000
"""Up to this many attached units have the folds that they would in memory, for which each partition shuffles all."""
_MANY_COLUMNS = 50
"""With more columns than this, BLAS would start threads for the many small solves, and they would only slow them."""
_DEALING_CASES = "dealing cases into folds to choose lambda"


def penalty_of(frame: Frame) -> Penalty:
    assert frame.model.penalty is not None
    return frame.model.penalty


def mixture_of(predictor: Predictor) -> Mixture:
    penalty = penalty_of(predictor.frame)
    penalised, groups = np.zeros(predictor.size, bool), np.arange(predictor.size)
    for places in map(predictor.places_of, predictor.frame.model.penalised_terms):
        penalised[places] = True
        if penalty.grouped:
            groups[places] = places[:1]
    return Mixture(penalty.alpha, penalised, groups)


def warn_of_stray_terms(frame: Frame, warn: Warn) -> None:
    free = penalty_of(frame).free
    stated = set(map(frozenset, frame.model.terms if free else ()))
    if strays := [term_text(term) for term in free if frozenset(term) not in stated]:
        warn(Notice("free-not-fitted", f"$PENALTY spares {listed(strays)}, which the formula does not have"))


@contextmanager
def solving(predictor: Predictor, design: Design) -> Iterator[None]:
    """The setting in which a net is fitted. It turns an infinite free estimate into a fault that names the term."""
    is_crowded = design.width > _MANY_COLUMNS or not design.is_small
    try:
        with np.errstate(all="ignore"), one_blas_thread() if is_crowded else nullcontext():
            yield
    except NoFiniteEstimate as error:
        labels = listed(predictor.labels[column] for column in np.flatnonzero(error.columns))
        message = f"no finite estimate exists for {labels}, which the penalty does not hold back"
        hint = "Penalise that term; with no $PENALTY, $FIT says more."
        if np.array_equal(error.columns, constant_of(design)):
            message = "every response is at the same limit, so no finite estimate exists for the constant"
            hint = "There is nothing for the terms to explain."
        if error.in_a_fold:
            message, hint = f"with one fold left out, {message}", "Give lambda, or other folds."
        raise Fault(message, hint) from None


def in_folds(frame: Frame, problem: Problem) -> tuple[Problem, Ints]:
    """The GLM to cross-validate, and the fold of each of its rows.

    Where weights count individuals with a binary response, each row's are shared among the folds. A row that was left
    out whole would take all the successes of its cell, and leave all the failures.
    """
    penalty = penalty_of(frame)
    if not penalty.fold_vector and _counts_binary_responses(problem):
        if not problem.design.is_in_memory:
            raise NeedsMemory(_DEALING_CASES)
        chances = np.full(min(penalty.folds, _MOST_SHARED_FOLDS), 1.0)
        counts = np.random.default_rng(penalty.seed).multinomial(
            problem.weights.astype(np.int64), chances / len(chances)
        )
        rows, folds = np.nonzero(counts)
        if np.ptp(folds):
            shared = replace(problem.take(rows), weight=counts[rows, folds] * 1.0)
            return shared, np.unique(folds, return_inverse=True)[1]
    whole: Any = folds_of(frame)
    # A few attached units are fetched, and their GLM is then in memory.
    return problem, whole.first(len(whole)) if isinstance(whole, RowValues) and problem.design.is_in_memory else whole


def _counts_binary_responses(problem: Problem) -> bool:
    is_binary, weights = problem.family.has_trials and np.isin(problem.y, (0, 1)).all(), problem.weights
    return bool(is_binary and 1 < weights.max() <= _GREATEST_COUNT and not (weights % 1).any())


def _attached_folds(frame: Frame, penalty: Penalty) -> Any:
    """With more than `_MOST_DEALT` units, each partition deals its own into the folds."""
    if penalty.fold_vector:
        labels = frame.used(frame.data[penalty.fold_vector].numbers)
        return rowwise(np.searchsorted, reduced(np.union1d, np.unique, labels), labels)
    if frame.is_tallied:
        raise NeedsMemory(_DEALING_CASES)
    rows, count = frame.used_pieces.rows, frame.count

    def dealt(start: int, size: int) -> Ints:
        if count <= _MOST_DEALT:
            return np.random.default_rng(penalty.seed).permutation(count)[start : start + size] % penalty.folds
        return (start + np.random.default_rng([penalty.seed, start]).permutation(size)) % penalty.folds

    return rowwise(dealt, rows.start, rows.size, is_kept=True)


def folds_of(frame: Frame, sets: Ints | None = None) -> Ints:
    """Each unit's fold, from 0. With fewer units than folds, each unit is one. Those of any `sets` stay together."""
    penalty = penalty_of(frame)
    size, noun = (frame.count, "units") if sets is None else (len(np.unique(sets)), "sets")
    if not penalty.fold_vector and penalty.folds > size > _MOST_LEFT_OUT_UNASKED:
        message = f"{brief(penalty.folds)} folds need as many {noun}, and the fit has {size}"
        raise Fault(message, f"{size} folds leave out one at a time; 10 are usual.")
    penalty = penalty._replace(folds=min(penalty.folds, max(frame.count, 2)))
    if frame.census is not None:
        folds: Ints = _attached_folds(frame, penalty)
    elif penalty.fold_vector:
        folds = np.unique(frame.used(frame.data[penalty.fold_vector].values), return_inverse=True)[1]
    else:
        folds = np.random.default_rng(penalty.seed).permutation(frame.count) % penalty.folds
    if sets is not None:
        _, firsts, codes = np.unique(sets, return_index=True, return_inverse=True)
        of_sets = np.random.default_rng(penalty.seed).permutation(len(firsts)) % penalty.folds
        folds = np.unique(folds[firsts] if penalty.fold_vector else of_sets, return_inverse=True)[1][codes]
    if not folds.any():
        raise Fault(
            f"cross-validation needs two folds or more, and {penalty.fold_vector or 'the fit'} has only one",
            "Give lambda, or other folds.",
        )
    return folds
