"""The fits so far, and which of them can be compared."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.formatting import listed
from glimpy.models.comparison.comparable import check_same_method, have_comparable_deviances
from glimpy.models.comparison.nesting import RatioTest, check_spans, ratio_test
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.residual_deviance import OF_SMOOTHS, Residual
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance


class Past(NamedTuple):
    """A fit in the history. The deviances in one `series` can be compared. Otherwise there may be a `ratio_test`
    against the `earlier` fit; `untested` says why there is no test. `random` names its random terms, where known.

    Where either has smooths, the test is on `test_df`, which is negative if the earlier is the larger model.
    """

    formula: str
    deviance: float
    df: float
    series: int
    nested: bool
    scale: float
    scale_df: float
    earlier: "Past | None" = None
    ratio_test: RatioTest | None = None
    untested: str = ""
    random: str | None = None
    test_df: float | None = None


def _points(fit: Fit) -> int:
    return fit.model.points if fit.model.all_random else 1


def recorded(new: Fit, before: Fit | None, last: Past | None) -> Past:
    comparable = before is not None and have_comparable_deviances(before, new)
    series, solution = 0 if last is None else last.series + (not comparable), new.solution
    past = Past(new.model.formula_text, solution.deviance, solution.df, series, False, new.scale, new.scale_df, last)
    names = [random.text for random in new.model.all_random]
    random = " + ".join([*names, *([new.model.serial.structure] if new.model.serial else [])])
    past = past._replace(random=f"{random or 'units'} on {new.model.masses} masses" if new.model.masses else random)
    if before is None:
        return past
    try:
        if not comparable or before.model.all_random != new.model.all_random or _points(before) != _points(new):
            return past._replace(ratio_test=ratio_test(before, new))
        check_same_method(before, new)
        if before.smooth_terms or new.smooth_terms:
            smaller, larger = sorted((before, new), key=lambda fit: np.sum(~fit.solution.aliased))
            check_spans(larger, smaller)
            df = smaller.residual.test_df(larger.residual)
            return past._replace(nested=True, test_df=df if larger is new else -df)
        check_spans(*sorted((before, new), key=lambda fit: (fit.solution.df, -len(fit.model.terms))))
    except Unavailable as lack:
        return past._replace(untested=lack.message)
    return past._replace(nested=True)


def change(past: Past | None) -> tuple[float, float] | None:
    """In deviance and d.f. from the fit before, if the two can be compared."""
    if past is None or past.earlier is None or past.earlier.series != past.series:
        return None
    difference = Residual(past.deviance, past.df).change_from(past.earlier.deviance)
    # Effective d.f. have an error in their last digits.
    return difference, round(past.df - past.earlier.df, 6) + 0


def chronicle(latest: Past | None) -> list[Past]:
    """The history, oldest first."""
    fits = []
    while latest:
        fits.append(latest)
        latest = latest.earlier
    return fits[::-1]


class Step(NamedTuple):
    """A fit against the one before. `judge` is the fit on whose scale a change in deviance was tested, and
    `untested` says why there is no test."""

    df: float | None = None
    deviance: float = math.nan
    statistic: float = math.nan
    p: float = math.nan
    judge: Past | None = None
    untested: str = ""


def _step(past: Past, fullest: Past) -> Step:
    if test := past.ratio_test:
        try:
            ratio = test.statistic()
        except Unavailable as lack:
            return Step(untested=lack.message)
        return Step(test.df, ratio, ratio, significance.chi_square_p(ratio, test.df, test.on_boundary))
    step = Step()
    if difference := change(past):
        sign = -1 if difference[1] < 0 or (difference[1] == 0 and difference[0] < 0) else 1
        sign = -int(np.sign(past.test_df)) if past.test_df else sign
        step = Step(sign * difference[1], sign * difference[0])
    if not ((df := step.df if past.test_df is None else abs(past.test_df)) and past.nested):
        return step._replace(untested="the two are the same model" if past.nested else past.untested)
    statistic, p = significance.upper_tail(np.float64(step.deviance) / fullest.scale, df, fullest.scale_df)
    return step._replace(statistic=statistic, p=p, judge=fullest)


def steps(fits: Sequence[Past]) -> list[Step]:
    """The fullest model of each series that has any d.f. gives its scale."""
    fullest: dict[int, Past] = {}
    for past in sorted(fits, key=lambda past: (past.df <= 0, past.df)):
        fullest.setdefault(past.series, past)
    return [_step(past, fullest[past.series]) for past in fits]


def notes_on_tests(fits: Sequence[Past], tested: Sequence[Step], names: Sequence[str]) -> list[str]:
    reasons = [step.untested for step in tested]
    notes = []
    for reason in dict.fromkeys(filter(None, reasons)):
        without = [name for name, other in zip(names, reasons) if other == reason]
        notes.append(f"no test for {'fit' if len(without) == 1 else 'fits'} {listed(without)}: {reason}")
    if any(past.test_df for past in fits):
        notes.append(OF_SMOOTHS)
    tests = [past.ratio_test for past in fits if past.ratio_test]
    if tests:
        notes.append("where dispersions or k were estimated, the deviance of a test is its likelihood ratio")
    if any(test.frames for test in tests):
        notes.append("fits that were not by maximum likelihood were refitted by it, where the test needs that")
    if any(test.on_boundary for test in tests):
        notes.append("p for a random term allows for a variance not being negative")
    return notes
