"""The system scalars and vectors. Each record feeds both expressions and $HELP."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.choosing import response_kinds
from glimpy.models.one_predictor import residuals
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.statement.expression_keys import is_expression
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Factor, Vector
from glimpy.workspace.modes import (
    CLASSIC_TOLERANCE,
    LIBRARY_CHANNEL,
    PAGE_HEIGHT,
    PAGE_WIDTH,
    TERMINAL_INPUT,
    TERMINAL_OUTPUT,
)
from glimpy.workspace.selection import stated_vector
from glimpy.workspace.workspace import SystemName, Workspace

Role = Callable[[Workspace], str | None]


def _pointer(
    meaning: str, set_by: str, role: Role, default: Callable[[Workspace], float | None], of_fit: Callable[[Fit], Floats]
) -> SystemName:
    """A vector of the model statement. Each unit has the `default` where none is named."""

    def values(workspace: Workspace) -> Floats | None:
        key, response = role(workspace), workspace.model.response
        given = default(workspace) if key is None else None if is_expression(key) else workspace.get(key)
        if isinstance(given, float):
            return np.full(len(stated_vector(workspace, response)) if response else workspace.standard_length(), given)
        return None if key is None else stated_vector(workspace, key).values

    return SystemName(meaning, of_fit, values, True, set_by, role, describes_statement=True)


def _totals(workspace: Workspace) -> str | None:
    error = workspace.model.error
    kept = workspace.settings.totals_before_own if workspace.modes.release and error.name == "OWN" else None
    return error.trials or kept


def _default_totals(workspace: Workspace) -> float:
    if workspace.modes.release and workspace.model.error.name == "OWN":
        raise Fault("%BD has no value, since this OWN model did not follow a binomial one", "Give $ERROR B first.")
    return 1.0


def _is_named(role: Role) -> Callable[[Workspace], float]:
    return lambda workspace: role(workspace) is not None


def _error_code(workspace: Workspace) -> float:
    model = workspace.model
    if model.error.has_own_likelihood:
        return response_kinds()[model.error.name].error_codes[model.error.name]
    return 9 if model.error.macros else Frame(model, {}, {}).family.code


def _link_code(workspace: Workspace) -> float:
    model = workspace.model
    return 0 if model.link.macros else Frame(model, {}, {}).link.code


def _tolerance(workspace: Workspace) -> float:
    return workspace.model.cycling.tolerance or CLASSIC_TOLERANCE * workspace.modes.classic


def _weights_without_prior(fit: Fit) -> Floats:
    frame = fit.frame
    outside = np.where(frame.prior == 0, np.nan_to_num(fit.units.weight * frame.totals, posinf=0), 0)
    return np.divide(fit.iterative_weights, frame.prior, out=outside, where=frame.is_used)


def _log_likelihood(fit: Fit) -> float:
    return math.nan if fit.model.why_no_likelihood else fit.log_likelihood


def _criterion(fit: Fit, is_bic: bool) -> float:
    fit.check_not_pooled("a likelihood", "$ANODEV DROP, $TEST and $COMPARE give pooled tests.")
    return fit.bic if is_bic else fit.criterion(2)


def _estimates_length(workspace: Workspace) -> float:
    assigned, fit = workspace.names.get("%PE"), workspace.state.fit
    return (
        len(assigned)
        if isinstance(assigned, Vector)
        else len(fit.labels)
        if fit and not workspace.estimates_pending
        else 0
    )


def _weights_meaning(workspace: Workspace) -> float:
    model = workspace.model
    return 3 if model.is_sampled else 2 if model.counts_cases else model.weight is not None


def _is_plain_glm(workspace: Workspace) -> bool:
    fit = workspace.state.fit
    return fit is not None and not (fit.frame.features or fit.model.held or fit.model.survey or fit.imputed_fits)


def _of_plain_glm(meaning: str, work: Callable[[Fit], Floats | Vector]) -> SystemName:
    """A vector that has no value after any other kind of fit."""

    def value(workspace: Workspace) -> Floats | Vector | None:
        fit = workspace.state.fit
        return work(fit) if fit and _is_plain_glm(workspace) else None

    return SystemName(meaning, None, value, is_vector=True, set_by="$FIT of a plain GLM")


def _design_matrix(fit: Fit) -> Vector:
    assert isinstance(fit, OnePredictor)
    frame = fit.frame
    rows = fit.predictor.at(frame.data, frame.length, fit.reported)[1].dense()
    return Vector(np.where(frame.is_used[:, None] & ~fit.aliased, rows, 0.0).ravel(), columns=rows.shape[1])


def _parameter_names(fit: Fit) -> Vector:
    count = len(fit.labels)
    return Vector(np.arange(1.0, count + 1), Factor(count, labels=tuple(fit.labels)))


def _posterior_probabilities(workspace: Workspace) -> Vector | None:
    if (fit := workspace.state.fit) is None:
        return None
    return Vector(fit.posterior.probabilities.ravel(), columns=len(fit.posterior.masses))


def _setting(meaning: str, value: Callable[[Workspace], float]) -> SystemName:
    return SystemName(meaning, None, value)


_vector = partial(SystemName, is_vector=True)
FIT_OF_MASSES = "$FIT with mass points"
_of_masses = partial(_vector, set_by=FIT_OF_MASSES)
_WEIGHTS = _pointer(
    "the prior weights", "$WEIGHT", lambda w: w.model.weight, lambda w: 1.0, lambda fit: fit.frame.stated_weights
)

MODES = {
    "%ECH": _setting("1 while $ECHO is on", lambda w: w.modes.echo),
    "%WAR": _setting("1 while $WARN is on", lambda w: w.modes.warnings),
    "%PAG": _setting("1 while $PAGE is on", lambda w: w.modes.paging),
    "%BRI": _setting("1 while $BRIEF is on", lambda w: w.modes.brief),
    "%VER": _setting("1 while $VERIFY is on", lambda w: w.modes.verify),
    "%HEL": _setting("1, since every fault comes with its advice", lambda w: 1),
    "%TRA": _setting("1 while a $TRANSCRIPT is kept", lambda w: bool(w.modes.transcribed)),
    "%CIC": _setting(
        "the channel that $INPUT is reading; 97 for a named file, else 5", lambda w: w.modes.input_channel
    ),
    "%CIL": _setting("the width of input, given as 80; lines may be any length", lambda w: PAGE_WIDTH),
    "%PIL": _setting("the width of ordinary input, as %CIL", lambda w: PAGE_WIDTH),
    "%COL": _setting("the page width last given to $OUTPUT, at first 80", lambda w: w.modes.page_width),
    "%COH": _setting("the page height last given to $OUTPUT, at first 24", lambda w: w.modes.page_height),
    "%POL": _setting("the page width of ordinary output, 80", lambda w: PAGE_WIDTH),
    "%POH": _setting("the page height of ordinary output, 24", lambda w: PAGE_HEIGHT),
    "%PRT": _setting("how often $CYCLE prints; 0 for never", lambda w: w.model.cycling.print_every),
    "%TOL": _setting("GLIM's tolerance for aliasing: 0, since none is set here", lambda w: 0),
}
"""What old programs save and restore."""


NAMES = {
    "%NU": SystemName("the standard length", None, lambda workspace: workspace.length or 0),
    "%SL": SystemName("the standard length, as %NU", None, lambda workspace: workspace.length or 0),
    "%PI": SystemName("3.14159...", None, lambda workspace: math.pi),
    "%ACC": SystemName("the significant digits set by $ACCURACY", None, lambda w: w.settings.accuracy),
    "%PIC": SystemName("the channel of ordinary input, 5", None, lambda workspace: TERMINAL_INPUT),
    "%POC": SystemName("the channel of ordinary output, 6", None, lambda workspace: TERMINAL_OUTPUT),
    "%COC": SystemName("the channel that output now goes to", None, lambda workspace: workspace.output_channel),
    "%PLC": SystemName("the channel of the macro library, 99", None, lambda workspace: LIBRARY_CHANNEL),
    "%DV": SystemName("the deviance as printed: scaled, if the scale is fixed", lambda fit: fit.printed_deviance),
    "%DF": SystemName("the residual degrees of freedom", lambda fit: fit.solution.df),
    "%X2": SystemName("Pearson's chi-square, unscaled", lambda fit: fit.pearson),
    "%SC": SystemName("the scale parameter", lambda fit: fit.shown_scale, lambda workspace: workspace.model.scale),
    "%PL": SystemName("the length of %PE; 0 before there are estimates", None, _estimates_length),
    "%ML": SystemName("the length of %VC", lambda fit: math.comb(len(fit.labels) + 1, 2)),
    "%ERR": SystemName(
        "the error: 1 Normal, 2 Poisson, 3 binomial, 4 gamma, 5 inverse Gaussian, 6 NB, 7 Tweedie, 8 quasi, 9 own; "
        "10 to 18 multinomial, ordinal, Cox, Weibull, exponential, lognormal, loglogistic, beta, beta-binomial",
        lambda fit: fit.error_code,
        _error_code,
        describes_statement=True,
    ),
    "%LIN": SystemName(
        "the link: 1 to 7 for I, L, G, P, C, R, S; 8 power, 9 Q, 10 log-log, 11 cauchit, 0 own",
        lambda fit: fit.link_code,
        _link_code,
        describes_statement=True,
    ),
    "%CYC": SystemName("the number of cycles that the fit took", lambda fit: fit.solution.cycles, lambda w: 0),
    "%CC": SystemName(
        "the tolerance of GLIM's stopping rule; 0 if it was not used", lambda fit: fit.stopping_rule or 0, _tolerance
    ),
    "%AIC": SystemName("Akaike's criterion; after REML, of the ordinary likelihood", partial(_criterion, is_bic=False)),
    "%BIC": SystemName("Schwarz's criterion", partial(_criterion, is_bic=True)),
    "%LL": SystemName("the log-likelihood, with R's constants", _log_likelihood),
    "%THETA": SystemName("the negative binomial's k, or an estimated Tweedie power", lambda fit: fit.shape or math.nan),
    "%EDF": SystemName("the effective number of parameters", lambda fit: fit.effective_parameters),
    "%LAMBDA": SystemName("the lambda of $PENALTY, given or chosen; 0 with none", lambda fit: fit.penalty_strength),
    "%YVF": _setting("1 if the model names a response", _is_named(lambda w: w.model.response)),
    "%PWF": _setting("1 if the model names prior weights", _is_named(lambda w: w.model.weight)),
    "%PWM": _setting("what the weights now stated mean: 0 none, 1 prior, 2 cases, 3 sampling", _weights_meaning),
    "%GLM": _setting("1 if the last fit is a plain GLM, with no $HOLD or $SURVEY, of data in memory", _is_plain_glm),
    "%OSF": _setting("1 if the model names an offset", _is_named(lambda w: w.model.offset)),
    "%BDF": _setting("1 if the model names binomial denominators", _is_named(_totals)),
    **MODES,
    "%YV": _pointer(
        "the response", "$YVARIATE", lambda w: w.model.response, lambda w: None, lambda fit: fit.frame.response
    ),
    "%PW": _WEIGHTS,
    "%OS": _pointer(
        "the offset", "$OFFSET", lambda w: w.model.offset, lambda w: 0.0, lambda fit: fit.frame.stated_offsets
    ),
    "%BD": _pointer("the binomial denominators", "$ERROR B", _totals, _default_totals, lambda fit: fit.frame.totals),
    "%FV": _vector("the fitted values; for a binomial, counts", lambda fit: fit.fitted_values),
    "%LP": _vector("the linear predictor, with any offset", lambda fit: fit.eta),
    "%ETA": _vector("the linear predictor, as an OWN link's macro reads it", lambda fit: fit.eta),
    "%DR": _vector("the derivative of the link, dη/dμ", lambda fit: 1 / (fit.units.slope * fit.frame.totals)),
    "%VA": _vector("the variance function", lambda fit: fit.units.variance * fit.frame.totals),
    "%DI": _vector("each unit's share of the unscaled deviance", residuals.unit_deviances),
    "%WT": _vector(
        "the iterative weights, times the prior weights unless --glim is given",
        lambda fit: fit.iterative_weights / fit.frame.cases,
        of_fit_in_glim=_weights_without_prior,
    ),
    "%WV": _vector("the working variate", lambda fit: fit.residuals("WORKING") + fit.eta),
    "%PE": _vector("the parameter estimates, 0 where aliased", lambda fit: fit.estimates),
    "%SE": _vector("their standard errors", lambda fit: fit.standard_errors),
    "%VC": _vector(
        "their covariances: the lower triangle, by rows", lambda fit: fit.covariance[np.tril_indices(len(fit.labels))]
    ),
    "%VL": _vector("the variance of the linear predictor", lambda fit: fit.predictor_variances),
    "%RS": _vector("the Pearson residuals", lambda fit: fit.pearson_residuals),
    "%LV": _vector("the leverages", lambda fit: fit.leverages),
    "%CD": _vector("Cook's distances", residuals.cook_distances),
    "%IN": _of_plain_glm("1 for a unit in the fit, else 0", lambda fit: fit.frame.is_used.astype(float)),
    "%DM": _of_plain_glm(
        "the design matrix, a row for each unit; 0 outside the fit and in aliased columns", _design_matrix
    ),
    "%PN": _of_plain_glm("a factor whose labels are the names of the parameters", _parameter_names),
    "%MASS": _of_masses("the probabilities of the mass points of $RANDOM (MASSES)", lambda fit: fit.posterior.masses),
    "%POST": _of_masses(
        "the posterior probabilities of the mass points, a row for each unit", None, _posterior_probabilities
    ),
    "%PMEAN": _of_masses("the posterior mean of the masses' part of the predictor", lambda fit: fit.posterior.means),
    "%SW": _vector("the weights as now stated, even after a fit", None, _WEIGHTS.of_workspace, set_by="$WEIGHT"),
    "%RE": _vector("yours to set: $DISPLAY W and $PLOT show the units where it is not 0", None, set_by="$CALCULATE"),
    "%PFV": _vector("the predicted values", None, set_by="$PREDICT"),
    "%PLP": _vector("the predicted linear predictor", None, set_by="$PREDICT"),
    "%PVL": _vector("the variance of the predicted linear predictor", None, set_by="$PREDICT"),
}
