"""$CHECK."""

import numpy as np

from glimpy.directives.output.plots import deliver
from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items, flag, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.fit.base import Fit
from glimpy.models.likelihood.check_panels import level_line, marked, observations_at, rootogram, trend
from glimpy.models.one_predictor.residuals import cook_distances, standardised
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special
from glimpy.results import Notice, Panel, Series


@directive("CHeck", options="FILE ROOTOGRAM", offers="files", ours=True, slow=True)
def check(glim: Interpreter, command: Command) -> Results:
    """$CHECK [(rootogram)] ['file']

    Four plots of the last fit's standardised deviance residuals: against the fitted values, a half-Normal plot,
    their size against the fitted values, and Cook's distance against leverage. The three most extreme units
    are numbered. At a terminal they share one screen, if there is room. With a file, it writes PNG,
    SVG or PDF. (rootogram) instead compares the frequency of each count with the fit's.

    Other responses have checks of their own: for an ordinal one, tests of parallel odds; for a Cox model,
    Schoenfeld residuals and tests of proportional hazards; for extra zeros, the rootogram.

    $yvar y $error p $fit a + x $check 'check.png'
    """
    items, fit = Items(glim, command), glim.workspace.last_fit()
    file = items.string().text if items else text_option(command, "FILE")
    items.end()
    if flag(command, "ROOTOGRAM"):
        panel, table = rootogram(fit, glim.digits)
        return [table, deliver([panel], file)]
    if own := fit.checks(lambda: glim.workspace.generator(0).random(fit.frame.length), glim.digits):
        if not own.panels:
            raise Fault("this fit leaves no residuals to check", "It fits its units exactly.")
        return [deliver(own.panels, file), *own.tables]
    return _of_residuals(fit, file)


def _half_normal_scores(sizes: Floats, counts: Floats) -> Floats:
    """A unit that stands for several observations has the mean of their ranks."""
    order, ranks = np.argsort(sizes), np.empty(len(sizes))
    ranks[order] = np.cumsum(counts[order]) - (counts[order] - 1) / 2
    return np.asarray(special.ndtri((ranks + counts.sum() - 0.125) / (2 * counts.sum() + 0.5)))


def _of_residuals(fit: Fit, file: str | None) -> Results:
    residuals, no_leverages = fit.residuals("DEVIANCE"), ""
    try:
        residuals = standardised(fit, residuals)
    except Unavailable:
        residuals, no_leverages = residuals / np.sqrt(fit.scales), f"{fit.title} has no leverages"
    rows = np.flatnonzero(fit.frame.is_used & np.isfinite(residuals))
    if len(rows) < 2:
        raise Fault("this fit leaves no residuals to check", "It fits its units exactly.")
    fitted, residuals = fit.units.mean[rows], residuals[rows]
    sizes, name = np.abs(residuals), "standardised residual"
    counts = observations_at(fit, rows)
    scores = _half_normal_scores(sizes, counts)

    def panel(x: Floats, y: Floats, extremity: Floats, extra: list[Series], labels: tuple[str, str, str]) -> Panel:
        return marked(x, y, rows, extremity, extra, labels)

    zero, diagonal = (level_line(fitted), np.array([0, scores.max()]))
    panels = [
        panel(
            fitted,
            residuals,
            sizes,
            [zero, *trend(fitted, residuals, counts, counts.sum())],
            ("fitted value", name, "Residuals against fitted values"),
        ),
        panel(
            scores,
            sizes,
            sizes,
            [Series(diagonal, diagonal, "guide")],
            ("half-Normal score", "|std. residual|", "Half-Normal plot"),
        ),
        panel(
            fitted,
            np.sqrt(sizes),
            sizes,
            trend(fitted, np.sqrt(sizes), counts, counts.sum()),
            ("fitted value", "sqrt |std. residual|", "Scale against location"),
        ),
    ]
    if no_leverages:
        yield Notice("no-leverage", f"{no_leverages}, so there are three plots", kind="note")
    else:
        distances = cook_distances(fit)[rows]
        panels.append(
            panel(fit.leverages[rows], distances, distances, [], ("leverage", "Cook's distance", "Influence"))
        )
    yield deliver(panels, file)
