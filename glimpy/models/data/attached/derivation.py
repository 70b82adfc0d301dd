"""A model's expression in attached vectors, with the same totals and knots as it would have in memory."""

from functools import reduce
from operator import or_

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call
from glimpy.models.data.attached.calculation import Plan
from glimpy.models.data.expressions import smooths
from glimpy.models.data.expressions.derivation import Derivation, Derived, spline_df
from glimpy.models.data.expressions.evaluation import Lookup, vectors_read
from glimpy.models.statement.expression_keys import expression_of
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.partitions.pieces import NeedsMemory, Rows
from glimpy.numeric.partitions.statistics import moments, quantiles
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.attached.totals import known_values
from glimpy.values.attached.units import find_levels
from glimpy.values.functions import function_of
from glimpy.values.vectors import Vector


def _spline(key: str, call: Call, df: int, vector: Vector, chosen: Bools | None, cases: Floats | None) -> Spline:
    natural, samples = call.name.word == "%NS", known_values([vector], chosen, only_finite=True, times=cases)
    known = moments(samples)
    if not known[0].least[0] < known[0].most[0]:
        raise Fault(f"{key} needs a variate with more than one value")
    inner = quantiles(samples, known, Spline.shares(df, natural)[1:-1])[0]
    return Spline.through(np.concatenate([known[0].least, inner, known[0].most]), natural)


def derive_attached(
    key: str, lookup: Lookup, rows: Rows, chosen: Bools | None = None, cases: Floats | None = None
) -> Derived:
    """As `derive`, with the `cases` of each unit if the weights count them. Which units are invalid is not known
    until a pass asks."""
    node, plan = expression_of(key), Plan(lookup, rows, chosen, cases=cases)
    expansion: Expansion | None = None
    try:
        sources = vectors_read(node, lookup)
        find_levels(sources)
        if isinstance(node, Call) and node.name.word in ("%NS", "%BS"):
            df, values = spline_df(node, plan), plan.calculation(node.arguments[0])
            expansion = _spline(key, node, df, Vector.of(values), chosen, cases)
        elif isinstance(node, Call) and node.name.word in ("%SMOOTH", "%CYCLIC"):
            values, expansion = plan.calculation(node.arguments[0]), smooths.asked_for(node, plan)
        elif isinstance(node, Call) and (function := function_of(node, as_term=True)) and function.kind == "term":
            raise NeedsMemory(f"the term {key}")
        else:
            values = plan.calculation(node)
    except Fault as fault:
        fault.at = None
        raise
    derivation = Derivation({name: source.frozen_factor() for name, source in sources.items()}, plan.frozen, expansion)
    return Derived(Vector.of(values), reduce(or_, (part.invalid for part in plan.parts)), derivation, sources)
