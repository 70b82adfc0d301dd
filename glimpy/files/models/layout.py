"""The format of a model's JSON file: every key, with its shape. docs/model-files.md describes it.

The keys are released, as a dump's are. One that is added needs a default, and any other change needs a new VERSION and
a migration. The same holds for the shapes that this shares with dumps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glimpy.files.dumps.coding_layout import CODING, EXPANSION
from glimpy.files.dumps.statement_layout import HELD
from glimpy.files.dumps.step_layout import FACTOR, STEP
from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.fitted import outcome_functions as functions
from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.cox_equation import CoxEquation, IncidenceEquation
from glimpy.models.fitted.equation import Uncertainty
from glimpy.models.fitted.inputs import Inputs
from glimpy.models.fitted.link_equation import LinkEquation
from glimpy.models.fitted.model import FittedModel, Response, Summary
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.fitted.several_equation import SeveralEquation
from glimpy.models.pooled.equation import PooledEquation
from glimpy.models.terms.absorbed_predictor import CrossedTerms
from glimpy.models.terms.predictors import LinearTerms, NonlinearTerms
from glimpy.models.terms.several_predictors import Block, CodedBlocks, Formula
from glimpy.numeric.distributions.links import LINKS, Link, power_link
from glimpy.numeric.glm.solution import Coefficients
from glimpy.numeric.survival.baseline import CumulativeHazard
from glimpy.numeric.survival.curve_errors import TabulatedErrors
from glimpy.results import Column, Table
from glimpy.schema import (
    AMOUNT,
    COUNT,
    INDICES,
    MATRIX,
    NAME,
    NAMES,
    NUMBER,
    NUMBERS,
    TEXT,
    TRUTH,
    TRUTHS,
    WHOLE,
    Field,
    Shape,
    Store,
    by_name,
    fields,
    one_of,
    optional,
    pair,
    record,
    several,
)
from glimpy.values.vectors import Vector

VERSION = 1


def _one_of(records: Mapping[type, tuple[str, list[Field]]]) -> Shape:
    """Records of several types, each under its tag."""
    shapes = {tag: record(kind, *own) for kind, (tag, own) in records.items()}
    return one_of(lambda value: records[type(value)][0], shapes)


def _in_order(shape: Shape) -> Shape:
    """A mapping as a list of pairs, since not every program that rewrites JSON keeps the order of an object's keys."""
    pairs = several(pair(TEXT, shape))
    return Shape(
        lambda values, store: pairs.write(values.items(), store), lambda item, store: dict(pairs.read(item, store))
    )


# Inputs
def _blank(**own: Any) -> Vector:
    return Vector(np.zeros(0), **own)


_FROZEN = one_of(
    lambda value: "table" if isinstance(value, Vector) else "scalar",
    {
        "scalar": NUMBER,
        "table": record(Vector, *fields(data=optional(NUMBERS), factor=optional(FACTOR), columns=WHOLE)),
    },
)
_INPUTS = record(
    Inputs,
    *fields(vectors=by_name(record(_blank, *fields(factor=optional(FACTOR), columns=WHOLE))), steps=_in_order(STEP)),
    Field(
        "expressions",
        by_name(
            record(
                Derivation,
                *fields(sources=_in_order(optional(FACTOR)), frozen=by_name(_FROZEN), expansion=optional(EXPANSION)),
            )
        ),
        "derivations",
    ),
    *fields(terms=NAMES, needed=NAMES, known=by_name(NUMBERS), offset=NAME, held=HELD),
)


# Equations
def _link(name: str, power: float | None = None) -> Link:
    return LINKS[name] if name in LINKS or power is None else power_link(power)


