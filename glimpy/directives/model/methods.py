"""How a model is fitted, and how its estimates are judged."""

import math
from dataclasses import replace

import numpy as np

from glimpy.directives.model.stating import named_vector
from glimpy.faults import Fault, unequal_lengths
from glimpy.interpreter.arguments import Items, flag, number_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.models.after_fit import sandwich_size
from glimpy.models.data.weights import covariance_in_force
from glimpy.models.fit import choosing
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import LIKELIHOOD_METHODS, Covariance, Cycling
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


def _keep(workspace: Workspace, fit: Fit) -> None:
    workspace.state = workspace.state._replace(fit=fit)


@directive("SCale", offers="PEARSON")
def scale(glim: Interpreter, command: Command) -> None:
    """$SCALE [value or PEARSON]

    Fixes the scale parameter. With 0 or nothing it is estimated by the mean deviance, and with PEARSON by
    Pearson's statistic over its degrees of freedom (the adjusted ones, where an estimate is infinite). It applies
    to the fit in hand too, unless $ERROR has changed since.

    $yvar y $error p $scale pearson $fit x $display e
    """
    items, workspace = Items(glim, command), glim.workspace
    at, value, pearson = items.at, 0.0, False
    if items.has_number():
        value = items.number("the scale")
    elif items:
        pearson = items.keyword(("PEARSON", "DEVIANCE"), "estimate of the scale") == "PEARSON"
    items.end()
    if not 0 <= value < math.inf:
        raise Fault("the scale cannot be negative or missing", "0 estimates it.", at)
    workspace.declare(scale=value or None, pearson=pearson)
    if (fit := workspace.state.fit) and fit.model.error == workspace.model.error:
        _keep(workspace, fit.with_scale(value or None, pearson))


def _cycling(glim: Interpreter, command: Command, recycle: bool) -> None:
    items = Items(glim, command)
    limit = items.whole("the number of cycles", 0) if items else 0
    every = items.whole("how often to print", 0) if items else 0
    at, tolerance = items.at, items.number("the tolerance") if items else 0.0
    if not 0 <= tolerance < math.inf:
        raise Fault("the tolerance cannot be negative or missing", at=at)
    if items:
        items.number("GLIM's tolerance for aliasing")
    items.end()
    glim.workspace.declare(
        cycling=Cycling(limit or None, every, tolerance or None, recycle, glim.workspace.model.cycling.initial)
    )


@directive("CYcle", offers="")
def cycle(glim: Interpreter, command: Command) -> None:
    """$CYCLE [n [k [tolerance]]]

    Allows a fit n cycles, and prints the deviance at every k-th. A fit normally goes on until every printed
    digit is right. With a tolerance it follows GLIM's rule instead, and stops once the deviance changes by
    less than that fraction. With nothing, the defaults come back.

    $yvar y $error p $cycle 10 1 0.0001 $fit x
    """
    _cycling(glim, command, recycle=False)


@directive("RECycle", offers="")
def recycle(glim: Interpreter, command: Command) -> None:
    """$RECYCLE [n [k [tolerance]]]

    As $CYCLE, but each fit starts from the fitted values of the one before.

    $yvar y $error p $fit x $recycle $fit +a
    """
    _cycling(glim, command, recycle=True)


@directive("INItial")
def initial(glim: Interpreter, command: Command) -> None:
    """$INITIAL [vector]

    Starts the next fit from these fitted values.

    $calc start = y + 1 $yvar y $error p $initial start $fit x
    """
    items = Items(glim, command)
    key = named_vector(glim, items.name("a vector")) if items else None
    items.end()
    glim.workspace.declare(cycling=glim.workspace.model.cycling._replace(initial=key))


_OF_GLIM_4 = ("GIVENS", "G", "JORDAN")


@directive("METhod", closes="fixed", offers="FISHER NEWTON FIRTH HUBER", ours=True)
def method(glim: Interpreter, command: Command) -> None:
    """$METHOD FISHER, NEWTON, FIRTH or HUBER

    FISHER, the default, starts with Fisher scoring; NEWTON uses the observed information throughout, and
    reaches the same estimates. FIRTH reduces their bias and keeps them finite, for binomial and count data.
    HUBER is robust regression for a Normal response, which weights large residuals down. GLIM 4's G and J are
    accepted, and mean FISHER.

    $yvar r $error b n $method firth $fit x $display e
    """
    items = Items(glim, command)
    while items.skip("*"):
        pass
    known = [*LIKELIHOOD_METHODS, *choosing.methods()]
    chosen = items.keyword((*known, *_OF_GLIM_4), "method") if items else "FISHER"
    if items.has_number():
        items.number("GLIM's tolerance for aliasing")
    items.end()
    glim.workspace.declare(method=chosen if chosen in known else "FISHER")


_CONTRASTS = ("TREATMENT", "SUM", "HELMERT", "POLYNOMIAL")


