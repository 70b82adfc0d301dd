"""$ERROR, $LINK and $OWN."""

import math
import re
from collections.abc import Callable

from glimpy.directives.model.stating import vector_or_expression
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, choice_option
from glimpy.interpreter.formulae import expression_key, expression_option, formula_option, stated_key
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Assignment, Call, Expression, Name, String, walk
from glimpy.models.fit.choosing import response_kinds
from glimpy.models.statement.expression_keys import bare, expression_of, key_of, unit_names
from glimpy.models.statement.model import FITTED_VALUE, LIKELIHOOD, LINEAR_PREDICTOR, OF_THE_FIT, Error, LinkChoice
from glimpy.numeric.distributions.families import FAMILIES
from glimpy.numeric.distributions.links import LINKS
from glimpy.results import Notice
from glimpy.values.derivatives import check_works_unit_by_unit
from glimpy.values.functions import FUNCTIONS, explain_unknown, function_of
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


def _spellings(name: str, words: tuple[str, ...]) -> list[str]:
    return ["".join(filter(str.isalpha, name.upper())), *words]


ERROR_WORDS = {word: family.name for family in FAMILIES.values() for word in _spellings(family.name, family.words)}
ERROR_WORDS |= {"NB": "negative binomial", "NEGBIN": "negative binomial", "NEGATIVEBINOMIAL": "negative binomial"}
ERROR_WORDS |= {"TWEEDIE": "Tweedie", "QUASI": "quasi", "OWN": "OWN"}
LINK_WORDS = {word: link.name for link in LINKS.values() for word in _spellings(link.name, link.words)}
LINK_WORDS |= {"EXPONENT": "power", "POWER": "power", "OWN": "OWN"}


_OPTIONS = ("TIES", "ENTRY", "NOMINAL", "COMPETE")


def response_words() -> dict[str, str]:
    """The words for the errors that are not a GLM's. Finding them imports every kind of model."""
    return {_spellings(name, ())[0]: name for name in response_kinds()}


def _errors_taking(option: str) -> list[str]:
    if option != "ENTRY":
        return ["ordinal" if option == "NOMINAL" else "Cox"]
    return [name for name, kind in response_kinds().items() if kind.takes_times]


def _chosen(
    glim: Interpreter,
    command: Command,
    letters: dict[str, str],
    words: dict[str, str],
    what: str,
    later: Callable[[], dict[str, str]] = dict,
) -> tuple[str, Items]:
    """The error or link that is named, and what follows it. `later` words are tried only if no other matches."""
    name, argument = command.arguments
    word = name.word
    if not any(known.startswith(word) for known in words):
        words = words | later()
    phrase = _spellings(command.body(), ())[0]
    if argument is not None and phrase in words and not re.search(r"\d", command.body()):
        word, argument = phrase, None
    meanings = {meaning for known, meaning in words.items() if known.startswith(word)}
    found = letters.get(word) or (meanings.pop() if len(meanings) == 1 else words[keyword(word, words, what, name.at)])
    return found, Items(glim, command, [] if argument is None else [argument])


def _put_totals_aside(workspace: Workspace) -> None:
    """In GLIM, %BD outlives the binomial error when OWN macros take its place."""
    error = workspace.model.error
    if error.name != "OWN" or error.trials:
        workspace.configure(totals_before_own=error.trials or ("1.0" if error.name == "binomial" else None))


