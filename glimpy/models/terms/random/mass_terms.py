"""What the formula of $RANDOM (MASSES) says: which units share a mass, and which coefficients differ between masses."""

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.statement.balanced import Balanced
from glimpy.models.statement.model import CONSTANT, Model, Term, Terms, term_text
from glimpy.models.terms.coding import is_factor


def grouping_of(frame: Frame) -> Term:
    """Returns the factors whose levels are the groups. With none, each unit is a group."""
    found = [tuple(atom for atom in random.term if is_factor(atom, frame.data)) for random in frame.model.random]
    if len(set(map(frozenset, found))) > 1:
        terms = " + ".join(term_text(random.term) for random in frame.model.random)
        message = f"mass points need one grouping, and the terms of {terms} are on different factors"
        hint = (
            "Write G, or G + G.X for a slope too; with no factor, X alone gives each mass a slope. "
            "For an effect of the factor A that differs between the masses, write G + G.{A==2}."
        )
        raise Fault(message, hint)
    return found[0] if found else ()


def varying_terms(frame: Frame) -> Terms:
    """Returns the terms in which each mass has its own coefficients. Where there is no factor, the constant is one."""
    grouping = grouping_of(frame)
    terms = [tuple(atom for atom in random.term if atom not in grouping) for random in frame.model.random]
    return tuple(sorted(terms if grouping else [CONSTANT, *terms], key=bool))


def has_random_levels(frame: Frame) -> bool:
    """Whether some units share a random effect. In a mixture of regressions, $RANDOM has terms but none do."""
    return bool(grouping_of(frame) if frame.model.masses else frame.model.all_random)


def without_slopes_outside(frame: Frame, terms: Terms) -> Model:
    """Returns the model of these terms, in which the masses have no slope that is not among them. If the constant is
    common to the masses then the slopes all stay, since the masses would not be identified without them."""
    model, grouping = frame.model._replace(terms=terms), set(grouping_of(frame))
    if CONSTANT not in varying_terms(frame):
        return model
    kept = {frozenset(term) for term in (CONSTANT, *terms) if not (isinstance(term, Balanced) and term.is_dropped)}
    return model._replace(random=tuple(own for own in model.random if frozenset(own.term) - grouping in kept))
