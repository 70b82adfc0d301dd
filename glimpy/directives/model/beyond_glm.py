"""$DISPERSION, $ZEROS, $RANDOM, $GEE, $PARAMETER and $NLFIT."""

import math
import re

from glimpy.directives.model.fitting import fit_current
from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.interpreter.arguments import Items, choice_option, flag, number_option, text_option
from glimpy.interpreter.formulae import formula_option, terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Expression, Name, canonical, walk
from glimpy.models.statement.formula import changes_current
from glimpy.models.statement.model import (
    IN_DISPERSION,
    IN_MEAN,
    IN_ZEROS,
    MOST_MASSES,
    MOST_POINTS,
    NULL_MODEL,
    Gee,
    RandomTerm,
)
from glimpy.results import Notice
from glimpy.workspace.workspace import whole_number

_DISTRIBUTIONS = ("NORMAL", "GAMMA", "BETA", "INVERSE", "CONJUGATE")
_ROLES = ("MEAN", "DISPERSION", "ZEROS")
_CORRELATIONS = ("INDEPENDENT", "EXCHANGEABLE", "AR1", "UNSTRUCTURED")


def _methods(command: Command) -> set[str]:
    """Each is a flag, or the value of the option METHOD."""
    known = [name for name in command.shape.options if name in ("LAPLACE", "PQL", "SCHALL", "REML", "ML", "EQL")]
    return {name for name in known if flag(command, name) or name == choice_option(command, "METHOD", known)}


@directive("DISPErsion", "formula", options="REML EQL METHOD", ours=True)
def dispersion(glim: Interpreter, command: Command) -> None:
    """$DISPERSION [(REML or EQL)] [formula]

    Gives the scale a log-linear model, fitted jointly with the mean by the following fits. REML, the default,
    allows for the fitted means; EQL does not. Under the beta errors it models the precision, for an ordinal
    response or a survival time SIGMA, and under $ERROR NB an estimated k, by maximum likelihood. It may have smooths.
    With nothing, it is cleared.

    $yvar y $dispersion x $fit a + x $display e
    """
    workspace, model = glim.workspace, glim.workspace.model
    terms = None if command.arguments is None else terms_of(glim, command.arguments, model.dispersion or NULL_MODEL)
    if terms == ():
        raise Fault("the model for the dispersion has no terms", "$DISPERSION 1 makes it constant.")
    methods = _methods(command)
    keeps_method = not methods and (model.random or model.serial_asks_for_ml)
    workspace.declare(dispersion=terms, reml=model.reml if keeps_method else "EQL" not in methods)


@directive("ZEROs", "formula", options="HURDLE", ours=True)
def zeros(glim: Interpreter, command: Command) -> None:
    """$ZEROS [(hurdle)] [formula]

    Gives the following fits of the error P or NB a second source of zeros, whose chance has a logit model. Its
    estimates follow the count's. With (hurdle) every zero is from that source, and the count is never 0. With
    nothing, it is cleared.

    $calc y = y * (b /= 1) $yvar y $error p $zeros 1 $fit x $display p
    """
    workspace, formula = glim.workspace, command.arguments
    before = workspace.model.zeros or NULL_MODEL
    terms = None if formula is None and not command.options else terms_of(glim, formula, before)
    if terms == ():
        raise Fault("the model for the zeros has no terms", "$ZEROS 1 makes their chance constant.")
    workspace.declare(zeros=terms, hurdle=flag(command, "HURDLE", changes_current(formula) and workspace.model.hurdle))
    if terms is None:
        workspace.declare(zeros_random=())


def _points(glim: Interpreter, command: Command, methods: set[str]) -> int | None:
    given = number_option(glim.workspace, command, "POINTS")
    if given is None:
        return None
    at = command.options["POINTS"].at
    if clash := methods & {"REML", "PQL", "SCHALL"}:
        raise Fault(f"quadrature is by maximum likelihood, so it cannot go with {min(clash)}", "Leave one out.", at)
    return whole_number(given, "the number of points", 1, MOST_POINTS, at)


def _is_like_a_role(name: str) -> bool:
    """It may be short for one, or a slip for one, such as ZEROES."""
    return any(role.startswith(name) or name.startswith(role[:4]) for role in _ROLES)


