"""Every limit on the size of an input, each far above real use."""

from typing import NamedTuple

from glimpy.faults import Fault


class Limit(NamedTuple):
    what: str
    most: int

    def check(self, size: float, hint: str = "", at: int | None = None) -> None:
        if size > self.most:
            raise Fault(f"{self.what} is past the limit of {self.most:,}", hint, at)


DEPTH = Limit("the depth of macros, substitutions and files", 400)
SUBSTITUTIONS = Limit("the number of # substitutions in one directive", 100_000)
SUBSTITUTED_TEXT = Limit("the number of characters substituted into one directive", 50_000_000)
BRACKETS = Limit("the depth of brackets and operators", 200)
TERMS = Limit("the number of terms in a formula", 6_000)
PARAMETERS = Limit("the number of parameters in a model", 6_000)
ELIMINATED_CELLS = Limit("the number of eliminated levels times the number of parameters", 100_000_000)
INVERTED_LEVELS = Limit("the number of eliminated levels outside the largest term, for leverages", 6_000)
SOLVED_CELLS = Limit("the number of units times standard errors that involve several absorbed terms", 100_000_000)
CATEGORIES = Limit("the number of categories of a response", 200)
SERIAL_VALUES = Limit("the number of units times parameters in a model with $SERIAL", 100_000_000)
DENSE_VALUES = Limit("the number of units times columns in a Cox or conditional model", 300_000_000)
FRAILTIES = Limit("the number of random effects in a Cox model", 6_000)
KNOTS = Limit("the number of knots of a smooth", 400)
SMOOTHED = Limit("the number of coefficients in a model with a smooth", 2_000)
NODES = Limit("the number of nodes of a quadrature", 10_000)
LENGTH = Limit("the length of a vector", 100_000_000)
LEVELS = Limit("the number of levels of a factor or cells of a table", 10_000_000)
NAMES = Limit("the number of names in a list", 100_000)
TABLE_VALUES = Limit("the number of values in a joined or reshaped table", 1_000_000_000)
CORRELATED = Limit("the number of vectors in a table of correlations", 2_000)
ATTACHED_LEVELS = Limit("the number of levels of an attached factor", 100_000)
ATTACHED_CELLS = Limit("the number of cells of a table of attached vectors", 1_000_000)
ATTACHED_STEPS = Limit("the number of calculations that lead to an attached vector", 60)
SQL_TEXT = Limit("the number of characters in a model's SQL", 50_000_000)
WORKERS = Limit("the number of local workers", 256)
UNPACKED_BYTES = Limit("the size in bytes of a file once unpacked", 4_000_000_000)
PACKING_RATIO = Limit("the ratio by which a file of over 200 MB is compressed", 200)

ALL = tuple(value for value in list(globals().values()) if isinstance(value, Limit))
