"""$EFFECTS."""

from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command


@directive("EFFects", "terms", options="FILE LEVEL BASE POINTS", offers="vectors files", ours=True, slow=True)
def effects(glim: Interpreter, command: Command) -> Results:
    """$EFFECTS [(level=0.95) (base='x=40 a=2') (points=n)] ['file'] [terms]

    What each term of the last fit does, or each that you name: a table, and a panel with its curve or levels, their
    limits and the spread of the data. With a file, the panels are written as PNG, SVG or PDF. Terms in the same
    variables, such as x + {x*x}, are one effect.

    An effect is measured from a base: a factor's reference level, or a variate's median. BASE states others, and
    (base=largest) takes each factor's level with the most data. A smooth is measured from its average, unless you
    state a base for it. Under a*%SMOOTH(x), the rows of the smooth are the curve of a's base level. The table gives an
    interaction's extra effect, beyond the main effects. The column JOINT and the plot show their total.

    Under a log link the effects are relativities, and a unit's mean is the base times one relativity for each term,
    times its exposure. $EXPORT (TABLE) then writes that tariff. Other fits show ratios if they have them, or else
    the change in the linear predictor. A variate with few values has a row for each; POINTS says how many are few,
    and about how many rows the others have.

    $yvar y $error p $fit a + %log(x) $effects $export (table) 'tariff.csv' $effects (base='x=1') 'x.png' x
    """
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.effects import showing

    return showing.show(glim, command)
