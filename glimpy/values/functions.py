"""The operators and functions of expressions. Each record feeds calculation, derivatives and $HELP."""

import math
import operator
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from glimpy.faults import Fault, near_names
from glimpy.formatting import counted
from glimpy.language.syntax import Call
from glimpy.numeric.support.deferred import special
from glimpy.values.summaries import correlation, standard_deviation, variance

Numbers = Any
"""A float or an array of them."""


class Function(NamedTuple):
    """`compute` gives something not finite where its operands are invalid. `slope` is its derivative in the
    first operand, and `on_floats` a quicker way for plain floats.

    An "each" function works unit by unit, a "total" reduces whole vectors to a number, and a "special" one needs
    to know the unit or the workspace, so that each evaluator has its own code for it. A "term" is only for a formula.
    """

    form: str
    meaning: str
    example: str
    compute: Callable[..., Numbers] = float
    slope: Callable[..., Numbers] | None = None
    kind: Literal["each", "total", "special", "term"] = "each"
    on_floats: Callable[..., float] | None = None

    @property
    def name(self) -> str:
        return self.form.partition("(")[0]

    @property
    def arities(self) -> range:
        """What is in square brackets may be left out."""
        return range(self.form.partition("[")[0].count(",") + 1, self.form.count(",") + 2)


def _flat(*operands: Numbers) -> float:
    return 0.0


def _test(form: str, meaning: str, holds: Callable[[Any, Any], Any]) -> Function:
    def on_floats(a: float, b: float) -> float:
        return math.nan if a != a or b != b else 1.0 if holds(a, b) else 0.0

    example = form.replace("a,b", "2,3")
    return Function(
        form, f"1 if a {meaning} b, else 0", example, lambda a, b: holds(a, b) * 1.0, _flat, "each", on_floats
    )


def _term(form: str, meaning: str, example: str) -> Function:
    return Function(form, f"in a formula, {meaning}", example, kind="term")


def _probability(inside: Callable[..., Numbers]) -> Callable[..., Numbers]:
    return lambda x, *parameters: inside(np.maximum(x, 0), *parameters)


def _density(x: Numbers) -> Numbers:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def _binomial(x: Numbers, n: Numbers, p: Numbers) -> Numbers:
    r = np.floor(x)
    inside = np.where(r < 0, 0.0, np.where(r >= n, 1.0, special.betainc(n - r, r + 1, 1 - p)))
    return np.where((p >= 0) & (p <= 1) & (n >= 0), inside, np.nan)


def _poisson(x: Numbers, mean: Numbers) -> Numbers:
    return np.where((x < 0) & (mean >= 0), 0.0, special.gammaincc(np.floor(x) + 1, mean))