def _places(glim: Interpreter, command: Command) -> tuple[str, list[str]]:
    """Returns the role of the predictor that IN names, and the parameters in it. An empty name is the predictor itself.

    A parameter is preferred to a role's abbreviation. It may also be one that $PARAMETER has yet to name.
    """
    if (text := text_option(command, "IN")) is None:
        return IN_MEAN, [""]
    model, at = glim.workspace.model, command.options["IN"].at
    declared = [*dict(model.parameters), *(random.parameter for random in model.random if random.parameter)]
    names = list(dict.fromkeys(re.findall(r"[^\s,+]+", canonical(text))))
    roles = [name for name in names if name in _ROLES or (name not in declared and _is_like_a_role(name))]
    if not names or (roles and len(names) == 1):
        if names and names[0] in declared:
            message = f"IN={names[0]} means that predictor, not the parameter {names[0]}, which needs another name"
            glim.warn(Notice("random-in", message))
        role = keyword("".join(names), _ROLES, "value of IN", at)
        if len(names[0]) == 1:
            message = f"IN={names[0]} is taken as {role}; for a parameter of that name, give $PARAMETER first"
            glim.warn(Notice("random-in", message, kind="note"))
        return role.lower(), [""]
    for name in names:
        if name in roles or not name.isidentifier() or (model.parameters and name not in declared):
            hint = f"$PARAMETER must name it first. So far it has {', '.join(dict(model.parameters)) or 'none'}."
            raise Fault(f"{name[:40]} is not a parameter, so it cannot have random effects", hint, at)
    for full, option in command.options.items():
        if option.value is None and option.word != full and option.word in declared:
            hint = f"Write the option in full, or quote the parameters: in='{' '.join([*names, option.word])}'."
            raise Fault(f"{option.word} could be the parameter, or the option {full}", hint, option.at)
    return IN_MEAN, names


def _declare_masses(glim: Interpreter, command: Command, is_in_mean: bool) -> None:
    """One mass is the plain model. The slopes at the masses are always correlated, and the fit is always by ML."""
    workspace, (formula, word) = glim.workspace, command.arguments
    count = workspace.model.masses
    if (given := number_option(workspace, command, "MASSES")) is not None:
        count = whole_number(given, "the number of masses", 1, MOST_MASSES, command.options["MASSES"].at)
    if word:
        raise Fault("mass points take the place of a distribution", f"Leave out {word.word}, or MASSES.", word.at)
    clashes = (_methods(command) - {"ML"}) | (command.options.keys() & {"POINTS", "DISPERSION"})
    if clashes or not is_in_mean:
        message = (
            f"mass points are in the mean and by maximum likelihood, so they cannot go with {min(clashes or ['IN'])}"
        )
        raise Fault(message, "Leave it out; or clear the masses first, by $RANDOM alone.")
    before = tuple(random.term for random in workspace.model.random if not random.parameter)
    chosen = tuple(random for random in workspace.model.random if random.parameter)
    chosen += tuple(RandomTerm(term) for term in terms_of(glim, formula, before, by_order=False) if term and count > 1)
    workspace.declare(random=chosen, masses=count if count > 1 else 0, points=1, laplace=True)


