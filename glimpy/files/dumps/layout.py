"""The dump format: every key of its document, with its shape and the attribute that it stands for.

The keys are released, and the attributes are not: to rename one, give the `Field` its new name. A key that is added
needs a default. Any other change needs a new VERSION and a migration. Each kind of model lists its own keys.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from glimpy.files.dumps.attached_layout import CENSUS, attached_shape, deferred
from glimpy.files.dumps.coding_layout import CODING, EXPANSION
from glimpy.files.dumps.statement_layout import IMPUTATION, MODEL
from glimpy.files.dumps.step_layout import FACTOR, STEP_OF_VECTOR
from glimpy.language.sources import Source
from glimpy.models.comparison.nesting import RatioTest
from glimpy.models.data.attached.frame import AttachedFrame, Census
from glimpy.models.data.expressions.derivation import Derivation
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.choosing import all_kinds
from glimpy.models.pooled.fit import Pooled
from glimpy.models.pooled.imputed_values import Fillings, ImputedValues
from glimpy.models.statement import model as statement
from glimpy.models.terms.coding import Coding
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.schema import (
    AMOUNT,
    COUNT,
    DEGREES,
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
from glimpy.values.attachment import Attached
from glimpy.values.steps import Unrepeatable
from glimpy.values.vectors import Macro, NameList, Value, Vector, written
from glimpy.workspace.history import Past, chronicle
from glimpy.workspace.workspace import Settings, State

VERSION = 3


# Values
def _write_data(data: Any, store: Store) -> Any:
    return {"attached": _ATTACHED.write(data, store)} if isinstance(data, Attached) else NUMBERS.write(data, store)


def _read_data(item: Any, store: Store) -> Any:
    return _ATTACHED.read(item["attached"], store) if "attached" in item else NUMBERS.read(item, store)


def _vector(origins: tuple[str, ...] = (), **own: Any) -> Vector:
    """A dump from before there were steps says only which vectors one was calculated from."""
    if origins and "step" not in own:
        own["step"] = Unrepeatable(other_origins=origins, reason="was calculated before a dump that kept no steps")
    return Vector(**own)


_VECTOR = record(
    _vector,
    *fields(data=optional(Shape(_write_data, _read_data)), factor=optional(FACTOR), declared=COUNT, columns=WHOLE),
    *fields(origins=NAMES, step=STEP_OF_VECTOR),
)
_SOURCE = record(Source, *fields(name=TEXT, text=TEXT, line=WHOLE, column=WHOLE))
_VALUE = one_of(
    lambda value: {Vector: "vector", Macro: "macro", NameList: "list"}.get(type(value), "scalar"),
    {
        "scalar": NUMBER,
        "vector": _VECTOR,
        "macro": record(
            Macro, *fields(source=_SOURCE, arguments=several(NAME), local_names=NAMES, argument_names=NAMES)
        ),
        "list": record(NameList, *fields(names=NAMES)),
    },
)
_ATTACHED: Shape = attached_shape(_VECTOR, _VALUE, deferred(lambda: _any_fit()))
_SETTINGS = record(
    Settings,
    *fields(length=COUNT, implied_length=COUNT, accuracy=WHOLE, draws=several(pair(WHOLE, WHOLE))),
    *fields(pending=NAMES, pending_length=COUNT, data_format=TEXT),
    *fields(assigned_pointers=NAMES, totals_before_own=NAME),
)

# A fit
_DERIVATION = record(
    Derivation, *fields(sources=by_name(optional(FACTOR)), frozen=by_name(_VALUE), expansion=optional(EXPANSION))
)


def _frame(census: Census | None = None, **own: Any) -> Frame:
    return Frame(**own) if census is None else AttachedFrame(**own, units=census)


_FRAME = record(
    _frame,
    *fields(model=MODEL, data=by_name(_VECTOR), scalars=by_name(NUMBER), rows=optional(INDICES)),
    *fields(derivations=by_name(_DERIVATION), census=optional(CENSUS)),
)
_LIMIT = record(
    Limit,
    *fields(rows=INDICES, direction=NUMBERS, null_space=MATRIX, unidentified=TRUTHS, signs=NUMBERS, df=DEGREES),
    *fields(row_count=COUNT),
)
_SOLUTION = record(
    Solution,
    *fields(coefficients=NUMBERS, root=MATRIX, level_variances=NUMBERS, aliased=TRUTHS, null_space=MATRIX),
    *fields(deviance=NUMBER, df=DEGREES, cycles=WHOLE, converged=TRUTH, edge_rows=INDICES, limit=optional(_LIMIT)),
)
_RATIO_TEST = record(
    RatioTest, *fields(df=WHOLE, on_boundary=TRUTH, ratio=AMOUNT, frames=optional(pair(_FRAME, _FRAME)))
)
_PAST = record(
    Past,
    *fields(formula=TEXT, deviance=NUMBER, df=DEGREES, series=WHOLE, nested=TRUTH, scale=NUMBER, scale_df=NUMBER),
    *fields(ratio_test=optional(_RATIO_TEST), untested=TEXT, random=NAME, test_df=AMOUNT),
)
_IMPUTED = record(
    ImputedValues,
    *fields(stated=IMPUTATION, inputs=by_name(_VECTOR)),
    *fields(fillings=by_name(record(Fillings, *fields(units=INDICES, values=MATRIX)))),
)


def _fit_shape(kind: type[Fit]) -> Shape:
    def build(frame: Frame, coding: Coding, solution: Solution, **own: Any) -> Fit:
        return kind(frame, kind.predictor_of(frame, coding, solution), solution, **own)

    return record(build, *fields(frame=_FRAME, coding=CODING, solution=_SOLUTION), *kind.dumped())


class Dump(NamedTuple):
    names: dict[str, Value]
    settings: Settings
    model: statement.Model
    fit: Fit | None
    history: tuple[Past, ...]
    stored: Mapping[str, Fit] = {}
    labels: Mapping[str, str] = {}
    imputed: ImputedValues | None = None

    @classmethod
    def of(cls, names: dict[str, Value], state: State) -> "Dump":
        stored = {key: fit for key, fit in state.stored.items() if written(key) == key}
        labels = {key: text for key, text in state.labels.items() if written(key) == key}
        history = tuple(chronicle(state.history))
        return cls(names, state.settings, state.model, state.fit, history, stored, labels, state.imputed)

    def state(self) -> State:
        latest = None
        for past in self.history:
            latest = past._replace(earlier=latest)
        return State(self.settings, self.model, self.fit, latest, self.stored, self.labels, self.imputed)


def _any_fit() -> Shape:
    kinds = {name: _fit_shape(kind) for name, kind in all_kinds().items()}
    each = several(one_of(lambda fit: fit.name, kinds))
    pooled = record(Pooled.of, *fields(fits=each, imputation=IMPUTATION, incomplete=by_name(_VECTOR)))
    return one_of(lambda fit: fit.name, kinds | {Pooled.name: pooled})


def dump_shape() -> Shape:
    fit = _any_fit()
    return record(
        Dump,
        *fields(names=by_name(_VALUE), settings=_SETTINGS, model=MODEL, fit=optional(fit), history=several(_PAST)),
        *fields(stored=by_name(fit), labels=by_name(TEXT), imputed=optional(_IMPUTED)),
    )
