"""The table of $COMPARE (ESTIMATES): a column for each fit, and beneath its estimates what it was fitted to."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.directives.papers.estimate_notes import footnotes
from glimpy.directives.papers.estimate_rows import Cell, Choices, FitColumn, Row, estimate_rows
from glimpy.formatting import fixed, paper_numbers, with_limits
from glimpy.models.comparison.comparable import check_likelihood_maximised, check_same_observations
from glimpy.models.fit.base import Fit
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance
from glimpy.results import Column, Role, Table
from glimpy.workspace.shown_names import ShownNames

_SURVIVAL = ("Cox", "Weibull", "exponential", "lognormal", "loglogistic")
_COUNTS = ("Poisson", "negative binomial")
_DISPERSIONS = {"PHI": "Scale", "SIGMA": "Sigma", "K": "Negative binomial k", "PRECISION": "Precision"}
_VARIANCES = {"LAMBDA": "Variance", "ALPHA": "Variance of log dispersion"}


class Totals(NamedTuple):
    """What a fit was made from. `trials` are given only where a unit may have several."""

    units: int
    events: int | None = None
    trials: int | None = None


def totals_of(fit: Fit) -> Totals:
    """A response that has prior weights need not be a count, so its total is not taken for one."""
    frame, error = fit.frame, fit.model.error
    if each := {totals_of(own) for own in fit.imputed_fits}:
        return each.pop() if len(each) == 1 else Totals(frame.observations)

    def total(values: np.ndarray) -> int | None:
        amount = float(frame.used(values * frame.cases).sum())
        return round(amount) if math.isclose(amount, round(amount), abs_tol=1e-6) else None

    if fit.model.censoring:
        return Totals(frame.observations)
    if error.name in _SURVIVAL:
        return Totals(frame.observations, total(frame.statuses))
    if fit.model.has_prior_weights or not (error.name in ("binomial", *_COUNTS) or error.trials):
        return Totals(frame.observations)
    trials = total(frame.totals) if error.trials else None
    return Totals(frame.observations, total(frame.response), None if trials == frame.observations else trials)


def _comparable_aics(columns: Sequence[FitColumn]) -> tuple[list[float], list[str]]:
    """Each column's AIC, or none of them, with the reason."""
    aics = [math.nan if column.by_term else column.fit.criterion(2) for column in columns]
    having = [column for column, aic in zip(columns, aics) if not math.isnan(aic)]
    notes = [
        f"{column.heading} has no likelihood, and so no AIC."
        for column, aic in zip(columns, aics)
        if having and math.isnan(aic) and not column.by_term
    ]
    for one, other in pairwise(having):
        try:
            check_same_observations(one.fit, other.fit)
            check_likelihood_maximised(one.fit)
            check_likelihood_maximised(other.fit)
        except Unavailable as lack:
            reason = f"AIC is left out, since those of {one.heading} and {other.heading} cannot be compared"
            return [math.nan] * len(columns), [f"{reason}: {lack.message}."]
    return aics, notes


def _name_of_dispersion(label: str, shown: ShownNames) -> str:
    """From such as PHI, LAMBDA B, or K: A(2) where the dispersion has a formula."""
    word, _, rest = label.partition(" ")
    if word in _VARIANCES:
        return f"{_VARIANCES[word]}: {shown(rest)}"
    return _DISPERSIONS.get(word.removesuffix(":"), word) + f", ratio for {shown(rest)}" * bool(rest)


def _name_of_correlation(label: str, shown: ShownNames) -> str:
    """From such as RHO(G,G.X), or a GEE's ALPHA."""
    pair = re.fullmatch(r"RHO\(([^,()]+),(.+)\)", label)
    return f"Correlation: {' and '.join(map(shown, pair.groups())) if pair else label}"


def _alone(value: float) -> str:
    return paper_numbers(value, math.nan, math.nan)[0]


def _other_estimates(fit: Fit, shown: ShownNames, level: float) -> dict[str, str]:
    """Variances and the like, by name. Only the effects on a dispersion have limits."""
    found = {}
    for table in fit.other_estimates(digits=4):
        for row in table.rows if table.kind in ("dispersion", "correlations", "correlation") else ():
            label, estimate = row["parameter"], row["estimate"]
            if table.kind != "dispersion":
                found[_name_of_correlation(label, shown)] = fixed(estimate, 2)
            elif label.partition(" ")[0].endswith(":"):
                reach = significance.critical_values(level, np.array([math.inf]))[0] * row["se"]
                ratio, lower, upper = np.exp([estimate, estimate - reach, estimate + reach])
                found[_name_of_dispersion(label, shown)] = with_limits(ratio, lower, upper, is_ratio=True)
            elif (label, estimate) != ("PHI", 0):
                found[_name_of_dispersion(label, shown)] = _alone(row["antilog"])
    if not (found or fit.model.error.has_own_likelihood or fit.shown_scale == 1):
        found[_DISPERSIONS["PHI"]] = _alone(fit.shown_scale)
    if fit.model.error.estimates_k and fit.k:
        found.setdefault(_DISPERSIONS["K"], _alone(fit.k))
    if fit.model.error.estimates_power and fit.shape:
        found["Tweedie power"] = _alone(fit.shape)
    return found