_LINK, _RANGE = record(_link, *fields(name=TEXT, power=AMOUNT)), pair(NUMBER, NUMBER)
_COEFFICIENTS = record(
    Coefficients,
    *fields(values=NUMBERS, null_space=MATRIX, empty=TRUTHS, direction=optional(NUMBERS), flat=optional(MATRIX)),
)
_TERMS = _one_of(
    {
        LinearTerms: ("linear", fields(coding=CODING)),
        NonlinearTerms: ("nonlinear", fields(expression=TEXT, parameters=NAMES, scalars=by_name(NUMBER))),
        CrossedTerms: (
            "crossed",
            fields(coding=CODING, absorbed=several(CODING), unconnected=MATRIX, unconnected_at_limit=MATRIX),
        ),
    }
)
_BLOCK = record(
    Block,
    *fields(formula=record(Formula, *fields(coding=CODING, given=optional(CODING), eliminated=WHOLE))),
    *fields(places=INDICES, labels=NAMES, role=TEXT, name=TEXT, affects_only_variance=TRUTH),
)
_BLOCKS = fields(
    terms=record(CodedBlocks, *fields(blocks=several(_BLOCK), null_spaces=several(MATRIX))), coefficients=_COEFFICIENTS
)
_MEANS: dict[type, tuple[str, list[Field]]] = {
    functions.InverseLink: ("inverse_link", fields(link=_LINK, mean_range=_RANGE)),
    functions.CountWithZeros: ("count_with_zeros", fields(hurdle=TRUTH, given_k=AMOUNT)),
}
_FUNCTION = _one_of(
    {
        **_MEANS,
        functions.Mixture: ("mixture", fields(component=_one_of(_MEANS), count=WHOLE)),
        functions.OrderedCategories: ("ordered", fields(levels=several(WHOLE), link=_LINK)),
        functions.UnorderedCategories: ("unordered", fields(levels=several(WHOLE), order=several(WHOLE))),
        functions.Lifetime: ("lifetime", fields(law=TEXT, fixed_log_sigma=NUMBER)),
    }
)
_HAZARD = record(
    CumulativeHazard,
    *fields(times=NUMBERS, strata=INDICES, log_steps=NUMBERS, log_hazards=NUMBERS, centre=NUMBERS, means=MATRIX),
)
_WITH_BASELINES = [*_BLOCKS, *fields(baselines=several(pair(NUMBERS, _HAZARD)), last_times=NUMBERS)]
_EQUATIONS: dict[type, tuple[str, list[Field]]] = {
    LinkEquation: ("link", fields(link=_LINK, mean_range=_RANGE, terms=_TERMS, coefficients=_COEFFICIENTS)),
    SeveralEquation: ("several", [*fields(function=_FUNCTION), *_BLOCKS]),
    CoxEquation: ("cox", _WITH_BASELINES),
    IncidenceEquation: ("incidence", _WITH_BASELINES),
}
_EQUATION = _one_of({**_EQUATIONS, PooledEquation: ("pooled", fields(equations=several(_one_of(_EQUATIONS))))})

# Uncertainty
_COVARIANCE = record(
    CoefficientCovariance,
    *fields(root=MATRIX, level_variances=NUMBERS, sampling_root=optional(MATRIX)),
    *fields(model_based=optional(record(ModelCovariance, *fields(root=MATRIX, unseen=optional(MATRIX))))),
)
_WALD = fields(
    covariance=_COVARIANCE,
    df=NUMBER,
    covariance_changes=optional(several(MATRIX)),
    of_hazards=optional(record(TabulatedErrors, *fields(variances=NUMBERS, covariances=MATRIX, root=MATRIX))),
)
_PLAIN_OR_POOLED = [*_WALD, *fields(of_imputations=several(record(Uncertainty, *_WALD)))]
_UNCERTAINTY = record(
    Uncertainty,
    *_PLAIN_OR_POOLED,
    *fields(undersmoothed=optional(pair(_EQUATION, record(Uncertainty, *_PLAIN_OR_POOLED)))),
)


# The summary
def _write_cells(values: Any, store: Store) -> Any:
    cells = values.tolist() if isinstance(values, np.ndarray) else list(values)
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    if cells and all(isinstance(cell, float) for cell in cells):
        return {"numbers": several(NUMBER).write(cells, store)}
    return {"cells": [None if isinstance(cell, float) and not np.isfinite(cell) else cell for cell in cells]}


def _read_cells(item: Any, store: Store) -> Any:
    if "numbers" in item:
        return np.array(several(NUMBER).read(item["numbers"], store))
    if not all(isinstance(cell, str | int | float | None) for cell in item["cells"]):
        raise ValueError("a cell holds more than one value")
    return list(item["cells"])


_SHOWN = several(pair(WHOLE, TEXT))
_COLUMN = record(
    Column,
    *fields(key=TEXT, heading=NAME, values=Shape(_write_cells, _read_cells), style=TEXT),
    *fields(shown=Shape(lambda own, store: _SHOWN.write(own.items(), store), lambda *item: dict(_SHOWN.read(*item)))),
)
_TABLE = record(Table, *fields(kind=TEXT, title=TEXT, columns=several(_COLUMN), notes=NAMES, digits=WHOLE))
_RESPONSE = record(
    Response,
    *fields(name=TEXT, predicts=TEXT, factor=optional(FACTOR), categories=several(WHOLE)),
    *fields(is_binary=TRUTH, has_totals=TRUTH, takes_times=TRUTH),
)

FITTED_MODEL = record(
    FittedModel,
    *fields(title=TEXT, response=_RESPONSE, notes=NAMES, name_length=COUNT),
    *fields(summary=record(Summary, *fields(text=TEXT, heading=TEXT, tables=several(_TABLE)))),
    *fields(inputs=_INPUTS, equation=_EQUATION, uncertainty=optional(_UNCERTAINTY)),
)
