"""$EFFECTS."""

from glimpy.directives.output.pictures import PICTURE_OPTIONS
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command


@directive(
    "EFFects",
    "terms",
    options=f"FILE LEVEL BASE POINTS TIMES TARIFF {PICTURE_OPTIONS}",
    offers="vectors files",
    ours=True,
    slow=True,
)
def effects(glim: Interpreter, command: Command) -> Results:
    """$EFFECTS [(level=0.95) (base='x=40 a=2') (points=n) (tariff)] ['file'] [terms]
    $EFFECTS (times='fit fit ...') ['file'] [terms]

    What each term of the last fit does, or each that you name: a table, and a panel with its curve or levels, their
    limits and the spread of the data. With a file, the panels are written as PNG, SVG or PDF. Terms in the same
    variables, such as x + {x*x}, are one effect.

    An effect is measured from a base: a factor's reference level, or a variate's median. BASE states others, and
    (base=largest) takes each factor's level with the most data. A smooth is measured from its average, unless you
    state a base for it. Under a*%SMOOTH(x), the rows of the smooth are the curve of a's base level. The table gives an
    interaction's extra effect, beyond the main effects. The column JOINT and the plot show their total.

    Effects are shown as rate, odds or hazard ratios where they have them, or else as changes in the linear predictor.
    Under a log link a unit's mean is the base, times a ratio for each term, times its exposure. (tariff) calls those
    ratios relativities, and $EXPORT (TABLE) writes them. A factor of $HOLD shows the effects that it was given, unless
    you state its base. A variate with up to POINTS distinct values has a row for each. Any other has about POINTS rows.

    TIMES makes one tariff from stored log-link fits, such as a frequency and a severity. Their terms may differ, and
    their levels are matched by label. Each fit's share has a column. The limits take the fits as independent, and the
    exposure is that of the fit to counts. A level at which any of them has no data has no relativity.

    $yvar y $error p $fit a + %log(x) $effects $export (table) 'tariff.csv' $effects (base='x=1') 'x.png' x
    $store freq $yvar r $error g $link l $fit a + b $store sev $effects (times='freq sev')
    """
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.effects import showing

    return showing.show(glim, command)