@directive(
    "ERror",
    "word_expression",
    options=" ".join(_OPTIONS),
    offers="vectors NORMAL POISSON BINOMIAL GAMMA INVERSE NB TWEEDIE QUASI OWN responses",
)
def error(glim: Interpreter, command: Command) -> None:
    """$ERROR N, P, G, I or B [totals]
    $ERROR NB [k], TWEEDIE [power] or QUASI variance
    $ERROR BETA or BETABINOMIAL totals
    $ERROR MULTINOMIAL
    $ERROR [(nominal='formula')] ORDINAL
    $ERROR [(ties=breslow) (entry=t0) (compete=other)] COX [status]
    $ERROR [(entry=t0)] WEIBULL [status]
    $ERROR LIKELIHOOD expression
    $ERROR OWN macro

    Sets the distribution, and restores its link and scale: Normal (identity link), Poisson (log), gamma
    (reciprocal), inverse Gaussian (inverse square), or binomial (logit) out of `totals`, or of 0/1 data. The
    totals may be an expression, such as cases + controls. Full words work too.

    NB is the negative binomial, with variance mu + mu**2/k. TWEEDIE has variance mu**power. Each is estimated
    unless given. QUASI takes any variance written in %FV. These three have the log link. BETA is for
    proportions, and BETABINOMIAL for overdispersed counts of successes. An OWN macro sets %VA and %DI from %FV,
    and the link and any binomial totals stay as they are.

    MULTINOMIAL and ORDINAL are for a response that is a factor, with any counts as weights. An ordinal term has
    one effect for all the cut-points, unless it is nominal.

    Under COX, WEIBULL, EXPONENTIAL, LOGNORMAL and LOGLOGISTIC the response is a time, and `status` is 1 for an
    event and 0 for a censored time. Cox's ties are by Efron's method, and $ELIMINATE gives it strata.
    Where `other` is 1 for a competing event, it is Fine and Gray's model of the cumulative incidence, with
    subdistribution hazard ratios, robust errors and Wald tests.

    LIKELIHOOD takes your own log-likelihood for one unit, written in %YV, %LP, vectors, scalars and the names of
    $PARAMETER, which are estimated and listed after the coefficients. %FV is %LP through the inverse of $LINK (the
    identity at first), in the expression and in predictions; it is the mean only if your likelihood makes it so.

    $yvar r $error b n $fit x $yvar y $error cox y < 15 $fit a + x $display p
    """
    workspace, model = glim.workspace, glim.workspace.model
    letters = {family.letter: family.name for family in FAMILIES.values()}
    name, items = _chosen(glim, command, letters, ERROR_WORDS, "error", response_words)
    chosen, family = Error(name), FAMILIES.get(name)
    kind = response_kinds()[name] if chosen.has_own_likelihood else None
    for option in command.options.values():
        if name not in (takers := _errors_taking(word := keyword(option.word, _OPTIONS, "option"))):
            raise Fault(f"the option {word} is for {listed(takers)}, not for the {name} error", at=option.at)
    if kind and kind.has_trials and not items:
        raise items.expected("the totals")
    if kind and kind.takes_times:
        chosen = _survival(glim, command, name, items)
    elif items and (owner := kind or family) and owner.has_trials:
        chosen = Error(name, trials=_totals(glim, command.arguments[1], items))
    elif name == "OWN":
        # The link stays, and under it the fitted values of a binomial are still counts.
        chosen = Error(name, trials=model.error.trials, macros=(items.key("a macro"),))
        _put_totals_aside(workspace)
    elif name == LIKELIHOOD:
        chosen = Error(name, text=_likelihood_text(glim, command, items))
    elif name == "quasi":
        chosen = Error(name, text=_variance_text(glim, command, items))
    elif name in ("Tweedie", "negative binomial") and items:
        at, value = items.at, items.number("the power")
        if not ((value == 0 or 1 <= value < math.inf) if name == "Tweedie" else value > 0):
            raise Fault(
                "the Tweedie power must be 0, or 1 or more" if name == "Tweedie" else "k must be above 0", at=at
            )
        chosen = Error(name, parameter=value)
    items.end()
    link = model.link if name == "OWN" else LinkChoice(family.link if family else kind.links[0] if kind else "log")
    if model.link_unused and link != model.link:
        glim.warn(Notice("link-reset", f"$ERROR has put the link back to {link.name}; give $LINK after $ERROR"))
    fixed = family.fixed_scale if family else name == "negative binomial"
    workspace.declare(
        error=chosen,
        link=link,
        link_unused=False,
        scale=1.0 if fixed else None,
        pearson=name == "quasi" or (name == "Tweedie" and not chosen.estimates_power),
        nominal=tuple(term for term in formula_option(glim, command, "NOMINAL") if term),
    )


def _survival(glim: Interpreter, command: Command, name: str, items: Items) -> Error:
    status = vector_or_expression(glim, command.arguments[1] if items and items.take() else None)
    ties = choice_option(command, "TIES", ("EFRON", "BRESLOW")) or "EFRON"
    entry, competing = (expression_option(glim, command, option) for option in ("ENTRY", "COMPETE"))
    return Error(name, status=status, entry=entry, ties=ties, competing=competing)


def _totals(glim: Interpreter, node: Expression, items: Items) -> str:
    """The key of a vector, a scalar or an expression; or a number as text."""
    workspace = glim.workspace
    if isinstance(node, Name):
        key = stated_key(workspace, items.name())
        if not glim.levels and not glim.modes.classic:
            workspace.get(key, node.at)
        return key
    if any(isinstance(workspace.find(workspace.key(name)), Vector) for name in unit_names(node)):
        items.take()
        return expression_key(workspace, node)
    return repr(items.number("the totals"))


