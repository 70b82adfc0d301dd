"""$CHECK."""

from collections.abc import Iterator

import numpy as np

from glimpy.directives.output.pictures import PICTURE_OPTIONS, picture
from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items, flag, number_option, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.fit.base import Fit
from glimpy.models.fit.simulation import are_rates, are_whole
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.check_panels import level_line, marked, observations_at, rootogram, trend
from glimpy.models.one_predictor.residuals import cook_distances, standardised
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special
from glimpy.results import Notice, Panel, Series

_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 5, 100_000


@directive("CHeck", options=f"FILE ROOTOGRAM SIMULATED {PICTURE_OPTIONS}", offers="files", ours=True, slow=True)
def check(glim: Interpreter, command: Command) -> Results:
    """$CHECK [(rootogram)] ['file']
    $CHECK (simulated[=n]) ['file']

    Four plots of the last fit's standardised deviance residuals: against the fitted values, a half-Normal plot,
    their size against the fitted values, and Cook's distance against leverage. The three most extreme units
    are numbered. For binary data and rare counts, the first three give way to binned residuals and randomised
    quantile residuals. At a terminal the plots share one screen, if there is room. With a file, it writes PNG,
    SVG or PDF. (rootogram) instead compares the frequency of each count with the fit's.

    Other responses have checks of their own: for an ordinal one, tests of parallel odds; for a Cox model,
    Schoenfeld residuals and tests of proportional hazards; for extra zeros, the rootogram.

    (simulated) plots quantile residuals, found by simulation where there are random terms. It tests the
    dispersion, the number of zeros, the residuals' distribution, the largest of them, and their trend with the
    prediction. Each is compared with its values in n responses drawn from the fit and fitted again: 240, or fewer
    where refits are slow. $SSEED seeds it.

    $yvar y $error p $fit a + x $check 'check.png' $check (simulated=40)
    """
    items, fit = Items(glim, command), glim.workspace.last_fit()
    fit.check_not_pooled("the checks of a fit", "To check the complete units, clear $IMPUTE and fit again.")
    file = items.string().text if items else text_option(command, "FILE")
    items.end()
    if "SIMULATED" in command.options:
        if flag(command, "ROOTOGRAM"):
            raise Fault("$CHECK takes (simulated) or (rootogram), but not both", at=command.options["ROOTOGRAM"].at)
        # Other checks are spared the import of all that resampling needs.
        from glimpy.directives.inference.simulated_checks import simulated_report

        table, panels = simulated_report(glim, fit, _simulations(glim, command))
        return [picture(glim, command, panels, file), table]
    if flag(command, "ROOTOGRAM"):
        panel, table = rootogram(fit, glim.digits)
        return [table, picture(glim, command, [panel], file)]
    if own := fit.checks(lambda: _uniforms(glim, fit), glim.digits):
        if not own.panels:
            raise _no_residuals()
        return [picture(glim, command, [_labelled(glim, fit, panel) for panel in own.panels], file), *own.tables]
    found = list(_of_residuals(glim, fit))
    panels = [panel for panel in found if isinstance(panel, Panel)]
    return [*(note for note in found if isinstance(note, Notice)), picture(glim, command, panels, file)]


def _labelled(glim: Interpreter, fit: Fit, panel: Panel) -> Panel:
    """Puts the names of $LABEL into a title such as "Is AGE constant?"."""
    label = next((label for label in fit.labels if panel.title.startswith(f"Is {label} ")), None)
    if label is None or not glim.workspace.state.labels:
        return panel
    return panel._replace(title=panel.title.replace(f"Is {label}", f"Is {glim.workspace.shown_name(label, fit)}", 1))


def _simulations(glim: Interpreter, command: Command) -> int | None:
    if (option := command.options["SIMULATED"]).value is None:
        return None
    count = number_option(glim.workspace, command, "SIMULATED") or 0.0
    if not (_FEWEST_SIMULATIONS <= count <= _MOST_SIMULATIONS and count.is_integer()):
        message = f"the number of simulations must be a whole number from {_FEWEST_SIMULATIONS} to {_MOST_SIMULATIONS}"
        raise Fault(message, "(simulated) alone chooses it.", option.at)
    return int(count)


def _uniforms(glim: Interpreter, fit: Fit) -> Floats:
    """The next numbers of the standard stream. That is left where it was, so a plot changes no later result."""
    return np.random.default_rng((0, *glim.workspace.settings.draws[0])).random(fit.frame.length)


def _no_residuals() -> Fault:
    return Fault("this fit leaves no residuals to check", "It fits its units exactly.")


def _half_normal_scores(sizes: Floats, counts: Floats) -> Floats:
    """A unit that stands for several observations has the mean of their ranks."""
    order, ranks = np.argsort(sizes), np.empty(len(sizes))
    ranks[order] = np.cumsum(counts[order]) - (counts[order] - 1) / 2
    return np.asarray(special.ndtri((ranks + counts.sum() - 0.125) / (2 * counts.sum() + 0.5)))


def _deviance_panels(fit: Fit, residuals: Floats, rows: Ints) -> list[Panel]:
    fitted, residuals = fit.units.mean[rows], residuals[rows]
    sizes, name = np.abs(residuals), "standardised residual"
    counts = observations_at(fit, rows)
    scores = _half_normal_scores(sizes, counts)

    def panel(x: Floats, y: Floats, extremity: Floats, extra: list[Series], labels: tuple[str, str, str]) -> Panel:
        return marked(x, y, rows, extremity, extra, labels)

    zero, diagonal = (level_line(fitted), np.array([0, scores.max()]))
    return [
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


def _has_quantile_residuals(fit: Fit) -> bool:
    """Counts have none under a quasi-likelihood, unless they are binary."""
    frame = fit.frame
    if not fit.family.discrete:
        return fit.family.cumulative is not None
    if fit.k is None and are_rates(frame):
        return bool(np.all(fit.scales == 1))
    return check_panels.is_binary(frame) or (are_whole(frame.used(frame.response)) and bool(np.all(fit.scales == 1)))


def _of_residuals(glim: Interpreter, fit: Fit) -> Iterator[Panel | Notice]:
    residuals, has_leverages = fit.residuals("DEVIANCE"), True
    try:
        residuals = standardised(fit, residuals)
    except Unavailable:
        residuals, has_leverages = residuals / np.sqrt(fit.scales), False
    rows = np.flatnonzero(fit.frame.is_used & np.isfinite(residuals))
    if len(rows) < 2:
        raise _no_residuals()
    panels = []
    if check_panels.is_sparse(fit):
        quantiles = fit.residuals("QUANTILE", _uniforms(glim, fit)) if _has_quantile_residuals(fit) else None
        panels = check_panels.sparse_panels(fit, fit.scales * fit.units.variance * fit.frame.totals, quantiles)
    yield from (panels := panels or _deviance_panels(fit, residuals, rows))
    if has_leverages:
        distances, labels = cook_distances(fit)[rows], ("leverage", "Cook's distance", "Influence")
        yield marked(fit.leverages[rows], distances, rows, distances, [], labels)
    else:
        plots = "there are three plots" if len(panels) == 3 else "there is no plot of influence"
        yield Notice("no-leverage", f"{fit.title} has no leverages, so {plots}", kind="note")
