"""Terms under sum contrasts, for the type III tests of $ANODEV ALL."""

from typing import Self

from glimpy.models.statement.model import Atom, Term


class Balanced(tuple[Atom, ...]):
    """A term whose effects sum to 0 over each factor's levels, whatever contrasts the factor has.

    A term within such an interaction is then an unweighted average over the other factors, and it can be dropped while
    the interaction stays. `occupied` numbers the cells of its factors that hold units. One that `is_dropped` has no
    columns, but later terms are coded as if it had.

    It is equal to the plain term, and so serves wherever that does. It is used only in refits, and is never dumped.
    """

    occupied: tuple[int, ...]
    is_dropped: bool

    def __new__(cls, term: Term, occupied: tuple[int, ...] = (), is_dropped: bool = False) -> Self:
        made = super().__new__(cls, term)
        made.occupied, made.is_dropped = occupied, is_dropped
        return made