FUNCTIONS = {
    function.name: function
    for function in (
        Function("%LOG(x)", "natural logarithm", "%log(10)", np.log, lambda x: 1 / x, on_floats=math.log),
        Function("%LOG10(x)", "logarithm to base 10", "%log10(1000)", np.log10, lambda x: 1 / (x * math.log(10))),
        Function("%LOG2(x)", "logarithm to base 2", "%log2(8)", np.log2, lambda x: 1 / (x * math.log(2))),
        Function("%EXP(x)", "exponential", "%exp(1)", np.exp, np.exp, on_floats=math.exp),
        Function("%SQRT(x)", "square root", "%sqrt(2)", np.sqrt, lambda x: 0.5 / np.sqrt(x), on_floats=math.sqrt),
        Function("%ABS(x)", "absolute value", "%abs(-2)", np.abs, np.sign, on_floats=abs),
        Function("%SGN(x)", "sign: -1, 0 or 1", "%sgn(-2)", np.sign, _flat),
        Function("%TR(x)", "whole part, towards 0", "%tr(2.7)", np.trunc, _flat),
        Function("%SIN(x)", "sine, in radians", "%sin(%pi/6)", np.sin, np.cos, on_floats=math.sin),
        Function("%COS(x)", "cosine, in radians", "%cos(%pi/3)", np.cos, lambda x: -np.sin(x), on_floats=math.cos),
        Function(
            "%ANG(p)",
            "the angular transformation, arcsin √p",
            "%ang(0.5)",
            lambda p: np.arcsin(np.sqrt(p)),
            lambda p: 0.5 / np.sqrt(p * (1 - p)),
        ),
        _test("%EQ(a,b)", "equals", operator.eq),
        _test("%NE(a,b)", "differs from", operator.ne),
        _test("%LT(a,b)", "is less than", operator.lt),
        _test("%LE(a,b)", "is at most", operator.le),
        _test("%GT(a,b)", "is more than", operator.gt),
        _test("%GE(a,b)", "is at least", operator.ge),
        Function("%IF(c,a,b)", "a where c is not 0, else b", "%if(x>2,x,0)", kind="special"),
        Function("%MISSING(x)", "1 where x is missing, else 0", "%missing(x)", kind="special"),
        Function("%CU(x)", "running total; %CU(1) numbers the units", "%cu(x)", kind="special"),
        Function("%GL(k,n)", "levels 1 to k, in blocks of n", "%gl(2,3)", kind="special"),
        Function(
            "%SR(n)", "random: uniform on (0,1) if n is 0, else a whole number from 0 to n", "%sr(0)", kind="special"
        ),
        Function("%LR(n)", "as %SR, from a second generator", "%lr(6)", kind="special"),
        Function("%LEN(v)", "the length of a vector or a list", "%len(x)", np.size, kind="total"),
        Function("%SUM(x)", "total; missing if any value is", "%sum(x)", np.sum, kind="total"),
        Function("%MEAN(x)", "mean; missing if any value is", "%mean(x)", np.mean, kind="total"),
        Function("%MEDIAN(x)", "median; missing if any value is", "%median(x)", np.median, kind="total"),
        Function("%VAR(x)", "variance, over n-1; missing if any value is", "%var(x)", variance, kind="total"),
        Function("%SD(x)", "standard deviation, the root of %VAR", "%sd(x)", standard_deviation, kind="total"),
        Function("%COR(x,y)", "correlation; missing if any value is", "%cor(x,y)", correlation, kind="total"),
        Function("%MIN(x)", "smallest value; missing if any is", "%min(x)", np.min, kind="total"),
        Function("%MAX(x)", "largest value; missing if any is", "%max(x)", np.max, kind="total"),
        Function("%NP(x)", "Normal probability below x", "%np(1.96)", lambda x: special.ndtr(x), _density),
        Function(
            "%ND(p)",
            "Normal deviate",
            "%nd(0.975)",
            lambda p: special.ndtri(p),
            lambda p: 1 / _density(special.ndtri(p)),
        ),
        Function(
            "%CHP(x,df)",
            "chi-square probability below x",
            "%chp(3.84,1)",
            _probability(lambda x, df: special.chdtr(df, x)),
        ),
        Function("%CHD(p,df)", "chi-square deviate", "%chd(0.95,1)", lambda p, df: 2 * special.gammaincinv(df / 2, p)),
        Function("%TP(x,df)", "Student's t probability below x", "%tp(2.228,10)", lambda x, df: special.stdtr(df, x)),
        Function("%TD(p,df)", "Student's t deviate", "%td(0.975,10)", lambda p, df: special.stdtrit(df, p)),
        Function(
            "%FP(x,df1,df2)",
            "F probability below x",
            "%fp(4.1,2,10)",
            _probability(lambda x, m, n: special.fdtr(m, n, x)),
        ),
        Function("%FD(p,df1,df2)", "F deviate", "%fd(0.95,2,10)", lambda p, m, n: special.fdtri(m, n, p)),
        Function(
            "%GP(x,shape)",
            "gamma probability below x, with scale 1",
            "%gp(2,3)",
            _probability(lambda x, a: special.gammainc(a, x)),
        ),
        Function("%GD(p,shape)", "gamma deviate, with scale 1", "%gd(0.5,3)", lambda p, a: special.gammaincinv(a, p)),
        Function(
            "%BTP(x,a,b)",
            "beta probability below x",
            "%btp(0.5,2,3)",
            lambda x, a, b: special.betainc(a, b, np.clip(x, 0, 1)),
        ),
        Function("%BTD(p,a,b)", "beta deviate", "%btd(0.5,2,3)", lambda p, a, b: special.betaincinv(a, b, p)),
        Function("%BIP(r,n,p)", "binomial probability of r or fewer", "%bip(3,10,0.5)", _binomial),
        Function("%PP(r,mean)", "Poisson probability of r or fewer", "%pp(2,1.5)", _poisson),
        Function(
            "%LGA(x)",
            "logarithm of the gamma function",
            "%lga(5)",
            lambda x: np.where(x > 0, special.gammaln(x), np.nan),
            lambda x: special.digamma(x),
        ),
        Function(
            "%DIG(x)", "digamma function", "%dig(1)", lambda x: special.digamma(x), lambda x: special.polygamma(1, x)
        ),
        Function(
            "%TRG(x)",
            "trigamma function",
            "%trg(1)",
            lambda x: special.polygamma(1, x),
            lambda x: special.polygamma(2, x),
        ),
        _term("%NS(x,df)", "a natural cubic spline, with knots at quantiles; or give a vector of knots", "%ns(x,2)"),
        _term("%BS(x,df)", "a cubic B-spline, with df - 3 knots at quantiles; or give a vector of knots", "%bs(x,3)"),
        _term("%SMOOTH(x[,k])", "a cubic spline on k knots (10), as smooth as REML chooses", "%smooth(x,4)"),
        _term("%CYCLIC(x,period[,k])", "a smooth that repeats, as over a day or a year", "%cyclic(x,4,5)"),
        _term("%TENSOR(x,z[,k])", "a smooth surface in two variates, on k knots (5) for each", "%tensor(x,r,3)"),
        _term("%RISING(x[,k])", "a smooth of the linear predictor that never falls", "%rising(x,4)"),
        _term("%FALLING(x[,k])", "a smooth of the linear predictor that never rises", "%falling(-x,4)"),
        _term("%SYMM(a,b)", "a factor with a level for each unordered pair of levels", "%symm(a,b)"),
        _term("%VERSUS(a,b)", "+1 for a's level and -1 for b's, as in Bradley and Terry's model", "%versus(a,b)"),
        _term("%MULT(a,b)", "the product of estimated scores for a and for b (Goodman's RC)", "a + b + %mult(a,b)"),
    )
}
_BY_SPELLING = {**FUNCTIONS, "%SQR": FUNCTIONS["%SQRT"]}


