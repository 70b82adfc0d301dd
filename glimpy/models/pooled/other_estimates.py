"""Pools what is shown beside the coefficients: dispersions, correlations, the d.f. of smooths, and warnings."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.models.terms.other_estimates import Estimates
from glimpy.numeric.imputation.pooling import Variances
from glimpy.results import Column, Notice, Table

_POOLED_KINDS = ("dispersion", "correlation", "correlations")
_NO_TEST_OF_CURVES = "a curve's test cannot be pooled; that of a spline, %NS(x,df), can"


def _pooled_estimates(tables: Sequence[Table]) -> Estimates:
    """A dispersion is pooled on the log scale; but if it is 0 in some imputations, it is their mean, with no s.e."""
    values = np.array([table["estimate"] for table in tables], float)
    errors = np.array([table.to_dict().get("se", np.full(len(table), np.nan)) for table in tables], float)
    with np.errstate(all="ignore"):
        means = np.where(np.isneginf(values).any(axis=0), np.log(np.exp(values).mean(axis=0)), values.mean(axis=0))
        return Estimates(tuple(tables[0]["parameter"]), means, np.sqrt(Variances.of(values, errors**2).total))


def _of_smooths(tables: Sequence[Table], digits: int) -> Table:
    columns = [
        Column("term", "term", tables[0]["term"], "text"),
        Column("edf", "mean effective d.f.", np.mean([table["edf"] for table in tables], axis=0)),
        Column("p", None, np.full(len(tables[0]), math.nan), "p"),
    ]
    return Table("smooths", columns, "smooth terms", [_NO_TEST_OF_CURVES], digits=digits)


def pooled_tables(fits: Sequence[Fit], digits: int) -> tuple[list[Table], list[str]]:
    """The tables of other estimates that can be pooled, and the titles of those that cannot."""
    pooled, left_out = [], []
    each = [{table.kind: table for table in fit.other_estimates(digits)} for fit in fits]
    for kind, first in {kind: table for own in each for kind, table in own.items()}.items():
        tables = [own[kind] for own in each if kind in own]
        labels = {tuple(table.to_dict().get("parameter", ())) for table in tables}
        if kind == "smooths":
            pooled.append(_of_smooths(tables, digits))
        elif kind not in _POOLED_KINDS or len(tables) < len(fits) or len(labels) > 1 or () in labels:
            left_out.append(first.title or kind)
        elif kind == "dispersion":
            pooled.append(_pooled_estimates(tables).as_dispersions(digits))
        else:
            # A kind's own limits are not pooled, so its title must not promise them.
            pooled.append(_pooled_estimates(tables).table(kind, first.title.partition(", with ")[0], digits))
    return pooled, left_out


def pooled_notices(each: Sequence[Sequence[Notice]]) -> Iterator[Notice]:
    """Given the notices from each imputation, yields each once, and says where it arose unless that was in all."""
    in_all = set.intersection(*({notice.message for notice in own} for own in each))
    told = set()
    for number, notices in enumerate(each, 1):
        for notice in notices:
            if (identity := notice.message if notice.message in in_all else notice.code) in told:
                continue
            told.add(identity)
            count = sum(any(other.code == notice.code for other in own) for own in each)
            place = f"in imputation {number}" + f" (and likewise in {count - 1} more)" * (count > 1)
            message = notice.message if notice.message in in_all else f"{place}, {notice.message}"
            yield Notice(notice.code, message, notice.fields, notice.kind)