@directive(
    "RANdom",
    "formula_word",
    options="IN DISPERSION LAPLACE PQL SCHALL REML ML METHOD CORRELATED POINTS MASSES",
    first_options="IN DISPERSION LAPLACE PQL SCHALL REML ML METHOD CORRELATED POINTS",
    offers="vectors " + " ".join(_DISTRIBUTIONS),
    ours=True,
)
def random(glim: Interpreter, command: Command) -> None:
    """$RANDOM [(options)] [formula [distribution]]

    Gives the following fits random terms: factors, nested (a/b) or crossed (a+b), and slopes (a.x). The
    distribution is NORMAL (the default), GAMMA, BETA, INVERSE (inverse gamma) or CONJUGATE. A leading + adds
    terms, which may have another distribution. With nothing, it is cleared.

    The options: CORRELATED, for terms on one factor to share a covariance matrix, as in g + g.x; REML (the
    default) or ML; LAPLACE (the default) or PQL (Schall's method); points=15, for maximum likelihood by
    adaptive quadrature over one factor; dispersion='formula', a log-linear model for these terms' own variance;
    in=dispersion or in=zeros, to put them in the model for the scale or for extra zeros. Under the errors that are
    no GLM's, and with $ZEROS, the terms are Normal and the fit is by maximum likelihood.

    For $NLFIT, in=asym puts Normal terms on the parameter ASYM, and in='asym rate' on both, where CORRELATED lets
    their effects be correlated. The fit is by Lindstrom and Bates's method, and ML is the default, as in R's nlme.
    Each place keeps its terms until it is given others; (in=asym) with nothing clears that one alone.

    With masses=3 the effects have no stated distribution, but lie on three points whose locations and probabilities
    are estimated, from several starts (Aitkin's nonparametric maximum likelihood). The formula is g, or g + g.x for
    slopes too. With no factor each unit has its own mass, which is a finite mixture; x then gives a mixture of
    regressions. masses=1 is the plain model. $DISPLAY E shows the masses, and H each group's posterior; %MASS, %POST
    and %PMEAN hold them. Choose their number by AIC or BIC, since no chi-square test is valid.

    $yvar y $random b $fit x $display e h d
    """
    workspace, model = glim.workspace, glim.workspace.model
    formula, word = command.arguments
    role, parameters = _places(glim, command)
    distribution = keyword(word.word, _DISTRIBUTIONS, "distribution", word.at) if word else "NORMAL"
    if "MASSES" in command.options or (
        model.masses and role == IN_MEAN and (changes_current(formula) or any(parameters))
    ):
        _declare_masses(glim, command, is_in_mean=role == IN_MEAN and not any(parameters))
        return
    correlated, method = flag(command, "CORRELATED"), _methods(command)
    chosen = others = tuple(random for random in model.random_by_role[role] if random.parameter not in parameters)
    for name in parameters:
        before = {random.term: random for random in model.random_by_role[role] if random.parameter == name}
        kept = before if changes_current(formula) else {}
        for term in filter(None, terms_of(glim, formula, tuple(before), by_order=False)):
            own = kept.get(term) or RandomTerm(term, distribution, formula_option(glim, command, "DISPERSION"))
            chosen += (own._replace(correlated=own.correlated or correlated, parameter=name),)
    # Terms that are left in place keep their method, unless they are joined by the first effects on a parameter.
    is_nonlinear = any(random.parameter for random in chosen)
    left = (*others, *kept.values())
    keeps_method = bool(left) and is_nonlinear == any(random.parameter for random in left)
    points, clears_all = _points(glim, command, method), formula is None and not command.options
    if role == IN_DISPERSION:
        if correlated or points:
            raise Fault("random terms in the model for the scale take neither CORRELATED nor POINTS", "Leave that out.")
        workspace.declare(dispersion_random=chosen)
        return
    if points:
        workspace.declare(laplace=True, reml=False, points=points)
    elif role == IN_MEAN and (method or not keeps_method or clears_all):
        keeps_eql = model.dispersion is not None and not model.random and not model.reml
        keeps_ml = (keeps_eql or model.serial_asks_for_ml) and "REML" not in method
        reml = "REML" in method if is_nonlinear and not clears_all else "ML" not in method and not keeps_ml
        workspace.declare(laplace=not {"PQL", "SCHALL"} & method, reml=reml, points=1)
    if role == IN_ZEROS:
        workspace.declare(zeros_random=chosen)
    elif clears_all:
        workspace.declare(random=(), zeros_random=(), dispersion_random=(), masses=0)
    else:
        workspace.declare(random=chosen, masses=0)