def _variance_text(glim: Interpreter, command: Command, items: Items) -> str:
    if not items:
        raise items.expected("a variance, such as %FV**2")
    items.take()
    word, expression = command.arguments
    for node in walk(expression):
        if isinstance(node, Assignment | String) or (isinstance(node, Call) and not function_of(node)):
            raise Fault("a variance is made of %FV, scalars and functions", at=node.at)
        if isinstance(node, Name) and node.word != "%FV":
            glim.workspace.scalar(node)
    return command.text[word.at + len(word.word) :].strip(", \n\t")


def _likelihood_text(glim: Interpreter, command: Command, items: Items) -> str:
    """Within a macro, its arguments and local names are replaced by the keys that they now stand for."""
    if not items:
        raise items.expected("the log-likelihood of one unit, such as %YV*%LP - %EXP(%LP)")
    items.take()
    workspace, expression = glim.workspace, command.arguments[1]
    for node in walk(expression):
        if isinstance(node, Assignment):
            raise Fault("a likelihood cannot hold an assignment", "To compare, write ==.", node.at)
        if isinstance(node, Call) and (function := function_of(node)):
            check_works_unit_by_unit(function, node)
        elif isinstance(node, Call):
            if workspace.find(key := workspace.key(node.name)) is None:
                raise explain_unknown(Fault(f"{key} is not defined", at=node.at), key)
            raise Fault("a likelihood cannot index a vector", "Work that part out with $CALCULATE first.", node.at)

    def spell(name: Name) -> str:
        is_plain = not (glim.levels or name.member or name.word[0] == "%")
        if is_plain or name.word in (*OF_THE_FIT, *FUNCTIONS, "%SQR", *dict(workspace.model.parameters)):
            return name.word
        key = stated_key(workspace, name)
        if key in workspace.system and workspace.system[key].is_vector and key not in OF_THE_FIT:
            hint = "Write it in %YV, %LP, %FV and your own vectors."
            raise Fault(f"{key} belongs to the last fit, so a likelihood cannot read it", hint, name.at)
        return key

    text = bare(key_of(expression, spell))
    if {LINEAR_PREDICTOR, FITTED_VALUE}.isdisjoint(name.word for name in unit_names(expression_of(text))):
        hint = "The terms of $FIT act through %LP. With no terms it is one constant, so write it for one parameter."
        raise Fault("the likelihood has neither %LP nor %FV in it", hint, expression.at)
    return text


@directive(
    "LInk",
    "word_expression",
    closes="fixed",
    offers="IDENTITY LOG LOGIT PROBIT CLOGLOG RECIPROCAL SQRT INVERSESQUARE EXPONENT LOGLOG CAUCHIT OWN",
)
def link(glim: Interpreter, command: Command) -> None:
    """$LINK I, L, G, P, C, R, S or Q
    $LINK E power, LOGLOG or CAUCHIT
    $LINK OWN macro

    Sets the link: identity, log, logit (G), probit, complementary log-log, reciprocal, square root, inverse
    square (Q), or a power. Full words mean what they say. In a GLM any link goes with any error; other models
    take fewer. Give it after $ERROR. An OWN macro sets %FV and %DR from %ETA.

    $yvar r $error b n $link probit $fit x
    """
    letters = {known.letter: known.name for known in LINKS.values()} | {"E": "power"}
    name, items = _chosen(glim, command, letters, LINK_WORDS, "link")
    chosen = LinkChoice(name, macros=(items.key("a macro"),) if name == "OWN" else ())
    if name == "power":
        at, power = items.at, items.number("the power")
        if not math.isfinite(power):
            raise Fault("the power is missing", at=at)
        chosen = LinkChoice(name, power)
    items.end()
    glim.workspace.declare(link=chosen, link_unused=True)


@directive("OWn", offers="macros")
def own(glim: Interpreter, command: Command) -> None:
    """$OWN m1 m2 m3 m4

    Defines a model by four macros, run in order each cycle: they set %FV from %LP, then %DR (d eta / d mu),
    %VA (the variance) and %DI (each unit's deviance). They may read %PE, once %PL is not 0, and may rewrite
    %LP and the vectors of the formula. Set the starting %LP yourself. The scale is the mean deviance.

    $macro m1 $calc %fv = %exp(%lp) $endmac $macro m2 $calc %dr = 1/%fv $endmac
    $macro m3 $calc %va = %fv $endmac
    $macro m4 $calc %di = 2*(%yv*%log(%yv/%fv) - %yv + %fv) $endmac
    $yvar y $own m1 m2 m3 m4 $calc %lp = %log(y) $fit x
    """
    items = Items(glim, command)
    macros = tuple(items.key("four macros") for _ in range(4))
    items.end()
    _put_totals_aside(glim.workspace)
    glim.workspace.declare(
        link=LinkChoice("OWN", macros=macros[:2]),
        error=Error("OWN", macros=macros[2:]),
        link_unused=False,
        scale=None,
        pearson=False,
    )
