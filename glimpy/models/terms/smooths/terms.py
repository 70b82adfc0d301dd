"""What a fit keeps of each curve."""

from typing import NamedTuple

from glimpy.models.statement.model import Term
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.schema import MATRIX, NUMBER, NUMBERS, TEXT, TRUTH, Field, fields, record


class Smoothness(NamedTuple):
    """`edf` are the curve's effective d.f., and `reference_df` the somewhat more that a test allows it. `log_lambdas`
    are of its penalties, and `information` is that of its columns. A monotone curve `is_held` if it would turn back."""

    label: str
    edf: float
    reference_df: float
    log_lambdas: Floats
    information: Floats
    is_held: bool


class SmoothTerm(NamedTuple):
    """`places` are those of its coefficients."""

    term: Term
    label: str
    places: Ints
    edf: float


SMOOTHNESS = record(
    Smoothness,
    *fields(label=TEXT, edf=NUMBER, reference_df=NUMBER, information=MATRIX, is_held=TRUTH),
    Field("log_sizes", NUMBERS, "log_lambdas"),
)
