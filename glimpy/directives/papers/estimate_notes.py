"""The footnotes of a table of estimates: what a reader must know to take its numbers rightly."""

from collections.abc import Iterator, Sequence

from glimpy.directives.papers.estimate_rows import Choices, FitColumn, Row, Status
from glimpy.formatting import listed, significant
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import IN_CUTS, IN_ZEROS, Model, Terms, has_smooth
from glimpy.models.terms.random.mass_terms import grouping_of
from glimpy.numeric.design.expansions import Spline
from glimpy.workspace.shown_names import ShownNames

_OF_STATUS = {
    Status.ALIASED: "An aliased effect cannot be told from the others, whose estimates may include it.",
    Status.INFINITE: "An estimate at its limit, or inf, has no finite value: the data are separated.",
    Status.UNDETERMINED: "An undetermined effect could take any value, since others are infinite.",
    Status.SMOOTH: "A smooth curve has no one estimate; its effective d.f. are given.",
    Status.ELIMINATED: "An eliminated term is allowed for, as strata or as effects that are not shown.",
    Status.HELD: "A held effect was given, and not estimated.",
}


def _covariance(model: Model, shown: ShownNames) -> str:
    if model.survey:
        return f"design-based standard errors ({model.survey.text(shown)})"
    choice = model.covariance
    clusters = [model.gee.cluster] if model.gee else filter(None, (choice.cluster, choice.second_cluster))
    by = " and ".join(map(shown, clusters))
    return f"robust standard errors{f', clustered by {by}' * bool(by)}" if by or choice.is_robust else ""


def _method(fit: Fit, shown: ShownNames, choices: Choices) -> str:
    """The kind of model, and how its limits were found."""
    model = fit.model
    is_glm = not (model.error.has_own_likelihood or model.macros)
    title = fit.title + f" ({model.error.name} errors, {model.link.name} link)" * is_glm
    parts = [title]
    if model.error.name == "ordinal":
        effect = "a ratio above 1" if fit.ratio_name else "a positive estimate"
        parts.append(f"{effect} favours the later categories of {shown(model.response or '')}")
    if model.masses:
        shared = f"the levels of {shown(grouping)}" if (grouping := grouping_of(fit.frame)) else "the units"
        parts.append(f"{model.masses} masses for {shared}, with estimates for a given mass")
    if model.censoring or model.truncation:
        parts.append("the estimates are for the latent response")
    if model.serial:
        parts.append(f"residuals {model.serial.text(shown)}")
    if model.offset:
        parts.append(f"offset {shown(model.offset)}")
    if model.weight and not model.counts_cases:
        parts.append(f"{model.weighting.lower()} weights {shown(model.weight)}")
    if model.where:
        parts.append(f"only where {shown(model.where)}")
    parts += fit.pooling_notes
    if model.penalty:
        parts.append(f"{model.penalty.name}, λ = {significant(fit.penalty_strength, 3)}")
    if fit.why_no_errors:
        return "; ".join([*parts, "the estimates are shrunk, and so have no limits"])
    limits = "profile-likelihood limits and Wald tests" if choices.profile else "Wald limits"
    errors = _covariance(model, shown)
    return "; ".join([*parts, limits + f" from {errors}" * bool(errors)])


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _methods(columns: Sequence[FitColumn], shown: ShownNames, choices: Choices) -> Iterator[str]:
    headings: dict[str, list[str]] = {}
    for column in (column for column in columns if not column.by_term):
        headings.setdefault(_method(column.fit, shown, choices), []).append(column.heading)
    for method, own in headings.items():
        yield _sentence(method) if len(headings) == 1 else f"{listed(dict.fromkeys(own))}: {method}."


def _crude(column: FitColumn, shown: ShownNames) -> str:
    model = column.fit.model
    kept: Terms = (*model.eliminated, *(random.term for random in model.all_random))
    note = f"{column.heading}: each term fitted alone, to the same {column.fit.frame.observations} observations"
    note += ", with no penalty and with Wald limits" * bool(model.penalty)
    note += ", and an interaction with its margins" * any(len(term) > 1 for term, _ in column.by_term)
    return note + f", still allowing for {listed(map(shown, dict.fromkeys(kept)))}" * bool(kept) + "."


def notes_on_rows(fits: Sequence[Fit], rows: Sequence[Row]) -> Iterator[str]:
    groups = {row.group for row in rows}
    statuses = {cell.status for row in rows for cell in row.cells if cell}
    with_ratios = {row.group for row in rows if any(cell and cell.is_ratio for cell in row.cells)}
    if any(one.atoms and one.atoms < other.atoms for other in groups if len(other.atoms) > 1 for one in groups):
        usual = "reference level" + " (or, under other contrasts, mean level)" * any(own.contrasts for own in groups)
        yield f"Beside an interaction, a main effect is that at the other variable's {usual}, or at 0."
    if any(group.is_intercept for group in with_ratios):
        yield "An intercept is no ratio: it is the baseline that the ratios multiply."
    if any(group.role == IN_ZEROS for group in with_ratios):
        yield "The ratios for the zeros are of odds, and the others are of rates."
    if with_ratios and any(group.role == IN_CUTS for group in groups):
        yield "Cut-points, and effects on them, are on the scale of the link, and are not ratios."
    bases = ((coded.term, own) for fit in fits for coded in fit.coding.terms for _, own in coded.variates)
    if any(isinstance(own, Spline) or any(atom.degree for atom in term) for term, own in bases if not has_smooth(term)):
        yield "The coefficients of a spline or an orthogonal polynomial describe a curve only together."
    yield from (note for status, note in _OF_STATUS.items() if status in statuses)


def footnotes(columns: Sequence[FitColumn], rows: Sequence[Row], shown: ShownNames, choices: Choices) -> list[str]:
    fits = [fit for column in columns for fit in column.fits]
    failed = [column.heading for column in columns if not all(fit.solution.converged for fit in column.fits)]
    return [
        *_methods(columns, shown, choices),
        *(_crude(column, shown) for column in columns if column.by_term),
        *notes_on_rows(fits, rows),
        *(f"{heading or 'The fit'} did not converge, so its estimates cannot be relied on." for heading in failed),
    ]