def _summaries(
    columns: Sequence[FitColumn], totals: Sequence[Totals], aics: Sequence[float], shown: ShownNames, level: float
) -> dict[str, list[str]]:
    """The rows beneath the estimates, by name."""
    others = [{} if column.by_term else _other_estimates(column.fit, shown, level) for column in columns]
    rows = {name: [own.get(name, "") for own in others] for fit in others for name in fit}
    models = [column.fit.model for column in columns]
    outcomes = {"Response": [own.response for own in models], "Event": [own.error.status for own in models]}
    rows |= {name: [shown(key or "") for key in keys] for name, keys in outcomes.items() if len(set(keys)) > 1}
    for name, counts in zip(("Observations", "Events", "Trials"), zip(*totals)):
        rows[name] = ["" if count is None else str(count) for count in counts]
    rows["AIC"] = ["" if math.isnan(aic) else fixed(aic, 1) for aic in aics]
    return {name: cells for name, cells in rows.items() if any(cells)}


def roles_of(rows: Sequence[Row]) -> dict[int, Role]:
    return {place: row.role for place, row in enumerate(rows) if row.role}


def cell_texts(rows: Sequence[Row], place: int, text_of: Callable[[Cell], str]) -> list[str]:
    return [text_of(cell) if (cell := row.cells[place]) else "" for row in rows]


def heading_with_limits(fit: Fit, choices: Choices) -> str:
    return choices.measure_of(fit).capitalize() + f" ({100 * choices.level:g}% CI)" * (not fit.why_no_errors)


def _layout(
    columns: Sequence[FitColumn], rows: Sequence[Row], summaries: dict[str, list[str]], choices: Choices, with_p: bool
) -> Table:
    shown = [Column("name", "", [*(row.name for row in rows), *summaries], "text")]
    for place, column in enumerate(columns):
        spanner = column.heading
        cells = [*cell_texts(rows, place, lambda cell: cell.text), *(own[place] for own in summaries.values())]
        heading = heading_with_limits(column.fits[0], choices)
        shown.append(Column(f"estimate_{place + 1}", heading, cells, "formatted", spanner=spanner))
        if with_p and any(ps := cell_texts(rows, place, lambda cell: cell.p_text)):
            shown.append(Column(f"p_{place + 1}", "p", ps + [""] * len(summaries), "formatted", spanner=spanner))
    roles = roles_of(rows)
    roles.update(dict.fromkeys(range(len(rows), len(rows) + len(summaries)), "summary"))
    return Table("side_by_side", shown, roles=roles)


def _fields(columns: Sequence[FitColumn], rows: Sequence[Row]) -> Iterator[Column]:
    """A row for each cell. The numbers have the names that they have in $DISPLAY P."""
    found = [(column, row, cell) for place, column in enumerate(columns) for row in rows if (cell := row.cells[place])]
    cells = [cell for _, _, cell in found]
    texts: dict[str, list[str | None]] = {
        "model": [column.name or None for column, _, _ in found],
        "predictor": [row.group.predictor or None for _, row, _ in found],
        "term": [row.term for _, row, _ in found],
        "level": [row.level for _, row, _ in found],
        "parameter": [cell.parameter for cell in cells],
        "status": [cell.status.value for cell in cells],
    }
    yield from (Column(key, key, values, "text") for key, values in texts.items())
    yield from (
        Column(key, key, [getattr(cell, key) for cell in cells]) for key in ("estimate", "se", "lower", "upper")
    )
    yield Column("p", "p", [cell.p for cell in cells], "p")
    if any(cell.is_ratio for cell in cells):
        ratios = np.array([cell.shown if cell.is_ratio else (math.nan,) * 3 for cell in cells])
        yield from (Column(key, key, own) for key, own in zip(("ratio", "ratio_lower", "ratio_upper"), ratios.T))


def outcome_of(fit: Fit, shown: ShownNames) -> str:
    """A hazard is that of the event, and not of the time."""
    status = fit.model.error.status
    return shown(status if status and fit.ratio_name.endswith("hazard ratio") else fit.model.response or "")


def _title(columns: Sequence[FitColumn], shown: ShownNames, choices: Choices) -> str:
    measures = {choices.measure_of(column.fit) for column in columns}
    responses = {outcome_of(column.fit, shown) for column in columns}
    measure = min(measures) if len(measures) == 1 else "estimate"
    return f"{measure.capitalize()}s" + f" for {min(responses)}" * (len(responses) == 1)


def side_by_side(columns: Sequence[FitColumn], shown: ShownNames, choices: Choices, with_p: bool, digits: int) -> Table:
    rows, totals = estimate_rows(columns, shown, choices), [totals_of(column.fit) for column in columns]
    aics, on_aics = _comparable_aics(columns)
    models = [
        {"model": column.name or None, "label": column.heading, "measure": choices.measure_of(column.fit)}
        | own._asdict()
        | {"aic": aic}
        for column, own, aic in zip(columns, totals, aics)
    ]
    return Table(
        "side_by_side",
        list(_fields(columns, rows)),
        _title(columns, shown, choices),
        [*footnotes(columns, rows, shown, choices), *on_aics],
        digits=digits,
        fields={"level": choices.level, "method": "profile" if choices.profile else "wald", "models": models},
        layout=_layout(columns, rows, _summaries(columns, totals, aics, shown, choices.level), choices, with_p),
    )