@directive("GEe", options="TIME ORDER", offers="vectors " + " ".join(_CORRELATIONS), ours=True)
def gee(glim: Interpreter, command: Command) -> None:
    """$GEE [(time=vector)] [clusters [correlation]]

    Makes the following fits generalized estimating equations, with robust standard errors. The working
    correlation is INDEPENDENT, EXCHANGEABLE (the default), AR1 or UNSTRUCTURED. Clusters may be unequal and
    unsorted. `time` gives the occasions, and one that nobody has is still a gap; without it, each cluster's
    units are in their order in the data. With nothing, it is cleared.

    $yvar y $error p $gee b exchangeable $fit x $display e
    """
    items, workspace = Items(glim, command), glim.workspace
    if not items:
        workspace.declare(gee=None)
        return
    cluster = items.vector("the vector of clusters")[0]
    correlation = items.keyword(_CORRELATIONS, "working correlation") if items else "EXCHANGEABLE"
    items.end()
    time = None
    for option in command.options.values():
        time = workspace.key(Name(canonical(option.value or "''"), option.at))
        workspace.vector(time, option.at)
    workspace.declare(gee=Gee(cluster, correlation, time))


@directive("PARameter", "parameters", offers="", ours=True)
def parameter(glim: Interpreter, command: Command) -> None:
    """$PARAMETER [name = start [>= lowest] [<= highest] ...]

    Names the parameters for $NLFIT or $ERROR LIKELIHOOD, with their starting values and any bounds. A bound may also
    stand alone, as in c >= 0. With nothing, it is cleared.

    $yvar y $parameter b0 = 4 b1 = 0.3 >= 0 <= 1 $nlfit b0 * %exp(b1 * x)
    """
    starts: dict[str, float] = {}
    bounds: dict[str, tuple[float, float]] = {}
    for name, start, *limits in command.arguments:
        if start is not None or name.word not in starts:
            starts[name.word] = 0.0 if start is None else _parameter_value(glim, name, start)
        if name.word[0] == "%":
            raise Fault(f"{name.word} is not a name of your own", "Write $PARAMETER a=1 b=0.5.", name.at)
        for mark, expression in limits:
            if mark.symbol[0] not in "<>":
                raise Fault(f"{mark.symbol} is not a bound", "Write >= or <=.", mark.at)
            (lowest, highest), value = (
                bounds.get(name.word, (-math.inf, math.inf)),
                _parameter_value(glim, name, expression),
            )
            bounds[name.word] = (value, highest) if mark.symbol[0] == ">" else (lowest, value)
    for word, (lowest, highest) in bounds.items():
        if not (lowest <= starts[word] <= highest and lowest < highest):
            at = next(name.at for name, *_ in command.arguments if name.word == word)
            message = f"{word} starts at {brief(starts[word])}, with the bounds {brief(lowest)} and {brief(highest)}"
            raise Fault(message, "The start must lie between two bounds that differ.", at)
    glim.workspace.declare(
        parameters=tuple(starts.items()), bounds=tuple((word, *pair) for word, pair in bounds.items()), predictor=""
    )


def _parameter_value(glim: Interpreter, name: Name, expression: Expression) -> float:
    value = glim.calculator.evaluate(expression)
    if not (isinstance(value, float) and math.isfinite(value)):
        raise Fault(f"{name.word} needs one number here", "Write $PARAMETER a=1 b=0.5 >= 0.", expression.at)
    return value


@directive("NLfit", "expression", ours=True, slow=True)
def nonlinear_fit(glim: Interpreter, command: Command) -> Results:
    """$NLFIT expression

    Fits a predictor that need not be linear in the parameters of $PARAMETER, under the current error, link,
    weight, offset, and any random terms or dispersion model. Derivatives are exact, and steps are damped.
    Within it, a parameter hides a vector of the same name. $RANDOM (in=name) gives a parameter random effects.

    $yvar r $error b n $parameter b0 = -2 b1 = 1 b2 = 1 $nlfit b0 + b1 * x**b2 $display e
    """
    workspace = glim.workspace
    parameters = dict(workspace.model.parameters)
    names = {node.word: node for node in walk(command.arguments) if isinstance(node, Name)}
    if not parameters:
        raise Fault("the predictor has no parameters", "Name them first, as in $PARAMETER a=1 b=0.5.")
    if unused := [name for name in parameters if name not in names]:
        raise Fault(f"the parameter {unused[0]} is not in the predictor", "Give $PARAMETER just those that it uses.")
    for word in names.keys() - parameters.keys():
        workspace.get(workspace.key(names[word]), names[word].at)
    workspace.declare(predictor=" ".join(command.text.split()))
    return fit_current(glim, command)
