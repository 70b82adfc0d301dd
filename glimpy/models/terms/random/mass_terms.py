"""What the formula of $RANDOM (MASSES) says: which units share a mass, and which coefficients differ between masses."""

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import CONSTANT, Term, Terms, term_text
from glimpy.models.terms.coding import is_factor


def grouping_of(frame: Frame) -> Term:
    """Returns the factors whose levels are the groups. With none, each unit is a group."""
    found = [tuple(atom for atom in random.term if is_factor(atom, frame.data)) for random in frame.model.random]
    if len(set(map(frozenset, found))) > 1:
        terms = " + ".join(term_text(random.term) for random in frame.model.random)
        message = f"mass points need one grouping, and the terms of {terms} are on different factors"
        raise Fault(message, "Write G, or G + G.X for a slope too; with no factor, X alone gives each mass a slope.")
    return found[0] if found else ()


def varying_terms(frame: Frame) -> Terms:
    """Returns the terms in which each mass has its own coefficients. Where there is no factor, the constant is one."""
    grouping = grouping_of(frame)
    terms = [tuple(atom for atom in random.term if atom not in grouping) for random in frame.model.random]
    return tuple(sorted(terms if grouping else [CONSTANT, *terms], key=bool))
