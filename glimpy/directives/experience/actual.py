"""$ACTUAL."""

from glimpy.directives.output.pictures import PICTURE_OPTIONS
from glimpy.directives.scoring.file_units import FILE_OPTIONS
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command


@directive(
    "ACTual",
    "terms",
    options=f"FILE PLOT BANDS EXPOSURE LEVEL WHERE {FILE_OPTIONS} {PICTURE_OPTIONS}",
    offers="vectors files",
    ours=True,
    slow=True,
)
def actual(glim: Interpreter, command: Command) -> Results:
    """$ACTUAL [(plot='a.png') (bands=10) (exposure=v) (level=0.95)] [names]
    $ACTUAL (file='new.csv' where='condition' options) [names]

    Actual against expected: the total of the response beside the total that the last fit expects, at each level of
    each vector or {expression} that you name, in the model or not. With no names it takes the model's own vectors.
    A variate is cut into about BANDS bands with round limits and like exposure, and missing values have a row of their
    own. %FV bands the units by their predicted rate, which is a lift chart. The chart shows both totals as rates, above
    bars of exposure; (plot=no) leaves it out.

    Each unit counts as many times as its weight, so rates and average claims add up to numbers and amounts. The
    exposure is the weight times any binomial trials, and times exp(offset) under a log link; EXPOSURE names another,
    such as the years when the offset holds more than those. For a survival time the totals are of events, and the
    exposure is the time at risk. A response of categories has a row for each.

    The limits of the ratio allow for chance in the actual total, with the model's variance, and take the expected total
    as it stands. On the fit's own units they are cautious, and a factor of the model may give ratios of exactly 1.

    If $WHERE has changed since the fit, the units that it now selects are scored. FILE scores a table instead, which is
    read as $PREDICT reads one, and with its options. The names may then be any of its columns, or vectors that were
    made from such columns, and WHERE chooses among its rows.

    $yvar y $error p $fit a $actual b x %fv $actual (plot='x.png' bands=3) {x*x}
    """
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.experience import scoring

    return scoring.actual_against_expected(glim, command)