def _arithmetic(symbol: str, compute: Callable[..., Numbers], on_floats: Callable[..., float]) -> Function:
    return Function(symbol, "", "", compute, on_floats=on_floats)


OPERATORS = {
    "+": _arithmetic("+", np.add, operator.add),
    "-": _arithmetic("-", np.subtract, operator.sub),
    "*": _arithmetic("*", np.multiply, operator.mul),
    "/": _arithmetic("/", np.divide, operator.truediv),
    "**": _arithmetic("**", np.power, lambda a, b: math.pow(a, b) if a == a and b == b else math.nan),
    "==": FUNCTIONS["%EQ"],
    "/=": FUNCTIONS["%NE"],
    "<": FUNCTIONS["%LT"],
    "<=": FUNCTIONS["%LE"],
    ">": FUNCTIONS["%GT"],
    ">=": FUNCTIONS["%GE"],
    "&": _test("&", "and", lambda a, b: (a != 0) & (b != 0)),
    "?": _test("?", "or", lambda a, b: (a != 0) | (b != 0)),
}
PREFIXES = {"+": ("*", 1.0), "-": ("*", -1.0), "/": ("==", 0.0)}
"""Each prefix operator as a binary one with a constant."""


def is_a_step(function: Function) -> bool:
    """Whether it is level but for jumps, as a comparison is."""
    return function.slope is _flat


def function_of(call: Call, as_term: bool = False) -> Function | None:
    """None where the call indexes a vector."""
    function = _BY_SPELLING.get(call.name.word)
    if function and function.kind == "term" and not as_term:
        message = f"{function.name} makes the columns of a term, and has no one value for a unit"
        raise Fault(message, f"It stands alone in a formula, as in $FIT {function.example.upper()}.", call.at)
    if function and len(call.arguments) not in function.arities:
        fewer = "".join(f"{count} or " for count in function.arities[:-1])
        message = f"{function.name} takes {fewer}{counted(function.arities[-1], 'argument')}, not {len(call.arguments)}"
        raise Fault(message, f"Its form is {function.form}.", call.at)
    return function


def explain_unknown(fault: Fault, word: str) -> Fault:
    """For an unknown name that is followed by a bracket."""
    name = word if word.startswith("%") else f"%{word}"
    if fault.message.endswith("is not defined") and (near := near_names(name, FUNCTIONS)):
        fault.hint = f"Did you mean {name}? Functions start with %." if name in FUNCTIONS else near
    return fault