@directive("CONtrast", offers="factors " + " ".join(_CONTRASTS), ours=True)
def contrast(glim: Interpreter, command: Command) -> None:
    """$CONTRAST factor TREATMENT, SUM, HELMERT or POLYNOMIAL

    Sets how later fits code a factor: against its reference level (the default), against the mean of its
    levels, each level against those before it, or by orthogonal polynomials in equally spaced levels.

    $contrast a sum $yvar y $fit a $display e
    """
    items, workspace = Items(glim, command), glim.workspace
    names = [items.name("a factor") for _ in range(max(len(items) - 1, 1))]
    kind = items.keyword(_CONTRASTS, "contrast")
    for key, at in ((key, name.at) for name in names for key in workspace.keys(name)):
        vector = workspace.get(key, at)
        if not isinstance(vector, Vector) or vector.factor is None:
            raise Fault(f"{key} is not a factor", f"Declare it with $FACTOR {key}.", at)
        workspace.set(key, replace(vector, factor=vector.factor._replace(contrast=kind)))


_SANDWICHES = ("HC0", "HC1", "HC2", "HC3")


def _clusters(workspace: Workspace, fit: Fit, key: str) -> Ints:
    vector = workspace.vector(key)
    if len(vector) != fit.frame.length:
        raise unequal_lengths(key, len(vector), "the fit", fit.frame.length)
    labels = fit.frame.used(vector.numbers)
    if vector.is_attached:
        # They are numbered in the pass that sums their scores.
        return labels  # type: ignore[return-value]
    clusters = np.unique(labels, return_inverse=True)[1]
    if np.isnan(labels).any() or not clusters.max():
        raise Fault(
            f"{key} must put every unit of the fit in one of two or more clusters",
            "Give units with no cluster weight 0.",
        )
    return clusters


def with_covariance(workspace: Workspace, fit: Fit, choice: Covariance) -> Fit:
    if fit.imputed_fits:
        return fit.from_each(lambda own: with_covariance(workspace, own, choice))
    if design := fit.frame.survey_design:
        return fit.with_covariance(choice, design.psus)
    clusters = [_clusters(workspace, fit, key) for key in (choice.cluster, choice.second_cluster) if key]
    if len(clusters) == 2:
        return fit.with_two_clusterings(choice, *clusters)
    return fit.with_covariance(choice, clusters[0] if clusters else None)


@directive(
    "COVariance", options="HC0 HC1 HC2 HC3 HC TYPE", offers="EXPECTED OBSERVED ROBUST CLUSTER factors", ours=True
)
def covariance(glim: Interpreter, command: Command) -> Results:
    """$COVARIANCE EXPECTED or OBSERVED
    $COVARIANCE [(HC0, HC1, HC2 or HC3)] ROBUST
    $COVARIANCE [(HC0 or HC1)] CLUSTER vector [vector]

    Chooses the covariance of the estimates, for the fit in hand and later ones: from the expected information
    (the default) or the observed, or a sandwich that does not trust the variance function. CLUSTER allows
    for correlation within each of G groups, with the factor G/(G-1); t and F then have G-1 d.f. A GLM may be
    clustered in two ways at once, such as by worker and by firm; the smaller G then gives the d.f.
    Under $SURVEY the covariance is that of the design, and no other can be chosen.

    $yvar y $error p $fit x $covariance (hc3) robust $display e
    """
    items, workspace = Items(glim, command), glim.workspace
    kind = (
        items.keyword(("EXPECTED", "OBSERVED", "ROBUST", "CLUSTER", *_SANDWICHES), "covariance")
        if items
        else "ROBUST"
        if command.options
        else "EXPECTED"
    )
    cluster = items.vector("the vector of clusters")[0] if kind == "CLUSTER" else None
    second = None
    if cluster and items:
        at, second = items.at, items.vector("the second vector of clusters")[0]
        if second == cluster:
            raise Fault(f"{cluster} is named twice", "Two-way clusters need two vectors.", at)
    items.end()
    picked = [name for name in _SANDWICHES if flag(command, name)]
    if "HC" in command.options:
        picked.append(f"HC{number_option(workspace, command, 'HC'):g}")
    if option := command.options.get("TYPE"):
        picked.append((option.value or "").upper())
    allowed = _SANDWICHES[:2] if cluster else _SANDWICHES if kind == "ROBUST" else ()
    if len(picked) > 1 or not set(picked) <= set(allowed):
        raise items.wrong(f"{kind} does not go with {' and '.join(picked)}")
    choice = Covariance(picked[0] if picked else "HC0" if allowed else kind, cluster, second)
    if workspace.model.survey and choice not in (Covariance(), Covariance("HC0")):
        hint = "Name any clusters in $SURVEY; or clear the design first, by $SURVEY alone."
        raise Fault("the covariance is that of the design in $SURVEY", hint)
    workspace.declare(covariance=choice)
    if (fit := workspace.state.fit) and fit.model.survey:
        message = "the fit in hand keeps the covariance of its design"
        yield Notice("covariance-unused", message, kind="note")
    elif fit:
        _keep(workspace, restated := with_covariance(workspace, fit, covariance_in_force(fit.model, choice)))
        yield from restated.covariance_warnings()
        if not (glim.in_macro or restated.imputed_fits):
            yield from sandwich_size.notes(restated)
