"""$CHECK (simulated): its table of tests, and its plots."""

import numpy as np

from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.after_fit.resampling import simulated_checks as checks
from glimpy.models.after_fit.resampling.simulated_checks import SimulatedChecks, Test
from glimpy.models.fit.base import Fit
from glimpy.models.likelihood import check_panels
from glimpy.models.terms.random.mass_terms import has_random_levels
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.support.deferred import special
from glimpy.results import Column, Panel, Series, Table

_MEASURES = {
    checks.DISPERSION: "Pearson's X2 / d.f.",
    checks.ZEROS: "number of zeros",
    checks.UNIFORMITY: "Kolmogorov's distance",
    checks.OUTLIERS: "largest residual",
    checks.TREND: "largest running total",
}
_QUARTILES = (0.25, 0.5, 0.75)
_MOST_BINS, _LEAST_IN_A_BIN = 8, 25
"""A quartile of 25 Normal residuals has a standard error of about 0.27."""
_MOST_BARS = 20
_LEAST_SHOWN_P = 0.0001
"""The digits of a fitted tail mean nothing beyond this."""
_LARGEST_DRAWN = 8.3
"""A tail probability beyond this Normal deviate is lost in rounding, so such a residual is drawn here."""


def _against_predictions(found: SimulatedChecks, x_label: str) -> Panel:
    """The lines join the quartiles of the residuals in bins, and should follow the guides."""
    x, y = found.predictions, found.residuals
    bins = check_panels.equal_bins(x, np.ones(len(x)), min(_MOST_BINS, len(x) // _LEAST_IN_A_BIN))
    extra = [check_panels.level_line(x, special.ndtri(share)) for share in _QUARTILES]
    if bins.any():
        members = [bins == number for number in range(bins.max() + 1)]
        across = np.array([np.median(x[own]) for own in members])
        quartiles = np.array([np.quantile(y[own], _QUARTILES) for own in members])
        extra += [Series(across, up, "line", colour=1) for up in quartiles.T]
    labels = x_label, check_panels.QUANTILE_RESIDUAL, "Residuals and their quartiles"
    return check_panels.on_suitable_axis(check_panels.marked(x, y, found.units, np.abs(y), extra, labels), x)


def _has_histogram(test: Test) -> bool:
    """Where no zeros are seen or simulated, one would show only how the tiny expected number varies."""
    if test.name == checks.ZEROS:
        return round(max(test.observed, float(test.simulated.max()))) > 0
    return test.name == checks.DISPERSION


def _histogram(test: Test) -> Panel:
    heights, edges = np.histogram(test.simulated, min(_MOST_BARS, round(len(test.simulated) ** 0.5)))
    outline = Series(np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1), "line")
    observed = Series(np.full(2, test.observed), np.array([0, heights.max()]), "line", colour=1)
    labels = _MEASURES[test.name], "simulations", f"Simulated {test.name}"
    return Panel([outline, observed], *labels, marks=[(test.observed, float(heights.max()), "observed")])


def _panels(fit: Fit, found: SimulatedChecks) -> list[Panel]:
    found = found._replace(residuals=np.clip(found.residuals, -_LARGEST_DRAWN, _LARGEST_DRAWN))
    order = np.argsort(found.residuals)
    return [
        _against_predictions(found, check_panels.name_of_predictions(fit)),
        check_panels.against_normal_scores(found.residuals[order], np.ones(len(order)), found.units[order]),
        *map(_histogram, filter(_has_histogram, found.tests)),
    ]


def _notes(fit: Fit, found: SimulatedChecks, count: int) -> list[str]:
    model, notes = fit.model, list[str]()
    for reason in dict.fromkeys(found.omitted.values()):
        notes.append(
            f"no test of {' or '.join(name for name, own in found.omitted.items() if own == reason)}: {reason}"
        )
    if checks.DISPERSION not in found.omitted and (model.error.estimates_k or model.error.name == "beta-binomial"):
        notes.append("the dispersion was estimated, so its test can find only a wrong shape")
    if any(test.p < 1 / (1 + len(test.simulated)) for test in found.tests):
        notes.append("beyond all the simulated values, p is from a fitted tail, and is rough")
    if has_random_levels(fit.frame):
        notes.append("the plotted residuals include the random effects, so those of one level move together")
    if model.serial:
        notes.append("the plotted residuals are autocorrelated; plain $CHECK plots the normalised ones")
    if model.covariance.cluster:
        notes.append(f"the simulations take no account of the clustering by {model.covariance.cluster}")
    if found.failures:
        notes.append(f"{len(found.failures)} of the {count} refits failed, and are left out: {found.failures[0]}")
    return notes


def simulated_report(glim: Interpreter, fit: Fit, count: int | None) -> tuple[Table, list[Panel]]:
    count, seed = count or checks.usual_count(fit), int(glim.workspace.generator(0).integers(2**63))

    def progress(done: int) -> None:
        glim.outlets.display.status = f", {done} of {count} simulations"

    try:
        found = checks.simulated_checks(fit, count, seed, progress)
    except Unavailable as lack:
        raise type(lack)(f"$CHECK (SIMULATED) cannot follow this fit: {lack.message}", lack.hint) from None
    tiny = {row: f"<{_LEAST_SHOWN_P:g}" for row, test in enumerate(found.tests) if test.p < _LEAST_SHOWN_P}
    columns = [
        Column("test", "test", [test.name for test in found.tests], "text"),
        Column("measure", "measure", [_MEASURES[test.name] for test in found.tests], "text"),
        Column(
            "observed",
            "observed",
            [test.observed for test in found.tests],
            shown={row: f"{test.observed:.0f}" for row, test in enumerate(found.tests) if test.name == checks.ZEROS},
        ),
        Column("expected", "expected", [test.expected for test in found.tests]),
        Column("p", "p", [test.p for test in found.tests], "p", tiny),
    ]
    title, fields = (
        f"the fit against {count} simulations, each refitted",
        {"simulations": count, "failed": len(found.failures)},
    )
    table = Table("simulated_checks", columns, title, _notes(fit, found, count), digits=glim.digits, fields=fields)
    return table, _panels(fit, found)
