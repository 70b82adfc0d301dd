"""$BOOTSTRAP."""

from glimpy import limits
from glimpy.faults import Fault
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Assignment, Name, Number

_USUAL_COUNT = 1000


@directive("BOOtstrap", "count_expressions", options="BY INDIVIDUALS PARAMETRIC LEVEL", ours=True, slow=True)
def bootstrap(glim: Interpreter, command: Command) -> Results:
    """$BOOTSTRAP [(by=f) (individuals) (parametric) (level=0.95)] n [expression, ...]

    Fits the last model to n resamples, and gives standard errors and percentile limits: for the estimates, or
    for expressions in them, written as for $ESTIMATE, which may also use each resample's %SC, %THETA, %DV,
    %X2, %EDF and %LAMBDA. $SSEED seeds it. The fit in hand stays as it was.

    It resamples the units; or with (by=f) whole levels of f, as it does the clusters of $RANDOM, $GEE and
    $COVARIANCE. (individuals) resamples what the units count: binomial trials, whole weights, or the counts of a
    table. That is the default for the weights of a binary response or one of categories. (parametric) draws new
    responses, and new random effects, from the fit. Under $SURVEY it resamples the PSUs within their strata.

    An infinite estimate keeps its place in the order, so a limit can be infinite. Resamples that fail, or
    leave an estimate undetermined, are counted and left out.

    $yvar r $error b n $fit x $bootstrap (individuals) 200 $bootstrap (parametric) 200 -%pe(1) / %pe(2)
    """
    # Imported here, so that start-up does not pay for it.
    from glimpy.directives.resampling import bootstrap_limits

    first, *expressions = [part for part in command.arguments if part] or [Number(_USUAL_COUNT, 0)]
    if isinstance(first, Name) and first.word == "%PE":
        raise Fault("$BOOTSTRAP needs the number of resamples first", "1000 is usual.", first.at)
    if expressions and isinstance(expressions[0], Assignment):
        raise Fault("options go before the number of resamples", "Write $BOOTSTRAP (by=f) 1000.", expressions[0].at)
    count = glim.workspace.whole(first, "the number of resamples", 2, limits.LENGTH.most)
    return bootstrap_limits.report(glim, command, count, expressions)
