"""What a fit keeps of each curve."""

from typing import NamedTuple

from glimpy.models.statement.model import Term
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.schema import MATRIX, NUMBER, NUMBERS, TEXT, TRUTH, Field, fields, record


class Smoothness(NamedTuple):
    """`edf` and `reference_df` are the curve's parts of tr F and tr(2F - F²), and `information` is H for its columns.

    `log_lambdas` are its log smoothing parameters. A monotone curve `is_held` if any of its constraints is active.
    """

    label: str
    edf: float
    reference_df: float
    log_lambdas: Floats
    information: Floats
    is_held: bool


class SmoothTerm(NamedTuple):
    """`places` are the positions of its coefficients."""

    term: Term
    label: str
    places: Ints
    edf: float


SMOOTHNESS = record(
    Smoothness,
    *fields(label=TEXT, edf=NUMBER, reference_df=NUMBER, information=MATRIX, is_held=TRUTH),
    Field("log_sizes", NUMBERS, "log_lambdas"),
)
