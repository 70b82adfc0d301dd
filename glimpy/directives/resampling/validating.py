"""$VALIDATE."""

from glimpy.directives.output.pictures import PICTURE_OPTIONS
from glimpy.directives.scoring.file_units import FILE_OPTIONS
from glimpy.directives.tables.text_options import READING_OPTIONS, check_none_for_reading
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String


@directive(
    "VALidate",
    options=f"BY INDIVIDUALS FILE PLOT {FILE_OPTIONS} {PICTURE_OPTIONS}",
    first_options=f"BY INDIVIDUALS FILE PLOT {READING_OPTIONS}",
    offers="files",
    ours=True,
    slow=True,
)
def validate(glim: Interpreter, command: Command) -> Results:
    """$VALIDATE [(by=f) (individuals) (file='plot.png') (plot=no)] [folds]
    $VALIDATE [(file='plot.png') (plot=no) (options)] 'file'

    How well the last fit predicts units that it has not seen. The units are dealt into 10 folds, unless you
    say, and each fold is predicted by a fit to the others, which learns its knots, means, smoothness, lambda
    and k afresh. As many folds as units leaves out one at a time. (by=f) keeps the units of each level of f
    together. $SSEED seeds the deal. With a file, it scores the fit itself on the table there, which is
    read as $IMPORT reads it, and with its options. As for $PREDICT, it may hold only the raw columns.

    If $WHERE has changed since the fit, the units that it selects are the ones scored: by the fit itself if they are
    outside it, and else by the folds.

    It gives the deviance and squared error for each unit; the AUC of a binomial, the Gini index of a rate, or
    the concordance of a survival time; and a calibration or lift plot. The fit in hand stays as it was.

    (individuals) takes whole weights as numbers of like individuals, and deals those out singly. That is the
    default for a binary response or one of categories, and under $WEIGHT (cases).

    $yvar y $error p $fit a + x $validate 4 $validate (by=b plot=no)
    """
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.resampling import validation

    items = Items(glim, command)
    if isinstance(items.peek(), String):
        name = items.string()
        items.end()
        return validation.on_a_file(glim, command, name)
    check_none_for_reading(command, "RAW")
    at, folds = items.at, items.whole("the number of folds", 2) if items else None
    items.end()
    return validation.by_folds(glim, command, folds, at)
