"""A model's expression in attached vectors, with the same totals and knots as it would have in memory."""

from glimpy.language.syntax import Call
from glimpy.models.data.attached.calculation import Plan
from glimpy.models.data.expressions.derivation import Derived, derive_with
from glimpy.models.data.expressions.evaluation import Lookup, faults_unlocated, vectors_read
from glimpy.models.statement.expression_keys import SPLINES, expression_of
from glimpy.numeric.partitions.pieces import NeedsMemory, Rows
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.attached.units import find_levels
from glimpy.values.functions import function_of

_ATTACHABLE_TERMS = (*SPLINES, "%SMOOTH", "%CYCLIC")


def derive_attached(
    key: str, lookup: Lookup, rows: Rows, chosen: Bools | None = None, cases: Floats | None = None
) -> Derived:
    """`derive` for attached data. `cases` are the frequency weights, if there are any."""
    with faults_unlocated():
        node = expression_of(key)
        sources = vectors_read(node, lookup)
        find_levels(sources)
        function = function_of(node, as_term=True) if isinstance(node, Call) else None
        if function and function.kind == "term" and function.name not in _ATTACHABLE_TERMS:
            raise NeedsMemory(f"the term {key}")
        return derive_with(Plan(lookup, rows, chosen, cases=cases), key, sources)
