"""The model statement in words."""

from glimpy.formatting import brief, listed, quoted, significant
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.limits import Limits
from glimpy.models.statement.model import CATEGORIES, LIKELIHOOD, Held, Model, Penalty, term_text, terms_text
from glimpy.results import Text
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


def _penalty(penalty: Penalty) -> str:
    folds = f"the folds of {penalty.fold_vector}" if penalty.fold_vector else f"{penalty.folds} folds"
    chosen = f"by cross-validation over {folds}{', within one s.e.' * penalty.one_se}"
    free = f", sparing {' + '.join(map(term_text, penalty.free))}" if penalty.free else ""
    return f"{penalty.name}, lambda {chosen if penalty.strength is None else brief(penalty.strength)}{free}"


def _held(held: Held) -> str:
    effects = [f"{effect + 0.0:.6g}" for effect in held.effects]
    labels = (*held.bands, *held.labels[len(held.bands) :])
    by_label = [f"{quoted(label)}={effect}" for label, effect in zip(labels, effects)]
    return f"{term_text(held.term)} = {listed(by_label or effects)}"


def _censoring(limits: Limits) -> str:
    return (
        limits.text("on the left at", "on the right at")
        if limits.are_thresholds
        else limits.text("at least", "at most")
    )


def _random(model: Model) -> str:
    if model.masses:
        return f"{' + '.join(r.text for r in model.random) or 'units'} ({model.masses} mass points)"
    return " + ".join(f"{r.text} ({r.distribution.lower()}{', correlated' * r.correlated})" for r in model.random)


def weight_text(model: Model) -> str | None:
    meaning = model.as_fitted().weighting.lower()
    return model.weight if model.has_prior_weights else model.weight and f"{model.weight} ({meaning})"


def statement(model: Model) -> dict[str, str]:
    error, link = model.error, model.link
    details = [
        f"out of {error.trials}" if error.trials else "",
        "" if error.parameter is None else brief(error.parameter),
        error.text if error.name == LIKELIHOOD else error.text.upper(),
        *error.macros,
        f"with status {bare(error.status)}" if error.status else "",
        f"and competing event {bare(error.competing)}" if error.competing else "",
        f"from entry {bare(error.entry)}" if error.entry else "",
        "(Breslow's ties)" if error.ties == "BRESLOW" else "",
    ]
    is_by_likelihood = error.estimates_power or error.has_own_likelihood or model.censoring or model.truncation
    by_default = "likelihood" if is_by_likelihood or model.masses else "the mean deviance"
    if error.name in (*CATEGORIES, "Cox", "exponential", LIKELIHOOD):
        by_default = ""
    lines = {
        "y-variate": model.response or "none",
        "error": " ".join(filter(None, [error.name, *details])),
        "censoring": model.censoring and _censoring(model.censoring),
        "truncation": model.truncation and "seen only " + model.truncation.text("above", "up to"),
        "link": " ".join([link.name, *([] if link.power is None else [brief(link.power)]), *link.macros]),
        "weight": weight_text(model),
        "survey": model.survey and model.survey.text(),
        "imputations": model.imputation and model.imputation.text,
        "offset": model.offset,
        "where": model.where and bare(model.where),
        "scale": brief(model.scale)
        if model.scale
        else f"estimated by {'Pearson' if model.pearson else by_default}"
        if model.pearson or by_default
        else "",
        "terms": model.formula_text,
        "held": "; ".join(map(_held, model.held)),
        "eliminated": " + ".join(map(term_text, model.eliminated)) + " (conditional)" * model.conditional,
        "nominal": " + ".join(map(term_text, model.nominal)),
        "zeros": model.zeros and terms_text(model.zeros) + " (hurdle)" * model.hurdle,
        "method": model.method.lower() if model.method != "FISHER" else "",
        "dispersion": model.dispersion and terms_text(model.dispersion),
        "random": _random(model),
        "quadrature": f"{model.points} points" if model.all_random and model.points > 1 else "",
        "bounds": ", ".join(f"{word} from {brief(low)} to {brief(high)}" for word, low, high in model.bounds),
        "random in zeros": " + ".join(term_text(r.term) + " (correlated)" * r.correlated for r in model.zeros_random),
        "random in dispersion": " + ".join(term_text(r.term) for r in model.dispersion_random),
        "penalty": model.penalty and _penalty(model.penalty),
        "serial": model.serial and model.serial.text(),
        "GEE": model.gee and f"{model.gee.correlation.lower()} within {model.gee.cluster}",
    }
    return {name: text for name, text in lines.items() if isinstance(text, str) and text}


def model_text(model: Model) -> Text:
    lines = statement(model)
    return Text("\n".join(f"{name:>{max(map(len, lines))}}: {text}" for name, text in lines.items()), "model", lines)


def _macros(names: tuple[str, ...]) -> str:
    *others, last = names
    return f"defined via the macros {', '.join(others)} and {last}" if others else f"defined via the macro {last}"


def _distribution_and_link(model: Model, stated: dict[str, str]) -> list[str]:
    error, link = model.error, model.link
    if error.macros and link.macros:
        return [f"probability distribution is {_macros(model.macros)}"]
    distribution = _macros(error.macros) if error.macros else stated["error"].partition(" out of")[0].upper()
    return [
        f"probability distribution is {distribution}",
        *([f"with binomial denominator {error.trials}"] if error.trials else []),
        f"link function is {_macros(link.macros) if link.macros else stated['link'].upper()}",
    ]


def listing_as_in_glim(workspace: Workspace) -> Text:
    """GLIM's layout, which gives the number of units, and a * for each vector that is not named."""
    model, stated = workspace.model, statement(workspace.model)
    response = workspace.names.get(model.response or "")
    units = (len(response) if isinstance(response, Vector) else 0) or workspace.length or 0
    if not model.predictor:
        stated["terms"] = " + ".join(map(term_text, model.terms)) or stated["terms"]
    roles = {"y-variate": model.response, "weight": weight_text(model), "offset": model.offset}
    scale = significant(model.scale, workspace.settings.accuracy) if model.scale else f"to be {stated.get('scale', 1)}"
    listed_above = (*roles, "error", "link", "scale")
    paragraphs = [
        [f"number of units is {units}"],
        [f"{role:<9} {name or '*'}" for role, name in roles.items()],
        [*_distribution_and_link(model, stated), f"scale parameter is {scale}"],
        [f"{name} = {text}" for name, text in stated.items() if name not in listed_above],
    ]
    body = "\n\n".join("\n".join(f"  {line}" for line in lines) for lines in paragraphs)
    return Text(f"Current model:\n\n{body}", "model", {**statement(model), "units": units})
