"""$SERIAL."""

from glimpy.faults import Fault
from glimpy.interpreter.arguments import flag
from glimpy.interpreter.formulae import expression_option, terms_of
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Formula, Name
from glimpy.models.statement.model import SERIAL_STRUCTURES, Serial

_USAGE = "Write $SERIAL (time=t) g AR1."


def _groups(glim: Interpreter, formula: Formula | None) -> tuple[str, ...]:
    """The vectors of one term, or of the innermost of nested terms."""
    if formula is None:
        return ()
    terms = [term for term in terms_of(glim, formula, (), by_order=False) if term]
    innermost = max(terms, key=len, default=())
    if any(atom.degree for atom in innermost) or not all(set(term) <= set(innermost) for term in terms):
        raise Fault("the series must be the levels of one term, such as g or a.b", _USAGE, formula.at)
    return tuple(atom.name for atom in innermost)


@directive("SERial", "formula_word", options="TIME REML ML", offers="vectors " + " ".join(SERIAL_STRUCTURES), ours=True)
def serial(glim: Interpreter, command: Command) -> None:
    """$SERIAL [(time=vector REML or ML)] [groups] [AR1 or CAR1]

    Gives the following Normal fits autocorrelated residuals, with or without $RANDOM and $DISPERSION. Within a level
    of `groups`, such as g or a.b, two residuals that are d apart in time have the correlation RHO**d. With no groups,
    the units are one series. $DISPLAY E shows RHO, $ANODEV DROP tests it, and $CHECK shows what is left.

    The times may have gaps, and the rows may be in any order. Without `time`, a unit's time is its place among the
    rows of its group, so one that is left out of the fit leaves a gap. Under AR1, the default, RHO may be negative if
    the times are whole numbers such as 1, 2, 3. Under CAR1, and with other times, it is between 0 and 1. The fit is
    by REML unless this directive or $RANDOM says ML. With nothing, it is cleared.

    $yvar y $serial b ar1 $fit x $display e
    """
    workspace, model = glim.workspace, glim.workspace.model
    formula, word = command.arguments
    if formula is None and not command.options:
        workspace.declare(serial=None)
        return
    if word is None and isinstance(formula, Name) and formula.word in SERIAL_STRUCTURES:
        formula, word = (formula, None) if formula.word in workspace.names else (None, formula)
    structure = keyword(word.word, SERIAL_STRUCTURES, "serial correlation", word.at) if word else "AR1"
    asks_for_ml, asks_for_reml = flag(command, "ML"), flag(command, "REML")
    if asks_for_ml and asks_for_reml:
        raise Fault("a fit is by ML or by REML, but not both", "Leave one out.", command.options["ML"].at)
    has_other_method = (model.random or model.dispersion is not None) and not model.serial_asks_for_ml
    workspace.declare(
        serial=Serial(_groups(glim, formula), structure, expression_option(glim, command, "TIME"), asks_for_ml),
        reml=model.reml if has_other_method and not (asks_for_ml or asks_for_reml) else not asks_for_ml,
    )
