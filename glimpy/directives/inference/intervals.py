"""$INTERVAL."""

import numpy as np

from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, confidence, number_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance
from glimpy.results import Column, Notice, Table


@directive("INTerval", options="LEVEL", offers="WALD PROFILE", ours=True, slow=True)
def interval(glim: Interpreter, command: Command) -> Results:
    """$INTERVAL [WALD or PROFILE] [level]

    Confidence limits for the estimates, at 0.95 unless you say. Profile limits, the default, are where the
    deviance has risen enough; for an infinite estimate they are one-sided. Wald limits are the estimate plus
    or minus so many standard errors. Both use Student's t where the scale is estimated.

    After $RANDOM, the estimates have Wald limits unless you say PROFILE, and the variances have profile limits
    unless you say WALD.

    $yvar r $error b n $fit x $interval $interval wald 0.9
    """
    items, fit = Items(glim, command), glim.workspace.last_fit()
    asked = items.keyword(("WALD", "PROFILE"), "kind of interval") if items and not items.has_number() else ""
    at = items.at
    level = confidence(items.number("the level") if items else number_option(glim.workspace, command, "LEVEL"), at)
    items.end()
    kind, limits, reason = "profile", None, "" if asked else fit.default_limits
    try:
        limits = None if asked == "WALD" or reason else fit.profile_limits(level)
    except Unavailable as lack:
        if asked:
            raise Unavailable(f"this fit has no profile limits: {lack.message}", "Use $INTERVAL WALD.") from None
        reason = lack.message
    if reason:
        yield Notice("wald-limits", f"these are Wald limits, since {reason}", kind="note")
    if limits is None:
        reach = np.where(
            fit.aliased, np.nan, significance.critical_values(level, fit.estimate_dfs) * fit.standard_errors
        )
        kind, limits = "Wald", (fit.estimates - reach, fit.estimates + reach)
    lower, upper = limits
    if (
        kind == "profile"
        and (
            lost := np.flatnonzero((np.isnan(lower) ^ np.isnan(upper)) | (np.isnan(lower) & (fit.standard_errors > 0)))
        ).size
    ):
        names = [fit.labels[index] for index in lost]
        message = f"the profile of {listed(names)} could not be followed to its limit, so that is missing"
        yield Notice("profile-lost", message, {"parameters": names})
    blank = dict.fromkeys(np.flatnonzero(fit.aliased).tolist(), "")
    columns = [
        Column("parameter", "parameter", fit.labels, "text"),
        Column("estimate", "estimate", fit.estimates, shown=dict.fromkeys(blank, "aliased")),
        Column("lower", "lower", lower, shown=blank),
        Column("upper", "upper", upper, shown=blank),
    ]
    yield Table(
        "intervals",
        columns,
        f"{100 * level:g}% {kind} limits",
        fit.pooling_notes,
        digits=glim.digits,
        fields={"method": kind.lower(), "level": level},
    )
    try:
        if asked != "WALD" and (variances := fit.variance_limits(level, glim.digits)):
            yield variances
    except Unavailable as lack:
        yield Notice("no-variance-limits", f"the variances have no limits, since {lack.message}", kind="note")
