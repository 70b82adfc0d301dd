"""How a dump or a model's file keeps the coding of terms, and the bases of their variates."""

from glimpy.files.dumps.statement_layout import TERM
from glimpy.models.terms.coding import Coding, TermCoding
from glimpy.numeric.design.expansions import Contests, Products, Spline
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.smoothing.bases import Margin, Smooth
from glimpy.schema import (
    INDICES,
    MATRIX,
    NAMES,
    NUMBER,
    NUMBERS,
    TEXT,
    TRUTH,
    WHOLE,
    Field,
    fields,
    one_of,
    optional,
    pair,
    record,
    several,
)

_MARGIN = record(Margin, *fields(knots=several(NUMBER), is_cyclic=TRUTH, mixtures=MATRIX, roughness=NUMBERS))
_EXPANSIONS: dict[type, tuple[str, list[Field]]] = {
    Recurrence: ("polynomial", fields(centres=several(NUMBER), norms=several(NUMBER))),
    Spline: ("spline", fields(knots=several(NUMBER), natural=TRUTH)),
    Smooth: ("smooth", fields(size=WHOLE, period=NUMBER, direction=WHOLE, margins=several(_MARGIN), centres=NUMBERS)),
    Contests: ("contests", fields(players=NAMES, reference=WHOLE)),
    Products: ("products", fields(row_scores=MATRIX, column_scores=MATRIX)),
}
EXPANSION = one_of(
    lambda expansion: _EXPANSIONS[type(expansion)][0],
    {tag: record(kind, *own) for kind, (tag, own) in _EXPANSIONS.items()},
)
_CODED_TERM = record(
    TermCoding,
    *fields(term=TERM, factors=several(pair(TEXT, TRUTH)), hidden=TRUTH),
    *fields(variates=several(pair(TEXT, optional(EXPANSION)))),
)
CODING = record(Coding, *fields(terms=several(_CODED_TERM), absorbed=NAMES, occupied=optional(INDICES)))
